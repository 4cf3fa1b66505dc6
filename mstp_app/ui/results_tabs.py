"""The tabs under the answer on Results."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

import mstp
from mstp import Callback
from mstp_app.exports.report import report_html
from mstp_app.exports.script import reproduction_script
from mstp_app.exports.tables import result_tables, to_csv
from mstp_app.figures import diagnostics, value
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis, highs_for, with_details, with_effects
from mstp_app.pipeline.variables import by_weight
from mstp_app.saving.saved import to_bytes
from mstp_app.ui import effects, instruction
from mstp_app.ui.frame import download
from mstp_app.ui.habits import habits_section
from mstp_app.ui.parts import bullets, chart, grid, kept, plain, small_table
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording import checks, data, rule
from mstp_app.wording import value as value_words
from mstp_app.wording.answer import trial_words
from mstp_app.wording.rule_card import rule_card

Section = Callable[[Workspace, Run, Labels], None]
_BADGES = {"Passed": ":green-badge[✓ Passed]", "Unclear": ":orange-badge[? Unclear]", "Failed": ":red-badge[✗ Failed]"}
_STANDING_COLOURS = {rule.CLEAR: "green", rule.SELECTED: "orange"}
_FITTED_RULE = (
    "The instruction is a rounded boundary, with a forecast of its own. These figures are about the fitted rule, "
    "which only shifts how often people correct, over one episode."
)


def sections(analysis: Analysis) -> dict[str, Section]:
    if analysis.instruction is not None:
        first: dict[str, Section] = {"One correction": _one_correction, "Each person": _each_person}
    elif analysis.trial is not None:
        first = {"Does it work, and for whom?": _effect, "The trial's data": _trial_data}
    else:
        first = {"Does it work, and for whom?": _effect, "Each person": _each_person}
    return {**first, "Checks": _checks, "Statistics": _statistics, "Report and save": _downloads}


def feature_sentences(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> None:
    """What each feature does to the odds, and whatever stops the intervals from being taken at their word."""
    lines = rule.feature_sentences(model, summary, labels)
    st.markdown("\n".join(f"- {plain(text)} :{_STANDING_COLOURS[status]}-badge[{status}]" for text, status in lines))
    for sentence in rule.interval_remarks(model, summary, labels):
        st.caption(plain(sentence))


def _detailed(run: Run) -> Analysis:
    """The analysis with the parts that the first screen does without."""
    run.analysis = with_details(run.analysis, run.evaluator)
    return run.analysis


def on_request(work: Workspace, run: Run, kind: str, title: str, task: Callable[[Analysis, Callback], Any]) -> None:
    """A button that computes one more part of the run in the background."""
    if run.analysis.episodes is None:
        st.caption(f"The {title} needs the episodes, and this analysis was saved without them.")
    else:
        busy = kind in work.jobs.running
        label = f"The {title} is running" if busy else f"Run the {title}"
        st.button(label, key=f"run-{kind}", on_click=work.extend, args=(kind, title.capitalize(), task), disabled=busy)


def _no_guide(labels: Labels) -> None:
    if not labels.trusted:
        st.markdown(f":orange-badge[Not evidence] {rule.NO_GUIDE}")


def _one_correction(work: Workspace, run: Run, labels: Labels) -> None:
    assert run.analysis.instruction is not None
    instruction.one_correction(run.analysis.instruction, labels.units)


def _effect(work: Workspace, run: Run, labels: Labels) -> None:
    _no_guide(labels)
    analysis = run.analysis = with_effects(run.analysis, run.evaluator)
    if analysis.effects is None:
        st.info("This analysis was saved without the treatment's effect. Run it again to see it.")
    else:
        effects.effects_section(analysis.effects, labels, trial_words(analysis))


def _trial_data(work: Workspace, run: Run, labels: Labels) -> None:
    words = trial_words(run.analysis)
    assert words is not None
    effects.trial_data_section(words)
    if run.analysis.card.n_subjects < run.analysis.card.n_episodes:
        st.markdown("##### Each person")
        _each_person(work, run, labels)


def _each_person(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    if analysis.instruction is not None:
        instruction.each_person(analysis.instruction, labels.units)
    else:
        _no_guide(labels)
        st.markdown(checks.consistency_sentence(analysis.evaluation))
        chart(value.by_subject(analysis.evaluation, labels), "subjects")
    highs = work.remember("run-highs", run.number, lambda: highs_for(analysis.card, run.cohort))
    if highs is not None and run.cohort is not None:
        habits_section(highs, run.cohort, labels.units, "results")


def _checks(work: Workspace, run: Run, labels: Labels) -> None:
    evaluation, words = run.analysis.evaluation, checks.explanation(run.analysis, labels)
    for opening, rows in checks.check_lists(run.analysis, labels).items():
        lines = (f"{_BADGES[row.status]} **{plain(row.title)}.** {plain(row.message)}" for row in rows)
        st.markdown("  \n".join([opening, *lines]).strip())
    if evaluation.sensitivity is not None:
        st.markdown(f"##### Could something unrecorded explain it?\n{plain(words.sensitivity)}")
        chart(diagnostics.sensitivity(evaluation.sensitivity, labels), "sensitivity")
    st.markdown("##### Do enough records follow the rule?")
    chart(diagnostics.overlap(evaluation.overlap, columns=4), "overlap")
    st.caption(plain(checks.balance_sentence(evaluation.overlap, labels)))
    if run.analysis.over_all_arms:
        return
    st.markdown("##### Placebo test")
    if (placebo := run.analysis.placebo) is None:
        st.markdown("This redraws the treatments so that they cannot matter, and repeats the whole analysis.")
        on_request(work, run, "placebo", "placebo test", lambda a, report: a.with_placebo(progress=report).placebo)
    else:
        st.markdown(checks.placebo_sentence(placebo))
        chart(diagnostics.placebo(placebo, labels), "placebo")


def _statistics(work: Workspace, run: Run, labels: Labels) -> None:
    _no_guide(labels)
    views = {"Coefficients": _coefficients, "Value of the rule": _value, "Method and settings": _method}
    view = kept(st.radio, "Show", "statistics", "Coefficients", options=list(views), horizontal=True)
    views[view](work, run, labels)


def _coefficients(work: Workspace, run: Run, labels: Labels) -> None:
    model = run.analysis.model
    summary = run.analysis.summary(simultaneous=st.toggle("Make the intervals hold for all coefficients at once"))
    feature_sentences(model, summary, labels)
    grid(rule.coefficient_table(model, summary, labels), height="content" if len(summary) < 25 else "auto")
    st.caption("The coefficients are scaled so that their squares add up to 1.")
    if group := st.multiselect("Test a group of features together", list(summary.index[1:]), format_func=labels.name):
        p_value = rule.p_text(model.joint_test(group).p_value)
        st.markdown(f"The test that none of these belongs in the rule gives p {p_value}.")
    with st.expander("The paper's one-step estimates"):
        st.markdown("These assume no model of the treatment's effect, and are usually much less precise.")
        grid(rule.one_step_table(summary, labels))


def _value(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = _detailed(run)
    evaluation = analysis.evaluation
    if analysis.instruction is not None:
        st.markdown(_FITTED_RULE)
    small_table(value_words.comparison_table(analysis, labels))
    if analysis.over_all_arms:
        return
    if card := rule_card(analysis, labels):
        st.caption(plain(card.period))
        for table in card.tables:
            st.markdown(f"##### How often the rule treats\n{plain(table.caption)}. {plain(card.footnote)}")
            small_table(table.cells)
    left, right = st.columns(2, gap="medium")
    with left:
        if evaluation.curve is not None:
            st.markdown("##### Treating more or fewer")
            chart(value.by_share(evaluation, labels), "share")
        st.markdown("##### With more or fewer features")
        if analysis.path is None:
            on_request(work, run, "path", "sparsity path", _sweep)
        else:
            chart(value.tuning_curve(analysis.path, analysis.settings, labels), "path")
    with right:
        if len(evaluation.by_stage) > 1 and not analysis.card.final_outcome:
            st.markdown("##### By stage")
            chart(value.by_stage(evaluation, labels), "stages")
        st.markdown("##### With other coefficients")
        _surface(work, run, labels)
    st.markdown(f"##### The paper's own estimate\n{checks.PAPER_WARNING}")
    if analysis.paper is None:
        on_request(work, run, "paper", "paper's estimate", lambda a, report: a.with_paper_estimate(report).paper)
    else:
        st.markdown(plain(checks.paper_sentence(analysis.paper, evaluation, labels)))


def _sweep(analysis: Analysis, report: Callback) -> mstp.SparsityPath:
    return mstp.sparsity_path(analysis.model, analysis.trajectories(), level=analysis.settings.level, progress=report)


def _refit(analysis: Analysis, report: Callback) -> mstp.Evaluator:
    return mstp.Evaluator(analysis.model, analysis.trajectories(), report)


def evaluator(work: Workspace, run: Run) -> mstp.Evaluator | None:
    """The run's held-out fits, or a button that makes them again."""
    if run.evaluator is None:
        on_request(work, run, "evaluator", "held-out refit", _refit)
    return run.evaluator


def _surface(work: Workspace, run: Run, labels: Labels) -> None:
    if (scorer := evaluator(work, run)) is None:
        return
    fitted = run.analysis.model.rule_
    offered = set(run.analysis.summary().index)
    names = [*(name for one in by_weight(fitted, labels) for name in one.features if name in offered), "intercept"]
    left, right = st.columns(2)
    first = left.selectbox("Across", names, format_func=labels.name)
    second = right.selectbox("Up", [name for name in names if name != first], format_func=labels.name)
    points = work.remember("surface", (run.number, first, second), lambda: scorer.surface(first, second))
    chart(value.surface(points, (first, second), fitted, labels), "surface")
    st.caption("The map is blank where too few records follow the rule.")


def _method(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    left, right = st.columns([3, 2], gap="medium")
    with left:
        st.markdown(plain(checks.methods_paragraph(analysis, labels) or data.data_sentence(analysis.card)))
        bullets(value_words.limits(analysis))
        with st.expander("What was estimated, filled in or left out"):
            bullets([*analysis.card.notes, *analysis.model.notes_])
    with right:
        small_table(value_words.settings_table(analysis))


def _downloads(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = _detailed(run)
    share, keep, tables = (column.container(border=True, height="stretch") for column in st.columns(3))
    with share:
        st.markdown("**Share**  \nThe report opens offline and prints. The script repeats the analysis.")
        report = partial(report_html, analysis, labels.units)
        download("Report (HTML)", report, "report.html", "text/html", type="primary")
        download("Python script", reproduction_script(analysis), "analysis.py", "text/x-python")
    with keep:
        st.markdown("**Save**  \nReopen this file on the Start page. It includes the names of people and files.")
        include = st.checkbox("Include the episodes (patient data)", disabled=analysis.episodes is None)
        download("Analysis (.mstp)", partial(to_bytes, analysis, include), "analysis.mstp", "application/octet-stream")
    with tables:
        st.markdown("**Tables**" + "  \nGlucose is in mg/dL." * labels.card.diabetes)
        with st.container(horizontal=True):
            for name, table in result_tables(analysis).items():
                download(f"{name}.csv", partial(to_csv, table), f"{name}.csv", "text/csv")
