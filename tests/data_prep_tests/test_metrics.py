"""Glucose metrics, against iglu's values and against cases that can be worked out."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_prep import Cohort, DataError, Person, load
from data_prep.metrics import BANDS, cohort_metrics, consensus_goals, daily_profile, glucose_events, person_metrics
from data_prep.records import MGDL_PER_MMOL
from tests.data_prep_tests.made_up import at, readings

IGLU_METRICS = {
    **{name.lower(): name for name in ("mean", "SD", "CV", "GMI", "GRI", "IGC", "LBGI", "HBGI")},
    "time_very_low": "below_54",
    "time_below_range": "below_70",
    "time_in_range": "in_range_70_180",
    "time_above_range": "above_180",
    "time_very_high": "above_250",
    "wear": "active_percent",
}
IGLU_EVENTS = {
    ("hypo", "lv1"): "low",
    ("hypo", "lv2"): "very_low",
    ("hyper", "lv1"): "high",
    ("hyper", "lv2"): "very_high",
}


def person_with(values, step=5, **flags):
    return Person("a", glucose=readings(step * np.arange(len(values)), values, **flags))


@pytest.fixture(scope="module")
def iglu(shared_data):
    return load(shared_data / "iglu")


def test_metrics_match_iglu(iglu, shared_data):
    expected, table = pd.read_csv(shared_data / "iglu" / "expected_metrics.csv"), cohort_metrics(iglu)
    assert table["subject"].tolist() == expected["id"].tolist()
    for ours, theirs in IGLU_METRICS.items():
        np.testing.assert_allclose(table[ours], expected[theirs], rtol=0, atol=1e-6, err_msg=ours)
    assert table["days"].round(1).tolist() == expected["ndays"].tolist()


def test_events_match_iglu(iglu, shared_data):
    expected = pd.read_csv(shared_data / "iglu" / "expected_events.csv").set_index(["id", "type", "level"])
    for person in iglu.people:
        events, metrics = glucose_events(person), person_metrics(person)
        for level, kind in IGLU_EVENTS.items():
            theirs, ours = expected.loc[(person.subject, *level)], events[events["kind"] == kind]
            assert metrics[f"{kind}_events"] == theirs["total_episodes"]
            if len(ours):
                averages = theirs[["avg_ep_duration", "avg_ep_gl"]].tolist()
                assert ours[["minutes", "mean"]].mean().tolist() == pytest.approx(averages, abs=1e-6)


@pytest.mark.parametrize(
    "person",
    [
        person_with([40, 53, 54, 69, 70, 180, 181, 250, 251, 400]),
        person_with(MGDL_PER_MMOL * np.array([2.2, 2.9, 3.0, 3.8, 3.9, 10.0, 10.1, 13.9, 14.0, 22.2]), mmol=True),
    ],
)
def test_a_reading_is_classified_in_the_unit_it_was_recorded_in(person):
    metrics = person_metrics(person)
    assert [metrics[band.key] for band in BANDS] == [20] * 5
    assert metrics["gri"] == 100


@given(st.lists(st.floats(20, 800), min_size=1, max_size=60), st.booleans())
def test_bands_add_up_and_everything_is_plain_json(values, mmol):
    metrics = person_metrics(person_with(values, mmol=mmol))
    assert sum(metrics[band.key] for band in BANDS) == pytest.approx(100)
    assert json.loads(json.dumps(metrics, allow_nan=False)) == metrics
    assert len(consensus_goals(metrics)) == 6


def test_interpolated_values_are_left_out():
    metrics = person_metrics(person_with([100, 300, 120], measured=[True, False, True]))
    assert (metrics["n_readings"], metrics["mean"]) == (2, 110)


def test_an_event_needs_15_minutes_to_start_and_15_to_end():
    values = [100, 60, 60, 100, 65, 60, 65, 100, 100, 60, 100, 100, 100, 60]
    assert glucose_events(person_with(values)).values.tolist() == [["low", at(20), at(50), 30, 75, 60]]


def test_a_gap_ends_an_event_and_a_15_minute_sensor_can_have_one():
    person = Person("a", glucose=readings([0, 15, 30, 120, 135], 200))
    assert glucose_events(person)["minutes"].tolist() == [35, 20]


@pytest.mark.parametrize(("days", "hours_off", "sufficient"), [(14, 0, True), (13, 0, False), (14, 8, False)])
def test_sufficiency_needs_14_days_and_70_percent_wear(days, hours_off, sufficient):
    minutes = np.arange(0, days * 1440, 5)
    metrics = person_metrics(Person("a", glucose=readings(minutes[(minutes - 60) % 1440 >= 60 * hours_off], 100)))
    assert metrics["sufficient"] is sufficient
    assert metrics["wear"] == pytest.approx(100 * (1 - hours_off / 24))


def test_goals_are_strict_at_their_limits():
    goals = consensus_goals(person_metrics(person_with([100] * 70 + [200] * 27 + [60] * 3))).set_index("metric")
    assert goals.loc["time_in_range", ["goal", "value", "met"]].tolist() == ["> 70%", 70, False]
    assert goals.loc[["time_above_range", "time_below_range"], "met"].tolist() == [False, True]


@pytest.mark.parametrize(("values", "mmol"), [([62, 63, 140, 141], False), ([3.4, 3.5, 7.8, 7.9], True)])
def test_pregnancy_has_its_own_range_and_the_same_indices(values, mmol):
    person = person_with(np.repeat(values, 6) * (MGDL_PER_MMOL if mmol else 1), mmol=mmol)
    usual, pregnant = person_metrics(person), person_metrics(person, goals="pregnancy")
    keys = ("time_below_range", "time_in_range", "time_above_range", "high_events")
    assert [[own[key] for key in keys] for own in (usual, pregnant)] == [[50, 50, 0, 0], [25, 50, 25, 1]]
    assert usual["gri"] == pregnant["gri"] == 100
    assert consensus_goals(pregnant)["goal"].tolist() == ["< 25%", "> 70%", "< 4%", "< 1%", "≤ 36%"]


def test_older_people_have_a_looser_goal_for_range_and_a_stricter_one_for_lows():
    person = person_with([100] * 60 + [200] * 31 + [260] * 7 + [60] * 2)
    met = consensus_goals(person_metrics(person, goals="older")).set_index("metric")["met"]
    assert met[["time_in_range", "time_very_high", "time_below_range"]].tolist() == [True, True, False]
    with pytest.raises(DataError, match="adult, older, pregnancy"):
        person_metrics(person, goals="child")


@pytest.mark.parametrize("mean", [100, 154, 250])
def test_gmi_in_mmol_per_mol_agrees_with_the_usual_conversion_of_hba1c(mean):
    metrics = person_metrics(person_with([mean] * 3))
    assert metrics["gmi_mmol_mol"] == pytest.approx(10.929 * (metrics["gmi"] - 2.15), abs=0.1)


def test_the_profile_lays_days_over_one_another_and_wraps_at_midnight():
    minutes = 1440 * np.arange(101) - 10
    profile = daily_profile(Person("a", glucose=readings(minutes, 100 + np.arange(101)))).set_index("hour")
    for hour in (0, 0.25, 23.5, 24):
        assert profile.loc[hour].tolist() == [101, 105, 125, 150, 175, 195]
    assert profile.loc[12, "n_readings"] == 0 and np.isnan(profile.loc[12, "p50"])


def test_people_without_glucose_are_left_out_and_nobody_with_glucose_is_an_error():
    assert cohort_metrics(Cohort((Person("b"), person_with([100]))))["subject"].tolist() == ["a"]
    with pytest.raises(DataError, match="no glucose readings"):
        cohort_metrics(Cohort((Person("b"),)))
