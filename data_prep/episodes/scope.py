"""Whether a rule may speak at a state, and the plain words for why not."""

from __future__ import annotations

import numpy as np
import pandas as pd

from data_prep.episodes.designs import DESIGNS
from data_prep.episodes.eligibility import GlucoseText, explain, implied_facts, mgdl_text
from data_prep.episodes.presets import resolve_settings
from data_prep.episodes.settings import EpisodeSettings
from data_prep.errors import DataError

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
    sentences = {"": "", UNAVAILABLE: "No advice: treatment was not allowed at this moment."}
    for design in DESIGNS.values():
        sentences |= {condition.code: explain(condition, settings, glucose_text) for condition in design.conditions}
    if code not in sentences:
        raise DataError(f"There is no reason code {code!r}. The codes are: {', '.join(filter(None, sentences))}.")
    return sentences[code]


def describe_moments(settings: EpisodeSettings | str, glucose_text: GlucoseText = mgdl_text) -> str:
    """The moments that a rule learned under these settings is about, in a sentence."""
    settings = resolve_settings(settings)
    return DESIGNS[settings.design].describe(settings, glucose_text)
