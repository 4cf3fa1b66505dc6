"""Turns the columns that have no other role into numeric features."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.readers.parsing.cells import NO, YES, Cells
from data_prep.readers.parsing.numbers import BLANKS, mixed_units
from data_prep.readers.parsing.text import quote
from data_prep.trials.identity import is_label

LARGEST_VALUE = 1e15
MOST_LEVELS = 20
_BLANK_CODES = (-9, -99, -999, -9999, 99, 999, 9999, 99999)


@dataclass(frozen=True, eq=False)
class Features:
    """What one column gives. For categories, `levels` holds each level's feature; empty for the reference."""

    values: dict[str, np.ndarray]
    levels: dict[str, str] = field(default_factory=dict)


def column_cells(cells: Cells, column: str) -> Cells:
    """The same table with one column in the role `value`."""
    return replace(cells, mapping={"value": column})


def bounded_numbers(cells: Cells, role: str) -> np.ndarray:
    """The role's numbers, or yes and no as 1 and 0. Huge values and codes for a blank are reported and become NaN."""
    values, column = cells.numbers_or_flags(role), quote(cells.mapping[role])
    huge = np.abs(values) > LARGEST_VALUE
    if huge.any():
        problem = f"Values in column {column} lie beyond ±{LARGEST_VALUE:g}."
        cells.note_rows("impossible values", huge, role, problem, "Treated as blank.")
    values = np.where(huge, np.nan, values)
    if (coded := _codes_for_blank(values)).any():
        problem = f"Column {column} has codes such as {values[coded][0]:g}, far from all its other values."
        cells.note_rows("missing codes", coded, role, problem, "Treated as blank.")
    return np.where(coded, np.nan, values)


def _codes_for_blank(values: np.ndarray) -> np.ndarray:
    coded = np.isin(values, _BLANK_CODES)
    rest = values[~coded & ~np.isnan(values)]
    if not coded.any() or len(rest) < 20 or not np.ptp(rest):
        return np.zeros(len(values), bool)
    far = (values > rest.max() + 2 * np.ptp(rest)) | (values < rest.min() - 2 * np.ptp(rest))
    return coded & (far | ((values <= -99) & (rest.min() >= 0)))


def make_features(cells: Cells, column: str, used: np.ndarray, categorical: bool = False) -> Features:
    """The features that a column gives, judged by the `used` rows; none if it is of no use.

    At the other rows they hold one typical value, and so tell nothing.
    """
    own = column_cells(cells, column)
    numbers = own.parse("value")
    words = numbers.unreadable & ~own.says("value", f"{YES}|{NO}") if numbers.unreadable.any() else numbers.unreadable
    known = (numbers.unreadable | ~np.isnan(numbers.values))[used]
    if words.any():  # Among words, "none" is an answer and not a blank.
        known |= own.says("value", "^none$")[used]
    if is_label(cells.table, column):
        return _left_out(cells, column, "numbers the rows")
    if 2 * known.sum() < len(known):
        return _left_out(cells, column, "is mostly blank")
    if mixed := mixed_units(own.text("value")):
        problem = f"Column {quote(column)} has numbers with different endings: {quote(mixed[0])}, {quote(mixed[1])}."
        cells.report.note("suspect units", 1, problem, "Read as text. If they are units, convert them to one.")
    few_numbers = len(np.unique(numbers.values[used])) <= MOST_LEVELS
    if categorical or mixed or words[used].sum() > known.sum() * (0.1 if few_numbers else 0.5):
        return _one_hot(own, column, used)
    values = bounded_numbers(own, "value")
    seen = values[used & ~np.isnan(values)]
    if len(np.unique(seen)) < 2:
        return _left_out(cells, column, "is constant")
    action = f"Filled with the column's median, {np.median(seen):.6g}."
    own.note_rows("blank values", used & np.isnan(values), "value", f"Feature {quote(column)} is blank.", action)
    return Features({column: np.where(np.isnan(values) | ~used, np.median(seen), values)})


def _left_out(cells: Cells, column: str, reason: str) -> Features:
    cells.report.note("unused columns", 1, f"Column {quote(column)} {reason}.", "Not used as a feature.")
    return Features({})


def _one_hot(cells: Cells, column: str, used: np.ndarray) -> Features:
    """An indicator for each level but the commonest."""
    labels, index = cells.labels("value")
    blanks = set(BLANKS) - {"none"}
    levels = np.array(["(blank)" if label.lower() in blanks else label for label in labels], object)[index]
    counts = pd.Series(levels[used]).value_counts().sort_index()
    if len(counts) < 2:
        return _left_out(cells, column, "is constant")
    if len(counts) > MOST_LEVELS:
        return _left_out(cells, column, f"is text with {len(counts):,} different values, more than {MOST_LEVELS}")
    reference = counts.idxmax()
    action = f"Each level became a 0/1 feature, compared with the commonest, {quote(reference)}."
    cells.report.note("categorical feature", len(counts), f"Column {quote(column)} holds categories.", action)
    names = {level: "" if level == reference else f"{column}={level}" for level in counts.index}
    return Features({name: ((levels == level) & used).astype(float) for level, name in names.items() if name}, names)
