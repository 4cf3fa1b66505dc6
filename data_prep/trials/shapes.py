"""Recognises how a trial's rows stand to its decisions and outcomes, and arranges them as episodes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.text import quote
from data_prep.trials.decisions import Decisions, leave_out_unusable
from data_prep.trials.sequence import BASELINE, number_episodes
from data_prep.trials.wide import Unfolded

# Fewer sequences than this can look like a design by accident.
_FEWEST_SEQUENCES = 10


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
    warnings: tuple[str, ...] = field(default=())


def arrange(cells: Cells, layout: Unfolded, keys: pd.DataFrame, decisions: Decisions, length: int | None) -> Shape:
    """Settle the rows that are used, in `decisions`, and number them."""
    unplaced = ~np.isin(np.arange(len(cells.table)), keys.index)
    decisions.usable &= ~unplaced
    for role in {"subject", "episode", "stage"} & cells.mapping.keys():
        decisions.lost |= unplaced & ~cells.filled(role)
    rows = pd.DataFrame({"action": decisions.action, "reward": decisions.reward, "level": decisions.arms.level})
    rows = rows.loc[keys.index].assign(sequence=keys.groupby(["subject", "episode"], sort=False).ngroup())
    rows["decided"] = rows["action"].notna() | (rows["level"] >= 0)
    rows["position"] = rows.groupby("sequence").cumcount()
    if _assigned_once(cells, rows, decisions):
        if {"stage", "time"} & cells.mapping.keys():
            return _last_visit(cells, keys, rows, decisions)
        length = 1
    elif layout.stage is not None and cells.mapping["reward"] in layout.sources:
        _skip_absent_stages(cells, decisions)
    elif layout.stage is not None or _ends_with_outcome(rows):
        if length is not None and length <= rows["position"].max():
            raise DataError(
                f"{cells.place('reward')}: the outcome comes at the end, so episodes cannot be cut shorter."
            )
        return _final_outcome(cells, rows, decisions)
    _fill_unmeasured_stages(cells, rows, decisions)
    leave_out_unusable(cells, decisions)
    episodes = number_episodes(cells, keys, decisions.usable, length)
    return Shape(episodes, episodes.index.to_numpy(), np.zeros(len(episodes), bool))


def _assigned_once(cells: Cells, rows: pd.DataFrame, decisions: Decisions) -> bool:
    """Whether everyone stays in one arm, so that their rows are visits and not decisions."""
    if "episode" in cells.mapping or "subject" not in cells.mapping:
        return False
    levels = rows[(rows["level"] >= 0) & (decisions.available[rows.index] == 1)].groupby("sequence")["level"]
    repeated = levels.size() > 1
    return bool(repeated.sum() >= _FEWEST_SEQUENCES and (levels.nunique()[repeated] > 1).mean() <= 0.02)


def _last_visit(cells: Cells, keys: pd.DataFrame, rows: pd.DataFrame, decisions: Decisions) -> Shape:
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
    outcome_row = np.full(len(cells.table), -1)
    outcome_row[first] = ends.fillna(-1).to_numpy(int)
    at_start = cells.says(role, rf"{BASELINE}|^(visit|week|month|day)?0+$")
    baseline = np.where(at_start, decisions.reward, np.nan) if at_start[first].mean() > 0.5 else None
    label = cells.text(role)[int(ends.dropna().iloc[0])].as_py() if len(ends.dropna()) else ""
    when = f"at {cells.mapping[role]} {quote(label)}" if shared and role == "stage" else "at the last visit"
    decisions.reward = np.where((outcome_row >= 0) & ~at_start[outcome_row], decisions.reward[outcome_row], np.nan)
    decisions.action[first] = rows.groupby("sequence")["action"].first().to_numpy()
    later = ~np.isin(np.arange(len(cells.table)), first)
    decisions.leave_out(cells, later, role, "Everyone stays in one arm, so later visits are not decisions.", False)
    leave_out_unusable(cells, decisions)
    kept = first[decisions.usable[first]]
    episodes = pd.DataFrame({"episode": np.arange(len(kept)), "stage": 0}, kept)
    warning = f"Everyone stays in one arm, so each person is one decision, judged by the outcome {when}."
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


def _final_outcome(cells: Cells, rows: pd.DataFrame, decisions: Decisions) -> Shape:
    """Episodes of one length that end with the outcome. At a stage that is absent, treatment is unavailable."""

    def marked(wanted: pd.Series) -> np.ndarray:
        return np.isin(np.arange(len(cells.table)), rows.index[wanted])

    n_stages = int(rows["position"][rows["decided"]].max()) + 1
    last_decision = rows["position"].where(rows["decided"]).groupby(rows["sequence"]).transform("max")
    holds = rows["reward"].notna() & (rows["position"] >= last_decision)
    source = rows.index.to_series().where(holds).groupby(rows["sequence"]).transform("last")
    other_arm = (
        (rows["decided"] & rows["action"].isna() & (rows["position"] == 0)).groupby(rows["sequence"]).transform("any")
    )
    decisions.leave_out(cells, marked(other_arm), "action", "The first action is not one of those compared.", False)
    decisions.usable &= ~marked(rows["position"] >= n_stages)
    no_action = ~rows["action"].notna().groupby(rows["sequence"]).transform("any")
    decisions.leave_out(cells, marked(no_action), "action", "The action is missing at every stage.")
    decisions.unrewarded |= (
        marked(source.isna() & rows["action"].notna()) & decisions.usable & (decisions.available == 1)
    )
    decisions.leave_out(cells, marked(source.isna()), "reward", "The final outcome is missing.")
    absent = decisions.usable & (
        np.isnan(decisions.action) | np.isnan(decisions.available) | decisions.without_chance()
    )
    problem = "Stages are absent, or were not randomised between the compared actions."
    cells.note_rows("absent stages", absent, "action", problem, "Kept, as stages at which no rule acts.")
    decisions.action[absent], decisions.available[absent] = 0, 0
    outcomes, decisions.reward = decisions.reward, np.zeros(len(cells.table))
    leave_out_unusable(cells, decisions)
    decisions.reward = outcomes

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


def _skip_absent_stages(cells: Cells, decisions: Decisions) -> None:
    """Stages side by side with a reward each: one without an action did not take place, or was not a decision."""
    absent = np.isnan(decisions.action) & ~decisions.arms.other
    decisions.leave_out(cells, absent & np.isnan(decisions.reward), "action", "Stages are absent.", fault=False)
    absent &= decisions.usable
    cells.note_rows(
        "absent stages", absent, "action", "Stages have no action.", "Kept, as stages at which no rule acts."
    )
    decisions.action[absent], decisions.available[absent] = 0, 0


def _fill_unmeasured_stages(cells: Cells, rows: pd.DataFrame, decisions: Decisions) -> None:
    """A stage after which nobody's outcome was measured is credited with the outcomes that follow it."""
    stages = rows[rows["decided"]].groupby("position")["reward"]
    measured = stages.count() > 0
    followed = measured[::-1].cummax()[::-1]
    unmeasured = rows["position"].isin(measured.index[~measured & followed & (stages.size() >= 2 * _FEWEST_SEQUENCES)])
    filled = np.isin(np.arange(len(cells.table)), rows.index[unmeasured])
    cells.note_rows("blank values", filled, "reward", "At some stages nobody has a reward.", "Taken as 0.")
    decisions.reward[filled] = 0.0
