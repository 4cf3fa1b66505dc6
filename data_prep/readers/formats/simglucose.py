"""The simglucose simulator's output, with carbohydrate and all insulin as amounts per minute."""

from __future__ import annotations

import numpy as np

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.rows import usual_step
from data_prep.readers.log_table import LogTable
from data_prep.readers.streams import add_glucose

LAYOUT = load_layout("simglucose")
_SMALLEST_BOLUS = 0.01


def _read(log: LogTable) -> None:
    log.simulated = True
    add_glucose(log, unit="mg/dL")
    step = usual_step(log, log.filled("time"))
    carbs, insulin = log.numbers("carbs") * step, log.numbers("insulin")
    log.add("meals", carbs, carbs > 0)

    basal = insulin.copy()
    for own in log.people.values():
        own = own[~np.isnan(insulin[own])]
        usual = np.median(insulin[own]) if len(own) else 0
        if 2 * np.isclose(insulin[own], usual, rtol=0.01).sum() >= len(own):
            basal[own] = np.minimum(insulin[own], usual)
        else:
            problem = "The controller varies insulin at every step, so boluses cannot be told from basal."
            log.report.note("unlabelled insulin", len(own), problem, "All is read as basal.", affects=("boluses",))
    doses = (insulin - basal) * step
    log.add("basal", basal * 60, ~np.isnan(basal))
    log.add("boluses", doses, doses >= _SMALLEST_BOLUS)
    action = f"Multiplied by the step of {step:g} minutes. Insulin above the steady rate is a bolus."
    log.report.note("basal unit", 1, "Carbohydrate and insulin, basal included, are amounts per minute.", action)


FORMAT = LAYOUT.format(_read)
