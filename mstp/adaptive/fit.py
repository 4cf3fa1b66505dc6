"""The default method from start to finish."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mstp.adaptive.debiased import AdvantageModel, estimable, moves_the_state, on_the_sphere, relative_slopes
from mstp.adaptive.effect import Decisions, Effect
from mstp.adaptive.one_step import OneStep, prepare_one_step
from mstp.adaptive.solver import maximise, normalise
from mstp.adaptive.sparse import SparseRule, fit_pilot, fit_sparse, select
from mstp.core.cautions import FEWEST_EFFECTIVE_FOR_WALD
from mstp.core.inference import Estimates, draw_counts, sandwich
from mstp.core.objective import Derivatives, ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.settings import Settings, Training
from mstp.core.stages import Stages
from mstp.core.types import Bools, Floats, Ints
from mstp.core.work import Progress, run_all

# Draws are batched until their arrays reach this many numbers, so that one pass over the features serves many.
BATCH_NUMBERS = 400_000
MOST_IN_BATCH, DRAW_TOLERANCE = 25, 2e-3
# With more stages than this, a draw is a sum of influences and takes no pass over the rows.
MOST_REDRAWN_ROWS = 100_000
# On very large data the effect is estimated from a sample of the episodes, which keeps this many of each action.
MOST_EFFECT_ROWS, FEWEST_OF_EACH_ACTION = 200_000, 20_000
# The level of each test that can set the model of the effect aside.
MODEL_LEVEL = 0.01
# A wrong working model can bias the doubly robust step by as much as its standard error, which doubles its mean
# squared error. So it replaces the paper's estimate only if it has at most half the variance.
LEAST_EFFICIENCY = 2.0


def pilot(q_function: QFunction, offered: Ints, kind: str) -> tuple[QFunction, Effect]:
    """The effect of treatment, and Q with its penalties chosen for the rule that this suggests."""
    return fit_pilot(_sample(q_function, offered), kind, tune=True)


def sparse_path(
    training: Training, settings: Settings, sparsities: Sequence[float | None], effect: Effect | None
) -> Floats:
    """The sparse rule at each sparsity, (K, offered)."""
    effect = effect or fit_pilot(training, settings.policy.kind)[1]
    return np.array([fit_sparse(training, replace(settings, sparsity=level), effect).theta for level in sparsities])


def fit(training: Training, effect: Effect, settings: Settings, seed: int, progress: Progress) -> Estimates:
    progress(0.0, "Selecting features")
    stages, rule = training.stages, fit_sparse(training, settings, effect)
    theta, sample = rule.theta, _sample(training.q_function, training.offered)
    if theta[1:].any():
        # Long products of weights make the value bumpy, so its curvature is read from one-stage weights.
        curvature = ValueObjective(sample.stages, settings.policy, rule.held_out.take(sample.episodes).q, memory=1)
        step = prepare_one_step(theta, curvature.derivatives(theta), settings.decorrelation, stages.n)
        derivatives = rule.objective.derivatives(theta)
        gradient, influence = derivatives.gradient, derivatives.influence
        task = partial(_bootstrap, settings, effect, rule, step, seed)
        costly = settings.n_bootstrap and stages.reward.size > MOST_REDRAWN_ROWS
        if costly and _enough_follow(rule.objective.weights(theta)):
            task = partial(_linear_bootstrap, settings, effect, rule, step, derivatives, seed)
    else:
        step, gradient, influence = _blanket_step(effect, theta), effect.simple, effect.influence
        task = partial(_blanket_bootstrap, stages, effect, step, theta, seed)
    draws = np.zeros((2, 0, stages.p))
    if settings.n_bootstrap:
        size = min(max(1, BATCH_NUMBERS // stages.reward.size), MOST_IN_BATCH)
        batches = [range(settings.n_bootstrap)[at : at + size] for at in range(0, settings.n_bootstrap, size)]
        draws = np.hstack(list(run_all(task, batches, settings.n_jobs, progress.part(0.3, 1), "Bootstrap draws")))
    covariance, freedom = sandwich(stages, influence @ step.correction.T)
    one_step = step.apply(theta, gradient)
    estimates = Estimates(
        theta, one_step, covariance, freedom, draws[0], draws[1], effect_found=effect.found, unsolved=step.unsolved
    )
    if not theta[1:].any():
        return replace(estimates, debiased=relative_slopes(stages, effect), fallback="")
    if settings.q_model != "q_function":
        return replace(estimates, fallback="q_model")
    return _with_effect_model(estimates, sample, settings, rule, effect.markov)


def _with_effect_model(
    estimates: Estimates, sample: Training, settings: Settings, rule: SparseRule, markov: bool
) -> Estimates:
    """The estimates with intervals from the linear model of the effect, or with model-free ones and the reason."""
    if not estimable(decisions := Decisions(sample)):
        return replace(estimates, fallback="too_many_features")
    stages, theta, held_out = rule.objective.stages, rule.theta, rule.held_out.take(sample.episodes)
    finish = partial(on_the_sphere, stages, theta, standardised=settings.standardize)
    model_of = partial(AdvantageModel, decisions, held_out, settings.policy, theta, markov)
    model = model_of()
    linear = model.p_value > MODEL_LEVEL
    if linear and estimates.agreement(debiased := finish(*model.best_rule())) > MODEL_LEVEL:
        return replace(estimates, debiased=debiased, fallback="")
    estimates = replace(estimates, fallback="disagreement" if linear else "nonlinear")
    if sample.stages.n < stages.n:  # The paper's estimate uses every episode, and so many fix its curvature well.
        return estimates
    # The best line through a curved effect depends on which states are met, and the rule may meet other ones.
    weights = None
    if rule.objective.memory > 1 and not (markov and moves_the_state(decisions, theta) > MODEL_LEVEL):
        weights = ValueObjective(stages, settings.policy, held_out.q).weights(theta)[:-1]
        if not _enough_follow(weights):
            return estimates
    robust = finish(*model_of(augmented=True, weights=weights).best_rule())
    return replace(estimates, debiased=robust) if estimates.efficiency(robust) >= LEAST_EFFICIENCY else estimates


def _enough_follow(weights: Floats) -> bool:
    """Whether normalised weights, (T, n), leave enough effective episodes at every stage for a linear expansion."""
    return bool(1 / (weights**2).sum(axis=1).max() >= FEWEST_EFFECTIVE_FOR_WALD)


def _sample(q_function: QFunction, offered: Ints) -> Training:
    stages = q_function.stages
    return Training(q_function, np.arange(0, stages.n, stages.stride(MOST_EFFECT_ROWS, FEWEST_OF_EACH_ACTION)), offered)


def _bootstrap(settings: Settings, effect: Effect, rule: SparseRule, step: OneStep, seed: int, draws: range) -> Floats:
    """One-step and sparse estimates, (2, B, p). Each draw updates the effect, selects afresh and climbs."""
    stages, q = rule.objective.stages, rule.objective.q
    counts = draw_counts(stages, seed, draws)
    objective = ValueObjective(stages, settings.policy, q, settings.memory, counts)
    sparse, free = _reselect(settings, effect, rule, rule.start, counts)
    if rule.share:
        used = np.flatnonzero(free.any(axis=0))
        top = maximise(objective.restricted(used), sparse[:, used], free[:, used], DRAW_TOLERANCE)
        sparse[:, used] = normalise(sparse[:, used] + rule.share * (top - sparse[:, used]))
    return np.stack([step.apply(sparse, objective.value_and_gradient(sparse)[1]), sparse])


def _linear_bootstrap(
    settings: Settings, effect: Effect, rule: SparseRule, step: OneStep, at: Derivatives, seed: int, draws: range
) -> Floats:
    """The same on very large data, where a draw's gradient is, to first order, a sum of the episodes' influences."""
    counts = draw_counts(rule.objective.stages, seed, draws)
    sparse = _reselect(settings, effect, rule, rule.theta, counts)[0]
    return np.stack([step.apply(rule.theta, at.gradient + (counts - 1) @ at.influence), sparse])


def _reselect(
    settings: Settings, effect: Effect, rule: SparseRule, theta: Floats, counts: Floats
) -> tuple[Floats, Bools]:
    """`theta` moved as far as each draw moves the sparse effect, and the coefficients that the draw keeps: (B, p)."""
    lines = select(effect, settings.penalty, settings.strictness, counts)
    free = (lines != 0) | (np.arange(len(theta)) == 0)
    return normalise((theta + normalise(lines) - normalise(rule.line)) * free), free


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
