"""People who correct by habit, lived five minutes at a time.

A *lane* is one course of events: a person's weeks, or one branch of a few hours. Arrays are (rows, lanes).
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.random import Generator

from data_prep.episodes.eligibility import LOW_GLUCOSE
from data_prep.episodes.features import on_board_weights
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, ROWS_PER_HOUR, Flags, Floats, Slots
from data_prep.simulation.hovorka import Hovorka
from data_prep.simulation.trial import RESCUE_BELOW, RESCUE_EVERY_ROWS, RESCUE_GRAMS, Scenario, sensor

# The log-odds of a correction in the next five minutes, for a typical person at a steady 220 mg/dL.
USUAL_LOG_ODDS, USUAL_GLUCOSE = -3.8, 220.0
PER_MGDL, PER_MGDL_A_MINUTE = 0.012, 0.5
BETWEEN_PEOPLE, AT_NIGHT, SLEEPIEST_HOUR = 0.5, 0.6, 3
NOTICED_ABOVE, WAIT_ROWS, TREND_ROWS = 160.0, ROWS_PER_HOUR, 6
# A bolus calculator aims at this glucose. Nobody gives less than this share of the trial's dose.
TARGET, SMALLEST_SHARE = 120.0, 0.1
# People who are slow to treat a low wait until this glucose, and look a third as often at night.
SLOW_RESCUE_BELOW = 68.0
# The pump aims the glucose that it foresees at its target, within limits on the basal rate.
PUMP_TARGET, PUMP_FORESIGHT_MINUTES, PUMP_SPREAD_ROWS, PUMP_MOST_BASALS = 140.0, 30, 6, 4
ON_BOARD = on_board_weights(180)
LOOK_BACK_ROWS = len(ON_BOARD)

BY_HABIT = -1


@dataclass(frozen=True)
class Dosing:
    """How corrections are sized: share × (glucose − target) / correction factor − allowance × insulin on board.

    Attributes:
        usual: Each lane's trial dose in units, which the calculator gives at 220 mg/dL.
        share: Each lane's multiple of the calculator's dose.
        allowance: The share of insulin on board that is subtracted.
        largest: The largest dose, as a multiple of `usual`.
    """

    usual: Floats
    share: Floats
    allowance: float
    largest: float

    def take(self, lanes: Slots) -> Dosing:
        return replace(self, usual=self.usual[lanes], share=self.share[lanes])

    def needed(self, excess: Floats) -> Floats:
        """The calculator's units for some mg/dL above the target."""
        return self.usual * excess / (USUAL_GLUCOSE - TARGET)

    def dose(self, glucose: Floats, on_board: Floats) -> Floats:
        units = self.needed(glucose - TARGET) * self.share - self.allowance * on_board
        return np.rint(np.minimum(np.maximum(units, SMALLEST_SHARE * self.usual), self.largest * self.usual) * 20) / 20


@dataclass(frozen=True)
class Circumstances:
    """All that no correction changes.

    Attributes:
        carbs, meal_bolus, sensitivity, sensor_error: As in `Life`.
        inclination: The log-odds of a correction, but for glucose and its trend.
        rescue_below: The glucose at which the person would eat for a low; 0 at rows when they do not look.
    """

    carbs: Floats
    meal_bolus: Floats
    sensitivity: Floats
    sensor_error: Floats
    inclination: Floats
    rescue_below: Floats

    @classmethod
    def draw(cls, scenario: Scenario, rng: Generator, slow_to_rescue: bool) -> Circumstances:
        carbs = scenario.stacked("carbs_eaten")
        rows = np.arange(len(carbs))[:, None]
        night = np.cos(2 * np.pi * (rows - SLEEPIEST_HOUR * ROWS_PER_HOUR) / ROWS_PER_DAY)
        inclination = USUAL_LOG_ODDS - AT_NIGHT * night + BETWEEN_PEOPLE * rng.standard_normal(carbs.shape[1])
        given = {name: scenario.stacked(name) for name in ("meal_bolus", "sensitivity", "sensor_error")}
        every = np.where(slow_to_rescue & (night > 0.5), 3 * RESCUE_EVERY_ROWS, RESCUE_EVERY_ROWS)
        rescue_below = (rows % every == 0) * (SLOW_RESCUE_BELOW if slow_to_rescue else float(RESCUE_BELOW))
        return cls(carbs, **given, inclination=inclination, rescue_below=np.broadcast_to(rescue_below, carbs.shape))

    def take(self, rows: Slots | slice, lanes: Slots) -> Circumstances:
        return Circumstances(*(getattr(self, field.name)[rows, lanes] for field in fields(self)))


class Lanes:
    """Lanes that have been lived up to the row `now`.

    Attributes:
        readings, boluses, rescues: What the log holds.
        pumped: Units that the pump added to the basal rate, or held back from it.
        plan: 1 or 0 where a rule has settled whether the row has a correction, otherwise `BY_HABIT`.
        coins: Uniform on 0 to 1. A row has a correction by habit when its coin is below the habit's chance.
        last_bolus: The row of each lane's latest bolus.
    """

    def __init__(
        self, given: Circumstances, body: Hovorka, dosing: Dosing, coins: Floats, inert: bool, pump: bool
    ) -> None:
        self.given, self.body, self.dosing, self.inert, self.pump = given, body, dosing, inert, pump
        shape = given.carbs.shape
        self.readings = np.full(shape, np.nan)
        self.boluses, self.rescues, self.pumped = np.zeros((3, *shape))
        self.plan = np.full(shape, BY_HABIT, dtype=np.int8)
        self.coins = coins
        self._urge_needed = np.log(self.coins / (1 - self.coins)) - given.inclination + PER_MGDL * USUAL_GLUCOSE
        self.now, self.last_bolus = 0, np.full(shape[1], -np.inf)
        self.readings[0] = sensor(body.glucose, given.sensor_error[0])

    def advance(self, n_rows: int = 1) -> None:
        """Live the next rows. Each choice rests on the reading just before it, so not only on a stage's first."""
        given = self.given
        for row in range(self.now + 1, self.now + n_rows + 1):
            glucose, reading = self.body.glucose, self.readings[row - 1]
            trend = (reading - self.readings[max(row - 1 - TREND_ROWS, 0)]) / (TREND_ROWS * ROW_MINUTES)
            urge = PER_MGDL * reading + PER_MGDL_A_MINUTE * trend > self._urge_needed[row]
            insulin = self.boluses[row] = given.meal_bolus[row]
            if urge.any() or self.plan[row].max() > 0:
                correction = self._correction(row, urge & (reading > NOTICED_ABOVE), glucose)
                self.boluses[row] += correction
                insulin = insulin if self.inert else self.boluses[row]
            self.last_bolus[self.boluses[row] > 0] = row
            if self.pump:
                self.pumped[row] = self._pumped(row, reading + PUMP_FORESIGHT_MINUTES * trend)
                insulin = insulin + self.pumped[row]
            self.rescues[row] = glucose < given.rescue_below[row]
            carbs = given.carbs[row] + RESCUE_GRAMS * self.rescues[row]
            self.readings[row] = sensor(self.body.step(insulin, carbs, given.sensitivity[row]), given.sensor_error[row])
        self.now += n_rows

    def settle(self, lanes: Flags, probability: Floats | float, n_rows: int) -> None:
        """In some lanes, put one draw in the place of habit for the next rows. A correction falls on any of them.

        The draw is made from the rows' own coins, so a rule that resembles the habit mostly does what it would do.
        """
        rows = slice(self.now + 1, self.now + n_rows + 1)
        coins = self.coins[rows][:, lanes]
        lowest = coins.min(axis=0)
        self.plan[rows, lanes] = (coins == lowest) & (1 - (1 - lowest) ** len(coins) < probability)

    def branch(self, rows: Slots, lanes: Slots, bodies: Floats, back: int, ahead: int, rng: Generator) -> Lanes:
        """New lanes that share these lanes' past up to `rows`, and then draw their own coins.

        Args:
            bodies: `Hovorka.state` at each of the rows.
            back, ahead: How many rows to keep of the past, and to allow for.
        """
        window = np.clip(rows + np.arange(-back, ahead + 1)[:, None], 0, len(self.readings) - 1)
        body = self.body.resumed(lanes, bodies)
        coins = rng.random(window.shape)
        new = Lanes(self.given.take(window, lanes), body, self.dosing.take(lanes), coins, self.inert, self.pump)
        for name in ("readings", "boluses", "rescues", "pumped"):
            getattr(new, name)[: back + 1] = getattr(self, name)[window[: back + 1], lanes]
        bolus_rows = np.where(self.boluses > 0, np.arange(len(self.boluses))[:, None], -np.inf)
        new.now, new.last_bolus = back, np.maximum.accumulate(bolus_rows)[rows, lanes] - rows + back
        return new

    def _correction(self, row: int, urge: Flags, glucose: Floats) -> Floats:
        by_habit = urge & (row - 1 - self.last_bolus >= WAIT_ROWS)
        corrects = np.where(self.plan[row] == BY_HABIT, by_habit, self.plan[row] == 1) & (glucose >= LOW_GLUCOSE)
        return corrects * self.dosing.dose(glucose, _on_board(self.boluses, row))

    def _pumped(self, row: int, foreseen: Floats) -> Floats:
        on_board = _on_board(self.boluses, row) + _on_board(self.pumped, row)
        needed = self.dosing.needed(foreseen - PUMP_TARGET) - on_board
        basal = self.body.basal / ROWS_PER_HOUR
        return np.nan_to_num(np.clip(needed / PUMP_SPREAD_ROWS, -basal, (PUMP_MOST_BASALS - 1) * basal))


def _on_board(units: Floats, row: int) -> Floats:
    past = units[max(row - LOOK_BACK_ROWS, 0) : row]
    return ON_BOARD[: len(past)] @ past[::-1]
