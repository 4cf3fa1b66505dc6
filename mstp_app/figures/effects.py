"""The effect of treatment: each arm and the rule, survival by arm, and the effect by group."""

from __future__ import annotations

from dataclasses import astuple
from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mstp_app.figures import style
from mstp_app.pipeline.labels import Labels
from mstp_app.trials.wording import RULE, TrialWords
from mstp_app.wording.effects_wording import comparison, outcome_names, shown_rows


def arm_values(words: TrialWords) -> go.Figure:
    """The mean outcome of each fixed choice and, held out, of the rule, with a guide through the best fixed choice."""
    rows = words.values()
    figure = style.rows(rows, words.axis())
    for k, (name, value) in enumerate(rows.items()):
        look = (style.PURPLE, "diamond") if name == RULE else (style.TEAL, "circle")
        style.add_intervals(figure, [k], tuple([number] for number in astuple(value)), name, *look)  # type: ignore[arg-type]
    style.add_guide(figure, x=next(iter(rows.values())).estimate)
    return figure.update_layout(
        showlegend=False, height=max(300, 90 + 30 * len(rows)), margin_t=10, xaxis_zeroline=False
    )


def survival_curves(words: TrialWords) -> go.Figure:
    """Kaplan–Meier curves by arm up to the horizon, with the numbers at risk on hovering."""
    curves = words.trial.curves
    assert curves is not None
    figure = style.blank(words.card.outcome_name, "People without the event (%)", 380)
    dashes = cycle(("solid", "dash", "dot", "dashdot"))
    for arm, colour, dash in zip(words.trial.arms.index, cycle(style.SERIES), dashes, strict=False):
        own, name = curves[curves["arm"] == arm], words.name(arm)
        style.add_band(figure, own["time"], 100 * own["lower"], 100 * own["upper"], name, colour, 0.1)
        figure.data[-1].showlegend = False
        hover = {"customdata": own["at_risk"], "hovertemplate": "%{y:.1f}% at %{x:.4g}; %{customdata} at risk"}
        style.add_line(figure, own["time"], 100 * own["survival"], name, colour, dash, shape="hv", **hover)
    return figure.update_yaxes(range=[0, 101])


def forest(effects: pd.DataFrame, outcome: str, labels: Labels) -> go.Figure:
    """One outcome's average effect, and the effect in the groups of its likeliest moderators."""
    rows = shown_rows(effects, outcome, labels)
    figure = style.rows(rows["group"], f"{outcome_names(effects, labels)[outcome]}: {comparison(labels)}", 24)
    overall = (rows["moderator"] == "").to_numpy()
    clear = rows["clear"].to_numpy() & ~overall & labels.trusted
    kinds = (
        ("Average", overall, style.PURPLE, "diamond"),
        ("Groups clearly differ", clear, style.TEAL, "circle"),
        ("Difference may be chance" if labels.trusted else "Groups", ~overall & ~clear, style.GREY, "circle-open"),
    )
    for name, own, colour, symbol in kinds:
        if own.any():
            estimates = (rows["estimate"][own], rows["lower"][own], rows["upper"][own])
            style.add_intervals(figure, np.flatnonzero(own), estimates, name, colour, symbol)
    edges = [*np.flatnonzero(~rows["moderator"].duplicated()), len(rows)]
    grey = style.faint(style.GREY, 0.1)
    band = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "fillcolor": grey, "line_width": 0}
    stripes = [{**band, "y0": top - 0.5, "y1": end - 0.5} for top, end in zip(edges[1::2], edges[2::2], strict=False)]
    figure.update_layout(shapes=stripes, showlegend=True, yaxis_showgrid=False)
    style.add_guide(figure, x=0)
    return figure
