"""Plain names and units for features, outcomes and settings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep import FEATURES, MGDL_PER_MMOL
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.diabetes import BELOW_RANGE, GLUCOSE_CHANGE, IN_RANGE, OUTCOME_PREFIX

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

    def number(self, mgdl: float) -> str:
        return f"{mgdl * self.factor:.{int(self.mmol)}f}"

    def text(self, mgdl: float) -> str:
        return f"{self.number(mgdl)} {self.name}"


@dataclass(frozen=True)
class Labels:
    """Words for one data set. Data that are not diabetes logs keep their own names and get no diabetes wording.

    What it returns can hold the user's own text, and must be escaped for wherever it is shown. `trusted` is false
    under an unreliable verdict, where no coefficient may be called clear.
    """

    card: DataCard
    units: Units = Units()
    trusted: bool = True

    @property
    def noun(self) -> str:
        return "treatment" if not self.card.diabetes else "correction" if self.card.corrections else "bolus"

    @property
    def treatment(self) -> str:
        """What is given, as the object of a sentence."""
        if self.card.diabetes:
            return f"a {self.noun}"
        return f"arm {self.card.arms[0]}" if self.named_arms else self.noun

    @property
    def named_arms(self) -> bool:
        """Whether the arms have names of their own, beyond yes and no."""
        return self.card.arms[0].lower() not in ("1", "true", "yes") or self.card.arms[1].lower() not in (
            "0",
            "-1",
            "false",
            "no",
        )

    @property
    def moments(self) -> str:
        """What the rule decides about, in the plural."""
        return "highs" if self.card.everyday_highs else "decisions"

    @property
    def reward_unit(self) -> str:
        return "glucose-control points" if self.card.glucose_score else f"{self.card.outcome_name} units"

    def name(self, feature: str) -> str:
        if feature == "intercept":
            return "Overall tendency"
        for column, levels in self.card.categories.items():
            by_feature = {indicator: level for level, indicator in levels.items()}
            if feature in by_feature:
                return f"{column}: {by_feature[feature]} against {by_feature.get('', 'the rest')}"
        return FEATURES[feature].label if self.knows(feature) else feature

    def unit(self, feature: str) -> str:
        return FEATURES[feature].unit.replace("mg/dL", self.units.name) if self.knows(feature) else ""

    def axis(self, feature: str) -> str:
        return f"{self.name(feature)} ({unit})" if (unit := self.unit(feature)) else self.name(feature)

    def factor(self, feature: str) -> float:
        """From the stored unit to the one on show."""
        return self.units.factor if self.knows(feature) and FEATURES[feature].glucose_units else 1.0

    def step(self, feature: str) -> float:
        """A round change, in the unit on show, for an entry field."""
        low, high = self.card.span(feature)
        size = FEATURES[feature].step * self.factor(feature) if self.knows(feature) else (high - low) / 20 or 1.0
        return float(f"{size:.1g}")

    def number(self, feature: str, value: float) -> str:
        """A stored value in the unit on show. Glucose is rounded as a meter shows it."""
        if self.knows(feature) and feature == "glucose":
            return self.units.number(value)
        if self.knows(feature):
            return significant(value * self.factor(feature), 2 if abs(value) < 100 else 3)
        # Values that lie close together and far from 0, such as years, take more digits to tell apart.
        low, high = self.card.span(feature)
        spans_from_zero = abs(value) / (high - low) if high > low else 1
        return significant(value, 2 + int(np.ceil(np.log10(np.clip(spans_from_zero, 10, 1e12)))))

    def amount(self, feature: str, value: float) -> str:
        return f"{self.number(feature, value)} {self.unit(feature)}".strip()

    def outcomes(self, names: list[str]) -> dict[str, tuple[str, str]]:
        """The name and unit of each secondary outcome that is shown beside a gain."""
        if self.card.diabetes:
            names = [name for name in names if name != GLUCOSE_CHANGE]
        own = {name: (label, "points") for name, label in _OUTCOMES.items() if self.card.diabetes}
        return {name: own.get(name, (name.removeprefix(OUTCOME_PREFIX), "")) for name in names}

    def knows(self, feature: str) -> bool:
        """Whether it is one of the features that diabetes logs give."""
        return self.card.diabetes and feature in FEATURES


def significant(value: float, digits: int = 3, signed: bool = False) -> str:
    """A number with a few significant digits and no exponent."""
    if not np.isfinite(value):
        return "unknown" if np.isnan(value) else "∞" if value > 0 else "−∞"
    text = np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-", sign=signed)
    return text.replace("-", "−")


def percent(probability: object) -> str:
    value = float(probability)  # type: ignore[arg-type]
    return "under 1%" if value < 0.005 else "over 99%" if value > 0.995 else f"{value:.0%}"
