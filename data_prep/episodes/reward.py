"""What follows a decision: the reward, and the secondary outcomes shown beside it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.log import ROW_MINUTES, ROWS_PER_HOUR, Floats, Slots
from data_prep.metrics.bands import above, below

EFFECT_ROWS = 2 * ROWS_PER_HOUR


def glucose_reward(glucose: ArrayLike, settings: EpisodeSettings) -> Floats:
    """The negated Index of Glycemic Control of glucose in mg/dL: 0 in the target range, negative outside it."""
    glucose = np.asarray(glucose, dtype=float)
    too_low = np.maximum(settings.reward_low - glucose, 0) ** settings.low_exponent
    too_high = np.maximum(glucose - settings.reward_high, 0) ** settings.high_exponent
    return 0.0 - (too_low + too_high) / settings.reward_scale


def reward_curve(settings: EpisodeSettings) -> pd.DataFrame:
    """The `reward` at each `glucose` that a sensor reports, 40 to 400 mg/dL."""
    glucose = np.arange(40.0, 401.0)
    return pd.DataFrame({"glucose": glucose, "reward": glucose_reward(glucose, settings)})


def stage_outcomes(timeline: Timeline, stages: Slots, weights: Floats) -> dict[str, Floats]:
    """The reward and secondary outcomes of `stages` (episodes, n_stages), each in that shape.

    `weights`, one for each stage, multiply all but the change in glucose.
    """
    settings = timeline.settings
    stage_rows = settings.stage_minutes // ROW_MINUTES
    early = _window_means(timeline, looking_ahead(stages[:, :-1], stage_rows))
    last_rows = stage_rows + settings.follow_up_minutes // ROW_MINUTES
    last = _window_means(timeline, looking_ahead(stages[:, -1:], last_rows))
    outcomes = {name: np.hstack([early[name], last[name]]) * weights for name in last}
    outcomes["outcome_glucose_change"] = timeline.glucose(stages + EFFECT_ROWS) - timeline.glucose(stages)
    return outcomes


def _window_means(timeline: Timeline, windows: Slots) -> dict[str, Floats]:
    return window_means(timeline.glucose(windows), timeline.recorded_in_mmol(windows) == 1, timeline.settings)


def window_means(glucose: Floats, in_mmol: ArrayLike, settings: EpisodeSettings) -> dict[str, Floats]:
    """The reward, and the percent of time in and below range, over the last axis of `glucose`."""
    low, high = below(glucose, 70, in_mmol), above(glucose, 180, in_mmol)
    return {
        "reward": glucose_reward(glucose, settings).mean(axis=-1),
        "outcome_time_in_range": 100 * (~low & ~high).mean(axis=-1),
        "outcome_time_below_range": 100 * low.mean(axis=-1),
    }
