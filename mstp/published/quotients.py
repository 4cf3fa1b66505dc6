"""The paper's difference quotients, in the chart where the intercept is ±sqrt(1 - |slopes|²).

Quotients are symmetric where the sphere leaves room. At an intercept of 0 it leaves none: they are then one-sided,
toward 0, and a slope that is itself 0 is first moved out to the usual step. The loss is summed over stages.
"""

from __future__ import annotations

import numpy as np

from mstp.core.objective import ValueObjective
from mstp.core.types import Floats, Ints

# Below this the symmetric steps, which shrink with the intercept's square, drown in rounding error.
NEGLIGIBLE = 1e-3
BATCH_NUMBERS = 40_000


def episode_gradients(objective: ValueObjective, theta: Floats) -> Floats:
    """(n, d): each episode's share of the gradient of the loss in the slopes."""
    step, d = _usual_step(objective), len(theta) - 1
    each = np.arange(d)
    if abs(theta[0]) >= NEGLIGIBLE:
        half = np.minimum(step, _room(theta))
        base, move = theta[1:] - np.diag(half), 2 * half
    else:
        base = _off_zero(theta, each, each, step)
        move = -np.sign(base[each, each]) * np.minimum(step, 2 * np.abs(base[each, each]))
    size = _batch(objective)
    before, after = (
        np.vstack([objective.episode_values(_on_sphere(points[at : at + size], theta)) for at in range(0, d, size)])
        for points in (base, base + np.diag(move))
    )
    return (before - after).T / move * objective.stages.mean_length


def hessian(objective: ValueObjective, theta: Floats) -> Floats:
    """(d, d): the second differences of the loss in the slopes."""
    d, size = len(theta) - 1, _batch(objective)
    matrix = np.empty((d, d))
    for j in range(d):
        second = np.arange(j, d)
        first, rows = np.full(len(second), j), np.arange(len(second))
        base, move_first, move_second = _corners(theta, first, second, _usual_step(objective))
        corners = np.stack([base] * 4)
        corners[1::2, :, j] += move_first
        corners[2:, rows, second] += move_second
        points = _on_sphere(corners.reshape(-1, d), theta)
        values = np.hstack([objective.value(points[at : at + size]) for at in range(0, len(points), size)])
        matrix[j, j:] = matrix[j:, j] = [-1, 1, 1, -1] @ values.reshape(4, -1) / (move_first * move_second)
    return matrix * objective.stages.mean_length


def _corners(theta: Floats, first: Ints, second: Ints, step: float) -> tuple[Floats, Floats, Floats]:
    """For pairs of slopes: one corner of the quotient's rectangle, and its two sides."""
    rows, same = np.arange(len(first)), first == second
    if abs(theta[0]) >= NEGLIGIBLE:
        half = np.minimum(step, np.where(same, _room(theta)[first] / 2, (1 - np.linalg.norm(theta[1:])) / np.sqrt(2)))
        base = np.tile(theta[1:], (len(rows), 1))
        base[rows, first] -= half
        base[rows, second] -= half
        return base, 2 * half, 2 * half
    base = _off_zero(theta, first, second, step)
    one, other = base[rows, first], base[rows, second]
    side = np.minimum(step, np.where(same, 1, 2) * np.minimum(np.abs(one), np.abs(other)))
    return base, -side * np.sign(one), -side * np.sign(other)


def _off_zero(theta: Floats, first: Ints, second: Ints, step: float) -> Floats:
    """For each pair, unit slopes in which neither of the two is 0."""
    slopes = np.where(np.abs(theta[1:]) < NEGLIGIBLE, 0.0, theta[1:])
    lifted = np.zeros((len(first), len(slopes)))
    for index in (first, second):
        lifted[np.arange(len(first)), index] = step * (slopes[index] == 0)
    return lifted + np.sqrt(1 - (lifted**2).sum(axis=1, keepdims=True)) * slopes / np.linalg.norm(slopes)


def _room(theta: Floats) -> Floats:
    """How far each slope can grow before the intercept reaches 0."""
    return np.hypot(theta[0], theta[1:]) - np.abs(theta[1:])


def _on_sphere(slopes: Floats, theta: Floats) -> Floats:
    left = 1 - (slopes**2).sum(axis=1)
    intercept = np.sqrt(np.where(left > 1e-14, left, 0.0))
    return np.column_stack([intercept if theta[0] > 0 else -intercept, slopes])


def _usual_step(objective: ValueObjective) -> float:
    copies = 1.0 if objective.counts is None else float(objective.counts.mean())
    return float((copies * objective.stages.observed.sum()) ** -0.5)


def _batch(objective: ValueObjective) -> int:
    return max(1, BATCH_NUMBERS // objective.stages.reward.size)
