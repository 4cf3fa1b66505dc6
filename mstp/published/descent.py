"""The paper's optimiser: coordinate descent with soft thresholding, then a trust-region refit."""

from __future__ import annotations

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from mstp.core.objective import ValueObjective
from mstp.core.types import Floats
from mstp.core.work import quiet_solvers

OFFSETS = (0.0, -0.4, 0.4, -0.8, 0.8)
MOST_SWEEPS = 20
SETTLED = 0.1
MOST_LINE_STEPS = 30
LINE_TOLERANCE = 2e-3


def coordinate_descent(objective: ValueObjective, start: Floats, threshold: float) -> Floats:
    """Each coefficient in turn goes to its best value, is shrunk by `threshold`, and the whole is renormalised."""
    p = len(start)
    values = np.array([objective.value(start + np.outer(OFFSETS, axis)) for axis in np.eye(p)])
    theta = _unit(start + np.take(OFFSETS, values.argmax(axis=1)))
    columns = np.ascontiguousarray(objective.stages.x.transpose(2, 0, 1))[:, :, None]
    for _ in range(MOST_SWEEPS):
        previous = theta.copy()
        scores = np.tensordot(theta, columns, axes=1)
        for j, column in enumerate(columns):
            others = scores - theta[j] * column
            best = _best_on_line(objective, others, column, theta[j])
            theta[j] = np.sign(best) * max(abs(best) - threshold, 0.0)
            length = np.linalg.norm(theta) or 1.0
            scores = (others + theta[j] * column) / length
            theta /= length
        if np.linalg.norm(theta - previous) < SETTLED:
            break
    return theta


def refit(objective: ValueObjective, theta: Floats) -> Floats:
    """Maximise the value within the unit ball on the support of `theta`."""
    support = np.flatnonzero(theta) if theta.any() else np.array([0])
    restricted = objective.restricted(support)

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = restricted.value_and_gradient(point[None])
        return -value[0], -gradient[0]

    ball = NonlinearConstraint(
        lambda point: point @ point,
        -np.inf,
        1.0,
        jac=lambda point: 2 * point[None],
        hess=lambda point, multiplier: 2 * multiplier[0] * np.eye(len(point)),
    )
    options = {"gtol": 1e-5, "xtol": 1e-5, "maxiter": 200}
    with quiet_solvers:
        found = minimize(loss, theta[support], jac=True, method="trust-constr", constraints=ball, options=options).x
    refitted = np.zeros(len(theta))
    refitted[support] = _unit(found) if found.any() else -1.0
    return refitted


def _best_on_line(objective: ValueObjective, others: Floats, column: Floats, point: float) -> float:
    """BFGS in one dimension, where it is the secant method with backtracking.

    SciPy's version spends longer on its bookkeeping than on the loss, and this runs tens of thousands of times.
    """

    def assess(at: float) -> tuple[float, float]:
        value, slope = objective.value_and_slope(others + at * column)
        return float(value[0]), float(np.vdot(slope, column))

    value, slope = assess(point)
    step = slope / max(abs(slope), 1.0)
    for _ in range(MOST_LINE_STEPS):
        if abs(slope) < 1e-5:
            break
        new_value, new_slope = assess(point + step)
        if new_value < value + 1e-4 * step * slope:
            # Back to the top of the parabola through both points.
            step *= max(step * slope / (2 * (value + step * slope - new_value)), 0.1)
        else:
            curvature = (slope - new_slope) / step
            point, value, slope = point + step, new_value, new_slope
            step = float(np.clip(slope / curvature, -4, 4)) if curvature > 0 else 2 * step
        if abs(step) < LINE_TOLERANCE:
            return point + step
    return point


def _unit(theta: Floats) -> Floats:
    return theta / (np.linalg.norm(theta) or 1.0)
