"""Reads a table with one row per decision, such as a micro-randomised trial's or one that `mstp prepare` wrote."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_prep.cleaning.clock import EARLIEST, LATEST
from data_prep.cleaning.report import Report, merge_findings
from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.content import is_document, open_content
from data_prep.readers.parsing.sources import Sources, list_files
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote
from data_prep.readers.parsing.times import NO_TIME
from data_prep.readers.trials.decisions import read_decisions
from data_prep.readers.trials.features import bounded_numbers, column_cells, make_features
from data_prep.readers.trials.roles import ROLES, TRIAL_COLUMNS, is_secondary_outcome, is_trial, map_roles
from data_prep.readers.trials.sequence import number_episodes, order_rows
from data_prep.records import Finding

_HEAD_BYTES = 200_000


@dataclass(frozen=True, eq=False)
class EpisodeTable:
    """A ready episode table, and how it was read.

    Attributes:
        table: `subject`, `episode` (unique across subjects) and `stage` (both from 0), `time` if given, `action` (0/1),
            `reward`, the features, `probability` and `available` if given, then the outcomes. Episodes may differ in
            length. Without a subject column, each sequence is its own subject.
        features: The feature columns. A category's are named `column=level`.
        outcomes: The secondary outcomes, named `outcome_*`; NaN where unknown.
        mapping: The file's column for each role.
        columns: All of the file's columns.
        roles: Every role that can be given a column.
        adjusters: The columns named `adjust_*`, which adjust the comparison and never enter a rule.
        sentence: How the table was read, in plain words.
        warnings: What a reader of the verdict has to know about the reading.
        categories: For each column of categories, each level's feature; empty for the reference level.
        lower_is_better: Whether the file's outcome was negated to make `reward`.
        outcome_name: What the file calls the outcome.
        arms: What the file calls treatment, and what it is compared with.
        missing_rewards: The decisions left out for want of a reward, after treatment and after control.
        final_outcome: Whether an episode has one outcome, which is the reward of its last stage; the others are 0.
    """

    table: pd.DataFrame
    features: tuple[str, ...]
    outcomes: tuple[str, ...]
    mapping: Mapping[str, str]
    findings: tuple[Finding, ...]
    file: str
    columns: tuple[str, ...]
    roles: tuple[str, ...] = ROLES
    adjusters: tuple[str, ...] = ()
    sentence: str = ""
    warnings: tuple[str, ...] = ()
    categories: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    lower_is_better: bool = False
    outcome_name: str = "reward"
    arms: tuple[str, str] = ("1", "0")
    missing_rewards: tuple[int, int] = (0, 0)
    final_outcome: bool = False


def is_episode_table(sources: Sources, options: ReadOptions | None = None) -> bool:
    """Whether the sources are for `read_episode_table` rather than `load`, by their columns or the user's mapping."""
    options = options or ReadOptions()
    if any({"action", "reward"} & set(own.columns) for own in (options, *options.files.values())):
        return True
    found = False
    try:
        for file in list_files(sources):
            if not is_document(file):
                content = open_content(file.read(), Report(file=file.name), _HEAD_BYTES)
                if isinstance(content, bytes) or not any(map(is_trial, content)):
                    return False
                found = True
    except DataError:
        return False
    return found


def read_episode_table(
    source: Sources,
    mapping: Mapping[str, str] | None = None,
    *,
    episode_length: int | None = None,
    options: ReadOptions | None = None,
) -> EpisodeTable:
    """Read a table with one row per decision. Every column that has no role and is no `outcome_*` is a feature.

    Args:
        source: A path or a `(name, bytes)` upload. Several files with the same columns are read as one table.
        mapping: Column names by role, where the names do not say it. An empty name leaves a role unused.
        episode_length: Cut sequences into episodes of this many decisions. By default a table's own episodes are
            kept; without any, sequences are cut into fours if one has more than 12 decisions.
        options: Answers to questions; its `columns` add to `mapping`.

    Raises:
        AmbiguityError: A role or a number format has to be chosen.
        DataError: The table cannot be used.
    """
    if episode_length is not None and episode_length < 1:
        raise DataError(f"episode_length must be 1 or more; got {episode_length}.")
    report = Report()
    table = _one_table(source, report)
    options = (options or ReadOptions()).for_file(report.file)
    cells = Cells(table, map_roles(table, {**(mapping or {}), **options.columns}, report.file), options, report)
    decisions, usable = read_decisions(cells)
    times = _times(cells)
    keys = order_rows(cells, times)
    episodes = number_episodes(cells, keys, usable, episode_length)
    used = np.isin(np.arange(len(table)), episodes.index)
    features, outcomes = _other_columns(cells, used)
    if cells.questions:
        raise AmbiguityError(cells.questions)
    adjusters = tuple(name for name in features if name.startswith("adjust_"))
    offered = tuple(name for name in features if name not in adjusters)
    if not offered:
        raise DataError(f"{report.file}: no column can be a feature. Add what was known before each decision.")

    leading = {"action": decisions.pop("action"), "reward": decisions.pop("reward")}
    columns = {**({} if times is None else {"time": times}), **leading, **features, **decisions, **outcomes}
    tidy = episodes.join(pd.DataFrame(columns))
    named_by = "subject" if "subject" in cells.mapping else "episode"
    names, index = replace(cells, report=Report()).labels(named_by)
    tidy.insert(0, "subject", [names[at] or "all" for at in index[tidy.index]])
    findings = merge_findings(report.findings)
    tidy = tidy.reset_index(drop=True)
    return EpisodeTable(
        tidy, offered, tuple(outcomes), cells.mapping, findings, report.file, tuple(table.columns), adjusters=adjusters
    )


def _tables(source: Sources, report: Report) -> Iterator[tuple[str, Table]]:
    for file in list_files(source):
        if not is_document(file):
            report.file = file.name
            content = open_content(file.read(), report)
            if isinstance(content, bytes):
                raise DataError(f"{file.name}: this is XML, not a table. Save the table as CSV.")
            sheets = list(filter(is_trial, content)) or [max(content, key=len)]
            unused = [table.sheet for table in content if table not in sheets]
            report.note("skipped file", len(unused), "Sheets hold no decisions.", "Left out.", unused)
            yield from ((file.name, table) for table in sheets)


def _one_table(source: Sources, report: Report) -> Table:
    tables = list(_tables(source, report))
    if not tables:
        raise DataError("There is no table to read: the folder or zip is empty, or none was given.")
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
        columns["subject"] = pa.array(owners, pa.large_string())
    names = (name for name, _ in tables)
    report.note("joined files", len(tables), "Several tables have the same columns.", "Read as one.", names)
    return Table(columns, np.concatenate([table.rows for _, table in tables]))


def _times(cells: Cells) -> np.ndarray | None:
    if "time" not in cells.mapping:
        return None
    # Where decisions are numbered the time only labels them, which is not worth a question.
    own = replace(cells, questions=[]) if "stage" in cells.mapping else cells
    times = own.stamps("time")[0]
    times = np.where((times >= EARLIEST) & (times < LATEST), times, NO_TIME)
    if np.isnat(times).all() or (own is not cells and own.questions):
        problem = f"Column {quote(cells.mapping.pop('time'))} does not hold dates that can be read in one way."
        cells.report.note("unreadable times", 1, problem, "Not used as the time.")
        return None
    cells.note_rows("unreadable times", np.isnat(times), "time", "Times cannot be read.", "Kept without a time.")
    return times.astype("datetime64[ns]")


def _other_columns(cells: Cells, used: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    features, outcomes = {}, {}
    for column in cells.table.columns:
        if column in cells.mapping.values():
            continue
        if is_secondary_outcome(column):
            name = re.sub(r"[ .-]", "_", column.lower())
            outcomes[name] = bounded_numbers(column_cells(cells, column), "value")
        elif column.lower() in (*ROLES, "intercept"):
            cells.report.note(
                "unused columns", 1, f"Column {quote(column)} has a role's name.", "Not used as a feature."
            )
        else:
            features.update(make_features(cells, column, used))
    roles = ", ".join(f"{role} = {quote(column)}" for role, column in cells.mapping.items())
    action = f"Read as {roles}. The other columns are features, and must be known before each decision."
    cells.report.note("column mapping", 1, "Columns were given their roles.", action, features)
    return features, outcomes
