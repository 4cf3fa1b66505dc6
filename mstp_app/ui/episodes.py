"""The Episodes page: the question, its settings, and what they make of the logs."""

from __future__ import annotations

from functools import partial
from typing import Any

import streamlit as st

import data_prep
from data_prep import PRESETS, QUESTIONS, EpisodeSettings, nearest_preset
from mstp_app.errors import USER_ERRORS
from mstp_app.figures import episodes as pictures
from mstp_app.figures import glucose
from mstp_app.ui.habits import habits_section
from mstp_app.ui.parts import bound, bullets, chart, grid, guarded, plain, tabs, with_value
from mstp_app.ui.people import choose_people_and_dates, pick_day, pick_person
from mstp_app.ui.workspace import Workspace
from mstp_app.wording import habits
from mstp_app.wording.data import episodes_sentence

# Each preset's short name, and what it suits.
_NAMES = {
    "correction": ("Correction", "For everyday logs"),
    "hourly": ("Hourly", "For a randomised trial"),
    "paper": ("As in the paper", "For comparison"),
}
_OPEN_GROUPS = {"moments": "Which highs count", "blocks": "Decisions"}


def question_control(work: Workspace) -> None:
    labels = {name: f"{short}: {QUESTIONS[name]}" for name, (short, _) in _NAMES.items()}
    choices = {"options": list(labels), "format_func": labels.get, "captions": [use for _, use in _NAMES.values()]}
    preset = nearest_preset(work.episode_settings)
    bound(st.radio, "The question", "preset", preset, work.change_episodes, horizontal=True, **choices)


def episode_controls(work: Workspace) -> None:
    """Each widget is made from its setting's own declaration."""
    settings = work.episode_settings
    groups: dict[str, list[str]] = {_OPEN_GROUPS.get(settings.design, "Decisions"): []}
    for name, declared in settings.in_use().items():
        groups.setdefault(declared.group, []).append(name)
    for place, (title, names) in enumerate(groups.items()):
        with st.expander(title, expanded=place == 0):
            for name in names:
                _control(work, name)
    preset = nearest_preset(settings)
    if settings != PRESETS[preset]:
        st.button("Restore the usual settings", icon=":material/undo:", on_click=guarded(work.change_episodes, preset))


def _control(work: Workspace, name: str) -> None:
    declared, value = EpisodeSettings.SETTINGS[name], getattr(work.episode_settings, name)

    def store(new: object) -> None:
        work.change_episodes(None, **{name: new})

    def draw(widget: Any, **options: Any) -> None:
        bound(widget, declared.label, name, value, store, help=declared.help, **options)

    if declared.choices:
        draw(st.radio, options=list(declared.choices), format_func=declared.choices.get)
    elif declared.limits is None:
        draw(st.toggle)
    elif declared.stops:
        draw(st.select_slider, options=with_value(declared.stops, value))
    elif declared.glucose:
        _glucose(work, name)
    else:
        low, high, multiple = declared.limits
        number = int if multiple else float
        step = multiple or (0.05 if high <= 4 else 0.5)
        draw(st.number_input, min_value=number(low), max_value=number(high), step=step)


def _glucose(work: Workspace, name: str) -> None:
    """In the unit on show, rounded as a meter would. 10.0 mmol/L is stored as 180 mg/dL, as clinics pair them."""
    declared, units = EpisodeSettings.SETTINGS[name], work.units
    stored = (*EpisodeSettings.LIMITS[name][:2], getattr(work.episode_settings, name))
    low, high, value = (float(units.number(mgdl)) for mgdl in stored)
    step, digits = (0.1, "%.1f") if units.mmol else (5.0, "%.0f")
    widget = partial(st.number_input, min_value=low, max_value=high, step=step, format=digits, help=declared.help)

    def store(shown: float) -> None:
        work.change_episodes(None, **{name: round(shown / units.factor)})

    bound(widget, f"{declared.label} ({units.name})", f"{name}-{units.name}", value, store)


def selection_control(work: Workspace) -> None:
    """Draw this before the episodes are made, so that a choice which leaves none can be undone."""
    cohort, chosen = work.cohort, work.selection
    assert cohort is not None
    with st.expander("People and dates", key="selection"):
        choose_people_and_dates(cohort, chosen, work.select, f"analysis-{work.data_number}")
    if chosen:
        who = f"{len(chosen.subjects)} of {len(cohort.people)} people" if chosen.subjects else "everyone"
        st.caption(plain(f"The analysis uses {who}" + (f", for {chosen.dates}." if chosen.dated else ".")))


def episode_view(work: Workspace) -> None:
    settings = work.episode_settings
    st.markdown(
        f"**The decisions studied.** {plain(data_prep.describe_moments(settings, work.units.text))}  \n"
        f"**One episode** is {settings.n_stages} decision{'s in a row' * (settings.n_stages > 1)}. It is scored "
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
