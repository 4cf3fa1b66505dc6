"""Bytes in any common encoding to UTF-8, and names to a form in which they can be compared."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from data_prep.cleaning.report import Report
from data_prep.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
_SAMPLE = 65_536
# Web portals wrap cells in U+200E, U+200F, U+202A to U+202E or U+2066 to U+2069, which cannot be seen.
_DIRECTION_MARKS = re.compile(rb"\xe2(?:\x80[\x8e\x8f\xaa-\xae]|\x81[\xa6-\xa9])")


def to_utf8(data: bytes, report: Report) -> bytes:
    """The text as UTF-8 with no byte-order mark and Unix line ends."""
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:4096])) > 2 + len(data[:4096]) // 100:
        raise DataError(f"{report.file}: this is not a text file or a workbook. Export the data as CSV.")
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _from_legacy(data, report).encode()
        data = _DIRECTION_MARKS.sub(b"", data)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _from_legacy(data: bytes, report: Report) -> str:
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    as_utf8 = lines.decode(errors="replace")
    broken = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) > 3 * broken:
        encoding = "utf-8"
    elif not re.search(rb"[\x80-\xff]{4}", lines):
        # Accents among plain letters: detectors cannot tell these code pages apart, and Western is the commonest.
        encoding = "cp1252"
    else:
        from charset_normalizer import from_bytes  # Rarely needed, and slow to import.

        best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "cp1252"
    report.note(
        "encoding",
        1,
        "The text is not valid UTF-8.",
        f"Read as {encoding}. If names look wrong, save the file as UTF-8; numbers and dates are not affected.",
    )
    if encoding == "utf-8":
        return re.sub("[\udc80-\udcff]", _as_western, data.decode(errors="surrogateescape"))
    return data.decode(encoding, errors="replace")


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


@lru_cache(maxsize=4096)
def squash(name: str) -> str:
    """A name in lower case with only its letters and digits: `Glucose (mg/dL)` is `glucosemgdl`."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


def quote_some(names: Collection[str]) -> str:
    """The first dozen names, for a message."""
    return ", ".join(map(quote, list(names)[:12])) + (", …" if len(names) > 12 else "")


def quote(value: object) -> str:
    """A cell or a name for a message, kept short."""
    text = str(value)
    return f'"{text if len(text) <= 60 else text[:59] + "…"}"'
