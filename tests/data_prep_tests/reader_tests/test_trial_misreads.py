"""Ways in which a trial's table can be misread without a sign. The first tables are simulated, the last are real."""

import numpy as np
import pandas as pd
import pytest

from data_prep import AmbiguityError, DataError, ReadOptions, read_episode_table

from .test_trial_shapes import asked, parallel, read, smart, upload, visits


def endpoints(n=150):
    """Two censored times for each person, under names that tell nothing."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(n), "arm": rng.choice(["high", "low", "placebo"], n)})
    frame = frame.assign(age=rng.integers(40, 80, n)).merge(pd.DataFrame({"kind": [1, 2]}), how="cross")
    event, end = rng.exponential(500, 2 * n), rng.uniform(300, 900, 2 * n)
    return frame.assign(span=np.minimum(event, end).round(), seen=(event < end) * 1)


SPAN = {"reward": "span"}
ONE = {"where": {"kind": 2}, "treated": "high", "control": "placebo"}


def test_everything_that_is_open_is_asked_in_one_round():
    with pytest.raises(AmbiguityError) as caught:
        read(endpoints(), SPAN)
    assert [question.option for question in caught.value.questions] == ["treated", "where", "event"]
    assert [question.option for question in caught.value.further] == ["better", "assigned", "before"]
    assert all(flag in str(caught.value) for flag in ("--all-arms", "--where", "--horizon", "--before"))


def test_a_time_beside_an_event_column_is_never_taken_as_it_stands():
    frame = endpoints()
    for answers in ({}, {"before": "age"}):
        assert asked(frame, SPAN, **ONE, **answers)["event"].choices == ("seen", "none")
    assert "use --event" in read(frame, SPAN, **ONE, ignore="seen").warnings[0]
    named = frame.rename(columns={"span": "time", "seen": "status"})
    assert "event" in asked(named, {"reward": "time"}, **ONE, ignore="status")
    assert "followed longer" in read(named, {"reward": "status"}, **ONE, before="age").warnings[0]
    assert not read(frame, SPAN, **ONE, before="age", event="none").warnings


def test_a_yes_or_no_outcome_just_after_its_time_is_warned_of():
    frame = parallel().drop(columns="reward").assign(week=np.minimum(np.arange(300) % 150, 52))
    frame = frame.assign(arrest=(frame["week"] < 52) * 1)
    assert "followed longer" in read(frame, {"reward": "arrest"}, before="age").warnings[0]
    for flag, warned in (("event", False), ("censored", True)):
        found = read(frame, {"reward": "week"}, before="age", horizon=50, **{flag: "arrest"})
        assert any("right way round" in warning for warning in found.warnings) == warned


def test_columns_that_nobody_placed_before_treatment_are_named_beside_the_verdict():
    frame = parallel().rename(columns={"reward": "gain"})
    assert read(frame, {"reward": "gain"}).warnings[0].startswith("The comparison adjusts for age, sex. If any came")
    assert not read(frame, {"reward": "gain"}, before=("age", "sex")).warnings


def test_a_time_is_offered_as_the_outcome_and_its_event_may_stand_before_it():
    frame = endpoints().rename(columns={"span": "time"})
    assert "time" in asked(frame)["reward"].choices
    short = frame.assign(time=frame["time"] // 40 + 6)[["id", "arm", "age", "kind", "seen", "time"]]
    assert asked(short, {"reward": "time"}, **ONE, before="age")["event"].choices[0] == "seen"


@pytest.mark.parametrize(
    ("codes", "answer"),
    [
        ({0: 0, 1: 1}, {"event": "seen"}),
        ({0: 1, 1: 0}, {"censored": "seen"}),
        ({0: 1, 1: 2}, {"event": "seen=2"}),
        ({0: "alive", 1: "dead"}, {"censored": "seen=alive"}),
    ],
)
def test_events_may_be_coded_in_any_way(codes, answer):
    frame = endpoints()
    result = read(frame.assign(seen=frame["seen"].map(codes)), SPAN, **ONE, **answer, horizon=300)
    wanted = frame.query("kind == 2 and arm != 'low'")
    assert result.table[["reward", "event"]].values.tolist() == wanted[["span", "seen"]].values.tolist()
    assert result.features == ("age",) and (result.horizon, result.event_name) == (300, "seen")


@pytest.mark.parametrize(
    ("change", "answer", "cause"),
    [
        ({"seen": lambda frame: frame["seen"] + 1}, {"horizon": 300}, "not 0 and 1.*seen=2"),
        ({"span": lambda frame: frame["span"] - 100}, {"horizon": 300}, "a time from 0 up"),
        ({}, {"horizon": 5000}, 'in arm "(high|placebo)" nobody was followed beyond'),
        ({}, {}, "--horizon T"),
        ({}, {"horizon": 300, "before": "seen"}, "is the outcome"),
    ],
)
def test_a_censored_time_that_cannot_be_used_says_why(change, answer, cause):
    with pytest.raises(DataError, match=cause):
        read(endpoints().assign(**change), SPAN, **ONE, event="seen", **answer)


def test_every_row_is_used_or_counted_with_its_reason():
    frame = endpoints()
    frame.loc[[1, 3, 5, 7], "seen"], frame.loc[9, "arm"] = np.nan, None
    result = read(frame, SPAN, where={"KIND": "2.0"}, all_arms=True, event="seen", horizon=300)
    assert result.left_out == {"kind is not 2.0.": 150, "The treatment is missing.": 1, "The outcome is missing.": 4}
    assert result.n_rows == 300 == len(result.table) + sum(result.left_out.values())
    assert result.all_arms == ("placebo", "high", "low")
    assert {arm: n for arm, n in result.missing.items() if n} == frame["arm"][[1, 3, 5, 7]].value_counts().to_dict()
    assert result.table["action"].tolist() == (result.table["arm"] != "placebo").tolist()


def test_all_arms_are_refused_for_several_decisions():
    with pytest.raises(DataError, match="one decision"):
        read(smart(), all_arms=True)


@pytest.mark.parametrize("visit", ["visit", "AVISIT", "date"])
def test_parameters_are_not_pooled(visit):
    frame = visits().assign(action=lambda frame: frame["subject"] % 2).rename(columns={"stage": visit})
    frame[visit] = frame[visit].map(lambda at: f"2024-0{at + 1}-15" if visit == "date" else at)
    both = pd.concat([frame.assign(PARAMCD="SBP"), frame.assign(PARAMCD="WEIGHT", reward=frame["reward"] + 70)])
    question = asked(both)["where"]
    assert question.choices == ("PARAMCD=SBP", "PARAMCD=WEIGHT")
    answered = read_episode_table(upload(both), options=ReadOptions().answer(question, "PARAMCD=SBP"))
    assert answered.table["reward"].tolist() == frame["reward"][2::3].tolist()


def test_an_arm_on_the_baseline_row_alone_does_not_make_the_baseline_the_outcome():
    frame = visits().assign(action=lambda frame: (frame["subject"] % 2).where(frame["stage"] == 0))
    table = read(frame).table
    assert table["reward"].tolist() == frame["reward"][2::3].tolist()
    assert table["action"].tolist() == frame["action"][::3].tolist()
    with pytest.raises(DataError, match="only one of each person's rows"):
        read(frame.drop(columns="stage"))


def test_a_third_answer_beside_yes_and_no_is_a_level_of_its_own():
    frame = parallel().assign(cancer=np.resize(["No"] * 14 + ["Yes"] * 5 + ["Metastatic"], 300))
    result = read(frame)
    assert result.table["cancer=Metastatic"].sum() == 15 and result.baseline["cancer"].equals(
        frame["cancer"].astype(object)
    )


def test_no_value_becomes_another_without_a_warning():
    frame = parallel().astype({"age": object, "reward": object})
    frame.loc[:2, "age"], frame.loc[3, "age"], frame.loc[4, "reward"] = ">90", None, "refused"
    result = read(frame)
    assert result.warnings[0] == 'In reward, the value "refused" was taken as missing.'
    assert result.warnings[1].startswith('In age, 3 values such as ">90" were replaced by the median')
    assert result.baseline["age"].isna().sum() == 4


def test_many_blanks_are_not_filled_in_silently():
    frame = parallel().assign(age=lambda frame: frame["age"].mask(frame.index < 60))
    assert read(frame).warnings[0].startswith("In age, 60 blank cells were filled with the median")


def test_a_heart_rate_is_not_taken_for_groups():
    rng = np.random.default_rng(0)
    rate = rng.normal(110, 25, 4000).round()
    arm = rng.random(4000) < 0.2 + 0.5 * (np.abs(rate - 100) > 25)
    assert read(parallel(4000).assign(hrt1=rate, arm=arm * 1)).adjusters == ()


def test_column_names_may_hold_other_separators():
    names = {"age": "lab: a; b; c; d", "sex": "t:1;2;3;4"}
    assert read(parallel().rename(columns=names)).features[0] == names["age"]


def test_codes_for_an_unknown_outcome_are_warned_of_and_can_be_named():
    frame = parallel().assign(reward=np.resize([1, 2, 3, 4, 9], 300))
    assert "reward = 9 is used as a score" in read(frame).warnings[0]
    assert "1, 2, 9 all count as poor" in read(frame, good_outcome=(3, 4)).warnings[0]
    assert read(frame, good_outcome=(3, 4), missing_outcome=9).table["reward"].tolist() == [0, 0, 1, 1] * 60


@pytest.mark.parametrize(
    ("scale", "odd"),
    [
        ([0, 1, 88], "88"),
        ([0, 1, 8, 9], "8 or 9"),
        ([0, 1, -1], "-1"),
        ([*range(11), -7, 97], "-7 or 97"),
        ([0, 1, 2, 3, 14], ""),
        ([-2, -1, 0, 1, 2], ""),
        ([0, 5, 10], ""),
    ],
)
def test_values_apart_from_a_short_scale_are_warned_of(scale, odd):
    warnings = read(parallel().assign(reward=np.resize(scale, 300))).warnings
    assert [warning.partition(" is used")[0] for warning in warnings] == [f"reward = {odd}"] * bool(odd)


def test_a_label_for_unknown_is_not_scored_by_its_code(tmp_path):
    labels = {"reward": {1: "Mild", 2: "Severe", 9: "Not seen"}}
    parallel().assign(reward=np.resize([1, 2, 9], 300)).to_stata(tmp_path / "trial.dta", value_labels=labels)
    with pytest.raises(AmbiguityError, match="Which of them are good"):
        read_episode_table(tmp_path / "trial.dta", options=ReadOptions(better="lower"))
    told = read_episode_table(tmp_path / "trial.dta", options=ReadOptions(good_outcome=1, missing_outcome=9))
    assert (told.outcome_name, told.table["reward"].tolist()) == ("reward=Mild", [1, 0] * 100)


def test_good_outcomes_are_named_with_the_outcome_and_are_never_lowered():
    frame = parallel().assign(reward=np.resize(["stroke", "well"], 300))
    assert read(frame, good_outcome="WELL").outcome_name == "reward=well"
    with pytest.raises(DataError, match="leave --lower-is-better out"):
        read(frame, good_outcome="well", better="lower")


@pytest.mark.parametrize(
    ("name", "flag", "warned"),
    [("death", "event", False), ("death", "censored", True), ("CNSR", "event", True), ("CNSR", "censored", False)],
)
def test_an_event_column_whose_name_says_the_opposite_is_warned_of(name, flag, warned):
    result = read(endpoints().rename(columns={"seen": name}), SPAN, **ONE, **{flag: name}, before="age", horizon=300)
    assert any("right way round" in warning for warning in result.warnings) == warned


def test_a_competing_event_does_not_become_censoring_silently():
    frame = endpoints().assign(seen=lambda frame: frame["seen"] * (1 + frame["id"] % 2))
    result = read(frame, SPAN, **ONE, event="seen=2", before="age", horizon=300)
    assert result.warnings[0].startswith("seen values 0, 1 all count as censored")


def test_a_count_of_failures_beside_a_duration_is_no_event_column():
    frame = parallel().drop(columns="sex").assign(failures=np.arange(300) % 3, reward=np.arange(300) % 50 + 30)
    assert not read(frame.rename(columns={"reward": "time"}), {"reward": "time"}, before="age").warnings


def test_rows_before_and_after_treatment_are_not_pooled_silently():
    frame = visits(stages=2).assign(action=lambda frame: frame["subject"] % 2)
    frame["time"] = frame.pop("stage").map({0: "pre", 1: "post"})
    assert asked(frame)["where"].choices == ("time=post", "time=pre")
    assert read(frame, {"stage": "time"}).table["reward"].tolist() == frame["reward"][1::2].tolist()
    assert "each of a person's rows counts" in read(frame.drop(columns="time")).warnings[0]


def test_sites_that_reuse_their_numbers_are_not_taken_for_endpoints():
    frame = visits().assign(action=lambda frame: frame["subject"] % 2, centre=lambda frame: frame["subject"] // 30)
    assert len(read(frame.assign(subject=frame["subject"] % 30)).table) == 60


def test_a_table_of_counts_is_warned_of():
    frame = pd.DataFrame([(arm, sex, y) for arm in (0, 1) for sex in "fm" for y in (0, 1)], columns=["arm", "sex", "y"])
    result = read(frame.assign(Freq=[9, 31, 12, 28, 22, 18, 25, 15]), {"subject": ""}, before="sex")
    assert "If Freq counts people" in result.warnings[0]


def test_all_arms_take_one_ratio_from_a_probability_column():
    frame = parallel(arms=(0, 1, 2))
    assert "randomised, in the ratio" in read(frame.assign(prob=1 / 3), all_arms=True).sentence
    with pytest.raises(DataError, match="differs within an arm"):
        read(frame.assign(prob=np.linspace(0.2, 0.4, 300)), all_arms=True)


def test_indicators_of_age_groups_are_not_stages():
    frame = parallel().rename(columns={"arm": "given"})
    frame[[f"a{k}" for k in range(1, 6)]] = np.eye(5, dtype=int)[np.arange(300) % 5]
    assert "given" in asked(frame)["action"].choices


@pytest.mark.parametrize("numbers", [np.arange(300) * 977, np.random.default_rng(0).permutation(600)[:300]])
def test_an_identifier_is_no_feature_whatever_its_name(numbers):
    frame = parallel().assign(seqn=numbers, income=np.random.default_rng(1).choice(10**6, 300, replace=False))
    assert {"seqn", "income"} & set(read(frame).features) == {"income"}


@pytest.mark.parametrize(
    ("outcome", "copy"),
    [
        (lambda score: score >= 5, lambda score: score),
        (lambda score: score, lambda score: score >= 5),
        (lambda score: score >= 5, lambda score: score.map("grade {}".format)),
        (lambda score: score, lambda score: np.exp(score)),
    ],
)
def test_a_copy_of_the_outcome_is_not_a_feature(outcome, copy):
    frame = parallel()
    score = (4 + frame["reward"]).round().clip(1, 6)
    frame = frame.assign(reward=outcome(score) * 1, other=copy(score))
    assert asked(frame)["ignore"].choices == ("other",)
    assert "nearly repeats the outcome" in read(frame, before=("age", "other")).warnings[0]


def test_other_columns_change_nothing_once_those_known_before_are_named():
    frame = parallel(1000)
    died = frame["reward"] < -1
    more = frame.assign(time=pd.Series("2020-01-01", frame.index).where(died), lab=frame["arm"] + frame["reward"])
    plain, told = read(frame[["id", "arm", "age", "reward"]]), read(more, before="AGE")
    pd.testing.assert_frame_equal(told.table, plain.table)
    assert not told.warnings
    offered = read(frame, features="age")
    assert "also adjusts for sex" in offered.warnings[0]


def test_a_stages_column_that_was_not_known_before_is_not_joined_to_one_that_was():
    frame = smart().assign(x1=np.arange(300.0) % 7, x2=np.arange(300.0) % 11)
    result = read(frame, treated="MR", before=("x1", "month4"))
    assert result.table["x1"].tolist() == np.repeat(frame["x1"], 2).tolist()
    assert set(result.known_from) == set(result.features) - {"x1", "decision point=A2"} and "month4" in result.features


@pytest.fixture(scope="module")
def real(shared_data):
    def read_real(file, action, reward, **answers):
        columns = {"action": action, "reward": reward, **answers.pop("columns", {})}
        return read_episode_table(shared_data.parent / "trials" / file, columns, options=ReadOptions(**answers))

    return read_real


def test_nhefs_is_never_adjusted_for_the_date_of_death(real):
    result = real("nhefs.dta", "qsmk", "death", features=("sex", "race", "age", "education"))
    assert not any("dth" in name for name in (*result.features, *result.adjusters))
    assert any("use --before" in warning for warning in result.warnings)


def test_the_streptomycin_trial(real):
    with pytest.raises(AmbiguityError, match='"rad_num" nearly repeats the outcome'):
        real("strep_tb.rda", "arm", "improved", probability=0.5)


@pytest.mark.parametrize(
    ("file", "action", "reward", "options"),
    [
        ("colon.csv", "rx", "time", {"treated", "where", "event"}),
        ("gbsg.csv", "hormon", "rfstime", {"event"}),
        ("adtte.csv", "TRTP", "AVAL", {"treated", "event"}),
    ],
)
def test_real_survival_tables_are_asked_about(real, file, action, reward, options):
    with pytest.raises(AmbiguityError) as caught:
        real(file, action, reward)
    assert {question.option for question in caught.value.questions} == options


def test_a_count_of_nodes_is_not_taken_for_groups(real):
    answers = {"before": ("age", "nodes"), "event": "status", "horizon": 1826}
    assert (
        real("colon.csv", "rx", "time", treated="Lev+5FU", control="Obs", where={"etype": 2}, **answers).adjusters == ()
    )
    assert real("gbsg.csv", "hormon", "rfstime", **answers).adjusters == ()
