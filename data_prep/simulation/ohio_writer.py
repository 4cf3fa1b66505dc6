"""Write a cohort in the layout of the OhioT1DM data set."""

from __future__ import annotations

import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.records import Cohort, Person

_TRAINING_SHARE = 0.8
_SIGNAL_SECTIONS = {
    **{name: f"basis_{name}" for name in ("heart_rate", "gsr", "skin_temperature", "air_temperature", "steps")},
    "acceleration": "acceleration",
}


def write_ohio_xml(cohort: Cohort, folder: str | PathLike[str]) -> list[Path]:
    """Write `<subject>-ws-training.xml` and `<subject>-ws-testing.xml` for each person, and return the paths.

    The testing file holds the last fifth of the time. The format has no place for randomisations, so the files
    read back as an observational log.
    """
    for person in cohort.people:
        if not re.fullmatch(r"\w[\w .-]*", person.subject):
            raise DataError(f"The subject {person.subject!r} cannot name a file. Use letters, digits and hyphens.")
    paths = []
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for person in cohort.people:
            for part, document in _documents(person, cohort.simulated):
                paths.append(Path(folder) / f"{person.subject}-ws-{part}.xml")
                paths[-1].write_text(document, encoding="utf-8")
    except OSError as error:
        raise DataError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.") from error
    return paths


def _documents(person: Person, simulated: bool) -> Iterator[tuple[str, str]]:
    times = person.glucose["time"]
    split = times.min() + _TRAINING_SHARE * (times.max() - times.min()) if len(times) else pd.Timestamp.max
    sections = _sections(person)
    for part in ("training", "testing"):
        lines = ['<?xml version="1.0" encoding="UTF-8"?>']
        if simulated:
            lines.append("<!-- Simulated data. This is not a real person. -->")
        lines.append(f'<patient id={quoteattr(person.subject)} weight="" insulin_type="">')
        for name, events in sections.items():
            chosen = events[(events.iloc[:, 0] <= split) == (part == "training")]
            lines += [f"  <{name}>", *_event_lines(chosen), f"  </{name}>"]
        yield part, "\n".join([*lines, "</patient>", ""])


def _sections(person: Person) -> dict[str, pd.DataFrame]:
    """Each section's events, with a column per attribute and the event's time first."""

    def attributes(events: pd.DataFrame, **columns: str) -> pd.DataFrame:
        return pd.DataFrame({attribute: events[column] for attribute, column in columns.items()})

    boluses = person.boluses.assign(
        end=person.boluses["time"] + pd.to_timedelta(person.boluses["minutes"], unit="min"),
        type=np.where(person.boluses["minutes"] > 0, "square", "normal"),
    )
    sections = {
        "glucose_level": attributes(measured_readings(person), ts="time", value="value"),
        "basal": attributes(person.basal, ts="time", value="rate"),
        "bolus": attributes(boluses, ts_begin="time", ts_end="end", type="type", dose="dose"),
        "meal": attributes(person.meals.assign(type="Meal"), ts="time", type="type", carbs="carbs"),
    }
    if (work := person.spans.get("work")) is not None:
        sections["work"] = attributes(work, ts_begin="start", ts_end="end", intensity="value")
    if (lows := person.signals.get("hypo_event")) is not None:
        sections["hypo_event"] = attributes(lows, ts="time")
    if (exercise := person.spans.get("exercise")) is not None:
        timed = exercise.assign(minutes=(exercise["end"] - exercise["start"]) / pd.Timedelta(minutes=1))
        sections["exercise"] = attributes(timed, ts="start", intensity="value", duration="minutes")
    for name, section in _SIGNAL_SECTIONS.items():
        if name in person.signals:
            sections[section] = attributes(person.signals[name], ts="time", value="value")
    if (sleep := person.spans.get("sleep")) is not None:
        sections["basis_sleep"] = attributes(sleep, tbegin="start", tend="end", quality="value")
    return sections


def _event_lines(events: pd.DataFrame) -> list[str]:
    template = "    <event " + " ".join(f'{name}="{{}}"' for name in events.columns) + "/>"
    return [template.format(*texts) for texts in zip(*(_texts(events[name]) for name in events.columns), strict=True)]


def _texts(column: pd.Series) -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(column):
        iso = np.datetime_as_string(column.to_numpy("datetime64[s]")).tolist()
        return [f"{text[8:10]}-{text[5:7]}-{text[:4]} {text[11:]}" for text in iso]
    if pd.api.types.is_numeric_dtype(column):
        return ["" if pd.isna(value) else f"{value:.10g}" for value in column.tolist()]
    return column.tolist()
