"""One person's day, decision by decision, whether or not the decisions lie in an episode."""

from __future__ import annotations

from datetime import date

import numpy as np
import pandas as pd

from data_prep.episodes.designs import DESIGNS
from data_prep.episodes.features import states_at
from data_prep.episodes.presets import resolve_settings
from data_prep.episodes.scope import UNAVAILABLE
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROWS_PER_DAY, slot_of, time_of
from data_prep.records import Person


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
