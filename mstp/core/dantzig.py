"""The Dantzig selector: a sparse way to decorrelate one coefficient's score from the others'."""

from __future__ import annotations

import numpy as np

from mstp.core.types import Floats


def decorrelate(hessian: Floats, bounds: Floats) -> Floats:
    """Row j is e_j - w_j, for the w_j of least L1 norm with |H[j, -j] - w_j' H[-j, -j]| <= bounds[j] throughout."""
    size = len(hessian)
    rows = np.eye(size)
    off_diagonal = np.abs(hessian - np.diag(np.diag(hessian)))
    # Where zero is feasible it is optimal, and no solver is needed.
    for j in np.flatnonzero(off_diagonal.max(axis=1, initial=0) > bounds):
        others = np.arange(size) != j
        rows[j, others] = -_dantzig(hessian[np.ix_(others, others)], hessian[j, others], bounds[j])
    return rows


def _dantzig(matrix: Floats, target: Floats, bound: float) -> Floats:
    import cvxpy  # Takes a second to import, and the default method rarely needs it.

    weights = cvxpy.Variable(len(target))
    gap = target / bound - (matrix / bound) @ weights
    cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(weights)), [gap <= 1, gap >= -1]).solve(solver=cvxpy.HIGHS)
    # A singular matrix can leave the constraint out of reach; the score then stays as it is.
    return np.zeros(len(target)) if weights.value is None else np.asarray(weights.value)
