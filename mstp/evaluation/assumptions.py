"""Checks that the data bear out what the estimate takes for granted."""

from __future__ import annotations

import numpy as np

from mstp.core.stages import Stages
from mstp.core.types import Ints
from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval, clustered_ratio, in_words
from mstp.evaluation.scores import Scores, raw_weights

# docs/verdict.md gives the reason for each threshold.
RUNAWAY = 2.0
OLDER_VARIANCE = 2.0
REFUTING_LEVEL = 0.99


def check_folds(stages: Stages, splits: Ints) -> list[Check]:
    """A rule that is refitted without a fold must still see both actions."""
    for train in (fold != label for fold in splits for label in np.unique(fold)):
        actions = stages.action[stages.available & train]
        if actions.all() or not actions.any():
            message = (
                "One of the actions occurs in too few subjects for a rule to be learned on some and tested on others."
            )
            return [Check("folds", "", False, message)]
    return []


def check_q(stages: Stages, scores: Scores) -> list[Check]:
    """A sound Q's surprises add up to no more than the spread of an episode's rewards.

    A rule that spreads the rewards further than logged practice did gets some leeway from `RUNAWAY`.
    """
    error = np.sqrt((scores.surprise[:, 0] ** 2).sum(axis=0).mean())
    rewards = (stages.reward - stages.reward[stages.observed].mean()) * stages.observed
    ratio = error / np.sqrt(max((rewards.sum(axis=0) ** 2).mean(), (rewards**2).sum(axis=0).mean()))
    if ratio <= RUNAWAY:
        return []
    message = (
        f"The model of future reward has run away: on episodes it had not seen, its errors are {ratio:.1f} times as "
        "large as the rewards' own spread."
    )
    return [Check("q", "", False, message)]


def check_memory(stages: Stages, scores: Scores, gain: Interval, reward_scale: float, level: float) -> list[Check]:
    """Whether actions older than the weighted ones still move rewards in a way that Q misses.

    Full and short weights are compared for following the rule part of the time, as much as keeps the variance bounded,
    and the difference is scaled up to following it always. A harm that builds up grows faster than that, so the gain
    must bear it twice over. Where it does not, but the difference may be chance, the check is unclear.
    """
    if (memory := scores.memory) is None:
        return []
    departures = raw_weights(stages, scores.treat, 1) - 1
    part = min(1.0, np.sqrt(OLDER_VARIANCE / max((departures[:-memory] ** 2).mean(axis=1).sum(), 1e-12)))
    partly = stages.propensity + part * (scores.treat - stages.propensity)
    older = (raw_weights(stages, partly, None) - raw_weights(stages, partly, memory))[memory:] / part
    totals = (older * scores.surprise[memory:, 0]).sum(axis=0) * reward_scale
    lengths = stages.observed.sum(axis=0).astype(float)
    late, strict = (clustered_ratio(totals, lengths, stages.cluster, each) for each in (level, REFUTING_LEVEL))
    # A late benefit may level off where the gain extrapolates it in a straight line, so a clear one is no safer.
    refuted = strict.upper < 0 or (strict.lower > 0 and gain.lower > 0)
    feared = abs(late.estimate) if refuted else -late.estimate
    passed = gain.lower > 2 * feared or not (refuted or gain.lower > 0)
    message = (
        f"Actions {memory} or more stages back change the gain by about {in_words(late)} in ways that the features do "
        f"not carry, which {'does not clearly undo it' if passed else 'leaves it in doubt'}."
    )
    return [Check("memory", "", passed, message, late, unclear=not passed and not refuted)]
