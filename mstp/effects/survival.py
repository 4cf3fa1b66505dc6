"""Censored times: the Kaplan–Meier curve, and an outcome whose mean is the restricted mean time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from mstp.core.propensity_model import flexible_design, standardise
from mstp.core.types import Bools, Floats, Ints
from mstp.errors import InputError

# More distinct times than this are grouped by rank, which bounds the work.
MOST_TIMES = 1000
# The chance of still being followed is not taken below this, so that nobody stands for more than 20 people.
LEAST_FOLLOWED = 0.05
_MOST_STEPS = 40


def kaplan_meier(time: ArrayLike, event: ArrayLike, at: ArrayLike, level: float = 0.95) -> pd.DataFrame:
    """S(t) = Π (1 − d/n) over the event times up to each time in `at`, with Greenwood's log(−log) limits.

    Returns:
        `time`, `survival`, `lower`, `upper`, and the number still `at_risk`.
    """
    time, event = _checked(time, event)
    at, ordered = np.asarray(at, dtype=float), np.sort(time)
    times, events = np.unique(time[event], return_counts=True)
    n, passed = len(time) - np.searchsorted(ordered, times), np.searchsorted(times, at, side="right")
    survival = np.r_[1.0, np.cumprod(1 - events / n)][passed]
    greenwood = np.r_[0.0, np.cumsum(events / n / np.maximum(n - events, 1))][passed]
    size = -np.log(survival.clip(1e-12, 1 - 1e-12))
    power = np.exp(stats.norm.ppf((1 + level) / 2) * np.sqrt(greenwood) / size)
    limits = {"lower": survival**power, "upper": survival ** (1 / power)}
    return pd.DataFrame({"time": at, "survival": survival, **limits, "at_risk": len(time) - ordered.searchsorted(at)})


def restricted_times(
    time: ArrayLike, event: ArrayLike, horizon: float, arm: ArrayLike, features: ArrayLike | None = None
) -> pd.DataFrame:
    """An uncensored stand-in for min(T, horizon), which any method for means can then take as its outcome.

    This is the doubly robust transformation of Rubin and van der Laan (2007), in its martingale form:

        Y* = Q(0) + Σ_t 1{followed to t} (dN(t) − λ(t)) (t − Q(t)) / G(t−),

    with λ the event's hazard, Q(t) = E[min(T, horizon) | T > t], and G the chance of not yet being censored. Both λ
    and G come from Cox models in the (n, d) features, fitted in each arm. E[Y* | arm, features] is the restricted mean
    if either model is right, and censoring depends on nothing else. Without features, each arm's mean is exactly the
    area under its Kaplan–Meier curve.

    Returns:
        Each person's `outcome` Y*, and the share of their expected time that is `extrapolated`: it lies where people
        like them had less than a 5% chance of still being followed.

    Raises:
        InputError: An arm's follow-up ends before the horizon, while some of it may still be free of the event.
    """
    (time, event), arm = _checked(time, event), np.asarray(arm)
    if not 0 < horizon < np.inf:
        raise InputError(f"horizon must be a positive number; got {horizon!r}.")
    x = np.empty((len(time), 0)) if features is None else np.asarray(features, dtype=float)
    arms = {label: arm == label for label in pd.unique(arm)}
    ends = {label: time[own].max() for label, own in arms.items() if not event[own & (time == time[own].max())].all()}
    if min(ends.values(), default=horizon) < horizon:
        label = min(ends, key=ends.__getitem__)
        raise InputError(
            f'Nobody in arm "{label}" was followed beyond {ends[label]:g}, so the mean time up to {horizon:g} is '
            f"unknown. Choose a horizon of at most {ends[label]:g}, in the units of the time column."
        )
    result = np.empty((len(time), 2))
    for own in arms.values():
        result[own] = _transform(np.minimum(time[own], horizon), event[own] | (time[own] >= horizon), horizon, x[own])
    return pd.DataFrame(result, columns=["outcome", "extrapolated"])


def _checked(time: ArrayLike, event: ArrayLike) -> tuple[Floats, Bools]:
    times, events = np.asarray(time, dtype=float), np.asarray(event)
    if times.shape != events.shape or not ((times >= 0) & (times < np.inf) & np.isin(events, (0, 1))).all():
        raise InputError("Each person needs a time of 0 or more, and an event that is 1 (seen) or 0 (censored).")
    return times, events.astype(bool)


def _transform(time: Floats, seen: Bools, horizon: float, x: Floats) -> Floats:
    """One arm's two columns. Reaching the horizon counts as an event there."""
    if seen.all():
        return np.column_stack([time, np.zeros(len(time))])
    grid = np.unique(time)
    grid = np.unique(np.r_[grid[:: 1 + len(grid) // MOST_TIMES], grid[-2:], horizon])
    step, z = np.searchsorted(grid, time), standardise(x)[0]
    risk, hazard = _cox(z, step, seen & (time < horizon), len(grid))
    # At a tie the event comes first, so those who have it leave the censoring's risk set one step sooner.
    leaving, censoring = _cox(z, step + 1 - seen, ~seen, len(grid) + 1)
    censored_by = np.cumsum(censoring)
    expected, (correction, beyond) = np.full(len(time), float(horizon)), np.zeros((2, len(time)))
    for j in range(len(grid) - 2, -1, -1):
        chance, followed = -np.expm1(-risk * hazard[j]), np.exp(-leaving * censored_by[j])
        residual = (seen & (step == j)) - chance * (step >= j)
        correction += residual * (grid[j] - expected) / (np.maximum(followed, LEAST_FOLLOWED) if x.size else followed)
        beyond = (1 - chance) * (beyond + (grid[j + 1] - grid[j]) * (followed < LEAST_FOLLOWED))
        expected += chance * (grid[j] - expected)
    return np.column_stack([expected + correction + time - grid[step], beyond / np.maximum(expected, 1e-300)])


def _cox(z: Floats, step: Ints, event: Bools, n_steps: int) -> tuple[Floats, Floats]:
    """Each person's relative risk, and the baseline hazard at each step, with Efron's handling of ties.

    The log risk is linear in `z` plus linear splines. Each of those two blocks has a ridge penalty that maximises the
    approximate marginal likelihood (MacKay 1992), so features that tell nothing are shrunk away.
    """
    design, when = flexible_design(z), np.sort(step[event])
    counts, block = np.bincount(when, minlength=n_steps), (np.arange(design.shape[1]) >= z.shape[1]) * 1
    tied = (np.arange(len(when)) - np.searchsorted(when, when)) / counts[when]
    slopes, ridge, move = np.zeros(design.shape[1]), np.array([1.0, 10.0]), np.inf
    for left in range(_MOST_STEPS, -1, -1):
        risk = np.exp(design @ slopes)
        at_risk = np.cumsum(np.bincount(step, risk, n_steps)[::-1])[::-1].clip(1e-300)
        failing = np.bincount(step, risk * event, n_steps)
        if not (left and slopes.size and len(when)) or move < 1e-2:
            break
        shares = 1 / (at_risk[when] - tied * failing[when])
        hazard = np.cumsum(np.bincount(when, shares, n_steps))[step]
        expected = risk * (hazard - event * np.bincount(when, tied * shares, n_steps)[step])
        design = design - expected @ design / expected.sum()
        covariance = np.linalg.inv(design.T * expected @ design + np.diag(ridge[block]))
        newton = covariance @ ((event - expected) @ design - ridge[block] * slopes)
        move = np.abs(design @ newton).max()
        slopes += newton / max(move, 1.0)
        if move < 1:
            fitted = np.bincount(block, 1 - ridge[block] * np.diag(covariance), 2)
            ridge = (fitted / (np.bincount(block, slopes**2, 2) + 1e-12)).clip(1.0, 1e6)
    # The product-limit form (Kalbfleisch and Prentice), which is Kaplan–Meier's where all risks are equal.
    return risk, -np.log1p(-(failing / at_risk).clip(0, 1 - 1e-12)) * counts / failing.clip(1e-300)
