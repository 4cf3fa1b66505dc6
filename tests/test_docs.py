"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import data_prep
from mstp_app.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.relative_to(ROOT / "docs").as_posix(): path for path in sorted((ROOT / "docs").rglob("*.md"))}
PAGES["README.md"] = ROOT / "README.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def reader_folder(tmp_path, monkeypatch):
    """The files that the examples name, simulated."""
    monkeypatch.chdir(tmp_path)
    data_prep.write_ohio_xml(data_prep.simulate_cohort(2, 7), tmp_path / "study")
    data_prep.write_ohio_xml(data_prep.simulate_cohort(3, 21, design="everyday"), tmp_path / "logs")
    shutil.make_archive("export", "zip", "study")
    trial = {"id": 1, "decision": range(20), "treatment": [0, 1] * 10, "probability": 0.5, "steps_after": range(20)}
    pd.DataFrame({**trial, "mood": [1, 2, 3, 4] * 5}).to_csv("trial.csv", index=False)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, reader_folder):
    scope = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), scope)
    assert {"model", "cohort", "analysis"} & set(scope)


def test_command_examples_run(reader_folder):
    (block,) = blocks("commands.md", "console")
    for line in block.splitlines():
        result = CliRunner().invoke(main, shlex.split(line.removeprefix("$ mstp ")), catch_exceptions=False)
        assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", PAGES[page].read_text(encoding="utf-8")):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], name


def test_every_flag_in_the_manual_exists():
    offered = {
        flag
        for command in (main, *main.commands.values())
        for p in command.params
        for flag in (*p.opts, *p.secondary_opts)
    }
    assert set(re.findall(r"--[a-z-]*[a-z]", PAGES["commands.md"].read_text(encoding="utf-8"))) - offered == {"--help"}
