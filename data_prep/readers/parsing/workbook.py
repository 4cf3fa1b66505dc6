"""Reads the sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.sections import Section, find_sections, read_sections
from data_prep.readers.parsing.sources import ZIP_ERRORS, check_unzipped_size, read_member
from data_prep.readers.parsing.table import HEAD_ROWS, TEXT, NoRows, Table, build_table, find_header, is_data

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(data: bytes, report: Report) -> list[Table]:
    """A table for each sheet that has data rows."""
    try:
        if data.startswith(_ZIP):
            _check_size(zipfile.ZipFile(io.BytesIO(data)), report.file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except DataError:
        raise
    except (CalamineError, *ZIP_ERRORS) as error:
        raise DataError(f"{report.file}: it cannot be opened as a workbook ({error}). Save it as CSV.") from None
    found = {}
    for name, cells in sheets.items():
        try:
            found[name] = _read_sheet(cells, report)
        except NoRows:
            report.note("skipped file", bool(cells), "A sheet holds no table.", "Left out.", [name])
    if not found:
        raise DataError(f"{report.file}: no sheet has data rows. Export it again.")
    return [replace(table, sheet=name if len(found) > 1 else "") for name, own in found.items() for table in own]


def _read_sheet(cells: Sequence[Sequence[object]], report: Report) -> list[Table]:
    def row(index: int) -> list[str]:
        return [_text(cell).strip() for cell in cells[index]]

    def read(section: Section) -> Table:
        head = [row(index) for index in range(section.start, section.stop)[:HEAD_ROWS]]
        header = find_header(head) if section.header is None else section.header - section.start
        rows = cells[section.start + (0 if header is None else header + 1) : section.stop]
        body = [pa.array(map(_text, column), TEXT) for column in zip(*rows, strict=True)]
        return build_table(head, header, body, report, section.start)

    data = np.array(
        [any(not isinstance(cell, str) or is_data(cell) for cell in own if cell != "") for own in cells], bool
    )
    worded = ~data & np.array(list(map(any, cells)), bool)
    return read_sections(find_sections(row, data, worded, report.file), read, report)


def _check_size(archive: zipfile.ZipFile, place: str) -> None:
    """A sheet is held as a full rectangle, so one cell in the far corner would exhaust the memory."""
    check_unzipped_size(archive, place)
    for member in archive.infolist():
        if "worksheets/" in member.filename and member.filename.endswith(".xml"):
            xml = read_member(archive, member, place)
            columns = set(re.findall(rb"""\sr=["']([A-Z]{1,7})\d""", xml))
            width = max(
                (sum((code - 64) * 26**at for at, code in enumerate(name[::-1])) for name in columns), default=0
            )
            height = max(map(int, re.findall(rb"""\sr=["'][A-Z]*(\d{1,12})""", xml)), default=0)
            limits.SHEET_CELLS.check(width * height, place)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
