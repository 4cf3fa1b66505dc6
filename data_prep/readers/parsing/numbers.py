"""Text cells to numbers, with either decimal mark, thousands marks and trailing units."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_prep.readers.parsing.table import containing, distinct, text_cells

BLANKS = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nil", "-", "--", "–", "—", ".", "?")
MARKS = {"point": ".", "comma": ","}

# No measurement is this large, and sums and unit conversions of anything smaller cannot overflow.
_ABSURD = 1e100
_PLAIN = r"^-?\d+(\{}\d+)?([eE][-+]?\d+)?$"
_UNIT = r"\s*(?:%|°?[^\W\d_]{1,8}(?:/[^\W\d_]{1,4})?)?"
_FORMATTED = re.compile(rf"([-+(]?)([\d.,]*\d[.,]?)(e[-+]?\d+)?([-)]?){_UNIT}", re.ASCII)
_EITHER = r"^[-+(]?[1-9]\d{0,2}[.,]\d{3}($|[^\d.,eE])"
_PROOF = r"^[-+(]?(\d*{0}\d+($|[^\d.,:/-])|\d{{1,3}}({1}\d{{3}})+{0}\d+$|\d{{1,3}}({1}\d{{3}}){{2,}}$)"


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` is NaN where a cell is blank, and also where it is `unreadable`."""

    values: np.ndarray
    unreadable: np.ndarray

    def is_text(self, most_words: float) -> bool:
        """Whether a column is text: words make up more than this share of its filled cells."""
        words = self.unreadable.sum()
        return bool(words > most_words * (words + np.isfinite(self.values).sum()))

    def at(self, index: np.ndarray) -> Numbers:
        unreadable = self.unreadable.take(index) if self.unreadable.any() else np.zeros(len(index), bool)
        return Numbers(self.values.take(index), unreadable)


def doubtful_number(cells: pa.Array) -> str | None:
    """A cell such as 1,250 whose mark could stand for decimals or for thousands."""
    doubtful = cells.filter(containing(cells, _EITHER))
    return doubtful[0].as_py() if len(doubtful) else None


def shown_decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The decimal mark that most of the telling cells show, or None if none tells."""
    point = comma = 0
    for cells in columns:
        telling = cells.filter(~containing(cells, _EITHER))
        point += containing(telling, _PROOF.format(r"\.", ",")).sum()
        comma += containing(telling, _PROOF.format(",", r"\.")).sum()
    return None if point == comma == 0 else "." if point >= comma else ","


def parse_numbers(cells: pa.Array, mark: str = ".") -> Numbers:
    """Read cells whose decimal mark is `mark`. The other mark also counts as one where it cannot be thousands."""
    words, index = distinct(cells)
    return parse_words(words, mark).at(index)


def parse_words(words: pa.Array, mark: str) -> Numbers:
    """As `parse_numbers`, for the different cells of a column."""
    with suppress(pa.ArrowInvalid):
        values = np.array(text_cells(words).cast(pa.float64()))
        if mark == "." and not (np.abs(values) >= _ABSURD).any():
            return Numbers(values, np.zeros(len(values), bool))
    plain = containing(words, _PLAIN.format(mark))
    values, blank = np.full(len(words), np.nan), np.zeros(len(words), bool)
    values[plain] = pc.replace_substring(words.filter(plain), ",", ".").cast(pa.float64()).to_numpy()
    rest = [word.lower() for word in words.filter(~plain).to_pylist()]
    values[~plain] = [_formatted_number(word, mark) for word in rest]
    blank[~plain] = [word in BLANKS for word in rest]
    unreadable = ~(np.abs(values) < _ABSURD) & ~blank
    values[unreadable] = np.nan
    return Numbers(values, unreadable)


def mixed_units(cells: pa.Array) -> list[str]:
    """An example of each unit, if several are common: "70 kg" and "154 lb", or "2A" and "2B"."""
    words, index = distinct(cells)
    suffixed = containing(words, r"\d\s*[^\d\s.,)-]+$")
    examples: dict[str, str] = {}
    rows: Counter[str] = Counter()
    for word, count in zip(words.filter(suffixed).to_pylist(), np.bincount(index)[suffixed], strict=True):
        if not np.isnan(_formatted_number(word.lower(), ".")):
            unit = re.sub(r"^.*\d\s*|(?<=[a-z])s$", "", word.lower())
            rows[unit] += count
            examples.setdefault(unit, word)
    common = [examples[unit] for unit, count in rows.most_common() if count > 0.01 * len(index)]
    return common if len(common) > 1 else []


def _formatted_number(word: str, mark: str) -> float:
    word = unicodedata.normalize("NFKC", word[:60]).replace("−", "-").replace("–", "-").lstrip("'")
    match = _FORMATTED.fullmatch(re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", word))
    if not match:
        return np.nan
    before, digits, exponent, after = match.groups(default="")
    other = "," if mark == "." else "."
    if re.fullmatch(rf"[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", digits):
        digits = digits.replace(other, "")
    digits = digits.replace(",", ".")
    if digits.count(".") > 1 or (before == "(") != (after == ")"):
        return np.nan
    return float(digits + exponent) * (-1 if before == "-" or after else 1)
