"""The paper's estimate of a rule's value."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mstp.core.objective import QValues, ValueObjective
from mstp.core.prepare import prepare
from mstp.core.stages import PolicyClass, Stages
from mstp.errors import InputError
from mstp.trajectories import Trajectories, require_trajectories


def policy_value(
    data: Trajectories,
    theta: ArrayLike,
    tau: float = 0.2,
    q: ArrayLike | None = None,
    policy: str = "logistic",
    memory: int | None = None,
) -> float:
    """The self-normalised AIPW estimate of average reward per stage.

    It is the quantity that fitting maximises. Where few logged episodes follow the rule it can be far too
    flattering: judge a rule with `evaluate`.

    Args:
        theta: (d + 1,) coefficients of the raw features, intercept first.
        q: (n, T, 2) values of Q, untreated then treated. None gives normalised importance weighting.
        policy: "logistic" or "tilt".
        memory: Weight only this many of the latest actions.
    """
    require_trajectories(data)
    coefficients = np.asarray(theta, dtype=float)
    if coefficients.shape != (data.n_features + 1,) or not np.isfinite(coefficients).all():
        raise InputError(f"theta must hold {data.n_features + 1} finite numbers, intercept first; got {theta!r}.")
    if tau is None or not tau > 0 or policy not in ("logistic", "tilt") or (memory is not None and memory < 1):
        raise InputError(f'Need tau > 0, policy "logistic" or "tilt" and memory ≥ 1; got {tau}, {policy!r}, {memory}.')
    propensity = prepare(data, True, 0).given_propensity if data.propensity is None else data.propensity
    stages = Stages.of(data, propensity)
    values = QValues.zeros(stages) if q is None else _q_values(data, np.asarray(q, dtype=float))
    return float(ValueObjective(stages, PolicyClass(policy, tau), values, memory).value(coefficients[None])[0])


def _q_values(data: Trajectories, q: np.ndarray) -> QValues:
    if q.shape != (*data.rewards.shape, 2) or not np.isfinite(q[data.observed]).all():
        raise InputError(f"q must hold finite numbers of shape {(*data.rewards.shape, 2)}; got shape {q.shape}.")
    untreated, treated = np.where(data.observed[..., None], q, 0.0).T
    return QValues(untreated, treated - untreated)
