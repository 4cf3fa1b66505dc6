"""The clinic's view of a person: on the page, from the commands and on paper."""

import io
import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pypdf import PdfReader

from data_prep import MGDL_PER_MMOL, Cohort, FileSummary, Finding, Person
from data_prep.metrics import GOAL_SETS
from mstp_app.analysis import Source
from mstp_app.cli import common, main
from mstp_app.figures import days, glucose
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.selection import Selection
from mstp_app.review import measures, wording
from mstp_app.review.visit import by_attention, visits_of
from mstp_app.summary import PAPERS, fonts
from mstp_app.summary.page import summary_pdf
from mstp_app.summary.sheet import width_of
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording import habits
from tests.app_tests.test_pages import page, run, words
from tests.data_prep_tests.made_up import boluses, events, readings

DAY, FORTNIGHT = 1440, Selection(days=14)
MINUTES = np.arange(0, 28 * DAY, 15)
DOUBT = Finding("pen", "implausible", 1, "A bolus stands on every row.", "Check it.", affects=("boluses",))


def person(subject, values, **fields):
    return Person(subject, glucose=readings(MINUTES, values), **fields)


def pen_user(subject="pen"):
    """In range throughout the first fortnight, and high from 18:00 in the second."""
    midnights = DAY * np.arange(28)
    return person(
        subject,
        np.where((MINUTES >= 14 * DAY) & (MINUTES % DAY >= 1080), 220, 120),
        boluses=boluses(np.sort(np.r_[midnights + 480, midnights + 1085]), 4.0),
        long_acting=events(midnights + 1320, dose=18.0),
        meals=events(midnights + 480, carbs=50.0),
    )


@pytest.fixture
def clinic():
    lows = person("lows", np.where(MINUTES % DAY < 120, 60, 100))
    no_sensor = Person("no sensor", boluses=boluses([600, DAY + 600], 5.0))
    return Cohort((person("fine", 110), no_sensor, pen_user(), person("high", 260), lows), (DOUBT,))


@pytest.fixture
def mstp(clinic, monkeypatch):
    """Runs a command on the `clinic`."""
    monkeypatch.setattr(common, "load", lambda options: Source({}, clinic))

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


def printed(content):
    (only,) = PdfReader(io.BytesIO(content)).pages
    return " ".join(only.extract_text().split())


def test_people_are_ordered_by_who_needs_attention(clinic):
    assert [
        (visit.subject, wording.attention(visit, Units())) for visit in by_attention(visits_of(clinic, FORTNIGHT))
    ] == [
        ("lows", "Often below 70 mg/dL"),
        ("high", "Often above 250 mg/dL"),
        ("pen", "Often above 180 mg/dL; time in range fell by 25 points"),
        ("no sensor", "No readings"),
        ("fine", "All goals met"),
    ]


def test_a_warning_about_a_file_reaches_the_people_in_it_and_puts_them_first(clinic):
    flat = Finding("", "implausible", 1, "Glucose is constant.", "Check it.", file="a.csv", affects=("glucose",))
    visits = visits_of(replace(clinic, findings=(flat,), files=(FileSummary("a.csv", subjects=("fine",)),)), FORTNIGHT)
    assert [visit.subject for visit in visits if visit.warnings] == ["fine"] == [by_attention(visits)[0].subject]


def test_highs_on_days_without_a_bolus_log_are_not_reported_as_none():
    user = pen_user()
    (visit,) = visits_of(Cohort((replace(user, boluses=user.boluses[:36]),)), Selection(days=7))
    assert "no boluses are logged" in habits.sentences(visit.highs, Units())[0]


def test_unlike_periods_show_no_change_in_counts_or_total_insulin():
    user = pen_user()
    user = replace(user, long_acting=user.long_acting[20:])
    (visit,) = visits_of(Cohort((user,)), Selection(days=20))
    changes = [measures.change_text(visit, key, Units()) for key in ("high_events", "insulin_per_day", "bolus_per_day")]
    assert changes == ["", "", "0.0"] and "previous period" in wording.cautions(visit)[0]


def test_a_day_or_two_before_the_period_are_not_compared_with_it():
    cohort = Cohort((pen_user(),))
    assert [bool(visits_of(cohort, Selection(days=days))[0].before) for days in (1, 23, 24)] == [True, True, False]


@pytest.mark.parametrize(("goals", "stated"), [("adult", False), ("older", True)])
def test_hours_that_could_be_chance_are_stated_only_where_a_goal_is_missed(goals, stated):
    starts = DAY * np.array([15, 19, 23, 17, 21, 25]) + 60 * np.array([2, 2, 2, 9, 14, 20])
    low = ((MINUTES[:, None] >= starts) & (MINUTES[:, None] < starts + 120)).any(axis=1)  # 3.6% of the time.
    (visit,) = visits_of(Cohort((person("a", np.where(low, 60, 110)),)), FORTNIGHT, goals)
    ((headline, detail),) = wording.patterns(visit)
    assert (headline == "Lows between 02:00 and 04:00 on 3 of 14 nights.") == stated == ("may be chance" in detail)
    assert width_of(headline, 8, True) + width_of(detail, 8) < PAPERS["A4"][0] - 80  # It gets one line on paper.


def test_a_day_without_a_logged_injection_is_unknown_on_paper():
    user = pen_user()
    (visit,) = visits_of(Cohort((replace(user, long_acting=user.long_acting.drop([20, 21])),)), FORTNIGHT)
    text = printed(summary_pdf(visit, Units()))
    assert (text.count("26.0 U · 50 g"), text.count("8.0+? U · 50 g")) == (12, 2)
    assert "Long-acting 18.0 U" in text and "logged on 12 of 14 days" in text


def test_a_person_s_page_and_pdf_give_the_correction_result_of_results(everyday_cohort, everyday_analysis):
    work, subject = Workspace(), everyday_cohort.people[1].subject
    work._use(Source({}, everyday_cohort))
    work.view["review-person"] = subject
    assert f"What corrections do for {subject}" in words(page("review", work, ("review-tabs", "One person")))

    found = replace(everyday_analysis.instruction, above=(233.0,) * 3)
    work.run = Run(replace(everyday_analysis, instruction=found), work.data_key, work.settings)
    assert "above 233 mg/dL" in words(page("review", work, ("review-tabs", "Highs")))
    (visit,) = visits_of(everyday_cohort, Selection((subject,), days=14))
    doubts = tuple(replace(DOUBT, problem="Much is wrong. " * (30 + n)) for n in range(6))
    text = printed(summary_pdf(replace(visit, warnings=doubts), Units(), "Letter", found))
    assert " ".join(wording.corrections(visit, found, Units())).replace("−", "–") in text


def test_a_day_chart_has_rows_only_for_what_was_logged_and_rounds_as_a_meter_does():
    day, units = date(2024, 3, 2), Units(mmol=True)
    alone = glucose.timeline(person("a", 172), day, units)
    assert [axis.title.text for axis in alone.select_yaxes()] == ["Glucose (mmol/L)"]
    assert set(alone.data[0].y) == {9.5} and [line.y0 for line in alone.layout.shapes] == [3.9, 10.0]
    traces = {trace.name: list(trace.y) for trace in glucose.timeline(pen_user(), day, units).data}
    assert (traces["Bolus"], traces["Long-acting"], "Basal" in traces) == ([4, 4], [18], False)


def test_the_heat_map_marks_a_low_that_the_hour_s_mean_hides():
    figure = days.heat_map(
        Person("a", glucose=readings([0, 15, 30, 45, 2 * DAY + 70], [60, 120, 120, 120, 300])), Units()
    )
    bands = np.array(figure.data[0].z)
    assert (bands[0, 0], bands[2, 1], np.isfinite(bands).sum(), list(figure.data[-1].x)) == (2, 4, 2, [0.5])


def test_the_page_shows_dates_changes_and_warnings_for_every_kind_of_person(clinic):
    work = Workspace()
    work._use(Source({}, clinic))
    app, seen = page("review", work), {}
    assert app.dataframe[0].value["Person"].tolist()[:2] == ["lows", "high"]
    for subject in ("pen", "no sensor"):
        work.view["review-person"] = subject
        for tab in ("One person", "Day by day", "Insulin", "Highs", "One day"):
            seen[subject, tab] = words(run(app, ("review-tabs", tab)))
            assert not app.error
            if (subject, tab) == ("pen", "One person"):
                assert [(tile.value, tile.delta) for tile in app.metric[:4:3]] == [
                    ("75.0%", "✓ Met"),
                    ("25.0%", "✗ Missed"),
                ]
                assert "Highs between 18:00 and 24:00 on 14 of 14 days" in seen[subject, tab]
    assert "15 Mar to 28 Mar 2024" in seen["pen", "One person"] and "1 Mar to 14 Mar" in seen["pen", "One person"]
    assert [key for key, text in seen.items() if DOUBT.problem in text] == [
        ("pen", tab) for tab in ("Insulin", "Highs", "One day")
    ]
    assert "no glucose readings" in seen["no sensor", "Day by day"] and "Bolus insulin" in seen["no sensor", "Insulin"]


def test_one_person_s_goals_change_their_range_and_nobody_else_s(clinic):
    work = Workspace()
    work._use(Source({}, replace(clinic, people=(person("a", 150), person("b", 150)))))
    app = page("review", work, ("review-tabs", "One person"))
    app.selectbox[1].set_value("pregnancy")
    tile = run(app, ("review-tabs", "One person")).metric[0]
    assert (tile.label, tile.value, tile.delta) == ("In range, 63–140 mg/dL", "0.0%", "✗ Missed")
    assert [line["y0"] for line in json.loads(app.get("plotly_chart")[0].proto.spec)["layout"]["shapes"]] == [63, 140]
    table = run(app, ("review-tabs", "Everyone")).dataframe[0].value
    assert table["Attention"].tolist() == ["Often above 140 mg/dL", "All goals met"]
    assert len(app.get("plotly_chart")) == 2  # A legend for each range.


def test_a_figure_is_never_rounded_onto_its_goal():
    (visit,) = visits_of(Cohort((person("a", np.where(np.arange(len(MINUTES)) < 107, 60, 100)),)), Selection())
    assert (measures.text(visit, "time_below_range", Units()), visit.met["time_below_range"]) == ("3.98%", True)


def test_the_commands_give_goals_and_patterns_for_each_group(mstp, tmp_path):
    assert [list(option.type.choices) for option in main.commands["metrics"].params if option.name == "goals"] == [
        list(GOAL_SETS)
    ]
    (row,) = json.loads(mstp("metrics", "--person", "pen", "--days", 14, "--goals", "older", "--json").stdout)
    assert [(goal["goal"], goal["met"]) for goal in row["goals"][:2]] == [("< 10%", True), ("> 50%", True)]
    assert [(found["start_hour"], found["end_hour"], found["days"]) for found in row["patterns"]] == [(18, 0, 14)]
    text = mstp("metrics", "--person", "lows", "--goals", "pregnancy", "--mmol").stdout
    assert "Missed  Below 3.5 mmol/L: 8.3% (goal: under 4%)" in text
    assert "Lows between 00:00 and 02:00 on 28 of 28 nights" in text
    mstp("summary", "--person", "lows", "--goals", "pregnancy", "-o", tmp_path / "a.pdf")
    text = printed((tmp_path / "a.pdf").read_bytes())
    assert "Goals: pregnancy" in text and "In range 63–140 91.7%" in text and "70–180" not in text


def test_metrics_gives_a_period_beside_the_one_before(mstp):
    (row,) = json.loads(mstp("metrics", "--person", "pen", "--days", 14, "--json").stdout)
    assert (row["start"], row["time_in_range"], row["before"]["time_in_range"]) == ("2024-03-15", 75, 100)
    assert (row["insulin_per_day"], row["boluses_per_day"], len(row["warnings"])) == (26, 2, 1)
    assert f"Warning, pen: {DOUBT.problem}" in mstp("metrics", "--from", "2024-03-20").stdout
    assert "Choose other dates" in mstp("metrics", "--from", "2025-01-01", code=1).stderr


def test_summary_writes_one_page_of_the_last_14_days(mstp, tmp_path):
    mstp("summary", "--person", "pen", "--paper", "letter", "-o", tmp_path / "pen.pdf")
    text = printed((tmp_path / "pen.pdf").read_bytes())
    expected = [
        "15 Mar to 28 Mar 2024",
        "70–180 mg/dL over 70% 75.0% ✓ Met 100.0% –25.0",
        "Total insulin 26.0 U",
        "145 mg/dL",
    ]
    expected += [
        "Long-acting 18.0 U",
        "under 25% 25.0% ✗ Missed",
        "51 mmol/mol",
        "Highs between 18:00 and 24:00 on 14 of 14 days",
        "Not for dosing",
        DOUBT.problem,
        "Insulin and food (see warning)",
    ]
    expected += ["Of 14 highs away from meals, 14 (100%) got a correction", "What corrections do for pen"]
    assert [part for part in expected if part not in text] == [] and "Simulated" not in text
    assert PdfReader(tmp_path / "pen.pdf").pages[0].mediabox[2:] == [612, 792]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--person: fine, no sensor"),
        (["--person", "no sensor"], "needs glucose"),
        (["--person", "pen", "--to", "2020-01-01"], "run from 1 Mar to 28 Mar 2024"),
        (["--all-days", "--days", 3], "not both"),
        (["--days", 0], "--days"),
        (["--days", 10**12], "from 1 to"),
        (["--from", "0001-01-01"], "must lie between"),
    ],
)
def test_summary_refuses_with_the_cause(mstp, tmp_path, flags, message):
    result = CliRunner().invoke(main, ["summary", "-o", str(tmp_path / "a.pdf"), *map(str, flags)])
    assert result.exit_code and message in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["prepare", "summary"])
def test_an_output_never_replaces_an_input(mstp, tmp_path, command):
    (tmp_path / "raw.csv").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "raw.csv")
    mstp(command, tmp_path / "raw.csv", "-o", tmp_path / "link", code=2)
    assert (tmp_path / "raw.csv").read_text() == "mine"


def test_prepare_keeps_the_outcomes_of_the_correction_question_and_the_chosen_days(mstp):
    chosen = ("--person", "pen", "--from", "2024-03-20")
    hourly, correction = (
        pd.read_csv(io.StringIO(mstp("prepare", "--preset", name, *chosen).stdout)) for name in ("hourly", "correction")
    )
    assert "outcome_time_below_range" in correction and not hourly.filter(like="outcome_").shape[1]
    assert correction["time"].min().startswith("2024-03-20")


@pytest.mark.parametrize("paper", PAPERS)
def test_the_fullest_summary_stays_on_its_page(paper):
    user = replace(pen_user("Wolfeschlegelstein" * 40), basal=events([0], rate=1.0))
    doubts = tuple(replace(DOUBT, subject="", problem="Much is wrong. " * (30 + n)) for n in range(6))
    (visit,) = visits_of(Cohort((user,), doubts, simulated=True), Selection(days=13))
    content, (width, height), boxes = summary_pdf(visit, Units(mmol=True), paper), PAPERS[paper], []

    def note(text, _, place, font, size):
        if text.strip():
            boxes.append((place[4], place[5], place[4] + width_of(text, size, "Bold" in font["/BaseFont"])))

    PdfReader(io.BytesIO(content)).pages[0].extract_text(visitor_text=note)
    assert len(boxes) > 100 and all(
        left > 30 and right < width - 30 and 24 < y < height - 24 for left, y, right in boxes
    )
    assert "Simulated data" in printed(content) and "mg/dL" not in printed(content)


def test_a_single_reading_in_mmol_prints():
    (visit,) = visits_of(Cohort((Person("a", glucose=readings([0], 10 * MGDL_PER_MMOL, mmol=True)),)), FORTNIGHT)
    assert "In range 3.9–10.0 100.0%" in printed(summary_pdf(visit, Units(mmol=True)))


def test_no_letter_of_a_name_is_lost_on_a_machine_without_fonts(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", lambda file: None)
    assert fonts.runs("Zoë\u202e 山田 र") == [
        ("Helvetica", "Zoë "),
        ("STSong-Light", "山田"),
        ("Helvetica", " [U+0930]"),
    ]
    (visit,) = visits_of(Cohort((person("山田", 100),)), FORTNIGHT)
    assert "U+5C71 U+7530" in printed(summary_pdf(visit, Units()))
