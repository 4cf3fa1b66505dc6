"""The metrics of one person, and the table of a cohort."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.metrics.bands import band_percentages
from data_prep.metrics.events import KINDS, glucose_events
from data_prep.metrics.readings import Readings
from data_prep.records import Cohort, Person

SUFFICIENT_DAYS, SUFFICIENT_WEAR = 14, 70
SLOWEST_SENSOR_MINUTES = 15


def person_metrics(person: Person) -> dict[str, Any]:
    """One person's metrics as plain Python values; `sd` and `cv` are None for a single reading.

    Raises:
        DataError: The person has no measured glucose.
    """
    readings = Readings.of(person)
    glucose, bands = readings.value, band_percentages(readings)
    mean, sd = float(glucose.mean()), float(glucose.std(ddof=1)) if len(glucose) > 1 else None
    events = glucose_events(person)["kind"].value_counts()
    days, wear = float(readings.minutes[-1] - readings.minutes[0]) / (24 * 60), _wear(readings.minutes)
    return {
        "subject": person.subject,
        "n_readings": len(glucose),
        "mean": mean,
        "sd": sd,
        "cv": None if sd is None else 100 * sd / mean,
        "gmi": 3.31 + 0.02392 * mean,
        **bands,
        "time_below_range": bands["time_very_low"] + bands["time_low"],
        "time_above_range": bands["time_high"] + bands["time_very_high"],
        "gri": _glycemia_risk_index(bands),
        "igc": float(np.mean(np.maximum(80 - glucose, 0) ** 2 + np.maximum(glucose - 140, 0) ** 1.1) / 30),
        **_risk_indices(glucose),
        **{f"{kind}_events": int(events.get(kind, 0)) for kind in KINDS},
        "days": days,
        "wear": wear,
        # Rounded as it is shown: a full fortnight of readings spans one interval less than 14 days.
        "sufficient": round(days, 1) >= SUFFICIENT_DAYS and wear >= SUFFICIENT_WEAR,
    }


def cohort_metrics(cohort: Cohort) -> pd.DataFrame:
    """A row of `person_metrics` for each person who has measured glucose.

    Raises:
        DataError: Nobody has.
    """
    rows = [person_metrics(person) for person in cohort.people if len(measured_readings(person))]
    if not rows:
        files = ", ".join(summary.file for summary in cohort.files[:5]) or "The data"
        raise DataError(
            f"{files}: there are no glucose readings, so there are no metrics. "
            "Add the CGM file, or name the glucose column with --column glucose=NAME."
        )
    return pd.DataFrame(rows)


def _glycemia_risk_index(bands: dict[str, float]) -> float:
    weights = {"time_very_low": 3.0, "time_low": 2.4, "time_very_high": 1.6, "time_high": 0.8}
    return min(100.0, sum(weight * bands[key] for key, weight in weights.items()))


def _risk_indices(glucose: np.ndarray) -> dict[str, float]:
    """Kovatchev's low and high blood glucose indices, on a scale that makes lows and highs symmetric."""
    scaled = np.log(glucose) ** 1.084 - 5.381
    risk = 22.77 * scaled**2
    return {"lbgi": float(np.mean(risk * (scaled < 0))), "hbgi": float(np.mean(risk * (scaled > 0)))}


def _wear(minutes: np.ndarray) -> float:
    """The share of the readings that the sensor's usual interval promises between the first and the last."""
    steps = np.diff(minutes)
    if not len(steps):
        return 100.0
    interval = min(max(1, round(np.median(steps))), SLOWEST_SENSOR_MINUTES)
    expected = round(round(steps.sum()) / interval) + 1
    missing = round(np.sum(steps[np.round(steps) > interval] - interval) / interval)
    return 100 * (expected - missing) / expected
