"""Choosing a person and one of their days."""

from __future__ import annotations

from datetime import date

import streamlit as st

from data_prep import Cohort, Person
from mstp_app.analysis.review import days_of


def pick_person(cohort: Cohort, key: str) -> Person:
    people = {person.subject: person for person in cohort.people if person.glucose["measured"].any()}
    return people[st.selectbox("Person", list(people), key=f"{key}-person-{id(cohort)}", persist_state="session")]


def pick_day(person: Person, key: str) -> date:
    days = days_of(person)
    if len(days) == 1:
        return days[0]
    return st.select_slider("Day", days, days[1], lambda day: f"{day:%a %d %b %Y}", key=f"{key}-day-{id(person)}")
