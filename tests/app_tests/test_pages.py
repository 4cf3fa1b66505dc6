"""Pages run without a browser: quick enough to try every control at both ends."""

from concurrent.futures import wait

import pytest
import streamlit as st
from streamlit.testing.v1 import AppTest

from mstp_app.analysis import open_analysis
from mstp_app.saving.saved import to_bytes
from mstp_app.ui.frame import PAGES
from mstp_app.ui.workspace import Workspace
from tests.app_tests.browser import ROOT


def finish(work):
    wait([job.future for job in work.jobs.running.values()])
    work.jobs.collect()


def loaded(*paths, analysed=True):
    work = Workspace()
    work.upload([(path.name, path.read_bytes()) for path in paths])
    work.change(n_bootstrap=0)
    if analysed:
        work.start_analysis()
        finish(work)
    return work


def run(app, tab=None):
    if tab:
        app.session_state[tab[0]] = tab[1]
    app.run()
    assert not app.exception
    assert not [error.value for error in app.error if "unexpected" in error.value]
    return app


def page(name, work, tab=None):
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120)
    app.session_state["workspace"] = work
    return run(app.switch_page(f"pages/{name}.py"), tab)


def views(work, names=tuple(PAGES)[:-1]):
    """Each tab of each page, but for the one that starts a job."""
    for name in names:
        app = page(name, work)
        key, titles = next(iter(work.open_tabs), None), [tab.label for tab in app.tabs]
        yield app, key and (key, work.open_tabs[key])
        for title in titles[1:]:
            if title != "More or fewer features":
                yield run(app, (key, title)), (key, title)


def words(app):
    elements = [*app.markdown, *app.caption, *app.info, *app.success, *app.warning, *app.error, *app.subheader]
    labels = [
        widget.label for kind in ("metric", "number_input", "button", "toggle", "slider") for widget in app.get(kind)
    ]
    charts = [chart.proto.spec for chart in app.get("plotly_chart")]
    tables = [table.value.to_string() for table in (*app.table, *app.dataframe)]
    return (
        " ".join([element.value for element in elements] + labels + charts + tables)
        .replace("\\u002f", "/")
        .replace("\\", "")
    )


@pytest.mark.parametrize("name", PAGES)
def test_every_page_stands_with_nothing_loaded(name):
    app = page(name, Workspace())
    assert words(app).count("Not for dosing") == 1
    assert name in ("start", "data", "learn") or (app.info and app.main.get("page_link"))


def test_every_slider_survives_both_ends(small_logs, monkeypatch):
    moves, stops, select_slider = 0, {}, st.select_slider

    def recording(label, options, *arguments, **named):
        stops[label] = list(options)
        return select_slider(label, options, *arguments, **named)

    monkeypatch.setattr(st, "select_slider", recording)
    for name in ("review", "explore", "episodes", "fit"):
        work = loaded(*small_logs.iterdir(), analysed=name == "explore")
        for app, tab in views(work, [name]):
            for kind in ("select_slider", "slider") if tab != ("fit-tabs", "Pinned runs") else ():
                for k in range(min(len(app.get(kind)), 7)):
                    before = (work.settings, work.episode_settings)
                    for end in (0, -1):
                        slider = app.get(kind)[k]
                        slider.set_value(
                            (slider.min, slider.max)[end] if kind == "slider" else stops[slider.label][end]
                        )
                        run(app, tab)
                        moves += 1
                    work.settings, work.episode_settings = before
                    run(app, tab)
    assert moves >= 30


def test_one_switch_turns_every_page_to_mmol(small_logs):
    work = loaded(*small_logs.iterdir())
    run(page("fit", work).toggle(key="mmol").set_value(True).run())
    shown = [
        words(app)
        for app, tab in views(work, ["review", "episodes", "fit", "results", "explore"])
        if tab != ("results-tabs", "Report and save")
    ]
    assert not [text for text in shown if "mg/dL" in text]
    assert sum("mmol/L" in text.replace("Show mmol/L", "") for text in shown) >= 8


def test_a_trial_table_meets_no_diabetes_wording(trial_csv):
    for app, _ in views(loaded(trial_csv), ["data", "episodes", "fit", "results", "explore"]):
        assert not [word for word in ("glucose", "bolus", "insulin", "mmol") if word in words(app).lower()]


def test_glucose_alone_can_be_reviewed_and_fit_says_what_is_missing(shared_data):
    work = loaded(shared_data / "iglu" / "example_data_5_subject.csv", analysed=False)
    assert all(not app.error for app, _ in views(work, ["data", "review"]))
    assert "bolus" in page("fit", work).error[0].value


def test_an_ambiguity_is_a_question_that_waits_for_its_answer(tmp_path):
    path = tmp_path / "short.csv"
    path.write_text("time,glucose\n" + "".join(f"03/04/2024 10:{m:02d},{100 + m}\n" for m in range(0, 60, 5)))
    work = loaded(path, analysed=False)
    app = page("data", work)
    assert work.source is None and app.selectbox[0].value is None
    app.selectbox[0].set_value("month-first")
    run(next(button for button in app.button if "answers" in button.label).click().run())
    assert str(work.cohort.people[0].glucose["time"].iloc[0]) == "2024-03-04 10:00:00"
    assert all(not app.error for app, _ in views(work, ["review"]))


def test_a_guessed_column_can_be_corrected(tmp_path):
    path, tab = tmp_path / "two.csv", ("data-tabs", "Files and columns")
    path.write_text(
        "time,glucose,other\n" + "".join(f"2024-04-03 10:{m:02d},{100 + m},{200 + m}\n" for m in range(0, 60, 5))
    )
    work = loaded(path, analysed=False)
    app = page("data", work, tab)
    next(box for box in app.selectbox if box.label == "Column for glucose").set_value("other")
    next(button for button in app.button if button.label == "Read again").click()
    run(app, tab)
    assert work.cohort.people[0].glucose["value"].min() == 200


def test_a_bad_upload_keeps_what_was_loaded(trial_csv):
    work = loaded(trial_csv)
    work.upload([("empty.csv", b"")])
    assert "empty" in page("data", work).error[0].value
    assert work.source.table is not None and not work.out_of_date


def test_a_changed_setting_marks_results_out_of_date(trial_csv):
    work = loaded(trial_csv)
    work.change(tau=0.5)
    work.view["statistics"] = "Method and settings"
    app = page("results", work, ("results-tabs", "Statistics"))
    assert "Out of date" in app.warning[0].value and "0.2" in app.table[0].value["Value"].tolist()
    work.change(tau=None)
    assert not [box for box in page("results", work).warning if "Out of date" in box.value]


@pytest.mark.parametrize(("preset", "change"), [("hourly", {"tau": 1.0}), ("correction", {"wait_minutes": 180})])
def test_fit_shows_the_value_that_results_will_and_it_moves_with_the_sliders(small_logs, preset, change):
    def shown(name):
        page(name, work)
        finish(work)
        return [(metric.label, metric.value, metric.delta) for metric in page(name, work).metric]

    work = loaded(*small_logs.iterdir(), analysed=False)
    work.change_episodes(preset)
    usual = shown("fit")
    work.change(**change, n_bootstrap=20)
    moved = shown("fit")
    work.start_analysis()
    assert usual and usual != moved == shown("results")


def test_data_replaced_during_a_run_never_get_its_result(trial_csv, small_logs):
    work = loaded(trial_csv, analysed=False)
    work.change(n_bootstrap=100_000)
    work.start_analysis()
    future = work.jobs.running["analysis"].future
    work.upload([(path.name, path.read_bytes()) for path in small_logs.iterdir()])
    assert not wait([future], timeout=60).not_done or future.cancelled()
    assert "the data changed" in page("results", work).warning[0].value and work.run is None


def test_unreliable_shows_no_gain_and_its_remedy_can_be_tried(shared_data):
    work = loaded(*(shared_data / "hupa_ucm").iterdir(), analysed=False)
    work.change_episodes("paper")
    work.change(method="adaptive", policy="logistic", tau=5.0)
    work.start_analysis()
    finish(work)
    app = page("results", work)
    assert "Unreliable" in app.warning[0].value and not app.metric
    assert app.main.button[0].label.startswith("Ask instead")
    run(next(button for button in app.button if button.label.startswith("Try")).click().run())
    finish(work)
    assert work.run.analysis.model.rule_.policy == "tilt" and work.run.analysis.evaluation.overlap.ok


@pytest.mark.parametrize("with_episodes", [False, True])
def test_a_reopened_analysis_serves_every_page(trial_analysis, with_episodes):
    work = Workspace()
    work.reopen(open_analysis(("a.mstp", to_bytes(trial_analysis, with_episodes))))
    assert all(not app.error for app, _ in views(work, ["episodes", "fit", "results", "explore"]))
    assert not work.out_of_date


def test_a_preview_that_reuses_earlier_steps_equals_a_fresh_fit(small_logs):
    work = loaded(*small_logs.iterdir(), analysed=False)
    changes = {
        "sparsity": 0.3,
        "tau": 0.7,
        "q_model": "none",
        "basis": "linear",
        "features": ("glucose",),
        "random_state": 1,
    }
    for name, value in changes.items():
        work.change(**{name: value})
        assert work.preview().summary().equals(work.settings.learner().fit(work.trajectories()).summary())
