"""Where a rule applies: at a state that is typed in, and at each decision of one person's day."""

from __future__ import annotations

from datetime import date

import numpy as np
import pandas as pd

from data_prep.episodes.designs import DESIGNS
from data_prep.episodes.eligibility import GlucoseText, explain, implied_facts, mgdl_text
from data_prep.episodes.features import states_at
from data_prep.episodes.settings import EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROWS_PER_DAY, slot_of, time_of
from data_prep.records import Person

UNAVAILABLE = "unavailable"
_MEAL_FEATURES = ("meal", "carbs_on_board", "carbs_announced")


def ineligible(settings: EpisodeSettings | str, states: pd.DataFrame) -> pd.Series:
    """For each row of `states`, "" or the code of the reason why a rule must not speak there.

    Only the conditions that the columns allow are judged: `glucose` (mg/dL), the meal features, `available`, and
    `minutes_since_reading`, `_since_carbs`, `_until_carbs`, `_since_bolus` and `_since_own_bolus`.
    """
    settings = resolve_settings(settings)
    design = DESIGNS[settings.design]
    names = {*_MEAL_FEATURES, *(condition.fact for condition in design.conditions)}
    given = {name: states[name].to_numpy(float) for name in names if name in states}
    codes = design.judge({**implied_facts(given, settings), **given}, settings, len(states))
    if "available" in states:
        codes = np.where((codes == "") & (states["available"].to_numpy(float) != 1), UNAVAILABLE, codes)
    return pd.Series(codes, index=states.index, name="reason", dtype=object)


def explain_ineligible(code: str, settings: EpisodeSettings | str, glucose_text: GlucoseText = mgdl_text) -> str:
    """A reason code as a sentence; "" for "". `glucose_text` writes a value in mg/dL in the reader's unit."""
    settings = resolve_settings(settings)
    sentences = {"": "", UNAVAILABLE: "Treatment was not allowed at this moment."}
    for design in DESIGNS.values():
        sentences |= {condition.code: explain(condition, settings, glucose_text) for condition in design.conditions}
    if code not in sentences:
        raise DataError(f"There is no reason code {code!r}. The codes are: {', '.join(filter(None, sentences))}.")
    return sentences[code]


def describe_moments(settings: EpisodeSettings | str, glucose_text: GlucoseText = mgdl_text) -> str:
    """The moments that a rule learned under these settings is about, in a sentence."""
    settings = resolve_settings(settings)
    return DESIGNS[settings.design].describe(settings, glucose_text)


def day_states(person: Person, day: date | str, settings: EpisodeSettings | str = "hourly") -> pd.DataFrame:
    """The state and action at each decision time of a calendar day at which glucose is known.

    Returns:
        `time`, `action`, every feature and adjuster in the settings, and `probability` if the stages are a trial's
        randomisations, all defined as in `make_episodes`; `available`, false wherever a rule must not speak, and the
        `reason` code for that ("" if available). A day without glucose has no rows.
    """
    settings = resolve_settings(settings)
    timeline, design = Timeline(person, settings), DESIGNS[settings.design].for_people([person], settings)
    slots = design.decision_slots(timeline, slot_of([_midnight(day)]) + np.arange(ROWS_PER_DAY))
    slots = slots[~np.isnan(timeline.glucose(slots))]

    decisions, reasons = design.decisions(timeline, slots), design.reasons(timeline, slots)
    reasons = np.where((reasons == "") & np.logical_not(decisions.get("available", True)), UNAVAILABLE, reasons)
    columns = {"time": time_of(slots), "action": decisions["action"], **states_at(timeline, slots).values, **decisions}
    return pd.DataFrame({**columns, "available": reasons == "", "reason": reasons})


def _midnight(day: date | str) -> np.datetime64:
    try:
        return pd.Timestamp(day).normalize().as_unit("ns").to_datetime64()
    except (ValueError, TypeError, AttributeError) as error:
        raise DataError(f"day must be a date such as 2024-01-31; got {day!r}.") from error
