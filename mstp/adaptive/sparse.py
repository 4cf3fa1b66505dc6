"""The sparse rule: from a regression start, through a steady pilot, to the maximum of the full estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mstp.adaptive.penalty import adaptive_l1, penalty_weights, threshold
from mstp.adaptive.solver import maximise, normalise
from mstp.core.basis import Basis, choose_basis
from mstp.core.lasso import plug_in_lasso
from mstp.core.objective import QValues, ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.q_lasso import min_variance_q
from mstp.core.settings import Settings
from mstp.core.stages import Stages
from mstp.core.types import Floats

ROUGH, FINE = 2e-3, 1e-5


@dataclass(frozen=True, eq=False)
class Pilot:
    """Everything that comes before the penalty's level matters."""

    theta: Floats
    q_function: QFunction
    effect_found: bool


@dataclass(frozen=True, eq=False)
class SparseRule:
    theta: Floats
    pilot: Pilot
    penalty: Floats


def regression_start(stages: Stages, settings: Settings) -> tuple[Basis, Floats, bool]:
    """Q's terms, a first rule, and whether any effect of treatment stands out from the noise."""
    basis = choose_basis(stages, settings.basis)
    return basis, *_regression_rule(stages, basis)


def fit_pilot(stages: Stages, settings: Settings, start: tuple[Basis, Floats, bool]) -> Pilot:
    """Improve the regression start with one-stage weights, which are biased but steady."""
    basis, theta, effect_found = start[0], start[1].copy(), start[2]
    q_function = QFunction(stages, basis, settings.policy.probability(stages, theta))
    free = np.isin(np.arange(stages.p), [0, *basis.columns])
    for _ in range(2):
        q = q_function.left_out(settings.policy.probability(stages, theta))
        objective = ValueObjective(stages, settings.policy, q, memory=1).restricted(np.flatnonzero(free))
        noise = np.linalg.norm(objective.derivatives(theta[free]).influence, axis=0)
        penalty = adaptive_l1(noise * threshold(stages), (theta * stages.spread)[free])
        theta[free] = maximise(objective, theta[None, free], penalty, tolerance=ROUGH)[0]
    return Pilot(theta, q_function, effect_found)


def fit_sparse(stages: Stages, settings: Settings, pilot: Pilot) -> SparseRule:
    objective = objective_for(stages, settings, pilot.q_function, pilot.theta)
    penalty = penalty_weights(stages, pilot.theta, objective.derivatives(pilot.theta), settings)
    theta = select_and_refit(objective, pilot.theta[None], penalty, FINE)[0]
    return SparseRule(theta, pilot, penalty)


def select_and_refit(objective: ValueObjective, start: Floats, penalty: Floats, tolerance: float) -> Floats:
    """For each row: the penalised maximum, then the unpenalised one on its support."""
    theta = maximise(objective, start, penalty, tolerance=ROUGH)
    free = theta != 0
    free[:, 0] = True
    used = np.flatnonzero(free.any(axis=0))
    theta[:, used] = maximise(objective.restricted(used), theta[:, used], np.zeros(1), free[:, used], tolerance)
    return theta


def objective_for(stages: Stages, settings: Settings, q_function: QFunction, theta: Floats) -> ValueObjective:
    """The estimate of value, augmented by the chosen Q model for the rule `theta`."""
    treat = settings.policy.probability(stages, theta)
    q = q_function.left_out(treat) if settings.q_model == "q_function" else QValues.zeros(stages)
    if settings.q_model == "min_variance":
        q = min_variance_q(
            stages,
            lambda t: q_function.basis.terms(stages, t)[0],
            treat,
            ValueObjective(stages, settings.policy, q, settings.memory).weights(theta),
            lambda design, target: plug_in_lasso(design, target, design.shape[1]),
        )
    return ValueObjective(stages, settings.policy, q, settings.memory)


def _regression_rule(stages: Stages, basis: Basis) -> tuple[Floats, bool]:
    """The treatment effect as a sparse linear function, scaled to unit length, and whether it stands out from noise.

    It is a lasso, pooled over stages, of the reward to come that the state leaves unexplained.
    """
    q = QFunction(stages, basis.without_curves(), stages.propensity).left_out(stages.propensity)
    expected = q.untreated + stages.propensity * q.effect
    unexplained = stages.reward - expected
    unexplained[:-1] += expected[1:]
    target, nudge = unexplained[stages.available], (stages.action - stages.propensity)[stages.available]
    if not nudge.any():  # A fold in which treatment was never allowed.
        return -np.eye(stages.p)[0], False
    z = (stages.x[..., basis.columns][stages.available] - basis.centre) / basis.spread
    middle, average = nudge**2 @ z / (nudge @ nudge), nudge @ target / (nudge @ nudge)
    z -= middle
    z *= nudge[:, None]
    slopes = plug_in_lasso(z, target - average * nudge, n_tests=2 * stages.p)
    residual = target - average * nudge - z @ slopes
    clear = slopes.any() or abs(nudge @ target) > threshold(stages) * np.linalg.norm(nudge * residual)
    theta = np.zeros(stages.p)
    theta[basis.columns] = slopes / basis.spread
    theta[0] = average - slopes @ (middle + basis.centre / basis.spread)
    if not theta.any():
        theta[0] = -1.0  # With no sign of any effect, lean toward not treating.
    return normalise(theta), bool(clear)
