"""Which people and dates are looked at."""

from __future__ import annotations

from dataclasses import dataclass

from data_prep import Cohort, Person
from data_prep.metrics import Period, describe_dates, period_of, select


@dataclass(frozen=True)
class Selection:
    """The arguments of `data_prep.metrics.select` as plain values, with dates as `YYYY-MM-DD`. False if empty."""

    subjects: tuple[str, ...] | None = None
    start: str | None = None
    end: str | None = None
    days: int | None = None

    def __bool__(self) -> bool:
        return self != Selection()

    @property
    def dated(self) -> bool:
        return (self.start, self.end, self.days) != (None, None, None)

    @property
    def dates(self) -> str:
        return describe_dates(self.start, self.end, self.days)

    def apply(self, cohort: Cohort) -> Cohort:
        return select(cohort, self.subjects, self.start, self.end, self.days)

    def period(self, person: Person) -> Period | None:
        return period_of(person, self.start, self.end, self.days)
