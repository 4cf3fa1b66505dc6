"""The consensus goals for CGM data (Battelino et al. 2019), for three groups of people."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from data_prep.errors import DataError
from data_prep.metrics.bands import TARGET, Band, bands_around

_COMPARISONS = {"<": operator.lt, "≤": operator.le, ">": operator.gt}
_GOALS = (
    ("time_very_high", "Very high", "<"),
    ("time_above_range", "High or very high", "<"),
    ("time_in_range", "In range", ">"),
    ("time_below_range", "Low or very low", "<"),
    ("time_very_low", "Very low", "<"),
    ("cv", "Variability (CV)", "≤"),
)


@dataclass(frozen=True)
class GoalSet:
    """Whom the goals are for, their `target` range in mg/dL, and the limit in percent of each metric with a goal."""

    label: str
    target: tuple[int, int]
    limits: Mapping[str, int]

    @property
    def bands(self) -> tuple[Band, ...]:
        return bands_around(self.target)


_USUAL = {"time_in_range": 70, "time_below_range": 4, "time_very_low": 1, "time_above_range": 25}
_OLDER = {"time_in_range": 50, "time_below_range": 1, "time_very_high": 10}
GOAL_SETS = {
    "adult": GoalSet("Most adults", TARGET, _USUAL | {"time_very_high": 5, "cv": 36}),
    "older": GoalSet("Older or high-risk people", TARGET, _OLDER | {"cv": 36}),
    "pregnancy": GoalSet("Pregnancy with type 1 diabetes", (63, 140), _USUAL | {"cv": 36}),
}


def goal_set(goals: str) -> GoalSet:
    if goals not in GOAL_SETS:
        raise DataError(f"goals must be one of {', '.join(GOAL_SETS)}; got {goals!r}.")
    return GOAL_SETS[goals]


def consensus_goals(metrics: Mapping[str, Any]) -> pd.DataFrame:
    """One row per goal for a person's metrics: `metric`, `label`, `goal` (as `> 70%`), `value` and `met`.

    The goals are those that `person_metrics` was given, so they always refer to the range that it used.
    """
    limits = goal_set(metrics.get("goal_set", "adult")).limits
    return pd.DataFrame(
        {
            "metric": key,
            "label": label,
            "goal": f"{sign} {limits[key]}%",
            "value": metrics[key],
            "met": metrics[key] is not None and bool(_COMPARISONS[sign](round(metrics[key], 9), limits[key])),
        }
        for key, label, sign in _GOALS
        if key in limits
    )
