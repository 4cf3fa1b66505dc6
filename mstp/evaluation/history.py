"""Checks for confounding by what the logs hold beside the features: whose episode it is, and how it has gone so far.

Each predicts the Q model's remaining errors from that, and takes the prediction out of the scores. Where treatment does
not depend on it, the gain moves only by chance.
"""

from __future__ import annotations

import numpy as np

from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval, clustered_ratio, in_words, margin
from mstp.evaluation.scores import Scores, to_come, weights_around

# docs/verdict.md gives the reason for each threshold.
HINT_LEVEL, REFUTING_LEVEL = 0.68, 0.99
MATERIAL_SHARE = 1 / 3
FEWEST_OWN_DECISIONS, FEWEST_AT_A_STAGE = 2, 30
_CAUSES = {
    "subjects": "Subjects who are treated more often differ from the others in ways that the features do not show. "
    "Comparing each only with themselves",
    "past": "Treatment depends on the stage or on earlier rewards, which the features do not show. Allowing for those",
}


def check_history(
    stages: Stages, subject: Ints, scores: Scores, gains: Floats, gain: Interval, reward_scale: float, level: float
) -> list[Check]:
    """A check for each cause that puts the gain in doubt. `gains` are the episodes' shares of `gain`."""
    before, after = weights_around(stages, scores)
    steps = (after - before) * reward_scale
    surprise, lengths = scores.surprise[:, 0] * stages.observed, stages.observed.sum(axis=0).astype(float)
    side, checks = (gain.lower > 0) - (gain.upper < 0), []
    for name, foreseen in (
        ("subjects", _from_subject(stages, subject, surprise)),
        ("past", _from_past(stages, surprise)),
    ):
        bias = (steps * foreseen).sum(axis=0)
        hint, strict = (clustered_ratio(bias, lengths, stages.cluster, each) for each in (HINT_LEVEL, REFUTING_LEVEL))
        rest = clustered_ratio(gains - bias, lengths, stages.cluster, level)
        refuted = abs(strict.estimate) > max(margin(strict), margin(gain), MATERIAL_SHARE * abs(gain.estimate))
        undone = side * hint.estimate > margin(hint) and side * rest.estimate <= margin(rest)
        # A line takes out only part of a clear confounding, so the gain must bear it twice over.
        shift = side * strict.estimate
        if refuted or undone or (shift > margin(strict) and 2 * shift >= abs(gain.estimate) - margin(gain)):
            message = f"{_CAUSES[name]} moves the gain from {in_words(gain)} to {in_words(rest)}."
            checks.append(Check("history", name, False, message, unclear=not refuted))
    return checks


def _from_subject(stages: Stages, subject: Ints, surprise: Floats) -> Floats:
    """(T, n): each subject's own level of error, apart from what their actions explain, times the stages to come."""
    rows = np.bincount(subject, stages.observed.sum(axis=0))[subject]
    nudge, surprise = (_less_stage_means(values, stages) for values in (stages.action - stages.propensity, surprise))
    habit, level = (np.bincount(subject, values.sum(axis=0))[subject] / rows for values in (nudge, surprise))
    within = (nudge - habit) * stages.observed
    missed_effect = np.sum(within * surprise) / max(float(np.sum(within**2)), 1e-12)
    return (level - missed_effect * habit) * (rows >= FEWEST_OWN_DECISIONS) * to_come(stages.observed)


def _from_past(stages: Stages, surprise: Floats) -> Floats:
    """(T, n): the errors to come, as a line in the last reward and in the errors so far, fitted at each stage."""
    foreseen, left, nudge = np.zeros(surprise.shape), to_come(surprise), stages.action - stages.propensity
    for t in range(stages.horizon) if stages.horizon > 1 else ():
        rows = stages.available[t]
        if rows.sum() >= FEWEST_AT_A_STAGE:
            earlier = [stages.reward[t - 1], nudge[t - 1], surprise[t - 1], left[0] - left[t]] if t else []
            known = np.column_stack([np.ones(stages.n), *earlier])[rows]
            slopes = np.linalg.lstsq(np.c_[known, nudge[t, rows]], left[t, rows], rcond=1e-8)[0]
            foreseen[t, rows] = known @ slopes[:-1]
    return foreseen


def _less_stage_means(values: Floats, stages: Stages) -> Floats:
    seen = stages.observed
    return (values - (values * seen).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)) * seen
