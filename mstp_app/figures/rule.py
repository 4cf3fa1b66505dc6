"""The rule's coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

import mstp
from mstp_app.figures import style
from mstp_app.figures.style import GREY, ORANGE, SERIES, TEAL
from mstp_app.pipeline.labels import Labels, arm_name
from mstp_app.wording.numbers import level_text
from mstp_app.wording.rule import CLEAR, DROPPED, SELECTED, intervals_hold, standing

MOST_ROWS, FIRST_ROWS = 30, 8
_STANDINGS = ((CLEAR, TEAL, "circle"), (SELECTED, ORANGE, "square"), (DROPPED, GREY, "circle-open"))
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star")


def coefficients(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels, level: float) -> go.Figure:
    """The features with the largest coefficients, each with one estimate and one interval."""
    features = summary.drop(index="intercept")
    shown = features.iloc[np.lexsort((features["p_value"], -features["sparse"].abs()))[:FIRST_ROWS]]
    figure = style.rows(shown.index.map(labels.name), "")
    status, places = standing(shown, intervals_hold(model, labels)).to_numpy(), np.arange(len(shown))
    if labels.card.everyday_highs:  # An instruction is always about glucose, even where the fitted rule leaves it out.
        status = np.where(status == DROPPED, SELECTED, status)
    for name, colour, symbol in _STANDINGS:
        if (own := status == name).any():
            style.add_intervals(figure, places[own], _estimates(shown[own]), name, colour, symbol)
    style.add_guide(figure, x=0)
    part = f" (top {len(shown)} of {len(features)})" * (len(shown) < len(features))
    part = part if shown["sparse"].any() else ": nothing stands out"
    title = "When a correction helps more" if labels.card.everyday_highs else "What matters in the rule"
    key = f"Dot: the rule's coefficient. Line: its {level_text(level)}."
    axis = f"{style.text(_axis(labels))}<br><span style='font-size:12px'>{key}</span>"
    figure.update_layout(showlegend=True, xaxis={"range": [-1.08, 1.08], "title_text": axis})
    return style.titled(figure, title + part)


def runs_compared(summaries: Mapping[str, pd.DataFrame]) -> go.Figure:
    """Several runs' intervals, for the features that any of them selected. Each is indexed by plain names."""
    names = list(dict.fromkeys(name for table in summaries.values() for name in table.index[table["sparse"] != 0]))
    figure = style.rows(names[:MOST_ROWS], "Coefficient", row_height=16 + 12 * len(summaries))
    for k, (run, table) in enumerate(summaries.items()):
        own = table.reindex(names[:MOST_ROWS])
        places = np.arange(len(own)) + 0.7 * ((k + 0.5) / len(summaries) - 0.5)
        style.add_intervals(figure, places, _estimates(own), run, SERIES[k], _SYMBOLS[k])
    style.add_guide(figure, x=0)
    return figure


def _estimates(summary: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The rule's own coefficients. Only an interval that the paper's method puts elsewhere keeps its own estimate."""
    inside = summary["sparse"].between(summary["lower"], summary["upper"])
    return summary["sparse"].where(inside, summary["one_step"]), summary["lower"], summary["upper"]


def _axis(labels: Labels) -> str:
    if labels.card.diabetes:
        return f"If higher: ← fewer | more {'corrections' if labels.card.corrections else 'boluses'} →"
    first, second = (arm_name(labels.card, arm) for arm in labels.card.arms)
    return f"If higher, favours: ← {second} | {first} →"


def coefficient_path(path: mstp.SparsityPath, current: float | None, labels: Labels) -> go.Figure:
    figure, table = style.blank(y="Coefficient", height=270), path.coefficients.drop(columns="intercept")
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
