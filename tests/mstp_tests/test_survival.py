"""Censored times, against SciPy's Kaplan–Meier curve and known truths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mstp import InputError, kaplan_meier, restricted_times

PEOPLE = st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=1, max_size=30)


def scipys_curve(time, event):
    return stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf


def test_the_curve_and_its_limits_are_scipys():
    rng = np.random.default_rng(0)
    time, event, at = rng.integers(1, 30, 200), rng.random(200) < 0.6, np.array([2, 10, 10.5, 25])
    found, curve = kaplan_meier(time, event, at), scipys_curve(time, event)
    limits = curve.confidence_interval(method="log-log")
    for name, expected in (("survival", curve), ("lower", limits.low), ("upper", limits.high)):
        assert np.allclose(found[name], expected.evaluate(at))
    assert list(found["at_risk"]) == [(time >= t).sum() for t in at]


@given(PEOPLE, st.integers(1, 12))
def test_without_features_the_mean_is_the_area_under_the_curve_whatever_the_ties(people, horizon):
    time, event = map(np.array, zip(*people, (12, False), strict=True))
    area = scipys_curve(time, event).evaluate(np.arange(horizon)).sum()
    assert restricted_times(time, event, horizon, 0 * time)["outcome"].mean() == pytest.approx(area)


def test_very_many_distinct_times_barely_move_the_mean():
    rng = np.random.default_rng(1)
    time, event = rng.exponential(size=4000), rng.random(4000) < 0.7
    area = 2 * scipys_curve(time, event).evaluate(np.linspace(0, 2, 100_000)).mean()
    assert restricted_times(time, event, 2, 0 * event)["outcome"].mean() == pytest.approx(area, abs=0.002)


def test_censoring_that_follows_a_feature_is_allowed_for():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1.5, 1.5, size=(3000, 2))
    true, left = rng.exponential(np.exp(-x[:, 0])), rng.exponential(2 * np.exp(-1.2 * x[:, 0]))
    seen, truth = (np.minimum(true, left), true <= left, 2, np.zeros(3000)), true.clip(0, 2)
    adjusted = restricted_times(*seen, x)["outcome"]
    assert restricted_times(*seen)["outcome"].mean() > truth.mean() + 0.07
    for rows in (x[:, 0] > 0, x[:, 0] < 0):
        assert adjusted[rows].mean() == pytest.approx(truth[rows].mean(), abs=0.03)


def test_time_beyond_the_follow_up_of_a_group_is_marked_as_extrapolated():
    rng = np.random.default_rng(3)
    late = np.arange(600) % 2 == 0
    true, left = rng.exponential(5, 600), np.where(late, rng.uniform(0.3, 1, 600), rng.uniform(0.5, 20, 600))
    found = restricted_times(np.minimum(true, left), true <= left, 3, 0 * late, late[:, None])["extrapolated"]
    assert found[late].mean() > 0.3 and found[~late].max() == 0


@pytest.mark.parametrize(
    ("time", "event", "horizon", "problem"),
    [
        ([1, 4, 2, 9], [1, 0, 1, 0], 5, 'arm "a" was followed beyond 4'),
        ([1, 4, -2, 9], [1, 0, 1, 0], 3, "time of 0 or more"),
        ([1, 4, 2, 9], [1, 2, 1, 2], 3, "1 .seen. or 0"),
        ([1, 4, 2, 9], [1, 0, 1, 0], 0, "horizon must"),
    ],
)
def test_unusable_times_are_refused(time, event, horizon, problem):
    with pytest.raises(InputError, match=problem):
        restricted_times(time, event, horizon, list("aabb"))
