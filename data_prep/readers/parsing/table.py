"""A table of text cells, and how its header is found among titles, units and totals."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.text import squash

TEXT = pa.large_string()
HEAD_ROWS = 100
# Dates and numbers also stand above a header, but not on more rows than this.
MOST_ROWS_OF_DETAILS = 40

_NUMBER = re.compile(r"[-+−(]?[\d.,' ]*\d[\d.,]*(e[-+]?\d+)?[-)%]?", re.IGNORECASE)
_DATE = re.compile(r"\d[-/.]\d{1,2}[-/.]\d|\d:\d\d")
_UNIT = re.compile(r"mgdl|mmoll?|i?u|iu?h|uhr?|units?|g|grams?|servings?|bpm|min(utes)?|s|count|kg|m|text|")
_HEADER_WORD = re.compile(r"time|date|zeit|gluc|gluk|cgm|bolus|basal|carb|value|subject|action|reward|ts$|^gl$|^id$")
_COMMENT = re.compile(r"#\D|#$|//")
_TOTAL = re.compile(r"(grand|sub)?totals?|sum(me)?|gesamt|average|mean")


Rows = tuple[tuple[str, ...], ...]


@dataclass(eq=False)
class Table:
    """Trimmed text cells by column name, null where blank.

    Attributes:
        rows: Each row's number in the file, for messages.
        title_rows: The rows above the header, with their blank cells.
        units: The cells of a row of units below the header, by column name.
        sheet: The name of the sheet or JSON list, where the file has several.
        preamble_rows: The title rows of the first table in its file or sheet.
        section: Its number, from 1, where several tables stand one below the other.
        repeats: Another of those tables has the same columns.
    """

    columns: dict[str, pa.Array]
    rows: np.ndarray
    title_rows: Rows = ()
    units: dict[str, str] = field(default_factory=dict)
    sheet: str = ""
    preamble_rows: Rows = ()
    section: int = 0
    repeats: bool = False
    _distinct: dict[str, tuple[pa.Array, np.ndarray]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def title(self) -> tuple[str, ...]:
        """The filled cells above the header."""
        return tuple(cell for row in self.title_rows for cell in row if cell)

    @property
    def place(self) -> str:
        """What tells it from the file's other tables."""
        return ", ".join(filter(None, [self.sheet, f"table {self.section}" if self.section else ""]))

    def label(self, column: str) -> str:
        """The column's name and unit, squashed."""
        return squash(column + self.units.get(column, ""))

    def named(self, pattern: str) -> list[str]:
        """The columns whose squashed name matches the pattern."""
        return [column for column in self.columns if re.search(pattern, squash(column))]

    def has(self, *patterns: str) -> bool:
        return all(self.named(pattern) for pattern in patterns)

    def filled(self, column: str) -> np.ndarray:
        cells = self.columns[column]
        return cells.is_valid().to_numpy(zero_copy_only=False) if cells.null_count else np.ones(len(cells), bool)

    def distinct(self, column: str) -> tuple[pa.Array, np.ndarray]:
        """`distinct` of the column, worked out once."""
        if column not in self._distinct:
            self._distinct[column] = distinct(self.columns[column])
        return self._distinct[column]

    def sample(self, column: str, size: int = 300) -> pa.Array:
        """The column's first cells that are not blank."""
        cells = self.columns[column]
        return (top if len(top := cells[: 2 * size].drop_null()) >= size else cells.drop_null())[:size]

    def stacked(self, blocks: Sequence[Mapping[str, str]]) -> Table:
        """The rows once for each block, which says from which column each new one is filled. The rest are blank."""
        blank = pa.nulls(len(self), TEXT)
        columns = {
            name: pa.concat_arrays([self.columns[block[name]] if name in block else blank for block in blocks])
            for name in dict.fromkeys(name for block in blocks for name in block)
        }
        return replace(self, columns=columns, rows=np.tile(self.rows, len(blocks)))

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.all():
            self.columns = {name: cells.filter(pa.array(wanted)) for name, cells in self.columns.items()}
            self.rows, self._distinct = self.rows[wanted], {}


class NoRows(DataError):
    """A table has a header and nothing else."""

    def __init__(self, file: str, table: Table) -> None:
        super().__init__(f"{file}: the table has no data rows. Export it again.")
        self.table = table


def text_cells(cells: Sequence[str | None] | pa.Array) -> pa.Array:
    """Cells without their surrounding spaces, and null where nothing is left."""
    texts = cells if isinstance(cells, pa.Array) else pa.array(cells, TEXT)
    texts = texts if texts.type == TEXT else texts.cast(TEXT)
    offsets, letters = raw_text(texts)
    if letters.size and (letters.min() <= ord(" ") or letters.max() > ord("~")):
        ends = np.r_[letters.take(offsets, mode="clip"), letters.take(offsets - 1, mode="clip")]
        texts = pc.utf8_trim_whitespace(texts) if ends.min() <= ord(" ") or ends.max() > ord("~") else texts
    if np.count_nonzero((offsets := raw_text(texts)[0])[1:] == offsets[:-1]) != texts.null_count:
        return pc.if_else(pc.equal(texts, ""), pa.scalar(None, TEXT), texts)
    return texts


def raw_text(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where each cell starts and the last one ends, and the bytes that those positions refer to."""
    cells = cells if cells.type == TEXT else cells.cast(TEXT)
    _, offsets, letters = cells.buffers()
    starts = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset) if len(cells) else np.zeros(1, int)
    return starts, np.frombuffer(letters or b"", np.uint8)


def distinct(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The different cells, with blank as the empty string, and each row's index into them."""
    encoded = cells.dictionary_encode("encode")
    return encoded.dictionary.fill_null("") if cells.null_count else encoded.dictionary, encoded.indices.to_numpy()


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match the pattern once squashed."""
    words, index = distinct(cells)
    return np.array([bool(re.search(pattern, squash(word))) for word in words.to_pylist()], bool)[index]


def containing(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match the pattern as they are written, in either letter case."""
    return np.array(pc.match_substring_regex(cells, pattern, ignore_case=True).fill_null(False))


def is_data(cell: str) -> bool:
    return bool(_DATE.search(cell[:40]) or _NUMBER.fullmatch(cell[:40]))


def is_dated(cell: str) -> bool:
    """Whether the cell holds a date, a time of day or an epoch time."""
    return bool(_DATE.search(cell[:40]) or re.fullmatch(r"1\d{9}(\d{3})?", cell))


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def _heads_the_rows(comment: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a line that starts like a comment is a header, as `# time, glucose` and `#, Date, Value` are."""
    named = sum(bool(_HEADER_WORD.search(squash(cell))) for cell in comment)
    return named > 1 or any(len(row) == len(comment) and not is_comment(row[0]) for row in below)


def find_header(head: Sequence[Sequence[str]]) -> int | None:
    """The index of the row that looks most like column names, or None if the data has no header."""
    best, best_score, data_rows = None, 0, 0
    for index, row in enumerate(head):
        cells = [cell.strip() for cell in row if cell.strip()]
        if cells and is_comment(cells[0]) and not _heads_the_rows(row, head[index + 1 : index + 2]):
            continue
        dated = _DATE.search(" ".join(cells)) is not None
        words = set() if dated else {cell for cell in cells if not is_data(cell)}
        data_rows += dated or any(cell not in words for cell in cells)
        if data_rows > MOST_ROWS_OF_DETAILS:
            break
        # pandas leaves the column of times unnamed, so one name may be the whole header.
        if len(words) < 2 and not (words and len(row) == 2 and not row[0].strip() and not data_rows):
            continue
        names = [squash(word) for word in words if not _UNIT.fullmatch(squash(word)) or len(word) == 1]
        score = len(names) + sum(bool(_HEADER_WORD.search(name)) for name in names) - 2 * sum(map(is_data, cells))
        if score >= max(best_score, 1):
            best, best_score = index, score
    return best


def build_table(
    head: Sequence[Sequence[str]], header: int | None, body: Sequence[pa.Array], report: Report, first_row: int = 0
) -> Table:
    """The table whose columns below row `header` are `body`, without empty rows, units or totals.

    `first_row` is the number of rows in the file above `head`.
    """
    limits.COLUMNS.check(len(body), report.file)
    start = 0 if header is None else header + 1
    given = [] if header is None else [_tidy(cell) for cell in head[header]]
    given += [""] * (len(body) - len(given))
    columns = {
        name: cells
        for name, own, cells in zip(_unique(given), given, map(text_cells, body), strict=False)
        if own or cells.null_count < len(cells)
    }
    title = tuple(tuple(cell.strip() for cell in row) for row in head[: header or 0])
    table = Table(columns, np.arange(len(body[0]) if body else 0) + first_row + start + 1, title)
    if all(cells.null_count for cells in columns.values()):
        table.keep(np.logical_or.reduce([np.zeros(len(table), bool), *map(table.filled, columns)]))
    if header is None and len(table):
        comments = containing(next(iter(table.columns.values())), f"^({_COMMENT.pattern})")
        report.note("extra rows", comments.sum(), "Rows are comments.", "Left out.")
        table.keep(~comments)
    if len(table):
        _take_units_and_total(table, report)
    if not len(table):
        raise NoRows(report.file, table)
    return table


def _take_units_and_total(table: Table, report: Report) -> None:
    wanted = np.ones(len(table), bool)
    first, last = ({name: cells[row].as_py() or "" for name, cells in table.columns.items()} for row in (0, -1))
    if not any(map(is_data, first.values())):
        table.units, wanted[0] = first, False
        report.note("extra rows", 1, "The row below the header holds no data.", "Read as the columns' units.")
    if len(table) > 1 and _TOTAL.fullmatch(squash(next(cell for cell in last.values() if cell))):
        wanted[-1] = False
        report.note("extra rows", 1, "The last row holds totals.", "Left out.", [f"row {table.rows[-1]}"])
    table.keep(wanted)


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split())


def _unique(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for position, given in enumerate(names, 1):
        name = given or f"column {position}"
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique
