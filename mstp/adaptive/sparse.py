"""The sparse rule: the best one for the estimated effect, moved toward the maximum of the estimated value as far as
the data contradict it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mstp.adaptive.effect import Effect, estimate_effect
from mstp.adaptive.penalty import select
from mstp.adaptive.solver import maximise, normalise
from mstp.core.lasso import plug_in_lasso
from mstp.core.objective import QValues, ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.q_lasso import min_variance_q
from mstp.core.reward_model import RewardModel
from mstp.core.settings import Settings
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Floats, Ints
from mstp.options import DEFAULT_TAU

ROUGH, FINE = 2e-3, 1e-5
MOST_ROWS = 20_000
# A gradient counts once its squared length is this many standard deviations beyond what noise gives on average.
CAUTION = 2.0


@dataclass(frozen=True, eq=False)
class Pilot:
    """Everything that comes before the softness and the penalty matter."""

    q_function: QFunction
    effect: Effect


@dataclass(frozen=True, eq=False)
class SparseRule:
    """A rule, and what it was made from.

    Attributes:
        line: The sparse effect.
        steady: The estimate of value with one-stage weights, which is biased where Q is wrong but has little noise.
        objective: The estimate of value that the settings ask for. `theta` lies a `share` of the way from `start` to
            its maximum.
        treat: The probabilities of treatment that their Q was fitted for.
    """

    theta: Floats
    line: Floats
    steady: ValueObjective
    objective: ValueObjective
    start: Floats
    share: float
    treat: Floats


def fit_pilot(reward: RewardModel, offered: Ints, kind: str) -> Pilot:
    """The effect of treating when logged practice follows, and then when the rule that this suggests follows."""
    stages = reward.stages
    narrow, policy = stages.columns(offered), PolicyClass(kind, DEFAULT_TAU[kind])
    q_function = QFunction(reward, stages.propensity)
    effect = estimate_effect(narrow, q_function.held_out(stages.propensity))
    if stages.horizon > 1:
        treat = policy.probability(narrow, normalise(select(effect, "adaptive_l1", 1.0)[0]))
        q_function.tune(treat)
        effect = estimate_effect(narrow, q_function.held_out(treat))
    return Pilot(q_function, effect)


def fit_sparse(stages: Stages, settings: Settings, pilot: Pilot) -> SparseRule:
    """`stages` holds the offered columns alone."""
    line, policy = select(pilot.effect, settings.penalty, settings.strictness)[0], settings.policy
    support, start = np.flatnonzero(np.r_[True, line[1:] != 0]), normalise(line)
    narrow = stages.columns(support).thinned(MOST_ROWS)
    modelled = _ModelledValue(narrow, policy, narrow.x.clip(*pilot.effect.limits[:, support]) @ line[support])
    start[support] = maximise(modelled, start[None, support], np.zeros(1), tolerance=FINE)[0]
    treat = policy.probability(stages, start)
    steady = ValueObjective(stages, policy, pilot.q_function.held_out(treat).q, memory=1)
    objective = ValueObjective(stages, policy, _chosen_q(steady, settings, pilot, start), settings.memory)
    if objective.memory > 1:
        start, _ = _approach(steady, start, support)
    # Another Q model is a request not to lean on the default one.
    theta, share = _approach(objective, start, support, None if settings.q_model == "q_function" else 1.0)
    return SparseRule(theta, line, steady, objective, start, share, treat)


def _chosen_q(steady: ValueObjective, settings: Settings, pilot: Pilot, theta: Floats) -> QValues:
    stages, reward = steady.stages, pilot.q_function.reward
    if settings.q_model != "min_variance":
        return steady.q if settings.q_model == "q_function" else QValues.zeros(stages)
    return min_variance_q(
        stages,
        lambda t: reward.basis.terms(reward.stages, t)[0],
        settings.policy.probability(stages, theta),
        ValueObjective(stages, settings.policy, steady.q, settings.memory).weights(theta),
        lambda design, target: plug_in_lasso(design, target, design.shape[1]),
    )


def _approach(
    objective: ValueObjective, start: Floats, support: Ints, share: float | None = None
) -> tuple[Floats, float]:
    """The rule that lies a share of the way to the objective's maximum on the support, and that share."""
    if len(support) == 1:
        return start, 0.0
    theta, restricted = start.copy(), objective.restricted(support)
    share = _contradiction(restricted, start[support]) if share is None else share
    if share:
        theta[support] += share * (
            maximise(restricted, start[None, support], np.zeros(1), tolerance=FINE)[0] - start[support]
        )
    return normalise(theta), share


def _contradiction(objective: ValueObjective, theta: Floats) -> float:
    """The share of the objective's gradient that is not noise, by a cautious form of James and Stein's rule."""
    stages, derivatives = objective.stages, objective.derivatives(theta)
    tangent = np.linalg.svd(theta[None])[2][1:]
    information = tangent @ derivatives.information @ tangent.T
    information += (1e-8 * np.trace(information) + 1e-100) * np.eye(len(tangent))
    whiten = np.linalg.solve(np.linalg.cholesky(information), tangent)
    gradient, influence = whiten @ derivatives.gradient, stages.by_cluster(derivatives.influence) @ whiten.T
    noise = influence.T @ influence
    allowance = np.trace(noise) + CAUTION * np.sqrt(2 * np.sum(noise**2))
    return max(0.0, 1 - float(allowance / (gradient @ gradient + 1e-300)))


class _ModelledValue:
    """What a rule gains at the logged states, if treating adds exactly the (T, n) `effect`."""

    def __init__(self, stages: Stages, policy: PolicyClass, effect: Floats) -> None:
        x = stages.x[stages.available]
        self._terms, self._offset = x / policy.tau, policy.offset(stages)[stages.available]
        self._effect = effect[stages.available] / (np.abs(effect[stages.available]).sum() + 1e-300)

    def value_and_gradient(self, theta: Floats, draws: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        treat = expit(self._offset + theta @ self._terms.T)
        return treat @ self._effect, (treat * (1 - treat) * self._effect) @ self._terms
