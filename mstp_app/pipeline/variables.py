"""Features as people think of them: a category for its indicators, a clock for two waves, an arrow for a trend.

A variable's value is always one number: an amount in the stored unit, an hour, or a level's place in its category.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import data_prep
import mstp
from mstp_app.pipeline.labels import Labels

Floats = NDArray[np.float64]
CLOCK = "time_of_day"


@dataclass(frozen=True)
class Variable:
    """A feature that is a plain amount."""

    name: str
    labels: Labels

    @property
    def features(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def title(self) -> str:
        return self.labels.name(self.name)

    @property
    def in_sentence(self) -> str:
        """The title as it stands in the middle of a sentence. A name from the user's file keeps its capitals."""
        return self.title.lower() if self.labels.knows(self.name) else self.title

    @property
    def choices(self) -> Mapping[float, str]:
        """The values of a dropdown, with their names; empty where any number can be entered."""
        return {}

    @property
    def discrete(self) -> bool:
        """Whether nothing lies between the `choices`."""
        return isinstance(self, Switch | Category)

    @property
    def factor(self) -> float:
        """From a value to the number on show."""
        return self.labels.factor(self.name)

    @property
    def span(self) -> tuple[float, float]:
        return self.labels.card.span(self.name)

    @property
    def typical(self) -> float:
        medians = {name: [self.labels.card.range_of[name]["median"]] for name in self.features}
        return float(self.decode(pd.DataFrame(medians))[0])

    def encode(self, values: ArrayLike) -> dict[str, Floats]:
        return {self.name: np.asarray(values, dtype=float)}

    def decode(self, states: pd.DataFrame) -> Floats:
        return states[self.name].to_numpy(dtype=float)

    def text(self, value: float) -> str:
        return self.choices.get(value) or self.labels.amount(self.name, value)

    def group(self, values: Floats) -> Floats:
        """For each value, the one that stands for it in a small table."""
        if self.choices:
            return values
        step = self.labels.step(self.name) / self.factor / 2
        levels = np.unique(np.round(np.quantile(values, (0.15, 0.5, 0.9)) / step) * step)
        levels = np.unique(levels.clip(values.min(), values.max()))
        return levels[np.abs(values[:, None] - levels).argmin(axis=1)]

    def group_text(self, value: float) -> str:
        return self.text(value) if self.choices else f"about {self.text(value)}"


class Switch(Variable):
    """A feature that is 0 or 1, or a score of which only "none" and "some" mean anything to a reader."""

    @property
    def choices(self) -> Mapping[float, str]:
        return dict(enumerate(("no", "yes") if self.labels.knows(self.name) else ("0", "1")))

    def encode(self, values: ArrayLike) -> dict[str, Floats]:
        highest = float(self.labels.card.ranges.at[self.name, "highest"])
        return super().encode(np.asarray(values, dtype=float) * min(highest, np.ceil((1 + highest) / 2)))

    def decode(self, states: pd.DataFrame) -> Floats:
        return (super().decode(states) > 0).astype(float)


class Trend(Variable):
    @property
    def choices(self) -> Mapping[float, str]:
        return {arrow.rate: f"{arrow.symbol} {arrow.words}" for arrow in data_prep.TREND_ARROWS}

    @property
    def typical(self) -> float:
        return float(self.group(np.array([super().typical]))[0])

    def group(self, values: Floats) -> Floats:
        return np.array([data_prep.trend_arrow(rate).rate for rate in range(-3, 4)])[3 + values.clip(-3, 3).astype(int)]


class Clock(Variable):
    @property
    def features(self) -> tuple[str, ...]:
        return tuple(data_prep.clock_features(0))

    @property
    def title(self) -> str:
        return "Time of day"

    @property
    def choices(self) -> Mapping[float, str]:
        return {float(hour): f"{hour:02d}:00" for hour in range(24)}

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, 24.0

    @property
    def typical(self) -> float:
        return round(super().typical) % 24

    def encode(self, values: ArrayLike) -> dict[str, Floats]:
        return data_prep.clock_features(values)

    def decode(self, states: pd.DataFrame) -> Floats:
        return data_prep.clock_hours(*states[list(self.features)].to_numpy(dtype=float).T)

    def group(self, values: Floats) -> Floats:
        return values // 6 * 6 + 3

    def group_text(self, value: float) -> str:
        return f"{value - 3:02.0f}:00 to {value + 3:02.0f}:00"


class Category(Variable):
    @property
    def _indicators(self) -> list[str]:
        """Each level's feature; empty for the reference level."""
        return list(self.labels.card.categories[self.name].values())

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(filter(None, self._indicators))

    @property
    def title(self) -> str:
        return self.name

    @property
    def choices(self) -> Mapping[float, str]:
        return {float(k): level for k, level in enumerate(self.labels.card.categories[self.name])}

    def encode(self, values: ArrayLike) -> dict[str, Floats]:
        return {name: (np.asarray(values) == k) * 1.0 for k, name in enumerate(self._indicators) if name}

    def decode(self, states: pd.DataFrame) -> Floats:
        shares = [
            states[name].to_numpy(dtype=float) if name else np.full(len(states), 0.25) for name in self._indicators
        ]
        return np.argmax(shares, axis=0) * 1.0


def variables(labels: Labels) -> dict[str, Variable]:
    """Every variable of a data set by name, adjusters aside."""
    card, found = labels.card, {}
    grouped: list[Variable] = [Category(name, labels) for name in card.categories]
    if card.diabetes:
        grouped.append(Clock(CLOCK, labels))
    homes = {name: whole for whole in grouped if set(whole.features) <= set(card.features) for name in whole.features}
    for name in card.features:
        variable = homes.get(name) or _kind(name, labels)(name, labels)
        found[variable.name] = variable
    return found


def by_weight(rule: mstp.Rule, labels: Labels) -> list[Variable]:
    """The variables, those that move the rule most first."""
    spread = {name: own["high"] - own["low"] or 1 for name, own in labels.card.range_of.items()}
    reach = {name: abs(slope) * spread[name] for name, slope in zip(rule.feature_names, rule.per_unit, strict=True)}
    return sorted(variables(labels).values(), key=lambda variable: -max(reach[name] for name in variable.features))


def in_rule(rule: mstp.Rule, labels: Labels) -> list[Variable]:
    """The variables that the rule uses, those that move it most first."""
    used = {name for name, weight in zip(rule.feature_names, rule.theta[1:], strict=True) if weight}
    return [variable for variable in by_weight(rule, labels) if used & set(variable.features)]


def leading(rule: mstp.Rule, labels: Labels) -> list[Variable]:
    """The rule's variables that can describe every decision, being known at the first. Glucose comes first."""
    later = labels.card.known_from
    used = [variable for variable in in_rule(rule, labels) if not set(variable.features) & set(later)]
    return sorted(used, key=lambda variable: not (labels.card.diabetes and variable.name == "glucose"))


def states(labels: Labels, values: Mapping[Variable, ArrayLike]) -> pd.DataFrame:
    """One row for each of the values, which broadcast together. The other features stand at their medians."""
    columns: dict[str, Floats] = {}
    for variable, own in zip(values, np.broadcast_arrays(*values.values()), strict=True):
        columns |= variable.encode(own.ravel())
    rows = pd.RangeIndex(max(map(len, columns.values()), default=1))
    return pd.DataFrame({**labels.card.ranges["median"].to_dict(), **columns}, index=rows)


def _kind(name: str, labels: Labels) -> type[Variable]:
    if labels.knows(name):
        return {"arrow": Trend, "yes_no": Switch}.get(data_prep.FEATURES[name].kind, Variable)
    return Switch if name in labels.card.switches else Variable
