"""AZT1D: one CSV a person, from automated pumps."""

from __future__ import annotations

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.guessing import complete_by_values
from data_prep.readers.log_table import LogTable
from data_prep.readers.streams import add_basal, add_boluses, add_glucose, add_meals, add_spans
from data_prep.readers.subjects import named_by_study

LAYOUT = load_layout("azt1d")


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


FORMAT = LAYOUT.format(
    _read,
    detect=lambda file, table: len(table.named(LAYOUT.words["own_column"])) >= 3,
    subject=named_by_study("AZT1D", r"Subject.?\d+"),
    complete=complete_by_values,
)
