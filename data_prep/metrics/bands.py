"""The consensus glucose bands and goals (Battelino et al. 2019). Only here is a reading set against a threshold."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.errors import DataError
from data_prep.records import MGDL_PER_MMOL

TARGET = (70, 180)
_ROUNDING = 1e-6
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
class Band:
    """A band's `key` among the metrics, its name, and its range as written in either unit."""

    key: str
    label: str
    mgdl: str
    mmol: str


def bands_around(target: tuple[int, int]) -> tuple[Band, ...]:
    """The five bands, from lowest to highest, for a target range in mg/dL."""
    low, high = target
    low_mmol, high_mmol = (round(limit / MGDL_PER_MMOL, 1) for limit in target)
    return (
        Band("time_very_low", "Very low", "< 54", "< 3.0"),
        Band("time_low", "Low", f"54–{low - 1}", f"3.0–{low_mmol - 0.1:.1f}"),
        Band("time_in_range", "In range", f"{low}–{high}", f"{low_mmol:.1f}–{high_mmol:.1f}"),
        Band("time_high", "High", f"{high + 1}–250", f"{high_mmol + 0.1:.1f}–13.9"),
        Band("time_very_high", "Very high", "> 250", "> 13.9"),
    )


BANDS = bands_around(TARGET)


def below(glucose: ArrayLike, threshold: float, mmol: ArrayLike = False) -> np.ndarray:
    """Which readings (mg/dL) lie below a threshold (mg/dL). `mmol` marks those that were recorded in mmol/L."""
    return np.asarray(glucose) < _in_own_unit(threshold, mmol) - _ROUNDING


def above(glucose: ArrayLike, threshold: float, mmol: ArrayLike = False) -> np.ndarray:
    """Which readings lie above a threshold; see `below`."""
    return np.asarray(glucose) > _in_own_unit(threshold, mmol) + _ROUNDING


def band_of(glucose: ArrayLike, mmol: ArrayLike = False, *, target: tuple[int, int] = TARGET) -> np.ndarray:
    """Each reading's position in `BANDS`, or among the bands around another `target` range."""
    lows = [~below(glucose, limit, mmol) for limit in (54, target[0])]
    return np.sum([*lows, *(above(glucose, limit, mmol) for limit in (target[1], 250))], axis=0)


def _in_own_unit(threshold: float, mmol: ArrayLike) -> np.ndarray:
    # Thresholds in mmol/L are rounded, not converted: 10.0 mmol/L is in range although it is 180.16 mg/dL.
    return np.where(mmol, round(threshold / MGDL_PER_MMOL, 1) * MGDL_PER_MMOL, threshold)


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
