"""`mstp prepare`, `mstp metrics` and `mstp summary`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mstp_app.cli import common, selecting
from mstp_app.cli.trial_options import trial_options
from mstp_app.summary import PAPERS

if TYPE_CHECKING:
    from data_prep import Cohort
    from mstp_app.review.visit import Visit


@click.command()
@common.reading_options
@selecting.selection_options
@common.episode_options
@trial_options
@click.option(
    "--outcomes",
    is_flag=True,
    help="Add the outcome_* columns that `mstp fit` checks lows with. The correction preset always has them.",
)
@common.output_option("-o", "--output", help="The CSV file to write.  [default: standard output]")
def prepare(outcomes: bool, output: Path | None, **options: Any) -> None:
    """Turn logs into an episode table, one row for each stage."""
    from data_prep import make_episodes
    from mstp_app.exports.tables import to_csv
    from mstp_app.files import write_atomically
    from mstp_app.pipeline.dataset import make_dataset
    from mstp_app.pipeline.diabetes import OUTCOME_PREFIX

    common.protect(options["files"], [output])
    outcomes |= bool(options["secondary"])
    chosen, settings, source = selecting.selection(options), common.episode_settings(options), common.load(options)
    if source.cohort is None:
        if chosen:
            raise click.UsageError("--person, --from, --to and --days are for logs, and this is an episode table.")
        table = make_dataset(source).table
    else:
        episodes = make_episodes(chosen.apply(source.cohort), settings)
        table = episodes.table
        # Short stages cannot stand in for the lows and the fall in glucose that come hours later.
        outcomes |= settings.design == "moments"
        common.notes([*episodes.notes, episodes.counts.to_string(index=False)])
    content = to_csv(table[[name for name in table if outcomes or not name.startswith(OUTCOME_PREFIX)]])
    if output is None:
        click.echo(content, nl=False)
    else:
        write_atomically(output, content)
        common.notes([f"Wrote {table['episode'].nunique():,} episodes to {output}."])


@click.command()
@common.reading_options
@selecting.selection_options
@common.json_option
@click.option("--mmol", is_flag=True, help="Show the table in mmol/L. JSON is always in mg/dL.")
def metrics(as_json: bool, mmol: bool, **options: Any) -> None:
    """Glucose metrics and daily totals for each person. With dates, also the changes from the period before."""
    from data_prep.metrics import cohort_metrics
    from mstp_app.pipeline.labels import Units
    from mstp_app.review import review
    from mstp_app.review.visit import EVERYTHING, visits_of

    chosen, cohort, units = selecting.selection(options), _logs(options), Units(mmol)
    visits = visits_of(cohort, chosen)
    if not any(visit.metrics for visit in visits):
        cohort_metrics(chosen.apply(cohort))  # Raises, with the cause.
    common.notes(f"{visit.subject}: {review.no_readings(visit)}" for visit in visits if not visit.metrics)
    if as_json:
        common.print_json([_as_json(visit) for visit in visits if visit.metrics])
        return
    for table in (review.cohort_table(visits, units), review.totals_table(visits, units)):
        click.echo(table.astype(object).where(table.notna(), "–").to_string(index=False) + "\n")
    for visit in visits:
        for warning in visit.warnings_about(EVERYTHING):
            click.echo(f"Warning, {visit.subject}: {warning}")
    weighted = [visit.subject for visit in visits if visit.metrics and visit.metrics["time_weighted"]]
    common.notes([review.GLOSSARY, review.AS_LOGGED])
    common.notes([f"{', '.join(weighted)}: {review.TIME_WEIGHTED}"] * bool(weighted))
    common.notes(["A change is against as many days before."] * any(visit.before for visit in visits))


@click.command()
@common.reading_options
@selecting.selection_options
@click.option("--all-days", is_flag=True, help="Use the whole record, in place of its last 14 days.")
@click.option("--mmol/--mgdl", default=None, help="The unit on the page.  [default: that of the files]")
@click.option("--paper", type=common.choice(*PAPERS), default="A4", show_default=True)
@common.output_option("-o", "--output", help="The PDF file to write.  [required]")
def summary(all_days: bool, mmol: bool | None, paper: str, output: Path | None, **options: Any) -> None:
    """One printable page about one person: their last 14 days, unless other dates are given."""
    from mstp_app.files import write_atomically
    from mstp_app.pipeline.labels import Units
    from mstp_app.review import review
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
    visit, *others = visits_of(_logs(options), chosen)
    if others:
        names = ", ".join(one.subject for one in [visit, *others[:19]]) + ", …" * (len(others) > 19)
        raise click.UsageError(f"A summary is about one person. Choose one with --person: {names}.")
    units = Units(bool(visit.record.glucose["mmol"].mean() > 0.5) if mmol is None else mmol)
    write_atomically(output, summary_pdf(visit, units, paper))
    common.notes([f"Wrote the summary of {visit.subject}, {review.dates_sentence(visit)}, to {output}."])


def _logs(options: dict[str, Any]) -> Cohort:
    cohort = common.load(options).cohort
    if cohort is None:
        raise click.ClickException("This is an episode table. Metrics and summaries need the glucose logs.")
    return cohort


def _as_json(visit: Visit) -> dict[str, Any]:
    from mstp_app.review.visit import EVERYTHING

    before = visit.before and {**(visit.before.metrics or {}), **visit.before.means}
    more = {"attention": visit.attention, "warnings": visit.warnings_about(EVERYTHING), "simulated": visit.simulated}
    return {**(visit.metrics or {}), **visit.means, **more, "before": before}
