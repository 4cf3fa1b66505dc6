"""The default method from start to finish."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mstp.adaptive.effect import Effect
from mstp.adaptive.one_step import OneStep, prepare_one_step
from mstp.adaptive.penalty import select
from mstp.adaptive.solver import maximise, normalise
from mstp.adaptive.sparse import ROUGH, SparseRule, fit_pilot, fit_sparse
from mstp.core.inference import Estimates, draw_counts, sandwich
from mstp.core.objective import ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.settings import Settings, Training
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.core.work import Progress, run_all

# Draws are batched until their arrays reach this many numbers, so that one pass over Q's terms serves many.
BATCH_NUMBERS = 400_000
MOST_IN_BATCH = 25
# On very large data the effect is estimated from a sample of the episodes, which keeps this many of each action.
MOST_EFFECT_ROWS, FEWEST_OF_EACH_ACTION = 200_000, 20_000


def pilot(q_function: QFunction, offered: Ints, kind: str) -> tuple[QFunction, Effect]:
    """The effect of treatment, and Q with its penalties chosen for the rule that this suggests."""
    stages = q_function.stages
    episodes = np.arange(0, stages.n, stages.stride(MOST_EFFECT_ROWS, FEWEST_OF_EACH_ACTION))
    return fit_pilot(Training(q_function, episodes, offered), kind, tune=True)


def sparse_path(
    training: Training, settings: Settings, sparsities: Sequence[float | None], effect: Effect | None
) -> Floats:
    """The sparse rule at each sparsity, (K, offered)."""
    effect = effect or fit_pilot(training, settings.policy.kind)[1]
    return np.array([fit_sparse(training, replace(settings, sparsity=level), effect).theta for level in sparsities])


def fit(training: Training, effect: Effect, settings: Settings, seed: int, progress: Progress) -> Estimates:
    progress(0.0, "Selecting features")
    stages, rule = training.stages, fit_sparse(training, settings, effect)
    if rule.theta[1:].any():
        derivatives = rule.objective.derivatives(rule.theta)
        # Long products of weights make the value bumpy, so its curvature is read from the steady estimate.
        step = prepare_one_step(rule.theta, rule.steady.derivatives(rule.theta), settings.decorrelation, stages.n)
        gradient, influence = derivatives.gradient, derivatives.influence
        task = partial(_bootstrap, settings, effect, rule, step, seed)
    else:
        step, gradient, influence = _blanket_step(effect, rule.theta), effect.simple, effect.influence
        task = partial(_blanket_bootstrap, stages, effect, step, rule.theta, seed)
    draws = np.zeros((2, 0, stages.p))
    if settings.n_bootstrap:
        size = min(max(1, BATCH_NUMBERS // stages.reward.size), MOST_IN_BATCH)
        batches = [range(settings.n_bootstrap)[at : at + size] for at in range(0, settings.n_bootstrap, size)]
        draws = np.hstack(list(run_all(task, batches, settings.n_jobs, progress.part(0.3, 1), "Bootstrap draws")))
    covariance, freedom = sandwich(stages, influence @ step.correction.T)
    one_step, found = step.apply(rule.theta, gradient), effect.found
    return Estimates(
        rule.theta, one_step, covariance, freedom, draws[0], draws[1], effect_found=found, unsolved=step.unsolved
    )


def _bootstrap(settings: Settings, effect: Effect, rule: SparseRule, step: OneStep, seed: int, draws: range) -> Floats:
    """One-step and sparse estimates, (2, B, p). Each draw updates the effect, selects afresh and climbs."""
    stages, q = rule.objective.stages, rule.objective.q
    counts = draw_counts(stages, seed, draws)
    objective = ValueObjective(stages, settings.policy, q, settings.memory, counts)
    lines = select(effect, settings.penalty, settings.strictness, counts)
    free = (lines != 0) | (np.arange(stages.p) == 0)
    sparse = normalise((rule.start + normalise(lines) - normalise(rule.line)) * free)
    if rule.share:
        used = np.flatnonzero(free.any(axis=0))
        top = maximise(objective.restricted(used), sparse[:, used], np.zeros(1), free[:, used], ROUGH)
        sparse[:, used] = normalise(sparse[:, used] + rule.share * (top - sparse[:, used]))
    return np.stack([step.apply(sparse, objective.value_and_gradient(sparse)[1]), sparse])


def _blanket_step(effect: Effect, theta: Floats) -> OneStep:
    """For a rule without features, each feature's estimate is its own slope, set against the average effect.

    The value's gradient would mislead here, as any feature with a lopsided spread can serve as a second intercept.
    """
    size = max(abs(effect.simple[0]), float(np.linalg.norm(effect.influence[:, 0])), 1e-100)
    return OneStep(np.diag(theta == 0) / size, theta != 0)


def _blanket_bootstrap(stages: Stages, effect: Effect, step: OneStep, theta: Floats, seed: int, draws: range) -> Floats:
    counts = draw_counts(stages, seed, draws)
    sparse = normalise(effect.line(np.zeros((len(draws), len(effect.columns))), counts))
    one_step = step.apply(theta, effect.simple + (counts - 1) @ effect.influence)
    one_step[:, 0] = sparse[:, 0]
    return np.stack([one_step, sparse])
