"""Finds the columns that may have been measured after the decision, or that give the arm away."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from data_prep.readers.parsing.text import quote

_DAYS = {"d": 1.0, "w": 7.0, "m": 30.4, "y": 365.0, "h": 1 / 24}
_UNIT = "hours?|days?|weeks?|wks?|months?|mos?|mths?|years?|yrs?"
_EARLIER = re.compile(
    r"\b(base|baseline|bl|pre|preop|prior|prev|previous|lag|lagged|before|past|history|hx|since|ago)\b"
)
_LATER = re.compile(r"\b(post|after|follow|followup|fu|final|end|endpoint|next|later|future|discharge)\b")
# With one row a person, these are how the trial went for them. In a long table they may be yesterday's.
_COURSE = re.compile(
    r"\b(cens\w*|death|died|dead|alive|surv\w*|events?|relapsed?|dropout|dropped|withdr\w*|off ?(trt|treat\w*)|"
    r"adher\w*|compli\w*|completed?|completer|adverse|side effects?|respon\w*|outcome|change|chg|delta|improve\w*|"
    r"futime|(post|intra) ?op\w*|pod \d+|\d+ min|(v|visit|wave) [2-9])\b|^(time|days|status|r)$"
)
_MOST_ROWS, _MOST_PAIRED, _MOST_VISITS = 50_000, 60, 24
# The chance of doubting any column of a sound randomised table by its values.
_FALSE_ALARM = 2e-4


@dataclass(frozen=True, eq=False)
class Evidence:
    """The decisions at which treatment was allowed, and each column's features there.

    Attributes:
        chance: None unless treatment was assigned by chance.
        familiar: Whether the table is laid out for this program, so that its author knew what a feature is.
        single: Whether each person has one decision.
    """

    features: Mapping[str, Mapping[str, np.ndarray]]
    action: np.ndarray
    reward: np.ndarray
    chance: np.ndarray | None
    action_name: str
    outcome_name: str
    familiar: bool
    single: bool


def words_of(name: str) -> str:
    """`PainScore_12wk` as `pain score 12 wk`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", name)).lower()


def follow_up_time(name: str) -> float | None:
    """The days into the study that a name such as `month4BMI` or `pain_12wk` states."""
    words = words_of(name)
    if parts := re.search(rf"\b(?P<unit>{_UNIT}) (?P<n>\d+)", words) or re.search(
        rf"(?P<n>\d+) (?P<unit>{_UNIT}|m|w)\b", words
    ):
        return None if _EARLIER.search(words) else int(parts["n"]) * _DAYS[parts["unit"][0]]
    return None


def sounds_later(name: str) -> bool:
    words = words_of(name)
    return bool(_LATER.search(words)) and not _EARLIER.search(words)


def is_censored(outcome: str, columns: Iterable[str]) -> bool:
    """Whether the outcome is named like a time to an event, beside a column that says if the event was seen."""
    timed = re.search(r"^(fu|surv\w*|os|pfs|rfs)? ?(time|days)$|^time to|^tt[a-z]$", words_of(outcome))
    return bool(timed) and any(re.search(r"\b(cens\w*|status|event|relapse)\b", words_of(name)) for name in columns)


def doubted_by_name(column: str, action: str, outcome: str, single: bool) -> str:
    """Why the name suggests that the column was not known before the decision; empty if it does not."""
    words = words_of(column)
    if _EARLIER.search(words):
        return ""
    own, arm, other = (re.fullmatch(r"(\D+)(\d+)", words_of(name)) for name in (column, action, outcome))
    if own and arm and own[1] == arm[1] != "x " and int(own[2]) > int(arm[2]):
        return "is named like a later treatment"
    if own and other and own[1] == other[1] and own[1] != "x ":
        # Of two values the first is usually the baseline, as are earlier years; of several visits none need be.
        this, last = int(own[2]), int(other[2])
        if this > last or (this > 0 and 2 < last <= _MOST_VISITS):
            return "is named like another follow-up of the outcome"
    if sounds_later(column) or follow_up_time(column) or (single and _COURSE.search(words)):
        return "is named like something that came later"
    return ""


def doubtful_columns(evidence: Evidence, settled: frozenset[str] = frozenset()) -> dict[str, str]:
    """The reason for each doubt, by column. The names of `settled` columns raise none."""
    owners = [column for column, features in evidence.features.items() for _ in features]
    if not owners or len(np.unique(evidence.action)) < 2:
        return {}
    every = slice(None, None, 1 + len(evidence.action) // _MOST_ROWS)
    x = np.column_stack([values[every] for features in evidence.features.values() for values in features.values()])
    action, reward = evidence.action[every], evidence.reward[every]
    z = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    chance = np.full(len(action), action.mean()) if evidence.chance is None else evidence.chance[every]
    uneven = _surprise(z.clip(-3, 3), action, chance)
    doubts: dict[str, str] = {}
    if evidence.chance is not None:
        limit = -NormalDist().inv_cdf(_FALSE_ALARM / 2 / len(owners))
        if not evidence.familiar:
            doubts |= {
                owners[j]: "differs between the arms by more than chance" for j in np.flatnonzero(uneven > limit)
            }
        if uneven.max() <= limit:
            doubts |= {owners[j]: "behaves differently in the two arms" for j in _reshaped(z, action, chance, reward)}
    if not evidence.familiar and (copy := _holds_outcome(z, reward)) is not None:
        doubts[owners[copy]] = f"all but determines {quote(evidence.outcome_name)}"
    for column in evidence.features.keys() - settled:
        own = [j for j, owner in enumerate(owners) if owner == column]
        reason = doubted_by_name(column, evidence.action_name, evidence.outcome_name, evidence.single)
        if reason and (not evidence.familiar or uneven[own].max() > 3):
            doubts[column] = reason
        if gives_arm_away(x[:, own] @ np.arange(1, len(own) + 1), action):
            doubts[column] = "gives the arm away"
    return {column: doubts[column] for column in evidence.features if column in doubts}


def _surprise(clues: np.ndarray, action: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """How well each clue predicts the randomisation, in standard deviations. What came before it cannot."""
    clues = clues - clues.mean(axis=0)
    return np.abs((action - chance) @ clues) / np.sqrt((chance * (1 - chance)) @ clues**2 + 1)


def _reshaped(z: np.ndarray, action: np.ndarray, chance: np.ndarray, reward: np.ndarray) -> set[int]:
    """Columns that treatment raises for some people and lowers for others, which leaves the arms' means alike."""
    closeness = np.abs((reward - reward.mean()) @ z)
    order = np.argsort(-closeness)[:_MOST_PAIRED]
    z, limit = z[:, order].clip(-2, 2), -NormalDist().inv_cdf(_FALSE_ALARM / len(order) ** 2)
    # Of a pair whose product predicts the action, the one closer to the outcome is the likelier to have come later.
    return {int(j) for at, j in enumerate(order) if _surprise(z[:, at:] * z[:, [at]], action, chance).max() > limit}


def _holds_outcome(z: np.ndarray, reward: np.ndarray) -> int | None:
    """The leading column, if the outcome is a sum of columns, as a change is of a first and a last value."""
    if len(z) < 10 * z.shape[1] or not reward.std():
        return None
    slopes = np.linalg.lstsq(z, reward - reward.mean())[0]
    return int(np.abs(slopes).argmax()) if np.var(reward - z @ slopes) < 0.002 * reward.var() else None


def gives_arm_away(values: np.ndarray, action: np.ndarray) -> bool:
    level, levels = pd.factorize(values)
    if len(action) < max(30, 10 * len(levels)):
        return False
    treated, size = np.bincount(level, action), np.bincount(level)
    return bool(np.minimum(treated, size - treated).sum() <= 0.02 * min(action.sum(), (1 - action).sum()))
