"""One look for every figure. The colours read on light and dark, and never carry a meaning alone."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

TEAL, ORANGE, GREY, PURPLE, RED, GREEN = "#1596a8", "#e07b1a", "#85939b", "#9370db", "#d94343", "#2a9d5c"
SERIES = (TEAL, ORANGE, PURPLE, GREY, RED, GREEN)
LONGEST_LABEL = 38
ANSWER_HEIGHT = 390
_LAYOUT = {
    "margin": {"l": 10, "r": 20, "t": 36, "b": 10},
    "font": {"size": 14},
    "legend": {
        "orientation": "h",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "traceorder": "normal",
        "font": {"size": 13},
    },
}


def text(name: object) -> str:
    """A name from the user's files, which Plotly would otherwise read as HTML."""
    return html.escape(str(name), quote=False)


def faint(colour: str, opacity: float = 0.2) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def styled(figure: go.Figure, height: int = 340, x: str | None = None, y: str | None = None) -> go.Figure:
    return figure.update_layout(_LAYOUT, height=height).update_xaxes(_axis(x)).update_yaxes(_axis(y))


def blank(x: str | None = None, y: str | None = None, height: int = 340) -> go.Figure:
    # Several times quicker than updating an empty figure.
    return go.Figure(layout={**_LAYOUT, "height": height, "xaxis": _axis(x), "yaxis": _axis(y)})


def _axis(title: str | None) -> dict[str, Any]:
    words = {"text": text(title)} if title else {}
    return {"automargin": True, "tickfont": {"size": 13}, "title": {"font": {"size": 14}, **words}}


def rows(names: Iterable[object], x: str, row_height: int = 28) -> go.Figure:
    """A figure with a labelled row for each name, from the top down. Row k is at y = k."""
    labels = list(names)
    return label_rows(blank(x, height=min(120 + row_height * len(labels), 1600)), labels)


def label_rows(figure: go.Figure, names: Iterable[object]) -> go.Figure:
    short = [text(name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…") for name in map(str, names)]
    places = list(range(len(short)))
    return figure.update_yaxes(tickvals=places, ticktext=short, range=[len(short) - 0.4, -0.6], zeroline=False)


def titled(figure: go.Figure, title: str) -> go.Figure:
    """One of the two charts that an answer opens with, which stand side by side at one height."""
    heading = {"text": text(title), "x": 0, "xref": "container", "y": 1, "yanchor": "top", "pad_t": 6, "font_size": 16}
    return figure.update_layout(title=heading, height=ANSWER_HEIGHT, margin_t=62)


def add_line(
    figure: go.Figure, x: ArrayLike, y: ArrayLike, name: str, colour: str, dash: Any = "solid", **more: Any
) -> None:
    line = {"color": colour, "dash": dash, "width": 2.5, "shape": more.pop("shape", "linear")}
    figure.add_scatter(x=x, y=y, name=text(name), line=line, **{"mode": "lines", **more})


def add_band(
    figure: go.Figure, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, name: str, colour: str, opacity: float = 0.2
) -> None:
    """A shaded band, broken wherever a limit is unknown."""
    at, low, high = (np.asarray(values, dtype=float) for values in (x, lower, upper))
    known = np.flatnonzero(np.isfinite(low + high))
    pieces = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    figure.add_scatter(
        x=np.concatenate([np.r_[at[piece], at[piece][::-1], np.nan] for piece in pieces]),
        y=np.concatenate([np.r_[low[piece], high[piece][::-1], np.nan] for piece in pieces]),
        name=text(name),
        mode="none",
        fill="toself",
        fillcolor=faint(colour, opacity),
        hoverinfo="skip",
    )


def add_intervals(
    figure: go.Figure,
    positions: ArrayLike,
    estimates: tuple[ArrayLike, ArrayLike, ArrayLike],
    name: str,
    colour: str,
    symbol: str = "circle",
    upright: bool = False,
) -> None:
    """Points with their (estimate, lower, upper) limits, lying along x unless `upright`."""
    middle, lower, upper = (np.asarray(values, dtype=float) for values in estimates)
    bars = {"array": upper - middle, "arrayminus": middle - lower, "color": colour, "thickness": 2, "width": 0}
    along, across = ("y", "x") if upright else ("x", "y")
    figure.add_scatter(
        name=text(name),
        mode="markers",
        marker={"color": colour, "symbol": symbol, "size": 10},
        customdata=np.column_stack([lower, upper]),
        hovertemplate="%{" + along + ":.3g} (%{customdata[0]:.3g} to %{customdata[1]:.3g})<extra></extra>",
        **{along: middle, across: np.asarray(positions), f"error_{along}": bars},
    )


def add_guide(figure: go.Figure, x: float | None = None, y: float | None = None, label: str = "", **where: int) -> None:
    """A dotted reference line."""
    note = {"annotation_text": label, "annotation_position": "bottom right" if y == 1 else "top right"}
    options = {"line": {"color": GREY, "dash": "dot", "width": 1.5}, **(note if label else {})}
    if x is not None:
        figure.add_vline(x, **options, **where)
    if y is not None:
        figure.add_hline(y, **options, **where)
