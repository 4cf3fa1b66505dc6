import json
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import data_prep
import mstp
from mstp import Interval
from mstp_app.instruction import figures, wording
from mstp_app.instruction.forecast import Forecaster
from mstp_app.instruction.result import instruct, try_rule
from mstp_app.pipeline.labels import Units
from tests.data_prep_tests.made_up import at, boluses, cohort_of, events, readings, steady_person

MGDL, MMOL = Units(False), Units(True)


@pytest.fixture(scope="module")
def simulation():
    return data_prep.EverydaySimulation(40, 14, boldness=1.0)


@pytest.fixture(scope="module")
def forecaster(simulation):
    return Forecaster(simulation.cohort)


@pytest.fixture(scope="module")
def learned(forecaster):
    return instruct(forecaster)


@pytest.fixture(scope="module")
def inert():
    return data_prep.simulate_cohort(12, 10, design="everyday", boldness=1.0, inert_corrections=True)


def test_moments_are_followed_as_a_count_by_hand_gives():
    minutes = np.arange(0, 20 * 60, 5)
    glucose = np.select([minutes <= 240, minutes <= 360, minutes <= 390], [200, 150, 60], 120)
    person = data_prep.Person("a", readings(minutes, glucose), boluses([0, 185, 500]), meals=events([0], carbs=40.0))
    followed = data_prep.follow_moments(cohort_of(person))
    moments = followed.moments.set_index("time")
    # The first comes two hours after the meal, and none within an hour of the correction.
    assert list(moments.index) == list(at(np.arange(120, 181, 5)))
    assert list(moments["corrected"]) == [False] * 12 + [True]
    last = moments.iloc[-1][["in_range", "below_range", "in_range_soon", "below_range_soon", "boluses"]]
    assert list(last) == [390, 30, 210, 30, 2]
    assert list(followed.change[-1, :8]) == [0, 0, -50, -50, -50, -50, -140, -80]
    assert_allclose(followed.days[["logged", "below_range"]], [[20 / 24, 0.5 / 24]])


def test_the_forecast_is_near_the_truth_from_following_the_instruction(simulation, forecaster, learned):
    rules = [(180.0,) * 3, (220.0,) * 3, (None, 240.0, 190.0)]
    truth = simulation.true_forecast([[one or np.inf for one in rule] for rule in rules]).groupby("instruction").mean()
    for rule, true in zip(rules, truth.itertuples(), strict=True):
        found, _ = try_rule(forecaster, learned, rule, 120, MGDL)
        assert found.minutes_in_range.estimate == pytest.approx(true.minutes_in_range, rel=0.25)
        assert found.minutes_in_range.lower < true.minutes_in_range < found.minutes_in_range.upper
        assert true.minutes_below_range < found.minutes_below_range.upper < 25
        assert found.corrections_per_day.estimate == pytest.approx(true.corrections, rel=0.35)
    assert learned.verdict == "supported" and 0.02 < learned.low_now < 0.04


def test_the_threshold_has_the_best_assured_benefit_within_the_limit(forecaster, learned):
    tight = instruct(forecaster, extra_lows=0.6 * learned.minutes_below_range.upper)
    assert tight.verdict == "supported" and tight.above[1] > learned.above[1]
    for found in (learned, tight):
        allowed = found.curve[found.curve["below_range_upper"] <= found.extra_lows]
        assert found.minutes_in_range.lower == allowed["in_range_lower"].max()
    assert instruct(forecaster, extra_lows=0).verdict == "inconclusive"


def test_one_rule_gets_one_forecast_however_it_is_asked_for(forecaster, learned):
    tried, _ = try_rule(forecaster, learned, learned.above, learned.wait_minutes, MGDL)
    for other in (tried, instruct(forecaster, above=learned.above)):
        assert wording.figures(other) == wording.figures(learned) and other.verdict == learned.verdict


def test_the_learned_rule_typed_in_again_is_no_more_borderline_than_on_results(forecaster, learned):
    at_the_limit = instruct(forecaster, extra_lows=learned.minutes_below_range.upper + 0.01)
    assert (at_the_limit.above, at_the_limit.borderline) == (learned.above, False)
    assert not try_rule(forecaster, at_the_limit, learned.above, learned.wait_minutes, MGDL)[0].borderline


def test_added_corrections_obey_the_sentence(simulation, forecaster, learned):
    _, added = try_rule(forecaster, learned, (230.0,) * 3, 180, MGDL)
    assert len(added) > 100
    for person in simulation.cohort.people:
        times = added["time"][added["subject"] == person.subject].to_numpy()
        for earlier, wait in ((times, 180), (person.boluses["time"], 180), (person.meals["time"], 120)):
            minutes = (times[:, None] - np.asarray(earlier)) / np.timedelta64(1, "m")
            assert not ((minutes > 0) & (minutes < wait)).any()
    assert (added["glucose"] > 230).all()


def test_thresholds_are_round_in_the_unit_of_the_logs(simulation):
    def in_mmol(person):
        values = (person.glucose["value"] / data_prep.MGDL_PER_MMOL).round(1) * data_prep.MGDL_PER_MMOL
        return replace(person, glucose=person.glucose.assign(value=values, mmol=True))

    forecaster = Forecaster(cohort_of(*map(in_mmol, simulation.cohort.people[:15])))
    found = instruct(forecaster)
    assert_allclose(found.curve["above"][:4] * MMOL.factor, [10, 10.5, 11, 11.5])
    assert not (instruct(forecaster, mmol=False).curve["above"] % 10).any()
    # A reading of exactly 12.0 is not above 12.
    tried, added = try_rule(forecaster, found, (12 / MMOL.factor,) * 3, 120, MMOL)
    assert added["glucose"].min() * MMOL.factor == pytest.approx(12.1)
    assert "above 12 mmol/L," in wording.sentence(tried, MMOL)


@pytest.mark.parametrize(("lower", "offset"), [(0.1, 30), (-0.1, 0)])
def test_the_trend_moves_the_threshold_along_the_rules_boundary_only_if_it_clearly_matters(forecaster, lower, offset):
    model = SimpleNamespace(
        rule_=SimpleNamespace(feature_names=("glucose", "glucose_trend"), per_unit=(0.01, 0.2)),
        summary=lambda level: {"lower": {"glucose_trend": lower}},
    )
    falling, steady, rising = instruct(forecaster, model=model).above
    assert (falling, rising) == (steady + offset, max(steady - offset, 180))


@pytest.mark.parametrize(
    ("above", "wait", "message"),
    [
        (150, 120, "above 150 mg/dL.*Choose from 180 to"),
        (12, 120, "above 12 mg/dL"),
        (500, 120, "above 500 mg/dL"),
        (np.nan, 120, "cannot show"),
        (200, 30, "wait of 30 minutes.*Choose from 60 to"),
        (200, 1000, "wait of 1000 minutes"),
    ],
)
def test_what_the_logs_do_not_show_is_refused(forecaster, above, wait, message):
    with pytest.raises(mstp.InputError, match=message):
        instruct(forecaster, above=(above,) * 3, wait_minutes=wait)


def test_a_rule_that_adds_nothing_changes_nothing(forecaster):
    found = instruct(forecaster, above=(None,) * 3)
    assert found.minutes_in_range == Interval(0, 0, 0) and found.verdict == "inconclusive"
    assert wording.sentence(found, MGDL) == "Tested: adding no correction."


def test_inert_corrections_are_not_supported(inert):
    found = instruct(Forecaster(inert))
    assert found.reason == "no_clear_fall" and found.minutes_in_range.lower < 0 < found.minutes_in_range.upper
    assert wording.sentence(found, MGDL).startswith("Tested:")


def test_a_person_whose_corrections_do_nothing_is_told_so_and_promised_nothing(simulation):
    (odd,) = data_prep.simulate_cohort(1, 42, 3, design="everyday", boldness=1.0, inert_corrections=True).people
    people = (*simulation.cohort.people, replace(odd, subject="odd"), steady_person("no meals"))
    found = instruct(Forecaster(cohort_of(*people)))
    table = wording.people_table(found, MGDL).set_index("Person")
    assert table.loc["odd", "Their corrections"] == "Show no effect"
    assert "Drawing also" not in " ".join(lines := wording.person_lines(found, "odd", MGDL))
    assert "show no glucose-lowering effect" in lines[-1]
    assert "cannot be assessed" in wording.person_lines(found, "no meals", MGDL)[0]
    few = table[table["Corrections"] < 5]
    assert len(few) and set(few["Glucose at 2 hours (mg/dL)"]) == set(few["In range, added a day"]) == {"–"}
    busiest = table["Corrections"].drop("odd").idxmax()
    assert "minutes a day in range" in wording.person_lines(found, busiest, MGDL)[-1]
    spared = replace(found, people=found.people.assign(in_range=0.0))
    assert "never have applied" in wording.person_lines(spared, busiest, MGDL)[-1]


def test_one_person_gets_an_answer_about_themselves():
    found = instruct(Forecaster(data_prep.simulate_cohort(1, 70, design="everyday", boldness=1.0)))
    assert found.fall.upper < 0 and "These results apply only to this person." in wording.caveats(found, MGDL)
    assert found.people["in_range"][0] == found.minutes_in_range.estimate


@pytest.mark.parametrize("who", ["a fortnight", "no meals", "nothing"])
def test_thin_logs_say_how_many_corrections_are_needed(simulation, who):
    people = {"a fortnight": simulation.cohort.people[0], "no meals": steady_person(), "nothing": data_prep.Person("a")}
    found = instruct(Forecaster(cohort_of(people[who])))
    result = json.loads(json.dumps(wording.to_json(found, MGDL), allow_nan=False))
    assert result["verdict"] == "inconclusive" and "at least 20 are needed" in result["sentence"]
    assert not any(result["above"].values()) and result["minutes_in_range"]["estimate"] is None


def test_a_pumps_own_boluses_are_not_corrections(simulation):
    people = (replace(person, boluses=person.boluses.assign(automatic=True)) for person in simulation.cohort.people[:9])
    assert Forecaster(cohort_of(*people)).n_corrections == 0


def test_a_pump_leaves_less_to_gain(learned):
    found = instruct(Forecaster(data_prep.simulate_cohort(40, 7, design="everyday", boldness=1.0, pump=True)))
    assert found.minutes_in_range.upper < learned.minutes_in_range.lower


@pytest.mark.parametrize(
    ("changes", "verdict", "words"),
    [
        ({}, "supported", "would probably have helped"),
        ({"low_now": 0.06}, "supported", "^These people are already low 6.0%"),
        ({"minutes_below_range": Interval(5, 1, 9)}, "supported", "helped"),
        ({"minutes_below_range": Interval(0, -20, 20)}, "inconclusive", "cannot rule out over 15"),
        ({"minutes_below_range": Interval(0, np.nan, np.nan)}, "inconclusive", "cannot rule out"),
        ({"minutes_below_range": Interval(20, 16, 24)}, "inconclusive", "lows would probably rise"),
        ({"minutes_in_range": Interval(40, -1, 80)}, "inconclusive", "do not clearly show"),
        ({"minutes_in_range": Interval(-40, -80, -1)}, "worse", "reduced time in range"),
        ({"failed_checks": ("effect",)}, "unreliable", "do not show corrections lowering"),
    ],
)
def test_only_a_clear_and_safe_benefit_is_worded_as_an_instruction(learned, changes, verdict, words):
    found = replace(learned, **changes)
    assert found.verdict == verdict and pd.Series([wording.headline(found)]).str.contains(words).all()
    assert wording.sentence(found, MGDL).startswith("Correct ") == (verdict == "supported")
    assert (wording.to_json(found, MGDL) is None) == (verdict == "unreliable") == (not wording.figures(found))


@pytest.mark.parametrize(("kind", "verdict"), [("effect", "unreliable"), ("lost", "unreliable"), ("sign", "supported")])
def test_checks_of_the_data_count_and_those_of_the_fitted_rule_do_not(forecaster, kind, verdict):
    assert instruct(forecaster, SimpleNamespace(checks=[mstp.Check(kind, "", False)])).verdict == verdict


@pytest.mark.parametrize(("kind", "verdict"), [("audit", "inconclusive"), ("effect", "supported"), ("q", "supported")])
def test_an_unclear_check_of_the_data_holds_the_instruction_back(forecaster, kind, verdict):
    found = instruct(forecaster, SimpleNamespace(checks=[mstp.Check(kind, "", False, unclear=True)]))
    assert found.verdict == verdict and ("was unclear" in wording.headline(found)) == (verdict == "inconclusive")


def test_the_check_of_the_fall_in_glucose_agrees_with_the_headline(inert, learned):
    for found, status in ((learned, "Passed"), (instruct(Forecaster(inert)), "Unclear")):
        assert [row.status for row in wording.fall_check(found, MGDL)] == [status]


def test_every_sentence_has_at_most_thirty_words_and_says_when_it_applies(learned):
    choices = product(product((None, 200.0, 225.2, 250.0), repeat=3), (60, 90, 120), (0, 120), (0, 15), (MGDL, MMOL))
    for above, wait, food, lows, units in choices:
        found = replace(learned, above=above, wait_minutes=wait, after_carbs_minutes=food, extra_lows=lows)
        sentence = wording.sentence(found, units)
        assert len(sentence.split()) <= 30 and ("any bolus" in sentence) == any(above)
    found = replace(learned, above=(None, 220.0, 200.0))
    assert wording.thresholds(found, MGDL) == "above 200 mg/dL if rising, 220 if steady, never if falling"


def test_the_pictures_show_the_tables_in_the_readers_unit(simulation, forecaster, learned):
    marks = [trace for trace in figures.by_threshold(learned, MMOL).data if trace.mode == "markers+text"]
    assert [mark.y[0] for mark in marks] == [learned.minutes_in_range.estimate, learned.minutes_below_range.estimate]
    curve = figures.after_one_correction(learned, MMOL).data[1]
    assert dict(zip(curve.x, curve.y, strict=True))[2] == pytest.approx(learned.fall.estimate / 18.016)
    _, added = try_rule(forecaster, learned, learned.above, 120, MMOL)
    stars = figures.day_with_added(simulation.cohort.people[0], added["time"][0].date(), added, MMOL).data[-1]
    assert stars.y[0] == pytest.approx(added["glucose"][0] / 18.016)
