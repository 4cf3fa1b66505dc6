"""The rule and its held-out gain along the penalty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from mstp.core.work import Callback, Memo, Progress, one_blas_thread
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
    *,
    memo: Memo | None = None,
) -> SparsityPath:
    """Refit `model` at each of `sparsities`, by default a grid with its own. Each gain is that of `evaluate`.

    Args:
        memo: The one that `model.fit` was given for these data.
    """
    report = Progress(progress)
    with one_blas_thread:
        problem = pose(model, data, memo)
        usual = {one for one in (*GRIDS[model.method], model.sparsity) if one is not None}
        grid = sorted(usual if sparsities is None else set(sparsities))
        if not grid or grid[0] < 0:
            raise InputError(f"sparsities must be one or more numbers from 0 up; got {sparsities}.")
        scorer = Scorer(problem, report.part(0, 0.9), sparsities=grid)
        thetas = problem.prepared.widen(problem.sparse_path(grid))
        rows = [
            (np.count_nonzero(theta[1:]), *astuple(scorer.gain(scores, level)), scorer.overlap(scores).ok)
            for theta, scores in zip(thetas, scorer.learned, strict=True)
        ]
    index = pd.Index(grid, name="sparsity", dtype=float)
    return SparsityPath(
        pd.DataFrame(thetas, index=index, columns=[INTERCEPT, *data.feature_names]),
        pd.DataFrame(rows, index=index, columns=["n_selected", "gain", "lower", "upper", "overlap_ok"]),
    )
