import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstp
from mstp_app.analysis import AnalysisError, open_analysis, save_analysis
from mstp_app.analysis.saved import to_bytes
from mstp_app.exports.report import report_html

VERSION_1 = Path(__file__).with_name("simulated-version-1.mstp")


def rewritten(member, change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            document = json.loads(source.read(name))
            target.writestr(name, json.dumps(change(document) if name == member else document))
    return "changed.mstp", buffer.getvalue()


@pytest.mark.parametrize("with_episodes", [False, True])
def test_a_reopened_file_holds_the_same_numbers(trial_analysis, tmp_path, with_episodes):
    save_analysis(trial_analysis, tmp_path / "a.mstp", with_episodes)
    again = open_analysis(tmp_path / "a.mstp")
    pd.testing.assert_frame_equal(again.summary(), trial_analysis.summary(), check_exact=True)
    assert mstp.to_plain([again.evaluation, again.placebo]) == mstp.to_plain(
        [trial_analysis.evaluation, trial_analysis.placebo]
    )
    assert again.settings == trial_analysis.settings
    if with_episodes:
        assert mstp.evaluate(again.model, again.trajectories()).gain == trial_analysis.evaluation.gain
    else:
        assert again.episodes is None and "episodes.json" not in zipfile.ZipFile(tmp_path / "a.mstp").namelist()


def test_quoted_rows_are_saved_only_with_the_episodes():
    analysis = open_analysis(VERSION_1)
    assert analysis.card.findings["examples"].str.len().sum() > 0
    assert (open_analysis(("a", to_bytes(analysis, False))).card.findings["examples"] == "").all()


def test_a_version_1_file_opens_whole():
    analysis = open_analysis(VERSION_1)
    with zipfile.ZipFile(VERSION_1) as archive:
        stored = json.loads(archive.read("results.json"))
    assert analysis.model.theta_.tolist() == stored["model"]["fitted"]["rule_"]["fields"]["theta"]["values"]
    assert analysis.evaluation.verdict == stored["evaluation"]["fields"]["verdict"]
    assert analysis.trajectories().n_episodes == analysis.card.n_episodes
    assert None not in (analysis.path, analysis.placebo, analysis.paper, analysis.evaluation.sensitivity)
    assert analysis.evaluation.headline in report_html(analysis)


def test_a_newer_file_says_so():
    with pytest.raises(AnalysisError, match=r"changed\.mstp.*newer version"):
        open_analysis(rewritten("manifest.json", lambda manifest: {**manifest, "version": 2}))


@pytest.mark.parametrize("member", ["manifest.json", "data.json", "results.json", "episodes.json"])
@pytest.mark.parametrize("content", [{}, [], "text"])
def test_a_gutted_file_is_called_damaged(member, content):
    with pytest.raises(AnalysisError, match="damaged"):
        open_analysis(rewritten(member, lambda _: content))


@given(st.floats(0, 0.999))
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
