"""The pooled Q, the outcome model and the choice of features, against known truths."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression

import mstp
from benchmarks.scenarios import FAMILIES
from benchmarks.scenarios.scenario import constant
from mstp.adaptive.shrinkage import posterior
from mstp.core.q_function import QFunction
from mstp.core.stages import Stages
from mstp.problem import pose
from tests.mstp_tests.examples import linear_effect


def quick(**parameters):
    return mstp.PolicyLearner(**{"n_bootstrap": 0, "basis": "spline", **parameters})


def q_of(data, treat=1.0):
    stages = Stages.of(data, data.propensity)
    rule = treat * stages.available
    return stages, rule, QFunction.of(stages, "spline").tuned(rule)


@pytest.mark.parametrize("name", ["weak_effects", "delayed_costs", "curved", "people_differ"])
def test_regret_is_small_away_from_the_papers_scenarios(name):
    scenario = FAMILIES[name](0)
    assert -0.005 < scenario.regret(quick().fit(scenario.sample()).rule_, "logistic") < 0.05


def test_a_scenarios_gain_is_that_of_logs_which_follow_the_rule():
    scenario = FAMILIES["delayed_costs"](1, n_features=4)
    rewards = [replace(scenario, logging=constant(p)).sample(40_000).rewards.mean() for p in (0.9, 0.5)]
    assert scenario.gain(constant(0.9)) == pytest.approx(rewards[0] - rewards[1], abs=0.01)


def test_no_nearby_rule_beats_a_scenarios_best():
    scenario = FAMILIES["wearing_off"](1, n_features=4)
    best, moves = scenario.best("logistic"), 0.15 * np.vstack([np.eye(5), -np.eye(5)])
    assert min(scenario.regret(scenario.rule(best + move, "logistic"), "logistic") for move in moves) > 0


def test_a_constant_effect_gives_a_blanket_rule():
    scenarios = [FAMILIES["constant_effect"](seed, 3, 5) for seed in range(20)]
    models = [quick().fit(scenario.sample(300)) for scenario in scenarios]
    right = ["everyone" if scenario.effect(np.zeros(5)) > 0 else "no_one" for scenario in scenarios]
    assert sum(model.rule_.blanket == blanket for model, blanket in zip(models, right, strict=True)) >= 18
    assert sum(model.summary()["p_value"].iloc[-1] < 0.05 for model in models) <= 3


def test_a_feature_that_only_tells_people_apart_is_seldom_kept():
    kept, subjects = 0, np.arange(600) % 10
    for seed in range(10):
        response, trait = np.random.default_rng(seed).normal(size=(2, 10))[:, subjects, None]
        data = linear_effect(lambda x, own=response: 1 + 0.5 * own, 600, 3, seed=seed, subjects=subjects)
        data.features[..., 0] = trait
        kept += quick().fit(data).theta_[1] != 0
    assert kept <= 3


def test_a_cost_that_falls_due_later_reverses_the_rule():
    data = linear_effect(lambda x: x[..., 0], n=1000, d=3, n_stages=4)
    data.features[:, 1:, 1] = data.actions[:, :-1] * data.features[:, :-1, 0]
    data.rewards[:, 1:] -= 4 * data.features[:, 1:, 1]
    assert quick().fit(data).theta_[1] < -0.9


@pytest.mark.parametrize(("effect", "column"), [(lambda x: 1.0, 0), (lambda x: x[..., 0], 1)])
def test_so_does_a_cost_that_the_state_never_shows(effect, column):
    data = linear_effect(effect, n=1000, d=3, n_stages=5)
    data.rewards[:, 2:] -= 3 * (data.actions * effect(data.features))[:, :-2]
    assert quick().fit(data).theta_[column] < -0.9


def test_q_stays_sound_with_boosting_and_a_last_stage_on_another_scale():
    data = linear_effect(lambda x: 0, n=600, d=4, n_stages=5, noise=0.1)
    data.features[:] = data.features[:, :1] + 0.1 * data.features
    rewards = (data.rewards + 5 * (data.features > -0.4).all(axis=-1)) * [1, 1, 1, 1, 13]
    reward = pose(mstp.PolicyLearner(), data.replace(rewards=rewards)).q_function
    stages, half = reward.stages, reward.stages.propensity
    to_come, q = stages.reward.sum(axis=0), reward.held_out(half).q
    assert stages.prediction is not None and np.std(to_come - q.untreated[0]) < to_come.std()


def test_a_few_extreme_values_do_not_hide_a_feature():
    data = linear_effect(lambda x: (np.exp(2 * x[..., 0]) - 2).clip(-3, 6), n=900, d=3, n_stages=1)
    data.features[..., 0] = np.exp(2 * data.features[..., 0])
    assert quick().fit(data).theta_[1] > 0.9


def test_one_outcome_at_the_end_teaches_every_stage():
    data = linear_effect(lambda x: x[..., 0], n=1500, d=3, n_stages=3)
    data.features[:, 1:, 1] = data.rewards.cumsum(axis=1)[:, :-1]
    theta = quick().fit(data.replace(rewards=data.rewards.sum(axis=1, keepdims=True) * [0, 0, 1])).theta_
    assert theta[1] > 0.97


def test_pooling_learns_from_many_stages_what_few_episodes_cannot_show():
    stages, _, q = q_of(linear_effect(lambda x: 1 + x[..., 0], n=30, d=4, n_stages=30))
    assert np.abs(q.fit().at(q.fit().reward, np.arange(30))[1][:, 0] - 1 - stages.x[..., 1]).mean() < 0.2


def test_q_stays_within_the_rewards_range_however_far_the_state():
    data = linear_effect(lambda x: 3 * x[..., 0], n=200, d=3, n_stages=3)
    data.features[:20] *= 30
    stages, rule, q = q_of(data.replace(rewards=data.rewards > 0))
    untreated, effect = q.without(np.arange(200) < 20).fit().predict(rule, stages.reward[:, None], np.arange(20))
    for values in (untreated, untreated + effect):
        assert values.min() >= -1e-9 and (values.max(axis=(1, 2)) <= np.array([3, 2, 1]) + 1e-9).all()


def test_shrinkage_adapts_to_few_large_slopes_and_to_many_small():
    rng, gram = np.random.default_rng(0), 0.5 ** np.abs(np.arange(40)[:, None] - np.arange(40))
    for truth, most in ((10.0 * (np.arange(40) < 2), 0.2), (1.5 * rng.normal(size=40), 0.8)):
        scores = gram @ truth + rng.multivariate_normal(np.zeros(40), gram, 5)
        shrunk = np.array([posterior(gram, score, np.ones(40)).mean for score in scores])
        assert np.sum((shrunk - truth) ** 2) < most * np.sum((scores @ np.linalg.inv(gram) - truth) ** 2)


def in_a_box():
    data = linear_effect(lambda x: x[..., 0], n=800, d=5)
    return data.replace(rewards=data.rewards + 5 * (data.features[..., :4] > -0.4).all(axis=-1))


def held_out_error(data, **parameters):
    reward = pose(mstp.PolicyLearner(**parameters), data).q_function
    return np.var(reward.reward_errors(np.arange(data.n_episodes)))


def test_boosting_is_chosen_only_where_it_predicts_better():
    data = in_a_box()
    assert held_out_error(data) < 0.8 * held_out_error(data, basis="spline")
    assert pose(mstp.PolicyLearner(), linear_effect(lambda x: x[..., 0])).prepared.notes == ()


def test_any_regressor_serves_and_is_left_as_it_was():
    data, forest = in_a_box(), RandomForestRegressor(5, min_samples_leaf=3)
    errors = [held_out_error(data, outcome_model=model) for model in (forest, forest, DummyRegressor())]
    assert errors[0] == errors[1] < 0.7 * errors[2]
    assert forest.random_state is None and not hasattr(forest, "estimators_")
    with pytest.raises(mstp.InputError, match="outcome_model must be a scikit-learn regressor"):
        quick(outcome_model=LogisticRegression()).fit(data)


def test_on_very_large_data_a_share_of_the_episodes_finds_the_same_rule(monkeypatch):
    data, model = linear_effect(lambda x: x[..., 0] - x[..., 1], n=3000), mstp.PolicyLearner(n_bootstrap=20)
    whole = model.fit(data).theta_
    monkeypatch.setattr("mstp.adaptive.fit.MOST_EFFECT_ROWS", 2000)
    monkeypatch.setattr("mstp.adaptive.fit.FEWEST_OF_EACH_ACTION", 500)
    assert 0 < np.abs(model.fit(data).theta_ - whole).max() < 0.06
    assert model.summary()["lower"].iloc[1] > 0.6
