import io
import json
import subprocess
import sys

import click
import pandas as pd
import pytest
from click.testing import CliRunner

import data_prep
from mstp_app.analysis import open_analysis
from mstp_app.cli import main


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def fit(*arguments):
    return json.loads(run("fit", "--json", *arguments).stdout)


def test_help_imports_nothing_heavy():
    code = "import sys, mstp_app.cli; print(*{'numpy', 'pandas', 'streamlit'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True).stdout == "\n"


@pytest.mark.parametrize(("name", "preset"), [("azt1d", "hourly"), ("hupa_ucm", "paper")])
def test_real_logs_give_a_rule_and_no_false_promise(shared_data, name, preset):
    result = fit(shared_data / name, "--preset", preset, "--bootstrap", 20)
    table = pd.DataFrame(result["coefficients"]).set_index("feature")
    assert result["n_episodes"] > 500
    assert (table["sparse"] ** 2).sum() == pytest.approx(1)
    assert ((table["lower"] <= table["sparse"]) & (table["sparse"] <= table["upper"])).all()
    assert result["evaluation"]["verdict"] == "unreliable" and result["card"] is None
    assert any("fall of about 20" in reason for reason in result["evaluation"]["reasons"])
    assert "--preset correction" in result["evaluation"]["remedies"][0]["text"]


@pytest.mark.parametrize("policy", ["logistic", "tilt"])
def test_placebo_actions_on_real_logs_are_not_supported(shared_data, policy):
    result = fit(shared_data / "hupa_ucm", "--policy", policy, "--bootstrap", 0, "--placebo", "--placebo-runs", 3)
    assert [placebo["verdict"] for placebo in result["placebo"]["runs"]].count("supported") == 0


def test_the_demo_is_supported_and_saved(tmp_path):
    result = run(
        "fit", "--demo", "--bootstrap", 0, "-o", tmp_path / "a.mstp", "--report", tmp_path / "a.html", "--mmol"
    )
    assert result.stdout.startswith("Verdict: supported.")
    assert "simulated" in result.stdout and "mmol/L" in result.stdout and "mg/dL" not in result.stdout
    assert open_analysis(tmp_path / "a.mstp").episodes is None
    assert "Time below range" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", [(), ("--outcomes",)])
def test_a_prepared_table_fits_as_its_logs_do(small_logs, tmp_path, flags):
    run("prepare", small_logs, "-o", tmp_path / "episodes.csv", *flags)
    columns = list(pd.read_csv(tmp_path / "episodes.csv"))
    assert columns[:6] == ["subject", "episode", "stage", "time", "action", "reward"]
    direct, prepared = (fit(source, "--bootstrap", 0) for source in (small_logs, tmp_path / "episodes.csv"))
    pd.testing.assert_frame_equal(pd.DataFrame(direct["coefficients"]), pd.DataFrame(prepared["coefficients"]))
    assert prepared["evaluation"]["gain"] == pytest.approx(direct["evaluation"]["gain"])
    assert not any("next stage's glucose" in note for note in prepared["notes"])


def test_the_correction_question_survives_prepare(shared_data, tmp_path):
    run("prepare", shared_data / "hupa_ucm", "--preset", "correction", "-o", tmp_path / "highs.csv")
    direct = fit(shared_data / "hupa_ucm", "--preset", "correction", "--bootstrap", 0)
    prepared = fit(tmp_path / "highs.csv", "--bootstrap", 0)
    pd.testing.assert_frame_equal(pd.DataFrame(direct["coefficients"]), pd.DataFrame(prepared["coefficients"]))
    for key in ("gain", "lower", "verdict"):
        assert prepared["evaluation"][key] == pytest.approx(direct["evaluation"][key])
    assert prepared["instruction"] is None


def test_an_instruction_of_ones_own_is_forecast_in_either_unit_or_refused(everyday_cohort, tmp_path):
    data_prep.write_ohio_xml(everyday_cohort, tmp_path)
    asked = (tmp_path, "--preset", "correction", "--bootstrap", 0, "--wait", 150)
    found = fit(*asked, "--mmol", "--correct-above", "none,12,11")["instruction"]
    assert found["above"] == {
        "falling": None,
        "steady": pytest.approx(216.2, abs=0.1),
        "rising": pytest.approx(198.2, abs=0.1),
    }
    assert found["wait_minutes"] == 150 and "12 if steady" in found["sentence"]
    gain = found["minutes_in_range"]
    assert gain["lower"] < gain["estimate"] < gain["upper"] and found["corrections_per_day"] > 0
    assert "Choose from" in run("fit", *asked, "--correct-above", 12, code=1).stderr


def test_a_cost_makes_the_rule_treat_fewer(trial_csv):
    free, costly = (fit(trial_csv, "--bootstrap", 0, "--cost", cost) for cost in (0, 1.5))
    assert costly["coefficients"][0]["sparse"] < free["coefficients"][0]["sparse"] - 0.3
    # The treatment's average effect is 0, and logged practice treats half of the 90% who may be.
    assert costly["evaluation"]["comparisons"]["never"]["estimate"] == pytest.approx(1.5 * 0.45, abs=0.1)
    assert costly["effects"] == free["effects"]


def test_glucose_in_another_trial_brings_no_insulin_checks_unless_asked(trial_csv, tmp_path):
    table = pd.read_csv(trial_csv)
    table = table.iloc[:, :9].set_axis([*table.columns[:6], "glucose", "steps", "heart_rate"], axis=1)
    table.assign(glucose=140 + 20 * table["glucose"]).to_csv(tmp_path / "walks.csv", index=False)
    plain = run("fit", tmp_path / "walks.csv", "--bootstrap", 0).stdout
    assert "Verdict: supported" in plain and "insulin" not in plain.lower()
    assert fit(tmp_path / "walks.csv", "--bootstrap", 0, "--diabetes-checks")["evaluation"]["verdict"] != "supported"


def test_switching_the_diabetes_checks_off_is_said(small_logs):
    reasons = fit(small_logs, "--bootstrap", 0, "--no-diabetes-checks")["evaluation"]["reasons"]
    assert "switched off" in reasons[-1] and not any("known effect" in reason for reason in reasons)


@pytest.mark.parametrize("command", ["prepare", "fit"])
@pytest.mark.parametrize("spelling", ["raw.csv", "sub/../raw.csv", "soft.csv", "hard.csv"])
@pytest.mark.parametrize("given", ["raw.csv", "."])
def test_an_output_never_replaces_the_data(tmp_path, monkeypatch, command, spelling, given):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sub").mkdir()
    (tmp_path / "raw.csv").write_text("mine")
    (tmp_path / "soft.csv").symlink_to("raw.csv")
    (tmp_path / "hard.csv").hardlink_to("raw.csv")
    assert "being read" in run(command, given, "-o", spelling, code=2).stderr
    assert (tmp_path / "raw.csv").read_text() == "mine"


def test_two_outputs_cannot_be_one_file(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    assert "one file" in run("fit", "--demo", "-o", tmp_path / "a", "--report", tmp_path / "link" / "a", code=2).stderr


NUMERIC_FLAGS = [
    (name, parameter.opts[0])
    for name, command in main.commands.items()
    for parameter in command.params
    if isinstance(parameter.type, click.types.IntParamType | click.types.FloatParamType)
]


@pytest.mark.parametrize(("command", "flag"), NUMERIC_FLAGS)
def test_every_numeric_flag_refuses_what_is_out_of_range(tmp_path, monkeypatch, command, flag):
    monkeypatch.chdir(tmp_path)
    data = {"study": [], "summary": ["--demo", "-o", "a.pdf"]}.get(command, ["--demo"])
    for value in ("-100", "nan", "inf", "9" * 30):
        result = CliRunner().invoke(main, [command, *data, flag, value], catch_exceptions=False)
        assert result.exit_code != 0 and "Error: " in result.stderr, value


def test_episode_settings_can_be_changed(small_logs):
    table = pd.read_csv(
        io.StringIO(run("prepare", small_logs, "--set", "n_stages=2", "--set", "features=glucose,meal").stdout)
    )
    assert table["stage"].max() == 1 and list(table)[6:] == ["glucose", "meal", "mstp_checks"]


def test_a_trial_table_gets_no_diabetes_wording(trial_csv):
    output = run("fit", trial_csv, "--bootstrap", 0, "--threshold", "=1+1>0", "--paper-estimate").output.lower()
    assert "verdict: supported" in output and "=1+1 above 0" in output
    assert not any(word in output for word in ("glucose", "bolus", "insulin", "mg/dl"))


def test_metrics_match_iglu(shared_data):
    ours = json.loads(run("metrics", shared_data / "iglu" / "example_data_5_subject.csv", "--json").stdout)
    expected = pd.read_csv(shared_data / "iglu" / "expected_metrics.csv")
    assert [row["time_in_range"] for row in ours] == pytest.approx(expected["in_range_70_180"].tolist())


def test_an_ambiguity_names_the_flag_that_settles_it(tmp_path):
    path = tmp_path / "short.csv"
    path.write_text("time,glucose\n" + "".join(f"03/04/2024 10:{m:02d},{100 + m}\n" for m in range(0, 60, 5)))
    assert "--date-order" in run("metrics", path, code=1).stderr
    assert json.loads(run("metrics", path, "--date-order", "day-first", "--json").stdout)[0]["mean"] == 127.5
    assert "bolus" in run("fit", path, "--date-order", "day-first", code=1).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit"], "--demo"),
        (["fit", "nowhere.csv"], "nowhere.csv"),
        (["fit", "--demo", "--tau", "0"], "tau must be"),
        (["fit", "--demo", "--features", "height"], "height"),
        (["fit", "--demo", "--set", "n_stages=many"], "n_stages"),
        (["fit", "--demo", "-o", "no/such/folder.mstp"], "does not exist"),
        (["study", "--stages", "3"], "1, 5 or 10"),
    ],
)
def test_bad_input_is_one_message(arguments, message):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code != 0 and result.stdout == ""
    assert message in result.stderr


def test_study_writes_its_table_and_figures(tmp_path):
    run(
        "study",
        "--scenarios",
        2,
        "--stages",
        1,
        "--sizes",
        "100,200",
        "--runs",
        2,
        "--features",
        4,
        "--bootstrap",
        10,
        "-o",
        tmp_path,
    )
    assert pd.read_csv(tmp_path / "summary.csv")[["n", "runs"]].to_numpy().tolist() == [[100, 2], [200, 2]]
    assert "Coverage of the first coefficient" in (tmp_path / "figures.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "change", [lambda t: t.assign(age=t["episode"] % 7), lambda t: t.assign(glucose=t["glucose"] / 18.016)]
)
def test_an_edited_table_keeps_its_checks_and_units(small_logs, tmp_path, change):
    table = pd.read_csv(io.StringIO(run("prepare", small_logs, "--set", "features=glucose,insulin_on_board").stdout))
    change(table).to_csv(tmp_path / "edited.csv", index=False)
    run(
        "fit",
        tmp_path / "edited.csv",
        "--bootstrap",
        0,
        "--mmol",
        "--threshold",
        "glucose>10",
        "-o",
        tmp_path / "a.mstp",
    )
    analysis = open_analysis(tmp_path / "a.mstp")
    assert {check.kind for check in analysis.evaluation.checks} >= {"effect", "sign"}
    assert "outcome_time_below_range" in analysis.evaluation.outcomes
    assert analysis.card.ranges.at["glucose", "median"] == pytest.approx(table["glucose"].median())
    assert analysis.settings.threshold.threshold == pytest.approx(180.16)


def test_the_commands_offer_every_preset():
    """The names are written out in the commands, so that `--help` need not import pandas."""
    (preset,) = (option for option in main.commands["fit"].params if option.name == "preset")
    assert set(preset.type.choices) == set(data_prep.PRESETS)


def test_a_long_quality_report_is_added_up_by_kind(tmp_path):
    times = pd.date_range("2024-01-01", periods=20, freq="5min").repeat(2)
    one = pd.DataFrame({"time": times, "glucose": 100 + times.minute})
    pd.concat(one.assign(id=f"p{k}") for k in range(120)).to_csv(tmp_path / "many.csv", index=False)
    lines = run("metrics", tmp_path / "many.csv").stderr.splitlines()
    (repeats,) = [line for line in lines if "appear more than once" in line]
    assert "and 118 more: [2,400]" in repeats
