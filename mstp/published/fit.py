"""The published method from start to finish, with the authors' grids of penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mstp.adaptive.one_step import prepare_one_step
from mstp.core.basis import LINEAR
from mstp.core.dantzig import decorrelate, solve_dantzig
from mstp.core.inference import Estimates, draw_counts, sandwich
from mstp.core.lasso import refitted_lasso
from mstp.core.objective import QValues, ValueObjective
from mstp.core.q_lasso import backward_q, min_variance_q
from mstp.core.settings import Settings, Training
from mstp.core.stages import assign_folds
from mstp.core.types import Bools, Floats
from mstp.core.work import Progress, run_all
from mstp.published import quotients
from mstp.published.descent import coordinate_descent, refit

THRESHOLDS = (0.05, 0.1, 0.15)
Q_PENALTIES = (0.1, 0.2, 0.5, 1.0, 2.0)
DANTZIG_BOUNDS = (4.0, 6.0, 8.0, 10.0, 12.0)
THRESHOLD_PER_SPARSITY = 0.1


@dataclass(frozen=True, eq=False)
class _Augmented:
    """The initial IPW estimate, the objective that its Q gives, and the two halves used for all tuning."""

    initial: Floats
    objective: ValueObjective
    half: Bools


def sparse_path(training: Training, settings: Settings, seed: int, sparsities: Sequence[float | None]) -> Floats:
    """The sparse rule at each sparsity, (K, offered)."""
    start = _augment(training, settings, seed, Progress())
    thresholds = [_threshold(start, sparsity, Progress()) for sparsity in sparsities]
    return np.array([_sparse(start.objective, start.initial, threshold) for threshold in thresholds])


def fit(training: Training, settings: Settings, seed: int, progress: Progress) -> Estimates:
    fitting = progress.part(0, 10 / (10 + settings.n_bootstrap))
    start = _augment(training, settings, seed, fitting.part(0, 0.4))
    threshold = _threshold(start, settings.sparsity, fitting.part(0.4, 0.7))
    objective, stages = start.objective, start.objective.stages
    theta = _sparse(objective, start.initial, threshold)
    bounds = _tune_dantzig(start, theta, fitting.part(0.7, 1))
    one_step, influence, unsolved = _one_step(objective, theta, bounds)
    # The paper gives the intercept no interval. It gets the tangent-space one, which exists at 0 too.
    derivatives = objective.derivatives(theta)
    intercept = derivatives.influence @ prepare_one_step(theta, derivatives, "support", stages.n).correction[0]
    covariance, _ = sandwich(stages, np.column_stack([intercept, influence]))
    task = partial(_bootstrap, start, threshold, bounds, seed)
    drawing = progress.part(10 / (10 + settings.n_bootstrap), 1)
    results = run_all(task, range(settings.n_bootstrap), settings.n_jobs, drawing, "Bootstrap draws", "processes")
    draws, sparse_draws = np.array(list(results)).reshape(-1, 2, stages.p).transpose(1, 0, 2)
    freedom = np.full(stages.p, stages.n_clusters - 1.0)
    return Estimates(
        theta,
        one_step.clip(-1, 1),
        covariance,
        freedom,
        draws,
        sparse_draws,
        as_published=True,
        unsolved=unsolved,
        fallback="published",
    )


def _augment(training: Training, settings: Settings, seed: int, progress: Progress) -> _Augmented:
    stages = training.stages
    half = assign_folds(stages.cluster, 2, np.random.default_rng([seed, 4])) == 0
    unaugmented = ValueObjective(stages, settings.policy, QValues.zeros(stages), settings.memory)
    origin = _Augmented(np.zeros(stages.p), unaugmented, half)
    initial = _sparse(unaugmented, origin.initial, _threshold(origin, None, progress))
    q = unaugmented.q
    if settings.q_model != "none":

        def terms(t: int) -> Floats:
            if settings.basis == "linear":
                return stages.x[t]
            values, groups = training.q_function.design.basis.terms(training.wide, t)
            return np.hstack([stages.x[t], values[:, groups > LINEAR]])

        treat, regress = settings.policy.probability(stages, initial), partial(_tuned_lasso, half)
        if settings.q_model == "q_function":
            q = backward_q(stages, terms, treat, regress)
        else:
            q = min_variance_q(stages, terms, treat, unaugmented.weights(initial), regress)
    return _Augmented(initial, ValueObjective(stages, settings.policy, q, settings.memory), half)


def _sparse(objective: ValueObjective, start: Floats, threshold: float) -> Floats:
    return refit(objective, coordinate_descent(objective, start, threshold))


def _threshold(start: _Augmented, sparsity: float | None, progress: Progress) -> float:
    """The user's soft threshold, or the one with the best value on the held-out half."""
    if sparsity is not None:
        return THRESHOLD_PER_SPARSITY * sparsity
    halves = [start.objective.take(rows) for rows in (start.half, ~start.half)]
    values = []
    for k, threshold in enumerate(THRESHOLDS):
        progress(k / len(THRESHOLDS), "Cross-validating the threshold")
        rules = [coordinate_descent(train, start.initial, threshold) for train in halves]
        values.append(sum(test.value(rule[None])[0] for test, rule in zip(halves[::-1], rules, strict=True)))
    return THRESHOLDS[int(np.argmax(values))]


def _tuned_lasso(half: Bools, design: Floats, target: Floats) -> Floats:
    def held_out_error(penalty: float) -> float:
        fits = ((refitted_lasso(design[rows], target[rows], penalty), ~rows) for rows in (half, ~half))
        return sum(float(np.sum((target[held] - design[held] @ coefficients) ** 2)) for coefficients, held in fits)

    return refitted_lasso(design, target, min(Q_PENALTIES, key=held_out_error))


def _tune_dantzig(start: _Augmented, theta: Floats, progress: Progress) -> Floats:
    """For each slope, the bound whose projection has the least absolute error on the held-out half."""
    hessians = [quotients.hessian(start.objective.take(rows), theta) for rows in (start.half, ~start.half)]
    errors = np.zeros((len(DANTZIG_BOUNDS), len(theta) - 1))
    for k, bound in enumerate(DANTZIG_BOUNDS):
        progress(k / len(DANTZIG_BOUNDS), "Cross-validating the Dantzig bounds")
        for train, test in (hessians, hessians[::-1]):
            gaps = np.abs(decorrelate(train, np.full(len(train), bound)) @ test)
            errors[k] += gaps.sum(axis=1) - np.diag(gaps)
    return np.take(DANTZIG_BOUNDS, errors.argmin(axis=0))


def _one_step(objective: ValueObjective, theta: Floats, bounds: Floats) -> tuple[Floats, Floats, int]:
    """The one-step estimates, the intercept unchanged; each episode's (n, d) share in the slopes' steps; and how many
    slopes could not be decorrelated."""
    hessian = quotients.hessian(objective, theta)
    scores, unsolved = solve_dantzig(hessian, bounds)
    information = np.vecdot(scores, hessian)
    shares = -quotients.episode_gradients(objective, theta) @ scores.T / np.where(information == 0, 1e-12, information)
    return theta + np.r_[0.0, shares.sum(axis=0)], shares, unsolved


def _bootstrap(start: _Augmented, threshold: float, bounds: Floats, seed: int, draw: int) -> Floats:
    """One draw's one-step and sparse estimates. Q, the initial estimate and all tuning stay as they were."""
    counts = draw_counts(start.objective.stages, seed, range(draw, draw + 1))
    drawn = counts[0] > 0
    objective = start.objective.take(drawn, counts[:, drawn])
    theta = _sparse(objective, start.initial, threshold)
    return np.stack([_one_step(objective, theta, bounds)[0], theta])
