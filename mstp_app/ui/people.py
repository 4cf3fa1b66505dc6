"""Choosing people, dates and single days."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import streamlit as st

from data_prep import Cohort, Person
from data_prep.metrics import Period, period_of
from mstp_app.pipeline.selection import Selection
from mstp_app.review.visit import USUAL_DAYS, days_of
from mstp_app.ui.parts import bound, kept

_ALL, _FREE = "All days", "Choose dates"


def pick_person(cohort: Cohort, key: str) -> Person:
    people = {person.subject: person for person in cohort.people if person.glucose["measured"].any()}
    return people[kept(st.selectbox, "Person", f"{key}-person", next(iter(people)), options=list(people))]


def pick_day(person: Person, key: str, near: date | None = None) -> date:
    """One of a person's days: at first the last whole one up to `near`, or else their first whole day."""
    days = days_of(person)
    if len(days) == 1:
        return days[0]
    first = days[1] if near is None else days[max(bisect_right(days[:-1], near) - 1, 0)]
    return kept(st.select_slider, "Day", f"{key}-day", first, options=days, format_func="{:%a %d %b %Y}".format)


def choose_dates(
    cohort: Cohort, chosen: Selection, store: Callable[[Selection], object], key: str, shown_days: Period | None = None
) -> None:
    """The usual periods and a free range, which opens at `shown_days`. Each change of `chosen` goes to `store`."""
    spans = [span for person in cohort.people if (span := period_of(person))]
    if not spans:
        return
    first, last = min(span.first for span in spans), max(span.last for span in spans)
    lengths = {f"Last {days} days": days for days in sorted({*USUAL_DAYS, chosen.days or USUAL_DAYS[0]})}
    shown = _FREE if chosen.start or chosen.end else f"Last {chosen.days} days" if chosen.days else _ALL

    def set_dates(start: date | None = None, end: date | None = None, days: int | None = None) -> None:
        store(Selection(chosen.subjects, str(start) if start else None, str(end) if end else None, days))

    def set_period(name: str) -> None:
        if name == _FREE:
            set_dates(*((shown_days.first, shown_days.last) if shown_days else (first, last)))
        else:
            set_dates(days=lengths.get(name))

    looks = {"options": [*lengths, _ALL, _FREE], "required": True, "wrap": True, "label_visibility": "collapsed"}
    bound(st.segmented_control, "Period", f"{key}-period", shown, set_period, **looks)
    if shown == _FREE:
        edges = ((chosen.start, first), (chosen.end, last))
        start, end = (min(max(date.fromisoformat(day), first), last) if day else edge for day, edge in edges)
        limits = {"min_value": first, "max_value": last, "format": "YYYY-MM-DD", "width": 130}
        bound(st.date_input, "From", f"{key}-from", start, lambda day: set_dates(day, max(day or end, end)), **limits)
        bound(st.date_input, "To", f"{key}-to", end, lambda day: set_dates(min(day or start, start), day), **limits)


def choose_people_and_dates(cohort: Cohort, chosen: Selection, store: Callable[[Selection], object], key: str) -> None:
    """Who and which days an analysis uses, out of the whole `cohort`."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        choose_dates(cohort, chosen, store, key)
    if len(cohort.people) > 1:
        bound(
            st.multiselect,
            "People",
            f"{key}-people",
            list(chosen.subjects or ()),
            lambda names: store(replace(chosen, subjects=tuple(names) or None)),
            options=[person.subject for person in cohort.people],
            placeholder="Everyone",
        )
