"""Fonts for names in any script.

The page is set in Helvetica, which every PDF reader has. Other letters come from a font on this machine, which is
embedded, or else from the East Asian fonts that readers supply. A letter that none of them has is written as its
code, so that a name never prints as a blank or as somebody else's.
"""

from __future__ import annotations

import re
import threading
import unicodedata
from functools import cache
from itertools import groupby, pairwise
from pathlib import Path

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFError, TTFont

# The library's fonts are shared by all documents, and are not safe to use from two threads.
LOCK = threading.Lock()
_FOLDERS = ("/usr/share/fonts", "/usr/local/share/fonts", "/System/Library/Fonts", "/Library/Fonts", "C:/Windows/Fonts")
_FILES = (
    "DejaVuSans.ttf",
    "Arial Unicode.ttf",
    "arial.ttf",
    "NotoSans-Regular.ttf",
    "LiberationSans-Regular.ttf",
    "DroidSansFallbackFull.ttf",
    "wqy-microhei.ttc",
    "msyh.ttc",
    "malgun.ttf",
)
_EAST_ASIAN = {
    "gb2312": "STSong-Light",
    "shift_jis": "HeiseiKakuGo-W5",
    "euc_kr": "HYGothic-Medium",
    "gbk": "STSong-Light",
}
_RIGHT_TO_LEFT = re.compile(r"[\u0590-\u06ff](?:[\u0590-\u06ff \-]*[\u0590-\u06ff])?")


def runs(text: str, bold: bool = False) -> list[tuple[str, str]]:
    """One line of text as (font, letters) pieces, from left to right."""
    text = " ".join(unicodedata.normalize("NFC", text).replace("−", "–").split())
    text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    # The other fonts have no bold face, and a name should not change weight halfway.
    base, letters = "Helvetica-Bold" if bold and all(map(_is_standard, text)) else "Helvetica", []
    for letter in _RIGHT_TO_LEFT.sub(lambda found: _joined(found[0])[::-1], text):
        font = base if _is_standard(letter) else _font_for(letter)
        letters.append((font, letter) if font else (base, f"[{_code(letter)}]"))
    return [(font, "".join(letter for _, letter in run)) for font, run in groupby(letters, lambda pair: pair[0])]


def not_embedded(text: str) -> list[str]:
    """The codes of the letters that print only where the PDF reader has an East Asian font."""
    return [_code(letter) for font, letters in runs(text) if font in _EAST_ASIAN.values() for letter in letters]


def _code(letter: str) -> str:
    return f"U+{ord(letter):04X}"


def _is_standard(letter: str) -> bool:
    """Whether Helvetica has it, or the symbol fonts that every PDF reader has too."""
    return letter in "≤✓✗" or (letter.isprintable() and _encodes(letter, "cp1252"))


def _font_for(letter: str) -> str | None:
    if not letter.isprintable() or ord(letter) > 0xFFFF:
        return None
    for font in filter(None, map(_installed, _FILES)):
        if ord(letter) in font.face.charToGlyph:
            return font.fontName
    name = next((name for encoding, name in _EAST_ASIAN.items() if _encodes(letter, encoding)), None)
    if name is not None and name not in pdfmetrics.getRegisteredFontNames():
        pdfmetrics.registerFont(UnicodeCIDFont(name))
    return name


@cache
def _installed(file: str) -> TTFont | None:
    for path in (path for folder in _FOLDERS for path in Path(folder).glob(f"**/{file}")):
        try:
            font = TTFont(path.stem, str(path))
        except (TTFError, OSError):
            continue
        pdfmetrics.registerFont(font)
        return font
    return None


def _encodes(letter: str, encoding: str) -> bool:
    return bool(letter.encode(encoding, "ignore"))


def _joined(words: str) -> str:
    """Arabic letters in the forms that join their neighbours."""

    def form(letter: str, place: str) -> str:
        try:
            return unicodedata.lookup(f"{unicodedata.name(letter)} {place} FORM")
        except (KeyError, ValueError):
            return ""

    letters = [letter for letter in words if not unicodedata.combining(letter)]
    links = [False, *(bool(form(a, "INITIAL") and form(b, "FINAL")) for a, b in pairwise(letters)), False]
    places = {(True, True): "MEDIAL", (True, False): "FINAL", (False, True): "INITIAL", (False, False): "ISOLATED"}
    return "".join(form(letter, places[ends]) or letter for letter, ends in zip(letters, pairwise(links), strict=True))
