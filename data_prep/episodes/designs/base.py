"""What a design decides: where episodes start, which are usable, when treatment is allowed and what the action is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_prep.episodes.eligibility import LOW, UNKNOWN, Condition, Facts, GlucoseText, first_failed
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, Flags, Floats, Slots
from data_prep.records import Person

RECORD_EDGE = "start or end of the record"
GLUCOSE_GAP = "glucose gap"


class Design(ABC):
    """A design holds no state: its methods take the settings, or a timeline that carries them.

    Attributes:
        conditions: What a moment must meet for a rule to speak at it.
        drop_reasons: Every key that `faults` can have.
    """

    conditions: tuple[Condition, ...] = (UNKNOWN, LOW)
    drop_reasons: tuple[str, ...] = (RECORD_EDGE, GLUCOSE_GAP)

    @abstractmethod
    def starts(self, timeline: Timeline) -> Slots:
        """The first slot of every episode, usable or not."""

    @abstractmethod
    def decisions(self, timeline: Timeline, slots: Slots) -> dict[str, np.ndarray]:
        """`action` at each slot, then `probability` and `available` if the design knows them."""

    @abstractmethod
    def decision_slots(self, timeline: Timeline, slots: Slots) -> Slots:
        """Those of some consecutive slots that a replay shows."""

    @abstractmethod
    def describe(self, settings: EpisodeSettings, glucose_text: GlucoseText) -> str:
        """The moments that a rule is about, in a sentence."""

    @abstractmethod
    def notes(
        self, people: Sequence[Person], table: pd.DataFrame, tallies: pd.DataFrame, settings: EpisodeSettings
    ) -> Iterator[str]:
        """What the action is, and what to beware of. `tallies` has a row of `tally` for each person."""

    def for_people(self, people: Sequence[Person], settings: EpisodeSettings) -> Design:
        """The variant of this design that suits the people."""
        return self

    def check_people(self, people: Sequence[Person]) -> None:
        if all(person.boluses.empty for person in people):
            raise DataError(
                "The data hold glucose but no insulin boluses, so there are no decisions to learn from. "
                "Add the pump or pen records of the same people."
            )

    def faults(self, timeline: Timeline, starts: Slots) -> dict[str, Flags]:
        """Which episodes cannot be used, by reason. The first reason that applies is the one counted."""
        readings, window = timeline.reading_slots, window_slots(starts, timeline.settings)
        if not len(readings):
            return {GLUCOSE_GAP: np.ones(len(starts), dtype=bool)}
        gap = np.isnan(timeline.glucose(window)).any(axis=1)
        return {RECORD_EDGE: gap & ((starts < readings[0]) | (window[:, -1] > readings[-1])), GLUCOSE_GAP: gap}

    def stage_weights(self, settings: EpisodeSettings) -> Floats:
        """What each stage's reward and times in and below range are multiplied by."""
        return np.ones(settings.n_stages)

    def tally(self, timeline: Timeline) -> dict[str, int]:
        """Counts about one person, for `moments`, `notes` and `why_empty`."""
        return {}

    def moments(self, tallies: pd.DataFrame) -> pd.DataFrame | None:
        """`Episodes.moments`."""
        return None

    def why_empty(self, counts: pd.DataFrame, tallies: pd.DataFrame, settings: EpisodeSettings) -> str:
        dropped = ", ".join(f"{reason}: {n:,}" for reason in self.drop_reasons if (n := counts[reason].sum()))
        return (
            f"No episode could be made; every block was dropped ({dropped}). An episode needs logged boluses and "
            f"{settings.window_minutes} minutes of glucose with no gap over {settings.max_gap_minutes} minutes. "
            "Load more data, shorten the episodes or allow longer gaps."
        )

    def judge(self, facts: Facts, settings: EpisodeSettings, n: int) -> NDArray[np.str_]:
        """For each of n moments, the code of the first condition that it fails, or ""."""
        codes = np.array([*(condition.code for condition in self.conditions), ""])
        return codes[first_failed(self.conditions, facts, settings, n)]

    def reasons(self, timeline: Timeline, slots: Slots) -> NDArray[np.str_]:
        """The same at some slots of a log."""
        return self.judge(timeline.facts(slots), timeline.settings, len(slots))


def window_slots(starts: Slots, settings: EpisodeSettings) -> Slots:
    """The rows whose glucose each episode needs, from its start to the end of its follow-up."""
    return looking_ahead(starts - 1, settings.window_minutes // ROW_MINUTES + 1)


def stage_slots(starts: Slots, settings: EpisodeSettings) -> Slots:
    """The decisions of the episodes that begin at `starts`: shape (episodes, n_stages)."""
    return starts[:, None] + np.arange(settings.n_stages) * (settings.stage_minutes // ROW_MINUTES)
