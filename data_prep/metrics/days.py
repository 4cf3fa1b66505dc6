"""Glucose day by day, and hour by hour."""

from __future__ import annotations

import numpy as np
import pandas as pd

from data_prep.metrics.bands import band_of
from data_prep.metrics.readings import Readings
from data_prep.records import Person


def daily_glucose(person: Person) -> pd.DataFrame:
    """A row for each day that has readings, indexed by its midnight.

    Returns:
        The `hours` that the readings cover, their `mean` and `lowest` in mg/dL, the `band` of the mean (a position in
        `BANDS`), and `time_in_range` and `time_below_range` in percent.
    """
    return _by_span(Readings.of(person), 24 * 60)


def hourly_glucose(person: Person) -> pd.DataFrame:
    """The columns of `daily_glucose` for each clock hour that has readings, indexed by its start."""
    return _by_span(Readings.of(person), 60)


def _by_span(readings: Readings, minutes: int) -> pd.DataFrame:
    spans, firsts = np.unique(readings.minutes // minutes, return_index=True)
    band, covered = band_of(readings.value, readings.mmol), np.add.reduceat(readings.weight, firsts)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(readings.weight * values, firsts) / covered

    glucose = mean(readings.value)
    return pd.DataFrame(
        {
            "hours": np.minimum(covered, minutes) / 60,
            "mean": glucose,
            "lowest": np.minimum.reduceat(readings.value, firsts),
            "band": band_of(glucose, readings.mmol[firsts]),
            "time_in_range": 100 * mean(band == 2),
            "time_below_range": 100 * mean(band < 2),
        },
        index=pd.DatetimeIndex((spans * minutes).astype(np.int64).astype("M8[m]").astype("M8[ns]"), name="time"),
    )
