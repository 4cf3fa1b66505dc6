"""Low and high events: at least 15 minutes beyond a threshold, until at least 15 minutes back."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from data_prep.metrics.bands import band_of
from data_prep.metrics.goals import goal_set
from data_prep.metrics.readings import Readings
from data_prep.records import Person

STEP_MINUTES = 5
EVENT_STEPS = 3
LONGEST_BRIDGED_MINUTES = 45
KINDS = ("very_low", "low", "high", "very_high")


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
