"""Events as a reader finds them, before cleaning: one array layout for every stream."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

SIGNALS = ("heart_rate", "gsr", "skin_temperature", "air_temperature", "acceleration", "steps", "hypo_event")
SPANS = ("sleep", "work", "exercise")

# Whole seconds, because nanoseconds overflow on a mistyped year before it can be reported.
EVENT = np.dtype(
    [("time", "M8[s]"), ("value", "f8"), ("minutes", "f8"), ("automatic", "?"), ("mmol", "?"), ("interpolated", "?")],
    align=True,
)


def make_events(time: np.ndarray, value: ArrayLike, **fields: ArrayLike) -> np.ndarray:
    """An array of `EVENT`; the fields that are not given are zero."""
    events = np.zeros(len(time), EVENT)
    for name, column in {"time": time, "value": value, **fields}.items():
        events[name] = column
    return events


def seconds(events: np.ndarray) -> np.ndarray:
    """The events' times as seconds since 1970."""
    return events["time"].astype(np.int64)


def ends(events: np.ndarray) -> np.ndarray:
    """When events that last `minutes` are over."""
    return events["time"] + np.round(events["minutes"] * 60).astype("m8[s]")


@dataclass(eq=False)
class Part:
    """What one table holds about one person.

    Attributes:
        streams: Events by name: `glucose`, `boluses`, `basal`, `temp_basal`, `meals`, a signal or a span.
        origin: The folder or study that it comes from: namesakes elsewhere may be other people. Empty if the
            subject's name holds everywhere.
        named: The subject's name stands in the data, and is not taken from a file's name.
        offsets: None if the times are wall-clock times. Otherwise they are UTC, and these events give the local
            offset in minutes wherever the file tells it.
        timezone: The zone that the user chose for UTC times.
    """

    subject: str
    file: str
    streams: dict[str, np.ndarray] = field(default_factory=dict)
    origin: str = ""
    named: bool = False
    offsets: np.ndarray | None = None
    timezone: str | None = None
