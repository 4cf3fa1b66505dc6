"""Q as the expected reward still to come under a rule (the paper's Q(1)), fitted backwards stage by stage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mstp.core.basis import Basis
from mstp.core.objective import QValues
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints

EVIDENCE_ROUNDS = 5
LIGHTEST_RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class _StageFit:
    """A ridge regression on [terms, (action - propensity) * terms], factorised so that any target is cheap."""

    terms: Floats
    nudge: Floats
    inverse: Floats
    # How an episode's own residual moves its fitted level and its fitted effect.
    own_level: Floats
    own_effect: Floats

    def solve(self, targets: Floats) -> Floats:
        """(B, 2m) coefficients for (B, n) targets."""
        return np.hstack([targets @ self.terms, (targets * self.nudge) @ self.terms]) @ self.inverse

    def left_out(self, target: Floats, counts: Floats | None) -> tuple[Floats, Floats]:
        """Each episode's level and effect from a fit without that episode; with `counts`, for each draw."""
        coefficients = self.solve(target)
        level, effect = _predict(coefficients, self.terms)
        leverage = np.minimum(self.own_level + self.nudge * self.own_effect, 0.99)
        residual = (target - level - self.nudge * effect) / (1 - leverage)
        if counts is not None:
            # One Newton step from the full-data fit stands in for a refit of each draw.
            level, effect = _predict(coefficients + self.solve((counts - 1) * residual), self.terms)
            residual = counts * residual
        return level - self.own_level * residual, effect - self.own_effect * residual


class QFunction:
    """Refits the lasso's features by ridge regression, with the shrinkage of each group of terms set by the data.

    The shrinkage is chosen once, for the rule given as (T, n) probabilities of treatment; Q for any other rule,
    outcome or bootstrap draw then takes a few matrix products.
    """

    def __init__(self, stages: Stages, basis: Basis, treat: Floats) -> None:
        self.stages, self.basis = stages, basis
        self._fits: dict[int, _StageFit] = {}
        future = np.zeros(stages.n)
        for t in reversed(range(stages.horizon)):
            target = stages.reward[t] + future
            self._fits[t] = _fit_stage(*basis.terms(stages, t), stages.action[t] - stages.propensity[t], target)
            level, effect = self._fits[t].left_out(target[None], None)
            future = (level + (treat[t] - stages.propensity[t]) * effect)[0]

    def left_out(self, treat: Floats, counts: Floats | None = None) -> QValues:
        """Q at the training episodes, each predicted without itself. (B, n) `counts` give one Q per draw."""
        stages = self.stages
        untreated, effect = np.empty((2, stages.horizon, 1 if counts is None else len(counts), stages.n))
        future = np.zeros((1, stages.n))
        for t in reversed(range(stages.horizon)):
            level, effect[t] = self._fits[t].left_out(stages.reward[t] + future, counts)
            untreated[t] = level - stages.propensity[t] * effect[t]
            future = untreated[t] + treat[t] * effect[t]
        return QValues(untreated[:, 0], effect[:, 0]) if counts is None else QValues(untreated, effect)

    def predict(self, treat: Floats, outcomes: Floats, other: Stages, shares: Floats | None = None) -> QValues:
        """Q at other episodes, (T, B, n_other), for a (T, n) rule and (T, B, n) outcomes at the training episodes."""
        stages = self.stages
        untreated, effect = np.empty((2, stages.horizon, outcomes.shape[1], other.n))
        future = np.zeros(outcomes.shape[1:])
        for t in reversed(range(stages.horizon)):
            fit = self._fits[t]
            coefficients = fit.solve(outcomes[t] + future)
            level, gain = _predict(coefficients, fit.terms)
            future = level + (treat[t] - stages.propensity[t]) * gain
            level, effect[t] = _predict(coefficients, self.basis.terms(other, t)[0])
            untreated[t] = level - other.propensity[t] * effect[t]
        return QValues(untreated, effect)


def _predict(coefficients: Floats, terms: Floats) -> tuple[Floats, Floats]:
    width = terms.shape[1]
    return coefficients[:, :width] @ terms.T, coefficients[:, width:] @ terms.T


def _fit_stage(terms: Floats, groups: Ints, nudge: Floats, target: Floats) -> _StageFit:
    design = np.hstack([terms, nudge[:, None] * terms])
    inverse = _evidence_ridge(design, np.concatenate([groups, groups + 4]), target)
    own = design @ inverse
    width = terms.shape[1]
    return _StageFit(terms, nudge, inverse, np.vecdot(own[:, :width], terms), np.vecdot(own[:, width:], terms))


def _evidence_ridge(design: Floats, groups: Ints, target: Floats) -> Floats:
    """The inverse of the penalised Gram matrix, with MacKay's marginal-likelihood penalty for each group."""
    gram, moment, total = design.T @ design, target @ design, target @ target
    constant = groups % 4 == 0
    ridge = np.where(constant, LIGHTEST_RIDGE, 1.0)
    for _ in range(EVIDENCE_ROUNDS):
        inverse = np.linalg.inv(gram + np.diag(ridge))
        coefficients = inverse @ moment
        freedom = np.maximum(1 - ridge * np.diag(inverse), 0)
        error = max(float(total - 2 * coefficients @ moment + coefficients @ gram @ coefficients), 0.0)
        noise = error / max(float(gram[0, 0] - freedom.sum()), 1.0)
        wanted = noise * np.bincount(groups, freedom) / (np.bincount(groups, coefficients**2) + 1e-300)
        ridge = np.where(constant, LIGHTEST_RIDGE, np.clip(wanted[groups], 0.01, 1e8))
    return np.linalg.inv(gram + np.diag(ridge))
