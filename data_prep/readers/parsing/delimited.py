"""Reads CSV, TSV and their relatives, whatever the separator."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.budget import Budget
from data_prep.readers.parsing.sections import Section, find_sections, read_sections
from data_prep.readers.parsing.table import HEAD_ROWS, TEXT, Table, build_table, find_header, is_comment

# On a tie the comma loses, because it also stands inside numbers and names.
_SEPARATORS = "\t;|,"
_HEAD_BYTES = 1_000_000
_BATCH_ROWS = 50_000
_REMARK = "remark|comment|note"
_DATA_LINE = r'\d:\d\d|\d[-/.]\d\d?[-/.]\d|(^|[SEP])[ "]*[-+]?\d[\d.,]*[ "]*([SEP\n]|$)'


def read_delimited(data: bytes, report: Report, budget: Budget) -> list[Table]:
    """The tables in UTF-8 text."""
    letters = np.frombuffer(data, np.uint8)
    pieces = [letters[at : at + _HEAD_BYTES] for at in range(0, len(data), _HEAD_BYTES)]
    lines = sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)
    limits.ROWS.check(lines, report.file)
    budget.count_values(lines, len(data), report.file, "split into lines")
    ends = (np.flatnonzero(piece == ord("\n")) + at * _HEAD_BYTES + 1 for at, piece in enumerate(pieces))
    edges = np.r_[0, *ends] if data.endswith(b"\n") else np.r_[0, *ends, len(data)]
    try:
        separator = _separator([line for line in _head(data) if not is_comment(line)])
        if not separator:
            raise DataError(f"{report.file}: no table was found: the lines have no commas, semicolons or tabs.")

        def read(section: Section) -> Table:
            return _read_section(data[edges[section.start] : edges[section.stop]], section, separator, report, budget)

        sections = _sections(data, edges, separator, report.file)
        budget.count_tables(len(sections), report.file)
        return read_sections(sections, read, report)
    except csv.Error as error:
        raise DataError(f"{report.file}: a quotation mark is not closed, or this is not a table ({error}).") from None


def _head(data: bytes) -> list[str]:
    return [line.decode(errors="ignore") for line in islice(io.BytesIO(data[:_HEAD_BYTES]), HEAD_ROWS)]


def _separator(lines: list[str]) -> str | None:
    scores = {separator: _regularity(lines, separator) for separator in _SEPARATORS}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _sections(data: bytes, edges: np.ndarray, separator: str, file: str) -> list[Section]:
    lines = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, [None, pa.py_buffer(edges), pa.py_buffer(data)])
    holds_data = _has_clock(data, edges)
    if holds_data[1:].all() and len(holds_data) > 1:
        return [Section(0, len(holds_data))]
    rest = np.flatnonzero(~holds_data)
    others, worded = lines.take(rest), np.zeros(len(lines), bool)
    holds_data[rest] = np.array(pc.match_substring_regex(others, _DATA_LINE.replace("SEP", separator)))
    rest = rest[~holds_data[rest]]
    worded[rest] = np.array(pc.match_substring_regex(lines.take(rest), r"[A-Za-z#=*\x80-\xff-]"))
    if b'"' in data and worded[holds_data.argmax() :].any():
        quotes = np.cumsum(pc.count_substring(lines, '"').to_numpy())
        if quotes[-1] % 2 == 0:
            worded[1:] &= quotes[:-1] % 2 == 0  # These lines go on with a remark in quotation marks.

    def row(index: int) -> list[str]:
        return [
            cell.strip() for cell in _split([lines[index].as_py()[:_HEAD_BYTES].decode(errors="ignore")], separator)[0]
        ]

    return find_sections(row, holds_data, worded, file)


def _has_clock(data: bytes, edges: np.ndarray) -> np.ndarray:
    """Which lines have a time of day in the place where the middle line has one. That spares most lines a search."""
    middle = len(edges) // 2
    if not (clock := re.search(rb"\d:\d\d", data[edges[middle - 1] : edges[middle]])):
        return np.zeros(len(edges) - 1, bool)
    starts, letters = edges[:-1] + clock.start(), np.frombuffer(data, np.uint8)
    one, colon, two, three = (letters[at:].take(starts, mode="clip") - ord("0") for at in range(4))
    return (starts + 4 <= edges[1:]) & (colon == ord(":") - ord("0")) & (one <= 9) & (two <= 9) & (three <= 9)


def _read_section(data: bytes, section: Section, separator: str, report: Report, budget: Budget) -> Table:
    head = _split(_head(data), separator)
    header = find_header(head) if section.header is None else section.header - section.start
    if header is not None and header >= len(head):
        header = find_header(head)
    width = max(map(len, head), default=0) if header is None else len(head[header])
    limits.COLUMNS.check(width, report.file)
    place = f"{report.file}, from row {section.start + 1}" if section.start else report.file
    budget.count_cells(width * (section.stop - section.start), place)
    start = 0 if header is None else header + 1
    body = _read_regular(data, separator, head, start, width)
    body = body if body and len(body[0]) + start >= section.stop - section.start else None
    # A surplus comma may be a decimal mark further left, but no number holds any other separator.
    remarks = separator != "," and header is not None and bool(re.search(_REMARK, "".join(head[header][-1:]), re.I))
    body = body or _read_ragged(data, separator, start, width, report, section.start, remarks)
    return build_table(head, header, body, report, section.start)


def _split(lines: list[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _regularity(lines: list[str], separator: str) -> int:
    """How many lines the separator splits, with a bonus if it splits a header as it does most rows."""
    if not any(separator in line for line in lines):
        return 0
    rows = [row for row in _split(lines, separator) if len(row) > 1]
    if not rows:
        return 0
    header = find_header(rows) if sum(other in "".join(lines) for other in _SEPARATORS) > 1 else None
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    return len(rows) + (len(lines) // 2 if header is not None and len(rows[header]) == usual else 0)


def _read_regular(data: bytes, separator: str, head: list[list[str]], start: int, width: int) -> list[pa.Array] | None:
    """The fast path, for rows that all have the header's width; None for anything else."""
    quoted = b'"' in data
    if any("\n" in cell for row in head[:start] for cell in row) or (quoted and separator.encode() + b' "' in data):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(skip_rows=start, column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, TEXT), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = table.columns
    del table  # Each column's pieces are freed as soon as they are joined.
    return [columns.pop(0).combine_chunks() for _ in names]


def _read_ragged(
    data: bytes, separator: str, start: int, width: int, report: Report, above: int, remarks: bool
) -> list[pa.Array]:
    """Short rows are padded. Rows that are too long or cut off are blanked, since their cells cannot be trusted.

    With `remarks`, the last column is free text, and surplus cells are the rest of it.
    """
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8"), delimiter=separator, skipinitialspace=True)
    rows = enumerate(islice(reader, start, None), above + start + 1)
    chunks: list[list[pa.Array]] = [[pa.array([], TEXT)] for _ in range(width)]
    too_long, short, number = [], [], 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        for number, row in batch:
            if remarks and len(row) > width:
                row[width - 1 :] = [separator.join(row[width - 1 :]).rstrip(separator)]
            if "".join(row[width:]).strip():
                too_long.append(number)
                row.clear()
            elif len(row) < width and (text := "".join(row)).strip():
                _refuse_open_quote(text, separator, f"{report.file}, row {number}")
                short.append(number)
            elif row:
                _refuse_open_quote(row[-1], separator, f"{report.file}, row {number}")
            if re.match(r"\s*```", row[0] if row else ""):
                row.clear()
            row.extend([""] * (width - len(row)))
        if short == [number] and len(batch) < _BATCH_ROWS and not data.endswith(b"\n"):
            batch.pop()
            report.note("truncated file", 1, "The file ends in the middle of a row.", "Left out.", [f"row {number}"])
        for position, column in enumerate(chunks):
            column.append(pa.array([row[position] for _, row in batch], TEXT))
    problem = f"Rows have more cells than the header's {width}."
    if len(too_long) > max(1, (number - above - start) / 2):
        raise DataError(f"{report.file}, row {too_long[0]}: {problem} Put numbers and text with commas in quotes.")
    report.note("malformed rows", len(too_long), problem, "Left out.", (f"row {row}" for row in too_long))
    return [pa.concat_arrays(column) for column in chunks]


def _refuse_open_quote(cell: str, separator: str, place: str) -> None:
    if "\n" in cell and sum(separator in line and bool(re.search(r"\d:\d\d", line)) for line in cell.split("\n")) > 1:
        raise DataError(f"{place}: a quotation mark is not closed, so the rows after it run together. Remove it.")
