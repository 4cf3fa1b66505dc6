"""Applies the user's answers about columns to a table, and settles its roles."""

from __future__ import annotations

from dataclasses import dataclass, replace

from data_prep.errors import DataError, Question
from data_prep.readers.columns import check_roles
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote
from data_prep.readers.trials.roles import ROLES, chosen_roles, map_roles, spelled
from data_prep.readers.trials.wide import Unfolded, named_columns, unfold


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
    # What the user calls a feature or a further outcome has no role, whatever its name.
    spoken_for = {*secondary, *options.features} - {*chosen.values()}
    rest = {name: cells for name, cells in unfolded.table.columns.items() if name not in spoken_for}
    guided = bool(options.treated or options.control or options.probability or {"action", "reward"} & chosen.keys())
    mapping, questions = map_roles(replace(unfolded.table, columns=rest), chosen, file, guided, one_sequence)
    # The columns that unfolding made, or took for the stages' actions, are no answer to a question.
    unfit = {*unfolded.sources, *unfolded.in_file(mapping.get("action", ""))} if unfolded.sources else set()
    questions = [replace(asked, choices=tuple(c for c in asked.choices if c not in unfit)) for asked in questions]
    nobody = mapping.get("subject", chosen.get("subject")) == ""
    mapping = {role: column for role, column in mapping.items() if column}
    one_row_each = nobody and not one_sequence and not {"episode", "stage"} & mapping.keys()
    return Layout(unfolded, mapping, questions, one_row_each, ignored, secondary, categorical)
