"""A fitted rule, ready to apply to raw features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from mstp.core.propensity import PropensityModel
from mstp.core.types import Floats
from mstp.errors import InputError


@dataclass(frozen=True, eq=False)
class Rule:
    """Log-odds of treatment = baseline + (theta[0] + theta[1:] · (x - centre) / scale) / tau.

    The baseline is 0 for a `logistic` rule, and the log-odds of logged practice for a `tilt`. To try other
    coefficients, use `dataclasses.replace(rule, theta=...)`.
    """

    feature_names: tuple[str, ...]
    theta: Floats
    policy: str
    tau: float
    centre: Floats
    scale: Floats
    logged: PropensityModel | None = None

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
        if set(self.feature_names) <= set(getattr(x, "columns", ())):
            x = x[list(self.feature_names)]  # type: ignore[index, call-overload]
        try:
            features = np.asarray(x, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"x must hold numbers: {error}.") from error
        if features.shape[-1:] != (len(self.feature_names),):
            raise InputError(f"x must have {len(self.feature_names)} features in its last axis; got {features.shape}.")
        if not np.isfinite(features).all():
            name = self.feature_names[np.argwhere(~np.isfinite(features))[0, -1]]
            raise InputError(f'x, feature "{name}": a value is missing or infinite.')
        return features
