"""Tells by a file's content, not its name, how it is to be opened, and reads JSON."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.budget import Budget
from data_prep.readers.parsing.delimited import read_delimited
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.statistical import read_statistical, statistical_format
from data_prep.readers.parsing.table import Table, text_cells
from data_prep.readers.parsing.text import to_utf8
from data_prep.readers.parsing.workbook import is_workbook, read_workbook

_DOCUMENT = re.compile(
    r"(^|/)(licen[cs]e|readme|copying|notice|changelog|thumbs\.db|desktop\.ini)(\.\w+)?$"
    r"|\.(md|rst|pdf|docx?|pptx?|html?|png|jpe?g|gif|svg|py|r|ipynb)$",
    re.IGNORECASE,
)
_JSON = rb'\s*(//.*\n\s*)?(\[\s*[\[{\]]|\{\s*["}])'


def is_document(file: File) -> bool:
    """Whether this is a licence, a note or a picture that only lies beside the data."""
    return file.found and bool(_DOCUMENT.search(file.name))


def open_file(file: File, report: Report, head_bytes: int | None = None) -> list[Table] | bytes:
    """The file's tables or, if it is XML, its text as UTF-8. With `head_bytes`, only the top of a CSV is read."""
    with limits.memory_guard(file.name):
        data, budget = file.read(), file.budget
        limits.FILE_BYTES.check(len(data), report.file)
        if is_workbook(data):
            return read_workbook(data, report, budget)
        if kind := statistical_format(data, report.file):
            return read_statistical(data, kind, report.file, budget)
        text = to_utf8(data, report)
        if fence := re.match(rb"\s*```\w*\n", text):
            text = text[fence.end() :].rstrip().removesuffix(b"```")
        if not re.search(rb"\S", text):
            raise DataError(f"{report.file}: the file is empty. Export it again.")
        if re.match(rb"\s*<[?!a-zA-Z]", text):
            budget.count_values(text.count(b"<"), len(text), report.file, "read as XML")
            return text.lstrip()
        if re.match(_JSON, text):
            return read_json(text, report.file, budget)
        if head_bytes is not None and len(text) > head_bytes:
            text = text[: text.rfind(b"\n", 0, head_bytes) + 1]
        return read_delimited(text, report, budget)


def read_json(data: bytes, file: str, budget: Budget) -> list[Table]:
    """A table for the list of records that the file is, or for each one that it holds under a key.

    A value that is itself a list or an object stays JSON text.
    """
    budget.count_json(data, file)
    try:
        lists = _record_lists(_parse(data, file))
        if not lists:
            raise DataError(f"{file}: the JSON holds no list of records, such as Nightscout's entries or treatments.")
        budget.count_tables(len(lists), file)
        return [_table(records, name if len(lists) > 1 else "", file, budget) for name, records in lists.items()]
    except RecursionError:
        raise DataError(f"{file}: the JSON is nested too deeply to be a list of records.") from None


def _record_lists(content: Any) -> dict[str, list[dict[str, Any]]]:
    """The lists of records by name. An object that holds none is one record itself."""
    named = content if isinstance(content, dict) else {"": content}
    lists = {name: records for name, value in named.items() if (records := _records(value))}
    return {"": [content]} if isinstance(content, dict) and content and not lists else lists


def _parse(data: bytes, file: str) -> Any:
    # Numbers stay text, so that they pass the same checks as a CSV's cells.
    decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False).raw_decode
    text, values, end = data.decode(), [], 0
    next_value = re.compile(r"\S").search
    try:
        while start := next_value(text, end):
            value, end = decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        place = f"{file}, line {error.lineno}, column {error.colno}"
        raise DataError(f"{place}: the JSON is damaged or cut short ({error.msg}). Export it again.") from None
    if len(values) == 1:
        return values[0]
    return [record for value in values for record in (value if isinstance(value, list) else [value])]


def _records(value: Any) -> list[dict[str, Any]]:
    return [record for record in value if isinstance(record, dict) and record] if isinstance(value, list) else []


def _table(records: list[dict[str, Any]], name: str, file: str, budget: Budget) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    limits.ROWS.check(len(records), file)
    limits.COLUMNS.check(len(keys), file)
    budget.count_cells(len(records) * len(keys), f"{file} [{name}]" if name else file)
    columns = {_text(key) or "": text_cells([_text(record.get(key)) for record in records]) for key in keys}
    return Table(columns, np.arange(len(records)) + 1, sheet=_text(name) or "")


def _text(value: Any) -> str | None:
    # MongoDB's exports wrap values, as in {"$numberLong": "1700000000000"}.
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        (value,) = value.values()
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if value and isinstance(value, dict | list):
        return json.dumps(value)
    return str(value) if isinstance(value, bool) else None
