from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from data_prep import FEATURES, PRESETS, DataError, make_episodes, run_closed_loop, simulate_cohort
from data_prep.simulation.trial import LOWEST_GLUCOSE_TO_CORRECT, TRIAL_PROBABILITY

SMALL = {"n_people": 3, "days": 5, "seed": 4}


@pytest.fixture(scope="module")
def demo():
    return simulate_cohort()


@pytest.fixture(scope="module")
def stages(demo):
    return make_episodes(demo).table


def joined(cohort, stream):
    return pd.concat([getattr(person, stream) for person in cohort.people], ignore_index=True)


def test_the_demo_looks_like_type_1_data(demo):
    glucose = joined(demo, "glucose")["value"]
    assert demo.simulated and len(demo.people) == 12
    assert 0.5 < glucose.between(70, 180).mean() < 0.7
    assert 0 < (glucose < 70).mean() < 0.05
    assert 0.25 < glucose.std() / glucose.mean() < 0.45
    assert 0.95 < len(glucose) / (12 * 56 * 288) < 1


@pytest.mark.parametrize("preset", PRESETS)
def test_the_demo_has_every_feature_of_each_preset(demo, preset):
    episodes = make_episodes(demo, preset)
    assert episodes.features == PRESETS[preset].features
    assert episodes.simulated and episodes.randomised == (preset == "hourly")


def test_corrections_are_randomised_only_when_safe(stages):
    allowed = stages[stages["available"]]
    assert allowed["glucose"].min() >= LOWEST_GLUCOSE_TO_CORRECT
    assert not stages[~stages["available"]]["action"].any()
    assert set(stages["probability"]) == {TRIAL_PROBABILITY}
    by_glucose = allowed.groupby(pd.qcut(allowed["glucose"], 3))["action"].mean()
    assert_allclose(by_glucose, TRIAL_PROBABILITY, atol=0.03)


def test_a_correction_lowers_glucose(stages):
    change = stages[stages["available"]].groupby("action")["outcome_glucose_change"].mean()
    assert change[1] < change[0] - 10


def test_noise_channels_say_nothing_of_the_reward(stages):
    assert stages[["gsr", "skin_temperature", "air_temperature"]].corrwith(stages["reward"]).abs().max() < 0.06


def test_the_seed_fixes_the_cohort():
    first, again, other = (joined(simulate_cohort(2, 2, seed), "glucose") for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_the_trials_coin_as_a_rule_repeats_the_trial():
    looped, trial = run_closed_loop(lambda _: TRIAL_PROBABILITY, **SMALL), simulate_cohort(**SMALL)
    for stream in ("glucose", "boluses", "meals", "decisions"):
        pd.testing.assert_frame_equal(joined(looped, stream), joined(trial, stream))


@pytest.mark.parametrize(
    "changes", [{}, {"features": tuple(reversed(FEATURES)), "insulin_action_minutes": 90, "hypo_rows": 60}]
)
def test_a_rule_sees_the_features_that_episodes_hold(changes):
    settings, seen = replace(PRESETS["hourly"], **changes), []

    def rule(states):
        seen.append(states)
        return np.clip(states["glucose"] / 200, 0, 1)

    cohort = run_closed_loop(rule, settings, **SMALL)
    asked = pd.concat([person.decisions.assign(subject=person.subject) for person in cohort.people])
    asked = asked[asked["available"]].sort_values(["time", "subject"])
    states = pd.concat(seen).set_index([asked["subject"], asked["time"]])

    episodes = make_episodes(cohort, settings)
    table = episodes.table[episodes.table["available"]].set_index(["subject", "time"])
    features = list(episodes.features)
    assert len(table) > 100
    assert_allclose(states.loc[table.index, features], table[features], atol=1e-9)
    assert_allclose(table["probability"], np.clip(table["glucose"] / 200, 0, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_cohort(n_people=0), "n_people must be a whole number from 1"),
        (lambda: simulate_cohort(days=1.5), "days must be a whole number"),
        (lambda: simulate_cohort(seed=-1), "seed must be"),
        (lambda: run_closed_loop(lambda _: 0.5, "paper"), "60-minute stages"),
        (lambda: run_closed_loop(lambda _: np.nan, **SMALL), "from 0 to 1; got nan"),
        (lambda: run_closed_loop(lambda states: states, **SMALL), "one probability for each"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
