"""Nightscout's entries and treatments, as its API gives them in JSON or as CSV with the same fields."""

from __future__ import annotations

import numpy as np

from data_prep.readers.columns import names
from data_prep.readers.log_table import Format, LogTable
from data_prep.readers.parsing.cells import NO, YES
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.subjects import named_without_stream
from data_prep.readers.units import HIGHEST_MMOL, LOWEST_MGDL, add_glucose, add_meals

_TIMES = ("^date$", "^createdat$", "^datestring$", "^mills$", "^timestamp$", "^systime$")


def _detect(file: File, table: Table) -> bool:
    return table.has("^sgv$", "^date(string)?$") or table.has("^eventtype$", "^(createdat|utcoffset|enteredby)$")


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Uploaders differ in the time fields that they fill: take the fullest."""
    columns = [column for pattern in _TIMES for column in table.named(pattern)]
    if columns:
        mapping["time"] = min(columns, key=lambda column: table.columns[column].null_count)
    if local := table.named("^datestring$"):
        mapping["local_time"] = local[0]


def _read(log: LogTable) -> None:
    kept = ~log.says("valid", NO)
    log.note_rows("unused records", ~kept, "time", "Records are marked as deleted.")
    if "glucose" in log.mapping:
        _add_entries(log, kept)
    if "event_type" in log.mapping:
        _add_treatments(log, kept)
    if log.offsets is not None:
        log.offsets = _local_offsets(log, log.offsets)


def _local_offsets(log: LogTable, written: np.ndarray) -> np.ndarray:
    offsets = np.where(np.isnan(written), log.stamps("local_time")[1].offset, written)
    offsets = np.where(np.nan_to_num(offsets) == 0, log.numbers("utc_offset"), offsets)
    offsets[np.abs(offsets) > 24 * 60] = np.nan
    # The server writes 0 whenever it was sent UTC. That is a real offset only next to a summer time of one hour.
    if set(np.unique(offsets[np.nan_to_num(offsets) != 0])) != {60}:
        offsets[offsets == 0] = np.nan
    return offsets


def _add_entries(log: LogTable, kept: np.ndarray) -> None:
    sensor = ~log.says("entry_type", "^(mbg|cal)")
    log.note_rows("unused records", kept & ~sensor, "entry_type", "Entries are meter values or calibrations.")
    values = log.parse("glucose").values
    in_mgdl = np.sum(values > HIGHEST_MMOL) >= np.sum(values <= HIGHEST_MMOL)
    errors = kept & sensor & (values < LOWEST_MGDL) & in_mgdl
    log.note_rows("impossible values", errors, "glucose", f"Values under {LOWEST_MGDL} are the sensor's error codes.")
    add_glucose(log, kept & sensor & ~errors, unit="mg/dL")


def _add_treatments(log: LogTable, kept: np.ndarray) -> None:
    minutes, doses, rates = log.minutes(), log.numbers("bolus"), log.numbers("basal")
    temporary = kept & log.says("event_type", "^tempbasal")
    # A combo bolus gives its immediate part as `insulin` and the rest as a rate.
    combo = log.says("event_type", "combo")
    doses = np.nan_to_num(doses) + np.where(combo, np.nan_to_num(log.numbers("extended_rate")) * minutes / 60, 0)
    automatic = log.says("automatic", YES) | log.says("smb", YES) | log.says("entry_type", "^smb$")
    automatic |= log.says("event_type", "^smb$|automatic")
    log.add("boluses", doses, kept & ~temporary & (doses != 0), minutes=minutes * combo, automatic=automatic)
    add_meals(log, kept, unit="grams")

    rates = np.where(np.isnan(rates), log.numbers("rate"), rates)
    rates[np.isnan(rates) & (log.numbers("percent") == -100)] = 0
    relative = temporary & np.isnan(rates) & (minutes > 0)
    problem = "Temporary basal rates are a percentage of a profile that is not in the file."
    log.note_rows("blank basal", relative, "time", problem, "The rate is unknown while they run.")
    log.add("temp_basal", rates, temporary, minutes=minutes)
    log.add("exercise", 1.0, kept & log.says("event_type", "^exercise") & (minutes > 0), minutes=minutes)


FORMAT = Format(
    "Nightscout",
    detect=_detect,
    columns={
        "time": names(*_TIMES),
        "utc_offset": names("^utcoffset$"),
        "glucose": names("^sgv$"),
        "entry_type": names("^type$"),
        "event_type": names("^eventtype$"),
        "bolus": names("^insulin$"),
        "extended_rate": names("^relative$"),
        "automatic": names("^automatic$"),
        "smb": names("^issmb$"),
        "carbs": names("^carbs$"),
        "basal": names("^absolute$"),
        "rate": names("^rate$"),
        "percent": names("^percent$"),
        "duration": names("^duration$"),
        "valid": names("^isvalid$"),
    },
    read=_read,
    subject=named_without_stream,
    complete=_complete,
)
