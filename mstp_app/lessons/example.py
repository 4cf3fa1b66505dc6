"""The simulated trial behind the guided example. It is simple enough for the truth about it to be known.

Glucose Z is in standard units, with 0 on target. It is the first of the features X; the others are drawn afresh from
N(0, 1) at each decision. A correction is A = 1. Then Z' = BEST @ X - DOSE (A - 1/2) + NOISE e, and the reward is
3 - Z'^2. Correcting gains 2 DOSE (BEST @ X) at once, so the best policy corrects when BEST @ X > 0.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import streamlit as st
from scipy.special import expit, softmax

import mstp

WEAK = {"Caffeine": 0.05, "Illness": 0.1, "Poor sleep": 0.15, "Stress": 0.2, "Rising trend": 0.3}
_OTHERS = {"Recent meal": 0.5, **dict(reversed(WEAK.items())), **{f"Noise {k}": 0.0 for k in range(1, 6)}}
NAMES = ("Glucose", *_OTHERS)
BEST = np.array([np.sqrt(1 - sum(size**2 for size in _OTHERS.values())), *_OTHERS.values()])
DOSE, NOISE, TAU, STAGES = 1.2, 0.4, 0.2, 4
TARGET_MGDL, UNIT_MGDL = 140, 20
_GRID = np.linspace(-7, 7, 281)
# A whole class shares each slow simulation: visitors who ask for one that is under way wait for it.
shared = st.cache_resource(max_entries=32, show_spinner=False)


def simulate(n: int, stages: int, seed: int, theta: np.ndarray | None = None) -> tuple[mstp.Trajectories, np.ndarray]:
    """Episodes under a coin flip or under the policy `theta`, and glucose before and after each decision."""
    rng = np.random.default_rng(seed)
    x, actions = rng.standard_normal((n, stages + 1, len(BEST))), np.zeros((n, stages), bool)
    for t in range(stages):
        actions[:, t] = rng.random(n) < (0.5 if theta is None else expit((theta[0] + x[:, t] @ theta[1:]) / TAU))
        x[:, t + 1, 0] = x[:, t] @ BEST - DOSE * (actions[:, t] - 0.5) + NOISE * rng.standard_normal(n)
    return mstp.Trajectories(x[:, :-1], actions, 3 - x[:, 1:, 0] ** 2, 0.5, NAMES), x[..., 0]


def treats(glucose: np.ndarray, threshold: float | None) -> np.ndarray:
    """P(correct) under the policy that looks at glucose alone; a coin flip without a threshold."""
    return np.full(np.shape(glucose), 0.5) if threshold is None else expit((glucose - threshold) / TAU)


@cache
def true_q(threshold: float | None, stages: int) -> np.ndarray:
    """That policy's Q-function on a grid of glucose, as (stage, action, grid), by backward induction.

    Q_t(z, a) = E[3 - Z'^2 + U_{t+1}(Z') | z, a], where U_t(z) is the mean of Q_t(z, A) under the policy.
    """
    means = BEST[0] * _GRID - DOSE * np.array([[-0.5], [0.5]])
    moves = softmax(-((_GRID - means[..., None]) ** 2) / (2 * (NOISE**2 + BEST[1:] @ BEST[1:])), axis=-1)
    treat, q, later = treats(_GRID, threshold), np.zeros((stages, 2, len(_GRID))), np.zeros(len(_GRID))
    for t in reversed(range(stages)):
        q[t] = moves @ (3 - _GRID**2 + later)
        later = (1 - treat) * q[t, 0] + treat * q[t, 1]
    return q


def true_value(threshold: float | None, stages: int = STAGES) -> float:
    """V = E[U_1(Z)] for Z from N(0, 1)."""
    treat, (without, with_) = treats(_GRID, threshold), true_q(threshold, stages)[0]
    return float(softmax(-(_GRID**2) / 2) @ ((1 - treat) * without + treat * with_))


def simulated_value(theta: np.ndarray) -> float:
    """The value of a policy that may use every feature, from 20,000 episodes under it."""
    return float(simulate(20_000, STAGES, 0, theta)[0].rewards.sum(axis=1).mean())


def weights(data: mstp.Trajectories, assumed: float = 0.5) -> np.ndarray:
    """rho_{1:t} = prod_k pi(A_k | X_k) / mu(A_k), for "correct above target" and an `assumed` P(correct) in the log."""
    treat = treats(data.features[..., 0], 0)
    return np.cumprod(np.where(data.actions, treat / assumed, (1 - treat) / (1 - assumed)), axis=1)


def estimates(data: mstp.Trajectories, assumed: float = 0.5, q_factor: float = 1.0) -> np.ndarray:
    """Each episode's term in three estimates of that policy's value, with `q_factor` times the true Q as the model.

    IPW: sum_t rho_{1:t} R_t. The model alone: U_1. AIPW: sum_t rho_{1:t} (R_t - Q_t) + rho_{1:t-1} U_t.
    """
    glucose, rho = data.features[..., 0], weights(data, assumed)
    model = q_factor * true_q(0, glucose.shape[1])
    without, with_ = (
        np.column_stack([np.interp(z, _GRID, model[t, a]) for t, z in enumerate(glucose.T)]) for a in (0, 1)
    )
    q, u = np.where(data.actions, with_, without), without + treats(glucose, 0) * (with_ - without)
    earlier = np.column_stack([np.ones(len(rho)), rho[:, :-1]])
    return np.array([(rho * data.rewards).sum(axis=1), u[:, 0], (rho * (data.rewards - q) + earlier * u).sum(axis=1)])


def learner(sparsity: float | None = None) -> mstp.PolicyLearner:
    return mstp.PolicyLearner(tau=TAU, standardize=False, n_bootstrap=0, basis="linear", sparsity=sparsity)
