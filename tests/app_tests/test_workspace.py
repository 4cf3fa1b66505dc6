import subprocess
import sys
from concurrent.futures import wait
from dataclasses import replace

import pytest

import data_prep
import mstp
from mstp import problem
from mstp_app.analysis import FitSettings, Source, analyse, analyse_table
from mstp_app.pipeline.selection import Selection
from mstp_app.ui import demos, workspace
from mstp_app.ui.warming import foreground, give_way
from mstp_app.ui.workspace import Workspace
from tests.app_tests.browser import ROOT


def finish(*works):
    for work in works:
        wait([job.future for job in work.jobs.running.values()])
        work.jobs.collect()


def glucose_file(unit, first):
    rows = "".join(f"2024-04-13 10:{5 * k:02d},{first * (1 + k / 50):.1f}\n" for k in range(12))
    return [("a.csv", f"time,glucose ({unit})\n{rows}".encode())]


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments, **named: calls.append(1) or function(*arguments, **named))
    return calls


@pytest.fixture
def small_demo(monkeypatch):
    source = Source({"demo": True, "files": (), "options": {}, "episode_length": None}, data_prep.simulate_cohort(3, 7))
    monkeypatch.setattr(demos, "demo_source", lambda design: source)
    monkeypatch.setitem(demos.DEMOS, "trial", demos.Demo("trial", "hourly"))


def test_files_open_in_their_own_unit_until_the_user_chooses():
    work, shown = Workspace(), []
    for unit, first in (("mmol/L", 6), ("mg/dL", 110)):
        work.upload(glucose_file(unit, first))
        shown.append(work.units.name)
    work.choose_units(False)
    work.upload(glucose_file("mmol/L", 6))
    assert [*shown, work.units.name] == ["mmol/L", "mg/dL", "mg/dL"]


def test_new_logs_start_on_the_correction_question_and_reading_them_again_keeps_the_choice():
    work = Workspace()
    work.upload(glucose_file("mg/dL", 110))
    assert work.episode_settings == data_prep.PRESETS["correction"]
    work.change_episodes("paper")
    work.read(options=data_prep.ReadOptions(subject="Ann"))
    assert work.episode_settings == data_prep.PRESETS["paper"]


def test_a_class_shares_one_analysis_and_each_visitor_has_a_copy(small_demo, monkeypatch):
    calls = counted(monkeypatch, demos, "analyse_and_keep")
    leaver, first, second, late = (Workspace() for _ in range(4))
    for work in (leaver, first, second):
        work.run_demo()
    leaver.jobs.cancel("analysis")
    finish(first, second)
    first.run.analysis.model.theta_[:] = 0
    first.run.analysis.episodes.loc[:, "glucose"] = 0.0
    first.cohort.people[0].glucose.loc[:, "value"] = 0.0
    late.run_demo()
    for work in (second, late):
        assert work.run.analysis.model.theta_.any() and work.run.analysis.episodes["glucose"].all()
        assert work.cohort.people[0].glucose["value"].all() and not work.out_of_date
    assert len(calls) == 1 and leaver.run is None
    evaluator = late.run.evaluator
    assert evaluator is first.run.evaluator and all(name.startswith("_") for name in vars(evaluator))
    assert evaluator.evaluate().gain == late.run.analysis.evaluation.gain


def test_a_changed_demo_gets_an_analysis_of_its_own(small_demo):
    work = Workspace()
    work.run_demo()
    finish(work)
    work.select(Selection(tuple(person.subject for person in work.cohort.people[:2])))
    assert work.out_of_date
    work.start_analysis()
    finish(work)
    assert (work.run.analysis.card.n_subjects, len(work.run.cohort.people), len(work.cohort.people)) == (2, 2, 3)


def test_a_feature_that_the_episodes_lose_is_no_longer_asked_for(small_demo):
    work = Workspace()
    work.use_demo()
    work.change(features=("glucose", "glucose_trend"), threshold=mstp.ThresholdRule("glucose_trend", 1.0))
    work.change_episodes("paper")
    assert (work.settings.features, work.settings.threshold) == (("glucose",), None)


def test_fit_and_results_share_one_sparsity_path(trial_analysis, monkeypatch):
    calls, work = counted(monkeypatch, mstp, "sparsity_path"), Workspace()
    work.reopen(replace(trial_analysis, path=None))
    assert work.tuning_path(start=True) is None
    work.extend("path", "Sweep", lambda analysis, report: calls.append(1))
    finish(work)
    work.change(sparsity=3.0)
    assert work.tuning_path(start=True) is work.run.analysis.path is not None
    assert len(calls) == 1 and not work.jobs.running


def test_a_rule_fitted_ahead_is_ready_and_equals_a_fresh_fit(small_demo, monkeypatch):
    work = Workspace()
    work.use_demo()
    ahead = [replace(work.settings, tau=0.7), replace(work.settings, sparsity=0.3)]
    begun = counted(monkeypatch, problem, "prepare")
    with foreground():
        work.previews().look_ahead(ahead).result()
    assert not begun
    give_way(lambda: False)
    work.previews().look_ahead(ahead).result()
    fresh = [replace(settings, n_bootstrap=0).learner().fit(work.trajectories()) for settings in ahead]
    calls = counted(monkeypatch, mstp.PolicyLearner, "fit")
    for settings, model in zip(ahead, fresh, strict=True):
        work.settings = settings
        assert work.preview().summary().equals(model.summary())
    assert not calls


def test_start_is_drawn_without_the_numerical_libraries():
    code = "import runpy, sys; runpy.run_path('pages/start.py'); print({'pandas', 'scipy'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_the_full_analysis_builds_on_the_preview_and_equals_a_fresh_one(small_logs, monkeypatch):
    work = Workspace()
    work.upload([(path.name, path.read_bytes()) for path in small_logs.iterdir()])
    work.change(cost=0.5, n_bootstrap=0)
    work.preview()
    calls = counted(monkeypatch, problem, "prepare")
    work.start_analysis()
    finish(work)
    assert not calls
    assert work.run.analysis.evaluation.gain == analyse(work.dataset(), work.settings).evaluation.gain


@pytest.mark.parametrize("finished", [False, True])
def test_results_takes_over_the_analysis_that_fit_began(trial_analysis, monkeypatch, finished):
    calls, work = [], Workspace()
    monkeypatch.setattr(workspace, "analyse_and_keep", lambda *_, **__: calls.append(1) or (trial_analysis, None))
    work.reopen(trial_analysis)
    work.change(sparsity=3.0)
    assert work.held_out() is None
    if finished:
        finish(work)
    work.start_analysis()
    finish(work)
    assert len(calls) == 1 and not work.out_of_date and not work.jobs.running
    work.change(extra_lows=5.0)
    assert work.out_of_date and work.held_out() is None
    finish(work)
    assert len(calls) == 2


def test_a_rule_for_each_stage_gets_its_own_episodes_and_an_up_to_date_result(shared_data):
    file, work = shared_data.parent / "trials" / "adhd_synthetic.csv", Workspace()
    options = {"action": ["a1", "a2"], "reward": "y", "probability": 0.5, "lower_is_better": False}
    work.reopen(analyse_table(file, **options, settings=FitSettings(n_bootstrap=0)))
    shared = work.preview().summary().index
    work.change(features=(work.dataset().card.features[0],), by_stage=True)
    staged = work.preview().summary().dropna(subset="lower").index
    assert "At stage 2" in staged and "At stage 2" not in shared
    work.start_analysis()
    finish(work)
    assert not work.out_of_date and work.run.analysis.summary().index.equals(staged)


def test_ones_own_thresholds_are_dropped_with_the_correction_question(small_demo):
    work = Workspace()
    work.use_demo()
    work.change(correct_above=200.0)
    work.change_episodes("paper")
    assert work.settings.correct_above is None


def test_the_next_visitor_computes_a_demo_that_failed(small_demo, monkeypatch):
    demo, failures, analyse_and_keep = demos.DEMOS["trial"], [MemoryError()], demos.analyse_and_keep

    def fail_once(*arguments):
        if failures:
            raise failures.pop()
        return analyse_and_keep(*arguments)

    monkeypatch.setattr(demos, "analyse_and_keep", fail_once)
    with pytest.raises(MemoryError):
        demo.analysis()
    assert not demo.ready
    analysis, _ = demo.analysis()
    assert demo.ready and analysis.evaluation is not None


def test_only_a_setting_that_changes_the_rule_refits_the_folds(small_logs, monkeypatch):
    work, refits = Workspace(), counted(monkeypatch, mstp, "Evaluator")
    work.upload([(path.name, path.read_bytes()) for path in small_logs.iterdir()])
    work.change_episodes("hourly")
    for change, expected in (({"n_bootstrap": 0}, 1), ({"level": 0.8, "n_bootstrap": 10}, 1), ({"tau": 1.0}, 2)):
        work.change(**change)
        work.start_analysis()
        finish(work)
        assert len(refits) == expected and work.run.analysis.evaluation.level == work.settings.level
