"""A rule's importance weights, and whether enough logged episodes follow it for its value to be estimated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mstp.core.stages import Stages
from mstp.core.types import Floats
from mstp.evaluation import thresholds as limit
from mstp.evaluation.result import Check, Overlap


def action_ratios(stages: Stages, treat: Floats) -> Floats:
    """ρ_t = π(A_t | X_t) / μ(A_t | X_t): the rule's probability of the logged action over the logged one, (T, n)."""
    return np.where(stages.action, treat, 1 - treat) / np.where(stages.action, stages.propensity, 1 - stages.propensity)


def importance_weights(ratios: Floats, memory: int | None) -> Floats:
    """W_t, the product of the latest `memory` ratios up to stage t, or of them all. It is not normalised."""
    logs = np.cumsum(np.log(np.maximum(ratios, 1e-300)), axis=0)
    if memory is not None and memory < len(logs):
        logs[memory:] -= logs[:-memory].copy()
    return np.exp(np.clip(logs, -300.0, 100.0))


def effective_sizes(weights: Floats) -> Floats:
    """Kish's effective number of episodes at each stage: (Σ W)² / Σ W²."""
    return 1 / ((weights / weights.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)


def choose_memory(ratios: Sequence[Floats]) -> int | None:
    """None unless full weights collapse and truncated ones do not; then the longest that leaves ample episodes."""
    horizon, n = ratios[0].shape

    def collapse(memory: int | None, fewest: float) -> bool:
        weights = np.mean([importance_weights(each, memory) for each in ratios], axis=0)
        return effective_sizes(weights).min() < fewest or any(_weight_failures(weights))

    if not collapse(None, min(limit.FEW_EFFECTIVE, limit.FEW_SHARE * n)) or collapse(1, 0):
        return None
    return next((m - 1 for m in range(2, horizon + 1) if collapse(m, limit.AMPLE_EFFECTIVE)), None)


def check_overlap(stages: Stages, treat: Floats, weights: Floats, names: list[str], memory: int | None) -> Overlap:
    shares, sizes = weights / weights.sum(axis=1, keepdims=True), effective_sizes(weights)
    failures = list(_weight_failures(weights))

    # Treatment cannot change what came before the first action that a stage's weights hold, so neither may they.
    opening = np.maximum(np.arange(stages.horizon) + 1 - (memory or stages.horizon), 0)
    shift = np.vstack([_shift(stages, t, shares[opening == t]) for t in np.unique(opening)])
    excess = np.abs(shift) / np.maximum(limit.IMBALANCE, chance_limit(shift.size) / np.sqrt(sizes[:, None]))
    if excess.max() > 1:
        size, feature = shift.flat[excess.argmax()], names[excess.argmax() % len(names)]
        failures.append(_failure("higher" if size > 0 else "lower", feature, shift=abs(size)))

    logged, rule = stages.propensity[stages.available], treat[stages.available]
    moved = (rule - logged) * (logged < limit.RARE_ACTION) + (logged - rule) * (logged > 1 - limit.RARE_ACTION)
    unsupported = float(np.maximum(moved, 0).mean())
    if unsupported > limit.MOST_UNSUPPORTED:
        failures.append(_failure("unsupported", share=unsupported))

    columns = {
        "mean_weight": weights.mean(axis=1),
        "effective_size": sizes,
        "largest_weight": weights.max(axis=1),
        "largest_share": shares.max(axis=1),
        "largest_imbalance": np.abs(shift).max(axis=1),
    }
    by_stage = pd.DataFrame(columns, index=pd.RangeIndex(1, stages.horizon + 1, name="stage"))
    balance = dict(zip(names, shift[np.abs(shift).argmax(axis=0), np.arange(len(names))].tolist(), strict=True))
    rates = float(rule.mean()), float(stages.action[stages.available].mean())
    return Overlap(by_stage, balance, *rates, unsupported, (), failures=tuple(failures))


def chance_limit(n_tests: int) -> float:
    """The size that any of `n_tests` normal scores passes only at the false-alarm rate, by Bonferroni's bound."""
    return float(-ndtri(limit.FALSE_ALARM / (2 * n_tests)))


def _shift(stages: Stages, t: int, shares: Floats) -> Floats:
    start = stages.x[t, :, 1:]
    return shares @ (start - start.mean(axis=0)) / np.maximum(start.std(axis=0), 1e-6 * stages.spread[1:])


def _weight_failures(weights: Floats) -> Iterator[Check]:
    horizon, n = weights.shape
    size, share, mean = effective_sizes(weights), weights.max(axis=1) / weights.sum(axis=1), weights.mean(axis=1)
    if size.min() < limit.FEWEST_EFFECTIVE:
        yield _failure("few", effective=size.min(), episodes=n)
    elif share.max() > limit.LARGEST_SHARE:
        yield _failure("dominant", share=share.max())
    drift = np.abs(mean - 1) / np.maximum(limit.WEIGHT_DRIFT, chance_limit(horizon) * weights.std(axis=1) / np.sqrt(n))
    if drift.max() > 1:
        yield _failure("drift", mean=mean[drift.argmax()])


def _failure(finding: str, name: str = "", **figures: float) -> Check:
    return Check("overlap", name, False, finding=finding, figures={key: float(at) for key, at in figures.items()})
