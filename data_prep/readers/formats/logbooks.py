"""The CSV logbooks of three apps: mySugr and mylife Cloud in any language, and xDrip in SiDiary's layout."""

from __future__ import annotations

import re

import numpy as np

from data_prep.readers.doses import add_unlabelled
from data_prep.readers.format import load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, matching
from data_prep.readers.parsing.times import is_clock
from data_prep.readers.rows import first_known, total
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals

_MOST_GRAMS_PER_UNIT = 50
_MYLIFE_WIDTH = 8


def _is_mysugr(file: File, table: Table) -> bool:
    columns, at = list(table.columns), MYSUGR.positions["export"]
    return (
        len(columns) > at["carbs"]
        and MYSUGR.means(columns[at["glucose"]], "glucose_column")
        and sum(MYSUGR.means(name, "insulin_column") for name in columns[at["pen"] : at["correction_bolus"] + 1]) >= 3
        and MYSUGR.means(columns[at["carbs"]], "carbs_column")
        and is_clock(table.sample(columns[at["time"]]))
    )


def _read_mysugr(log: LogTable) -> None:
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
    _add_mysugr_meals(log)
    minutes = log.minutes()
    log.add("exercise", 1.0, minutes > 0, minutes=minutes)


def _add_mysugr_meals(log: LogTable) -> None:
    """The column's name ends with the grams in the unit that the person counts in."""
    factor = re.search(MYSUGR.words["factor"], log.label("carbs")[-6:])
    if not factor or not 1 <= (grams := int(factor[1])) <= _MOST_GRAMS_PER_UNIT:
        add_meals(log)
        return
    amounts = np.nan_to_num(log.numbers("carbs"))
    action = f"Read as servings of {grams} g, as the column's name says."
    log.note_rows("carbohydrate unit", (amounts > 0) & (grams > 1), "carbs", "Carbohydrates are in servings.", action)
    log.add("meals", amounts * grams, amounts != 0)


def _is_mylife(file: File, table: Table) -> bool:
    if len(table.columns) < _MYLIFE_WIDTH - 1 or not len(table):
        return False
    at = {role: found[0] for role in MYLIFE.columns if (found := MYLIFE.find(table, role))}
    if not at.keys() & {"information", "unit"}:
        return False
    if len(table.columns) == _MYLIFE_WIDTH:
        MYLIFE.place(table, at, "export")
    if at.keys() != MYLIFE.columns.keys():
        return False
    units = table.sample(at["unit"])
    return bool(
        is_clock(table.sample(at["time"]))
        and matching(table.sample(at["weekday"]), MYLIFE.words["weekday"]).all()
        and any(matching(units, MYLIFE.words[unit]).any() for unit in ("units", "grams"))
        # The export has no sensor readings: a table that does is some other log.
        and not matching(table.sample(at["event_type"]), MYLIFE.words["sensor"]).any()
    )


def _read_mylife(log: LogTable) -> None:
    insulin, rates, grams, servings = (
        MYLIFE.says(log, "unit", unit) for unit in ("units", "rate", "grams", "servings")
    )
    values = log.numbers("value", expected=insulin | rates | grams | servings)
    other = insulin & MYLIFE.says(log, "event_type", "not_a_dose")
    log.leave_out(other, "event_type", "Amounts of insulin are priming, advice or totals.")
    given = insulin & ~other & (np.nan_to_num(values) != 0)
    slow = MYLIFE.says(log, "event_type", "long_acting") & ~MYLIFE.says(log, "event_type", "bolus")
    add_long_acting(log, values, given & slow, "event_type")
    log.add("boluses", values, given & ~slow, automatic=MYLIFE.says(log, "event_type", "automatic"))
    log.add("basal", values, rates & ~np.isnan(values))
    add_meals(log, grams, "value", unit="grams")
    add_meals(log, servings, "value", unit="servings")
    log.leave_out(MYLIFE.says(log, "unit", "glucose_unit"), "value", "Finger sticks are not sensor readings.")


def _read_xdrip(log: LogTable) -> None:
    add_glucose(log, log.filled("glucose"), unit="mg/dL")
    doses, injected = log.numbers("bolus"), log.numbers("long_acting")
    slow = (doses > 0) & XDRIP.says(log, "remark", "long_acting") & ~XDRIP.says(log, "remark", "rapid")
    add_long_acting(log, doses, slow, "remark")
    add_long_acting(log, injected, injected > 0, "long_acting")
    add_unlabelled(log, np.where(slow, 0, doses), "bolus")
    add_meals(log, unit="grams")
    log.leave_out(log.filled("meter") & ~log.used, "meter", "Finger sticks are not sensor readings.")
    log.leave_out(~log.used & ~log.explained, "date", "Rows hold a remark, or the rest of one that has line breaks.")


MYSUGR = load_format("mysugr", _read_mysugr, resembles=_is_mysugr)
MYLIFE = load_format("mylife", _read_mylife, resembles=_is_mylife)
XDRIP = load_format("xdrip", _read_xdrip)
