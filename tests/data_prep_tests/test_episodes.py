from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data_prep import PRESETS, DataError, Person, day_states, make_episodes
from data_prep.records import MGDL_PER_MMOL

from .made_up import MIDNIGHT, at, boluses, cohort_of, events, ragged_person, readings, spans, steady_person

HOURLY, PAPER = PRESETS["hourly"], PRESETS["paper"]
DAY = np.arange(0, 1441, 5)


def episodes_of(*people, settings=HOURLY):
    return make_episodes(cohort_of(*people), settings)


def noted(episodes, words):
    return any(words in note for note in episodes.notes)


def slow_reward(glucose):
    if glucose < 80:
        return -((80 - glucose) ** 2) / 30
    return -((glucose - 140) ** 1.35) / 30 if glucose > 140 else 0


def slow_hourly_stage(person, time, last):
    """One stage of the hourly preset, straight from the definitions."""

    def by_row(frame, column):
        rows = (frame["time"].dt.ceil("5min") - time) // pd.Timedelta(minutes=5)
        return list(zip(rows, frame[column], strict=True))

    grouped = {}
    for row, value in by_row(person.glucose, "value"):
        grouped.setdefault(row, []).append(value)
    sensor = {row: sum(values) / len(values) for row, values in grouped.items()}

    def carried(row):
        return next((sensor[row - age] for age in range(4) if row - age in sensor), np.nan)

    window = np.array([carried(row) for row in range(1, 13 + last * HOURLY.follow_up_minutes // 5)])
    recent = [row for row in range(-6, 1) if row in sensor]
    doses, meals = by_row(person.boluses, "dose"), by_row(person.meals, "carbs")
    insulin_rows = HOURLY.insulin_action_minutes // 5
    return {
        "action": any(1 <= row <= 12 for row, _ in doses),
        "reward": np.mean([slow_reward(value) for value in window]),
        "glucose": carried(0),
        "glucose_trend": (sensor[recent[-1]] - sensor[recent[0]]) / (5 * (recent[-1] - recent[0]) or 1),
        "insulin_on_board": sum(dose * (1 + row / insulin_rows) for row, dose in doses if -insulin_rows < row <= 0),
        "meal": sum(carbs * 0.9**-row for row, carbs in meals if -12 < row <= 0),
        "carbs_on_board": sum(carbs * (1 + row / 36) for row, carbs in meals if -36 < row <= 0),
        "carbs_announced": sum(carbs for row, carbs in meals if 1 <= row <= 12),
        "time_of_day_cos": np.cos(2 * np.pi * time.hour / 24),
        "outcome_time_in_range": 100 * np.mean((window >= 70) & (window <= 180)),
        "outcome_time_below_range": 100 * np.mean(window < 70),
        "outcome_glucose_change": carried(24) - carried(0),
    }


@pytest.mark.parametrize("seed", range(3))
def test_hourly_matches_the_definitions(seed):
    person = ragged_person(seed)
    table = episodes_of(person).table
    expected = pd.DataFrame(slow_hourly_stage(person, row.time, row.stage == 3) for row in table.itertuples())
    assert_allclose(table[expected.columns], expected.astype(float), atol=1e-9)
    assert (table["time"].dt.hour % 4 == table["stage"]).all()


def test_paper_rows_worked_by_hand():
    person = Person(
        "a",
        glucose=readings([5, 10, 15, *range(30, 66, 5)], [100, 50, 150, 180, *[120] * 7]),
        boluses=boluses([8, 31], minutes=[0.0, 30.0]),
        meals=events([9, 20], carbs=[40.0, 10.0]),
        signals={"hypo_event": events([10], value=1.0)},
        spans={"sleep": spans((-60, 15, 90.0))},
    )
    episodes = episodes_of(person, settings=PAPER)
    table = episodes.table
    assert episodes.features == ("glucose", "meal", "sleep", "hypo_event")
    assert list(table["time"]) == list(at(range(5, 61, 5)))
    assert_allclose(table["glucose"], [100, 50, 150, 160, 170, 180, *[120] * 6])
    assert_array_equal(table["action"], [0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0])
    assert_allclose(table["reward"], [-30, *(-(excess**1.35) / 30 for excess in (10, 20, 30, 40)), *[0] * 7])
    assert_allclose(table["meal"][:5], [0, 40, 36, 42.4, 38.16])
    assert_allclose(table["hypo_event"][:5], [0, 1, 0.8, 0.64, 0])
    assert_allclose(table["sleep"][:4], [90, 90, 90, 0])
    assert noted(episodes, "no reading in 2 of the 13")


@given(seed=st.integers(0, 10**6), minute=st.integers(300, 1400), remove=st.booleans())
@settings(max_examples=15)
def test_later_glucose_never_changes_an_earlier_state(seed, minute, remove):
    person = ragged_person(seed)
    later = person.glucose["time"] > at(minute)
    changed = person.glucose.assign(value=person.glucose["value"] + 77 * later)
    altered = replace(person, glucose=changed[~later] if remove else changed)
    before, after = (day_states(version, MIDNIGHT).set_index("time")[: at(minute)] for version in (person, altered))
    assert len(before)
    pd.testing.assert_frame_equal(before, after)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_replayed_day_agrees_with_the_episodes_and_covers_more(preset):
    person = ragged_person(2)
    episodes = episodes_of(person, settings=preset)
    columns = ["action", *episodes.features]
    stages = episodes.table[episodes.table["time"] < at(1440)].set_index("time")
    day = day_states(person, "2024-03-01", preset).set_index("time")
    pd.testing.assert_frame_equal(day.loc[stages.index, columns], stages[columns])
    assert len(day) > len(stages) > 0


def test_replay_of_a_day_without_glucose_is_empty_and_a_bad_day_is_refused():
    assert day_states(steady_person(), "2025-01-01").empty
    with pytest.raises(DataError, match="day must be a date"):
        day_states(steady_person(), "someday")


@pytest.mark.parametrize("preset", ["hourly", "paper"])
def test_insulin_on_board_never_holds_the_bolus_being_decided(preset):
    chosen = replace(PRESETS[preset], features=("insulin_on_board",))
    table = episodes_of(steady_person(boluses=boluses([30], 5.0)), settings=chosen).table
    (decided,) = np.flatnonzero(table["action"])
    assert table["insulin_on_board"][decided] == 0
    assert table["insulin_on_board"][decided + 1] > 4


def test_a_bolus_on_the_hour_belongs_to_the_hour_that_it_ends():
    assert list(episodes_of(steady_person(boluses=boluses([60]))).table["action"][:2]) == [1, 0]


def test_automatic_boluses_can_be_left_out_of_the_action_but_stay_on_board():
    person = steady_person(boluses=boluses([30, 90], automatic=[True, False]))
    counted = episodes_of(person).table
    ignored = episodes_of(person, settings=replace(HOURLY, count_automatic_boluses=False)).table
    assert (list(counted["action"][:2]), list(ignored["action"][:2])) == ([1, 1], [0, 1])
    assert_array_equal(counted["insulin_on_board"], ignored["insulin_on_board"])


def test_a_bolus_without_a_dose_is_an_action_with_a_stated_dose():
    episodes = episodes_of(steady_person(boluses=boluses([60], np.nan)))
    assert (episodes.table["action"][0], episodes.table["insulin_on_board"][1]) == (1, HOURLY.assumed_dose)
    assert noted(episodes, "without a dose (1, for a)")


@pytest.mark.parametrize(("preset", "longest_filled"), [("hourly", 20), ("paper", 30)])
def test_a_gap_drops_its_block_only_beyond_the_limit(preset, longest_filled):
    def first_reason(minutes_between_readings):
        minutes = DAY[(DAY <= 10) | (10 + minutes_between_readings <= DAY)]
        blocks = episodes_of(steady_person(glucose=readings(minutes, 100)), settings=preset).blocks
        return blocks[blocks["start"] >= MIDNIGHT]["reason"].iloc[0]

    assert (first_reason(longest_filled), first_reason(longest_filled + 5)) == ("", "glucose gap")


@pytest.mark.parametrize("preset", ["hourly", "paper"])
def test_a_fifteen_minute_sensor_loses_no_episode(preset):
    sparse = steady_person(glucose=readings(DAY[::3], 100 + DAY[::3] / 10))
    assert episodes_of(sparse, settings=preset).n_episodes == episodes_of(steady_person(), settings=preset).n_episodes
    assert_allclose(day_states(sparse, MIDNIGHT)["glucose_trend"][1:], 0.1)


def test_every_block_is_accounted_for():
    interpolated = steady_person("b", glucose=readings(DAY, 100, measured=(DAY < 1080) | (DAY > 1140)))
    episodes = episodes_of(steady_person("a"), interpolated, Person("c", glucose=readings(DAY, 100)), Person("d"))
    assert episodes.counts.to_dict("list") == {
        "subject": ["a", "b", "c", "d"],
        "kept": [5, 3, 0, 0],
        "dropped": [2, 4, 7, 0],
        "no boluses logged": [0, 0, 7, 0],
        "start or end of the record": [2, 2, 0, 0],
        "glucose gap": [0, 2, 0, 0],
        "no randomisation": [0, 0, 0, 0],
    }
    assert list(episodes.blocks.query("kept")["start"]) == list(episodes.table.query("stage == 0")["time"])
    assert list(episodes.table.groupby("episode")["subject"].agg("".join)) == ["aaaa"] * 5 + ["bbbb"] * 3
    assert noted(episodes, "No boluses are logged for c, d")
    assert noted(episodes, "not measurements (13)")


def test_days_without_any_bolus_are_taken_as_not_logged():
    person = steady_person(hours=72, boluses=boluses([30, 600]))
    blocks = episodes_of(person, settings=replace(HOURLY, bolus_silence_days=2)).blocks
    assert_array_equal(blocks["reason"] == "no boluses logged", blocks["start"] > at(600))


def test_missing_wearable_values_come_from_the_past_only():
    episodes = episodes_of(steady_person(signals={"heart_rate": events([60, 120, 600], value=[60.0, 100.0, 170.0])}))
    assert_array_equal(episodes.table["heart_rate"][:4], [75, 60, 100, 80])
    assert noted(episodes, "Heart rate was unknown at 17 of 20 stages")


def test_a_channel_is_used_only_if_most_people_have_it():
    wearers = [steady_person(name, signals={"heart_rate": events(DAY, value=60 + DAY / 50)}) for name in "ab"]
    half, most = episodes_of(wearers[0], steady_person("c")), episodes_of(*wearers, steady_person("c"))
    assert "heart_rate" not in half.table and noted(half, "only 1 of 2 people")
    assert set(most.table.query("subject == 'c'")["heart_rate"]) == {75} and noted(most, "not recorded for c")


def test_absent_and_constant_features_are_left_out_with_a_note():
    episodes = episodes_of(steady_person(basal=events([0], rate=0.9)))
    assert episodes.features == ("glucose", "glucose_trend", "insulin_on_board", "time_of_day_sin", "time_of_day_cos")
    assert noted(episodes, "never vary: Basal rate")
    assert noted(episodes, "lack them: Recent meal")


def test_a_single_action_throughout_is_noted():
    assert noted(episodes_of(steady_person(boluses=boluses([1430]))), "No stage has a bolus")


@pytest.mark.parametrize(("mmol", "in_range"), [(True, 100), (False, 0)])
def test_a_reading_is_classified_in_its_own_unit(mmol, in_range):
    table = episodes_of(steady_person(glucose=readings(DAY, 10.0 * MGDL_PER_MMOL, mmol=mmol))).table
    assert set(table["outcome_time_in_range"]) == {in_range}


def trial_person(minutes):
    hours = np.arange(len(minutes))
    decisions = events(minutes, action=hours % 3 == 1, probability=0.4, available=hours % 3 > 0)
    return steady_person(decisions=decisions)


def test_randomisations_become_the_action():
    episodes = episodes_of(trial_person(np.arange(0, 600, 60) + 0.5))
    assert episodes.randomised
    assert list(episodes.table["action"][:4]) == [0, 1, 0, 0]
    assert list(episodes.table["available"][:4]) == [False, True, True, False]
    assert list(episodes.table.columns[-5:-3]) == ["probability", "available"]
    assert episodes.counts["no randomisation"].item() == 3


@pytest.mark.parametrize(
    "changes",
    [{"stage_minutes": 30}, {"stage_minutes": 120, "n_stages": 2}, {"block_start_minutes": 30}, {"block_minutes": 270}],
)
def test_stages_off_the_randomisations_fall_back_to_any_bolus(changes):
    episodes = episodes_of(trial_person(DAY[::12]), settings=replace(HOURLY, **changes))
    assert not episodes.randomised and "probability" not in episodes.table
    assert noted(episodes, "do not line up")


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ([], "no measured glucose"),
        ([Person("a", boluses=boluses([5]))], "no measured glucose"),
        ([Person("a", glucose=readings(DAY, 100))], "glucose but no insulin boluses"),
        ([steady_person(hours=2)], "start or end of the record: 1"),
        ([steady_person(meals=events([60], carbs=np.inf))], "a, 2024-03-01 01:00: meal is not finite"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_unusable_data_say_what_is_missing(people, message):
    with pytest.raises(DataError, match=message):
        episodes_of(*people)
