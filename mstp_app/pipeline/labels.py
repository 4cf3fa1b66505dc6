"""Plain names and units for features, outcomes and settings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep import ADJUSTERS, FEATURES, MGDL_PER_MMOL
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.diabetes import BELOW_RANGE, GLUCOSE_CHANGE, IN_RANGE, OUTCOME_PREFIX

_OUTCOMES = {IN_RANGE: "Time in range", BELOW_RANGE: "Time below range"}
_YES_OR_NO = {"1", "0", "true", "false", "yes", "no", "y", "n"}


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
    under an unreliable verdict, where nothing may be called clear.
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
        return arm_name(self.card, self.card.arms[0])

    @property
    def comparator(self) -> str:
        """What a rule's gain is measured against."""
        return "random assignment" if self.card.randomised else "usual practice"

    @property
    def outcome(self) -> str:
        """The main outcome, as it stands in the middle of a sentence."""
        return "the glucose-control score" if self.card.glucose_score else outcome_measure(self.card)

    @property
    def reward_unit(self) -> str:
        return "glucose-control points" if self.card.glucose_score else f"{self.card.outcome_name} units"

    @property
    def gain_factor(self) -> float:
        """From a reward per stage, where more is always better, to the outcome's own units and direction."""
        card = self.card
        size = (card.n_stages if card.final_outcome else 1) * (100 if card.binary_outcome else 1)
        return -size if card.lower_is_better else size

    @property
    def gain_title(self) -> str:
        """What a gain is a change in, once it is multiplied by `gain_factor`."""
        card = self.card
        notes = ["percentage points"] * card.binary_outcome + ["lower is better"] * card.lower_is_better
        each = " per decision" * (card.n_stages > 1 and not card.final_outcome)
        return capital(self.outcome.removeprefix("the ") + each) + f" ({', '.join(notes)})" * bool(notes)

    def blanket(self, everyone: bool) -> str:
        """A rule that gives the same at every decision, as the object of a sentence."""
        if self.card.diabetes:
            return f"{'always' if everyone else 'never'} giving {self.treatment}"
        return f"giving everyone {arm_name(self.card, self.card.arms[not everyone])}"

    def name(self, feature: str) -> str:
        if feature == "intercept":
            return "Intercept"
        for column, levels in self.card.categories.items():
            by_feature = {indicator: level for level, indicator in levels.items()}
            if feature in by_feature:
                return f"{column}: {by_feature[feature]} against {by_feature.get('', 'the rest')}"
        if self.card.diabetes and (known := FEATURES.get(feature) or ADJUSTERS.get(feature)):
            return known.label
        if feature in self.card.known_from:
            return f"{feature} (from decision {self.card.known_from[feature] + 1})"
        return feature.removeprefix("adjust_") if feature in self.card.adjusters else feature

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


def arm_name(card: DataCard, arm: str) -> str:
    """An arm as a sentence names it: a bare code needs its column, or the word "arm"."""
    arms = {own.lower() for own in card.all_arms or card.arms}
    if arms <= _YES_OR_NO and card.action_name and "," not in card.action_name:
        return f"{card.action_name}={arm}"
    return (
        f"arm {arm}" if arms <= _YES_OR_NO or len(arm) == 1 or not any(map(str.isalpha, arm)) or " or " in arm else arm
    )


def outcome_measure(card: DataCard) -> str:
    """What the arms are compared on."""
    if card.horizon is not None:
        return f"restricted mean {card.outcome_name} up to {card.horizon:,g}"
    return f"{'the rate of' if card.binary_outcome else 'mean'} {card.outcome_name}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def significant(value: float, digits: int = 3, signed: bool = False) -> str:
    """A number with a few significant digits and no exponent."""
    if not np.isfinite(value):
        return "unknown" if np.isnan(value) else "∞" if value > 0 else "−∞"
    text = np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-", sign=signed)
    return text.replace("-", "−")


def percent(probability: object) -> str:
    value = float(probability)  # type: ignore[arg-type]
    return "under 1%" if value < 0.005 else "over 99%" if value > 0.995 else f"{value:.0%}"
