"""The Dantzig selector: a sparse way to decorrelate one coefficient's score from the others'."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from mstp.core.types import Floats, Ints

MOST_ENTRIES = 200_000


def decorrelate(hessian: Floats, bounds: Floats) -> Floats:
    return solve_dantzig(hessian, bounds)[0]


def solve_dantzig(hessian: Floats, bounds: Floats) -> tuple[Floats, int]:
    """Row j is e_j - w_j, for the w_j of least L1 norm with |H[j, -j] - w_j' H[-j, -j]| <= bounds[j] throughout.

    Returns:
        The rows, and how many of them stay e_j because the solver found no optimum.
    """
    size = len(hessian)
    rows = np.eye(size)
    off_diagonal = np.abs(hessian - np.diag(np.diag(hessian)))
    # Where zero is feasible it is optimal, and no solver is needed.
    open_rows = np.flatnonzero(off_diagonal.max(axis=1, initial=0) > bounds)
    together = max(1, MOST_ENTRIES // size**2)
    batches = [open_rows[at : at + together] for at in range(0, len(open_rows), together)]
    return rows, sum(_solve(hessian, bounds, batch, rows) for batch in batches)


def _solve(hessian: Floats, bounds: Floats, which: Ints, rows: Floats) -> int:
    """Fill in some rows, and count the failures. The programmes go to cvxpy as one: setting up is the main cost."""
    import cvxpy  # Takes a second to import, and the default method rarely needs it.
    import highspy  # noqa: F401  A missing solver must fail here, not pass for a hard problem below.

    others = np.arange(len(hessian)) != which[:, None]
    blocks = [hessian[np.ix_(rest, rest)] / bounds[j] for j, rest in zip(which, others, strict=True)]
    matrix = sparse.block_diag(blocks, format="csc")
    target = (hessian[which] / bounds[which, None])[others]
    up, down = (cvxpy.Variable(len(target), nonneg=True) for _ in range(2))
    gap = cvxpy.Variable(len(target), bounds=[-1, 1])
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(up + down)), [matrix @ up - matrix @ down + gap == target])
    with suppress(cvxpy.SolverError, ValueError):  # An unknown status comes as a ValueError.
        problem.solve(solver=cvxpy.HIGHS, presolve="off")
    if problem.status == cvxpy.OPTIMAL and up.value is not None and down.value is not None:
        solved = rows[which]
        solved[others] = down.value - up.value
        rows[which] = solved
        return 0
    # A singular matrix can put one row's constraint out of reach, which must not cost the others theirs.
    return 1 if len(which) == 1 else sum(_solve(hessian, bounds, np.array([j]), rows) for j in which)
