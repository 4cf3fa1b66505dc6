"""The sparse rule: the best one for the estimated effect, moved toward the maximum of the estimated value as far as
the data contradict it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.special import expit

from mstp.adaptive.effect import Decisions, Effect, estimate_effect
from mstp.adaptive.solver import maximise, normalise
from mstp.clustered import cluster_sums
from mstp.core.lasso import plug_in_lasso, refitted_lasso
from mstp.core.objective import QValues, ValueObjective
from mstp.core.q_function import HeldOut, QFunction
from mstp.core.q_lasso import min_variance_q
from mstp.core.settings import Settings, Training
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Floats, Ints
from mstp.options import DEFAULT_TAU

MOST_ROWS = 20_000
# A gradient counts once its squared length is this many standard deviations beyond what noise gives on average.
CAUTION = 2.0
# A feature stays if its shrunken slope exceeds a standard error. But a slope under the first share of them all together
# changes too few decisions to be worth a place, and one over the second is a large part of the effect that was found.
NEGLIGIBLE, SUBSTANTIAL = 0.03, 0.2
# The values that Breheny and Huang (2011) and Fan and Li (2001) recommend.
MCP_GAMMA, SCAD_GAMMA = 3.0, 3.7

PENALTIES: dict[str, Callable[[Floats, float], Floats]] = {
    "adaptive_l1": lambda size, level: level**2 / (size + 1e-9),
    "mcp": lambda size, level: np.maximum(level + (level - size) / MCP_GAMMA, 0),
    "scad": lambda size, level: np.clip((SCAD_GAMMA * level - size) / (SCAD_GAMMA - 1), 0, level),
}
"""Each penalty's slope at a coefficient of some size (the local linear approximation), all in units of the level."""


@dataclass(frozen=True, eq=False)
class SparseRule:
    """A rule, and what it was made from.

    Attributes:
        line: The sparse effect.
        objective: The estimate of value that the settings ask for. `theta` lies a `share` of the way from `start` to
            its maximum.
        held_out: The default Q at held-out episodes.
    """

    theta: Floats
    line: Floats
    objective: ValueObjective
    start: Floats
    share: float
    held_out: HeldOut


def select(effect: Effect, penalty: str, sparsity: float, counts: Floats | None = None) -> Floats:
    """The effect as (B, p) sparse coefficients, for the data or for each row of bootstrap `counts`.

    A feature that is dropped hands its slope to those that are correlated with it.
    """
    slopes = effect.slopes(sparsity, counts)
    if not effect.modified(sparsity):
        return effect.line(0 * slopes, counts)
    root, sizes = cholesky(effect.gram), np.diag(effect.gram)
    whole = np.linalg.norm(effect.slopes(1.0))
    level = sizes * np.clip(effect.noise / sizes, NEGLIGIBLE * whole, SUBSTANTIAL * whole + 1e-100)
    for row in slopes:
        weights = level * PENALTIES[penalty](np.abs(row) * sizes / level, float(np.sqrt(sparsity)))
        row[:] = refitted_lasso(root, root @ row, np.maximum(weights, 1e-6 * level) / len(root))
    return effect.line(slopes, counts)


def fit_pilot(training: Training, kind: str, tune: bool = False) -> tuple[QFunction, Effect]:
    """The effect of treating when logged practice follows, and then when the rule that this suggests follows.

    With `tune`, the Q that is returned has its penalties chosen for that rule.
    """
    q_function, episodes, decisions = training.q_function, training.episodes, Decisions(training)
    effect = estimate_effect(decisions, q_function.held_out(q_function.stages.propensity, episodes))
    if training.stages.horizon > 1:
        treat = training.treat(PolicyClass(kind, DEFAULT_TAU[kind]), normalise(select(effect, "adaptive_l1", 1.0)[0]))
        q_function = q_function.tuned(treat) if tune else q_function
        effect = estimate_effect(decisions, q_function.held_out(treat, episodes))
    return q_function, effect


def fit_sparse(training: Training, settings: Settings, effect: Effect) -> SparseRule:
    stages, policy = training.stages, settings.policy
    line = select(effect, settings.penalty, settings.strictness)[0]
    support, start = np.flatnonzero(np.r_[True, line[1:] != 0]), normalise(line)
    narrow = stages.columns(support)
    modelled = PlugInValue(narrow, policy, narrow.x.clip(*effect.limits[:, support]) @ line[support])
    start[support] = maximise(modelled, start[None, support])[0]
    held_out = training.q_function.held_out(training.treat(policy, start), training.episodes)
    truncated = ValueObjective(stages, policy, held_out.q, memory=1)
    objective = ValueObjective(stages, policy, _chosen_q(training, settings, held_out.q, start), settings.memory)
    if objective.memory > 1:
        start, _ = _approach(truncated, start, support)
    # Another Q model is a request not to lean on the default one.
    theta, share = _approach(objective, start, support, None if settings.q_model == "q_function" else 1.0)
    return SparseRule(theta, line, objective, start, share, held_out)


def _chosen_q(training: Training, settings: Settings, default: QValues, theta: Floats) -> QValues:
    stages, basis = training.stages, training.q_function.design.basis
    if settings.q_model != "min_variance":
        return default if settings.q_model == "q_function" else QValues.zeros(stages)
    return min_variance_q(
        stages,
        lambda t: basis.terms(training.wide, t)[0],
        settings.policy.probability(stages, theta),
        ValueObjective(stages, settings.policy, default, settings.memory).weights(theta),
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
        theta[support] += share * (maximise(restricted, start[None, support])[0] - start[support])
    return normalise(theta), share


def _contradiction(objective: ValueObjective, theta: Floats) -> float:
    """The share of the objective's gradient that is not noise, by a cautious form of James and Stein's rule."""
    stages, derivatives = objective.stages, objective.derivatives(theta)
    tangent = np.linalg.svd(theta[None])[2][1:]
    information = tangent @ derivatives.information @ tangent.T
    information += (1e-8 * np.trace(information) + 1e-100) * np.eye(len(tangent))
    whiten = np.linalg.solve(np.linalg.cholesky(information), tangent)
    gradient, influence = whiten @ derivatives.gradient, cluster_sums(derivatives.influence, stages.cluster) @ whiten.T
    noise = influence.T @ influence
    allowance = np.trace(noise) + CAUTION * np.sqrt(2 * np.sum(noise**2))
    return max(0.0, 1 - float(allowance / (gradient @ gradient + 1e-300)))


class PlugInValue:
    """sum pi(x; theta) effect(x) over a sample of the logged states, for a (T, n) `effect`, up to a constant factor."""

    def __init__(self, stages: Stages, policy: PolicyClass, effect: Floats) -> None:
        rows = stages.available & (np.arange(stages.n) % stages.stride(MOST_ROWS) == 0)
        self._terms, self._offset = stages.x[rows] / policy.tau, policy.offset(stages)[rows]
        self._effect = effect[rows] / (np.abs(effect[rows]).sum() + 1e-300)

    def value_and_gradient(self, theta: Floats, draws: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        treat = expit(self._offset + theta @ self._terms.T)
        return treat @ self._effect, (treat * (1 - treat) * self._effect) @ self._terms
