"""Patterns are true, are counted on days with data, and need more than chance."""

import numpy as np
import pytest

from data_prep import Person
from data_prep.metrics import glucose_patterns
from tests.data_prep_tests.made_up import readings

HOURS = np.arange(0, 14 * 24, 0.25)


def during(start, end, days):
    return np.any([(24 * day + start <= HOURS) & (24 * day + end > HOURS) for day in days], axis=0)


def found(low=False, high=False, missing=False, low_value=60, **options):
    values, kept = 120 + (low_value - 120) * low + 100 * high + 0 * HOURS, ~(missing | (HOURS < 0))
    patterns = glucose_patterns(Person("a", glucose=readings(60 * HOURS[kept], values[kept])), **options)
    return [(one.kind, one.start_hour, one.end_hour, one.days, one.days_with_data) for one in patterns]


def test_nights_without_readings_are_not_counted():
    low = during(2, 5, [0, 2, 3, 7, 9, 12])
    assert found(low) == [("low", 2, 5, 6, 14)]
    assert found(low, missing=during(1, 4, [4, 5, 6])) == [("low", 2, 5, 6, 11)]


def test_a_night_across_midnight_counts_once():
    assert found(during(23, 26, range(0, 12, 2))) == [("low", 23, 2, 6, 13)]


def test_the_shares_are_those_of_the_readings():
    high = during(19, 22, range(7)) | during(9, 10, [8])
    (pattern,) = glucose_patterns(
        Person("a", glucose=readings(5 * np.arange(3 * len(HOURS)), np.repeat(120 + 100 * high, 3)))
    )
    assert (pattern.time_inside, pattern.time_outside) == pytest.approx((50, 100 / (14 * 21)))


def test_there_are_three_at_most_and_lows_come_first():
    low, high = (during(a, a + 2, range(14)) | during(a + 12, a + 14, range(14)) for a in (2, 8))
    assert [pattern[0] for pattern in found(low, high)] == ["low", "low", "high"]


def test_a_low_depends_on_the_goals():
    low = during(2, 5, range(8))
    assert (len(found(low, low_value=66)), found(low, low_value=66, goals="pregnancy")) == (1, [])


@pytest.mark.parametrize(
    "record",
    [
        {},
        {"high": HOURS >= 0},
        {"high": during(0, 24, [1, 4, 5, 9])},
        {"high": HOURS >= 0, "missing": during(0, 18, range(14))},
        {"low": during(2, 5, [3, 8])},
        {"low": during(2, 5, range(4)), "missing": HOURS >= 4 * 24},
        {"low": HOURS % 25.75 < 1},
    ],
    ids=["in range", "always high", "whole days", "only worn in the evening", "twice", "four days", "at every hour"],
)
def test_what_does_not_recur_by_the_clock_is_no_pattern(record):
    assert found(**record) == []


def test_frequent_lows_and_highs_at_random_times_are_no_pattern():
    wander = np.convolve(np.random.default_rng(0).standard_normal(len(HOURS) + 11), np.ones(12), "valid") / 12**0.5
    assert (wander < -1).mean() > 0.1 and found(wander < -1, wander > 0.5) == []


def test_hours_that_could_be_chance_are_given_only_on_request_and_are_marked():
    low = during(2, 4, [1, 5, 9]) | during(9, 11, [3]) | during(14, 16, [7]) | during(20, 22, [11])
    assert found(low) == [] and found(low, tentative=True) == [("low", 2, 4, 3, 14)]
    (pattern,) = glucose_patterns(Person("a", glucose=readings(60 * HOURS, 120 - 60 * low)), tentative=True)
    assert not pattern.clear and found(high=HOURS >= 0, tentative=True) == []


def test_a_single_reading_has_none():
    assert glucose_patterns(Person("a", glucose=readings([2], 50))) == []
