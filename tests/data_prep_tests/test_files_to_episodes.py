"""From files on disk to episode tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from data_prep import DataError, make_episodes, make_log, simulate_cohort, write_ohio_xml
from data_prep.readers import load

from .made_up import at, boluses, cohort_of, steady_person


def ts(minutes):
    return f"{at(minutes):%d-%m-%Y %H:%M:%S}"


def penalty(excess):
    return -(excess**1.35) / 30


@pytest.fixture(scope="module")
def small_cohort(tmp_path_factory):
    """Readings a minute before each row ends: 120 to 00:30, 170 to 01:00, 200 to 02:00, 120 to 05:00, 65 to 07:00."""
    levels = {30: 120, 60: 170, 120: 200, 300: 120, 420: 65}
    glucose = "".join(
        f'<event ts="{ts(row - 1)}" value="{next(level for end, level in levels.items() if row <= end)}"/>'
        for row in range(0, 421, 5)
    )
    path = tmp_path_factory.mktemp("ohio") / "7-ws-training.xml"
    path.write_text(
        f"""<patient id="7" weight="99" insulin_type="Novalog">
        <glucose_level>{glucose}</glucose_level>
        <basal><event ts="{ts(-60)}" value="1.0"/></basal>
        <temp_basal><event ts_begin="{ts(42)}" ts_end="{ts(72)}" value="0.0"/></temp_basal>
        <bolus>
            <event ts_begin="{ts(12)}" ts_end="{ts(12)}" type="normal" dose="4.8" bwz_carb_input="50"/>
            <event ts_begin="{ts(172)}" ts_end="{ts(192)}" type="square" dose="2.4" bwz_carb_input="0"/>
        </bolus>
        <meal><event ts="{ts(13)}" type="Snack" carbs="50"/></meal>
        <basis_heart_rate><event ts="{ts(0)}" value="60"/><event ts="{ts(31)}" value="90"/></basis_heart_rate>
        <basis_sleep><event tbegin="{ts(101)}" tend="{ts(400)}" quality="88" type=" "/></basis_sleep>
        </patient>"""
    )
    return load([path])


def assert_table(episodes, expected):
    assert set(episodes.features) == set(expected) - {"action", "reward"}
    for name, values in expected.items():
        assert_allclose(episodes.table[name], values, atol=1e-9, err_msg=name)


def test_a_small_ohio_file_under_the_paper_preset(small_cohort):
    episodes = make_episodes(small_cohort, "paper")
    assert list(episodes.table["time"]) == list(at([*range(5, 61, 5), *range(245, 301, 5)]))
    expected = {
        "action": [0, 0, 1] + [0] * 21,
        "reward": [0] * 5 + [penalty(30)] * 6 + [penalty(60)] + [0] * 11 + [-7.5],
        "glucose": [120] * 6 + [170] * 6 + [120] * 12,
        "basal": [1] * 8 + [0] * 4 + [1] * 12,
        "meal": [0, 0] + [50 * 0.9**k for k in range(10)] + [0] * 12,
        "heart_rate": [60] * 6 + [90] * 6 + [75] * 12,
        "sleep": [0] * 12 + [88] * 12,
    }
    assert_table(episodes, expected)


def test_a_small_ohio_file_under_the_hourly_preset(small_cohort):
    episodes = make_episodes(small_cohort, "hourly")
    assert list(episodes.table["time"]) == list(at([0, 60, 120, 180]))
    angles = np.radians([0, 15, 30, 45])
    expected = {
        "action": [1, 0, 1, 0],
        # The last window runs from 03:00 to 07:00, and half of it is at 65 mg/dL.
        "reward": [penalty(30) / 2, penalty(60), 0, -7.5 / 2],
        "glucose": [120, 170, 200, 120],
        "glucose_trend": [0, 50 / 30, 0, 0],
        # 4.8 U lose 0.1 U a row from 00:15. By 03:00, two of the square bolus's four 0.6 U parts are in.
        "insulin_on_board": [0, 3.9, 2.7, 1.5 + 0.6 * 47 / 48 + 0.6],
        "basal": [1, 0, 1, 1],
        "meal": [0, 50 * 0.9**9, 0, 0],
        "carbs_on_board": [0, 50 * 27 / 36, 50 * 15 / 36, 50 * 3 / 36],
        "carbs_announced": [50, 0, 0, 0],
        "heart_rate": [60, 90, 75, 75],
        "sleep": [0, 0, 88, 88],
        "time_of_day_sin": np.sin(angles),
        "time_of_day_cos": np.cos(angles),
    }
    assert_table(episodes, expected)
    assert list(episodes.table["outcome_time_below_range"]) == [0, 0, 0, 50]
    assert list(episodes.table["outcome_glucose_change"]) == [80, -50, -80, 0]


def test_the_simulated_cohort_reads_back_from_xml(tmp_path):
    cohort = simulate_cohort(n_people=2, days=5)
    paths = write_ohio_xml(cohort, tmp_path / "new")
    assert [path.name for path in paths[:2]] == ["simulated-01-ws-training.xml", "simulated-01-ws-testing.xml"]
    assert paths[0].stat().st_size > 3 * paths[1].stat().st_size > 30_000
    for written, read in zip(cohort.people, load(paths).people, strict=True):
        assert read.subject == written.subject
        pd.testing.assert_frame_equal(make_log(read), make_log(written), check_like=True)


def test_extended_boluses_survive_xml(tmp_path):
    person = steady_person(boluses=boluses([30, 90], [2.0, 3.0], minutes=[0.0, 45.0]))
    (read,) = load(write_ohio_xml(cohort_of(person), tmp_path)).people
    pd.testing.assert_frame_equal(read.boluses, person.boluses)


def test_the_writer_refuses_what_it_cannot_write(tmp_path):
    with pytest.raises(DataError, match="cannot name a file"):
        write_ohio_xml(cohort_of(replace(steady_person(), subject="ward/7")), tmp_path)
    (tmp_path / "taken").touch()
    with pytest.raises(DataError, match="cannot write there"):
        write_ohio_xml(cohort_of(steady_person()), tmp_path / "taken")


@pytest.mark.parametrize("folder", ["azt1d", "hupa_ucm"])
def test_open_data_sets_become_episodes_under_both_presets(shared_data, folder):
    cohort = load([shared_data / folder])
    for settings in ("hourly", "paper"):
        episodes = make_episodes(cohort, settings)
        assert episodes.counts["kept"].sum() == episodes.n_episodes > 0.65 * len(episodes.blocks)
        assert {"glucose", "basal", "meal"} <= set(episodes.features)
        assert 0.01 < episodes.table["action"].mean() < 0.5
