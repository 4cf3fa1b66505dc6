"""Whether a gain may be trusted."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

import mstp
from mstp import FEWEST_EFFECTIVE, IMBALANCE, LARGEST_SHARE
from mstp_app.figures import style
from mstp_app.figures.style import GREY, ORANGE, TEAL
from mstp_app.figures.value import gain_axis
from mstp_app.pipeline.labels import Labels

_PANELS = (
    ("effective_size", "Effective number of episodes", FEWEST_EFFECTIVE, "at least"),
    ("mean_weight", "Mean importance weight", 1, "ideal"),
    ("largest_share", "Share of the largest one", LARGEST_SHARE, "at most"),
    ("largest_imbalance", "Starting imbalance (SD)", IMBALANCE, "about"),
)


def overlap(result: mstp.Overlap, columns: int = 2) -> go.Figure:
    table, lines = result.by_stage, len(_PANELS) // columns
    figure = make_subplots(lines, columns, subplot_titles=[panel[1] for panel in _PANELS], vertical_spacing=0.2)
    for k, (column, title, limit, word) in enumerate(_PANELS):
        where = {"row": 1 + k // columns, "col": 1 + k % columns}
        style.add_line(figure, table.index, table[column], title, TEAL, mode="lines+markers", **where)
        style.add_guide(figure, y=limit, label=f"{word} {limit:g}", **where)
        figure.update_yaxes(range=[0, 1.25 * max(limit, table[column].max())], **where)
    figure.update_xaxes(dtick=max(1, len(table) // 6)).update_xaxes(title_text="Decision", row=lines)
    return style.styled(figure, 60 + 180 * lines).update_layout(showlegend=False).update_annotations(font_size=13)


def sensitivity(result: mstp.Sensitivity, labels: Labels) -> go.Figure:
    curve = result.curve[result.curve["odds_ratio"] <= max(2.0, 1.4 * result.erases_gain)]
    figure = style.blank("Strength of an unrecorded factor (odds ratio)", gain_axis(labels))
    style.add_line(figure, curve["odds_ratio"], labels.gain_factor * curve["gain"], "Worst-case estimate", TEAL)
    style.add_line(
        figure, curve["odds_ratio"], labels.gain_factor * curve["lower"], "Its less favourable limit", ORANGE, "dash"
    )
    style.add_guide(figure, y=0)
    return figure


def placebo(result: mstp.Placebo, labels: Labels) -> go.Figure:
    gains = labels.gain_factor * result.runs["gain"].to_numpy()
    figure = style.rows(["Real treatments", "Placebo runs"], gain_axis(labels), row_height=60)
    jitter = 1 + 0.25 * np.sin(2.4 * np.arange(len(gains)))
    figure.add_scatter(x=gains, y=jitter, mode="markers", marker={"color": GREY, "size": 9}, hoverinfo="x")
    real = {"color": TEAL, "size": 16, "symbol": "diamond"}
    figure.add_scatter(x=[labels.gain_factor * result.gain], y=[0], mode="markers", marker=real, hoverinfo="x")
    style.add_guide(figure, x=0)
    return figure.update_layout(showlegend=False)
