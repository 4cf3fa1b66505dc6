"""One person over one period, as the review page, `mstp metrics` and the printed summary all see them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from data_prep import Cohort, Finding, Highs, Person, find_highs
from data_prep.metrics import (
    GOAL_SETS,
    GoalSet,
    Pattern,
    Period,
    consensus_goals,
    cut,
    daily_means,
    daily_totals,
    glucose_patterns,
    period_of,
    person_metrics,
)
from mstp_app.pipeline.selection import Selection

GLUCOSE, INSULIN_AND_FOOD = ("glucose",), ("boluses", "basal", "carbs")
EVERYTHING = (*GLUCOSE, *INSULIN_AND_FOOD)
USUAL_DAYS = (14, 30, 90)
NOTABLE_FALL, FEWEST_DAYS_BEFORE = 10, 5
# Why someone may need attention, the most urgent first.
_TIERS = (
    ("doubtful",),
    ("time_very_low", "time_below_range"),
    ("time_very_high", "time_above_range", "time_in_range", "fell", "cv"),
    ("absent", "little"),
)
_GOALS_OF = {"low": ("time_very_low", "time_below_range"), "high": ("time_very_high", "time_above_range")}


@dataclass(frozen=True, eq=False)
class Visit:
    """Everything is worked out when it is first asked for.

    Attributes:
        record: All of the person's data.
        period: The days looked at; None if the record holds none of those that were chosen.
        whole: No dates were chosen.
        goals: A key of `GOAL_SETS`.
    """

    record: Person
    period: Period | None
    whole: bool
    warnings: tuple[Finding, ...]
    simulated: bool
    goals: str = "adult"

    @property
    def subject(self) -> str:
        return self.record.subject

    @property
    def goal_set(self) -> GoalSet:
        return GOAL_SETS[self.goals]

    @cached_property
    def person(self) -> Person:
        """The data of the period."""
        return self.record if self.whole else cut(self.record, self.period) if self.period else Person(self.subject)

    @cached_property
    def metrics(self) -> dict[str, Any] | None:
        """None without readings."""
        if not self.person.glucose["measured"].any():
            return None
        return person_metrics(self.record, period=None if self.whole else self.period, goals=self.goals)

    @cached_property
    def met(self) -> dict[str, bool]:
        """Whether each goal that can be judged is met, by its metric. Time in range is first, then lows and highs."""
        judged = consensus_goals(self.metrics).dropna(subset="value").to_dict("records") if self.metrics else []
        met = {goal["metric"]: goal["met"] for goal in judged}
        return {key: met[key] for key in self.goal_set.limits if key in met}

    @cached_property
    def patterns(self) -> list[Pattern]:
        """The clear ones, and where a goal for lows or highs is missed without one, the hours that stand out most."""
        found = glucose_patterns(self.person, goals=self.goals, tentative=True) if self.metrics else []
        return [one for one in found if one.clear or not all(self.met.get(key, True) for key in _GOALS_OF[one.kind])]

    @cached_property
    def days(self) -> pd.DataFrame:
        return daily_totals(self.record if self.period else self.person, period=None if self.whole else self.period)

    @cached_property
    def means(self) -> dict[str, Any]:
        return daily_means(self.days)

    @cached_property
    def before(self) -> Visit | None:
        """As many days before this period, as far as the record reaches; None if too little is there."""
        if self.whole or self.period is None:
            return None
        wanted = self.period.before()
        earlier = replace(self, period=period_of(self.record, wanted.first, wanted.last), warnings=())
        enough = earlier.period and earlier.period.days >= min(FEWEST_DAYS_BEFORE, self.period.days)
        return earlier if enough and earlier.metrics else None

    @cached_property
    def highs(self) -> Highs:
        """Those that start in the period. A day on either side shows what led up to them, and what followed."""
        around = self.period and Period(self.period.first - timedelta(1), self.period.last + timedelta(1))
        person = cut(self.record, around) if around else self.person
        return find_highs(Cohort((person,), simulated=self.simulated)).only(period=self.period)

    def fortnight(self, last: date | None = None) -> Period:
        """Up to 14 of the period's days, ending with its last unless another is given."""
        assert self.period is not None
        last = last or self.period.last
        return Period(max(self.period.first, last - timedelta(13)), last)

    def warnings_about(self, kinds: Collection[str]) -> list[str]:
        return [warning_text(finding) for finding in self.warnings if set(finding.affects) & set(kinds)]

    @cached_property
    def reasons(self) -> list[str]:
        """Why the person needs attention, the most urgent first. A reason that another implies is left out."""
        found = {"doubtful"} if self.warnings_about(GLUCOSE) else set()
        if self.metrics is None:
            found.add("absent")
        else:
            found |= {key for key, met in self.met.items() if not met}
            earlier = self.before.metrics if self.before else None
            if earlier and earlier["time_in_range"] - self.metrics["time_in_range"] >= NOTABLE_FALL:
                found.add("fell")
            if not self.metrics["sufficient"]:
                found.add("little")
        if found & set(_GOALS_OF["high"]):
            found -= {"time_in_range", "cv"}
        found -= {milder for worse, milder in _GOALS_OF.values() if worse in found}
        return [reason for tier in _TIERS for reason in tier if reason in found]


def visits_of(cohort: Cohort, chosen: Selection, goals: str | Mapping[str, str] = "adult") -> list[Visit]:
    """One for each chosen person, with or without data on the chosen days. `goals` is for all, or given by name."""
    people = Selection(chosen.subjects).apply(cohort).people
    held, warnings = {summary.file: summary.subjects for summary in cohort.files}, cohort.warnings

    def about(subject: str) -> tuple[Finding, ...]:
        """A warning about a file concerns everyone in it, and one that names neither concerns everyone."""
        return tuple(w for w in warnings if subject in ((w.subject,) if w.subject else held.get(w.file) or (subject,)))

    def visit(person: Person) -> Visit:
        own = goals if isinstance(goals, str) else goals.get(person.subject, "adult")
        return Visit(person, chosen.period(person), not chosen.dated, about(person.subject), cohort.simulated, own)

    return [visit(person) for person in people]


def by_attention(everyone: list[Visit]) -> list[Visit]:
    """Doubtful data, lows, other missed goals, too little data, the rest; in each, the highest risk index first."""

    def place(visit: Visit) -> tuple[int, float]:
        tier = next((at for at, tier in enumerate(_TIERS) if set(tier) & set(visit.reasons)), len(_TIERS))
        return tier, -(visit.metrics["gri"] if visit.metrics else 100)

    return sorted(everyone, key=place)


def warning_text(finding: Finding) -> str:
    return f"{finding.problem} {finding.action}"


def days_of(person: Person) -> list[date]:
    """The days with glucose, or for someone without any, those with other entries."""
    days = np.unique(person.glucose["time"].to_numpy("M8[D]")).tolist()
    return days or list(daily_totals(person).index.date)


def one_day(person: Person, day: date) -> Person:
    """The events of one calendar day, with the basal rate from midnight to midnight."""
    period = Period(day, day)
    today = cut(person, period)
    known = daily_totals(person, period=period)["basal"].notna().any()
    basal = pd.concat([today.basal, today.basal.tail(1).assign(time=period.stop)])
    return replace(today, basal=basal if known else basal.head(0))
