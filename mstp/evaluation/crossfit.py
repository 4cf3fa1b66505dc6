"""Doubly robust scores of any rule, with Q always fitted on other subjects' episodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mstp.core.basis import choose_basis
from mstp.core.objective import QValues
from mstp.core.q_function import QFunction
from mstp.core.stages import Stages
from mstp.core.types import Bools, Floats
from mstp.core.work import Progress, run_all
from mstp.evaluation.overlap import Overlap, check_overlap
from mstp.learner import Problem


@dataclass(frozen=True, eq=False)
class Fold:
    """The held-out episodes, and what was fitted without them: a rule for each sparsity, and a Q model."""

    held: Bools
    held_stages: Stages
    path: Floats
    q_function: QFunction


FoldRule = Callable[[Fold], Floats]
"""(T, n) probabilities of treatment at all episodes, from a rule that may depend on the fold."""


@dataclass(frozen=True, eq=False)
class Scores:
    """A rule at the held-out episodes.

    Attributes:
        treat: (T, n) probabilities of treatment.
        weights: (T, n) raw importance weights, which should average 1.
        q: (T, B, n) for each of B outcomes.
        surprise: (T, B, n), what Q did not foresee at each stage.
        totals: (B, n), each episode's estimate of the outcome summed over stages.
    """

    treat: Floats
    weights: Floats
    q: QValues
    surprise: Floats
    totals: Floats


class CrossFit:
    """One `Fold` for each of the problem's folds, at its own sparsity or at each of `sparsities`."""

    def __init__(self, problem: Problem, progress: Progress, sparsities: Sequence[float | None] = ()) -> None:
        self.problem, self.stages = problem, problem.prepared.stages
        fold = problem.prepared.fold
        masks = [fold == label for label in np.unique(fold)]
        task = partial(_fit_fold, problem, sparsities or [problem.settings.sparsity])
        self.folds = list(run_all(task, masks, problem.settings.n_jobs, progress, "Refitting on held-out folds"))

    def learned(self, fold: Fold, which: int = 0) -> Floats:
        return self.problem.settings.policy.probability(self.stages, fold.path[which])

    def widening(self, which: int = 0) -> float:
        """The factor, from 1 to √2, by which refitting the rule widens its gain's interval.

        Each fold's rule is trained on the other folds' noise, so the folds' scores are correlated. That can double
        the variance that comes from the part of the rule which is noise, and a jackknife over folds measures that part.
        """
        treat = np.array([self.learned(fold, which) for fold in self.folds])
        noise = (len(treat) - 1) * treat.var(axis=0).mean()
        departure = np.mean((treat - self.stages.propensity) ** 2)
        return float(np.sqrt(1 + min(1.0, float(noise / (departure + 1e-300)))))

    def score(self, rule: FoldRule, outcomes: Floats | None = None) -> Scores:
        """Scores for (T, B, n) outcomes; the reward alone by default."""
        outcomes = self.stages.reward[:, None] if outcomes is None else outcomes
        treat = np.empty(self.stages.reward.shape)
        untreated, effect = np.empty((2, *outcomes.shape))
        for fold in self.folds:
            everywhere, held = rule(fold), fold.held
            treat[:, held] = everywhere[:, held]
            fitted = fold.q_function.predict(everywhere[:, ~held], outcomes[..., ~held], fold.held_stages)
            untreated[..., held], effect[..., held] = fitted
        return self.rescore(treat, QValues(untreated, effect), outcomes)

    def overlap(self, scores: Scores) -> Overlap:
        return check_overlap(self.stages, scores.treat, scores.weights, self.problem.prepared.names)

    def rescore(self, treat: Floats, q: QValues, outcomes: Floats) -> Scores:
        """The AIPW scores, not self-normalised. Any Q leaves them unbiased; one made for this rule is less noisy."""
        stages = self.stages
        weights = raw_weights(stages, treat, self.problem.settings.memory)
        expected = q.untreated + treat[:, None] * q.effect
        surprise = outcomes - q.untreated - stages.action[:, None] * q.effect
        surprise[:-1] += expected[1:]
        return Scores(treat, weights, q, surprise, expected[0] + (weights[:, None] * surprise).sum(axis=0))


def raw_weights(stages: Stages, treat: Floats, memory: int | None) -> Floats:
    """Products of the latest `memory` ratios of the rule's probability of the logged action to the logged one."""
    ratios = np.where(stages.action, treat, 1 - treat) / np.where(
        stages.action, stages.propensity, 1 - stages.propensity
    )
    logs = np.cumsum(np.log(np.maximum(ratios, 1e-300)), axis=0)
    if memory is not None and memory < stages.horizon:
        logs[memory:] -= logs[:-memory].copy()
    return np.exp(np.clip(logs, -300.0, 100.0))


def _fit_fold(problem: Problem, sparsities: Sequence[float | None], held: Bools) -> Fold:
    stages, settings = problem.prepared.stages, problem.settings
    train = stages.take(~held)
    path = problem.sparse_path(train, sparsities)
    # The judge keeps its own flexible Q, whatever Q model the learner was given.
    q_function = QFunction(
        train, choose_basis(train, "spline"), settings.policy.probability(train, path[len(path) // 2])
    )
    return Fold(held, stages.take(held), path, q_function)
