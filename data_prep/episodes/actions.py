"""Who gave insulin at a decision: a trial's coin, the person or the pump."""

from __future__ import annotations

import numpy as np

from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.log import ROW_MINUTES, Flags, Floats, Slots, latest, slot_of, time_of
from data_prep.records import Person

# A basal profile has a handful of rates a day. A pump that sets its own has one for most readings.
_MOST_PROGRAMMED_RATES_A_DAY = 48


def stages_line_up(settings: EpisodeSettings, randomisations: Slots) -> bool:
    """Whether each stage can begin with a randomisation and hold no other."""
    stage_rows = settings.stage_minutes // ROW_MINUTES
    return bool(
        len(randomisations)
        and not settings.action_in_state_row
        and settings.block_minutes % settings.stage_minutes == 0
        and not ((randomisations - settings.block_start_minutes // ROW_MINUTES) % stage_rows).any()
        and (len(randomisations) == 1 or np.diff(randomisations).min() == stage_rows)
    )


def is_randomised(person: Person, settings: EpisodeSettings) -> bool:
    """Whether the person's stages are the randomisations of a trial."""
    return person.decisions is not None and stages_line_up(settings, _randomisation_slots(person))


def randomised_actions(person: Person, slots: Slots) -> dict[str, Floats]:
    """`action`, `probability` and `available` at each slot; NaN where nothing was randomised."""
    assert person.decisions is not None
    known = _randomisation_slots(person)
    return {
        name: latest(known, person.decisions[name].to_numpy(float), slots, max_age=0)
        for name in ("action", "probability", "available")
    }


def bolus_actions(timeline: Timeline, slots: Slots, count_automatic: bool) -> Flags:
    """Whether a bolus starts within the stage."""
    settings = timeline.settings
    windows = looking_ahead(slots - int(settings.action_in_state_row), settings.stage_minutes // ROW_MINUTES)
    n_boluses = timeline.amounts("n_boluses", windows)
    if not count_automatic:
        n_boluses -= timeline.amounts("n_automatic", windows)
    return n_boluses.sum(axis=-1) > 0


def is_automated(person: Person) -> bool:
    """Whether the person's pump gives boluses, or sets the basal rate on more than a quarter of days, by itself."""
    rates = person.basal["rate"].to_numpy(float)
    days, rates = person.basal["time"].to_numpy("datetime64[D]")[~np.isnan(rates)], rates[~np.isnan(rates)]
    _, changes = np.unique(days[np.diff(rates, prepend=np.nan) != 0], return_counts=True)
    return bool(person.boluses["automatic"].any() or (changes > _MOST_PROGRAMMED_RATES_A_DAY).sum() > len(changes) / 4)


def may_hide_pump_boluses(person: Person) -> bool:
    """Whether the pump doses on its own although no bolus is marked as its work."""
    return not person.boluses["automatic"].any() and is_automated(person)


def _randomisation_slots(person: Person) -> Slots:
    """The last row completed by the time of each randomisation."""
    assert person.decisions is not None
    times = person.decisions["time"].to_numpy("datetime64[ns]")
    slots = slot_of(times)
    return slots - (time_of(slots) > times)
