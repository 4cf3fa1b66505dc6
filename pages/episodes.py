"""How do logs become decisions and rewards?"""

import streamlit as st

from mstp_app.ui.episodes import episode_controls, episode_view, question_control, selection_control
from mstp_app.ui.frame import show
from mstp_app.ui.parts import needs
from mstp_app.ui.workspace import Workspace


def body(work: Workspace) -> None:
    if work.cohort is None:
        if work.has_data:
            needs(
                "Your table already holds decisions and outcomes, so there is nothing to set here.", "fit", "Go to Fit"
            )
        else:
            needs(
                "This page needs glucose and insulin logs. Load your own files or the simulated example.",
                "data",
                "Go to Data",
            )
        return
    question_control(work)
    controls, view = st.columns([1, 3], gap="medium")
    with controls:
        episode_controls(work)
    with view:
        selection_control(work)
        episode_view(work)


show("episodes", body)
