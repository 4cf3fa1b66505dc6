import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit
from sklearn.base import clone

import mstp
from mstp import PolicyLearner
from mstp.scenarios import OPTIMA, simulate, true_value
from tests.mstp_tests.examples import linear_effect


def slanted(x):
    return 1.2 * x[..., 0] - 1.6 * x[..., 1]


def quick(**parameters):
    return PolicyLearner(**{"n_bootstrap": 0, **parameters})


@pytest.mark.parametrize("cell", OPTIMA)
def test_finds_a_nearly_best_rule_in_each_scenario(cell):
    best, theta = OPTIMA[cell], quick(standardize=False).fit(simulate(cell[0], 800, cell[1])).theta_
    ideal, ours = (true_value(cell[0], rule, cell[1], n=20_000) for rule in (best.theta, theta))
    assert (ideal - ours) / (best.best_reward - best.coin_flip_reward) < 0.03
    assert np.count_nonzero(theta[3:]) <= 1
    assert np.linalg.norm(theta) == pytest.approx(1)


@pytest.mark.parametrize(
    "option",
    [
        {"q_model": "none"},
        {"q_model": "min_variance"},
        {"basis": "linear"},
        {"basis": "polynomial"},
        {"penalty": "mcp"},
        {"penalty": "scad"},
        {"decorrelation": "dantzig"},
        {"memory": 1},
        {"policy": "tilt"},
    ],
    ids=str,
)
def test_every_option_recovers_a_known_rule(option):
    summary = PolicyLearner(n_bootstrap=10, **option).fit(linear_effect(slanted, n=1500)).summary()
    np.testing.assert_allclose(summary["one_step"], [0, 0.6, -0.8, 0, 0, 0, 0], atol=0.2)
    assert summary.loc[["x1", "x2"], "selected_share"].tolist() == [1, 1]


@settings(max_examples=8)
@given(st.floats(1e-3, 1e3), st.floats(-1e3, 1e3))
def test_units_do_not_change_the_rule(scale, shift):
    data = linear_effect(slanted, n=200, d=3)
    moved = data.replace(features=data.features * [scale, 1, 1 / scale] + shift, rewards=data.rewards * scale + shift)
    first, second = quick().fit(data), quick().fit(moved)
    np.testing.assert_allclose(first.predict_proba(data.features), second.predict_proba(moved.features), atol=2e-3)
    assert second.summary().loc["x1", "per_unit"] * scale == pytest.approx(
        first.summary().loc["x1", "per_unit"], rel=1e-2
    )


def test_swapping_the_actions_flips_the_rule():
    data = linear_effect(slanted)
    np.testing.assert_allclose(
        quick().fit(data).theta_, -quick().fit(data.replace(actions=~data.actions)).theta_, atol=0.02
    )


@pytest.mark.parametrize("method", ["adaptive", "published"])
def test_the_seed_and_not_the_workers_decide_the_result(method):
    data = linear_effect(slanted, n=6000 if method == "adaptive" else 100, d=3)
    one, two, other = (
        PolicyLearner(method, n_bootstrap=10, n_jobs=jobs, random_state=seed).fit(data).summary()
        for jobs, seed in ((1, 0), (2, 0), (1, 1))
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(other)


def test_follows_scikit_learns_conventions():
    model = quick(tau=0.5, sparsity=2.0).fit(linear_effect(slanted))
    assert clone(model).get_params() == model.get_params()
    assert not hasattr(clone(model), "theta_")


def test_progress_rises_to_one_and_false_cancels():
    data, shares = linear_effect(slanted), []
    PolicyLearner(n_bootstrap=20).fit(data, progress=lambda share, step: shares.append(share))
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    model = PolicyLearner()
    with pytest.raises(mstp.Cancelled):
        model.fit(data, progress=lambda share, step: share < 0.3)
    assert not hasattr(model, "theta_")


def test_more_sparsity_keeps_fewer_features():
    path = mstp.sparsity_path(quick(), linear_effect(slanted, d=12), [0.03, 1, 1000])
    assert path.curve["n_selected"].is_monotonic_decreasing and path.curve["n_selected"].nunique() == 3
    assert path.curve["gain"].idxmin() == 1000
    np.testing.assert_allclose(path.coefficients.loc[1], quick().fit(linear_effect(slanted, d=12)).theta_)


def test_auto_tilts_for_estimated_or_rare_treatment():
    data = linear_effect(slanted)
    rare = data.replace(actions=np.random.default_rng(0).random((500, 2)) < 0.04, propensity=0.04)
    kinds = [quick().fit(each).rule_.policy for each in (data, data.replace(propensity=None), rare)]
    assert kinds == ["logistic", "tilt", "tilt"]


def test_a_tilt_adds_its_score_to_the_logged_log_odds():
    data = linear_effect(slanted)
    model, x = quick(policy="tilt", standardize=False, tau=2.0).fit(data), data.features[0]
    score = (model.theta_[0] + x @ model.theta_[1:]) / 2
    np.testing.assert_allclose(model.predict_proba(x), expit(score))
    np.testing.assert_allclose(model.predict_proba(x, [1, 0], 0.1), [expit(logit(0.1) + score[0]), 0])


def test_estimated_probabilities_track_the_truth_and_report_their_clipping():
    data = linear_effect(slanted, n=3000, d=3)
    truth = expit(2.5 * data.features[..., 0] - 1)
    model = quick().fit(data.replace(actions=np.random.default_rng(1).random(truth.shape) < truth, propensity=None))
    assert np.abs(model.rule_.baseline(data.features) - truth).mean() < 0.02
    clipped = int(model.notes_[0].split("; ")[1].split()[0].replace(",", ""))
    assert clipped == pytest.approx(((truth < 0.01) | (truth > 0.99)).sum(), rel=0.35)


def test_rewards_at_unavailable_last_stages_cannot_pull_the_rule():
    data = linear_effect(slanted, n=1500, n_stages=1)
    allowed = data.features[..., 2] > -0.5
    rewards = np.where(allowed, data.rewards, 2 * data.features[..., 3])
    theta = (
        quick(standardize=False)
        .fit(data.replace(actions=data.actions & allowed, available=allowed, rewards=rewards))
        .theta_
    )
    np.testing.assert_allclose(theta, [0, 0.6, -0.8, 0, 0, 0, 0], atol=0.2)


def test_episodes_of_unequal_length_give_the_same_rule():
    data = linear_effect(slanted, n=900, n_stages=3, lengths=1 + np.arange(900) % 3)
    np.testing.assert_allclose(quick().fit(data).theta_, [0, 0.6, -0.8, 0, 0, 0, 0], atol=0.15)


def test_a_constant_feature_is_left_out_and_named():
    data = linear_effect(slanted)
    model = quick().fit(data.replace(features=np.insert(data.features, 2, 7.0, axis=2), feature_names=None))
    assert '"x3"' in model.notes_[0]
    np.testing.assert_allclose(model.theta_, np.insert(quick().fit(data).theta_, 3, 0), atol=1e-9)


def with_huge_value(data):
    features = data.features.copy()
    features[7, 1, 2] = 1e12
    return data.replace(features=features)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.subset(range(5)), "Too few episodes: 5"),
        (lambda data: data.replace(actions=np.ones((500, 2))), "Each action must occur"),
        (lambda data: data.replace(rewards=np.full((500, 2), 3)), "Every reward is 3"),
        (lambda data: data.replace(features=np.ones((500, 2, 6))), "Every feature is constant"),
        (with_huge_value, 'feature "x3", episode 7, stage 1'),
        (lambda data: data.features, "must be mstp.Trajectories"),
    ],
)
def test_unusable_data_get_a_clear_error(spoil, message):
    with pytest.raises(mstp.InputError, match=message):
        quick().fit(spoil(linear_effect(slanted)))


@pytest.mark.parametrize("bad", [{"method": "x"}, {"tau": 0}, {"n_bootstrap": 1.5}, {"memory": 0}, {"n_jobs": 0}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(mstp.InputError, match=next(iter(bad))):
        PolicyLearner(**bad).fit(linear_effect(slanted))
