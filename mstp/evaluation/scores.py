"""Doubly robust scores of a rule, from its probabilities and its Q at held-out episodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mstp.core.objective import QValues
from mstp.core.stages import Stages
from mstp.core.types import Floats
from mstp.evaluation.overlap import collapsed

# Full weights have collapsed once they rest on fewer episodes than both of these: a number, and a share of all.
FEW_EFFECTIVE, FEW_SHARE = 50, 0.1
AMPLE_EFFECTIVE = 75


@dataclass(frozen=True, eq=False)
class Scores:
    """A rule at the held-out episodes, averaged over the repeats of the cross-fitting.

    Attributes:
        treat: (T, n) probabilities of treatment.
        weights: (T, n) raw importance weights, which should average 1.
        q: (T, B, n) for each of B outcomes.
        surprise: (T, B, n), what Q did not foresee at each stage.
        totals: (B, n), each episode's estimate of the outcome summed over stages.
        memory: How many of the latest actions the weights hold; None for all.
    """

    treat: Floats
    weights: Floats
    q: QValues
    surprise: Floats
    totals: Floats
    memory: int | None


def score_repeats(
    stages: Stages, treats: Sequence[Floats], qs: Sequence[QValues], outcomes: Floats, memory: int | None
) -> Scores:
    """The AIPW scores, not self-normalised. Under full weights any Q leaves them unbiased.

    A short memory leaves older actions to Q. Restoring each one's ratio alone adds the first-order term of what Q
    misses of them, at a variance that grows with their number instead of exponentially.
    """
    memory = None if memory is None or memory >= stages.horizon else memory
    weights, weighted = np.zeros(stages.reward.shape), np.zeros(outcomes.shape)
    opening, late = np.zeros((2, *outcomes.shape[1:]))
    for treat, q in zip(treats, qs, strict=True):
        expected = q.untreated + treat[:, None] * q.effect
        surprise = outcomes - q.untreated - stages.action[:, None] * q.effect
        surprise[:-1] += expected[1:]
        own = raw_weights(stages, treat, memory)
        weights += own
        weighted += own[:, None] * surprise
        opening += expected[0]
        if memory is not None:
            ratios = raw_weights(stages, treat, 1)
            older = np.cumsum(ratios - 1, axis=0)[:-memory] * ratios[memory:]
            late += (older[:, None] * surprise[memory:]).sum(axis=0)
    count = len(treats)
    totals = (opening + weighted.sum(axis=0) + late) / count
    average = qs[0] if count == 1 else QValues(*np.mean(qs, axis=0))
    surprise = weighted / weights[:, None]
    return Scores(np.mean(treats, axis=0), weights / count, average, surprise, totals, memory)


def chance_error(stages: Stages, scores: Scores) -> float:
    """The standard error of the gain per stage if each surprise could as well have followed the other action.

    Where a rare action happens to miss a rare, extreme reward, the scores' own spread is too small just when the gain
    is too large.
    """
    doubt = stages.propensity * (1 - stages.propensity)
    spread = (scores.treat - stages.propensity) ** 2 / np.where(stages.available, doubt, 1.0)
    earlier = weights_around(stages, scores)[0]
    variance = (earlier**2 * spread + (earlier - 1) ** 2) * scores.surprise[:, 0] ** 2
    return float(np.sqrt(variance[stages.observed].sum()) / stages.observed.sum())


def weights_around(stages: Stages, scores: Scores) -> tuple[Floats, Floats]:
    """The rule's (T, n) raw weights without each stage's own action, and with it."""
    weights = raw_weights(stages, scores.treat, scores.memory)
    return weights / raw_weights(stages, scores.treat, 1), weights


def to_come(values: np.ndarray) -> Floats:
    """Sums of (T, n) values from each stage to the last."""
    return np.cumsum(values[::-1], axis=0, dtype=float)[::-1]


def choose_memory(stages: Stages, treats: Sequence[Floats]) -> int | None:
    """None unless full weights collapse and shorter ones do not; then the longest that leaves ample episodes."""

    def weights(memory: int | None) -> Floats:
        return np.mean([raw_weights(stages, treat, memory) for treat in treats], axis=0)

    if not collapsed(weights(None), min(FEW_EFFECTIVE, FEW_SHARE * stages.n)) or collapsed(weights(1)):
        return None
    return next((m - 1 for m in range(2, stages.horizon + 1) if collapsed(weights(m), AMPLE_EFFECTIVE)), None)


def raw_weights(stages: Stages, treat: Floats, memory: int | None) -> Floats:
    """Products of the latest `memory` ratios of the rule's probability of the logged action to the logged one."""
    ratios = np.where(stages.action, treat, 1 - treat) / np.where(
        stages.action, stages.propensity, 1 - stages.propensity
    )
    logs = np.cumsum(np.log(np.maximum(ratios, 1e-300)), axis=0)
    if memory is not None and memory < stages.horizon:
        logs[memory:] -= logs[:-memory].copy()
    return np.exp(np.clip(logs, -300.0, 100.0))
