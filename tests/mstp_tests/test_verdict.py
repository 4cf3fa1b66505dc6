"""Which verdict follows from given figures, and how it is worded."""

import string
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mstp
from mstp import Check, Interval, Knowledge, KnownEffect, PolicyLearner, Terms
from mstp.evaluation.wording import WORDS
from tests.mstp_tests.examples import linear_effect

MODEL = PolicyLearner(n_bootstrap=0)


@pytest.fixture(scope="module")
def evaluator():
    """The rule treats most people. That raises "up" by about 0.3, and lowers "glucose" by 18 a treatment."""
    data = linear_effect(lambda x: 1 + x[..., 0], n=1500, d=2, n_stages=1, subjects=np.arange(1500) % 3)
    noise, treated = np.random.default_rng(1).normal(size=(1500, 1)), data.actions * 1.0
    outcomes = {"up": treated + noise, "noisy": 10 * noise, "glucose": 9 * noise - 18 * treated}
    outcomes |= {"rare": 1.0 * (noise > 2.9), "unseen": 0 * noise}
    return mstp.Evaluator(MODEL, data.replace(outcomes=outcomes))


@pytest.fixture(scope="module")
def result(evaluator):
    return evaluator.evaluate(details=False)


def with_gain(result, gain, *checks):
    """The result with a gain whose interval has a half-width of 1."""
    learned = replace(result.comparisons["learned"], gain=Interval(gain, gain - 1, gain + 1))
    return mstp.reassess(result, checks=checks, comparisons={**result.comparisons, "learned": learned})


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
def test_the_edge_is_borderline_and_all_but_supported_have_a_remedy(result, gain, verdict, borderline):
    found = with_gain(result, gain)
    assert (found.verdict, found.borderline) == (verdict, borderline)
    assert any("borderline" in caveat for caveat in found.caveats) == borderline
    assert bool(found.remedies) == (verdict != "supported") and all(remedy.text for remedy in found.remedies)


def test_the_forecast_data_would_settle_the_gain_four_times_in_five(result):
    times, rng = with_gain(result, 0.5).more_data, np.random.default_rng(0)
    rows = round(50 * times)  # 50 rows with this spread give the half-width of 1.
    trials = rng.normal(0.5, np.sqrt(50) / 1.96, size=(1500, rows))
    assert np.mean(stats.ttest_1samp(trials, 0, axis=1).pvalue < 0.05) == pytest.approx(0.8, abs=0.03)
    assert [with_gain(result, gain).more_data for gain in (-0.5, 0.01, 2)] == [None] * 3


@pytest.mark.parametrize(("unclear", "verdict"), [(True, "inconclusive"), (False, "unreliable")])
def test_a_callers_own_check_bars_supported_in_its_own_words(result, unclear, verdict):
    found = with_gain(result, 5, Check("trial", "Follow-up", False, "Too {short}.", unclear=unclear))
    assert (found.verdict, found.headline, found.tailoring) == (verdict, "Too {short}.", "no_evidence")
    assert mstp.explain(found).checks[-1].title == "Follow-up" and found.remedies


@pytest.mark.parametrize(
    ("knowledge", "finding", "verdict"),
    [
        (Knowledge(harms=("up",)), "rises", "inconclusive"),
        (Knowledge(harms=("noisy",)), "no_rise", "supported"),
        (Knowledge(harms=("up",), margins={"up": 0.5}), "within", "supported"),
        (Knowledge(margins={"up": 0.1}), "exceeds", "inconclusive"),
        (Knowledge(margins={"noisy": 0.1}), "unbounded", "inconclusive"),
        (Knowledge(margins={"rare": 0.1}), "rare", "inconclusive"),
        (Knowledge(margins={"unseen": 0.1}), "rare", "inconclusive"),
    ],
)
def test_a_harm_must_not_clearly_rise_or_must_be_shown_within_its_margin(evaluator, knowledge, finding, verdict):
    found = evaluator.evaluate(knowledge, details=False)
    assert ([harm.finding for harm in found.harms], found.verdict) == ([finding], verdict)
    assert (found.harms[0].name in found.headline) == bool(found.remedies) == (verdict != "supported")


def test_a_harm_just_within_its_margin_is_borderline(evaluator, result):
    found = evaluator.evaluate(Knowledge(margins={"up": result.outcomes["up"].upper + 0.001}), details=False)
    assert (found.verdict, found.borderline) == ("supported", True)


@pytest.mark.parametrize("margins", [{"absent": 1}, {"up": -1}, {"up": np.nan}, {"up": "15"}])
def test_a_bad_margin_is_refused(evaluator, margins):
    with pytest.raises(mstp.InputError, match=r"margin|absent"):
        evaluator.evaluate(Knowledge(margins=margins))


def test_tailoring_helps_only_if_the_rule_beats_treating_everyone(result):
    assert result.tailoring == "helps"
    found = mstp.evaluate(MODEL, linear_effect(lambda x: 2 + 0.5 * x[..., 0], n=600, d=2, n_stages=1))
    assert (found.verdict, found.tailoring) == ("supported", "no_evidence")


def test_a_rule_that_cannot_match_good_practice_is_worse():
    data = linear_effect(lambda x: 0, n=1000, d=2, n_stages=1)
    wise = np.where(np.abs(data.features[..., 0]) > 0.7, 0.85, 0.15)
    actions = np.random.default_rng(1).random(wise.shape) < wise
    data = data.replace(actions=actions, propensity=wise, rewards=np.sign(wise - 0.5) * actions + 0.1 * data.rewards)
    assert mstp.evaluate(MODEL, data).verdict == "worse"


def test_terms_give_the_names_and_units(evaluator):
    found = evaluator.evaluate(Knowledge((KnownEffect("glucose", 1, usual=36),)), details=False)
    terms = Terms(treatment="a correction", names={"glucose": "later glucose"}, units={"glucose": (1 / 18, "mmol/L")})
    words = mstp.explain(found, terms)
    assert "a correction" in words.headline and words.checks[1].title == "Known effect on later glucose"
    assert words.caveats[0].startswith("Later glucose changes by −1.0") and "rise of about 2 mmol/L" in words.caveats[0]
    assert mstp.explain(found).caveats == found.caveats and "only to these 3 people" in found.caveats[-1]


def test_an_outcome_that_is_better_when_lower_is_worded_in_its_own_direction(result):
    terms = Terms(comparator="placebo", names={"reward": "pain"}, units={"reward": (-10, "mm")})
    reason = mstp.explain(with_gain(result, 3), terms).reasons[0]
    assert reason.startswith("Compared with placebo, the rule changes pain by −30 mm (−40 to −20)")


def test_figures_have_true_minus_signs_and_a_confirmed_effect_has_none_to_rival_the_callers(evaluator):
    known = Knowledge((KnownEffect("glucose", -1),), margins={"up": 0.5})
    words = mstp.explain(evaluator.evaluate(known, details=False), Terms(units={"up": (-2, "m")}))
    assert words.checks[1].message == 'The data show the expected fall in "glucose" after treatment.'
    assert "limit of −1 m" in words.checks[-1].message and "-" not in words.checks[-1].message


def test_a_verdict_that_the_caller_withholds_can_be_worded(result):
    words = mstp.explain(replace(result, verdict="unreliable"))
    assert words.headline == "These data cannot test the rule." and words.reasons == words.caveats


def test_the_yes_or_no_rules_gain_stands_beside_the_soft_ones_where_overlap_allows(result):
    yes_no = result.comparisons["yes_no"]
    assert "strict yes or no" in result.reasons[1] and f"{yes_no.gain.lower:+.3f}" in result.reasons[1]
    assert mstp.methods_paragraph(result).endswith(result.reasons[1])
    unseen = replace(yes_no, overlap=replace(yes_no.overlap, failures=(Check("overlap", "", False, "Too few."),)))
    found = mstp.reassess(result, comparisons={**result.comparisons, "yes_no": unseen})
    assert "yes or no" not in " ".join(found.reasons)


def test_a_stored_harm_must_agree_with_its_interval_and_its_margin(evaluator):
    found = evaluator.evaluate(Knowledge(margins={"up": 0.1}), details=False)
    assert mstp.from_plain(mstp.to_plain(found)).verdict == "inconclusive"
    for harms in ((), (replace(found.harms[0], passed=True),)):
        with pytest.raises(mstp.InputError, match="harms"):
            mstp.from_plain(mstp.to_plain(replace(found, verdict="supported", harms=harms)))


def test_an_evaluation_of_an_older_release_keeps_its_sentences(result):
    old = replace(result, design=None, headline="As stored.", checks=(Check("folds", "", False, "Stored too."),))
    words = mstp.explain(old, Terms(treatment="aspirin"))
    assert (words.headline, words.checks[1].message, words.checks[1].status) == ("As stored.", "Stored too.", "Failed")
    with pytest.raises(mstp.InputError, match="older release"):
        mstp.methods_paragraph(old)


def test_the_methods_paragraph_describes_this_analysis(evaluator):
    found = evaluator.evaluate(Knowledge(margins={"up": 0.5}), level=0.9, details=False)
    text = mstp.methods_paragraph(found, Terms(comparator="placebo"))
    assert all(part in text for part in ("placebo", "1,500 decisions", "known by design", "90%", '"up" was 0.5'))
    assert "truncated" not in text and "confounding" not in text and f"{found.gain:+.2f}"[:-1] in text


@pytest.mark.parametrize("kind", WORDS["checks"])
def test_every_check_is_in_the_manual_can_be_worded_and_has_short_headlines(result, kind):
    words = WORDS["checks"][kind]
    assert words["title"] and ("remedy" in words or kind == "overlap")
    assert f"\n| `{kind}` |" in (Path(__file__).parents[2] / "docs/verdict.md").read_text(encoding="utf-8")
    for finding in words.keys() - {"title", "remedy", "headline"}:
        fields = {name for _, name, _, _ in string.Formatter().parse(words[finding]) if name}
        figures = dict.fromkeys(fields - {*vars(Terms()), "gain"}, 1.0) | {"sign": 1.0, "size": 1.0}
        for status in words["headline"]:
            check = Check(kind, "x1", False, "", Interval(0, -1, 1), status == "unclear", finding=finding)
            found = with_gain(result, 3, replace(check, figures=figures | {"margin": 2.0}))
            assert len(found.headline.split()) <= 17 and found.checks[-1].message.endswith(".")
