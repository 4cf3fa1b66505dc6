"""mySugr's CSV logbook, in any language."""

from __future__ import annotations

import re

import numpy as np

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.rows import first_known, forget_empty, total
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.times import is_clock
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals

LAYOUT = load_layout("mysugr")
_MOST_GRAMS_PER_UNIT = 50


def _has_layout(table: Table) -> bool:
    columns, at = list(table.columns), LAYOUT.positions["export"]
    return (
        len(columns) > at["carbs"]
        and LAYOUT.means(columns[at["glucose"]], "glucose_column")
        and sum(LAYOUT.means(name, "insulin_column") for name in columns[at["pen"] : at["correction_bolus"] + 1]) >= 3
        and LAYOUT.means(columns[at["carbs"]], "carbs_column")
        and is_clock(table.sample(columns[at["time"]]))
    )


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if _has_layout(table):
        LAYOUT.place(table, mapping, "export")
    forget_empty(table, mapping)


def _read(log: LogTable) -> None:
    measured = log.filled("glucose")
    add_glucose(log, measured)
    problem = "The logbook's glucose values are finger sticks, taken at moments that the person chose."
    action = "Kept, but metrics and episodes are meant for a sensor's readings."
    log.report.note("meter readings", measured.sum(), problem, action)

    parts = total(log.numbers("meal_bolus"), log.numbers("correction_bolus"))
    # The pen's and the pump's columns would repeat these two parts, so they only count where both are blank.
    doses = first_known(parts, total(log.numbers("pen"), log.numbers("pump")))
    log.add("boluses", doses, np.nan_to_num(doses) != 0)
    injected = log.numbers("long_acting")
    add_long_acting(log, injected, ~np.isnan(injected), "long_acting")
    _add_meals(log)
    minutes = log.minutes()
    log.add("exercise", 1.0, minutes > 0, minutes=minutes)


def _add_meals(log: LogTable) -> None:
    """The column's name ends with the grams in the unit that the person counts in."""
    factor = re.search(LAYOUT.words["factor"], log.label("carbs")[-6:])
    if not factor or not 1 <= (grams := int(factor[1])) <= _MOST_GRAMS_PER_UNIT:
        add_meals(log)
        return
    amounts = np.nan_to_num(log.numbers("carbs"))
    action = f"Read as servings of {grams} g, as the column's name says."
    log.note_rows("carbohydrate unit", (amounts > 0) & (grams > 1), "carbs", "Carbohydrates are in servings.", action)
    log.add("meals", amounts * grams, amounts != 0)


FORMAT = LAYOUT.format(
    _read, detect=lambda file, table: LAYOUT.fits(file, table) or _has_layout(table), complete=_complete
)
