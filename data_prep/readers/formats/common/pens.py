"""Injections: air shots, and long-acting doses that nothing labels as such."""

from __future__ import annotations

import numpy as np
import pandas as pd

from data_prep.readers.formats.common.order import minutes_to_next
from data_prep.readers.log_table import LogTable
from data_prep.readers.streams import add_long_acting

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
