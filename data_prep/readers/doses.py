"""What pumps and pens record alike: periods of basal, suspensions, extended boluses and unlabelled doses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from data_prep.cleaning.interpolation import SENSOR_CEILING, SENSOR_FLOOR
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.times import DAY_MINUTES
from data_prep.readers.rows import minutes_to_next, nearest
from data_prep.readers.streams import add_long_acting, add_meals, note_beyond_range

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
    log.used[resumes] = True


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
    log.used[parts] = True
    return doses, minutes


def add_beyond_range(log: LogTable, low: np.ndarray, high: np.ndarray, role: str) -> None:
    """Add the readings that have no value, but a mark in the role's column for too low or too high."""
    note_beyond_range(log, low | high, role)
    log.add("glucose", np.where(low, SENSOR_FLOOR, SENSOR_CEILING), low | high)


_AIR_SHOT_UNITS, _AIR_SHOT_MINUTES = 2, 2
_SMALLEST_DAILY_DOSE, _FEWEST_DAYS = 8, 3


def without_air_shots(log: LogTable, doses: np.ndarray, role: str) -> np.ndarray:
    """The doses, with zero for the small ones that clear a pen's needle just before an injection."""
    shots = (doses <= _AIR_SHOT_UNITS) & (minutes_to_next(log, doses > 0, ties=doses) <= _AIR_SHOT_MINUTES)
    problem = (
        f"Doses of up to {_AIR_SHOT_UNITS} U come within {_AIR_SHOT_MINUTES} minutes before another: "
        "they are likely air shots that prime the pen."
    )
    log.leave_out(shots, role, problem, "air shots")
    return np.where(shots, 0, doses)


def add_unlabelled(log: LogTable, doses: np.ndarray, role: str) -> None:
    """Add doses of any insulin. A daily dose that dwarfs all others is long-acting; a less clear one is a warning."""
    given = np.nan_to_num(doses) != 0
    if not given.any():
        return
    slow = np.zeros(len(doses), bool)
    problem = "The export does not say which doses are long-acting insulin."
    for own in log.people.values():
        own = own[given[own] & ~np.isnat(log.times[own])]
        daily = _daily_doses(log.times[own], doses[own])
        if daily.any():
            usual, others = np.median(doses[own][daily]), doses[own][~daily]
            slow[own[daily]] = clear = len(others) > 0 and np.quantile(others, 0.9) <= usual / 2
            action = "Read as long-acting, as they are far above the others." if clear else "Kept as boluses."
            doubt = f"{problem} Doses of about {usual:g} U come daily."
            log.report.note("unlabelled insulin", daily.sum(), doubt, action, affects=("boluses",))
    add_long_acting(log, doses, slow, role)
    log.note_rows("unlabelled insulin", given & ~slow, role, problem, "Read as boluses.")
    log.add("boluses", doses, given & ~slow)


def _daily_doses(times: np.ndarray, doses: np.ndarray) -> np.ndarray:
    """Which doses are near a large amount that is taken on most days, once or twice."""
    given = pd.DataFrame({"time": times, "day": times.astype("M8[D]"), "dose": doses}).drop_duplicates()
    days = given[given["dose"] >= _SMALLEST_DAILY_DOSE].groupby("dose")["day"].nunique()
    if days.empty or days.max() < _FEWEST_DAYS:
        return np.zeros(len(doses), bool)
    near = np.abs(doses / days[::-1].idxmax() - 1) <= 0.25
    each_day = given[near[given.index]].groupby("day").size()
    return near & (2 * len(each_day) >= given["day"].nunique()) & (each_day.median() <= 2)
