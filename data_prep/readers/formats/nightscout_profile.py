"""Nightscout's profiles, and the treatments that switch between them: the time zone and the daily basal pattern."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from data_prep.readers.formats.common.cells import as_number, member
from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.order import in_order
from data_prep.readers.formats.common.people import named_without
from data_prep.readers.formats.common.pumps import DAY_MINUTES, set_utc
from data_prep.readers.log_table import LogTable

LAYOUT = load_layout("nightscout_profile")
SITE = load_layout("nightscout")
# Rows of the minute of the day and the rate in U/h.
_UNKNOWN, _UNEDITED = np.array([[0, np.nan]]), np.array([[0, 0.1]])
_MOST_RATES = 288


def _pattern(profile: Any) -> np.ndarray:
    steps = member(profile, "basal")
    if not isinstance(steps, list) or not 0 < len(steps) <= _MOST_RATES:
        return _UNKNOWN
    pattern = np.array([[_minute(step), as_number(member(step, "value"))] for step in steps])
    return pattern if ((pattern >= 0).all() and (pattern[:, 0] < DAY_MINUTES).all()) else _UNKNOWN


def _minute(step: Any) -> float:
    clock = re.fullmatch(r"(\d\d?):(\d\d)(:\d\d)?", str(member(step, "time")))
    return 60 * int(clock[1]) + int(clock[2]) if clock else as_number(member(step, "timeAsSeconds")) / 60


def _add_pattern(log: LogTable, row: int, pattern: np.ndarray, start: np.datetime64) -> None:
    log.add_at(
        "basal_schedule", [row] * len(pattern), pattern[:, 1], np.full(len(pattern), start), minutes=pattern[:, 0]
    )


def _profiles(log: LogTable) -> list[Any]:
    """Each row's profile in force. Old sites have one profile, and no store of them."""
    if "store" not in log.mapping:
        return [
            {"basal": a, "timezone": b} for a, b in zip(log.json("basal"), log.text("zone").to_pylist(), strict=True)
        ]
    stores = [store if isinstance(store, dict) else {} for store in log.json("store")]
    return [
        store.get(name, next(iter(store.values())) if len(store) == 1 else None)
        for store, name in zip(stores, log.text("profile").to_pylist(), strict=True)
    ]


def _read(log: LogTable) -> None:
    profiles = _profiles(log)
    rows, gaps = in_order(log, log.filled("time"))
    replaced, unedited, damaged = np.zeros((3, len(profiles)), bool)
    replaced[rows[gaps == 0]] = True
    for row in rows[gaps > 0]:
        pattern = _pattern(profiles[row])
        unedited[row], damaged[row] = np.array_equal(pattern, _UNEDITED), pattern is _UNKNOWN
        if not unedited[row]:
            _add_pattern(log, row, pattern, log.times[row])
    log.leave_out(replaced, "time", "Profiles were replaced by another with the same start.")
    log.leave_out(unedited, "time", "The basal pattern is the 0.1 U/h that a new site starts with.")
    problem = "Profiles have no basal pattern that can be read."
    log.note_rows("blank basal", damaged, "time", problem, "The scheduled rate is unknown while they hold.")
    zones = {row: zone for row in rows if isinstance(zone := member(profiles[row], "timezone"), str)}
    _set_zone(log, zones)


def _set_zone(log: LogTable, zones: dict[int, str]) -> None:
    """Loop names a fixed offset, and writes a new profile when the clocks change. Others name a place."""
    offsets = np.full(len(log.table), np.nan)
    offsets[list(zones)] = [_fixed_offset(zone) for zone in zones.values()]
    if zones and np.isnan(offsets[list(zones)[-1]]):
        log.zone, offsets[:] = list(zones.values())[-1], np.nan
        others = set(zones.values()) - {log.zone}
        action = f"The latest, {log.zone}, serves where the records have no offset of their own."
        log.report.note("time zone", len(others), "Profiles name different time zones.", action, sorted(others))
    set_utc(log, offsets)


def _fixed_offset(zone: str) -> float:
    match = re.fullmatch(r"(etc/)?(?:gmt|utc)([-+])(\d\d?):?(\d\d)?", zone, re.IGNORECASE)
    if not match:
        return np.nan
    # Names under Etc have the opposite sign, by the POSIX convention.
    return (60 * int(match[3]) + int(match[4] or 0)) * (1 if (match[2] == "+") != bool(match[1]) else -1)


def add_switches(log: LogTable, switches: np.ndarray, minutes: np.ndarray) -> None:
    """Add the pattern that each of a treatment table's switches puts in force, for good or for its minutes."""
    rows, gaps = in_order(log, switches)
    if not len(rows):
        return
    own, names, stored = log.json("profile_json"), log.text("profile").to_pylist(), _stored_profiles(log)
    percent, hours = log.numbers("profile_percent"), np.nan_to_num(log.numbers("profile_shift"))
    lasting, missing = None, np.zeros(len(switches), bool)
    for row, gap in zip(rows[gaps > 0], gaps[gaps > 0], strict=True):
        plain = _pattern(own[row] or stored.get(names[row]))
        missing[row] = plain is _UNKNOWN
        pattern = plain * [1, percent[row] / 100 if percent[row] > 0 else 1]
        pattern[:, 0] = (pattern[:, 0] + 60 * hours[row] * (abs(hours[row]) < 24)) % DAY_MINUTES
        _add_pattern(log, row, pattern, log.times[row])
        if minutes[row] <= 0:
            lasting = pattern
        elif minutes[row] < min(gap, 366 * DAY_MINUTES):
            end = log.times[row] + np.timedelta64(max(1, round(60 * minutes[row])), "s")
            _add_pattern(log, row, plain if lasting is None else lasting, end)
    problem = "Treatments switch to a profile that is not in the files."
    log.note_rows("blank basal", missing, "profile", problem, "The scheduled rate is unknown while it holds.")


def _stored_profiles(log: LogTable) -> dict[str, Any]:
    """The profiles in the export's other files, by name. A site lists the newest first."""
    profiles: dict[str, Any] = {}
    for table in (*log.tables, *log.siblings(SITE.words["profile_file"])):
        for column in LAYOUT.find(table, "store"):
            for cell in table.columns[column].drop_null().to_pylist():
                with suppress(ValueError, RecursionError, AttributeError):
                    for name, profile in json.loads(cell).items():
                        profiles.setdefault(name, profile)
    return profiles


FORMAT = LAYOUT.format(_read, subject=named_without(SITE.words["file_words"]))
