"""Dexcom's exports: Clarity's CSV in any language, and Studio's text or XML, which has its tables side by side."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from data_prep.readers.doses import add_unlabelled
from data_prep.readers.format import load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, is_dated, matching, text_cells
from data_prep.readers.rows import number_after
from data_prep.readers.streams import (
    add_glucose,
    add_long_acting,
    add_meals,
    add_unsized_meals,
    warn_of_unknown_insulin,
)
from data_prep.readers.subjects import cells_after, named, named_after_file
from data_prep.readers.vocabulary import GLUCOSE_UNIT

_NAME_PARTS = ("first_name", "last_name")
_MOST_DETAILS = 30
# Each section of the XML, with the start of its columns' names in the text export and the attributes that they hold.
XML_SECTIONS = {
    "glucosereadings": ("Glucose", ("DisplayTime", "Value")),
    "meterreadings": ("Meter", ("DisplayTime", "Value")),
    "eventmarkers": ("Event", ("EventTime", "EventType", "Description")),
}


def _is_clarity(file: File, table: Table) -> bool:
    columns = list(table.columns)
    return len(columns) >= 13 and {columns[7], columns[11]} <= set(table.named(GLUCOSE_UNIT))


def _clarity_subject(file: File, table: Table) -> tuple[str, str]:
    """The name stands on rows of its own, which in an unknown language are the first two."""
    mapping = CLARITY.map_columns(file, table, {})[0]
    if not {"details", "event_type"} <= mapping.keys():
        return named_after_file(file, table)
    details, labels = table.columns[mapping["details"]], table.columns[mapping["event_type"]]
    rows = np.concatenate([np.flatnonzero(matching(labels, CLARITY.words[part]))[:1] for part in _NAME_PARTS])
    cells = (details.take(rows) if len(rows) else details[:2]).drop_null().to_pylist()
    return named((cell for cell in cells if not is_dated(cell)), named_after_file(file, table))


def _read_clarity(log: LogTable) -> None:
    # Rows without a time hold the person's details and the alert thresholds.
    timed = log.filled("time")
    values = timed & log.filled("glucose")
    sensor = values & ~CLARITY.says(log, "event_type", "not_sensor")
    if sensor.any():
        # Whatever the language calls sensor readings, they are the commonest rows.
        kind = log.labels("event_type")[1]
        sensor &= (kind == np.bincount(kind[sensor]).argmax()) | CLARITY.says(log, "event_type", "sensor")
    problem = "Some values in the glucose column are alert thresholds or calibrations."
    log.leave_out(log.filled("glucose") & ~sensor, "glucose", problem)
    add_glucose(log, sensor)

    doses = log.numbers("bolus")
    given = (doses != 0) & (~np.isnan(doses) | (timed & CLARITY.says(log, "event_type", "insulin")))
    slow = CLARITY.says(log, "event_subtype", "long_acting")
    add_long_acting(log, doses, given & slow, "bolus")
    problem = "Injections of long-acting insulin have no dose."
    log.note_rows("blank values", given & slow & np.isnan(doses), "time", problem, "Kept, with an unknown dose.")
    log.add("boluses", doses, given & ~slow)
    warn_of_unknown_insulin(log, given & ~slow, "event_subtype")
    add_meals(log, unit="grams")
    add_unsized_meals(log, timed & ~log.filled("carbs") & CLARITY.says(log, "event_type", "meal"))
    minutes = log.minutes()
    log.add("exercise", 1.0, timed & (minutes > 0) & CLARITY.says(log, "event_type", "exercise"), minutes=minutes)
    problem = "Rows hold the person's details, the devices and the alert settings."
    log.leave_out(~timed & ~log.explained, "event_type", problem)


def table_from_xml(patient: dict[str, str], sections: dict[str, pa.Table]) -> Table:
    """The XML export, laid out as the text export is."""
    columns = {"PatientInfoField": list(patient), "PatientInfoValue": list(patient.values())}
    for section, (start, keys) in XML_SECTIONS.items():
        events = sections[section].to_pydict() if section in sections else {}
        columns |= {start + key.removeprefix(start): events.get(key, []) for key in keys}
    length = max(map(len, columns.values()))
    padded = {name: text_cells(cells + [""] * (length - len(cells))) for name, cells in columns.items()}
    return Table(padded, np.arange(length) + 1)


def _studio_subject(file: File, table: Table) -> tuple[str, str]:
    columns = [*table.named(STUDIO.words["field_column"]), *table.named(STUDIO.words["detail_column"])]
    rows = list(zip(*(table.columns[name][:_MOST_DETAILS].fill_null("").to_pylist() for name in columns), strict=True))
    words = [word for part in _NAME_PARTS for word in cells_after(rows, STUDIO.words[part])]
    return named(words, named_after_file(file, table))


def _events_below(file: File, table: Table) -> Table:
    """The table with each event on a row of its own, at its own time."""
    times, types = STUDIO.find(table, "event_time"), STUDIO.find(table, "event_type")
    if not (times and types):
        return table
    moved = {name: name for name in (*types, *STUDIO.find(table, "description"))}
    readings = {name: name for name in table.columns if name not in moved}
    stacked = table.stacked([readings, {**moved, STUDIO.find(table, "time")[0]: times[0]}])
    stacked.keep(np.r_[np.ones(len(table), bool), table.filled(types[0])])
    return stacked


def _read_studio(log: LogTable) -> None:
    add_glucose(log, log.filled("glucose"), unit="mg/dL")
    amounts = number_after(log, "description", r"^\D*")
    insulin, carbs, exercise = (STUDIO.says(log, "event_type", kind) for kind in ("insulin", "carbs", "exercise"))
    add_unlabelled(log, np.where(insulin, amounts, 0), "description")
    log.add("meals", amounts, carbs & (amounts > 0))
    log.add("exercise", 1.0, exercise & (amounts > 0), minutes=amounts)


CLARITY = load_format("clarity", _read_clarity, resembles=_is_clarity, subject=_clarity_subject)
STUDIO = load_format("dexcom_studio", _read_studio, subject=_studio_subject, prepare=_events_below)
