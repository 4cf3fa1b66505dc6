"""Reads a column's cells as numbers, as yes and no, or as categories, and makes numeric features of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.cells import NO, YES, Cells
from data_prep.readers.parsing.numbers import BLANKS, Numbers, mixed_units
from data_prep.readers.parsing.statistical import value_codes
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote
from data_prep.readers.subjects import natural_order
from data_prep.trials.questions import listing
from data_prep.trials.table import TrialCells

LARGEST_VALUE = 1e15
MOST_LEVELS = 20
# Up to this share of a column's cells may be slips of the pen.
MOST_SLIPS = 0.01
# Losing or filling in more than this share of the rows is worth a warning beside the verdict.
MOST_LOST = 0.1
# Among words, "none" is an answer.
_BLANK_WORDS = set(BLANKS) - {"none"}
_BLANK_CODES = (-9, -99, -999, -9999, 99, 999, 9999, 99999)


@dataclass(frozen=True, eq=False)
class Features:
    """What one column gives.

    Attributes:
        levels: For categories, each level's feature; empty for the reference.
        original: The column's numbers or categories with their blanks.
        warning: Says which values were replaced, if any were.
    """

    values: dict[str, np.ndarray]
    levels: dict[str, str] = field(default_factory=dict)
    original: np.ndarray | None = None
    warning: str = ""


def is_text(cells: Cells, role: str, rows: np.ndarray | slice = slice(None)) -> bool:
    """Whether the cells at these rows are categories, rather than numbers or yes and no with some stray cells."""
    numbers = cells.parse(role)
    if mixed_units(cells.text(role)):
        return True
    if not numbers.unreadable.any():
        return False
    flags, values = cells.says(role, f"{YES}|{NO}")[rows], numbers.values[rows]
    words = numbers.unreadable[rows] & ~flags
    words |= words.any() & cells.says(role, "^none$")[rows]
    # A third answer beside yes and no is a level. A measurement stays one when many cells read "<5" or "not done".
    few = len(np.unique(values)) <= MOST_LEVELS
    most = MOST_SLIPS if flags.sum() > np.isfinite(values).sum() else 0.1 if few else 0.5
    return Numbers(np.where(flags, 1.0, values), words).is_text(most)


def holds_text(table: Table, column: str) -> bool:
    """`is_text` for a column that has no role yet."""
    return is_text(Cells(table, {"value": column}, ReadOptions(), Report()), "value")


def _key(label: str) -> str:
    """`1.0` is the value `1`, and `drug a` is `Drug A`."""
    try:
        return repr(float(label.replace("−", "-")))
    except ValueError:
        return re.sub(r"\s*,\s*", ",", " ".join(label.casefold().split())).rstrip(".")


def levels_of(cells: Cells, role: str) -> tuple[list[str], np.ndarray]:
    """The role's different values in their natural order, and each row's index into them; -1 where blank."""
    labels, index = cells.labels(role)
    filled = [label for label in labels if label.lower() not in _BLANK_WORDS]
    shown = {_key(label): re.sub(r"^(-?\d+)\.0+$", r"\1", label) for label in filled}
    keys = sorted(shown, key=lambda key: natural_order(shown[key]))
    number = {key: at for at, key in enumerate(keys)}
    return [shown[key] for key in keys], np.array([number.get(_key(label), -1) for label in labels])[index]


def find_levels(cells: Cells, role: str, levels: Sequence[str], wanted: Sequence[str], purpose: str) -> list[int]:
    """Where the wanted values, or the codes behind their labels, stand among the levels.

    A value that was split at its commas is put together again.
    """
    number, found, rest = {_key(level): at for at, level in enumerate(levels)}, [], list(wanted)
    for label, code in value_codes(cells.table, cells.mapping[role]).items():
        if _key(label) in number:
            number.setdefault(_key(str(code)), number[_key(label)])
    while rest:
        size = next((size for size in range(len(rest), 0, -1) if _key(",".join(rest[:size])) in number), 0)
        if not size:
            known = listing(map(quote, levels))
            raise DataError(
                f"{cells.place(role)}: no row has the value {quote(rest[0])} {purpose}. There are: {known}."
            )
        found.append(number[_key(",".join(rest[:size]))])
        del rest[:size]
    return found


def rows_with(cells: Cells, role: str, wanted: Sequence[str], purpose: str) -> np.ndarray:
    """Which rows hold one of the wanted values."""
    levels, level = levels_of(cells, role)
    return np.isin(level, find_levels(cells, role, levels, wanted, purpose))


def codes_behind(cells: Cells, role: str) -> np.ndarray:
    """The number behind each row's value label; NaN where the file has none."""
    codes = value_codes(cells.table, cells.mapping[role])
    return cells.text(role).to_pandas().map(codes).to_numpy(float)


def binary(cells: Cells, role: str, yes: str = YES, no: str = NO) -> tuple[np.ndarray, np.ndarray]:
    """1 and 0 from 0/1, -1/+1 or words, NaN elsewhere; and which cells hold something else."""
    numbers = cells.parse(role)
    ones, zeros = cells.says(role, f"{YES}|{yes}"), cells.says(role, f"{NO}|{no}")
    values = np.select([ones, zeros], [1.0, 0.0], numbers.values)
    if not (values == 0).any():
        values[values == -1] = 0
    other = (numbers.unreadable & ~ones & ~zeros) | ~(np.isnan(values) | np.isin(values, (0, 1)))
    if other.any() and np.isin(codes := codes_behind(cells, role), (0, 1))[other].all():
        agree = (codes == values) | np.isnan(values)  # "Placebo" may have the code 1.
        if agree.all():
            return codes, np.zeros(len(codes), bool)
    return np.where(other, np.nan, values), other


def check_binary(cells: Cells, role: str, other: np.ndarray) -> str:
    """Report a few stray cells as blank and return nothing; if there are more, return what is wrong."""
    if other.sum() > max(1, MOST_SLIPS * len(other)):
        row = other.argmax()
        return (
            f"column {quote(cells.mapping[role])}, row {cells.table.rows[row]}: {quote(cells.text(role)[row])} is not "
            f"0 or 1 ({other.sum():,} such rows)."
        )
    problem = f"Cells in column {quote(cells.mapping[role])} are not 0 or 1."
    cells.note_rows("unreadable values", other, role, problem, "Treated as blank.")
    return ""


def bounded_numbers(cells: Cells, role: str) -> np.ndarray:
    """The role's numbers, or yes and no as 1 and 0. Huge values and codes for a blank are reported and become NaN."""
    values, column = cells.numbers_or_flags(role), quote(cells.mapping[role])
    huge = np.abs(values) > LARGEST_VALUE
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


def replaced(cells: Cells, role: str, lacking: np.ndarray, by: str) -> str:
    """A warning if some of the rows that are `lacking` a number do hold a value."""
    numbers = cells.parse(role)
    if not (rows := lacking & (numbers.unreadable | np.isfinite(numbers.values))).any():
        return ""
    example = quote(cells.text(role)[rows.argmax()])
    which = f"{rows.sum():,} values such as {example} were" if rows.sum() > 1 else f"the value {example} was"
    return f"In {cells.mapping[role]}, {which} {by}."


def make_features(cells: TrialCells, column: str, used: np.ndarray, categorical: bool = False) -> Features:
    """The features that a column gives, judged by the `used` rows; none if it is of no use.

    At the other rows they hold one typical value, and so tell nothing.
    """
    own = cells.column(column)
    if mixed := mixed_units(own.text("value")):
        problem = f"Column {quote(column)} has numbers with different endings: {quote(mixed[0])}, {quote(mixed[1])}."
        cells.report.note("suspect units", 1, problem, "Read as text. If they are units, convert them to one.")
    if categorical or is_text(own, "value", used):
        return _one_hot(own, column, used)
    values = bounded_numbers(own, "value")
    seen, blank = values[used & ~np.isnan(values)], used & np.isnan(values)
    if len(seen) < blank.sum():
        return unused(cells, column, "is mostly blank")
    if len(np.unique(seen)) < 2:
        return unused(cells, column, "is constant")
    median = np.median(seen)
    action = f"Filled with the column's median, {median:.6g}."
    own.note_rows("blank values", blank, "value", f"Feature {quote(column)} is blank.", action)
    warning = replaced(own, "value", blank, f"replaced by the median, {median:.6g}")
    if not warning and blank.sum() > MOST_LOST * used.sum():
        warning = f"In {column}, {blank.sum():,} blank cells were filled with the median, {median:.6g}."
    return Features({column: np.where(blank | ~used, median, values)}, {}, np.where(used, values, np.nan), warning)


def unused(cells: Cells, column: str, reason: str) -> Features:
    cells.report.note("unused columns", 1, f"Column {quote(column)} {reason}.", "Not used as a feature.")
    return Features({})


def _one_hot(cells: Cells, column: str, used: np.ndarray) -> Features:
    """An indicator for each level but the commonest."""
    labels, index = cells.labels("value")
    original = np.array([None if label.lower() in _BLANK_WORDS else label for label in labels], object)[index]
    levels = np.where(pd.isna(original), "(blank)", original)
    counts = pd.Series(levels[used]).value_counts().sort_index()
    if 2 * counts.get("(blank)", 0) > used.sum():
        return unused(cells, column, "is mostly blank")
    if len(counts) < 2:
        return unused(cells, column, "is constant")
    if len(counts) > MOST_LEVELS:
        return unused(cells, column, f"is text with {len(counts):,} different values, more than {MOST_LEVELS}")
    reference = counts.idxmax()
    action = f"Each level became a 0/1 feature, compared with the commonest, {quote(reference)}."
    cells.report.note("categorical feature", len(counts), f"Column {quote(column)} holds categories.", action)
    names = {level: "" if level == reference else f"{column}={level}" for level in counts.index}
    values = {name: ((levels == level) & used).astype(float) for level, name in names.items() if name}
    return Features(values, names, np.where(used, original, np.array(None)))
