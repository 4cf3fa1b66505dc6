"""Folds daily patterns, temporary rates and a closed loop's pulses into one basal rate over time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from data_prep.cleaning.events import NO_EVENTS, ends, in_time_order, make_events, seconds, time_span

_PULSE_SECONDS = 300
# A loop that withholds insulin writes nothing. After a longer silence the programmed rate is taken to be back.
_LONGEST_PAUSE_SECONDS = 2 * 3600


def basal_rates(streams: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rate in force from each change on, from all of a person's streams."""
    scheduled, temporary, percent, patterns, pulses = (
        streams.get(name, NO_EVENTS)
        for name in ("basal", "temp_basal", "temp_percent", "basal_schedule", "basal_pulses")
    )
    if len(patterns):
        planned = _repeat_daily(patterns, *time_span(streams))
        # Rates that the pump recorded say more than its settings do.
        scheduled = in_time_order(
            planned[planned["time"] < scheduled["time"][0]] if len(scheduled) else planned, scheduled
        )
    relative = percent.copy()
    relative["relative"] = True
    rates = fold_basal(scheduled, in_time_order(temporary, relative))
    return fold_basal(rates, _pulse_rates(pulses)) if len(pulses) else rates


def fold_basal(scheduled: np.ndarray, temporary: np.ndarray) -> np.ndarray:
    """The rate in force from each change on; NaN where it is unknown.

    Both inputs are in time order. A temporary rate holds until it ends or the next one starts.
    """
    scheduled = scheduled[np.diff(scheduled["value"], prepend=np.nan) != 0]  # Many logs repeat the rate on every row.
    times = np.unique(np.concatenate([scheduled["time"], temporary["time"], ends(temporary)]))
    rates = np.r_[np.nan, scheduled["value"]][np.searchsorted(scheduled["time"], times, side="right")]
    if len(temporary):
        latest = np.searchsorted(temporary["time"], times, side="right") - 1
        running = (latest >= 0) & (times < ends(temporary)[latest])
        value = temporary["value"][latest]
        value = np.where(temporary["relative"][latest] & (value != 0), rates * value / 100, value)
        rates = np.where(running, value, rates)
    changed = np.diff(np.nan_to_num(rates, nan=-1), prepend=-1) != 0
    return make_events(times[changed], rates[changed])


def _repeat_daily(patterns: np.ndarray, first: np.datetime64, last: np.datetime64) -> np.ndarray:
    """Rates from `first` to `last`. Events that share a time are a pattern, with `minutes` counted from midnight."""
    patterns = patterns[np.lexsort((patterns["minutes"], patterns["time"]))]
    starts, at = np.unique(patterns["time"], return_index=True)
    pieces = [NO_EVENTS]
    stops = np.minimum(np.r_[starts[1:], last], last)
    for pattern, start, stop in zip(np.split(patterns, at[1:]), np.maximum(starts, first), stops, strict=True):
        if start < stop:
            days = np.arange(start.astype("M8[D]") - 1, stop.astype("M8[D]") + 1)
            times = (days[:, None] + (60 * pattern["minutes"]).astype("m8[s]")).ravel()
            kept = slice(max(0, np.searchsorted(times, start, side="right") - 1), np.searchsorted(times, stop))
            pieces.append(make_events(np.maximum(times[kept], start), np.tile(pattern["value"], len(days))[kept]))
    return np.concatenate(pieces)


def _pulse_rates(pulses: np.ndarray) -> np.ndarray:
    """Temporary rates that deliver each pulse's units before the next pulse, and nothing during a pause."""
    times, same_time = np.unique(seconds(pulses), return_inverse=True)
    gaps = np.diff(times, append=times[-1] + _PULSE_SECONDS)
    lasts = np.where(gaps < 1.5 * _PULSE_SECONDS, gaps, _PULSE_SECONDS)
    paused = (gaps > lasts) & (gaps <= _LONGEST_PAUSE_SECONDS)
    return in_time_order(
        make_events(times, np.bincount(same_time, pulses["value"]) * 3600 / lasts, minutes=lasts / 60),
        make_events((times + lasts)[paused], 0, minutes=(gaps - lasts)[paused] / 60),
    )
