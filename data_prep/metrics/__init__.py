"""Glucose metrics as a clinic reports them, in mg/dL and percent, from measured readings only."""

from data_prep.metrics.bands import BANDS
from data_prep.metrics.events import glucose_events
from data_prep.metrics.goals import consensus_goals
from data_prep.metrics.profile import daily_profile
from data_prep.metrics.summary import cohort_metrics, person_metrics

__all__ = ["BANDS", "cohort_metrics", "consensus_goals", "daily_profile", "glucose_events", "person_metrics"]
