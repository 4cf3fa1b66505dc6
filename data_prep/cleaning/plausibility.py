"""Warns of records that no person could have produced: the usual sign of a misread column or unit."""

from __future__ import annotations

import numpy as np

from data_prep.cleaning.events import seconds
from data_prep.cleaning.report import Report

_ADVICE = "Kept as it is. Compare the totals with the device's own report, and check the columns and units."
_FEWEST_READINGS, _FEWEST_EVENTS = 6, 12
_MOST_UNITS_A_DAY, _MOST_GRAMS_A_DAY, _MOST_UNITS_AN_HOUR, _LARGEST_USUAL_BOLUS = 300, 1500, 10, 40
_MOST_EVENTS_A_DAY = 40
_LONGEST_SENSOR_MINUTES = 60


def _warn(report: Report, affects: str, count: int, problem: str, examples: tuple[str, ...] = ()) -> None:
    report.note(f"implausible {affects}", count, problem, _ADVICE, examples, affects=(affects,))


def check_glucose(readings: np.ndarray, report: Report) -> None:
    """Warn of glucose that is constant, nearly always very low, too erratic or too sparse for a sensor."""
    if len(readings) < _FEWEST_READINGS:
        return
    values, minutes = readings["value"], np.diff(seconds(readings)) / 60
    middle, steps = np.median(values), np.abs(np.diff(values))[minutes <= 15]
    if np.mean(values == middle) >= 0.9 or (
        len(values) >= 100 and len(np.unique(values[:: 1 + len(values) // 5000])) <= 5
    ):
        _warn(report, "glucose", len(values), f"Glucose hardly ever changes from {middle:.0f} mg/dL, like a setting.")
    elif middle < 54:
        _warn(report, "glucose", len(values), "Most glucose readings are under 54 mg/dL (3.0 mmol/L).")
    elif len(steps) >= 2 * _FEWEST_EVENTS and np.median(steps) > 30:
        problem = f"Glucose typically jumps by {np.median(steps):.0f} mg/dL within minutes, as if from several people."
        _warn(report, "glucose", len(values), problem)
    if np.median(minutes) > _LONGEST_SENSOR_MINUTES:
        report.note(
            "sparse glucose",
            len(values),
            f"Readings are typically {np.median(minutes) / 60:.1f} hours apart, like finger sticks.",
            "Kept, but they cannot show the time in each range.",
            affects=("glucose",),
        )


def check_boluses(boluses: np.ndarray, report: Report) -> None:
    """Warn of boluses that are too many or too large to be a person's own."""
    own = boluses[~boluses["automatic"]]
    if _crowded(own):
        _warn(
            report,
            "boluses",
            len(own),
            "There is a bolus on nearly every row. Basal may be among them, or doses repeated.",
        )
    doses = own["value"][~np.isnan(own["value"])]
    if len(doses) and np.median(doses) > _LARGEST_USUAL_BOLUS:
        _warn(report, "boluses", len(doses), f"A typical bolus is {np.median(doses):.0f} U.")
    else:
        _check_daily(boluses, _MOST_UNITS_A_DAY, "U", "boluses", report)


def check_meals(meals: np.ndarray, report: Report) -> None:
    """Warn of meals that are too many or too large."""
    if _crowded(meals):
        _warn(report, "carbs", len(meals), "There is a meal on nearly every row. It may be a rate or a running total.")
    _check_daily(meals, _MOST_GRAMS_A_DAY, "g", "carbs", report)


def check_basal(rates: np.ndarray, long_acting: np.ndarray, report: Report) -> None:
    """Warn of background insulin that adds up to an impossible amount a day."""
    given = rates["value"][rates["value"] > 0]
    if len(given) and np.median(given) > _MOST_UNITS_AN_HOUR:
        _warn(
            report, "basal", len(given), f"Basal is typically {np.median(given):.0f} U an hour. It may be daily doses."
        )
    _check_daily(long_acting, _MOST_UNITS_A_DAY, "U", "basal", report)


def _crowded(events: np.ndarray) -> bool:
    if len(events) < _FEWEST_EVENTS:
        return False
    per_day = np.unique(seconds(events) // 86_400, return_counts=True)[1]
    gaps = np.diff(seconds(events))
    round_the_clock = len(events) >= 24 and np.quantile(gaps, 0.98) <= 3600
    return bool(np.median(per_day) > _MOST_EVENTS_A_DAY or np.quantile(gaps, 0.6) <= 900 or round_the_clock)


def _check_daily(events: np.ndarray, most: float, unit: str, affects: str, report: Report) -> None:
    days, day = np.unique(events["time"].astype("M8[D]"), return_inverse=True)
    totals = np.bincount(day, np.nan_to_num(events["value"]))
    over = np.flatnonzero(totals > most)
    examples = tuple(f"{days[at]}: {totals[at]:,.0f} {unit}" for at in over[:3])
    what = {"boluses": "Boluses", "carbs": "Carbohydrates", "basal": "Long-acting doses"}[affects]
    _warn(report, affects, len(over), f"{what} add up to over {most:,} {unit} on some days.", examples)
