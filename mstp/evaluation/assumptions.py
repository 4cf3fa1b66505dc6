"""Checks that the data bear out what the estimate takes for granted."""

from __future__ import annotations

import numpy as np

from mstp.core.stages import Stages
from mstp.core.types import Ints
from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval, clustered_ratio
from mstp.evaluation.scores import Scores

RUNAWAY = 2.0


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

    The gain holds their first-order effect. Where that is clearly harmful the higher orders may be too, so the gain
    must bear as much again.
    """
    if scores.memory is None:
        return []
    lengths = stages.observed.sum(axis=0).astype(float)
    late = clustered_ratio(scores.late * reward_scale, lengths, stages.cluster, level)
    passed = not (late.upper < 0 and gain.lower + late.estimate <= 0)
    message = (
        f"Actions {scores.memory} or more stages back change the gain by about {late.estimate:+.3g} "
        f"({late.lower:+.3g} to {late.upper:+.3g}) in ways that the features do not carry, which "
        f"{'does not clearly undo it' if passed else 'may undo it'}."
    )
    return [Check("memory", "", passed, message, late)]
