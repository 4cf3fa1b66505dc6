"""A control for every episode setting."""

from __future__ import annotations

from functools import partial
from typing import Any

import streamlit as st

from data_prep import PRESETS, EpisodeSettings
from mstp_app.ui.parts import bound, with_value
from mstp_app.ui.workspace import Workspace

_PRESET_NAMES = {"hourly": "Hourly", "paper": "As in the paper"}
_SLIDERS = {
    "stage_minutes": ("Minutes between decisions", (5, 10, 15, 30, 60, 120, 180, 240)),
    "n_stages": ("Decisions in an episode", tuple(range(1, 25))),
    "block_minutes": ("Minutes between episodes", (30, 60, 120, 180, 240, 360, 480, 720, 1440)),
    "follow_up_minutes": ("Follow-up after the last decision (minutes)", tuple(range(0, 361, 30))),
}
_NUMBERS = {
    "Reward": {
        "reward_low": "No penalty from",
        "reward_high": "No penalty up to",
        "low_exponent": "Steepness for lows (exponent)",
        "high_exponent": "Steepness for highs (exponent)",
        "reward_scale": "Divide the penalty by",
    },
    "Meals and insulin": {
        "meal_decay": "Share of a meal left after each 5 minutes",
        "meal_rows": "5-minute rows that a meal lasts",
        "carb_absorption_minutes": "Carbohydrates act for (minutes)",
        "announce_minutes": "Meals are known ahead by (minutes)",
        "insulin_action_minutes": "Insulin acts for (minutes)",
        "assumed_dose": "Dose of a bolus logged without one (U)",
        "hypo_decay": "Share of a reported low left after each 5 minutes",
        "hypo_rows": "5-minute rows that a reported low lasts",
    },
    "Timing and gaps": {
        "block_start_minutes": "First block starts (minutes after midnight)",
        "trend_minutes": "The glucose trend looks back (minutes)",
        "max_gap_minutes": "Longest glucose gap to fill (minutes)",
        "wearable_carry_minutes": "Carry wearable readings for (minutes)",
        "bolus_silence_days": "Days without a bolus that mean none were logged",
    },
}
_GAP_FILLS = {"carry": "Carry the last reading", "interpolate": "Interpolate (uses the next reading)"}


def episode_controls(work: Workspace) -> None:
    settings = work.episode_settings

    def setting(widget: Any, label: str, name: str, **options: Any) -> None:
        bound(
            widget, label, name, getattr(settings, name), lambda value: work.change_episodes(**{name: value}), **options
        )

    preset = next((name for name in _PRESET_NAMES if PRESETS[name] == settings), None)
    choices = {"options": list(_PRESET_NAMES), "format_func": _PRESET_NAMES.get}
    bound(st.segmented_control, "Preset", "preset", preset, work.change_episodes, **choices)
    for name, (label, stops) in _SLIDERS.items():
        setting(st.select_slider, label, name, options=with_value(stops, getattr(settings, name)))
    setting(st.toggle, "Automatic boluses count", "count_automatic_boluses")
    for title, numbers in _NUMBERS.items():
        with st.expander(title):
            for name, label in numbers.items():
                _number(work, name, label)
            if "max_gap_minutes" in numbers:
                setting(st.radio, "Fill gaps", "gap_fill", options=list(_GAP_FILLS), format_func=_GAP_FILLS.get)
                setting(st.toggle, "A state and its action share a row", "action_in_state_row")


def _number(work: Workspace, name: str, label: str) -> None:
    low, high, multiple = EpisodeSettings.LIMITS[name]
    value, factor = getattr(work.episode_settings, name), 1.0
    if multiple:
        limits: dict[str, Any] = {"min_value": int(low), "max_value": int(high), "step": multiple}
    else:
        if name in ("reward_low", "reward_high"):
            label, factor = f"{label} ({work.units.name})", work.units.factor
        value *= factor
        limits = {"min_value": low * factor, "max_value": high * factor, "step": 0.05 if high <= 4 else None}
    store = partial(_store, work, name, factor)
    bound(st.number_input, label, f"{name}-{factor}", value, store, **limits)


def _store(work: Workspace, name: str, factor: float, shown: float) -> None:
    work.change_episodes(None, **{name: round(shown / factor, 6)})
