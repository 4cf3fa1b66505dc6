"""One person's day, decision by decision, whether or not the decisions lie in an episode."""

from __future__ import annotations

from datetime import date

import numpy as np
import pandas as pd

from data_prep.episodes.actions import bolus_actions, is_randomised, randomised_actions
from data_prep.episodes.features import states_at
from data_prep.episodes.settings import EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, slot_of, time_of
from data_prep.records import Person


def day_states(person: Person, day: date | str, settings: EpisodeSettings | str = "hourly") -> pd.DataFrame:
    """The state and action at each decision time of a calendar day at which glucose is known.

    Returns:
        `time`, `action`, every feature in the settings and, if the stages are a trial's randomisations,
        `probability` and `available`; all defined as in `make_episodes`. A day without glucose has no rows.
    """
    settings = resolve_settings(settings)
    timeline = Timeline(person, settings)
    slots = slot_of([_midnight(day)]) + np.arange(ROWS_PER_DAY)
    minutes_into_block = (slots * ROW_MINUTES - settings.block_start_minutes) % settings.block_minutes
    slots = slots[(minutes_into_block % settings.stage_minutes == 0) & ~np.isnan(timeline.glucose(slots))]

    columns = {"time": time_of(slots), "action": bolus_actions(timeline, slots), **states_at(timeline, slots).values}
    if is_randomised(person, settings):
        trial = randomised_actions(person, slots)
        columns |= {**trial, "action": trial["action"] == 1, "available": trial["available"] == 1}
    return pd.DataFrame(columns).astype({"action": int})


def _midnight(day: date | str) -> np.datetime64:
    try:
        return pd.Timestamp(day).normalize().as_unit("ns").to_datetime64()
    except (ValueError, TypeError, AttributeError) as error:
        raise DataError(f"day must be a date such as 2024-01-31; got {day!r}.") from error
