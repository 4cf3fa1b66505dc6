"""Pictures of an instruction and of one correction."""

from __future__ import annotations

from datetime import date

import pandas as pd
import plotly.graph_objects as go

from data_prep import Person
from mstp_app.figures import glucose, style
from mstp_app.figures.style import GREY, ORANGE, RED, TEAL
from mstp_app.instruction.result import Instruction, steady_threshold
from mstp_app.instruction.wording import glucose_number
from mstp_app.pipeline.labels import Units


def by_threshold(found: Instruction, units: Units, height: int = 300) -> go.Figure:
    """Added minutes in range above added minutes below range, each with its band, and the instruction marked."""
    curve, chosen = found.curve, steady_threshold(found.above)
    assert curve is not None and found.minutes_in_range and found.minutes_below_range
    steady = " when steady" * (len(set(found.above)) > 1 and found.above[1] is not None)
    figure = style.blank(f"Correct above{steady} ({units.name})", "In range", height)
    x, side = curve["above"] * units.factor, figure.layout.yaxis.to_plotly_json()
    panels = (("in_range", found.minutes_in_range, TEAL, "y"), ("below_range", found.minutes_below_range, RED, "y2"))
    for name, change, colour, axis in panels:
        style.add_band(figure, x, curve[f"{name}_lower"], curve[f"{name}_upper"], "", colour)
        style.add_line(figure, x, curve[name], "", colour, hovertemplate="%{y:+.0f} min a day<extra></extra>")
        if chosen is not None:
            label = f"{change.estimate:+.0f} at {glucose_number(chosen, units)}".replace("-0 ", "0 ")
            figure.add_scatter(
                x=[chosen * units.factor],
                y=[change.estimate],
                mode="markers+text",
                marker={"color": colour, "size": 11, "line": {"color": "white", "width": 1.5}},
                text=[label * (axis == "y")],
                textposition="top right" if chosen < curve["above"].median() else "top left",
                cliponaxis=False,
                hoverinfo="skip",
            )
        for trace in figure.data[-3 if chosen is not None else -2 :]:
            trace.yaxis = axis
    # A limit far above the lows would flatten them.
    limit = found.extra_lows if found.extra_lows <= 4 * max(curve["below_range_upper"].max(), 5) else None
    if limit is not None:
        guide = {"color": GREY, "dash": "dot", "width": 1.5}
        figure.add_shape(type="line", xref="paper", x0=0, x1=1, yref="y2", y0=limit, y1=limit, line=guide)
        figure.add_annotation(
            text=f"Your limit: {limit:g} min", xref="paper", x=1, yref="y2", y=limit, yanchor="bottom", showarrow=False
        )
    title = {"text": "Minutes added to a day", "font": {"size": 14}, "x": 0, "xref": "paper"}
    return figure.update_layout(
        title=title,
        showlegend=False,
        xaxis={"anchor": "y2"},
        yaxis={"domain": [0.45, 1], "rangemode": "tozero", "nticks": 5},
        yaxis2={**side, "title": {**side["title"], "text": "Below range"}, "domain": [0, 0.36], "rangemode": "tozero"},
    )


def after_one_correction(found: Instruction, units: Units, group: str = "all", height: int = 320) -> go.Figure:
    """How far glucose lies from where it would have been without the correction, with its band."""
    assert found.response is not None
    curve = found.response[found.response["group"] == group]
    hours = [0, *curve["minutes"] / 60]
    change, lower, upper = ([0, *curve[name] * units.factor] for name in ("change", "change_lower", "change_upper"))
    figure = style.blank("Hours after the correction", f"Change in glucose ({units.name})", height)
    style.add_band(figure, hours, lower, upper, "", TEAL)
    hover = f"%{{y:+.{int(units.mmol)}f}} {units.name}<extra></extra>"
    style.add_line(figure, hours, change, "", TEAL, hovertemplate=hover)
    style.add_guide(figure, y=0, label="No correction")
    return figure.update_layout(showlegend=False).update_xaxes(dtick=1)


def day_with_added(person: Person, day: date, added: pd.DataFrame, units: Units) -> go.Figure:
    """A logged day, with the corrections of `Forecaster.added` marked on its glucose."""
    today = added[(added["subject"] == person.subject) & (added["time"].dt.date == day)]
    return glucose.timeline(person, day, units).add_scatter(
        x=today["time"],
        y=today["glucose"] * units.factor,
        name="Added correction",
        mode="markers",
        marker={"color": ORANGE, "symbol": "star", "size": 18, "line": {"color": "black", "width": 1}},
        hovertemplate="Added at %{x|%H:%M}<extra></extra>",
    )
