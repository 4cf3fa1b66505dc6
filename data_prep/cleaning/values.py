"""Removes impossible values and duplicates from one stream of events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.cleaning.events import seconds
from data_prep.cleaning.report import Report


@dataclass(frozen=True)
class Rule:
    """What a stream can hold.

    Attributes:
        single: It has one value at a time, so differing values at one time are averaged.
        echo_seconds: An equal event this soon after another is the same event stored twice.
        most_days: The longest that an event can last.
        affects: What a warning about it calls it.
    """

    label: str
    lowest: float
    highest: float
    unit: str = ""
    single: bool = True
    echo_seconds: int = 0
    most_days: int = 7
    affects: str = ""


# Sensors read once a minute at most, so readings closer than this are one reading from two uploaders.
_TWIN_SECONDS = 30
# An uploader may also be late. Then only an equal value, with no other reading near, shows that it is the same one.
_LATE_TWIN_SECONDS, _CLEAR_SECONDS = 120, 150
# Twins among fewer of the readings than this are a sensor's own backfill or a scan, and weigh next to nothing.
_TWIN_SHARE = 0.05
_SUSPECT_SHARE, _FEWEST_SUSPECT = 0.2, 3

RULES = {
    "glucose": Rule("Glucose readings", 20, 800, " mg/dL", affects="glucose"),
    "boluses": Rule("Boluses", 0, 100, " U", single=False, echo_seconds=59, affects="boluses"),
    "basal": Rule("Basal rates", 0, 35, " U/h", affects="basal"),
    "temp_basal": Rule("Temporary basal rates", 0, 35, " U/h", single=False),
    "temp_percent": Rule("Temporary basal percentages", 0, 1000, "%", single=False),
    "basal_schedule": Rule("Scheduled basal rates", 0, 35, " U/h", single=False, most_days=1),
    "basal_pulses": Rule("Basal pulses", 0, 10, " U", single=False),
    "long_acting": Rule("Long-acting doses", 0, 300, " U", single=False, echo_seconds=59),
    "meals": Rule("Meals", 0, 500, " g", single=False, echo_seconds=59, affects="carbs"),
    "heart_rate": Rule("Heart rates", 20, 250, " a minute"),
    "gsr": Rule("Skin conductances", 0, 1000),
    "skin_temperature": Rule("Skin temperatures", 1, 130),
    "air_temperature": Rule("Air temperatures", -60, 150),
    "acceleration": Rule("Accelerations", -10_000, 10_000),
    "steps": Rule("Step counts", 0, 100_000),
    "hypo_event": Rule("Reported lows", 0, 1),
    # Some people leave a pump's sleep or exercise mode on for weeks.
    "sleep": Rule("Sleep periods", 0, 1000, single=False, most_days=366),
    "work": Rule("Work periods", 0, 1000, single=False),
    "exercise": Rule("Exercise periods", 0, 1000, single=False, most_days=366),
}


def clean_stream(name: str, events: np.ndarray, report: Report) -> np.ndarray:
    """The stream in time order, with each event once and only possible values."""
    rule = RULES[name]
    outside = (events["value"] < rule.lowest) | (events["value"] > rule.highest)
    problem = f"{rule.label} lie outside {rule.lowest:g} to {rule.highest:g}{rule.unit}."
    # Many programs write 0 for a missing reading.
    _warn_if_common(
        outside & (events["value"] != 0),
        rule,
        f"Many {rule.label.lower()} are impossible, so the rest may be misread too.",
        report,
    )
    events = report.drop("impossible values", events, outside, problem)
    endless = ~((events["minutes"] >= 0) & (events["minutes"] <= rule.most_days * 24 * 60))
    problem = f"{rule.label} last under zero or over {rule.most_days} days."
    events = report.drop("impossible values", events, endless, problem)
    if (np.diff(seconds(events)) <= rule.echo_seconds).any():
        events = _drop_repeats(events, rule, report)
        events = _average_rivals(events, rule, report) if rule.single else events
    return _drop_twins(events, report) if name == "glucose" else events


def _warn_if_common(flags: np.ndarray, rule: Rule, problem: str, report: Report) -> None:
    if rule.affects and flags.sum() >= max(_FEWEST_SUSPECT, _SUSPECT_SHARE * len(flags)):
        action = "Check the columns, their units and which column names the person."
        report.note(f"implausible {rule.affects}", flags.sum(), problem, action, affects=(rule.affects,))


def _drop_twins(readings: np.ndarray, report: Report) -> np.ndarray:
    """Keep the first of the readings that several uploaders stored moments apart."""
    problem = "Glucose readings are stored again moments later, as two uploaders do."
    gaps = np.diff(seconds(readings))
    if not (gaps <= _LATE_TWIN_SECONDS).any():
        return readings
    later = np.r_[False, (gaps < _TWIN_SECONDS) & (readings["fold"][1:] == readings["fold"][:-1])]
    burst = np.cumsum(~later) - 1
    # A long run of such readings is a fast instrument.
    later &= np.bincount(burst, np.r_[0, gaps] * later)[burst] < 2 * _TWIN_SECONDS
    readings = report.drop(
        "duplicates", readings, later & (later.mean() >= _TWIN_SHARE), problem, "Each was kept once."
    )
    gaps = np.diff(seconds(readings))
    clear = np.r_[True, gaps >= _CLEAR_SECONDS, True]
    equal = (np.diff(readings["value"]) == 0) & (readings["fold"][1:] == readings["fold"][:-1])
    late = np.r_[False, equal & (gaps <= _LATE_TWIN_SECONDS) & clear[:-2] & clear[2:]]
    return report.drop("duplicates", readings, late & (late.mean() >= _TWIN_SHARE), problem, "Each was kept once.")


def _drop_repeats(events: np.ndarray, rule: Rule, report: Report) -> np.ndarray:
    value = np.nan_to_num(events["value"], nan=-np.inf)
    order = np.lexsort((events["time"], events["minutes"], value))
    events, value = events[order], value[order]
    repeated = np.zeros(len(events), bool)
    repeated[1:] = (
        (value[1:] == value[:-1]) & (np.diff(events["minutes"]) == 0) & (np.diff(seconds(events)) <= rule.echo_seconds)
    )
    order = np.argsort(events["time"], kind="stable")
    problem = f"{rule.label} are stored more than once."
    return report.drop("duplicates", events[order], repeated[order], problem, "Each was kept once.")


def _average_rivals(events: np.ndarray, rule: Rule, report: Report) -> np.ndarray:
    later = np.r_[False, np.diff(seconds(events)) == 0]
    group = np.cumsum(~later) - 1
    problem = f"{rule.label} differ although they share a time."
    if rule is RULES["glucose"]:
        apart = later & (np.abs(np.diff(events["value"], prepend=0)) > 20)
        _warn_if_common(apart, rule, "Many times have several readings far apart, as if from several people.", report)
    kept = report.drop("conflicting values", events, later, problem, "Each time has their average.")
    kept["value"] = np.bincount(group, events["value"]) / np.bincount(group)
    return kept
