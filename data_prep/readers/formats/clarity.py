"""Dexcom Clarity's CSV export, in any language."""

from __future__ import annotations

import numpy as np

from data_prep.readers.columns import fill_by_position, names
from data_prep.readers.log_table import Format, LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.streams import note_long_acting
from data_prep.readers.units import add_glucose, add_meals
from data_prep.readers.vocabulary import CARB_WORD, GLUCOSE_UNIT, GLUCOSE_WORD, LOG_COLUMNS, LONG_ACTING, SUBJECT, TIME

_LAYOUT = {"time": 1, "event_type": 2, "event_subtype": 3, "glucose": 7, "bolus": 8, "carbs": 9, "duration": 10}
_SUBTYPE = "subt[yi]p|soustype|unter(art|typ)|sottotipo|undertyp|podtyp"
_NOT_SENSOR = "[ck]alib|etalon|alert|alarm|warn"


def _has_layout(table: Table) -> bool:
    columns = list(table.columns)
    return len(columns) >= 13 and {columns[7], columns[11]} <= set(table.named(GLUCOSE_UNIT))


def _detect(file: File, table: Table) -> bool:
    return table.has("thhmmss", GLUCOSE_UNIT) or table.has("^eventtype", "^eventsubtype") or _has_layout(table)


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if _has_layout(table):
        fill_by_position(table, mapping, _LAYOUT)


def _read(log: LogTable) -> None:
    # Rows without a time hold the person's details and the alert thresholds.
    timed = log.filled("time")
    values = timed & log.filled("glucose")
    sensor = values & ~log.says("event_type", _NOT_SENSOR)
    if sensor.any():
        # Whatever the language calls sensor readings, they are the commonest rows.
        kind = log.labels("event_type")[1]
        sensor &= (kind == np.bincount(kind[sensor]).argmax()) | log.says("event_type", "^egv$")
    problem = "Alert thresholds and calibrations stand in the glucose column."
    log.note_rows("unused records", log.filled("glucose") & ~sensor, "glucose", problem)
    add_glucose(log, sensor)

    doses = log.numbers("bolus")
    slow = log.says("event_subtype", LONG_ACTING)
    note_long_acting(log, slow & (doses > 0), "bolus")
    log.add("boluses", doses, ~slow & (np.nan_to_num(doses) != 0))
    add_meals(log, unit="grams")
    minutes = log.minutes()
    exercise = (
        timed & (minutes > 0) & log.says("event_type", "exerci|ejercicio|esercizio|sport|bewegung|a[ck]tiv|train")
    )
    log.add("exercise", 1.0, exercise, minutes=minutes)


FORMAT = Format(
    "Dexcom Clarity",
    detect=_detect,
    columns={
        "subject": SUBJECT,
        "time": names("thhmmss", *TIME.ranked, never=TIME.never),
        "event_subtype": names(_SUBTYPE),
        "event_type": names("event|ereignis|evenement|gebeurtenis|handelse"),
        "carbs": names(CARB_WORD),
        "glucose": names(GLUCOSE_UNIT, GLUCOSE_WORD, never="min$|rateofchange"),
        "bolus": names("insul"),
        "duration": LOG_COLUMNS["duration"],
    },
    read=_read,
    complete=_complete,
)
