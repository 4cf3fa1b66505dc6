"""Finds the time, glucose and subject columns by their values, where names say nothing."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from data_prep.readers.columns import column_question
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.parsing.text import squash
from data_prep.readers.parsing.times import is_clock, parse_stamps
from data_prep.readers.vocabulary import TIME

_OTHER_QUANTITY = "index|number|count|calori|kcal|temp|weight|heart|pulse|pressure|oxygen|spo2|stress|batter|deliver"


def _dates(table: Table, column: str) -> tuple[bool, bool]:
    """Whether the column holds dates, and whether they have a time of day."""
    sample = table.sample(column)
    if not len(sample):
        return False, False
    stamps = parse_stamps(sample)
    dated = max(np.mean(~np.isnat(times)) for times in stamps.readings.values()) > 0.5
    return dated, dated and bool(stamps.timed.any())


def complete_time(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Make `time` a column of full time stamps, or a column of times of day beside a `date`."""
    if "time" in mapping and _dates(table, mapping["time"])[1]:
        mapping.pop("date", None)
        return
    taken = {column for role, column in mapping.items() if role not in ("time", "date", "subject")}
    kinds = {column: _dates(table, column) for column in table.columns if column not in taken}
    stamps, days = ([column for column, kind in kinds.items() if kind == (True, timed)] for timed in (True, False))
    clocks = [column for column in kinds if is_clock(table.sample(column)) and ":" in str(table.sample(column)[0])]
    if mapping.get("time") in clocks and mapping.get("date") in stamps + days:
        return
    if clocks and (days or stamps):
        mapping.update(time=(TIME.best(clocks) or clocks)[0], date=(days or stamps)[0])
    elif len(best := TIME.best(stamps) or stamps) > 1:
        raise column_question(file.name, "time", "several columns hold times.", best)
    elif best:
        mapping["time"] = best[0]
        mapping.pop("date", None)


def _looks_like_glucose(table: Table, column: str) -> bool:
    """Whether the values are in a sensor's range, and wander as glucose does: smoothly, up and down."""
    values = parse_numbers(table.sample(column)).values
    values = values[(values > 0) & (values < 1000)]
    if len(values) < max(12, 0.8 * len(table.sample(column))) or re.search(_OTHER_QUANTITY, squash(column)):
        return False
    low, high = np.quantile(values, [0.05, 0.95])
    steps = np.diff(values)
    in_range = (low >= 39 and high <= 600) or (low >= 2 and high <= 33.4)
    return bool(in_range and 0 < np.abs(steps).mean() < 0.15 * values.mean() and len(np.unique(steps.round(6))) > 2)


def complete_by_values(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Complete the time, and take for glucose the only unnamed column that behaves like it."""
    complete_time(file, table, mapping)
    if "glucose" in mapping or "time" not in mapping or re.search(_OTHER_QUANTITY, squash(file.stem)):
        return
    free = [column for column in table.columns if column not in mapping.values()]
    likely = [column for column in free if _looks_like_glucose(table, column)]
    if len(likely) > 1:
        raise column_question(file.name, "glucose", "no column is named as glucose, and several could be.", likely)
    if likely:
        mapping["glucose"] = likely[0]


def complete_subject(table: Table, mapping: dict[str, str]) -> None:
    """Take for the person a column of names beside glucose, or one that explains why times repeat."""
    if "subject" in mapping or not {"time", "glucose"} <= mapping.keys():
        return
    rows = table.filled(mapping["glucose"])
    moments = pd.DataFrame(
        {role: distinct(table.columns[mapping[role]])[1][rows] for role in {"date", "time"} & {*mapping}}
    )
    repeats = moments.duplicated().sum()
    for column in table.columns:
        if column in mapping.values() or not table.filled(column).all():
            continue
        if squash(column) == "name" or repeats > 0.2 * len(moments):
            labels, index = distinct(table.columns[column])
            explained = moments.assign(label=index[rows]).duplicated().sum() <= 0.1 * repeats
            if len(labels) <= len(table) / 5 and (explained or squash(column) == "name"):
                mapping["subject"] = column
                return
