"""What people do about highs, and what follows. It is description: nothing here is adjusted for who corrects when."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from data_prep.episodes.actions import may_hide_pump_boluses
from data_prep.episodes.designs.moments import Moments, last_condition
from data_prep.episodes.eligibility import LOW_GLUCOSE, is_eligible, is_high
from data_prep.episodes.settings import PRESETS, EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline, looking_ahead
from data_prep.log import ROW_MINUTES, ROWS_PER_HOUR, Floats, Slots, latest, slot_of, time_of
from data_prep.metrics import Period, below
from data_prep.records import Cohort, Person

FOLLOWED_HOURS = 4
# As for the consensus events: a high or a low takes 15 minutes to begin, and a high 15 minutes to end.
_EVENT_ROWS = 3
_LEAST_SEEN = 0.7


@dataclass(frozen=True, eq=False)
class Highs:
    """Every stretch above the threshold that held an eligible moment.

    Attributes:
        table: One row per high: `subject`; `start` (its first eligible moment) and the `glucose` then; the `minutes`
            from there to its end, and the `peak` in them; whether it was `corrected`, after what `wait` in minutes
            and with what `dose`; and `low_after`: 1 if a low followed within four hours, NaN if too little was seen.
        followed: Glucose every 5 minutes for four hours from each high's correction, or else from its start.
        subjects: Everyone, with or without a high.
        obstacles: For each person with no eligible moment, the reason code that ruled out their last ones.
        unmarked: The people whose pump doses on its own, although none of their boluses is marked as automatic.
    """

    table: pd.DataFrame
    followed: Floats
    subjects: tuple[str, ...]
    obstacles: Mapping[str, str]
    settings: EpisodeSettings
    simulated: bool
    unmarked: frozenset[str] = frozenset()

    def only(self, subject: str | None = None, period: Period | None = None) -> Highs:
        """One person's highs, or those that start in a period, or both."""
        keep = np.ones(len(self.table), dtype=bool) if subject is None else self.table["subject"].to_numpy() == subject
        if period is not None:
            keep &= self.table["start"].between(period.start, period.stop, inclusive="left").to_numpy()
        table, subjects = self.table[keep].reset_index(drop=True), self.subjects if subject is None else (subject,)
        return replace(self, table=table, followed=self.followed[keep], subjects=subjects)

    def summary(self, *, fewest: int = 1) -> dict[str, Any]:
        """Counts, with medians of `wait` and `dose`. Then, `_with` and `_without` a correction: the median `change`
        in glucose after four hours, the `lows`, and the highs `seen` for long enough to tell. NaN is unknown, as is
        a median of fewer than `fewest` highs."""

        def median(values: Floats) -> float:
            known = values[~np.isnan(values)]
            return float(np.median(known)) if len(known) >= max(fewest, 1) else np.nan

        table, corrected = self.table, self.table["corrected"].to_numpy()
        found = {
            "highs": len(table),
            "corrected": int(corrected.sum()),
            "share_corrected": float(corrected.mean()) if len(table) else np.nan,
            "wait": median(table["wait"].to_numpy()),
            "dose": median(table["dose"].to_numpy()),
        }
        for name, group in (("with", corrected), ("without", ~corrected)):
            lows = table["low_after"][group]
            found[f"change_{name}"] = median(self.followed[group, -1] - self.followed[group, 0])
            found |= {f"lows_{name}": int(lows.sum()), f"seen_{name}": int(lows.count())}
        return found

    def by_person(self, *, fewest: int = 1) -> pd.DataFrame:
        """`subject` and their `summary`, one row each."""
        return pd.DataFrame(
            {"subject": subject, **self.only(subject).summary(fewest=fewest)} for subject in self.subjects
        )

    def curves(self) -> pd.DataFrame:
        """By `corrected` and `minutes`: the `lower` quartile, `median` and `upper` quartile of `n` highs' glucose."""
        parts = []
        for corrected in (True, False):
            glucose = pd.DataFrame(self.followed[self.table["corrected"].to_numpy() == corrected])
            quartiles = glucose.quantile([0.25, 0.5, 0.75]).set_axis(["lower", "median", "upper"]).T
            parts.append(
                quartiles.assign(corrected=corrected, minutes=ROW_MINUTES * quartiles.index, n=glucose.count())
            )
        return pd.concat(parts, ignore_index=True)


def find_highs(cohort: Cohort, settings: EpisodeSettings | str = "correction") -> Highs:
    """Each person's highs. Settings of another design than eligible moments give way to the correction preset."""
    settings = resolve_settings(settings)
    settings = settings if settings.design == "moments" else PRESETS["correction"]
    tables, followed, obstacles = [], [], {}
    for person in cohort.people or (Person(""),):
        timeline = Timeline(person, settings)
        table, glucose = _highs_of(timeline)
        tables.append(table)
        followed.append(glucose)
        if table.empty and not (tally := Moments().tally(timeline))["eligible"]:
            obstacles[person.subject] = last_condition(tally).code
    table = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    subjects = tuple(person.subject for person in cohort.people)
    unmarked = frozenset(person.subject for person in cohort.people if may_hide_pump_boluses(person))
    return Highs(table, np.concatenate(followed), subjects, obstacles, settings, cohort.simulated, unmarked)


def _highs_of(timeline: Timeline) -> tuple[pd.DataFrame, Floats]:
    high = timeline.slots[is_high(timeline.glucose(timeline.slots), timeline.settings)]
    stretch = np.cumsum(np.diff(high, prepend=high[:1]) > _EVENT_ROWS)
    eligible = is_eligible(timeline.facts(high), timeline.settings)
    rows = pd.DataFrame(
        {
            "slot": high,
            "eligible": np.where(eligible, high, np.nan),
            "corrected": np.where(eligible & np.isin(high + 1, timeline.own_bolus_slots), high, np.nan),
            "glucose": np.where(pd.Series(eligible).groupby(stretch).cummax(), timeline.glucose(high), np.nan),
        }
    )
    found = rows.groupby(stretch).agg(
        n_rows=("slot", "size"),
        last=("slot", "max"),
        start=("eligible", "min"),
        corrected=("corrected", "min"),
        peak=("glucose", "max"),
    )
    found = found[found["start"].notna() & ((found["n_rows"] >= _EVENT_ROWS) | found["corrected"].notna())]
    starts, corrected = found["start"].to_numpy(np.int64), found["corrected"].notna().to_numpy()
    origins = found["corrected"].fillna(found["start"]).to_numpy(np.int64)
    windows = looking_ahead(origins - 1, FOLLOWED_HOURS * ROWS_PER_HOUR + 1)
    followed = timeline.glucose(windows)
    columns = {
        "subject": timeline.person.subject,
        "start": time_of(starts),
        "glucose": timeline.glucose(starts),
        "minutes": ROW_MINUTES * (found["last"].to_numpy() + 1 - starts),
        "peak": found["peak"].to_numpy(),
        "corrected": corrected,
        "wait": np.where(corrected, ROW_MINUTES * (origins + 1 - starts), np.nan),
        "dose": np.where(corrected, _own_doses(timeline.person, origins + 1), np.nan),
        "low_after": _low_after(followed, timeline.recorded_in_mmol(windows) == 1),
    }
    return pd.DataFrame(columns), followed


def _own_doses(person: Person, slots: Slots) -> Floats:
    """Units given by the person in each row; NaN if any of its boluses has no dose."""
    own = person.boluses[~person.boluses["automatic"].to_numpy(bool)]
    rows, row_of = np.unique(slot_of(own["time"]), return_inverse=True)
    return latest(rows, np.bincount(row_of, own["dose"].to_numpy(float)).astype(float), slots, max_age=0)


def _low_after(followed: Floats, in_mmol: np.ndarray) -> Floats:
    runs = sliding_window_view(below(followed, LOW_GLUCOSE, in_mmol), _EVENT_ROWS, axis=1)
    low = runs.min(axis=2).max(axis=1)
    return np.where(low | (np.isfinite(followed).mean(axis=1) >= _LEAST_SEEN), low, np.nan)
