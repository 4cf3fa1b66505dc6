import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data_prep import Person, make_log

from .made_up import at, boluses, events, ragged_person, readings, spans, steady_person

NAN = np.nan


def test_a_row_holds_the_five_minutes_that_end_at_its_time():
    person = Person(
        "a",
        glucose=readings([0, 0.1, 5, 14], [90, 100, 110, 120]),
        boluses=boluses([4, 5, 6], [1.0, 2.0, NAN], automatic=[False, True, False]),
        meals=events([1, 2], carbs=[10.0, 15.0]),
    )
    log = make_log(person)
    assert list(log["time"]) == list(at([0, 5, 10, 15]))
    assert_array_equal(log["glucose"], [90, 105, NAN, 120])
    assert_array_equal(log["measured"], [True, True, False, True])
    assert_array_equal(log["bolus"], [0, 3, 0, 0])
    assert_array_equal(log["n_boluses"], [0, 2, 1, 0])
    assert_array_equal(log["n_automatic"], [0, 1, 0, 0])
    assert_array_equal(log["n_unknown_doses"], [0, 0, 1, 0])
    assert_array_equal(log["carbs"], [0, 25, 0, 0])


def test_values_that_the_source_interpolated_are_not_readings():
    log = make_log(Person("a", glucose=readings([0, 5, 10], [100, 110, 120], measured=[True, False, True])))
    assert_array_equal(log["glucose"], [100, NAN, 120])
    assert_array_equal(log["measured"], [True, False, True])


def test_an_extended_bolus_is_one_decision_delivered_over_time():
    log = make_log(steady_person(hours=1, boluses=boluses([10], 3.0, minutes=15.0))).iloc[:6]
    assert_array_equal(log["n_boluses"], [0, 0, 1, 0, 0, 0])
    assert_array_equal(log["bolus"], [0, 0, 3, 0, 0, 0])
    assert_array_equal(log["bolus_delivered"], [0, 0, 1, 1, 1, 0])


def test_basal_holds_wearables_are_carried_briefly_and_steps_are_not():
    person = steady_person(
        hours=1,
        basal=events([3, 20], rate=[0.8, NAN]),
        signals={"heart_rate": events([4, 5], value=[60.0, 70.0]), "steps": events([4, 5], value=[10.0, 20.0])},
        spans={"exercise": spans((7, 8, 4.0), (15, 25, NAN), (20, 20, 6.0))},
    )
    log = make_log(person, wearable_carry_minutes=10).iloc[:7]
    assert_array_equal(log["basal"], [NAN, 0.8, 0.8, 0.8, NAN, NAN, NAN])
    assert_array_equal(log["heart_rate"], [NAN, 65, 65, 65, NAN, NAN, NAN])
    assert_array_equal(log["steps"], [NAN, 30, NAN, NAN, NAN, NAN, NAN])
    assert_array_equal(log["exercise"], [0, 0, 4, 1, 6, 1, 0])
    assert "gsr" not in log


def test_a_stray_date_adds_one_row():
    stray = pd.DataFrame({"time": pd.to_datetime(["2204-01-01"]).as_unit("ns"), "carbs": 20.0})
    assert len(make_log(steady_person(hours=2, meals=stray))) == 25 + 1


def test_a_person_without_events_has_an_empty_log():
    assert make_log(Person("a")).shape == (0, 10)


@given(st.integers(0, 10**6))
def test_log_matches_resampling(seed):
    person = ragged_person(seed)
    log = make_log(person).set_index("time")

    def resampled(frame, column):
        return frame.set_index("time")[column].resample("5min", closed="right", label="right")

    assert_allclose(log["glucose"], resampled(person.glucose, "value").mean().reindex(log.index))
    assert_allclose(log["carbs"], resampled(person.meals, "carbs").sum().reindex(log.index, fill_value=0))
    assert log["bolus"].sum() == pytest.approx(person.boluses["dose"].sum())
