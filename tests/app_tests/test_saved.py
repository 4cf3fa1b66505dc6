import ast
import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mstp
from mstp_app.analysis import AnalysisError, FitSettings, analyse_table, open_analysis, save_analysis
from mstp_app.exports.report import report_html
from mstp_app.exports.script import reproduction_script
from mstp_app.exports.text import as_text
from mstp_app.saving.migrations import VERSION
from mstp_app.saving.saved import to_bytes
from mstp_app.ui.workspace import Workspace
from tests.app_tests.test_pages import views

FILES = {version: Path(__file__).with_name(f"simulated-version-{version}.mstp") for version in range(1, VERSION + 1)}
VERSION_1 = FILES[1]
EARLIER = Path(__file__).with_name("earlier_files")
LEARNED = "evaluation/comparisons.items.learned"
NAN = mstp.to_plain(float("nan"))
TABLE = mstp.to_plain(pd.DataFrame({"print('ran')": [1]}))


def rewritten(member, change, file=VERSION_1):
    buffer = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            document = json.loads(source.read(name))
            target.writestr(name, json.dumps(change(document) if name == member else document))
    return "changed.mstp", buffer.getvalue()


@pytest.fixture(scope="module")
def three_arms():
    """A simulated trial with censored times, in which arm b is clearly the best."""
    rng, n = np.random.default_rng(0), 450
    arm, time = rng.choice(list("abc"), n), rng.exponential(100, n)
    time[arm == "b"] *= 5
    table = pd.DataFrame({"arm": arm, "age": rng.normal(60, 9, n), "days": time, "died": rng.binomial(1, 0.8, n)})
    columns = {"subject": "", "action": "arm", "reward": "days", "event": "died", "before": ["age"]}
    reading = {"all_arms": True, "horizon": 150, "probability": 1 / 3, "lower_is_better": False}
    return analyse_table(table, **columns, **reading, settings=FitSettings(n_bootstrap=0))


@pytest.mark.parametrize("name", ["trial_analysis", "everyday_analysis", "three_arms"])
def test_a_reopened_file_holds_the_whole_answer(request, name, tmp_path):
    analysis = request.getfixturevalue(name)
    assert (analysis.instruction or analysis.trial) is not None
    save_analysis(analysis, tmp_path / "a.mstp")
    again = open_analysis(tmp_path / "a.mstp")
    pd.testing.assert_frame_equal(again.summary(), analysis.summary(), check_exact=True)
    for part in ("evaluation", "placebo", "effects", "instruction", "trial"):
        assert mstp.to_plain(getattr(again, part)) == mstp.to_plain(getattr(analysis, part))
    assert again.settings == analysis.settings
    assert as_text(again, again.labels()) == as_text(analysis, analysis.labels())
    assert again.episodes is None and "episodes.json" not in zipfile.ZipFile(tmp_path / "a.mstp").namelist()


def test_saved_episodes_give_the_same_gain_again(trial_analysis):
    again = open_analysis(("a.mstp", to_bytes(trial_analysis, True)))
    assert mstp.evaluate(again.model, again.trajectories()).gain == trial_analysis.evaluation.gain


def test_quoted_rows_are_saved_only_with_the_episodes():
    analysis = open_analysis(VERSION_1)
    assert analysis.card.findings["examples"].str.len().sum() > 0
    assert (open_analysis(("a", to_bytes(analysis, False))).card.findings["examples"] == "").all()


@pytest.mark.parametrize("version", FILES)
def test_a_file_of_each_version_opens_whole(version):
    analysis = open_analysis(FILES[version])
    with zipfile.ZipFile(FILES[version]) as archive:
        stored = json.loads(archive.read("results.json"))
        assert json.loads(archive.read("manifest.json"))["version"] == version
    assert analysis.model.theta_.tolist() == stored["model"]["fitted"]["rule_"]["fields"]["theta"]["values"]
    assert analysis.evaluation.verdict == stored["evaluation"]["fields"]["verdict"]
    assert analysis.trajectories().n_episodes == analysis.card.n_episodes
    assert None not in (analysis.path, analysis.placebo, analysis.paper, analysis.evaluation.sensitivity)
    again = open_analysis(("again.mstp", to_bytes(analysis, True)))
    assert as_text(again, again.labels()) == as_text(analysis, analysis.labels())


def test_a_version_1_file_without_episodes_still_states_its_rule():
    name, content = rewritten("manifest.json", lambda manifest: {**manifest, "has_episodes": False})
    analysis = open_analysis((name, content))
    analysis = replace(analysis, evaluation=replace(analysis.evaluation, verdict="inconclusive"))
    assert "Tested: give a bolus" in as_text(analysis, analysis.labels())
    assert not any(caveat.startswith("Average reward") for caveat in analysis.evaluation.caveats)


@pytest.mark.parametrize(
    ("name", "value"),
    [("sparsity", TABLE), ("method", "foo"), ("n_bootstrap", -1), ("level", 7), ("features", ["height"]), ("tau", "1")],
)
def test_an_edited_setting_is_refused_on_opening(name, value):
    with pytest.raises(AnalysisError, match=r"changed\.mstp.*damaged"):
        open_analysis(rewritten("settings.json", lambda settings: {**settings, name: value}))


def edited(member, path, value, file=FILES[2]):
    """A file with one value changed. In `path`, "/" stands for ".fields.". The default's verdict is `inconclusive`."""

    def edit(document):
        steps = path.replace("/", ".fields.").split(".")
        *way, last = (int(step) if step.isdigit() else step for step in steps)
        reduce(getitem, way, document)[last] = value
        return document

    return rewritten(member, edit, file)


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("evaluation/verdict", "supported", "evaluation.verdict"),
        (f"{LEARNED}/gain/lower", 1e6, "limits at .*learned.gain"),
        (f"{LEARNED}/gain/estimate", 1e6, "limits at .*learned.gain"),
        (f"{LEARNED}/gain/estimate", NAN, "limits at .*learned.gain"),
        (f"{LEARNED}/gain/upper", NAN, "limits at .*learned.gain"),
        (f"{LEARNED}/gain.fields", dict.fromkeys(("estimate", "lower", "upper"), NAN), "evaluation.gain"),
        (f"{LEARNED}/gain/lower", "0.1", "Expected `float`, got `str`.*gain.lower"),
        (f"{LEARNED}/overlap/problems", ["Too few episodes follow the rule."], "evaluation.verdict"),
        ("evaluation/verdict", "worse", "evaluation.verdict"),
        ("evaluation/verdict", "unreliable", "evaluation.verdict"),
        ("evaluation/verdict", "proven", "evaluation.verdict"),
        ("evaluation/checks.0/passed", "yes", "Expected `bool`"),
        ("evaluation/level", 0.5, "confidence level"),
        ("evaluation/by_stage.columns.upper.0", -1e6, "limits at .*by_stage"),
        ("evaluation/logged", None, "evaluation.logged"),
        ("evaluation", TABLE, "evaluation"),
        ("effects.columns.lower.0", 1e6, "limits at .*effects"),
        ("effects.columns.clear.0", "x", "effects"),
        ("effects.columns.term.0", -1, "effects"),
        ("counts.items.lead", "height", "counts"),
        ("model.fitted.rule_/theta.values.0", 0.123, "model.rule_"),
        ("model.fitted.rule_/theta.kind", "i", "array of float"),
        ("model.fitted.estimates_/covariance.values.0", -1, "covariance"),
        ("model.parameters.tau", TABLE, "tau"),
        ("placebo/runs.columns.verdict.0", "proven", "placebo.runs"),
        ("path/coefficients.columns", {}, "sparsity path"),
    ],
)
def test_an_edited_result_is_refused_with_its_place(path, value, named):
    with pytest.raises(AnalysisError, match=f"changed.mstp: .*damaged.*{named}"):
        open_analysis(edited("results.json", path, value))


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("n_subjects", 0, "subjects"),
        ("treated_share", 2, "share treated"),
        ("features.0", "height", "ranges"),
        ("notes", [3], "card.notes"),
        ("origin.items.episode_length", TABLE, "episode_length"),
        ("origin.items.options.items.glucose_unit", "print('ran')", "glucose_unit"),
        ("origin.items.selection.items.days", "print('ran')", "selection.days"),
        ("episode_settings.items.stage_minutes", -5, "stage_minutes"),
    ],
)
def test_an_edited_description_of_the_data_is_refused_with_its_place(path, value, named):
    with pytest.raises(AnalysisError, match=f"changed.mstp: .*damaged.*{named}"):
        open_analysis(edited("data.json", path, value))


@pytest.mark.parametrize(
    ("path", "value"),
    [(f"{LEARNED}/gain/lower", -0.01), ("evaluation/checks.0/passed", False), ("evaluation/verdict", "worse")],
)
def test_supported_must_follow_from_the_interval_and_the_checks(path, value):
    with pytest.raises(AnalysisError, match=r"evaluation\.verdict"):
        open_analysis(edited("results.json", path, value, EARLIER / "4b2f5e2-observational-supported.mstp"))


UNKNOWN = dict.fromkeys(("estimate", "lower", "upper"), NAN)


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("instruction/minutes_in_range/lower", -1e3, "instruction's forecast"),
        ("instruction/minutes_in_range/lower", 1e3, "limits at .*minutes_in_range"),
        ("instruction/minutes_in_range.fields", UNKNOWN, "instruction's figures"),
        ("instruction/minutes_below_range/upper", NAN, "limits at .*minutes_below_range"),
        ("instruction/corrections_per_day", None, "instruction's tables"),
        ("instruction/fall/upper", 1e3, "effect on glucose"),
        ("instruction/above", [123.4] * 3, "instruction's forecast"),
        ("instruction/above", [200.0], "instruction's thresholds"),
        ("instruction/own", True, "instruction's settings"),
        ("instruction/extra_lows", 600, "instruction's settings"),
        ("instruction/failed_checks", ["none such"], "instruction's checks"),
        ("instruction/low_now", NAN, "instruction's days"),
        ("instruction/people.columns.fall_lower.0", 1e3, "limits at .*people"),
        ("instruction/curve.columns.in_range.0", NAN, "limits at .*curve"),
        ("instruction/response.columns", {}, "instruction's columns"),
        ("trial/baseline.columns", {}, "trial's columns"),
        ("trial/effect/lower", -1e3, "trial's effect"),
        ("trial/effect/upper", -1e3, "limits at .*trial.effect"),
        ("trial/unadjusted.fields", UNKNOWN, "trial's figures"),
        ("trial/contrasts.columns.estimate.2", NAN, "limits at .*contrasts"),
        ("trial/arms.columns.raw_upper.0", -1, "limits at .*arms"),
        ("trial/arms.index", ["c", "a", "b"], "trial"),
        ("trial/arm_rule/gains.items.b/lower", -1e3, "trial's rule"),
        ("trial/level", 0.5, "trial's confidence level"),
    ],
)
def test_an_edited_instruction_or_trial_is_refused_with_its_place(request, path, value, named):
    analysis = request.getfixturevalue("three_arms" if path.startswith("trial") else "everyday_analysis")
    with pytest.raises(AnalysisError, match=f"changed.mstp: .*damaged.*{named}"):
        open_analysis(edited("results.json", path, value, io.BytesIO(to_bytes(analysis, False))))


def test_edited_text_stays_text_in_the_script():
    attack = "'); print('ran"
    script = ast.parse(reproduction_script(open_analysis(edited("data.json", "origin.items.files.0", attack))))
    assert attack in [node.value for node in ast.walk(script) if isinstance(node, ast.Constant)]


@dataclass(frozen=True)
class Arm:
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Arms:
    by_dose: Mapping[int, Arm]
    best: int
    added_later: tuple[str, ...] = ()

    def conditions(self):
        return {"best": self.best in self.by_dose}


def test_a_new_record_is_stored_and_checked_from_its_annotations():
    arms = Arms({5: Arm(1.0, 0.0, 2.0)}, 5)
    plain = json.loads(json.dumps(mstp.to_plain(arms)))
    del plain["fields"]["added_later"]
    assert mstp.from_plain(plain, kind=Arms) == arms
    for wrong, named in ((Arms({5: Arm(3.0, 0.0, 2.0)}, 5), "limits"), (replace(arms, best=7), "best")):
        with pytest.raises(mstp.InputError, match=named):
            mstp.from_plain(mstp.to_plain(wrong), kind=Arms)
    with pytest.raises(mstp.InputError, match="'Arms' is missing or unknown"):
        mstp.from_plain(plain)


@pytest.mark.parametrize("file", sorted(EARLIER.glob("*.mstp")), ids=lambda file: file.stem)
def test_each_verdict_of_an_earlier_release_opens_as_it_was_saved(file):
    analysis = open_analysis(file)
    assert analysis.evaluation.verdict == file.stem.split("-")[-1]
    again = open_analysis(("again.mstp", to_bytes(analysis, False)))
    assert as_text(again, again.labels()) == as_text(analysis, analysis.labels())


@pytest.mark.parametrize("file", [*FILES.values(), *sorted(EARLIER.glob("*.mstp"))], ids=lambda file: file.stem)
def test_every_stored_file_shows_its_results_and_gives_its_report(file):
    work = Workspace()
    work.open_saved(file.name, file.read_bytes())
    found = work.run.analysis
    verdict = (found.instruction or found.evaluation).verdict.capitalize()
    for app, _ in views(work, ["results"]):
        boxes = (*app.success, *app.info, *app.warning, *app.error)
        assert any(box.value.startswith(f"**{verdict}") for box in boxes)
    assert verdict in report_html(found)


def test_a_small_file_that_would_fill_the_memory_is_refused():
    with pytest.raises(AnalysisError, match="limit"):
        open_analysis(rewritten("results.json", lambda _: [[]] * 4_000_000))


def test_episodes_that_are_nearly_all_zeros_open_again(trial_analysis):
    zeros = pd.DataFrame(0.0, trial_analysis.episodes.index, [f"site={k}" for k in range(1000)])
    wide = replace(trial_analysis, episodes=trial_analysis.episodes.join(zeros))
    assert open_analysis(("wide.mstp", to_bytes(wide, True))).episodes.shape == wide.episodes.shape


def test_episodes_that_do_not_fit_the_rule_are_refused(trial_analysis):
    other = replace(trial_analysis, episodes=trial_analysis.episodes.assign(adjust_more=1.0))
    with pytest.raises(AnalysisError, match="different features"):
        open_analysis(("other.mstp", to_bytes(other, True)))


def test_a_newer_file_says_so():
    with pytest.raises(AnalysisError, match=r"changed\.mstp.*newer version"):
        open_analysis(rewritten("manifest.json", lambda manifest: {**manifest, "version": VERSION + 1}))


@pytest.mark.parametrize("member", ["manifest.json", "data.json", "results.json", "episodes.json"])
@pytest.mark.parametrize("content", [{}, [], "text"])
def test_a_gutted_file_is_called_damaged(member, content):
    with pytest.raises(AnalysisError, match="damaged"):
        open_analysis(rewritten(member, lambda _: content))


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_called_damaged(share):
    content = VERSION_1.read_bytes()
    with pytest.raises(AnalysisError, match=r"cut\.mstp.*damaged"):
        open_analysis(("cut.mstp", content[: int(share * len(content))]))


def test_a_failed_write_leaves_the_earlier_file(trial_analysis, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left")

    (tmp_path / "a.mstp").write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_analysis(trial_analysis, tmp_path / "a.mstp")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.mstp", b"earlier")]


def test_a_version_1_file_from_a_programs_own_source_opens():
    analysis = open_analysis(rewritten("data.json", lambda data: {**data, "origin": mstp.to_plain({})}))
    assert "read_source(" in reproduction_script(analysis)
