"""Glucose by the clock: day by day, hour by hour, and all days laid over one another."""

from __future__ import annotations

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.metrics.bands import band_of
from data_prep.metrics.goals import goal_set
from data_prep.metrics.readings import Readings
from data_prep.records import Person

PERCENTILES = (5, 25, 50, 75, 95)
_DAY_MINUTES = 24 * 60
_STEP_MINUTES = 15


def daily_glucose(person: Person, *, goals: str = "adult") -> pd.DataFrame:
    """A row for each day that has readings, indexed by its midnight. `goals` sets the target range.

    Returns:
        The `hours` that the readings cover, their `mean` and `lowest` in mg/dL, the `band` of the mean (a position in
        `BANDS`), and `time_in_range` and `time_below_range` in percent.
    """
    return _by_span(Readings.of(person), _DAY_MINUTES, goals)


def hourly_glucose(person: Person, *, goals: str = "adult") -> pd.DataFrame:
    """The columns of `daily_glucose` for each clock hour that has readings, indexed by its start."""
    return _by_span(Readings.of(person), 60, goals)


def _by_span(readings: Readings, minutes: int, goals: str) -> pd.DataFrame:
    target = goal_set(goals).target
    spans, firsts = np.unique(readings.minutes // minutes, return_index=True)
    band, covered = band_of(readings.value, readings.mmol, target=target), np.add.reduceat(readings.weight, firsts)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(readings.weight * values, firsts) / covered

    glucose = mean(readings.value)
    return pd.DataFrame(
        {
            "hours": np.minimum(covered, minutes) / 60,
            "mean": glucose,
            "lowest": np.minimum.reduceat(readings.value, firsts),
            "band": band_of(glucose, readings.mmol[firsts], target=target),
            "time_in_range": 100 * mean(band == 2),
            "time_below_range": 100 * mean(band < 2),
        },
        index=pd.DatetimeIndex((spans * minutes).astype(np.int64).astype("M8[m]").astype("M8[ns]"), name="time"),
    )


def daily_profile(person: Person, window_minutes: float = 60) -> pd.DataFrame:
    """The AGP-style profile: glucose percentiles in mg/dL for every quarter of an hour from 00:00 to 24:00.

    Args:
        window_minutes: Readings within half of this on either side count, across midnight too. Wider is smoother.

    Returns:
        `hour`, `n_readings`, and `p5`, `p25`, `p50`, `p75` and `p95`, which are NaN where there are no readings.
    """
    if not 0 < window_minutes <= _DAY_MINUTES:
        raise DataError(f"window_minutes must be above 0 and at most {_DAY_MINUTES}; got {window_minutes}.")
    readings = Readings.of(person)
    order = np.argsort(readings.minutes % _DAY_MINUTES)
    clock = np.concatenate([readings.minutes[order] % _DAY_MINUTES + day * _DAY_MINUTES for day in (-1, 0, 1)])
    values, weights = np.tile(readings.value[order], 3), np.tile(readings.weight[order], 3)
    centres = np.arange(0, _DAY_MINUTES + 1, _STEP_MINUTES)
    firsts, stops = np.searchsorted(clock, [centres - window_minutes / 2, centres + window_minutes / 2])
    percentiles = [_percentiles(values[a:b], weights[a:b]) for a, b in zip(firsts, stops, strict=True)]
    columns = {
        f"p{percentile}": column for percentile, column in zip(PERCENTILES, np.transpose(percentiles), strict=True)
    }
    return pd.DataFrame({"hour": centres / 60, "n_readings": stops - firsts, **columns})


def _percentiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each value stands at the middle of its weight, so that equal weights give `np.percentile`."""
    if not len(values):
        return np.full(len(PERCENTILES), np.nan)
    order = np.argsort(values, kind="stable")
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(middles[0] + np.array(PERCENTILES) * (middles[-1] - middles[0]) / 100, middles, values[order])
