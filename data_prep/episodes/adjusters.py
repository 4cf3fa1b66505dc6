"""What makes treated and untreated moments comparable without entering the rule. Each uses only the past."""

from __future__ import annotations

import numpy as np

from data_prep.episodes.eligibility import facts_at, is_eligible
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline
from data_prep.log import ROW_MINUTES, ROWS_PER_HOUR, Floats, Slots

# A person starts from one correction in this many eligible hours, so that their first few do not swing the rate.
_STARTING_HOURS = 4


def adjuster(name: str, timeline: Timeline, slots: Slots) -> Floats:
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
            eligible = timeline.slots[is_eligible(facts_at(timeline, timeline.slots), settings)]
            corrected = eligible[np.isin(eligible + 1, timeline.own_bolus_slots)]
            settled = slots - settling_rows(settings)
            return correction_rate(*(np.searchsorted(rows, settled, side="right") for rows in (corrected, eligible)))


def settling_rows(settings: EpisodeSettings) -> int:
    """After this many rows it is known whether a row was eligible, and whether a correction followed it."""
    return max(1, settings.before_carbs_minutes // ROW_MINUTES)


def correction_rate(n_corrections: Slots, n_eligible_rows: Slots) -> Floats:
    """Corrections for each hour spent eligible."""
    return (n_corrections + 1) / (n_eligible_rows / ROWS_PER_HOUR + _STARTING_HOURS)


def _mean_glucose(timeline: Timeline, after: Slots, until: Slots) -> Floats:
    totals = np.append(0, timeline.readings.cumsum())
    first, stop = (np.searchsorted(timeline.reading_slots, slots, side="right") for slots in (after, until))
    return (totals[stop] - totals[first]) / np.where(stop > first, stop - first, np.nan)
