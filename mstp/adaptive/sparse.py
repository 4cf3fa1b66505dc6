"""The sparse rule: from a regression start, through a steady pilot, to the maximum of the full estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mstp.adaptive.penalty import adaptive_l1, penalty_weights, threshold
from mstp.adaptive.solver import maximise, normalise
from mstp.core.basis import choose_basis
from mstp.core.lasso import plug_in_lasso
from mstp.core.objective import QValues, ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.q_lasso import min_variance_q
from mstp.core.settings import Settings
from mstp.core.stages import Stages
from mstp.core.types import Floats

ROUGH, FINE = 2e-3, 1e-5
# Terms of the regression start below this share of its length, on standardised features, are dropped.
SMALLEST_TERM = 0.05


@dataclass(frozen=True, eq=False)
class Pilot:
    """Everything that comes before the penalty's level matters."""

    theta: Floats
    q_function: QFunction


@dataclass(frozen=True, eq=False)
class SparseRule:
    theta: Floats
    pilot: Pilot
    penalty: Floats


def fit_pilot(stages: Stages, settings: Settings) -> Pilot:
    """Start from regression, then improve the rule with one-stage weights, which are biased but steady."""
    basis = choose_basis(stages, settings.basis)
    logged = QFunction(stages, basis.without_curves(), stages.propensity)
    theta = _regression_rule(stages, logged, logged.left_out(stages.propensity))
    q_function = QFunction(stages, basis, settings.policy.probability(stages, theta))
    free = np.isin(np.arange(stages.p), [0, *basis.columns])
    for _ in range(2):
        q = q_function.left_out(settings.policy.probability(stages, theta))
        objective = ValueObjective(stages, settings.policy, q, memory=1).restricted(np.flatnonzero(free))
        noise = np.linalg.norm(objective.derivatives(theta[free]).influence, axis=0)
        penalty = adaptive_l1(noise * threshold(stages), (theta * stages.spread)[free])
        theta[free] = maximise(objective, theta[None, free], penalty, tolerance=ROUGH)[0]
    return Pilot(theta, q_function)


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


def _regression_rule(stages: Stages, q_function: QFunction, q: QValues) -> Floats:
    """The treatment effect projected on the features that Q uses, as a unit vector."""
    basis = q_function.basis
    z = (stages.x[..., basis.columns][stages.available] - basis.centre) / basis.spread
    design = np.column_stack([np.ones(len(z)), z])
    gram = design.T @ design + 1e-3 * len(z) * np.eye(design.shape[1])
    projection = np.linalg.solve(gram, q.effect[stages.available] @ design)
    slopes = np.where(np.abs(projection[1:]) < SMALLEST_TERM * np.linalg.norm(projection), 0, projection[1:])
    theta = np.zeros(stages.p)
    theta[basis.columns] = slopes / basis.spread
    theta[0] = projection[0] - theta[basis.columns] @ basis.centre
    if not theta.any():
        theta[0] = -1.0  # With no sign of any effect, lean toward not treating.
    return normalise(theta)
