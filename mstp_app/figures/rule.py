"""The rule's coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

import mstp
from mstp_app.figures import style
from mstp_app.figures.style import GREY, ORANGE, SERIES, TEAL
from mstp_app.pipeline.labels import Labels
from mstp_app.wording.rule_words import CLEAR, DROPPED, SELECTED, UNTRUSTED, standing

MOST_ROWS = 30
WEIGHT_AXIS = "← treat less · weight · treat more →"
_STANDINGS = (
    (CLEAR, TEAL, "circle"),
    (SELECTED, ORANGE, "square"),
    (UNTRUSTED, ORANGE, "square-open"),
    (DROPPED, GREY, "circle-open"),
)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star")


def forest(summary: pd.DataFrame, labels: Labels, level: float, most_rows: int = MOST_ROWS) -> go.Figure:
    """One-step estimates with intervals, and the sparse rule; the largest `most_rows` coefficients."""
    order = np.lexsort((-summary["one_step"].abs(), -summary["sparse"].abs()))
    shown = summary.iloc[order[:most_rows]]
    figure = style.rows(shown.index.map(labels.name), f"{WEIGHT_AXIS} ({100 * level:g}% intervals)", row_height=24)
    status, places = standing(shown, labels.trusted).to_numpy(), np.arange(len(shown))
    for name, colour, symbol in _STANDINGS:
        if (own := status == name).any():
            estimates = (shown["one_step"][own], shown["lower"][own], shown["upper"][own])
            style.add_intervals(figure, places[own], estimates, name, colour, symbol)
    tick = {"symbol": "line-ns-open", "size": 15, "color": style.PURPLE, "line_width": 2}
    figure.add_scatter(x=shown["sparse"], y=places, mode="markers", marker=tick, name="Sparse rule", hoverinfo="x")
    style.add_guide(figure, x=0)
    return figure


def runs_compared(summaries: Mapping[str, pd.DataFrame]) -> go.Figure:
    """Several runs' intervals, for the features that any of them selected. Each is indexed by plain names."""
    names = list(dict.fromkeys(name for table in summaries.values() for name in table.index[table["sparse"] != 0]))
    figure = style.rows(names[:MOST_ROWS], WEIGHT_AXIS, row_height=16 + 12 * len(summaries))
    for k, (run, table) in enumerate(summaries.items()):
        own = table.reindex(names[:MOST_ROWS])
        places = np.arange(len(own)) + 0.7 * ((k + 0.5) / len(summaries) - 0.5)
        style.add_intervals(figure, places, (own["one_step"], own["lower"], own["upper"]), run, SERIES[k], _SYMBOLS[k])
    style.add_guide(figure, x=0)
    return figure


def coefficient_path(path: mstp.SparsityPath, current: float | None, labels: Labels) -> go.Figure:
    figure, table = style.blank(y="Weight in the rule", height=270), path.coefficients.drop(columns="intercept")
    ranked = table.abs().mean().sort_values(ascending=False)
    for k, name in enumerate(ranked.index[ranked > 0][:MOST_ROWS]):
        if k < len(SERIES):
            marker = {"symbol": _SYMBOLS[k], "size": 8}
            style.add_line(
                figure, table.index, table[name], labels.name(name), SERIES[k], mode="lines+markers", marker=marker
            )
        else:
            style.add_line(
                figure, table.index, table[name], labels.name(name), style.faint(GREY, 0.4), showlegend=False
            )
    figure.update_layout(legend={"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}, margin_t=10)
    return mark_sparsity(figure, path, current)


def mark_sparsity(figure: go.Figure, path: mstp.SparsityPath, current: float | None) -> go.Figure:
    figure.update_xaxes(title_text="Sparsity (multiple of the standard penalty)", type="log", tickvals=path.curve.index)
    if current:
        style.add_guide(figure, x=current)
        figure.add_annotation(x=np.log10(current), y=0, yref="paper", text="current", showarrow=False, xshift=28)
    return figure
