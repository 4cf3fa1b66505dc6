"""The reported intervals: from the linear model of the effect, and what takes over where that model fails."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit

import mstp
from tests.mstp_tests.examples import linear_effect

SLOPES = np.array([0.3, 1.2, -0.8, 0.4, 0, 0])


def fit(data, **parameters):
    return mstp.PolicyLearner(standardize=False, n_bootstrap=0, **parameters).fit(data)


def line(x):
    return SLOPES[0] + x @ SLOPES[1:]


def best_rule(x, effect, start):
    """The unit vector whose logistic rule gains most of `effect` at the states `x`."""
    x = np.c_[np.ones(len(x)), x]
    found = minimize(lambda b: -expit(x @ b / np.linalg.norm(b) / 0.2) @ effect / len(x), start, tol=1e-10).x
    return found / np.linalg.norm(found)


def holds(summary, truth):
    return ((summary["lower"] <= truth) & (truth <= summary["upper"])).all()


def test_one_stage_agrees_with_least_squares_and_a_numerical_delta_method():
    data = linear_effect(line, n=2000, d=5, n_stages=1, noise=2.0)
    x, y, centred = data.features[:, 0], data.rewards[:, 0], data.actions - 0.5
    terms = np.c_[np.ones(2000), x]
    design = np.c_[terms, centred * terms]
    inverse = np.linalg.inv(design.T @ design)
    fitted = inverse @ design.T @ y
    covariance = (inverse @ (design.T * (y - design @ fitted) ** 2) @ design @ inverse)[6:, 6:]
    states = np.random.default_rng(1).normal(size=(20_000, 5))

    def rule(slopes):
        return best_rule(states, slopes[0] + states @ slopes[1:], SLOPES)

    jacobian = approx_fprime(fitted[6:], rule, 0.01)
    errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
    model = fit(data)
    assert model.interval_method_ == "effect_model"
    np.testing.assert_allclose(model.summary()["se"], errors, rtol=0.2)
    assert (np.abs(model.summary()["debiased"] - rule(fitted[6:])) < errors / 2).all()


def test_over_many_stages_they_hold_the_truth_at_under_half_the_one_step_width():
    summary = fit(linear_effect(line, n=500, d=5, n_stages=8)).summary(0.99)
    states = np.random.default_rng(1).normal(size=(50_000, 5))
    assert holds(summary, best_rule(states, line(states), SLOPES))
    assert summary.eval("upper - lower").mean() < summary.eval("one_step_upper - one_step_lower").mean() / 2


def test_a_cost_that_falls_due_at_the_next_stage_is_counted():
    """Treatment adds 1 + x1 now. It also raises the next x2 by 1, which costs 2: so the first decision nets x1 − 1."""
    rng = np.random.default_rng(0)
    x, actions = rng.normal(size=(3000, 2, 3)), rng.random((3000, 2)) < 0.5
    actions[:, 1], x[:, 1, 1] = False, x[:, 1, 1] + actions[:, 0]
    rewards = actions * (1 + x[..., 0]) - 2 * x[..., 1] + rng.normal(size=(3000, 2))
    available = np.tile([True, False], (3000, 1))
    model = fit(mstp.Trajectories(x, actions, rewards, 0.5, available=available))
    states = rng.normal(size=(50_000, 3))
    assert holds(model.summary(0.99), best_rule(states, states[:, 0] - 1, [-1, 1, 0, 0]))
    assert model.summary().eval("upper - lower").max() < 0.3


@pytest.mark.parametrize("n_stages", [1, 6])
def test_a_bent_effect_is_noticed_and_the_intervals_still_hold_the_best_rule(n_stages):
    def bent(x):
        return x[..., 0] + 0.6 * (x[..., 0] ** 2 - 1) + 0.5 * x[..., 1]

    model = fit(linear_effect(bent, n=1500, d=3, n_stages=n_stages))
    assert (model.interval_method_, model.fallback_reason_) == ("one_step", "nonlinear")
    assert any("not a straight-line function" in note for note in model.notes_)
    states = np.random.default_rng(1).normal(size=(100_000, 3))
    truth, straight = (best_rule(states, effect, [0, 1, 0.5, 0]) for effect in (bent(states), states @ [1, 0.5, 0]))
    assert holds(model.summary(0.99), truth) and not holds(model.summary(0.99), straight)


def test_the_papers_estimate_is_reported_where_a_working_model_gains_little():
    summary = fit(mstp.scenarios.simulate(2, 800, 5, 5)).summary()
    assert summary["debiased"].tolist() == summary["one_step"].tolist()


def test_too_many_features_for_least_squares_fall_back():
    assert fit(linear_effect(lambda x: 4 * x[..., 0], n=60, d=40)).fallback_reason_ == "too_many_features"


def test_twin_features_are_named_and_matter_together():
    data = linear_effect(lambda x: x[..., 0], n=300, d=4, n_stages=1, noise=1.0)
    features = data.features.copy()
    features[..., 1] = features[..., 0] + 0.05 * features[..., 1]
    model = fit(data.replace(features=features))
    (group,) = model.correlated_groups().itertuples()
    assert tuple(group.features) == ("x1", "x2") and group.correlation > 0.99
    assert group.p_value == model.joint_test(["x1", "x2"]).p_value < 0.001
    assert any("too closely related" in note for note in model.notes_)
