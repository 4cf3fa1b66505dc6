"""A cohort's episode table, with the account of how it was made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.episodes.actions import is_automated
from data_prep.episodes.catalogue import ADJUSTERS
from data_prep.episodes.designs import DESIGNS
from data_prep.episodes.designs.base import GLUCOSE_GAP, Design, stage_slots, window_slots
from data_prep.episodes.features import has_source, states_at
from data_prep.episodes.notes import choose_features, name_list, repair_notes
from data_prep.episodes.reward import stage_outcomes
from data_prep.episodes.settings import EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, Floats, Slots, distinct, measured_readings, time_of
from data_prep.records import Cohort

_LEADING = ("subject", "episode", "stage", "time", "action", "reward")
_OUTCOMES = ("outcome_time_in_range", "outcome_time_below_range", "outcome_glucose_change")


@dataclass(frozen=True, eq=False)
class Episodes:
    """Episodes, and what was left out or filled in on the way.

    Attributes:
        table: One row per stage: `subject`, `episode` (unique across people), `stage` (both count from 0), `time`,
            `action` (0/1), `reward`, the features, the adjusters, `probability` if randomised, `available` if
            treatment was not always allowed, then
            `outcome_time_in_range`, `outcome_time_below_range` and `outcome_glucose_change`.
        features: The names of the feature columns, which the rule may use.
        notes: Plain sentences. They can hold subjects' names.
        counts: One row per person: `subject`, `kept`, `dropped`, then the number dropped for each reason.
        blocks: One row per episode, kept or not: `subject`, `start`, `end` (of its last stage), `kept` and `reason`
            ("" if kept).
        settings: The settings that made them.
        randomised: Whether the action is a trial's randomised treatment, with known probability.
        simulated: Whether the people are simulated.
        adjusters: The names of the `adjust_*` columns, which never enter the rule.
        automated: The people in the table whose pump doses on its own.
        moments: For a design with conditions, one row per person: `subject`, their 5-minute `moments`, the number
            lost to each condition (the first that a moment fails), and those `eligible`.
        lost: The treated and the untreated decisions that a later gap in glucose removed. Leaving them out is
            harmless only if treatment neither causes nor prevents gaps, which the verdict checks.
    """

    table: pd.DataFrame
    features: tuple[str, ...]
    notes: tuple[str, ...]
    counts: pd.DataFrame
    blocks: pd.DataFrame
    settings: EpisodeSettings
    randomised: bool
    simulated: bool
    adjusters: tuple[str, ...] = ()
    automated: tuple[str, ...] = ()
    moments: pd.DataFrame | None = None
    lost: tuple[int, int] | None = None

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
    tally: dict[str, int]
    lost: tuple[int, int]


def make_episodes(cohort: Cohort, settings: EpisodeSettings | str = "hourly") -> Episodes:
    """Turn a cohort into episodes under some settings, or a preset's name.

    Raises:
        DataError: If the cohort lacks glucose or boluses, or no block can be an episode.
    """
    settings, people = resolve_settings(settings), cohort.people
    if not any(len(measured_readings(person)) for person in people):
        raise DataError("The data hold no measured glucose, so there are no states or rewards. Add the CGM files.")
    design = DESIGNS[settings.design].for_people(people, settings)
    design.check_people(people)
    parts = [_part(Timeline(person, settings), design) for person in people]
    counts = _counts(parts, design)
    tallies = pd.DataFrame({"subject": part.subject, **part.tally} for part in parts)
    used = [part for part in parts if len(part.stages)]
    if not used:
        raise DataError(design.why_empty(counts, tallies, settings))

    table = pd.concat([part.stages for part in used], ignore_index=True)
    table["episode"], table["stage"] = np.divmod(np.arange(len(table)), settings.n_stages)
    names = settings.state_names
    _check_finite(table, ["reward", *names])
    usable, feature_notes = choose_features(
        table,
        lacking={name: [part.subject for part in used if name in part.lacking] for name in names},
        filled={name: sum(part.filled[name] for part in used) for name in names},
        settings=settings,
    )
    # Some exports give only daily totals of an automated pump's basal, which their reader reports.
    reported = {finding.subject for finding in cohort.findings if finding.kind == "automatic basal"}
    pumped = reported | {person.subject for person in people if is_automated(person)}
    automated = tuple(part.subject for part in used if part.subject in pumped)
    notes = (
        *design.notes(people, table, tallies, settings),
        *_comparison_notes(table, automated),
        *feature_notes,
        *repair_notes(people, settings, sum(p.n_rows for p in used), sum(p.n_filled_rows for p in used)),
    )
    return Episodes(
        table[[*_LEADING, *usable, *(name for name in ("probability", "available") if name in table), *_OUTCOMES]],
        features=tuple(name for name in usable if name not in ADJUSTERS),
        notes=notes,
        counts=counts,
        blocks=pd.concat([part.blocks for part in parts if len(part.blocks)], ignore_index=True),
        settings=settings,
        randomised="probability" in table,
        simulated=cohort.simulated,
        adjusters=tuple(name for name in usable if name in ADJUSTERS),
        automated=automated,
        moments=design.moments(tallies),
        lost=(sum(part.lost[0] for part in parts), sum(part.lost[1] for part in parts)),
    )


def stage_weights(settings: EpisodeSettings) -> Floats:
    """What each stage's reward and times in and below range were multiplied by, for its duration."""
    return DESIGNS[settings.design].stage_weights(settings)


def _part(timeline: Timeline, design: Design) -> _Part:
    settings, subject = timeline.settings, timeline.person.subject
    starts = design.starts(timeline)
    faults = design.faults(timeline, starts)
    reasons = np.select(list(faults.values()), list(faults), default="")
    kept = reasons == ""
    episode_rows = settings.n_stages * settings.stage_minutes // ROW_MINUTES
    blocks = {"start": time_of(starts), "end": time_of(starts + episode_rows), "kept": kept, "reason": reasons}

    stages = stage_slots(starts[kept], settings)
    slots = stages.ravel()
    states = states_at(timeline, slots)
    outcomes = stage_outcomes(timeline, stages, design.stage_weights(settings))
    outcomes = {name: values.ravel() for name, values in outcomes.items()}
    columns = {"time": time_of(slots), **design.decisions(timeline, slots), **states.values, **outcomes}
    rows = distinct(window_slots(starts[kept], settings))
    return _Part(
        subject,
        stages=pd.DataFrame({"subject": subject, **columns}),
        blocks=pd.DataFrame({"subject": subject, **blocks}),
        lacking=frozenset(name for name in settings.state_names if not has_source(name, timeline)),
        filled={name: int(flags.sum()) for name, flags in states.filled.items()},
        n_rows=len(rows),
        n_filled_rows=int(np.isnan(timeline.values("glucose", rows)).sum()),
        tally=design.tally(timeline),
        lost=_lost_decisions(timeline, design, starts[reasons == GLUCOSE_GAP]),
    )


def _lost_decisions(timeline: Timeline, design: Design, starts: Slots) -> tuple[int, int]:
    """Those that came before their episode's gap. Later ones cannot have caused it, and people who see no reading
    seldom correct, which would pass for a link."""
    settings, readings = timeline.settings, timeline.reading_slots
    if len(readings) < 2:
        return 0, 0
    unknown = starts + np.isnan(timeline.glucose(window_slots(starts, settings))).argmax(axis=1)
    first_missed = readings[np.searchsorted(readings, unknown) - 1] + np.median(np.diff(readings))
    slots = stage_slots(starts, settings)
    slots = slots[slots < first_missed[:, None]]
    decisions = design.decisions(timeline, slots)
    actions = decisions["action"][~np.isnan(timeline.glucose(slots)) & decisions.get("available", True)]
    return int(actions.sum()), int((actions == 0).sum())


def _counts(parts: Sequence[_Part], design: Design) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "subject": part.subject,
            "kept": int(part.blocks["kept"].sum()),
            "dropped": int((~part.blocks["kept"]).sum()),
            **{reason: int((part.blocks["reason"] == reason).sum()) for reason in design.drop_reasons},
        }
        for part in parts
    )


def _comparison_notes(table: pd.DataFrame, automated: Sequence[str]) -> Iterator[str]:
    if automated:
        yield (
            f"The pump doses on its own for {name_list(automated)}. It can make up for a bolus that is not given, "
            "so a bolus shows only what it adds to the pump."
        )
    if table["action"].nunique() == 1:
        which = "Every" if table["action"].iloc[0] else "No"
        yield f"{which} stage has a bolus, so there is nothing to compare and no rule can be learned."


def _check_finite(table: pd.DataFrame, columns: Sequence[str]) -> None:
    for name in columns:
        if len(faulty := table[~np.isfinite(table[name])]):
            subject, time = faulty.iloc[0][["subject", "time"]]
            raise DataError(f"{subject}, {time:%Y-%m-%d %H:%M}: {name} is not finite. Check the values near that time.")
