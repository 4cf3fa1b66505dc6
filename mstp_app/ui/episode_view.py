"""What the episode settings make of the logs."""

from __future__ import annotations

import streamlit as st

import data_prep
from mstp_app.errors import USER_ERRORS
from mstp_app.figures import episodes as pictures
from mstp_app.figures import glucose
from mstp_app.ui.habits import habits_section
from mstp_app.ui.parts import bullets, chart, grid, plain, tabs
from mstp_app.ui.people import pick_day, pick_person
from mstp_app.ui.workspace import Workspace
from mstp_app.wording import habits
from mstp_app.wording.data import episodes_sentence


def episode_view(work: Workspace) -> None:
    settings = work.episode_settings
    st.markdown(
        f"**The decisions studied.** {plain(data_prep.describe_moments(settings, work.units.text))}  \n"
        f"**One episode** is {settings.n_stages} such decision{'s in a row' * (settings.n_stages > 1)}. It is scored "
        f"on glucose over the {data_prep.duration_text(settings.window_minutes)} from its start."
    )
    try:
        cohort, episodes = work.selected().cohort, work.episodes()
    except USER_ERRORS as error:
        st.error(plain(error), icon=":material/error:")
        return
    assert cohort is not None
    with st.container(horizontal=True, vertical_alignment="center"):
        st.success(episodes_sentence(episodes), icon=":material/check_circle:")
        st.page_link("pages/fit.py", label="Fit a rule", icon=":material/arrow_forward:")
    if n_without := int((episodes.counts["kept"] == 0).sum()):
        st.caption(
            f"There are no episodes for {n_without} of the {len(cohort.people)} people. The tables below say why."
        )
    sections = {"Episodes": lambda: _episodes(work, cohort, episodes)}
    if episodes.moments is not None:
        sections[habits.TITLE] = lambda: _habits(work, cohort)
    tabs(f"episodes-tabs-{settings.design}", sections | {"Reward and timing": lambda: _curves(work, cohort)})


def _episodes(work: Workspace, cohort: data_prep.Cohort, episodes: data_prep.Episodes) -> None:
    counts = episodes.counts
    if episodes.moments is not None:
        moments = episodes.moments
        st.markdown(
            f"**A correction was an option at {moments['eligible'].sum():,} of {moments['moments'].sum():,} "
            "five-minute moments**, which we call eligible. One high can span many of them. Every other moment is "
            "counted under the first reason that rules it out."
        )
        chart(pictures.lost_moments(moments), "moments")
        counts = counts.rename(columns={"kept": "episodes kept"}).merge(moments, on="subject")
    left, right = st.columns([1, 2], gap="medium")
    with left:
        person = pick_person(cohort, "episodes")
    with right:
        starts = episodes.blocks.loc[(episodes.blocks["subject"] == person.subject) & episodes.blocks["kept"], "start"]
        day = pick_day(person, "episodes", starts.iloc[len(starts) // 2].date() if len(starts) else None)
    chart(glucose.episodes_of_day(person, day, work.units, episodes.blocks), "blocks")
    with st.expander("Episodes kept and dropped, person by person"):
        grid(counts.rename(columns=str.capitalize))
    with st.expander("What was filled in or left out"):
        bullets(episodes.notes)


def _habits(work: Workspace, cohort: data_prep.Cohort) -> None:
    highs = work.remember("episode-highs", work.data_key, lambda: data_prep.find_highs(cohort, work.episode_settings))
    habits_section(highs, cohort, work.units, "episodes")


def _curves(work: Workspace, cohort: data_prep.Cohort) -> None:
    settings = work.episode_settings
    reward, meal, memory = st.columns(3)
    with reward:
        st.markdown("**How glucose is scored**")
        chart(pictures.reward(settings, work.units), "reward")
        st.caption("Each reading gets a score, called the reward. The best score is 0.")
    with meal:
        st.markdown("**How long a meal counts**")
        chart(pictures.meal_decay(settings), "meal")
        st.caption("The rule sees a meal as an amount that fades with time.")
    with memory:
        st.markdown("**How long glucose stays similar**")
        chart(work.remember("lags", work.data_key, lambda: pictures.autocorrelation(cohort, settings)), "lags")
        st.caption(
            "Where the correlation is near 0, one episode says little about the next. Each grey line is a person."
        )
