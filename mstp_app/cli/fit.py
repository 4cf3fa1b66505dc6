"""`mstp fit`."""

from __future__ import annotations

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mstp_app.cli import common
from mstp_app.cli.common import choice

if TYPE_CHECKING:
    from mstp import ThresholdRule
    from mstp_app.analysis import Analysis
    from mstp_app.analysis.labels import Labels


def _threshold(ctx: click.Context, parameter: click.Parameter, text: str | None) -> ThresholdRule | None:
    if text is None:
        return None
    if not (parts := re.fullmatch(r"(.+?)\s*([<>])\s*(-?\d+(?:\.\d+)?)", text.strip())):
        raise click.BadParameter(f"{text!r} is not of the form 'glucose>180'.")
    from mstp import ThresholdRule

    return ThresholdRule(parts[1], float(parts[3]), above=parts[2] == ">")


def _names(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(name.strip() for name in text.split(","))


@click.command(context_settings={"show_default": True})
@common.reading_options
@common.episode_options
@click.option("--method", type=choice("adaptive", "published"), default="adaptive", help="Ours, or the paper's.")
@click.option("--policy", type=choice("auto", "logistic", "tilt"), default="auto", help="The kind of rule.")
@click.option(
    "--q-model", type=choice("q_function", "min_variance", "none"), default="q_function", help="The reward model."
)
@click.option("--basis", type=choice("auto", "linear", "polynomial", "spline"), default="auto", help="Its terms.")
@click.option(
    "--penalty", type=choice("adaptive_l1", "mcp", "scad"), default="adaptive_l1", help="What selects features."
)
@click.option(
    "--decorrelation", type=choice("support", "dantzig"), default="support", help="For the one-step estimate."
)
@click.option("--sparsity", type=float, help="Larger keeps fewer features.  [default: tuned]")
@click.option("--tau", type=float, help="Softness.  [default: 0.2; 1.5 for a tilt]")
@click.option("--memory", type=int, help="Weight only this many of the latest actions.")
@click.option(
    "--standardize/--no-standardize", default=True, help="Whether coefficients are for standardised features."
)
@click.option("--features", callback=_names, help="Use only these, separated by commas.")
@click.option("--bootstrap", "n_bootstrap", default=100, help="Draws; 0 gives Wald intervals.")
@click.option(
    "--level", type=click.FloatRange(0, 1, min_open=True, max_open=True), default=0.95, help="Confidence level."
)
@click.option("--seed", "random_state", default=0, help="For folds and draws.")
@click.option("--threshold", callback=_threshold, metavar="FEATURE>VALUE", help="A simple rule to compare with.")
@click.option("--placebo", is_flag=True, help="Repeat the analysis on redrawn actions.")
@click.option("--placebo-runs", type=click.IntRange(1), default=20, help="How many times.")
@click.option("--paper-estimate", is_flag=True, help="Add the paper's own, unchecked estimate of value.")
@common.worker_options
@common.json_option
@click.option("--mmol", is_flag=True, help="Use mmol/L for the text, the report and --threshold.")
@common.output_option("--report", help="Write an HTML report.")
@common.output_option("-o", "--output", help="Save the analysis as an .mstp file.")
@click.option("--include-episodes", is_flag=True, help="Put the episodes in that file too.")
def fit(
    placebo: bool,
    placebo_runs: int,
    paper_estimate: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    mmol: bool,
    report: Path | None,
    output: Path | None,
    include_episodes: bool,
    **options: Any,
) -> None:
    """Learn a rule from logs or an episode table, and judge it."""
    from mstp_app.analysis import FitSettings, analyse, make_dataset, save_analysis
    from mstp_app.analysis.labels import DISCLAIMER, Labels, Units

    episode_settings = common.episode_settings(options)
    dataset = make_dataset(common.load(options), episode_settings)
    labels = Labels(dataset.card, Units(mmol))
    if rule := options["threshold"]:
        options["threshold"] = replace(rule, threshold=rule.threshold / labels.factor(rule.feature))
    with common.workers(scheduler), common.progress_bar() as progress:
        analysis = analyse(dataset, FitSettings(**options), jobs, progress)
        if placebo:
            analysis = analysis.with_placebo(placebo_runs, progress)
        if paper_estimate:
            analysis = analysis.with_paper_estimate(progress)
    common.notes([*dataset.card.notes, *analysis.model.notes_, *analysis.model.cautions_, DISCLAIMER])
    if as_json:
        common.print_json(_as_json(analysis))
    else:
        click.echo(_as_text(analysis, labels))
    if output is not None:
        save_analysis(analysis, output, include_episodes)
    if report is not None:
        from mstp_app.exports.report import report_html
        from mstp_app.files import write_atomically

        write_atomically(report, report_html(analysis, labels.units).encode())


def _as_json(analysis: Analysis) -> dict[str, Any]:
    result, model = analysis.evaluation, analysis.model
    document = {
        "n_episodes": analysis.card.n_episodes,
        "simulated": analysis.card.simulated,
        "policy": model.rule_.policy,
        "tau": model.rule_.tau,
        "coefficients": analysis.summary().reset_index().to_dict("records"),
        "evaluation": {
            **{name: getattr(result, name) for name in ("gain", "lower", "upper", "verdict", "reasons", "headline")},
            "outcomes": {name: asdict(interval) for name, interval in result.outcomes.items()},
            "remedies": [asdict(remedy) for remedy in result.remedies],
            "comparisons": {
                name: {**asdict(rule.gain), "overlap_problems": rule.overlap.problems}
                for name, rule in result.comparisons.items()
            },
        },
        "notes": [*analysis.card.notes, *model.notes_],
        "cautions": model.cautions_,
    }
    if analysis.placebo is not None:
        document["placebo"] = {"p_value": analysis.placebo.p_value, "runs": analysis.placebo.runs.to_dict("records")}
    if analysis.paper is not None:
        document["paper_estimate"] = {name: getattr(analysis.paper, name) for name in ("logged", "rule", "gain")}
    return document


def _as_text(analysis: Analysis, labels: Labels) -> str:
    from mstp_app.analysis import wording

    result, summary = analysis.evaluation, analysis.summary()
    lines = [f"Verdict: {result.verdict}. {result.headline}"]
    if result.verdict != "unreliable":
        figures = wording.figures(result, labels)
        lines += [f"  {figure.label}: {figure.value} ({figure.interval})" for figure in figures]
    lines += [f"  - {reason}" for reason in wording.reasons(result, labels)]
    for remedy in result.remedies:
        flags = " ".join(f"--{name} {value}" for name, value in remedy.settings.items() if value is not None)
        lines.append(f"  What might help: {remedy.text} {flags}".rstrip())
    lines += ["", wording.data_sentence(analysis.card), "", wording.rule_opening(analysis.model.rule_, labels)]
    lines += [f"  - {text} ({standing})" for text, standing in wording.rule_in_words(analysis.model, summary, labels)]
    lines += ["", wording.coefficient_table(summary, labels).to_string(index=False)]
    if result.verdict != "unreliable":
        lines += ["", wording.comparison_table(analysis, labels).to_string(index=False)]
    if analysis.placebo is not None:
        lines += ["", wording.placebo_sentence(analysis.placebo)]
    if analysis.paper is not None:
        lines += ["", wording.paper_sentence(analysis.paper, result), wording.PAPER_WARNING]
    return "\n".join(lines)
