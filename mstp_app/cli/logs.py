"""`mstp prepare` and `mstp metrics`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mstp_app.cli import common, selecting

if TYPE_CHECKING:
    from data_prep import Cohort
    from mstp_app.analysis.visit import Visit


@click.command()
@common.reading_options
@selecting.selection_options
@common.episode_options
@click.option(
    "--outcomes",
    is_flag=True,
    help="Add the outcome_* columns that `mstp fit` checks lows with. The correction preset always has them.",
)
@common.output_option("-o", "--output", help="The CSV file to write.  [default: standard output]")
def prepare(outcomes: bool, output: Path | None, **options: Any) -> None:
    """Turn logs into an episode table, one row for each stage."""
    from data_prep import make_episodes
    from mstp_app.analysis import make_dataset
    from mstp_app.analysis.diabetes import OUTCOME_PREFIX
    from mstp_app.exports.tables import to_csv
    from mstp_app.files import write_atomically

    common.protect(options["files"], [output])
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
    from mstp_app.analysis import review
    from mstp_app.analysis.labels import Units
    from mstp_app.analysis.visit import EVERYTHING, visits_of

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


def _logs(options: dict[str, Any]) -> Cohort:
    cohort = common.load(options).cohort
    if cohort is None:
        raise click.ClickException("This is an episode table. Metrics need the glucose logs themselves.")
    return cohort


def _as_json(visit: Visit) -> dict[str, Any]:
    from mstp_app.analysis.visit import EVERYTHING

    before = visit.before and {**(visit.before.metrics or {}), **visit.before.means}
    more = {"attention": visit.attention, "warnings": visit.warnings_about(EVERYTHING), "simulated": visit.simulated}
    return {**(visit.metrics or {}), **visit.means, **more, "before": before}
