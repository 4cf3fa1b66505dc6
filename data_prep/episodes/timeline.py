"""A person's log, read at any slots: rows that the log skips read as empty."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from data_prep.episodes.settings import EpisodeSettings
from data_prep.log import ROW_MINUTES, Floats, Slots, distinct, latest, log_columns, slot_of
from data_prep.records import Person


class Timeline:
    """Look-ups take an array of slots of any shape and answer in the same shape."""

    def __init__(self, person: Person, settings: EpisodeSettings) -> None:
        self.person = person
        self.settings = settings
        # Laying wearables on the grid takes most of the time, so only those in use are laid. Reported lows add rows.
        signals = {name: own for name, own in person.signals.items() if name in (*settings.features, "hypo_event")}
        self.log = log_columns(replace(person, signals=signals), settings.wearable_carry_minutes)
        self.slots = slot_of(self.log["time"])
        self._measured = self.log["measured"]
        self.reading_slots = self.slots[self._measured]
        self.readings = self.log["glucose"][self._measured]
        self.own_bolus_slots = self.slots[self.log["n_boluses"] > self.log["n_automatic"]]

    def values(self, column: str, slots: Slots) -> Floats:
        """A column of the log; NaN where it is unknown."""
        if column not in self.log:
            return np.full(slots.shape, np.nan)
        return latest(self.slots, self.log[column].astype(float, copy=False), slots, max_age=0)

    def amounts(self, column: str, slots: Slots) -> Floats:
        """A column in which no entry means that nothing happened."""
        values = self.values(column, slots)
        return np.where(np.isnan(values), 0.0, values)

    def glucose(self, slots: Slots) -> Floats:
        """Glucose with short gaps filled; NaN in long ones."""
        known, readings = self.reading_slots, self.readings
        max_rows = self.settings.max_gap_minutes // ROW_MINUTES
        if self.settings.gap_fill == "carry" or not len(known):
            return latest(known, readings, slots, max_rows)
        before = np.searchsorted(known, slots, side="right") - 1
        after = np.searchsorted(known, slots, side="left")
        inside = (before >= 0) & (after < len(known))
        short = known[np.minimum(after, len(known) - 1)] - known[before] <= max_rows
        return np.where(inside & short, np.interp(slots, known, readings), np.nan)

    def recorded_in_mmol(self, slots: Slots) -> Floats:
        """1 where the latest reading was recorded in mmol/L."""
        return latest(self.reading_slots, self.log["mmol"].astype(float, copy=False)[self._measured], slots)

    def facts(self, slots: Slots) -> dict[str, Floats]:
        """What the conditions of eligibility ask of a log. Only `minutes_until_carbs` looks ahead."""
        meals = self.person.meals
        # A meal of unknown size is still a meal.
        meal_slots = slot_of(meals["time"])[~(meals["carbs"].to_numpy(float) <= 0)]
        next_meal = np.append(meal_slots, np.inf)[np.searchsorted(meal_slots, slots, side="right")]
        return {
            "glucose": self.glucose(slots),
            "minutes_since_reading": minutes_since(self.reading_slots, slots),
            "minutes_since_bolus": minutes_since(slot_of(self.person.boluses["time"]), slots),
            "minutes_since_own_bolus": minutes_since(self.own_bolus_slots, slots),
            "minutes_since_carbs": minutes_since(meal_slots, slots),
            "minutes_until_carbs": ROW_MINUTES * (next_meal - slots),
        }

    @cached_property
    def moments(self) -> tuple[Slots, dict[str, Floats]]:
        """The log's rows and those after a last reading that it is still fresh in, with the `facts` at each."""
        lasts = self.slots[np.diff(self.slots, append=self.slots[-1:] + 2) > 1]
        rows = distinct(np.append(self.slots, looking_ahead(lasts, self.settings.reading_age_minutes // ROW_MINUTES)))
        return rows, self.facts(rows)


def minutes_since(events: Slots, slots: Slots) -> Floats:
    """The time from the last event at or before each slot; infinite before the first."""
    return ROW_MINUTES * (slots - np.append(-np.inf, events)[np.searchsorted(events, slots, side="right")])


def looking_back(slots: Slots, n_rows: int) -> Slots:
    """Each slot and those before it, newest first: shape (..., n_rows)."""
    return slots[..., None] - np.arange(n_rows)


def looking_ahead(slots: Slots, n_rows: int) -> Slots:
    """The slots after each one: shape (..., n_rows)."""
    return slots[..., None] + np.arange(1, n_rows + 1)
