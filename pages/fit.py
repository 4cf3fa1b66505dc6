"""Which rule do the data suggest, and how do the settings move it and its value?"""

import streamlit as st

from mstp_app.figures import rule, value
from mstp_app.figures.answer import value_chart
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis, coefficients
from mstp_app.ui import fit_controls
from mstp_app.ui.answer import figure_row, verdict_box
from mstp_app.ui.frame import progress, show
from mstp_app.ui.parts import chart, needs, plain, tabs
from mstp_app.ui.results_tabs import feature_sentences
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.answer import answer
from mstp_app.wording.rule import rule_sentence
from mstp_app.wording.value import figures

# Beyond this many stages in all, a fit is too slow to repeat at every move of a slider.
MOST_LIVE_ROWS = 150_000


def body(work: Workspace) -> None:
    if not work.has_data:
        needs("There are no data to fit. Load some, or use the simulated trial.", "data", "Go to Data")
        return
    live = work.settings.method == "adaptive" and len(work.dataset().table) <= MOST_LIVE_ROWS
    controls, view = st.columns([1, 4], gap="medium")
    with controls:
        if st.button("Run the full analysis", type="primary", width="stretch", icon=":material/play_arrow:"):
            work.start_analysis()
            st.switch_page("pages/results.py")
        fit_controls.fit_controls(work)
    with view:
        sections = {
            "The rule and its value": lambda: current_rule(work, live),
            "More or fewer features": lambda: tuning(work, live),
            "Pinned runs": lambda: fit_controls.pinned_runs(work),
        }
        tabs("fit-tabs", sections)


def current_rule(work: Workspace, live: bool) -> None:
    """The rule is drawn at once. Its value takes several more fits, and follows when they are done."""
    model = fit_controls.current_model(work, live)
    if model is None:
        st.info("This fit is too slow to follow the sliders. Run the full analysis to see its rule.")
        return
    labels, summary = fit_controls.rule_labels(work), coefficients(model, work.settings.level)
    st.markdown(f"**The fitted rule.** {plain(rule_sentence(model.rule_, labels))}")
    left, right = st.columns(2, gap="medium")
    with left:
        chart(rule.coefficients(model, summary, labels, work.settings.level), "preview")
    below = st.container()
    with st.expander("Each feature in words"):
        feature_sentences(model, summary, labels)
    judged = work.held_out()
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Pin this run", on_click=fit_controls.pin_run, args=(work, model, judged), icon=":material/keep:")
        st.caption("The value is measured on held-out data. Trying many settings makes a lucky result more likely.")
    with right:
        if judged is None:
            if "value" in work.jobs.running:
                progress(work.jobs, ["value"])
        elif (figure := value_chart(judged, judged.labels(work.units))) is not None:
            chart(figure, "preview-value")
    if judged is not None:
        with below:
            worth(judged, judged.labels(work.units))
    if live:
        fit_controls.look_ahead(work)


def worth(judged: Analysis, labels: Labels) -> None:
    found, own = answer(judged, labels), figures(judged.evaluation, labels) if labels.trusted else []
    verdict_box(found)
    if judged.instruction is None:
        figure_row(own)
        return
    st.markdown(f"**{plain(found.sentence)}**")
    figure_row(found.figures)
    if own:
        changes = "; ".join(f"{figure.label.lower()} {figure.interval}" for figure in own)
        st.caption(plain(f"Over one episode, the fitted rule itself changes {changes}."))


def tuning(work: Workspace, live: bool) -> None:
    path, labels = work.tuning_path(start=live), fit_controls.rule_labels(work)
    if path is None:
        if {"tuning", "path"} & set(work.jobs.running):
            st.info("The rule is being refitted at each level of sparsity. The sidebar shows the progress.")
        elif st.button("Draw the path and the tuning curve"):
            work.jobs.ended.pop("tuning", None)
            work.tuning_path(start=True)
            st.rerun()
        return
    st.markdown("Features leave the rule as sparsity grows. The lower chart shows what their loss costs.")
    chart(rule.coefficient_path(path, value.current_sparsity(work.settings), labels), "path")
    chart(value.tuning_curve(path, work.settings, labels), "tuning")
    st.caption("The verdict's checks were not applied here. The curve is blank where too few records follow the rule.")


show("fit", body)
