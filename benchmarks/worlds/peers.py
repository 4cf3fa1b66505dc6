"""What the default is compared with."""

from __future__ import annotations

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LassoLarsIC
from sklearn.model_selection import GroupKFold, cross_val_predict

import mstp
from benchmarks.worlds.world import World
from mstp.core.types import Floats


def r_learner(data: mstp.Trajectories, world: World) -> Floats:
    """The effect's intercept and slopes by a pooled R-learner, which is told how fast the features forget.

    Its target is the reward plus a linear model's worth of the next state, less what the state predicts of both by a
    lasso and cross-fitted boosting. That is regressed on (action - probability) × features by an adaptive lasso.
    """
    n, horizon, d = data.features.shape
    assert data.propensity is not None
    x, nudge = data.features.reshape(-1, d), (data.actions - data.propensity).ravel()
    target, worth = data.rewards.copy(), LassoLarsIC("bic").fit(x, data.rewards.ravel()).coef_
    for t in range(horizon - 1):
        target[:, t] += data.features[:, t + 1] @ (worth * sum(world.persistence**k for k in range(horizon - 1 - t)))
    y = target.ravel() - LassoLarsIC("bic").fit(x, target.ravel()).predict(x)
    trees = HistGradientBoostingRegressor(max_iter=40, max_depth=3, max_bins=32, early_stopping=False)
    y -= cross_val_predict(trees, x, y, groups=np.repeat(np.arange(n), horizon), cv=GroupKFold(3))
    rows = data.available.ravel()
    design = (nudge[:, None] * np.column_stack([np.ones(len(x)), x]))[rows]
    sizes = np.abs(np.linalg.lstsq(design, y[rows])[0])
    return sizes * LassoLarsIC("bic", fit_intercept=False).fit(design * sizes, y[rows]).coef_
