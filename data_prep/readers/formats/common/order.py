"""Relates each person's rows in time, whatever their order in the file."""

from __future__ import annotations

import numpy as np

from data_prep.readers.log_table import LogTable


def in_order(log: LogTable, rows: np.ndarray, ties: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the timed rows by person, time and `ties`, and the minutes from each to the person's next."""
    if not rows.any():
        return np.zeros(0, int), np.zeros(0)
    at, owner = np.flatnonzero(rows & ~np.isnat(log.times)), log.owners
    at = at[np.lexsort((at if ties is None else ties[at], log.times[at], owner[at]))]
    minutes = np.full(len(at), np.inf)
    minutes[:-1] = np.where(np.diff(owner[at]) == 0, np.diff(log.times[at]) / np.timedelta64(1, "m"), np.inf)
    return at, minutes


def minutes_to_next(log: LogTable, rows: np.ndarray, ties: np.ndarray | None = None) -> np.ndarray:
    """For each of the rows, the minutes to the next of them; infinite for the last, and for all other rows."""
    at, gaps = in_order(log, rows, ties)
    minutes = np.full(len(rows), np.inf)
    minutes[at] = gaps
    return minutes


def nearest(
    log: LogTable, rows: np.ndarray, targets: np.ndarray, *, before: bool = False, groups: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the rows, the index of the first target at or after its time, and the minutes between them.

    With `before` it is the last target up to its time. Targets are of the same person, or of the same one of
    `groups`. The minutes are infinite where there is none.
    """
    found, minutes = np.zeros(len(rows), int), np.full(len(rows), np.inf)
    if not (rows.any() and targets.any()):
        return found, minutes
    group = log.owners if groups is None else groups
    at = np.flatnonzero((rows | targets) & ~np.isnat(log.times))
    seconds = log.times.astype(np.int64)
    at = at[np.lexsort((~targets[at], seconds[at] if before else -seconds[at], group[at]))]
    latest = np.maximum.accumulate(np.where(targets[at], np.arange(len(at)), -1))
    matched = rows[at] & (latest >= 0) & (group[at[latest]] == group[at])
    at, target = at[matched], at[latest[matched]]
    found[at], minutes[at] = target, np.abs(seconds[target] - seconds[at]) / 60
    return found, minutes
