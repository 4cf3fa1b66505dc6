"""The gain and its interval, against known truths and slow, obvious versions."""

import json
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mstp
from mstp import Evaluator, PolicyLearner, evaluate
from mstp.clustered import half_width
from mstp.core.objective import QValues
from mstp.core.work import Progress
from mstp.evaluation.gain import Scorer
from mstp.problem import pose
from mstp.scenarios import simulate, true_value
from tests.mstp_tests.examples import awkward, linear_effect, slow_value

MODEL = PolicyLearner(n_bootstrap=0, standardize=False)


def first(x):
    return x[..., 0]


def brief(model, data):
    return Evaluator(model, data).evaluate(details=False)


def scorer_of(model, data):
    return Scorer(pose(model, data), Progress(), quick=True)


@pytest.fixture(scope="module")
def trial():
    """Treatment adds x1, and the reward is repeated in other units as a secondary outcome."""
    data = linear_effect(first, n=3000, d=3, n_stages=1)
    data = data.replace(outcomes={"tenfold": 10 * data.rewards + 3})
    model = PolicyLearner(n_bootstrap=0, standardize=False).fit(data)
    evaluator = Evaluator(model, data)
    return model, evaluator, evaluator.evaluate(threshold=mstp.ThresholdRule("x1", 1))


@pytest.fixture(scope="module")
def noise():
    """A rule fitted to ten features, none of which matters."""
    data = linear_effect(lambda x: 0, n=200, d=10, n_stages=1)
    model = PolicyLearner(n_bootstrap=0, sparsity=0.0).fit(data)
    evaluator = Evaluator(model, data)
    return model, data, evaluator, evaluator.evaluate(details=False)


@pytest.mark.parametrize(("scenario", "n_stages"), [(1, 5), (2, 1), (2, 10)])
def test_a_real_gain_is_supported_and_near_the_truth(scenario, n_stages):
    data = simulate(scenario, 800, n_stages, 3)
    model = PolicyLearner(n_bootstrap=0, standardize=False).fit(data)
    result = evaluate(model, data, level=0.99)
    truth = true_value(scenario, model.theta_, n_stages, n=20_000) - true_value(scenario, [0, 0, 0], n_stages, n=20_000)
    assert result.verdict == "supported" and result.lower < truth < result.upper
    assert result.by_stage["gain"].mean() == pytest.approx(result.gain)
    truncated = result.comparisons["learned"].memory is not None
    assert truncated == any("beyond" in caveat for caveat in result.caveats) and (truncated or n_stages < 10)


def slow_first_order(data, theta, q, memory):
    treat = expit((theta[0] + data.features @ theta[1:]) / 0.7) * data.available
    ratio = np.where(data.actions, treat, 1 - treat) / np.where(data.actions, data.propensity, 1 - data.propensity)
    expected = np.pad((1 - treat) * q[..., 0] + treat * q[..., 1], ((0, 0), (0, 1)))
    total = 0.0
    for i, t, old in np.ndindex(data.n_episodes, data.n_stages, data.n_stages):
        if old <= t - memory:
            residual = data.rewards[i, t] + expected[i, t + 1] - q[i, t, int(data.actions[i, t])]
            total += (ratio[i, old] - 1) * ratio[i, t] * residual
    return total / data.lengths.sum()


@pytest.mark.parametrize("memory", [4, 2])
def test_scores_match_a_slow_version(memory):
    data, theta, q = awkward(0, n=60)
    scorer = scorer_of(PolicyLearner(tau=0.7, standardize=False, memory=memory), data)
    order, treat = scorer.problem.prepared.order, scorer.problem.settings.policy.probability(scorer.stages, theta)
    data, q = data.subset(order), q[order]
    values = QValues(q[..., 0].T[:, None], (q[..., 1] - q[..., 0]).T[:, None])
    scores = scorer.from_predictions([treat], [values], data.rewards.T[:, None])
    slow = slow_value(data, theta, 0.7, q, memory=memory, normalise=False) + slow_first_order(data, theta, q, memory)
    assert (scores.gains.sum() + data.rewards.sum()) / data.lengths.sum() == pytest.approx(slow)


def test_the_variance_under_random_assignment_is_the_spread_over_redrawn_actions():
    rng = np.random.default_rng(0)
    data = mstp.Trajectories(
        rng.normal(size=(200, 1, 2)), rng.random((200, 1)) < 0.2, rng.lognormal(size=(200, 1)), 0.2
    )
    scores = scorer_of(MODEL, data).learned[0]
    ratios = np.where(rng.random((10_000, 200)) < 0.2, scores.treat / 0.2, (1 - scores.treat) / 0.8)
    assert scores.random_variance[0] == pytest.approx(((ratios - 1) * scores.residuals).sum(axis=1).var(), rel=0.05)


def test_where_whole_schools_are_assigned_that_variance_redraws_schools():
    rng, school = np.random.default_rng(0), np.arange(200) // 20
    rewards = rng.normal(size=(10, 1))[school] + rng.normal(size=(200, 1))
    data = mstp.Trajectories(rng.normal(size=(200, 1, 2)), school[:, None] < 3, rewards, 0.3, subjects=school)
    scorer = scorer_of(MODEL, data)
    scores, actions = scorer.learned[0], (rng.random((10_000, 10)) < 0.3)[:, scorer.stages.cluster]
    ratios = np.where(actions, scores.treat / 0.3, (1 - scores.treat) / 0.7)
    assert scores.random_variance[0] == pytest.approx(((ratios - 1) * scores.residuals).sum(axis=1).var(), rel=0.05)


def test_q_follows_a_rule_beyond_the_rewards_that_the_logs_hold():
    """Each treatment raises the state by 1 for good, and the reward is the state. No log treats ten times running."""
    rng = np.random.default_rng(0)
    actions = rng.random((150, 10)) < 0.3
    state = 0.3 * rng.normal(size=(150, 1)) + np.cumsum(actions, axis=1)
    scorer = scorer_of(MODEL, mstp.Trajectories((state - actions)[..., None], actions, state, 0.3))
    always = scorer.score(lambda fold: np.ones((10, 150)), fixed=True)
    logged_best = state.max(axis=0).sum() - state.mean() * 10
    assert (always.q.untreated + always.q.effect)[0].mean() * scorer.scale > logged_best


def test_rules_scored_together_get_the_scores_that_each_gets_alone():
    scorer = scorer_of(MODEL, mstp.scenarios.simulate(2, 300, 3, 4))
    rules = [(scorer.crossfit.learned, False), (lambda fold: np.ones((3, 300)), True)]
    outcomes = np.concatenate([scorer.reward, scorer.reward**2], axis=1)
    assert scorer.crossfit.repeats[0][0].q_function.design.n_effect > 3 * 2  # Otherwise they are not batched.
    for (rule, fixed), together in zip(rules, scorer.score_each(rules, outcomes), strict=True):
        alone = scorer.score(rule, outcomes, fixed)
        np.testing.assert_allclose(together.gains, alone.gains, atol=1e-8)
        assert together.instability == alone.instability


def test_a_folds_rule_never_sees_its_own_subjects():
    data = linear_effect(first, n=300, d=3, subjects=np.arange(300) % 10)
    scorer = scorer_of(MODEL, data)
    (folds,) = scorer.crossfit.repeats
    held = folds[0].held[np.argsort(scorer.problem.prepared.order)]
    assert not set(data.subjects[held]) & set(data.subjects[~held])
    rewards = data.rewards - 3 * held[:, None] * (data.actions - 0.5) * data.features[..., 1]
    (after,) = scorer_of(MODEL, data.replace(rewards=rewards)).crossfit.repeats
    # The penalties of Q are chosen once on all the data, so the fold's rule may move a little.
    assert abs(after[0].path[0, 2]) < 0.05 and min(abs(fold.path[0, 2]) for fold in after[1:]) > 0.3


def test_each_rule_gets_its_true_gain_and_value(trial):
    result, pdf = trial[2], stats.norm.pdf
    for name, truth in {"never": 0, "always": 0, "threshold": pdf(1), "yes_no": pdf(0)}.items():
        found = result.comparisons[name]
        assert all(abs(each.estimate - truth) < 1.5 * half_width(each) < 0.08 for each in (found.gain, found.value))
        assert found.learned_lead.estimate == pytest.approx(result.gain - found.gain.estimate)
    assert result.comparisons["yes_no"].gain.estimate > result.gain


def test_a_blanket_rules_value_has_the_interval_of_an_adjusted_mean(trial):
    """The features explain 1.25 of the variance, and the noise of 0.25 is seen in only half the episodes."""
    expected = 1.96 * np.sqrt((1.25 + 0.25 / 0.5) / 3000)
    assert half_width(trial[2].comparisons["always"].value) == pytest.approx(expected, rel=0.05)


def test_a_secondary_outcome_gets_the_rewards_own_interval(trial):
    for found in trial[2].comparisons.values():
        assert astuple(found.outcomes["tenfold"]) == pytest.approx(tuple(10 * np.array(astuple(found.gain))))


def test_the_curve_matches_the_normal_formula_and_ends_at_the_blanket_rules(trial):
    curve, comparisons = trial[2].curve, trial[2].comparisons
    np.testing.assert_allclose(curve["gain"], stats.norm.pdf(stats.norm.ppf(curve["share"])), atol=0.04)
    assert curve["lower"].iloc[[0, -1]].tolist() == pytest.approx(
        [comparisons[k].gain.lower for k in ("never", "always")]
    )


def test_the_curve_ranks_by_the_effect_when_the_rule_keeps_no_feature():
    data = linear_effect(lambda x: 1 + x[..., 0], n=2000, d=3, n_stages=1)
    found = evaluate(PolicyLearner(n_bootstrap=0, features=["x2"], sparsity=1000), data)
    assert found.curve.set_index("share")["gain"][0.5] == pytest.approx(stats.norm.pdf(0), abs=0.06)
    assert (found.verdict, found.tailoring) == ("supported", "no_evidence")
    # Treating everyone was picked as the better of two rules, so it gets a 97.5% interval.
    widths = [half_width(found.comparisons[name].gain) for name in ("yes_no", "always")]
    assert widths[0] / widths[1] == pytest.approx(2.241 / 1.960, rel=0.001)


def test_details_can_wait(trial):
    _, evaluator, whole = trial
    early = evaluator.evaluate(threshold=mstp.ThresholdRule("x1", 1), details=False)
    assert early.curve is None and early.by_stage.empty and mstp.from_plain(mstp.to_plain(early)).gain == whole.gain
    assert mstp.to_plain(evaluator.with_details(early)) == mstp.to_plain(whole)


def test_compare_and_the_path_agree_with_the_verdict_even_for_a_rule_of_noise(noise):
    model, data, evaluator, result = noise
    expected = pytest.approx((result.gain, result.lower, result.upper))
    assert astuple(evaluator.compare(model.theta_).gain) == expected
    assert tuple(mstp.sparsity_path(model, data, [0.0]).curve.loc[0.0, ["gain", "lower", "upper"]]) == expected


def test_each_point_of_the_path_is_the_verdicts_gain_at_that_sparsity():
    data = linear_effect(lambda x: 0.3 * x[..., 0], n=400, d=2, n_stages=1, noise=0.1)
    models = [PolicyLearner(n_bootstrap=0, sparsity=sparsity) for sparsity in (0.7, 1e6)]
    results, curve = [brief(model, data) for model in models], mstp.sparsity_path(models[0], data, [0.7, 1e6]).curve
    assert [result.design.n_splits for result in results] == [1, 3]
    np.testing.assert_allclose(curve[["gain", "lower"]], [(result.gain, result.lower) for result in results])
    assert 0.7 in mstp.sparsity_path(models[0], data).curve.index


def test_the_surface_agrees_with_compare_and_peaks_at_the_true_rule(trial):
    model, evaluator, _ = trial
    points = evaluator.surface("x1", "x2", steps=3).set_index(["first", "second"])["gain"]
    theta = np.r_[model.theta_[0], 1, -1, model.theta_[3]]
    assert points[1, -1] == pytest.approx(evaluator.compare(theta / np.linalg.norm(theta)).gain.estimate)
    assert points.idxmax() == (1, 0) and evaluator.compare([0, -1, 0, 0]).gain.upper < 0


def test_a_rule_of_noise_gets_more_splits_and_a_wider_interval_than_a_steady_one(trial, noise):
    steady, noisy = trial[2].design, noise[3].design
    assert (steady.n_splits, noisy.n_splits) == (1, 3) and steady.inflation < 1.35 < 1.5 < noisy.inflation <= 2


@pytest.mark.parametrize("seed", range(2))
def test_arms_that_tie_exactly_are_not_called_worse(seed):
    """Each fold then leans against the others, so every held-out rule is wrong by construction."""
    rng = np.random.default_rng(seed)
    actions, rewards = rng.random((600, 1)) < 0.5, rng.normal(size=(600, 1))
    for arm in (actions, ~actions):
        rewards[arm] -= rewards[arm].mean()
    result = brief(MODEL, mstp.Trajectories(rng.normal(size=(600, 1, 3)), actions, rewards, 0.5))
    assert result.gain < 0 and result.verdict == "inconclusive"


def test_row_order_and_the_spelling_of_labels_change_nothing():
    subjects = np.arange(300) % 30
    data = linear_effect(first, n=300, d=2, n_stages=1, subjects=subjects, propensity=None)
    data = data.replace(features=data.features.round())
    respelt = data.replace(subjects=[f"p{7 * subject % 30}" for subject in subjects])
    one, other = (brief(MODEL, each) for each in (data, respelt.subset(np.random.default_rng(0).permutation(300))))
    assert (one.gain, one.lower) == pytest.approx((other.gain, other.lower), rel=1e-12) and one.reasons == other.reasons


def test_a_feature_kept_out_of_the_rule_still_adjusts_the_gain():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1, 2))
    actions, rewards = rng.random((1000, 1)) < expit(x[..., 0]), x[..., 0] + 0.5 * rng.normal(size=(1000, 1))
    data, model = mstp.Trajectories(x, actions, rewards, None), PolicyLearner(n_bootstrap=0, features=["x2"])
    assert abs(brief(model, data).gain) < 0.03
    assert brief(MODEL, data.replace(features=x[..., 1:], feature_names=None)).gain > 0.08


def test_the_papers_estimate_falls_for_a_rare_placebo_and_ours_does_not():
    rng = np.random.default_rng(0)
    illness = rng.normal(size=(800, 1)) + 0.1 * rng.normal(size=(800, 6))
    data = mstp.Trajectories(illness[..., None], rng.random((800, 6)) < 0.02, -np.maximum(illness, 0), 0.02)
    model = PolicyLearner("published", "logistic", "none", sparsity=0.5, n_bootstrap=0)
    paper, result = mstp.paper_estimate(model, data, 3), brief(model, data)
    assert paper.gain > 0.4 * abs(paper.logged) and result.verdict == "unreliable"
    assert any('"x1"' in problem and "lower" in problem for problem in result.overlap.problems)
    assert brief(PolicyLearner(n_bootstrap=0, **result.remedies[-1].settings), data).verdict == "inconclusive"


def test_placebo_gains_centre_on_zero_below_the_real_one():
    placebo = mstp.placebo_test(MODEL, linear_effect(first, d=2, n_stages=1), n_runs=6)
    assert placebo.p_value == 1 / 7 and placebo.supported_share == 0
    assert abs(placebo.runs["gain"].mean()) < 0.1 * placebo.gain


def test_placebos_of_a_very_rare_action_all_finish():
    data = linear_effect(first, n=100, d=2).replace(actions=np.arange(200).reshape(100, 2) % 34 == 0, propensity=0.03)
    assert len(mstp.placebo_test(MODEL, data, n_runs=4).runs) == 4


def test_models_and_results_survive_json(noise):
    model, data, _, result = noise
    plain = json.loads(json.dumps(mstp.to_plain([model, result]), allow_nan=False))
    model_again, result_again = mstp.from_plain(plain)
    pd.testing.assert_frame_equal(model_again.summary(), model.summary(), check_exact=True)
    assert (model_again.predict_proba(data.features) == model.predict_proba(data.features)).all()
    assert mstp.to_plain(result_again) == plain[1]
    with pytest.raises(mstp.InputError, match="damaged"):
        mstp.from_plain({"type": "os.system", "fields": {}})
    with pytest.raises(mstp.InputError, match="damaged"):
        mstp.from_plain(mstp.to_plain(replace(result, checks=(mstp.Check("q", "", True, finding="unheard of"),))))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("verdict", "great"),
        ("level", "0.95"),
        ("borderline", 1),
        ("reasons", [3]),
        ("more_data", -1),
        ("logged", None),
        ("comparisons.items", {}),
        ("by_stage.columns", {}),
        ("curve.columns.gain", ["much"] * 11),
        ("comparisons.items.never.fields.gain.fields.lower", [1]),
        ("comparisons.items.learned.fields.overlap.fields.balance.items.x1", "even"),
    ],
)
def test_an_edited_result_is_refused(trial, path, value):
    plain = json.loads(json.dumps(mstp.to_plain(trial[2])))
    *steps, last = path.split(".")
    place = plain["fields"]
    for step in steps:
        place = place[step]
    place[last] = value
    with pytest.raises(mstp.InputError, match="damaged"):
        mstp.from_plain(plain)
