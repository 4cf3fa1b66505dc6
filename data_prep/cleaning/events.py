"""Events as a reader finds them, before cleaning: one array layout for every stream."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

SIGNALS = ("heart_rate", "gsr", "skin_temperature", "air_temperature", "acceleration", "steps", "hypo_event")
DOSES = ("boluses", "long_acting", "meals")
SPANS = ("sleep", "work", "exercise")

# Whole seconds, because nanoseconds overflow on a mistyped year before it can be reported.
# `relative` marks a percentage of the scheduled rate, and `fold` the times after the clocks went back.
_FLAGS = [(flag, "?") for flag in ("mmol", "interpolated", "fold", "automatic", "relative")]
# For doses and meals, `source` is a hash of the device and upload, and `record` one of the device's own number or 0.
EVENT = np.dtype(
    [("time", "M8[s]"), ("value", "f8"), ("minutes", "f8"), ("source", "u4"), ("record", "u4"), *_FLAGS], align=True
)
# Glucose and signals are nearly all the events, so they do without the fields that they never use.
READING = np.dtype([("time", "M8[s]"), ("value", "f8"), *_FLAGS], align=True)
NO_EVENTS = np.zeros(0, EVENT)


def make_events(time: np.ndarray, value: ArrayLike, stream: str = "", /, **fields: ArrayLike) -> np.ndarray:
    """An array of the stream's events; the fields that are not given are zero."""
    events = np.zeros(len(time), READING if stream in ("glucose", *SIGNALS) else EVENT)
    for name, column in {"time": time, "value": value, **fields}.items():
        events[name] = column
    return events


def joined(streams: Sequence[np.ndarray]) -> np.ndarray:
    """`np.concatenate`, which is many times faster on plain bytes than on fields."""
    if len(streams) == 1:
        return streams[0]
    return np.concatenate([events.view(f"V{events.itemsize}") for events in streams]).view(streams[0].dtype)


def in_time_order(*streams: np.ndarray) -> np.ndarray:
    """The streams' events as one stream."""
    events = joined(streams)
    return events.take(np.argsort(seconds(events), kind="stable"))


def seconds(events: np.ndarray) -> np.ndarray:
    """The events' times as seconds since 1970."""
    return events["time"].view(np.int64)


def count_by_day(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The days since 1970 that have events, and how many each has."""
    return np.unique(seconds(events) // 86_400, return_counts=True)


def time_span(streams: Mapping[str, np.ndarray]) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last time in cleaned streams, without the dates of settings."""
    dated = [events["time"] for name, events in streams.items() if name != "basal_schedule"]
    return min(times[0] for times in dated), max(times[-1] for times in dated)


def ends(events: np.ndarray) -> np.ndarray:
    """When events that last `minutes` are over."""
    return events["time"] + np.round(events["minutes"] * 60).astype("m8[s]")


@dataclass(eq=False)
class Part:
    """What one table holds about one person.

    Attributes:
        streams: Events by name: `glucose`, `boluses`, `long_acting`, `meals`, a signal, a span, or basal as `basal`
            (U/h), `temp_basal`, `temp_percent`, `basal_pulses` (units) or `basal_schedule` (a daily pattern).
        origin: The folder or study that it comes from: namesakes elsewhere may be other people. Empty if the
            subject's name holds everywhere.
        named: The subject's name stands in the data, and is not taken from a file's name.
        offsets: None if the times are wall-clock times. Otherwise they are UTC, and these events give the local
            offset in minutes wherever the file tells it.
        timezone: The zone that the user chose for UTC times.
        zone: The zone that the file names, which also serves the person's other files.
        simulated: The file says that it holds simulated data.
        home: The folder of its export; empty if the user said whose it is.
        stem: Its file's name, without folders or extension.
        unused: Which of `insulin`, `food` and `glucose` its unused columns may hold.
        alias: What its person is called if no other file has their glucose.
        serials: The serial numbers of its devices.
        meter: Its file or sheet is named as holding finger sticks.
    """

    subject: str
    file: str
    streams: dict[str, np.ndarray] = field(default_factory=dict)
    origin: str = ""
    named: bool = False
    offsets: np.ndarray | None = None
    timezone: str | None = None
    zone: str | None = None
    simulated: bool = False
    home: str = ""
    stem: str = ""
    unused: frozenset[str] = frozenset()
    alias: str = ""
    serials: frozenset[str] = frozenset()
    meter: bool = False

    @cached_property
    def span(self) -> tuple[int, ...]:
        """The first and last time of its glucose in seconds; empty if it has none."""
        times = seconds(self.streams.get("glucose", NO_EVENTS))
        return (times.min(), times.max()) if len(times) else ()
