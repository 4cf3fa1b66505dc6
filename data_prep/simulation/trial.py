"""The simulated micro-randomised trial: each hour, if it is safe, a coin decides on a correction bolus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from data_prep.errors import DataError
from data_prep.log import ROWS_PER_HOUR, Flags, Floats
from data_prep.simulation.hovorka import Hovorka
from data_prep.simulation.people import Life, People, draw_life, draw_people

TRIAL_PROBABILITY = 0.3
LOWEST_GLUCOSE_TO_CORRECT = 120
RESCUE_BELOW = 75
RESCUE_GRAMS = 20.0
RESCUE_EVERY_ROWS = 6
SENSOR_RANGE = (40.0, 400.0)


@dataclass(frozen=True)
class Scenario:
    """All that chance decides before the trial starts. `coins` (hours, people) are uniform on 0 to 1."""

    people: People
    lives: tuple[Life, ...]
    coins: Floats

    def stacked(self, name: str) -> Floats:
        """One array of everyone's `Life`: shape (rows, people)."""
        return np.column_stack([getattr(life, name) for life in self.lives])


@dataclass(frozen=True)
class Course:
    """What happened: the first three arrays are (rows, people) and the others (hours, people)."""

    readings: Floats
    boluses: Floats
    rescues: Floats
    available: Flags
    probability: Floats
    treated: Flags


# Takes the hour and the course so far; returns P(treat) for the people who are available.
Policy = Callable[[int, Course], Floats | float]


def draw_scenario(n_people: int, days: int, seed: int) -> Scenario:
    """The same arguments give the same people, meals, sensor errors and coins."""
    for name, value, low, high in (("n_people", n_people, 1, 200), ("days", days, 1, 366), ("seed", seed, 0, 2**63)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
            raise DataError(f"The simulation's {name} must be a whole number from {low} to {high}; got {value!r}.")
    rng = np.random.default_rng(seed)
    people = draw_people(n_people, rng)
    lives = tuple(draw_life(days, carb_ratio, rng) for carb_ratio in people.carb_ratio)
    return Scenario(people, lives, coins=rng.random((24 * days, n_people)))


def run_trial(scenario: Scenario, policy: Policy | None = None) -> Course:
    """Live through the scenario, with the trial's coin or a policy deciding wherever a correction is allowed."""
    people, coins = scenario.people, scenario.coins
    carbs, boluses, sensitivity, sensor_error = map(
        scenario.stacked, ("carbs_eaten", "meal_bolus", "sensitivity", "sensor_error")
    )
    course = Course(
        readings=np.full(carbs.shape, np.nan),
        boluses=boluses,
        rescues=np.zeros(carbs.shape),
        available=np.zeros(coins.shape, dtype=bool),
        probability=np.full(coins.shape, TRIAL_PROBABILITY),
        treated=np.zeros(coins.shape, dtype=bool),
    )
    body = Hovorka(people.physiology, people.fasting_glucose)
    glucose = np.zeros(carbs.shape)
    glucose[0] = people.fasting_glucose
    course.readings[0] = sensor(glucose[0], sensor_error[0])

    for hour, now in enumerate(range(0, len(carbs) - 1, ROWS_PER_HOUR)):
        available = course.available[hour] = course.readings[now] >= LOWEST_GLUCOSE_TO_CORRECT
        if policy is not None and available.any():
            course.probability[hour, available] = policy(hour, course)
        course.treated[hour] = available & (coins[hour] < course.probability[hour])
        boluses[now + 1] += course.treated[hour] * people.correction

        rows = slice(now + 1, now + ROWS_PER_HOUR + 1)
        for row in range(rows.start, rows.stop):
            if row % RESCUE_EVERY_ROWS == 0:
                course.rescues[row] = glucose[row - 1] < RESCUE_BELOW
                carbs[row] += RESCUE_GRAMS * course.rescues[row]
            glucose[row] = body.step(boluses[row], carbs[row], sensitivity[row])
        course.readings[rows] = sensor(glucose[rows], sensor_error[rows])
    return course


def sensor(glucose: Floats, error: Floats) -> Floats:
    """What the sensor reports; NaN in a gap."""
    return np.minimum(np.maximum(np.rint(glucose * error), SENSOR_RANGE[0]), SENSOR_RANGE[1])
