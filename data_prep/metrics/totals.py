"""Insulin and carbohydrates by the day, as logged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.metrics.periods import Period
from data_prep.records import Person

INSULINS = ("bolus", "automatic", "basal", "long_acting")
LONGEST_PUMP_SILENCE_DAYS = 2
WHOLE_DAY_HOURS = 18
_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")


def daily_totals(person: Person, *, period: Period | None = None) -> pd.DataFrame:
    """A row for each day that has a reading or an entry, indexed by its midnight.

    An amount is NaN on a day without such an entry, since people forget to log. Only a pump, which logs by itself,
    can show a day without boluses. `insulin` is NaN if a part is unknown that the person logs on other days.

    Returns:
        `boluses` (the number of the person's own) and `unknown_doses` (boluses and injections without an amount);
        the units of `bolus` (their own), `automatic` (the pump's boluses), `basal` and `long_acting`, and their sum
        `insulin`; `carbs` in grams; `basal_hours`, for which the rate is known; and `whole`, which is false where
        the record begins or ends well inside the day.
    """
    boluses, injections = person.boluses, _by_evening(person.long_acting)
    streams = (person.glucose, boluses, injections, person.meals, person.basal)
    times = np.concatenate([_times(events) for events in streams])
    days = np.unique(times.astype("M8[D]"))
    first, last = (times.min(), times.max()) if len(times) else (np.datetime64(0, "s"),) * 2
    own, dose = ~boluses["automatic"].to_numpy(bool), boluses["dose"].to_numpy(float)
    unknown = [_by_day(days, events, events["dose"].isna().to_numpy()) for events in (boluses, injections)]
    basal, hours = _basal(days, person.basal, last)
    pumped = hours > 0
    table = pd.DataFrame(
        {
            "boluses": _by_day(days, boluses, own, pumped),
            "unknown_doses": np.nansum(unknown, axis=0),
            "bolus": _by_day(days, boluses, np.where(own, dose, 0), pumped),
            "automatic": np.nan if own.all() else _by_day(days, boluses, np.where(own, 0, dose), pumped),
            "basal": basal,
            "long_acting": _long_acting(days, injections),
            "carbs": _by_day(days, person.meals, person.meals["carbs"].to_numpy(float)),
            "basal_hours": hours,
            "whole": np.minimum(days + _DAY, last) - np.maximum(days, first) >= WHOLE_DAY_HOURS * _HOUR,
        },
        index=pd.DatetimeIndex(days.astype("M8[ns]"), name="day"),
    )
    parts = pd.DataFrame({"bolus": table["bolus"], "background": table["basal"].fillna(table["long_acting"])})
    unlogged = (parts.isna() & parts.notna().any()).any(axis=1)
    table["insulin"] = table[list(INSULINS)].sum(axis=1, min_count=1).mask(unlogged)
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


def _by_evening(injections: pd.DataFrame) -> pd.DataFrame:
    """For someone who injects after 20:00, an injection before 04:00 belongs to the evening before."""
    hour = injections["time"].dt.hour
    late = (hour < 4) & (hour >= 20).any()
    return injections.assign(
        time=injections["time"].mask(late, injections["time"].dt.normalize() - np.timedelta64(1, "m"))
    )


def _long_acting(days: np.ndarray, injections: pd.DataFrame) -> np.ndarray:
    """Each day's dose; NaN on a day with fewer logged doses than is usual in the fortnight around it."""
    doses = injections["dose"].to_numpy(float)
    counts = pd.Series(_by_day(days, injections, ~np.isnan(doses)))
    usual = counts.dropna().rolling(15, center=True, min_periods=1).median().reindex(counts.index)
    return np.where(counts < np.floor(usual), np.nan, _by_day(days, injections, doses))


def _by_day(days: np.ndarray, events: pd.DataFrame, amounts: np.ndarray, pumped: ArrayLike = False) -> np.ndarray:
    """Each day's sum; NaN without an entry that has an amount, except in a short silence on days when a pump ran."""
    if events.empty:
        return np.full(len(days), np.nan)
    dates, amounts = _times(events).astype("M8[D]"), amounts.astype(float)
    rows = np.searchsorted(days, dates)
    sums, unknown = (np.bincount(rows, values, len(days)) for values in (np.nan_to_num(amounts), np.isnan(amounts)))
    before, after = np.searchsorted(dates, days, side="right") - 1, np.searchsorted(dates, days)
    apart = dates[np.minimum(after, len(dates) - 1)] - dates[before]
    logged = (before >= 0) & (after < len(dates)) & (apart <= np.where(pumped, LONGEST_PUMP_SILENCE_DAYS + 1, 0) * _DAY)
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
