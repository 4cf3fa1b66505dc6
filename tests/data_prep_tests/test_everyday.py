import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from data_prep import DataError, EverydaySimulation, day_states, make_episodes, run_closed_loop, simulate_cohort

OUTCOMES = ["reward", "outcome_time_in_range", "outcome_time_below_range"]
SMALL = {"n_people": 24, "days": 6, "seed": 1}


@pytest.fixture(scope="module")
def simulation():
    return EverydaySimulation(**SMALL)


@pytest.fixture(scope="module")
def table(simulation):
    return make_episodes(simulation.cohort, "correction").table


def test_people_correct_seldom_and_more_when_higher(simulation, table):
    allowed = table[table["available"]]
    lower, higher = allowed.groupby(allowed["glucose"] > allowed["glucose"].median())["action"].mean()
    assert 0.01 < lower < higher < 0.2
    assert simulation.cohort.simulated and simulation.cohort.people[0].decisions is None


@pytest.mark.parametrize("pump", [False, True])
def test_a_branch_with_the_logged_coins_repeats_the_log(monkeypatch, pump):
    simulation = EverydaySimulation(4, 4, 2, pump=pump)
    episodes, lived = make_episodes(simulation.cohort, "correction"), simulation._lived[0]
    branch = EverydaySimulation._branch

    def replayed(self, rows, people, *others):
        lanes = branch(self, rows, people, *others)
        lanes._urge_needed = lived._urge_needed[rows + np.arange(len(lanes.coins))[:, None] - lanes.now, people]
        return lanes

    monkeypatch.setattr(EverydaySimulation, "_branch", replayed)
    assert_allclose(simulation.true_gain(lambda _: 0.5, repeats=1)["habit"][OUTCOMES], episodes.table[OUTCOMES].mean())
    assert len(episodes.automated) == 4 * pump


def test_a_branch_starts_from_the_episodes_own_state(simulation, table):
    seen = []
    simulation.true_gain(lambda states: seen.append(states) or 0.0, repeats=1)
    assert_allclose(seen[0], table.query("stage == 0")[seen[0].columns], atol=1e-9)
    assert pd.concat(seen)["glucose"].min() > 180


def test_corrections_truly_help_unless_they_are_inert(simulation):
    never, always = (simulation.true_gain(lambda _, p=p: p, repeats=1)["gain"]["reward"] for p in (0.0, 1.0))
    assert never < -0.3 and always > 1
    assert -45 < simulation.true_effect() < -20
    inert = EverydaySimulation(3, 3, inert_corrections=True)
    assert inert.true_effect() == 0 and not inert.true_gain(lambda _: 1.0, repeats=1)["gain"].any()


def test_a_pump_makes_up_for_corrections(simulation):
    assert simulation.true_effect() / 2 < EverydaySimulation(12, 4, pump=True).true_effect() < 0


def test_unlogged_meals_change_only_the_diary():
    whole, half = (simulate_cohort(1, 5, design="everyday", unlogged_meals=share).people[0] for share in (0, 0.5))
    assert whole.glucose.equals(half.glucose) and whole.boluses.equals(half.boluses)
    assert 0 < len(half.meals) < len(whole.meals)


def test_in_closed_loop_a_rule_decides_exactly_the_eligible_stages():
    seen = []
    (person,) = run_closed_loop(lambda states: seen.append(states) or 1.0, "correction", 1, 4, 3).people
    days = pd.concat(day_states(person, f"2024-01-0{day}", "correction") for day in range(1, 5))
    eligible, live = days[days["available"]], ["glucose", "glucose_trend", "insulin_on_board", "adjust_short_trend"]
    assert len(eligible) > 5 and eligible["action"].all()
    assert_allclose(pd.concat(seen)[live][: len(eligible)], eligible[live], atol=1e-9)
    assert len(seen) == len(eligible)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_cohort(design="clinic"), "design must be"),
        (lambda: simulate_cohort(pump=True), "need design"),
        (lambda: simulate_cohort(design="everyday", unlogged_meals=30), "a share from 0 to 1"),
        (lambda: simulate_cohort(design="everyday", pump="no"), "true or false"),
        (lambda: simulate_cohort(design="everyday", seed=-1), "seed must be"),
        (lambda: EverydaySimulation().true_gain(lambda _: 1, "hourly"), "correction preset"),
        (lambda: EverydaySimulation().true_gain(lambda _: 1, repeats=0), "repeats"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
