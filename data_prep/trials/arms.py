"""Reads which rows were treated, which are their comparison, and which belong to other arms."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.parsing.cells import NO, YES, Cells
from data_prep.readers.parsing.numbers import BLANKS
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.subjects import natural_order
from data_prep.trials.questions import listing, question

_TREATED = "^(treat(ed|ment)?|sen[dt]|intervention|active)$"
_CONTROL = "^(control|untreated|none|notsent|notreatment|placebo|sham|usualcare|waitlist)$"
_MOST_VALUES = 50


@dataclass(frozen=True, eq=False)
class Arms:
    """`action` is 1, 0, or NaN where it is blank or belongs to an `other` arm. `level` numbers the column's values."""

    action: np.ndarray
    other: np.ndarray
    level: np.ndarray
    treated: tuple[str, ...]
    control: tuple[str, ...]


def _key(label: str) -> str:
    """`1.0` is the arm `1`, and `drug a` is `Drug A`."""
    try:
        return repr(float(label.replace("−", "-")))
    except ValueError:
        return re.sub(r"\s*,\s*", ",", " ".join(label.casefold().split())).rstrip(".")


def levels_of(cells: Cells, role: str) -> tuple[list[str], np.ndarray]:
    """The role's different values in their natural order, and each row's index into them; -1 where blank."""
    labels, index = cells.labels(role)
    filled = [label for label in labels if label.lower() not in set(BLANKS) - {"none"}]
    shown = {_key(label): re.sub(r"^(-?\d+)\.0+$", r"\1", label) for label in filled}
    keys = sorted(shown, key=lambda key: natural_order(shown[key]))
    number = {key: at for at, key in enumerate(keys)}
    return [shown[key] for key in keys], np.array([number.get(_key(label), -1) for label in labels])[index]


def find_levels(cells: Cells, role: str, levels: Sequence[str], wanted: Sequence[str], purpose: str) -> list[int]:
    """Where the wanted values stand among the levels. A value that was split at its commas is put together again."""
    number, found, rest = {_key(level): at for at, level in enumerate(levels)}, [], list(wanted)
    while rest:
        size = next((size for size in range(len(rest), 0, -1) if _key(",".join(rest[:size])) in number), 0)
        if not size:
            known = listing(map(quote, levels))
            raise DataError(
                f"{cells.place(role)}: no row has the value {quote(rest[0])} {purpose}. There are: {known}."
            )
        found.append(number[_key(",".join(rest[:size]))])
        del rest[:size]
    return found


def binary(cells: Cells, role: str, yes: str, no: str) -> tuple[np.ndarray, np.ndarray]:
    """1 and 0 from 0/1, -1/+1 or words, NaN elsewhere; and which cells hold something else."""
    numbers = cells.parse(role)
    ones, zeros = cells.says(role, f"{YES}|{yes}"), cells.says(role, f"{NO}|{no}")
    values = np.select([ones, zeros], [1.0, 0.0], numbers.values)
    if not (values == 0).any():
        values[values == -1] = 0
    other = (numbers.unreadable & ~ones & ~zeros) | ~(np.isnan(values) | np.isin(values, (0, 1)))
    return np.where(other, np.nan, values), other


def are_slips(cells: Cells, role: str, other: np.ndarray) -> str:
    """Report a few stray cells as blank and return nothing; if there are more, return what is wrong."""
    if other.sum() > max(1, 0.01 * len(other)):
        row = other.argmax()
        return (
            f"column {quote(cells.mapping[role])}, row {cells.table.rows[row]}: {quote(cells.text(role)[row])} is not "
            f"0 or 1 ({other.sum():,} such rows)."
        )
    problem = f"Cells in column {quote(cells.mapping[role])} are not 0 or 1."
    cells.note_rows("unreadable values", other, role, problem, "Treated as blank.")
    return ""


def read_arms(cells: Cells) -> Arms:
    levels, level = levels_of(cells, "action")
    if not levels:
        raise DataError(f"{cells.place('action')}: no row can be used. The action is missing.")
    options, every = cells.options, set(range(len(levels)))
    treated = set(find_levels(cells, "action", levels, options.treated, "to count as treated"))
    control = set(find_levels(cells, "action", levels, options.control, "to count as control"))
    if both := treated & control:
        raise DataError(f"{cells.place('action')}: {quote(levels[both.pop()])} cannot be both treated and control.")
    doubt = f"column {quote(cells.mapping['action'])} has {len(levels):,} values."
    if not treated and not control:
        values, other = binary(cells, "action", _TREATED, _CONTROL)
        if not (wrong := are_slips(cells, "action", other)):
            named = (tuple(levels[at] for at in np.unique(level[(values == one) & (level >= 0)])) for one in (1, 0))
            return Arms(values, np.zeros(len(level), bool), level, *named)
        doubt = doubt if np.isnan(values).all() else wrong
        if len(levels) == 2:
            control = {at for at in every if re.search(_CONTROL, squash(levels[at]))}
    if len(rest := every - treated - control) == 1 and bool(treated) != bool(control):
        treated, control = treated or rest, control or rest
    if not treated or not control:
        raise _which_arms(cells, doubt, levels, level, "control" if treated else "treated")
    action = np.select([np.isin(level, list(treated)), np.isin(level, list(control))], [1.0, 0.0], np.nan)
    named = (tuple(levels[at] for at in sorted(arm)) for arm in (treated, control))
    return Arms(action, np.isnan(action) & (level >= 0), level, *named)


def _which_arms(cells: Cells, doubt: str, levels: Sequence[str], level: np.ndarray, option: str) -> DataError:
    if len(levels) < 2:
        return DataError(
            f"{cells.place('action')}: the action is the same in every row, so there is nothing to compare."
        )
    if len(levels) > _MOST_VALUES:
        return DataError(
            f"{cells.report.file}, {doubt} With {len(levels):,} different values it cannot be the treatment: name "
            "another column with --column action=NAME, or code a dose as two groups."
        )
    counts = listing(
        f"{label} ({count:,} rows)" for label, count in zip(levels, np.bincount(level[level >= 0]), strict=True)
    )
    return AmbiguityError([question(cells.report.file, f"{doubt} Which are compared: {counts}?", option, levels)])
