"""`mstp metrics` and `mstp summary`."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mstp_app.cli import common, selecting
from mstp_app.summary import PAPERS

if TYPE_CHECKING:
    from data_prep import Cohort
    from mstp_app.review.visit import Visit

_goals_option = click.option(
    "--goals",
    type=common.choice("adult", "older", "pregnancy"),
    default="adult",
    show_default=True,
    help="Whose consensus goals to use. Pregnancy has its own target range, 63–140 mg/dL (3.5–7.8 mmol/L).",
)


@click.command()
@common.reading_options
@selecting.selection_options
@_goals_option
@common.json_option
@click.option("--mmol", is_flag=True, help="Show the table in mmol/L. JSON is always in mg/dL.")
def metrics(as_json: bool, mmol: bool, goals: str, **options: Any) -> None:
    """Show each person's glucose metrics, goals, patterns and daily totals.

    With dates, also show the change from the previous period.
    """
    from data_prep.metrics import cohort_metrics
    from mstp_app.pipeline.labels import Units
    from mstp_app.review import measures, tables, wording
    from mstp_app.review.visit import EVERYTHING, visits_of

    chosen, cohort, units = selecting.selection(options), _logs(options), Units(mmol)
    visits = visits_of(cohort, chosen, goals)
    if not any(visit.metrics for visit in visits):
        cohort_metrics(chosen.apply(cohort))  # Raises, with the cause.
    common.notes(f"{visit.subject}: {wording.no_readings(visit)}" for visit in visits if not visit.metrics)
    if as_json:
        common.print_json([_as_json(visit) for visit in visits if visit.metrics])
        return
    for visit in visits:
        click.echo(f"{visit.subject}, {wording.dates_sentence(visit)}: {wording.attention(visit, units)}.")
        lines = [
            f"{'Met   ' if met else 'Missed'}  {wording.goal_label(visit, key, units)}: "
            f"{measures.text(visit, key, units)} (goal: {wording.goal_text(visit, key)})"
            for key, met in visit.met.items()
        ]
        lines += [" ".join(found).strip() for found in wording.patterns(visit) if visit.metrics]
        click.echo("".join(f"  {line}\n" for line in lines))
    for table in (tables.cohort_table(visits, units).drop(columns="Attention"), tables.totals_table(visits, units)):
        click.echo(table.astype(object).where(table.notna(), "–").to_string(index=False) + "\n")
    for visit in visits:
        for warning in visit.warnings_about(EVERYTHING):
            click.echo(f"Warning, {visit.subject}: {warning}")
    weighted = [visit.subject for visit in visits if visit.metrics and visit.metrics["time_weighted"]]
    common.notes([*wording.GLOSSARY, wording.AS_LOGGED])
    common.notes([f"{', '.join(weighted)}: {wording.TIME_WEIGHTED}"] * bool(weighted))
    common.notes(
        ["Each change is from the previous period of the same length."] * any(visit.before for visit in visits)
    )


@click.command()
@common.reading_options
@selecting.selection_options
@_goals_option
@click.option("--all-days", is_flag=True, help="Use the whole record, instead of its last 14 days.")
@click.option("--mmol/--mgdl", default=None, help="The glucose unit.  [default: the one that the files use]")
@click.option("--paper", type=common.choice(*PAPERS), default="A4", show_default=True)
@common.output_option("-o", "--output", help="The PDF file to write.  [required]")
def summary(all_days: bool, mmol: bool | None, paper: str, output: Path | None, goals: str, **options: Any) -> None:
    """Write a one-page PDF about one person. It covers their last 14 days unless you give dates."""
    from mstp_app.files import write_atomically
    from mstp_app.instruction.forecast import Forecaster
    from mstp_app.instruction.result import instruct
    from mstp_app.pipeline.labels import Units
    from mstp_app.review import wording
    from mstp_app.review.visit import USUAL_DAYS, visits_of
    from mstp_app.summary.page import summary_pdf

    if output is None:
        raise click.UsageError("Name the PDF file to write, as in -o person.pdf.")
    common.protect(options["files"], [output])
    chosen = selecting.selection(options)
    if all_days and chosen.dated:
        raise click.UsageError("Give --all-days or dates, but not both.")
    if not all_days and not chosen.dated:
        chosen = replace(chosen, days=USUAL_DAYS[0])
    cohort = _logs(options)
    visit, *others = visits_of(cohort, chosen, goals)
    if others:
        names = ", ".join(one.subject for one in [visit, *others[:19]]) + ", …" * (len(others) > 19)
        raise click.UsageError(f"A summary is about one person. Choose one with --person: {names}.")
    units = Units(bool(visit.record.glucose["mmol"].mean() > 0.5) if mmol is None else mmol)
    instruction = instruct(Forecaster(cohort)) if visit.metrics and len(visit.record.boluses) else None
    write_atomically(output, summary_pdf(visit, units, paper, instruction))
    common.notes([f"Wrote the summary of {visit.subject}, {wording.dates_sentence(visit)}, to {output}."])


def _logs(options: dict[str, Any]) -> Cohort:
    cohort = common.load(options).cohort
    if cohort is None:
        raise click.ClickException("This is an episode table. Metrics and summaries need the glucose logs.")
    return cohort


def _as_json(visit: Visit) -> dict[str, Any]:
    from data_prep.metrics import consensus_goals
    from mstp_app.pipeline.labels import Units
    from mstp_app.review import wording
    from mstp_app.review.visit import EVERYTHING

    assert visit.metrics is not None
    patterns = zip(visit.patterns, wording.patterns(visit), strict=False)
    return {
        **visit.metrics,
        **visit.means,
        "attention": wording.attention(visit, Units()),
        "goals": consensus_goals(visit.metrics).dropna(subset="value").to_dict("records"),
        "patterns": [{**asdict(found), "sentence": " ".join(words)} for found, words in patterns],
        "warnings": visit.warnings_about(EVERYTHING),
        "simulated": visit.simulated,
        "before": visit.before and {**(visit.before.metrics or {}), **visit.before.means},
    }
