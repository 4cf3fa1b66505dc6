"""DiaTrend: a workbook for each person, with Tidepool's fields on a sheet for each stream."""

from __future__ import annotations

from data_prep.readers.formats.common.doses import add_normal_and_extended, add_rates
from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.streams import add_glucose, add_meals
from data_prep.readers.subjects import named_without_stream

LAYOUT = load_layout("diatrend")


def _detect(file: File, table: Table) -> bool:
    found = {role for role in LAYOUT.columns if LAYOUT.find(table, role)}
    stream = found in ({"time", "glucose"}, {"time", "basal", "duration"}) and len(found) == len(table.columns)
    return LAYOUT.fits(file, table) or (stream and LAYOUT.means(table.sheet, "sheet"))


def _read(log: LogTable) -> None:
    add_glucose(log)
    add_normal_and_extended(log, log.filled("bolus") | log.filled("extended"))
    add_rates(log, log.filled("basal"))
    add_meals(log, unit="grams")


FORMAT = LAYOUT.format(_read, detect=_detect, subject=named_without_stream)
