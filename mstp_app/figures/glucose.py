"""Glucose as a clinic reads it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from data_prep import Person
from data_prep.metrics import GOAL_SETS, daily_profile
from mstp_app.figures import style
from mstp_app.figures.clinic import BAND_COLOURS, HOURS, band_name, trace
from mstp_app.figures.style import GREEN, GREY, ORANGE, PURPLE, RED, TEAL
from mstp_app.pipeline.labels import Units
from mstp_app.review.measures import shown
from mstp_app.review.visit import Visit, one_day


def time_in_ranges(rows: Mapping[str, Mapping[str, Any]], units: Units) -> go.Figure:
    """One stacked bar for each name's metrics, from very low to very high. All must share one target range."""
    figure = style.rows(rows, "Share of time (%)", row_height=26 if len(rows) > 2 else 44)
    legend_room = 60 if len(rows) > 2 else 20  # On a narrow screen it takes several lines.
    goals = GOAL_SETS[next(iter(rows.values()))["goal_set"]]
    for band, colour in zip(goals.bands, BAND_COLOURS, strict=True):
        shares = [metrics[band.key] for metrics in rows.values()]
        figure.add_bar(
            x=shares,
            y=np.arange(len(rows)),
            orientation="h",
            name=style.text(band_name(band, units)),
            marker_color=colour,
            text=[f"{share:.0f}%" if share >= 4 else "" for share in shares],
            textposition="inside",
            textangle=0,
            insidetextanchor="middle",
            hovertemplate="%{x:.1f}%",
        )
    figure.update_layout(
        barmode="stack", uniformtext={"minsize": 11, "mode": "hide"}, height=figure.layout.height + legend_room
    )
    return figure.update_layout(legend_title_text=units.name).update_xaxes(range=[0, 100])


def day_profile(visit: Visit, units: Units) -> go.Figure:
    """The AGP-style profile, with the hours of each clear pattern shaded and the previous period's median."""
    profile, figure = daily_profile(visit.person), _profile_frame(units, visit.goals)
    for low, high, name, opacity in (("p5", "p95", "90% of readings", 0.18), ("p25", "p75", "50% of readings", 0.35)):
        style.add_band(
            figure, profile["hour"], profile[low] * units.factor, profile[high] * units.factor, name, TEAL, opacity
        )
    _add_median(figure, profile, units, "Median", TEAL)
    if visit.before:
        _add_median(figure, daily_profile(visit.before.person), units, "Previous median", GREY, "dot")
    for found in filter(lambda found: found.clear, visit.patterns):
        start, end = found.start_hour, found.end_hour or 24
        words, side, colour = ("Highs", "top", ORANGE) if found.kind == "high" else ("Lows", "bottom", RED)
        label = {"text": words, "textposition": f"{side} center"}
        for left, right in [(start, end)] if start < end else [(start, 24), (0, end)]:
            figure.add_vrect(left, right, fillcolor=style.faint(colour, 0.13), line_width=0, layer="below", label=label)
    return figure


def profiles_compared(profiles: Mapping[str, pd.DataFrame], units: Units) -> go.Figure:
    figure = _profile_frame(units).update_layout(height=420)
    for (name, profile), colour, dash in zip(profiles.items(), (ORANGE, TEAL), ("dash", "solid"), strict=True):
        _add_median(figure, profile, units, f"{name}: median", colour, dash)
        low, high = (profile[column] * units.factor for column in ("p5", "p95"))
        style.add_band(figure, profile["hour"], low, high, "5–95%", colour)
    return figure


def timeline(person: Person, day: date, units: Units, goals: str = "adult") -> go.Figure:
    """Glucose with sleep and exercise, then a row for each kind of food or insulin that the day has."""
    today = one_day(person, day)
    own, pump = (today.boluses[today.boluses["automatic"] == automatic] for automatic in (False, True))
    marks = [
        (title, events["time"], events[amount], name, colour, symbol)
        for title, events, amount, name, colour, symbol in (
            ("Carbs<br>(g)", today.meals, "carbs", "Meal", ORANGE, "square"),
            ("Bolus<br>(U)", own, "dose", "Bolus", PURPLE, "triangle-down"),
            ("Bolus<br>(U)", pump, "dose", "Automatic bolus", GREY, "triangle-down-open"),
            ("Long-acting<br>(U)", today.long_acting, "dose", "Long-acting", GREY, "diamond"),
        )
        if len(events)
    ]
    titles = [f"Glucose ({units.name})"] * bool(len(today.glucose)) + [mark[0] for mark in marks]
    titles = list(dict.fromkeys(titles + ["Basal<br>(U/h)"] * bool(len(today.basal)))) or [""]
    heights = [270 if title.startswith("Glucose") else 95 for title in titles]
    figure = make_subplots(len(titles), 1, shared_xaxes=True, row_heights=heights, vertical_spacing=0.04)
    for row, title in enumerate(titles, start=1):
        figure.update_yaxes(title_text=title, rangemode="tozero", nticks=heights[row - 1] // 30, row=row, col=1)
    if len(today.glucose):
        _add_readings(figure, today, units, goals, row=1, col=1)
        for name, colour in (("sleep", PURPLE), ("exercise", ORANGE)):
            if name in today.spans:
                _add_shading(figure, today.spans[name], name.capitalize(), colour, _top(today) * units.factor)
    for title, times, amounts, name, colour, symbol in marks:
        labels = ["?" if np.isnan(amount) else f"{round(amount, 0 if name == 'Meal' else 2):g}" for amount in amounts]
        figure.add_scatter(
            x=times,
            y=amounts.fillna(0),
            mode="markers" if name == "Automatic bolus" else "markers+text",
            text=labels,
            textposition="middle right",
            textfont_size=12,
            hovertemplate="%{x|%H:%M}: %{text} " + title[-2],
            name=name,
            marker={"color": colour, "symbol": symbol, "size": 11},
            cliponaxis=False,
            row=titles.index(title) + 1,
            col=1,
        )
    if len(today.basal):
        rates = today.basal["rate"].round(3)
        style.add_line(figure, today.basal["time"], rates, "Basal", GREY, shape="hv", row=len(titles), col=1)
    figure.update_xaxes(title_text="Time of day", row=len(titles), col=1)
    return _across_day(style.styled(figure, 90 + sum(heights)), day)


def episodes_of_day(person: Person, day: date, units: Units, blocks: pd.DataFrame) -> go.Figure:
    """The day's timeline, with its episodes shaded in place of sleep and exercise."""
    figure, top = timeline(replace(person, spans={}), day, units), _top(one_day(person, day)) * units.factor
    near = (blocks["end"] >= pd.Timestamp(day)) & (blocks["start"].dt.normalize() <= pd.Timestamp(day))
    own = blocks[(blocks["subject"] == person.subject) & near]
    _add_shading(figure, own[own["kept"]], "Episode", TEAL, top, "solid")
    _add_shading(figure, own[~own["kept"]], "Left out", ORANGE, top, "dot")
    return figure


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
    return figure.update_xaxes(
        type="date", range=[start, start + pd.Timedelta(days=1)], tickformat="%H:%M", hoverformat="%H:%M"
    )


def _add_shading(figure: go.Figure, spans: pd.DataFrame, name: str, colour: str, top: float, outline: str = "") -> None:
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
    )


def _top(person: Person) -> float:
    return 1.05 * float(person.glucose["value"].to_numpy().max(initial=250))


def _add_readings(figure: go.Figure, person: Person, units: Units, goals: str = "adult", **where: int) -> None:
    times, values = trace(person)
    points = {"mode": "lines+markers", "marker_size": 3, "hovertemplate": f"%{{x}}: {_hover(units)}", **where}
    style.add_line(figure, times, shown(values, units), "Glucose", TEAL, **points)
    _add_target(figure, units, goals, **where)


def _add_median(
    figure: go.Figure, profile: pd.DataFrame, units: Units, name: str, colour: str, dash: str = "solid"
) -> None:
    clock = [f"{int(hour):02d}:{round(hour % 1 * 60):02d}" for hour in profile["hour"]]
    hover = {"text": clock, "hovertemplate": f"%{{text}}: {_hover(units)}"}
    style.add_line(figure, profile["hour"], profile["p50"] * units.factor, name, colour, dash, **hover)


def _hover(units: Units) -> str:
    return f"%{{y:.{int(units.mmol)}f}} {units.name}"


def _add_target(figure: go.Figure, units: Units, goals: str, **where: int) -> None:
    for limit in GOAL_SETS[goals].target:
        figure.add_hline(shown(limit, units), line={"color": GREEN, "width": 1.5, "dash": "dash"}, **where)


def _profile_frame(units: Units, goals: str = "adult") -> go.Figure:
    figure = style.blank("Time of day", f"Glucose ({units.name})", height=380)
    _add_target(figure, units, goals)
    figure.update_xaxes(tickvals=list(HOURS), ticktext=list(HOURS.values()), range=[0, 24])
    ticks = (*GOAL_SETS[goals].target, 250, 350)
    return figure.update_yaxes(
        rangemode="tozero", tickvals=shown(np.array(ticks), units), ticktext=[*map(units.number, ticks)]
    )
