"""The question, and the episode settings as widgets. Each is made from the setting's own declaration."""

from __future__ import annotations

from functools import partial
from typing import Any

import streamlit as st

from data_prep import PRESETS, QUESTIONS, EpisodeSettings, nearest_preset
from mstp_app.ui.parts import bound, guarded, with_value
from mstp_app.ui.workspace import Workspace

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
