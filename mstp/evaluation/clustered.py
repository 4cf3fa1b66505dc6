"""An interval for a ratio of sums, with errors clustered by subject."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
from scipy import stats

from mstp.clustered import Interval as Interval
from mstp.core.types import Floats, Ints


def margin(interval: Interval) -> float:
    """Half an interval's width."""
    return (interval.upper - interval.lower) / 2


def in_words(interval: Interval) -> str:
    """An estimate and its limits, to as many decimals as give the interval's half-width two digits."""
    size = next((each for each in (margin(interval), abs(interval.estimate)) if 1e-9 < each < np.inf), 1.0)
    decimals = max(1 - int(np.floor(np.log10(size))), 0)
    estimate, lower, upper = (f"{value:+.{decimals}f}" for value in astuple(interval))
    return f"{estimate} ({lower} to {upper})"


def clustered_ratio(
    numerator: Floats, denominator: Floats, cluster: Ints, level: float, widening: float = 1.0
) -> Interval:
    """sum(numerator) / sum(denominator) over episodes, with a leave-one-cluster-out t interval.

    The degrees of freedom count clusters by their size, so five small subjects beside one large one do not pass
    for six.
    """
    top, bottom = np.bincount(cluster, numerator), np.bincount(cluster, denominator)
    top, bottom = top[bottom > 0], bottom[bottom > 0]
    if len(top) == 0:
        return Interval(np.nan, np.nan, np.nan)
    estimate = float(top.sum() / bottom.sum())
    if len(top) < 2:
        return Interval(estimate, -np.inf, np.inf)
    left_out = (top.sum() - top) / (bottom.sum() - bottom)
    error = np.sqrt((len(top) - 1) * np.mean((left_out - estimate) ** 2))
    freedom = max(bottom.sum() ** 2 / (bottom**2).sum() - 1, 1.0)
    half = float(stats.t.ppf((1 + level) / 2, freedom) * error * widening)
    return Interval(estimate, estimate - half, estimate + half)
