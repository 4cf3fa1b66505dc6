"""Applies the user's answers about columns to a table, and settles its roles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from data_prep.errors import DataError, Question
from data_prep.readers.columns import check_roles, find_columns
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.table import TEXT, Table
from data_prep.readers.parsing.text import quote
from data_prep.trials.identity import SITE
from data_prep.trials.roles import ROLES, TRIAL_COLUMNS, chosen_roles, codes, is_visit, map_roles, spelled
from data_prep.trials.wide import Unfolded, named_columns, unfold


@dataclass(frozen=True, eq=False)
class Layout:
    """The table with one row for each stage, the column for each role that is beyond doubt, and what is still open."""

    unfolded: Unfolded
    mapping: dict[str, str]
    questions: list[Question]
    one_row_each: bool
    ignored: list[str]
    secondary: list[str]
    categorical: list[str]


def lay_out(table: Table, options: ReadOptions, file: str, one_sequence: bool = False) -> Layout:
    """`one_sequence` takes rows that nothing tells apart as one person's decisions."""
    check_roles(options.columns, ROLES)
    ignored = spelled(table, options.ignore, "to ignore", file)
    secondary = spelled(table, options.secondary, "to take as a further outcome", file)
    categorical = spelled(table, options.categorical, "to take as categories", file)
    with_role = {column for role, name in options.columns.items() for column in named_columns(table, name, role, file)}
    ignored = [column for column in ignored if column not in {*with_role, *secondary}]
    if both := [column for column in ignored if column in options.features]:
        raise DataError(f"{file}: column {quote(both[0])} cannot be both a feature and ignored.")
    table = replace(table, columns={name: cells for name, cells in table.columns.items() if name not in ignored})

    unfolded = unfold(table, options.columns, options, file)
    chosen = chosen_roles(unfolded.table, unfolded.chosen, file)
    unfolded = _part_by_site(unfolded, chosen)
    # What the user calls a feature or a further outcome has no role, whatever its name.
    spoken_for = {*secondary, *options.features} - {*chosen.values()}
    rest = {name: cells for name, cells in unfolded.table.columns.items() if name not in spoken_for}
    guided = bool(options.treated or options.control or options.probability or {"action", "reward"} & chosen.keys())
    mapping, questions = map_roles(replace(unfolded.table, columns=rest), chosen, file, guided, one_sequence)
    # The columns that unfolding made, or took for the stages' actions, are no answer to a question.
    unfit = {*unfolded.sources, *unfolded.in_file(mapping.get("action", ""))} if unfolded.stage is not None else set()
    questions = [replace(asked, choices=tuple(c for c in asked.choices if c not in unfit)) for asked in questions]
    nobody = mapping.get("subject", chosen.get("subject")) == ""
    mapping = {role: column for role, column in mapping.items() if column}
    one_row_each = nobody and not one_sequence and not {"episode", "stage"} & mapping.keys()
    return Layout(unfolded, mapping, questions, one_row_each, ignored, secondary, categorical)


def _part_by_site(unfolded: Unfolded, chosen: Mapping[str, str]) -> Unfolded:
    """Where each site numbers its people from 1, a person is known by site and number together."""
    table = unfolded.table
    sites = table.named(SITE)
    found = find_columns(table, TRIAL_COLUMNS, chosen) if sites else {}
    if "subject" not in found or "episode" in found:
        return unfolded
    subject, when = found["subject"], [*filter(None, [found.get("stage")])] or [*filter(is_visit, table.columns)][:1]
    if (
        codes(table, subject, *when).duplicated().mean() < 0.1
        or codes(table, sites[0], subject, *when).duplicated().any()
    ):
        return unfolded
    joined = pc.binary_join_element_wise(table.columns[sites[0]], table.columns[subject], pa.scalar("-", TEXT))
    return replace(unfolded, table=replace(table, columns={**table.columns, subject: joined}))
