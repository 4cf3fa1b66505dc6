"""Least squares with errors clustered by subject, corrected for few clusters as by Mancl and DeRouen."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np
from scipy import linalg, stats

from mstp.clustered import degrees_of_freedom, jackknife, t_interval
from mstp.core.types import Floats, Ints

_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Fit:
    """The effect's p coefficients, for G clusters and N rows.

    Attributes:
        shifts: (G, p), how far each cluster moves the estimate when it is left out.
        influence: (N, p), how far each row's outcome moves it.
        residual_freedom: G less the coefficients. The controls, which vary within clusters too, take at most half.
        fragile: Whether one cluster alone carries a coefficient, whose error is then unknown.
    """

    estimate: Floats
    shifts: Floats
    influence: Floats
    cluster: Ints
    residual_freedom: float
    fragile: bool

    @property
    def covariance(self) -> Floats:
        return jackknife(self.shifts, mancl_derouen=True) + (np.nan if self.fragile else 0.0)

    def freedom(self, contrast: Floats) -> float:
        """The residual degrees of freedom, or Satterthwaite's where a small group carries the contrast."""
        shares = np.bincount(self.cluster, (self.influence @ contrast) ** 2)
        return min(float(degrees_of_freedom(shares)), self.residual_freedom)

    def test(self, contrast: Floats, level: float, freedom: float | None = None) -> dict[str, float]:
        """cᵀβ as a table's row: `estimate`, `se`, `lower`, `upper` and the two-sided `p_value` of t = cᵀβ / √(cᵀVc)."""
        estimate, se = float(contrast @ self.estimate), float(np.sqrt(np.abs(contrast @ self.covariance @ contrast)))
        freedom = freedom or self.freedom(contrast)
        p_value = float(2 * stats.t.sf(abs(estimate) / se, freedom)) if se > 0 else np.nan
        limits = asdict(t_interval(estimate, se**2, freedom, level))
        return {"estimate": estimate, "se": se, **limits, "p_value": p_value}

    def joint_p(self, m: int) -> float:
        """Hotelling's test that the last m coefficients are 0: βᵀV⁻¹β · (ν − m + 1) / (mν) follows F(m, ν − m + 1)."""
        freedom = max(min(map(self.freedom, np.eye(len(self.estimate))[-m:])) - m + 1, 1.0)
        wald = self.estimate[-m:] @ np.linalg.pinv(self.covariance[-m:, -m:]) @ self.estimate[-m:]
        return float(stats.f.sf(wald * freedom / (m * (freedom + m - 1)), m, freedom))


class Clusters:
    """Rows grouped so that the clusters of one size are handled at once."""

    def __init__(self, labels: Ints) -> None:
        self.number = np.unique(labels, return_inverse=True)[1]
        sizes, order = np.bincount(self.number), np.argsort(self.number, kind="stable")
        starts = np.cumsum(sizes) - sizes
        self.count = len(sizes)
        self.blocks = [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def orthonormal(columns: Floats) -> Floats:
    """A basis of what the columns span, whatever their scales and however they repeat each other."""
    if not columns.shape[1]:
        return columns
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, triangle, _ = linalg.qr(scaled, mode="economic", pivoting=True)
    return basis[:, np.abs(np.diag(triangle)) > _TINY]


def regress(y: Floats, terms: Floats, controls: Floats, clusters: Clusters, exact: bool = True) -> Fit | None:
    """Regress `y` on `terms` and orthonormal `controls`; None if the terms cannot be told apart.

    Unless `exact`, the controls' leverage is taken as even, which is far quicker where they are many.
    """
    basis, triangle = np.linalg.qr(terms - controls @ (controls.T @ terms))
    if len(y) <= terms.shape[1] + controls.shape[1]:
        return None
    if (np.abs(np.diag(triangle)) <= 1e-7 * np.linalg.norm(terms, axis=0)).any():
        return None
    p, back = terms.shape[1], np.linalg.inv(triangle)
    residual = y - controls @ (controls.T @ y) - basis @ (basis.T @ y)
    design = np.hstack([basis, controls]) if exact else basis
    shifts = np.empty((clusters.count, p))
    for rows in clusters.blocks:
        shifts[clusters.number[rows[:, 0]]] = _shifts(design[rows], residual[rows])[:, :p]
    if not exact:
        shifts *= np.sqrt(len(y) / (len(y) - controls.shape[1]))
    fragile = clusters.count < 2 or _rests_on_one(terms, clusters)
    freedom = max(clusters.count - p - controls.shape[1], (clusters.count - p) / 2, 1.0)
    return Fit(back @ (basis.T @ y), shifts @ back.T, basis @ back.T, clusters.number, freedom, fragile)


def _shifts(x: Floats, residual: Floats) -> Floats:
    """(I − X'X)⁻¹X'e = X'(I − XX')⁻¹e for each of (G, m, k) clusters, by whichever system is smaller."""
    across, e = x.transpose(0, 2, 1), residual[..., None]
    # A control that only one cluster has makes its system singular, in a direction in which its residuals are 0.
    if x.shape[1] < x.shape[2]:
        return (across @ np.linalg.solve((1 + _TINY) * np.eye(x.shape[1]) - x @ across, e))[..., 0]
    return np.asarray(np.linalg.solve((1 + _TINY) * np.eye(x.shape[2]) - across @ x, across @ e)[..., 0], float)


def _rests_on_one(terms: Floats, clusters: Clusters) -> bool:
    basis = np.linalg.qr(terms)[0]
    for rows in clusters.blocks:
        heavy = basis[rows[(basis[rows] ** 2).sum(axis=(1, 2)) > 0.99]]
        if len(heavy) and np.linalg.norm(heavy, 2, axis=(1, 2)).max() > 1 - 1e-8:
            return True
    return False
