"""What is known about insulin, in the general form that `mstp` checks."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

import mstp
from data_prep import FEATURES

OUTCOME_PREFIX = "outcome_"
IN_RANGE, BELOW_RANGE = "outcome_time_in_range", "outcome_time_below_range"
GLUCOSE_CHANGE = "outcome_glucose_change"
# A single unit of insulin lowers glucose by several times this, in mg/dL, within two hours.
LEAST_FALL = 5.0
USUAL_THRESHOLD = mstp.ThresholdRule("glucose", 180.0)
_LABELS = {
    "glucose": "glucose",
    BELOW_RANGE: "time below range (percentage points)",
    GLUCOSE_CHANGE: "later glucose (mg/dL)",
}


def knowledge(features: Collection[str], outcomes: Collection[str]) -> mstp.Knowledge:
    """Insulin lowers glucose, higher glucose is never a reason to give less, and lows are a harm."""
    return mstp.Knowledge(
        effects=(mstp.KnownEffect(GLUCOSE_CHANGE, -1, LEAST_FALL),) if GLUCOSE_CHANGE in outcomes else (),
        signs={"glucose": 1} if "glucose" in features else {},
        harms=(BELOW_RANGE,) if BELOW_RANGE in outcomes else (),
        labels=_LABELS,
    )


def is_diabetes_table(features: Sequence[str]) -> bool:
    """Whether a ready table has the features that `mstp prepare` writes."""
    return "glucose" in features and set(features) <= set(FEATURES)


def complete_outcomes(table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Keep the checks in force for a prepared table that was written without its secondary outcomes."""
    notes = []
    if GLUCOSE_CHANGE not in table:
        episodes = table.groupby("episode")
        step = episodes["time"].diff().median() if "time" in table else pd.NaT
        ahead = max(1, round(pd.Timedelta(hours=2) / step)) if step > pd.Timedelta(0) else 2
        later = episodes["glucose"].shift(-min(ahead, max(1, int(table["stage"].max()) - 1)))
        table = table.assign(**{GLUCOSE_CHANGE: later - table["glucose"]})
        notes.append("The effect of insulin is checked on the glucose of later stages in the same episode.")
    if BELOW_RANGE not in table:
        notes.append("The table has no time below range, so lows are not checked. `mstp prepare --outcomes` adds it.")
    return table, tuple(notes)
