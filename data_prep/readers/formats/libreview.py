"""LibreView's CSV export and the FreeStyle Libre desktop program's, in any language."""

from __future__ import annotations

import numpy as np

from data_prep.readers.columns import fill_by_position, names
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import Format, LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.streams import add_boluses, note_long_acting
from data_prep.readers.units import add_glucose, add_meals
from data_prep.readers.vocabulary import CARB_WORD, GLUCOSE_UNIT, LONG_ACTING, SERVING_WORD, SUBJECT, TIME

_CEILING = 500
_HISTORY = "histori|verlauf|storic"
_RECORD_TYPE = "recordtype|aufzeichnungstyp|tipoderegist|typedenregistrement|tipodiregistr|gegevenstype|posttyp"
_NO_NUMBER = "non+um|nichtnum|nonumer|naonum|nietnum|sinvalor|ickenum|ikkenum"
_RAPID = "rapid|schnell|snel|snabb|hurtig"
_LAYOUT = {
    "time": 2,
    "glucose": 4,
    "scan": 5,
    "bolus_flag": 6,
    "bolus": 7,
    "carbs": 9,
    "carb_servings": 10,
    "long_acting": 12,
    "meal_bolus": 16,
    "correction_bolus": 17,
    "bolus_change": 18,
}


def _has_layout(table: Table) -> bool:
    columns = list(table.columns)
    return len(columns) >= 19 and {columns[4], columns[5], columns[14]} <= set(table.named(GLUCOSE_UNIT))


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if _has_layout(table):
        fill_by_position(table, mapping, _LAYOUT)
    complete_time(file, table, mapping)


def _read(log: LogTable) -> None:
    add_glucose(log, log.filled("glucose"), ceiling=_CEILING)
    problem = "Scans repeat the sensor's own record at moments that the wearer chose, which would bias the metrics."
    log.note_rows("unused records", log.filled("scan"), "scan", problem)

    doses = log.numbers("bolus")
    calculated = np.nansum([log.numbers(role) for role in ("meal_bolus", "correction_bolus", "bolus_change")], axis=0)
    add_boluses(log, np.where(np.isnan(doses), calculated, doses), flagged=log.says("bolus_flag", "^[^0]"))
    note_long_acting(log, log.filled("long_acting"), "long_acting")
    add_meals(log, unit="grams")
    add_meals(log, ~log.filled("carbs"), "carb_servings", unit="servings")


FORMAT = Format(
    "LibreView",
    detect=lambda file, table: (
        table.has(_RECORD_TYPE, f"({_HISTORY}).*(glu|gli|gly)|(glu|gli|gly).*({_HISTORY})") or _has_layout(table)
    ),
    columns={
        "subject": SUBJECT,
        "time": TIME,
        "glucose": names(_HISTORY, never="keto|ceto"),
        "scan": names("scan|escane|leida|numeris", never=f"keto|ceto|{_NO_NUMBER}"),
        "bolus": names(_RAPID, never=_NO_NUMBER),
        "bolus_flag": names(_RAPID),
        "long_acting": names(LONG_ACTING, never=_NO_NUMBER),
        "carb_servings": names(SERVING_WORD),
        "carbs": names(CARB_WORD, never=_NO_NUMBER),
        "meal_bolus": names("(meal|mahlzeit).*insulin|insulin.*(comida|repas|pasto)"),
        "correction_bolus": names("[ck]orre[ckz]"),
        "bolus_change": names("userchange|anwender|usuario|utilisateur|utente"),
    },
    read=_read,
    complete=_complete,
)
