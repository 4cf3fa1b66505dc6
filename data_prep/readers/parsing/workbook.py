"""Reads the sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import replace
from datetime import timedelta

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.sources import ZIP_ERRORS, check_unzipped_size, read_member
from data_prep.readers.parsing.table import HEAD_ROWS, TEXT, Table, build_table, find_header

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
    tables = []
    for name, cells in sheets.items():
        head = [list(map(_text, row)) for row in cells[:HEAD_ROWS]]
        header = find_header(head)
        rows = cells if header is None else cells[header + 1 :]
        body = [pa.array(map(_text, column), TEXT) for column in zip(*rows, strict=True)]
        try:
            tables.append(build_table(head, header, body, report, sheet=name))
        except DataError:
            report.note("skipped file", bool(cells), "A sheet holds no table.", "Left out.", [name])
    if not tables:
        raise DataError(f"{report.file}: no sheet has data rows. Export it again.")
    return tables if len(tables) > 1 else [replace(tables[0], sheet="")]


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
