"""The device tables of the Jaeb Center's public studies, such as REPLACE-BG: a table for each stream, by `PtID`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from data_prep.readers.formats.common.doses import (
    LONGEST_BOLUS_MINUTES,
    add_beyond_range,
    add_normal_and_extended,
    add_rates,
    join_parts,
    restore_mgdl,
    set_utc,
)
from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.rows import filled_from_others, first_known, forget_empty, nearest
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import TEXT, Table
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals

LAYOUT = load_layout("jaeb")
_ENROLMENT = np.datetime64("2000-01-01")
_MOST_DAYS = 36_500
_CODES = ((39,), (401,))
_MARKED_HIGH, _MARKED_LOW = 1, 2


def _detect(file: File, table: Table) -> bool:
    keyed = LAYOUT.find(table, "subject") and table.has(LAYOUT.words["record_column"])
    return LAYOUT.fits(file, table) or bool(keyed and not table.has(LAYOUT.words["plain_time_column"]))


def _skip(file: File, table: Table) -> str:
    if not LAYOUT.fits(file, table):
        return "this Jaeb table has no device times: it holds a study's forms, or a layout that is not known."
    if LAYOUT.means(file.stem, "other_file"):
        return "this Jaeb table holds finger sticks or device events, not sensor readings, doses or meals."
    return ""


def _prepare(file: File, table: Table) -> Table:
    """Studies correct some times in a second column, or hide dates as days from enrolment."""
    if table.has("adjusted$"):
        return filled_from_others(table, LAYOUT.find(table, "time"))
    if not (counted := LAYOUT.find(table, "day")):
        return table
    days = parse_numbers(table.columns[counted[0]]).values
    known = np.abs(days) <= _MOST_DAYS
    dates = pa.array(_ENROLMENT + np.where(known, days, 0).astype("m8[D]"), mask=~known).cast(TEXT)
    return replace(table, columns={**table.columns, f"Day counted from {_ENROLMENT}": dates})


def _read(log: LogTable) -> None:
    action = f"Dates are counted from {_ENROLMENT} as the day of enrolment, so weekdays and seasons mean nothing."
    log.report.note("relative dates", "day" in log.mapping, "The study gives days from enrolment, not dates.", action)
    if "glucose" in log.mapping:
        _add_readings(log)
    automatic = LAYOUT.says(log, "bolus_type", "automatic")
    add_normal_and_extended(log, log.filled("bolus") | log.filled("extended"), automatic)
    if "amount" in log.mapping:
        _add_amounts(log, automatic)
    injected, slow = log.numbers("injection"), LAYOUT.says(log, "insulin_kind", "long_acting")
    add_long_acting(log, injected, slow & (injected > 0), "insulin_kind")
    log.add("boluses", injected, ~slow & (injected > 0))
    suspended = LAYOUT.says(log, "basal_type", "suspended")
    add_rates(log, log.filled("basal") | log.filled("basal_type"), suspended)
    add_meals(log, unit="grams")
    if LAYOUT.means(log.mapping["time"], "utc_column"):
        set_utc(log, first_known(log.numbers("utc_offset"), _roster_offsets(log)))


def _add_readings(log: LogTable) -> None:
    sensor = LAYOUT.says(log, "event_type", "sensor")
    log.leave_out(~sensor, "event_type", "Calibrations and finger sticks are not sensor readings.")
    marks = np.where(sensor & ~(log.parse("glucose").values > 0), log.numbers("out_of_range"), 0)
    low, high = marks == _MARKED_LOW, marks == _MARKED_HIGH
    add_beyond_range(log, low, high, "out_of_range")
    add_glucose(log, sensor & ~low & ~high, unit="mg/dL", codes=_CODES)
    restore_mgdl(log)


def _add_amounts(log: LogTable, automatic: np.ndarray) -> None:
    """Tandem's pumps write the extended part of a bolus on a row of its own, when it ends."""
    doses = np.nan_to_num(log.numbers("amount"))
    slow = (doses > 0) & LAYOUT.says(log, "bolus_type", "extended")
    firsts, minutes = nearest(log, slow, (doses > 0) & ~slow & ~automatic, before=True)
    parts = minutes <= LONGEST_BOLUS_MINUTES
    problem = "The extended parts of boluses are recorded when they end."
    log.note_rows("extended boluses", parts, "amount", problem, "Each was added to the last bolus before it.")
    doses, minutes = join_parts(log, doses, np.where(parts, minutes, 0), parts, firsts)
    log.add("boluses", doses, doses != 0, minutes=minutes, automatic=automatic)
    problem = "No bolus is marked as automatic, although these studies' pumps can give their own."
    action = "All are read as the person's."
    log.report.note("unlabelled insulin", not automatic.any(), problem, action, affects=("boluses",))


def _roster_offsets(log: LogTable) -> np.ndarray:
    """Each row's offset from UTC in minutes, from the hours that the study's roster gives for its person."""
    offsets = np.full(len(log.table), np.nan)
    for roster in log.siblings(LAYOUT.words["roster_file"]):
        people, hours = LAYOUT.find(roster, "subject"), roster.named(LAYOUT.words["roster_offset_column"])
        if people and hours:
            listed = zip(
                roster.columns[people[0]].to_pylist(), parse_numbers(roster.columns[hours[0]]).values, strict=True
            )
            for person, offset in listed:
                offsets[log.people.get(person, [])] = 60 * offset
    return offsets


FORMAT = LAYOUT.format(
    _read,
    detect=_detect,
    skip=_skip,
    prepare=_prepare,
    complete=lambda file, table, mapping: forget_empty(table, mapping),
    date_order="month-first",
)
