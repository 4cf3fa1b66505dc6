"""Low and high events, and the times of day at which they recur.

An event is at least 15 minutes beyond a threshold, until at least 15 minutes back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.metrics.bands import band_of, goal_set
from data_prep.metrics.readings import Readings
from data_prep.records import Person

STEP_MINUTES = 5
EVENT_STEPS = 3
LONGEST_BRIDGED_MINUTES = 45
KINDS = ("very_low", "low", "high", "very_high")
SIGNIFICANCE, ROTATIONS = 0.01, 2000
# A day counts when readings cover this share of the window, as the consensus asks of a whole record.
COVERED = 0.7
FEWEST_DAYS_SEEN, FEWEST_DAYS_AFFECTED = 5, 3
_PER_HOUR = 60 // STEP_MINUTES
_PER_DAY = 24 * _PER_HOUR
_WINDOWS = [(start, hours) for hours in range(2, 7) for start in range(24)]
_HOURS_IN = np.array([(np.arange(24) - start) % 24 < hours for start, hours in _WINDOWS])


def glucose_events(person: Person, *, goals: str = "adult") -> pd.DataFrame:
    """One row per event, in time order. `goals` sets the target range.

    Returns:
        `kind` (`very_low`, `low`, `high` or `very_high`), `start`, `end`, `minutes`, and the `mean` and `extreme`
        glucose in mg/dL. A very low event also lies inside a low one, and likewise for highs.
    """
    minutes, glucose, mmol = on_grid(Readings.of(person))
    band, missing = band_of(glucose, mmol, target=goal_set(goals).target), np.isnan(glucose)
    rows = []
    for kind, flags in zip(KINDS, (band < 1, band < 2, band > 2, band > 3), strict=True):
        for first, stop in event_spans(flags, missing):
            values = glucose[first:stop]
            extreme = values.min() if kind.endswith("low") else values.max()
            rows.append((kind, minutes[first], STEP_MINUTES * (stop - first), values.mean(), extreme))
    types = {"kind": str, "start": np.int64, "minutes": np.int64, "mean": float, "extreme": float}
    events = pd.DataFrame(rows, columns=list(types)).astype(types)
    events.insert(2, "end", events["start"] + events["minutes"])
    for column in ("start", "end"):
        events[column] = pd.to_datetime(events[column], unit="m").astype("datetime64[ns]")
    return events.sort_values("start", kind="stable", ignore_index=True)


def on_grid(readings: Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, glucose and its unit every 5 minutes, by straight lines between readings; NaN inside longer gaps."""
    times, values, mmol = readings.minutes, readings.value, readings.mmol
    if not readings.regular:  # Two devices that disagree would zigzag across a threshold.
        _, first, cell, count = np.unique(times // STEP_MINUTES, True, True, True)
        times, values, mmol = np.bincount(cell, times) / count, np.bincount(cell, values) / count, mmol[first]
    grid = STEP_MINUTES * np.arange(np.ceil(times[0] / STEP_MINUTES), np.floor(times[-1] / STEP_MINUTES) + 1)
    before, after = np.searchsorted(times, grid, side="right") - 1, np.searchsorted(times, grid)
    bridged = times[after] - times[before] <= LONGEST_BRIDGED_MINUTES
    return grid, np.where(bridged, np.interp(grid, times, values), np.nan), mmol[before]


def event_spans(beyond: np.ndarray, missing: np.ndarray) -> Iterator[tuple[int, int]]:
    """Each event's first step and the step after its last. A gap, or the end of the record, ends an event."""
    gaps = np.r_[np.flatnonzero(missing), len(missing)]
    runs = np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2)
    start = None
    for (first, stop), following in zip(runs, np.r_[runs[:, 0], len(beyond)][1:], strict=True):
        if start is None and stop - first >= EVENT_STEPS:
            start = first
        gap = gaps[np.searchsorted(gaps, stop)]
        recovered = min(following, gap) - stop >= EVENT_STEPS
        if start is not None and (recovered or gap <= following):
            yield start, stop if recovered else gap
            start = None


@dataclass(frozen=True)
class Pattern:
    """Events of a `kind` (`low` or `high`) that recur from `start_hour` to `end_hour`, perhaps across midnight.

    Attributes:
        days: The days on which such an event reached into these hours.
        days_with_data: Those, and the other days on which readings cover 70% of these hours.
        time_inside: The percentage of these hours spent below the target range, or above it.
        time_outside: The same for the rest of the day.
        clear: Whether chance is an unlikely explanation.
    """

    kind: str
    start_hour: int
    end_hour: int
    days: int
    days_with_data: int
    time_inside: float
    time_outside: float
    clear: bool = True


def glucose_patterns(person: Person, *, goals: str = "adult", tentative: bool = False) -> list[Pattern]:
    """Up to three patterns: lows first, and at most two of a kind.

    Args:
        goals: A key of `GOAL_SETS`, which sets the target range.
        tentative: For a kind with no significant hours, give those that stand out most, with `clear` false.
    """
    minutes, glucose, mmol = on_grid(Readings.of(person))
    if not len(minutes):
        return []
    band = band_of(glucose, mmol, target=goal_set(goals).target)
    since_midnight = int(minutes[0] / STEP_MINUTES % _PER_DAY)
    whole_days = (since_midnight, -(since_midnight + len(minutes)) % _PER_DAY)
    seen = np.pad(~np.isnan(glucose), whole_days)
    kinds = {"low": np.pad(band < 2, whole_days) & seen, "high": np.pad(band > 2, whole_days) & seen}
    found = [one for kind, beyond in kinds.items() for one in list(_patterns(kind, beyond, seen))[:2]]
    return [one for one in found if one.clear or tentative][:3]


def _patterns(kind: str, beyond: np.ndarray, seen: np.ndarray) -> Iterator[Pattern]:
    """Windows that stand out and neither overlap nor touch, the clearest first. Each recurs at least once a week."""
    # An event counts as the square root of its length, so that one long event does not outweigh several short ones.
    weights = np.zeros(len(seen))
    for first, stop in event_spans(beyond, ~seen):
        weights[first:stop] = beyond[first:stop] / np.sqrt(stop - first)
    taken = np.zeros(24, bool)
    z, critical = _scan(weights.reshape(-1, _PER_DAY), seen.reshape(-1, _PER_DAY))
    for window in np.argsort(-z, kind="stable")[: max((z > critical).sum(), int(z.max() > 1))]:
        (start, hours), own = _WINDOWS[window], _HOURS_IN[window]
        steps = np.arange(0, len(seen), _PER_DAY)[:, None] + start * _PER_HOUR + np.arange(hours * _PER_HOUR)
        affected = (np.pad(weights, (0, _PER_DAY))[steps] > 0).any(axis=1)
        counted = affected | (np.pad(seen, (0, _PER_DAY))[steps].mean(axis=1) >= COVERED)
        days, with_data = int(affected.sum()), int(counted.sum())
        if (taken & own).any() or with_data < FEWEST_DAYS_SEEN or days < max(FEWEST_DAYS_AFFECTED, with_data / 7):
            continue
        taken |= own | np.roll(own, 1) | np.roll(own, -1)
        inside = np.resize(np.repeat(own, _PER_HOUR), len(seen))
        inside_share, outside_share = (float(100 * beyond[seen & part].mean()) for part in (inside, ~inside))
        clear = bool(z[window] > critical)
        yield Pattern(kind, start, (start + hours) % 24, days, with_data, inside_share, outside_share, clear)


def _scan(weights: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, float]:
    """A permutation scan test on arrays of (days, steps); returns the z of `_WINDOWS` and its critical value.

    If time of day did not matter, each day could as well be rotated along its readings by a random amount. That keeps
    its gaps in place and its events whole. With S a window's total weight, z = (S - mean S) / sd S over rotations, and
    a window is significant if its z exceeds the largest z of any window in all but `SIGNIFICANCE` of the rotations.
    """
    rng, hourly = np.random.default_rng(0), np.zeros((1 + ROTATIONS, 24))
    for day in np.flatnonzero(weights.any(axis=1)):
        steps = np.flatnonzero(seen[day])
        running = np.r_[0, np.cumsum(np.tile(weights[day, steps], 2))]
        shifts = np.r_[0, rng.integers(len(steps), size=ROTATIONS)]
        hourly += np.diff(running[shifts[:, None] + np.searchsorted(steps, _PER_HOUR * np.arange(25))])
    totals = (hourly @ _HOURS_IN.T).round(9)
    z = (totals - totals.mean(axis=0)) / np.maximum(totals.std(axis=0), 1e-3)
    return z[0], float(np.quantile(z.max(axis=1), 1 - SIGNIFICANCE))
