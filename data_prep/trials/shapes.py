"""Puts a trial's rows in order, recognises how they stand to decisions and outcomes, and arranges them as episodes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.readers.parsing.table import distinct
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.subjects import natural_order
from data_prep.trials.decisions import Decisions
from data_prep.trials.questions import listing
from data_prep.trials.roles import codes, could_be_action, spelled
from data_prep.trials.table import TrialCells
from data_prep.trials.timing import follow_up_time
from data_prep.trials.values import levels_of

BASELINE = "^(baseline|screening|pre(test|treatment)?|bl)$"
# An episode's weight is a product over its stages, so long episodes leave a few of them with all the weight.
LONGEST_UNCUT, DEFAULT_LENGTH = 12, 4
# Fewer sequences than this can look like a design by accident.
_FEWEST_SEQUENCES = 10
_MOST_ENDPOINTS = 50
_COUNT = "^(freq(uency)?|count|n)$"
# The columns that name what a row measures, in CDISC's ADaM standard.
_PARAMETER = ("paramcd", "param")


def _sort_key(cells: TrialCells, role: str) -> np.ndarray:
    """Numbers that order the role's cells, which may be numbers or labels; NaN where blank."""
    if role == "stage":
        numbers = cells.parse(role, whole=True)
        if not numbers.is_text(0.5) and not cells.says(role, BASELINE).any():
            return numbers.values
        if not np.isnat(times := cells.stamps(role)[0]).any():
            return times.astype(float)
    labels, index = cells.labels(role)
    ranks = np.argsort(np.argsort([natural_order(label) for label in labels]))
    if role == "stage" and len({re.sub(r"\d+", "0", label) for label in labels if label}) > 1:
        ranks = _visit_ranks(cells, labels, index)
    return np.where(cells.filled(role), ranks[index], np.nan)


def _visit_ranks(cells: TrialCells, labels: list[str], index: np.ndarray) -> np.ndarray:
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


def order_rows(cells: TrialCells, decisions: Decisions, times: np.ndarray | None) -> pd.DataFrame:
    """The sort keys `subject`, `episode` and `stage`, in order and indexed by row, with each decision once."""
    row = np.arange(len(cells.table), dtype=float)
    keys = pd.DataFrame({"subject": row * cells.one_row_each, "episode": 0.0, "stage": row})
    for role in keys.columns.intersection(list(cells.mapping)):
        keys[role] = _sort_key(cells, role)
        decisions.leave_out(keys[role].isna().to_numpy(), role, f"The {role} is missing.")
    if "stage" not in cells.mapping and keys.duplicated(["subject", "episode"]).any():
        by_time = times is not None and not np.isnat(times).any()
        if by_time:
            keys["stage"] = np.asarray(times).astype(np.int64)
        action = "Decisions were ordered by their time." if by_time else "Decisions are taken in the file's order."
        cells.report.note("episodes", 1, "No column numbers the decisions.", action)
    return _without_repeats(cells, decisions, keys.dropna()).sort_values(list(keys.columns), kind="stable")


def _without_repeats(cells: TrialCells, decisions: Decisions, keys: pd.DataFrame) -> pd.DataFrame:
    # With nothing to order them, a few people's second rows may be copies of their first.
    unordered = "stage" not in cells.mapping and 0 < keys["subject"].duplicated().mean() < 0.2
    if not keys.duplicated().any() and not unordered:
        return keys
    content = pd.DataFrame({name: distinct(column)[1] for name, column in cells.table.columns.items()})
    copies = content.duplicated().to_numpy()
    decisions.leave_out(copies, "action", "The row is a copy of another.", False, "duplicates")
    keys = keys[~copies[keys.index]]
    clashes = keys.index[keys.duplicated()]
    if len(clashes) and "stage" in cells.mapping:
        raise DataError(
            f"{cells.place('stage')}, row {cells.table.rows[clashes[0]]}: decision "
            f"{quote(cells.text('stage')[clashes[0]])} occurs twice in one sequence ({len(clashes):,} such rows). "
            "Name the columns that tell them apart with --column subject=NAME or --column episode=NAME."
        )
    return keys


def number_episodes(cells: TrialCells, keys: pd.DataFrame, usable: np.ndarray, length: int | None) -> pd.DataFrame:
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


@dataclass(frozen=True, eq=False)
class Shape:
    """The episodes, and where their outcomes stand.

    Attributes:
        episodes: `episode` and `stage`, indexed by the table's row. A row stands twice where it pads an episode.
        outcome_row: For each of those, the row that holds its outcomes; -1 if it has none.
        padding: Which of them only fill an episode up.
        wording: Completes "The outcome is pain…".
        baseline: The outcome before treatment, by the table's row, where a visit recorded it.
    """

    episodes: pd.DataFrame
    outcome_row: np.ndarray
    padding: np.ndarray
    final: bool = False
    wording: str = ""
    baseline: np.ndarray | None = None
    warnings: tuple[str, ...] = ()

    @property
    def rows(self) -> np.ndarray:
        return self.episodes.index.to_numpy()

    @property
    def single(self) -> bool:
        """Whether each episode is one decision."""
        return not self.episodes["stage"].any()


def arrange(cells: TrialCells, keys: pd.DataFrame, decisions: Decisions, length: int | None) -> Shape:
    """Settle the rows that are used, in `decisions`, and number them."""
    reward, warnings = decisions.outcome.values, [*_counted_rows(cells)]
    rows = pd.DataFrame({"action": decisions.action, "reward": reward, "level": decisions.arms.level})
    rows = rows.loc[keys.index].assign(sequence=keys.groupby(["subject", "episode"], sort=False).ngroup())
    rows["decided"] = rows["action"].notna() | (rows["level"] >= 0)
    rows["position"] = rows.groupby("sequence").cumcount()
    if _assigned_once(cells, rows["level"][decisions.available[rows.index] == 1], rows["sequence"]):
        if {"stage", "time"} & cells.mapping.keys():
            return _last_visit(cells, keys, rows, decisions)
        if rows.groupby("sequence")["decided"].sum().max() == 1 and rows["reward"][~rows["decided"]].count():
            raise DataError(
                f"{cells.place('action')}: the arm is on only one of each person's rows, and nothing says which row "
                "has the final outcome. Name the column of visits with --column stage=NAME."
            )
        length = 1
        warnings.append(
            "Everyone stays in one arm, and each of a person's rows counts as an outcome. If the rows are visits, name "
            "their column with --column stage=NAME."
        )
    elif cells.stage is not None and cells.mapping["reward"] in cells.sources:
        # Each stage has its own reward. One without an action did not take place, or was not a decision.
        absent = np.isnan(decisions.action) & ~decisions.arms.other
        decisions.leave_out(absent & np.isnan(reward), "action", "Stages are absent.", fault=False)
        decisions.keep_as_absent(absent & decisions.usable, "Stages have no action.")
    elif cells.stage is not None or _ends_with_outcome(rows):
        if length is not None and length <= rows["position"].max():
            raise DataError(
                f"{cells.place('reward')}: the outcome comes at the end, so episodes cannot be cut shorter."
            )
        return _final_outcome(cells, rows, decisions)
    reward[_unmeasured_stages(cells, rows)] = 0.0
    decisions.leave_out_unusable(np.isnan(reward))
    episodes = number_episodes(cells, keys, decisions.usable, length)
    return Shape(episodes, episodes.index.to_numpy(), np.zeros(len(episodes), bool), warnings=tuple(warnings))


def _counted_rows(cells: TrialCells) -> Iterator[str]:
    """A warning for what may be a table of counts, in which a row stands for many people."""
    if cells.one_row_each and could_be_action(cells.table, cells.mapping["reward"]):
        for column in sorted({*cells.whole.named(_COUNT)} - {*cells.mapping.values(), *cells.options.before}):
            yield f"Each row is taken as one person. If {column} counts people, repeat each row that many times."


def _assigned_once(cells: TrialCells, level: pd.Series, person: pd.Series) -> bool:
    """Whether everyone has one arm, on all their rows or on some, so that those rows are not decisions."""
    if "episode" in cells.mapping or "subject" not in cells.mapping:
        return False
    levels = level.where(level >= 0).groupby(person)
    repeated = levels.size() > 1
    return bool(repeated.sum() >= _FEWEST_SEQUENCES and (levels.nunique()[repeated] > 1).mean() <= 0.02)


def check_endpoints(cells: TrialCells, arm: np.ndarray) -> None:
    """Ask which rows to keep where a person's rows may be different endpoints or parameters."""
    whole = cells.whole
    if "subject" not in cells.mapping or cells.sources:
        return
    when = [cells.mapping[role] for role in ("episode", "stage") if role in cells.mapping]
    keys = codes(cells.table, cells.mapping["subject"], *when or filter(None, [cells.mapping.get("time")]))
    if not keys[0].duplicated().any() or not (when or _assigned_once(cells, pd.Series(arm), keys[0])):
        return
    taken = {*cells.mapping.values(), *spelled(whole, cells.options.where, "to choose rows by", cells.report.file)}
    sizes = {column: len(whole.columns[column].unique()) for column in whole.columns if column not in taken}
    few = sorted((column for column, size in sizes.items() if 2 <= size <= _MOST_ENDPOINTS), key=sizes.__getitem__)
    found = sorted((column for column in few if squash(column) in _PARAMETER), key=squash, reverse=True)
    if not found and keys.duplicated().sum() > 0.2 * len(keys):
        found = [column for column in few if keys.assign(own=codes(whole, column)[0]).duplicated().mean() < 0.02]
    if found:
        choices = [f"{found[0]}={value}" for value in levels_of(cells.peek(found[0]), "value")[0]]
        doubt = (
            f"each person has a row for each {quote(found[0])}. If those are different endpoints, which is wanted: "
            f"{listing(choices)}? To pool them, name them all. If they are visits, use --column stage={found[0]}."
        )
        cells.add_question(doubt, "where", choices)


def _last_visit(cells: TrialCells, keys: pd.DataFrame, rows: pd.DataFrame, decisions: Decisions) -> Shape:
    """One decision a person: what was known at their first row, and the outcome at the last visit."""
    role = "stage" if "stage" in cells.mapping else "time"
    visit = keys["stage"] if role == "stage" else rows["position"]
    seen = rows["reward"].notna().groupby(visit).sum()
    last = seen.index[seen >= seen.max() / 2][-1]
    first = rows.index[rows["position"] == 0]
    ends = pd.Series(rows.index[visit == last], rows["sequence"][visit == last]).reindex(rows["sequence"][first])
    shared = len(ends.dropna()) >= len(first) / 4
    if not shared:  # Each person has visit days of their own.
        ends = rows.index.to_series()[rows["reward"].notna()].groupby(rows["sequence"]).last().reindex(ends.index)
    outcome_row, reward = np.full(len(cells.table), -1), decisions.outcome.values
    outcome_row[first] = ends.fillna(-1).to_numpy(int)
    at_start = cells.says(role, rf"{BASELINE}|^(visit|week|month|day)?0+$")
    baseline = np.where(at_start, reward, np.nan) if at_start[first].mean() > 0.5 else None
    label = cells.text(role)[int(ends.dropna().iloc[0])].as_py() if len(ends.dropna()) else ""
    when = f"at {cells.mapping[role]} {quote(label)}" if shared and role == "stage" else "at the last visit"
    decisions.action[first] = rows.groupby("sequence")["action"].first().to_numpy()
    decisions.arms.level[first] = rows.groupby("sequence")["level"].max().to_numpy()
    decisions.arms.other[first] = np.isnan(decisions.action[first]) & (decisions.arms.level[first] >= 0)
    later = ~np.isin(np.arange(len(cells.table)), first)
    decisions.leave_out(later, role, "The row is a later visit of someone who stays in one arm.", False)
    decisions.leave_out_unusable((outcome_row < 0) | at_start[outcome_row] | np.isnan(reward[outcome_row]))
    kept = first[decisions.usable[first]]
    episodes = pd.DataFrame({"episode": np.arange(len(kept)), "stage": 0}, kept)
    warning = f"Everyone stays in one arm, so only the outcome {when} is compared."
    return Shape(episodes, outcome_row[kept], np.zeros(len(kept), bool), False, f" {when}", baseline, (warning,))


def _ends_with_outcome(rows: pd.DataFrame) -> bool:
    """Whether a sequence has one outcome: on its last row, with blanks or zeros before, or repeated on every row."""
    to_come = rows["decided"][::-1].groupby(rows["sequence"]).cumsum()[::-1] - rows["decided"]
    early = rows["reward"][to_come > 0]
    if len(early) < 2 or rows["reward"].nunique() < 2:
        return False
    if early.notna().mean() <= 0.02:
        return True
    rewards = rows.groupby("sequence")["reward"]
    if (rewards.count() > 1).sum() < _FEWEST_SEQUENCES:
        return False
    return bool((early.fillna(0) == 0).all() or (rewards.nunique() <= 1).all())


def _final_outcome(cells: TrialCells, rows: pd.DataFrame, decisions: Decisions) -> Shape:
    """Episodes of one length that end with the outcome. At a stage that is absent, treatment is unavailable."""

    def marked(wanted: pd.Series) -> np.ndarray:
        return np.isin(np.arange(len(cells.table)), rows.index[wanted])

    def anywhere(wanted: pd.Series) -> pd.Series:
        return wanted.groupby(rows["sequence"]).transform("any")

    n_stages = int(rows["position"][rows["decided"]].max()) + 1
    last_decision = rows["position"].where(rows["decided"]).groupby(rows["sequence"]).transform("max")
    holds = rows["reward"].notna() & (rows["position"] >= last_decision)
    source = rows.index.to_series().where(holds).groupby(rows["sequence"]).transform("last")
    other_arm = anywhere(rows["decided"] & rows["action"].isna() & (rows["position"] == 0))
    decisions.leave_out(marked(other_arm), "action", "The first arm is not one of those compared.", False)
    closing = marked(rows["position"] >= n_stages)
    decisions.leave_out(closing, "action", "The row follows the last decision, and gives only the outcome.", False)
    decisions.leave_out(marked(~anywhere(rows["action"].notna())), "action", "The treatment is missing at every stage.")
    unrewarded = marked(source.isna() & rows["action"].notna())
    decisions.unrewarded |= unrewarded & decisions.usable & (decisions.available == 1)
    decisions.leave_out(marked(source.isna()), "reward", "The final outcome is missing.")
    absent = np.isnan(decisions.action) | np.isnan(decisions.available) | decisions.without_probability()
    problem = "Stages are absent, or were not randomised between the compared actions."
    decisions.keep_as_absent(absent & decisions.usable, problem)
    decisions.leave_out_unusable(np.zeros(len(cells.table), bool))

    kept = rows[decisions.usable[rows.index]]
    episode = pd.factorize(kept["sequence"])[0]
    size, stage = np.bincount(episode), np.arange(n_stages)
    at = ((np.cumsum(size) - size)[:, None] + np.minimum(stage, size[:, None] - 1)).ravel()
    episodes = pd.DataFrame({"episode": episode[at], "stage": np.tile(stage, len(size))}, kept.index[at])
    outcome_row = np.where(episodes["stage"] == n_stages - 1, source[episodes.index], -1).astype(int)
    padding = (stage >= size[:, None]).ravel()
    problem, action = "Some sequences have fewer stages than others.", "Filled up with stages at which no rule acts."
    cells.report.note("absent stages", padding.sum(), problem, action)
    problem = f"Column {quote(cells.mapping['reward'])} holds one outcome for each sequence."
    cells.report.note("episodes", len(size), problem, "It is the last stage's reward; earlier rewards are 0.")
    return Shape(episodes, outcome_row, padding, n_stages > 1, ", measured once at the end")


def _unmeasured_stages(cells: TrialCells, rows: pd.DataFrame) -> np.ndarray:
    """The rows of stages after which nobody's outcome was measured. They are credited with the outcomes that follow."""
    stages = rows[rows["decided"]].groupby("position")["reward"]
    measured = stages.count() > 0
    followed = measured[::-1].cummax()[::-1]
    unmeasured = rows["position"].isin(measured.index[~measured & followed & (stages.size() >= 2 * _FEWEST_SEQUENCES)])
    filled = np.isin(np.arange(len(cells.table)), rows.index[unmeasured])
    cells.note_rows("blank values", filled, "reward", "At some stages nobody has a reward.", "Taken as 0.")
    return filled
