"""An allowance for recorded confounding that the models of treatment and reward both smooth over."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from mstp.core.propensity import ridge_logistic
from mstp.core.stages import Stages
from mstp.evaluation.scores import Scores

# The share left over is SHARE_AT_ONE over the cube root of the rarer action's count. docs/verdict.md has its source.
SHARE_AT_ONE, LARGEST_SHARE = 3.2, 0.4


class Leftover:
    """A doubly robust gain is off by the product of the two models' errors, and its scores cannot show that.

    Both models blunt the same steps and bends, so they leave a share of whatever confounding they find beyond straight
    lines. That confounding can be measured.
    """

    def __init__(self, stages: Stages) -> None:
        self._stages, rows = stages, stages.available
        z, treated = (stages.x[rows] - stages.centre) / stages.spread, stages.action[rows]
        line = ridge_logistic(z[:, 1:], treated, 1.0, np.zeros(stages.p))
        self._logged = stages.propensity[rows]
        self._bend = self._logged - expit(z @ line)
        self._z, self._inverse = z, np.linalg.inv(z.T @ z + 1e-6 * np.eye(stages.p))
        self._share = min(LARGEST_SHARE, SHARE_AT_ONE / np.cbrt(min(treated.sum(), (~treated).sum())))

    def bias(self, scores: Scores) -> float:
        """By about how much a rule's gain per stage may be too high, in the units of the stages' rewards."""
        stages, rows = self._stages, self._stages.available
        untreated = (scores.q.untreated[:, 0] + scores.surprise[:, 0]) * rows
        untreated = (untreated - untreated.sum(axis=1, keepdims=True) / rows.sum(axis=1, keepdims=True).clip(1))[rows]
        untreated -= self._z @ (self._inverse @ (untreated @ self._z))
        reach = (scores.treat[rows] - self._logged) / (self._logged * (1 - self._logged))
        return float(self._share * (reach * self._bend) @ untreated / stages.observed.sum())
