"""The answers to a trial table's questions: a flag for each, and the prompts at a terminal."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from data_prep import Question, ReadOptions
    from mstp_app.pipeline.source import Source

Command = Callable[..., Any]


def _values(ctx: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    values = tuple(value.strip() for text in given for value in text.split(","))
    if "" in values and parameter.name != "ignore":
        raise click.BadParameter("a value is empty. Separate values with single commas.")
    return values


def _probability(ctx: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    top, _, bottom = text.partition("/")
    try:
        chance = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        chance = math.nan
    if not 0 < chance < 1:
        raise click.BadParameter(f"{text!r} is not a number strictly between 0 and 1, such as 0.5 or 2/3.")
    return chance


def _stages(ctx: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, int]:
    pairs = [text.rpartition("=") for text in given]
    for text, (column, _, stage) in zip(given, pairs, strict=True):
        if not (column and stage.isdecimal() and int(stage) >= 1):
            raise click.BadParameter(f"{text!r} is not of the form COLUMN=STAGE, with a stage of 1 or more.")
    return {column: int(stage) for column, _, stage in pairs}


def _where(ctx: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for text in given:
        column, _, values = text.partition("=")
        if not (column.strip() and values.strip()):
            raise click.BadParameter(f"{text!r} is not of the form COLUMN=VALUE.")
        wanted.setdefault(column.strip(), []).extend(values.split(","))
    return wanted


def _list_option(flag: str, help: str) -> Callable[[Command], Command]:
    return click.option(flag, multiple=True, metavar="A[,B]", callback=_values, help=help)


_OPTIONS = (
    click.option(
        "--read-as", "kind", type=click.Choice(("log", "trial"), False), help="For a table that could be either."
    ),
    click.option("--table", metavar="NAME", help="The table or sheet to read, in a file that holds several."),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        callback=_where,
        help="Keep only the rows of a trial's table with this value, or one of several. Repeat for more columns.",
    ),
    click.option("--one-row-each", is_flag=True, help="Every row of a trial's table is a different person."),
    _list_option("--treated", "The arms that count as treatment. Several are pooled."),
    _list_option("--control", "The arms that it is compared with. Rows of other arms are left out and counted."),
    click.option("--all-arms", is_flag=True, help="Compare every arm, and learn a rule over all of them."),
    click.option("--lower-is-better", is_flag=True, help="A lower outcome is better, as with pain or death."),
    click.option("--higher-is-better", is_flag=True, help="A higher outcome is better."),
    _list_option("--good-outcome", "The values of the outcome that count as good. The others count as poor."),
    _list_option("--missing-outcome", "The values of the outcome that mean unknown."),
    click.option(
        "--event",
        metavar="COLUMN",
        help="The outcome is a time, and this column is 1 for an event. COLUMN=VALUE names another value, and `none` "
        "says that no time is censored.",
    ),
    click.option("--censored", metavar="COLUMN", help="The outcome is a time, and this column is 1 for censoring."),
    click.option("--horizon", type=float, metavar="T", help="Compare mean times up to T, in the outcome's own unit."),
    click.option(
        "--probability",
        metavar="P",
        callback=_probability,
        help="Treatment was randomised with this probability, between the compared arms.",
    ),
    click.option("--randomised", is_flag=True, help="Treatment was randomised. Estimate the ratio from the data."),
    click.option(
        "--not-randomised",
        is_flag=True,
        help="People chose the treatment. Estimate its probability, even if a column gives one.",
    ),
    click.option(
        "--probability-of",
        type=click.Choice(("treatment", "received"), False),
        help="Whether the probability column is that of treatment, or of the arm that was received.",
    ),
    _list_option("--before", "The columns known before treatment. No other is a feature or an adjuster."),
    _list_option("--ignore", "Columns to leave out, such as those measured after treatment. --before is safer."),
    _list_option("--secondary", "Columns that hold further outcomes."),
    _list_option("--categorical", "Columns whose numbers stand for categories."),
    click.option(
        "--known-from",
        multiple=True,
        metavar="COLUMN=STAGE",
        callback=_stages,
        help="With stages side by side, the first stage at which a column was known.",
    ),
)
_AS_GIVEN = (
    *("kind", "table", "where", "treated", "control", "all_arms", "good_outcome", "missing_outcome", "event"),
    *("censored", "horizon", "probability", "probability_of", "before", "ignore", "secondary", "categorical"),
    "known_from",
)
_EITHER = {
    "better": {"lower_is_better": "lower", "higher_is_better": "higher"},
    "assigned": {"randomised": "by-chance", "not_randomised": "by-choice"},
}
_PROMPTS = {
    "subject": "Column, or none if every row is a different person",
    "treated": "The arms that count as treatment, separated by commas; or all, to compare every arm",
    "control": "The arms that it is compared with, separated by commas",
    "good_outcome": "The good values, separated by commas",
    "before": "The columns known before treatment, separated by commas",
    "where": "The rows to keep, as COLUMN=VALUE",
    "event": "The column that marks events or censoring with 1 (or COLUMN=VALUE), or none",
    "horizon": "Horizon",
}


def trial_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def take_answers(options: dict[str, Any]) -> dict[str, Any]:
    """Take these flags out of `options`, as arguments for `ReadOptions`. Call it while `options` has its `columns`."""
    answers = {name: options.pop(name) for name in _AS_GIVEN if name in options}
    for name, flags in _EITHER.items():
        given = [flag for flag in flags if options.pop(flag, False)]
        if len(given) > 1:
            raise click.UsageError(f"Give {' or '.join('--' + flag.replace('_', '-') for flag in given)}, not both.")
        if given:
            answers[name] = flags[given[0]]
    if options.pop("one_row_each", False):
        if options["columns"].setdefault("subject", ""):
            raise click.UsageError("Give --one-row-each or --column subject=NAME, not both.")
        answers["kind"] = "trial"
    return answers | ({"features": options["features"]} if options.get("features") else {})


def read_with_prompts(read: Callable[[ReadOptions], Source], options: ReadOptions) -> Source:
    """Read, putting a trial table's open questions to the person at the terminal. The direction has no default."""
    from data_prep import OpenQuestions

    while True:
        try:
            return read(options).with_direction()
        except OpenQuestions as error:
            for question in (*error.questions, *error.further):
                options = _prompt(question, options)


def _prompt(question: Question, options: ReadOptions) -> ReadOptions:
    from data_prep import CHOICES

    click.echo(question.message, err=True)
    if question.option == "ignore":
        question = replace(question, option="before")
    if question.option == "assigned":
        randomised = click.confirm("Randomised", None, err=True)
        return options.answer(question, "by-chance" if randomised else "by-choice")
    if question.option in CHOICES or question.option == "table":
        return options.answer(question, click.prompt("Answer", type=click.Choice(question.choices, False), err=True))
    if question.role:
        click.echo(f"The candidates are: {', '.join(question.choices[:40])}.", err=True)
    label = _PROMPTS.get(question.role or question.option, "Column")
    answer = click.prompt(label, type=float if question.option == "horizon" else str, err=True)
    if question.option == "treated" and answer == "all" and "all" not in question.choices:
        return replace(options, all_arms=True)
    if question.option == "good_outcome":  # They settle the direction, whatever was said of it before.
        options = replace(options.for_file(question.file), better=None)
    if question.option == "event" and answer != "none":
        marks = click.prompt("What it marks", type=click.Choice(("event", "censored")), err=True)
        question = replace(question, option=marks)
    return options.answer(question, "" if question.role and answer == "none" else str(answer))
