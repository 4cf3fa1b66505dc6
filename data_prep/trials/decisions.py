"""Reads each row's action, availability, probability and reward, and finds the rows that cannot be used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.errors import DataError
from data_prep.readers.parsing.cells import Cells
from data_prep.trials.arms import Arms, are_slips, binary, read_arms
from data_prep.trials.outcome import read_outcome
from data_prep.trials.probability import Chance, read_chance


@dataclass(eq=False)
class Decisions:
    """One value for each row of the table, NaN where it is blank.

    Attributes:
        usable: The rows that are still in.
        lost: The rows that are out for a fault, as opposed to being of another arm or no decision at all.
        unrewarded: Those among them that only lack a reward.
    """

    arms: Arms
    chance: Chance
    action: np.ndarray
    reward: np.ndarray
    available: np.ndarray
    usable: np.ndarray
    lost: np.ndarray
    unrewarded: np.ndarray

    def leave_out(self, cells: Cells, rows: np.ndarray, role: str, problem: str, fault: bool = True) -> None:
        rows = rows & self.usable
        cells.note_rows("unusable rows" if fault else "other rows", rows, role, problem)
        self.lost |= rows & fault
        self.usable &= ~rows
        if not self.usable.any():
            raise DataError(f"{cells.place(role)}: no row can be used. {problem}")

    def without_chance(self) -> np.ndarray:
        """The rows at which treatment was allowed, but its probability is missing, 0 or 1."""
        chance = self.chance.values
        return (
            np.zeros(len(self.action), bool)
            if chance is None
            else (self.available == 1) & ~((chance > 0) & (chance < 1))
        )

    def columns(self, cells: Cells) -> dict[str, np.ndarray]:
        """`probability` and `available`, where the table has them."""
        columns, allowed = {}, self.available == 1
        if (chance := self.chance.values) is not None:
            columns["probability"] = np.where((chance > 0) & (chance < 1), chance, 0.0)
        if "available" in cells.mapping or not allowed[self.usable].all():
            columns["available"] = allowed
        return columns


def read_decisions(cells: Cells, stage: np.ndarray | None) -> Decisions:
    arms, reward, available = read_arms(cells), read_outcome(cells), np.ones(len(cells.table))
    if "available" in cells.mapping:
        available, other = binary(cells, "available", "^(available|eligible)$", "^(un|not|in)(available|eligible)$")
        if wrong := are_slips(cells, "available", other):
            raise DataError(f"{cells.report.file}, {wrong} Code it as 0/1, -1/+1 or yes/no.")
    action = np.where((available == 0) & np.isnan(arms.action), 0.0, arms.action)
    chance = read_chance(cells, arms, available == 1, stage)
    if chance.values is not None and "probability" in cells.mapping:
        never = (available == 1) & (chance.values == 0) & (action == 0)
        cells.note_rows("no randomisation", never, "probability", "The probability is 0.", "Marked as unavailable.")
        available[never] = 0
    none = np.zeros(len(action), bool)
    return Decisions(arms, chance, action, reward, available, ~none, none, none.copy())


def leave_out_unusable(cells: Cells, decisions: Decisions) -> None:
    action, available, blank = decisions.action, decisions.available, np.isnan(decisions.reward)
    other = decisions.arms.other & np.isnan(action)
    decisions.leave_out(cells, other, "action", "The action is not one of those compared.", fault=False)
    decisions.leave_out(cells, np.isnan(action), "action", "The action is missing.")
    decisions.unrewarded |= blank & decisions.usable & (available == 1)
    decisions.leave_out(cells, blank, "reward", "The reward is missing.")
    decisions.leave_out(cells, np.isnan(available), "available", "The availability is missing.")
    given = (available == 0) & (action == 1)
    decisions.leave_out(cells, given, "action", "Treatment was given although it was not available.")
    role = "probability" if "probability" in cells.mapping else "action"
    decisions.leave_out(cells, decisions.without_chance(), role, "The probability is not strictly between 0 and 1.")
    if len(np.unique(action[decisions.usable])) < 2:
        raise DataError(
            f"{cells.place('action')}: the action is the same in every row, so there is nothing to compare."
        )
