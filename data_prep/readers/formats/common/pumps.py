"""What pumps record alike: periods of basal, suspensions, boluses in two parts, and times in UTC."""

from __future__ import annotations

import numpy as np

from data_prep.cleaning.interpolation import SENSOR_CEILING, SENSOR_FLOOR
from data_prep.readers.formats.common.order import minutes_to_next, nearest
from data_prep.readers.log_table import LogTable
from data_prep.readers.units import add_meals

DAY_MINUTES = 24 * 60
MS_PER_MINUTE = 60_000
LONGEST_BOLUS_MINUTES = 9 * 60
MINUTES_TO_ENTER_AGAIN = 15


def add_periods(log: LogTable, rates: np.ndarray, minutes: np.ndarray, rows: np.ndarray, slack: float = 1) -> None:
    """Add rates in U/h that last `minutes`, or until the next one where that starts within `slack` minutes more."""
    shorter = minutes_to_next(log, rows, ties=minutes) == 0
    log.leave_out(shorter, "time", "Periods of basal start together with another that lasts at least as long.")
    rows = rows & ~shorter
    gaps = minutes_to_next(log, rows)
    log.add("temp_basal", rates, rows, minutes=np.where((gaps > minutes) & (gaps <= minutes + slack), gaps, minutes))


def add_suspensions(log: LogTable, stops: np.ndarray, resumes: np.ndarray, minutes: np.ndarray | float = 0) -> None:
    """No basal from each stop, for its `minutes` or else until the pump resumes. A resumption may have been lost."""
    until_resumed = nearest(log, stops, resumes)[1]
    unbounded = stops & (minutes == 0) & (until_resumed > DAY_MINUTES)
    problem = "The pump was suspended, and no resumption is recorded within a day."
    log.note_rows("blank basal", unbounded, "time", problem, "The rate is unknown for that day.")
    lasts = np.where(minutes, minutes, np.minimum(until_resumed, DAY_MINUTES))
    log.add("temp_basal", np.where(unbounded, np.nan, 0), stops, minutes=lasts)
    log.mark_used(resumes)


def add_meals_once(log: LogTable, again: np.ndarray, unit: str | None = None) -> None:
    """Add the calculator's meals, less those that were entered `again` after a bolus that was not given."""
    log.leave_out(again, "carbs", "Meals were entered without a bolus, and entered again with one.", "suspect meals")
    add_meals(log, ~again, unit=unit)


def join_parts(
    log: LogTable, doses: np.ndarray, minutes: np.ndarray, parts: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The doses and their lengths, with each of the extended `parts` moved into its row in `firsts`."""
    doses, minutes = doses.copy(), minutes.copy()
    np.add.at(doses, firsts[parts], doses[parts])
    np.maximum.at(minutes, firsts[parts], minutes[parts])
    doses[parts] = 0
    log.mark_used(parts)
    return doses, minutes


def add_beyond_range(log: LogTable, low: np.ndarray, high: np.ndarray, role: str) -> None:
    """Add the readings that have no value, but a mark in the role's column for too low or too high."""
    action = f"Counted as {SENSOR_FLOOR} and {SENSOR_CEILING} mg/dL."
    log.note_rows("beyond the sensor's range", low | high, role, "Readings are marked as too low or too high.", action)
    log.add("glucose", np.where(low, SENSOR_FLOOR, SENSOR_CEILING), low | high)


def set_utc(log: LogTable, offsets: np.ndarray) -> None:
    """Take the times for UTC, marked so or not, with these local offsets in minutes; NaN where unknown."""
    timed = ~np.isnat(log.times)
    offsets = np.where(timed & (np.abs(offsets) <= DAY_MINUTES), offsets, np.nan)
    if log.offsets is not None:
        offsets = np.where(np.isnan(offsets) & (log.offsets != 0), log.offsets, offsets)
    log.offsets = offsets
