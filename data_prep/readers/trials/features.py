"""Turns the columns that have no other role into numeric features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from data_prep.readers.parsing.cells import NO, YES, Cells
from data_prep.readers.parsing.numbers import BLANKS
from data_prep.readers.parsing.text import quote, squash

LARGEST_VALUE = 1e15
MOST_LEVELS = 20
_ROW_NUMBER = ("column1", "unnamed0", "index", "row", "rownumber")


def column_cells(cells: Cells, column: str) -> Cells:
    """The same table with one column in the role `value`."""
    return replace(cells, mapping={"value": column})


def bounded_numbers(cells: Cells, role: str) -> np.ndarray:
    """The role's numbers, or yes and no as 1 and 0. Huge values are reported and become NaN."""
    values = cells.numbers_or_flags(role)
    huge = np.abs(values) > LARGEST_VALUE
    if huge.any():
        problem = f"Values in column {quote(cells.mapping[role])} lie beyond ±{LARGEST_VALUE:g}."
        cells.note_rows("impossible values", huge, role, problem, "Treated as blank.")
    return np.where(huge, np.nan, values)


def make_features(cells: Cells, column: str, used: np.ndarray) -> dict[str, np.ndarray]:
    """The features that a column gives, judged by the `used` rows; none if it is of no use."""
    own = column_cells(cells, column)
    numbers = own.parse("value")
    words = numbers.unreadable & ~own.says("value", f"{YES}|{NO}") if numbers.unreadable.any() else numbers.unreadable
    known = (numbers.unreadable | ~np.isnan(numbers.values))[used]
    if squash(column) in _ROW_NUMBER and len(own.text("value").unique()) == len(used):
        return _left_out(cells, column, "numbers the rows")
    if 2 * known.sum() < len(known):
        return _left_out(cells, column, "is mostly blank")
    few_numbers = len(np.unique(numbers.values[used])) <= MOST_LEVELS
    if words[used].sum() > known.sum() * (0.1 if few_numbers else 0.5):
        return _one_hot(own, column, used)
    values = bounded_numbers(own, "value")
    seen = values[used & ~np.isnan(values)]
    if len(np.unique(seen)) < 2:
        return _left_out(cells, column, "is constant")
    action = f"Filled with the column's median, {np.median(seen):.6g}."
    own.note_rows("blank values", used & np.isnan(values), "value", f"Feature {quote(column)} is blank.", action)
    return {column: np.where(np.isnan(values), np.median(seen), values)}


def _left_out(cells: Cells, column: str, reason: str) -> dict[str, np.ndarray]:
    cells.report.note("unused columns", 1, f"Column {quote(column)} {reason}.", "Not used as a feature.")
    return {}


def _one_hot(cells: Cells, column: str, used: np.ndarray) -> dict[str, np.ndarray]:
    """An indicator for each level but the commonest."""
    labels, index = cells.labels("value")
    levels = np.array(["(blank)" if label.lower() in set(BLANKS) - {"none"} else label for label in labels], object)[
        index
    ]
    counts = pd.Series(levels[used]).value_counts().sort_index()
    if len(counts) < 2:
        return _left_out(cells, column, "is constant")
    if len(counts) > MOST_LEVELS:
        return _left_out(cells, column, f"is text with {len(counts):,} different values, more than {MOST_LEVELS}")
    reference = counts.idxmax()
    action = f"Each level became a 0/1 feature, compared with the commonest, {quote(reference)}."
    cells.report.note("categorical feature", len(counts), f"Column {quote(column)} holds categories.", action)
    return {f"{column}={level}": (levels == level).astype(float) for level in counts.index if level != reference}
