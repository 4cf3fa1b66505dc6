"""The verdict and the rule in words, as Fit, Results and Explore show them."""

from __future__ import annotations

import pandas as pd
import streamlit as st

import mstp
from mstp_app.analysis import wording
from mstp_app.analysis.labels import Labels
from mstp_app.ui.parts import bullets, guarded, headline_figures, needs, plain
from mstp_app.ui.workspace import Run, Workspace

_BOXES = {
    "supported": (st.success, "check_circle"),
    "inconclusive": (st.info, "help"),
    "worse": (st.error, "trending_down"),
    "unreliable": (st.warning, "warning"),
}
_BADGES = {wording.CLEAR: "green", wording.SELECTED: "orange", wording.DROPPED: "gray"}


def finished_run(work: Workspace) -> Run | None:
    """The run to show, after saying so if there is none or it is out of date."""
    if work.run is None:
        if work.has_data:
            needs("No rule has been fitted yet.", "fit", "Go to Fit")
        else:
            needs("There is no result yet. Run the demo, or load your own data.", "start", "Go to Start")
    elif work.out_of_date and "analysis" not in work.jobs.running:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.warning("**Out of date.** The data or settings changed after this was made.", icon=":material/history:")
            st.button("Run again", type="primary", on_click=guarded(work.start_analysis))
    return work.run


def verdict(work: Workspace, evaluation: mstp.Evaluation, labels: Labels) -> None:
    box, icon = _BOXES[evaluation.verdict]
    simulated = " The data are simulated." * labels.card.simulated
    box(f"**{evaluation.verdict.capitalize()}.** {plain(evaluation.headline)}{simulated}", icon=f":material/{icon}:")
    if evaluation.verdict != "unreliable":
        headline_figures(wording.figures(evaluation, labels))
    reasons = wording.reasons(evaluation, labels)
    # The first two reasons for "supported" only repeat the figures; whatever follows is a caveat.
    if shown := reasons[2:] if evaluation.verdict == "supported" else reasons:
        bullets(shown)
    for k, remedy in enumerate(evaluation.remedies):
        if remedy.settings and work.has_data and not work.out_of_date:
            st.button(f"Try: {plain(remedy.text)}", key=f"remedy-{k}", on_click=guarded(_try, work, remedy))
        else:
            st.markdown(f"**What might help.** {plain(remedy.text)}")


def rule_in_words(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> None:
    sentences = wording.rule_in_words(model, summary, labels)
    st.markdown(plain(wording.rule_opening(model.rule_, labels)))
    st.markdown("\n".join(f"- {plain(text)} :{_BADGES[status]}-badge[{status}]" for text, status in sentences))


def cautions(model: mstp.PolicyLearner) -> None:
    for caution in model.cautions_:
        st.warning(plain(caution), icon=":material/warning:")


def _try(work: Workspace, remedy: mstp.Remedy) -> None:
    work.change(**remedy.settings)
    work.start_analysis()
