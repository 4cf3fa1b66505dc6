"""Options and output that the commands share."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from mstp_app.cli.trial_options import Command, read_with_prompts, take_answers

if TYPE_CHECKING:
    from data_prep import EpisodeSettings
    from mstp_app.pipeline.source import Source

MOST_LISTED, MOST_KINDS = 100, 200
_READING = (
    *("date_order", "glucose_unit", "carb_unit", "grams_per_serving", "decimal_mark", "timezone"),
    *("columns", "subject", "rename"),
)
_LOG_OPTIONS = ("preset", "changes", "no_automatic_boluses")


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def choice(*values: str) -> click.Choice[str]:
    return click.Choice(values, case_sensitive=False)


def _pairs(ctx: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    if bad := [value for value in values if "=" not in value]:
        raise click.BadParameter(f"{bad[0]!r} is not of the form {parameter.metavar}.")
    return dict(value.split("=", 1) for value in values)


def _writable(ctx: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"the folder {path.parent} does not exist.")
    return path


def output_option(*names: str, help: str) -> Callable[[Command], Command]:
    """A file to write. Its folder is checked before any work starts."""
    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    return click.option(*names, type=kind, callback=_writable, help=help)


def protect(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that would replace a file that is read, or another output."""
    from mstp_app.files import same_file, would_be_read

    read, written = list(inputs), [path for path in outputs if path is not None]
    for at, path in enumerate(written):
        if would_be_read(path, read):
            raise click.UsageError(f"{path} is among the files being read, and writing would replace it. Name another.")
        if twins := [other for other in written[:at] if same_file(path, other)]:
            raise click.UsageError(f"{twins[0]} and {path} are one file, so one output would replace the other.")


reading_options = together(
    click.argument("files", nargs=-1, type=click.Path(path_type=Path)),
    click.option("--demo", is_flag=True, help="Use the simulated trial instead of FILES."),
    click.option("--demo-everyday", is_flag=True, help="Use simulated everyday logs instead of FILES."),
    click.option(
        "--date-order",
        type=choice("day-first", "month-first", "year-first"),
        help="How to read a date such as 03/04/24.",
    ),
    click.option("--glucose-unit", type=choice("mg/dL", "mmol/L"), help="The unit in the files."),
    click.option("--carb-unit", type=choice("grams", "servings"), help="The unit in the files."),
    click.option("--grams-per-serving", type=float, help="Carbohydrate in a serving.  [default: 10]"),
    click.option("--decimal-mark", type=choice("point", "comma"), help="How to read a number such as 1,250."),
    click.option("--timezone", help="Convert UTC times to this zone, such as Europe/Madrid."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_pairs,
        help="Say which column plays a role, as in action=arm.",
    ),
    click.option("--subject", help="Treat all the files as this one person's."),
    click.option(
        "--rename",
        multiple=True,
        metavar="OLD=NEW",
        callback=_pairs,
        help="Rename a person in the logs. People given the same name are merged.",
    ),
)
episode_options = together(
    click.option(
        "--preset",
        type=choice("hourly", "paper", "correction"),
        default="hourly",
        show_default=True,
        help="How logs become episodes. For everyday logs, `correction` asks when a high should be corrected.",
    ),
    click.option(
        "--set", "changes", multiple=True, metavar="NAME=VALUE", callback=_pairs, help="Change an episode setting."
    ),
    click.option("--no-automatic-boluses", is_flag=True, help="Leave the pump's own boluses out of the action."),
    click.option(
        "--episode-length", type=click.IntRange(1, 1_000_000), help="Cut an episode table into episodes this long."
    ),
)
worker_options = together(
    click.option(
        "--jobs", type=click.IntRange(1, 1024), help="How many workers to use. The result is the same.  [default: 1]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Send the work to this Dask scheduler."),
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def load(options: dict[str, Any], report_last: bool = False) -> Source:
    """Take the reading options out of `options`, load the data and print how they were read.

    With `report_last`, that is printed when the command ends, so that its answer comes first.
    """
    files, trial, everyday = options.pop("files"), options.pop("demo"), options.pop("demo_everyday")
    if bool(files) + trial + everyday != 1:
        raise click.UsageError("Name FILES, or give --demo or --demo-everyday, but only one of these.")
    from data_prep import ReadOptions
    from mstp_app.pipeline.source import demo_source, read_source

    reading = ReadOptions(**take_answers(options), **{name: options.pop(name) for name in _READING})
    length = options.pop("episode_length", None)
    if not files:
        source = demo_source("trial" if trial else "everyday")
    elif _at_terminal():
        source = read_with_prompts(lambda answers: read_source(files, answers, length), reading)
    else:
        source = read_source(files, reading, length)
    report = [source.table.sentence] if source.table is not None else []
    report += [*_quality_report(source), *["The data are simulated."] * (not files)]
    if report_last:
        click.get_current_context().call_on_close(lambda: notes(report))
    else:
        notes(report)
    given = click.get_current_context().get_parameter_source
    if source.table is not None and any(given(name) is ParameterSource.COMMANDLINE for name in _LOG_OPTIONS):
        notes(["This table is not a log, so --preset, --set and --no-automatic-boluses change nothing."])
    if source.table is None and length is not None:
        notes(["--episode-length is for episode tables. For logs, use --set n_stages=N."])
    return source


def _at_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _quality_report(source: Source) -> Iterator[str]:
    """A line for each finding; of many, a line for each kind, and then the warnings of implausible results."""
    from mstp_app.wording.data import findings_table

    findings = source.findings
    if len(findings) > MOST_LISTED:
        loaded = source.cohort or source.table
        warns = [bool(entry.affects) for entry in (loaded.findings if loaded else ())]
        kinds = findings_table(findings[[not flag for flag in warns]], None).to_numpy()
        yield from (f"{where}: [{count:,}] {problem} {action}" for problem, count, action, where in kinds[:MOST_KINDS])
        rest = "Examples" if len(kinds) <= MOST_KINDS else f"{len(kinds) - MOST_KINDS:,} more kinds of entry"
        yield f"{rest} are on the Data page."
        findings = findings[warns]
    for entry in findings.to_dict("records"):
        examples = f" For example: {entry['examples']}" if entry["examples"] else ""
        place = entry["subject"] or entry["file"]
        yield f"{place}: [{entry['count']:,}] {entry['problem']} {entry['action']}{examples}"


def episode_settings(options: dict[str, Any]) -> EpisodeSettings:
    """Take the episode options out of `options`."""
    from data_prep import PRESETS, EpisodeSettings

    values = PRESETS[options.pop("preset")].to_dict()
    values["count_automatic_boluses"] &= not options.pop("no_automatic_boluses")
    for name, text in options.pop("changes").items():
        values[name] = list(filter(None, text.split(","))) if name in ("features", "adjusters") else text
        with suppress(ValueError):
            values[name] = json.loads(text.lower())
    return EpisodeSettings.from_dict(values)


def notes(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(line, err=True)


def print_json(value: object) -> None:
    """Strict JSON: a number that is unknown or infinite is null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    click.echo(json.dumps(finite, indent=2))


def workers(scheduler: str | None) -> AbstractContextManager[None]:
    import mstp

    return nullcontext() if scheduler is None else mstp.cluster(scheduler)


@contextmanager
def progress_bar(always: bool = False) -> Iterator[Callable[[float, str], None]]:
    """A bar on standard error; unless `always`, only if that is a terminal."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
    with tqdm(total=1.0, bar_format=layout, leave=False, disable=False if always else None) as bar:

        def report(share: float, step: str) -> None:
            bar.set_description_str(step, refresh=False)
            bar.update(min(share, 1.0) - bar.n)

        yield report
