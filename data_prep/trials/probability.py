"""Settles each decision's chance of treatment: from the user's answer, from a column, or not at all."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.arms import Arms
from data_prep.trials.questions import question

# Standard deviations between the actions and a reading of their probabilities: it fits, or it cannot be right.
_FITS, _CONTRADICTED = 3.0, 4.0


@dataclass(frozen=True, eq=False)
class Chance:
    """`values` is None where the probabilities have to be estimated. `wording` ends "Treatment was …"."""

    values: np.ndarray | None
    wording: str


def read_chance(cells: Cells, arms: Arms, available: np.ndarray, stage: np.ndarray | None) -> Chance:
    """`stage` is given where stages stand side by side, as each may then have a chance of its own."""
    options, decided = cells.options, available & ~np.isnan(arms.action)
    if options.probability:
        chance = float(options.probability)
        return Chance(np.full(len(decided), chance), f"assigned by chance, with probability {chance:.3g}")
    if options.assigned != "by-choice" and "probability" in cells.mapping:
        if found := _from_column(cells, arms, decided):
            return found
        if options.assigned is None:
            doubt = (
                f"column {quote(cells.mapping['probability'])} does not tell the chance of treatment between the "
                "compared arms alone. What was it?"
            )
            cells.questions.append(question(cells.report.file, doubt, "assigned", ("by-chance", "by-choice")))
    if options.assigned == "by-chance" and decided.any():
        actions = pd.Series(np.where(decided, arms.action, np.nan))
        shares = actions.groupby(np.zeros(len(actions)) if stage is None else stage).transform("mean")
        shown = " and ".join(f"{share:.3g}" for share in shares.dropna().unique())
        return Chance(shares.to_numpy(), f"assigned by chance, with the share treated ({shown}) as its probability")
    return Chance(None, "not known to be assigned by chance, so its probability is estimated")


def _from_column(cells: Cells, arms: Arms, decided: np.ndarray) -> Chance | None:
    values, column = _shares(cells), cells.mapping["probability"]
    told = cells.options.probability_of
    rows = decided & (values > 0) & (values < 1)
    left_out = arms.other.sum() > max(1, 0.01 * len(values))  # More than slips of the pen.
    several = left_out or len(arms.treated) + len(arms.control) > 2
    if several and told != "treatment" and (between := _between_arms(arms, values, rows)):
        wording = f"assigned by chance, with probability {between:.3g} between these arms (from {column})"
        return Chance(np.full(len(values), between), wording)
    flipped = np.where(decided & (arms.action == 0), 1 - values, values)
    received = told == "received" if told else _is_received(cells, arms.action[rows], values[rows], flipped[rows])
    if (left_out and told != "treatment") or (received and several):
        return None
    if received:
        problem = f"Column {quote(column)} is the probability of the action received."
        action = "Turned into the chance of treatment; --probability-of changes that."
        cells.report.note("probability", int((flipped != values).sum()), problem, action)
        return Chance(flipped, f"assigned by chance; {column} is the probability of the action received")
    return Chance(values, f"assigned by chance, with the probability in {column}")


def _shares(cells: Cells) -> np.ndarray:
    values = cells.numbers("probability")
    positive = values[values > 0]
    if len(positive) and np.mean((positive > 1) & (positive <= 100)) > 0.9:
        cells.note_rows("suspect units", values > 0, "probability", "Probabilities are above 1.", "Read as percent.")
        return values / 100
    return values


def _between_arms(arms: Arms, values: np.ndarray, rows: np.ndarray) -> float | None:
    """The chance of treatment between the compared arms, if the column gives each arm one chance of its own."""
    known = rows | (arms.other & (values > 0))
    each = pd.DataFrame({"chance": values, "action": arms.action})[known].groupby(arms.level[known])
    chance, action = each["chance"].mean(), each["action"].first()
    if (each["chance"].nunique() > 1).any() or abs(chance.sum() - 1) > 0.02:
        return None
    return float(chance[action == 1].sum() / chance[action.notna()].sum())


def _is_received(cells: Cells, action: np.ndarray, as_written: np.ndarray, flipped: np.ndarray) -> bool:
    if np.array_equal(as_written, flipped):
        return False
    column = cells.mapping["probability"]
    plain, turned = _misfit(action, as_written), _misfit(action, flipped)
    named = re.search("received|taken|obs|assigned|chosen", squash(column))
    if turned < _FITS and (plain > _CONTRADICTED or named):
        return True
    if (plain > _FITS and turned < min(plain, _CONTRADICTED)) or (named and plain > _FITS):
        doubt = f"is column {quote(column)} the chance of treatment, or of the action that was received?"
        cells.questions.append(question(cells.report.file, doubt, "probability_of", ("treatment", "received")))
    return False


def _misfit(action: np.ndarray, chance: np.ndarray) -> float:
    """Under the right chances, the surprise of an action has mean zero and owes nothing to the chance itself."""
    clues = np.stack([np.ones(len(chance)), (chance - chance.mean()).round(9)])
    return float(np.max(np.abs(clues @ (action - chance)) / np.sqrt(clues**2 @ (chance * (1 - chance)) + 1e-12)))
