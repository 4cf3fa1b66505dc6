"""Glooko's export: a zip with a CSV for each stream, each under a line with the name and the date range."""

from __future__ import annotations

import re

import numpy as np

from data_prep.readers.columns import names
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import Format, LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.streams import add_boluses
from data_prep.readers.subjects import home_folder
from data_prep.readers.units import add_glucose, add_meals
from data_prep.readers.vocabulary import GLUCOSE_UNIT, LOG_COLUMNS, SUBJECT, TIME

_FILE = re.compile(
    r"(cgm|bg|bolus|basal|insulin|alarms|(?:cgm_)?carbs|food|exercise|manual_insulin|medication|notes)_data_\d+",
    re.IGNORECASE,
)
_DELIVERED = "insulindelivered|abgegebenesinsulin|insulin.*(administr|delivr|erogat|suministr)|toegediend"
# The numbers that stand for Low and for High, in mg/dL and in mmol/L.
_CODES = ((1, 0.1), (2001, 111.1))
_ROLES = {
    "cgm": {"glucose"},
    "bolus": {"bolus", "bolus_type", "carbs"},
    "basal": {"basal", "duration"},
    "manual_insulin": {"bolus", "bolus_type"},
    "carbs": {"carbs"},
    "cgm_carbs": {"carbs"},
    "food": {"carbs"},
    "exercise": {"duration"},
}


def _name(table: Table) -> str | None:
    match = re.match(r"(?:name|nom|nombre|nome|naam|namn|navn)\s*:\s*([^,;]*)", "".join(table.title[:1]), re.IGNORECASE)
    return match[1].strip() if match else None


def _stream(file: File, table: Table) -> str | None:
    """Which of the export's files this is: by its name or, if it was renamed, by its columns."""
    serial = table.has("serialnumber|seriennummer")
    if (named := _FILE.match(file.stem)) and (serial or _name(table) is not None):
        return named[1].lower()
    if serial and table.has("^cgmglu[ck]ose(value|wert)"):
        return "cgm"
    if serial and table.has(_DELIVERED, "^insulintyp"):
        return "basal" if table.has("^rate$") else "bolus"
    return None


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Columns mean different things in each file: `Insulin Delivered` is not a bolus among the basal rates."""
    used = _ROLES.get(_stream(file, table) or "", set()) | {"subject", "time"}
    for role in set(mapping) - used:
        del mapping[role]
    complete_time(file, table, mapping)


def _read(log: LogTable) -> None:
    add_glucose(log, codes=_CODES)
    add_boluses(log, log.numbers("bolus"))
    add_meals(log, unit="grams")
    minutes = log.minutes()
    if "basal" in log.mapping:
        rates = np.where(log.filled("basal"), log.numbers("basal"), np.where(minutes > 0, 0, np.nan))
        log.add("temp_basal", rates, ~np.isnan(rates) & (minutes > 0), minutes=minutes)
        log.add("basal", rates, ~np.isnan(rates) & (minutes == 0))
        problem = "Periods of basal have no rate."
        log.note_rows("blank basal", ~log.filled("basal") & (minutes > 0), "time", problem, "Read as suspensions.")
    else:
        log.add("exercise", 1.0, minutes > 0, minutes=minutes)


FORMAT = Format(
    "Glooko",
    detect=lambda file, table: _stream(file, table) is not None,
    columns={
        "subject": SUBJECT,
        "time": TIME,
        "glucose": names(f"cgm.*({GLUCOSE_UNIT})", GLUCOSE_UNIT, "^cgm"),
        "bolus_type": names("insulin.?typ|t[yi]p.*insulin"),
        "bolus": names(_DELIVERED, "^(value|wert|valeur|valor)$"),
        "basal": names("^(rate|debit|tasa|velocita|snelheid)$"),
        "carbs": LOG_COLUMNS["carbs"],
        "duration": LOG_COLUMNS["duration"],
    },
    read=_read,
    subject=lambda file, table: (_name(table) or home_folder(file).name or "Person", str(home_folder(file))),
    complete=_complete,
)
