"""The rule and its Q model refitted without each fold, so that any rule is scored on other subjects' episodes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from mstp.core.objective import QValues
from mstp.core.stages import N_FOLDS
from mstp.core.types import Floats, Ints
from mstp.core.work import Progress, run_all
from mstp.problem import Fold, Problem

FoldRule = Callable[[Fold], Floats]
"""(T, n) probabilities of treatment at all episodes, or (T, B, n) with a rule for each outcome."""
# Rules are scored together until an array holds this many numbers, which is 4 MB.
BATCH_NUMBERS = 500_000


class CrossFit:
    """A `Fold` for each fold of the problem's first split, at its own sparsity or at each of `sparsities`.

    A `quick` one has a single split into five folds at most.
    """

    def __init__(
        self, problem: Problem, progress: Progress, sparsities: Sequence[float | None] = (), quick: bool = False
    ) -> None:
        self.problem, self.stages = problem, problem.prepared.stages
        self._fit = partial(problem.fit_fold, sparsities=sparsities or [problem.settings.sparsity])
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
                everywhere, held = rule(fold), fold.held
                if fold is folds[0]:
                    treats.append(np.empty(everywhere.shape))
                treats[-1][..., held] = everywhere[..., held]
                fitted = fold.q_function.predict(everywhere, outcomes, np.flatnonzero(held), shares)
                untreated[..., held], effect[..., held] = fitted
            qs.append(QValues(untreated, effect))
        return treats, qs

    def predict_each(self, rules: Sequence[FoldRule], outcomes: Floats) -> Iterator[tuple[list[Floats], list[QValues]]]:
        """`predict` for each rule.

        Alone, a rule needs its cross-products with each of the e terms of the effect. In a batch it needs one product
        for each of B outcomes at each of T steps back, which is less work if T B < e.
        """
        width, n_effect = outcomes.shape[1], self.repeats[0][0].q_function.design.n_effect
        size = max(1, BATCH_NUMBERS // outcomes.size) if self.stages.horizon * width < n_effect else 1
        for batch in (rules[at : at + size] for at in range(0, len(rules), size)):
            if len(batch) == 1:
                yield self.predict(batch[0], outcomes)
                continue
            treats, qs = self.predict(partial(_side_by_side, batch, width), np.tile(outcomes, (1, len(batch), 1)))
            for at in range(0, len(batch) * width, width):
                own = [QValues(*(part[:, at : at + width] for part in q)) for q in qs]
                yield [treat[:, at] for treat in treats], own

    def _add(self, split: Ints, progress: Progress) -> None:
        masks = [split == label for label in np.unique(split)]
        step = "Testing the rule on episodes it has not seen"
        self.repeats.append(list(run_all(self._fit, masks, self.problem.settings.n_jobs, progress, step)))


def _side_by_side(rules: Sequence[FoldRule], width: int, fold: Fold) -> Floats:
    return np.stack([rule(fold) for rule in rules], axis=1).repeat(width, axis=1)
