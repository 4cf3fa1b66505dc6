"""Dexcom Studio's export as text or XML, in which details, readings, finger sticks and events stand side by side."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from data_prep.readers.formats.common.doses import add_unlabelled
from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.rows import number_after
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import TEXT, Table, text_cells
from data_prep.readers.streams import add_glucose
from data_prep.readers.subjects import cells_after, named, named_after_file

LAYOUT = load_layout("dexcom_studio")
_MOST_DETAILS = 30
# Each section of the XML, with the start of its columns' names in the text export and the attributes that they hold.
XML_SECTIONS = {
    "glucosereadings": ("Glucose", ("DisplayTime", "Value")),
    "meterreadings": ("Meter", ("DisplayTime", "Value")),
    "eventmarkers": ("Event", ("EventTime", "EventType", "Description")),
}


def table_from_xml(patient: dict[str, str], sections: dict[str, pa.Table]) -> Table:
    """The XML export, laid out as the text export is."""
    columns = {"PatientInfoField": list(patient), "PatientInfoValue": list(patient.values())}
    for section, (start, keys) in XML_SECTIONS.items():
        events = sections[section].to_pydict() if section in sections else {}
        columns |= {start + key.removeprefix(start): events.get(key, []) for key in keys}
    length = max(map(len, columns.values()))
    padded = {name: text_cells(cells + [""] * (length - len(cells))) for name, cells in columns.items()}
    return Table(padded, np.arange(length) + 1)


def _subject(file: File, table: Table) -> tuple[str, str]:
    columns = [*table.named(LAYOUT.words["field_column"]), *table.named(LAYOUT.words["detail_column"])]
    rows = list(zip(*(table.columns[name][:_MOST_DETAILS].fill_null("").to_pylist() for name in columns), strict=True))
    words = [word for part in ("first_name", "last_name") for word in cells_after(rows, LAYOUT.words[part])]
    return named(words, named_after_file(file, table))


def _events_below(file: File, table: Table) -> Table:
    """The table with each event on a row of its own, at its own time."""
    times, types = LAYOUT.find(table, "event_time"), LAYOUT.find(table, "event_type")
    if not (times and types):
        return table
    rows = table.filled(types[0])
    moved = {name: name for name in (*types, *LAYOUT.find(table, "description"))}
    source = {**moved, LAYOUT.find(table, "time")[0]: times[0]}
    columns = {}
    for name, cells in table.columns.items():
        below = table.columns[source[name]].filter(pa.array(rows)) if name in source else pa.nulls(rows.sum(), TEXT)
        columns[name] = pa.concat_arrays([pa.nulls(len(table), TEXT) if name in moved else cells, below])
    return replace(table, columns=columns, rows=np.r_[table.rows, table.rows[rows]])


def _read(log: LogTable) -> None:
    add_glucose(log, log.filled("glucose"), unit="mg/dL")
    amounts = number_after(log, "description", r"^\D*")
    insulin, carbs, exercise = (LAYOUT.says(log, "event_type", kind) for kind in ("insulin", "carbs", "exercise"))
    add_unlabelled(log, np.where(insulin, amounts, 0), "description")
    log.add("meals", amounts, carbs & (amounts > 0))
    log.add("exercise", 1.0, exercise & (amounts > 0), minutes=amounts)


FORMAT = LAYOUT.format(_read, subject=_subject, prepare=_events_below)
