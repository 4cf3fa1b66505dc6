"""The project's one clustered variance: the leave-one-cluster-out jackknife, with a t interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mstp.core.types import Floats, Ints


@dataclass(frozen=True)
class Interval:
    """An estimate with its confidence limits."""

    estimate: float
    lower: float
    upper: float


def half_width(interval: Interval) -> float:
    return (interval.upper - interval.lower) / 2


def cluster_sums(values: Floats, cluster: Ints) -> Floats:
    """(G, ...) sums of (n, ...) values within clusters that are numbered from 0."""
    sums = np.zeros((int(cluster.max(initial=-1)) + 1, *values.shape[1:]))
    np.add.at(sums, cluster, values)
    return sums


def jackknife(shifts: Floats, *, mancl_derouen: bool = False) -> Floats:
    """V = (G − 1) / G · Σ d_g d_gᵀ, where the shift d_g is how far the estimate moves when cluster g is left out.

    (G, p) shifts give a (p, p) covariance, and (G,) shifts a variance. In a regression this is the CR3 estimator;
    Mancl and DeRouen (2001) leave out the factor (G − 1) / G.
    """
    count = len(shifts)
    return shifts.T @ shifts * (1.0 if mancl_derouen else (count - 1) / count)


def degrees_of_freedom(sizes: Floats | Ints) -> Floats:
    """ν = (Σ w_g)² / Σ w_g² − 1, at least 1, from (G,) or (G, p) sizes: each cluster's share in the estimate.

    This is Satterthwaite's approximation. Five small subjects beside one large one do not count as six.
    """
    return np.maximum(sizes.sum(axis=0) ** 2 / np.maximum((sizes**2).sum(axis=0), 1e-300) - 1, 1.0)


def t_interval(estimate: float, variance: float, freedom: float, level: float) -> Interval:
    half = float(stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance))
    return Interval(float(estimate), float(estimate - half), float(estimate + half))


def ratio_variance(numerator: Floats, denominator: Floats, cluster: Ints) -> tuple[float, float, float]:
    """Σ numerator / Σ denominator over (n,) rows, its jackknife variance, and that variance's degrees of freedom."""
    top, bottom = np.bincount(cluster, numerator), np.bincount(cluster, denominator)
    top, bottom = top[bottom > 0], bottom[bottom > 0].astype(float)
    if len(top) < 2:
        return (float(top[0] / bottom[0]), np.inf, 1.0) if len(top) else (np.nan, np.nan, 1.0)
    estimate = top.sum() / bottom.sum()
    shifts = (top.sum() - top) / (bottom.sum() - bottom) - estimate
    return float(estimate), float(jackknife(shifts)), float(degrees_of_freedom(bottom))


def clustered_ratio(numerator: Floats, denominator: Floats, cluster: Ints, level: float) -> Interval:
    """The t interval of `ratio_variance`. With a denominator of ones it is that of a mean."""
    return t_interval(*ratio_variance(numerator, denominator, cluster), level)
