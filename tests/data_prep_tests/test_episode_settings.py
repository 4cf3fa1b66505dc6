import json
from dataclasses import fields, replace

import numpy as np
import pytest

from data_prep import FEATURES, PRESETS, DataError, EpisodeSettings, make_episodes

from .made_up import cohort_of, ragged_person, steady_person


@pytest.mark.parametrize("preset", PRESETS)
def test_settings_survive_json(preset):
    assert EpisodeSettings.from_dict(json.loads(json.dumps(PRESETS[preset].to_dict()))) == PRESETS[preset]


def test_numpy_numbers_become_plain_ones():
    settings = EpisodeSettings(n_stages=np.int64(2), stage_minutes=30.0, meal_decay=np.float32(0.5))
    assert [type(v) for v in (settings.n_stages, settings.stage_minutes, settings.meal_decay)] == [int, int, float]


def test_every_number_has_limits():
    assert {field.name for field in fields(EpisodeSettings) if field.type in ("int", "float")} == set(
        EpisodeSettings.LIMITS
    )


@pytest.mark.parametrize(
    ("name", "value", "rule"),
    [
        ("stage_minutes", 7, "a multiple of 5"),
        ("n_stages", 0, "a whole number from 1"),
        ("n_stages", True, "a whole number"),
        ("meal_decay", float("nan"), "a number from 0 to 1"),
        ("reward_scale", "30", "a number"),
        ("reward_high", 70.0, "at least reward_low"),
        ("block_minutes", 120, "at least 240"),
        ("gap_fill", "spline", "carry"),
        ("count_automatic_boluses", "no", "true or false"),
        ("features", "glucose", "a list"),
        ("features", ["glucose", "glucose"], "once"),
    ],
)
def test_a_refusal_names_setting_rule_and_value(name, value, rule):
    with pytest.raises(DataError) as refusal:
        EpisodeSettings(**{name: value})
    assert all(part in str(refusal.value) for part in (name, rule, repr(value)))


def test_unknown_names_are_refused():
    with pytest.raises(DataError, match="'mood'"):
        EpisodeSettings(features=("mood",))
    with pytest.raises(DataError, match="no episode setting 'stages'"):
        EpisodeSettings.from_dict({"stages": 3})
    with pytest.raises(DataError, match="paper, hourly"):
        make_episodes(cohort_of(steady_person()), "daily")


@pytest.mark.parametrize("name", EpisodeSettings.LIMITS)
def test_each_limit_gives_finite_episodes_or_a_clear_refusal(name):
    cohort = cohort_of(ragged_person(1))
    for value in EpisodeSettings.LIMITS[name][:2]:
        try:
            episodes = make_episodes(cohort, replace(PRESETS["hourly"], features=tuple(FEATURES), **{name: value}))
        except DataError as error:
            assert "must be at least" in str(error) or "No episode could be made" in str(error)
        else:
            assert np.isfinite(episodes.table[["reward", *episodes.features]]).all(axis=None)
