"""Drawing on a page, in points from its top left corner."""

from __future__ import annotations

import io
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from mstp_app.figures.clinic import GOAL_COLOURS, GOAL_MARKS
from mstp_app.summary.fonts import runs

INK, MUTED, RULE, WHITE = "#17252b", "#4d5a60", "#b9c2c6", "#ffffff"
BODY, SMALL, LEADING = 8.5, 7.0, 1.25
_MARKED = {mark: GOAL_COLOURS[met] for met, mark in GOAL_MARKS.items()}


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    def inset(self, left: float = 0, top: float = 0, right: float = 0, bottom: float = 0) -> Box:
        return Box(self.left + left, self.top + top, self.width - left - right, self.height - top - bottom)

    def split(self, share: float, gap: float = 20) -> tuple[Box, Box]:
        """A left and a right part."""
        first = share * (self.width - gap)
        return self._replace(width=first), self.inset(left=first + gap)


def width_of(text: str, size: float, bold: bool = False) -> float:
    return sum(stringWidth(letters, font, size) for font, letters in runs(text, bold))


def wrap(text: str, width: float, size: float, most: int, bold: bool = False) -> list[str]:
    """At most `most` lines, broken at spaces where there are any. An ellipsis marks what does not fit."""
    lines: list[str] = []
    rest = " ".join(text.split())
    while rest and len(lines) < most:
        # No letter is narrower than a fifth of the size, which bounds the search.
        lengths = range(1, min(len(rest), int(5 * width / size)) + 1)
        end = max(1, bisect_right(lengths, width, key=lambda n: width_of(rest[:n], size, bold)))
        if end < len(rest) and len(lines) == most - 1:
            return [*lines, rest[: max(end - 3, 1)].rstrip() + "…"]
        if end < len(rest) and " " in rest[: end + 1]:
            end = rest.rindex(" ", 0, end + 1)
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return lines


class Sheet:
    def __init__(self, size: tuple[float, float], title: str) -> None:
        self._file, self._height = io.BytesIO(), size[1]
        self._canvas = Canvas(self._file, size, pageCompression=1, lang="en")
        self._canvas.setTitle(title)
        self._canvas.setAuthor("MSTP dashboard")
        self._canvas.setSubject("Glucose summary")
        self._canvas.setLineJoin(1)

    def finish(self) -> bytes:
        self._canvas.save()
        return self._file.getvalue()

    def text(
        self, x: float, y: float, text: str, size: float = BODY, bold: bool = False, colour: str = INK, align: float = 0
    ) -> None:
        """One line on the baseline `y`. `align` is 0 to start at `x`, 0.5 to centre on it and 1 to end there."""
        line = self._canvas.beginText(x - align * width_of(text, size, bold), self._height - y)
        line.setFillColor(colour)
        for font, letters in runs(text, bold):
            line.setFont(font, size)
            line.textOut(letters)
        self._canvas.drawText(line)

    def paragraph(self, box: Box, text: str, size: float = BODY, colour: str = INK, bold: bool = False) -> Box:
        """As many lines as fit; returns the room below them."""
        leading = LEADING * size
        lines = wrap(text, box.width, size, int(box.height / leading), bold)
        for at, line in enumerate(lines):
            self.text(box.left, box.top + size + at * leading, line, size, bold, colour)
        return box.inset(top=len(lines) * leading)

    def heading(self, box: Box, title: str, note: str = "") -> Box:
        """A section's title over a rule; returns the room below it."""
        self.text(box.left, box.top + 9, title, 10, bold=True)
        self.text(box.right, box.top + 9, note, SMALL, colour=MUTED, align=1)
        self.line([box.left, box.right], [box.top + 13] * 2, INK, 0.6)
        return box.inset(top=17)

    def table(self, box: Box, rows: Sequence[Sequence[str]], ends: Sequence[float], strong: Sequence[int] = ()) -> Box:
        """A header and rows. The first column starts at the left, and the others end at these shares of the width.

        A cell that starts with one of `GOAL_MARKS` takes that mark's colour.
        """
        leading = min(12.0, box.height / len(rows))
        for at, (label, *cells) in enumerate(rows):
            y, look = box.top + (at + 0.75) * leading, (BODY, at in strong, INK) if at else (SMALL, False, MUTED)
            self.text(box.left, y, label, *look)
            for cell, end in zip(cells, ends, strict=False):
                size, bold, colour = look
                self.text(box.left + end * box.width, y, cell, size, bold, _MARKED.get(cell[:1], colour), align=1)
        return box.inset(top=len(rows) * leading + 2)

    def rectangle(self, box: Box, fill: str | None = None, stroke: str | None = None, width: float = 0.5) -> None:
        self._colours(fill, stroke, width)
        self._canvas.rect(box.left, self._height - box.bottom, box.width, box.height, bool(stroke), bool(fill))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 0.5, dash: Sequence[float] = ()) -> None:
        """A line that breaks at each NaN. A point with no neighbour is a dot."""
        self._colours(colour, colour, width, dash)
        for piece in _pieces(x, y):
            if len(piece) == 1:
                self._canvas.circle(piece[0][0], self._height - piece[0][1], width, stroke=False, fill=True)
            else:
                self._path(piece, filled=False)

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str) -> None:
        """The area between two lines that have the same gaps."""
        self._colours(colour, None, 0)
        for low, high in zip(_pieces(x, lower), _pieces(x, upper), strict=True):
            self._path(np.r_[low, high[::-1]], filled=True)

    def _path(self, points: np.ndarray, filled: bool) -> None:
        path = self._canvas.beginPath()
        for at, (x, y) in enumerate(points.tolist()):
            (path.lineTo if at else path.moveTo)(round(x, 2), round(self._height - y, 2))
        self._canvas.drawPath(path, stroke=not filled, fill=filled)

    def _colours(self, fill: str | None, stroke: str | None, width: float, dash: Sequence[float] = ()) -> None:
        self._canvas.setFillColor(fill or WHITE)
        self._canvas.setStrokeColor(stroke or WHITE)
        self._canvas.setLineWidth(width)
        self._canvas.setDash(list(dash))


def _pieces(x: ArrayLike, y: ArrayLike) -> list[np.ndarray]:
    points = np.column_stack([x, y]).astype(float)
    known = np.flatnonzero(np.isfinite(points[:, 1]))
    return [points[piece] for piece in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(piece)]
