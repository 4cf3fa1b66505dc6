"""A cohort's episode table, with the account of how it was made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.episodes.actions import bolus_actions, is_randomised, randomised_actions
from data_prep.episodes.blocking import DROP_REASONS, block_starts, drop_reasons, stage_slots
from data_prep.episodes.features import has_source, states_at
from data_prep.episodes.notes import action_notes, choose_features, repair_notes
from data_prep.episodes.reward import stage_outcomes
from data_prep.episodes.settings import EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, Slots, measured_readings, time_of
from data_prep.records import Cohort, Person

_LEADING = ("subject", "episode", "stage", "time", "action", "reward")
_OUTCOMES = ("outcome_time_in_range", "outcome_time_below_range", "outcome_glucose_change")


@dataclass(frozen=True, eq=False)
class Episodes:
    """Episodes, and what was left out or filled in on the way.

    Attributes:
        table: One row per stage: `subject`, `episode` (unique across people), `stage` (both count from 0), `time`,
            `action` (0/1), `reward`, the features, `probability` and `available` if randomised, then
            `outcome_time_in_range`, `outcome_time_below_range` and `outcome_glucose_change`.
        features: The names of the feature columns.
        notes: Plain sentences. They can hold subjects' names.
        counts: One row per person: `subject`, `kept`, `dropped`, then the number dropped for each reason.
        blocks: One row per block: `subject`, `start`, `end` (of its last stage), `kept` and `reason` ("" if kept).
        settings: The settings that made them.
        randomised: Whether the action is a trial's randomised treatment, with known probability.
        simulated: Whether the people are simulated.
    """

    table: pd.DataFrame
    features: tuple[str, ...]
    notes: tuple[str, ...]
    counts: pd.DataFrame
    blocks: pd.DataFrame
    settings: EpisodeSettings
    randomised: bool
    simulated: bool

    @property
    def n_episodes(self) -> int:
        return len(self.table) // self.settings.n_stages


@dataclass(frozen=True)
class _Part:
    """One person's share of the result."""

    subject: str
    stages: pd.DataFrame
    blocks: pd.DataFrame
    lacking: frozenset[str]
    filled: dict[str, int]
    n_rows: int
    n_filled_rows: int


def make_episodes(cohort: Cohort, settings: EpisodeSettings | str = "hourly") -> Episodes:
    """Turn a cohort into episodes under some settings, or a preset's name.

    Raises:
        DataError: If the cohort lacks glucose or boluses, or no block can be an episode.
    """
    settings, people = resolve_settings(settings), cohort.people
    randomised = all(is_randomised(person, settings) for person in people)
    _check_people(people, randomised)
    parts = [_part(Timeline(person, settings), randomised) for person in people]
    counts = _counts(parts)
    used = [part for part in parts if len(part.stages)]
    if not used:
        raise DataError(_why_no_episodes(counts, settings))

    table = pd.concat([part.stages for part in used], ignore_index=True)
    table["episode"], table["stage"] = np.divmod(np.arange(len(table)), settings.n_stages)
    _check_finite(table, ["reward", *settings.features])
    features, feature_notes = choose_features(
        table,
        lacking={name: [part.subject for part in used if name in part.lacking] for name in settings.features},
        filled={name: sum(part.filled[name] for part in used) for name in settings.features},
        settings=settings,
    )
    notes = (
        *action_notes(people, table, settings, randomised),
        *feature_notes,
        *repair_notes(people, settings, sum(p.n_rows for p in used), sum(p.n_filled_rows for p in used)),
    )
    columns = [*_LEADING, *features, *(("probability", "available") if randomised else ()), *_OUTCOMES]
    blocks = pd.concat([part.blocks for part in parts if len(part.blocks)], ignore_index=True)
    return Episodes(table[columns], features, notes, counts, blocks, settings, randomised, cohort.simulated)


def _part(timeline: Timeline, randomised: bool) -> _Part:
    settings, subject = timeline.settings, timeline.person.subject
    starts = block_starts(timeline)
    reasons = drop_reasons(timeline, starts, randomised)
    kept = reasons == ""
    episode_rows = settings.n_stages * settings.stage_minutes // ROW_MINUTES
    blocks = {"start": time_of(starts), "end": time_of(starts + episode_rows), "kept": kept, "reason": reasons}

    stages = stage_slots(starts[kept], settings)
    slots = stages.ravel()
    states = states_at(timeline, slots)
    outcomes = {name: values.ravel() for name, values in stage_outcomes(timeline, stages).items()}
    columns = {"time": time_of(slots), **_actions(timeline, slots, randomised), **states.values, **outcomes}
    rows = np.unique(looking_ahead(starts[kept] - 1, episode_rows + settings.follow_up_minutes // ROW_MINUTES + 1))
    return _Part(
        subject,
        stages=pd.DataFrame({"subject": subject, **columns}),
        blocks=pd.DataFrame({"subject": subject, **blocks}),
        lacking=frozenset(name for name in settings.features if not has_source(name, timeline)),
        filled={name: int(flags.sum()) for name, flags in states.filled.items()},
        n_rows=len(rows),
        n_filled_rows=int(np.isnan(timeline.values("glucose", rows)).sum()),
    )


def _actions(timeline: Timeline, slots: Slots, randomised: bool) -> dict[str, np.ndarray]:
    if not randomised:
        return {"action": bolus_actions(timeline, slots).astype(int)}
    trial = randomised_actions(timeline.person, slots)
    return {**trial, "action": trial["action"].astype(int), "available": trial["available"] == 1}


def _counts(parts: Sequence[_Part]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "subject": part.subject,
            "kept": int(part.blocks["kept"].sum()),
            "dropped": int((~part.blocks["kept"]).sum()),
            **{reason: int((part.blocks["reason"] == reason).sum()) for reason in DROP_REASONS},
        }
        for part in parts
    )


def _check_people(people: Sequence[Person], randomised: bool) -> None:
    if not any(len(measured_readings(person)) for person in people):
        raise DataError("The data hold no measured glucose, so there are no states or rewards. Add the CGM files.")
    if not randomised and all(person.boluses.empty for person in people):
        raise DataError(
            "The data hold glucose but no insulin boluses, so there are no decisions to learn from. "
            "Add the pump or pen records of the same people."
        )


def _check_finite(table: pd.DataFrame, columns: Sequence[str]) -> None:
    for name in columns:
        if len(faulty := table[~np.isfinite(table[name])]):
            subject, time = faulty.iloc[0][["subject", "time"]]
            raise DataError(f"{subject}, {time:%Y-%m-%d %H:%M}: {name} is not finite. Check the values near that time.")


def _why_no_episodes(counts: pd.DataFrame, settings: EpisodeSettings) -> str:
    dropped = ", ".join(f"{reason}: {n:,}" for reason in DROP_REASONS if (n := counts[reason].sum()))
    minutes = settings.n_stages * settings.stage_minutes + settings.follow_up_minutes
    return (
        f"No episode could be made; every block was dropped ({dropped}). An episode needs logged boluses and "
        f"{minutes} minutes of glucose with no gap over {settings.max_gap_minutes} minutes. "
        "Load more data, shorten the episodes or allow longer gaps."
    )
