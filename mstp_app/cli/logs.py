"""`mstp prepare` and `mstp metrics`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from mstp_app.cli import common


@click.command()
@common.reading_options
@common.episode_options
@click.option("--outcomes", is_flag=True, help="Add the outcome_* columns that `mstp fit` checks lows with.")
@common.output_option("-o", "--output", help="The CSV file to write.  [default: standard output]")
def prepare(outcomes: bool, output: Path | None, **options: Any) -> None:
    """Turn logs into an episode table, one row for each stage."""
    from data_prep import make_episodes
    from mstp_app.analysis import make_dataset
    from mstp_app.analysis.diabetes import OUTCOME_PREFIX
    from mstp_app.exports.tables import to_csv
    from mstp_app.files import write_atomically

    settings, source = common.episode_settings(options), common.load(options)
    if source.cohort is None:
        table = make_dataset(source).table
    else:
        episodes = make_episodes(source.cohort, settings)
        table = episodes.table
        common.notes([*episodes.notes, episodes.counts.to_string(index=False)])
    content = to_csv(table[[name for name in table if outcomes or not name.startswith(OUTCOME_PREFIX)]])
    if output is None:
        click.echo(content, nl=False)
    else:
        write_atomically(output, content)
        common.notes([f"Wrote {table['episode'].nunique():,} episodes to {output}."])


@click.command()
@common.reading_options
@common.json_option
@click.option("--mmol", is_flag=True, help="Show the table in mmol/L. JSON is always in mg/dL.")
def metrics(as_json: bool, mmol: bool, **options: Any) -> None:
    """Glucose metrics for each person."""
    from data_prep.metrics import cohort_metrics
    from mstp_app.analysis import review
    from mstp_app.analysis.labels import Units

    cohort = common.load(options).cohort
    if cohort is None:
        raise click.ClickException("This is an episode table. Metrics need the glucose logs themselves.")
    table = cohort_metrics(cohort)
    if as_json:
        common.print_json(table.to_dict("records"))
    else:
        click.echo(review.cohort_table(table, Units(mmol)).to_string(index=False))
        common.notes([review.GLOSSARY])
