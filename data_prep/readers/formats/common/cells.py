"""Values inside cells of text or JSON, and columns that stand in for one another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table

_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?)"
_LARGEST = 1e15


def holds(log: LogTable, role: str, pattern: str) -> np.ndarray:
    """Which rows' cells, as they are written, match the pattern in either letter case."""
    return np.array(pc.match_substring_regex(log.text(role), pattern, ignore_case=True).fill_null(False))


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
    numbers, rows = np.full(len(log.table), np.nan), np.flatnonzero(log.filled(role))
    if len(rows):
        values = log.json(role)
        numbers[rows] = [as_number(member(values[row], *keys)) for row in rows]
    return numbers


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


def forget_empty(table: Table, mapping: dict[str, str]) -> None:
    """Take the roles from columns that hold nothing, as most do where all of an export's tables share a header."""
    for role in [role for role, column in mapping.items() if not table.filled(column).any()]:
        del mapping[role]
