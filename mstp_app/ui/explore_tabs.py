"""The sections of the Explore page."""

from __future__ import annotations

from dataclasses import replace

import streamlit as st

from mstp_app.figures import decisions, diagnostics, glucose
from mstp_app.instruction import wording as instruction_words
from mstp_app.pipeline import explore
from mstp_app.pipeline.labels import Labels, percent
from mstp_app.pipeline.run import forecaster_for
from mstp_app.pipeline.variables import Variable, by_weight, in_rule
from mstp_app.ui import instruction
from mstp_app.ui.parts import bullets, chart, headline_figures, kept, plain
from mstp_app.ui.people import pick_day, pick_person
from mstp_app.ui.results_tabs import evaluator, on_request
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording import checks, value
from mstp_app.wording.numbers import Figure
from mstp_app.wording.rule_card import about

MOST_CONTROLS = 20


def own_rule(work: Workspace, run: Run, labels: Labels) -> None:
    analysis, learned, cohort = run.analysis, run.analysis.instruction, run.cohort
    assert learned is not None
    if not learned.has_forecast:
        st.info(plain(f"{instruction_words.headline(learned)} {instruction_words.sentence(learned, labels.units)}"))
    elif cohort is None:
        st.info("A saved analysis holds no logs to replay. To try another rule, load the logs and run it again.")
    else:
        forecaster = work.remember(
            "forecaster", run.number, lambda: forecaster_for(analysis.card, cohort, learned.level)
        )
        assert forecaster is not None
        instruction.own_rule(learned, forecaster, cohort, labels.units, f"own-{run.number}")


def about_the_fitted_rule(run: Run, labels: Labels) -> None:
    """What the other sections are about. Their verdict is the one on Results."""
    analysis = run.analysis
    if (verdict := (analysis.instruction or analysis.evaluation).verdict) != "supported":
        warning = f"The verdict on Results is **{verdict}**. Nothing here shows that the rule helps."
        st.warning(warning, icon=":material/warning:")
    fitted = "This is the fitted rule behind the thresholds on Results. " + (
        "It only shifts the chance that a person corrects at one decision, so that chance can be low even where the "
        "thresholds call for a correction. "
    ) * (analysis.model.rule_.policy == "tilt")
    st.caption(plain(fitted * (analysis.instruction is not None) + about(labels)))


def one_state(work: Workspace, run: Run, labels: Labels) -> None:
    analysis, rule = run.analysis, run.analysis.model.rule_
    every = by_weight(rule, labels)
    # Glucose decides whether a rule about insulin applies at all, even one that gives it no weight.
    main = list(
        dict.fromkeys([*(v for v in every if labels.card.diabetes and v.name == "glucose"), *in_rule(rule, labels)])
    )
    inputs, output = st.columns([1, 2], gap="large")
    with inputs:
        values = {variable: _entry(variable, run) for variable in main[:MOST_CONTROLS]}
        if others := [variable for variable in every if variable not in main][:MOST_CONTROLS]:
            with st.expander("Other features"):
                values |= {variable: _entry(variable, run) for variable in others}
    with output:
        answer = explore.answer(analysis, values, labels)
        if answer.why_not:
            st.subheader("The rule does not apply here", anchor=False)
            st.info(plain(answer.why_not), icon=":material/block:")
            return
        logged = "" if answer.logged is None else f" As recorded: {percent(answer.logged)}."
        minutes = labels.card.stage_minutes
        soon = f" within {minutes:g} minutes" if labels.card.everyday_highs and minutes else ""
        st.subheader(plain(f"Probability of {labels.treatment}{soon}: {percent(answer.probability)}"), anchor=False)
        st.markdown(
            f"{100 * analysis.settings.level:g}% interval: {percent(answer.lower)} to {percent(answer.upper)}.{logged}"
        )
        if answer.contributions:
            chart(decisions.contributions(answer.contributions), "contributions")


def _entry(variable: Variable, run: Run) -> float:
    """A dropdown or a number field. Returns the variable's value, in the stored unit."""
    labels, key = variable.labels, f"state-{run.number}-{variable.name}"
    if choices := variable.choices:
        return kept(
            st.selectbox, plain(variable.title), key, variable.typical, options=list(choices), format_func=choices.get
        )
    start = float(labels.number(variable.name, variable.typical).replace("−", "-"))
    field = {"min_value": -1e15, "max_value": 1e15, "step": labels.step(variable.name), "format": "%g"}
    shown = kept(st.number_input, plain(labels.axis(variable.name)), f"{key}-{variable.factor}", start, **field)
    return variable.typical if shown == start else shown / variable.factor


def decision_map(work: Workspace, run: Run, labels: Labels) -> None:
    known = {variable.name: variable for variable in by_weight(run.analysis.model.rule_, labels)}
    if len(known) < 2:
        st.info("A map needs two features, and these data have one.")
        return
    inputs, output = st.columns([1, 3], gap="medium")
    across = inputs.selectbox("Across", list(known), format_func=lambda name: known[name].title)
    up = inputs.selectbox("Up", [name for name in known if name != across], format_func=lambda name: known[name].title)
    inputs.caption(
        "The other features stand at their typical values. The map is blank where the rule does not apply, or no "
        "logged decision comes near."
        + " The marks are some of the logged decisions."
        * (run.analysis.episodes is not None)
    )
    with output:
        chart(decisions.decision_map(explore.decision_map(run.analysis, known[across], known[up], labels)), "map")


def replay(work: Workspace, run: Run, labels: Labels) -> None:
    analysis = run.analysis
    if run.cohort is not None and analysis.card.settings is not None:
        left, right = st.columns([1, 3], gap="medium")
        if opening := explore.telling_day(analysis):
            work.view.setdefault(f"replay-{run.number}-person", opening[0])
        with left:
            person = pick_person(run.cohort, f"replay-{run.number}")
        key = f"replay-{run.number}-{run.cohort.people.index(person)}"
        if opening := explore.telling_day(analysis, person.subject):
            work.view.setdefault(f"{key}-day", opening[1])
        with right:
            day = pick_day(person, key)
        moments = explore.replay(analysis, person, day, labels)
        below = decisions.replay(moments, "Time of day", analysis.card.settings.stage_minutes)
        chart(glucose.above_glucose(below, person, day, labels.units), "replay")
        st.caption("Glucose is what followed the logged decisions.")
    elif analysis.episodes is not None:
        moments = explore.replay_episode(analysis, st.number_input("Episode", 1, analysis.card.n_episodes) - 1, labels)
        chart(decisions.replay(moments, "Decision").update_xaxes(dtick=1), "replay")
    else:
        st.info("This analysis was saved without its episodes, so there is nothing to replay.")
        return
    if silences := explore.silences(moments):
        st.markdown("**Where the rule does not apply**")
        bullets(silences)


def edit(work: Workspace, run: Run, labels: Labels) -> None:
    if (scorer := evaluator(work, run)) is None:
        return
    analysis, edits = run.analysis, {}
    weights = analysis.summary()["sparse"]
    inputs, output = st.columns([1, 3], gap="medium")
    with inputs:
        turn = st.session_state.setdefault("edit-turn", 0)
        main, rest = st.container(gap="xsmall"), st.expander("Features left out")
        for name in ["intercept", *weights.drop("intercept").abs().nlargest(MOST_CONTROLS).index]:
            edits[name] = (main if name == "intercept" or weights[name] else rest).slider(
                plain(labels.name(name)), -1.0, 1.0, float(weights[name]), 0.01, key=f"edit-{run.number}-{turn}-{name}"
            )
        st.button("Back to the learned rule", on_click=st.session_state.update, args=({"edit-turn": turn + 1},))
    with output:
        comparison = explore.score_edit(analysis, scorer, edits)
        if not comparison.overlap.ok:
            st.warning(
                "Too few logged episodes follow this rule for its value to be estimated.", icon=":material/warning:"
            )
            edited = replace(analysis.evaluation, comparisons={**analysis.evaluation.comparisons, "edited": comparison})
            bullets(checks.explanation(replace(analysis, evaluation=edited), labels).overlap["edited"])
        else:
            headline_figures(value.figures(analysis.evaluation, labels, comparison))
            st.caption(
                f"Compared with {plain(labels.comparator)}. This rule treats at {comparison.overlap.rule_rate:.0%} of "
                "decisions. A rule that is tuned on these same data looks better than it is."
            )
        chart(diagnostics.overlap(comparison.overlap), "edit-overlap")


def closed_loop(work: Workspace, run: Run, labels: Labels) -> None:
    if run.closed_loop is None:
        st.markdown("Let the rule decide every correction for the same simulated people, with the same meals.")
        on_request(work, run, "closed_loop", "closed loop", explore.closed_loop)
        return
    before, after = run.closed_loop.metrics.to_dict("records")
    shares = (("Time in range", "time_in_range"), ("Time below range", "time_below_range"))
    figures = [Figure(name, f"{after[key]:.1f}%", f"{before[key]:.1f}% in the trial") for name, key in shares]
    mean = Figure("Mean glucose", labels.units.text(after["mean"]), f"{labels.units.text(before['mean'])} in the trial")
    headline_figures([*figures, mean])
    chart(glucose.profiles_compared(run.closed_loop.profiles, labels.units), "closed-loop")
