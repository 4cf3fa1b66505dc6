"""Reads the sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import marshal
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow as pa

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits, sheet_process
from data_prep.readers.parsing.budget import Budget, free_memory
from data_prep.readers.parsing.sections import Section, find_sections, read_sections
from data_prep.readers.parsing.table import HEAD_ROWS, TEXT, NoRows, Table, build_table, find_header, is_data

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Enough for the interpreter and for a small table with a stray note some thousand rows away.
_BASE_MEMORY = 400_000_000
_BASE_SECONDS, _BYTES_A_SECOND = 20, 50_000
_MEMORY_PER_BYTE = 4
# A busy machine may give the process only a part of each second.
_WAIT_PER_SECOND = 3
_FAR_CELLS = "A cell may lie far from the table, or rows may be repeated. Delete them, or save the table as CSV."


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(data: bytes, report: Report, budget: Budget) -> list[Table]:
    """The tables of each sheet that has data rows."""
    found = {}
    for name, (numbers, rows) in _sheets(data, report.file, budget).items():
        cells = len(rows) * len(rows[0]) if rows else 0
        limits.SHEET_CELLS.check(cells, report.file)
        budget.count_cells(cells, f"{report.file} [{name}]")
        try:
            tables = _read_sheet(rows, report, budget, f"{report.file} [{name}]")
            found[name] = [replace(table, rows=np.array(numbers)[table.rows - 1]) for table in tables]
        except NoRows:
            report.note("skipped file", bool(rows), "A sheet holds no table.", "Left out.", [name])
    if not found:
        raise DataError(f"{report.file}: no sheet has data rows. Export it again.")
    return [replace(table, sheet=name if len(found) > 1 else "") for name, own in found.items() for table in own]


def _sheets(data: bytes, file: str, budget: Budget) -> dict[str, sheet_process.Sheet]:
    if data.startswith(_ZIP):
        try:
            budget.open_zip(data, file)
        except limits.LimitError:
            raise
        except DataError:
            raise _damaged(file, "it is damaged or cut short") from None
    memory = min(_BASE_MEMORY + min(budget.left, Budget(len(data)).left), max(_BASE_MEMORY, free_memory()))
    seconds = _BASE_SECONDS + len(data) // _BYTES_A_SECOND
    if not (library := find_spec("python_calamine")) or not library.origin:
        raise DataError(f"{file}: reading workbooks needs the package python-calamine. Install it, or save as CSV.")
    arguments = ["-I", "-S", sheet_process.__file__, str(Path(library.origin).parents[1]), str(memory), str(seconds)]
    output = limits.run_reader(arguments, data, file, memory, _WAIT_PER_SECOND * seconds, _FAR_CELLS)
    budget.count(len(output), file, "read as text", _MEMORY_PER_BYTE * len(output))
    sheets: dict[str, sheet_process.Sheet] | str = marshal.loads(output)
    if isinstance(sheets, str):
        if b"opendocument.spreadsheet" in data[:200] or file.lower().endswith(".ods"):
            # The library gives one error for both.
            raise DataError(f"{file}: it is damaged, or the cells in a sheet are over the limit. {_FAR_CELLS}")
        raise _damaged(file, sheets)
    return sheets


def _damaged(file: str, cause: str) -> DataError:
    return DataError(f"{file}: it cannot be opened as a workbook ({cause}). Save it as CSV.")


def _read_sheet(rows: Sequence[Sequence[str]], report: Report, budget: Budget, place: str) -> list[Table]:
    def read(section: Section) -> Table:
        own = rows[section.start : section.stop]
        header = find_header(own[:HEAD_ROWS]) if section.header is None else section.header - section.start
        limits.COLUMNS.check(len(own[0]) if own else 0, report.file)
        body = [pa.array(column, TEXT) for column in zip(*own[0 if header is None else header + 1 :], strict=True)]
        return build_table(own, header, body, report, section.start)

    data = np.array([any(map(is_data, filter(None, row))) for row in rows], bool)
    worded = ~data & np.array(list(map(any, rows)), bool)
    sections = find_sections(rows.__getitem__, data, worded, place)
    budget.count_tables(len(sections), place)
    return read_sections(sections, read, report)
