"""What is known about insulin, in the general form that `mstp` checks."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

import mstp
from data_prep import FEATURES
from data_prep.records import MGDL_PER_MMOL

OUTCOME_PREFIX = "outcome_"
IN_RANGE, BELOW_RANGE = "outcome_time_in_range", "outcome_time_below_range"
GLUCOSE_CHANGE = "outcome_glucose_change"
# A single unit of insulin lowers glucose by several times this, in mg/dL, within two hours.
LEAST_FALL = 5.0
USUAL_THRESHOLD = mstp.ThresholdRule("glucose", 180.0)
HIGHEST_MMOL = 36
_ONLY_WITH_INSULIN = {"basal", "insulin_on_board", "carbs_on_board", "carbs_announced"}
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


def is_diabetes_table(features: Sequence[str], outcomes: Sequence[str]) -> bool:
    """Whether a ready table is about boluses, as one from `mstp prepare` is even with columns added or removed."""
    signs = set(features) & _ONLY_WITH_INSULIN or set(outcomes) & {BELOW_RANGE, GLUCOSE_CHANGE}
    return "glucose" in features and (bool(signs) or set(features) <= set(FEATURES))


def complete_table(table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Put glucose in mg/dL, and keep the checks in force for a table without secondary outcomes."""
    notes = []
    if table["glucose"].max() < HIGHEST_MMOL:
        columns = [name for name in ("glucose", "glucose_trend", GLUCOSE_CHANGE) if name in table]
        table = table.assign(**{name: table[name] * MGDL_PER_MMOL for name in columns})
        notes.append(f"No glucose value reaches {HIGHEST_MMOL}, so glucose was read as mmol/L.")
    episodes = table.groupby("episode")
    if GLUCOSE_CHANGE not in table:
        step = episodes["time"].diff().median() if "time" in table else pd.NaT
        ahead = max(1, round(pd.Timedelta(hours=2) / step)) if step > pd.Timedelta(0) else 2
        later = episodes["glucose"].shift(-min(ahead, max(1, int(table["stage"].max()) - 1)))
        table = table.assign(**{GLUCOSE_CHANGE: later - table["glucose"]})
        notes.append("The effect of insulin is checked on the glucose of later stages in the same episode.")
    if BELOW_RANGE not in table:
        following = episodes["glucose"].shift(-1)
        table = table.assign(**{BELOW_RANGE: (100.0 * (following < 70)).where(following.notna())})
        notes.append(
            "Time below range is taken from the next stage's glucose, which misses lows between stages and after an "
            "episode's end. `mstp prepare --outcomes` writes the real thing."
        )
    return table, tuple(notes)
