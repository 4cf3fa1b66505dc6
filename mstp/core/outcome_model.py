"""A further regressor of the reward, whose cross-fitted prediction becomes one of Q's terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mstp.core.design import MOST_Q_ROWS
from mstp.core.q_function import QFunction
from mstp.core.stages import FEWEST_SUBJECTS, Stages
from mstp.core.types import Bools, Floats
from mstp.core.work import one_openmp_thread, seeded_clone
from mstp.errors import InputError

TRIAL_TREES, TREES = 10, 50
# Boosting is worth its time if a trial lowers the held-out squared error by this share, and by so many standard errors.
LEAST_IMPROVEMENT, LEAST_SCORE = 0.02, 2.5
FEWEST_ROWS_TO_BOOST = 200


def with_boosting(splines: QFunction) -> QFunction:
    """The same model, or a better one in which boosted trees predict its held-out residuals."""
    stages, design = splines.stages, splines.design
    if stages.observed.sum() < FEWEST_ROWS_TO_BOOST or len(design.basis.columns) == 0:
        return splines
    errors = np.zeros(stages.reward.shape)
    errors[:, design.sample] = splines.reward_errors(design.sample)
    # A term must mean the same at every stage, or the recursion for Q would multiply it up at each step back.
    for pool in design.pool == np.unique(design.pool)[:, None]:
        errors[pool] /= np.sqrt(np.mean(errors[pool][:, design.sample] ** 2)) + 1e-12
    x = stages.x[..., design.basis.columns]
    held, trial = next(_held_out(_boosting(TRIAL_TREES), x, errors, stages, design.step))
    agreement = errors[held] * trial
    improvement = max(agreement.sum(), 0) ** 2 / (trial @ trial * np.sum(errors[held] ** 2) + 1e-300)
    if improvement < LEAST_IMPROVEMENT or agreement.sum() < LEAST_SCORE * np.linalg.norm(agreement):
        return splines
    return QFunction.of(replace(stages, prediction=_cross_fit(_boosting(TREES), x, errors, stages)), "spline")


def with_regressor(stages: Stages, kind: str, regressor: Any, features: Floats, rewards: Floats) -> QFunction:
    """A model that builds on the user's regressor, which gets (T, n, d) features and rewards in their own units."""
    try:
        prediction = _cross_fit(regressor, features, rewards, stages)
    except (ValueError, TypeError) as error:
        raise InputError(f"outcome_model could not be fitted to these features and rewards: {error}") from error
    if not np.isfinite(prediction).all():
        raise InputError("outcome_model predicted missing or infinite rewards. Choose another regressor.")
    seen = rewards[stages.observed]
    prediction = (prediction.clip(seen.min(), seen.max()) - seen.mean()) / seen.std()
    return QFunction.of(replace(stages, prediction=prediction), kind)


def _boosting(n_trees: int) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor  # Slow to import, and only a fit needs it.

    return HistGradientBoostingRegressor(
        learning_rate=0.2, max_iter=n_trees, max_depth=4, max_bins=63, early_stopping=False, random_state=0
    )


def _cross_fit(regressor: Any, x: Floats, target: Floats, stages: Stages) -> Floats:
    predictions = np.zeros(target.shape)
    for held, prediction in _held_out(regressor, x, target, stages):
        predictions[held] = prediction
    return predictions


def _held_out(
    regressor: Any, x: Floats, target: Floats, stages: Stages, step: int = 1
) -> Iterator[tuple[Bools, Floats]]:
    """For each fold of whole clusters: its (T, n) rows in every `step`-th episode, and their prediction."""
    fold, place = stages.cluster % FEWEST_SUBJECTS, np.arange(stages.n)
    for label in range(FEWEST_SUBJECTS):
        held = stages.observed & (fold == label) & (place % step == 0)
        train = stages.observed & (fold != label) & (place % stages.stride(MOST_Q_ROWS) == 0)
        if held.any():
            with one_openmp_thread():
                prediction = np.ravel(seeded_clone(regressor).fit(x[train], target[train]).predict(x[held]))
            yield held, prediction
