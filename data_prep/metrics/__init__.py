"""Glucose metrics as a clinic reports them, in mg/dL and percent, from measured readings only."""

from data_prep.metrics.bands import BANDS, above, band_of, below
from data_prep.metrics.events import glucose_events
from data_prep.metrics.goals import consensus_goals
from data_prep.metrics.periods import Period, cut, describe_dates, period_of, select
from data_prep.metrics.profile import daily_profile
from data_prep.metrics.summary import cohort_metrics, person_metrics

__all__ = [
    "BANDS",
    "Period",
    "above",
    "band_of",
    "below",
    "cohort_metrics",
    "consensus_goals",
    "cut",
    "daily_profile",
    "describe_dates",
    "glucose_events",
    "period_of",
    "person_metrics",
    "select",
]
