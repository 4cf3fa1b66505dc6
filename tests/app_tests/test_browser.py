"""The dashboard as people meet it, in Chromium."""

import io
import re
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from mstp_app.analysis import open_analysis
from mstp_app.ui.frame import PAGES
from tests.app_tests.browser import ROOT, server
from tests.app_tests.conftest import HOSTILE

_OUTSIDE_THE_CHARTS = """() => {
    const texts = document.createTreeWalker(document.querySelector(".stMain"), NodeFilter.SHOW_TEXT), seen = [];
    while (texts.nextNode()) {
        const box = texts.currentNode.parentElement, top = box.getBoundingClientRect().top;
        const shown = box.checkVisibility({visibilityProperty: true}) && top < window.innerHeight;
        const drawn = box.closest(".stPlotlyChart, [role=img], [data-testid=stIconMaterial]");
        if (shown && !drawn) seen.push(texts.currentNode.data);
    }
    return seen.join(" ");
}"""


def first_screen(visitor):
    """Results at 1440 × 900: two whole charts, at most 120 other words, and at most five tabs. Returns those words."""
    visitor.page.set_viewport_size({"width": 1440, "height": 900})
    charts = visitor.page.locator(".st-key-answer .js-plotly-plot")
    expect(charts).to_have_count(2)
    visitor.settle()
    for chart in charts.all():
        expect(chart).to_be_in_viewport(ratio=0.99)
    seen = visitor.page.evaluate(_OUTSIDE_THE_CHARTS)
    assert 30 < len([word for word in seen.split() if re.search(r"\w", word)]) <= 120, seen
    assert visitor.page.get_by_role("tab").count() <= 5
    return seen


def with_trial(visit, trial_csv):
    visitor = visit("data")
    visitor.upload(trial_csv)
    visitor.sees("An episode table")
    visitor.go("Fit")
    return visitor


def falls_idle(process):
    return any(psutil.Process(process.pid).cpu_percent(0.5) < 5 for _ in range(80))


def test_the_whole_journey_on_the_demo(visit, tmp_path):
    visitor = visit()
    visitor.press("Run the demo")
    assert visitor.verdict() == "supported"
    assert "Give a correction when glucose is above" in first_screen(visitor)
    headline = visitor.page.get_by_test_id("stMetricValue").all_inner_texts()

    visitor.tab("Report and save")
    table = pd.read_csv(io.BytesIO(visitor.download("coefficients.csv")), index_col="feature")
    (tmp_path / "saved.mstp").write_bytes(visitor.download("Analysis (.mstp)"))
    saved = open_analysis(tmp_path / "saved.mstp")
    pd.testing.assert_frame_equal(saved.summary(), table)
    script = subprocess.run(
        [sys.executable, "-"], input=visitor.download("Python script"), capture_output=True, check=True, cwd=ROOT
    )
    assert (
        saved.summary().to_string() in script.stdout.decode()
        and f"{saved.evaluation.gain:.6g}" in script.stdout.decode()
    )

    visitor.go("Explore policy")
    visitor.page.get_by_label("Glucose (mg/dL)").fill("900")
    visitor.page.keyboard.press("Enter")
    visitor.sees("The rule does not apply here")
    visitor.tab("Closed loop")
    visitor.press("Run the closed loop")
    visitor.go("Glucose review")
    visitor.go("Explore policy")
    visitor.tab("Closed loop")
    visitor.sees("Mean glucose")

    visitor.go("Fit")
    visitor.press("Pin this run")
    visitor.move("Sparsity", "End")
    visitor.sees("out of date")
    visitor.tab("More or fewer features")
    visitor.sees("Features leave the rule")
    visitor.tab("Pinned runs")
    visitor.sees("Run 1")

    later = visit()
    later.upload(tmp_path / "saved.mstp")
    assert later.verdict() == "supported"
    expect(later.page.get_by_test_id("stMetricValue")).to_have_text(headline)
    later.page.set_viewport_size({"width": 820, "height": 1100})
    later.settle()
    assert later.cut_off() == []


def test_real_logs_lead_with_the_instruction_on_screen_and_on_paper(visit, shared_data, tmp_path):
    visitor = visit("data")
    visitor.upload(sorted((shared_data.parent / "t1d_uom_all").glob("*.csv")))
    visitor.sees("17 people")
    visitor.go("Fit")
    visitor.press("Run the full analysis")
    visitor.verdict()
    sentence = re.search(r"orrect(ing)? above [\d.]+ mmol/L", seen := first_screen(visitor))
    assert sentence and "min a day" in seen

    visitor.tab("Report and save")
    (tmp_path / "report.html").write_bytes(visitor.download("Report (HTML)"))
    visitor.page.goto((tmp_path / "report.html").as_uri())
    expect(visitor.page.locator(".js-plotly-plot")).to_have_count(3)
    printed = [page.extract_text() for page in PdfReader(io.BytesIO(visitor.page.pdf(format="A4"))).pages]
    assert len(printed) <= 6 and sentence[0] in printed[0] and "by threshold" in printed[0]


def test_real_logs_go_from_upload_to_a_verdict_in_a_narrow_window(visit, shared_data):
    visitor = visit("data", size=(820, 1100))
    visitor.upload(sorted((shared_data / "hupa_ucm").iterdir()))
    visitor.sees("12 people")
    visitor.go("Fit")
    visitor.sees("The fitted rule")
    visitor.press("Run the full analysis")
    visitor.verdict()
    for title, _ in PAGES.values():
        visitor.go(title)
        assert visitor.cut_off() == [], title
    visitor.go("Glucose review")
    visitor.tab("One person")
    assert visitor.main.get_by_test_id("stMetric").count() and visitor.cut_off() == []

    visitor.go("Episodes")
    visitor.main.get_by_text("As in the paper").first.click()
    visitor.sees("out of date")
    visitor.go("Results")
    visitor.press("Run again")
    visitor.sees("Unreliable.")
    visitor.sees("No rule can be recommended")
    assert visitor.page.get_by_test_id("stMetric").count() == 0


def test_a_real_trial_goes_from_its_raw_file_to_a_verdict(visit, shared_data):
    visitor = visit("data")
    visitor.upload(shared_data.parent / "trials" / "actg175.csv")
    answers = {"Treatment column": "arms", "Counts as treated": "1", "Compared with": "2", "Outcome column": "cd420"}
    for label, value in answers.items():
        box = visitor.main.get_by_role("combobox", name=re.compile(label))
        visitor.choose(box, value)
        if value.isdigit():
            visitor.page.keyboard.press("Escape")
    for answer in ("A higher value", "Yes, with one probability"):
        visitor.main.get_by_text(answer).click()
        visitor.settle()
    visitor.main.get_by_text("Start from all the columns").click()
    visitor.sees("Taken as known beforehand: age, wtkg")
    visitor.press("Use this table")
    visitor.sees("An episode table")
    visitor.go("Fit")
    visitor.press("Run the full analysis")
    assert visitor.verdict() == "supported"
    assert "tailoring" in first_screen(visitor).lower()
    visitor.sees("The effect depends on age")


@pytest.mark.parametrize("name", ["start", "results", "learn"])
def test_a_page_can_be_a_cold_servers_first_request(visit, name):
    with server() as (address, _):
        visitor = visit(name, address)
        expect(visitor.page).to_have_title(f"{PAGES[name][0]} · MSTP dashboard")
        visitor.go("Data" if name == "start" else "Start")


def test_a_run_survives_a_page_switch_and_a_reload_and_ends_on_cancel_or_leaving(visit, dashboard, trial_csv):
    visitor = with_trial(visit, trial_csv)
    visitor.move("Bootstrap draws", "End")
    visitor.settle()
    visitor.page.get_by_text("Method", exact=True).first.click()
    visitor.settle()
    visitor.choose(visitor.page.get_by_role("combobox", name="Method"), "As published")
    visitor.sees("too slow to follow")
    visitor.press("Run the full analysis")
    visitor.sees("Bootstrap draws, about")
    visitor.page.get_by_role("link", name="Data").click()
    expect(visitor.page.get_by_test_id("stSidebar").get_by_text("Full analysis")).to_be_visible()
    visitor.reload()
    expect(visitor.page.get_by_test_id("stSidebar").get_by_text("Full analysis")).to_be_visible()
    visitor.press("Cancel")
    visitor.sees("Full analysis: cancelled")
    assert falls_idle(dashboard[1])

    visitor.go("Fit")
    visitor.press("Run the full analysis")
    visitor.sees("Bootstrap draws")
    visitor.context.close()
    assert falls_idle(dashboard[1])


def test_two_sessions_never_see_each_others_data(visit, trial_csv, small_logs):
    first, second = with_trial(visit, trial_csv), visit("fit")
    second.sees("There are no data to fit")
    second.go("Data")
    second.upload(sorted(small_logs.iterdir()))
    second.sees("glucose readings")
    first.press("Run the full analysis")
    first.verdict()
    second.go("Results")
    second.sees("No rule has been fitted")
    second.go("Fit")
    first.go("Fit")
    expect(second.main.locator(".js-plotly-plot").first).to_contain_text("Glucose")
    assert "=1+1" in first.main.inner_text() and "=1+1" not in second.main.inner_text()
    assert "Glucose" in second.main.inner_text() and "Glucose" not in first.main.inner_text()


def test_a_reload_keeps_everything_for_this_tab_alone_until_it_is_cleared(visit):
    first = visit()
    first.press("Run the demo")
    verdict = first.verdict()
    first.page.get_by_text("Show mmol/L").click()
    first.settle()
    for title in ("Data", "Start", "Results"):
        first.go(title)
        expect(first.page.get_by_label("Show mmol/L")).to_be_checked()
    first.tab("Checks")

    second = visit("results", context=first.context)
    assert second.verdict() == verdict
    second.page.get_by_text("Show mmol/L").click()
    second.settle()
    first.reload()
    assert first.verdict() == verdict
    expect(first.page.get_by_label("Show mmol/L")).to_be_checked()
    expect(first.page.get_by_role("tab", selected=True)).to_have_text("Checks")
    visit(first.page.url.split("/", 3)[3]).sees("no result yet")

    second.press("Clear my data")
    second.answer()
    for tab in (second, first):
        tab.sees("no result yet")


def test_names_stay_text_on_pages_in_charts_and_in_the_report(visit, trial_csv, tmp_path):
    def shows_them_as_text(region, names):
        for name in names:
            expect(region).to_contain_text(name[:30])
        made = "img, image[href^=http], b:text-is('work'), b:text-is('home'), i:text-is('mood'), strong:text-is('bold')"
        assert region.locator(made).count() == 0

    visitor = with_trial(visit, trial_csv)
    visitor.press("Run the full analysis")
    visitor.verdict()
    shows_them_as_text(visitor.page.locator(".js-plotly-plot").first, [*HOSTILE[:3], "<b>home</b>"])
    visitor.choose(visitor.main.get_by_role("combobox", name="Outcome"), "<i>mood")
    shows_them_as_text(visitor.main, [*HOSTILE[:3], "<i>mood</i>"])
    visitor.tab("The trial's data")
    shows_them_as_text(visitor.page.locator(".st-key-chart-subjects .js-plotly-plot"), [*HOSTILE, "</script>"])
    visitor.tab("Report and save")
    (tmp_path / "report.html").write_bytes(visitor.download("Report (HTML)"))
    visitor.go("Explore policy")
    shows_them_as_text(visitor.main, HOSTILE[:3])

    visitor.context.set_offline(True)
    visitor.page.goto((tmp_path / "report.html").as_uri())
    expect(visitor.page.locator(".js-plotly-plot").nth(2)).to_be_attached()
    shows_them_as_text(visitor.page.locator("body"), [*HOSTILE[:3], "<i>mood</i>", trial_csv.name])
