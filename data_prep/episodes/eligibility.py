"""The conditions under which a high is a moment to consider a correction.

They are judged on *facts*: arrays by name, which come from a log, from the simulator or from a state typed in.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from data_prep.episodes.settings import EpisodeSettings
from data_prep.log import ROW_MINUTES, Flags, Floats
from data_prep.metrics.bands import above

LOW_GLUCOSE = 70.0
Facts = Mapping[str, Floats]
GlucoseText = Callable[[float], str]


@dataclass(frozen=True)
class Condition:
    """One way in which a moment can fail to be eligible.

    Attributes:
        code: Its reason code.
        label: Its heading in a table of counts.
        fact: What it is judged on.
        fails: Takes that fact and the settings.
        setting: The setting that loosens it; empty if none does.
        why: Why there is no advice; `{}` stands for the setting's value.
    """

    code: str
    label: str
    fact: str
    fails: Callable[[Floats, EpisodeSettings], Flags]
    setting: str
    why: str


def is_high(glucose: Floats, settings: EpisodeSettings) -> Flags:
    """Above the threshold in both units, since a state does not say which it came in: 10.0 mmol/L is not high."""
    return above(glucose, settings.high_glucose) & above(glucose, settings.high_glucose, mmol=True)


def _not_within(minutes: Floats, hours: int) -> Flags:
    return (minutes >= 60 * hours) & (hours > 0)


# fmt: off
UNKNOWN = Condition(
    "no_reading", "no recent reading", "glucose", lambda glucose, _: np.isnan(glucose),
    "", "The rule needs a recent glucose reading.")
LOW = Condition(
    "low", "glucose low", "glucose", lambda glucose, _: glucose < LOW_GLUCOSE,
    "", "No insulin below {}: glucose is low.")
CORRECTION_CONDITIONS = (
    UNKNOWN,
    Condition(
        "old_reading", UNKNOWN.label, "minutes_since_reading", lambda minutes, s: minutes > s.reading_age_minutes,
        "reading_age_minutes", "The rule needs a reading that is at most {} old."),
    LOW,
    Condition(
        "not_high", "glucose not high", "glucose", lambda glucose, s: ~is_high(glucose, s),
        "high_glucose", "No correction at or below {}."),
    Condition(
        "no_boluses", "boluses not being logged", "minutes_since_bolus",
        lambda minutes, s: _not_within(minutes, s.bolus_logged_hours),
        "bolus_logged_hours", "No bolus was logged in the past {}, so insulin on board is unknown."),
    Condition(
        "no_meals", "meals not being logged", "minutes_since_carbs",
        lambda minutes, s: _not_within(minutes, s.meal_logged_hours),
        "meal_logged_hours", "No meal was logged in the past {}, so this high may be due to one."),
    Condition(
        "after_carbs", "soon after carbohydrates", "minutes_since_carbs",
        lambda minutes, s: minutes < s.after_carbs_minutes,
        "after_carbs_minutes", "The rule does not apply within {} of eating."),
    Condition(
        "before_carbs", "just before carbohydrates", "minutes_until_carbs",
        lambda minutes, s: minutes <= s.before_carbs_minutes,
        "before_carbs_minutes", "The rule does not apply if a meal is due within {}."),
    Condition(
        "after_bolus", "soon after a bolus", "minutes_since_own_bolus",
        lambda minutes, s: minutes < s.after_bolus_minutes,
        "after_bolus_minutes", "No correction within {} of the last bolus."),
)
# fmt: on


def first_failed(
    conditions: tuple[Condition, ...], facts: Facts, settings: EpisodeSettings, n: int
) -> NDArray[np.int8]:
    """For each of n moments, the place of the first condition that it fails, or −1. A fact not given fails none."""
    failed = np.full(n, -1, dtype=np.int8)
    for place, condition in reversed(list(enumerate(conditions))):
        if condition.fact in facts:
            failed[condition.fails(facts[condition.fact], settings)] = place
    return failed


def is_eligible(facts: Facts, settings: EpisodeSettings) -> Flags:
    """Whether each moment meets every condition of the correction question."""
    return first_failed(CORRECTION_CONDITIONS, facts, settings, len(facts["glucose"])) < 0


def is_logged(facts: Facts, settings: EpisodeSettings) -> Flags:
    """Whether the log at each moment is complete enough to tell if it is eligible."""
    needed = tuple(
        c for c in CORRECTION_CONDITIONS if c.code in ("no_reading", "old_reading", "no_boluses", "no_meals")
    )
    return first_failed(needed, facts, settings, len(facts["glucose"])) < 0


def implied_facts(states: Facts, settings: EpisodeSettings) -> dict[str, Floats]:
    """What features alone prove about meals: an amount above zero puts one inside that feature's window."""
    facts = {}
    if "carbs_announced" in states:
        facts["minutes_until_carbs"] = np.where(states["carbs_announced"] > 0, settings.announce_minutes, np.nan)
    windows = {"meal": settings.meal_rows * ROW_MINUTES, "carbs_on_board": settings.carb_absorption_minutes}
    ages = [np.where(states[name] > 0, windows[name] - ROW_MINUTES, np.nan) for name in windows if name in states]
    if ages:
        oldest = np.fmin.reduce(ages)
        facts["minutes_since_carbs"] = np.where(oldest < settings.after_carbs_minutes, oldest, np.nan)
    return facts


def mgdl_text(glucose: float) -> str:
    return f"{glucose:.0f} mg/dL"


def duration_text(minutes: float) -> str:
    """Such as "25 minutes", "1 hour" or "4.5 hours"."""
    if minutes == 60:
        return "1 hour"
    return f"{minutes / 60:g} hours" if minutes >= 120 and minutes % 30 == 0 else f"{minutes:g} minutes"


def explain(condition: Condition, settings: EpisodeSettings, glucose_text: GlucoseText) -> str:
    """Why a rule says nothing at a moment that fails the condition."""
    if not condition.setting:
        return condition.why.format(glucose_text(LOW_GLUCOSE))
    value = getattr(settings, condition.setting)
    if settings.SETTINGS[condition.setting].glucose:
        return condition.why.format(glucose_text(value))
    return condition.why.format(duration_text(value * (60 if condition.setting.endswith("_hours") else 1)))
