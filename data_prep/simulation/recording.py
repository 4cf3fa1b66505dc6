"""A simulation as the event records that a reader would produce."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from data_prep.log import ROWS_PER_HOUR, Floats, slot_of, time_of
from data_prep.records import Cohort, Person
from data_prep.simulation.hovorka import steady_basal
from data_prep.simulation.live_state import Histories
from data_prep.simulation.people import Span
from data_prep.simulation.trial import Course, Scenario

FIRST_SLOT = int(slot_of(["2024-01-01"])[0])  # a Monday
# Doses and meals are stamped a minute into their row, so a correction follows the reading that allowed it.
_BEFORE_ROW_END = np.timedelta64(4, "m")


def record_trial(scenario: Scenario, course: Course) -> Cohort:
    """The trial's people, each with their randomisations."""
    times = time_of(FIRST_SLOT + np.arange(len(course.treated)) * ROWS_PER_HOUR)
    people = []
    for index in range(len(scenario.lives)):
        decisions = {
            "time": times,
            "action": course.treated[:, index].astype(int),
            "probability": course.probability[:, index],
            "available": course.available[:, index],
        }
        people.append(replace(record_person(scenario, course, index), decisions=pd.DataFrame(decisions)))
    return Cohort(tuple(people), simulated=True)


def diary(scenario: Scenario, index: int) -> Person:
    """The part of a person's records that is the same whatever corrections are given."""
    people, life = scenario.people, scenario.lives[index]
    basal = steady_basal(people.physiology, people.fasting_glucose)[index]
    return Person(
        people.subjects[index],
        basal=pd.DataFrame({"time": time_of([FIRST_SLOT]), "rate": round(basal, 3)}),
        meals=_events(life.carbs_logged, "carbs"),
        signals={name: _readings(values) for name, values in life.signals.items()},
        spans={name: _spans(spans) for name, spans in life.spans.items()},
    )


def glucose_records(readings: Floats) -> pd.DataFrame:
    """A sensor's readings by row, NaN in its gaps, as `Person.glucose`."""
    return _readings(readings).assign(measured=True, mmol=False)


def record_person(scenario: Scenario, course: Histories, index: int) -> Person:
    """What one person's devices and diary would have seen."""
    fixed = diary(scenario, index)
    return replace(
        fixed,
        glucose=glucose_records(course.readings[:, index]),
        boluses=_events(course.boluses[:, index].round(2), "dose").assign(minutes=0.0, automatic=False),
        signals={**fixed.signals, "hypo_event": _events(course.rescues[:, index], "value")},
    )


def _readings(values: Floats) -> pd.DataFrame:
    rows = np.flatnonzero(~np.isnan(values))
    return pd.DataFrame({"time": time_of(FIRST_SLOT + rows), "value": values[rows]})


def _events(amounts: Floats, column: str) -> pd.DataFrame:
    rows = np.flatnonzero(amounts)
    return pd.DataFrame({"time": time_of(FIRST_SLOT + rows) - _BEFORE_ROW_END, column: amounts[rows]})


def _spans(spans: list[Span]) -> pd.DataFrame:
    firsts, lasts, levels = np.reshape(spans, (-1, 3)).T
    return pd.DataFrame({"start": time_of(FIRST_SLOT + firsts), "end": time_of(FIRST_SLOT + lasts), "value": levels})
