"""How much a rule gains: against other rules, by stage, by person, along the penalty and over two coefficients.

Every gain is drawn in the outcome's own units and direction, as the text gives it.
"""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

import data_prep
import mstp
from mstp_app.figures import style
from mstp_app.figures.rule import mark_sparsity
from mstp_app.figures.style import GREY, ORANGE, TEAL
from mstp_app.pipeline.diabetes import BELOW_RANGE, IN_RANGE
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.settings import FitSettings
from mstp_app.wording.numbers import level_text, scaled
from mstp_app.wording.value import CANNOT_ESTIMATE, rule_names

MOST_SUBJECTS = 40


def gain_axis(labels: Labels) -> str:
    return f"{labels.gain_title}: change"


def rules_compared(analysis: Analysis, labels: Labels) -> go.Figure:
    """Each rule's change from what was recorded: in time in and below range where those are known."""
    comparisons, names = analysis.evaluation.comparisons, rule_names(analysis, labels)
    glucose = labels.card.glucose_score and {IN_RANGE, BELOW_RANGE} <= set(analysis.evaluation.outcomes)
    panels = (
        {IN_RANGE: "In range (points)", BELOW_RANGE: "Below range (points)"} if glucose else {"": gain_axis(labels)}
    )
    figure = style.styled(make_subplots(1, len(panels), shared_yaxes=True, horizontal_spacing=0.06))
    for column, (outcome, title) in enumerate(panels.items(), 1):
        for row, (key, comparison) in enumerate(comparisons.items()):
            change = comparison.outcomes[outcome] if outcome else scaled(comparison.gain, labels.gain_factor)
            if comparison.overlap.ok:
                estimate, lower, upper = ([value] for value in astuple(change))
                style.add_intervals(figure, [row], (estimate, lower, upper), "", TEAL if key == "learned" else GREY)
                figure.data[-1].update(xaxis=f"x{column}", yaxis=f"y{column}")
            elif column == 1:
                figure.add_annotation(x=0.5, xref="paper", y=row, text=CANNOT_ESTIMATE, showarrow=False)
        style.add_guide(figure, x=0, row=1, col=column)
        figure.update_xaxes(title_text=style.text(title), col=column)
    style.label_rows(figure, [names[key] for key in comparisons])
    return style.titled(figure.update_layout(showlegend=False), f"Change from {labels.comparator}")


def by_stage(evaluation: mstp.Evaluation, labels: Labels) -> go.Figure:
    """Stages of unequal length carry unequal shares of the reward, so each is put on the same footing."""
    table, settings = evaluation.by_stage, labels.card.settings
    lengths = 1.0 if settings is None else data_prep.stage_weights(settings)
    figure = style.blank("Decision within the episode", gain_axis(labels))
    style.add_intervals(figure, table.index, _gains(table.div(lengths, axis=0), labels), "", TEAL, upright=True)
    style.add_guide(figure, y=0)
    return figure.update_xaxes(dtick=max(1, len(table) // 12))


def by_share(evaluation: mstp.Evaluation, labels: Labels) -> go.Figure:
    """The gain as ever more are treated, those expected to benefit most first; blank where the logs cannot tell."""
    assert evaluation.curve is not None
    share = 100 * evaluation.curve["share"]
    gain, lower, upper = _gains(evaluation.curve.where(evaluation.curve["overlap_ok"]), labels)
    figure = style.blank("Share treated, those expected to benefit most first (%)", gain_axis(labels))
    style.add_band(figure, share, lower, upper, level_text(evaluation.level), TEAL)
    style.add_line(figure, share, gain, f"Change from {labels.comparator}", TEAL)
    if evaluation.overlap.ok:
        _add_star(figure, 100 * evaluation.overlap.rule_rate, labels.gain_factor * evaluation.gain)
    style.add_guide(figure, y=0)
    return figure.update_xaxes(range=[-2, 102])


def by_subject(evaluation: mstp.Evaluation, labels: Labels) -> go.Figure:
    table = evaluation.by_subject.sort_values("gain", ascending=False)
    if len(table) > MOST_SUBJECTS:
        figure = style.blank(gain_axis(labels), "People")
        figure.add_histogram(x=_gains(table, labels)[0], marker_color=TEAL)
    else:
        figure = style.rows(table.index, gain_axis(labels), row_height=22)
        style.add_intervals(figure, np.arange(len(table)), _gains(table, labels), "", TEAL)
    style.add_guide(figure, x=0)
    return figure


def current_sparsity(settings: FitSettings) -> float | None:
    """Where the settings stand on the path. The published method's own choice is not one of its points."""
    return 1.0 if settings.sparsity is None and settings.method == "adaptive" else settings.sparsity


def tuning_curve(path: mstp.SparsityPath, settings: FitSettings, labels: Labels) -> go.Figure:
    """The held-out gain, left blank where too few episodes follow the rule."""
    gain, lower, upper = _gains(path.curve.where(path.curve["overlap_ok"]), labels)
    figure = style.blank(y=gain_axis(labels))
    style.add_band(figure, path.curve.index, lower, upper, level_text(settings.level), TEAL)
    counts = {"mode": "lines+markers+text", "text": path.curve["n_selected"].astype(str), "textposition": "top center"}
    style.add_line(figure, path.curve.index, gain, "Held-out gain, with the number of features kept", TEAL, **counts)
    style.add_guide(figure, y=0)
    return mark_sparsity(figure, path, current_sparsity(settings))


def surface(points: pd.DataFrame, names: tuple[str, str], rule: mstp.Rule, labels: Labels) -> go.Figure:
    """The gain over two coefficients, with the learned rule starred."""
    usable = points.assign(gain=labels.gain_factor * points["gain"].where(points["overlap_ok"]))
    theta = dict(zip(("intercept", *rule.feature_names), rule.theta, strict=True))
    grid = usable.pivot(index="second", columns="first", values="gain")
    figure = style.blank(f"Coefficient of {labels.name(names[0])}", f"Coefficient of {labels.name(names[1])}")
    figure.add_contour(
        x=grid.columns,
        y=grid.index,
        z=grid.to_numpy(),
        colorscale="Viridis",
        reversescale=labels.card.lower_is_better,
        colorbar_title_text="Change",
        contours={"showlabels": True, "labelfont_color": "white"},
        hovertemplate="%{z:.3g}<extra></extra>",
    )
    _add_star(figure, theta[names[0]], theta[names[1]])
    return figure.update_xaxes(range=[-1, 1]).update_yaxes(range=[-1, 1])


def _gains(table: pd.DataFrame, labels: Labels) -> tuple[pd.Series, pd.Series, pd.Series]:
    gain, lower, upper = (labels.gain_factor * table[name] for name in ("gain", "lower", "upper"))
    return (gain, upper, lower) if labels.gain_factor < 0 else (gain, lower, upper)


def _add_star(figure: go.Figure, x: float, y: float) -> None:
    star = {"symbol": "star", "size": 18, "color": ORANGE, "line": {"color": "white", "width": 1.5}}
    figure.add_scatter(x=[x], y=[y], mode="markers", marker=star, name="The rule", showlegend=True)
