"""What would the rule do for this patient, on this day, and what if I changed it?"""

from functools import partial

import streamlit as st

from mstp_app.ui import explore_tabs
from mstp_app.ui.answer import finished_run
from mstp_app.ui.frame import show
from mstp_app.ui.parts import plain, tabs
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.rule_card import about

SECTIONS = {
    "One state": explore_tabs.one_state,
    "Decision map": explore_tabs.decision_map,
    "Replay": explore_tabs.replay,
    "Edit the rule": explore_tabs.edit,
}


def body(work: Workspace) -> None:
    if (run := finished_run(work)) is None:
        return
    card, outcome = run.analysis.card, run.analysis.evaluation.verdict
    if outcome != "supported":
        st.warning(
            f"The verdict on this rule is **{outcome}**. Nothing here shows that it helps.", icon=":material/warning:"
        )
    trial_demo = card.origin["demo"] and card.randomised
    sections = {**SECTIONS, "Closed loop": explore_tabs.closed_loop} if trial_demo else SECTIONS
    labels = run.analysis.labels(work.units)
    st.caption(plain(about(labels)))
    tabs("explore-tabs", {title: partial(draw, work, run, labels) for title, draw in sections.items()})


show("explore", body)
