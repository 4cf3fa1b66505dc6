"""Tells by a file's content, not its name, how it is to be opened."""

from __future__ import annotations

import re

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.budget import Budget
from data_prep.readers.parsing.delimited import read_delimited
from data_prep.readers.parsing.json_records import is_json, read_json
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import to_utf8
from data_prep.readers.parsing.workbook import is_workbook, read_workbook

_DOCUMENT = re.compile(
    r"(^|/)(licen[cs]e|readme|copying|notice|changelog|thumbs\.db|desktop\.ini)(\.\w+)?$"
    r"|\.(md|rst|pdf|docx?|pptx?|html?|png|jpe?g|gif|svg|py|r|ipynb)$",
    re.IGNORECASE,
)


def is_document(file: File) -> bool:
    """Whether this is a licence, a note or a picture that only lies beside the data."""
    return file.found and bool(_DOCUMENT.search(file.name))


def open_file(file: File, report: Report, head_bytes: int | None = None) -> list[Table] | bytes:
    """The file's tables or, if it is XML, its text as UTF-8. With `head_bytes`, only the top of a CSV is read."""
    with limits.memory_guard(file.name):
        return _open(file.read(), report, head_bytes, file.budget)


def _open(data: bytes, report: Report, head_bytes: int | None, budget: Budget) -> list[Table] | bytes:
    limits.FILE_BYTES.check(len(data), report.file)
    if is_workbook(data):
        return read_workbook(data, report, budget)
    text = to_utf8(data, report)
    if fence := re.match(rb"\s*```\w*\n", text):
        text = text[fence.end() :].rstrip().removesuffix(b"```")
    if not re.search(rb"\S", text):
        raise DataError(f"{report.file}: the file is empty. Export it again.")
    if re.match(rb"\s*<[?!a-zA-Z]", text):
        budget.count_values(text.count(b"<"), len(text), report.file, "read as XML")
        return text.lstrip()
    return (
        read_json(text, report.file, budget)
        if is_json(text)
        else read_delimited(_top(text, head_bytes), report, budget)
    )


def _top(text: bytes, size: int | None) -> bytes:
    return text if size is None or len(text) <= size else text[: text.rfind(b"\n", 0, size) + 1]
