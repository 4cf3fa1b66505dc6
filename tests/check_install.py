"""Installs the wheel, then the git repository, into a fresh environment outside the checkout.

It downloads every dependency, so `make test` leaves it out; `make check-install` runs it.
"""

import json
import re
import subprocess
import sys
import venv
import zipfile

import pytest
from pypdf import PdfReader

from mstp_app.ui.frame import PAGES
from tests.app_tests.browser import ROOT, Visitor, chromium, server

EVERYDAY_LOGS = "import data_prep as d; d.write_ohio_xml(d.simulate_cohort(6, 28, design='everyday'), 'logs')"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    venv.create(folder, with_pip=True)
    return folder


def wheel(home):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", home, ROOT], check=True, capture_output=True)
    (built,) = home.glob("*.whl")
    names = zipfile.ZipFile(built).namelist()
    assert {f"{package}/py.typed" for package in ("mstp", "data_prep", "mstp_app")} <= set(names)
    assert {name.split("/")[0].split("-")[0] for name in names} == {"mstp", "data_prep", "mstp_app", "mstp_dashboard"}
    return built


@pytest.mark.parametrize("source", [wheel, lambda home: f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_installed_copy_fits_prints_and_serves_every_page(home, source):
    pip, command = [home / "bin" / "python", "-m", "pip", "--quiet"], home / "bin" / "mstp"
    subprocess.run([*pip, "uninstall", "--yes", "mstp-dashboard"], check=True, cwd=home)
    subprocess.run([*pip, "install", "--no-compile", source(home)], check=True, cwd=home)
    flags = ["--demo", "--json", "--report", "report.html"]
    fitted = subprocess.run([command, "fit", *flags], check=True, capture_output=True, cwd=home)
    assert json.loads(fitted.stdout)["evaluation"]["verdict"] == "supported"
    subprocess.run([home / "bin" / "python", "-c", EVERYDAY_LOGS], check=True, cwd=home)
    flags = ["logs", "--preset", "correction", "--bootstrap", "0"]
    asked = subprocess.run([command, "fit", *flags], check=True, capture_output=True, cwd=home, text=True)
    assert re.search(r"orrect(ing)? above \d+ mg/dL", asked.stdout) and "min a day" in asked.stdout
    subprocess.run([command, "summary", "logs", "--person", "simulated-01", "-o", "one.pdf"], check=True, cwd=home)
    (page,) = PdfReader(home / "one.pdf").pages
    assert "simulated" in page.extract_text()
    with server([command], cwd=home) as (address, _), chromium() as browser:
        visitor = Visitor(browser)
        visitor.open(address)
        button = visitor.page.get_by_role("button", name="Run the demo")
        assert button.evaluate("button => getComputedStyle(button).backgroundColor") == "rgb(11, 122, 138)"
        for title, _ in PAGES.values():
            visitor.go(title)
        visitor.tab("Simulation study")
        visitor.sees("Default Q(1)")
        assert visitor.outside == []
