import io
import json
import zipfile
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstp
from mstp_app.analysis import AnalysisError, open_analysis, save_analysis
from mstp_app.exports.report import report_html
from mstp_app.exports.script import reproduction_script
from mstp_app.exports.text import as_text
from mstp_app.saving.migrations import VERSION
from mstp_app.saving.saved import to_bytes

FILES = {version: Path(__file__).with_name(f"simulated-version-{version}.mstp") for version in range(1, VERSION + 1)}
VERSION_1 = FILES[1]
TABLE = mstp.to_plain(pd.DataFrame({"print('ran')": [1]}))


def rewritten(member, change, file=VERSION_1):
    buffer = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as target:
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
    assert analysis.evaluation.headline in report_html(analysis)
    again = open_analysis(("again.mstp", to_bytes(analysis, True)))
    assert as_text(again, again.labels()) == as_text(analysis, analysis.labels())


def test_a_version_1_file_without_episodes_gets_a_card():
    name, content = rewritten("manifest.json", lambda manifest: {**manifest, "has_episodes": False})
    analysis = open_analysis((name, content))
    analysis = replace(analysis, evaluation=replace(analysis.evaluation, verdict="inconclusive"))
    assert "The rule: " in as_text(analysis, analysis.labels())
    assert not any(caveat.startswith("Average reward") for caveat in analysis.evaluation.caveats)


@pytest.mark.parametrize(
    ("name", "value"),
    [("sparsity", TABLE), ("method", "foo"), ("n_bootstrap", -1), ("level", 7), ("features", ["height"]), ("tau", "1")],
)
def test_an_edited_setting_is_refused_on_opening(name, value):
    with pytest.raises(AnalysisError, match=r"changed\.mstp.*damaged"):
        open_analysis(rewritten("settings.json", lambda settings: {**settings, name: value}))


def places(document, path=()):
    """The path to each value of a JSON document, with one item standing for each list."""
    inner = (
        document.items()
        if isinstance(document, dict)
        else enumerate(document[:1])
        if isinstance(document, list)
        else ()
    )
    return [path] * bool(path) + [place for key, value in inner for place in places(value, (*path, key))]


@given(
    st.sampled_from(["data.json", "settings.json", "results.json"]),
    st.randoms(),
    st.sampled_from([TABLE, "x", -1, None, []]),
)
def test_any_edit_is_refused_or_harmless(member, random, value):
    def edit(document):
        *path, last = random.choice(places(document))
        reduce(getitem, path, document)[last] = value
        return document

    try:
        analysis = open_analysis(rewritten(member, edit, FILES[VERSION]))
    except AnalysisError:
        return
    assert "Verdict" in as_text(analysis, analysis.labels())
    assert "print('ran')" not in reproduction_script(analysis)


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


@pytest.mark.parametrize("column", ["term", "clear", "intercept"])
def test_a_table_that_only_a_figure_would_stumble_on_is_refused(column):
    def edit(results):
        if column == "intercept":
            del results["path"]["fields"]["coefficients"]["columns"][column]
        else:
            results["effects"]["columns"][column] = ["x"] * len(results["effects"]["index"])
        return results

    with pytest.raises(AnalysisError, match="damaged"):
        open_analysis(rewritten("results.json", edit, FILES[VERSION]))


def test_a_version_1_file_from_a_programs_own_source_opens():
    analysis = open_analysis(rewritten("data.json", lambda data: {**data, "origin": mstp.to_plain({})}))
    assert "read_source(" in reproduction_script(analysis)
