"""The rule's coefficients, and what it does in a state."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

import mstp
from mstp_app.analysis.labels import Labels
from mstp_app.analysis.wording import CLEAR, DROPPED, SELECTED, standing
from mstp_app.figures import style
from mstp_app.figures.style import GREY, ORANGE, SERIES, TEAL

MOST_ROWS = 30
WEIGHT_AXIS = "← treat less · weight · treat more →"
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star")


def forest(summary: pd.DataFrame, labels: Labels, level: float, most_rows: int = MOST_ROWS) -> go.Figure:
    """One-step estimates with intervals, and the sparse rule; the largest `most_rows` coefficients."""
    order = np.lexsort((-summary["one_step"].abs(), -summary["sparse"].abs()))
    shown = summary.iloc[order[:most_rows]]
    figure = style.rows(shown.index.map(labels.name), f"{WEIGHT_AXIS} ({100 * level:g}% intervals)", row_height=24)
    status, places = standing(shown).to_numpy(), np.arange(len(shown))
    for name, colour, symbol in ((CLEAR, TEAL, "circle"), (SELECTED, ORANGE, "square"), (DROPPED, GREY, "circle-open")):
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


def contributions(values: pd.Series, labels: Labels) -> go.Figure:
    figure = style.rows(values.index.map(labels.name), "Change in log-odds from the average state", row_height=48)
    figure.add_bar(
        x=values.to_numpy(),
        y=np.arange(len(values)),
        orientation="h",
        marker_color=np.where(values > 0, TEAL, ORANGE),
        text=[f"odds × {np.exp(value):.2g}" if abs(value) < 4.5 else "" for value in values],
        hoverinfo="x",
        textposition="outside",
    )
    reach = max(1.0, 1.5 * values.abs().max()) if len(values) else 1.0
    style.add_guide(figure, x=0)
    return figure.update_xaxes(range=[-reach, reach])


def decision_map(grid: pd.DataFrame, logged: pd.DataFrame | None, across: str, up: str, labels: Labels) -> go.Figure:
    figure = style.blank(labels.axis(across), labels.axis(up), height=520)
    x, y = grid.columns.to_numpy() * labels.factor(across), grid.index.to_numpy() * labels.factor(up)
    figure.add_contour(
        x=x,
        y=y,
        z=100 * grid.to_numpy(),
        contours={"start": 10, "end": 90, "size": 20, "showlabels": True, "labelfont_color": "#17252b"},
        colorscale=[[0, "#f4f7f8"], [1, "#5cc0cd"]],
        colorbar_title_text="Rule<br>treats, %",
        hovertemplate="%{z:.0f}%<extra></extra>",
    )
    if logged is not None:
        for action, name, colour, symbol in (
            (0, "not treated", "#66757d", "circle-open"),
            (1, "treated", "#b8500a", "x"),
        ):
            own = logged[logged["action"] == action]
            figure.add_scatter(
                x=own[across] * labels.factor(across),
                y=own[up] * labels.factor(up),
                mode="markers",
                name=f"Logged: {name}",
                marker={"color": colour, "symbol": symbol, "size": 5, "opacity": 0.6},
                hoverinfo="skip",
            )
    return figure.update_xaxes(range=[x[0], x[-1]]).update_yaxes(range=[y[0], y[-1]])


def replay(decisions: pd.DataFrame, x: str, step_minutes: int | None = None) -> go.Figure:
    """The rule's probability at each decision, and the decisions at which treatment was logged."""
    figure = style.blank(x, "Rule treats (%)", height=250)
    place = {"offset": 0, "width": 54_000 * step_minutes} if step_minutes else {}
    figure.add_bar(
        x=decisions["time"], y=100 * decisions["chance"], name="The rule's probability", marker_color=TEAL, **place
    )
    treated = decisions[decisions["action"] == 1]
    at = (
        treated["time"] + pd.Timedelta(minutes=0.45 * step_minutes)
        if step_minutes and len(treated)
        else treated["time"]
    )
    marker = {"color": ORANGE, "symbol": "triangle-down", "size": 12}
    figure.add_scatter(
        x=at, y=[108] * len(treated), mode="markers", name="Treated in the log", marker=marker, hoverinfo="x"
    )
    return figure.update_yaxes(range=[0, 116], tickvals=[0, 50, 100]).update_layout(showlegend=True)
