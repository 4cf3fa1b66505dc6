"""Q by a lasso and a refit at each stage: the paper's Q(1) and Q(2), for any terms and any way of tuning."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mstp.core.objective import QValues
from mstp.core.stages import Stages
from mstp.core.types import Floats

Terms = Callable[[int], Floats]
"""The (n, m) basis at a stage."""
Regression = Callable[[Floats, Floats], Floats]
"""Coefficients for a design and a target."""


def backward_q(stages: Stages, terms: Terms, treat: Floats, regress: Regression) -> QValues:
    """Q(1): regress the reward plus the next stage's value under the rule on [terms, ±terms], last stage first."""
    q, future = QValues.zeros(stages), np.zeros(stages.n)
    for t in reversed(range(stages.horizon)):
        basis, sign = terms(t), np.where(stages.action[t], 1.0, -1.0)
        _store(q, t, basis, regress(np.hstack([basis, sign[:, None] * basis]), stages.reward[t] + future))
        future = q.untreated[t] + treat[t] * q.effect[t]
    return q


def min_variance_q(stages: Stages, terms: Terms, treat: Floats, weights: Floats, regress: Regression) -> QValues:
    """Q(2): make each stage's AIPW term as small as possible in mean square. `weights` is (T + 1, n)."""
    q = QValues.zeros(stages)
    for t in range(stages.horizon):
        basis, sign = terms(t), np.where(stages.action[t], 1.0, -1.0)
        before, after = stages.n * weights[t], stages.n * weights[t + 1]
        factors = (after - before, after * sign - before * (2 * treat[t] - 1))
        design = np.hstack([factor[:, None] * basis for factor in factors])
        _store(q, t, basis, regress(design, after * stages.reward[t]))
    return q


def _store(q: QValues, t: int, basis: Floats, coefficients: Floats) -> None:
    level, half_effect = coefficients.reshape(2, -1) @ basis.T
    q.untreated[t], q.effect[t] = level - half_effect, 2 * half_effect
