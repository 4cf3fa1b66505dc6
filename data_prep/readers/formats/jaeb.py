"""The device tables of the Jaeb Center's public studies, such as REPLACE-BG: a table for each stream, by `PtID`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from data_prep.readers.doses import LONGEST_BOLUS_MINUTES, add_beyond_range, join_parts
from data_prep.readers.format import load_format
from data_prep.readers.formats.tidepool import add_normal_and_extended, add_rates, restore_mgdl
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import TEXT, Table
from data_prep.readers.rows import filled_from_others, first_known, nearest
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals

_ENROLMENT = np.datetime64("2000-01-01")
_MOST_DAYS = 36_500
_CODES = ((39,), (401,))
_MARKED_HIGH, _MARKED_LOW = 1, 2


def _detect(file: File, table: Table) -> bool:
    keyed = FORMAT.find(table, "subject") and table.has(FORMAT.words["record_column"])
    return bool(keyed and not table.has(FORMAT.words["plain_time_column"]))


def _skip(file: File, table: Table) -> str:
    if not FORMAT.has_signature(table):
        return "this Jaeb table has no device times: it holds a study's forms, or a layout that is not known."
    if FORMAT.means(file.stem, "other_file"):
        return "this Jaeb table holds finger sticks or device events, not sensor readings, doses or meals."
    return ""


def _prepare(file: File, table: Table) -> Table:
    """Studies correct some times in a second column, or hide dates as days from enrolment."""
    if table.has("adjusted$"):
        return filled_from_others(table, FORMAT.find(table, "time"))
    if not (counted := FORMAT.find(table, "day")):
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
    automatic = FORMAT.says(log, "bolus_type", "automatic")
    add_normal_and_extended(log, log.filled("bolus") | log.filled("extended"), automatic)
    if "amount" in log.mapping:
        _add_amounts(log, automatic)
    injected, slow = log.numbers("injection"), FORMAT.says(log, "insulin_kind", "long_acting")
    add_long_acting(log, injected, slow & (injected > 0), "insulin_kind")
    log.add("boluses", injected, ~slow & (injected > 0))
    suspended = FORMAT.says(log, "basal_type", "suspended")
    add_rates(log, log.filled("basal") | log.filled("basal_type"), suspended)
    add_meals(log, unit="grams")
    if FORMAT.means(log.mapping["time"], "utc_column"):
        log.set_utc(first_known(log.numbers("utc_offset"), _roster_offsets(log)))


def _add_readings(log: LogTable) -> None:
    sensor = FORMAT.says(log, "event_type", "sensor")
    log.leave_out(~sensor, "event_type", "Calibrations and finger sticks are not sensor readings.")
    marks = np.where(sensor & ~(log.parse("glucose").values > 0), log.numbers("out_of_range"), 0)
    low, high = marks == _MARKED_LOW, marks == _MARKED_HIGH
    add_beyond_range(log, low, high, "out_of_range")
    add_glucose(log, sensor & ~low & ~high, unit="mg/dL", codes=_CODES)
    restore_mgdl(log)


def _add_amounts(log: LogTable, automatic: np.ndarray) -> None:
    """Tandem's pumps write the extended part of a bolus on a row of its own, when it ends."""
    doses = np.nan_to_num(log.numbers("amount"))
    slow = (doses > 0) & FORMAT.says(log, "bolus_type", "extended")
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
    for roster in log.siblings(FORMAT.words["roster_file"]):
        people, hours = FORMAT.find(roster, "subject"), roster.named(FORMAT.words["roster_offset_column"])
        if people and hours:
            listed = parse_numbers(roster.columns[hours[0]]).values
            for person, offset in zip(roster.columns[people[0]].to_pylist(), listed, strict=True):
                offsets[log.people.get(person, [])] = 60 * offset
    return offsets


FORMAT = load_format("jaeb", _read, resembles=_detect, skip=_skip, prepare=_prepare)
