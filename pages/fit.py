"""Which rule do the data suggest, and how do the settings move it?"""

import streamlit as st

from mstp_app.figures import rule, value
from mstp_app.pipeline.run import coefficients
from mstp_app.ui import fit_controls, verdict
from mstp_app.ui.frame import show
from mstp_app.ui.parts import chart, needs, tabs
from mstp_app.ui.workspace import Workspace

# Beyond this many stages in all, a fit is too slow to repeat at every move of a slider.
MOST_LIVE_ROWS = 150_000
PREVIEW_ROWS = 10
UNCHECKED = (
    "**Not checked yet.** People, not chance, decided on these treatments, so even a clear weight may only mirror "
    "their reasons. Run the full analysis for a verdict."
)


def body(work: Workspace) -> None:
    if not work.has_data:
        needs("There are no data to fit. Load some, or use the simulated trial.", "data", "Go to Data")
        return
    labels = fit_controls.rule_labels(work)
    live = work.settings.method == "adaptive" and len(work.dataset().table) <= MOST_LIVE_ROWS
    controls, view = st.columns([1, 3], gap="large")
    with controls:
        if st.button("Run the full analysis", type="primary", width="stretch", icon=":material/play_arrow:"):
            work.start_analysis()
            st.switch_page("pages/results.py")
        fit_controls.fit_controls(work)

    def current_rule() -> None:
        model = fit_controls.current_model(work, live)
        if model is None:
            st.info("This fit is too slow to follow the sliders. Run the full analysis to see its rule.")
            return
        summary = coefficients(model, work.settings.level)
        if labels.trusted and not labels.card.randomised and (work.run is None or work.out_of_date):
            st.warning(UNCHECKED, icon=":material/warning:")
        verdict.rule_in_words(model, summary, labels)
        weights = fit_controls.without_clock(summary, labels)
        chart(rule.forest(weights, labels, work.settings.level, PREVIEW_ROWS), "preview")
        verdict.cautions(model)
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Pin this run", on_click=fit_controls.pin_run, args=(work, model), icon=":material/keep:")
            kind = "Bootstrap" if model.n_bootstrap else "Quick (Wald)"
            st.caption(f"{kind} intervals, largest weights only. Whether the rule is any good is judged on Results.")
        if live:
            fit_controls.look_ahead(work)

    def tuning() -> None:
        path = work.tuning_path(start=live)
        if path is None:
            if {"tuning", "path"} & set(work.jobs.running):
                st.info("Refitting at each sparsity, on held-out folds. Progress is in the sidebar.")
            elif st.button("Draw the path and the tuning curve"):
                work.jobs.ended.pop("tuning", None)
                work.tuning_path(start=True)
                st.rerun()
            return
        st.markdown("Features leave the rule as sparsity grows. The held-out gain shows what their loss costs.")
        chart(rule.coefficient_path(path, value.current_sparsity(work.settings), labels), "path")
        chart(value.tuning_curve(path, work.settings, labels), "tuning")
        st.caption(
            "This gain has not been through the verdict's checks. It is blank where too few episodes follow the rule."
        )

    with view:
        tabs(
            "fit-tabs",
            {
                "The rule": current_rule,
                "Path and tuning": tuning,
                "Pinned runs": lambda: fit_controls.pinned_runs(work),
            },
        )


show("fit", body)
