"""Glucose metrics as a clinic reports them, in mg/dL and percent, from measured readings only."""

from data_prep.metrics.bands import BANDS, Band, above, band_of, below
from data_prep.metrics.days import daily_glucose, daily_profile, hourly_glucose
from data_prep.metrics.events import glucose_events
from data_prep.metrics.goals import GOAL_SETS, GoalSet, consensus_goals
from data_prep.metrics.patterns import Pattern, glucose_patterns
from data_prep.metrics.periods import Period, cut, describe_dates, period_of, select
from data_prep.metrics.summary import cohort_metrics, person_metrics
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
