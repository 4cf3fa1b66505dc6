"""Reads the outcome: a number, a choice among words, or a time with a column that says whether it is censored."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.readers.options import NOT_CENSORED
from data_prep.readers.parsing.numbers import mixed_units
from data_prep.readers.parsing.text import quote
from data_prep.trials import values
from data_prep.trials.questions import listing
from data_prep.trials.roles import could_be_action
from data_prep.trials.table import TrialCells
from data_prep.trials.timing import separates, words_of

_TIME = re.compile(r"time|surv|durat|fol(low)?\b|\b(days|weeks?|months|years|os|[pdre]fs|tt[a-z]|t|fu|aval)\b")
_CENSORED = re.compile(r"cens|cnsr")
_EVENT = re.compile(r"event|\b(death|dead|died|fail(ed|ure)?|relapse|delta)\b|^((os|[pdre]fs|vital) |f)?stat(us)?$")
_CODE_FOR_UNKNOWN = re.compile(r"-\d|-?(9*[5-9]|77+|88+)")
# A link between two columns is strong from this many standard errors (p < 0.001) and this concordance.
_SIGNIFICANT, _STRONG = 3.3, 0.7


@dataclass(eq=False)
class Outcome:
    """Each row's outcome, NaN where it is unknown.

    For a time, `event` is 1 where it was seen and 0 where censored. `good` are the values that were counted as 1.
    """

    values: np.ndarray
    event: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    good: str = ""


def in_words(cells: TrialCells, rows: np.ndarray | slice = slice(None)) -> bool:
    """Whether the outcome is one of a few words, other than yes and no."""
    return could_be_action(cells.table, cells.mapping["reward"]) and values.is_text(cells, "reward", rows)


def read_outcome(cells: TrialCells) -> Outcome:
    options, unknown = cells.options, np.zeros(len(cells.table), bool)
    if options.missing_outcome:
        unknown = values.rows_with(cells, "reward", options.missing_outcome, "to count as unknown")
    found = _good_or_poor(cells, unknown) if options.good_outcome else _numbers(cells, unknown)
    found.values[unknown] = np.nan
    if "event" in cells.mapping:
        if options.good_outcome or (found.values < 0).any() or is_binary(found.values):
            raise DataError(f"{cells.place('reward')}: with an event column, the outcome must be a time from 0 up.")
        _read_events(cells, found)
    return found


def is_binary(outcome: np.ndarray) -> bool:
    return set(np.unique(outcome[~np.isnan(outcome)])) == {0, 1}


def _good_or_poor(cells: TrialCells, unknown: np.ndarray) -> Outcome:
    if cells.options.better == "lower":
        raise DataError(
            f"{cells.place('reward')}: good outcomes count as 1, so a lower outcome cannot be better. Name the values "
            "that are good for the person with --good-outcome, and leave --lower-is-better out."
        )
    levels, level = values.levels_of(cells, "reward")
    good = values.rows_with(cells, "reward", cells.options.good_outcome, "to count as a good outcome")
    named, poor = ([levels[at] for at in np.unique(level[rows])] for rows in (good, ~good & ~unknown & (level >= 0)))
    warning = (
        f"{cells.mapping['reward']} values {listing(poor, 6)} all count as poor outcomes. If any means unknown, name "
        "it with --missing-outcome."
    )
    unchecked = len(poor) > 1 and not cells.options.missing_outcome
    return Outcome(np.where(level < 0, np.nan, good), warnings=[warning] * unchecked, good=" or ".join(named))


def _numbers(cells: TrialCells, unknown: np.ndarray) -> Outcome:
    column = cells.mapping["reward"]
    if mixed := mixed_units(cells.text("reward")):
        raise DataError(
            f"{cells.place('reward')}: {quote(mixed[0])} and {quote(mixed[1])} are in different units. Convert them to "
            "one, or name the good values with --good-outcome."
        )
    if in_words(cells, ~unknown):
        numbers = np.where(unknown, np.nan, values.codes_behind(cells, "reward"))
        levels, level = values.levels_of(cells, "reward")
        scale = cells.options.better and len(levels) > 2 and not _codes_off_scale(numbers)
        if np.isnan(numbers).all() or not (is_binary(numbers) or scale):
            doubt = f"the outcome {quote(column)} is in words. Which of them are good: {listing(levels)}?"
            cells.add_question(doubt, "good_outcome", levels)
            return Outcome(level.astype(float))
        ends = [f"{numbers[at]:g} ({levels[level[at]]})" for at in (np.nanargmin(numbers), np.nanargmax(numbers))]
        return Outcome(numbers, warnings=[f"{column} is scored by its codes, from {' to '.join(ends)}."])
    numbers = values.bounded_numbers(cells, "reward")
    warnings = [values.replaced(cells, "reward", np.isnan(numbers) & ~unknown, "taken as missing")]
    if odd := " or ".join(_codes_off_scale(numbers[~unknown])):
        warnings.append(f"{column} = {odd} is used as a score. If it means unknown, name it with --missing-outcome.")
    return Outcome(numbers, warnings=[*filter(None, warnings)])


def _codes_off_scale(numbers: np.ndarray) -> list[str]:
    """Values that may mean unknown: 8, 99 or −9 apart from a short run of whole numbers, or −1 beside 0 and 1."""
    levels = np.unique(numbers[~np.isnan(numbers)])
    if levels.tolist() == [-1, 0, 1]:
        return ["-1"]
    scale = max(np.split(levels, np.flatnonzero(np.diff(levels) != 1) + 1), key=len)
    odd = [f"{level:g}" for level in np.setdiff1d(levels, scale)]
    return odd if 1 < len(scale) <= values.MOST_LEVELS and all(map(_CODE_FOR_UNKNOWN.fullmatch, odd)) else []


def _read_events(cells: TrialCells, outcome: Outcome) -> None:
    """Add to the times whether each ended in the event, and warn of anything that suggests a mix-up."""
    column, censored = cells.mapping["event"], bool(cells.options.censored)
    named, (levels, level) = cells.options.censored or cells.options.event or "", values.levels_of(cells, "event")
    if named != column and "=" in named:
        marked = values.rows_with(cells, "event", named.partition("=")[2].split(","), "to tell events from censoring")
        flags, misnamed = np.where(level < 0, np.nan, marked), False
        if len(rest := [levels[at] for at in np.unique(level[flags == 0])]) > 1:
            kind = "the event" if censored else "censored, even if one is another kind of event"
            outcome.warnings.append(f"{column} values {listing(rest, 6)} all count as {kind}.")
    else:
        flags, other = values.binary(cells, "event")
        if other.any():
            raise DataError(
                f"{cells.place('event')}: its values are {listing(levels)}, not 0 and 1. Say which are meant, as in "
                f"{'--censored' if censored else '--event'} {column}={levels[-1]}."
            )
        misnamed = _names_event(column) and bool(_CENSORED.search(words_of(column))) != censored
    outcome.event = event = 1 - flags if censored else flags
    if not (event == 1).any():
        raise DataError(f"{cells.place('event')}: no row has an event, so there is nothing to compare.")
    outcome.values[np.isnan(event)] = np.nan
    # Follow-up can end for many people at once, but they would hardly all have the event at that moment.
    last = event[outcome.values == np.fmax.reduce(outcome.values)]
    check = f"Check that events and censoring in {column} are the right way round."
    if len(last) > values.MOST_LOST * len(event) and last.all():
        outcome.warnings.append(
            f"All {len(last):,} people with the longest time count as having had the event. {check}"
        )
    elif misnamed:
        outcome.warnings.append(f"{column} = 1 counts as {'censored' if censored else 'an event'}. {check}")


def check_horizon(cells: TrialCells, outcome: Outcome, arm: np.ndarray) -> None:
    """Ask for the horizon, which no arm's follow-up may fall short of. `arm` is blank at unused rows."""
    if outcome.event is None:
        return
    rows = pd.DataFrame({"time": outcome.values, "censored": 1 - outcome.event, "arm": arm}).dropna()
    last = rows.sort_values(["time", "censored"]).groupby("arm").last()
    # An arm whose last time is an event has a curve that is known to be 0 from then on.
    ends = last["time"][last["censored"] == 1]
    longest, horizon = np.fmin(ends.min(), rows["time"].max()), cells.options.horizon
    if horizon is None:
        doubt = f"up to what {quote(cells.mapping['reward'])} are the arms compared? The data allow up to {longest:g}."
        cells.add_question(doubt, "horizon", ())
    elif horizon > longest and len(ends):
        raise DataError(
            f"{cells.place('reward')}: in arm {quote(ends.idxmin())} nobody was followed beyond {longest:g}, so the "
            f"horizon cannot be {horizon:g}. Choose a shorter one, in the column's own unit, or leave that arm out."
        )


def check_censoring(cells: TrialCells, outcome: Outcome, action: np.ndarray) -> None:
    """Ask if the outcome looks like a time beside an event column, or warn if it may be one of such a pair.

    Columns that the user leaves out are looked at too, since leaving one out does not undo censoring.
    """
    options, name = cells.options, cells.mapping["reward"]
    if "event" in cells.mapping or options.event == NOT_CENSORED:
        if options.horizon and outcome.event is None:
            raise DataError("A horizon is for censored times. Name the event column, or leave the horizon out.")
        return
    # While it is open who a row is about, a `stage` may be that of a disease.
    repeated = {"stage", "episode"} & cells.mapping.keys() and not any(own.role == "subject" for own in cells.questions)
    pairs = [] if repeated else [*_pairs(cells, outcome.values, action)]
    named, _, other = max(pairs, default=(False, False, ""))
    if is_binary(outcome.values):
        warning = f"{name} counts as yes or no, although {other} suggests that some were followed longer than others."
        outcome.warnings += [warning] * named
    # Someone who has already sorted the columns is stopped only if the names agree with the values.
    elif options.horizon or named or (other and not (options.ignore or options.features)):
        which = f"{quote(other)} may say" if other else "a column must say"
        doubt = f"is {quote(name)} a time to an event? If so, {which} whether the event was seen."
        cells.add_question(doubt, "event", [*filter(None, [other]), NOT_CENSORED])
    elif other:
        outcome.warnings.append(f"If {name} is a time and {other} marks its events, this result is wrong: use --event.")


def _names_event(column: str) -> bool:
    return any(pattern.search(words_of(column)) for pattern in (_EVENT, _CENSORED))


def _pairs(cells: TrialCells, outcome: np.ndarray, action: np.ndarray) -> Iterator[tuple[bool, float, str]]:
    """Each column that could form a time and its event with the outcome: whether the names support that, how strong
    the other signs are, and its name."""
    name, order, swapped = cells.mapping["reward"], list(cells.whole.columns), is_binary(outcome)
    for column in set(order) - {*cells.mapping.values(), *cells.options.before, *cells.options.features}:
        own, names = cells.peek(column), (column, name) if swapped else (name, column)
        time_named, event_named = bool(_TIME.search(words_of(names[0]))), _names_event(names[1])
        if not time_named if swapped else len(cells.whole.columns[column].drop_null().unique()) > 3:
            continue
        time, event = (own.parse("value").values, outcome) if swapped else (outcome, values.levels_of(own, "value")[1])
        rows = (time >= 0) & (event >= 0)
        if (time < 0).any() or len(np.unique(time[rows])) <= 10 or not 1 < len(set(event[rows])) <= 2 + event_named:
            continue
        time, flag = time[rows], event[rows] == event[rows].max()
        # Censored times tend to be the longer ones. `gap` is the concordance of time and flag, less a half.
        gap = abs(pd.Series(time).rank(pct=True)[~flag].mean() - 0.5) / flag.mean()
        strong = gap > _STRONG - 0.5 and gap * np.sqrt(12 * len(time) * flag.var()) > _SIGNIFICANT
        at_time, at_event, at_action = (order.index(each) for each in (*names, cells.mapping["action"]))
        beside = abs(at_event - at_time) == 1
        placed = at_event == at_time + 1 or (strong and (beside or at_event > at_action))
        # Events begin soon after the start, where a measurement keeps away from 0 and a count or a cost piles up at it.
        shaped = np.quantile(time, 0.05) < np.median(time) / 3 and np.mean(time == 0) < 0.1
        # Where follow-up has one length, those who reach it are exactly the censored.
        derived = separates(flag, action[rows] == 1) or (separates(time, flag) and np.mean(time == time.max()) < 0.1)
        suggested = (shaped and (placed or event_named)) or (time_named and (beside or strong))
        if (time_named and event_named) or (suggested and not derived):
            yield time_named and bool(event_named or (beside and strong)), event_named + beside + gap, column
