"""One person's events on a 5-minute grid. The row at time t holds what happened in (t − 5 min, t].

A *slot* is a row's number, counted in 5-minute steps from the midnight that began 1970.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from data_prep.records import Person

Floats = NDArray[np.float64]
Slots = NDArray[np.int64]
Flags = NDArray[np.bool_]

ROW_MINUTES = 5
ROWS_PER_HOUR = 60 // ROW_MINUTES
ROWS_PER_DAY = 24 * ROWS_PER_HOUR

_ROW_NANOSECONDS = ROW_MINUTES * 60 * 10**9
_LONGEST_BRIDGED_SILENCE = 6 * ROWS_PER_HOUR


def slot_of(times: ArrayLike) -> Slots:
    """The row that holds each time."""
    if isinstance(times, pd.Series):
        times = times.to_numpy()  # NumPy's own conversion of a Series is slow.
    return -(-np.asarray(times, dtype="datetime64[ns]").astype(np.int64) // _ROW_NANOSECONDS)


def time_of(slots: ArrayLike) -> NDArray[np.datetime64]:
    """The time at which each row ends."""
    return (np.asarray(slots, dtype=np.int64) * _ROW_NANOSECONDS).astype("datetime64[ns]")


def make_log(person: Person, wearable_carry_minutes: int = 30) -> pd.DataFrame:
    """Lay a person's events on the 5-minute grid.

    Rows run from the first reading, bolus or meal to the last. A silence of over six hours gets no rows, so the
    log's size follows the number of events and not the dates.

    Returns:
        `time`; `glucose` (mean of the measured readings in mg/dL, otherwise NaN), `measured` and `mmol`; `bolus`
        (known units started), `bolus_delivered` (the same with extended boluses spread out), `n_boluses`,
        `n_automatic` and `n_unknown_doses`; `carbs`; then whichever the person has of `basal`, the wearable
        channels, `steps`, `hypo_event`, `sleep`, `work` and `exercise`.
    """
    return pd.DataFrame(log_columns(person, wearable_carry_minutes))


def log_columns(person: Person, wearable_carry_minutes: int) -> dict[str, np.ndarray]:
    """The columns of `make_log`."""
    readings = measured_readings(person)
    delivery_slots, delivered = _deliveries(person.boluses)
    hypo_events = person.signals.get("hypo_event")
    timed = [readings, person.meals] + ([] if hypo_events is None else [hypo_events])
    slots = _grid(np.concatenate([delivery_slots, *(slot_of(events["time"]) for events in timed)]))

    glucose = _mean(slots, readings, "value")
    bolus_slots = slot_of(person.boluses["time"])
    columns = {
        "time": time_of(slots),
        "glucose": glucose,
        "measured": ~np.isnan(glucose),
        "mmol": _mean(slots, readings, "mmol") > 0,
        "bolus": _sum(slots, bolus_slots, person.boluses["dose"]),
        "bolus_delivered": _sum(slots, delivery_slots, delivered),
        "n_boluses": _sum(slots, bolus_slots, np.ones(len(bolus_slots))).astype(int),
        "n_automatic": _sum(slots, bolus_slots, person.boluses["automatic"]).astype(int),
        "n_unknown_doses": _sum(slots, bolus_slots, person.boluses["dose"].isna()).astype(int),
        "carbs": _sum(slots, slot_of(person.meals["time"]), person.meals["carbs"]),
    }
    if person.basal["rate"].notna().any():
        columns["basal"] = latest(slot_of(person.basal["time"]), person.basal["rate"].to_numpy(float), slots)
    for name, signal in person.signals.items():
        if signal["value"].notna().any():
            columns[name] = _signal(slots, name, signal, wearable_carry_minutes // ROW_MINUTES)
    for name, spans in person.spans.items():
        if len(spans):
            columns[name] = _span_levels(slots, spans)
    return columns


def measured_readings(person: Person) -> pd.DataFrame:
    """The glucose readings that a sensor really took."""
    glucose = person.glucose
    return glucose[glucose["measured"].to_numpy(bool) & np.isfinite(glucose["value"].to_numpy(float))]


def latest(slots: Slots, values: Floats, wanted: Slots, max_age: float = np.inf) -> Floats:
    """The last value at or before each wanted slot; NaN if there is none within `max_age` rows."""
    if not len(slots) or not wanted.size:
        return np.full(wanted.shape, np.nan)
    first, last = wanted.min(), wanted.max()
    if last - first >= 2 * wanted.size:
        return _unless_old(slots, values, wanted, np.searchsorted(slots, wanted, side="right") - 1, max_age)
    # Where the wanted slots lie close together, answering for every row between them is faster than searching.
    n_before, n_within = np.searchsorted(slots, [first, last + 1])
    index = n_before - 1 + np.bincount(slots[n_before:n_within] - first, minlength=last - first + 1).cumsum()
    return _unless_old(slots, values, np.arange(first, last + 1), index, max_age)[wanted - first]


def distinct(slots: Slots) -> Slots:
    """`np.unique`, many times faster on slots that are nearly in order."""
    ordered = np.sort(slots, axis=None, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def _unless_old(slots: Slots, values: Floats, wanted: Slots, index: Slots, max_age: float) -> Floats:
    return np.where((index >= 0) & (wanted - slots[index] <= max_age), values[index], np.nan)


def _grid(event_slots: Slots) -> Slots:
    events = distinct(event_slots)
    step = np.diff(events, append=events[-1:] + 1)
    return _ranges(events, np.where(step <= _LONGEST_BRIDGED_SILENCE, step, 1))


def _ranges(starts: Slots, lengths: Slots) -> Slots:
    """`arange(start, start + length)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def _deliveries(boluses: pd.DataFrame) -> tuple[Slots, Floats]:
    minutes = np.nan_to_num(boluses["minutes"].to_numpy(float))
    n_rows = np.clip(np.ceil(minutes / ROW_MINUTES), 1, ROWS_PER_DAY).astype(np.int64)
    return _ranges(slot_of(boluses["time"]), n_rows), np.repeat(boluses["dose"].to_numpy(float) / n_rows, n_rows)


def _sum(slots: Slots, event_slots: Slots, values: ArrayLike) -> Floats:
    """Totals by row, for events that all have a row. Unknown amounts add nothing."""
    amounts = np.asarray(values, dtype=float)
    rows = np.searchsorted(slots, event_slots)
    return np.bincount(rows, np.where(np.isnan(amounts), 0, amounts), minlength=len(slots)).astype(float)


def _totals(events: pd.DataFrame, column: str) -> tuple[Slots, Floats, Slots]:
    """The slots that hold a known value, with the sum and the number of values in each."""
    values = events[column].to_numpy(float)
    known = ~np.isnan(values)
    slots = slot_of(events["time"])[known]
    order = np.argsort(slots, kind="stable")
    slots = slots[order]
    is_new = np.diff(slots, prepend=slots[:1] - 1) > 0
    rows = is_new.cumsum() - 1
    return slots[is_new], np.bincount(rows, values[known][order]).astype(float), np.bincount(rows)


def _mean(slots: Slots, events: pd.DataFrame, column: str, carry_rows: int = 0) -> Floats:
    event_slots, sums, counts = _totals(events, column)
    return latest(event_slots, sums / counts, slots, carry_rows)


def _signal(slots: Slots, name: str, signal: pd.DataFrame, carry_rows: int) -> Floats:
    if name == "hypo_event":
        return np.minimum(_sum(slots, slot_of(signal["time"]), signal["value"]), 1)
    if name == "steps":
        event_slots, sums, _ = _totals(signal, "value")
        return latest(event_slots, sums, slots, max_age=0)
    return _mean(slots, signal, "value", carry_rows)


def _span_levels(slots: Slots, spans: pd.DataFrame) -> Floats:
    """The highest level of any span that touches each row. A span without a level counts as 1."""
    levels = np.zeros(len(slots))
    firsts = np.searchsorted(slots, slot_of(spans["start"]))
    stops = np.searchsorted(slots, slot_of(spans["end"]), side="right")
    for first, stop, level in zip(firsts, stops, spans["value"].fillna(1.0), strict=True):
        levels[first:stop] = np.maximum(levels[first:stop], level)
    return levels
