"""Weights by time, periods and daily totals, against cases that can be worked out and against slow versions."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_prep import MGDL_PER_MMOL, Cohort, DataError, Finding, Person, metrics, select
from data_prep.metrics import Period, daily_means, daily_profile, daily_totals, glucose_events, person_metrics
from tests.data_prep_tests.made_up import at, boluses, events, ragged_person, readings, spans

DAY = 1440


def worn(*sensors, subject="a", **fields):
    """Each sensor is (first minute, last minute, interval, glucose)."""
    parts = [readings(np.arange(first, last, step), value) for first, last, step, value in sensors]
    return Person(subject, glucose=pd.concat(parts).sort_values("time", ignore_index=True), **fields)


def march(first, last):
    return Period(date(2024, 3, first), date(2024, 3, last))


@pytest.mark.parametrize(("high", "good"), [(15, 5), (5, 15), (1, 5), (5, 1), (1, 15), (10, 5), (3, 15)])
@pytest.mark.parametrize(("high_days", "good_days"), [(28, 14), (1, 13)])
def test_a_day_counts_the_same_at_any_interval(high, good, high_days, good_days):
    days = high_days + good_days
    found = person_metrics(worn((0, high_days * DAY, high, 220), (high_days * DAY, days * DAY, good, 100)))
    share = good_days / days
    assert (found["time_in_range"], found["wear"]) == pytest.approx((100 * share, 100), abs=0.05)
    assert (found["mean"], found["sd"]) == pytest.approx((220 - 120 * share, 120 * (share - share**2) ** 0.5), abs=0.1)
    assert found["time_weighted"] and (found["high_events"], found["low_events"]) == (1, 0)


@pytest.mark.parametrize(("offset", "interval"), [(0.6, 5), (1, 5), (2, 5), (2.5, 5), (4, 5), (7, 15), (0.5, 1)])
def test_two_devices_worn_together_count_as_one(offset, interval):
    found = person_metrics(worn((0, 4 * DAY, 5, 100), (4 * DAY, 8 * DAY, 5, 220), (offset, 4 * DAY, interval, 100)))
    assert (found["time_in_range"], found["wear"]) == pytest.approx((50, 100), abs=0.1)


@pytest.mark.parametrize("offset", [0.6, 1, 2, 4])
def test_two_devices_that_disagree_get_equal_say(offset):
    person = worn((0, DAY, 5, 170), (offset, DAY, 5, 200))
    assert person_metrics(person)["mean"] == pytest.approx(185, abs=0.1)
    assert glucose_events(person)[["kind", "extreme"]].values.tolist() == [["high", 185]]


def test_scanning_when_low_does_not_add_time_below_range():
    minutes = np.union1d(np.arange(0, 2 * DAY, 15), [601, 603, 604, 608, 617, 619, 622, 633, 634, 637])
    found = person_metrics(Person("a", glucose=readings(minutes, np.where((minutes >= 600) & (minutes < 660), 60, 99))))
    assert (found["time_below_range"], found["wear"]) == pytest.approx((100 / 48, 100))


def test_gaps_and_lost_readings_count_for_nothing_in_a_mixed_record():
    person = worn((0, DAY, 15, 220), (2 * DAY, 3 * DAY, 5, 100))
    lost = person.glucose.drop(index=range(110, 380, 30))
    found = person_metrics(Person("a", glucose=lost))
    assert found["wear"] == pytest.approx(100 * (2 * DAY - 9 * 5) / (3 * DAY))
    assert found["time_in_range"] == pytest.approx(100 * (DAY - 45) / (2 * DAY - 45))


@given(st.integers(0, 1000), st.sampled_from([1, 5, 15]), st.floats(0, 0.15))
def test_a_regular_record_with_jitter_and_lost_readings_has_equal_weights(seed, interval, loss):
    rng = np.random.default_rng(seed)
    minutes = (interval * (np.arange(3000) + rng.uniform(-0.015, 0.015, 3000)))[rng.random(3000) >= loss]
    values = rng.uniform(40, 400, len(minutes))
    found = person_metrics(Person("a", glucose=readings(minutes, values)))
    assert (found["mean"], found["sd"]) == pytest.approx((values.mean(), values.std(ddof=1)), abs=1e-9)
    assert found["wear"] == pytest.approx(len(minutes) / 30, abs=0.3)


@given(st.lists(st.sampled_from([0.02, 1, 2, 4, 5, 5, 6, 10, 15, 15, 19, 30, 400]), max_size=80))
def test_any_spacing_gives_shares_that_add_up(steps):
    minutes = np.cumsum([0, *steps])
    person = Person("a", glucose=readings(minutes, 40 + 37 * np.arange(len(minutes)) % 300))
    found, days = person_metrics(person, period=march(1, 31)), metrics.daily_glucose(person)
    assert 0 < found["wear"] <= 100 and sum(found[band.key] for band in metrics.BANDS) == pytest.approx(100)
    assert days["mean"].min() - 1e-9 <= found["mean"] <= days["mean"].max() + 1e-9


def test_the_profile_and_the_hours_are_weighted_by_time():
    person = worn((0, 6 * DAY, 15, 220), (6 * DAY, 9 * DAY, 5, 100))
    assert set(daily_profile(person)["p50"]) == {220} and set(daily_profile(person)["p25"]) == {100}
    hour = metrics.hourly_glucose(worn((0, 150, 15, 200), (150, 300, 5, 60))).loc[at(120)]
    assert hour.tolist() == [1, 130, 60, 2, 0, 50]


def test_any_threshold_is_rounded_for_readings_in_mmol():
    glucose = MGDL_PER_MMOL * np.array([8.9, 9.0, np.nan])
    assert metrics.above(glucose, 160, True).tolist() == [False, True, False]
    assert metrics.above(glucose, 160).tolist() == [True, True, False]


def test_days_without_a_sensor_at_the_start_of_a_period_count_against_wear():
    person = worn((0, 5 * DAY, 5, 220), (21 * DAY, 28 * DAY, 5, 100))
    found = person_metrics(person, period=metrics.period_of(person, days=14))
    assert (found["start"], found["end"], found["days"], found["mean"]) == ("2024-03-15", "2024-03-28", 14, 100)
    assert found["wear"] == pytest.approx(50, abs=0.1) and not found["sufficient"]
    with pytest.raises(DataError, match="no glucose readings in 8 Mar to 9 Mar 2024"):
        person_metrics(person, period=march(8, 9))


def test_the_last_14_days_suffice_although_the_last_is_a_part_day():
    person = worn((0, 20 * DAY + 500, 5, 100))
    found = person_metrics(person, period=metrics.period_of(person, days=14))
    assert found["sufficient"] and found["wear"] == 100


@pytest.fixture
def two():
    first = worn(
        (0, 10 * DAY, 5, 100),
        boluses=boluses([DAY - 1, DAY, 3 * DAY - 1, 3 * DAY]),
        long_acting=events([0, 2 * DAY], dose=20.0),
        basal=events([0, 2 * DAY], rate=[1.0, 2.0]),
        spans={"sleep": spans((DAY - 60, DAY + 60, 1), (5 * DAY, 5 * DAY + 60, 1))},
    )
    findings = tuple(Finding(subject, "gaps", 1, "", "") for subject in ("a", "b", ""))
    return Cohort((first, worn((5 * DAY, 20 * DAY, 5, 100), subject="b")), findings, simulated=True)


def test_select_keeps_whole_days_of_every_stream_and_says_so(two):
    chosen = select(two, start="2024-03-02", end=date(2024, 3, 3))
    (person,) = chosen.people
    assert len(person.glucose) == 2 * 288 and person.boluses["time"].tolist() == [at(DAY), at(3 * DAY - 1)]
    assert person.basal.values.tolist() == [[at(DAY), 1], [at(2 * DAY), 2]]
    assert (len(person.long_acting), len(person.spans["sleep"]), chosen.simulated) == (1, 1, True)
    assert [finding.subject for finding in chosen.findings] == ["a", "", ""]
    assert chosen.findings[-1].problem == "Chosen: 1 of 2 people, 2 Mar to 3 Mar 2024."
    assert select(two) is two and [person.subject for person in select(two, "b").people] == ["b"]


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ({"days": 3}, [march(8, 10), march(18, 20)]),
        ({"days": 90}, [march(1, 10), march(6, 20)]),
        ({"days": 3, "end": "2024-03-12"}, [march(10, 10), march(10, 12)]),
        ({"days": 3, "start": "2024-03-04"}, [march(4, 6), march(6, 6)]),
        ({"start": pd.Timestamp("2024-03-15 12:00")}, [march(15, 20)]),
    ],
)
def test_days_count_from_each_record_or_from_a_date(two, dates, expected):
    assert [metrics.period_of(person) for person in select(two, **dates).people] == expected


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"subjects": ["c"]}, 'nobody called "c". The people are: a, b'),
        ({"subjects": []}, "Nobody is chosen"),
        ({"start": "03/04/2024"}, "start must be a date"),
        ({"end": "9999-12-31"}, "end must lie between"),
        ({"start": "2024-03-05", "end": "2024-03-04"}, "after the last day"),
        ({"start": "2024-03-01", "end": "2024-03-04", "days": 2}, "at most two"),
        ({"start": "2025-01-01"}, "run from 2024-03-01 to 2024-03-20"),
        *(({"days": days}, "whole number") for days in (0, -1, 2.5, True, 10**9)),
    ],
)
def test_a_bad_choice_is_refused_with_its_cause(two, choice, message):
    with pytest.raises(DataError, match=message):
        select(two, **choice)


def test_long_acting_insulin_is_in_the_total_and_is_no_bolus():
    person = worn(
        (0, 2 * DAY, 5, 100),
        boluses=boluses([60, 120, 180, DAY + 60], [4, np.nan, 1, 6], automatic=[False, False, True, False]),
        long_acting=events([1300, DAY + 1300], dose=[20.0, 22.0]),
        meals=events([60, DAY + 60], carbs=[40.0, 60.0]),
    )
    assert daily_means(daily_totals(person)) == {
        "boluses_per_day": 1.5,
        "bolus_per_day": 5,
        "automatic_per_day": 0.5,
        "basal_per_day": None,
        "long_acting_per_day": 21,
        "insulin_per_day": 26.5,
        "carbs_per_day": 50,
        "unknown_doses": 1,
    }


def test_days_that_were_not_logged_are_not_zeros():
    person = worn(
        (0, 12 * DAY, 5, 100),
        meals=events(DAY * np.array([1, 4, 9]), carbs=50.0),
        basal=events([0, DAY / 2], rate=[1.0, 2.0]),
        boluses=boluses([0, 2 * DAY], np.nan),
    )
    totals = daily_totals(person).fillna(-1)
    assert totals["carbs"].tolist() == [-1, 50, -1, -1, 50, -1, -1, -1, -1, 50, -1, -1]
    assert totals["basal"].tolist() == [36, 24, *[-1] * 10] and set(totals["bolus"]) == {-1}
    assert daily_means(daily_totals(person))["basal_per_day"] == 36


@pytest.mark.parametrize(
    ("hours", "dose", "known"),
    [
        ([18, 42, 90, 138, 162], 68, 5),
        ([23.8, 48.2, 71.5, 97, 119.9], 68, 5),
        ([8, 20, 32, 44, 56, 80, 92, 104, 116], 34, 4),
    ],
    ids=["days not logged", "around midnight", "one of two not logged"],
)
def test_a_steady_long_acting_dose_shows_as_that_dose(hours, dose, known):
    injections = events(60 * np.array(hours), dose=float(dose))
    totals = daily_totals(worn((0, 7 * DAY, 15, 100), long_acting=injections))
    assert totals["long_acting"].dropna().tolist() == [68] * known
    assert daily_means(totals)["long_acting_per_day"] == 68


def test_only_a_pump_shows_a_day_without_boluses_and_a_day_s_total_needs_every_part():
    pen = worn((0, 3 * DAY, 15, 100), boluses=boluses([600, 2 * DAY + 600], 6.0))
    pump = daily_totals(replace(pen, basal=events([0], rate=1.0)))
    pen = daily_totals(replace(pen, long_acting=events(600 + DAY * np.arange(3), dose=20.0))).fillna(-1)
    assert (pump["bolus"].tolist(), pump["insulin"].iloc[1]) == ([6, 0, 6], 24)
    assert (pen["bolus"].tolist(), pen["insulin"].tolist()) == ([6, -1, 6], [26, -1, 26])


def test_a_part_day_does_not_lower_the_daily_means():
    person = worn(
        (0, 2 * DAY + 400, 5, 100), basal=events([0], rate=1.0), boluses=boluses([1, DAY, 2 * DAY], [6, 6, 1])
    )
    assert daily_means(daily_totals(person))["insulin_per_day"] == 30
    assert daily_means(daily_totals(Person("nobody")))["insulin_per_day"] is None


@given(st.integers(0, 1000))
def test_daily_totals_equal_a_sum_over_minutes(seed):
    person = ragged_person(seed)
    totals, changes = daily_totals(person), person.basal["time"]
    last = max(stream["time"].max() for stream in (person.glucose, person.boluses, person.meals, person.basal))
    end = min(last, changes.iloc[-1] + max(changes.diff().max(), pd.Timedelta(days=1)))
    minutes = pd.date_range(changes.iloc[0], end, freq="min", inclusive="left")
    rates = person.basal.set_index("time")["rate"].reindex(minutes, method="ffill")
    slow = (rates / 60).groupby(minutes.normalize()).sum().reindex(totals.index, fill_value=0)
    np.testing.assert_allclose(totals["basal"].fillna(0), slow, atol=1e-9)
    doses = person.boluses.groupby(person.boluses["time"].dt.normalize())["dose"].sum()
    known = totals[["bolus", "basal"]].dropna().index
    assert totals["insulin"].dropna().to_dict() == pytest.approx(slow.add(doses, fill_value=0)[known].to_dict())


def test_half_of_a_twice_daily_dose_is_unknown_at_the_end_of_the_log_too():
    times = (1440 * np.arange(12)[:, None] + [480, 1140]).ravel()
    injections = events(np.delete(times, [-3, -1]), dose=16.0)
    doses = daily_totals(Person("a", long_acting=injections))["long_acting"]
    assert doses.fillna(0).tolist() == [32] * 10 + [0, 0]
