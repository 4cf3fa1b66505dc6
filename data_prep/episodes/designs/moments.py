"""The correction question: an episode opens at a high that no meal or recent bolus accounts for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from data_prep.episodes.actions import bolus_actions, may_hide_pump_boluses
from data_prep.episodes.designs.base import Design, stage_slots
from data_prep.episodes.eligibility import (
    CORRECTION_CONDITIONS,
    Condition,
    GlucoseText,
    duration_text,
    first_failed,
    is_eligible,
)
from data_prep.episodes.notes import name_list
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.log import ROW_MINUTES, Floats, Slots
from data_prep.records import Person

_LOSSES = tuple(dict.fromkeys(condition.label for condition in CORRECTION_CONDITIONS))


class Moments(Design):
    """Treatment is allowed at eligible stages only, and the action is a bolus of the person's own."""

    conditions = CORRECTION_CONDITIONS

    def starts(self, timeline: Timeline) -> Slots:
        # Episodes that a later gap will spoil are opened too, so that no start depends on what follows it.
        settings, (rows, facts) = timeline.settings, timeline.moments
        eligible = rows[is_eligible(facts, settings)]
        following = np.searchsorted(eligible, eligible + settings.n_stages * settings.stage_minutes // ROW_MINUTES)
        opened, place = [], 0
        while place < len(eligible):
            opened.append(place)
            place = following[place]
        return eligible[opened]

    def decisions(self, timeline: Timeline, slots: Slots) -> dict[str, np.ndarray]:
        available = is_eligible(timeline.facts(slots), timeline.settings)
        corrected = available & bolus_actions(timeline, slots, count_automatic=False)
        return {"action": corrected.astype(int), "available": available}

    def decision_slots(self, timeline: Timeline, slots: Slots) -> Slots:
        """The stages of episodes, and between episodes the clock's, at which nothing is eligible."""
        settings, starts = timeline.settings, self.starts(timeline)
        stage_rows = settings.stage_minutes // ROW_MINUTES
        inside = np.isin(slots, looking_ahead(starts - 1, settings.n_stages * stage_rows))
        return slots[np.where(inside, np.isin(slots, stage_slots(starts, settings)), slots % stage_rows == 0)]

    def stage_weights(self, settings: EpisodeSettings) -> Floats:
        """By duration, so that an episode's mean over stages is its mean over time."""
        minutes = np.full(settings.n_stages, float(settings.stage_minutes))
        minutes[-1] += settings.follow_up_minutes
        return minutes / minutes.mean()

    def tally(self, timeline: Timeline) -> dict[str, int]:
        settings, (rows, facts) = timeline.settings, timeline.moments
        failed = first_failed(self.conditions, facts, settings, len(rows))
        eligible, *lost = np.bincount(failed + 1, minlength=len(self.conditions) + 1).tolist()
        tally = {"moments": len(rows), **dict.fromkeys(_LOSSES, 0), "eligible": eligible}
        for condition, n in zip(self.conditions, lost, strict=True):
            tally[condition.label] += n
        return tally

    def moments(self, tallies: pd.DataFrame) -> pd.DataFrame:
        return tallies[["subject", "moments", *_LOSSES, "eligible"]]

    def describe(self, settings: EpisodeSettings, glucose_text: GlucoseText) -> str:
        def window(word: str, minutes: int) -> list[str]:
            return [f"the {word} {duration_text(minutes).removeprefix('1 ')}"] if minutes else []

        carbs = window("past", settings.after_carbs_minutes) + window("next", settings.before_carbs_minutes)
        absent = [f"no carbohydrates in {' or '.join(carbs)}"] if carbs else []
        absent += [f"no bolus of their own in {past}" for past in window("past", settings.after_bolus_minutes)]
        rest = f", with {', and '.join(absent)}" if absent else ""
        return f"Glucose above {glucose_text(settings.high_glucose)}{rest}."

    def notes(
        self, people: Sequence[Person], table: pd.DataFrame, tallies: pd.DataFrame, settings: EpisodeSettings
    ) -> Iterator[str]:
        yield (
            f"The action is a bolus of the person's own within {settings.stage_minutes} minutes of an eligible moment: "
            f"{table['action'].sum():,} corrections at {table['available'].sum():,} eligible stages."
        )
        yield _losses(tallies)
        if len(left_out := tallies[tallies["eligible"] == 0]):
            for obstacle, group in left_out.groupby(left_out.apply(_obstacle, axis=1), sort=False):
                yield f"No moment is eligible for {name_list(list(group['subject']))}: {obstacle}."
        if n_automatic := sum(int(person.boluses["automatic"].sum()) for person in people):
            yield f"The pump's automatic boluses ({n_automatic:,}) count in insulin on board but not as corrections."
        if unmarked := [person.subject for person in people if may_hide_pump_boluses(person)]:
            yield (
                f"No bolus of {name_list(unmarked)} is marked as automatic, although the pump sets its own basal rate. "
                "If it also gives boluses, they pass as the person's corrections."
            )
        if any(person.decisions is not None for person in people):
            yield "The trial's known probabilities are not used. Asking hour by hour uses them, and is better."
        if not settings.meal_logged_hours:
            yield (
                "Days without logged meals are included, so meal boluses can pass as corrections. That makes insulin "
                "look both weaker and safer than it is."
            )
        if settings.before_carbs_minutes < settings.stage_minutes:
            yield (
                f"A stage lasts {settings.stage_minutes} minutes but meals are ruled out for only "
                f"{settings.before_carbs_minutes}, so meal boluses can pass as corrections. Raise before_carbs_minutes."
            )

    def why_empty(self, counts: pd.DataFrame, tallies: pd.DataFrame, settings: EpisodeSettings) -> str:
        totals = tallies.sum(numeric_only=True)
        if totals["eligible"]:
            return (
                f"No episode could be made: each of the {counts['dropped'].sum():,} that opened lacks "
                f"{settings.window_minutes} minutes of glucose with no gap over {settings.max_gap_minutes} minutes. "
                "Load more data, lower follow_up_minutes or raise max_gap_minutes."
            )
        name = last_condition(totals).setting
        advice = "Load more data."
        if name:
            declared = settings.SETTINGS[name]
            advice = f'Load more complete data, or change the setting "{declared.label}" ({name}). {declared.help}'
        return f"No episode could be made, as no moment is eligible: {_obstacle(totals)}. {_losses(tallies)} {advice}"


def _losses(tallies: pd.DataFrame) -> str:
    lost = "; ".join(f"{label}: {n:,}" for label in _LOSSES if (n := tallies[label].sum()))
    eligible = f"Of {tallies['moments'].sum():,} moments, 5 minutes apart, {tallies['eligible'].sum():,} are eligible."
    return f"{eligible} Lost to the first condition that they fail: {lost}." if lost else eligible


def last_condition(tally: Mapping[str, int] | pd.Series) -> Condition:
    """The condition that ruled out the last moments left, when none is eligible."""
    conditions = CORRECTION_CONDITIONS
    return next((condition for condition in reversed(conditions) if tally[condition.label]), conditions[0])


def _obstacle(tally: pd.Series) -> str:
    label = last_condition(tally).label
    return f'the condition that ruled out the last ones is "{label}"' if tally["moments"] else "the log is empty"
