"""`mstp fit`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mstp.options import Option
from mstp_app import DISCLAIMER
from mstp_app.cli import common, selecting
from mstp_app.cli.trial_options import trial_options
from mstp_app.options import FIT_OPTIONS

if TYPE_CHECKING:
    from mstp import ThresholdRule

_FLAG_NAMES = {"n_bootstrap": "bootstrap", "random_state": "seed", "wait_minutes": "wait"}


def _threshold(ctx: click.Context, parameter: click.Parameter, text: str | None) -> ThresholdRule | None:
    if text is None:
        return None
    if not (parts := re.fullmatch(r"(.+?)\s*([<>])\s*(-?\d+(?:\.\d+)?)", text.strip())):
        raise click.BadParameter(f"{text!r} is not of the form 'glucose>180'.")
    from mstp import ThresholdRule

    return ThresholdRule(parts[1], float(parts[3]), above=parts[2] == ">")


def _levels(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float | None, ...] | None:
    if text is None:
        return None
    parts = [part.strip().lower() for part in text.split(",")]
    if len(parts) not in (1, 3) or not all(re.fullmatch(r"none|\d+(\.\d+)?", part) for part in parts):
        raise click.BadParameter(
            f"{text!r} is neither one glucose level, such as 220, nor three for falling, steady and rising glucose, "
            "such as none,220,200."
        )
    return tuple(None if part == "none" else float(part) for part in parts) * (3 // len(parts))


def _names(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(name.strip() for name in text.split(","))


def _flag(option: Option) -> Callable[[common.Command], common.Command]:
    """A setting's flag, with its values, default, range and help."""

    def checked(ctx: click.Context, parameter: click.Parameter, value: Any) -> Any:
        try:
            option.check(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from error
        return value

    name = _FLAG_NAMES.get(option.name, option.name.replace("_", "-"))
    flag = f"--{name}/--no-{name}" if option.kind is bool else f"--{name}"
    kind = common.choice(*option.choices) if option.choices else option.kind
    return click.option(flag, option.name, type=kind, default=option.default, callback=checked, help=option.help)


@click.command(context_settings={"show_default": True})
@common.reading_options
@trial_options
@selecting.selection_options
@common.episode_options
@common.together(*map(_flag, FIT_OPTIONS.values()))
@click.option("--features", callback=_names, help="Let the rule use only these columns, separated by commas.")
@click.option("--threshold", callback=_threshold, metavar="FEATURE>VALUE", help="A simple rule to compare with.")
@click.option(
    "--correct-above",
    callback=_levels,
    metavar="X|F,S,R",
    help="For the correction question, forecast your own instruction: one glucose level, or one each for falling, "
    "steady and rising glucose. The word none adds no correction.",
)
@click.option("--placebo", is_flag=True, help="Repeat the analysis on redrawn actions.")
@click.option("--placebo-runs", type=click.IntRange(1, 10_000), default=20, help="The number of placebo runs.")
@click.option("--paper-estimate", is_flag=True, help="Add the paper's own, unchecked estimate of value.")
@common.worker_options
@common.json_option
@click.option("--mmol", is_flag=True, help="Use mmol/L for the text, the report, --threshold and --correct-above.")
@common.output_option("--report", help="Write an HTML report.")
@common.output_option("-o", "--output", help="Save the analysis as an .mstp file.")
@click.option("--include-episodes", is_flag=True, help="Put the episodes (patient data) in the .mstp file too.")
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
    from mstp_app.exports import text
    from mstp_app.pipeline.dataset import make_dataset
    from mstp_app.pipeline.labels import Labels, Units
    from mstp_app.pipeline.run import analyse_and_keep, dataset_for, highs_for, with_details, with_effects
    from mstp_app.pipeline.settings import FitSettings
    from mstp_app.saving.saved import save_analysis

    common.protect(options["files"], [output, report])
    episode_settings, chosen = common.episode_settings(options), selecting.selection(options)
    source = common.load(options, report_last=True).select(**vars(chosen))
    settings, units = FitSettings(**options, mmol=mmol), Units(mmol)
    dataset = make_dataset(source, episode_settings)
    if rule := settings.threshold:
        factor = Labels(dataset_for(dataset, settings).card, units).factor(rule.feature)
        settings = replace(settings, threshold=replace(rule, threshold=rule.threshold / factor))
    if settings.own_thresholds is not None:
        in_mgdl: Any = tuple(level and level / units.factor for level in settings.own_thresholds)
        settings = replace(settings, correct_above=in_mgdl)
    with common.workers(scheduler), common.progress_bar() as progress:
        analysis, evaluator = analyse_and_keep(dataset, settings, jobs, progress)
        if as_json or report or output:
            analysis = with_details(analysis, evaluator)
        elif analysis.instruction is None and analysis.labels().trusted:
            analysis = with_effects(analysis, evaluator)
        if placebo:
            analysis = analysis.with_placebo(placebo_runs, progress)
        if paper_estimate:
            analysis = analysis.with_paper_estimate(progress)
    # Files are written first, so that a closed pipe or a failure to print cannot lose the work.
    if output is not None:
        save_analysis(analysis, output, include_episodes)
    if report is not None:
        from mstp_app.exports.report import report_html
        from mstp_app.files import write_atomically

        write_atomically(report, report_html(analysis, units).encode())
    if as_json:
        common.print_json(text.as_json(analysis, analysis.labels(units), highs_for(analysis.card, dataset.cohort)))
    else:
        click.echo(text.as_text(analysis, analysis.labels(units)))
    common.notes(["", DISCLAIMER, *analysis.card.notes, *analysis.model.notes_, *analysis.model.cautions_])
