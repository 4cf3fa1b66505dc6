import json
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from mstp.evaluation.clustered import clustered_ratio, margin
from scipy import stats
from scipy.special import expit

import mstp
from mstp import Knowledge, KnownEffect, PolicyLearner, evaluate
from mstp.core.objective import QValues
from mstp.core.work import Progress
from mstp.evaluation.crossfit import CrossFit
from mstp.learner import pose
from mstp.scenarios import simulate, true_value
from tests.mstp_tests.examples import awkward, linear_effect, slow_value

MODEL = PolicyLearner(n_bootstrap=0, standardize=False)


def first(x):
    return x[..., 0]


def confounded(seed=0, n=3000):
    """Treatment does nothing, but goes to those whom something unrecorded will harm, more so at high x1."""
    rng = np.random.default_rng(seed)
    x, hidden = rng.normal(size=(n, 1, 2)), rng.normal(size=(n, 1))
    actions, harm = rng.random((n, 1)) < expit(1.5 * hidden), hidden * (1 + 0.8 * x[..., 0])
    return mstp.Trajectories(x, actions, -harm, None, subjects=np.arange(n) % 12, outcomes={"level": harm})


@pytest.mark.parametrize(("scenario", "n_stages"), [(1, 1), (2, 1), (1, 5), (2, 5)])
def test_a_real_gain_is_supported_and_near_the_truth(scenario, n_stages):
    data = simulate(scenario, 800, n_stages, 10)
    model = PolicyLearner(n_bootstrap=0, standardize=False).fit(data)
    result = evaluate(model, data, level=0.999)
    truth = true_value(scenario, model.theta_, n_stages, n=50_000) - true_value(scenario, [0, 0, 0], n_stages, n=50_000)
    assert result.verdict == "supported"
    assert result.lower < truth < result.upper
    assert result.by_stage["gain"].mean() == pytest.approx(result.gain)


def slow_first_order(data, theta, q, memory):
    treat = expit((theta[0] + data.features @ theta[1:]) / 0.7) * data.available
    ratio = np.where(data.actions, treat, 1 - treat) / np.where(data.actions, data.propensity, 1 - data.propensity)
    expected = np.pad((1 - treat) * q[..., 0] + treat * q[..., 1], ((0, 0), (0, 1)))
    total = 0.0
    for i, t, old in np.ndindex(data.n_episodes, data.n_stages, data.n_stages):
        if old <= t - memory:
            surprise = data.rewards[i, t] + expected[i, t + 1] - q[i, t, int(data.actions[i, t])]
            total += (ratio[i, old] - 1) * ratio[i, t] * surprise
    return total / data.lengths.sum()


@pytest.mark.parametrize("memory", [4, 2])
def test_scores_match_a_slow_version(memory):
    data, theta, q = awkward(0, n=60)
    problem = pose(PolicyLearner(tau=0.7, standardize=False, memory=memory), data)
    stages, crossfit = problem.prepared.stages, CrossFit(problem, Progress())
    data, q = data.subset(problem.prepared.order), q[problem.prepared.order]
    values = QValues(q[..., 0].T[:, None], (q[..., 1] - q[..., 0]).T[:, None])
    scores = crossfit.rescore([problem.settings.policy.probability(stages, theta)], [values], data.rewards.T[:, None])
    slow = slow_value(data, theta, 0.7, q, memory=scores.memory, normalise=False)
    if scores.memory is not None:
        slow += slow_first_order(data, theta, q, scores.memory)
    assert scores.totals.sum() / data.lengths.sum() == pytest.approx(slow)


def test_a_folds_rule_never_sees_its_own_subjects():
    data = linear_effect(first, subjects=np.arange(500) % 10)
    problem = pose(MODEL, data)
    (folds,) = CrossFit(problem, Progress()).repeats
    held = folds[0].held[np.argsort(problem.prepared.order)]
    assert not set(data.subjects[held]) & set(data.subjects[~held])
    rewards = data.rewards.copy()
    rewards[held] = rewards[held][::-1]
    after = CrossFit(pose(MODEL, data.replace(rewards=rewards)), Progress()).repeats[0]
    np.testing.assert_allclose(after[0].path, folds[0].path, atol=1e-9)
    assert not np.allclose(after[1].path, folds[1].path, atol=1e-3)


def test_six_equal_subjects_give_students_interval():
    values, cluster = np.random.default_rng(0).normal(size=60), np.arange(60) % 6
    reference = stats.ttest_1samp(values.reshape(10, 6).mean(axis=0), 0).confidence_interval()
    assert astuple(clustered_ratio(values, np.ones(60), cluster, 0.95)) == pytest.approx((values.mean(), *reference))


def test_rival_rules_get_their_true_gains():
    data = linear_effect(lambda x: 0.4 + x[..., 0], n=4000, d=2)
    result = evaluate(MODEL, data, threshold=mstp.ThresholdRule("x1", 0))
    gains = {name: result.comparisons[name].gain.estimate for name in ("never", "always", "threshold")}
    assert gains == pytest.approx({"never": -0.2, "always": 0.2, "threshold": stats.norm.pdf(0)}, abs=0.04)
    assert result.comparisons["never"].learned_lead.estimate == pytest.approx(result.gain - gains["never"])


def test_the_papers_estimate_falls_for_a_rare_placebo_and_ours_does_not():
    rng = np.random.default_rng(0)
    illness = rng.normal(size=(800, 1)) + 0.1 * rng.normal(size=(800, 6))
    data = mstp.Trajectories(illness[..., None], rng.random((800, 6)) < 0.02, -np.maximum(illness, 0), 0.02)
    model = PolicyLearner("published", "logistic", "none", sparsity=0.5, n_bootstrap=0)
    paper, result = mstp.paper_estimate(model, data, 3), evaluate(model, data)
    assert paper.gain > 0.4 * abs(paper.logged)
    assert result.verdict == "unreliable"
    assert any('"x1"' in problem and "lower" in problem for problem in result.overlap.problems)
    remedy = result.remedies[-1].settings
    assert evaluate(PolicyLearner(n_bootstrap=0, **remedy), data).verdict == "inconclusive"


def test_a_long_horizon_gets_a_verdict_that_states_its_short_memory():
    data = simulate(2, 800, 10, 3)
    result = evaluate(MODEL, data)
    assert result.verdict == "supported"
    assert f"beyond {result.comparisons['learned'].memory} stages" in result.headline
    forced = evaluate(PolicyLearner(n_bootstrap=0, memory=10), data)
    assert forced.verdict == "unreliable" and forced.remedies[0].settings["memory"] < 10


def test_known_effects_and_signs_catch_confounding():
    data, model = confounded(), PolicyLearner(n_bootstrap=0)
    blind = evaluate(model, data)
    assert blind.verdict == "supported" and "unrecorded" in blind.headline
    assert "random" not in " ".join([blind.headline, *blind.reasons])
    for knowledge in (Knowledge(effects=(KnownEffect("level", -1),)), Knowledge(signs={"x1": 1})):
        result = evaluate(model, data, knowledge)
        assert result.verdict == "unreliable" and result.reasons[0] == result.checks[0].message


def test_a_known_effect_is_measured_and_must_be_large_enough():
    data = linear_effect(first, n=2000)
    evaluator = mstp.Evaluator(MODEL, data.replace(outcomes={"level": 3 * data.features[..., 1] - 2 * data.actions}))
    enough, too_much = (evaluator.evaluate(Knowledge((KnownEffect("level", -1, least),))) for least in (1, 3))
    assert enough.checks[0].effect.estimate == pytest.approx(-2, abs=0.01)
    assert (enough.verdict, too_much.verdict) == ("supported", "unreliable")


def test_sensitivity_matches_the_normal_formula():
    data = linear_effect(lambda x: 0.5, n=6000, d=2, n_stages=1, noise=1.0, propensity=None)
    found = evaluate(PolicyLearner(n_bootstrap=0), data).sensitivity
    strength = found.erases_gain
    assert (strength - 1 / strength) * stats.norm.pdf(stats.norm.ppf(1 / (1 + strength))) == pytest.approx(
        0.5, abs=0.07
    )
    assert 1 < found.erases_lower < strength


def test_a_clear_rise_in_a_harm_bars_supported():
    data = linear_effect(lambda x: 1 + x[..., 0], n=1000)
    evaluator = mstp.Evaluator(MODEL, data.replace(outcomes={"up": data.actions * 1.0, "down": -1.0 * data.actions}))
    harmful, safe = (evaluator.evaluate(Knowledge(harms=(name,))) for name in ("up", "down"))
    assert (harmful.verdict, safe.verdict) == ("inconclusive", "supported")
    assert harmful.outcomes["up"].estimate == pytest.approx(harmful.overlap.rule_rate - data.actions.mean(), abs=0.01)


def test_a_rule_that_cannot_match_good_practice_is_worse():
    data = linear_effect(lambda x: 3 * np.sign(np.abs(x[..., 0]) - 0.7), n=2000, d=2, n_stages=1)
    wise = np.where(np.abs(data.features[..., 0]) > 0.7, 0.85, 0.15)
    actions = np.random.default_rng(1).random(wise.shape) < wise
    data = data.replace(actions=actions, propensity=wise, rewards=np.sign(wise - 0.5) * actions + 0.1 * data.rewards)
    assert evaluate(MODEL, data).verdict == "worse"


def test_stated_probabilities_that_the_actions_contradict_are_unreliable():
    result = evaluate(MODEL, linear_effect(first, propensity=0.35))
    assert result.verdict == "unreliable" and any("stated treatment probabilities" in why for why in result.reasons)


def test_placebo_gains_centre_on_zero_below_the_real_one():
    placebo = mstp.placebo_test(MODEL, linear_effect(first, d=3), n_runs=12)
    assert placebo.p_value == 1 / 13 and placebo.supported_share <= 1 / 12
    assert abs(placebo.runs["gain"].mean()) < 0.1 * placebo.gain


def test_the_surface_peaks_toward_the_true_rule():
    evaluator = mstp.Evaluator(MODEL, linear_effect(lambda x: x[..., 0] - x[..., 1], n=2000, d=3))
    points = evaluator.surface("x1", "x2", steps=3)
    assert tuple(points.loc[points["gain"].idxmax(), ["first", "second"]]) == (1, -1)
    assert evaluator.compare([0, -0.7, 0.7, 0]).gain.upper < 0


def test_models_and_results_survive_json():
    data = confounded(n=300)
    model = PolicyLearner(n_bootstrap=10).fit(data)
    result = evaluate(model, data, Knowledge((KnownEffect("level", 1),)))
    plain = json.loads(json.dumps(mstp.to_plain([model, result]), allow_nan=False))
    model_again, result_again = mstp.from_plain(plain)
    pd.testing.assert_frame_equal(model_again.summary(), model.summary(), check_exact=True)
    assert (model_again.predict_proba(data.features) == model.predict_proba(data.features)).all()
    assert mstp.to_plain(result_again) == plain[1]
    with pytest.raises(mstp.InputError, match="damaged"):
        mstp.from_plain({"type": "os.system", "fields": {}})


def test_a_feature_kept_out_of_the_rule_still_adjusts_the_gain():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 1, 2))
    data = mstp.Trajectories(
        x, rng.random((2000, 1)) < expit(x[..., 0]), x[..., 0] + 0.5 * rng.normal(size=(2000, 1)), None
    )
    model = PolicyLearner(n_bootstrap=0, features=["x2"]).fit(data)
    assert model.theta_[1] == 0 and abs(evaluate(model, data).gain) < 0.03
    assert evaluate(PolicyLearner(n_bootstrap=0), data.replace(features=x[..., 1:], feature_names=None)).gain > 0.08


def test_a_short_memory_cannot_hide_a_late_harm():
    data = linear_effect(lambda x: 1, n=800, d=2, n_stages=8)
    late = data.rewards - 3 * np.pad(data.actions[:, :-3], ((0, 0), (3, 0)))
    model = PolicyLearner(n_bootstrap=0, memory=2)
    harmless, harmful = evaluate(model, data), evaluate(model, data.replace(rewards=late))
    assert harmless.verdict == "supported" and "provided that" in harmless.headline
    assert harmful.verdict == "unreliable"
    late_effect = -3 * (harmful.overlap.rule_rate - 0.5) * 5 / 8
    assert harmful.checks[0].effect.estimate == pytest.approx(late_effect, abs=0.3)
    assert harmful.comparisons["always"].gain.estimate == pytest.approx(0.5 - 1.5 * 5 / 8, abs=0.2)


def test_a_forgotten_propensity_does_not_pass_for_a_fair_coin():
    data = linear_effect(first)
    chosen = np.random.default_rng(1).random((500, 2)) < expit(0.8 * data.features[..., 2])
    result = evaluate(MODEL, data.replace(actions=chosen))
    assert result.verdict == "unreliable" and '"x3"' in result.checks[0].message


def test_missing_values_neither_shrink_nor_hide_a_harm():
    data = linear_effect(lambda x: 1, n=1500)
    harm, lost = 4.0 * data.actions, np.random.default_rng(1).random((1500, 2)) < 0.4
    outcomes = {
        "patchy": np.where(lost, np.nan, harm),
        "one-sided": np.where(data.actions, harm, np.nan),
        "never": harm * np.nan,
    }
    evaluator = mstp.Evaluator(MODEL, data.replace(outcomes=outcomes))
    results = {name: evaluator.evaluate(Knowledge(harms=(name,))) for name in outcomes}
    assert [result.verdict for result in results.values()] == ["inconclusive", "unreliable", "unreliable"]
    assert results["patchy"].outcomes["patchy"].estimate == pytest.approx(2, abs=0.2)
    assert np.isnan(results["never"].outcomes["never"].estimate)


def test_a_verdict_on_three_subjects_says_so():
    data = linear_effect(first, subjects=np.arange(500) % 3)
    model = PolicyLearner(n_bootstrap=0).fit(data)
    assert "these subjects only" in evaluate(model, data).headline and "these 3 subjects" in model.cautions_[0]


def test_treatment_in_one_subject_alone_is_unreliable():
    data = linear_effect(first, subjects=np.arange(500) % 4)
    allowed = np.tile((data.subjects == 0)[:, None], 2)
    result = evaluate(MODEL, data.replace(actions=data.actions & allowed, available=allowed))
    assert result.verdict == "unreliable" and result.checks[0].kind == "folds"


def test_a_rule_of_noise_gets_a_wider_interval_than_a_steady_one():
    steady, noisy = (
        CrossFit(pose(PolicyLearner(sparsity=0.0), linear_effect(effect, d=20)), Progress()).widening()
        for effect in (lambda x: 5 * x[..., 0], lambda x: 0)
    )
    assert steady < 1.1 and noisy > 1.25


def test_treating_everyone_is_judged_as_the_better_of_two_rules():
    result = evaluate(MODEL, linear_effect(lambda x: 1.0, d=3))
    own, fixed = (result.comparisons[name].gain for name in ("learned", "always"))
    assert own.estimate == pytest.approx(fixed.estimate, rel=0.03)
    assert margin(own) / margin(fixed) == pytest.approx(2.241 / 1.960, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_arms_that_tie_exactly_are_not_called_worse(seed):
    """Each fold then leans against the others, so every held-out rule is wrong by construction."""
    rng = np.random.default_rng(seed)
    actions, rewards = rng.random((600, 1)) < 0.5, rng.normal(size=(600, 1))
    for arm in (actions, ~actions):
        rewards[arm] -= rewards[arm].mean()
    result = evaluate(MODEL, mstp.Trajectories(rng.normal(size=(600, 1, 3)), actions, rewards, 0.5))
    assert result.gain < 0 and result.verdict == "inconclusive"


def test_qs_noise_widens_the_interval_only_under_a_short_memory():
    short, full = (mstp.Evaluator(PolicyLearner(n_bootstrap=0, memory=m), simulate(1, 300, 6, 3)) for m in (1, 6))
    assert full._crossfit.q_margin(full._learned) == 0 < short._crossfit.q_margin(short._learned)
    assert short._widening > short._crossfit.widening() and full._widening == full._crossfit.widening()


def test_placebos_of_a_very_rare_action_all_finish():
    data = linear_effect(first, n=100, d=2).replace(actions=np.arange(200).reshape(100, 2) % 34 == 0, propensity=0.03)
    assert len(mstp.placebo_test(MODEL, data, n_runs=8).runs) == 8
