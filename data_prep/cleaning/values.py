"""Removes impossible values and duplicates from one stream of events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.cleaning.events import DOSES, EVENT, in_time_order, seconds
from data_prep.cleaning.report import Report


@dataclass(frozen=True)
class Stream:
    """What a stream can hold.

    Attributes:
        single: It has one value at a time, so differing values at one time are averaged.
        most_days: The longest that an event can last.
        affects: What a warning about it calls it.
    """

    label: str
    lowest: float
    highest: float
    unit: str = ""
    single: bool = True
    most_days: int = 7
    affects: str = ""


# Sensors read once a minute at most, so readings closer than this are one reading from two uploaders.
_TWIN_SECONDS = 30
# An uploader may also be late. Then only an equal value, with no other reading near, shows that it is the same one.
_LATE_TWIN_SECONDS, _CLEAR_SECONDS = 120, 150
# Twins among fewer of the readings than this are a sensor's own backfill or a scan, and weigh next to nothing.
_TWIN_SHARE = 0.05
# An app and a pump record one dose up to three minutes apart. Closed loops repeat a dose every four to six.
_COPY_SECONDS, _LOOP_SECONDS = 240, 180
# Some exports list a bolus at its start and again at its end: 30 U take 20 minutes at 1.5 U a minute.
_DELIVERY_SECONDS = 1200
_COPIES_IN_A_ROW = 8
_KEPT_ONCE = "Each was counted once."
_SUSPECT_SHARE, _FEWEST_SUSPECT = 0.2, 3

STREAMS = {
    "glucose": Stream("Glucose readings", 20, 800, " mg/dL", affects="glucose"),
    "boluses": Stream("Boluses", 0, 100, " U", single=False, affects="boluses"),
    "basal": Stream("Basal rates", 0, 35, " U/h", affects="basal"),
    "temp_basal": Stream("Temporary basal rates", 0, 35, " U/h", single=False),
    "temp_percent": Stream("Temporary basal percentages", 0, 1000, "%", single=False),
    "basal_schedule": Stream("Scheduled basal rates", 0, 35, " U/h", single=False, most_days=1),
    "basal_pulses": Stream("Basal pulses", 0, 10, " U", single=False),
    "long_acting": Stream("Long-acting doses", 0, 300, " U", single=False),
    "meals": Stream("Meals", 0, 500, " g", single=False, affects="carbs"),
    "heart_rate": Stream("Heart rates", 20, 250, " a minute"),
    "gsr": Stream("Skin conductances", 0, 1000),
    "skin_temperature": Stream("Skin temperatures", 1, 130),
    "air_temperature": Stream("Air temperatures", -60, 150),
    "acceleration": Stream("Accelerations", -10_000, 10_000),
    "steps": Stream("Step counts", 0, 100_000),
    "hypo_event": Stream("Reported lows", 0, 1),
    # Some people leave a pump's sleep or exercise mode on for weeks.
    "sleep": Stream("Sleep periods", 0, 1000, single=False, most_days=366),
    "work": Stream("Work periods", 0, 1000, single=False),
    "exercise": Stream("Exercise periods", 0, 1000, single=False, most_days=366),
}


def clean_stream(name: str, events: np.ndarray, report: Report) -> np.ndarray:
    """The stream in time order, with each event once and only possible values."""
    stream = STREAMS[name]
    outside = (events["value"] < stream.lowest) | (events["value"] > stream.highest)
    problem = f"{stream.label} are outside the possible range, {stream.lowest:g} to {stream.highest:g}{stream.unit}."
    if outside.any():
        many = f"Many {stream.label.lower()} are impossible, so the rest may be misread too."
        _warn_if_common(outside & (events["value"] != 0), stream, many, report)  # Many programs write 0 for a blank.
        events = report.drop("impossible values", events, outside, problem)
    if events.dtype == EVENT:
        endless = ~((events["minutes"] >= 0) & (events["minutes"] <= stream.most_days * 24 * 60))
        problem = f"{stream.label} have a length below zero or over {stream.most_days} days."
        events = report.drop("impossible values", events, endless, problem)
    if (closest := np.diff(seconds(events)).min(initial=86_400)) < 0:
        events = in_time_order(events)
    if closest <= 0 and (np.diff(seconds(events)) == 0).any():
        events = _drop_repeats(events, stream, report)
        events = _average_conflicts(events, stream, report) if stream.single else events
    if name in DOSES and closest <= _DELIVERY_SECONDS:
        events = _drop_near_repeats(events, stream, report)
        kinds = (events.compress(events["automatic"] == flag) for flag in (False, True))
        return in_time_order(*(_drop_late_copies(kind, stream, report) for kind in kinds))
    return _drop_twins(events, report) if name == "glucose" and closest <= _LATE_TWIN_SECONDS else events


def _warn_if_common(flags: np.ndarray, stream: Stream, problem: str, report: Report) -> None:
    if stream.affects and flags.sum() >= max(_FEWEST_SUSPECT, _SUSPECT_SHARE * len(flags)):
        action = "Check the columns, their units and which column names the person."
        report.note(f"implausible {stream.affects}", flags.sum(), problem, action, affects=(stream.affects,))


def _drop_twins(readings: np.ndarray, report: Report) -> np.ndarray:
    """Keep the first of the readings that several uploaders stored moments apart."""
    problem = "Glucose readings appear again moments later, as happens when two apps upload them."
    gaps = np.diff(seconds(readings))
    later = np.r_[False, (gaps < _TWIN_SECONDS) & (readings["fold"][1:] == readings["fold"][:-1])]
    burst = np.cumsum(~later) - 1
    # A long run of such readings is a fast instrument.
    later &= np.bincount(burst, np.r_[0, gaps] * later)[burst] < 2 * _TWIN_SECONDS
    readings = report.drop("duplicates", readings, later & (later.mean() >= _TWIN_SHARE), problem, _KEPT_ONCE)
    gaps = np.diff(seconds(readings))
    clear = np.r_[True, gaps >= _CLEAR_SECONDS, True]
    equal = (np.diff(readings["value"]) == 0) & (readings["fold"][1:] == readings["fold"][:-1])
    late = np.r_[False, equal & (gaps <= _LATE_TWIN_SECONDS) & clear[:-2] & clear[2:]]
    return report.drop("duplicates", readings, late & (late.mean() >= _TWIN_SHARE), problem, _KEPT_ONCE)


def _drop_repeats(events: np.ndarray, stream: Stream, report: Report) -> np.ndarray:
    """Keep one of the equal events at one time, from the same source throughout."""
    tied = np.diff(seconds(events)) == 0
    at = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    ties = events.take(at)
    source, record, minutes = (
        ties[name] if ties.dtype == EVENT else np.zeros(len(at)) for name in ("source", "record", "minutes")
    )
    keys = [minutes, np.nan_to_num(ties["value"], nan=-1), seconds(ties)]
    order = np.lexsort((record, source, *keys))
    equal = np.r_[False, np.all([np.diff(key[order]) == 0 for key in keys], axis=0)]
    # Where times have no seconds, two doses in one minute differ only in the numbers that their device gave them.
    first = order[~equal][np.cumsum(~equal) - 1]
    numbered = (source[order] == source[first]) & (np.diff(record[order], prepend=0) != 0)
    places, repeated = np.arange(len(events)), np.zeros(len(events), bool)
    places[at], repeated[at] = at[order], equal & ~(numbered & (seconds(ties) % 60 == 0))
    return report.drop(
        "duplicates", events.take(places), repeated, f"{stream.label} appear more than once.", _KEPT_ONCE
    )


def _last_equal(events: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each event: the last one of its size, the seconds since, and whether the device numbers them as two."""
    value, before = np.nan_to_num(events["value"], nan=-1), np.arange(len(events))
    order = np.argsort(value, kind="stable")
    before[order[1:]] = np.where(np.diff(value[order]) == 0, order[:-1], order[1:])
    other = events.take(before)
    gap = np.where(before < np.arange(len(events)), seconds(events) - seconds(other), np.inf)
    return before, gap, (events["source"] == other["source"]) & (events["record"] != other["record"])


def _drop_near_repeats(events: np.ndarray, stream: Stream, report: Report) -> np.ndarray:
    """Equal doses or meals are one if they are under a minute apart, or minutes apart with one number."""
    before, gap, numbered = _last_equal(events)
    again = (gap < 60) & (events["minutes"] == events["minutes"][before]) & ~numbered
    again |= (gap <= _COPY_SECONDS) & (events["record"] > 0) & (events["record"] == events["record"][before])
    return report.drop("duplicates", events, again, f"{stream.label} appear more than once.", _KEPT_ONCE)


def _drop_late_copies(events: np.ndarray, stream: Stream, report: Report) -> np.ndarray:
    """One pair of equal doses or meals minutes apart may be real. It takes a pattern of them to show copies."""
    before, gap, numbered = _last_equal(events)
    window = _DELIVERY_SECONDS if stream is STREAMS["boluses"] else _COPY_SECONDS
    window = _LOOP_SECONDS if events["automatic"].any() else window
    close = (gap <= window) & (events["value"] > 0)
    if not close.any():
        return events
    # Each run of equal events is taken in pairs. A long run is a rate written on every row, or a closed loop at work.
    order = np.argsort(events["value"], kind="stable")
    run, place = np.zeros((2, len(events)), int)
    run[order] = np.cumsum(~close[order]) - 1
    place[order] = np.arange(len(events)) - np.flatnonzero(~close[order])[run[order]]
    twin = (place % 2 == 1) & (np.bincount(run)[run] <= 4)
    soon, source = twin & (gap <= _COPY_SECONDS), events["source"]

    def with_firsts(twins: np.ndarray) -> np.ndarray:
        return twins | np.isin(np.arange(len(events)), before[twins])

    crossed = twin & (source != source[before])
    linked = with_firsts(crossed)
    copiers = [own for own in set(source[linked]) if linked[source == own].sum() >= max(2, np.sum(source == own) / 2)]
    copied = crossed & (np.isin(source, copiers) | np.isin(source[before], copiers))
    stretch = np.cumsum(~with_firsts(twin))
    mostly_twins = with_firsts(twin).mean() >= 0.8
    nearly_all = mostly_twins and (soon.sum() > 1 or twin.sum() >= _COPIES_IN_A_ROW)
    doubled = twin & ~numbered & ~copied & (nearly_all | (np.bincount(stretch, twin)[stretch] >= _COPIES_IN_A_ROW))

    problem = f"{stream.label} are followed minutes later by another of the same size"
    report.note_events("duplicates", events[copied], f"{problem} from a second device or upload.", _KEPT_ONCE)
    report.note_events("duplicates", events[doubled], f"{problem} nearly every time, so they are copies.", _KEPT_ONCE)
    if (copied | doubled).any():
        return _drop_late_copies(events[~copied & ~doubled], stream, report)  # There may be a third copy.
    kept = (twin if mostly_twins else soon) & ~events["automatic"]
    affects = (stream.affects or "basal",) * bool(kept.sum() >= max(_FEWEST_SUSPECT, _SUSPECT_SHARE * len(events)))
    action = "Both were kept. If they are copies, the totals are too high."
    report.note_events("possible duplicates", events[kept], f"{problem}.", action, affects)
    return events


def _average_conflicts(events: np.ndarray, stream: Stream, report: Report) -> np.ndarray:
    later = np.r_[False, np.diff(seconds(events)) == 0]
    group = np.cumsum(~later) - 1
    problem = f"{stream.label} have different values at the same time."
    if stream is STREAMS["glucose"]:
        apart = later & (np.abs(np.diff(events["value"], prepend=0)) > 20)
        _warn_if_common(apart, stream, "Many times have several readings far apart, as if from several people.", report)
    kept = report.drop("conflicting values", events, later, problem, "Their average was used.")
    kept["value"] = np.bincount(group, events["value"]) / np.bincount(group)
    return kept
