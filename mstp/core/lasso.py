"""Lasso regressions with a penalty for each column."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from sklearn import config_context
from sklearn.linear_model import lasso_path

from mstp.core.types import Floats
from mstp.core.work import quiet_solvers

WIDEST_SHORTENED = 250


def lasso(design: Floats, target: Floats, penalty: float | Floats) -> Floats:
    """Minimise mean squared error / 2 + sum(penalty * |coefficient|).

    The solver sees only columns that break the optimality conditions, so a wide design costs a few
    matrix-vector products rather than its Gram matrix.
    """
    n, width = design.shape
    penalties = np.broadcast_to(np.maximum(penalty, 1e-12), (width,))
    working = np.zeros(width, dtype=bool)
    coefficients, residual = np.zeros(width), target
    while True:
        excess = np.where(working, 0.0, np.abs(residual @ design) / (n * penalties))
        entering = np.argsort(-excess)[: min(int((excess > 1).sum()), max(20, int(working.sum())))]
        if len(entering) == 0:
            return coefficients / penalties
        working[entering] = True
        scaled = np.asfortranarray(design[:, working] / penalties[working])
        # Only the support is used, and it settles long before the duality gap does.
        with quiet_solvers, config_context(skip_parameter_validation=True):
            solution = lasso_path(
                scaled, target, alphas=[1.0], precompute=scaled.T @ scaled, Xy=target @ scaled, check_input=False
            )[1][:, 0]
        coefficients[working] = solution
        residual = target - scaled @ solution


def refitted_lasso(design: Floats, target: Floats, penalty: float | Floats) -> Floats:
    """Least squares on the lasso's support."""
    coefficients = lasso(design, target, penalty)
    support = coefficients != 0
    chosen = design[:, support]
    coefficients[support] = np.linalg.lstsq(chosen.T @ chosen, target @ chosen, rcond=1e-12)[0]
    return coefficients


def plug_in_lasso(design: Floats, target: Floats, n_tests: int) -> Floats:
    """`refitted_lasso` with each penalty just above the noise in that column's score, over `n_tests` columns.

    The noise level comes from the previous round's residuals, column by column, so unequal variances are allowed for.
    """
    (n, width), residual = design.shape, target
    coefficients = np.zeros(width)
    if not target.any():
        return coefficients
    floor, short = 1e-4 * np.sqrt(np.mean(target**2) * sums_of_squares(design) / n), _shortened(design, target)
    for shrink in (0.5, 1.0, 1.0):
        noise = np.maximum(np.sqrt(sums_of_squares(design, residual**2) / n), floor)
        coefficients = refitted_lasso(*short, shrink * noise * np.sqrt(2 * np.log(n_tests) * n) / len(short[1]))
        residual = target - design @ coefficients
        residual = residual * np.sqrt(n / max(n - int(np.count_nonzero(coefficients)), 1))
    return coefficients


def _shortened(design: Floats, target: Floats) -> tuple[Floats, Floats]:
    """A tall, narrow regression as a square one with the same cross-products, which is quicker to solve."""
    if design.shape[1] > min(len(design) / 2, WIDEST_SHORTENED):
        return design, target
    gram = design.T @ design
    root = np.linalg.cholesky(gram + np.diag(1e-10 * np.diag(gram) + 1e-100))
    return np.asarray(root.T, dtype=float), solve_triangular(root, target @ design, lower=True)


def sums_of_squares(design: Floats, weight: Floats | None = None) -> Floats:
    """Each column's weighted sum of squares, without a copy of the design."""
    if weight is None:
        return np.einsum("ij,ij->j", design, design)
    return np.einsum("i,ij,ij->j", weight, design, design)
