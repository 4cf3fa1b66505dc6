"""The simulated trial from end to end: a rule is learned from it, judged, and run in closed loop."""

import pandas as pd
import pytest

import data_prep
import mstp

LOWS = "outcome_time_below_range"


@pytest.fixture(scope="module")
def trial():
    return data_prep.simulate_cohort()


@pytest.fixture(scope="module")
def data(trial):
    episodes = data_prep.make_episodes(trial)
    return mstp.Trajectories.from_frame(
        episodes.table,
        features=episodes.features,
        propensity="probability",
        available="available",
        subject="subject",
        outcomes=[LOWS],
    )


@pytest.fixture(scope="module")
def model(data):
    return mstp.PolicyLearner(n_bootstrap=0).fit(data)


def range_and_lows(cohort):
    glucose = pd.concat([person.glucose["value"] for person in cohort.people])
    return 100 * glucose.between(70, 180).mean(), 100 * (glucose < 70).mean()


def test_the_rule_corrects_when_high_and_holds_back_with_insulin_on_board(model):
    summary = model.summary()
    assert summary.loc["glucose", ["sparse", "lower"]].min() > 0
    assert summary.loc["insulin_on_board", ["sparse", "upper"]].max() < 0


def test_the_rule_ignores_the_noise_channels(model):
    assert not model.summary().loc[["gsr", "skin_temperature", "air_temperature"], "sparse"].any()


def test_the_verdict_is_supported_with_lows_counted_as_harm(model, data):
    assert mstp.evaluate(model, data, mstp.Knowledge(harms=(LOWS,))).verdict == "supported"


def test_in_closed_loop_time_in_range_rises_ten_points_without_more_lows(trial, model):
    range_before, lows_before = range_and_lows(trial)
    range_after, lows_after = range_and_lows(data_prep.run_closed_loop(model.predict_proba))
    assert range_after >= range_before + 10
    assert lows_after < min(4, lows_before)
