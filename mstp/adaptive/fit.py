"""The default method from start to finish."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mstp.adaptive.one_step import OneStep, prepare_one_step
from mstp.adaptive.sparse import (
    ROUGH,
    SparseRule,
    fit_pilot,
    fit_sparse,
    objective_for,
    regression_start,
    select_and_refit,
)
from mstp.core.inference import Estimates, draw_counts, sandwich
from mstp.core.memo import Memo
from mstp.core.objective import QValues, ValueObjective
from mstp.core.settings import Settings
from mstp.core.stages import Stages
from mstp.core.types import Floats
from mstp.core.work import Progress, run_all

# Draws are batched until their arrays reach this many numbers, which keeps them in the processor's cache.
BATCH_NUMBERS = 50_000


def sparse_path(stages: Stages, settings: Settings, seed: int, sparsities: Sequence[float | None]) -> Floats:
    """The sparse rule at each sparsity, (K, p)."""
    pilot = fit_pilot(stages, settings, regression_start(stages, settings))
    return np.array([fit_sparse(stages, replace(settings, sparsity=level), pilot).theta for level in sparsities])


def fit(stages: Stages, settings: Settings, seed: int, progress: Progress, memo: Memo) -> Estimates:
    fitting = progress.part(0, 0.15 if settings.n_bootstrap else 1)
    fitting(0.0, "Modelling future reward")
    start = memo.remember("start", settings.basis, lambda: regression_start(stages, settings))
    pilot = memo.remember("pilot", (settings.basis, settings.policy), lambda: fit_pilot(stages, settings, start))
    fitting(0.6, "Selecting features")
    rule = fit_sparse(stages, settings, pilot)
    objective = objective_for(stages, settings, pilot.q_function, rule.theta)
    derivatives = objective.derivatives(rule.theta)
    step = prepare_one_step(rule.theta, derivatives, settings.decorrelation, stages.n)
    covariance, freedom = sandwich(stages, derivatives.influence @ step.correction.T)
    draws = np.zeros((2, 0, stages.p))
    if settings.n_bootstrap:
        size = max(1, BATCH_NUMBERS // stages.reward.size)
        batches = [range(settings.n_bootstrap)[at : at + size] for at in range(0, settings.n_bootstrap, size)]
        task = partial(_bootstrap, stages, settings, rule, objective.q, step, seed)
        draws = np.hstack(list(run_all(task, batches, settings.n_jobs, progress.part(0.15, 1), "Bootstrap draws")))
    one_step = step.apply(rule.theta, derivatives.gradient)
    return Estimates(rule.theta, one_step, covariance, freedom, draws[0], draws[1], effect_found=pilot.effect_found)


def _bootstrap(
    stages: Stages, settings: Settings, rule: SparseRule, q: QValues, step: OneStep, seed: int, draws: range
) -> Floats:
    """One-step and sparse estimates, (2, B, p). Each draw refits Q, selects afresh and climbs from the pilot."""
    counts = draw_counts(stages, seed, draws)
    if settings.q_model == "q_function":
        q = rule.pilot.q_function.left_out(settings.policy.probability(stages, rule.theta), counts)
    objective = ValueObjective(stages, settings.policy, q, settings.memory, counts)
    sparse = select_and_refit(objective, np.tile(rule.pilot.theta, (len(draws), 1)), rule.penalty, ROUGH)
    return np.stack([step.apply(sparse, objective.value_and_gradient(sparse)[1]), sparse])
