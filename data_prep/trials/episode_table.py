"""Reads a trial's table, in any of its shapes, or one that `mstp prepare` wrote, as one row for each decision."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.cleaning.clock import EARLIEST, LATEST
from data_prep.cleaning.report import Report, merge_findings
from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.sources import Sources
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote
from data_prep.readers.parsing.times import NO_TIME
from data_prep.records import Finding
from data_prep.trials.covariates import ADJUSTER_PREFIX, Covariates
from data_prep.trials.decisions import Decisions, read_decisions
from data_prep.trials.groups import assigned_group
from data_prep.trials.layout import Layout, lay_out
from data_prep.trials.opening import is_episode_table, open_table
from data_prep.trials.roles import ROLES
from data_prep.trials.sentence import losses, name_in_file, read_back
from data_prep.trials.sequence import order_rows
from data_prep.trials.settling import settle_covariates
from data_prep.trials.shapes import Shape, arrange

__all__ = ["EpisodeTable", "is_episode_table", "read_episode_table"]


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
        adjusters: The columns named `adjust_*`, which adjust the comparison and never enter a rule: the file's own, and
            any made of its blanks, dates and groups.
        sentence: How the table was read, in plain words.
        warnings: What a reader of the verdict has to know about the reading.
        categories: For each column of categories, each level's feature; empty for the reference level.
        lower_is_better: Whether the file's outcome was negated to make `reward`.
        outcome_name: What the file calls the outcome.
        arms: What the file calls treatment, and what it is compared with.
        lost: The decisions left out for want of a reward, after treatment and after control.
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
    lost: tuple[int, int] = (0, 0)
    final_outcome: bool = False
    _: KW_ONLY
    all_arms: tuple[str, ...] = ()
    horizon: float | None = None
    event_name: str = ""
    binary_outcome: bool = False
    direction_stated: bool = True
    missing: Mapping[str, int] = field(default_factory=dict)
    action_name: str = ""
    known_from: Mapping[str, int] = field(default_factory=dict)
    n_rows: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    baseline: pd.DataFrame | None = None


def read_episode_table(
    source: Sources | pd.DataFrame,
    mapping: Mapping[str, str] | None = None,
    *,
    episode_length: int | None = None,
    options: ReadOptions | None = None,
) -> EpisodeTable:
    """Read a trial's table. A column that has no role, is not ignored and is no further outcome is a feature.

    Args:
        source: A path, a `(name, bytes)` upload or a DataFrame. Files with the same columns are read as one table.
        mapping: Column names by role, where the names do not say it. An empty name leaves a role unused.
            Stages that stand side by side are named with commas: `A1,A2`.
        episode_length: Cut sequences into episodes of this many decisions. By default a table's own episodes are
            kept; without any, sequences are cut into fours if one has more than 12 decisions.
        options: Answers to questions; its `columns` add to `mapping`.

    Raises:
        AmbiguityError: Something has to be chosen: a role, the arms, the outcome's direction, what was known when.
        DataError: The table cannot be used.
    """
    if episode_length is not None and episode_length < 1:
        raise DataError(f"episode_length must be 1 or more; got {episode_length}.")
    report = Report()
    table = open_table(source, report)
    options = (options or ReadOptions()).for_file(report.file)
    options = replace(options, columns={**(mapping or {}), **options.columns})
    layout = lay_out(table, options, report.file, one_sequence=episode_length is not None)
    if layout.questions:
        raise AmbiguityError(layout.questions)
    cells = Cells(layout.unfolded.table, layout.mapping, options, report)
    decisions, times = read_decisions(cells, layout.unfolded.stage), _times(cells)
    shape = arrange(cells, layout.unfolded, order_rows(cells, times, layout.one_row_each), decisions, episode_length)
    people = _people(cells, layout)
    group = _assigned_group(table, layout, decisions, shape, people)
    covariates = settle_covariates(cells, layout, decisions, shape, people, group)
    if cells.questions:
        raise AmbiguityError(cells.questions)
    adjusters = tuple(name for name in covariates.values() if name.startswith(ADJUSTER_PREFIX))
    features = tuple(name for name in covariates.values() if name not in adjusters)
    if not features:
        raise DataError(f"{report.file}: no column can be a feature. Add what was known before each decision.")

    tidy = _tidy(cells, decisions, shape, covariates, times, people)
    sentence = read_back(cells, layout.unfolded, decisions, shape, covariates, tidy, layout.ignored)
    if group:
        tidy["subject"] = np.array(table.columns[group].to_pylist(), object)[shape.episodes.index]
        covariates.warnings.append(
            f"Everyone with the same {quote(group)} has the same arm, so its {tidy['subject'].nunique():,} groups are "
            "the independent units. The results call them subjects."
        )
    in_file = {role: name for role in cells.mapping if (name := name_in_file(cells, layout.unfolded, role))}
    roles = ", ".join(f"{role} = {quote(column)}" for role, column in in_file.items())
    action = f"Read as {roles}. The other columns are features, and must be known before each decision."
    report.note("column mapping", 1, "Columns were given their roles.", action, features)
    unrewarded = decisions.action[decisions.unrewarded]
    return EpisodeTable(
        tidy,
        features,
        tuple(covariates.outcomes),
        in_file,
        merge_findings(report.findings),
        report.file,
        tuple(table.columns),
        adjusters=adjusters,
        sentence=sentence,
        warnings=(*losses(cells, decisions), *shape.warnings, *covariates.warnings),
        categories={column: made.levels for column, made in covariates.features.items() if made.levels},
        lower_is_better=options.better == "lower",
        outcome_name=in_file["reward"],
        arms=(" or ".join(decisions.arms.treated), " or ".join(decisions.arms.control)),
        lost=(int((unrewarded == 1).sum()), int((unrewarded == 0).sum())),
        final_outcome=shape.final,
    )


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


def _people(cells: Cells, layout: Layout) -> np.ndarray:
    """Who each row of the table is about."""
    if layout.one_row_each:
        return np.array([f"row {number}" for number in cells.table.rows], object)
    names, index = replace(cells, report=Report()).labels("subject" if "subject" in cells.mapping else "episode")
    return np.array([name or "all" for name in names], object)[index]


def _assigned_group(table: Table, layout: Layout, decisions: Decisions, shape: Shape, people: np.ndarray) -> str:
    """The column, ignored or not, whose groups were assigned to an arm as wholes."""
    rows = shape.episodes.index.to_numpy()
    if layout.unfolded.stage is not None or len(set(people[rows])) < len(rows):
        return ""
    spare = [column for column in table.columns if column not in layout.mapping.values()]
    return assigned_group(table, spare, rows, decisions.action[rows])


def _tidy(
    cells: Cells,
    decisions: Decisions,
    shape: Shape,
    covariates: Covariates,
    times: np.ndarray | None,
    people: np.ndarray,
) -> pd.DataFrame:
    row, has_outcome = shape.episodes.index.to_numpy(), shape.outcome_row >= 0
    reward = np.where(has_outcome, decisions.reward[shape.outcome_row if shape.final else row], 0.0)
    design = {name: values[row] for name, values in decisions.columns(cells).items()}
    if shape.padding.any():
        design["available"] = design.get("available", True) & ~shape.padding
    return pd.DataFrame(
        {
            "subject": people[row],
            **{name: shape.episodes[name].to_numpy() for name in ("episode", "stage")},
            **({} if times is None else {"time": times[row]}),
            "action": decisions.action[row].astype(int) * ~shape.padding,
            "reward": 0.0 - reward if cells.options.better == "lower" else reward,
            **{name: values[row] for name, values in covariates.values().items()},
            **design,
            **{
                name: np.where(has_outcome, values[shape.outcome_row], np.nan)
                for name, values in covariates.outcomes.items()
            },
        }
    )
