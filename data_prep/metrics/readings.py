"""The readings that metrics are computed from, and how much time each stands for.

A reading covers its sensor's interval, and time that several readings cover is shared equally among them. So a day
counts the same at any interval, two devices worn together count as one, and a gap counts for nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.records import Person

FAST_MINUTES, SLOW_MINUTES = 5, 15
# A step may be this many times its sensor's interval before a reading is missing.
_LATE = 4 / 3
_STEADY_STEPS, _LONGEST_STEADY_MINUTES = 6, 60
_NEARBY_STEPS = 12


@dataclass(frozen=True, eq=False)
class Readings:
    """Glucose in time order.

    Attributes:
        minutes: Since 1970.
        value: In mg/dL.
        mmol: Whether it was recorded in mmol/L.
        weight: The minutes that it stands for.
        wear: The percentage of the time from the first reading to the last that the readings cover.
        regular: One interval holds throughout, so the weights are equal.
    """

    minutes: np.ndarray
    value: np.ndarray
    mmol: np.ndarray
    weight: np.ndarray
    wear: float
    regular: bool

    @classmethod
    def of(cls, person: Person) -> Readings:
        glucose = measured_readings(person)
        if glucose.empty:
            raise DataError(f"{person.subject} has no measured glucose. Add this person's CGM file.")
        minutes = glucose["time"].to_numpy("datetime64[s]").astype(np.int64) / 60
        return cls(minutes, glucose["value"].to_numpy(float), glucose["mmol"].to_numpy(bool), *weigh(minutes))

    def mean(self, values: np.ndarray) -> float:
        """The mean over time of one value for each reading."""
        return float(np.average(values, weights=self.weight))


def weigh(minutes: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """Each reading's weight in minutes, the wear in percent, and whether the record is regular."""
    steps = np.diff(minutes)
    if not len(steps):
        return np.full(1, float(FAST_MINUTES)), 100.0, True
    usual, steady = float(np.median(steps)), _steady(steps)
    if _is_regular(steps, usual, steady):
        interval = min(max(1, round(usual)), SLOW_MINUTES)
        expected = round(round(steps.sum()) / interval) + 1
        missing = round(np.sum(steps[np.round(steps) > interval] - interval) / interval)
        return np.full(len(minutes), float(interval)), 100 * (expected - missing) / expected, True
    since_first, covers = minutes - minutes[0], _covers(steps)
    wear = 100 * _shared(since_first, covers).sum() / (since_first + covers).max()
    covers[:-1] = np.where(steady, steps, covers[:-1])
    return _shared(since_first, covers), min(float(wear), 100.0), False


def _steady(steps: np.ndarray) -> np.ndarray:
    """The steps that lie in a run of like steps: these are an interval, and not readings lost by chance."""
    run = np.r_[0, np.cumsum(np.abs(np.diff(steps)) > 0.15 * steps[1:])]
    return (np.bincount(run)[run] >= _STEADY_STEPS) & (steps <= _LONGEST_STEADY_MINUTES + 1)


def _is_regular(steps: np.ndarray, usual: float, steady: np.ndarray) -> bool:
    """Whether one interval explains the record, apart from lost readings and the odd early one."""
    early, late = steps < usual / _LATE, steps > usual * _LATE
    slower = steps[late & steady].sum() > 0.005 * usual * len(steps)
    return bool(early.mean() <= 0.005 and late.mean() <= 1 / 3 and not slower)


def _covers(steps: np.ndarray) -> np.ndarray:
    """The minutes from each reading on that it covers: up to the next one, or one interval if that is late."""
    steps = np.r_[steps, np.inf]
    fast, gap = steps <= FAST_MINUTES * _LATE, steps > SLOW_MINUTES * _LATE
    # Ten minutes without a reading are a loss among 5-minute steps, but usual for a slow sensor that is also scanned.
    lead = np.r_[0, np.cumsum(np.where(gap, 0, np.where(fast, steps, -steps)))]
    at = np.arange(len(steps))
    slow_before = lead[at + 1] <= lead[np.maximum(at + 1 - _NEARBY_STEPS, 0)]
    slow_after = lead[np.minimum(at + _NEARBY_STEPS, len(steps))] < lead[at]
    on_time = fast | (~gap & (slow_before | slow_after))
    return np.where(on_time, np.maximum(steps, FAST_MINUTES), np.where(slow_before, SLOW_MINUTES, FAST_MINUTES))


def _shared(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each span's length, with every moment divided among the spans that hold it."""
    edges, place = np.unique(np.r_[starts, starts + lengths], return_inverse=True)
    opens, closes = np.split(place, 2)
    holders = np.cumsum(np.bincount(opens, minlength=len(edges)) - np.bincount(closes, minlength=len(edges)))
    elapsed = np.r_[0, np.cumsum(np.diff(edges) / np.maximum(holders[:-1], 1))]
    return elapsed[closes] - elapsed[opens]
