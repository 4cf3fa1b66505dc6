"""mylife Cloud's CSV logbook, in any language: rows of an event, a value and its unit."""

from __future__ import annotations

import numpy as np

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, matching
from data_prep.readers.parsing.times import is_clock
from data_prep.readers.streams import add_long_acting, add_meals

LAYOUT = load_layout("mylife")
_WIDTH = 8


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if len(table.columns) == _WIDTH:
        LAYOUT.place(table, mapping, "export")


def _detect(file: File, table: Table) -> bool:
    if len(table.columns) < _WIDTH - 1 or not len(table):
        return False
    at = {role: found[0] for role in LAYOUT.columns if (found := LAYOUT.find(table, role))}
    if not at.keys() & {"information", "unit"}:
        return False
    _complete(file, table, at)
    if at.keys() != LAYOUT.columns.keys():
        return False
    units = table.sample(at["unit"])
    return bool(
        is_clock(table.sample(at["time"]))
        and matching(table.sample(at["weekday"]), LAYOUT.words["weekday"]).all()
        and any(matching(units, LAYOUT.words[unit]).any() for unit in ("units", "grams"))
        # The export has no sensor readings: a table that does is some other log.
        and not matching(table.sample(at["event_type"]), LAYOUT.words["sensor"]).any()
    )


def _read(log: LogTable) -> None:
    numbers = log.parse("value")
    insulin, rates, grams, servings = (
        LAYOUT.says(log, "unit", unit) for unit in ("units", "rate", "grams", "servings")
    )
    log.note_unreadable("value", numbers.unreadable & (insulin | rates | grams | servings))
    other = insulin & LAYOUT.says(log, "event_type", "not_a_dose")
    log.leave_out(other, "event_type", "Amounts of insulin are priming, advice or totals.")
    given = insulin & ~other & (np.nan_to_num(numbers.values) != 0)
    slow = LAYOUT.says(log, "event_type", "long_acting") & ~LAYOUT.says(log, "event_type", "bolus")
    add_long_acting(log, numbers.values, given & slow, "event_type")
    log.add("boluses", numbers.values, given & ~slow, automatic=LAYOUT.says(log, "event_type", "automatic"))
    log.add("basal", numbers.values, rates & ~np.isnan(numbers.values))
    add_meals(log, grams, "value", unit="grams")
    add_meals(log, servings, "value", unit="servings")
    log.leave_out(LAYOUT.says(log, "unit", "glucose_unit"), "value", "Finger sticks are not sensor readings.")


FORMAT = LAYOUT.format(_read, detect=_detect, complete=_complete)
