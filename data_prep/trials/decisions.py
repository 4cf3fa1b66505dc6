"""Reads each row's arm, availability, probability and outcome, and counts the rows that cannot be used."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.readers.parsing.cells import NO, Cells
from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.outcome import Outcome
from data_prep.trials.questions import listing, question
from data_prep.trials.roles import MOST_ARMS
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

    def names(self, each: bool) -> np.ndarray:
        """Each row's arm, or None. Pooled arms share a name, unless `each` is wanted or none is chosen yet."""
        if each or not self.treated:
            return np.array([*self.levels, None])[self.level]
        return pd.Series(self.action).map({1: " or ".join(self.treated), 0: " or ".join(self.control)}).to_numpy()


def read_arms(cells: Cells) -> Arms:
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
        cells.questions.append(question(cells.report.file, doubt, "control" if treated else "treated", levels))
        treated = control = set()
    action = np.select([np.isin(level, list(treated)), np.isin(level, list(control))], [1.0, 0.0], np.nan)
    named = (tuple(levels[at] for at in sorted(arm)) for arm in (treated, control))
    return Arms(action, np.isnan(action) & (level >= 0), levels, level, *named)


@dataclass(frozen=True, eq=False)
class Chance:
    """`values` is None where the probabilities have to be estimated. `wording` ends "Treatment was …"."""

    values: np.ndarray | None
    wording: str


def read_chance(cells: Cells, arms: Arms, available: np.ndarray, stage: np.ndarray | None) -> Chance:
    """`stage` is given where stages stand side by side, as each may then have a chance of its own."""
    options, decided = cells.options, available & ~np.isnan(arms.action)
    if options.all_arms and (options.probability or "probability" in cells.mapping):
        _check_fixed_ratio(cells, arms)
        options = replace(options, assigned=options.assigned or "by-chance")
    elif options.probability:
        chance = float(options.probability)
        return Chance(np.full(len(decided), chance), f"randomised, with probability {chance:.3g}")
    elif options.assigned != "by-choice" and "probability" in cells.mapping:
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
        ratio = "in the ratio seen in the data" + f" (a share of {shown} treated)" * (not options.all_arms)
        return Chance(shares.to_numpy(), f"randomised, {ratio}")
    return Chance(None, "not known to be randomised, so its probability is estimated")


def _check_fixed_ratio(cells: Cells, arms: Arms) -> None:
    if "probability" not in cells.mapping or cells.options.assigned == "by-choice":
        return
    if (pd.Series(cells.numbers("probability")).groupby(arms.level).nunique() > 1).any():
        raise DataError(
            f"{cells.place('probability')}: it differs within an arm, and comparing all arms takes one ratio for "
            "everyone. Compare two arms, or use --not-randomised to estimate the probabilities."
        )


def _from_column(cells: Cells, arms: Arms, decided: np.ndarray) -> Chance | None:
    values, column = _shares(cells), cells.mapping["probability"]
    told = cells.options.probability_of
    rows = decided & (values > 0) & (values < 1)
    left_out = arms.other.sum() > max(1, MOST_SLIPS * len(values))
    several = left_out or len(arms.treated) + len(arms.control) > 2
    if several and told != "treatment" and (between := _between_arms(arms, values, rows)):
        wording = f"randomised, with probability {between:.3g} between these arms (from {column})"
        return Chance(np.full(len(values), between), wording)
    flipped = np.where(decided & (arms.action == 0), 1 - values, values)
    received = told == "received" if told else _is_received(cells, arms.action[rows], values[rows], flipped[rows])
    if (left_out and told != "treatment") or (received and several):
        return None
    if received:
        problem = f"Column {quote(column)} is the probability of the action received."
        action = "Turned into the chance of treatment; --probability-of changes that."
        cells.report.note("probability", int((flipped != values).sum()), problem, action)
        return Chance(flipped, f"randomised; {column} is the probability of the action received")
    return Chance(values, f"randomised, with the probability in {column}")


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
    """The larger score statistic of the residual A − p against 1 and against p. Under the right p both are N(0, 1)."""
    basis = np.stack([np.ones(len(chance)), (chance - chance.mean()).round(9)])
    return float(np.max(np.abs(basis @ (action - chance)) / np.sqrt(basis**2 @ (chance * (1 - chance)) + 1e-12)))


@dataclass(eq=False)
class Decisions:
    """One value for each row of the table, NaN where it is blank.

    Attributes:
        file_row: The row of the file, from 0, that each comes from. Stages that stand side by side share one.
        usable: The rows that are still in.
        lost: The rows that are out for a fault, as opposed to being of another arm or no decision at all.
        unrewarded: Those among them that only lack an outcome.
        left_out: How many of the file's rows each reason took out.
        faults: How many of the `lost` rows it took out.
    """

    arms: Arms
    chance: Chance
    outcome: Outcome
    action: np.ndarray
    reward: np.ndarray
    available: np.ndarray
    file_row: np.ndarray
    usable: np.ndarray
    lost: np.ndarray
    unrewarded: np.ndarray
    left_out: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)

    def leave_out(
        self, cells: Cells, rows: np.ndarray, role: str, problem: str, fault: bool = True, kind: str = ""
    ) -> None:
        if not (rows := rows & self.usable).any():
            return
        cells.note_rows(kind or ("unusable rows" if fault else "other rows"), rows, role, problem)
        self.lost |= rows & fault
        self.usable &= ~rows
        self.left_out[problem] += len(np.setdiff1d(self.file_row[rows], self.file_row[self.usable]))
        self.faults[problem] += rows.sum() * fault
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


def read_decisions(cells: Cells, arms: Arms, outcome: Outcome, stage: np.ndarray | None) -> Decisions:
    available = np.ones(len(cells.table))
    if "available" in cells.mapping:
        available, other = binary(cells, "available", "^(available|eligible)$", "^(un|not|in)(available|eligible)$")
        if wrong := check_binary(cells, "available", other):
            raise DataError(f"{cells.report.file}, {wrong} Code it as 0/1, -1/+1 or yes/no.")
    action = np.where((available == 0) & np.isnan(arms.action), 0.0, arms.action)
    chance = read_chance(cells, arms, available == 1, stage)
    if chance.values is not None and "probability" in cells.mapping:
        never = (available == 1) & (chance.values == 0) & (action == 0)
        cells.note_rows("no randomisation", never, "probability", "The probability is 0.", "Marked as unavailable.")
        available[never] = 0
    none = np.zeros(len(action), bool)
    file_row = np.arange(len(action)) // (1 if stage is None else stage.max())
    return Decisions(arms, chance, outcome, action, outcome.values, available, file_row, ~none, none, none.copy())


def leave_out_unusable(cells: Cells, decisions: Decisions) -> None:
    action, available, blank = decisions.action, decisions.available, np.isnan(decisions.reward)
    other = decisions.arms.other & np.isnan(action)
    decisions.leave_out(cells, other, "action", "The arm is not one of those compared.", fault=False)
    decisions.leave_out(cells, np.isnan(action), "action", "The treatment is missing.")
    decisions.unrewarded |= blank & decisions.usable & (available == 1)
    decisions.leave_out(cells, blank, "reward", "The outcome is missing.")
    decisions.leave_out(cells, np.isnan(available), "available", "The availability is missing.")
    given = (available == 0) & (action == 1)
    decisions.leave_out(cells, given, "action", "Treatment was given although it was not available.")
    role = "probability" if "probability" in cells.mapping else "action"
    decisions.leave_out(cells, decisions.without_chance(), role, "The probability is not strictly between 0 and 1.")
    if len(np.unique(action[decisions.usable])) < 2:
        raise DataError(f"{cells.place('action')}: {_ONE_ARM}")
