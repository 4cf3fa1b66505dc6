"""The one-step correction, taken in the sphere's tangent space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from mstp.core.dantzig import solve_dantzig
from mstp.core.objective import Derivatives
from mstp.core.types import Bools, Floats

# The estimated value is bumpy where few episodes carry the weight, and its maximum tends to sit on a bump, where
# the curvature is too steep. No direction is believed to be flatter or steeper than these multiples of the pooled one.
FLATTEST, STEEPEST = 0.25, 1.25


@dataclass(frozen=True, eq=False)
class OneStep:
    """A Newton step for each coefficient, decorrelated from the others: `correction` (p, p) times the gradient."""

    correction: Floats
    support: Bools
    unsolved: int = 0

    def apply(self, theta: Floats, gradient: Floats) -> Floats:
        """One-step estimates for rows of sparse estimates and their gradients."""
        tangent = gradient - np.vecdot(theta, gradient)[..., None] * theta
        moved = theta + tangent @ self.correction.T
        # Back onto the sphere: the support together, and each other coefficient alone with the support.
        inside = (moved**2 * self.support).sum(axis=-1, keepdims=True)
        return moved / np.sqrt(np.maximum(inside + moved**2 * ~self.support, 1e-300))


def prepare_one_step(theta: Floats, derivatives: Derivatives, decorrelation: str, n: int) -> OneStep:
    chart, others = _chart(theta)
    # On the sphere the Hessian gains a term: raising one coefficient costs the others some of their length.
    stiffness = (theta @ derivatives.gradient) * chart.T @ chart
    exact = stiffness - chart.T @ derivatives.hessian @ chart
    guide = curvature_scale(theta, derivatives) * chart.T @ derivatives.information @ chart
    guide += stiffness * (theta @ derivatives.gradient > 0)
    guide += np.diag(1e-8 * np.diag(guide) + 1e-12 * np.trace(guide) + 1e-100)
    support = (theta != 0) | (np.arange(len(theta)) == 0)
    inside = support[others]
    rows, unsolved = _dantzig_rows(guide, n) if decorrelation == "dantzig" else (_support_rows(exact, guide, inside), 0)
    # The largest coefficient follows from the others in the support, the sphere having one dimension fewer.
    lift = chart.copy()
    lift[np.argmax(np.abs(theta)), ~inside] = 0.0
    return OneStep(lift @ rows @ chart.T, support, unsolved)


def curvature_scale(theta: Floats, derivatives: Derivatives) -> float:
    """The factor from the rule's Fisher information to the value's curvature, pooled over all directions.

    Near its best rule the value loses the treatment effect on each decision that crosses the boundary, so the two
    matrices are proportional when the effect grows equally fast all along that boundary.
    """
    chart = _chart(theta)[0]
    exact, guide = (np.vecdot(chart.T @ matrix, chart.T) for matrix in (derivatives.hessian, derivatives.information))
    return max(float(np.median(np.abs(exact) / np.maximum(guide, 1e-200))), 1e-12)


def _chart(theta: Floats) -> tuple[Floats, np.ndarray]:
    """A (p, p - 1) tangent basis: raise one coefficient and let the largest give way. It is never singular."""
    pivot = int(np.argmax(np.abs(theta)))
    others = np.delete(np.arange(len(theta)), pivot)
    chart = np.eye(len(theta))[:, others]
    chart[pivot] = -theta[others] / theta[pivot]
    return chart, others


def _support_rows(exact: Floats, guide: Floats, inside: Bools) -> Floats:
    rows = np.zeros_like(guide)
    block, outside = np.ix_(inside, inside), np.flatnonzero(~inside)
    if inside.any():
        ratios, axes = eigh(exact[block], guide[block])
        rows[block] = (axes / np.clip(ratios, FLATTEST, STEEPEST)) @ axes.T
    scores = np.eye(len(guide))[outside]
    scores[:, inside] = -np.linalg.solve(guide[block], guide[np.ix_(inside, outside)]).T
    rows[outside] = scores / np.vecdot(scores, guide[outside])[:, None]
    return rows


def _dantzig_rows(guide: Floats, n: int) -> tuple[Floats, int]:
    scale = np.sqrt(np.diag(guide))
    bounds = np.full(len(guide), np.sqrt(2 * np.log(len(guide) + 1) / n))
    scores, unsolved = solve_dantzig(guide / np.outer(scale, scale), bounds)
    scores *= scale[:, None] / scale
    return scores / np.maximum(np.vecdot(scores, guide), 0.01 * np.diag(guide))[:, None], unsolved
