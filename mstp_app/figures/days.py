"""Many days at a glance."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from data_prep import Person
from data_prep.metrics import BANDS, GOAL_SETS, Period, cut, hourly_glucose
from mstp_app.figures import style
from mstp_app.figures.clinic import BAND_COLOURS, HOURS, SMALL_CHART_TOP, band_name, days_in_range, trace
from mstp_app.figures.style import GREEN, GREY, ORANGE, PURPLE, TEAL
from mstp_app.pipeline.labels import Units
from mstp_app.review.measures import INSULINS, shown

# In the grid of days, a row is one unit high and a day one unit wide; these shares hold the chart.
_CHART_HEIGHT, _CHART_WIDTH = 0.72, 0.95
_MOST_DAY_LABELS = 16
_INSULIN_LOOKS = {"basal": (GREY, ""), "long_acting": (GREY, "-"), "automatic": (TEAL, "/"), "bolus": (PURPLE, "")}


def grid_of_days(person: Person, period: Period, units: Units, goals: str = "adult") -> go.Figure:
    """A small chart for each day, seven to a row, under its date and time in range."""
    person, n_rows = cut(person, period), -(-period.days // 7)
    figure = style.blank(y=f"Glucose ({units.name})", height=60 + 165 * n_rows)
    in_range, target = days_in_range(person, goals), GOAL_SETS[goals].target

    def height(mgdl: np.ndarray | float, at: int) -> np.ndarray:
        return _CHART_HEIGHT * np.minimum(mgdl, SMALL_CHART_TOP) / SMALL_CHART_TOP - at // 7

    times, values = trace(person)
    elapsed, boxes, headings = (times - period.start.to_datetime64()) / np.timedelta64(1, "D"), [], []
    for at in range(period.days):
        day, left, own = period.first + timedelta(at), at % 7, np.floor(elapsed) == at
        for (low, high), colour in (((0, SMALL_CHART_TOP), style.faint(GREY, 0.1)), (target, style.faint(GREEN, 0.22))):
            corners = {"x0": left, "x1": left + _CHART_WIDTH, "y0": height(low, at), "y1": height(high, at)}
            boxes.append({"type": "rect", "fillcolor": colour, "line_width": 0, "layer": "below", **corners})
        words = f"{day:%a} {day.day}<br>" + (f"<b>{in_range[day]}</b>" if day in in_range else "no data")
        headings.append({"x": left, "y": height(SMALL_CHART_TOP, at), "text": words})
        figure.add_scatter(
            x=left + _CHART_WIDTH * (elapsed[own] - at),
            y=height(values[own], at),
            mode="lines+markers",
            line={"color": TEAL, "width": 1.5},
            marker_size=1.5,
            text=[
                f"{time:%H:%M}: {units.text(value)}"
                for time, value in zip(pd.DatetimeIndex(times[own]), values[own], strict=True)
            ],
            hovertemplate=f"{day:%a %d %b}, %{{text}}<extra></extra>",
        )
    anchor = {"showarrow": False, "xanchor": "left", "yanchor": "bottom", "align": "left", "font_size": 12}
    figure.update_layout(shapes=boxes, annotations=[{**heading, **anchor} for heading in headings], showlegend=False)
    ticks = [(height(limit, 7 * row), units.number(limit)) for row in range(n_rows) for limit in target]
    figure.update_yaxes(tickvals=[at for at, _ in ticks], ticktext=[words for _, words in ticks])
    figure.update_yaxes(range=[0.98 - n_rows, 1], showgrid=False, zeroline=False, fixedrange=True)
    return figure.update_xaxes(range=[0, 7], visible=False, fixedrange=True).update_layout(margin_t=0)


def heat_map(person: Person, units: Units, goals: str = "adult") -> go.Figure:
    """The band of each hour's mean glucose, a row for each day. A mark shows lows, which a mean would hide."""
    hours = hourly_glucose(person, goals=goals)
    days = pd.date_range(hours.index[0].normalize(), hours.index[-1].normalize())
    rows, columns = (hours.index.normalize() - days[0]).days, hours.index.hour
    bands, means = np.full((2, len(days), 24), np.nan)
    bands[rows, columns], means[rows, columns] = hours["band"], shown(hours["mean"], units)
    row_height = float(np.clip(640 / len(days), 4, 22))
    figure = style.blank("Time of day", height=int(min(130 + row_height * len(days), 1200)))
    colours = [style.faint(colour, 0.4) if at == 2 else colour for at, colour in enumerate(BAND_COLOURS)]
    mean = f"%{{customdata:.{int(units.mmol)}f}} {units.name}"
    figure.add_heatmap(
        x=np.arange(24) + 0.5,
        y=days,
        z=bands,
        zmin=-0.5,
        zmax=len(BANDS) - 0.5,
        colorscale=[[(at + edge) / len(BANDS), colour] for at, colour in enumerate(colours) for edge in (0, 1)],
        showscale=False,
        xgap=1,
        ygap=int(row_height > 8),
        customdata=means,
        text=[[f"{hour:02d}:00" for hour in range(24)]] * len(days),
        hoverongaps=False,
        hovertemplate=f"%{{y|%a %d %b %Y}}, from %{{text}}: {mean}<extra></extra>",
    )
    for band, colour in zip(GOAL_SETS[goals].bands, colours, strict=True):
        marker = {"color": colour, "symbol": "square", "size": 12}
        figure.add_scatter(x=[None], y=[None], mode="markers", marker=marker, name=style.text(band_name(band, units)))
    low = (hours["time_below_range"] > 0).to_numpy()
    marker = {"symbol": "triangle-down", "size": min(row_height, 9), "color": "white", "line_color": "black"}
    figure.add_scatter(
        x=columns[low] + 0.5,
        y=days[rows[low]],
        mode="markers",
        marker={**marker, "line_width": 1},
        name="A low reading in this hour",
        hoverinfo="skip",
    )
    labelled, half = days[:: -(-len(days) // _MOST_DAY_LABELS)], pd.Timedelta(hours=12)
    figure.update_yaxes(type="date", tickvals=labelled, tickformat="%a %d %b", range=[days[-1] + half, days[0] - half])
    figure.update_xaxes(tickvals=list(HOURS), ticktext=list(HOURS.values()), range=[0, 24])
    figure.update_layout(legend={"title_text": units.name, "itemclick": False, "itemdoubleclick": False})
    return figure.update_yaxes(showgrid=False)


def daily_amounts(days: pd.DataFrame) -> go.Figure:
    """Each day's insulin by kind, above its carbohydrates. What was never logged gets no row."""
    kinds = {name: looks for name, looks in _INSULIN_LOOKS.items() if days[name].notna().any()}
    titles = ["Insulin (U)"] * bool(kinds) + ["Carbohydrates (g)"] * bool(days["carbs"].notna().any())
    figure = make_subplots(max(len(titles), 1), 1, shared_xaxes=True, vertical_spacing=0.06)
    for name, (colour, pattern) in kinds.items():
        fill = {"color": colour, "pattern_shape": pattern}
        figure.add_bar(
            x=days.index, y=days[name], name=INSULINS[name], marker=fill, hovertemplate="%{y:.1f} U", row=1, col=1
        )
    if kinds and len(unknown := days.index[days["insulin"].isna()]):
        top, marker = days.loc[unknown, list(kinds)].sum(axis=1), {"symbol": "x-thin-open", "color": GREY, "size": 9}
        looks = {"mode": "markers", "marker": marker, "hoverinfo": "name", "cliponaxis": False}
        figure.add_scatter(
            x=unknown, y=top + 0.06 * days[list(kinds)].sum(axis=1).max(), name="Not fully logged", **looks
        )
    if days["carbs"].notna().any():
        food = {"name": "Carbohydrates", "marker_color": ORANGE, "hovertemplate": "%{y:.0f} g"}
        figure.add_bar(x=days.index, y=days["carbs"], **food, row=len(titles), col=1)
    for row, title in enumerate(titles, start=1):
        figure.update_yaxes(title_text=title, row=row, col=1)
    figure.update_xaxes(type="date", tickformat="%d %b", hoverformat="%a %d %b %Y")
    if len(days) < 8:  # Otherwise a day would get several ticks.
        figure.update_xaxes(tickvals=days.index)
    return style.styled(figure, 90 + 190 * len(titles)).update_layout(barmode="stack", hovermode="x unified")
