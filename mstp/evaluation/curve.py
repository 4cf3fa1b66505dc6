"""The gain against the share treated, when those who seem to benefit most are treated first."""

from __future__ import annotations

from dataclasses import astuple
from functools import partial

import numpy as np
import pandas as pd

from mstp.core.stages import Stages
from mstp.core.types import Floats
from mstp.evaluation.crossfit import CrossFit, Fold

SHARES = np.linspace(0, 1, 11)


def share_curve(crossfit: CrossFit, level: float) -> pd.DataFrame:
    """`share`, `gain`, `lower`, `upper` and `overlap_ok`, from treating no one to treating everyone."""
    stages, rows = crossfit.stages, []
    scored = crossfit.score_many(partial(_top_shares, stages), len(SHARES), stages.reward[:, None])
    widening = crossfit.widening()
    for share, scores in zip(SHARES, scored, strict=True):
        gain = crossfit.gain(scores, level, widening if 0 < share < 1 else 1.0)
        rows.append((round(share, 6), *astuple(gain), crossfit.overlap(scores).ok))
    return pd.DataFrame(rows, columns=["share", "gain", "lower", "upper", "overlap_ok"])


def _top_shares(stages: Stages, fold: Fold) -> Floats:
    """(T, shares, n) rules that treat the decisions which the fold ranks highest; ties are treated by lot."""
    rank = _benefit(stages, fold)[stages.available]
    _, group, sizes = np.unique(-rank, return_inverse=True, return_counts=True)
    ahead = np.cumsum(sizes) - sizes
    treat = np.zeros((len(SHARES), *stages.available.shape))
    treat[:, stages.available] = np.clip((SHARES[:, None] * len(rank) - ahead[group]) / sizes[group], 0, 1)
    return treat.transpose(1, 0, 2)


def _benefit(stages: Stages, fold: Fold) -> Floats:
    """The fold's rule ranks the decisions, or its Q model's effect of treatment where the rule kept no feature."""
    if fold.path[0, 1:].any():
        return stages.x @ fold.path[0]
    train = fold.train
    return fold.q_function.predict(stages.propensity[:, train], stages.reward[:, None, train], stages).effect[:, 0]
