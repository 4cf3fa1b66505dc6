"""Ready episode tables, from a made-up trial of walking prompts and from the simulated cohort."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_prep import (
    AmbiguityError,
    DataError,
    ReadOptions,
    is_episode_table,
    make_episodes,
    read_episode_table,
    simulate_cohort,
)
from tests.data_prep_tests.reader_tests import samples
from tests.data_prep_tests.reader_tests.samples import counted, found, upload


def trial(decisions=6):
    rng, n = np.random.default_rng(0), 2 * decisions
    return pd.DataFrame(
        {
            "userid": np.repeat(["Zoë", "p2"], decisions),
            "decision_point": np.tile(np.arange(1, decisions + 1), 2),
            "send": np.arange(n) % 2,
            "rand_prob": 0.6,
            "avail": np.arange(n) % 4 != 0,
            "reward": rng.normal(1500, 300, n).round(2),
            "temperature": rng.normal(0, 9, n).round(1),
            "place": np.resize(["home", "work", "home", "park"], n),
            "outcome_mood": rng.integers(1, 6, n),
        }
    )


def saved(frame, encoding="utf-8", **how):
    return upload(frame.to_csv(index=False, **how).encode(encoding), "trial.csv")


def read(frame, mapping=None, **settings):
    return read_episode_table(saved(frame), mapping, **settings)


def lengths(result):
    return result.table.groupby("episode").size().tolist()


def test_roles_features_and_outcomes():
    frame = trial()
    result = read(frame)
    assert result.features == ("temperature", "place=park", "place=work") and result.outcomes == ("outcome_mood",)
    assert '"home"' in found(result, "categorical feature")[0].action
    assert result.table[["episode", "stage"]].values.tolist() == [[e, s] for e in range(2) for s in range(6)]
    same = {"subject": "userid", "action": "send", "probability": "rand_prob", "available": "avail", "reward": "reward"}
    for role, column in same.items():
        assert result.mapping[role] == column and result.table[role].tolist() == frame[column].tolist()
    assert result.table["place=work"].tolist() == (frame["place"] == "work").tolist()


@pytest.mark.parametrize(
    "resave",
    [
        lambda frame: saved(frame, "cp1252", sep=";", decimal=","),
        lambda frame: saved(frame, "utf-16", sep="\t"),
        lambda frame: saved(frame.iloc[::-1]),
        lambda frame: saved(pd.concat([frame, frame[:3]])),
        lambda frame: saved(frame.assign(send=2 * frame["send"] - 1, rand_prob="60%")),
        lambda frame: saved(frame.assign(send=frame["send"].map({0: "No", 1: "yes"}))),
        lambda frame: saved(frame.assign(reward=frame["reward"].map("{:,.2f}".format))),
        lambda frame: saved(frame.rename(columns={"decision_point": "time", "send": "A", "reward": "Y"})),
        lambda frame: upload(frame.to_csv()),
        lambda frame: upload(frame.to_json(orient="records"), "trial.json"),
        lambda frame: samples.as_workbook(Notes=[["a", "b"], [1, 2]], Data=[list(frame), *frame.values.tolist()]),
        lambda frame: [upload(part.to_csv(index=False), f"{who}.csv") for who, part in frame.groupby("userid")],
    ],
)
def test_a_resaved_table_reads_like_the_original(resave):
    source = resave(trial())
    assert is_episode_table(source)
    pd.testing.assert_frame_equal(read_episode_table(source).table, read(trial()).table)


@pytest.mark.parametrize("preset", ["hourly", "paper"])
def test_a_prepared_table_reads_back_unchanged(preset):
    episodes = make_episodes(simulate_cohort(n_people=2, days=4), preset)
    assert is_episode_table(saved(episodes.table))
    result = read(episodes.table)
    assert result.features == episodes.features
    pd.testing.assert_frame_equal(result.table, episodes.table, check_exact=True)


def test_logs_are_not_episode_tables_unless_the_user_names_an_action():
    assert not any(is_episode_table(upload(rows())) for rows in samples.TABLES.values())
    assert not is_episode_table([saved(trial()), upload(samples.generic())])
    assert is_episode_table(upload(samples.generic()), ReadOptions(columns={"action": "Bolus"}))


def test_long_sequences_are_cut_by_default_and_that_is_stated():
    result = read(trial(14))
    assert lengths(result) == [4, 4, 4, 2] * 2
    assert "episodes of 4" in found(result, "episodes")[0].action
    assert lengths(read(trial(14), episode_length=14)) == [14, 14]
    assert lengths(read(trial(14).assign(episode=1))) == [14, 14]


def test_decisions_numbered_within_each_day_make_the_day_an_episode():
    assert lengths(read(trial().assign(decision_point=[1, 2, 3] * 4, day=[1, 1, 1, 2, 2, 2] * 2))) == [3] * 4


@given(st.sets(st.integers(2, 19), max_size=8), st.integers(1, 11))
def test_episodes_hold_consecutive_decisions_of_one_subject(missing, length):
    frame = trial(10).assign(position=range(20))
    frame.loc[sorted(missing), "reward"] = np.nan
    result = read(frame, episode_length=length)
    assert result.table["position"].tolist() == sorted(set(range(20)) - missing)
    assert counted(result, "unusable rows") == len(missing)
    for _, episode in result.table.groupby("episode"):
        assert len(episode) <= length and episode["subject"].nunique() == 1
        assert (episode["position"] - episode["stage"]).nunique() == 1


def test_repairs_are_stated_without_diabetes_wording():
    frame = trial().assign(same=3, notes=None)
    frame.loc[1, "temperature"], frame.loc[2, "temperature"] = np.nan, 1e30
    frame.loc[2, "rand_prob"], frame.loc[3, "rand_prob"] = 0, 1
    result = read(frame)
    assert np.isfinite(result.table[list(result.features)]).all(axis=None)
    assert not result.table["available"][2] and len(result.table) == 11
    kinds = {"blank values": 2, "impossible values": 1, "no randomisation": 1, "unusable rows": 1, "unused columns": 2}
    assert {kind: counted(result, kind) for kind in kinds} == kinds
    assert not re.search("glucose|insulin|bolus|carb|diabet", str(result.findings), re.IGNORECASE)


def test_an_unnamed_reward_is_a_question():
    frame = trial().rename(columns={"reward": "steps_after"})
    assert is_episode_table(saved(frame))
    with pytest.raises(AmbiguityError, match="--column reward=NAME") as caught:
        read(frame)
    answered = read(frame, options=ReadOptions().answer(caught.value.questions[0], "steps_after"))
    assert answered.table.equals(read(frame, {"reward": "steps_after"}).table)
    assert answered.table.equals(read(trial()).table)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"send": 0}, "same in every row"),
        ({"send": [0, 1, 2] * 4}, 'row 4: "2" is not 0 or 1'),
        ({"reward": np.nan}, "The outcome is missing"),
        ({"decision_point": [1, 1, 2, 3, 4, 5] * 2}, 'row 3: decision "1" occurs twice'),
        ({"temperature": 1, "place": "home"}, "no column can be a feature"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(change, cause):
    with pytest.raises(DataError, match=f"trial.csv.*{cause}"):
        read(trial().assign(**change))
