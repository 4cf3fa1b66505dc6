"""Reads insulin, wearable channels and activity from columns that several formats share."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from data_prep.cleaning.events import SIGNALS, SPANS
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.cells import FLAGGED, YES
from data_prep.readers.vocabulary import AUTOMATIC_BOLUS, LONG_ACTING, LONG_ACTING_BRAND

_EXTENDED = "extend|square|dual|combo|multiwave|verzogert|verlang|prolong"
_ROW_GAP = np.timedelta64(20, "m")
_ROW_MINUTES = 5
_PUMP_MAX_RATE = 15
_FEWEST_FLAGS = 10


def add_long_acting(log: LogTable, doses: np.ndarray, rows: np.ndarray, role: str) -> None:
    """Add the rows' doses, in units or NaN if unknown, as injections of long-acting insulin."""
    rows = rows & (doses != 0)
    problem = "Injections of long-acting insulin are neither boluses nor pump rates."
    log.note_rows("long-acting insulin", rows, role, problem, "Kept apart: they count in daily insulin only.")
    log.add("long_acting", doses, rows)


def add_boluses(log: LogTable, doses: np.ndarray, flagged: np.ndarray | None = None) -> None:
    """Add the doses that are not zero or blank, and the `flagged` rows, which are boluses of unknown dose."""
    given = np.nan_to_num(doses) != 0
    if flagged is not None:
        doses, given = np.where(flagged & ~given, np.nan, doses), given | flagged
    slow = given & (log.says("bolus_type", LONG_ACTING) | log.says("bolus", LONG_ACTING_BRAND))
    add_long_acting(log, doses, slow, "bolus_type")
    extended = given & log.says("bolus_type", _EXTENDED)
    minutes = np.where(extended | ~log.filled("bolus_type"), log.minutes(), 0)
    doses, continued = _join_extended(log, doses, extended)
    log.mark_used(continued)
    automatic = log.says("bolus_type", "auto|smb") | log.says("event_type", AUTOMATIC_BOLUS)
    automatic |= log.says("automatic", f"{FLAGGED}|^auto|{AUTOMATIC_BOLUS}")
    log.add("boluses", doses, given & ~slow & ~continued, minutes=minutes, automatic=automatic)


def _join_extended(log: LogTable, doses: np.ndarray, extended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An extended bolus that is written on every row while it runs is one bolus, at its start."""
    totals, continued = doses.copy(), np.zeros(len(doses), bool)
    for rows in _runs(log, np.where(extended, doses, np.nan)):
        distinct_times = len(np.unique(log.times[rows]))
        if distinct_times > 1:
            continued[rows[1:]] = True
            # A unit or more every few minutes is no real delivery: such rows repeat the total.
            totals[rows[0]] *= distinct_times if doses[rows[0]] < 1 else 1
    action = "Counted as one bolus at its start: doses under 1 U a row were added up, larger ones taken as its total."
    log.note_rows("extended boluses", continued, "time", "An extended bolus stands on several rows.", action)
    return totals, continued


def _runs(log: LogTable, values: np.ndarray) -> Iterator[np.ndarray]:
    """Each run of one person's rows, close in time, that share a value other than zero or NaN."""
    if not np.nan_to_num(values).any():
        return
    for own in log.people.values():
        rows = own[~np.isnat(log.times[own]) & ~np.isnan(values[own])]
        rows = rows[np.argsort(log.times[rows], kind="stable")]
        breaks = (np.diff(values[rows]) != 0) | (np.diff(log.times[rows]) > _ROW_GAP)
        yield from (run for run in np.split(rows, np.flatnonzero(breaks) + 1) if len(run) and values[run[0]])


def add_doses_or_flags(log: LogTable, rows: np.ndarray | bool = True) -> None:
    """Add the bolus column, which may only say that a bolus was given: as yes and no, or as 1 every time."""
    doses = log.numbers_or_flags("bolus") * rows
    flagged = log.says("bolus", YES) & rows
    if not re.search("(u|units?)$", log.label("bolus")):
        for own in log.people.values():
            given = own[doses[own] > 0]
            flagged[given] |= len(given) >= _FEWEST_FLAGS and bool((doses[given] == 1).all())
    add_boluses(log, np.where(flagged, np.nan, doses), flagged)


def add_basal(log: LogTable, rates: np.ndarray) -> None:
    """Add rates in U/h. A blank cell leaves the last rate in force."""
    known = ~np.isnan(rates)
    whole = known & (rates == np.floor(rates))
    if (rates[whole] >= 100).any():
        # No pump gives that much: the file has lost decimal points, and then smaller whole numbers are suspect too.
        usual = np.max(rates[known & ~whole], initial=2.5)
        lost = whole & (rates > min(2 * usual, _PUMP_MAX_RATE))
        problem = "Basal rates have lost their decimal point, as in 825 for 0.825."
        log.note_rows("suspect units", lost, "basal", problem, "Divided by 1,000.")
        rates = np.where(lost, rates / 1000, rates)
    log.add("basal", rates, known)


def add_signals(log: LogTable) -> None:
    for name in SIGNALS:
        if name == "hypo_event" and name in log.mapping:
            log.add(name, 1.0, log.numbers_or_flags(name) > 0)
        elif name in log.mapping:
            values = log.numbers(name, whole=name == "steps")
            log.add(name, values, ~np.isnan(values))


def add_spans(log: LogTable) -> None:
    """Add sleep, work and exercise from a column of their own or from the pump's mode, row by row."""
    for name in SPANS:
        levels = log.numbers_or_flags(name) if name in log.mapping else log.says("mode", name).astype(float)
        starts, minutes = np.zeros(len(levels), bool), np.zeros(len(levels))
        for rows in _runs(log, np.nan_to_num(levels)):
            starts[rows[0]] = True
            minutes[rows[0]] = (log.times[rows[-1]] - log.times[rows[0]]) / np.timedelta64(1, "m") + _ROW_MINUTES
        log.mark_used(np.nan_to_num(levels) != 0)
        log.add(name, levels, starts, minutes=minutes)
