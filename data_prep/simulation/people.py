"""Simulated people: their bodies and doses, and all in their weeks that no correction can change.

A life's arrays have one entry per 5-minute row. Row 0 ends at the first midnight and holds no events.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, ROWS_PER_HOUR, Flags, Floats
from data_prep.simulation.hovorka import Physiology

# Doses are set for the published 70 kg patient, then scaled to each person. One correction is safe at high glucose
# and two in a row often are not, which is what makes insulin on board matter.
GRAMS_PER_UNIT = 35.0
CORRECTION_UNITS = 1.2
FASTING_GLUCOSE = (190.0, 230.0)


@dataclass(frozen=True)
class People:
    """One value per person in each array.

    Attributes:
        fasting_glucose: Where the basal rate alone would hold glucose, in mg/dL.
        carb_ratio: Grams covered by one unit of a meal bolus.
        correction: Units in the trial's correction bolus.
    """

    subjects: tuple[str, ...]
    physiology: Physiology
    fasting_glucose: Floats
    carb_ratio: Floats
    correction: Floats


def draw_people(n_people: int, rng: Generator) -> People:
    """Adults whose basal rate and meal boluses fall somewhat short, so that corrections have work to do."""

    def spread(low: float, high: float) -> Floats:
        # One person from each slice of the range, so that even a small cohort covers it.
        return low + (high - low) * (rng.permutation(n_people) + rng.random(n_people)) / n_people

    physiology = Physiology(
        weight=spread(62, 88), sensitivity=spread(0.4, 0.55), gut_minutes=spread(38, 50), insulin_minutes=spread(48, 60)
    )
    need = physiology.weight / 70 / physiology.sensitivity
    return People(
        subjects=tuple(f"simulated-{number:02d}" for number in range(1, n_people + 1)),
        physiology=physiology,
        fasting_glucose=spread(*FASTING_GLUCOSE),
        carb_ratio=GRAMS_PER_UNIT * spread(0.92, 1.08) * physiology.sensitivity,
        correction=np.round(CORRECTION_UNITS * need * 20) / 20,  # Pumps dose in steps of 0.05 U.
    )


# Hour of the day, typical grams, and the share of days on which it is eaten.
MEALS = ((7.5, 40, 0.9), (12.5, 55, 0.97), (16.0, 18, 0.5), (19.0, 60, 0.98))
MISSED_BOLUS_SHARE = 0.25
CARB_COUNTING_ERROR = 0.2
SENSITIVITY_DRIFT = 0.1
SENSOR_DAYS = 10

Span = tuple[int, int, float]  # first row, last row, quality or intensity


@dataclass(frozen=True)
class Life:
    """One person's weeks.

    Attributes:
        carbs_eaten, carbs_logged: Grams, and the person's estimate of them.
        meal_bolus: Units.
        sensitivity: The multiple of the person's usual insulin sensitivity.
        sensor_error: The multiple of true glucose that the sensor reports; NaN in a gap.
        signals: Wearable readings; NaN while the band is off.
    """

    carbs_eaten: Floats
    carbs_logged: Floats
    meal_bolus: Floats
    sensitivity: Floats
    sensor_error: Floats
    signals: dict[str, Floats]
    spans: dict[str, list[Span]]


def draw_life(days: int, carb_ratio: float, rng: Generator) -> Life:
    """Draw one person's weeks, which begin on a Monday."""
    n_rows = days * ROWS_PER_DAY + 1
    eaten, logged, bolus = _meals(days, carb_ratio, rng)
    spans = _routine(days, rng)
    asleep, exertion = _levels(spans["sleep"], n_rows) > 0, _levels(spans["exercise"], n_rows)
    sensitivity = _sensitivity(exertion, rng)
    return Life(eaten, logged, bolus, sensitivity, _sensor_error(n_rows, rng), _wearables(asleep, exertion, rng), spans)


def _meals(days: int, carb_ratio: float, rng: Generator) -> tuple[Floats, Floats, Floats]:
    eaten, logged, bolus = np.zeros((3, days * ROWS_PER_DAY + 1))
    for hour, grams, share in MEALS:
        rows = _daily_rows(days, hour, 0.6, rng)[rng.random(days) < share]
        amounts = grams * rng.lognormal(0, 0.25, len(rows))
        estimates = np.round(amounts * rng.lognormal(0, CARB_COUNTING_ERROR, len(rows)))
        eaten[rows] += amounts
        logged[rows] += estimates
        bolus[rows] += estimates / carb_ratio * (rng.random(len(rows)) >= MISSED_BOLUS_SHARE)
    return eaten, logged, np.round(bolus, 1)


def _routine(days: int, rng: Generator) -> dict[str, list[Span]]:
    last_row = days * ROWS_PER_DAY

    def spans(firsts: np.ndarray, lasts: np.ndarray, levels: np.ndarray) -> list[Span]:
        clipped = zip(np.clip(firsts, 0, last_row), np.clip(lasts, 0, last_row), levels, strict=True)
        return [(int(first), int(last), float(level)) for first, last, level in clipped if first < last]

    bedtimes, risings = _daily_rows(days + 1, -1.0, 0.5, rng), _daily_rows(days + 1, 6.5, 0.4, rng)
    weekdays = np.arange(days) % 7 < 5
    shifts = _daily_rows(days, 9.0, 0.3, rng)[weekdays]
    workouts = _daily_rows(days, 17.5, 0.6, rng)[rng.random(days) < 0.35]
    return {
        "sleep": spans(bedtimes, risings, rng.integers(60, 96, days + 1)),
        "work": spans(shifts, shifts + 8 * ROWS_PER_HOUR, rng.integers(2, 6, len(shifts))),
        "exercise": spans(workouts, workouts + rng.integers(6, 13, len(workouts)), rng.integers(3, 9, len(workouts))),
    }


def _sensitivity(exertion: Floats, rng: Generator) -> Floats:
    """A slow drift, a dip at dawn, and a rise with exercise that fades over hours."""
    hours = np.arange(len(exertion)) % ROWS_PER_DAY / ROWS_PER_HOUR
    dawn = 0.1 * np.exp(-(((hours - 6) / 2) ** 2))
    return np.exp(SENSITIVITY_DRIFT * _drift(len(exertion), 480, rng) - dawn + 0.1 * _smooth(exertion, 120))


def _sensor_error(n_rows: int, rng: Generator) -> Floats:
    error = 1 + 0.04 * _drift(n_rows, 60, rng) + 0.01 * rng.standard_normal(n_rows)
    error[_outages(n_rows, per_day=0.4, mean_minutes=25, rng=rng)] = np.nan
    for change in range(int(rng.integers(SENSOR_DAYS * ROWS_PER_DAY)), n_rows, SENSOR_DAYS * ROWS_PER_DAY):
        error[change : change + 2 * ROWS_PER_HOUR] = np.nan
    return error


def _wearables(asleep: Flags, exertion: Floats, rng: Generator) -> dict[str, Floats]:
    """Heart rate and steps follow sleep and exercise. The other three channels are pure noise."""
    n_rows = len(asleep)
    walking = rng.exponential(120, n_rows) * (rng.random(n_rows) < 0.3) * ~asleep
    signals = {
        "heart_rate": np.round(rng.uniform(68, 80) - 12 * asleep + 9 * exertion + 5 * _drift(n_rows, 20, rng)),
        "steps": np.round(walking + 80 * exertion),
        "gsr": np.round(0.2 * np.exp(0.5 * _drift(n_rows, 45, rng)), 3),
        "skin_temperature": np.round(88 + 2 * _drift(n_rows, 60, rng), 1),
        "air_temperature": np.round(82 + 4 * _drift(n_rows, 90, rng), 1),
    }
    band_off = _outages(n_rows, per_day=0.5, mean_minutes=60, rng=rng)
    return {name: np.where(band_off, np.nan, values) for name, values in signals.items()}


def _daily_rows(days: int, hour: float, sd_hours: float, rng: Generator) -> np.ndarray:
    hours = hour + sd_hours * np.clip(rng.standard_normal(days), -3, 3)
    return np.arange(days) * ROWS_PER_DAY + np.round(hours * ROWS_PER_HOUR).astype(int)


def _levels(spans: list[Span], n_rows: int) -> Floats:
    levels = np.zeros(n_rows)
    for first, last, level in spans:
        levels[first : last + 1] = level
    return levels


def _outages(n_rows: int, per_day: float, mean_minutes: float, rng: Generator) -> Flags:
    out = np.zeros(n_rows, dtype=bool)
    for first in np.flatnonzero(rng.random(n_rows) < per_day / ROWS_PER_DAY):
        out[first : first + rng.geometric(ROW_MINUTES / mean_minutes)] = True
    return out


def _fading(minutes: float) -> Floats:
    return np.exp(-np.arange(0, 6 * minutes, ROW_MINUTES) / minutes)


def _smooth(values: Floats, minutes: float) -> Floats:
    """An exponentially weighted mean of the past."""
    weights = _fading(minutes)
    return np.convolve(values, weights / weights.sum())[: len(values)]


def _drift(n_rows: int, minutes: float, rng: Generator) -> Floats:
    """Standard normal noise that forgets its past in about that many minutes."""
    weights = _fading(minutes)
    return np.convolve(rng.standard_normal(n_rows + len(weights) - 1), weights / np.linalg.norm(weights), "valid")
