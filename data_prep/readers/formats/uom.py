"""T1D-UOM: one CSV for each stream and person, named like `UoMGlucose2301.csv`."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.streams import add_basal, add_boluses, add_glucose, add_long_acting, add_meals, add_unsized_meals
from data_prep.readers.subjects import named_without_stream

LAYOUT = load_layout("uom")
_BLOCK_ROWS = (5, 10, 15)


def _subject(file: File, table: Table) -> tuple[str, str]:
    number = re.search(r"uom\D*(\d+)", file.stem, re.IGNORECASE)
    return (number[1], "") if number else named_without_stream(file, table)


def _read(log: LogTable) -> None:
    add_glucose(log, unit="mmol/L")
    if "bolus" in log.mapping:
        doses = log.numbers("bolus")
        add_boluses(log, doses, flagged=np.isnan(doses))
    injected = log.says("insulin_kind", "^l")
    amounts = log.numbers("basal")
    add_long_acting(log, amounts, injected, "basal")
    add_basal(log, np.where(injected, np.nan, amounts))
    add_meals(log, unit="grams")
    if "carbs" in log.mapping:
        add_unsized_meals(log, ~log.filled("carbs"))
    heart_rate = log.numbers("heart_rate")
    log.add("heart_rate", heart_rate, ~np.isnan(heart_rate))
    if log.label("time").startswith("activity"):
        _add_activity(log)
    elif log.label("time").startswith("startdate"):
        log.add("sleep", 1.0, log.filled("duration"), minutes=log.minutes())


def _add_activity(log: LogTable) -> None:
    """Each 15-minute block has a row for each kind of activity in it."""
    steps = log.numbers("steps", whole=True)
    rows = pd.DataFrame({"time": log.times, "kind": distinct(log.text("event_type"))[1], "steps": steps})
    repeated = rows.duplicated().to_numpy()
    log.note_rows("duplicates", repeated, "time", "Activity rows are stored more than once.", "Each was kept once.")
    totals = rows["steps"].mask(repeated).groupby(rows["time"]).transform("sum", min_count=1).to_numpy()
    for delay in _BLOCK_ROWS:
        log.add("steps", totals / len(_BLOCK_ROWS), ~rows["time"].duplicated().to_numpy() & ~np.isnan(totals), delay)
    log.mark_used(~repeated & ~np.isnat(log.times) & ~np.isnan(steps))
    vigorous = log.says("intensity", "highlyactive") | log.says("event_type", "running")
    log.add("exercise", 1.0, vigorous & ~repeated, minutes=log.minutes())


FORMAT = LAYOUT.format(_read, subject=_subject, date_order="day-first")
