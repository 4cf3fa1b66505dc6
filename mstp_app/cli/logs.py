"""`mstp prepare`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from mstp_app.cli import common, selecting
from mstp_app.cli.trial_options import trial_options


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
