"""How do logs become decisions and rewards?"""

import streamlit as st

from mstp_app.analysis import wording
from mstp_app.figures import episodes as pictures
from mstp_app.figures import glucose
from mstp_app.ui.episode_controls import episode_controls
from mstp_app.ui.frame import show
from mstp_app.ui.parts import bullets, chart, grid, needs
from mstp_app.ui.people import pick_day, pick_person
from mstp_app.ui.workspace import Workspace


def body(work: Workspace) -> None:
    cohort = work.cohort
    if cohort is None:
        if work.has_data:
            needs("These data are episodes already, so there is nothing to set here.", "fit", "Go to Fit")
        else:
            needs("Load logs first, or use the simulated trial.", "data", "Go to Data")
        return
    controls, view = st.columns([1, 3], gap="large")
    with controls:
        episode_controls(work)
    with view:
        episodes, settings = work.episodes(), work.episode_settings
        with st.container(horizontal=True, vertical_alignment="center"):
            st.success(wording.episodes_sentence(episodes), icon=":material/check_circle:")
            st.page_link("pages/fit.py", label="Fit a rule", icon=":material/arrow_forward:")
        left, right = st.columns([1, 2], gap="medium")
        with left:
            person = pick_person(cohort, "episodes")
        with right:
            day = pick_day(person, "episodes")
        chart(glucose.day_of_glucose(person, day, work.units, episodes.blocks), "blocks")
        reward, meal, memory = st.columns(3)
        with reward:
            st.markdown("**What counts as good**")
            chart(pictures.reward(settings, work.units), "reward")
        with meal:
            st.markdown("**How a meal fades**")
            chart(pictures.meal_decay(settings), "meal")
        with memory:
            st.markdown("**How glucose lingers**")
            key = (work.data_number, settings.block_minutes)
            chart(work.remember("autocorrelation", key, lambda: pictures.autocorrelation(cohort, settings)), "lags")
        with st.expander("Kept and dropped, person by person"):
            grid(episodes.counts.rename(columns=str.capitalize))
        with st.expander("What was filled in or left out"):
            bullets(episodes.notes)


show("episodes", body)
