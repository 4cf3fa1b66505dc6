"""The state that a rule sees during a simulation. Histories are (rows, lanes), filled up to the row `now`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.episodes.features import decay_weights, glucose_trend, on_board_weights, trend_rows
from data_prep.episodes.settings import EpisodeSettings
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, Flags, Floats

Rule = Callable[[pd.DataFrame], ArrayLike]


class Histories(Protocol):
    @property
    def readings(self) -> Floats: ...
    @property
    def boluses(self) -> Floats: ...
    @property
    def rescues(self) -> Floats: ...


def treatment_probabilities(
    rule: Rule, fixed: Floats, course: Histories, now: int, lanes: Flags, settings: EpisodeSettings
) -> Floats:
    """The rule's P(treat) in some lanes. `fixed` (lanes, state names) is right for all that no correction changes."""
    states, names = fixed[lanes], settings.state_names
    for name, values in _live_features(course, now, settings).items():
        if name in names:
            states[:, names.index(name)] = np.nan_to_num(values[lanes])
    probabilities = np.asarray(rule(pd.DataFrame(states, columns=list(names))), dtype=float)
    if probabilities.shape not in ((), (len(states),)):
        raise DataError(
            f"The rule must return one probability for each of {len(states)} states; got {probabilities.shape}."
        )
    valid = (probabilities >= 0) & (probabilities <= 1)
    if not valid.all():
        raise DataError(f"The rule must return probabilities from 0 to 1; got {probabilities[~valid].flat[0]}.")
    return probabilities


def carried(readings: Floats, now: int, settings: EpisodeSettings) -> Floats:
    """The latest reading in each lane; NaN in a gap too long to fill."""
    recent = readings[max(now, 0) :: -1][: settings.max_gap_minutes // ROW_MINUTES + 1]
    return recent[np.isnan(recent).argmin(axis=0), np.arange(recent.shape[1])]


def history_rows(settings: EpisodeSettings) -> int:
    """How far back a state looks for what corrections change."""
    minutes = (settings.trend_minutes, settings.insulin_action_minutes, settings.hypo_rows * ROW_MINUTES)
    return max(*minutes, settings.short_trend_minutes + settings.max_gap_minutes) // ROW_MINUTES


def _live_features(course: Histories, now: int, settings: EpisodeSettings) -> dict[str, Floats]:
    def history(rows: Floats, length: int) -> Floats:
        return rows[now::-1][:length].T

    def weighted(rows: Floats, weights: Floats) -> Floats:
        return history(rows, len(weights)) @ weights[: now + 1]

    glucose = carried(course.readings, now, settings)
    earlier = carried(course.readings, now - settings.short_trend_minutes // ROW_MINUTES, settings)
    return {
        "glucose": glucose,
        "glucose_trend": glucose_trend(history(course.readings, trend_rows(settings))),
        "insulin_on_board": weighted(course.boluses, on_board_weights(settings.insulin_action_minutes)),
        "hypo_event": weighted(course.rescues, decay_weights(settings.hypo_decay, settings.hypo_rows)),
        "adjust_short_trend": (glucose - earlier) / settings.short_trend_minutes,
    }
