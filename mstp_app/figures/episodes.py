"""What the episode settings mean, and what follows a high."""

from __future__ import annotations

import pandas as pd
import plotly.graph_objects as go

import data_prep
from data_prep import Highs
from mstp_app.figures import style
from mstp_app.figures.style import GREY, ORANGE, TEAL
from mstp_app.pipeline.labels import Units
from mstp_app.wording.habits import FEWEST_HIGHS

HEIGHT = 260
_GROUPS = ((True, "From a correction", TEAL, "solid"), (False, "From the start of an uncorrected high", ORANGE, "dash"))


def lost_moments(moments: pd.DataFrame) -> go.Figure:
    """The moments lost to each condition, in the order that they are applied, and those left."""
    totals = moments.drop(columns=["subject", "moments"]).sum()
    figure = style.rows(totals.index.str.capitalize(), "Five-minute moments", row_height=22)
    figure.add_bar(
        x=totals,
        y=list(range(len(totals))),
        orientation="h",
        marker_color=[TEAL if name == "eligible" else GREY for name in totals.index],
        text=[f"{count:,}" for count in totals],
        textposition="outside",
        hoverinfo="skip",
    )
    return figure.update_xaxes(range=[0, 1.15 * totals.max()]).update_layout(margin_t=0, height=60 + 24 * len(totals))


def reward(settings: data_prep.EpisodeSettings, units: Units) -> go.Figure:
    curve = data_prep.reward_curve(settings)
    figure = style.blank(f"Glucose ({units.name})", "Reward (points)", HEIGHT)
    style.add_line(figure, curve["glucose"] * units.factor, curve["reward"], "Reward", TEAL)
    return figure


def meal_decay(settings: data_prep.EpisodeSettings) -> go.Figure:
    curve = data_prep.meal_curve(settings, 50)
    figure = style.blank("Minutes after a 50 g meal", "Amount counted (g)", HEIGHT)
    if "meal" in settings.features:
        style.add_line(figure, curve["minutes"], curve["meal"], "Recent meal", TEAL, shape="hv")
    if "carbs_on_board" in settings.features:
        style.add_line(figure, curve["minutes"], curve["carbs_on_board"], "On board", ORANGE, "dash")
    return figure.update_layout(legend={"x": 1, "xanchor": "right", "y": 1, "yanchor": "top"})


def autocorrelation(cohort: data_prep.Cohort, settings: data_prep.EpisodeSettings) -> go.Figure:
    spaced = "block_minutes" in settings.in_use()
    hours = (settings.block_minutes if spaced else settings.window_minutes) / 60
    table = data_prep.glucose_autocorrelation(cohort, max(12, min(48, round(hours) + 2)))
    figure = style.blank("Hours apart", "Correlation of glucose", HEIGHT)
    for _, own in list(table.groupby("subject"))[:40]:
        style.add_line(
            figure, own["lag_hours"], own["autocorrelation"], "Each person", style.faint(GREY, 0.3), showlegend=False
        )
    middle = table.groupby("lag_hours")["autocorrelation"].median()
    style.add_line(figure, middle.index, middle, "Median", TEAL)
    style.add_guide(figure, x=hours, label="next episode" if spaced else "episode ends")
    return figure.update_layout(showlegend=False)


def after_highs(highs: Highs, units: Units) -> go.Figure:
    """Median glucose over four hours with and without a correction, each with the middle half of highs shaded."""
    figure, curves = style.blank("Hours later", f"Glucose ({units.name})", 320), highs.curves()
    hover = f"%{{y:.{int(units.mmol)}f}} {units.name}<extra></extra>"
    for corrected, name, colour, dash in _GROUPS:
        curve = curves[(curves["corrected"] == corrected) & (curves["n"] >= FEWEST_HIGHS)]
        if n := max(curve["n"], default=0):
            hours, glucose = curve["minutes"] / 60, curve[["lower", "median", "upper"]] * units.factor
            style.add_band(figure, hours, glucose["lower"], glucose["upper"], name, colour, 0.15)
            figure.data[-1].showlegend = False
            style.add_line(figure, hours, glucose["median"], f"{name} ({n:,})", colour, dash, hovertemplate=hover)
    style.add_guide(figure, y=highs.settings.high_glucose * units.factor)
    return figure.update_layout(showlegend=True).update_xaxes(dtick=1)
