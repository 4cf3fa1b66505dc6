"""Glucose metrics as a clinic reports them, in mg/dL and percent, from measured readings only."""

from data_prep.metrics.bands import BANDS, GOAL_SETS, Band, GoalSet, above, band_of, below, consensus_goals
from data_prep.metrics.events import Pattern, glucose_events, glucose_patterns
from data_prep.metrics.periods import Period, cut, describe_dates, period_of, select
from data_prep.metrics.summary import cohort_metrics, daily_glucose, daily_profile, hourly_glucose, person_metrics
from data_prep.metrics.totals import daily_means, daily_totals

__all__ = [
    "BANDS",
    "GOAL_SETS",
    "Band",
    "GoalSet",
    "Pattern",
    "Period",
    "above",
    "band_of",
    "below",
    "cohort_metrics",
    "consensus_goals",
    "cut",
    "daily_glucose",
    "daily_means",
    "daily_profile",
    "daily_totals",
    "describe_dates",
    "glucose_events",
    "glucose_patterns",
    "hourly_glucose",
    "period_of",
    "person_metrics",
    "select",
]
