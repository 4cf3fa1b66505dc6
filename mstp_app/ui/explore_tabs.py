"""The sections of the Explore page."""

from __future__ import annotations

import streamlit as st

from mstp_app.analysis import explore, wording
from mstp_app.analysis.labels import Labels
from mstp_app.analysis.wording import Figure, percent
from mstp_app.figures import diagnostics, glucose, rule
from mstp_app.ui.parts import bullets, chart, headline_figures, plain
from mstp_app.ui.people import pick_day, pick_person
from mstp_app.ui.results_tabs import evaluator, on_request
from mstp_app.ui.workspace import Run, Workspace

MOST_CONTROLS = 20


def one_state(work: Workspace, run: Run, labels: Labels) -> None:
    analysis, values = run.analysis, {}
    chosen, ranges = explore.selected(analysis), analysis.card.ranges
    inputs, output = st.columns([1, 2], gap="large")
    with inputs:
        main = st.container()
        # A nudge starts from logged practice, which depends on every feature.
        tilt = analysis.model.rule_.policy == "tilt"
        rest = st.expander("Other features") if tilt else main
        for name in explore.by_importance(analysis)[:MOST_CONTROLS] if tilt else chosen:
            factor = labels.factor(name)
            start, step = float(ranges.at[name, "median"] * factor), labels.step(name)
            values[name] = (main if name in chosen else rest).number_input(
                plain(labels.axis(name)), -1e12, 1e12, start, step, "%.4g", key=f"state-{run.number}-{name}-{factor}"
            )
    with output:
        answer = explore.answer(analysis, values, labels)
        logged = "" if answer.logged is None else f" Logged practice: {percent(answer.logged)}."
        st.subheader(f"Probability of {labels.treatment}: {percent(answer.probability)}", anchor=False)
        st.markdown(
            f"{100 * analysis.settings.level:g}% interval: {percent(answer.lower)} to {percent(answer.upper)}, where "
            f"treatment is allowed.{logged}"
        )
        for warning in answer.warnings:
            st.warning(f"**Unlike the data.** {plain(warning)}", icon=":material/warning:")
        if chosen:
            chart(rule.contributions(answer.contributions, labels), "contributions")


def decision_map(work: Workspace, run: Run, labels: Labels) -> None:
    names = explore.by_importance(run.analysis)
    if len(names) < 2:
        st.info("A map needs two features, and this rule was offered one.")
        return
    inputs, output = st.columns([1, 3], gap="medium")
    across = inputs.selectbox("Across", names, format_func=labels.name)
    up = inputs.selectbox("Up", [name for name in names if name != across], format_func=labels.name)
    inputs.caption("The other features stand at their typical values. The marks are a sample of the logged decisions.")
    with output:
        chart(rule.decision_map(*explore.decision_map(run.analysis, across, up), across, up, labels), "map")


def replay(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    if run.cohort is not None and analysis.card.episode_settings is not None:
        left, right = st.columns([1, 3], gap="medium")
        with left:
            person = pick_person(run.cohort, "replay")
        with right:
            day = pick_day(person, "replay")
        decisions = explore.replay(analysis, person, day)
        below = rule.replay(decisions, "Time of day", analysis.card.episode_settings["stage_minutes"])
        chart(glucose.above_glucose(below, person, day, labels.units), "replay")
        st.caption("Glucose is what followed the logged decisions. The rule is at 0 where treatment was not allowed.")
    elif analysis.episodes is not None:
        episode = st.number_input("Episode", 1, analysis.card.n_episodes)
        chart(rule.replay(explore.replay_episode(analysis, episode - 1), "Decision").update_xaxes(dtick=1), "replay")
    else:
        st.info("This analysis was saved without its episodes, so there is nothing to replay.")


def edit(work: Workspace, run: Run, labels: Labels) -> None:
    if (scorer := evaluator(work, run)) is None:
        return
    analysis, edits = run.analysis, {}
    weights, chosen = analysis.summary()["sparse"], explore.selected(analysis)
    inputs, output = st.columns([1, 3], gap="medium")
    with inputs:
        turn = st.session_state.setdefault("edit-turn", 0)
        main, rest = st.container(gap="xsmall"), st.expander("Features left out")
        for name in ["intercept", *explore.by_importance(analysis)[:MOST_CONTROLS]]:
            edits[name] = (main if name in ("intercept", *chosen) else rest).slider(
                plain(labels.name(name)), -1.0, 1.0, float(weights[name]), 0.01, key=f"edit-{run.number}-{turn}-{name}"
            )
        st.button("Back to the learned rule", on_click=st.session_state.update, args=({"edit-turn": turn + 1},))
    with output:
        comparison = explore.score_edit(analysis, scorer, edits)
        if not comparison.overlap.ok:
            st.warning(
                "Too few logged episodes follow this rule for its value to be estimated.", icon=":material/warning:"
            )
            bullets(comparison.overlap.problems)
        else:
            headline_figures(wording.figures(analysis.evaluation, labels, comparison))
            st.caption(
                f"Against logged practice; the rule treats at {comparison.overlap.rule_rate:.0%} of decisions. A rule "
                "tuned on these same data looks better than it is."
            )
        chart(diagnostics.overlap(comparison.overlap), "edit-overlap")


def closed_loop(work: Workspace, run: Run, labels: Labels) -> None:
    if run.closed_loop is None:
        st.markdown("Let the rule decide every correction for the same simulated people, with the same meals.")
        on_request(work, run, "closed_loop", "Closed loop", explore.closed_loop)
        return
    before, after = run.closed_loop.metrics.to_dict("records")
    shares = (("Time in range", "time_in_range"), ("Time below range", "time_below_range"))
    figures = [Figure(name, f"{after[key]:.1f}%", f"{before[key]:.1f}% in the trial") for name, key in shares]
    mean = Figure("Mean glucose", labels.units.text(after["mean"]), f"{labels.units.text(before['mean'])} in the trial")
    headline_figures([*figures, mean])
    chart(glucose.profiles_compared(run.closed_loop.profiles, labels.units), "closed-loop")
