"""How much a rule gains: against other rules, by stage, by subject, along the penalty and over two coefficients."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

import mstp
from mstp_app.figures import style
from mstp_app.figures.rule import mark_sparsity
from mstp_app.figures.style import GREY, ORANGE, TEAL
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.settings import FitSettings
from mstp_app.wording.wording import rule_names

MOST_SUBJECTS = 40


def gain_axis(labels: Labels) -> str:
    return f"Gain per decision ({labels.reward_unit})"


def rules_compared(analysis: Analysis, labels: Labels) -> go.Figure:
    comparisons, names = analysis.evaluation.comparisons, rule_names(analysis, labels)
    figure = style.rows([names[key] for key in comparisons], gain_axis(labels), row_height=38)
    for row, (key, comparison) in enumerate(comparisons.items()):
        if comparison.overlap.ok:
            estimate, lower, upper = ([value] for value in astuple(comparison.gain))
            style.add_intervals(figure, [row], (estimate, lower, upper), "", TEAL if key == "learned" else GREY)
        else:
            figure.add_annotation(x=0.5, xref="paper", y=row, text="too little overlap to estimate", showarrow=False)
    style.add_guide(figure, x=0)
    figure.add_annotation(x=0, y=1, yref="paper", yanchor="bottom", text="logged practice", showarrow=False)
    return figure.update_layout(showlegend=False)


def by_stage(evaluation: mstp.Evaluation, labels: Labels) -> go.Figure:
    table = evaluation.by_stage
    figure = style.blank("Decision within the episode", f"Reward ({labels.reward_unit})")
    style.add_line(figure, table.index, table["logged"], "Logged practice", GREY, "dash", mode="lines+markers")
    estimates = (table["rule"], table["logged"] + table["lower"], table["logged"] + table["upper"])
    style.add_intervals(figure, table.index, estimates, "Learned rule", TEAL, "diamond", upright=True)
    return figure.update_xaxes(dtick=max(1, len(table) // 12))


def by_share(evaluation: mstp.Evaluation, labels: Labels) -> go.Figure:
    """The gain as ever more are treated, those expected to benefit most first; blank where the logs cannot tell."""
    assert evaluation.curve is not None
    share, curve = 100 * evaluation.curve["share"], evaluation.curve.where(evaluation.curve["overlap_ok"])
    figure = style.blank("Share treated, those expected to benefit most first (%)", gain_axis(labels))
    style.add_band(figure, share, curve["lower"], curve["upper"], f"{100 * evaluation.level:g}% interval", TEAL)
    style.add_line(figure, share, curve["gain"], "Gain over logged practice", TEAL)
    if evaluation.overlap.ok:
        star = {"symbol": "star", "size": 16, "color": ORANGE}
        at = {"x": [100 * evaluation.overlap.rule_rate], "y": [evaluation.gain]}
        figure.add_scatter(**at, mode="markers", marker=star, name="Learned rule")
    style.add_guide(figure, y=0)
    return figure.update_xaxes(range=[-2, 102])


def by_subject(evaluation: mstp.Evaluation, labels: Labels) -> go.Figure:
    table = evaluation.by_subject.sort_values("gain", ascending=False)
    if len(table) > MOST_SUBJECTS:
        figure = style.blank(gain_axis(labels), "Subjects")
        figure.add_histogram(x=table["gain"], marker_color=TEAL)
    else:
        figure = style.rows(table.index, gain_axis(labels), row_height=22)
        style.add_intervals(figure, np.arange(len(table)), (table["gain"], table["lower"], table["upper"]), "", TEAL)
    style.add_guide(figure, x=0)
    return figure


def current_sparsity(settings: FitSettings) -> float | None:
    """Where the settings stand on the path. The published method's own choice is not one of its points."""
    return 1.0 if settings.sparsity is None and settings.method == "adaptive" else settings.sparsity


def tuning_curve(path: mstp.SparsityPath, settings: FitSettings, labels: Labels) -> go.Figure:
    """The held-out gain, left blank where too few episodes follow the rule."""
    curve = path.curve.where(path.curve["overlap_ok"])
    figure = style.blank(y="Gain per decision", height=290)
    style.add_band(figure, curve.index, curve["lower"], curve["upper"], "Interval", TEAL)
    counts = {"mode": "lines+markers+text", "text": path.curve["n_selected"].astype(str), "textposition": "top center"}
    style.add_line(
        figure, curve.index, curve["gain"], f"Held-out gain ({labels.reward_unit}); features kept", TEAL, **counts
    )
    style.add_guide(figure, y=0)
    return mark_sparsity(figure, path, current_sparsity(settings))


def surface(points: pd.DataFrame, names: tuple[str, str], rule: mstp.Rule, labels: Labels) -> go.Figure:
    usable = points.assign(gain=points["gain"].where(points["overlap_ok"]))
    theta = dict(zip(("intercept", *rule.feature_names), rule.theta, strict=True))
    axes = [f"Weight of {labels.name(name)}" for name in names]
    grid = usable.pivot(index="second", columns="first", values="gain")
    return heat_map(grid, axes, "Gain", (theta[names[0]], theta[names[1]]), "Learned rule")


def heat_map(grid: pd.DataFrame, axes: list[str], scale: str, point: tuple[float, float], name: str) -> go.Figure:
    """Values over two coefficients, with one rule starred."""
    figure = style.blank(axes[0], axes[1], height=420)
    figure.add_contour(
        x=grid.columns,
        y=grid.index,
        z=grid.to_numpy(),
        colorscale="Viridis",
        colorbar_title_text=scale,
        contours={"showlabels": True, "labelfont_color": "white"},
        hovertemplate="%{z:.3g}<extra></extra>",
    )
    star = {"symbol": "star", "size": 20, "color": ORANGE, "line": {"color": "white", "width": 1.5}}
    figure.add_scatter(x=[point[0]], y=[point[1]], mode="markers", marker=star, name=name, showlegend=True)
    return figure.update_xaxes(range=[-1, 1]).update_yaxes(range=[-1, 1])
