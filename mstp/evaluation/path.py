"""The rule and its held-out gain along the penalty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from mstp.core.work import Callback, Progress, one_blas_thread
from mstp.errors import InputError
from mstp.evaluation.gain import Scorer
from mstp.learner import PolicyLearner
from mstp.problem import pose
from mstp.trajectories import INTERCEPT, Trajectories

GRIDS = {"adaptive": (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0), "published": (0.25, 0.5, 1.0, 1.5, 2.5, 4.0)}


@dataclass(frozen=True, eq=False)
class SparsityPath:
    """Both tables are indexed by `sparsity`.

    Attributes:
        coefficients: The sparse rule, intercept first.
        curve: `n_selected` features, the cross-fitted `gain` with `lower` and `upper`, and `overlap_ok`.
            The gain carries no verdict.
    """

    coefficients: pd.DataFrame
    curve: pd.DataFrame


def sparsity_path(
    model: PolicyLearner,
    data: Trajectories,
    sparsities: Sequence[float] | None = None,
    level: float = 0.95,
    progress: Callback | None = None,
) -> SparsityPath:
    """Refit `model` at each value of its `sparsity`, on all the data and on the verdict's own held-out folds."""
    report = Progress(progress)
    with one_blas_thread:
        problem = pose(model, data)
        grid = sorted(set(GRIDS[model.method] if sparsities is None else sparsities))
        if not grid or grid[0] < 0:
            raise InputError(f"sparsities must be one or more numbers from 0 up; got {sparsities}.")
        prepared = problem.prepared
        scorer = Scorer(problem, report.part(0, 0.4), [problem.settings.sparsity, *grid])
        thetas = prepared.widen(problem.sparse_path(grid))
        rows = []
        for k, theta in enumerate(thetas):
            report(0.5 + 0.5 * k / len(grid), "Scoring the path")
            scores = scorer.learned(which=k + 1)
            rows.append((np.count_nonzero(theta[1:]), *astuple(scorer.gain(scores, level)), scorer.overlap(scores).ok))
    index = pd.Index(grid, name="sparsity", dtype=float)
    return SparsityPath(
        pd.DataFrame(thetas, index=index, columns=[INTERCEPT, *data.feature_names]),
        pd.DataFrame(rows, index=index, columns=["n_selected", "gain", "lower", "upper", "overlap_ok"]),
    )
