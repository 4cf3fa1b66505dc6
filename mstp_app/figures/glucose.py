"""Glucose as a clinic reads it."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from data_prep import Person
from data_prep.metrics import BANDS, daily_profile
from mstp_app.analysis.labels import Units
from mstp_app.analysis.review import one_day
from mstp_app.figures import style
from mstp_app.figures.style import GREEN, GREY, ORANGE, PURPLE, TEAL

_BAND_COLOURS = ("#8b1a1a", "#e03c3c", "#2a9d5c", "#f5c242", "#ee8a2b")
_LONGEST_JOINED_GAP = pd.Timedelta(minutes=35)


def time_in_ranges(metrics: pd.DataFrame, units: Units) -> go.Figure:
    """One stacked bar for each row of metrics, from very low to very high."""
    figure = style.rows(metrics["subject"], "Share of readings (%)", row_height=26 if len(metrics) > 1 else 50)
    for band, colour in zip(BANDS, _BAND_COLOURS, strict=True):
        figure.add_bar(
            x=metrics[band.key],
            y=np.arange(len(metrics)),
            orientation="h",
            name=style.text(f"{band.label} ({band.mmol if units.mmol else band.mgdl} {units.name})"),
            marker_color=colour,
            text=[f"{share:.0f}%" if share >= 4 else "" for share in metrics[band.key]],
            textposition="inside",
            textangle=0,
            insidetextanchor="middle",
            hovertemplate="%{x:.1f}%",
        )
    return figure.update_layout(barmode="stack").update_xaxes(range=[0, 100])


def day_profile(person: Person, units: Units) -> go.Figure:
    profile, figure = daily_profile(person), _profile_frame(units)
    for low, high, name, opacity in (("p5", "p95", "5–95%", 0.15), ("p25", "p75", "25–75%", 0.35)):
        style.add_band(
            figure, profile["hour"], profile[low] * units.factor, profile[high] * units.factor, name, TEAL, opacity
        )
    style.add_line(figure, profile["hour"], profile["p50"] * units.factor, "Median", TEAL)
    return figure


def profiles_compared(profiles: Mapping[str, pd.DataFrame], units: Units) -> go.Figure:
    figure = _profile_frame(units).update_layout(height=420)
    for (name, profile), colour, dash in zip(profiles.items(), (ORANGE, TEAL), ("dash", "solid"), strict=True):
        low, middle, high = (profile[column] * units.factor for column in ("p5", "p50", "p95"))
        style.add_line(figure, profile["hour"], middle, f"{name}: median", colour, dash)
        style.add_band(figure, profile["hour"], low, high, "5–95%", colour)
    return figure


def timeline(person: Person, day: date, units: Units) -> go.Figure:
    """Glucose with sleep and exercise, then meals, then insulin."""
    today = one_day(person, day)
    figure = make_subplots(4, 1, shared_xaxes=True, row_heights=[0.52, 0.16, 0.16, 0.16], vertical_spacing=0.04)
    _add_readings(figure, today, units, row=1, col=1)
    for name, colour in (("sleep", PURPLE), ("exercise", ORANGE)):
        spans = today.spans.get(name, pd.DataFrame(columns=["start", "end"]))
        _add_shading(figure, spans, name.capitalize(), colour, _top(today) * units.factor, row=1, col=1)
    boluses = today.boluses
    for events, amount, name, colour, symbol, row in (
        (today.meals, "carbs", "Meal", ORANGE, "square", 2),
        (boluses[~boluses["automatic"]], "dose", "Bolus", PURPLE, "triangle-down", 3),
        (boluses[boluses["automatic"]], "dose", "Automatic bolus", GREY, "triangle-down-open", 3),
    ):
        marker = {"color": colour, "symbol": symbol, "size": 11}
        figure.add_scatter(
            x=events["time"],
            y=events[amount].fillna(0),
            mode="markers",
            name=name,
            marker=marker,
            cliponaxis=False,
            row=row,
            col=1,
        )
    style.add_line(figure, today.basal["time"], today.basal["rate"], "Basal", GREY, shape="hv", row=4, col=1)
    for row, title in enumerate((f"Glucose ({units.name})", "Carbs<br>(g)", "Bolus<br>(U)", "Basal<br>(U/h)"), start=1):
        figure.update_yaxes(title_text=title, rangemode="tozero", nticks=6 if row == 1 else 3, row=row, col=1)
    figure.update_xaxes(title_text="Time of day", row=4, col=1)
    return _across_day(style.styled(figure, 480), day)


def day_of_glucose(person: Person, day: date, units: Units, blocks: pd.DataFrame | None = None) -> go.Figure:
    """A day's readings, with its episode blocks shaded if they are given."""
    today = one_day(person, day)
    figure = style.blank("Time of day", f"Glucose ({units.name})", height=220)
    _add_readings(figure, today, units)
    if blocks is not None:
        near = (blocks["end"] >= pd.Timestamp(day)) & (blocks["start"].dt.normalize() <= pd.Timestamp(day))
        own = blocks[(blocks["subject"] == person.subject) & near]
        _add_shading(figure, own[own["kept"]], "Episode", TEAL, _top(today) * units.factor, outline="solid")
        _add_shading(figure, own[~own["kept"]], "Dropped block", ORANGE, _top(today) * units.factor, outline="dot")
    return _across_day(figure, day)


def above_glucose(decisions: go.Figure, person: Person, day: date, units: Units) -> go.Figure:
    """A day's decisions, with its readings underneath on the same clock."""
    figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[0.45, 0.55], vertical_spacing=0.05)
    figure.add_traces(decisions.data, rows=1, cols=1).update_yaxes(decisions.layout.yaxis, row=1, col=1)
    _add_readings(figure, one_day(person, day), units, row=2, col=1)
    figure.update_yaxes(title_text=f"Glucose ({units.name})", row=2, col=1)
    figure.update_xaxes(title_text="Time of day", row=2, col=1)
    return _across_day(style.styled(figure, 420), day)


def _across_day(figure: go.Figure, day: date) -> go.Figure:
    start = pd.Timestamp(day)
    return figure.update_xaxes(type="date", range=[start, start + pd.Timedelta(days=1)], tickformat="%H:%M")


def _add_shading(
    figure: go.Figure, spans: pd.DataFrame, name: str, colour: str, top: float, outline: str = "", **where: int
) -> None:
    corners = [(start, start, end, end, None) for start, end in zip(spans["start"], spans["end"], strict=True)]
    figure.add_scatter(
        x=[corner for span in corners for corner in span],
        y=[0, top, top, 0, None] * len(corners),
        name=name,
        mode="lines" if outline else "none",
        line={"color": colour, "width": 1, "dash": outline or "solid"},
        fill="toself",
        fillcolor=style.faint(colour, 0.14),
        hoverinfo="skip",
        **where,
    )


def _top(person: Person) -> float:
    return 1.05 * float(person.glucose["value"].to_numpy().max(initial=250))


def _add_readings(figure: go.Figure, person: Person, units: Units, **where: int) -> None:
    readings = person.glucose[person.glucose["measured"]]
    # A blank after the last reading before each gap keeps the line from bridging it.
    breaks = readings[readings["time"].diff(-1) < -_LONGEST_JOINED_GAP].assign(value=np.nan)
    shown = pd.concat([readings, breaks]).sort_values("time", kind="stable")
    points = {"mode": "lines+markers", "marker_size": 3, **where}
    style.add_line(figure, shown["time"], shown["value"] * units.factor, "Glucose", TEAL, **points)
    _add_target(figure, units, **where)


def _add_target(figure: go.Figure, units: Units, **where: int) -> None:
    for limit in (70, 180):
        figure.add_hline(limit * units.factor, line={"color": GREEN, "width": 1.5, "dash": "dash"}, **where)


def _profile_frame(units: Units) -> go.Figure:
    figure = style.blank("Time of day", f"Glucose ({units.name})", height=320)
    _add_target(figure, units)
    hours = list(range(0, 25, 3))
    figure.update_xaxes(tickvals=hours, ticktext=[f"{hour:02d}:00" for hour in hours], range=[0, 24])
    return figure.update_yaxes(rangemode="tozero")
