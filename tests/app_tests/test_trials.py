"""A trial's own table, through the command, the Python call and the mapper. All but ACTG 175 are simulated."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from streamlit.testing.v1 import AppTest

from benchmarks.scenarios.tables import simulate_table
from data_prep import DataError, ReadOptions, read_episode_table
from mstp_app.analysis import Source, analyse_table, make_dataset, read_source
from mstp_app.cli import main
from mstp_app.pipeline.labels import Labels
from mstp_app.ui.mapper import TEMPLATE
from mstp_app.ui.workspace import Workspace
from mstp_app.wording import effects_wording

ROOT = Path(__file__).resolve().parents[2]


def fit(*arguments):
    return CliRunner().invoke(main, ["fit", *map(str, arguments), "--bootstrap", "0"], catch_exceptions=False)


def pain_trial(n=600):
    """The drug lowers pain by 2 in the east, and raises it by 1 elsewhere."""
    rng = np.random.default_rng(0)
    arm, site = rng.choice(["drug", "placebo", "diet"], n), rng.choice(["east", "north", "west"], n)
    pain = 5 + (arm == "drug") * np.where(site == "east", -2, 1) + rng.normal(size=n)
    age = np.where(rng.random(n) < 0.05, np.nan, rng.integers(20, 80, n))
    return pd.DataFrame({"USUBJID": np.arange(n), "Arm": arm, "site": site, "age": age, "outcome": pain.round(1)})


def data_page(name, content):
    work = Workspace()
    work.upload([(name, content)])
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120)
    app.session_state["workspace"] = work
    return work, app.switch_page("pages/data.py").run()


def labelled(widgets, label):
    return next(widget for widget in widgets if widget.label.startswith(label))


def test_actg_175_gets_questions_and_then_a_verdict(shared_data):
    file = shared_data.parent / "trials" / "actg175.csv"
    raw = fit(file)
    assert raw.exit_code and "--column reward=NAME" in raw.output and "Verdict" not in raw.output
    flags = "--column action=arms --column reward=cd420 --treated 1 --control 2 --probability 1/2"
    unsure = fit(file, *flags.split())
    assert unsure.exit_code and '"cd496"' in unsure.output and "--before" in unsure.output
    result = fit(file, *flags.split(), "--ignore", "treat,r,offtrt,cd496,cd820,cens,days", "--json")
    assert "The table has 1,046 people (pidnum), with one decision each." in result.stderr
    document = json.loads(result.stdout)
    assert document["evaluation"]["verdict"] == "supported" and document["n_episodes"] == 1046
    assert {row["moderator"] for row in document["effects"] if row["clear"]} == {"", "age"}


def test_python_gives_what_the_command_gives_and_the_rule_lowers_pain(tmp_path):
    frame, answers = pain_trial(), {"treated": "drug", "control": "placebo", "probability": 0.5}
    with pytest.raises(DataError, match="no argument 'treatd'"):
        analyse_table(frame, treatd="drug")
    analysis = analyse_table(frame.astype({"site": "category"}), **answers, lower_is_better=True, n_bootstrap=0)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    flags = [part for name, value in answers.items() for part in (f"--{name}", value)]
    result = fit(tmp_path / "trial.csv", *flags, "--lower-is-better", "--json")
    assert json.loads(result.stdout)["evaluation"]["gain"] == analysis.evaluation.gain > 0.4
    assert analysis.card.sentence in result.stderr
    by_site = analysis.effects.set_index("level")["estimate"][["east", "north", "west"]]
    assert by_site.tolist() == pytest.approx([-2, 1, 1], abs=0.5)
    sentences = effects_wording.effect_sentences(analysis.effects, Labels(analysis.card))
    assert "depends on site: −" in sentences[1] and "at east" in sentences[1]


@pytest.mark.parametrize(
    "flags",
    [
        "--probability 1",
        "--probability nan",
        "--probability 1/0",
        "--known-from x=0",
        "--treated a,,b",
        "--lower-is-better --higher-is-better",
        "--randomised --not-randomised",
        "--one-row-each --column subject=id",
    ],
)
def test_a_flag_out_of_range_is_named(flags):
    result = fit("trial.csv", *flags.split())
    assert result.exit_code == 2 and flags.split()[0] in result.output


def test_the_template_needs_no_answers():
    table = read_episode_table(("trial-template.csv", TEMPLATE.encode()))
    assert len(table.table) == 4 and table.outcomes == ("outcome_side_effects",) and not table.warnings


def test_the_mapper_waits_for_every_answer_and_reads_them_back():
    frame = pain_trial().assign(weight_after=np.arange(600) % 17)
    work, app = data_page("trial.csv", frame.to_csv(index=False).encode())
    assert work.source is None and labelled(app.button, "Use this table").disabled
    labelled(app.multiselect, "Counts as treated").set_value(["drug", "diet"])
    labelled(app.multiselect, "Compared with").set_value(["placebo"])
    labelled(app.radio, "Which is better").set_value("lower")
    labelled(app.radio, "Was treatment").set_value("Yes, with one probability").run()
    assert not labelled(app.multiselect, "Known before").value and labelled(app.button, "Use this table").disabled
    labelled(app.toggle, "Start from all").set_value(True).run()
    assert labelled(app.multiselect, "Known before").value == ["site", "age"] and "0.667" in app.info[0].value
    labelled(app.button, "Use this table").click().run()
    assert not app.exception and work.source.table.arms == ("diet or drug", "placebo")
    assert work.source.table.table["reward"].tolist() == (-frame["outcome"]).tolist()


def test_the_mapper_places_columns_between_stages():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(80, 3)), columns=["age", "weight", "Y"])
    frame[["A1", "A2"]] = rng.integers(0, 2, (80, 2))
    work, app = data_page("trial.csv", frame.to_csv(index=False).encode())
    labelled(app.radio, "Which is better").set_value("higher")
    labelled(app.radio, "Was treatment").set_value("Yes; estimate the ratio from the data").run()
    labelled(app.multiselect, "Known before").set_value(["age", "weight"]).run()
    labelled(app.multiselect, "Of those").set_value(["weight"]).run()
    labelled(app.button, "Use this table").click().run()
    assert work.source.table.table.groupby("stage")["weight"].nunique().tolist() == [1, 80]


def test_an_unknown_log_gets_the_log_readers_question():
    rows = "".join(f"2024-04-03 10:{minute:02d},{100 + minute},{minute % 2}\n" for minute in range(0, 60, 5))
    work, app = data_page("log.csv", f"when,zz,kk\n{rows}".encode())
    assert not [button for button in app.button if button.label == "Use this table"]
    assert work.reading.questions[0].role == "glucose"


@pytest.mark.parametrize("cause", ["blanks", "named groups", "date"])
def test_a_cause_that_no_feature_holds_does_not_pass_for_an_effect(cause):
    frame = simulate_table(cause, 0.0, seed=0)
    blind = frame.drop(columns=["lactate", "hospital", "admitted"], errors="ignore")
    without, given = (analyse_table(table, subject="id", n_bootstrap=0) for table in (blind, frame))
    assert without.evaluation.verdict == "supported" and given.evaluation.verdict == "inconclusive"
    assert given.effects["lower"].iloc[0] < 0 < given.effects["upper"].iloc[0]


def test_a_trial_of_whole_schools_is_judged_by_its_schools():
    frame = simulate_table("assigned groups", 0.0, seed=0)
    schools = frame.groupby("school")["treatment"].first()
    # Sixty in a hundred is an ordinary draw for so few schools, and an impossible one for their pupils.
    frame["treatment"] = frame["school"].isin(schools.index[: int(0.6 * len(schools))]) * 1
    analysis = analyse_table(frame, subject="id", n_bootstrap=0)
    assert analysis.evaluation.verdict == "inconclusive" and analysis.card.n_subjects == len(schools)
    means = frame.groupby(["treatment", "school"])["reward"].mean().groupby("treatment")
    width = analysis.effects["upper"].iloc[0] - analysis.effects["lower"].iloc[0]
    assert width == pytest.approx(4 * np.sqrt((means.sem() ** 2).sum()), rel=0.3)


def survival_trial(n=240):
    """Three arms and two endpoints. The drug doubles the time to the second."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(n), "arm": rng.choice(["drug", "diet", "placebo"], n)})
    frame = frame.assign(age=rng.integers(40, 80, n)).merge(pd.DataFrame({"kind": [1, 2]}), how="cross")
    event, end = rng.exponential(300 + 300 * (frame["arm"] == "drug")), rng.uniform(300, 900, 2 * n)
    return frame.assign(span=np.minimum(event, end).round(), lost=(event >= end) * 1)


def test_the_mapper_and_the_flags_give_one_reading_of_a_survival_trial():
    frame = survival_trial()
    work, app = data_page("trial.parquet", frame.to_parquet())
    labelled(app.multiselect, "Keep only").set_value(["kind = 2"])
    labelled(app.selectbox, "Outcome column").set_value("span")
    labelled(app.toggle, "Compare all").set_value(True).run()
    labelled(app.selectbox, "Is it a time").set_value("lost")
    labelled(app.radio, "Which is better").set_value("higher")
    labelled(app.radio, "Was treatment").set_value("Yes; estimate the ratio from the data").run()
    labelled(app.multiselect, "Values of lost").set_value(["0"])
    labelled(app.number_input, "Horizon").set_value(400).run()
    labelled(app.multiselect, "Known before").set_value(["age"]).run()
    labelled(app.button, "Use this table").click().run()
    answers = {"before": "age", "where": {"kind": 2}, "all_arms": True, "censored": "lost", "horizon": 400}
    told = read_episode_table(frame, {"reward": "span"}, options=ReadOptions(**answers, assigned="by-chance"))
    pd.testing.assert_frame_equal(work.source.table.table, told.table)
    assert told.table["event"].tolist() == (1 - frame["lost"][1::2]).tolist()


def test_the_dashboard_waits_for_the_direction_even_if_nothing_else_is_open():
    frame = pain_trial().query("Arm != 'diet'")
    assert not read_episode_table(frame).direction_stated
    work, app = data_page("trial.csv", frame.to_csv(index=False).encode())
    assert work.source is None and labelled(app.radio, "Which is better").value is None


@pytest.mark.parametrize(
    ("frame", "flags", "typed", "said"),
    [
        (pain_trial().query("Arm != 'diet'"), "", "\nlower\n", "lower is better"),
        (
            survival_trial(),
            "--column reward=span",
            "all\nkind=2\nlost\ncensored\nhigher\nyes\nage\n400\n",
            "span, compared up to 400",
        ),
    ],
)
def test_the_command_asks_at_a_terminal(monkeypatch, tmp_path, frame, flags, typed, said):
    monkeypatch.setattr("mstp_app.cli.common._at_terminal", lambda: True)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    result = CliRunner().invoke(main, ["prepare", str(tmp_path / "trial.csv"), *flags.split()], input=typed)
    assert said in result.stderr


def test_good_outcomes_given_at_a_terminal_replace_the_direction(monkeypatch, tmp_path):
    monkeypatch.setattr("mstp_app.cli.common._at_terminal", lambda: True)
    frame = pain_trial().assign(outcome=lambda frame: np.where(frame["outcome"] > 5, "pain", "well"))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    flags = ["--treated", "drug", "--control", "diet", "--randomised", "--before", "site", "--lower-is-better"]
    result = CliRunner().invoke(main, ["prepare", str(tmp_path / "trial.csv"), *flags], input="well\n")
    assert "counted as 1 where it is well, and higher is better" in result.stderr


def test_a_direction_in_words_is_not_taken_as_true():
    with pytest.raises(DataError, match="True or False"):
        analyse_table(pain_trial(), lower_is_better="higher")


def test_a_prepared_table_remembers_the_episodes_lost_to_sensor_gaps(tmp_path, everyday_cohort):
    direct = make_dataset(Source({}, everyday_cohort))
    direct = replace(direct, card=replace(direct.card, lost=(900, 10), n_automated=2, warnings=("Clocks differ.",)))
    direct.prepared().to_csv(tmp_path / "new.csv", index=False)
    resaved = pd.read_csv(tmp_path / "new.csv").sample(frac=1, random_state=0)
    resaved.to_csv(tmp_path / "new.csv", index=False, sep=";", decimal=",")
    resaved.drop(columns="mstp_checks").to_csv(tmp_path / "old.csv", index=False)
    new, old = (make_dataset(read_source([tmp_path / name])) for name in ("new.csv", "old.csv"))
    assert (new.trajectories().lost, new.card.n_automated, new.card.warnings) == ((900, 10), 2, ("Clocks differ.",))
    assert new.table.filter(like="outcome_").sum().to_dict() == pytest.approx(
        direct.table.filter(like="outcome_").sum().to_dict()
    )
    assert "sensor gaps, so bias from them could not be checked" in old.card.warnings[-1]
