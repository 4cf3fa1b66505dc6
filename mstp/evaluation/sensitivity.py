"""How strong hidden confounding must be to erase a gain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstp.core.stages import Stages
from mstp.evaluation.clustered import Interval
from mstp.evaluation.scores import Scores, to_come

ODDS_RATIOS = np.geomspace(1, 20, 121)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The gain if something unrecorded changes the odds of treatment by up to `odds_ratio`, in the worst way.

    Attributes:
        curve: `odds_ratio`, and the worst-case `gain` and `lower` limit.
        erases_gain, erases_lower: The odds ratios at which each reaches 0; 1 if it starts there, infinite beyond 20.
    """

    curve: pd.DataFrame
    erases_gain: float
    erases_lower: float


def sensitivity(stages: Stages, scores: Scores, gain: Interval, reward_scale: float) -> Sensitivity:
    """A first-order bound under Tan's marginal sensitivity model.

    The gain comes from the decisions that the rule changes. At each, those who did not get the rule's action may
    differ from those who did, whose unexplained reward is then reweighted by 1/Γ to Γ: at worst, by Γ on the
    lowest 1/(1 + Γ) of it.
    """
    unexplained = to_come(scores.surprise[:, 0]).ravel()
    reach = np.vstack([np.ones(stages.n), scores.weights[:-1]])
    changed = (reach * np.abs(scores.treat - stages.propensity)).ravel()
    order = np.argsort(unexplained)
    shares = changed[order] / max(changed.sum(), 1e-300)
    centred = unexplained[order] - shares @ unexplained[order]
    tail = np.interp(1 / (1 + ODDS_RATIOS), np.r_[0, np.cumsum(shares)], np.r_[0, np.cumsum(shares * centred)])
    bias = -(ODDS_RATIOS - 1 / ODDS_RATIOS) * tail * changed.sum() / stages.observed.sum() * reward_scale
    curve = pd.DataFrame({"odds_ratio": ODDS_RATIOS, "gain": gain.estimate - bias, "lower": gain.lower - bias})
    erases = (float(np.interp(size, bias, ODDS_RATIOS, right=np.inf)) for size in (gain.estimate, gain.lower))
    return Sensitivity(curve, *erases)
