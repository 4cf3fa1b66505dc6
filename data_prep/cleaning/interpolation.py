"""Finds glucose values that a source drew as a straight line between real readings."""

from __future__ import annotations

import numpy as np

from data_prep.cleaning.events import seconds

# Wide enough for values that were saved with two decimals.
TOLERANCE = 0.021
SENSOR_FLOOR, SENSOR_CEILING = 40, 400


def straight_runs(glucose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each reading, the length in steps of the straight line it lies on, and its place there (0 at a corner)."""
    corner = np.ones(len(glucose), bool)
    corner[1:-1] = (np.abs(np.diff(glucose["value"], 2)) > TOLERANCE) | (np.diff(seconds(glucose), 2) != 0)
    corners = np.flatnonzero(corner)
    run = np.cumsum(corner) - 1
    return np.diff(corners, append=len(glucose))[run], np.arange(len(glucose)) - corners[run]


def _fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) > TOLERANCE


def resampled(glucose: np.ndarray) -> np.ndarray:
    """The filled-in values of a 5-minute grid that is known to be interpolated from 15-minute readings and gaps."""
    length, place = straight_runs(glucose)
    value = glucose["value"]
    # A sensor at the end of its range really does repeat one value for hours.
    pinned = (value == SENSOR_FLOOR) | (value >= SENSOR_CEILING)
    gap = (place > 0) & (length >= 12) & ~pinned
    mostly_lines = 2 * np.count_nonzero(place) > len(place)
    between_readings = (length % 3 == 0) & (place % 3 != 0) & (mostly_lines | _fractional(value))
    return gap | between_readings | (mostly_lines & (place > 0) & _fractional(value))


def bridged(glucose: np.ndarray) -> np.ndarray:
    """In any other source, lines of 24 steps or more with a slope that whole-number readings cannot have."""
    if glucose["mmol"].all() or not _fractional(glucose["value"]).any():
        return np.zeros(len(glucose), bool)
    length, place = straight_runs(glucose)
    slope = np.diff(glucose["value"], prepend=0)
    lines = (place > 0) & (length >= 24) & _fractional(slope) & ~glucose["mmol"]
    return lines & (2 * lines.sum() < len(lines))
