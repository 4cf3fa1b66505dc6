"""Times of day at which lows or highs recur more than chance would explain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from data_prep.metrics.bands import band_of
from data_prep.metrics.events import STEP_MINUTES, event_spans, on_grid
from data_prep.metrics.goals import goal_set
from data_prep.metrics.readings import Readings
from data_prep.records import Person

SIGNIFICANCE, ROTATIONS = 0.01, 2000
# A day counts when readings cover this share of the window, as the consensus asks of a whole record.
COVERED = 0.7
FEWEST_DAYS_SEEN, FEWEST_DAYS_AFFECTED = 5, 3
_PER_HOUR = 60 // STEP_MINUTES
_PER_DAY = 24 * _PER_HOUR
_WINDOWS = [(start, hours) for hours in range(2, 7) for start in range(24)]
_HOURS_IN = np.array([(np.arange(24) - start) % 24 < hours for start, hours in _WINDOWS])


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
