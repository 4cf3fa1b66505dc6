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
    help="Write time in range and the other outcomes as columns of their own. The correction preset always does.",
)
@common.output_option("-o", "--output", help="The CSV file to write.  [default: standard output]")
def prepare(outcomes: bool, output: Path | None, **options: Any) -> None:
    """Turn logs into an episode table, one row for each stage."""
    from data_prep import make_episodes
    from mstp_app.exports.tables import to_csv
    from mstp_app.files import write_atomically
    from mstp_app.pipeline.dataset import from_episodes, make_dataset

    common.protect(options["files"], [output])
    outcomes |= bool(options["secondary"])
    chosen, settings, source = selecting.selection(options), common.episode_settings(options), common.load(options)
    if source.cohort is None:
        if chosen:
            raise click.UsageError("--person, --from, --to and --days are for logs, and this is an episode table.")
        dataset = make_dataset(source)
    else:
        episodes = make_episodes(chosen.apply(source.cohort), settings)
        dataset = from_episodes(source, episodes)
        outcomes |= settings.design == "moments"
        common.notes([*episodes.notes, episodes.counts.to_string(index=False)])
    content = to_csv(dataset.prepared(outcomes))
    if output is None:
        click.echo(content, nl=False)
    else:
        write_atomically(output, content)
        common.notes([f"Wrote {dataset.card.n_episodes:,} episodes to {output}."])
