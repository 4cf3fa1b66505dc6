"""The correction question as people meet it: the rule card, and where the rule stays silent."""

import json
import re
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import data_prep
import mstp
from mstp_app.analysis import Dataset, FitSettings, Source, analyse, analyse_table, make_dataset, open_analysis
from mstp_app.exports import text
from mstp_app.exports.report import report_html
from mstp_app.pipeline import domain, explore
from mstp_app.pipeline.advice import ASK_ABOUT_CORRECTIONS, with_advice
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.variables import states, variables
from mstp_app.saving.saved import to_bytes
from mstp_app.wording import check_words, rule_words
from mstp_app.wording.rule_card import rule_card

MMOL = Units(mmol=True)


def analysed(cohort, preset, weights):
    """An analysis with chosen `weights`, so that the card's shape does not hang on what one small cohort selects."""
    return weighted(analyse(make_dataset(Source({}, cohort), preset), FitSettings(n_bootstrap=0)), weights)


def weighted(analysis, weights):
    rule = analysis.model.rule_
    theta = np.array([weights.get(name, 0.0) for name in ("intercept", *rule.feature_names)])
    model = copy(analysis.model)
    model.rule_ = replace(rule, theta=theta / np.linalg.norm(theta))
    return replace(analysis, model=model, counts=None)


@pytest.fixture(scope="module")
def everyday():
    return data_prep.simulate_cohort(6, 28, design="everyday")


@pytest.fixture(scope="module")
def correction(everyday):
    return analysed(everyday, "correction", {"intercept": 0.1, "glucose": 1, "glucose_trend": 0.4})


@pytest.fixture(scope="module")
def trial():
    return analysed(data_prep.simulate_cohort(6, 21), "hourly", {"glucose": 1, "insulin_on_board": -0.5})


def ask(analysis, units=MMOL, **values):
    labels = analysis.labels(units)
    return explore.answer(analysis, {variables(labels)[name]: value for name, value in values.items()}, labels)


def reopened(analysis, with_episodes):
    return open_analysis(("a.mstp", to_bytes(analysis, with_episodes)))


def with_verdict(analysis, verdict, **changes):
    return replace(analysis, evaluation=replace(analysis.evaluation, verdict=verdict, **changes))


@pytest.mark.parametrize("with_episodes", [False, True])
def test_a_low_with_a_meal_announced_gets_no_chance_of_insulin(trial, correction, with_episodes):
    answer = ask(reopened(trial, with_episodes), glucose=3.2 * 18.016, carbs_announced=60)
    assert answer.why_not == "No correction below 6.7 mmol/L." and np.isnan(answer.probability)
    again = reopened(correction, with_episodes)
    assert ask(again, glucose=150).why_not == "No correction below 10.0 mmol/L."
    assert "outside the range" in ask(again, glucose=900).why_not
    assert 0 < ask(again, glucose=220).probability < 1


def test_a_state_gives_the_same_answer_in_either_unit(correction):
    assert ask(correction, Units(), glucose=216).probability == ask(correction, MMOL, glucose=216).probability


def test_values_that_were_never_logged_together_are_refused(trial):
    extremes = trial.card.ranges.loc[["glucose", "insulin_on_board"]]
    rows = domain.moments(trial.episodes, trial.card)
    apart = replace(trial, episodes=rows[(rows["glucose"] < 170) | (rows["insulin_on_board"] < 0.5)])
    assert "combines" in ask(apart, **extremes["high"].to_dict()).why_not


@given(st.floats(20, 69.9), st.floats(-3, 3), st.floats(0, 5))
def test_no_rule_speaks_below_70_whatever_it_was_learned_on(trial, glucose, trend, on_board):
    ranges = trial.card.ranges.copy()
    ranges.loc["glucose", ["lowest", "low"]] = 10
    wide = replace(trial, card=replace(trial.card, ranges=ranges, episode_settings=None), episodes=None)
    answer = ask(wide, Units(), glucose=glucose, glucose_trend=trend, insulin_on_board=on_board)
    assert answer.why_not == "No correction below 70 mg/dL."


def test_a_replay_speaks_only_at_eligible_highs(correction, everyday):
    person, labels = everyday.people[0], correction.labels()
    days = person.glucose["time"].dt.date.unique()[3:9]
    replays = pd.concat([explore.replay(correction, person, day, labels) for day in days])
    logged = pd.concat([data_prep.day_states(person, day, "correction") for day in days])
    speaks = replays["chance"].notna().to_numpy()
    assert speaks.any() and (logged["glucose"][speaks] > 180).all() and logged["available"][speaks].all()
    assert ((replays["why_not"] == "") == speaks).all()


def test_the_map_is_blank_where_nothing_was_logged(trial):
    labels = trial.labels()
    known = variables(labels)
    grid = explore.decision_map(trial, known["glucose"], known["insulin_on_board"], labels).chances
    assert grid.columns.min() >= 120 and 0 < grid.isna().to_numpy().mean() < 1


def test_a_rule_that_weighs_the_clock_has_a_map(everyday):
    analysis = analysed(everyday, "correction", {"glucose": 1, "time_of_day_sin": 0.3})
    known = variables(analysis.labels())
    grid = explore.decision_map(analysis, known["glucose"], known["glucose_trend"], analysis.labels()).chances
    assert grid.notna().to_numpy().mean() > 0.3


def test_a_threshold_on_the_card_is_where_the_rule_turns(trial):
    labels, rule = trial.labels(), trial.model.rule_
    cells = rule_card(with_verdict(trial, "supported"), labels).tables[0].cells
    found = [
        (float(re.search(r"[\d.]+", level)[0]), float(cut[1]))
        for level, cell in cells.to_numpy()
        if (cut := re.match(r"above (\d+) \(", cell))
    ]
    assert len(found) > 1
    known = variables(labels)
    for on_board, glucose in found:
        either_side = {known["glucose"]: [glucose - 3, glucose + 3], known["insulin_on_board"]: on_board}
        below, above = rule.probability(states(labels, either_side))
        assert below < 0.5 < above


def test_a_tilts_table_counts_the_logged_corrections(correction):
    card = rule_card(with_verdict(correction, "supported"), correction.labels())
    rows = domain.moments(correction.episodes, correction.card)
    steady = rows[(rows["glucose_trend"].abs() < 1) & (rows["glucose"] <= 250)]
    cell = card.tables[1].cells.set_index("Glucose trend").loc["→ steady"].iloc[0]
    assert float(cell.split(" → ")[0]) == pytest.approx(100 * steady["action"].mean(), abs=0.5)
    assert f"Of 100 such highs, {100 * rows['action'].mean():.0f} got a correction within 15 minutes" in card.summary
    assert [figure.label for figure in card.figures] == ["Time in range", "Time below range"]
    assert "4.5 hours" in card.period and "6 simulated people" in card.about


def test_the_card_is_the_same_after_saving_without_the_episodes(correction):
    shown = with_verdict(correction, "inconclusive")
    cards = [text.as_json(one, one.labels(MMOL))["card"] for one in (shown, reopened(shown, False))]
    assert cards[0] == cards[1] and "mg/dL" not in json.dumps(cards[0])


def test_an_unreliable_verdict_has_no_card_and_nothing_clear(trial):
    assert rule_words.CLEAR in text.as_text(trial, replace(trial.labels(), trusted=True))
    doubted = with_verdict(trial, "unreliable")
    assert rule_card(doubted, doubted.labels()) is None
    report = report_html(doubted).split("</head>")[1]
    for shown in (text.as_text(doubted, doubted.labels()), report):
        assert "clearly not zero" not in shown.lower() and rule_words.NO_GUIDE in shown


def test_adjusters_never_enter_the_rule(correction):
    assert correction.card.adjusters and not correction.summary().index.str.startswith("adjust_").any()


def test_what_to_do_next_fits_the_data(correction, trial):
    def first(analysis, verdict, card=None, **changes):
        evaluation = with_verdict(analysis, verdict, **{"remedies": (), **changes}).evaluation
        return [remedy.text for remedy in with_advice(evaluation, card or analysis.card, True).remedies][:1]

    assert first(trial, "unreliable", replace(trial.card, randomised=False)) == [ASK_ABOUT_CORRECTIONS]
    assert first(correction, "unreliable", checks=()) == []
    no_effect = (mstp.Check("effect", "outcome_glucose_change", False, ""),)
    pumps = replace(correction.card, n_automated=5)
    assert "5 of the 6 people use an automated pump" in first(correction, "unreliable", pumps, checks=no_effect)[0]
    short = {"checks": (), "more_data": 3.0, "remedies": (mstp.Remedy("More.", kind="more_data"),)}
    (more,) = first(correction, "inconclusive", replace(correction.card, weeks=4.0), **short)
    assert "12 more people" in more and "8 more weeks from each" in more


def test_a_rule_without_features_says_so_in_words(trial):
    for sign, words in ((1, "Treat everyone."), (-1, "Treat no one.")):
        theta = np.r_[sign, 0 * trial.model.theta_[1:]]
        assert rule_words.blanket_sentence(replace(trial.model.rule_, theta=theta), trial.labels()).startswith(words)


@pytest.fixture(scope="module")
def pain():
    """A simulated trial with one stray laboratory value, and a year among the features."""
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame(
        {"arm": rng.integers(0, 2, n), "crp": rng.uniform(0, 9, n), "year": rng.integers(2015, 2021, n)}
    )
    table["pain"] = 6 - 2 * table["arm"] + rng.normal(size=n)
    table.loc[0, "crp"] = 900
    roles = {"subject": "", "action": "arm", "reward": "pain", "ignore": []}
    return analyse_table(table, **roles, probability=0.5, lower_is_better=True, cost=0.5, n_bootstrap=0)


def test_a_threshold_is_exact_despite_a_stray_value_and_years_are_told_apart(pain):
    analysis = with_verdict(weighted(pain, {"intercept": 0.02, "crp": 1, "year": 0.004}), "supported")
    rows = rule_card(analysis, analysis.labels()).tables[0].cells.to_numpy()
    assert [year for year, _ in rows] == [
        f"about {year:g}" for year in pain.episodes["year"].quantile([0.15, 0.5, 0.9])
    ]
    for year, cell in rows:
        cut = float(re.match(r"above ([\d.]+) ", cell)[1])
        state = {"crp": [cut - 0.006, cut + 0.006], "year": int(year[-4:])}
        below, above = analysis.model.rule_.probability(state)
        assert below < 0.5 < above


def test_the_cards_figures_add_up_in_the_outcomes_own_direction(pain):
    (figure,) = rule_card(pain, pain.labels()).figures
    before, after = map(float, figure.value.split(" → "))
    change = float(figure.interval.split()[0].replace("−", "-"))
    rows = pain.episodes
    assert before == pytest.approx((0.5 * rows["action"] - rows["reward"]).mean(), abs=0.006)
    assert after == pytest.approx(4.5, abs=0.2) and after - before == pytest.approx(change)


def test_a_ready_table_about_boluses_keeps_its_own_terms(correction):
    def card(**changes):
        ready = replace(correction, card=replace(correction.card, episode_settings=None, **changes))
        return rule_card(with_verdict(ready, "supported"), ready.labels())

    assert "marks it as available" in card().about and "such highs" in card().summary
    assert [figure.label for figure in card(outcome_name="Energy").figures][:2] == ["Energy", "Time in range"]
    ranges = correction.card.ranges.copy()
    ranges.loc["glucose", "lowest"] = 80
    assert "such decisions" in card(ranges=ranges).summary


def test_a_rule_that_cannot_see_glucose_speaks_only_where_the_log_shows_it(everyday):
    cohort = replace(everyday, people=everyday.people[:3])
    analysis = analysed(cohort, data_prep.EpisodeSettings(features=("insulin_on_board",)), {"insulin_on_board": -1})
    assert "could be a low" in ask(analysis, insulin_on_board=1).why_not
    assert explore.replay_episode(analysis, 0, analysis.labels())["chance"].isna().all()
    person = cohort.people[0]
    day = person.glucose["time"].dt.date.unique()[3]
    assert explore.replay(analysis, person, day, analysis.labels())["chance"].notna().any()


def test_an_unreliable_verdict_never_says_to_treat_everyone(pain, monkeypatch):
    assert pain.effects["clear"].any()
    assert "The rule: Treat everyone." in text.as_text(pain, pain.labels())
    monkeypatch.setattr(mstp.Evaluator, "evaluate", lambda *_: with_verdict(pain, "unreliable").evaluation)
    doubted = analyse(Dataset(pain.card, pain.episodes), pain.settings)
    assert "Treat everyone" not in text.as_text(doubted, doubted.labels())
    assert not any(row["clear"] for row in text.as_json(doubted, doubted.labels())["effects"])


def test_gains_are_not_counted_by_subject_where_each_has_one_episode(pain, trial):
    assert "mostly noise" in check_words.consistency_sentence(pain.evaluation)
    assert " of 6, clearly positive" in check_words.consistency_sentence(trial.evaluation)
