"""The reward of a stage as a function of its state and action: splines, helped by another regressor where that pays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor

from mstp.core.basis import choose_basis
from mstp.core.pooled import Departures, Design, Ridge, Sample, folds
from mstp.core.propensity_model import one_openmp_thread
from mstp.core.stages import FEWEST_SUBJECTS, Stages
from mstp.core.types import Bools, Floats
from mstp.errors import InputError

# More decisions than this do not make Q better by enough to pay for their time and memory.
MOST_ROWS = 40_000
# Stages whose rewards spread this many times more, or less, than the typical stage's are pooled apart from the rest.
UNLIKE = 3.0
TRIAL_TREES, TREES = 10, 50
# Boosting is used if a trial lowers the splines' held-out squared error by this share, and by more than chance.
LEAST_IMPROVEMENT = 0.02
FEWEST_ROWS_TO_BOOST = 200


class RewardModel:
    """A ridge regression on a basis of some `kind`, pooled over the stages, with its shrinkage tuned to the reward.

    Attributes:
        train: The episodes that it is fitted to, which are the `rows` of all the `stages`.
        coefficients: (T, 1, m), the reward's.
    """

    def __init__(self, stages: Stages, kind: str) -> None:
        self.stages, self.kind, self.basis = stages, kind, choose_basis(stages, kind)
        self.train, self.rows = stages.thinned(MOST_ROWS), slice(None, None, stages.stride(MOST_ROWS))
        self.design, observed = Design.of(self.train, self.basis), self.train.observed
        self._pools = [(pool, Ridge(self.design, observed & pool[:, None])) for pool in _pools(self.train)]
        self._departures = Departures(self.design, observed) if stages.horizon > 1 else None
        for _, ridge in self._pools:
            ridge.tune(self.train.reward)
        self.coefficients = self.solve(self.train.reward[:, None], Sample(), tune=True)

    def solve(self, outcomes: Floats, sample: Sample, tune: bool = False) -> Floats:
        """(T, B, m) coefficients for (T, B, n) outcomes at the training episodes."""
        stages = {}
        for pool, ridge in self._pools:
            pooled = ridge.solve(outcomes, sample)
            for t in np.flatnonzero(pool).tolist():
                stages[t] = (
                    self._departures.correct(pooled, outcomes[t], t, sample, tune) if self._departures else pooled
                )
        return np.array([stages[t] for t in range(len(outcomes))])

    @cached_property
    def by_fold(self) -> Floats:
        """(T, folds, m), the reward's coefficients without each fold."""
        return self.solve(self.train.reward[:, None], Sample(folds=True))

    @cached_property
    def held_out(self) -> tuple[Floats, Floats]:
        return self.at_own_fold(self.by_fold)

    def at(self, coefficients: Floats, stages: Stages) -> tuple[Floats, Floats]:
        """Levels under logged practice and effects of treatment, (T, B, n), for (T, B, m) coefficients."""
        if stages is self.train:
            return self.design.parts(coefficients)
        level, effect = np.empty((2, *coefficients.shape[:2], stages.n))
        for t, weights in enumerate(coefficients):
            design = replace(self.design, terms=self.basis.terms(stages, t)[0].T[None])
            level[t], effect[t] = design.parts(weights)
        return level, effect

    def at_own_fold(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """`at` all the stages, (T, n), each episode with the coefficients that were fitted without its fold."""
        episodes = np.arange(self.stages.n)
        level, effect = self.at(coefficients, self.stages)
        own = folds(self.train.n)[episodes // self.rows.step]
        return level[:, own, episodes], effect[:, own, episodes]


def with_boosting(splines: RewardModel) -> RewardModel:
    """The same model, or a better one in which boosted trees predict what its held-out predictions miss."""
    stages, (level, effect) = splines.stages, splines.held_out
    if stages.observed.sum() < FEWEST_ROWS_TO_BOOST or len(splines.basis.columns) == 0:
        return splines
    x, missed = (
        stages.x[..., splines.basis.columns],
        stages.reward - level - (stages.action - stages.propensity) * effect,
    )
    # A term must mean the same at every stage, or the recursion for Q would multiply it up at each step back.
    for pool in _pools(stages):
        missed[pool] /= np.sqrt(np.mean(missed[pool] ** 2)) + 1e-12
    held, trial = next(_held_out(_boosting(TRIAL_TREES), x, missed, stages))
    agreement = missed[held] * trial
    improvement = max(agreement.sum(), 0) ** 2 / (trial @ trial * np.sum(missed[held] ** 2) + 1e-300)
    if improvement < LEAST_IMPROVEMENT or agreement.sum() < 2.5 * np.linalg.norm(agreement):
        return splines
    return RewardModel(replace(stages, foreseen=_foresee(_boosting(TREES), x, missed, stages)), splines.kind)


def with_regressor(stages: Stages, kind: str, regressor: Any, features: Floats, rewards: Floats) -> RewardModel:
    """A model that builds on the user's regressor, which gets (T, n, d) features and rewards in their own units."""
    seeded = clone(regressor)
    unseeded = [name for name, value in seeded.get_params().items() if name.endswith("random_state") and value is None]
    try:
        foreseen = _foresee(seeded.set_params(**dict.fromkeys(unseeded, 0)), features, rewards, stages)
    except (ValueError, TypeError) as error:
        raise InputError(f"outcome_model could not be fitted to these features and rewards: {error}") from error
    if not np.isfinite(foreseen).all():
        raise InputError("outcome_model predicted missing or infinite rewards. Choose another.")
    seen = rewards[stages.observed]
    foreseen = (foreseen.clip(seen.min(), seen.max()) - seen.mean()) / seen.std()
    return RewardModel(replace(stages, foreseen=foreseen), kind)


def _boosting(n_trees: int) -> HistGradientBoostingRegressor:
    return HistGradientBoostingRegressor(
        learning_rate=0.2, max_iter=n_trees, max_depth=4, max_bins=63, early_stopping=False, random_state=0
    )


def _foresee(regressor: Any, x: Floats, target: Floats, stages: Stages) -> Floats:
    foreseen = np.zeros(target.shape)
    for held, prediction in _held_out(regressor, x, target, stages):
        foreseen[held] = prediction
    return foreseen


def _held_out(regressor: Any, x: Floats, target: Floats, stages: Stages) -> Iterator[tuple[Bools, Floats]]:
    """For each fold of whole clusters: its (T, n) rows, and their prediction from the other folds."""
    fold, sampled = stages.cluster % FEWEST_SUBJECTS, np.arange(stages.n) % stages.stride(MOST_ROWS) == 0
    for label in range(FEWEST_SUBJECTS):
        held, train = stages.observed & (fold == label), stages.observed & (fold != label) & sampled
        with one_openmp_thread():
            prediction = np.ravel(clone(regressor).fit(x[train], target[train]).predict(x[held]))
        yield held, prediction


def _pools(stages: Stages) -> list[Bools]:
    """The stages in groups whose rewards are on one scale, since a last stage may stand for a much longer time."""
    rewards = np.ma.masked_array(stages.reward, ~stages.observed)
    spread = rewards.std(axis=1).filled(0.0) + 1e-9
    typical = np.quantile(spread, 0.5, method="lower")
    kinds = np.digitize(spread, [typical / UNLIKE, typical * UNLIKE])
    return [kinds == kind for kind in np.unique(kinds)]
