"""Finds the time, glucose and subject columns by their values, where names say nothing."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from data_prep.readers.columns import column_question
from data_prep.readers.evidence import wanders_like_glucose
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.parsing.text import squash
from data_prep.readers.parsing.times import is_clock, parse_stamps
from data_prep.readers.vocabulary import GLUCOSE_WORD, TIME

_OTHER_QUANTITY = "index|number|count|calori|kcal|temp|weight|heart|pulse|pressure|oxygen|spo2|stress|batter|deliver"
_OTHER_QUANTITY += "|humid|signal|noise|protein|speed|distance|altitude|^age$|^mets$|id$"


def _dates(table: Table, column: str) -> tuple[bool, bool]:
    """Whether the column holds dates, and whether they have a time of day."""
    sample = table.sample(column)
    if not len(sample):
        return False, False
    stamps = parse_stamps(sample)
    dated = max(np.mean(~np.isnat(times)) for times in stamps.readings.values()) > 0.5
    return dated, dated and bool(stamps.timed.any())


def holds_times(table: Table, column: str) -> bool:
    """Whether the column holds dates or times of day."""
    return _dates(table, column)[0] or is_clock(table.sample(column))


def _settle_tied_times(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Of time stamps with equally good names, take the local one or the glucose's own. Otherwise ask."""
    named = [column for column in table.columns if TIME.rank(column) == TIME.rank(mapping["time"])]
    tied = [column for column in named if column == mapping["time"] or _dates(table, column)[1]]
    for pattern in (
        f"{GLUCOSE_WORD}|cgm|sensor",
        "local|display",
        "^(?!.*(internal|system|utc|creat|upload|modif|sync))",
    ):
        tied = [column for column in tied if re.search(pattern, squash(column))] or tied
    mapping["time"] = min(tied, key=lambda column: (table.columns[column].null_count, len(column)))
    if len(tied) > 1:
        first, *others = (next(iter(parse_stamps(table.columns[c][:300]).readings.values())) for c in tied)
        if any((np.abs(times - first) > np.timedelta64(5, "m")).any() for times in others):
            raise column_question(file.name, "time", "several columns hold times, and they differ.", tied)


def complete_time(file: File, table: Table, mapping: dict[str, str], *, ask_if_tied: bool = False) -> None:
    """Make `time` a column of full time stamps, or a column of times of day beside a `date`."""
    if "time" in mapping and _dates(table, mapping["time"])[1]:
        mapping.pop("date", None)
        if ask_if_tied:
            _settle_tied_times(file, table, mapping)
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
    elif clocks:
        mapping.setdefault("time", clocks[0])  # Reading it will say that the dates are missing.


def unnamed_glucose(file: File, table: Table, columns: Iterable[str]) -> list[str]:
    """The columns that behave like glucose, unless they or their file are named after something else."""
    if re.search(_OTHER_QUANTITY, squash(file.stem)):
        return []
    unnamed = (column for column in columns if not re.search(_OTHER_QUANTITY, squash(column)))
    return [column for column in unnamed if wanders_like_glucose(table, column)]


def complete_by_values(file: File, table: Table, mapping: dict[str, str]) -> None:
    """For a format that is known to hold glucose: complete the time, and find the glucose under any name."""
    complete_time(file, table, mapping)
    if "glucose" in mapping or "time" not in mapping:
        return
    likely = unnamed_glucose(file, table, (column for column in table.columns if column not in mapping.values()))
    if len(likely) > 1:
        raise column_question(file.name, "glucose", "no column is named as glucose, and several could be.", likely)
    if likely:
        mapping["glucose"] = likely[0]


def complete_subject(table: Table, mapping: dict[str, str]) -> None:
    """Take for the person a column of names beside glucose, or one that explains why times repeat."""
    if "subject" in mapping or not {"time", "glucose"} <= mapping.keys() or table.columns.keys() <= {*mapping.values()}:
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
