"""One HTML file that holds everything it shows, works offline and prints."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from mstp_app import DISCLAIMER
from mstp_app.figures import effects
from mstp_app.figures.answer import answer_charts
from mstp_app.instruction.figures import after_one_correction
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.run import Analysis
from mstp_app.wording import checks, effects_wording, value
from mstp_app.wording.answer import answer, trial_words
from mstp_app.wording.data import findings_table
from mstp_app.wording.sections import sections

PAGE_WIDTH = 680
# These keep the report to six printed pages. The CSV files hold every row.
MOST_ROWS, MOST_LINES, FIRST_HEIGHT = 20, 12, 300


def report_html(analysis: Analysis, units: Units | None = None) -> str:
    """The first page is the top of Results."""
    labels = analysis.labels(units)
    found, trial, charts = answer(analysis, labels), trial_words(analysis), {}
    if analysis.instruction is not None and analysis.instruction.response is not None:
        charts["one_correction"] = after_one_correction(analysis.instruction, labels.units, height=220)
    elif analysis.effects is not None and (outcomes := effects_wording.outcome_names(analysis.effects, labels)):
        charts["effect"] = effects.forest(analysis.effects, next(iter(outcomes)), labels)
    if trial is not None and trial.trial.curves is not None:
        charts["effect"] = effects.survival_curves(trial)
    first = {name: chart.update_layout(height=FIRST_HEIGHT) for name, chart in answer_charts(analysis, labels).items()}
    return _render(
        "report.html",
        analysis=analysis,
        answer=found,
        first_charts=[_embedded(name, chart, PAGE_WIDTH) for name, chart in first.items()],
        sections=sections(analysis, labels, found),
        charts={name: _embedded(name, chart, PAGE_WIDTH) for name, chart in charts.items()},
        methods=checks.methods_paragraph(analysis, labels),
        settings=value.settings_used(analysis.settings, analysis.model.rule_),
        adjusters=[labels.name(name) for name in analysis.card.adjusters],
        findings=findings_table(analysis.card.findings, None),
        most_rows=MOST_ROWS,
        most_lines=MOST_LINES,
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
