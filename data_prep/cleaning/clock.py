"""Puts a person's events on one local clock, and removes dates that cannot belong to the record."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from data_prep.cleaning.events import NO_EVENTS, Part, in_time_order, joined, seconds
from data_prep.cleaning.report import Report

EARLIEST, LATEST = np.datetime64("1900-01-01"), np.datetime64("2200-01-01")
ISLAND_GAP_DAYS = 90
STRAY_ISLAND_EVENTS = 12
FAR_DAYS = 3653


def zone_offsets(utc: np.ndarray, timezone: str) -> np.ndarray:
    """The zone's offset from UTC at each instant, as a timedelta."""
    instants = pd.DatetimeIndex(np.clip(utc, EARLIEST, LATEST).astype("M8[ns]"))
    return (instants.tz_localize("UTC").tz_convert(timezone).tz_localize(None) - instants).to_numpy().astype("m8[s]")


def local_streams(parts: Sequence[Part], report: Report) -> dict[str, np.ndarray]:
    """Join the parts' streams in wall-clock time. One file's UTC offsets also serve the person's other files."""
    known = in_time_order(NO_EVENTS, *(part.offsets for part in parts if part.offsets is not None))
    zone = next((part.zone for part in parts if part.zone), None)
    pieces: dict[str, list[np.ndarray]] = {}
    in_utc = [part for part in parts if part.offsets is not None and part.streams and not part.timezone]
    if in_utc and not (zone or len(known)) and any(part.offsets is None and part.streams for part in parts):
        problem = f"The times in {in_utc[0].file} are in UTC, but this person's other files have local times."
        action = "The files may be hours apart. Set the time zone on the Data page or with --timezone."
        report.note("misaligned times", len(in_utc), problem, action, affects=("boluses", "carbs"))
    for part in parts:
        for name, events in part.streams.items():
            # Offsets follow a traveller, so they come before the zone in a pump's settings.
            timezone = part.timezone or (None if known["value"].any() else zone)
            local = events if part.offsets is None else _to_local(events, timezone, known, report)
            pieces.setdefault(name, []).append(local)
    return {name: joined(arrays) for name, arrays in pieces.items()}


def _to_local(events: np.ndarray, timezone: str | None, known: np.ndarray, report: Report) -> np.ndarray:
    if timezone:
        shift, action = zone_offsets(events["time"], timezone), f"Converted to {timezone}."
    elif len(known):
        latest = np.maximum(np.searchsorted(known["time"], events["time"], side="right") - 1, 0)
        shift = (known["value"][latest] * 60).astype("m8[s]")
        action = "Shown in local time, by the UTC offsets in the files."
    else:
        shift = np.zeros(len(events), "m8[s]")
        action = "Kept in UTC, so times of day may be off. Set the time zone on the Data page or with --timezone."
    report.note("time zone", len(events), "Times are given in UTC or with an offset from it.", action)

    local = events.copy()
    local["time"] += shift
    # Standard time is marked, so that the two passes through a repeated hour are never taken for each other.
    local["fold"] = shift < shift.max()
    # When clocks go back, two instants share a wall-clock time. A second apart, neither is taken for a duplicate.
    repeated = (shift < shift.max()) & np.isin(seconds(local), seconds(local)[shift == shift.max()])
    report.note_events(
        "daylight saving", local[repeated], "The clocks went back, so these times occur twice.", "Both were kept."
    )
    local["time"][repeated] += np.timedelta64(1, "s")
    return local


def drop_stray_dates(streams: dict[str, np.ndarray], report: Report) -> dict[str, np.ndarray]:
    """Remove small islands of events that lie months or years away from the rest."""
    dates, counts = np.unique(np.concatenate(list(map(seconds, streams.values()))) // 86_400, return_counts=True)
    possible = (dates.astype("M8[D]") >= EARLIEST) & (dates.astype("M8[D]") < LATEST)
    island = np.cumsum(np.diff(dates, prepend=dates[0]) > ISLAND_GAP_DAYS)
    sizes = np.bincount(island, counts * possible)
    main = dates[island == sizes.argmax()]
    far = (dates < main[0] - FAR_DAYS) | (dates > main[-1] + FAR_DAYS)
    minor = sizes[island] * np.where(far, 2, 5) <= sizes.max()
    stray = dates[~possible | (minor & (far | (sizes[island] <= STRAY_ISLAND_EVENTS)))]
    problem = "Entries are dated months or years away from the rest of the record."
    for name, events in streams.items() if len(stray) else ():
        streams[name] = report.drop("stray dates", events, np.isin(seconds(events) // 86_400, stray), problem)
    return streams
