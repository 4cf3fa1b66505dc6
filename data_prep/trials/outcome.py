"""Reads the outcome, and whether a higher or a lower one is better."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.parsing.cells import NO, YES, Cells
from data_prep.readers.parsing.numbers import mixed_units
from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.arms import find_levels, levels_of
from data_prep.trials.features import bounded_numbers
from data_prep.trials.questions import listing, question
from data_prep.trials.roles import TRIAL_COLUMNS, could_be_action
from data_prep.trials.timing import words_of

_HARM = re.compile(
    r"\b(pain|depress|anxi|distress|stress|fatigue|symptom|severity|death|died|dead|mortal|relapse|recur|fail|adverse|"
    r"complicat|infect|readmi|hospitali|seizure|craving|drink|cigar|disabil|error|cost|risk|pancreatitis|stroke|"
    r"cholest|pressure|viral|tumou?r|(hb)?a ?1 ?c|(bmi|[sd]?bp|ldl|vas|nrs|phq|gad|bdi|hamd|hdrs|madrs|panss|los)\b)"
)
_BENEFIT = re.compile(r"\b(free|relief|reduc|improve|no|without|abstin|remission|surviv|reward)")


def in_words(cells: Cells) -> bool:
    """Whether the outcome is one of a few words, other than yes and no."""
    unreadable = cells.parse("reward").unreadable
    if 2 * unreadable.sum() <= cells.filled("reward").sum() or not could_be_action(
        cells.table, cells.mapping["reward"]
    ):
        return False
    return bool((unreadable & ~cells.says("reward", f"{YES}|{NO}")).mean() > 0.01)


def read_outcome(cells: Cells) -> np.ndarray:
    """The outcome as numbers, NaN where blank. One in words is 1 where it is good and 0 where it is not."""
    column, good = cells.mapping["reward"], cells.options.good_outcome
    if not good and (mixed := mixed_units(cells.text("reward"))):
        raise DataError(
            f"{cells.place('reward')}: {quote(mixed[0])} and {quote(mixed[1])} are in different units. Convert them to "
            "one, or name the good values with --good-outcome."
        )
    if not good and not in_words(cells):
        return bounded_numbers(cells, "reward")
    levels, level = levels_of(cells, "reward")
    if not good:
        doubt = f"the outcome {quote(column)} is in words. Which of them are good: {listing(levels)}?"
        raise AmbiguityError([question(cells.report.file, doubt, "good_outcome", levels)])
    wanted = find_levels(cells, "reward", levels, good, "to count as a good outcome")
    return np.where(level < 0, np.nan, np.isin(level, wanted))


def check_direction(cells: Cells, name: str, named: bool, reward: np.ndarray, others: Mapping[str, np.ndarray]) -> str:
    """Ask whether higher is better if there is a reason to doubt it; return a warning if it is merely unsaid.

    `named` says that the user chose the column, and `others` holds the features at the same rows as `reward`.
    """
    if cells.options.better or cells.options.good_outcome or squash(name).startswith("reward"):
        return ""
    # Y after A is the textbook's way to write a reward; "outcome" says nothing.
    letter, textbook = (
        len(squash(cells.mapping["reward"])) == 1,
        squash(cells.mapping["action"]) in ("a", "action", "a1a2"),
    )
    unsaid = f"Nothing says which way {name} runs. Higher was taken as better; if it is not, the rule is reversed."
    if _is_harm(name):
        reason = "its name suggests something to keep low"
    elif named:
        return "" if letter or TRIAL_COLUMNS["reward"].rank(name) is None else unsaid
    elif kin := [other for other, values in others.items() if _is_harm(other) and _rises_with(values, reward)]:
        reason = f"it rises with {quote(kin[0])}"
    elif _is_harm(cells.report.file.rpartition("/")[2]):
        reason = "the file's name suggests something to keep low"
    elif not letter and _is_score(reward):
        reason = "it looks like a score or an event, which can run either way"
    else:
        return "" if letter and textbook else unsaid
    doubt = f"is a higher or a lower {quote(name)} better? This is asked because {reason}."
    cells.questions.append(question(cells.report.file, doubt, "better", ("higher", "lower")))
    return ""


def _is_harm(name: str) -> bool:
    words = words_of(name)
    return bool(_HARM.search(words)) and not _BENEFIT.search(words)


def _rises_with(values: np.ndarray, reward: np.ndarray) -> bool:
    return values.std() * reward.std() > 0 and np.corrcoef(values, reward)[0, 1] > max(0.15, 3 / np.sqrt(len(reward)))


def _is_score(values: np.ndarray) -> bool:
    out_of_ten = np.mean((values >= 0) & (values <= 10)) > 0.9 and values.mean() > 2
    return bool(out_of_ten or np.isin(values, np.arange(101)).all())
