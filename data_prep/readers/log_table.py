"""A table of a diabetes log while a format's reader turns its rows into events."""

from __future__ import annotations

import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.cleaning.events import DOSES, Part, joined, make_events
from data_prep.cleaning.report import Report
from data_prep.cleaning.values import STREAMS
from data_prep.errors import DataError
from data_prep.readers.options import known_zone
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.content import open_file
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.parsing.text import quote
from data_prep.readers.parsing.times import DAY_MINUTES, NO_TIME, clock_minutes, is_clock, parse_stamps
from data_prep.readers.subjects import home_folder
from data_prep.readers.vocabulary import DOSE_ID_COLUMN, SOURCE_COLUMN

_NEAR_MIDNIGHT = np.timedelta64(20, "m")


@dataclass(eq=False)
class LogTable(Cells):
    """Collects events from the rows.

    Attributes:
        file: The file that holds the table.
        files: All the files that are loaded with it.
        offsets: Set with `times`: None for wall-clock times; for UTC times, each row's local offset or NaN.
        streams: For each stream, pieces of events with the rows that they came from.
        zone: A time zone that the table names, for all of the person's times in UTC.
        simulated: The table is a simulator's output.
        unread: Which of `insulin`, `food` and `glucose` the rows that were left out may hold.
    """

    file: File = field(kw_only=True)
    files: Sequence[File] = ()
    offsets: np.ndarray | None = None
    streams: dict[str, list[tuple[np.ndarray, np.ndarray]]] = field(default_factory=dict)
    zone: str | None = None
    simulated: bool = False
    unread: set[str] = field(default_factory=set)

    @cached_property
    def used(self) -> np.ndarray:
        """The rows that gave an event, or a part of one."""
        return np.zeros(len(self.table), bool)

    def siblings(self, pattern: str) -> list[Table]:
        """The tables of the other files in this one's folder or zip whose names match."""
        tables: list[Table] = []
        for other in self.files:
            named = other is not self.file and re.search(pattern, other.name.rpartition("/")[2], re.IGNORECASE)
            if named and home_folder(other) == home_folder(self.file):
                with suppress(DataError):  # It is reported when its own turn comes.
                    content = open_file(other, Report(file=other.name))
                    tables += [] if isinstance(content, bytes) else content
        return tables

    @cached_property
    def times(self) -> np.ndarray:
        """Each row's time; NaT where it has none that can be used."""
        times, stamps = self.stamps("time")
        readable = ~np.isnat(times)
        if not (readable & stamps.timed).any():
            first = " ".join(str(cell) for role in ("date", "time") for cell in self.text(role).drop_null()[:1])
            cause = "the dates have no time of day" if readable.any() else "no cell holds a date and a time"
            if "date" not in self.mapping and is_clock(self.table.sample(self.mapping["time"])):
                cause = "the times of day have no date"
            raise DataError(
                f"{self.place('time')}: {cause}, as in {quote(first)}. "
                "Times should look like 2024-01-31 08:05. To use another column, choose it or give --column time=NAME."
            )
        self.note_rows("unreadable times", self.filled("time") & ~readable, "time", "Times cannot be read.")
        # Some programs write midnight as a bare date; elsewhere a bare date means that the time is not known.
        if not stamps.timed.all():
            step = np.abs(np.diff(times)) <= _NEAR_MIDNIGHT
            midnight = np.r_[False, step & stamps.timed[:-1]] | np.r_[step & stamps.timed[1:], False]
            untimed = readable & ~stamps.timed & ~midnight
            self.note_rows("dates without a time", untimed, "time", "Rows have a date but no time of day.")
            times = np.where(untimed, NO_TIME, times)
        if stamps.utc.any() or not np.isnan(stamps.offset).all():
            self.offsets = stamps.offset
            written = pd.Series(np.where(stamps.utc, 0, stamps.offset)).ffill().bfill().to_numpy()
            times = times - (60 * written).astype("m8[s]")
        return times

    def shown_offsets(self, role: str) -> np.ndarray:
        """How many minutes the role's local times are ahead of the rows' times in UTC; NaN if they do not show it."""
        readings = parse_stamps(self.text(role)).readings.values()
        ahead = np.array([(local - self.times) / np.timedelta64(15, "m") for local in readings])
        shown = 15 * np.round(np.fmin.reduce(np.where(np.abs(ahead) <= 14 * 4, ahead, np.nan)))
        # An export repeats UTC as the local time where it knows no better.
        return np.where(shown == 0, np.nan, shown)

    def set_utc(self, offsets: np.ndarray) -> None:
        """Take the times for UTC, marked so or not, with these local offsets in minutes; NaN where unknown."""
        timed = ~np.isnat(self.times)
        offsets = np.where(timed & (np.abs(offsets) <= DAY_MINUTES), offsets, np.nan)
        if self.offsets is not None:
            offsets = np.where(np.isnan(offsets) & (self.offsets != 0), self.offsets, offsets)
        self.offsets = offsets

    @cached_property
    def people(self) -> dict[str, np.ndarray]:
        """The rows of each person in the subject column. With no such column, the one name is empty."""
        named = self.filled("subject")
        if not named.any():
            return {"": np.arange(len(named))}
        names, index = self.labels("subject")
        limits.PEOPLE.check(len(names), self.report.file)
        self.note_rows("blank values", ~named, "time", "Rows name no person.", "Given to the person named above them.")
        above = np.maximum.accumulate(np.where(named, np.arange(len(named)), named.argmax()))
        return {names[code]: rows for code, rows in positions(index[above]).items()}

    @cached_property
    def owners(self) -> np.ndarray:
        """Each row's place in `people`."""
        numbers = np.zeros(len(self.table), np.int32)
        for number, rows in enumerate(self.people.values()):
            numbers[rows] = number
        return numbers

    def minutes(self, role: str = "duration") -> np.ndarray:
        """Durations in minutes, from numbers or h:mm:ss; 0 where blank."""
        clock, label = clock_minutes(self.text(role)), self.label(role)
        scale = 1 / 60 if re.search("sec|^durations$|^activetimes", label) else 60 if "hour" in label else 1
        return np.nan_to_num(np.where(np.isnan(clock), self.numbers(role, expected=np.isnan(clock)) * scale, clock))

    def add(self, stream: str, value: ArrayLike, where: np.ndarray | None = None, **fields: ArrayLike) -> None:
        """Add the rows in `where`, or else those that have a value, to a stream. Fields are per row or constant."""
        where = ~np.isnan(value) if where is None else where
        if not where.any():
            return
        undated = where & ~self.filled("time")
        self.note_rows("unreadable times", undated, "time", "Rows hold data but no time.")
        if STREAMS[stream].affects and undated.sum() > where.sum() / 5:
            problem = (
                f"Many of the {STREAMS[stream].label.lower()} have no time in column {quote(self.mapping['time'])}."
            )
            action = "Left out. If their times are in another column, put them in a file of their own."
            self.report.note("unreadable times", undated.sum(), problem, action, affects=(STREAMS[stream].affects,))
        rows = np.flatnonzero(where & ~np.isnat(self.times))
        at = slice(None) if len(rows) == len(where) else rows
        picked = {name: np.broadcast_to(cells, where.shape)[at] for name, cells in {**fields, "value": value}.items()}
        self.add_at(stream, rows, times=self.times[at], **picked)

    def add_at(
        self, stream: str, rows: ArrayLike, value: ArrayLike, times: ArrayLike | None = None, **fields: ArrayLike
    ) -> None:
        """Add an event for each of the row indices, which may repeat. Values, times and fields are per event."""
        rows = np.asarray(rows, int)
        if stream in DOSES:
            sources, records = self._identifiers(rows)
            # A calculator's record and a food record may hold one meal under two numbers.
            fields = {"source": sources, "record": records * (stream != "meals"), **fields}
        events = make_events(self.times[rows] if times is None else np.asarray(times), value, stream, **fields)
        timed = ~np.isnat(events["time"])
        if not timed.all():
            rows, events = rows[timed], events[timed]
        if len(rows):
            self.used[rows] = True
            self.streams.setdefault(stream, []).append((rows, events))

    def _identifiers(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' `source` and `record`. A plain `id` is the device's only where the upload is named too."""

        def hashed(pattern: str) -> np.ndarray:
            codes = np.zeros(len(rows), np.uint32)
            for words, index in (distinct(self.table.columns[name].take(rows)) for name in self.table.named(pattern)):
                codes = 31 * codes + np.array([zlib.crc32(word.encode()) for word in words.to_pylist()], "u4")[index]
            return codes

        sources = hashed(SOURCE_COLUMN)
        records = hashed(DOSE_ID_COLUMN + "|^id$" * self.table.has("uploadid$"))
        return np.where(sources, sources, zlib.crc32(ascii(self.report.file).encode())) ^ (records != 0), records

    def parts(self, subject: str, origin: str) -> list[Part]:
        """The events by person. `subject` is for a table that names nobody."""
        parts, origin = [], "" if self.options.subject else origin
        for name, rows in self.people.items():
            part = Part(self.options.subject or name or subject, self.report.file, {}, origin, bool(name) or not origin)
            part.timezone, part.zone, part.simulated = self.options.timezone, known_zone(self.zone), self.simulated
            parts.append(part)
            if self.offsets is not None:
                known = rows[~np.isnan(self.offsets[rows]) & ~np.isnat(self.times[rows])]
                part.offsets = make_events(self.times[known], self.offsets[known])
        for stream, pieces in self.streams.items():
            rows, events = map(joined, zip(*pieces, strict=True))
            if len(parts) == 1:
                parts[0].streams[stream] = events
                continue
            for number, own in positions(self.owners[rows]).items():
                parts[number].streams[stream] = events.take(own)
        return [part for part in parts if part.streams or part.zone]


def positions(codes: np.ndarray) -> dict[int, np.ndarray]:
    """Where each code stands, in the order of the codes."""
    return pd.Series(codes).groupby(codes).indices
