"""OhioT1DM XML, on made-up files and on the simulated cohort."""

import numpy as np
import pandas as pd
import pytest

from data_prep import load, make_episodes, simulate_cohort, write_ohio_xml
from tests.data_prep_tests.reader_tests.samples import counted, upload

MIDNIGHT = pd.Timestamp("2027-02-01")
TIME_ATTRIBUTES = {"ts", "ts_begin", "ts_end", "tbegin", "tend"}


def at(minutes):
    return MIDNIGHT + pd.Timedelta(minutes=minutes)


def event(**attributes):
    """Times are given in minutes after midnight on 1 February."""
    texts = {
        name: f"{at(value):%d-%m-%Y %H:%M:%S}" if name in TIME_ATTRIBUTES and not isinstance(value, str) else value
        for name, value in attributes.items()
    }
    return "<event " + " ".join(f'{name}="{text}"' for name, text in texts.items()) + "/>"


def patient(part="training", **sections):
    body = "".join(f"<{name}>{''.join(events)}</{name}>" for name, events in sections.items())
    return upload(f'<patient id="900" weight="99" insulin_type="Made up">{body}</patient>', f"900-ws-{part}.xml")


def test_a_small_file_gives_the_rows_that_were_worked_out():
    # Readings fall 2 minutes before each row, from 00:05 to 01:05. The one for 00:30 is missing.
    glucose = [100, 70, 50, 80, 120, None, 160, 172, 140, 141, 110, 90, 204]
    file = patient(
        glucose_level=[event(ts=5 * row + 3, value=value) for row, value in enumerate(glucose) if value],
        basal=[event(ts=0, value=1.0), event(ts=44, value="1.2E0")],
        temp_basal=[event(ts_begin=12, ts_end=22, value=0)],
        bolus=[
            event(ts_begin=9, ts_end=9, type="normal", dose=2),
            event(ts_begin=34, ts_end=34, type="normal dual", dose=1),
            event(ts_begin=36, ts_end=96, type="square dual", dose=3),
        ],
        meal=[event(ts=41, type="Snack", carbs=20), event(ts=53, type="Snack", carbs=10)],
        sleep=[event(ts_begin=60, ts_end=0, quality=3)],
        basis_sleep=[event(tbegin=0, tend=14, quality=88, type=" ")],
        work=[event(ts_begin=52, ts_end=300, intensity=4)],
        hypo_event=[event(ts=14)],
        exercise=[event(ts=26, intensity=6, type=" ", duration=8, competitive="")],
        basis_heart_rate=[event(ts=1, value=60), event(ts=4, value=70), event(ts=33, value=90)],
        basis_steps=[event(ts=5 * row, value=0) for row in range(13)]
        + [event(ts=27, value=30), event(ts=29, value=12)],
    )
    expected = {
        "action": [0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0],
        "reward": np.array([10**2, 30**2, 0, 0, 0, 20**1.35, 32**1.35, 0, 1, 0, 0, 64**1.35]) / -30,
        "basal": [1, 1, 0, 0, 1, 1, 1, 1, 1.2, 1.2, 1.2, 1.2],
        "glucose": [100, 70, 50, 80, 120, 140, 160, 172, 140, 141, 110, 90],
        "meal": [0, 0, 0, 0, 0, 0, 0, 0, 20, 18, 16.2 + 10, 14.58 + 9],
        "sleep": [88, 88, 88, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        "work": [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 4, 4],
        "hypo_event": [0, 0, 1, 0.8, 0.64, 0, 0, 0, 0, 0, 0, 0],
        "exercise": [0, 0, 0, 0, 0, 6, 6, 0, 0, 0, 0, 0],
        "heart_rate": [65] * 6 + [90] * 6,
        "steps": [0, 0, 0, 0, 0, 42, 0, 0, 0, 0, 0, 0],
    }
    episodes = make_episodes(load(file), "paper")
    assert episodes.features == tuple(expected)[2:]
    assert episodes.table["time"].tolist() == [at(5 * stage) for stage in range(1, 13)]
    for column, values in expected.items():
        assert episodes.table[column].tolist() == pytest.approx(list(values), abs=1e-12), column


def test_training_and_testing_files_join_and_their_quirks_are_reported():
    shared = event(ts_begin=10, ts_end=" ", type="normal", dose=2, bwz_carb_input="")
    training = patient(
        glucose_level=[event(ts=0, value=100), event(ts=5, value=" ")],
        bolus=[shared],
        basis_sleep=[event(tbegin=90, tend=20, quality=70)],
        work=[event(ts_begin=0, ts_end="", intensity=2)],
        hypo_event=[event(ts=3).replace("/>", '><symptom name=" "/></event>')],
        exercise=[],
    )
    testing = patient(
        "testing",
        glucose_level=[event(ts=118 * 60, value=120)],
        bolus=[shared, event(ts_begin=20, ts_end=80, type="square", dose=3)],
        acceleration=[event(ts=1, value="9.8e-1")],
        finger_stick=[event(ts=2, value=300)],
    )
    cohort = load([testing, training])
    (person,) = cohort.people
    assert person.subject == "900" and person.glucose["value"].tolist() == [100, 120]
    assert person.boluses[["dose", "minutes"]].values.tolist() == [[2, 0], [3, 60]]
    assert {name: frame.values.tolist() for name, frame in person.spans.items()} == {"sleep": [[at(20), at(90), 70]]}
    assert {name: frame["value"].tolist() for name, frame in person.signals.items()} == {
        "acceleration": [0.98],
        "hypo_event": [1],
    }
    kinds = {"duplicates": 1, "swapped times": 1, "blank values": 2, "gaps": 1, "unused records": 1}
    assert {kind: counted(cohort, kind) for kind in kinds} == kinds


def test_the_simulated_cohort_survives_a_round_trip(tmp_path):
    simulated = simulate_cohort(n_people=2, days=3)
    write_ohio_xml(simulated, tmp_path)
    for written, read in zip(simulated.people, load(tmp_path).people, strict=True):
        pd.testing.assert_frame_equal(read.glucose, written.glucose)
        assert read.boluses["dose"].sum() == pytest.approx(written.boluses["dose"].sum())
        assert read.meals["carbs"].sum() == pytest.approx(written.meals["carbs"].sum())
        assert read.signals.keys() == written.signals.keys()
