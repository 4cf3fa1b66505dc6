"""One HTML file that holds everything it shows, works offline and prints."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from data_prep import Highs
from mstp_app import DISCLAIMER
from mstp_app.figures import diagnostics, effects, rule, value
from mstp_app.figures.habits import after_highs
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.run import Analysis
from mstp_app.wording import check_words, effects_wording, habits, rule_words, wording
from mstp_app.wording.rule_card import about, rule_card

PAGE_WIDTH = 680


def report_html(analysis: Analysis, units: Units | None = None, highs: Highs | None = None) -> str:
    """With `highs`, it also describes what people do about them."""
    labels = analysis.labels(units)
    evaluation, summary = analysis.evaluation, analysis.summary()
    charts = {
        "forest": rule.forest(summary, labels, analysis.settings.level),
        "rules": value.rules_compared(analysis, labels),
        "share": None if evaluation.curve is None else value.by_share(evaluation, labels),
        "highs": after_highs(highs, labels.units) if highs is not None and len(highs.table) else None,
        "stages": value.by_stage(evaluation, labels),
        "subjects": value.by_subject(evaluation, labels),
        "overlap": diagnostics.overlap(evaluation.overlap),
        "sensitivity": evaluation.sensitivity and diagnostics.sensitivity(evaluation.sensitivity, labels),
        "placebo": analysis.placebo and diagnostics.placebo(analysis.placebo, labels),
        "path": analysis.path and value.tuning_curve(analysis.path, analysis.settings, labels),
    }
    outcomes = [] if analysis.effects is None else effects_wording.outcome_names(analysis.effects, labels)
    forests = [effects.forest(analysis.effects, outcome, labels) for outcome in outcomes]
    return _render(
        "report.html",
        about=about(labels),
        rule_card=rule_card(analysis, labels),
        rule_words=rule_words,
        highs=highs,
        habits=habits,
        effect_words=effects_wording,
        forests=[_embedded(f"effect-{k}", forest, PAGE_WIDTH) for k, forest in enumerate(forests)],
        analysis=analysis,
        evaluation=evaluation,
        summary=summary,
        labels=labels,
        words=wording,
        check_words=check_words,
        charts={name: _embedded(name, chart, PAGE_WIDTH) for name, chart in charts.items() if chart is not None},
    )


def figures_html(title: str, figures: Sequence[tuple[str, go.Figure]]) -> str:
    """A page of captioned figures."""
    charts = [(caption, _embedded(f"figure-{k}", figure, PAGE_WIDTH)) for k, (caption, figure) in enumerate(figures)]
    return _render("figures.html", title=title, charts=charts)


def _render(template: str, **values: object) -> str:
    environment = Environment(loader=PackageLoader("mstp_app.exports"), autoescape=True, undefined=StrictUndefined)
    shared = {"plotly": Markup(get_plotlyjs()), "disclaimer": DISCLAIMER, "today": date.today()}
    return environment.get_template(template).render(**shared, **values)


def _embedded(name: str, figure: go.Figure, width: int) -> Markup:
    figure.update_layout(template="plotly_white", width=width, font_size=12)
    config = {"displayModeBar": False}
    return Markup(figure.to_html(full_html=False, include_plotlyjs=False, div_id=name, config=config))
