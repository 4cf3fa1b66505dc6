"""Choosing people and dates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from numbers import Integral

import pandas as pd

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.records import Cohort, Finding, Person

MOST_DAYS = 3660
# With the longest period and the one before it, these stay within what a timestamp can hold.
EARLIEST, LATEST = date(1800, 1, 1), date(2200, 1, 1)
_MOST_NAMES = 20


@dataclass(frozen=True)
class Period:
    """Whole calendar days from `first` to `last`, both included."""

    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def start(self) -> pd.Timestamp:
        return pd.Timestamp(self.first)

    @property
    def stop(self) -> pd.Timestamp:
        """The midnight after the last day."""
        return pd.Timestamp(self.last + timedelta(1))

    def before(self) -> Period:
        """As many days, ending the day before these begin."""
        return Period(self.first - timedelta(self.days), self.first - timedelta(1))

    def __str__(self) -> str:
        last = f"{self.last.day} {self.last:%b %Y}"
        year = f" {self.first.year}" if self.first.year != self.last.year else ""
        return last if self.days == 1 else f"{self.first.day} {self.first:%b}{year} to {last}"


def recorded_period(person: Person) -> Period | None:
    """The days from a person's first reading to their last; without glucose, those of their other entries."""
    times = measured_readings(person)["time"]
    if times.empty:
        times = pd.concat([events["time"] for events in _streams(person).values()])
    return Period(times.min().date(), times.max().date()) if len(times) else None


def period_of(
    person: Person, start: date | str | None = None, end: date | str | None = None, days: int | None = None
) -> Period | None:
    """The days of a person's record that `select` would keep; None if the record lies outside them."""
    first, last = _checked(start, end, days)
    record = recorded_period(person)
    if record is None:
        return None
    if days is not None and first is not None:
        last = first + timedelta(int(days) - 1)
    elif days is not None:
        first = (last or record.last) - timedelta(int(days) - 1)
    first, last = max(first or record.first, record.first), min(last or record.last, record.last)
    return Period(first, last) if first <= last else None


def select(
    cohort: Cohort,
    subjects: Iterable[str] | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    days: int | None = None,
) -> Cohort:
    """Some of the people, on some of the days. With nothing chosen, the cohort itself.

    Args:
        subjects: The names to keep; None keeps everyone.
        start: The first day to keep, as a date or `YYYY-MM-DD`.
        end: The last day to keep.
        days: This many days: from `start`, or up to `end`, or else up to each person's own last reading.

    Returns:
        The people who have a record on those days, their findings, and a finding that says what was chosen.

    Raises:
        DataError: A name is unknown, the dates make no period, or nobody is left.
    """
    people, dated = _named(cohort, subjects), (start, end, days) != (None, None, None)
    if not dated and len(people) == len(cohort.people):
        return cohort
    words = describe_dates(start, end, days)
    if dated:
        kept = [cut(person, period) for person in people if (period := period_of(person, start, end, days))]
        if not kept:
            spans = [span for person in people if (span := recorded_period(person))]
            held = f" The data run from {min(s.first for s in spans)} to {max(s.last for s in spans)}." if spans else ""
            raise DataError(f"Nobody has data in the chosen period ({words}).{held} Choose other dates.")
        people = kept
    gone = {person.subject for person in cohort.people} - {person.subject for person in people}
    problem = f"Chosen: {len(people)} of {len(cohort.people)} people, {words}."
    note = Finding("", "selection", 1, problem, "The rest is left out. Other entries still count the whole files.")
    findings = (*(finding for finding in cohort.findings if finding.subject not in gone), note)
    return replace(cohort, people=tuple(people), findings=findings)


def describe_dates(start: date | str | None = None, end: date | str | None = None, days: int | None = None) -> str:
    """The dates that `select` is given, in words."""
    first, last = _checked(start, end, days)
    if first and last:
        return str(Period(first, last))
    edge = f"from {Period(first, first)}" if first else f"up to {Period(last, last)}" if last else ""
    if days is None:
        return edge or "all days"
    length = f"{days} day{'s' * (days != 1)}"
    return f"{length} {edge}" if edge else f"the last {length} of each record"


def cut(person: Person, period: Period) -> Person:
    """What happened in a period, with the basal rate that was running when it began."""
    start, stop = period.start, period.stop

    def within(events: pd.DataFrame) -> pd.DataFrame:
        return events[(events["time"] >= start) & (events["time"] < stop)].reset_index(drop=True)

    streams = {name: within(events) for name, events in _streams(person).items()}
    running = person.basal[person.basal["time"] <= start].tail(1)
    if len(running) and running["time"].iloc[0] < start:
        streams["basal"] = pd.concat([running.assign(time=start.as_unit("ns")), streams["basal"]], ignore_index=True)
    signals = {name: within(signal) for name, signal in person.signals.items()}
    spans = {name: span[(span["end"] > start) & (span["start"] < stop)] for name, span in person.spans.items()}
    return replace(
        person,
        **streams,
        signals={name: signal for name, signal in signals.items() if len(signal)},
        spans={name: span.reset_index(drop=True) for name, span in spans.items() if len(span)},
    )


def _streams(person: Person) -> dict[str, pd.DataFrame]:
    values = {field.name: getattr(person, field.name) for field in fields(person)}
    return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}


def _named(cohort: Cohort, subjects: Iterable[str] | None) -> list[Person]:
    if subjects is None:
        return list(cohort.people)
    wanted = {subjects} if isinstance(subjects, str) else {str(subject) for subject in subjects}
    names = [person.subject for person in cohort.people]
    if not wanted or not wanted <= set(names):
        problem = f'There is nobody called "{min(wanted - set(names))}".' if wanted else "Nobody is chosen."
        more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
        raise DataError(f"{problem} The people are: {', '.join(names[:_MOST_NAMES])}{more}.")
    return [person for person in cohort.people if person.subject in wanted]


def _checked(start: date | str | None, end: date | str | None, days: int | None) -> tuple[date | None, date | None]:
    first, last = _day("start", start), _day("end", end)
    if days is not None and (isinstance(days, bool) or not isinstance(days, Integral) or not 1 <= days <= MOST_DAYS):
        raise DataError(f"days must be a whole number from 1 to {MOST_DAYS}; got {days!r}.")
    if first and last and days is not None:
        raise DataError("Give at most two of the first day, the last day and the number of days.")
    if first and last and first > last:
        raise DataError(f"The first day, {first}, is after the last day, {last}. Swap them.")
    return first, last


def _day(name: str, value: date | str | None) -> date | None:
    if value is None:
        return None
    try:
        day = date(value.year, value.month, value.day) if isinstance(value, date) else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a date such as 2024-03-31; got {value!r}.") from None
    if not EARLIEST <= day <= LATEST:
        raise DataError(f"{name} must lie between {EARLIEST} and {LATEST}; got {day}.")
    return day
