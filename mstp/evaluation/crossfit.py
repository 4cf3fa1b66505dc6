"""The rule and its Q model refitted without each fold, so that any rule is scored on other subjects' episodes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from mstp.core.objective import QValues
from mstp.core.q_function import QFunction
from mstp.core.splits import N_FOLDS
from mstp.core.types import Bools, Floats, Ints
from mstp.core.work import Progress, run_all
from mstp.evaluation.clustered import Interval, clustered_ratio, margin
from mstp.evaluation.leftover import Leftover
from mstp.evaluation.overlap import Overlap, check_overlap
from mstp.evaluation.scores import Scores, chance_error, choose_memory, score_repeats
from mstp.problem import Problem

# A fold is fitted to no more stages than this, unless that would leave too few of the rarer action.
MOST_TRAINING_ROWS, FEWEST_OF_RARER_ACTION = 30_000, 3000
# Bonferroni's correction of a 95% interval for a choice between two.
BETTER_OF_TWO = float(stats.norm.isf(0.0125) / stats.norm.isf(0.025))


@dataclass(frozen=True, eq=False)
class Fold:
    """The held-out episodes, and what was fitted to the `train` ones: a rule for each sparsity, and a Q model."""

    held: Bools
    train: Ints
    path: Floats
    q_function: QFunction


FoldRule = Callable[[Fold], Floats]
"""(T, n) probabilities of treatment at all episodes, or (T, B, n) with a rule for each outcome."""


class CrossFit:
    """A `Fold` for each fold of the problem's first split, at its own sparsity or at each of `sparsities`.

    A `quick` one has a single split into five folds at most.
    """

    def __init__(
        self, problem: Problem, progress: Progress, sparsities: Sequence[float | None] = (), quick: bool = False
    ) -> None:
        self.problem, self.stages = problem, problem.prepared.stages
        self._fit = partial(_fit_fold, problem, sparsities or [problem.settings.sparsity])
        self._leftover = None if problem.prepared.propensity_model is None else Leftover(self.stages)
        self.repeats: list[list[Fold]] = []
        self.splits = problem.prepared.splits[:1] % N_FOLDS if quick else problem.prepared.splits
        self._add(self.splits[0], progress)

    def repeat(self, progress: Progress) -> None:
        """Add the problem's other splits."""
        others = self.splits[len(self.repeats) :]
        for k, split in enumerate(others):
            self._add(split, progress.part(k / len(others), (k + 1) / len(others)))

    def learned(self, fold: Fold, which: int = 0) -> Floats:
        return self.problem.settings.policy.probability(self.stages, fold.path[which])

    def widening(self, which: int = 0) -> float:
        """The factor, at least 1, by which refitting the rule widens its gain's interval.

        Each fold's rule is trained on the other folds' noise, so the folds' scores are correlated. That can double
        the variance that comes from the part of the rule which is noise, and a jackknife over folds measures that part.
        Averaging over splits evens that part out of the scores but not out of the gain, so it is put back.

        Folds that all treat everyone, or all no one, show no noise, yet have picked the better-looking of two rules.
        """
        noise = departure = 0.0
        held_out = np.zeros((len(self.repeats), *self.stages.reward.shape))
        for folds, own in zip(self.repeats, held_out, strict=True):
            moves = np.array([self.learned(fold, which) - self.stages.propensity for fold in folds])
            noise += (len(moves) - 1) * moves.var(axis=0).mean()
            departure += np.mean(moves**2)
            for fold, move in zip(folds, moves, strict=True):
                own[:, fold.held] = move[:, fold.held]
        evened = (np.mean(held_out**2) + 1e-300) / (np.mean(held_out.mean(axis=0) ** 2) + 1e-300)
        blanket = np.mean([not fold.path[which, 1:].any() for folds in self.repeats for fold in folds])
        refitting = np.sqrt((1 + min(1.0, noise / (departure + 1e-300))) * evened)
        return float(max(refitting, 1 + blanket * (BETTER_OF_TWO - 1)))

    def q_margin(self, scores: Scores) -> float:
        """What Q's own noise adds to the gain's 95% interval, by a jackknife over folds.

        Full weights cancel that noise. Under a short memory, Q alone stands for what older actions do together.
        """
        if scores.memory is None:
            return 0.0
        stages, reward, gains = self.stages, self.stages.reward[:, None], []
        for fold in self.repeats[0]:
            q = fold.q_function.predict(scores.treat[:, fold.train], reward[..., fold.train], stages)
            gains.append(self.gains(score_repeats(stages, [scores.treat], [q], reward, scores.memory)).sum())
        freedom = len(gains) - 1
        return float(stats.t.ppf(0.975, freedom) * np.sqrt(freedom * np.var(gains)) / stages.observed.sum())

    def predict(
        self, rule: FoldRule, outcomes: Floats, shares: Floats | None = None
    ) -> tuple[list[Floats], list[QValues]]:
        """For each repeat, the rule and its Q for (T, B, n) outcomes, each episode's from the fold that held it out.

        Outcomes that are multiples of the reward at each stage say so with (T, B) `shares`.
        """
        treats, qs = [], []
        for folds in self.repeats:
            untreated, effect = np.empty((2, *outcomes.shape))
            for fold in folds:
                everywhere, held, train = rule(fold), fold.held, fold.train
                if fold is folds[0]:
                    treats.append(np.empty(everywhere.shape))
                treats[-1][..., held] = everywhere[..., held]
                fitted = fold.q_function.predict(
                    everywhere[..., train], outcomes[..., train], self.stages.take(held), shares
                )
                untreated[..., held], effect[..., held] = fitted
            qs.append(QValues(untreated, effect))
        return treats, qs

    def score(self, rule: FoldRule, outcomes: Floats | None = None) -> Scores:
        """Scores for (T, B, n) outcomes; the reward alone by default."""
        outcomes = self.stages.reward[:, None] if outcomes is None else outcomes
        return self.rescore(*self.predict(rule, outcomes), outcomes)

    def score_many(self, rules: FoldRule, count: int, outcomes: Floats) -> Iterator[Scores]:
        """`score` for each of (T, count, n) rules. One pass through the folds serves them all."""
        width = outcomes.shape[1]
        treats, qs = self.predict(lambda fold: rules(fold).repeat(width, axis=1), np.tile(outcomes, (1, count, 1)))
        for at in range(0, count * width, width):
            own = [QValues(*(part[:, at : at + width] for part in q)) for q in qs]
            yield self.rescore([treat[:, at] for treat in treats], own, outcomes)

    def rescore(self, treats: Sequence[Floats], qs: Sequence[QValues], outcomes: Floats) -> Scores:
        """Scores from what `predict` gave, with the learner's memory or else the longest that the weights bear."""
        memory = self.problem.settings.memory or choose_memory(self.stages, treats)
        return score_repeats(self.stages, treats, qs, outcomes, memory)

    def gains(self, scores: Scores) -> Floats:
        """Each episode's paired difference from its logged reward, (n,), on the original scale."""
        return (scores.totals[0] - self.stages.reward.sum(axis=0)) * self.problem.prepared.reward_scale

    def gain(self, scores: Scores, level: float, widening: float = 1.0, over: Scores | None = None) -> Interval:
        """A rule's gain over logged practice or `over` another rule, with room for leftover confounding."""
        gains, bias = self.gains(scores), self._bias(scores)
        if over is not None:
            gains, bias = gains - self.gains(over), bias - self._bias(over)
        found = self.per_stage(gains, level, widening)
        half = margin(found)
        if over is None:
            error = chance_error(self.stages, scores) * self.problem.prepared.reward_scale
            half = max(half, float(stats.norm.ppf((1 + level) / 2)) * error * widening)
        return Interval(found.estimate, found.estimate - half - abs(bias), found.estimate + half + abs(bias))

    def per_stage(self, totals: Floats, level: float, widening: float = 1.0) -> Interval:
        """The average per stage of (n,) totals."""
        lengths = self.stages.observed.sum(axis=0).astype(float)
        return clustered_ratio(totals, lengths, self.stages.cluster, level, widening)

    def overlap(self, scores: Scores) -> Overlap:
        return check_overlap(self.stages, scores.treat, scores.weights, self.problem.prepared.names, scores.memory)

    def _bias(self, scores: Scores) -> float:
        return 0.0 if self._leftover is None else self._leftover.bias(scores) * self.problem.prepared.reward_scale

    def _add(self, split: Ints, progress: Progress) -> None:
        masks = [split == label for label in np.unique(split)]
        step = "Testing the rule on episodes it has not seen"
        self.repeats.append(list(run_all(self._fit, masks, self.problem.settings.n_jobs, progress, step)))


def _fit_fold(problem: Problem, sparsities: Sequence[float | None], held: Bools) -> Fold:
    stages = problem.prepared.stages
    train = np.flatnonzero(~held)
    rarer = min(stages.action[:, train].sum(), (stages.available & ~stages.action)[:, train].sum())
    spare = min(stages.observed[:, train].sum() / MOST_TRAINING_ROWS, rarer / FEWEST_OF_RARER_ACTION)
    if spare > 1:
        train = train[np.linspace(0, len(train) - 1, int(np.ceil(len(train) / spare))).astype(int)]
    return Fold(held, train, *problem.fit_fold(stages.take(train), sparsities))
