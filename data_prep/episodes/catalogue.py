"""Every feature that a state can hold, in a clinician's words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType


@dataclass(frozen=True)
class Feature:
    """How to present a feature.

    Attributes:
        label: Its plain name.
        unit: The unit of its column; empty if it has none.
        step: A change that means something in the clinic, in that unit.
        glucose_units: Whether the unit holds mg/dL, so that value and step are divided by 18.016 for mmol/L.
    """

    label: str
    unit: str
    step: float
    glucose_units: bool = False


FEATURES: Mapping[str, Feature] = MappingProxyType(
    {
        "basal": Feature("Basal rate", "U/h", 0.1),
        "glucose": Feature("Glucose", "mg/dL", 10, glucose_units=True),
        "meal": Feature("Recent meal", "g", 10),
        "sleep": Feature("Sleep", "quality score", 1),
        "work": Feature("Exertion at work", "intensity score", 1),
        "hypo_event": Feature("Recent reported low", "", 1),
        "exercise": Feature("Exercise", "intensity score", 1),
        "heart_rate": Feature("Heart rate", "beats/min", 10),
        "gsr": Feature("Skin conductance", "µS", 0.1),
        "skin_temperature": Feature("Skin temperature", "°F", 1),
        "air_temperature": Feature("Air temperature", "°F", 5),
        "steps": Feature("Steps", "steps per 5 min", 100),
        "glucose_trend": Feature("Glucose trend", "mg/dL per min", 0.5, glucose_units=True),
        "insulin_on_board": Feature("Insulin on board", "U", 1),
        "carbs_on_board": Feature("Carbohydrates on board", "g", 10),
        "time_of_day_sin": Feature("Time of day: 06:00 against 18:00", "", 0.5),
        "time_of_day_cos": Feature("Time of day: midnight against noon", "", 0.5),
        "carbs_announced": Feature("Carbohydrates announced", "g", 10),
        "acceleration": Feature("Wrist acceleration", "g-force", 0.1),
    }
)
