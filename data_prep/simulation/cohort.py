"""The two simulated cohorts, and each of them with a rule in charge of corrections."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from data_prep.episodes.actions import stages_line_up
from data_prep.episodes.features import states_at
from data_prep.episodes.settings import EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROWS_PER_HOUR, Floats
from data_prep.records import Cohort
from data_prep.simulation.everyday import EverydaySimulation
from data_prep.simulation.live_state import Rule, treatment_probabilities
from data_prep.simulation.recording import FIRST_SLOT, diary, glucose_records, record_trial
from data_prep.simulation.trial import Course, Scenario, draw_scenario, run_trial


def simulate_cohort(
    n_people: int = 12,
    days: int = 56,
    seed: int = 0,
    *,
    design: str = "trial",
    unlogged_meals: float = 0.0,
    inert_corrections: bool = False,
    pump: bool = False,
    boldness: float | None = None,
) -> Cohort:
    """Simulate people with type 1 diabetes.

    Args:
        design: In the "trial" a coin decides on a correction every hour; "everyday" people correct by habit.
        unlogged_meals, inert_corrections, pump, boldness: For everyday people; see `EverydaySimulation`.
    """
    if design == "everyday":
        return EverydaySimulation(
            n_people, days, seed, unlogged_meals, inert_corrections, pump, boldness=boldness
        ).cohort
    if design != "trial":
        raise DataError(f'The simulation\'s design must be "trial" or "everyday"; got {design!r}.')
    if unlogged_meals or inert_corrections or pump or boldness is not None:
        raise DataError('unlogged_meals, inert_corrections, pump and boldness need design="everyday".')
    scenario = draw_scenario(n_people, days, seed)
    return record_trial(scenario, run_trial(scenario))


def run_closed_loop(
    rule: Rule, settings: EpisodeSettings | str = "hourly", n_people: int = 12, days: int = 56, seed: int = 0
) -> Cohort:
    """Rerun `simulate_cohort(n_people, days, seed)` with a rule in place of the coin, or of everyday habits.

    People, meals, sensor errors and the limits on when a correction is allowed stay the same.

    Args:
        rule: Called at each decision with one row per available person and one column per feature and adjuster in
            the settings, defined as in `make_episodes`. Returns P(treat) for each row.
        settings: Those that the rule was learned under. A rule for eligible moments runs on the everyday cohort.
            Any other runs on the trial, and its stages must be the trial's hours.
    """
    settings = resolve_settings(settings)
    if settings.design == "moments":
        return EverydaySimulation(n_people, days, seed).under(rule, settings)
    if not stages_line_up(settings, FIRST_SLOT + np.array([0, ROWS_PER_HOUR])):
        raise DataError(
            "The simulated trial decides on the hour, so a closed loop needs 60-minute stages that start on the hour, "
            "with the action after the state. Learn the rule under the hourly preset."
        )
    scenario = draw_scenario(n_people, days, seed)
    fixed_states = _fixed_states(scenario, settings)

    def policy(hour: int, course: Course) -> Floats:
        return treatment_probabilities(
            rule, fixed_states[hour], course, hour * ROWS_PER_HOUR, course.available[hour], settings
        )

    return record_trial(scenario, run_trial(scenario, policy))


def _fixed_states(scenario: Scenario, settings: EpisodeSettings) -> Floats:
    """States (hours, people, names), right for all that corrections cannot change. Adjusters are the coin's."""
    if settings.adjusters:
        people = record_trial(scenario, run_trial(scenario)).people
    else:
        # The log has rows where there are readings. Their values are not known yet, and are not used.
        people = tuple(
            replace(diary(scenario, index), glucose=glucose_records(life.sensor_error))
            for index, life in enumerate(scenario.lives)
        )
    slots = FIRST_SLOT + np.arange(len(scenario.coins)) * ROWS_PER_HOUR
    states = (states_at(Timeline(person, settings), slots).values for person in people)
    return np.stack([np.column_stack(list(values.values())) for values in states], axis=1)
