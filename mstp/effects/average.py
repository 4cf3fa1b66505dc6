"""The effect of treatment as a linear function of chosen features."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mstp.effects.contrast import Decisions
from mstp.effects.regression import t_test
from mstp.errors import InputError
from mstp.trajectories import INTERCEPT, Trajectories


def effect(
    data: Trajectories,
    *,
    moderators: Sequence[str] = (),
    controls: Sequence[str] | None = None,
    outcome: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The effect of treating at a decision where that is allowed, with the other decisions left as they were logged.

    With known probabilities this is weighted and centred least squares (Boruvka et al. 2018). Otherwise they are
    estimated from all the features, and cross-fitted doubly robust scores are regressed on the moderators. Errors
    are clustered by subject, with Mancl and DeRouen's correction and a t interval.

    Args:
        data: The episodes. If they have an outcome only at their last stage, every decision is judged by it.
        moderators: Features on which the effect may depend, in their own units.
        controls: Features that explain the outcome, and so narrow the intervals. None is all of them.
        outcome: One of `data.outcomes`; None is the reward. Stages where it is unknown are left out.
        level: The intervals' confidence level.

    Returns:
        `estimate`, `se`, `lower`, `upper` and `p_value`, for the `intercept` and then each moderator. Without
        moderators the intercept is the average effect; with them it is the effect where they are all 0.

    Raises:
        InputError: A name is unknown, or the data cannot tell the moderators apart.
    """
    decisions = Decisions(data, level)
    by = decisions.columns(moderators, "moderators")
    adjust = range(data.n_features) if controls is None else decisions.columns(controls, "controls")
    if not decisions.has_both_actions(outcome):
        raise InputError(f"The {outcome or 'reward'} must be known at least twice after each action to compare them.")
    contrast, names = decisions.contrast(outcome, adjust), [data.feature_names[j] for j in by]
    centre = contrast.features[:, by].mean(axis=0)
    fit = contrast.fit(contrast.features[:, by] - centre)
    if fit is None:
        raise InputError(
            f"The effect cannot be estimated with the moderators {names} and {len(adjust)} controls: one is constant, "
            "repeats another or gives the action away, or there are too few decisions. Use fewer."
        )
    terms = np.eye(len(by) + 1)
    terms[0, 1:] = -centre
    freedom = contrast.freedom(len(terms))
    rows = [t_test(float(c @ fit.estimate), float(c @ fit.covariance @ c), freedom, level) for c in terms]
    return pd.DataFrame(rows, index=pd.Index([INTERCEPT, *names], name="term"))
