"""Readings, boluses and basal in Tidepool's data model, which several studies have published their data in."""

from __future__ import annotations

import numpy as np

from data_prep.readers.formats.common.cells import total
from data_prep.readers.formats.common.pumps import DAY_MINUTES, MS_PER_MINUTE, add_periods
from data_prep.readers.log_table import LogTable
from data_prep.records import MGDL_PER_MMOL

_STORED_MGDL_PER_MMOL = 18.01559


def restore_mgdl(log: LogTable) -> None:
    """A device's whole mg/dL are stored as mmol/L, and perhaps converted back. Either way 70 would count as low."""
    for _, events in log.streams.get("glucose", ()):
        mmol = events["value"] / MGDL_PER_MMOL
        mgdl = mmol * _STORED_MGDL_PER_MMOL
        converted = events["mmol"] & (np.abs(mmol - mmol.round(1)) > 1e-6) & (np.abs(mgdl - mgdl.round()) < 0.01)
        events["value"][converted] = mgdl[converted].round()
        events["mmol"][converted] = False
        events["value"] = np.where(events["mmol"], events["value"], events["value"].round(2))


def _lengths(log: LogTable, rows: np.ndarray) -> np.ndarray:
    lengths = log.parse("duration")
    log.note_unreadable("duration", rows & lengths.unreadable)
    return lengths.values


def add_normal_and_extended(log: LogTable, rows: np.ndarray, automatic: np.ndarray | bool = False) -> None:
    """Add each row's two parts as one bolus."""
    extended = log.numbers("extended")
    doses = total(log.numbers("bolus"), extended)
    # No bolus takes a day, and none is extended over a second: the size tells milliseconds from minutes.
    lengths = np.where(extended > 0, np.nan_to_num(_lengths(log, rows)), 0)
    minutes = np.where(lengths > DAY_MINUTES, lengths / MS_PER_MINUTE, lengths)
    log.leave_out(rows & (doses == 0), "bolus", "Boluses delivered no insulin.")
    log.add("boluses", doses, rows & (doses != 0), minutes=minutes, automatic=automatic)


def add_rates(log: LogTable, rows: np.ndarray, suspended: np.ndarray | bool = False) -> None:
    """Add rates for their durations, which most sources give in milliseconds and some in minutes."""
    rates, lengths = log.numbers("basal"), _lengths(log, rows)
    rates = np.where(suspended & np.isnan(rates), 0, rates)
    lasting = rows & (lengths > 0)
    if lasting.any() and "min" not in log.label("duration") and np.median(lengths[lasting]) > DAY_MINUTES:
        lengths = lengths / MS_PER_MINUTE
    log.leave_out(rows & (lengths <= 0), "duration", "Periods of basal have no length.")
    problem = "Periods of basal have no rate."
    log.note_rows("blank basal", lasting & np.isnan(rates), "time", problem, "The rate is unknown while they run.")
    add_periods(log, rates, lengths, lasting)
    log.add("basal", rates, rows & np.isnan(lengths) & ~np.isnan(rates))
