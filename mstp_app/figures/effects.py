"""The effect of treatment, for everyone and by group."""

from __future__ import annotations

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mstp_app.figures import style
from mstp_app.pipeline.labels import Labels
from mstp_app.wording.effects_wording import comparison, outcome_names, shown_rows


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
    band = {
        "type": "rect",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "fillcolor": style.faint(style.GREY, 0.1),
        "line_width": 0,
    }
    stripes = [{**band, "y0": top - 0.5, "y1": end - 0.5} for top, end in zip(edges[1::2], edges[2::2], strict=False)]
    figure.update_layout(shapes=stripes, showlegend=True, yaxis_showgrid=False)
    style.add_guide(figure, x=0)
    return figure
