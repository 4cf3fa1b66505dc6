"""Checks that the data bear out what the estimate takes for granted."""

from __future__ import annotations

import numpy as np

from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval, clustered_ratio
from mstp.evaluation.scores import Scores

MOST_MISSING = 0.5
MOST_MISSING_GAP = 0.1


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


def check_recorded(name: str, label: str, values: Floats, stages: Stages) -> list[Check]:
    """A harm cannot be ruled out if it is mostly unknown, or is recorded after one action more than the other."""
    missing = np.isnan(values)
    share = missing[stages.observed].mean()
    treated, untreated = missing[stages.action], missing[stages.available & ~stages.action]
    chance = 3 * np.sqrt(share * (1 - share) * (1 / len(treated) + 1 / len(untreated)))
    if share <= MOST_MISSING and abs(treated.mean() - untreated.mean()) <= max(MOST_MISSING_GAP, chance):
        return []
    message = (
        f"A rise in {label} cannot be ruled out: it is unknown at {treated.mean():.0%} of treated and "
        f"{untreated.mean():.0%} of untreated stages."
    )
    return [Check("missing", name, False, message)]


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
