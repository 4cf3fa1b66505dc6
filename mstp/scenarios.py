"""The paper's two simulated scenarios, where the truth is known.

Only the first two features matter. Scenario 2 follows the paper's table of optima rather than its printed equation,
which swaps two terms, and the reward takes the action that caused the new state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from mstp.core.types import Floats
from mstp.errors import InputError
from mstp.trajectories import Trajectories

NOISE_SD = 0.4


@dataclass(frozen=True)
class Optimum:
    """The best rule at tau = 0.2 (intercept, theta_1, theta_2, each ± 0.005), and average rewards."""

    theta: tuple[float, float, float]
    best_reward: float
    coin_flip_reward: float


OPTIMA = {
    (1, 1): Optimum((-0.800, 0.535, -0.272), 2.206, 1.476),
    (1, 5): Optimum((-0.266, 0.686, -0.677), 3.459, 1.390),
    (1, 10): Optimum((-0.106, 0.633, -0.767), 5.806, 1.295),
    (2, 1): Optimum((-0.848, 0.440, 0.295), 0.791, 0.0),
    (2, 5): Optimum((-0.547, 0.710, 0.443), 1.602, 0.0),
    (2, 10): Optimum((-0.355, 0.812, 0.462), 2.963, 0.0),
}
"""By (scenario, number of stages)."""


def simulate(scenario: int, n: int, n_stages: int, n_features: int = 50, random_state: int = 0) -> Trajectories:
    """A simulated trial in which a fair coin assigns every treatment."""
    if n < 1 or n_stages < 1 or n_features < 2:
        raise InputError(f"A scenario needs n ≥ 1, n_stages ≥ 1 and n_features ≥ 2; got {n}, {n_stages}, {n_features}.")
    rng = np.random.default_rng(random_state)
    features = np.empty((n, n_stages, n_features))
    actions = rng.choice([-1.0, 1.0], size=(n, n_stages))
    rewards = np.empty((n, n_stages))
    x = smoothed = np.linalg.cholesky(_covariance(np.arange(n_features))) @ rng.standard_normal((n_features, n))
    for t in range(n_stages):
        features[:, t] = x.T
        x, rewards[:, t] = _step(scenario, smoothed, actions[:, t], rng.standard_normal((n_features, n)))
        smoothed = 0.2 * smoothed + 0.8 * x
    return Trajectories(features, actions, rewards, propensity=0.5)


def true_value(
    scenario: int, theta: ArrayLike, n_stages: int, tau: float = 0.2, n: int = 200_000, random_state: int = 0
) -> float:
    """Average reward per stage of `n` simulated episodes that follow a logistic rule on the raw features.

    Calls with one seed share their random numbers, so differences between rules are far more precise than levels.
    """
    coefficients = np.asarray(theta, dtype=float)
    if coefficients.ndim != 1 or len(coefficients) < 3:
        raise InputError(f"theta must hold the intercept and at least 2 coefficients; got shape {coefficients.shape}.")
    used = np.union1d([0, 1], np.flatnonzero(coefficients[1:]))
    # The noise features have a stream of their own, so that using one leaves the others' random numbers alone.
    main, extra = np.random.default_rng(random_state).spawn(2)

    def normals() -> Floats:
        return np.vstack([main.standard_normal((2, n)), extra.standard_normal((len(used) - 2, n))])

    x = smoothed = np.linalg.cholesky(_covariance(used)) @ normals()
    total = 0.0
    for _ in range(n_stages):
        treat = expit((coefficients[0] + coefficients[1:][used] @ x) / tau)
        x, reward = _step(scenario, smoothed, np.where(main.random(n) < treat, 1.0, -1.0), normals())
        smoothed = 0.2 * smoothed + 0.8 * x
        total += float(reward.mean())
    return total / n_stages


def _covariance(features: np.ndarray) -> Floats:
    distance = np.abs(features[:, None] - features)
    covariance = 4.0 * (distance == 0) + 0.2 * (distance == 1)
    covariance[0, 1] = covariance[1, 0] = 1.0
    return covariance


def _step(scenario: int, smoothed: Floats, action: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """The next (d, n) state and the reward, from the moving average of past states and a ±1 action."""
    first, second = smoothed[:2]
    x = NOISE_SD * normals
    x[2:] += 0.9 * smoothed[2:]
    if scenario == 1:
        x[0] += (0.8 + 0.3 * action) * first + 0.2 * second
        x[1] += (0.8 - 0.3 * action) * second + action * np.tanh((first - second) / 2)
        return x, np.logaddexp(0, x[0] + x[1]) - 0.5 * action
    if scenario == 2:
        x[0] += (0.8 + 0.3 * action) * first + 0.1 * second
        x[1] += (0.8 + 0.2 * action) * second + 0.2 * first
        return x, x[0] + x[1] - 0.6 * action
    raise InputError(f"scenario must be 1 or 2; got {scenario!r}.")
