"""AZT1D: one CSV a person, from automated pumps."""

from __future__ import annotations

from data_prep.readers.formats.guessing import complete_by_values
from data_prep.readers.log_table import Format, LogTable, named_by_study
from data_prep.readers.streams import add_basal, add_boluses, add_spans
from data_prep.readers.units import add_glucose, add_meals
from data_prep.readers.vocabulary import LOG_COLUMNS

_ROLES = ("subject", "time", "date", "glucose", "bolus_type", "basal", "bolus", "carbs", "mode")
_SIGNATURE = ("^totalbolusinsulindelivered", "^correctiondelivered", "^fooddelivered", "^carbsize", "^devicemode")


def _read(log: LogTable) -> None:
    add_glucose(log, unit="mg/dL")
    add_boluses(log, log.numbers("bolus"))
    log.note_rows(
        "extended boluses",
        log.says("bolus_type", "extended"),
        "bolus_type",
        "For an extended bolus the file gives only the part that was delivered at once.",
        "That part is the dose.",
    )
    add_basal(log, log.numbers("basal"))
    if "basal" in log.mapping:
        log.note_rows("blank basal", ~log.filled("basal"), "time", "Basal is blank.", "The last rate was carried on.")
    add_meals(log, unit="grams")
    add_spans(log)


FORMAT = Format(
    "AZT1D",
    detect=lambda file, table: sum(map(table.has, _SIGNATURE)) >= 3,
    columns={role: LOG_COLUMNS[role] for role in _ROLES},
    read=_read,
    subject=named_by_study("AZT1D", r"Subject.?\d+"),
    complete=complete_by_values,
)
