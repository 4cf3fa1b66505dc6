"""Projected gradient ascent on the unit sphere, for many draws at once."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from mstp.core.types import Bools, Floats, Ints

# The value is not concave: a bounded move keeps the search on the hill where it started.
LONGEST_MOVE = 0.15
MOST_STEPS = 200


class Objective(Protocol):
    def value_and_gradient(self, theta: Floats, draws: Ints | slice = ...) -> tuple[Floats, Floats]: ...


def normalise(theta: Floats) -> Floats:
    return theta / np.linalg.norm(theta, axis=-1, keepdims=True)


def maximise(objective: Objective, start: Floats, free: Bools | None = None, tolerance: float = 1e-5) -> Floats:
    """Maximise the value over unit vectors, separately for each row of (B, p) `start`.

    Coefficients outside `free` stay 0. A row stops once its gradient on the sphere would move it by less than
    `tolerance`, at the gentlest curvature that it has met.
    """
    theta = start.copy()
    mask = np.broadcast_to(True if free is None else free, theta.shape)

    def assess(points: Floats, rows: np.ndarray) -> tuple[Floats, Floats]:
        value, gradient = objective.value_and_gradient(points, rows if len(rows) < len(theta) else slice(None))
        return value, (gradient - np.vecdot(points, gradient)[:, None] * points) * mask[rows]

    rows = np.arange(len(theta))
    merit, slope = assess(theta, rows)
    steepness = np.linalg.norm(slope, axis=1)
    step = 0.2 * LONGEST_MOVE / np.maximum(steepness, 1e-12)
    longest_step = np.zeros(len(theta))
    rows = rows[steepness > 1e-12]
    for _ in range(MOST_STEPS):
        if len(rows) == 0:
            break
        size = np.minimum(step[rows], LONGEST_MOVE / steepness[rows])[:, None]
        trial = normalise(theta[rows] + size * slope[rows])
        trial_merit, trial_slope = assess(trial, rows)
        change = trial - theta[rows]
        better = trial_merit >= merit[rows]
        # Barzilai-Borwein: the inverse of the curvature along the last move.
        curvature = np.vecdot(change, slope[rows] - trial_slope)
        secant = np.where(curvature > 0, np.vecdot(change, change) / np.maximum(curvature, 1e-300), 3 * size[:, 0])
        step[rows] = np.where(better, secant, np.minimum(secant, size[:, 0] / 2))
        kept = rows[better]
        theta[kept], merit[kept], slope[kept] = trial[better], trial_merit[better], trial_slope[better]
        steepness[kept] = np.linalg.norm(slope[kept], axis=1)
        longest_step[rows] = np.maximum(longest_step[rows], step[rows])
        rows = rows[(steepness[rows] * longest_step[rows] > tolerance) & (np.abs(change).max(axis=1) > 1e-10)]
    return theta
