"""Puts decisions in order and divides them into episodes."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.table import distinct
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.subjects import natural_order
from data_prep.trials.questions import listing
from data_prep.trials.timing import follow_up_time

BASELINE = "^(baseline|screening|pre(test|treatment)?|bl)$"
# An episode's weight is a product over its stages, so long episodes leave a few of them with all the weight.
LONGEST_UNCUT, DEFAULT_LENGTH = 12, 4


def _sort_key(cells: Cells, role: str) -> np.ndarray:
    """Numbers that order the role's cells, which may be numbers or labels; NaN where blank."""
    if role == "stage":
        numbers = cells.parse(role, whole=True)
        if 2 * numbers.unreadable.sum() < len(numbers.values) and not cells.says(role, BASELINE).any():
            return numbers.values
        if not np.isnat(times := cells.stamps(role)[0]).any():
            return times.astype(float)
    labels, index = cells.labels(role)
    ranks = np.argsort(np.argsort([natural_order(label) for label in labels]))
    if role == "stage" and len({re.sub(r"\d+", "0", label) for label in labels if label}) > 1:
        ranks = _visit_ranks(cells, labels, index)
    return np.where(cells.filled(role), ranks[index], np.nan)


def _visit_ranks(cells: Cells, labels: list[str], index: np.ndarray) -> np.ndarray:
    """The order of labels such as `Baseline`, `Week 2` and `Month 3`: by what they say, or else as in the file."""
    said = [-1.0 if re.search(BASELINE, squash(label)) else follow_up_time(label) for label in labels]
    numbered = [re.fullmatch(r"\D*(\d+)", label) for label in labels]
    if not any(time is not None and time >= 0 for time in said):
        said = [float(parts[1]) if parts else time for parts, time in zip(numbered, said, strict=True)]
    if None in said or len(set(said)) < len(said):
        people = [distinct(cells.text(role))[1] for role in ("subject", "episode")]
        said = list(pd.Series(index).groupby(people).cumcount().groupby(index).mean())
    order = np.argsort(np.array(said, float), kind="stable")
    problem = f"Column {quote(cells.mapping['stage'])} names the decisions in words."
    cells.report.note("episodes", 1, problem, f"Taken in this order: {listing(labels[at] for at in order)}.")
    return np.argsort(order)


def order_rows(cells: Cells, times: np.ndarray | None, one_row_each: bool) -> pd.DataFrame:
    """The sort keys `subject`, `episode` and `stage`, in order and indexed by row, with each decision once."""
    row = np.arange(len(cells.table), dtype=float)
    keys = pd.DataFrame({"subject": row * one_row_each, "episode": 0.0, "stage": row})
    for role in keys.columns.intersection(list(cells.mapping)):
        keys[role] = _sort_key(cells, role)
        cells.note_rows("unusable rows", keys[role].isna().to_numpy(), role, f"The {role} is missing.")
    if "stage" not in cells.mapping and keys.duplicated(["subject", "episode"]).any():
        by_time = times is not None and not np.isnat(times).any()
        if by_time:
            keys["stage"] = np.asarray(times).astype(np.int64)
        action = "Decisions were ordered by their time." if by_time else "Decisions are taken in the file's order."
        cells.report.note("episodes", 1, "No column numbers the decisions.", action)
    keys = keys.dropna()
    if keys.empty:
        raise DataError(f"{cells.report.file}: no row has its subject, episode and stage filled in.")
    return _without_repeats(cells, keys).sort_values(list(keys.columns), kind="stable")


def _without_repeats(cells: Cells, keys: pd.DataFrame) -> pd.DataFrame:
    # With nothing to order them, a few people's second rows may be copies of their first.
    unordered = "stage" not in cells.mapping and 0 < keys["subject"].duplicated().mean() < 0.2
    if not keys.duplicated().any() and not unordered:
        return keys
    content = pd.DataFrame({name: distinct(column)[1] for name, column in cells.table.columns.items()})
    copies = content.duplicated().to_numpy()
    cells.note_rows("duplicates", copies, "action", "Rows are stored more than once.", "Each was kept once.")
    keys = keys[~copies[keys.index]]
    clashes = keys.index[keys.duplicated()]
    if len(clashes) and "stage" in cells.mapping:
        raise DataError(
            f"{cells.place('stage')}, row {cells.table.rows[clashes[0]]}: decision "
            f"{quote(cells.text('stage')[clashes[0]])} occurs twice in one sequence ({len(clashes):,} such rows). "
            "Name the columns that tell them apart with --column subject=NAME or --column episode=NAME."
        )
    return keys


def number_episodes(cells: Cells, keys: pd.DataFrame, usable: np.ndarray, length: int | None) -> pd.DataFrame:
    """`episode` and `stage`, both from 0, for the usable rows. An episode never runs across a row that is left out."""
    sequences = keys.groupby(["subject", "episode"], sort=False)
    position, kept = sequences.cumcount().to_numpy(), usable[keys.index]
    longest = position.max() + 1
    if length is None and "episode" not in cells.mapping and longest > LONGEST_UNCUT:
        length = DEFAULT_LENGTH
    starts = position % (length or longest) == 0
    if longest > 1 and (length or "episode" not in cells.mapping):
        action = f"Cut into episodes of {length} decisions" if length else "Each is one episode"
        problem = f"Sequences have up to {longest:,} decisions."
        cells.report.note("episodes", sequences.ngroups, problem, f"{action}; --episode-length changes that.")
    resumed = kept & ~starts & np.r_[False, ~kept[:-1]]
    problem = "Rows were left out in the middle or at the start of an episode."
    cells.report.note("episodes", resumed.sum(), problem, "The decisions after them start a new episode.")
    episode = pd.Series(np.cumsum((starts | resumed)[kept]) - 1, keys.index[kept])
    return pd.DataFrame({"episode": episode, "stage": episode.groupby(episode).cumcount()})
