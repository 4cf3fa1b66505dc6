"""One HTML file that holds everything it shows, works offline and prints."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from mstp_app.analysis import wording
from mstp_app.analysis.labels import DISCLAIMER, Labels, Units
from mstp_app.analysis.run import Analysis
from mstp_app.figures import diagnostics, rule, value

PAGE_WIDTH = 680


def report_html(analysis: Analysis, units: Units | None = None) -> str:
    labels = Labels(analysis.card, units or Units())
    evaluation, summary = analysis.evaluation, analysis.summary()
    charts = {
        "forest": rule.forest(summary, labels, analysis.settings.level),
        "rules": value.rules_compared(analysis, labels),
        "stages": value.by_stage(evaluation, labels),
        "subjects": value.by_subject(evaluation, labels),
        "overlap": diagnostics.overlap(evaluation.overlap),
        "sensitivity": evaluation.sensitivity and diagnostics.sensitivity(evaluation.sensitivity, labels),
        "placebo": analysis.placebo and diagnostics.placebo(analysis.placebo, labels),
        "path": analysis.path and value.tuning_curve(analysis.path, analysis.settings, labels),
    }
    return _render(
        "report.html",
        analysis=analysis,
        evaluation=evaluation,
        summary=summary,
        labels=labels,
        words=wording,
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
