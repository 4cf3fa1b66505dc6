"""Episodes by the clock. The action is a trial's randomised treatment where there is one, otherwise any bolus."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from data_prep.episodes.actions import bolus_actions, is_randomised, randomised_actions
from data_prep.episodes.designs.base import GLUCOSE_GAP, RECORD_EDGE, Design, stage_slots
from data_prep.episodes.eligibility import LOW_GLUCOSE, GlucoseText, duration_text
from data_prep.episodes.notes import name_list
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, Flags, Slots, distinct
from data_prep.records import Person

NO_BOLUSES = "no boluses logged"
NOT_RANDOMISED = "no randomisation"


class Blocks(Design):
    """An episode fills the start of each block, and the action is any bolus within the stage."""

    drop_reasons = (NO_BOLUSES, RECORD_EDGE, GLUCOSE_GAP, NOT_RANDOMISED)

    def for_people(self, people: Sequence[Person], settings: EpisodeSettings) -> Design:
        return TrialBlocks() if all(is_randomised(person, settings) for person in people) else self

    def starts(self, timeline: Timeline) -> Slots:
        length = timeline.settings.block_minutes // ROW_MINUTES
        offset = timeline.settings.block_start_minutes // ROW_MINUTES
        return distinct((timeline.slots - offset) // length) * length + offset

    def faults(self, timeline: Timeline, starts: Slots) -> dict[str, Flags]:
        silent = _in_bolus_silence(timeline, starts) & bool(len(timeline.reading_slots))
        return {NO_BOLUSES: silent, **super().faults(timeline, starts)}

    def decisions(self, timeline: Timeline, slots: Slots) -> dict[str, np.ndarray]:
        return {"action": bolus_actions(timeline, slots, timeline.settings.count_automatic_boluses).astype(int)}

    def decision_slots(self, timeline: Timeline, slots: Slots) -> Slots:
        settings = timeline.settings
        minutes_into_block = (slots * ROW_MINUTES - settings.block_start_minutes) % settings.block_minutes
        return slots[minutes_into_block % settings.stage_minutes == 0]

    def describe(self, settings: EpisodeSettings, glucose_text: GlucoseText) -> str:
        every = duration_text(settings.stage_minutes).removeprefix("1 ")
        return f"A decision every {every}, day and night, and never with glucose below {glucose_text(LOW_GLUCOSE)}."

    def notes(
        self, people: Sequence[Person], table: pd.DataFrame, tallies: pd.DataFrame, settings: EpisodeSettings
    ) -> Iterator[str]:
        if any(person.decisions is not None for person in people):
            cause = "the stages do not line up with the trial's randomisations"
            if any(person.decisions is None for person in people):
                cause = "only some people were in a trial"
            yield f"The action is any bolus, with unknown probability, because {cause}."
        if n_automatic := sum(int(person.boluses["automatic"].sum()) for person in people):
            role = "count" if settings.count_automatic_boluses else "count in insulin on board but not"
            yield f"The pump's automatic boluses ({n_automatic:,}) {role} as the action."
        if silent := [person.subject for person in people if person.boluses.empty]:
            yield f"No boluses are logged for {name_list(silent)}, so their actions are unknown and they are left out."
        if settings.action_in_state_row:
            yield "As in the paper, a state and its action share a 5-minute row, so a reading can follow its bolus."


class TrialBlocks(Blocks):
    """Blocks whose stages are a trial's randomisations."""

    def check_people(self, people: Sequence[Person]) -> None:
        """The randomisations are the decisions, so no bolus is needed."""

    def faults(self, timeline: Timeline, starts: Slots) -> dict[str, Flags]:
        actions = randomised_actions(timeline.person, stage_slots(starts, timeline.settings))["action"]
        return {**Design.faults(self, timeline, starts), NOT_RANDOMISED: np.isnan(actions.sum(axis=1))}

    def decisions(self, timeline: Timeline, slots: Slots) -> dict[str, np.ndarray]:
        trial = randomised_actions(timeline.person, slots)
        return {**trial, "action": (trial["action"] == 1).astype(int), "available": trial["available"] == 1}

    def notes(
        self, people: Sequence[Person], table: pd.DataFrame, tallies: pd.DataFrame, settings: EpisodeSettings
    ) -> Iterator[str]:
        yield (
            "The action is the randomised correction, with its known probability. Other boluses count only in insulin "
            f"on board. A correction was allowed at {table['available'].sum():,} of {len(table):,} stages."
        )


def _in_bolus_silence(timeline: Timeline, starts: Slots) -> Flags:
    """Nobody with type 1 diabetes goes for days without a bolus, so such a stretch is missing data."""
    boluses = timeline.slots[timeline.log["n_boluses"] > 0]
    if not len(boluses):
        return np.ones(len(starts), dtype=bool)
    edges = np.concatenate([timeline.slots[:1], boluses, timeline.slots[-1:]])
    silences = np.diff(edges)[np.searchsorted(boluses, starts)]
    return silences > timeline.settings.bolus_silence_days * ROWS_PER_DAY
