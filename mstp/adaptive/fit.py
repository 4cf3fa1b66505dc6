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
from mstp.adaptive.sparse import ROUGH, Pilot, SparseRule, fit_pilot, fit_sparse
from mstp.core.inference import Estimates, draw_counts, sandwich
from mstp.core.memo import Memo
from mstp.core.objective import ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.reward_model import RewardModel
from mstp.core.settings import Settings
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.core.work import Progress, run_all

# Draws are batched until their arrays reach this many numbers, so that one pass over Q's terms serves many.
BATCH_NUMBERS = 400_000
MOST_IN_BATCH = 25


def sparse_path(
    reward: RewardModel, offered: Ints, settings: Settings, seed: int, sparsities: Sequence[float | None]
) -> tuple[Floats, QFunction | None]:
    """The sparse rule at each sparsity, (K, offered), and the Q that was fitted on the way."""
    pilot, narrow = fit_pilot(reward, offered, settings.policy.kind), reward.stages.columns(offered)
    path = [fit_sparse(narrow, replace(settings, sparsity=level), pilot).theta for level in sparsities]
    return np.array(path), pilot.q_function


def fit(reward: RewardModel, offered: Ints, settings: Settings, seed: int, progress: Progress, memo: Memo) -> Estimates:
    fitting, key = progress.part(0, 0.3 if settings.n_bootstrap else 1), (reward, tuple(offered), settings.policy.kind)
    fitting(0.0, "Modelling future reward")
    pilot = memo.remember("pilot", key, lambda: fit_pilot(reward, offered, settings.policy.kind))
    fitting(0.7, "Selecting features")
    stages = reward.stages.columns(offered)
    rule = fit_sparse(stages, settings, pilot)
    if rule.theta[1:].any():
        derivatives = rule.objective.derivatives(rule.theta)
        # Long products of weights make the value bumpy, so its curvature is read from the steady estimate.
        step = prepare_one_step(rule.theta, rule.steady.derivatives(rule.theta), settings.decorrelation, stages.n)
        gradient, influence = derivatives.gradient, derivatives.influence
        task = partial(_bootstrap, settings, pilot, rule, step, seed)
    else:
        step, gradient, influence = _blanket_step(pilot.effect, rule.theta), pilot.effect.simple, pilot.effect.influence
        task = partial(_blanket_bootstrap, stages, pilot.effect, step, rule.theta, seed)
    draws = np.zeros((2, 0, stages.p))
    if settings.n_bootstrap:
        size = min(max(1, BATCH_NUMBERS // stages.reward.size), MOST_IN_BATCH)
        batches = [range(settings.n_bootstrap)[at : at + size] for at in range(0, settings.n_bootstrap, size)]
        draws = np.hstack(list(run_all(task, batches, settings.n_jobs, progress.part(0.3, 1), "Bootstrap draws")))
    covariance, freedom = sandwich(stages, influence @ step.correction.T)
    one_step, found = step.apply(rule.theta, gradient), pilot.effect.found
    return Estimates(
        rule.theta, one_step, covariance, freedom, draws[0], draws[1], effect_found=found, unsolved=step.unsolved
    )


def _bootstrap(settings: Settings, pilot: Pilot, rule: SparseRule, step: OneStep, seed: int, draws: range) -> Floats:
    """One-step and sparse estimates, (2, B, p). Each draw updates the effect and Q, selects afresh and climbs."""
    stages, q = rule.objective.stages, rule.objective.q
    counts = draw_counts(stages, seed, draws)
    if settings.q_model == "q_function":
        q = pilot.q_function.redrawn(q, rule.treat, counts)
    objective = ValueObjective(stages, settings.policy, q, settings.memory, counts)
    lines = select(pilot.effect, settings.penalty, settings.strictness, counts)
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
