"""Let a rule decide the simulated trial's corrections, to see what it would truly do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.episodes.actions import stages_line_up
from data_prep.episodes.features import decay_weights, glucose_trend, on_board_weights, states_at, trend_rows
from data_prep.episodes.presets import resolve_settings
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROWS_PER_HOUR, Floats
from data_prep.records import Cohort
from data_prep.simulation.cohort import FIRST_SLOT, diary, glucose_records, to_cohort
from data_prep.simulation.trial import Course, Scenario, draw_scenario, run_trial

Rule = Callable[[pd.DataFrame], ArrayLike]


def run_closed_loop(
    rule: Rule, settings: EpisodeSettings | str = "hourly", n_people: int = 12, days: int = 56, seed: int = 0
) -> Cohort:
    """Rerun `simulate_cohort(n_people, days, seed)` with a rule in place of the coin.

    People, meals, sensor errors and the safety limit on corrections stay the same.

    Args:
        rule: Called each hour with one row per available person and one column per feature in the settings,
            defined as in `make_episodes`. Returns P(treat) for each row.
        settings: Those that the rule was learned under. Their stages must be the trial's hours.
    """
    settings = resolve_settings(settings)
    if not stages_line_up(settings, FIRST_SLOT + np.array([0, ROWS_PER_HOUR])):
        raise DataError(
            "The simulated trial decides on the hour, so a closed loop needs 60-minute stages that start on the hour, "
            "with the action after the state. Learn the rule under the hourly preset."
        )
    scenario = draw_scenario(n_people, days, seed)
    fixed_states = _fixed_states(scenario, settings)
    columns = pd.Index(settings.state_names)

    def policy(hour: int, course: Course) -> Floats:
        states = fixed_states[hour].copy()
        for name, values in _live_features(course, hour * ROWS_PER_HOUR, settings).items():
            if name in settings.features:
                states[:, settings.features.index(name)] = values
        return _probabilities(rule, pd.DataFrame(states[course.available[hour]], columns=columns.copy()))

    return to_cohort(scenario, run_trial(scenario, policy))


def _fixed_states(scenario: Scenario, settings: EpisodeSettings) -> Floats:
    """States (hours, people, features), right for every feature that corrections cannot change."""
    slots = FIRST_SLOT + np.arange(len(scenario.coins)) * ROWS_PER_HOUR
    states = []
    for index, life in enumerate(scenario.lives):
        # The log has rows where there are readings. Their values are not known yet, and are not used.
        person = replace(diary(scenario, index), glucose=glucose_records(life.sensor_error))
        states.append(np.column_stack(list(states_at(Timeline(person, settings), slots).values.values())))
    return np.stack(states, axis=1)


def _live_features(course: Course, now: int, settings: EpisodeSettings) -> dict[str, Floats]:
    def history(rows: Floats, length: int) -> Floats:
        return rows[now::-1][:length].T

    def weighted(rows: Floats, weights: Floats) -> Floats:
        return history(rows, len(weights)) @ weights[: now + 1]

    trend = glucose_trend(history(course.readings, trend_rows(settings)))
    return {
        "glucose": course.readings[now],
        "glucose_trend": np.where(np.isnan(trend), 0.0, trend),
        "insulin_on_board": weighted(course.boluses, on_board_weights(settings.insulin_action_minutes)),
        "hypo_event": weighted(course.rescues, decay_weights(settings.hypo_decay, settings.hypo_rows)),
    }


def _probabilities(rule: Rule, states: pd.DataFrame) -> Floats:
    probabilities = np.asarray(rule(states), dtype=float)
    if probabilities.shape not in ((), (len(states),)):
        raise DataError(
            f"The rule must return one probability for each of {len(states)} states; got {probabilities.shape}."
        )
    valid = (probabilities >= 0) & (probabilities <= 1)
    if not valid.all():
        raise DataError(f"The rule must return probabilities from 0 to 1; got {probabilities[~valid].flat[0]}.")
    return probabilities
