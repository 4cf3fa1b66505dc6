"""What the default is compared with."""

from __future__ import annotations

import numpy as np
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingRegressor, StackingRegressor
from sklearn.linear_model import LassoLarsIC, LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict

import mstp
from benchmarks.scenarios.scenario import OfState, Scenario
from mstp.core.types import Floats


def r_learner(data: mstp.Trajectories, scenario: Scenario) -> Floats:
    """The effect's intercept and slopes by a pooled R-learner, which is told how fast the features forget.

    Its target is the reward plus a linear model's worth of the next state, less what the state predicts of both by a
    lasso and cross-fitted boosting. That is regressed on (action - probability) × features by an adaptive lasso.
    """
    n, horizon, d = data.features.shape
    assert data.propensity is not None
    x, treatment_residual = data.features.reshape(-1, d), (data.actions - data.propensity).ravel()
    target, worth = data.rewards.copy(), LassoLarsIC("bic").fit(x, data.rewards.ravel()).coef_
    for t in range(horizon - 1):
        target[:, t] += data.features[:, t + 1] @ (worth * sum(scenario.persistence**k for k in range(horizon - 1 - t)))
    y = target.ravel() - LassoLarsIC("bic").fit(x, target.ravel()).predict(x)
    y -= cross_val_predict(_trees(), x, y, groups=np.repeat(np.arange(n), horizon), cv=GroupKFold(3))
    rows = data.available.ravel()
    design = (treatment_residual[:, None] * np.column_stack([np.ones(len(x)), x]))[rows]
    sizes = np.abs(np.linalg.lstsq(design, y[rows])[0])
    return sizes * LassoLarsIC("bic", fit_intercept=False).fit(design * sizes, y[rows]).coef_


def causal_forest(data: mstp.Trajectories) -> OfState:
    """EconML's causal forest on a single stage: treat where the estimated effect is positive."""
    from econml.dml import CausalForestDML

    x, actions, rewards = _decisions(data)
    forest = CausalForestDML(
        model_y=_outcome(), model_t=_treatment(data), discrete_treatment=True, random_state=0, n_jobs=1
    )
    forest.fit(rewards, actions, X=x)
    return lambda states: (forest.effect(states) > 0).astype(float)


def policy_tree(data: mstp.Trajectories) -> OfState:
    """EconML's doubly robust policy tree, of depth 3, on a single stage."""
    from econml.policy import DRPolicyTree

    x, actions, rewards = _decisions(data)
    tree = DRPolicyTree(model_regression=_outcome(), model_propensity=_treatment(data), max_depth=3, random_state=0)
    tree.fit(rewards, actions, X=x)
    return lambda states: tree.predict(states).astype(float)


def _decisions(data: mstp.Trajectories) -> tuple[Floats, Floats, Floats]:
    rows = data.available
    return data.features[rows], data.actions[rows].astype(float), data.rewards[rows]


def _outcome() -> StackingRegressor:
    return StackingRegressor([("lasso", LassoLarsIC("bic")), ("trees", _trees())], cv=2)


def _treatment(data: mstp.Trajectories) -> DummyClassifier | LogisticRegression:
    """A model that holds the scenarios' true probabilities, or nearly."""
    return DummyClassifier() if np.ptp(np.asarray(data.propensity)[data.available]) == 0 else LogisticRegression(C=0.1)


def _trees() -> HistGradientBoostingRegressor:
    return HistGradientBoostingRegressor(max_iter=40, max_depth=3, max_bins=32, early_stopping=False)
