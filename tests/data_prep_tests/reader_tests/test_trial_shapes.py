"""Trial tables as they come: their shapes, and the doubts that must become questions. All are simulated."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_prep import AmbiguityError, DataError, ReadOptions, is_episode_table, read_episode_table


def upload(frame, name="trial.csv"):
    return (name, frame.to_csv(index=False).encode())


def read(frame, columns=None, **answers):
    return read_episode_table(upload(frame), columns, options=ReadOptions(**answers))


def asked(frame, columns=None, **answers):
    with pytest.raises(AmbiguityError) as caught:
        read(frame, columns, **answers)
    return {question.role or question.option: question for question in caught.value.questions}


def parallel(n=300, arms=(0, 1), seed=0):
    rng = np.random.default_rng(seed)
    arm, age = rng.choice(arms, n), rng.normal(50, 10, n).round(1)
    gain = (arm == arms[1]) * (age - 50) / 10 + rng.normal(size=n)
    return pd.DataFrame({"id": np.arange(n), "arm": arm, "age": age, "sex": rng.choice(["f", "m"], n), "reward": gain})


def visits(n=60, stages=3):
    rng, rows = np.random.default_rng(1), n * stages
    return pd.DataFrame(
        {
            "subject": np.repeat(np.arange(n), stages),
            "stage": np.tile(np.arange(stages), n),
            "action": rng.integers(0, 2, rows),
            "x": rng.normal(size=rows),
            "reward": rng.normal(size=rows),
        }
    )


def smart(n=300):
    rng = np.random.default_rng(2)
    first, second = rng.choice(["CD", "MR"], (2, n))
    return pd.DataFrame(
        {"age": rng.normal(size=n), "month4": rng.normal(size=n), "A1": first, "A2": second, "Y": rng.normal(size=n)}
    )


def test_a_flag_named_r_and_two_treatment_columns_are_questions():
    frame = parallel(arms=(0, 1, 2)).rename(columns={"reward": "cd420", "arm": "arms"})
    questions = asked(frame.assign(r=np.arange(300) % 2, treat=(frame["arms"] > 0).astype(int)))
    assert set(questions) == {"action", "reward"}
    assert set(questions["action"].choices[:2]) == {"arms", "treat"} and "cd420" in questions["reward"].choices


def test_an_outcome_is_negated_if_lower_is_better():
    frame = parallel().rename(columns={"reward": "outcome"})
    frame["outcome"] = (5 + frame["outcome"]).round()
    lower, higher = (read(frame, better=way, before="age") for way in ("lower", "higher"))
    assert lower.table["reward"].tolist() == (-frame["outcome"]).tolist() == (-higher.table["reward"]).tolist()
    assert lower.lower_is_better and "lower is better" in lower.sentence and not lower.warnings


def test_an_outcome_that_shows_no_direction_says_that_it_was_assumed():
    result = read(parallel().rename(columns={"reward": "outcome"}))
    assert "it is assumed that higher is better" in result.sentence and not result.direction_stated
    assert read(parallel()).direction_stated


@pytest.mark.parametrize("before", [np.nan, 0.0, "repeated"])
@pytest.mark.parametrize("stages", [3, 14])
def test_one_outcome_at_the_end_keeps_every_stage(before, stages):
    frame = visits(stages=stages)
    last, final = frame["stage"] == stages - 1, frame.groupby("subject")["reward"].transform("last")
    result = read(frame.assign(reward=final if before == "repeated" else final.where(last, before)))
    assert result.table["reward"].tolist() == final.where(last, 0.0).tolist()
    assert result.table[["stage", "action", "x"]].values.tolist() == frame[["stage", "action", "x"]].values.tolist()
    assert result.final_outcome and not result.warnings


def test_an_outcome_on_a_closing_visit_goes_to_the_last_decision():
    frame = visits()
    closing = frame["stage"] == 2
    table = read(frame.assign(action=frame["action"].mask(closing), reward=frame["reward"].where(closing))).table
    assert table["reward"][table["stage"] == 1].tolist() == frame["reward"][closing].tolist() and len(table) == 120


@given(st.sets(st.integers(0, 59), max_size=20), st.sets(st.integers(0, 59), max_size=20))
def test_short_sequences_are_filled_up_and_those_without_an_outcome_counted(short, unfinished):
    frame = visits()
    frame = frame[~(frame["subject"].isin(short) & (frame["stage"] == 2))]
    ends = ~frame["subject"].duplicated(keep="last") & ~frame["subject"].isin(unfinished)
    result = read(frame.assign(reward=frame["reward"].where(ends)))
    episodes = result.table.groupby("episode")
    assert (episodes.size() == 3).all() and episodes["reward"].last().tolist() == frame["reward"][ends].tolist()
    lost = frame["subject"].isin(unfinished)
    assert result.table.get("available", pd.Series([True] * len(result.table))).sum() == (~lost).sum()
    assert result.lost == (frame["action"][lost].sum(), (1 - frame["action"][lost]).sum())
    assert bool(result.warnings) == (lost.mean() > 0.1)


def test_clinical_names_lead_to_a_question_about_columns_and_not_about_dates():
    frame = visits().drop(columns="x").set_axis(["USUBJID", "Visit", "Arm", "PainScore"], axis=1)
    frame["Arm"] = frame["Arm"].map({0: "Placebo", 1: "Drug"})
    assert is_episode_table(upload(frame)) and "PainScore" in asked(frame)["reward"].choices
    result = read(frame, {"reward": "PainScore"}, better="lower")
    assert result.arms == ("Drug", "Placebo") and result.table["stage"].tolist() == [0, 1, 2] * 60


def test_visits_in_one_arm_are_one_decision_judged_at_the_last_visit():
    frame = visits().rename(columns={"stage": "visit"})
    frame["action"] = frame["subject"] % 2
    frame["visit"] = frame["visit"].map({0: "Baseline", 1: "Week 2", 2: "Month 3"})
    result = read(frame.sample(frac=1, random_state=0))
    start, end = (frame[frame["visit"] == visit] for visit in ("Baseline", "Month 3"))
    assert result.table["reward"].tolist() == end["reward"].tolist() and '"Month 3"' in result.sentence
    assert result.table[["x", "reward at baseline"]].values.tolist() == start[["x", "reward"]].values.tolist()


def test_arms_are_chosen_or_pooled_and_the_rest_counted():
    frame = parallel(arms=("low, oral", "high", "none", "sham"))
    assert asked(frame)["treated"].choices == ("high", "low, oral", "none", "sham")
    assert "control" in asked(frame, treated="high")
    result = read(frame, treated=["HIGH", "low", "oral"], control="none")
    kept = frame[frame["arm"] != "sham"]
    assert result.table["action"].tolist() == (kept["arm"] != "none").tolist()
    assert f"{300 - len(kept)} rows with other values" in result.sentence and not result.warnings
    with pytest.raises(DataError, match='no row has the value "medium"'):
        read(frame, treated="medium", control="none")
    with pytest.raises(DataError, match="both treated and control"):
        read(frame, treated="high", control="high")


@pytest.mark.parametrize("arms", [("CD", "MR"), (1, 2), (2.0, 3.0)])
def test_two_arms_without_an_order_are_a_question(arms):
    frame = parallel(arms=arms)
    question = asked(frame)["treated"]
    result = read_episode_table(upload(frame), options=ReadOptions().answer(question, question.choices[1]))
    assert result.table["action"].tolist() == (frame["arm"] == arms[1]).tolist()


def test_one_row_a_patient_is_never_cut_into_episodes():
    frame = parallel().drop(columns="id")
    assert "--one-row-each" in str(asked(frame)["subject"])
    coded = read(frame.assign(screening_code=[f"S{k}" for k in range(300)]))
    for result in (coded, read(frame, {"subject": ""}), read(frame, probability=0.5)):
        assert result.table["subject"].nunique() == 300 and not result.table["stage"].any()
        assert result.features == ("age", "sex=f") or result.features == ("age", "sex=m")


def test_rows_that_may_be_one_persons_are_not_taken_as_independent():
    frame = visits().drop(columns="stage").rename(columns={"subject": "mouse"})
    assert asked(frame, probability=0.5)["subject"].choices[0] == "mouse"


@pytest.mark.parametrize("varies", [False, True])
def test_the_probability_of_the_action_received_is_turned_round(varies):
    frame, rng = visits(n=200), np.random.default_rng(3)
    chance = rng.uniform(0.2, 0.8, 600) if varies else np.full(600, 0.7)
    frame["action"] = (rng.random(600) < chance).astype(int)
    received = read(frame.assign(probability=np.where(frame["action"], chance, 1 - chance)))
    plain = read(frame.assign(probability=chance))
    assert np.allclose(received.table["probability"], chance) and np.allclose(plain.table["probability"], chance)
    assert "action received" in received.sentence and "action received" not in plain.sentence


def test_each_arms_own_probability_becomes_the_chance_between_the_compared_arms():
    frame = parallel(arms=(0, 1, 1, 2))
    result = read(frame.assign(prob=frame["arm"].map({0: 0.25, 1: 0.5, 2: 0.25})), treated=1, control=0)
    assert np.allclose(result.table["probability"], 2 / 3)
    assert "assigned" in asked(frame.assign(prob=np.linspace(0.2, 0.4, 300)), treated=1, control=0)


def test_a_later_stage_never_shows_in_an_earlier_one():
    frame = smart().assign(x1=np.arange(300.0) % 7, x2=np.arange(300.0) % 11)
    frame["middle"] = (frame["A1"] == "MR") + np.random.default_rng(4).normal(size=300)
    result = read(frame, treated="MR", probability=0.5)
    first, second = (result.table[result.table["stage"] == stage] for stage in (0, 1))
    assert {name for name in result.features if first[name].nunique() > 1} == {"age", "x"}
    assert first["x"].tolist() == frame["x1"].tolist() and second["x"].tolist() == frame["x2"].tolist()
    assert np.allclose(second[["month4", "middle", "reward"]], frame[["month4", "middle", "Y"]])
    assert not first["reward"].any() and second["action"].tolist() == (frame["A2"] == "MR").tolist()
    told = read(frame, treated="MR", known_from={"age": 2}).table
    assert told["age"][told["stage"] == 0].nunique() == 1


@pytest.mark.parametrize("absent", [None, "not re-randomised"])
def test_an_absent_stage_is_one_at_which_no_rule_acts(absent):
    frame = smart()
    frame.loc[::3, "A2"] = absent
    result = read(frame, treated="MR", control="CD", probability=0.5)
    second = result.table[result.table["stage"] == 1]
    assert second["available"].tolist() == (frame.index % 3 > 0).tolist() and not result.warnings
    assert np.allclose(second["reward"], frame["Y"])


def test_stages_side_by_side_may_each_have_a_reward_and_a_probability():
    frame = smart().drop(columns="Y").assign(Y1=np.arange(300) % 7, Y2=np.arange(300) % 5, p1=0.5, p2=0.45)
    table = read(frame, treated="MR").table
    assert table["reward"].tolist() == frame[["Y1", "Y2"]].to_numpy().ravel().tolist()
    assert table["probability"].tolist() == [0.5, 0.45] * 300


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("weight_post", lambda frame, noise: noise),
        ("kit", lambda frame, noise: frame["arm"].map({0: "blue", 1: "red"})),
        ("marker", lambda frame, noise: frame["arm"] + noise),
        ("marker", lambda frame, noise: frame["gain"] + 0.3 * noise),
    ],
)
def test_a_column_that_may_come_after_treatment_is_a_question(name, values):
    frame = parallel(1000).rename(columns={"reward": "gain"})
    frame[name], columns = values(frame, np.random.default_rng(5).normal(size=1000)), {"reward": "gain"}
    assert asked(frame, columns, probability=0.5)["ignore"].choices == (name,)
    for answer in ({"ignore": name}, {"features": ["age", "sex"]}):
        result = read(frame, columns, probability=0.5, **answer)
        assert len(result.features) == 2 and f"Left out: {name}" in result.sentence and not result.warnings
    assert name in read(frame, columns, probability=0.5, ignore=[""]).warnings[0]


def test_sound_trials_seldom_raise_a_question():
    read_at_once = 0
    for seed in range(15):
        frame = parallel(200, seed=seed).rename(columns={"reward": "gain"})
        frame[[f"x{j}" for j in range(12)]] = np.random.default_rng(seed + 99).exponential(size=(200, 12))
        with suppress(AmbiguityError):
            read_at_once += len(read(frame, {"reward": "gain"}, probability=0.5).features) == 14
    assert read_at_once >= 14  # In one of these, sex does differ between the arms, at p = 0.00001.


def test_rewards_that_are_missing_are_counted_by_action_and_warned_of():
    frame = parallel()
    gone = (frame["arm"] == 1) & (frame.index % 3 == 0)
    for blank in (np.nan, -999):
        result = read(frame.assign(reward=frame["reward"].mask(gone, blank)))
        assert result.lost == (gone.sum(), 0) and f"{gone.sum()} of 300 rows" in result.warnings[0]


def test_an_outcome_in_words_and_numbers_that_are_categories():
    frame = parallel().assign(site=np.arange(300) % 7 // 3)
    frame["reward"] = np.where(frame["reward"] > 0, "improved", "worse")
    assert asked(frame)["good_outcome"].choices == ("improved", "worse")
    result = read(frame, good_outcome="improved", categorical="site", secondary="age")
    assert result.table["reward"].tolist() == (frame["reward"] == "improved").tolist()
    assert result.categories["site"] == {"0": "", "1": "site=1", "2": "site=2"} and result.outcomes == ("outcome_age",)


def test_adjusters_are_kept_but_not_offered():
    result = read(visits().assign(adjust_last=np.arange(180.0)))
    assert (result.features, result.adjusters) == (("x",), ("adjust_last",)) and "adjust_last" in result.table


def test_a_frame_reads_like_its_file():
    frame = parallel(arms=(1, 2, 3))
    frame.loc[::9, "age"], frame.loc[::11, "sex"], frame.loc[5, "arm"] = np.nan, None, np.nan
    options = ReadOptions(treated=1, control=3)
    direct, saved = (read_episode_table(source, options=options) for source in (frame.set_index("id"), upload(frame)))
    pd.testing.assert_frame_equal(direct.table, saved.table, check_exact=True)


@pytest.mark.parametrize(
    "times",
    [pd.date_range("2024-01-01", periods=50, freq="5min"), 1_700_000_000 + 300 * np.arange(50)],
    ids=["clock", "epoch"],
)
def test_an_unknown_log_is_left_to_the_log_reader(times):
    log = upload(pd.DataFrame({"wann": times, "wert": 100 + np.arange(50), "sensor": ["a", "b"] * 25}))
    assert not is_episode_table(log) and is_episode_table(log, ReadOptions(kind="trial"))


@pytest.mark.parametrize(
    "answer", [{"probability": 1}, {"probability": np.nan}, {"known_from": {"x": 0}}, {"better": "up"}]
)
def test_answers_are_checked(answer):
    with pytest.raises(DataError, match=next(iter(answer))):
        ReadOptions(**answer)


def test_people_numbered_afresh_at_each_site_are_told_apart():
    frame = parallel().assign(id=np.arange(300) % 150, centre=np.arange(300) // 150)
    table = read(frame).table
    assert table["subject"].nunique() == 300 and not table["stage"].any()


def test_earlier_follow_ups_are_doubted_but_earlier_years_are_not():
    frame, values = parallel().drop(columns="reward"), np.random.default_rng(6).normal(size=(3, 300))
    visits = frame.assign(**dict(zip(("y1", "y2", "y3"), values, strict=True)))
    assert asked(visits, {"reward": "y3"})["ignore"].choices == ("y1", "y2")
    years = frame.assign(**dict(zip(("re74", "re75", "re78"), values, strict=True)))
    assert {"re74", "re75"} <= set(read(years, {"reward": "re78"}).features)


def test_the_first_stage_alone_does_not_take_the_second_as_known():
    assert asked(smart(), {"action": "A1"}, treated="MR")["ignore"].choices == ("month4", "A2")


@pytest.mark.parametrize("labels", [("2A", "2B", "3A"), ("3 West", "3 East", "4 East"), ("2 days", "2 weeks", "1 day")])
def test_numbers_with_different_endings_are_categories(labels):
    frame = parallel().assign(grade=np.resize(labels, 300))
    result = read(frame)
    assert set(result.categories["grade"]) == set(labels)
    for label, feature in result.categories["grade"].items():
        assert not feature or (result.table[feature] == (frame["grade"] == label)).all()


def test_one_unit_is_a_number_and_an_outcome_in_two_is_refused():
    frame = parallel().assign(wait=np.resize(["1 week", "2 weeks", "3 Weeks", "4"], 300))
    assert read(frame).table["wait"].tolist() == [1, 2, 3, 4] * 75
    with pytest.raises(DataError, match=r'"70 kg" and "154 lb" are in different units'):
        read(frame.assign(reward=np.resize(["70 kg", "154 lb", "71 kg"], 300)))
