"""Choose the features that a cohort can support, and say in sentences what was left out, filled or assumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from data_prep.episodes.catalogue import CATALOGUE
from data_prep.episodes.features import TYPICAL_VALUES
from data_prep.episodes.settings import EpisodeSettings
from data_prep.log import measured_readings
from data_prep.records import Person

_MEASURED_CHANNELS = (*TYPICAL_VALUES, "steps")
_MOST_NAMES = 5


def choose_features(
    table: pd.DataFrame, lacking: Mapping[str, Sequence[str]], filled: Mapping[str, int], settings: EpisodeSettings
) -> tuple[tuple[str, ...], list[str]]:
    """The usable features and adjusters, and notes on the others and on stand-in values.

    Args:
        table: The stages, with every feature in the settings.
        lacking: For each feature, the people in the table whose files lack it.
        filled: For each feature, the number of stages at which it was unknown.
    """
    n_people = table["subject"].nunique()
    kept, absent, constant, notes = [], [], [], []
    for name in settings.state_names:
        label, without = CATALOGUE[name].label, lacking[name]
        if len(without) == n_people:
            absent.append(label)
        elif name in _MEASURED_CHANNELS and 2 * len(without) >= n_people:
            notes.append(f"{label} is left out: only {n_people - len(without)} of {n_people} people have it.")
        elif table[name].min() == table[name].max():
            constant.append(label)
        else:
            kept.append(name)
            if without:
                value = TYPICAL_VALUES.get(name, 0)
                notes.append(f"{label} is not recorded for {name_list(without)}, and is taken as {value:g} for them.")
            if filled[name]:
                notes.append(f"{label} was unknown at {filled[name]:,} of {len(table):,} stages: {_stand_in(name)}.")
    if constant:
        notes.insert(0, f"Left out because they never vary: {'; '.join(constant)}.")
    if absent:
        notes.insert(0, f"Left out because the data lack them: {'; '.join(absent)}.")
    return tuple(kept), notes


def repair_notes(people: Sequence[Person], settings: EpisodeSettings, n_rows: int, n_filled_rows: int) -> Iterator[str]:
    """What was done about glucose and doses that are not known."""
    if n_unmeasured := sum(len(person.glucose) - len(measured_readings(person)) for person in people):
        yield f"Glucose values that are not measurements ({n_unmeasured:,}) are treated as gaps."
    if n_filled_rows:
        how = "the last reading was carried forward"
        if settings.gap_fill == "interpolate":
            how = "it was interpolated, which uses the next reading"
        yield f"Glucose had no reading in {n_filled_rows:,} of the {n_rows:,} 5-minute rows in episodes: {how}."
    undosed = {person.subject: n for person in people if (n := int(person.boluses["dose"].isna().sum()))}
    if undosed and "insulin_on_board" in settings.features:
        yield (
            f"Boluses without a dose ({sum(undosed.values()):,}, for {name_list(list(undosed))}) each count as "
            f"{settings.assumed_dose:g} U in insulin on board."
        )


def _stand_in(name: str) -> str:
    if name in TYPICAL_VALUES:
        return f"the mean of the person's earlier values stands in, or {TYPICAL_VALUES[name]:g} if there are none"
    return "it is taken as 0"


def name_list(subjects: Sequence[str]) -> str:
    others = len(subjects) - _MOST_NAMES
    return ", ".join(subjects[:_MOST_NAMES]) + (f" and {others} more" if others > 0 else "")
