"""Tells a trial's table from a log, and opens files or a DataFrame as one table with the wanted rows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.formats import TABLE_FORMATS, generic
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.content import is_document, open_file
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File, Sources, list_files
from data_prep.readers.parsing.statistical import LabelledTable
from data_prep.readers.parsing.statistical_process import as_text
from data_prep.readers.parsing.table import TEXT, Table, text_cells
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.vocabulary import LOG_COLUMNS
from data_prep.trials.layout import describes_trial, staged_actions
from data_prep.trials.prepared import take_carried
from data_prep.trials.questions import OpenQuestions, listing, question
from data_prep.trials.roles import ROLES, TRIAL_COLUMNS, could_be_action, is_trial, spelled
from data_prep.trials.table import TrialCells
from data_prep.trials.values import rows_with

# Every table in a source with its file's name, and what opening them found.
Content = tuple[list[tuple[str, Table]], Report]
_HEAD_BYTES = 200_000
# Times written as numbers: seconds or milliseconds since 1970, and a spreadsheet's days since 1900.
_EPOCHS = ((6e8, 4e9), (6e11, 4e12), (30_000, 60_000))


def is_episode_table(sources: Sources, options: ReadOptions | None = None) -> bool:
    """Whether the sources are for `read_episode_table` rather than `load`: the user says so, their columns speak of
    decisions, or they are tables that show no sign of being a log."""
    options = options or ReadOptions()
    every = (options, *options.files.values())
    if kind := next((own.kind for own in every if own.kind), None):
        return kind == "trial"
    if any(describes_trial(own) or own.where or own.table for own in every):
        return True
    mapped_as_log = any(set(own.columns) - {*ROLES} or "time" in own.columns or own.glucose_unit for own in every)
    found = False
    try:
        for file in list_files(sources):
            if not is_document(file):
                content = open_file(file, Report(file=file.name), _HEAD_BYTES)
                if isinstance(content, bytes):
                    return False
                if not any(map(is_trial, content)) and (mapped_as_log or not _unlike_a_log(file, content)):
                    return False
                found = True
    except DataError:
        return False
    return found


def _unlike_a_log(file: File, tables: list[Table]) -> bool:
    if any(kind.detect(file, table) for kind in TABLE_FORMATS if kind is not generic.FORMAT for table in tables):
        return False
    largest = max(tables, key=len)
    if len(largest.columns) < 3 or any(map(_could_be_log, tables)):
        return False
    # The top of a file that is sorted by arm shows one arm, so a name counts as much as the values do.
    return _names_arms(largest) or any(could_be_action(largest, column) for column in largest.columns)


def _names_arms(table: Table) -> bool:
    return bool(TRIAL_COLUMNS["action"].best(table.columns) or staged_actions(table))


def _could_be_log(table: Table) -> bool:
    glucose = any(LOG_COLUMNS[role].best(table.columns) for role in ("glucose", "bolus", "basal", "carbs"))
    clock = any(_holds_moments(table, column) for column in table.columns)
    if _names_arms(table):
        return glucose and clock
    return clock or (glucose and bool(LOG_COLUMNS["time"].best(table.columns)))


def _holds_moments(table: Table, column: str) -> bool:
    cells = table.sample(column, 50)
    if any(re.search(r"\d:\d\d", cell) and "00:00:00" not in cell for cell in cells.to_pylist()):
        return True
    values = parse_numbers(cells).values
    steady = len(values) > 2 and 0 < np.median(np.abs(np.diff(values))) < 1e-5 * values[0]
    return steady and any(low < values[0] < high and (low > 1e8 or (values % 1).any()) for low, high in _EPOCHS)


def choose_rows(content: Content, options: ReadOptions) -> TrialCells:
    """The one table that the options pick, with the rows that they keep. The content can be used again."""
    tables, report = content[0], replace(content[1], findings=[*content[1].findings])
    table, carried = take_carried(replace(_joined([*_chosen(tables, report, options)], report)), report.file)
    options = options.for_file(report.file)
    cells = TrialCells(table, {}, options, report, whole=table, n_rows=len(table), carried=carried)
    for name, wanted in options.where.items():
        if not (column := "".join(spelled(table, [name], "to choose rows by", report.file))) or not wanted:
            raise DataError(f"{report.file}: rows are chosen by a column and a value, as in --where etype=2.")
        own, problem = cells.column(column), f"{column} is not {' or '.join(wanted)}."
        kept = rows_with(own, "value", wanted, "to keep")
        own.note_rows("other rows", ~kept, "value", problem)
        cells.left_out[problem] = int((~kept).sum())
        table.keep(kept)
    return cells


def _joined(tables: Sequence[tuple[str, Table]], report: Report) -> Table:
    """Sets `report.file`."""
    report.file, first = tables[0]
    if len(tables) == 1:
        return first
    for name, table in tables:
        if table.columns.keys() != first.columns.keys():
            raise DataError(
                f"{name}: its columns differ from those of {report.file}. Load one episode table at a time."
            )
    columns = {name: pa.concat_arrays([table.columns[name] for _, table in tables]) for name in first.columns}
    if not TRIAL_COLUMNS["subject"].best(columns):
        owners = [f"{name} {table.sheet}".strip() for name, table in tables for _ in table.rows]
        columns["subject"] = pa.array(owners, TEXT)
    names = (name for name, _ in tables)
    report.note("joined files", len(tables), "Several tables have the same columns.", "Read as one.", names)
    return replace(first, columns=columns, rows=np.concatenate([table.rows for _, table in tables]))


def _chosen(tables: Sequence[tuple[str, Table]], report: Report, options: ReadOptions) -> Iterator[tuple[str, Table]]:
    """Of each file's tables the one that is named, or those with decisions. A workbook's largest is the last resort."""
    for file in dict(tables):
        every, wanted = [table for name, table in tables if name == file], options.for_file(file).table
        names = [table.place for table in every]
        chosen = [table for table in every if squash(table.place) == squash(wanted or "") or len(every) == 1]
        if wanted and not chosen:
            raise DataError(f"{file}: there is no table {quote(wanted)}. There are: {listing(names)}.")
        if not chosen and isinstance(every[0], LabelledTable):
            raise OpenQuestions([question(file, f"which table is to be read: {listing(names)}?", "table", names)])
        chosen = chosen if wanted else list(filter(is_trial, every)) or [max(every, key=len)]
        others = [table.place for table in every if table not in chosen]
        report.note("skipped file", len(others), "The file has other tables.", "Left out; --table picks one.", others)
        yield from ((file, table) for table in chosen)


def read_tables(source: Sources | pd.DataFrame) -> Content:
    report, tables = Report(), []
    if isinstance(source, pd.DataFrame):
        return [("The table", _from_frame(source))], report
    for file in list_files(source):
        if not is_document(file):
            report.file = file.name
            content = open_file(file, report)
            if isinstance(content, bytes):
                raise DataError(f"{file.name}: this is XML, not a table. Save the table as CSV.")
            tables += [(file.name, table) for table in content]
    if not tables:
        raise DataError("There is no table to read: the folder or zip is empty, or none was given.")
    return tables, report


def _from_frame(frame: pd.DataFrame) -> Table:
    """A frame's cells as a file would hold them. A named index counts as columns; rows are numbered from 0."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    names = [str(name).strip() for name in frame.columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise DataError(f'The table has several columns named "{repeated[0]}". Rename them.')
    if frame.empty:
        raise DataError("The table has no rows.")
    columns = {name: text_cells(as_text(values)) for name, (_, values) in zip(names, frame.items(), strict=True)}
    return Table(columns, np.arange(len(frame)))
