"""The flags that answer a trial table's questions, one for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import click

from mstp_app.cli.common import Command, choice, together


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


def _list_option(flag: str, help: str) -> Callable[[Command], Command]:
    return click.option(flag, multiple=True, metavar="A[,B]", callback=_values, help=help)


trial_options = together(
    click.option("--read-as", "kind", type=choice("log", "trial"), help="For a table that could be either."),
    click.option("--one-row-each", is_flag=True, help="Every row of a trial's table is another person."),
    _list_option("--treated", "The values of the action column that count as treatment; several are pooled."),
    _list_option("--control", "The values that it is compared with. Other rows are left out and counted."),
    click.option("--lower-is-better", is_flag=True, help="A lower outcome is better, as with pain."),
    click.option("--higher-is-better", is_flag=True, help="A higher outcome is better."),
    _list_option("--good-outcome", "For an outcome in words, the values that are good."),
    click.option(
        "--probability",
        metavar="P",
        callback=_probability,
        help="The constant chance of treatment, between the compared arms.",
    ),
    click.option("--randomised", is_flag=True, help="Treatment was assigned by chance, at the share treated."),
    click.option(
        "--not-randomised", is_flag=True, help="It was not: estimate its probability, whatever a column says."
    ),
    click.option(
        "--probability-of",
        type=choice("treatment", "received"),
        help="Whether the probability column is that of treatment, or of the action received.",
    ),
    _list_option("--ignore", "Columns that are neither features nor adjusters, such as those measured afterwards."),
    _list_option("--secondary", "Columns that hold further outcomes."),
    _list_option("--categorical", "Columns whose numbers stand for categories."),
    click.option(
        "--known-from",
        multiple=True,
        metavar="COLUMN=STAGE",
        callback=_stages,
        help="With stages side by side, the first at which a column was known.",
    ),
)
_AS_GIVEN = (
    *("kind", "treated", "control", "good_outcome", "probability", "probability_of"),
    *("ignore", "secondary", "categorical", "known_from"),
)
_EITHER = {
    "better": {"lower_is_better": "lower", "higher_is_better": "higher"},
    "assigned": {"randomised": "by-chance", "not_randomised": "by-choice"},
}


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
