"""Dexcom Clarity's CSV export, in any language."""

from __future__ import annotations

import numpy as np

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, is_dated, matching
from data_prep.readers.streams import (
    add_glucose,
    add_long_acting,
    add_meals,
    add_unsized_meals,
    warn_of_unknown_insulin,
)
from data_prep.readers.subjects import named, named_after_file
from data_prep.readers.vocabulary import GLUCOSE_UNIT

LAYOUT = load_layout("clarity")
_NAME_PARTS = ("first_name", "last_name")


def _has_layout(table: Table) -> bool:
    columns = list(table.columns)
    return len(columns) >= 13 and {columns[7], columns[11]} <= set(table.named(GLUCOSE_UNIT))


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if _has_layout(table):
        LAYOUT.place(table, mapping, "export")


def _subject(file: File, table: Table) -> tuple[str, str]:
    """The name stands on rows of its own, which in an unknown language are the first two."""
    mapping = {role: found[0] for role in ("details", "event_type") if (found := LAYOUT.find(table, role))}
    _complete(file, table, mapping)
    if not {"details", "event_type"} <= mapping.keys():
        return named_after_file(file, table)
    details, labels = table.columns[mapping["details"]], table.columns[mapping["event_type"]]
    rows = np.concatenate([np.flatnonzero(matching(labels, LAYOUT.words[part]))[:1] for part in _NAME_PARTS])
    cells = (details.take(rows) if len(rows) else details[:2]).drop_null().to_pylist()
    return named((cell for cell in cells if not is_dated(cell)), named_after_file(file, table))


def _read(log: LogTable) -> None:
    # Rows without a time hold the person's details and the alert thresholds.
    timed = log.filled("time")
    values = timed & log.filled("glucose")
    sensor = values & ~LAYOUT.says(log, "event_type", "not_sensor")
    if sensor.any():
        # Whatever the language calls sensor readings, they are the commonest rows.
        kind = log.labels("event_type")[1]
        sensor &= (kind == np.bincount(kind[sensor]).argmax()) | LAYOUT.says(log, "event_type", "sensor")
    problem = "Alert thresholds and calibrations stand in the glucose column."
    log.leave_out(log.filled("glucose") & ~sensor, "glucose", problem)
    add_glucose(log, sensor)

    doses = log.numbers("bolus")
    given = (doses != 0) & (~np.isnan(doses) | (timed & LAYOUT.says(log, "event_type", "insulin")))
    slow = LAYOUT.says(log, "event_subtype", "long_acting")
    add_long_acting(log, doses, given & slow, "bolus")
    problem = "Injections of long-acting insulin have no dose."
    log.note_rows("blank values", given & slow & np.isnan(doses), "time", problem, "Kept, with an unknown dose.")
    log.add("boluses", doses, given & ~slow)
    warn_of_unknown_insulin(log, given & ~slow, "event_subtype")
    add_meals(log, unit="grams")
    add_unsized_meals(log, timed & ~log.filled("carbs") & LAYOUT.says(log, "event_type", "meal"))
    minutes = log.minutes()
    log.add("exercise", 1.0, timed & (minutes > 0) & LAYOUT.says(log, "event_type", "exercise"), minutes=minutes)
    problem = "Rows hold the person's details, the devices and the alert settings."
    log.leave_out(~timed & ~log.explained, "event_type", problem)


FORMAT = LAYOUT.format(
    _read,
    detect=lambda file, table: LAYOUT.fits(file, table) or _has_layout(table),
    subject=_subject,
    complete=_complete,
    called_after_file=True,
)
