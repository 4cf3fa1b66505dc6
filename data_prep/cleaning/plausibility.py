"""Warns of records that no person could have produced: the usual sign of a misread column, unit or clock."""

from __future__ import annotations

import numpy as np

from data_prep.cleaning.events import count_by_day, seconds
from data_prep.cleaning.report import Report

_ADVICE = "Kept as it is. Compare the totals with the device's own report, and check the columns and units."
_FEWEST_READINGS, _FEWEST_EVENTS = 6, 12
_MOST_UNITS_A_DAY, _MOST_GRAMS_A_DAY, _MOST_UNITS_AN_HOUR, _LARGEST_USUAL_BOLUS = 300, 1500, 10, 40
_MOST_EVENTS_A_DAY = 40
_LONGEST_SENSOR_MINUTES = 60
_CLOCK_ADVICE = "Times were not changed. Check that the files use one clock, and set the time zone if one is in UTC."
# Clocks differ by whole or half hours. Meals recur daily, so a lag can only be known to within a day.
_LAG_HOURS = np.arange(-12, 12.5, 0.5)
_FEWEST_MEALS, _SMALLEST_MEAL, _FEWEST_MISSING_DAYS = 8, 15, 5


def check_plausibility(
    readings: np.ndarray, boluses: np.ndarray, meals: np.ndarray, basal: np.ndarray, slow: np.ndarray, report: Report
) -> None:
    """Report whatever is implausible in one person's record. `slow` is their long-acting insulin."""
    _check_glucose(readings, report)
    _check_amounts(boluses, meals, basal, slow, report)
    check_meal_timing(readings, meals, boluses, report)
    _check_bolus_timing(boluses, meals, report)
    _check_coverage(readings, boluses, report)


def _warn(report: Report, affects: str, count: int, problem: str, examples: tuple[str, ...] = ()) -> None:
    report.note(f"implausible {affects}", count, problem, _ADVICE, examples, affects=(affects,))


def _check_glucose(readings: np.ndarray, report: Report) -> None:
    """Warn of glucose that is constant, nearly always very low, too erratic or too sparse for a sensor."""
    if len(readings) < _FEWEST_READINGS:
        return
    values, gaps = readings["value"], np.diff(seconds(readings))
    sample, steps = np.sort(values[:: 1 + len(values) // 5000]), np.abs(np.diff(values))[gaps <= 900]
    middle = sample[len(sample) // 2]
    if np.mean(sample == middle) >= 0.9 or (len(sample) >= 100 and np.count_nonzero(np.diff(sample)) < 5):
        problem = f"Glucose hardly ever changes from {middle:.0f} mg/dL. It may be a setting."
        _warn(report, "glucose", len(values), problem)
    elif middle < 54:
        _warn(report, "glucose", len(values), "Most glucose readings are under 54 mg/dL (3.0 mmol/L).")
    elif len(steps) >= 2 * _FEWEST_EVENTS and 2 * np.count_nonzero(steps > 30) > len(steps):
        problem = f"Glucose typically jumps by {np.median(steps):.0f} mg/dL within minutes, as if from several people."
        _warn(report, "glucose", len(values), problem)
    if 2 * np.count_nonzero(gaps > 60 * _LONGEST_SENSOR_MINUTES) > len(gaps):
        problem = f"Readings are typically {np.median(gaps) / 3600:.1f} hours apart, like finger sticks."
        action = "Kept, but they cannot show the time in each range."
        report.note("sparse glucose", len(values), problem, action, affects=("glucose",))


def _check_amounts(
    boluses: np.ndarray, meals: np.ndarray, rates: np.ndarray, long_acting: np.ndarray, report: Report
) -> None:
    """Warn of doses and meals that are too many or too large."""
    own = boluses[~boluses["automatic"]]
    if _crowded(own):
        _warn(report, "boluses", len(own), "There is a bolus on nearly every row. Some may be basal, or copies.")
    doses = own["value"][~np.isnan(own["value"])]
    if len(doses) and np.median(doses) > _LARGEST_USUAL_BOLUS:
        _warn(report, "boluses", len(doses), f"A typical bolus is {np.median(doses):.0f} U, which is very large.")
    else:
        _check_daily(boluses, _MOST_UNITS_A_DAY, "U", "boluses", report)
    if _crowded(meals):
        _warn(report, "carbs", len(meals), "There is a meal on nearly every row. It may be a rate or a running total.")
    _check_daily(meals, _MOST_GRAMS_A_DAY, "g", "carbs", report)
    given = rates["value"][rates["value"] > 0]
    if len(given) and (usual := np.median(given)) > _MOST_UNITS_AN_HOUR:
        _warn(report, "basal", len(given), f"Basal is typically {usual:.0f} U an hour. These may be daily doses.")
    _check_daily(long_acting, _MOST_UNITS_A_DAY, "U", "basal", report)


def check_meal_timing(readings: np.ndarray, meals: np.ndarray, boluses: np.ndarray, report: Report) -> None:
    """Warn if glucose rises clearly faster at some other time than within an hour of the meals.

    With r_i(h) = G(t_i + h + 1 hour) - G(t_i + h) for meal i, the lag h with the largest mean rise is compared with the
    best |h| <= 1 by a paired t statistic. The limit 3 + 10 / n approximates Student's t at 5% over the 44 other lags.
    Without meals, the larger half of the person's boluses stand for them. A correction follows a rise, so h may be -2.
    """
    eaten, times = seconds(meals)[~(meals["value"] < _SMALLEST_MEAL)], seconds(readings).copy()
    what, near, doses = "logged meals", 1, boluses.compress(~boluses["automatic"] & (boluses["value"] > 0))
    if len(eaten) < _FEWEST_MEALS <= len(doses):
        what, near, eaten = "larger boluses", 2, seconds(doses)[doses["value"] >= np.median(doses["value"])]
    if len(eaten) < _FEWEST_MEALS or len(times) < 2:
        return
    at = eaten[:, None] + (3600 * np.r_[_LAG_HOURS, _LAG_HOURS[-2:] + 1]).astype(int)
    # The first reading from each time on, if it comes within 20 minutes. Sorted times are found faster.
    following = np.searchsorted(times, at.T).T.clip(max=len(times) - 1)
    glucose = np.where(np.abs(times[following] - at) <= 1200, readings["value"][following], np.nan)
    rises = glucose[:, 2:] - glucose[:, :-2]
    counts = np.isfinite(rises).sum(axis=0)
    means = np.where(counts >= _FEWEST_MEALS, np.nansum(rises, axis=0) / counts.clip(1), -np.inf)
    best, usual = means.argmax(), np.where((-near <= _LAG_HOURS) & (_LAG_HOURS <= 1), means, -np.inf).argmax()
    excess = (excess := rises[:, best] - rises[:, usual])[np.isfinite(excess)]
    n = len(excess)
    if n >= _FEWEST_MEALS and excess.mean() > max(5, (3 + 10 / n) * excess.std(ddof=1) / np.sqrt(n)):
        problem = f"Glucose rises most about {_hours(_LAG_HOURS[best])} the {what}, so a clock may be wrong."
        report.note("misaligned times", n, problem, _CLOCK_ADVICE, affects=("boluses", "carbs"))


def _check_bolus_timing(boluses: np.ndarray, meals: np.ndarray, report: Report) -> None:
    """Warn if most meals have a bolus a fixed number of hours away, and under half as many have one nearby."""
    eaten, given = seconds(meals), seconds(boluses[~boluses["automatic"]])
    if min(len(eaten), len(given)) < _FEWEST_MEALS:
        return
    nearby = np.sum(np.searchsorted(given, eaten + 2700) > np.searchsorted(given, eaten - 2700))
    if 2 * nearby >= len(eaten):
        return
    at = eaten[:, None] + (3600 * _LAG_HOURS).astype(int)
    matched = (np.searchsorted(given, at + 900) > np.searchsorted(given, at - 900)).sum(axis=0)
    if matched.max() > max(_FEWEST_MEALS - 1, len(eaten) / 2, 2 * nearby):
        problem = f"Boluses usually come {_hours(_LAG_HOURS[matched.argmax()])} the meals, so a clock may be wrong."
        report.note("misaligned times", matched.max(), problem, _CLOCK_ADVICE, affects=("boluses", "carbs"))


def _hours(lag: float) -> str:
    return f"{abs(lag):g} hour{'' if abs(lag) == 1 else 's'} {'after' if lag > 0 else 'before'}"


def _check_coverage(readings: np.ndarray, boluses: np.ndarray, report: Report) -> None:
    """Say so if boluses cover at most half of the days with glucose. At a third or less it is a warning."""
    worn = count_by_day(readings)[0]
    dosed = len({*worn.tolist()} & {*count_by_day(boluses)[0].tolist()})
    missing = len(worn) - dosed
    if len(boluses) and missing >= dosed and (missing >= _FEWEST_MISSING_DAYS or not dosed):
        problem = f"Boluses are recorded on only {dosed} of the {len(worn)} days with glucose."
        action = "Insulin on the other days is unknown. If it was logged, export it for the same dates as the glucose."
        report.note("days without boluses", missing, problem, action, affects=("boluses",) * bool(missing >= 2 * dosed))


def _crowded(events: np.ndarray) -> bool:
    if len(events) < _FEWEST_EVENTS:
        return False
    per_day, gaps = count_by_day(events)[1], np.diff(seconds(events))
    round_the_clock = len(events) >= 24 and np.mean(gaps <= 3600) >= 0.98
    return bool(np.mean(per_day > _MOST_EVENTS_A_DAY) > 0.5 or np.mean(gaps <= 900) >= 0.6 or round_the_clock)


def _check_daily(events: np.ndarray, most: float, unit: str, affects: str, report: Report) -> None:
    if not len(events):
        return
    days, day = np.unique(events["time"].astype("M8[D]"), return_inverse=True)
    totals = np.bincount(day, np.nan_to_num(events["value"]))
    over = np.flatnonzero(totals > most)
    examples = tuple(f"{days[at]}: {totals[at]:,.0f} {unit}" for at in over[:3])
    what = {"boluses": "Boluses", "carbs": "Carbohydrates", "basal": "Long-acting doses"}[affects]
    _warn(report, affects, len(over), f"{what} add up to over {most:,} {unit} on some days.", examples)
