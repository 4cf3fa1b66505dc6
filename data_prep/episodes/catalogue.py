"""Every feature that a state can hold, in a clinician's words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from data_prep.log import Floats, Slots


@dataclass(frozen=True)
class Feature:
    """How to present a feature.

    Attributes:
        label: Its plain name.
        unit: The unit of its column; empty if it has none.
        step: A change that means something in the clinic, in that unit.
        glucose_units: Whether the unit holds mg/dL, so that value and step are divided by 18.016 for mmol/L.
        kind: How a person would enter or read it: "number", "arrow" (see `TREND_ARROWS`), "yes_no" (any value
            above 0 is yes) or "clock" (one of the two columns of `clock_features`).
    """

    label: str
    unit: str
    step: float
    glucose_units: bool = False
    kind: str = "number"


FEATURES: Mapping[str, Feature] = MappingProxyType(
    {
        "basal": Feature("Basal rate", "U/h", 0.1),
        "glucose": Feature("Glucose", "mg/dL", 10, glucose_units=True),
        "meal": Feature("Recent meal", "g", 10),
        "sleep": Feature("Sleep", "quality score", 1, kind="yes_no"),
        "work": Feature("Exertion at work", "intensity score", 1),
        "hypo_event": Feature("Recent reported low", "", 1, kind="yes_no"),
        "exercise": Feature("Exercise", "intensity score", 1),
        "heart_rate": Feature("Heart rate", "beats/min", 10),
        "gsr": Feature("Skin conductance", "µS", 0.1),
        "skin_temperature": Feature("Skin temperature", "°F", 1),
        "air_temperature": Feature("Air temperature", "°F", 5),
        "steps": Feature("Steps", "steps per 5 min", 100),
        "glucose_trend": Feature("Glucose trend", "mg/dL per min", 0.5, glucose_units=True, kind="arrow"),
        "insulin_on_board": Feature("Insulin on board", "U", 1),
        "carbs_on_board": Feature("Carbohydrates on board", "g", 10),
        "time_of_day_sin": Feature("Time of day (morning)", "", 0.5, kind="clock"),
        "time_of_day_cos": Feature("Time of day (night)", "", 0.5, kind="clock"),
        "carbs_announced": Feature("Carbohydrates announced", "g", 10),
        "acceleration": Feature("Wrist acceleration", "g-force", 0.1),
    }
)
ADJUSTERS: Mapping[str, Feature] = MappingProxyType(
    {
        "adjust_recent_mean": Feature("Recent mean glucose", "mg/dL", 10, glucose_units=True),
        "adjust_person_mean": Feature("The person's mean glucose so far", "mg/dL", 10, glucose_units=True),
        "adjust_short_trend": Feature("Short glucose trend", "mg/dL per min", 0.5, glucose_units=True, kind="arrow"),
        "adjust_correction_rate": Feature("The person's corrections so far", "per eligible hour", 0.1),
    }
)
CATALOGUE: Mapping[str, Feature] = MappingProxyType({**FEATURES, **ADJUSTERS})


@dataclass(frozen=True)
class Arrow:
    """A sensor's trend arrow. `rate`, in mg/dL per minute, is the middle of those that it stands for."""

    symbol: str
    words: str
    rate: float


TREND_ARROWS = (
    Arrow("⇊", "falling very fast", -3.5),
    Arrow("↓", "falling fast", -2.5),
    Arrow("↘", "falling", -1.5),
    Arrow("→", "steady", 0.0),
    Arrow("↗", "rising", 1.5),
    Arrow("↑", "rising fast", 2.5),
    Arrow("⇈", "rising very fast", 3.5),
)


def trend_arrow(rate: float) -> Arrow:
    """The arrow for a trend in mg/dL per minute. Arrows change at 1, 2 and 3 either way."""
    return TREND_ARROWS[3 + int(np.clip(rate, -3, 3))]


def trend_class(rates: Floats) -> Slots:
    """0 for falling, 1 for steady (within 1 mg/dL a minute) and 2 for rising glucose."""
    return (rates >= -1).astype(np.int64) + (rates > 1)


def clock_features(hours: ArrayLike) -> dict[str, Floats]:
    """The two time-of-day features at some hours after midnight."""
    angle = 2 * np.pi * np.asarray(hours, dtype=float) / 24
    # Rounded so that sin(π) is 0, and a feature that ought to be constant is.
    return {"time_of_day_sin": np.round(np.sin(angle), 12), "time_of_day_cos": np.round(np.cos(angle), 12)}


def clock_hours(sin: ArrayLike, cos: ArrayLike) -> Floats:
    """The inverse of `clock_features`. Given a rule's two coefficients, it is the hour at which they add most."""
    return np.round(np.arctan2(sin, cos) * 12 / np.pi, 9) % 24
