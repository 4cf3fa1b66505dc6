"""Values inside cells of text or JSON, and how a person's rows relate in time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.cells import from_json
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table

_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?)"
_LARGEST = 1e15


def number_after(log: LogTable, role: str, pattern: str) -> np.ndarray:
    """The number that follows the pattern in each cell, or NaN. The pattern may not capture."""
    found = pc.struct_field(pc.extract_regex(log.text(role), f"(?i)(?:{pattern}){_NUMBER}"), "number")
    return parse_numbers(pc.replace_substring(found, ",", ".")).values


def member(value: Any, *keys: str) -> Any:
    """What nested JSON objects hold under the keys, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def as_number(value: Any) -> float:
    """A JSON value as a number, or NaN."""
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if abs(number) < _LARGEST else math.nan


def json_numbers(log: LogTable, role: str, *keys: str) -> np.ndarray:
    """The number under the keys in each row's JSON, or NaN."""
    words, index = log.distinct(role)
    return np.array([as_number(member(from_json(word), *keys)) for word in words.to_pylist()])[index]


def first_known(*columns: np.ndarray) -> np.ndarray:
    """For each row, the first value that is not NaN."""
    return np.select([~np.isnan(values) for values in columns], columns, np.nan)


def total(*columns: np.ndarray) -> np.ndarray:
    """Each row's sum; NaN where every part is."""
    return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))


def filled_from_others(table: Table, columns: Sequence[str]) -> Table:
    """The table with the blanks in the first of the columns filled from the rest."""
    if len(columns) < 2:
        return table
    return replace(table, columns={**table.columns, columns[0]: pc.coalesce(*map(table.columns.get, columns))})


def in_order(log: LogTable, rows: np.ndarray, ties: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the timed rows by person, time and `ties`, and the minutes from each to the person's next."""
    if not rows.any():
        return np.zeros(0, int), np.zeros(0)
    at, owner = np.flatnonzero(rows & ~np.isnat(log.times)), log.owners
    at = at[np.lexsort((at if ties is None else ties[at], log.times[at], owner[at]))]
    minutes = np.full(len(at), np.inf)
    minutes[:-1] = np.where(np.diff(owner[at]) == 0, np.diff(log.times[at]) / np.timedelta64(1, "m"), np.inf)
    return at, minutes


def minutes_to_next(log: LogTable, rows: np.ndarray, ties: np.ndarray | None = None) -> np.ndarray:
    """For each of the rows, the minutes to the next of them; infinite for the last, and for all other rows."""
    at, gaps = in_order(log, rows, ties)
    minutes = np.full(len(rows), np.inf)
    minutes[at] = gaps
    return minutes


def nearest(
    log: LogTable, rows: np.ndarray, targets: np.ndarray, *, before: bool = False, groups: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the rows, the index of the first target at or after its time, and the minutes between them.

    With `before` it is the last target up to its time. Targets are of the same person, or of the same one of
    `groups`. The minutes are infinite where there is none.
    """
    found, minutes = np.zeros(len(rows), int), np.full(len(rows), np.inf)
    if not (rows.any() and targets.any()):
        return found, minutes
    group = log.owners if groups is None else groups
    at = np.flatnonzero((rows | targets) & ~np.isnat(log.times))
    seconds = log.times.astype(np.int64)
    at = at[np.lexsort((~targets[at], seconds[at] if before else -seconds[at], group[at]))]
    latest = np.maximum.accumulate(np.where(targets[at], np.arange(len(at)), -1))
    matched = rows[at] & (latest >= 0) & (group[at[latest]] == group[at])
    at, target = at[matched], at[latest[matched]]
    found[at], minutes[at] = target, np.abs(seconds[target] - seconds[at]) / 60
    return found, minutes


def usual_step(log: LogTable, rows: np.ndarray) -> float:
    """The median number of minutes from one of the rows to the next."""
    gaps = in_order(log, rows)[1]
    gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
    return float(np.median(gaps)) if len(gaps) else 1
