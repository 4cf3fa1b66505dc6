"""Every eligible moment of the correction question, with the state at it and the hours that followed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from data_prep.episodes.eligibility import LOW_GLUCOSE, is_eligible, is_logged
from data_prep.episodes.features import states_at
from data_prep.episodes.settings import PRESETS, EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, ROWS_PER_HOUR, Flags, Floats, Slots, time_of
from data_prep.metrics.bands import above, below
from data_prep.records import Cohort

# A bolus acts for about five hours, and the glucose that it removed stays missing for some hours more.
ACTION_HOURS, FOLLOWED_HOURS, CURVE_STEP_MINUTES = 5, 8, 30
# The consensus asks for 70% of readings over two weeks. A few hours get a stricter share.
_LEAST_SEEN = 0.8
_ADJUSTERS = ("adjust_recent_mean", "adjust_short_trend")


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The eligible moments of a cohort, in order of person and time.

    Attributes:
        moments: One row for each: `person` (a position in the cohort), `time`, the correction preset's features, two
            of its adjusters, `minutes_since_bolus`, and whether the person `corrected` in the next five minutes. Then
            the minutes `in_range` and `below_range` and the `boluses` of their own over the next eight hours, and
            `in_range_soon` and `below_range_soon` over five. Minutes are NaN unless 80% of their hours were seen.
        change: Glucose at each half hour of the eight, less glucose at the moment, in mg/dL.
        days: One row for each day of each `person`: its `date`, the share of it that was `logged` (glucose was known
            while boluses and meals were being recorded), and the share that was logged and `below_range`.
    """

    moments: pd.DataFrame
    change: Floats
    days: pd.DataFrame


def follow_moments(cohort: Cohort, settings: EpisodeSettings | str = "correction") -> FollowUp:
    """Follow each eligible moment for eight hours. Trends always look back 30 minutes, whatever the settings say."""
    settings, preset = resolve_settings(settings), PRESETS["correction"]
    if settings.design != "moments" or not cohort.people:
        raise DataError("Following moments needs at least one person, and the settings of the correction question.")
    settings = replace(settings, features=preset.features, adjusters=_ADJUSTERS, trend_minutes=preset.trend_minutes)
    parts = (_follow(Timeline(person, settings), index) for index, person in enumerate(cohort.people))
    moments, change, days = zip(*parts, strict=True)
    return FollowUp(pd.concat(moments, ignore_index=True), np.concatenate(change), pd.concat(days, ignore_index=True))


def _follow(timeline: Timeline, person: int) -> tuple[pd.DataFrame, Floats, pd.DataFrame]:
    rows, facts = timeline.slots, timeline.facts(timeline.slots)
    eligible, glucose, mmol = is_eligible(facts, timeline.settings), facts["glucose"], timeline.recorded_in_mmol(rows)
    slots, seen, low = rows[eligible], ~np.isnan(glucose), below(glucose, LOW_GLUCOSE, mmol == 1)
    in_range = seen & ~low & ~above(glucose, 180, mmol == 1)
    own_bolus = timeline.log["n_boluses"] > timeline.log["n_automatic"]

    def count(events: Flags, n_rows: int) -> Slots:
        return np.searchsorted(rows[events], slots + n_rows, "right") - np.searchsorted(rows[events], slots, "right")

    moments = {
        "person": np.full(len(slots), person),
        "time": time_of(slots),
        **states_at(timeline, slots).values,
        "minutes_since_bolus": facts["minutes_since_bolus"][eligible],
        "corrected": count(own_bolus, 1) > 0,
        "boluses": count(own_bolus, FOLLOWED_HOURS * ROWS_PER_HOUR),
    }
    for suffix, n_rows in (("", FOLLOWED_HOURS * ROWS_PER_HOUR), ("_soon", ACTION_HOURS * ROWS_PER_HOUR)):
        n_seen = count(seen, n_rows)
        scale = ROW_MINUTES * n_rows / np.where(n_seen >= _LEAST_SEEN * n_rows, n_seen, np.nan)
        moments[f"in_range{suffix}"] = scale * count(in_range, n_rows)
        moments[f"below_range{suffix}"] = scale * count(low, n_rows)
    later = slots[:, None] + np.arange(0, 60 * FOLLOWED_HOURS + 1, CURVE_STEP_MINUTES)[1:] // ROW_MINUTES
    curve = np.interp(later, timeline.reading_slots, timeline.readings) if len(slots) else np.empty(later.shape)

    logged, (dates, day) = is_logged(facts, timeline.settings), np.unique(rows // ROWS_PER_DAY, return_inverse=True)
    days = {
        "person": np.full(len(dates), person),
        "date": time_of(dates * ROWS_PER_DAY),
        "logged": np.bincount(day, logged) / ROWS_PER_DAY,
        "below_range": np.bincount(day, logged & low) / ROWS_PER_DAY,
    }
    return pd.DataFrame(moments), (curve - glucose[eligible, None]).astype(np.float32), pd.DataFrame(days)
