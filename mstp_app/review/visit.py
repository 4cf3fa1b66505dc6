"""One person over one period, as the review page, `mstp metrics` and the printed summary all see them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from data_prep import Cohort, Finding, Highs, Person, find_highs
from data_prep.metrics import Period, consensus_goals, cut, daily_means, daily_totals, period_of, person_metrics
from mstp_app.pipeline.selection import Selection

GLUCOSE, INSULIN_AND_FOOD = ("glucose",), ("boluses", "basal", "carbs")
EVERYTHING = (*GLUCOSE, *INSULIN_AND_FOOD)
USUAL_DAYS = (14, 30, 90)
NOTABLE_FALL = 10
REASONS = {
    "doubtful": "Check the data",
    "time_very_low": "Time very low",
    "time_below_range": "Time low",
    "fell": "In range fell",
    "time_very_high": "Time very high",
    "time_above_range": "Time high",
    "time_in_range": "Little in range",
    "cv": "Variable",
    "absent": "No readings",
    "little": "Little data",
}
"""Why someone needs attention."""

_TIERS = (
    {"doubtful"},
    {"time_very_low", "time_below_range"},
    {"fell", "time_very_high", "time_above_range", "time_in_range", "cv"},
    {"absent", "little"},
)
_IMPLIED = {"time_very_low": "time_below_range", "time_very_high": "time_above_range"}


@dataclass(frozen=True, eq=False)
class Visit:
    """Everything is worked out when it is first asked for.

    Attributes:
        record: All of the person's data.
        period: The days looked at; None if the record holds none of those that were chosen.
        whole: No dates were chosen.
    """

    record: Person
    period: Period | None
    whole: bool
    warnings: tuple[Finding, ...]
    simulated: bool

    @property
    def subject(self) -> str:
        return self.record.subject

    @cached_property
    def person(self) -> Person:
        """The data of the period."""
        return self.record if self.whole else cut(self.record, self.period) if self.period else Person(self.subject)

    @cached_property
    def metrics(self) -> dict[str, Any] | None:
        """None without readings."""
        if not self.person.glucose["measured"].any():
            return None
        return person_metrics(self.record, period=None if self.whole else self.period)

    @cached_property
    def days(self) -> pd.DataFrame:
        return daily_totals(self.record if self.period else self.person, period=None if self.whole else self.period)

    @cached_property
    def means(self) -> dict[str, Any]:
        return daily_means(self.days)

    @cached_property
    def before(self) -> Visit | None:
        """As many days before this period, as far as the record reaches; None if they have no readings."""
        if self.whole or self.period is None:
            return None
        wanted = self.period.before()
        earlier = Visit(self.record, period_of(self.record, wanted.first, wanted.last), False, (), self.simulated)
        return earlier if earlier.metrics else None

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
        """The keys of `REASONS` that hold."""
        found = {"doubtful"} if self.warnings_about(GLUCOSE) else set()
        if self.metrics is None:
            found.add("absent")
        else:
            goals = consensus_goals(self.metrics).dropna(subset="value")
            found |= set(goals.loc[~goals["met"].astype(bool), "metric"])
            earlier = self.before.metrics if self.before else None
            if earlier and earlier["time_in_range"] - self.metrics["time_in_range"] >= NOTABLE_FALL:
                found.add("fell")
            if not self.metrics["sufficient"]:
                found.add("little")
        if found & {"time_above_range", "time_below_range"}:
            found.discard("time_in_range")
        found -= {milder for worse, milder in _IMPLIED.items() if worse in found}
        return [reason for reason in REASONS if reason in found]

    @property
    def attention(self) -> str:
        return ", ".join(REASONS[reason] for reason in self.reasons).capitalize().replace(", time", ",") or "Goals met"


def visits_of(cohort: Cohort, chosen: Selection) -> list[Visit]:
    """One for each chosen person, whether or not they have data on the chosen days."""
    people = Selection(chosen.subjects).apply(cohort).people
    held, warnings = {summary.file: summary.subjects for summary in cohort.files}, cohort.warnings

    def about(subject: str) -> tuple[Finding, ...]:
        """A warning about a file concerns everyone in it, and one that names neither concerns everyone."""
        return tuple(w for w in warnings if subject in ((w.subject,) if w.subject else held.get(w.file) or (subject,)))

    return [Visit(one, chosen.period(one), not chosen.dated, about(one.subject), cohort.simulated) for one in people]


def by_attention(everyone: list[Visit]) -> list[Visit]:
    """Doubtful data, lows, other missed goals, too little data, the rest; in each, the highest risk index first."""

    def place(visit: Visit) -> tuple[int, float]:
        tier = next((at for at, tier in enumerate(_TIERS) if tier.intersection(visit.reasons)), len(_TIERS))
        return tier, -(visit.metrics["gri"] if visit.metrics else 100)

    return sorted(everyone, key=place)


def warning_text(finding: Finding) -> str:
    return f"{finding.problem} {finding.action}"
