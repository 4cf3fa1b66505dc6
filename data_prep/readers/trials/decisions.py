"""Reads each row's action, availability, probability and reward, and finds the rows that cannot be used."""

from __future__ import annotations

import numpy as np

from data_prep.errors import DataError
from data_prep.readers.parsing.cells import NO, YES, Cells
from data_prep.readers.parsing.text import quote
from data_prep.readers.trials.features import bounded_numbers

_WORDS = {
    "action": (
        "^(treat(ed|ment)?|sen[dt]|intervention|active)$",
        "^(control|untreated|none|notsent|notreatment|placebo)$",
    ),
    "available": ("^(available|eligible)$", "^(unavailable|notavailable|ineligible)$"),
}


def read_decisions(cells: Cells) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns `action`, `reward` and, if given, `probability` and `available`; and which rows are usable."""
    action, reward = _binary(cells, "action"), bounded_numbers(cells, "reward")
    available = _binary(cells, "available") if "available" in cells.mapping else np.ones(len(action))
    action[(available == 0) & np.isnan(action)] = 0
    usable = np.ones(len(action), bool)

    def leave_out(rows: np.ndarray, role: str, problem: str) -> None:
        cells.note_rows("unusable rows", rows & usable, role, problem)
        usable[rows] = False
        if not usable.any():
            raise DataError(f"{cells.place(role)}: no row can be used. {problem}")

    leave_out(np.isnan(action), "action", "The action is missing.")
    leave_out(np.isnan(reward), "reward", "The reward is missing.")
    leave_out(np.isnan(available), "available", "The availability is missing.")
    leave_out((available == 0) & (action == 1), "action", "Treatment was given although it was not available.")
    columns = {"action": np.nan_to_num(action).astype(int), "reward": reward}
    if "probability" in cells.mapping:
        probability = _probability(cells)
        never = usable & (available == 1) & (probability == 0) & (action == 0)
        cells.note_rows("no randomisation", never, "probability", "The probability is 0.", "Marked as unavailable.")
        available[never] = 0
        random = (probability > 0) & (probability < 1)
        leave_out((available == 1) & ~random, "probability", "The probability is not strictly between 0 and 1.")
        columns["probability"] = np.where(available == 1, probability, np.where(random, probability, 0))
    if "available" in cells.mapping or not available.all():
        columns["available"] = available == 1
    if len(np.unique(action[usable])) < 2:
        raise DataError(
            f"{cells.place('action')}: the action is the same in every row, so there is nothing to compare."
        )
    return columns, usable


def _binary(cells: Cells, role: str) -> np.ndarray:
    """1 and 0 from 0/1, -1/+1 or words; NaN where blank. Any other coding is refused."""
    numbers = cells.parse(role)
    yes, no = (cells.says(role, f"{plain}|{own}") for plain, own in zip((YES, NO), _WORDS[role], strict=True))
    values = np.select([yes, no], [1.0, 0.0], numbers.values)
    if not (values == 0).any():
        values[values == -1] = 0
    other = (numbers.unreadable & ~yes & ~no) | ~(np.isnan(values) | np.isin(values, (0, 1)))
    if other.sum() > max(1, 0.01 * len(values)):
        row = other.argmax()
        raise DataError(
            f"{cells.place(role)}, row {cells.table.rows[row]}: {quote(cells.text(role)[row])} is not 0 or 1 "
            f"({other.sum():,} such rows). Code it as 0/1, -1/+1 or yes/no."
        )
    problem = f"Cells in column {quote(cells.mapping[role])} are not 0 or 1."
    cells.note_rows("unreadable values", other, role, problem, "Treated as blank.")
    return np.where(other, np.nan, values)


def _probability(cells: Cells) -> np.ndarray:
    values = cells.numbers("probability")
    positive = values[values > 0]
    if len(positive) and np.mean((positive > 1) & (positive <= 100)) > 0.9:
        cells.note_rows("suspect units", values > 0, "probability", "Probabilities are above 1.", "Read as percent.")
        return values / 100
    return values
