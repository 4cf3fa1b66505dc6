"""Applies the user's answers about columns, and unfolds stages that stand side by side into one row for each."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_prep.errors import DataError
from data_prep.readers.columns import check_roles, chosen_columns, find_columns
from data_prep.readers.options import NOT_CENSORED, ReadOptions
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import TEXT, Table
from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.roles import (
    ROLES,
    SITE,
    TRIAL_COLUMNS,
    codes,
    could_be_action,
    describes_design,
    holds_each_once,
    is_visit,
    map_roles,
    spelled,
)
from data_prep.trials.table import TrialCells
from data_prep.trials.timing import anova_p_value, follow_up_time, sounds_later

_SUFFIXED = re.compile(r"(?P<stem>.*?[^\W\d_])(?:[\W_]+(?:stage|phase|s|t))?[\W_]*(?P<number>\d)", re.IGNORECASE)
_PREFIXED = re.compile(r"(?:stage|phase|s|t)[\W_]*(?P<number>\d)[\W_]*(?P<stem>[^\W\d_].*)", re.IGNORECASE)
# A column this unlikely to be unrelated to a randomised action was measured after it.
_DEPENDENT = 1e-3
# The options that name columns, and what for.
_NAMING = {
    "ignore": "to ignore",
    "before": "to take as known before treatment",
    "secondary": "to take as a further outcome",
    "categorical": "to take as categories",
}


def lay_out(opened: TrialCells, one_sequence: bool = False) -> TrialCells:
    """The table with its roles. `one_sequence` takes rows that nothing tells apart as one person's decisions."""
    table, options, file = opened.table, opened.options, opened.report.file
    check_roles(options.columns, ROLES)
    named: dict[str, Any] = {name: spelled(table, getattr(options, name), why, file) for name, why in _NAMING.items()}
    roles = {role: _named_columns(table, name, role, file) for role, name in options.columns.items()}
    event = _event_column(table, options, file)
    spared = {*event, *named["secondary"], *(column for columns in roles.values() for column in columns)}
    named["ignore"] = ignored = [column for column in named["ignore"] if column not in spared]
    if both := [column for column in ignored if column in (*options.features, *named["before"])]:
        raise DataError(f"{file}: column {quote(both[0])} cannot be both known before treatment and ignored.")
    if both := [column for column in (*roles.get("reward", ()), *event) if column in named["before"]]:
        raise DataError(f"{file}: column {quote(both[0])} is the outcome, so it was not known before treatment.")
    for role, other in product(("action", "reward"), roles):
        if role != other and (both := [column for column in roles[other] if column in roles.get(role, ())]):
            raise DataError(f"{file}: column {quote(both[0])} cannot be both the {role} and the {other}.")
    # An empty name is an answer too: that there are none.
    named = {name: columns or [""] * bool(getattr(options, name)) for name, columns in named.items()}
    cells = replace(opened, table=_without(table, ignored), options=replace(options, **named))
    cells.mapping = {role: "".join(columns[:1]) for role, columns in roles.items()}
    _unfold(cells, roles)
    _part_by_site(cells)
    _complete_roles(cells, event, one_sequence)
    return cells


def _complete_roles(cells: TrialCells, event: list[str], one_sequence: bool) -> None:
    """Add the roles that names tell to those that the user chose, and ask about the rest."""
    options, file, chosen = cells.options, cells.report.file, cells.mapping
    # What the user calls a feature or a further outcome has no role, whatever its name.
    spoken_for = {*event, *options.secondary, *options.features}
    spoken_for |= {column for column in options.before if not describes_design(column)}
    rest = _without(cells.table, spoken_for - {*chosen.values()})
    mapping, questions = map_roles(rest, chosen, file, describes_trial(options), one_sequence)
    if event and event[0] in mapping.values():
        raise DataError(f"{file}: column {quote(event[0])} tells events from censoring, so it can have no other role.")
    cells.mapping = {role: column for role, column in {**mapping, "event": "".join(event)}.items() if column}
    nobody = mapping.get("subject", chosen.get("subject")) == ""
    cells.one_row_each = nobody and not one_sequence and not {"episode", "stage"} & cells.mapping.keys()
    # The columns that unfolding made, or took for the stages' actions, are no answer to a question.
    unfit = {*cells.sources, *cells.sources.get(mapping.get("action", ""), ())}
    cells.questions = [replace(own, choices=tuple(c for c in own.choices if c not in unfit)) for own in questions]


def _without(table: Table, columns: Container[str]) -> Table:
    return replace(table, columns={name: cells for name, cells in table.columns.items() if name not in columns})


def describes_trial(options: ReadOptions) -> bool:
    """Whether the user has said something that only a trial's table can have."""
    answers = (options.treated, options.control, options.probability, options.before, options.all_arms, options.horizon)
    return any([*answers, options.event, options.censored, {"action", "reward"} & options.columns.keys()])


def _named_columns(table: Table, name: str, role: str, file: str) -> list[str]:
    """The one column of that name, or several whose names are separated by commas."""
    whole = "," not in name or name in table.columns or ("," in chosen_columns(table, {role: name}).get(role, ""))
    return spelled(table, [name] if whole else map(str.strip, name.split(",")), f"for the role {role}", file)


def _event_column(table: Table, options: ReadOptions, file: str) -> list[str]:
    name = options.censored or options.event or NOT_CENSORED
    name = name if name in table.columns else name.partition("=")[0]
    return [] if name == NOT_CENSORED else spelled(table, [name], "to tell events from censoring", file)


def _part_by_site(cells: TrialCells) -> None:
    """Where each site numbers its people from 1, a person is known by site and number together."""
    table, sites = cells.table, cells.table.named(SITE)
    found = find_columns(table, TRIAL_COLUMNS, cells.mapping) if sites else {}
    if "subject" not in found or "episode" in found:
        return
    subject, when = found["subject"], [*filter(None, [found.get("stage")])] or [*filter(is_visit, table.columns)][:1]
    keys = codes(table, sites[0], subject, *when)
    if keys.drop(columns=0).duplicated().mean() >= 0.1 and not keys.duplicated().any():
        joined = pc.binary_join_element_wise(table.columns[sites[0]], table.columns[subject], pa.scalar("-", TEXT))
        cells.table = replace(table, columns={**table.columns, subject: joined})


def _families(columns: Sequence[str]) -> dict[str, dict[int, str]]:
    """Columns whose names differ only in a number, by their stem."""
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for column in columns:
        if parts := _PREFIXED.fullmatch(column) or _SUFFIXED.fullmatch(column):
            families[parts["stem"]][int(parts["number"])] = column
    return {stem: dict(sorted(members.items())) for stem, members in families.items()}


def staged_actions(table: Table) -> list[str]:
    """The columns, in order, that are named as the actions of successive stages, if none is named as the action."""
    if TRIAL_COLUMNS["action"].best(table.columns):
        return []
    for stem, members in _families(list(table.columns)).items():
        in_turn = len(members) > 1 and list(members) in ([*range(len(members))], [*range(1, len(members) + 1)])
        named = TRIAL_COLUMNS["action"].rank(stem) is not None
        columns = list(members.values())
        if in_turn and named and all(could_be_action(table, own) for own in columns) and not _dummies(table, columns):
            return columns
    return []


def _dummies(table: Table, columns: Sequence[str]) -> bool:
    """Whether the columns are the 0/1 indicators of one category: no row has two."""
    flags = np.nan_to_num([parse_numbers(table.columns[column]).values for column in columns])
    return bool(np.isin(flags, (0, 1)).all() and flags.sum(axis=0).max() == 1)


def _unfold(cells: TrialCells, named: Mapping[str, list[str]]) -> None:
    """Make a row of each stage, if there is an action column for each. `named` has the user's columns by role."""
    table, options, file, chosen = cells.table, cells.options, cells.report.file, cells.mapping
    actions = named["action"] if "action" in named else staged_actions(table)
    for role, columns in named.items():
        if len(columns) > 1 and len(columns) != len(actions):
            raise DataError(f"{file}: name one {role} column, or one for each action column; got {len(columns)}.")
    if len(actions) < 2:
        if options.known_from:
            raise DataError(f"{file}: --known-from is for stages side by side. Name them with --column action=A1,A2.")
        return

    told = dict(zip(spelled(table, options.known_from, "to place", file), options.known_from.values(), strict=False))
    if late := [column for column, stage in told.items() if stage > len(actions)]:
        raise DataError(f"{file}: there are only {len(actions)} stages. To leave {quote(late[0])} out, use --ignore.")
    several = {role: tuple(columns) for role, columns in {**named, "action": actions}.items() if len(columns) > 1}
    chosen |= {role: _fresh(", ".join(columns), table) for role, columns in several.items()}
    cells.sources = sources = {chosen[role]: columns for role, columns in several.items()}
    taken = {*actions, *told, *(column for columns in named.values() for column in columns)}
    numbers = _stage_numbers(actions)
    for stem, members in _families(list(table.columns)).items():
        partly_known = 0 < len({*members.values()} & {*options.before}) < len(members)
        if list(members) == numbers and not taken & {*members.values()} and not partly_known:
            sources[_fresh(stem, table)] = tuple(members.values())

    joined = {column for columns in sources.values() for column in columns}
    single = [column for column in table.columns if column not in joined]
    chances = (
        [chosen["probability"]] if chosen.get("probability") else TRIAL_COLUMNS["probability"].best([*sources, *single])
    )
    varies = [len(table.columns[sources.get(name, [name])[0]].unique()) > 1 for name in chances]
    # Only where everyone had the same chance does a link with the action show that a column came after it.
    randomised = bool(options.probability) or (
        options.assigned != "by-choice" and not any(varies) and bool(varies or options.assigned)
    )
    known_from, placed = _place(table, single, actions, chosen.get("reward", ""), randomised)
    cells.known_from = known_from | told | {column: at + 2 for at, column in enumerate(actions[:-1])}
    cells.placed = frozenset({*placed, *told, *actions})
    _stack(cells, [*single, *actions[:-1]])


def _fresh(name: str, table: Table) -> str:
    return _fresh(name + "_", table) if name in table.columns else name


def _stage_numbers(actions: Sequence[str]) -> list[int]:
    families = list(_families(actions).values())
    return list(families[0]) if families and len(families[0]) == len(actions) else [*range(1, len(actions) + 1)]


def _place(
    table: Table, columns: Sequence[str], actions: Sequence[str], reward: str, randomised: bool
) -> tuple[dict[str, int], set[str]]:
    """The latest stage that a column's name, place or values point to; and the columns whose name settles it."""
    order, numbers, last = list(table.columns), _stage_numbers(actions), len(actions)
    end = follow_up_time(reward) or np.inf
    times = {column: time for column in columns if 0 < (time := follow_up_time(column) or 0) < end}
    visits = sorted(set(times.values()))
    by_name = {column: visits.index(time) + 2 if len(visits) == last - 1 else last for column, time in times.items()}
    for members in _families(order).values():
        # Beside the outcome Y2, Y1 is the first stage's outcome. Beside X7, X2 is only the second covariate.
        shift = 1 + (reward in members.values() and max(members) == numbers[-1])
        if max(members) <= numbers[-1] + (reward in members.values()):
            by_name |= {column: number - numbers[0] + shift for number, column in members.items()}
    for column in columns:
        if (parts := re.fullmatch(r"[a-z](\d)\d", squash(column))) and table.named(rf"^{parts[0][0]}{numbers[0]}1$"):
            if not table.named(rf"^{parts[0][0]}\d$"):  # O21 is the first thing observed before the second stage.
                by_name[column] = int(parts[1]) - numbers[0] + 1
        elif sounds_later(column) or re.search("respon|remi[st]|interim|intermediate|^mid|^r$", squash(column)):
            by_name.setdefault(column, last)
    known_from = {}
    for column in columns:
        passed = sum(order.index(action) < order.index(column) for action in actions)
        moved_by = [at + 2 for at in range(last - 1) if randomised and _depends(table, column, actions[at])]
        known_from[column] = min(max(by_name.get(column, 1), passed + 1 if passed < last else 1, *moved_by), last)
    between = {column for column in columns if order.index(actions[0]) < order.index(column) < order.index(actions[-1])}
    return known_from, {*between, *(times if len(visits) < last else ())}


def _depends(table: Table, column: str, action: str) -> bool:
    """Whether the column differs between the arms: in its ranks if it is a measurement, or else in its levels."""
    both, values = table.filled(column) & table.filled(action), parse_numbers(table.columns[column]).values
    arm, (words, level) = table.distinct(action)[1], table.distinct(column)
    if len(words) > 10 and (rows := both & np.isfinite(values)).sum() > 0.9 * both.sum():
        return anova_p_value(pd.Series(values[rows]).rank().to_numpy(), arm[rows]) < _DEPENDENT
    tests = (anova_p_value(arm[both] == one, level[both]) for one in np.unique(arm[both]))
    return len(words) <= 20 and min(tests, default=1.0) < _DEPENDENT


def _stack(cells: TrialCells, single: Sequence[str]) -> None:
    """Repeat the `single` columns at every stage, and put each stage's own column of the others in its row."""
    table, sources, chosen = cells.table, cells.sources, cells.mapping
    actions, n = sources[chosen["action"]], len(table)
    row, stage = np.repeat(np.arange(n), len(actions)), np.tile(np.arange(len(actions)), n)
    columns = {column: table.columns[column].take(row) for column in single}
    for name, members in sources.items():
        columns[name] = pa.concat_arrays([table.columns[column] for column in members]).take(stage * n + row)
    made = {
        "episode": np.char.add("row ", (row + table.rows[0]).astype(str)),
        "stage": (stage + 1).astype(str),
        "decision point": np.array(actions)[stage],
    }
    for role, values in made.items():
        name = _fresh(role, table)
        columns[name], sources[name] = pa.array(values.tolist(), TEXT), ()
        chosen |= {role: name} if role in TRIAL_COLUMNS else {}
    if "subject" not in chosen and not TRIAL_COLUMNS["subject"].best(single):
        labels = [column for column in table.named("id$|code$") if holds_each_once(table, column)]
        chosen |= {"subject": labels[0]} if labels else {}
    cells.table, cells.stage = replace(table, columns=columns, rows=table.rows[row]), stage + 1
