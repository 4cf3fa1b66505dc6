"""Small simulated data sets with known answers, and a slow, obvious version of the value estimate."""

import numpy as np
from scipy.special import expit, logit

import mstp


def linear_effect(effect, n=500, d=6, n_stages=2, seed=0, noise=0.5, **extras):
    """Independent stages in which treatment adds `effect(x)`, so the best rule points along it."""
    rng = np.random.default_rng(seed)
    x, actions = rng.normal(size=(n, n_stages, d)), rng.random((n, n_stages)) < 0.5
    rewards = x[..., -1] + (actions - 0.5) * effect(x) + noise * rng.normal(size=(n, n_stages))
    return mstp.Trajectories(x, actions, rewards, **extras)


def awkward(seed, n=30, n_stages=4, d=3):
    """Unequal lengths, unavailable stages and varying probabilities; also a rule and a Q."""
    rng = np.random.default_rng(seed)
    available, propensity = rng.random((n, n_stages)) < 0.8, rng.uniform(0.2, 0.8, (n, n_stages))
    data = mstp.Trajectories(
        rng.normal(size=(n, n_stages, d)),
        available & (rng.random((n, n_stages)) < propensity),
        rng.normal(size=(n, n_stages)),
        propensity,
        available=available,
        lengths=np.r_[n_stages, rng.integers(1, n_stages + 1, n - 1)],
    )
    return data, rng.normal(size=d + 1) / 2, rng.normal(size=(n, n_stages, 2)) * data.observed[..., None]


def slow_value(data, theta, tau, q, policy="logistic", memory=None, normalise=True):
    """One episode and one stage at a time."""
    n, n_stages = data.rewards.shape
    ratio, expected = np.ones((n, n_stages)), np.zeros((n, n_stages + 1))
    for i, t in np.ndindex(n, n_stages):
        treat = 0.0
        if data.available[i, t]:
            logged = data.propensity[i, t]
            treat = expit(
                (logit(logged) if policy == "tilt" else 0) + (theta[0] + data.features[i, t] @ theta[1:]) / tau
            )
            ratio[i, t] = treat / logged if data.actions[i, t] else (1 - treat) / (1 - logged)
        expected[i, t] = (1 - treat) * q[i, t, 0] + treat * q[i, t, 1]
    total = expected[:, 0].mean()
    for t in range(n_stages):
        weights = ratio[:, max(0, t + 1 - (memory or n_stages)) : t + 1].prod(axis=1)
        taken = q[np.arange(n), t, data.actions[:, t].astype(int)]
        total += np.mean(
            weights / (weights.mean() if normalise else 1) * (data.rewards[:, t] + expected[:, t + 1] - taken)
        )
    return total / data.lengths.mean()
