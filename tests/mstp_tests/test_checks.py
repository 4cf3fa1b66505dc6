"""Each check meets simulated data that break its assumption, and data that do not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from mstp import Evaluator, Interval, Knowledge, KnownEffect, PolicyLearner, Trajectories
from mstp.core.prepare import prepare
from mstp.evaluation import bias, checks
from tests.mstp_tests.examples import linear_effect

MODEL = PolicyLearner(n_bootstrap=0)


def judge(data, model=MODEL):
    return Evaluator(model, data).evaluate(details=False)


def not_passed(found):
    return [f"{check.kind} {check.finding}" for check in found if not check.passed]


def comparability(chance, n=1500, propensity=None, classifier=None):
    """The checks that need no rule, where treatment is given with probability `chance(x)`."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 1, 4))
    data = Trajectories(x, rng.random((n, 1)) < chance(x), rng.normal(size=(n, 1)), propensity)
    evidence = checks.Evidence(data, prepare(data, True, 0, propensity_model=classifier), *[None] * 5)
    return [*checks.positivity(evidence), *checks.balance(evidence)]


def both_high(x):
    return expit(3 * ((x[..., 0] > 0) & (x[..., 1] > 0)) - 1.2)


@pytest.mark.parametrize(
    "chance", [both_high, lambda x: expit(1.5 * x[..., 0]), lambda x: expit(1.5 * x[..., 0] - 3.5)]
)
def test_sound_logs_pass_with_an_interaction_strong_habits_or_a_rare_action(chance):
    assert not_passed(comparability(chance, n=800)) == []


@pytest.mark.parametrize(
    ("chance", "features"),
    [(both_high, {"x1", "x2"}), (lambda x: expit(np.sign(x[..., 1:].prod(axis=-1))), {"x2", "x3", "x4"})],
)
def test_features_that_confound_only_together_are_unbalanced(chance, features):
    found = comparability(chance, classifier=LogisticRegression())
    assert not_passed(found) == ["balance failed"] and set(found[1].features) == features


@pytest.mark.parametrize(
    ("chance", "finding"),
    [
        (lambda x: 0.5, "passed"),
        (lambda x: 0.44, "share"),
        (lambda x: expit(0.4 * x[..., 2]), "failed"),
        (lambda x: expit(x[..., 0] * x[..., 1]), "failed"),
    ],
)
def test_the_actions_can_contradict_a_stated_fair_coin(chance, finding):
    assert [(check.kind, check.finding) for check in comparability(chance, propensity=0.5)] == [
        ("probabilities", finding)
    ]


@pytest.mark.parametrize(
    ("chance", "findings"),
    [
        (lambda x: x[..., 2] > 0.3, {"feature"}),
        (lambda x: x[..., 0] + x[..., 1] > 0, {"features", "certain"}),
        (lambda x: np.where(x[..., 0] > 0, 0.5, 0), {"certain"}),
    ],
)
def test_features_that_give_the_action_away_fail_positivity(chance, findings):
    check = comparability(chance)[0]
    assert check.failed and check.finding in findings


def test_treatment_in_one_subject_alone_is_unreliable():
    data = linear_effect(lambda x: x[..., 0], n=200, d=2, n_stages=1, subjects=np.arange(200) % 4)
    allowed = (data.subjects == 0)[:, None]
    result = judge(data.replace(actions=data.actions & allowed, available=allowed))
    assert result.verdict == "unreliable" and not_passed(result.checks) == ["positivity subjects"]


@pytest.mark.parametrize(
    ("n_subjects", "loyalty", "objection"),
    [(2, 1.0, "positivity between"), (2, 0.8, "history subjects"), (40, 0.8, "history subjects")],
)
def test_a_stated_fair_coin_does_not_excuse_groups_that_differ_in_treatment_and_outcome(n_subjects, loyalty, objection):
    rng, subjects = np.random.default_rng(0), np.arange(600) % n_subjects
    favoured = (subjects % 2 == 1)[:, None]
    actions, rewards = favoured == (rng.random((600, 1)) < loyalty), favoured + rng.normal(size=(600, 1))
    result = judge(Trajectories(rng.normal(size=(600, 1, 2)), actions, rewards, 0.5, subjects=subjects))
    assert result.lower > 0 and result.verdict == "unreliable" and objection in not_passed(result.checks)


def test_copied_records_fail_unless_they_share_a_subject_or_could_be_chance():
    data, twice = linear_effect(lambda x: 0, n=100, d=2, n_stages=1), np.r_[:100, :30]
    copied, coarse = data.subset(twice), data.replace(features=data.features > 0, rewards=data.rewards > 0)
    tied = copied.replace(features=copied.features[np.r_[:99, 98, :30]])
    found = [
        [check.figures for check in checks.copies(checks.Evidence(each, prepare(each, True, 0), *[None] * 5))]
        for each in (copied, tied, copied.replace(subjects=twice), coarse, data)
    ]
    assert found == [[{"count": 30}], [{"count": 30}], [], [], []]


@pytest.fixture(scope="module")
def confounded():
    """Treatment does nothing, but goes to those whom something unrecorded will harm, more so at high x1."""
    rng = np.random.default_rng(0)
    x, hidden = rng.normal(size=(1500, 1, 2)), rng.normal(size=(1500, 1))
    actions, harm = rng.random((1500, 1)) < expit(1.5 * hidden), hidden * (1 + 0.8 * x[..., 0])
    return Evaluator(MODEL, Trajectories(x, actions, -harm, None, outcomes={"level": harm}))


def test_known_effects_and_signs_catch_confounding(confounded):
    blind = confounded.evaluate(details=False)
    assert blind.verdict == "supported" and "random" not in " ".join([blind.headline, *blind.reasons])
    assert any("not recorded" in caveat for caveat in blind.caveats)
    for knowledge in (Knowledge(effects=(KnownEffect("level", -1),)), Knowledge(signs={"x1": 1})):
        result = confounded.evaluate(knowledge, details=False)
        assert result.verdict == "unreliable" and result.reasons[0] == result.checks[0].message


def test_a_known_effect_is_contradicted_only_if_the_data_rule_it_out():
    data = linear_effect(lambda x: 2 * x[..., 0], d=2, n_stages=1)
    noise = np.random.default_rng(1).normal(size=(500, 1))
    noise -= np.where(data.actions, noise[data.actions].mean(), noise[~data.actions].mean())
    outcomes = {"noisy": 100 * noise, "none": noise, "two": 3 * data.features[..., 1] - 2 * data.actions}
    evaluator = Evaluator(MODEL, data.replace(outcomes=outcomes))
    known = [("two", -1, 1), ("two", -1, 3), ("noisy", -1, 5), ("none", -1, 5), ("noisy", -1, 5, 50)]
    results = [evaluator.evaluate(Knowledge((KnownEffect(*each),)), details=False) for each in known]
    assert [result.verdict for result in results] == ["supported", "unreliable", "inconclusive", *["unreliable"] * 2]
    assert results[0].checks[0].effect.estimate == pytest.approx(-2, abs=0.02)


def test_a_q_that_has_run_away_fails(confounded):
    evidence = confounded._judge(Knowledge(), 0.95)[0]
    wild = replace(evidence, scores=replace(evidence.scores, residuals=evidence.scores.residuals * 5))
    assert [not_passed(bias.q_model(each)) for each in (evidence, wild)] == [[], ["q failed"]]


def test_sensitivity_matches_the_normal_formula():
    found = judge(linear_effect(lambda x: 0.5, n=4000, d=2, n_stages=1, noise=1.0, propensity=None)).sensitivity
    odds = found.erases_gain
    assert (odds - 1 / odds) * stats.norm.pdf(stats.norm.ppf(1 / (1 + odds))) == pytest.approx(0.5, abs=0.07)
    assert 1 < found.erases_lower < odds


@pytest.mark.parametrize(("shape", "doubted"), [(np.positive, False), (np.abs, True)])
def test_a_small_gain_is_in_doubt_only_beside_non_linear_confounding(shape, doubted):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 1, 2))
    cause = shape(x[..., 0])
    actions = rng.random(cause.shape) < expit(cause - cause.mean())
    data = Trajectories(x, actions, 3 * cause + 0.3 * actions + 0.3 * rng.normal(size=cause.shape), None)
    result = judge(data)
    assert result.lower > 0 and not_passed(result.checks) == ["unadjusted unclear"] * doubted
    assert result.verdict == ("inconclusive" if doubted else "supported")


def with_losses(rates, lost):
    """A yes-or-no outcome with these `rates` among the treated and the untreated whose outcome is known."""
    rng = np.random.default_rng(0)
    actions = np.arange(1000)[:, None] % 2 == 0
    rewards = 1.0 * (rng.random((1000, 1)) < np.where(actions, *rates))
    return Trajectories(rng.normal(size=(1000, 1, 2)), actions, rewards, 0.5, lost=lost)


@pytest.mark.parametrize(
    ("rates", "lost", "verdict"),
    [
        ((0.8, 0.3), (60, 5), "supported"),
        ((0.5, 0.35), (150, 5), "unreliable"),
        ((0.5, 0.35), (150, 140), "supported"),
        ((0.5, 0.5), (60, 5), "unreliable"),
    ],
)
def test_uneven_losses_fail_unless_the_result_survives_its_worst_case(rates, lost, verdict):
    result = judge(with_losses(rates, lost))
    assert result.verdict == verdict
    assert any("holds even in the worst case" in caveat for caveat in result.caveats) == (rates == (0.8, 0.3))
    assert any("it would not hold" in caveat for caveat in result.caveats) == (lost == (150, 140))


def test_losses_that_unbalance_the_arms_do_not_hide_a_result_that_survives_them():
    data = with_losses((0.9, 0.1), None)
    data = data.subset(~data.actions[:, 0] | (np.arange(1000) >= 320))
    assert not_passed(judge(data).checks) == ["probabilities share"]
    assert judge(data.replace(lost=(160, 0))).verdict == "supported"


def test_the_worst_case_is_what_filling_in_the_worst_outcomes_gives():
    data = with_losses((0.8, 0.3), (60, 60))
    actions = np.r_[data.actions, np.arange(120)[:, None] < 60]
    filled = Trajectories(
        np.r_[data.features, data.features[:120]], actions, np.r_[data.rewards, 1.0 * ~actions[1000:]], 0.5
    )
    evidence = Evaluator(MODEL, data)._judge(Knowledge(), 0.95)[0]
    (check,) = checks.missing_rewards(replace(evidence, gain=Interval(*[evidence.gain.estimate] * 3)))
    assert check.effect.lower == pytest.approx(judge(filled).gain, abs=0.01)


def test_treated_episodes_that_stop_before_a_bad_reward_are_caught():
    data = linear_effect(lambda x: 0, n=3000, d=2, noise=2.0)
    found = judge(data.replace(lengths=2 - (data.actions[:, 0] & (data.rewards[:, 1] < -1))))
    assert found.verdict == "unreliable" and not_passed(found.checks) == ["lost more_endings"]


def test_missing_values_neither_shrink_nor_hide_a_harm():
    data = linear_effect(lambda x: 1, n=1500, d=2, n_stages=1)
    harm, lost = 4.0 * data.actions, np.random.default_rng(1).random((1500, 1)) < 0.4
    outcomes = {"patchy": np.where(lost, np.nan, harm), "one-sided": np.where(harm, 4, np.nan), "never": harm * np.nan}
    evaluator = Evaluator(MODEL, data.replace(outcomes=outcomes))
    results = {name: evaluator.evaluate(Knowledge(harms=(name,)), details=False) for name in outcomes}
    assert all(result.verdict == "inconclusive" and result.lower > 0 for result in results.values())
    assert [not_passed(result.harms) for result in results.values()] == [["harm rises"], *[["missing unclear"]] * 2]
    assert results["patchy"].outcomes["patchy"].estimate == pytest.approx(2, abs=0.2)
    assert np.isnan(results["never"].outcomes["never"].estimate)


def test_truncated_weights_cannot_hide_a_late_harm():
    data, model = linear_effect(lambda x: 1, n=800, d=2, n_stages=8), PolicyLearner(n_bootstrap=0, memory=2)
    late = data.rewards - 3 * np.pad(data.actions[:, :-3], ((0, 0), (3, 0)))
    harmless, harmful = judge(data, model), judge(data.replace(rewards=late), model)
    assert (harmless.verdict, harmful.verdict) == ("supported", "unreliable")
    late_effect = -3 * (harmful.overlap.rule_rate - 0.5) * 5 / 8
    (check,) = (check for check in harmful.checks if check.kind == "memory")
    assert check.effect.estimate == pytest.approx(late_effect, abs=0.3)
    assert harmful.comparisons["always"].gain.estimate == pytest.approx(0.5 - 1.5 * 5 / 8, abs=0.2)


def test_a_harm_that_builds_up_unseen_is_not_supported_and_full_weights_collapse():
    data = linear_effect(lambda x: 1, n=600, d=2, n_stages=12)
    data = data.replace(rewards=data.rewards - 1.5 * (np.cumsum(data.actions, axis=1) - data.actions >= 6))
    assert not_passed(judge(data).checks) == ["memory failed"]
    forced = judge(data, PolicyLearner(n_bootstrap=0, memory=12))
    assert forced.verdict == "unreliable" and forced.remedies[0].settings["memory"] < 12


def habits(pull, level, effect=0.0, n_subjects=30):
    """What drives treatment is in the logs, but not among the features."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(*np.shape(level), 2))
    actions = rng.random(level.shape) < expit(pull + 0.4 * x[..., 0])
    rewards = x[..., 0] + level + effect * actions + 0.5 * rng.normal(size=level.shape)
    return Trajectories(x, actions, rewards, None, subjects=np.arange(len(x)) % n_subjects)


def of_subjects(n_subjects, n_stages, seed=0):
    return np.random.default_rng(seed).normal(size=n_subjects)[np.arange(900) % n_subjects, None] * np.ones(n_stages)


@pytest.mark.parametrize(("n_subjects", "n_stages"), [(60, 2), (450, 1)])
def test_people_who_are_treated_more_and_do_worse_are_no_evidence(n_subjects, n_stages):
    unwell = of_subjects(n_subjects, n_stages)
    result = judge(habits(unwell, -unwell, n_subjects=n_subjects))
    assert result.lower > 0 and result.verdict == "unreliable" and "history subjects" in not_passed(result.checks)
    assert any("adjust_" in remedy.text for remedy in result.remedies)


def test_treating_after_a_bad_reward_is_no_evidence():
    mood = np.cumsum(np.random.default_rng(0).normal(size=(900, 3)), axis=1)
    result = judge(habits(-np.pad(mood[:, :-1], ((0, 0), (1, 0))), mood))
    assert result.lower > 0 and result.verdict == "unreliable" and "history past" in not_passed(result.checks)


def test_a_real_effect_survives_habits_that_have_nothing_to_do_with_the_outcome():
    data = habits(0.5 * of_subjects(60, 2), of_subjects(60, 2, seed=1), effect=1.5, n_subjects=60)
    assert judge(data).verdict == "supported"


def test_a_stage_with_more_treatment_and_higher_rewards_is_allowed_for():
    stage = np.tile([-1.5, 1.5], (900, 1))
    data = habits(stage, stage)
    evaluator = Evaluator(MODEL, data)
    assert evaluator.probabilities().mean(axis=0) == pytest.approx(data.actions.mean(axis=0), abs=0.01)
    assert abs(evaluator.evaluate(details=False).gain) < 0.03
