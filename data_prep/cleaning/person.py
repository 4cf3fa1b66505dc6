"""From everything that was read about a person to a `Person` and the findings about them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from data_prep.cleaning.basal import basal_rates
from data_prep.cleaning.clock import drop_stray_dates, local_streams
from data_prep.cleaning.events import NO_EVENTS, SIGNALS, SPANS, Part, ends, seconds
from data_prep.cleaning.interpolation import bridged
from data_prep.cleaning.plausibility import check_plausibility
from data_prep.cleaning.report import CHOOSE_COLUMN, LEFT_OUT, Report, show_time
from data_prep.cleaning.values import clean_stream
from data_prep.records import Person

GAP_MINUTES = 45


def clean_streams(parts: Sequence[Part], report: Report) -> dict[str, np.ndarray]:
    """One person's streams, joined and cleaned. Streams that end up empty are left out."""
    _keep_sensor_glucose(parts, report)
    streams = local_streams(parts, report)
    # A pump's settings may be years older than the record, and make no record on their own.
    settings = {name: streams.pop(name) for name in ("basal_schedule",) if name in streams}
    streams = {**drop_stray_dates(streams, report), **settings} if streams else {}
    cleaned = {name: clean_stream(name, events, report) for name, events in streams.items()}
    if "long_acting" in cleaned and not cleaned.keys() & {"basal", "temp_basal", "temp_percent", "basal_pulses"}:
        problem = "A profile lists basal rates, but this person injects long-acting insulin and has no pump records."
        report.note("unused records", len(cleaned.pop("basal_schedule", ())), problem, LEFT_OUT)
    if len(cleaned.get("long_acting", ())) and "boluses" in cleaned:
        cleaned["boluses"] = _drop_marks_of_injections(cleaned["boluses"], cleaned["long_acting"], report)
    kept = {name: events for name, events in cleaned.items() if len(events)}
    return kept if kept.keys() - settings.keys() else {}


def _keep_sensor_glucose(parts: Sequence[Part], report: Report) -> None:
    """Where a table has a sensor's readings, leave out the glucose of the tables that cannot be a sensor's."""
    with_glucose = [part for part in parts if part.span]
    reasons, has_sensor = {}, False
    for part in with_glucose if len(with_glucose) > 1 else ():
        times = np.unique(seconds(part.streams["glucose"]))
        if part.meter or (len(times) > 1 and np.median(np.diff(times)) > 60 * GAP_MINUTES):
            reasons[part] = "look like finger sticks"
        elif np.isin(times, seconds(part.streams.get("meals", NO_EVENTS))).all():  # As a food log's sugar does.
            reasons[part] = "stand only beside meals"
        else:
            has_sensor |= len(times) > 1
    for part, reason in reasons.items() if has_sensor else ():
        problem = f"The glucose values in {part.file} {reason}. Another table has the sensor readings."
        report.note_events("meter readings", part.streams.pop("glucose"), problem, LEFT_OUT)


def _drop_marks_of_injections(boluses: np.ndarray, long_acting: np.ndarray, report: Report) -> np.ndarray:
    """A diary that has one entry for all insulin leaves a bolus without a dose beside each long-acting injection."""
    times, injected = seconds(boluses), seconds(long_acting)
    beside = np.searchsorted(injected, times + 60, side="right") > np.searchsorted(injected, times - 60)
    problem = "Boluses with no dose were logged together with a long-acting injection, and are the same injection."
    return report.drop("long-acting insulin", boluses, beside & np.isnan(boluses["value"]), problem)


def make_person(streams: dict[str, np.ndarray], report: Report, unused: Collection[str] = ()) -> Person:
    """The record of cleaned streams, with what is missing or doubtful in them reported.

    `unused` is what the columns that were not read may hold, as in `Part.unused`.
    """
    glucose, boluses, meals, long_acting = (
        streams.get(name, NO_EVENTS) for name in ("glucose", "boluses", "meals", "long_acting")
    )
    measured = ~(glucose["interpolated"] | bridged(glucose))
    readings = glucose if measured.all() else glucose.compress(measured)
    _review_glucose(glucose.compress(~measured), readings, report)
    basal = basal_rates(streams)
    _review_doses(boluses, meals, unused, report)
    check_plausibility(readings, boluses, meals, basal, long_acting, report)

    def among(names: Sequence[str]) -> list[tuple[str, np.ndarray]]:
        return [(name, streams[name]) for name in names if name in streams]

    return Person(
        report.subject,
        glucose=_frame(time=glucose["time"], value=glucose["value"], measured=measured, mmol=glucose["mmol"]),
        boluses=_frame(
            time=boluses["time"], dose=boluses["value"], minutes=boluses["minutes"], automatic=boluses["automatic"]
        ),
        basal=_frame(time=basal["time"], rate=basal["value"]),
        meals=_frame(time=meals["time"], carbs=meals["value"]),
        long_acting=_frame(time=long_acting["time"], dose=long_acting["value"]),
        signals={name: _frame(time=own["time"], value=own["value"]) for name, own in among(SIGNALS)},
        spans={name: _frame(start=own["time"], end=ends(own), value=own["value"]) for name, own in among(SPANS)},
    )


def _frame(**columns: np.ndarray) -> pd.DataFrame:
    # Multiplying is many times faster than NumPy's own change of unit.
    ns = {name: (own.view(np.int64) * 10**9).view("M8[ns]") for name, own in columns.items() if own.dtype.kind == "M"}
    return pd.DataFrame(columns | ns)


def _review_glucose(drawn: np.ndarray, readings: np.ndarray, report: Report) -> None:
    action = "Kept, but nothing can be worked out without glucose. Add that file, or merge this person with another."
    report.note("no glucose", len(drawn) + len(readings) == 0, "There are no glucose readings for this person.", action)
    problem = "Some glucose values were filled in by the source, on straight lines between real readings."
    report.note_events("interpolated stretches", drawn, problem, "Marked as not measured, and left out of the metrics.")
    minutes = np.diff(seconds(readings)) / 60
    gaps = np.flatnonzero(minutes > GAP_MINUTES)
    longest = gaps[np.argsort(-minutes[gaps], kind="stable")[:2]]
    examples = [f"{minutes[gap] / 60:.1f} hours from {show_time(readings['time'][gap])}" for gap in longest]
    examples += [f"{minutes[gaps].sum() / 60:.1f} hours in all"] * (len(gaps) > 1)
    report.note("gaps", len(gaps), f"Glucose readings stop for over {GAP_MINUTES} minutes.", "Left as gaps.", examples)


def _review_doses(boluses: np.ndarray, meals: np.ndarray, unused: Collection[str], report: Report) -> None:
    action = f"The quality report names them. If one holds the amounts, {CHOOSE_COLUMN}."
    if not len(boluses) and "insulin" in unused:
        problem = "No boluses were read, although unused columns or rows may hold insulin."
        report.note("no boluses", 1, problem, action, affects=("boluses",))
    elif not len(boluses):
        action = "Their glucose can be reviewed, but no rule can be learned from them."
        report.note("no boluses", 1, "There are no boluses for this person.", action)
    elif not len(meals) and "food" in unused:
        problem = "No meals were read, although unused columns or rows are about food."
        report.note("no meals", 1, problem, action, affects=("carbs",))
    automatic, unknown = boluses[boluses["automatic"]], boluses[np.isnan(boluses["value"])]
    action = "Counted in daily insulin, and marked as automatic."
    report.note_events("automatic boluses", automatic, "The pump gave some boluses on its own.", action)
    problem = "Some boluses were logged without their dose."
    report.note_events("boluses without a dose", unknown, problem, "Kept as boluses of unknown dose.")
