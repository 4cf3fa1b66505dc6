"""The two charts that an answer opens with, on Results and in the report."""

from __future__ import annotations

import plotly.graph_objects as go

from mstp_app.figures import effects, rule, style, value
from mstp_app.instruction.figures import by_threshold
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.wording.answer import trial_words


def answer_charts(analysis: Analysis, labels: Labels) -> dict[str, go.Figure]:
    charts = {"coefficients": rule.coefficients(analysis.model, analysis.summary(), labels, analysis.settings.level)}
    return charts if (worth := value_chart(analysis, labels)) is None else {**charts, "value": worth}


def value_chart(analysis: Analysis, labels: Labels) -> go.Figure | None:
    """None where the checks leave no value to show."""
    if (instruction := analysis.instruction) is not None:
        if not instruction.has_forecast:
            return None
        figure = style.titled(by_threshold(instruction, labels.units), "Minutes added to a day, by threshold")
        why = "Chosen for the best worst-case gain, with lows within the limit."
        chosen = instruction.verdict == "supported" and not instruction.own
        return figure.update_layout(title_subtitle={"text": why * chosen, "font_size": 13})
    if trial := trial_words(analysis):
        return style.titled(effects.arm_values(trial), "Outcome under each choice")
    return value.rules_compared(analysis, labels) if labels.trusted else None
