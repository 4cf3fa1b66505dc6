"""Several arms, against textbook tests and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from mstp import Arms, InputError, PolicyLearner, Trajectories, effect

LABELS = np.array(["a", "b", "c"])


def trial(gains, n=600, seed=0, confounded=False):
    """A trial, its arms, and each person's true mean under each arm."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    if confounded:
        arm = (softmax(np.outer(x[:, 1], [-0.6, 0, 0.6]), axis=1).cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    else:
        arm = np.arange(n) % 3
    means = 2 * x[:, 1:2] + gains(x)
    y = means[np.arange(n), arm] + rng.normal(size=n)
    return Trajectories(x[:, None], arm[:, None] > 0, y[:, None], None if confounded else 0.5), LABELS[arm], means


def constant(x):
    return np.array([0.0, 0.8, 0.1])


def crossing(x):
    return np.outer(x[:, 0], [-1, 0, 1]) + np.array([0, 0.4, 0])


def test_the_adjusted_means_are_those_of_analysis_of_covariance():
    data, arm, _ = trial(constant)
    x, y = data.features[:, 0], data.rewards[:, 0]
    slopes = np.linalg.lstsq(np.column_stack([arm[:, None] == LABELS, x - x.mean(axis=0)]), y, rcond=None)[0]
    compared = Arms(data, arm)
    assert np.allclose(compared.means()["estimate"], slopes[:3]) and list(compared.means()["n"]) == [200] * 3
    assert np.allclose(compared.raw_means()["estimate"], pd.Series(y).groupby(arm).mean())
    # An arm's mean is uncertain both for its own noise and for the features' average in the sample.
    assert np.allclose(compared.means()["se"], np.sqrt(1 / 200 + 4 / 600), rtol=0.1)


def test_the_contrasts_of_equal_arms_are_tukeys():
    data, arm, _ = trial(constant)
    residual = data.rewards[:, 0] - 2 * data.features[:, 0, 1]
    groups = [stats.zscore(residual[arm == label]) + mean for label, mean in zip(LABELS, [0, 0.4, 0.2], strict=True)]
    blind = Trajectories(np.zeros((600, 1, 1)), data.actions, np.concatenate(groups)[:, None], 0.5)
    found, tukey = Arms(blind, np.repeat(LABELS, 200)).contrasts(), stats.tukey_hsd(*groups)
    pairs = [1, 1, 2], [2, 0, 0]
    assert list(found["first"] + found["second"]) == ["bc", "ba", "ca"]
    assert np.allclose(found["lower"], tukey.confidence_interval().low[pairs], atol=0.004)
    assert np.allclose(found["p_value"], tukey.pvalue[pairs], atol=0.006)


def test_a_small_arm_gets_welchs_interval():
    rng = np.random.default_rng(1)
    small, large = 3 * rng.normal(size=12), rng.normal(size=400)
    data = Trajectories(np.zeros((412, 1, 1)), np.arange(412)[:, None] < 12, np.r_[small, large][:, None], 0.03)
    welch = stats.ttest_ind(small, large, equal_var=False).confidence_interval()
    for found in (Arms(data).unadjusted("1", "0"), Arms(data).contrasts().iloc[0]):
        assert found["upper"] - found["lower"] == pytest.approx(welch.high - welch.low, rel=0.05)


@pytest.mark.parametrize("confounded", [False, True])
def test_two_arms_give_the_effect(confounded):
    data = trial(lambda x: np.array([0, 1, 1]), confounded=confounded)[0]
    found, expected = Arms(data).contrasts().iloc[0], effect(data).iloc[0]
    assert (found["first"], found["second"]) == ("1", "0")
    assert [found["estimate"], found["se"]] == pytest.approx([expected["estimate"], expected["se"]])


def test_confounding_is_removed_and_the_plain_difference_is_seen_to_disagree():
    compared = Arms(*trial(constant, n=1500, confounded=True)[:2])
    plain, adjusted = compared.unadjusted("c", "a"), compared.contrasts().set_index(["first", "second"]).loc["b", "a"]
    assert plain["lower"] > 1.5 and plain["p_agree"] < 1e-6
    assert adjusted["lower"] < 0.8 < adjusted["upper"] and adjusted["se"] < 0.12


def test_added_outcomes_count_as_further_people():
    data, arm, _ = trial(constant)
    y = data.rewards[:, 0]
    found = Arms(data, arm).unadjusted("b", "a", added=([-9] * 20, [9] * 5))
    first, second = np.r_[y[arm == "b"], [-9] * 20], np.r_[y[arm == "a"], [9] * 5]
    assert found["estimate"] == pytest.approx(first.mean() - second.mean())
    assert found["se"] == pytest.approx(np.hypot(stats.sem(first), stats.sem(second)), rel=0.01)


def test_copies_of_a_person_add_no_certainty():
    data, arm, _ = trial(constant, n=150)
    who = np.repeat(np.arange(150), 4)
    copied = Trajectories(data.features[who], data.actions[who], data.rewards[who], 0.5, subjects=who)
    columns = ["estimate", "se", "lower"]
    assert np.allclose(Arms(copied, arm[who]).contrasts()[columns], Arms(data, arm).contrasts()[columns], atol=0.005)


def test_the_rule_finds_who_needs_each_arm_and_its_held_out_value_is_true():
    data, arm, means = trial(crossing, n=900)
    rule = Arms(data, arm).learn(PolicyLearner())
    people = pd.DataFrame(data.features[:, 0], columns=data.feature_names)
    true = (means * (rule.choose(people.iloc[:, ::-1]).to_numpy()[:, None] == LABELS)).sum(axis=1).mean()
    assert rule.helps and min(rule.shares.values()) > 0.2 and true > means.max(axis=1).mean() - 0.03
    assert rule.leads["b"].lower < true - means[:, 1].mean() < rule.leads["b"].upper


def test_the_rule_gives_everyone_the_best_arm_when_it_may_use_no_modifier():
    data, arm, _ = trial(lambda x: crossing(x) + constant(x))
    rule = Arms(data, arm).learn(PolicyLearner(features=["x2"]))
    assert rule.shares == {"a": 0, "b": 1, "c": 0} and not rule.helps and rule.gain.lower > 0


@pytest.mark.parametrize(("arms", "problem"), [(["a"] * 599 + ["b"], "a: 599, b: 1"), (["a", "b"], "one label for")])
def test_unusable_arms_are_refused(arms, problem):
    with pytest.raises(InputError, match=problem):
        Arms(trial(constant)[0], arms)
