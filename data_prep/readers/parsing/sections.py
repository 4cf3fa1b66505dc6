"""Finds where each table starts in a file or a sheet that holds several, one below the other."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from data_prep.cleaning.report import Report
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.table import MOST_ROWS_OF_DETAILS, NoRows, Table, find_header, is_data, is_dated
from data_prep.readers.parsing.text import squash

_TIME_WORD = re.compile(r"time|date|zeit|datum|fecha|h[eo]u?r[ae]|tijd|dttm|^(ts|tid|ora|data|day|when)$")
_QUANTITY_WORD = re.compile(r"gl[uiy][ck]|cgm|sgv|^bg|bolus|basal|insul|dose|carb|meal|value|amount|wert|mgdl|mmol")
_MARKER = re.compile(r"[-=*_]{3}|[#\[]")
_MOST_TITLE_ROWS = 6

Row = Callable[[int], Sequence[str]]


@dataclass(frozen=True)
class Section:
    """The rows from `start` to before `stop`: titles, a header and data. `header` is None if it is still to find."""

    start: int
    stop: int
    header: int | None = None


def find_sections(row: Row, data: np.ndarray, worded: np.ndarray, place: str) -> list[Section]:
    """Cut the rows before the titles of each header that follows data.

    Args:
        row: Gives a row's trimmed cells.
        data: Which rows hold a number or a date.
        worded: Which rows hold words and nothing else.
        place: The file, for messages.
    """
    sections = [Section(0, len(data))]
    if not worded[data.argmax() if len(data) else 0 :].any():
        return sections
    filled = np.flatnonzero(data | worded)
    of_data = data[filled]
    above = np.maximum.accumulate(np.where(of_data, filled, -1))
    # A row of units may stand between a header and its data.
    ahead = np.r_[of_data, False, False]
    step = np.where(ahead[1:-1], 1, 2)
    header: Sequence[str] = ()
    for at in np.flatnonzero(~of_data & (above >= 0) & (ahead[1:-1] | ahead[2:])):
        index, first = int(filled[at]), int(filled[at + step[at]])
        last = sections[-1]
        if last.header is not None and above[at] < last.header:
            continue
        if step[at] == 2 and find_header([row(index), row(int(filled[at + 1]))]) != 0:
            continue
        start = _title_start(row, index, data, last.header or 0)
        if _is_header(row(index), row(first), row(int(above[at])), header, set_apart=start < index):
            sections[-1:] = [replace(last, stop=start), Section(start, len(data), index)]
            header = row(index)
            limits.TABLES.check(len(sections), place)
    while len(sections) > 1 and _only_details(row, sections[0]):
        sections[:2] = [replace(sections[1], start=0)]
    return sections


def _title_start(row: Row, header: int, data: np.ndarray, floor: int) -> int:
    """The first of the blank lines, markers and captions above a header."""
    start = header
    for index in range(header - 1, max(floor, header - 1 - _MOST_TITLE_ROWS), -1):
        cells = [cell for cell in row(index) if cell]
        if not cells or _MARKER.match(cells[0]) or (not data[index] and start == index + 1):
            start = index
        elif is_data(cells[0]) or any(map(is_dated, cells)):
            break
        if not cells and data[index - 1]:
            break
    return start


def _is_header(
    cells: Sequence[str], below: Sequence[str], above: Sequence[str], earlier: Sequence[str], set_apart: bool
) -> bool:
    """Whether a row of words names the columns below it, and is not a remark among one table's rows."""
    names = {squash(cell) for cell in cells} - {""}
    if len(names) < 2 or (_MARKER.match(cells[0]) and not any(map(_TIME_WORD.search, names))):
        return False
    if cells == earlier:
        return True
    dated = [at for at, cell in enumerate(below) if is_dated(cell)]
    covers = len(names) >= sum(map(bool, below))
    if any(at < len(cells) and _TIME_WORD.search(squash(cells[at])) for at in dated):
        return covers or set_apart
    same_layout = dated == [at for at, cell in enumerate(above) if is_dated(cell)] and len(below) == len(above)
    return covers and (set_apart or not same_layout)


def _only_details(row: Row, section: Section) -> bool:
    """Whether the first rows only describe the export, as a name and a range of dates do."""
    if section.stop > MOST_ROWS_OF_DETAILS:
        return False
    rows = [row(index) for index in range(section.stop)]
    header = find_header(rows) if section.header is None else section.header
    names = [] if header is None else [squash(cell) for cell in rows[header]]
    numbered = [cells for cells in rows[header or 0 :] if any(is_data(cell) and not is_dated(cell) for cell in cells)]
    events = sum(any(map(is_dated, cells)) for cells in numbered)
    if events and any(map(_QUANTITY_WORD.search, names)) and any(map(_TIME_WORD.search, names)):
        return False
    return events < 3 and sum(sum(map(is_data, cells)) > 1 for cells in numbered) < 5


def read_sections(sections: Sequence[Section], read: Callable[[Section], Table], report: Report) -> list[Table]:
    """Each section's table. One whose header only repeats the last, with no title, continues that table."""
    if len(sections) == 1:
        table = read(sections[0])
        return [replace(table, preamble_rows=table.title_rows)]
    runs: list[list[Table]] = []
    titles = []
    for section in sections:
        try:
            table = read(section)
        except NoRows as error:
            titles.append(error.table.title_rows)
            continue
        titles.append(table.title_rows)
        if runs and not table.title and (list(table.columns), table.units) == _layout(runs[-1][0]):
            runs[-1].append(table)
        else:
            runs.append([table])
    if not runs:
        raise NoRows(report.file, Table({}, np.zeros(0, int)))
    report.note("extra rows", sum(map(len, runs)) - len(runs), "The header is repeated.", "Read as one table.")
    several = len(runs) > 1
    report.note("several tables", several * len(runs), "The file holds several tables.", "Each was read on its own.")
    headers = Counter(tuple(run[0].columns) for run in runs)
    return [
        replace(_joined(run), preamble_rows=titles[0], section=several * at, repeats=headers[tuple(run[0].columns)] > 1)
        for at, run in enumerate(runs, 1)
    ]


def _layout(table: Table) -> tuple[list[str], dict[str, str]]:
    return list(table.columns), table.units


def _joined(run: Sequence[Table]) -> Table:
    columns = {name: pa.concat_arrays([table.columns[name] for table in run]) for name in run[0].columns}
    return replace(run[0], columns=columns, rows=np.concatenate([table.rows for table in run]))
