"""YourLoops' export for Diabeloop's closed loop: a zip with a CSV for each stream."""

from __future__ import annotations

import numpy as np

from data_prep.readers.doses import add_periods
from data_prep.readers.format import load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.times import MS_PER_MINUTE
from data_prep.readers.streams import add_glucose, add_meals


def _read(log: LogTable) -> None:
    add_glucose(log)
    doses = log.numbers("bolus")
    # Each meal repeats its bolus, which counts only if the table of boluses is missing.
    if "meal_bolus" in log.mapping and not log.siblings(FORMAT.words["bolus_file"]):
        doses = log.numbers("meal_bolus")
    log.add("boluses", doses, np.nan_to_num(doses) != 0, automatic=FORMAT.says(log, "prescriptor", "automatic"))
    add_meals(log, unit="grams")
    rates, minutes = log.numbers("basal"), log.numbers("duration") / MS_PER_MINUTE
    add_periods(log, rates, minutes, minutes > 0)
    scale = np.select([log.says("duration_unit", unit) for unit in ("^sec", "^hour")], [1 / 60, 60], 1)
    active = log.numbers("activity") * scale
    log.add("exercise", 1.0, active > 0, minutes=active)
    log.set_utc(log.numbers("utc_offset"))


FORMAT = load_format("yourloops", _read)
