"""Cut a log into blocks, and say which of them can be an episode."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from data_prep.episodes.actions import randomised_actions
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, Flags, Slots

NO_BOLUSES = "no boluses logged"
RECORD_EDGE = "start or end of the record"
GLUCOSE_GAP = "glucose gap"
NOT_RANDOMISED = "no randomisation"
DROP_REASONS = (NO_BOLUSES, RECORD_EDGE, GLUCOSE_GAP, NOT_RANDOMISED)


def block_starts(timeline: Timeline) -> Slots:
    """The first slot of every block that holds a row of the log."""
    length = timeline.settings.block_minutes // ROW_MINUTES
    offset = timeline.settings.block_start_minutes // ROW_MINUTES
    return np.unique((timeline.slots - offset) // length) * length + offset


def stage_slots(starts: Slots, settings: EpisodeSettings) -> Slots:
    """The decisions of the episodes that begin at `starts`: shape (episodes, n_stages)."""
    return starts[:, None] + np.arange(settings.n_stages) * (settings.stage_minutes // ROW_MINUTES)


def drop_reasons(timeline: Timeline, starts: Slots, randomised: bool) -> NDArray[np.str_]:
    """Why each block cannot be an episode: the first of `DROP_REASONS` that applies, or "" if it can."""
    settings, readings = timeline.settings, timeline.reading_slots
    if not len(readings):
        return np.full(len(starts), GLUCOSE_GAP)
    n_rows = (settings.n_stages * settings.stage_minutes + settings.follow_up_minutes) // ROW_MINUTES
    gap = np.isnan(timeline.glucose(looking_ahead(starts - 1, n_rows + 1))).any(axis=1)
    faults = {
        RECORD_EDGE: gap & ((starts < readings[0]) | (starts + n_rows > readings[-1])),
        GLUCOSE_GAP: gap,
    }
    if randomised:
        actions = randomised_actions(timeline.person, stage_slots(starts, settings))["action"]
        faults[NOT_RANDOMISED] = np.isnan(actions).any(axis=1)
    else:
        faults = {NO_BOLUSES: _in_bolus_silence(timeline, starts), **faults}
    return np.select(list(faults.values()), list(faults), default="")


def _in_bolus_silence(timeline: Timeline, starts: Slots) -> Flags:
    """Nobody with type 1 diabetes goes for days without a bolus, so such a stretch is missing data."""
    boluses = timeline.slots[timeline.log["n_boluses"].to_numpy() > 0]
    if not len(boluses):
        return np.ones(len(starts), dtype=bool)
    edges = np.concatenate([timeline.slots[:1], boluses, timeline.slots[-1:]])
    silences = np.diff(edges)[np.searchsorted(boluses, starts)]
    return silences > timeline.settings.bolus_silence_days * ROWS_PER_DAY
