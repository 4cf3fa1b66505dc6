"""The paper's own estimate of value, kept for comparison. It can show a large gain for a useless treatment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mstp.core.objective import QValues, ValueObjective
from mstp.core.work import Callback, Progress, one_blas_thread, run_all
from mstp.errors import InputError
from mstp.learner import PolicyLearner
from mstp.problem import Problem, pose
from mstp.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class PaperEstimate:
    """Average rewards over the `splits`: `logged` in the training part, the `rule` by normalised IPW in the rest."""

    splits: pd.DataFrame

    @property
    def logged(self) -> float:
        return float(self.splits["logged"].mean())

    @property
    def rule(self) -> float:
        return float(self.splits["rule"].mean())

    @property
    def gain(self) -> float:
        return self.rule - self.logged


def paper_estimate(
    model: PolicyLearner, data: Trajectories, n_splits: int = 20, progress: Callback | None = None
) -> PaperEstimate:
    """Fit on a random 80% of episodes and weight the other 20%, repeatedly. No check guards this figure."""
    if n_splits < 2:
        raise InputError(f"n_splits must be 2 or more; got {n_splits}.")
    with one_blas_thread:
        problem = pose(model, data)
    rows = run_all(partial(_split, problem), range(n_splits), model.n_jobs, Progress(progress), "80/20 splits")
    splits = pd.DataFrame(list(rows), columns=["logged", "rule"])
    return PaperEstimate(splits * problem.prepared.reward_scale + problem.prepared.reward_centre)


def _split(problem: Problem, number: int) -> tuple[float, float]:
    stages, settings = problem.prepared.stages, problem.settings
    held = np.random.default_rng([problem.seed, 3, number]).permutation(stages.n) < stages.n / 5
    train, test = stages.take(~held), stages.take(held)
    theta = problem.fit_fold(held, [settings.sparsity]).path
    value = ValueObjective(test, settings.policy, QValues.zeros(test), settings.memory).value(theta)[0]
    return float(train.reward[train.observed].mean()), float(value)
