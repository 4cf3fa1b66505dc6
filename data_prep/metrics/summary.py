"""The metrics of a person or a cohort, and the same by the clock: by day, by hour and by time of day."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.metrics.bands import BANDS, TARGET, band_of, goal_set
from data_prep.metrics.events import KINDS, glucose_events
from data_prep.metrics.periods import Period, cut, recorded_period
from data_prep.metrics.readings import Readings
from data_prep.records import MGDL_PER_MMOL, Cohort, Person

SUFFICIENT_DAYS, SUFFICIENT_WEAR = 14, 70
PERCENTILES = (5, 25, 50, 75, 95)
_DAY_MINUTES = 24 * 60
_STEP_MINUTES = 15


def person_metrics(person: Person, *, period: Period | None = None, goals: str = "adult") -> dict[str, Any]:
    """One person's metrics as plain Python values; `sd` and `cv` are None for a single reading.

    Args:
        period: Use only these days. `days` and `wear` then refer to the part of the period that the record spans,
            so that days without a sensor at either end of it count against the wear.
        goals: A key of `GOAL_SETS`. Times in ranges and events refer to its target range; the indices never change.

    Raises:
        DataError: The person has no measured glucose, or none in the period.
    """
    chosen = person if period is None else cut(person, period)
    if period is not None and measured_readings(chosen).empty:
        raise DataError(f"{person.subject} has no glucose readings in {period}. Choose other dates.")
    readings, spanned = Readings.of(chosen), recorded_period(person)
    assert spanned is not None
    glucose, n = readings.value, len(readings.value)
    target = goal_set(goals).target
    bands = _time_in_bands(readings, target)
    mean = readings.mean(glucose)
    sd = (readings.mean((glucose - mean) ** 2) * n / (n - 1)) ** 0.5 if n > 1 else None
    events = glucose_events(chosen, goals=goals)["kind"].value_counts()
    days, wear = float(readings.minutes[-1] - readings.minutes[0]) / (24 * 60), readings.wear
    if period is not None:
        spanned = Period(max(period.first, spanned.first), min(period.last, spanned.last))
        days, wear = float(spanned.days), wear * _share_spanned(person, readings, period)
    return {
        "subject": person.subject,
        "n_readings": n,
        "mean": mean,
        "sd": sd,
        "cv": None if sd is None else 100 * sd / mean,
        "gmi": 3.31 + 0.02392 * mean,
        "gmi_mmol_mol": 12.71 + 4.70587 * mean / MGDL_PER_MMOL,
        **bands,
        "time_below_range": bands["time_very_low"] + bands["time_low"],
        "time_above_range": bands["time_high"] + bands["time_very_high"],
        "gri": _glycemia_risk_index(_time_in_bands(readings, TARGET)),
        "igc": readings.mean(np.maximum(80 - glucose, 0) ** 2 + np.maximum(glucose - 140, 0) ** 1.1) / 30,
        **_risk_indices(readings),
        **{f"{kind}_events": int(events.get(kind, 0)) for kind in KINDS},
        "days": days,
        "wear": wear,
        # Rounded as it is shown: a full fortnight of readings spans one interval less than 14 days.
        "sufficient": round(days, 1) >= SUFFICIENT_DAYS and wear >= SUFFICIENT_WEAR,
        "start": spanned.first.isoformat(),
        "end": spanned.last.isoformat(),
        "time_weighted": not readings.regular,
        "goal_set": goals,
        "target_low": target[0],
        "target_high": target[1],
    }


def cohort_metrics(cohort: Cohort, *, goals: str = "adult") -> pd.DataFrame:
    """A row of `person_metrics` for each person who has measured glucose.

    Raises:
        DataError: Nobody has.
    """
    rows = [person_metrics(person, goals=goals) for person in cohort.people if len(measured_readings(person))]
    if not rows:
        files = ", ".join(summary.file for summary in cohort.files[:5]) or "The data"
        raise DataError(
            f"{files}: there are no glucose readings, so there are no metrics. "
            "Add the CGM file, or name the glucose column with --column glucose=NAME."
        )
    return pd.DataFrame(rows)


def _share_spanned(person: Person, readings: Readings, period: Period) -> float:
    """How much of the period's recorded part lies between the first and the last of its readings."""
    times = measured_readings(person)["time"]
    possible = (min(period.stop, times.iloc[-1]) - max(period.start, times.iloc[0])) / pd.Timedelta(minutes=1)
    spanned = float(readings.minutes[-1] - readings.minutes[0] + readings.weight[-1])
    return 1.0 if spanned >= possible else spanned / possible


def _time_in_bands(readings: Readings, target: tuple[int, int]) -> dict[str, float]:
    shares = np.bincount(band_of(readings.value, readings.mmol, target=target), readings.weight, len(BANDS))
    return {band.key: float(100 * share / shares.sum()) for band, share in zip(BANDS, shares, strict=True)}


def _glycemia_risk_index(bands: dict[str, float]) -> float:
    weights = {"time_very_low": 3.0, "time_low": 2.4, "time_very_high": 1.6, "time_high": 0.8}
    return min(100.0, sum(weight * bands[key] for key, weight in weights.items()))


def _risk_indices(readings: Readings) -> dict[str, float]:
    """Kovatchev's low and high blood glucose indices, on a scale that makes lows and highs symmetric."""
    scaled = np.log(readings.value) ** 1.084 - 5.381
    risk = 22.77 * scaled**2
    return {"lbgi": readings.mean(risk * (scaled < 0)), "hbgi": readings.mean(risk * (scaled > 0))}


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
