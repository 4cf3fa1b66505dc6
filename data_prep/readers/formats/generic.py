"""Any other table: a column for each quantity, or rows of time, type and value."""

from __future__ import annotations

import re

import numpy as np

from data_prep.cleaning.events import SIGNALS
from data_prep.readers.formats.guessing import complete_by_values, complete_subject, complete_time
from data_prep.readers.log_table import Format, LogTable
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.streams import (
    add_basal,
    add_boluses,
    add_doses_or_flags,
    add_long_acting,
    add_signals,
    add_spans,
)
from data_prep.readers.subjects import named_without_stream
from data_prep.readers.units import add_glucose, add_meals
from data_prep.readers.vocabulary import LOG_COLUMNS

_QUANTITIES = ("glucose", "basal", "bolus", "carbs", *SIGNALS)
_NOT_SENSOR = "calib|alert|alarm|finger|meter|smbg|strip"


def _quantity(name: str) -> str | None:
    """The quantity that a row type or a file is named after."""
    forms = [name, *re.split(r"[ _.-]+", name)] if not re.search(_NOT_SENSOR, name.lower()) else []
    return next((role for form in forms for role in _QUANTITIES if LOG_COLUMNS[role].rank(form) is not None), None)


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    subject = mapping.get("subject", "")
    if subject in table.named("^id$") and len(table) > 3 and len(table.columns[subject].unique()) > 0.9 * len(table):
        del mapping["subject"]  # It numbers the rows.
    if "carbs" in mapping and parse_numbers(table.sample(mapping["carbs"])).unreadable.all():
        del mapping["carbs"]  # It describes the meals in words.
    types = table.columns[mapping["event_type"]].drop_null().unique()[:100] if "event_type" in mapping else []
    if "value" in mapping and "glucose" not in mapping and any(_quantity(str(name)) for name in types):
        complete_time(file, table, mapping)
        return
    value = mapping.pop("value", None)
    named = _quantity(table.sheet) or _quantity(file.stem) or (_quantity(table.label(value)) if value else None)
    if value and named:
        mapping.setdefault(named, value)
    complete_by_values(file, table, mapping)
    complete_subject(table, mapping)


def _read(log: LogTable) -> None:
    if "value" in log.mapping:
        _read_by_type(log)
    other = log.says("event_type", _NOT_SENSOR) & log.filled("glucose")
    log.note_rows("unused records", other, "event_type", "Glucose values are not sensor readings.")
    add_glucose(log, ~other)
    add_doses_or_flags(log)
    _add_basal(log, log.numbers("basal"), "basal")
    add_meals(log)
    add_signals(log)
    add_spans(log)


def _add_basal(log: LogTable, amounts: np.ndarray, role: str) -> None:
    """A column called basal may hold pump rates, daily injections or the amount delivered in each row."""
    given = amounts[amounts > 0]
    if len(given) and not re.search("(u|units?)(per)?(h|hr|hour)$", log.label(role)):
        days = len(np.unique(log.times[amounts > 0].astype("M8[D]"))) * len(log.people)
        if 5 <= np.median(given) < 100 and len(given) <= 2 * days:
            add_long_acting(log, amounts, amounts > 0, role)
            return
        per_row = re.search("5min", log.label(role))
        action = "Read as units per 5 minutes." if per_row else "Read as units per hour."
        if np.median(given) < 0.2 and not per_row:
            action += " They are small for that: if they are units per 5 minutes, put 'per 5 min' in the column's name."
        log.note_rows("basal unit", amounts > 0, role, "Basal is not marked as units per hour.", action)
        amounts = amounts * (12 if per_row else 1)
    add_basal(log, amounts)


def _read_by_type(log: LogTable) -> None:
    types, index = distinct(log.text("event_type"))
    quantity = np.array([_quantity(name) or "" for name in types.to_pylist()])[index]
    log.note_rows("unused records", quantity == "", "event_type", "Rows are of a type that is not used.")
    numbers = log.parse("value")
    log.note_unreadable("value", numbers.unreadable & (quantity != "") & (quantity != "glucose"))
    add_glucose(log, quantity == "glucose", "value")
    add_meals(log, quantity == "carbs", "value")
    slow = (quantity == "bolus") & log.says("event_type", "long|slow")
    add_long_acting(log, numbers.values, slow, "event_type")
    add_boluses(log, np.where((quantity == "bolus") & ~slow, numbers.values, np.nan))
    _add_basal(log, np.where(quantity == "basal", numbers.values, np.nan), "value")
    for name in SIGNALS:
        log.add(name, numbers.values, (quantity == name) & ~np.isnan(numbers.values))


FORMAT = Format(
    "Table",
    detect=lambda file, table: True,
    columns=LOG_COLUMNS,
    read=_read,
    subject=named_without_stream,
    complete=_complete,
)
