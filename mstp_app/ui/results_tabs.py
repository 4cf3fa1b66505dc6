"""The sections of the Results page."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

import mstp
from data_prep import Highs
from mstp import Callback
from mstp_app.exports.report import report_html
from mstp_app.exports.script import reproduction_script
from mstp_app.exports.tables import result_tables, to_csv
from mstp_app.figures import diagnostics, rule, value
from mstp_app.pipeline import explore
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis, highs_for
from mstp_app.saving.saved import to_bytes
from mstp_app.ui import verdict
from mstp_app.ui.effects import effects_section
from mstp_app.ui.habits import habits_section
from mstp_app.ui.parts import bullets, chart, grid, plain, small_table
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording import check_words, rule_words, wording

_BADGES = {"Passed": ":green-badge[✓ Passed]", "Unclear": ":orange-badge[? Unclear]", "Failed": ":red-badge[✗ Failed]"}


def on_request(work: Workspace, run: Run, kind: str, title: str, task: Callable[[Analysis, Callback], Any]) -> None:
    """A button that computes one more part of the run in the background."""
    if run.analysis.episodes is None:
        st.caption(f"{title} needs the episodes, and this analysis was saved without them.")
    else:
        busy = kind in work.jobs.running
        label = f"{title} is running" if busy else f"Run the {title[0].lower()}{title[1:]}"
        st.button(label, key=f"run-{kind}", on_click=work.extend, args=(kind, title, task), disabled=busy)


def evaluator(work: Workspace, run: Run) -> mstp.Evaluator | None:
    """The held-out fits. A reopened analysis has to make them again."""
    if run.evaluator is None:
        on_request(
            work,
            run,
            "evaluator",
            "Held-out refit",
            lambda a, report: mstp.Evaluator(a.model, a.trajectories(), report),
        )
    return run.evaluator


def the_rule(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    words, picture = st.columns([2, 3], gap="medium")
    with words:
        verdict.rule_in_words(analysis.model, analysis.summary(), labels)
        verdict.cautions(analysis.model)
    with picture:
        chart(rule.forest(analysis.summary(), labels, analysis.settings.level), "forest")
    with st.expander("The statistics"):
        summary = analysis.summary(simultaneous=st.toggle("Make the intervals hold for all coefficients at once"))
        grid(rule_words.coefficient_table(summary, labels), height="content" if len(summary) < 25 else "auto")
        st.caption(
            "Weights have unit length together. Sparse is the rule itself; one-step corrects for the selection and "
            "carries the interval."
        )
        names = list(summary.index[1:])
        if group := st.multiselect("Test a group of features together", names, format_func=labels.name):
            test = analysis.model.joint_test(group)
            st.markdown(f"If none of these belonged in the rule: p = {test.p_value:.3g} ({test.method.capitalize()}).")


def its_value(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    _diagnosis_only(analysis)
    small_table(wording.comparison_table(analysis, labels))
    if analysis.evaluation.curve is not None:
        st.markdown(
            "**Treating more or fewer**" + "  \nSet a cost for treating on the Fit page." * (not analysis.settings.cost)
        )
        chart(value.by_share(analysis.evaluation, labels), "share")
    left, right = st.columns(2, gap="medium")
    with left:
        st.markdown("**Each rule against logged practice**")
        chart(value.rules_compared(analysis, labels), "rules")
        st.markdown("**Against sparsity**")
        if analysis.path is None:
            on_request(work, run, "path", "Sparsity sweep", _sweep)
        else:
            chart(value.tuning_curve(analysis.path, analysis.settings, labels), "path")
    with right:
        st.markdown("**By stage**")
        chart(value.by_stage(analysis.evaluation, labels).update_layout(height=272), "stages")
        st.markdown("**Over two coefficients**")
        _surface(work, run, labels)


def highs(work: Workspace, run: Run) -> Highs | None:
    return work.remember("run-highs", run.number, lambda: highs_for(run.analysis.card, run.cohort))


def what_people_do(work: Workspace, run: Run, labels: Labels) -> None:
    found = highs(work, run)
    assert found is not None and run.cohort is not None
    habits_section(found, run.cohort, labels.units, "results")


def its_effect(work: Workspace, run: Run, labels: Labels) -> None:
    _diagnosis_only(run.analysis)
    if run.analysis.effects is None:
        st.info("This analysis was saved without the treatment's effect. Run it again to see it.")
    else:
        effects_section(run.analysis.effects, labels)


def across_people(work: Workspace, run: Run, labels: Labels) -> None:
    _diagnosis_only(run.analysis)
    st.markdown(check_words.consistency_sentence(run.analysis.evaluation))
    chart(value.by_subject(run.analysis.evaluation, labels), "subjects")


def checks(work: Workspace, run: Run, labels: Labels) -> None:
    evaluation = run.analysis.evaluation
    overlap = evaluation.overlap
    rates = f"The rule treats at {overlap.rule_rate:.0%} of decisions and logged practice at {overlap.logged_rate:.0%}."
    lines = [("Failed", problem) for problem in overlap.problems] or [
        ("Passed", f"Enough episodes follow the rule. {rates}")
    ]
    lines += [
        (check_words.check_standing(check), check_words.check_message(check, labels)) for check in evaluation.checks
    ]
    st.markdown("  \n".join(f"{_BADGES[standing]} {plain(text)}" for standing, text in lines))
    chart(diagnostics.overlap(overlap, columns=4), "overlap")
    st.caption(plain(check_words.balance_sentence(overlap, labels)))
    left, right = st.columns(2, gap="medium")
    with left:
        st.markdown("**Placebo test**")
        if (placebo := run.analysis.placebo) is None:
            st.markdown("Redraw the actions so that they cannot matter, and see what gain the same analysis finds.")
            on_request(work, run, "placebo", "Placebo test", lambda a, report: a.with_placebo(progress=report).placebo)
        else:
            st.markdown(check_words.placebo_sentence(placebo))
            chart(diagnostics.placebo(placebo, labels), "placebo")
    with right:
        st.markdown("**The paper's own estimate**")
        st.markdown(check_words.PAPER_WARNING)
        if (paper := run.analysis.paper) is None:
            on_request(work, run, "paper", "Paper's estimate", lambda a, report: a.with_paper_estimate(report).paper)
        else:
            st.markdown(check_words.paper_sentence(paper, evaluation))
    if evaluation.sensitivity is not None:
        st.markdown(
            f"**Hidden confounding.** {plain(check_words.sensitivity_sentence(evaluation.sensitivity, labels))}"
        )
        chart(diagnostics.sensitivity(evaluation.sensitivity, labels), "sensitivity")


def how_it_was_made(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    left, right = st.columns([2, 3], gap="medium")
    with left:
        small_table(wording.settings_table(analysis.settings, analysis.model.rule_))
    with right:
        st.markdown(wording.data_sentence(analysis.card))
        bullets([*check_words.reasons(analysis.evaluation, labels), *wording.limits(analysis)])
        with st.expander("What was estimated, filled in or left out"):
            bullets([*analysis.card.notes, *analysis.model.notes_])


def downloads(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    download = partial(st.download_button, on_click="ignore", icon=":material/download:")
    share, keep, tables = (column.container(border=True, height="stretch") for column in st.columns(3))
    with share:
        st.markdown("**Share**  \nOne file that opens offline and prints, and a script that repeats the analysis.")
        report = partial(report_html, analysis, labels.units, highs(work, run))
        download("Report (HTML)", report, "report.html", "text/html", type="primary")
        download("Python script", reproduction_script(analysis), "analysis.py", "text/x-python")
    with keep:
        st.markdown(
            "**Save**  \nSettings and results, to reopen on the Start page. Subject and file names are included."
        )
        include = st.checkbox("Include the episodes (patient data)", disabled=analysis.episodes is None)
        download("Analysis (.mstp)", partial(to_bytes, analysis, include), "analysis.mstp", "application/octet-stream")
    with tables:
        st.markdown("**Tables**" + "  \nGlucose is in mg/dL." * labels.card.diabetes)
        with st.container(horizontal=True):
            for name, table in result_tables(analysis).items():
                download(f"{name}.csv", partial(to_csv, table), f"{name}.csv", "text/csv")


def _diagnosis_only(analysis: Analysis) -> None:
    if analysis.evaluation.verdict == "unreliable":
        st.markdown(":orange-badge[For diagnosis only] With an unreliable verdict, these are no evidence of benefit.")


def _sweep(analysis: Analysis, report: Callback) -> mstp.SparsityPath:
    return mstp.sparsity_path(analysis.model, analysis.trajectories(), level=analysis.settings.level, progress=report)


def _surface(work: Workspace, run: Run, labels: Labels) -> None:
    if (scorer := evaluator(work, run)) is None:
        return
    names = [*explore.by_importance(run.analysis), "intercept"]
    left, right = st.columns(2)
    first = left.selectbox("Across", names, format_func=labels.name)
    second = right.selectbox("Up", [name for name in names if name != first], format_func=labels.name)
    points = work.remember("surface", (run.number, first, second), lambda: scorer.surface(first, second))
    chart(value.surface(points, (first, second), run.analysis.model.rule_, labels).update_layout(height=340), "surface")
    st.caption("Blank where too few episodes follow the rule.")
