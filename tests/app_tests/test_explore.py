"""The Explore page: the user's own rule, and where a fitted rule answers or stays silent."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import data_prep
import mstp
from mstp_app.analysis import FitSettings, Source, analyse, make_dataset
from mstp_app.pipeline import domain, explore
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.variables import variables
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording.answer import answer as on_results
from tests.app_tests.rules import reopened, weighted
from tests.app_tests.test_pages import page, run, words

MMOL = Units(mmol=True)


@pytest.fixture(scope="module")
def correction(everyday_analysis):
    return weighted(everyday_analysis, {"intercept": 0.1, "glucose": 1, "glucose_trend": 0.4})


@pytest.fixture(scope="module")
def randomised():
    return analyse(make_dataset(Source({}, data_prep.simulate_cohort(4, 14)), "hourly"), FitSettings(n_bootstrap=0))


@pytest.fixture(scope="module")
def trial(randomised):
    return weighted(randomised, {"glucose": 1, "insulin_on_board": -0.5})


def ask(analysis, units=MMOL, **values):
    labels = analysis.labels(units)
    return explore.answer(analysis, {variables(labels)[name]: value for name, value in values.items()}, labels)


@pytest.mark.parametrize("with_episodes", [False, True])
def test_a_low_with_a_meal_announced_gets_no_chance_of_insulin(randomised, everyday_analysis, with_episodes):
    answer = ask(reopened(randomised, with_episodes), glucose=3.2 * 18.016, carbs_announced=60)
    assert answer.why_not == "No correction below 6.7 mmol/L." and np.isnan(answer.probability)
    again = reopened(everyday_analysis, with_episodes)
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


@pytest.mark.parametrize(("glucose", "trend", "on_board"), [(20, -3, 5), (55, 0, 1), (69.9, 3, 0)])
def test_no_rule_speaks_below_70_whatever_it_was_learned_on(trial, glucose, trend, on_board):
    ranges = trial.card.ranges.copy()
    ranges.loc["glucose", ["lowest", "low"]] = 10
    wide = replace(trial, card=replace(trial.card, ranges=ranges, episode_settings=None), episodes=None)
    answer = ask(wide, Units(), glucose=glucose, glucose_trend=trend, insulin_on_board=on_board)
    assert answer.why_not == "No correction below 70 mg/dL."


def test_a_replay_speaks_only_at_eligible_highs(correction, everyday_cohort):
    person, labels = everyday_cohort.people[0], correction.labels()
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


def test_a_rule_that_weighs_the_clock_has_a_map(correction):
    analysis = weighted(correction, {"glucose": 1, "time_of_day_sin": 0.3})
    known = variables(analysis.labels())
    grid = explore.decision_map(analysis, known["glucose"], known["glucose_trend"], analysis.labels()).chances
    assert grid.notna().to_numpy().mean() > 0.3


def test_a_rule_that_cannot_see_glucose_speaks_only_where_the_log_shows_it(everyday_cohort):
    cohort = replace(everyday_cohort, people=everyday_cohort.people[:3])
    dataset = make_dataset(Source({}, cohort), data_prep.EpisodeSettings(features=("insulin_on_board",)))
    analysis = weighted(analyse(dataset, FitSettings(n_bootstrap=0)), {"insulin_on_board": -1})
    assert "could be a low" in ask(analysis, insulin_on_board=1).why_not
    assert explore.replay_episode(analysis, 0, analysis.labels())["chance"].isna().all()
    person = cohort.people[0]
    day = person.glucose["time"].dt.date.unique()[3]
    assert explore.replay(analysis, person, day, analysis.labels())["chance"].notna().any()


def explore_page(analysis, cohort, tab=None):
    work = Workspace()
    work.run = Run(analysis, work.data_key, work.settings, cohort)
    work.run.evaluator = mstp.Evaluator(analysis.model, analysis.trajectories()) if tab == "Edit the rule" else None
    return page("explore", work, tab and ("explore-tabs", tab))


def test_explore_opens_with_the_rule_on_results_and_forecasts_another(everyday_analysis, everyday_cohort):
    app, results = (
        explore_page(everyday_analysis, everyday_cohort),
        on_results(everyday_analysis, everyday_analysis.labels()),
    )
    yours, learned = app.table[0].value.to_numpy()[:, 1:]
    assert list(yours) == list(learned) and results.figures[0].value in words(app) and results.sentence in words(app)
    assert "Added correction" in words(app)
    for field in app.number_input[:-1]:
        field.set_value(260)
    changed, unchanged = run(app).table[0].value.to_numpy()[:, 1:]
    assert "above 260 mg/dL" in changed[0] and changed[1] != yours[1] and list(unchanged) == list(learned)
    app.number_input[0].set_value(12)
    assert "cannot show what correcting above 12 mg/dL" in words(run(app)) and not app.table


def test_without_logs_explore_says_why_no_rule_can_be_tried(everyday_analysis):
    assert "no logs to replay" in words(explore_page(reopened(everyday_analysis, True), None))


def test_replay_opens_on_a_day_when_the_rule_applies(correction, everyday_cohort):
    quiet = replace(everyday_cohort.people[0], subject="no meals", meals=everyday_cohort.people[0].meals[:0])
    app = explore_page(correction, replace(everyday_cohort, people=(quiet, *everyday_cohort.people)), "Replay")
    person = next(person for person in everyday_cohort.people if person.subject == app.selectbox[0].value)
    assert explore.replay(correction, person, app.select_slider[0].value, correction.labels())["chance"].notna().any()
    app.selectbox[0].set_value("no meals")
    assert "No meal was logged" in words(run(app, ("explore-tabs", "Replay")))


def test_an_edit_that_nobody_followed_is_refused_in_plain_names(everyday_cohort):
    dataset = make_dataset(Source({}, everyday_cohort), "correction")
    logistic = analyse(replace(dataset, cohort=None), FitSettings(n_bootstrap=0, policy="logistic"))
    app = explore_page(logistic, None, "Edit the rule")
    for slider in app.slider:
        slider.set_value(float(slider.label == "Intercept"))
    shown = words(run(app, ("explore-tabs", "Edit the rule")))
    assert "Too few logged episodes" in shown and not re.search(r"adjust_|glucose_trend|_on_board|time_of_day", shown)
