"""A fitted rule, ready to apply to raw features."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from mstp.core.propensity_model import PropensityModel
from mstp.core.types import Floats
from mstp.errors import InputError
from mstp.trajectories import is_adjuster


@dataclass(frozen=True, eq=False)
class Rule:
    """Log-odds of treatment = baseline + (theta[0] + theta[1:] · (x - centre) / scale) / tau.

    The baseline is 0 for a `logistic` rule, and the log-odds of logged practice for a `tilt`. To try other
    coefficients, use `dataclasses.replace(rule, theta=...)`.

    Features `x` that carry names (a frame, a Series, a mapping, a list of mappings) are matched by name or refused;
    absent adjusters take their `typical` values. A plain array holds every feature in the order of `feature_names`.
    """

    feature_names: tuple[str, ...]
    theta: Floats
    policy: str
    tau: float
    centre: Floats
    scale: Floats
    logged: PropensityModel | None = None
    typical: Floats | None = None

    @property
    def blanket(self) -> str | None:
        """ "everyone" or "no_one" for a rule that uses no feature; otherwise None.

        Such a tilt raises, or lowers, everyone's odds of treatment alike.
        """
        return None if self.theta[1:].any() else "everyone" if self.theta[0] > 0 else "no_one"

    @property
    def per_unit(self) -> Floats:
        """The change in log-odds for one unit of each raw feature, (d,)."""
        return self.theta[1:] / (self.scale * self.tau)

    def terms(self, x: ArrayLike) -> Floats:
        """What each coefficient multiplies in the log-odds, (..., d + 1)."""
        z = (self._features(x) - self.centre) / self.scale
        return np.concatenate([np.ones((*z.shape[:-1], 1)), z], axis=-1) / self.tau

    def contributions(self, x: ArrayLike) -> Floats:
        """What the intercept and each feature add to the log-odds, (..., d + 1)."""
        return self.terms(x) * self.theta

    def baseline(self, x: ArrayLike) -> Floats:
        """The probability that the rule starts from: one half, or that of logged practice."""
        features = self._features(x)
        return np.full(features.shape[:-1], 0.5) if self.logged is None else self.logged.predict(features)

    def probability(
        self, x: ArrayLike, available: ArrayLike | None = None, propensity: ArrayLike | None = None
    ) -> Floats:
        """P(treat) for raw features (..., d); 0 where not `available`. A tilt starts from `propensity` if given."""
        start = self.baseline(x) if propensity is None or self.policy != "tilt" else np.asarray(propensity, float)
        treat = expit(logit(start) + self.contributions(x).sum(axis=-1))
        return treat if available is None else np.where(np.asarray(available) > 0, treat, 0.0)

    def _features(self, x: ArrayLike) -> Floats:
        named = _named(x, self.feature_names)
        columns = None if named is None else self._in_order(named)
        try:
            if columns is None:
                features = np.asarray(x, dtype=float)
            else:
                features = np.stack(np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in columns)), axis=-1)
        except (TypeError, ValueError) as error:
            raise InputError(f"x must hold numbers, equally many for each feature: {error}.") from error
        if features.shape[-1:] != (len(self.feature_names),):
            raise InputError(f"x must have {len(self.feature_names)} features in its last axis; got {features.shape}.")
        if not np.isfinite(features).all():
            name = self.feature_names[np.argwhere(~np.isfinite(features))[0, -1]]
            raise InputError(f'x, feature "{name}": a value is missing or infinite.')
        return features

    def _in_order(self, named: list[tuple[str, Any]]) -> list[Any]:
        labels, values = [label for label, _ in named], dict(named)
        if self.typical is not None:
            usual = zip(self.feature_names, self.typical, strict=True)
            values = {name: value for name, value in usual if is_adjuster(name)} | values
        if missing := [name for name in self.feature_names if name not in values]:
            others = [label for label in labels if label not in self.feature_names]
            hint = f" It has {', '.join(others[:8])}, which the rule does not know." if others else ""
            raise InputError(f"x lacks the feature(s) {', '.join(missing)}.{hint} Names must match exactly.")
        if repeated := [name for name in self.feature_names if labels.count(name) > 1]:
            raise InputError(f'x holds the feature "{repeated[0]}" more than once. Keep one.')
        return [values[name] for name in self.feature_names]


def _named(x: Any, names: tuple[str, ...]) -> list[tuple[str, Any]] | None:
    """The labels and values in `x`; None if it has no labels, or only those that pandas makes up: 0, 1, 2, ..."""
    if isinstance(x, list | tuple) and x and all(isinstance(row, Mapping | pd.Series) for row in x):
        x = pd.DataFrame([dict(row) for row in x])
    if isinstance(x, Mapping | pd.Series | pd.DataFrame):
        items = list(x.items())
    else:
        labels = getattr(x, "columns", None) or getattr(getattr(x, "dtype", None), "names", None) or ()
        items = [(label, x[label]) for label in labels]
    named = [(str(label), values) for label, values in items]
    counted = all(isinstance(label, Integral) and label == place for place, (label, _) in enumerate(items))
    return None if counted and not isinstance(x, Mapping) and not set(names) <= dict(named).keys() else named
