"""Finds the columns that may have been measured after the decision, or that give the arm away."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from data_prep.trials.values import Features

COPIES_OUTCOME, TELLS_ARM = "nearly repeats the outcome", "gives the arm away"
_IMBALANCED, _INTERACTS = "differs between the arms by more than chance", "behaves differently in the two arms"
_LATER_ARM, _FOLLOW_UP, _CAME_LATER = BY_NAME = (
    "is named like a later treatment",
    "is named like another follow-up of the outcome",
    "is named like something that came later",
)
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
_FEWEST_ON_A_SIDE, _MOST_CLASSES = 15, 12
# The chance of doubting any column of a sound randomised table by its values.
_FALSE_ALARM = 2e-4


@dataclass(frozen=True, eq=False)
class Evidence:
    """The decisions at which treatment was allowed.

    Attributes:
        rows: Those of the table. `features` and `person`, a number, are given for all of its rows.
        chance: None unless treatment was assigned by chance.
        familiar: Whether the table is laid out for this program, so that its author knew what a feature is.
        single: Whether each person has one decision.
        outcomes: The outcome and, if it is censored, whether the event was seen.
    """

    rows: np.ndarray
    features: Mapping[str, Features]
    person: np.ndarray
    action: np.ndarray
    outcomes: list[np.ndarray]
    chance: np.ndarray | None
    action_name: str
    outcome_name: str
    familiar: bool
    single: bool

    def columns(self) -> list[np.ndarray]:
        return [values[self.rows] for made in self.features.values() for values in made.values.values()]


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


def doubted_by_name(column: str, evidence: Evidence) -> str:
    """Why the name suggests that the column was not known before the decision; empty if it does not."""
    words = words_of(column)
    if _EARLIER.search(words):
        return ""
    names = (column, evidence.action_name, evidence.outcome_name)
    own, arm, other = (re.fullmatch(r"(\D+)(\d+)", words_of(name)) for name in names)
    if own and arm and own[1] == arm[1] != "x " and int(own[2]) > int(arm[2]):
        return _LATER_ARM
    if own and other and own[1] == other[1] and own[1] != "x ":
        # Of two values the first is usually the baseline, as are earlier years; of several visits none need be.
        this, last = int(own[2]), int(other[2])
        if this > last or (this > 0 and 2 < last <= _MOST_VISITS):
            return _FOLLOW_UP
    if sounds_later(column) or follow_up_time(column) or (evidence.single and _COURSE.search(words)):
        return _CAME_LATER
    return ""


def doubtful_columns(evidence: Evidence, settled: frozenset[str] = frozenset()) -> dict[str, str]:
    """The reason for each doubt, by column. The names of `settled` columns raise none."""
    owners = [column for column, made in evidence.features.items() for _ in made.values]
    if not owners or len(np.unique(evidence.action)) < 2:
        return {}
    every = slice(None, None, 1 + len(evidence.action) // _MOST_ROWS)
    x = np.column_stack([values[every] for values in evidence.columns()])
    action, reward = evidence.action[every], evidence.outcomes[0][every]
    z = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    chance = np.full(len(action), action.mean()) if evidence.chance is None else evidence.chance[every]
    uneven = _imbalance(z.clip(-3, 3), action, chance)
    doubts: dict[str, str] = {}
    if evidence.chance is not None:
        limit = -NormalDist().inv_cdf(_FALSE_ALARM / 2 / len(owners))
        if not evidence.familiar:
            doubts |= {owners[j]: _IMBALANCED for j in np.flatnonzero(uneven > limit)}
        if uneven.max() <= limit:
            doubts |= {owners[j]: _INTERACTS for j in _imbalanced_products(z, action, chance, reward)}
    if not evidence.familiar and (copy := _holds_outcome(z, reward)) is not None:
        doubts[owners[copy]] = COPIES_OUTCOME
    for column in evidence.features:
        own = [j for j, owner in enumerate(owners) if owner == column]
        values = x[:, own] @ np.arange(1, len(own) + 1)
        if column not in settled:
            reason = doubted_by_name(column, evidence)
            if reason and (not evidence.familiar or uneven[own].max() > 3):
                doubts.setdefault(column, reason)
            if gives_arm_away(values, action):
                doubts[column] = TELLS_ARM
        if evidence.single and any(copies(values, each[every]) for each in evidence.outcomes):
            doubts[column] = COPIES_OUTCOME
    return {column: doubts[column] for column in evidence.features if column in doubts}


def _imbalance(columns: np.ndarray, action: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Each column's score statistic for predicting the randomisation: |Σ (A − p) x| / √(Σ p (1 − p) x² + 1)."""
    columns = columns - columns.mean(axis=0)
    return np.abs((action - chance) @ columns) / np.sqrt((chance * (1 - chance)) @ columns**2 + 1)


def _imbalanced_products(z: np.ndarray, action: np.ndarray, chance: np.ndarray, reward: np.ndarray) -> set[int]:
    """Columns that treatment raises for some people and lowers for others, which leaves the arms' means alike."""
    closeness = np.abs((reward - reward.mean()) @ z)
    order = np.argsort(-closeness)[:_MOST_PAIRED]
    z, limit = z[:, order].clip(-2, 2), -NormalDist().inv_cdf(_FALSE_ALARM / len(order) ** 2)
    # Of a pair whose product predicts the action, the one closer to the outcome is the likelier to have come later.
    return {int(j) for at, j in enumerate(order) if _imbalance(z[:, at:] * z[:, [at]], action, chance).max() > limit}


def _holds_outcome(z: np.ndarray, reward: np.ndarray) -> int | None:
    """The leading column, if the outcome is a sum of columns, as a change is of a first and a last value."""
    if len(z) < 10 * z.shape[1] or not reward.std():
        return None
    slopes = np.linalg.lstsq(z, reward - reward.mean())[0]
    return int(np.abs(slopes).argmax()) if np.var(reward - z @ slopes) < 0.002 * reward.var() else None


def anova_p_value(values: np.ndarray, level: np.ndarray) -> float:
    """The score test that all k levels have one mean: n R² is χ² on k − 1 degrees of freedom."""
    from scipy.special import chdtrc  # Slow to import, and most randomised tables never need it.

    levels, level = np.unique(level, return_inverse=True)
    if len(levels) < 2 or values.var() < 1e-20:
        return 1.0
    means = np.bincount(level, values) / np.bincount(level)
    return float(chdtrc(len(levels) - 1, len(values) * means[level].var() / values.var()))


def gives_arm_away(values: np.ndarray, action: np.ndarray) -> bool:
    level, levels = pd.factorize(values)
    if len(action) < max(30, 10 * len(levels)):
        return False
    treated, size = np.bincount(level, action), np.bincount(level)
    return bool(np.minimum(treated, size - treated).sum() <= 0.02 * min(action.sum(), (1 - action).sum()))


def separates(values: np.ndarray, flag: np.ndarray) -> bool:
    """Whether a threshold on the values tells the flag, with errors in at most 2% of its rarer side."""
    level = np.unique(values, return_inverse=True)[1]
    raised, size = np.bincount(level, flag).cumsum(), np.bincount(level).cumsum()
    errors = raised + (~flag).sum() - (size - raised)
    rarer = min(flag.sum(), (~flag).sum())
    return bool(rarer >= _FEWEST_ON_A_SIDE and np.minimum(errors, len(flag) - errors).min() <= 0.02 * rarer)


def copies(values: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether one of the two is the other, cut into classes or on another scale."""
    for fine, coarse in ((values, outcome), (outcome, values)):
        if len(levels := np.unique(coarse)) > _MOST_CLASSES:
            continue
        # A class that lies at one end is enough, as the dead do on a scale of recovery.
        sides = [coarse == level for level in levels]
        if any(separates(fine, side) for side in sides) or (len(levels) == 2 and gives_arm_away(fine, sides[0])):
            return True
    ranks = pd.DataFrame({"values": values, "outcome": outcome}).rank()
    return len(values) > 2 * _FEWEST_ON_A_SIDE and abs(ranks.corr().iloc[0, 1]) > 0.999
