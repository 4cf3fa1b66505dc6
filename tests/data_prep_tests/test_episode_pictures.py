import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from data_prep import PRESETS, DataError, EpisodeSettings, Person, glucose_autocorrelation, meal_curve, reward_curve

from .made_up import cohort_of, ragged_person, readings


def test_reward_curve_follows_its_settings():
    published = reward_curve(PRESETS["paper"]).set_index("glucose")["reward"]
    assert_allclose(published[[50, 80, 140, 240]], [-30, 0, 0, -(100**1.35) / 30])
    linear = EpisodeSettings(reward_low=70, reward_high=180, low_exponent=1, high_exponent=1, reward_scale=10)
    assert_allclose(reward_curve(linear).set_index("glucose")["reward"][[50, 75, 170, 240]], [-2, 0, 0, -6])


def test_meal_curve_ends_after_its_rows():
    curve = meal_curve(PRESETS["paper"], carbs=100).set_index("minutes")
    assert_allclose(curve["meal"][[0, 5, 55, 60]], [100, 90, 100 * 0.9**11, 0])
    assert_allclose(curve["carbs_on_board"][[0, 90, 180]], [100, 50, 0])


def test_autocorrelation_matches_pandas_across_gaps():
    glucose = ragged_person(0, hours=96).glucose.drop(range(200, 300))
    hourly = glucose.set_index(glucose["time"].dt.ceil("5min"))["value"].resample("1h").first()
    found = glucose_autocorrelation(cohort_of(Person("a", glucose=glucose)), max_lag_hours=6)
    assert_allclose(found["autocorrelation"], [hourly.autocorr(lag) for lag in range(7)])


def test_autocorrelation_of_too_little_or_flat_glucose_is_unknown():
    flat = Person("flat", glucose=readings(np.arange(0, 3000, 60), 100))
    assert pd.isna(glucose_autocorrelation(cohort_of(Person("empty"), flat), 2)["autocorrelation"]).sum() == 6
    with pytest.raises(DataError, match="max_lag_hours"):
        glucose_autocorrelation(cohort_of(flat), -1)
