from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import data_prep
from data_prep import MGDL_PER_MMOL, PRESETS, DataError, EpisodeSettings, Person, day_states, ineligible, make_episodes
from data_prep.metrics import Period
from data_prep.records import Finding

from .made_up import MIDNIGHT, at, boluses, cohort_of, events, ragged_person, readings

CORRECTION = PRESETS["correction"]
DAY = np.arange(0, 1441, 5)


def high_person(subject="a", glucose=220, **fields):
    """Always high. After a meal and its bolus at 01:00, moments are eligible from 03:00."""
    usual = {"glucose": readings(DAY, glucose), "boluses": boluses([60]), "meals": events([60], carbs=40.0)}
    return Person(subject, **usual | fields)


def episodes_of(*people, **changes):
    return make_episodes(cohort_of(*people), replace(CORRECTION, **changes))


def noted(episodes, words):
    return any(words in note for note in episodes.notes)


def slow_table(person):
    """The correction preset, row by row from its definition."""

    def rows(frame):
        return list((frame["time"].dt.ceil("5min") - MIDNIGHT) // pd.Timedelta(minutes=5))

    sensor = person.glucose["value"].groupby(rows(person.glucose)).mean().to_dict()
    meals, doses, own = rows(person.meals), rows(person.boluses), rows(person.boluses[~person.boluses["automatic"]])

    def carried(row):
        return next((sensor[row - age] for age in range(4) if row - age in sensor), np.nan)

    def eligible(row):
        quiet = not any(row - 24 < meal <= row + 5 for meal in meals) and not any(row - 12 < b <= row for b in own)
        logging = all(any(row - 288 < event <= row for event in stream) for stream in (meals, doses))
        return carried(row) > 180.16 and quiet and logging

    every = [row for row in range(max(sensor) + 4) if eligible(row)]
    table, free = [], 0
    for start in every:
        if start < free:
            continue
        free, window = start + 18, np.array([carried(start + k) for k in range(1, 55)])
        for row in range(start, free, 3) if np.isfinite(window).all() else ():
            settled = [earlier for earlier in every if earlier <= row - 5]
            stage = {
                "time": at(5 * row),
                "available": eligible(row),
                "action": eligible(row) and any(row < bolus <= row + 3 for bolus in own),
                "adjust_recent_mean": np.mean([value for k, value in sensor.items() if row - 288 < k <= row]),
                "adjust_person_mean": np.mean([value for k, value in sensor.items() if k <= row]),
                "adjust_short_trend": np.nan_to_num((carried(row) - carried(row - 3)) / 15),
                "adjust_correction_rate": (sum(k + 1 in own for k in settled) + 1) / (len(settled) / 12 + 4),
                "in_range": 100 * np.mean((window >= 70) & (window <= 180)),
            }
            table.append(stage)
    return pd.DataFrame(table), len(every)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_correction_preset_matches_its_definition(seed):
    person = ragged_person(seed)
    episodes, (expected, n_eligible) = episodes_of(person), slow_table(person)
    table = episodes.table.assign(in_range=lambda t: t.groupby("episode")["outcome_time_in_range"].transform("mean"))
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)
    assert table["action"].any() and not table["available"].all()
    moments = episodes.moments.iloc[0]
    assert moments["eligible"] == n_eligible and moments.drop(["subject", "moments"]).sum() == moments["moments"]
    assert episodes.adjusters == tuple(data_prep.ADJUSTERS) and not set(episodes.adjusters) & set(episodes.features)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(60, 280), st.sampled_from(["other", "none", "other meals too"]))
def test_changing_the_log_after_a_moment_changes_nothing_up_to_it(seed, row, future):
    person, other, moment = ragged_person(seed), ragged_person(seed + 1), at(5 * row)
    # Only the coming meal may look ahead, and only to settle whether a moment is eligible.
    meal_cut = moment if future == "other meals too" else at(5 * row + CORRECTION.before_carbs_minutes)

    def spliced(name, cut):
        past, later = getattr(person, name), getattr(other, name)
        return pd.concat([past[past["time"] <= cut], later[(later["time"] > cut) & (future != "none")]])

    streams = {name: spliced(name, moment) for name in ("glucose", "boluses", "basal")}
    changed = replace(person, **streams, meals=spliced("meals", meal_cut))
    before, after = (day_states(p, MIDNIGHT, CORRECTION).set_index("time")[:moment] for p in (person, changed))
    if future == "other meals too":
        shared = before.index.intersection(after.index)
        before, after = (states.loc[shared].drop(columns=["available", "reason"]) for states in (before, after))
    assert len(before) > 10
    pd.testing.assert_frame_equal(before.drop(columns="action"), after.drop(columns="action"))


def test_a_replay_holds_the_episodes_stages_and_speaks_nowhere_else():
    person = high_person(boluses=boluses([60, 200]), meals=events([60, 600], carbs=[40.0, np.nan]))
    table, states = episodes_of(person).table.set_index("time"), day_states(person, MIDNIGHT, CORRECTION)
    states = states.set_index("time")
    shared = [name for name in table if name in states]
    pd.testing.assert_frame_equal(states.loc[table.index, shared], table[shared])
    reasons = {0: "no_boluses", 120: "after_carbs", 195: "", 210: "after_bolus", 585: "before_carbs"}
    assert {minute: states.at[at(minute), "reason"] for minute in reasons} == reasons
    assert states["available"].equals(states["reason"] == "")


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_lets_a_rule_speak_below_70(preset):
    decisions = events(DAY[::12], action=0, probability=0.5, available=True)
    for person in (high_person(glucose=69), high_person(glucose=69, decisions=decisions)):
        assert set(day_states(person, MIDNIGHT, preset)["reason"]) == {"low"}
    assert list(ineligible(preset, pd.DataFrame({"glucose": [57.6, np.nan, 250]}))) == ["low", "no_reading", ""]
    assert "3.9" in data_prep.explain_ineligible("low", preset, lambda mgdl: f"{mgdl / MGDL_PER_MMOL:.1f}")


def test_a_typed_state_is_judged_on_the_columns_it_has():
    states = pd.DataFrame(
        {
            "glucose": [10.0 * MGDL_PER_MMOL, 181, 250, 250, 250],
            "carbs_announced": [0, 0, 60, 0, 0],
            "meal": [0, 0, 0, 30, 0],
            "carbs_on_board": [0, 10, 0, 0, 0],
            "available": [1, 1, 1, 1, 0],
        }
    )
    codes = ineligible(CORRECTION, states)
    assert list(codes) == ["not_high", "", "before_carbs", "after_carbs", "unavailable"]
    assert data_prep.explain_ineligible(codes[0], CORRECTION) == "No correction at or below 180 mg/dL."
    with pytest.raises(DataError, match="no reason code 'tired'"):
        data_prep.explain_ineligible("tired", CORRECTION)


def test_automatic_boluses_are_on_board_but_are_not_corrections():
    person = high_person(boluses=boluses([60, 185, 230], automatic=[False, True, False]))
    episodes = episodes_of(person, high_person("b"), count_automatic_boluses=True)
    assert list(episodes.table["action"][:6]) == [0, 0, 0, 1, 0, 0]
    assert episodes.table["insulin_on_board"][1] > episodes.table["insulin_on_board"][0]
    assert episodes.automated == ("a",)


def test_a_pump_is_known_by_its_basal_or_by_its_readers_finding():
    busy, programmed = (events(DAY[::step], rate=1 + np.arange(len(DAY[::step])) % 2) for step in (1, 12))
    people = (high_person("a", basal=busy), high_person("b", basal=programmed), high_person("c"))
    cohort = data_prep.Cohort(people, (Finding("c", "automatic basal", 1, "", ""),))
    episodes = make_episodes(cohort, CORRECTION)
    assert episodes.automated == ("a", "c") and noted(episodes, "No bolus of a is marked as automatic")


def test_a_fifteen_minute_sensor_keeps_its_episodes_and_trends():
    sparse = replace(high_person(), glucose=readings(DAY[1::3], 200 + DAY[1::3] / 10))
    table = episodes_of(sparse, high_person("b")).table.query("subject == 'a'")
    assert len(table) == len(episodes_of(high_person()).table)
    assert_allclose(table[["glucose_trend", "adjust_short_trend"]], 0.1)


def test_decisions_lost_to_a_later_gap_are_counted_by_action():
    person = replace(high_person(boluses=boluses([60, 200])), glucose=readings(DAY[(DAY < 300) | (DAY > 340)], 220))
    episodes = episodes_of(person)
    assert episodes.counts["glucose gap"].item() == 2
    # Corrected at 03:15, and not at 03:00, 04:30 or 04:45. The decisions at 05:00 and 05:45 follow the gap's start.
    assert episodes.lost == (1, 3)


@pytest.mark.parametrize("interval", [5, 15])
def test_a_correction_that_a_gap_follows_at_once_is_counted(interval):
    minutes = DAY[(DAY % interval == 0) & ((DAY < 200) | (DAY > 260))]
    person = replace(high_person(boluses=boluses([60, 200])), glucose=readings(minutes, 220))
    assert episodes_of(person).lost == (1, 1)


def test_without_logged_meals_the_refusal_names_counts_and_setting():
    person = high_person(meals=Person("").meals)
    with pytest.raises(DataError, match=r"meals not being logged: 280.*meal_logged_hours"):
        episodes_of(person)
    assert noted(episodes_of(person, meal_logged_hours=0), "meal boluses can pass as corrections")
    assert noted(episodes_of(person, high_person("b")), "No moment is eligible for a")


@pytest.mark.parametrize(("changes", "words"), [({"high_glucose": 300}, "high_glucose"), ({"n_stages": 99}, "lacks")])
def test_other_empty_results_say_what_to_change(changes, words):
    with pytest.raises(DataError, match=words):
        episodes_of(high_person(), **changes)


@pytest.mark.parametrize("changes", [{"gap_fill": "interpolate"}, {"action_in_state_row": True}, {"design": "x"}])
def test_settings_that_would_look_ahead_or_name_no_design_are_refused(changes):
    with pytest.raises(DataError, match=next(iter(changes))):
        replace(CORRECTION, **changes)


@pytest.mark.parametrize("name", [name for name, declared in CORRECTION.in_use().items() if declared.limits])
def test_each_limit_gives_finite_episodes_or_a_clear_refusal(name):
    for value in EpisodeSettings.LIMITS[name][:2]:
        try:
            episodes = episodes_of(high_person(glucose=360), **{name: value})
        except DataError as error:
            assert "must be at least" in str(error) or "No episode could be made" in str(error)
        else:
            assert np.isfinite(episodes.table[["reward", *episodes.features, *episodes.adjusters]]).all(axis=None)


@pytest.mark.parametrize("preset", ["hourly", "paper"])
def test_settings_stored_without_a_design_are_blocks(preset):
    values = PRESETS[preset].to_dict()
    stored = {name: values[name] for name in list(values)[: list(values).index("design")]}
    assert EpisodeSettings.from_dict(stored) == PRESETS[preset]
    assert data_prep.nearest_preset(replace(PRESETS[preset], n_stages=2)) == preset


def test_clock_and_arrows():
    assert_allclose(data_prep.clock_hours(*data_prep.clock_features([0, 6.5, 23]).values()), [0, 6.5, 23])
    assert "".join(data_prep.trend_arrow(rate).symbol for rate in (-9, -2, -0.9, 0.9, 1, 2.9, 3)) == "⇊↓→→↗↑⇈"


def two_highs():
    """220 from 05:00 to 09:00 with a brief dip, corrected at 06:00, then a low; 200 from 16:00 to 17:00."""
    edges, levels = [300, 400, 410, 540, 560, 590, 960, 1020], [120, 220, 170, 220, 120, 60, 120, 200, 120]
    glucose = readings(DAY, np.take(levels, np.searchsorted(edges, DAY, side="right")))
    doses = boluses([60, 330, 358, 359], [4, 0.5, 1, 1.5], automatic=[False, True, False, False])
    return replace(high_person(boluses=doses), glucose=glucose)


def test_highs_are_counted_once_with_what_was_done_and_what_followed():
    highs = data_prep.find_highs(cohort_of(two_highs(), high_person("b", meals=Person("").meals)))
    expected = {
        "subject": ["a", "a"],
        "start": [at(300), at(960)],
        "glucose": [220, 200],
        "minutes": [240, 60],
        "peak": [220, 200],
        "corrected": [True, False],
        "wait": [60, np.nan],
        "dose": [2.5, np.nan],
        "low_after": [1, 0],
    }
    pd.testing.assert_frame_equal(highs.table, pd.DataFrame(expected), check_dtype=False)
    summary = highs.summary()
    assert (summary["share_corrected"], summary["change_with"], summary["change_without"]) == (0.5, -100, -80)
    assert list(highs.by_person()["highs"]) == [2, 0] and highs.obstacles == {"b": "no_meals"}
    assert highs.curves().query("corrected and minutes == 210")["median"].item() == 60
    day = Period(MIDNIGHT.date(), MIDNIGHT.date())
    assert [len(highs.only("a", period).table) for period in (day, day.before())] == [2, 0]


def test_a_high_that_was_not_followed_does_not_count_as_free_of_lows():
    person = two_highs()
    highs = data_prep.find_highs(cohort_of(replace(person, glucose=person.glucose[:210])))
    assert np.isnan(highs.table["low_after"][1]) and highs.summary()["seen_without"] == 0
