"""What a rule does in a state, over two features and through a day. Where it does not apply, nothing is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mstp_app.figures import style
from mstp_app.figures.style import GREY, ORANGE, TEAL
from mstp_app.pipeline.explore import DecisionMap
from mstp_app.pipeline.variables import Variable

_LOGGED = ((0, "not treated", "#66757d", "circle-open"), (1, "treated", "#b8500a", "x"))


def contributions(by_title: Mapping[str, float]) -> go.Figure:
    values = np.array(list(by_title.values()))
    figure = style.rows(by_title, "← less likely · against the average moment · more likely →", row_height=48)
    figure.add_bar(
        x=values,
        y=np.arange(len(values)),
        orientation="h",
        marker_color=np.where(values > 0, TEAL, ORANGE),
        text=[f"odds × {np.exp(value):.2g}" if abs(value) < 4.5 else "" for value in values],
        hoverinfo="text",
        textposition="outside",
    )
    reach = max(1.0, 1.5 * np.abs(values).max())
    style.add_guide(figure, x=0)
    return figure.update_xaxes(range=[-reach, reach], showticklabels=False)


def decision_map(found: DecisionMap) -> go.Figure:
    figure, across, up, grid = style.blank(height=520), found.across, found.up, found.chances
    x, y = grid.columns.to_numpy() * across.factor, grid.index.to_numpy() * up.factor
    figure.add_heatmap(
        x=x,
        y=y,
        z=100 * grid.to_numpy(),
        zmin=0,
        zmax=100 if grid.max(axis=None) > 0.5 else None,
        colorscale=[[0, "#dfe9ec"], [1, TEAL]],
        colorbar_title_text="Rule<br>treats, %",
        hoverongaps=False,
        hovertemplate="%{z:.0f}%<extra></extra>",
    )
    for action, name, colour, symbol in _LOGGED if found.logged is not None else ():
        own = found.logged[found.logged["action"] == action]  # type: ignore[index]
        figure.add_scatter(
            x=_places(across, own, 2.4),
            y=_places(up, own, 1.7),
            mode="markers",
            name=f"Logged: {name}",
            marker={"color": colour, "symbol": symbol, "size": 5, "opacity": 0.6},
            hoverinfo="skip",
        )
    return figure.update_xaxes(**_axis(across, x)).update_yaxes(**_axis(up, y))


def replay(decisions: pd.DataFrame, x: str, step_minutes: int | None = None) -> go.Figure:
    """The rule's probability at each decision where it applies, and the decisions at which treatment was logged."""
    figure = style.blank(x, "Rule treats (%)", height=250)
    place = {"offset": 0, "width": 54_000 * step_minutes} if step_minutes else {}
    speaks, silent = decisions[decisions["why_not"] == ""], decisions[decisions["why_not"] != ""]
    figure.add_bar(
        x=speaks["time"], y=100 * speaks["chance"], name="The rule's probability", marker_color=TEAL, **place
    )
    middle = pd.Timedelta(minutes=0.45 * step_minutes) if step_minutes and len(decisions) else 0
    figure.add_scatter(
        x=silent["time"] + middle,
        y=[-7] * len(silent),
        mode="markers",
        name="The rule does not apply",
        marker={"color": GREY, "symbol": "x-thin-open", "size": 6},
        hovertext=silent["why_not"].map(style.text),
        hoverinfo="text",
    )
    treated = decisions[decisions["action"] == 1]
    marker = {"color": ORANGE, "symbol": "triangle-down", "size": 12}
    figure.add_scatter(
        x=treated["time"] + middle,
        y=[108] * len(treated),
        mode="markers",
        name="Treated in the log",
        marker=marker,
        hoverinfo="x",
    )
    return figure.update_yaxes(range=[-14, 116], tickvals=[0, 50, 100]).update_layout(showlegend=True)


def _places(variable: Variable, rows: pd.DataFrame, turn: float) -> np.ndarray:
    """Marks on a category are spread out, so that they do not hide each other."""
    spread = 0.35 * np.sin(turn * np.arange(len(rows))) * variable.discrete
    return variable.decode(rows) * variable.factor + spread


def _axis(variable: Variable, shown: np.ndarray) -> dict[str, Any]:
    margin = (shown[1] - shown[0]) / 2 if len(shown) > 1 else 0.5
    axis = {"range": [shown[0] - margin, shown[-1] + margin], "showgrid": False, "zeroline": False}
    if not variable.choices:
        return {**axis, "title_text": style.text(variable.labels.axis(variable.name))}
    ticks = list(variable.choices)[:: 1 if variable.discrete else 1 + len(variable.choices) // 12]
    return {
        **axis,
        "title_text": style.text(variable.title),
        "tickvals": [value * variable.factor for value in ticks],
        "ticktext": [style.text(variable.text(value)) for value in ticks],
    }
