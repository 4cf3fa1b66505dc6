"""Plain names and units for features, outcomes and settings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep import FEATURES
from data_prep.records import MGDL_PER_MMOL
from mstp_app import DISCLAIMER as DISCLAIMER
from mstp_app.analysis.dataset import DataCard
from mstp_app.analysis.diabetes import BELOW_RANGE, GLUCOSE_CHANGE, IN_RANGE, OUTCOME_PREFIX

CHOICES = {
    "method": {"adaptive": "Adaptive (default)", "published": "As published (slow)"},
    "policy": {"auto": "Automatic", "logistic": "Free rule (logistic)", "tilt": "Nudge to logged practice (tilt)"},
    "q_model": {"q_function": "Future reward", "min_variance": "Least variance", "none": "None"},
    "basis": {"auto": "Automatic", "linear": "Linear", "polynomial": "Polynomial", "spline": "Spline"},
    "penalty": {"adaptive_l1": "Adaptive L1", "mcp": "MCP", "scad": "SCAD"},
    "decorrelation": {"support": "Against selected features", "dantzig": "Dantzig selector"},
}
_OUTCOMES = {IN_RANGE: "Time in range", BELOW_RANGE: "Time below range"}


@dataclass(frozen=True)
class Units:
    """The glucose unit on show. Everything is stored in mg/dL."""

    mmol: bool = False

    @property
    def name(self) -> str:
        return "mmol/L" if self.mmol else "mg/dL"

    @property
    def factor(self) -> float:
        return 1 / MGDL_PER_MMOL if self.mmol else 1.0

    def text(self, mgdl: float) -> str:
        return f"{mgdl * self.factor:.{int(self.mmol)}f} {self.name}"


@dataclass(frozen=True)
class Labels:
    """Words for one data set. Data that are not diabetes logs keep their own names and get no diabetes wording.

    What it returns can hold the user's own text, and must be escaped for wherever it is shown.
    """

    card: DataCard
    units: Units = Units()

    @property
    def treatment(self) -> str:
        return "treatment" if not self.card.diabetes else "a correction" if self.card.randomised else "a bolus"

    @property
    def reward_unit(self) -> str:
        return "glucose-control points" if self.card.diabetes else "reward units"

    def name(self, feature: str) -> str:
        if feature == "intercept":
            return "Overall tendency"
        return FEATURES[feature].label if self._knows(feature) else feature

    def unit(self, feature: str) -> str:
        return FEATURES[feature].unit.replace("mg/dL", self.units.name) if self._knows(feature) else ""

    def axis(self, feature: str) -> str:
        return f"{self.name(feature)} ({unit})" if (unit := self.unit(feature)) else self.name(feature)

    def factor(self, feature: str) -> float:
        """From the stored unit to the one on show."""
        return self.units.factor if self._knows(feature) and FEATURES[feature].glucose_units else 1.0

    def step(self, feature: str) -> float:
        """A round change, in the unit on show, for an entry field."""
        low, high = self.card.ranges.loc[feature, ["lowest", "highest"]]
        size = FEATURES[feature].step * self.factor(feature) if self._knows(feature) else (high - low) / 20 or 1.0
        return float(f"{size:.1g}")

    def amount(self, feature: str, value: float) -> str:
        return f"{significant(value * self.factor(feature))} {self.unit(feature)}".strip()

    def outcomes(self, names: list[str]) -> dict[str, tuple[str, str]]:
        """The name and unit of each secondary outcome that is shown beside a gain."""
        if self.card.diabetes:
            names = [name for name in names if name != GLUCOSE_CHANGE]
        own = {name: (label, "points") for name, label in _OUTCOMES.items() if self.card.diabetes}
        return {name: own.get(name, (name.removeprefix(OUTCOME_PREFIX), "")) for name in names}

    def _knows(self, feature: str) -> bool:
        return self.card.diabetes and feature in FEATURES


def significant(value: float, digits: int = 3, signed: bool = False) -> str:
    """A number with a few significant digits and no exponent."""
    if not np.isfinite(value):
        return "unknown" if np.isnan(value) else "∞" if value > 0 else "−∞"
    text = np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-", sign=signed)
    return text.replace("-", "−")
