"""What is known about insulin, in the general form that `mstp` checks."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

import mstp
from data_prep import FEATURES, HIGHEST_MMOL, LOW_GLUCOSE, MGDL_PER_MMOL
from data_prep.metrics import below

OUTCOME_PREFIX = "outcome_"
IN_RANGE, BELOW_RANGE = "outcome_time_in_range", "outcome_time_below_range"
GLUCOSE_CHANGE = "outcome_glucose_change"
# In mg/dL: where "high" and "very high" begin.
GLUCOSE_BANDS = (180.0, 250.0)
# In mg/dL within two hours: a fall that no bolus should miss, and one that even a small correction usually gives.
LEAST_FALL, USUAL_FALL = 5.0, 20.0
USUAL_THRESHOLD = mstp.ThresholdRule("glucose", GLUCOSE_BANDS[0])
_ONLY_WITH_INSULIN = {"basal", "insulin_on_board", "carbs_on_board", "carbs_announced"}
_LABELS = {
    "glucose": "glucose",
    BELOW_RANGE: "time below range",
    GLUCOSE_CHANGE: "later glucose (mg/dL)",
}


def knowledge(features: Collection[str], outcomes: Collection[str]) -> mstp.Knowledge:
    """Insulin lowers glucose, higher glucose is never a reason to give less, and lows are a harm."""
    return mstp.Knowledge(
        effects=(mstp.KnownEffect(GLUCOSE_CHANGE, -1, LEAST_FALL, usual=USUAL_FALL),)
        if GLUCOSE_CHANGE in outcomes
        else (),
        signs={"glucose": 1} if "glucose" in features else {},
        harms=(BELOW_RANGE,) if BELOW_RANGE in outcomes else (),
        labels=_LABELS,
    )


def is_diabetes_table(table: pd.DataFrame, features: Sequence[str]) -> bool:
    """Whether a ready table is about boluses, as one from `mstp prepare` is even with columns added or removed.

    Glucose among the features is not enough, since trials of other treatments measure it too.
    """
    signs = set(features) & _ONLY_WITH_INSULIN or set(table) & {BELOW_RANGE, GLUCOSE_CHANGE}
    prepared = set(features) <= set(FEATURES) and "time" in table and table["reward"].max() <= 0
    return "glucose" in features and bool(signs or prepared)


def complete_table(table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Put glucose in mg/dL, and keep the checks in force for a table without secondary outcomes."""
    notes = []
    if mmol := bool(table["glucose"].max() <= HIGHEST_MMOL):
        # A prepared table may still carry the change in mg/dL.
        columns = [name for name in ("glucose", "glucose_trend", GLUCOSE_CHANGE) if name in table]
        columns = [name for name in columns if table[name].abs().max() <= HIGHEST_MMOL]
        table = table.assign(**{name: table[name] * MGDL_PER_MMOL for name in columns})
        notes.append(f"No glucose value is above {HIGHEST_MMOL}, so glucose was read as mmol/L.")
    episodes = table.groupby("episode")
    if GLUCOSE_CHANGE not in table:
        step = episodes["time"].diff().median() if "time" in table else pd.NaT
        ahead = max(1, round(pd.Timedelta(hours=2) / step)) if step > pd.Timedelta(0) else 2
        later = episodes["glucose"].shift(-min(ahead, max(1, int(table["stage"].max()) - 1)))
        table = table.assign(**{GLUCOSE_CHANGE: later - table["glucose"]})
        notes.append("The effect of insulin is checked on the glucose of later stages in the same episode.")
    if BELOW_RANGE not in table:
        following = episodes["glucose"].shift(-1)
        table = table.assign(
            **{
                BELOW_RANGE: pd.Series(100.0 * below(following, LOW_GLUCOSE, mmol), table.index).where(
                    following.notna()
                )
            }
        )
        notes.append(
            "Time below range is taken from the next stage's glucose, which misses lows between stages and after an "
            "episode's end. A table from `mstp prepare` has the measured time."
        )
    return table, tuple(notes)
