"""Whether enough logged episodes follow a rule for its value to be estimated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from mstp.core.stages import Stages
from mstp.core.types import Floats

# docs/verdict.md gives the reason for each threshold.
FEWEST_EFFECTIVE = 15
LARGEST_SHARE = 0.2
WEIGHT_DRIFT = 0.25
IMBALANCE = 0.25
FALSE_ALARM = 0.001
RARE_ACTION = 0.02
MOST_UNSUPPORTED = 0.05


@dataclass(frozen=True, eq=False)
class Overlap:
    """Diagnostics of one rule's importance weights.

    Attributes:
        by_stage: `mean_weight`, `effective_size`, `largest_weight`, `largest_share` and `largest_imbalance`.
        balance: For each feature, how many standard deviations the weights move its starting value, at the stage
            where they move it most.
        unsupported: The share of decisions that the rule moves to an action with a logged probability under 2%.
        problems: A plain sentence for each failed check.
    """

    by_stage: pd.DataFrame
    balance: dict[str, float]
    rule_rate: float
    logged_rate: float
    unsupported: float
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems


def check_overlap(
    stages: Stages, treat: Floats, weights: Floats, names: list[str], memory: int | None = None
) -> Overlap:
    shares = weights / weights.sum(axis=1, keepdims=True)
    # The weights of a stage must leave alone whatever came before the first action that they hold.
    opening = np.maximum(np.arange(stages.horizon) + 1 - (memory or stages.horizon), 0)
    shift = np.vstack([_shift(stages, t, shares[opening == t]) for t in np.unique(opening)])
    by_stage = _describe(weights).assign(largest_imbalance=np.abs(shift).max(axis=1))
    logged, rule = stages.propensity[stages.available], treat[stages.available]
    moved = (rule - logged) * (logged < RARE_ACTION) + (logged - rule) * (logged > 1 - RARE_ACTION)
    unsupported = float(np.maximum(moved, 0).mean())
    rule_rate, logged_rate = float(rule.mean()), float(stages.action[stages.available].mean())
    problems = _weight_problems(by_stage, weights) + _balance_problems(shift, shares, names)
    if unsupported > MOST_UNSUPPORTED:
        problems.append(
            f"The rule treats at {rule_rate:.0%} of decisions and logged practice at {logged_rate:.0%}; "
            f"{unsupported:.0%} of its decisions are ones that the logs almost never show."
        )
    balance = dict(zip(names, shift[np.abs(shift).argmax(axis=0), np.arange(len(names))].tolist(), strict=True))
    return Overlap(by_stage, balance, rule_rate, logged_rate, unsupported, tuple(problems))


def effective_sizes(weights: Floats) -> Floats:
    """Kish's effective number of episodes at each stage."""
    return 1 / ((weights / weights.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)


def collapsed(weights: Floats, fewest: float = FEWEST_EFFECTIVE) -> bool:
    """Whether the weights rest on too few episodes at some stage."""
    by_stage = _describe(weights)
    return bool(by_stage["effective_size"].min() < fewest or _weight_problems(by_stage, weights))


def _describe(weights: Floats) -> pd.DataFrame:
    columns = {
        "mean_weight": weights.mean(axis=1),
        "effective_size": effective_sizes(weights),
        "largest_weight": weights.max(axis=1),
        "largest_share": weights.max(axis=1) / weights.sum(axis=1),
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(weights) + 1, name="stage"))


def _shift(stages: Stages, t: int, shares: Floats) -> Floats:
    start = stages.x[t, :, 1:]
    return shares @ (start - start.mean(axis=0)) / np.maximum(start.std(axis=0), 1e-6 * stages.spread[1:])


def _weight_problems(by_stage: pd.DataFrame, weights: Floats) -> list[str]:
    problems = []
    horizon, n = weights.shape
    size, share, mean = by_stage["effective_size"], by_stage["largest_share"], by_stage["mean_weight"]
    if size.min() < FEWEST_EFFECTIVE:
        problems.append(f"By stage {size.idxmin()}, only about {size.min():.0f} of {n:,} episodes follow the rule.")
    elif share.max() > LARGEST_SHARE:
        problems.append(f"At stage {share.idxmax()}, a single episode carries {share.max():.0%} of the weight.")
    chance = stats.norm.isf(FALSE_ALARM / (2 * horizon)) * weights.std(axis=1) / np.sqrt(n)
    drift = (mean - 1).abs() / np.maximum(WEIGHT_DRIFT, chance)
    if drift.max() > 1:
        problems.append(
            f"At stage {drift.idxmax()}, the importance weights average {mean[drift.idxmax()]:.2f} instead of 1: "
            "the logs do not represent what the rule would do."
        )
    return problems


def _balance_problems(shift: Floats, shares: Floats, names: list[str]) -> list[str]:
    """Treatment cannot change how an episode began, so weighting must not either."""
    chance = stats.norm.isf(FALSE_ALARM / (2 * shift.size)) * np.sqrt((shares**2).sum(axis=1, keepdims=True))
    excess = np.abs(shift) / np.maximum(IMBALANCE, chance)
    if excess.max() <= 1:
        return []
    stage, feature = np.unravel_index(excess.argmax(), excess.shape)
    size = shift[stage, feature]
    return [
        f'The episodes that follow the rule began with "{names[feature]}" {abs(size):.1f} standard deviations '
        f"{'higher' if size > 0 else 'lower'} than the rest, so the comparison is not like for like."
    ]
