"""Insulin and carbohydrates by the day, as logged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from data_prep.metrics.periods import Period
from data_prep.records import Person

INSULINS = ("bolus", "automatic", "basal", "long_acting")
LONGEST_LOGGED_SILENCE_DAYS = 2
WHOLE_DAY_HOURS = 18
_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")


def daily_totals(person: Person, *, period: Period | None = None) -> pd.DataFrame:
    """A row for each day that has a reading or an entry, indexed by its midnight.

    An amount is NaN on days when that kind of entry was not being logged: before the first, after the last, and in a
    silence of more than two days.

    Returns:
        `boluses` (the number of the person's own) and `unknown_doses` (boluses and injections without an amount);
        the units of `bolus` (their own), `automatic` (the pump's boluses), `basal` and `long_acting`, and their sum
        `insulin`; `carbs` in grams; `basal_hours`, for which the rate is known; and `whole`, which is false where
        the record begins or ends well inside the day.
    """
    boluses, injections = person.boluses, person.long_acting
    streams = (person.glucose, boluses, injections, person.meals, person.basal)
    times = np.concatenate([_times(events) for events in streams])
    days = np.unique(times.astype("M8[D]"))
    first, last = (times.min(), times.max()) if len(times) else (np.datetime64(0, "s"),) * 2
    own, dose = ~boluses["automatic"].to_numpy(bool), boluses["dose"].to_numpy(float)
    unknown = [_by_day(days, events, events["dose"].isna().to_numpy()) for events in (boluses, injections)]
    basal, hours = _basal(days, person.basal, last)
    table = pd.DataFrame(
        {
            "boluses": _by_day(days, boluses, own),
            "unknown_doses": np.nansum(unknown, axis=0),
            "bolus": _by_day(days, boluses, np.where(own, dose, 0)),
            "automatic": np.nan if own.all() else _by_day(days, boluses, np.where(own, 0, dose)),
            "basal": basal,
            "long_acting": _by_day(days, injections, injections["dose"].to_numpy(float)),
            "carbs": _by_day(days, person.meals, person.meals["carbs"].to_numpy(float)),
            "basal_hours": hours,
            "whole": np.minimum(days + _DAY, last) - np.maximum(days, first) >= WHOLE_DAY_HOURS * _HOUR,
        },
        index=pd.DatetimeIndex(days.astype("M8[ns]"), name="day"),
    )
    table["insulin"] = table[list(INSULINS)].sum(axis=1, min_count=1)
    return table if period is None else table[(table.index >= period.start) & (table.index < period.stop)]


def daily_means(totals: pd.DataFrame) -> dict[str, Any]:
    """The means of `daily_totals` as plain values, each over the days on which it was logged; None if there are none.

    Part days are left out where there are whole ones. `insulin_per_day` is the sum of the four kinds' means.
    """
    means: dict[str, Any] = {}
    for name in ("boluses", *INSULINS, "carbs"):
        whole = totals["basal_hours"] >= WHOLE_DAY_HOURS if name == "basal" else True
        logged, complete = totals[name].dropna(), totals.loc[totals["whole"] & whole, name].dropna()
        means[f"{name}_per_day"] = float((complete if len(complete) else logged).mean()) if len(logged) else None
    parts = [means[f"{name}_per_day"] for name in INSULINS if means[f"{name}_per_day"] is not None]
    return {
        **means,
        "insulin_per_day": sum(parts) if parts else None,
        "unknown_doses": int(totals["unknown_doses"].sum()),
    }


def _times(events: pd.DataFrame) -> np.ndarray:
    return events["time"].to_numpy("M8[s]")


def _by_day(days: np.ndarray, events: pd.DataFrame, amounts: np.ndarray) -> np.ndarray:
    """Each day's sum; NaN where nothing was being logged, or only entries without an amount."""
    if events.empty:
        return np.full(len(days), np.nan)
    dates, amounts = _times(events).astype("M8[D]"), amounts.astype(float)
    rows = np.searchsorted(days, dates)
    sums, unknown = (np.bincount(rows, values, len(days)) for values in (np.nan_to_num(amounts), np.isnan(amounts)))
    before, after = np.searchsorted(dates, days, side="right") - 1, np.searchsorted(dates, days)
    apart = dates[np.minimum(after, len(dates) - 1)] - dates[before]
    logged = (before >= 0) & (after < len(dates)) & (apart <= (LONGEST_LOGGED_SILENCE_DAYS + 1) * _DAY)
    return np.where(logged & ((sums > 0) | (unknown == 0)) & ~np.isnan(amounts).all(), sums, np.nan)


def _basal(days: np.ndarray, basal: pd.DataFrame, record_end: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
    """The units delivered on each day, and the hours for which the rate is known."""
    if basal.empty:
        return np.full(len(days), np.nan), np.zeros(len(days))
    starts, rates = _times(basal), basal["rate"].to_numpy(float)
    # A pump's log may stop long before the sensor's, so its last rate holds no longer than any other did, or a day.
    end = min(record_end, starts[-1] + max(np.diff(starts).max(), _DAY)) if len(starts) > 1 else record_end
    edges = (np.r_[starts, end] - starts[0]) / _HOUR
    midnights = (np.array([days, days + _DAY]) - starts[0]) / _HOUR
    units, hours = (
        np.diff(np.interp(midnights, edges, np.r_[0, np.cumsum(np.diff(edges) * per_hour)]), axis=0)[0]
        for per_hour in (np.nan_to_num(rates), ~np.isnan(rates))
    )
    return np.where(hours > 0, units, np.nan), hours
