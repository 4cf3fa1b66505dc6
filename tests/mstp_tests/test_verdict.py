"""What a verdict says, and the checks that stand between a useless treatment and `supported`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mstp.evaluation.assumptions import check_q
from mstp.evaluation.comparable import check_comparable
from mstp.evaluation.leftover import Leftover
from mstp.evaluation.remedies import more_data, remedies
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import mstp
from mstp import Check, Interval, Knowledge, KnownEffect, PolicyLearner, evaluate
from mstp.core.prepare import prepare
from mstp.evaluation.verdict import Evidence
from tests.mstp_tests.examples import linear_effect

MODEL = PolicyLearner(n_bootstrap=0)


@pytest.fixture(scope="module")
def evaluator():
    return mstp.Evaluator(MODEL, linear_effect(lambda x: x[..., 0], n=3000, d=3, n_stages=1))


@pytest.fixture(scope="module")
def result(evaluator):
    return evaluator.evaluate()


def evidence(result, gain, checks=(), knowledge=None, outcomes=None):
    learned = replace(result.comparisons["learned"], gain=Interval(gain, gain - 1, gain + 1), outcomes=outcomes or {})
    return Evidence(learned, checks, knowledge or Knowledge(), 0.95, None, ())


def failed(checks):
    return [check.kind for check in checks if not check.passed]


def logs(chance, n=1500, d=4, seed=0, **extras):
    """Treatment does nothing, and is given with probability `chance(x)`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 1, d))
    actions = rng.random((n, 1)) < chance(x)
    return mstp.Trajectories(x, actions, rng.normal(size=(n, 1)), **{"propensity": None, **extras})


def both_high(x):
    return expit(3 * ((x[..., 0] > 0) & (x[..., 1] > 0)) - 1.2)


def test_the_curve_matches_the_normal_formula_and_ends_at_the_blanket_rules(result):
    curve = result.curve
    np.testing.assert_allclose(curve["gain"], stats.norm.pdf(stats.norm.ppf(curve["share"])), atol=0.04)
    ends = [result.comparisons[name].gain.estimate for name in ("never", "always")]
    assert curve["gain"].iloc[[0, -1]].tolist() == pytest.approx(ends)


def test_the_curve_ranks_by_the_effect_when_the_rule_keeps_no_feature():
    data = linear_effect(lambda x: 1 + x[..., 0], n=2000, d=3, n_stages=1)
    found = evaluate(PolicyLearner(n_bootstrap=0, features=["x2"], sparsity=1000), data)
    assert found.curve.set_index("share")["gain"][0.5] == pytest.approx(stats.norm.pdf(0), abs=0.06)
    assert (found.verdict, found.tailoring) == ("supported", "no_evidence")


def test_tailoring_helps_only_if_the_rule_beats_treating_everyone(result):
    assert result.tailoring == "helps"
    found = evaluate(MODEL, linear_effect(lambda x: 2 + 0.5 * x[..., 0], n=1000, d=2, n_stages=1))
    assert (found.verdict, found.tailoring) == ("supported", "no_evidence")


def test_row_order_and_the_spelling_of_labels_change_nothing():
    subjects = np.arange(300) % 30
    data = linear_effect(lambda x: x[..., 0], n=300, d=2, n_stages=1, subjects=subjects, propensity=None)
    data = data.replace(features=data.features.round())
    respelt = data.replace(subjects=[f"p{7 * subject % 30}" for subject in subjects])
    one, other = (evaluate(MODEL, each) for each in (data, respelt.subset(np.random.default_rng(0).permutation(300))))
    assert (one.gain, one.lower, one.reasons) == (other.gain, other.lower, other.reasons)


def test_folds_of_large_data_are_fitted_to_a_sample_and_score_everyone(monkeypatch, result):
    monkeypatch.setattr("mstp.evaluation.crossfit.MOST_TRAINING_ROWS", 300)
    monkeypatch.setattr("mstp.evaluation.crossfit.FEWEST_OF_RARER_ACTION", 10)
    thinned = mstp.Evaluator(MODEL, linear_effect(lambda x: x[..., 0], n=3000, d=3, n_stages=1))
    assert all(len(fold.train) == 300 and not fold.held[fold.train].any() for fold in thinned._crossfit.repeats[0])
    assert thinned.evaluate().gain == pytest.approx(result.gain, abs=0.02)


def test_a_result_in_doubt_is_repeated_and_a_decisive_one_is_not(evaluator):
    doubtful = mstp.Evaluator(MODEL, linear_effect(lambda x: 0, n=100, d=2, n_stages=1))
    assert [len(each._crossfit.repeats) for each in (doubtful, evaluator)] == [3, 1]


@pytest.mark.parametrize(
    ("gain", "verdict", "borderline"),
    [
        (2.0, "supported", False),
        (1.1, "supported", True),
        (0.9, "inconclusive", True),
        (0.3, "inconclusive", False),
        (-0.3, "inconclusive", False),
        (-1.1, "worse", True),
        (-2.0, "worse", False),
    ],
)
def test_the_edge_is_borderline_and_all_but_supported_have_a_remedy(evaluator, result, gain, verdict, borderline):
    found = evidence(result, gain)
    assert (found.verdict, found.borderline) == (verdict, borderline)
    assert any("borderline" in caveat for caveat in found.caveats) == borderline
    assert bool(remedies(found, evaluator._crossfit.problem.settings)) == (verdict != "supported")


def test_a_harm_at_the_edge_is_borderline_and_named(result):
    found = evidence(result, 3, knowledge=Knowledge(harms=("lows",)), outcomes={"lows": Interval(1.05, 0.05, 2.05)})
    assert (found.verdict, found.borderline, more_data(found)) == ("inconclusive", True, None)
    assert "lows" in found.headline


def test_more_data_gives_the_gain_four_chances_in_five(result):
    times = more_data(evidence(result, 0.5))
    error = 1 / stats.norm.ppf(0.975) / np.sqrt(times)
    assert stats.norm.sf(stats.norm.ppf(0.975), loc=0.5 / error) == pytest.approx(0.8)
    assert [more_data(evidence(result, gain)) for gain in (-0.5, 0.01, 2)] == [None] * 3


def test_an_unclear_check_bars_supported_and_asks_for_data(result):
    check = Check("effect", "level", False, "Too few.", Interval(-10, -50, 30), unclear=True)
    found = evidence(result, 5, (check,), Knowledge((KnownEffect("level", -1, 5, 20),)))
    assert (found.verdict, found.caveats) == ("inconclusive", ("Too few.",))
    assert more_data(found) == pytest.approx((2 * 2.8016 / 1.96) ** 2, rel=1e-3)


def test_a_known_effect_is_contradicted_only_if_the_data_rule_it_out():
    data = linear_effect(lambda x: 2 * x[..., 0], d=2, n_stages=1)
    noise = np.random.default_rng(1).normal(size=(500, 1))
    noise -= np.where(data.actions, noise[data.actions].mean(), noise[~data.actions].mean())
    judge = mstp.Evaluator(MODEL, data.replace(outcomes={"noisy": 100 * noise, "exact": noise}))
    known = [("noisy", -1, 5), ("exact", -1, 5), ("noisy", -1, 5, 50)]
    verdicts = [judge.evaluate(Knowledge((KnownEffect(*each),))).verdict for each in known]
    assert verdicts == ["inconclusive", "unreliable", "unreliable"]


def test_an_interaction_that_the_probabilities_miss_is_unbalanced():
    data = logs(both_high)
    assert failed(check_comparable(prepare(data, True, 0), Knowledge())) == []
    additive = check_comparable(prepare(data, True, 0, propensity_model=LogisticRegression()), Knowledge())
    assert failed(additive) == ["balance"]
    assert '"x1"' in additive[1].message and '"x2"' in additive[1].message


def test_three_features_that_confound_only_together_are_unbalanced():
    data = logs(lambda x: expit(np.sign(x[..., 1:].prod(axis=-1))), n=600)
    checks = check_comparable(prepare(data, True, 0, propensity_model=LogisticRegression()), Knowledge())
    assert failed(checks) == ["balance"] and '"x1"' not in checks[1].message


@pytest.mark.parametrize("shape", [np.positive, np.abs])
def test_leftover_confounding_is_a_share_of_what_straight_lines_miss(evaluator, shape):
    stages, scores = evaluator._stages, evaluator._learned
    cause = shape(stages.x[..., 1])
    chance = expit(cause - 1)
    stages = replace(stages, propensity=chance, action=np.random.default_rng(0).random(chance.shape) < chance)
    q = scores.q._replace(untreated=cause[:, None])
    scores = replace(scores, q=q, surprise=0 * scores.surprise, treat=chance + chance * (1 - chance))
    missed = np.cov(chance[0], cause[0])[0, 1] if shape is np.abs else 0
    rarer = min(stages.action.sum(), (~stages.action).sum())
    assert Leftover(stages).bias(scores) == pytest.approx(3.2 / np.cbrt(rarer) * missed, rel=0.05, abs=1e-6)


def test_stated_probabilities_that_miss_an_interaction_are_contradicted():
    data = logs(lambda x: expit(x[..., 0] * x[..., 1]), propensity=0.5)
    assert failed(check_comparable(prepare(data, True, 0), Knowledge())) == ["probabilities"]


@pytest.mark.parametrize(
    ("chance", "words"),
    [
        (lambda x: x[..., 2] > 0.3, '"x3" alone'),
        (lambda x: x[..., 0] + x[..., 1] > 0, "features"),
        (lambda x: np.where(x[..., 0] > 0, 0.5, 0), "all but certain"),
    ],
)
def test_features_that_give_the_action_away_fail_positivity(chance, words):
    check = check_comparable(prepare(logs(chance), True, 0), Knowledge())[0]
    assert not check.passed and words in check.message


@pytest.mark.parametrize("seed", range(4))
def test_sound_logs_pass_with_strong_habits_or_a_rare_action(seed):
    data = logs(lambda x: expit(1.5 * x[..., 0] - 3.5 * (seed % 2)), n=800, seed=seed)
    assert failed(check_comparable(prepare(data, True, 0), Knowledge())) == []


@pytest.mark.parametrize(("lost", "verdict"), [((40, 0), "unreliable"), ((45, 40), "supported")])
def test_rewards_may_be_lost_but_not_after_one_action(lost, verdict):
    assert evaluate(MODEL, linear_effect(lambda x: 2, d=2, n_stages=1, lost=lost)).verdict == verdict


def test_treated_episodes_that_stop_before_a_bad_reward_are_caught():
    data = linear_effect(lambda x: 0, n=3000, d=2, noise=2.0)
    leaves = data.actions[:, 0] & (data.rewards[:, 1] < -1)
    found = evaluate(MODEL, data.replace(lengths=2 - leaves))
    assert found.verdict != "supported" and "lost" in failed(found.checks)


def test_a_q_that_has_run_away_fails(evaluator):
    stages, scores = evaluator._stages, evaluator._learned
    wild = scores.surprise.copy()
    wild[0, 0, :3] = 100
    assert [failed(check_q(stages, each)) for each in (scores, replace(scores, surprise=wild))] == [[], ["q"]]


def test_a_harm_that_builds_up_unseen_is_not_supported():
    data = linear_effect(lambda x: 1, n=600, d=2, n_stages=12)
    harm = np.cumsum(data.actions, axis=1) - data.actions >= 6
    found = evaluate(MODEL, data.replace(rewards=data.rewards - 1.5 * harm))
    assert found.verdict == "unreliable" and failed(found.checks) == ["memory"]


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
def test_an_edited_result_is_refused(result, path, value):
    plain = json.loads(json.dumps(mstp.to_plain(result)))
    *steps, last = path.split(".")
    place = plain["fields"]
    for step in steps:
        place = place[step]
    place[last] = value
    with pytest.raises(mstp.InputError, match="damaged"):
        mstp.from_plain(plain)
