"""Reads each row's arm, availability, probability and outcome, and counts the rows that cannot be used."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.readers.parsing.cells import NO
from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.outcome import Outcome
from data_prep.trials.questions import listing
from data_prep.trials.roles import MOST_ARMS
from data_prep.trials.table import TrialCells
from data_prep.trials.values import MOST_SLIPS, binary, check_binary, find_levels, levels_of

_TREATED = "^(treat(ed|ment)?|sen[dt]|intervention|active)$"
_CONTROL = "^(control|untreated|none|notsent|notreatment|placebo|sham|usualcare|waitlist)$"
_MOST_VALUES = 50
# Standard deviations between the actions and a reading of their probabilities: it fits, or it cannot be right.
_FITS, _CONTRADICTED = 3.0, 4.0
_ONE_ARM = "the treatment is the same in every row, so there is nothing to compare."


@dataclass(frozen=True, eq=False)
class Arms:
    """`action` is 1, 0, or NaN where it is blank or belongs to an `other` arm. `level` indexes the column's `levels`.

    Where all arms are compared, `control` is the reference arm and `treated` are the others.
    """

    action: np.ndarray
    other: np.ndarray
    levels: list[str]
    level: np.ndarray
    treated: tuple[str, ...]
    control: tuple[str, ...]

    @property
    def pooled(self) -> tuple[str, str]:
        """The names of treatment and of control."""
        return " or ".join(self.treated), " or ".join(self.control)

    def names(self, each: bool) -> np.ndarray:
        """Each row's arm, or None. Pooled arms share a name, unless `each` is wanted or none is chosen yet."""
        if each or not self.treated:
            return np.array([*self.levels, None])[self.level]
        return pd.Series(self.action).map({1: self.pooled[0], 0: self.pooled[1]}).to_numpy()


def read_arms(cells: TrialCells) -> Arms:
    """The compared arms. While that is an open question, no row has an action."""
    levels, level = levels_of(cells, "action")
    if len(levels) < 2:
        cause = _ONE_ARM if levels else "no row can be used. The treatment is missing."
        raise DataError(f"{cells.place('action')}: {cause}")
    options, every = cells.options, set(range(len(levels)))
    treated = set(find_levels(cells, "action", levels, options.treated, "to count as treated"))
    control = set(find_levels(cells, "action", levels, options.control, "to count as control"))
    if both := treated & control:
        raise DataError(f"{cells.place('action')}: {quote(levels[both.pop()])} cannot be both treated and control.")
    doubt = f"column {quote(cells.mapping['action'])} has {len(levels):,} values."
    untreated = {at for at in every if re.search(f"{_CONTROL}|{NO}", squash(levels[at]))}
    if options.all_arms and len(levels) <= MOST_ARMS:
        control = control or {min(untreated, default=0)}
        treated = every - control
    elif not treated and not control:
        values, other = binary(cells, "action", _TREATED, _CONTROL)
        if wrong := check_binary(cells, "action", other):
            doubt, control = doubt if other.mean() > 0.5 else wrong, untreated if len(levels) == 2 else control
        else:
            named = (tuple(levels[at] for at in np.unique(level[(values == one) & (level >= 0)])) for one in (1, 0))
            return Arms(values, np.zeros(len(level), bool), levels, level, *named)
    if len(rest := every - treated - control) == 1 and bool(treated) != bool(control):
        treated, control = treated or rest, control or rest
    if not treated or not control:
        if len(levels) > (MOST_ARMS if options.all_arms else _MOST_VALUES):
            raise DataError(
                f"{cells.report.file}, {doubt} With {len(levels):,} different values it cannot be the treatment: name "
                "another column with --column action=NAME, or group the doses."
            )
        counts = (f"{name} ({n:,} rows)" for name, n in zip(levels, np.bincount(level[level >= 0]), strict=True))
        doubt += f" Which are compared: {listing(counts)}?"
        cells.add_question(doubt, "control" if treated else "treated", levels)
        treated = control = set()
    action = np.select([np.isin(level, list(treated)), np.isin(level, list(control))], [1.0, 0.0], np.nan)
    named = (tuple(levels[at] for at in sorted(arm)) for arm in (treated, control))
    return Arms(action, np.isnan(action) & (level >= 0), levels, level, *named)


def _read_probability(cells: TrialCells, arms: Arms, available: np.ndarray) -> tuple[np.ndarray | None, str]:
    """Each row's probability of treatment, or None if it has to be estimated; and the end of "Treatment was …"."""
    options, decided = cells.options, available & ~np.isnan(arms.action)
    if options.all_arms and (options.probability or "probability" in cells.mapping):
        _check_fixed_ratio(cells, arms)
        options = replace(options, assigned=options.assigned or "by-chance")
    elif options.probability:
        chance = float(options.probability)
        return np.full(len(decided), chance), f"randomised, with probability {chance:.3g}"
    elif options.assigned != "by-choice" and "probability" in cells.mapping:
        if found := _from_column(cells, arms, decided):
            return found
        if options.assigned is None:
            doubt = (
                f"column {quote(cells.mapping['probability'])} does not tell the chance of treatment between the "
                "compared arms alone. What was it?"
            )
            cells.add_question(doubt, "assigned", ("by-chance", "by-choice"))
    if options.assigned == "by-chance" and decided.any():
        actions = pd.Series(np.where(decided, arms.action, np.nan))
        shares = actions.groupby(np.zeros(len(actions)) if cells.stage is None else cells.stage).transform("mean")
        shown = " and ".join(f"{share:.3g}" for share in shares.dropna().unique())
        ratio = "in the ratio seen in the data" + f" (a share of {shown} treated)" * (not options.all_arms)
        return shares.to_numpy(), f"randomised, {ratio}"
    return None, "not known to be randomised, so its probability is estimated"


def _check_fixed_ratio(cells: TrialCells, arms: Arms) -> None:
    if "probability" not in cells.mapping or cells.options.assigned == "by-choice":
        return
    if (pd.Series(cells.numbers("probability")).groupby(arms.level).nunique() > 1).any():
        raise DataError(
            f"{cells.place('probability')}: it differs within an arm, and comparing all arms takes one ratio for "
            "everyone. Compare two arms, or use --not-randomised to estimate the probabilities."
        )


def _from_column(cells: TrialCells, arms: Arms, decided: np.ndarray) -> tuple[np.ndarray, str] | None:
    values, column = _shares(cells), cells.mapping["probability"]
    told = cells.options.probability_of
    rows = decided & (values > 0) & (values < 1)
    left_out = arms.other.sum() > max(1, MOST_SLIPS * len(values))
    several = left_out or len(arms.treated) + len(arms.control) > 2
    if several and told != "treatment" and (between := _between_arms(arms, values, rows)):
        wording = f"randomised, with probability {between:.3g} between these arms (from {column})"
        return np.full(len(values), between), wording
    flipped = np.where(decided & (arms.action == 0), 1 - values, values)
    received = told == "received" if told else _is_received(cells, arms.action[rows], values[rows], flipped[rows])
    if (left_out and told != "treatment") or (received and several):
        return None
    if received:
        problem = f"Column {quote(column)} is the probability of the action received."
        action = "Turned into the chance of treatment; --probability-of changes that."
        cells.report.note("probability", int((flipped != values).sum()), problem, action)
        return flipped, f"randomised; {column} is the probability of the action received"
    return values, f"randomised, with the probability in {column}"


def _shares(cells: TrialCells) -> np.ndarray:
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


def _is_received(cells: TrialCells, action: np.ndarray, as_written: np.ndarray, flipped: np.ndarray) -> bool:
    if np.array_equal(as_written, flipped):
        return False
    column = cells.mapping["probability"]
    plain, turned = _score_statistic(action, as_written), _score_statistic(action, flipped)
    named = re.search("received|taken|obs|assigned|chosen", squash(column))
    if turned < _FITS and (plain > _CONTRADICTED or named):
        return True
    if (plain > _FITS and turned < min(plain, _CONTRADICTED)) or (named and plain > _FITS):
        doubt = f"is column {quote(column)} the chance of treatment, or of the action that was received?"
        cells.add_question(doubt, "probability_of", ("treatment", "received"))
    return False


def _score_statistic(action: np.ndarray, chance: np.ndarray) -> float:
    """The larger score statistic of the residual A − p against 1 and against p. Under the right p both are N(0, 1)."""
    basis = np.stack([np.ones(len(chance)), (chance - chance.mean()).round(9)])
    return float(np.max(np.abs(basis @ (action - chance)) / np.sqrt(basis**2 @ (chance * (1 - chance)) + 1e-12)))


@dataclass(eq=False)
class Decisions:
    """One value for each row of the table, NaN where it is blank.

    Attributes:
        probability: That of treatment; None where it has to be estimated. `assignment` ends "Treatment was …".
        usable: The rows that are still in.
        unrewarded: Those that are out only for want of an outcome.
        faults: How many rows each fault took out. Being of another arm, or no decision at all, is no fault.
    """

    cells: TrialCells
    arms: Arms
    outcome: Outcome
    action: np.ndarray
    available: np.ndarray
    probability: np.ndarray | None
    assignment: str
    usable: np.ndarray
    unrewarded: np.ndarray
    faults: Counter[str] = field(default_factory=Counter)

    def leave_out(self, rows: np.ndarray, role: str, problem: str, fault: bool = True, kind: str = "") -> None:
        if not (rows := rows & self.usable).any():
            return
        cells = self.cells
        cells.note_rows(kind or ("unusable rows" if fault else "other rows"), rows, role, problem)
        self.usable &= ~rows
        cells.left_out[problem] += len(np.setdiff1d(cells.file_row[rows], cells.file_row[self.usable]))
        self.faults[problem] += rows.sum() * fault
        if not self.usable.any():
            raise DataError(f"{cells.place(role)}: no row can be used. {problem}")

    def leave_out_unusable(self, without_outcome: np.ndarray) -> None:
        action, available = self.action, self.available
        self.leave_out(self.arms.other & np.isnan(action), "action", "The arm is not one of those compared.", False)
        self.leave_out(np.isnan(action), "action", "The treatment is missing.")
        self.unrewarded |= without_outcome & self.usable & (available == 1)
        self.leave_out(without_outcome, "reward", "The outcome is missing.")
        self.leave_out(np.isnan(available), "available", "The availability is missing.")
        self.leave_out((available == 0) & (action == 1), "action", "Treatment was given although it was not available.")
        role = "probability" if "probability" in self.cells.mapping else "action"
        self.leave_out(self.without_probability(), role, "The probability is not strictly between 0 and 1.")
        if len(np.unique(action[self.usable])) < 2:
            raise DataError(f"{self.cells.place('action')}: {_ONE_ARM}")

    def keep_as_absent(self, rows: np.ndarray, problem: str) -> None:
        self.cells.note_rows("absent stages", rows, "action", problem, "Kept, as stages at which no rule acts.")
        self.action[rows], self.available[rows] = 0, 0

    def without_probability(self) -> np.ndarray:
        """The rows at which treatment was allowed, but its probability is missing, 0 or 1."""
        if self.probability is None:
            return np.zeros(len(self.action), bool)
        return (self.available == 1) & ~((self.probability > 0) & (self.probability < 1))


def read_decisions(cells: TrialCells, arms: Arms, outcome: Outcome) -> Decisions:
    available = np.ones(len(cells.table))
    if "available" in cells.mapping:
        available, other = binary(cells, "available", "^(available|eligible)$", "^(un|not|in)(available|eligible)$")
        if wrong := check_binary(cells, "available", other):
            raise DataError(f"{cells.report.file}, {wrong} Code it as 0/1, -1/+1 or yes/no.")
    action = np.where((available == 0) & np.isnan(arms.action), 0.0, arms.action)
    probability, assignment = _read_probability(cells, arms, available == 1)
    if probability is not None and "probability" in cells.mapping:
        never = (available == 1) & (probability == 0) & (action == 0)
        cells.note_rows("no randomisation", never, "probability", "The probability is 0.", "Marked as unavailable.")
        available[never] = 0
    every = np.ones(len(action), bool)
    return Decisions(cells, arms, outcome, action, available, probability, assignment, every, ~every)
