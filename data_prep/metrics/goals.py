"""The consensus goals for most adults with type 1 or type 2 diabetes."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import pandas as pd

_COMPARISONS = {"<": operator.lt, "≤": operator.le, ">": operator.gt}
_GOALS = (
    ("time_very_high", "Very high", "<", 5),
    ("time_above_range", "High or very high", "<", 25),
    ("time_in_range", "In range", ">", 70),
    ("time_below_range", "Low or very low", "<", 4),
    ("time_very_low", "Very low", "<", 1),
    ("cv", "Variability (CV)", "≤", 36),
)


def consensus_goals(metrics: Mapping[str, Any]) -> pd.DataFrame:
    """One row per goal for a person's metrics: `metric`, `label`, `goal` (as `> 70%`), `value` and `met`."""
    return pd.DataFrame(
        {
            "metric": key,
            "label": label,
            "goal": f"{sign} {limit}%",
            "value": metrics[key],
            "met": metrics[key] is not None and bool(_COMPARISONS[sign](round(metrics[key], 9), limit)),
        }
        for key, label, sign, limit in _GOALS
    )
