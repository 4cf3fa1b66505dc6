"""The state at a decision: the features that a rule may use, and the adjusters that only make the comparison fair.

Histories have the newest row first. The simulator's closed loop calls the same functions on its own histories.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.episodes.catalogue import ADJUSTERS, clock_features
from data_prep.episodes.eligibility import is_eligible
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline, looking_ahead, looking_back
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, ROWS_PER_HOUR, Flags, Floats, Slots, latest, slot_of

# Stand-ins before a person's first reading. They are fixed, since any average of the data would look ahead.
TYPICAL_VALUES = {
    "basal": 0.8,
    "heart_rate": 75.0,
    "gsr": 0.1,
    "skin_temperature": 88.0,
    "air_temperature": 82.0,
    "acceleration": 1.0,
}


@dataclass(frozen=True)
class States:
    """Each feature's value at some decisions, and where that value is a stand-in for an unknown one."""

    values: dict[str, Floats]
    filled: dict[str, Flags]


def states_at(timeline: Timeline, slots: Slots) -> States:
    """The chosen features and adjusters at each slot. Only glucose can be NaN, in a gap too long to fill."""
    values, filled = {}, {}
    for name in timeline.settings.state_names:
        feature = (_adjuster if name in ADJUSTERS else _feature)(name, timeline, slots)
        filled[name] = np.isnan(feature)
        values[name] = np.where(filled[name], _stand_in(name, timeline, slots), feature)
    return States(values, filled)


def has_source(name: str, timeline: Timeline) -> bool:
    """Whether the person's files hold what the feature is made from."""
    if name in ("meal", "carbs_on_board", "carbs_announced"):
        return bool(timeline.log["carbs"].any())
    if name in ("glucose_trend", "insulin_on_board", "time_of_day_sin", "time_of_day_cos", *ADJUSTERS):
        return True
    return name in timeline.log


def decay_weights(decay: float, n_rows: int) -> Floats:
    """The share of an event that still counts k rows later."""
    return decay ** np.arange(n_rows, dtype=float)


def on_board_weights(minutes: int) -> Floats:
    """The share of a dose or meal still to act k rows later: a straight line down to zero."""
    return 1 - np.arange(0, minutes, ROW_MINUTES) / minutes


def trend_rows(settings: EpisodeSettings) -> int:
    """The length of the history that `glucose_trend` takes."""
    return settings.trend_minutes // ROW_MINUTES + 1


def glucose_trend(history: Floats) -> Floats:
    """mg/dL per minute from the oldest to the newest reading in each line of `history`; NaN without two."""
    known = ~np.isnan(history)
    newest = known.argmax(axis=1)
    oldest = history.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    lines = np.arange(len(history))
    minutes = np.where(oldest > newest, (oldest - newest) * ROW_MINUTES, np.nan)
    return (history[lines, newest] - history[lines, oldest]) / minutes


def meal_curve(settings: EpisodeSettings, carbs: float = 50.0) -> pd.DataFrame:
    """What one meal adds to `meal` and `carbs_on_board`, by `minutes` since its row, until both are zero."""
    shares = {
        "meal": decay_weights(settings.meal_decay, settings.meal_rows),
        "carbs_on_board": on_board_weights(settings.carb_absorption_minutes),
    }
    n_rows = max(map(len, shares.values())) + 1
    curves = {name: carbs * np.pad(share, (0, n_rows - len(share))) for name, share in shares.items()}
    return pd.DataFrame({"minutes": np.arange(n_rows) * ROW_MINUTES, **curves})


def _feature(name: str, timeline: Timeline, slots: Slots) -> Floats:
    settings = timeline.settings

    def weighted(column: str, weights: Floats) -> Floats:
        return timeline.amounts(column, looking_back(slots, len(weights))) @ weights

    match name:
        case "glucose":
            return timeline.glucose(slots)
        case "glucose_trend":
            return glucose_trend(timeline.values("glucose", looking_back(slots, trend_rows(settings))))
        case "insulin_on_board":
            weights = on_board_weights(settings.insulin_action_minutes)
            if settings.action_in_state_row:
                weights[0] = 0  # That row's bolus is the one being decided.
            return weighted("bolus_delivered", weights) + settings.assumed_dose * weighted("n_unknown_doses", weights)
        case "meal":
            return weighted("carbs", decay_weights(settings.meal_decay, settings.meal_rows))
        case "carbs_on_board":
            return weighted("carbs", on_board_weights(settings.carb_absorption_minutes))
        case "carbs_announced":
            return timeline.amounts("carbs", looking_ahead(slots, settings.announce_minutes // ROW_MINUTES)).sum(axis=1)
        case "hypo_event":
            return weighted("hypo_event", decay_weights(settings.hypo_decay, settings.hypo_rows))
        case "time_of_day_sin" | "time_of_day_cos":
            return clock_features(slots % ROWS_PER_DAY / ROWS_PER_HOUR)[name]
        case "sleep" | "work" | "exercise":
            return timeline.amounts(name, slots)
        case _:
            return timeline.values(name, slots)


def _stand_in(name: str, timeline: Timeline, slots: Slots) -> Floats | float:
    if name in ("adjust_recent_mean", "adjust_person_mean"):
        return timeline.glucose(slots)
    if name not in TYPICAL_VALUES:
        return np.nan if name == "glucose" else 0.0
    if name not in timeline.log:
        return TYPICAL_VALUES[name]
    person = timeline.person
    events, column = (person.basal, "rate") if name == "basal" else (person.signals[name], "value")
    values = events[column].to_numpy(float)
    known = ~np.isnan(values)
    mean_so_far = values[known].cumsum() / np.arange(1, known.sum() + 1)
    earlier_mean = latest(slot_of(events["time"])[known], mean_so_far, slots)
    return np.where(np.isnan(earlier_mean), TYPICAL_VALUES[name], earlier_mean)


# A person starts from one correction in this many eligible hours, so that their first few do not swing the rate.
_STARTING_HOURS = 4


def _adjuster(name: str, timeline: Timeline, slots: Slots) -> Floats:
    """One of `ADJUSTERS` at each slot; NaN where there is no reading to make it from."""
    settings = timeline.settings
    match name:
        case "adjust_recent_mean":
            return _mean_glucose(timeline, slots - settings.recent_mean_hours * ROWS_PER_HOUR, slots)
        case "adjust_person_mean":
            return _mean_glucose(timeline, np.zeros_like(slots) + np.iinfo(np.int32).min, slots)
        case "adjust_short_trend":
            # Carried readings at both ends, so that a 15-minute sensor has a trend between its readings too.
            earlier = timeline.glucose(slots - settings.short_trend_minutes // ROW_MINUTES)
            return (timeline.glucose(slots) - earlier) / settings.short_trend_minutes
        case _:
            rows, facts = timeline.moments
            eligible = rows[is_eligible(facts, settings)]
            corrected = eligible[np.isin(eligible + 1, timeline.own_bolus_slots)]
            # Only after this delay is it known whether a row was eligible, and whether a correction followed it.
            known = slots - max(1, settings.before_carbs_minutes // ROW_MINUTES)
            n_corrections, n_rows = (np.searchsorted(rows, known, side="right") for rows in (corrected, eligible))
            return (n_corrections + 1) / (n_rows / ROWS_PER_HOUR + _STARTING_HOURS)


def _mean_glucose(timeline: Timeline, after: Slots, until: Slots) -> Floats:
    totals = np.append(0, timeline.readings.cumsum())
    first, stop = (np.searchsorted(timeline.reading_slots, slots, side="right") for slots in (after, until))
    return (totals[stop] - totals[first]) / np.where(stop > first, stop - first, np.nan)
