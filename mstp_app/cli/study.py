"""`mstp study`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from mstp.options import OPTIONS
from mstp_app.cli import common

_SHOWN = {
    **{name: name for name in ("scenario", "n", "method", "q_model", "runs", "reward", "regret", "noise_kept")},
    "n_stages": "T",
    "one_step_theta1_coverage": "cover_1",
    "one_step_theta2_coverage": "cover_2",
    "one_step_noise_coverage": "cover_noise",
    "one_step_theta1_width": "width_1",
}


class _List(click.ParamType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, item: Any) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        return tuple(self.item.convert(part.strip(), param, ctx) for part in value.split(","))


def _among(name: str) -> str:
    return ", ".join(OPTIONS[name].choices)


@click.command(context_settings={"show_default": True})
@click.option("--scenarios", type=_List(click.INT), default="1,2", help="The paper's scenarios: 1, 2 or both.")
@click.option(
    "--stages", "horizons", type=_List(click.INT), default="1,5,10", help="Stages in each episode: any of 1, 5 and 10."
)
@click.option("--sizes", type=_List(click.IntRange(20)), default="800", help="Episodes in each simulated data set.")
@click.option("--methods", type=_List(click.STRING), default="adaptive", help=f"Any of {_among('method')}, pearl.")
@click.option("--q-models", type=_List(click.STRING), default="q_function", help=f"Any of {_among('q_model')}.")
@click.option("--runs", "n_runs", type=click.IntRange(1), default=100, help="Data sets for each combination.")
@click.option("--features", "n_features", type=click.IntRange(3), default=50, help="Features, of which two matter.")
@click.option("--bootstrap", "n_bootstrap", type=click.IntRange(0), default=100, help="Bootstrap draws for each fit.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The seed of the simulated data sets.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="study-runs",
    help="The folder for the results.",
)
@click.option(
    "--keep-shipped", is_flag=True, help="For methods that were not run, add the results that come with the package."
)
@common.worker_options
def study(output: Path, jobs: int | None, scheduler: str | None, keep_shipped: bool = False, **plan: Any) -> None:
    """Run the paper's simulation study.

    Writes summary.csv and figures.html in the output folder. Runs that are already there are kept, so the same
    command resumes an interrupted study.
    """
    from mstp.study import StudyPlan, run_study, shipped_results, with_other_methods
    from mstp_app.exports.report import figures_html
    from mstp_app.exports.tables import to_csv
    from mstp_app.figures.study import FIGURES, study_figure
    from mstp_app.files import write_atomically

    with common.workers(scheduler), common.progress_bar(always=True) as progress:
        results = run_study(StudyPlan(**plan), output, jobs, progress)
    if results.empty:
        raise click.ClickException("There is nothing to run: the pearl method works only with --stages 1.")
    if keep_shipped:
        results = with_other_methods(results, shipped_results())
    write_atomically(output / "summary.csv", to_csv(results.round(4)))
    figures = [(title, study_figure(results, title)) for title in FIGURES]
    write_atomically(output / "figures.html", figures_html("Simulation study", figures).encode())
    shown = [name for name in results if name in _SHOWN]
    click.echo(results[shown].rename(columns=_SHOWN).round(3).to_string(index=False))
    common.notes([f"Wrote summary.csv and figures.html in {output}."])
