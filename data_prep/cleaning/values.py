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
    """

    label: str
    lowest: float
    highest: float
    unit: str = ""
    single: bool = True
    echo_seconds: int = 0
    most_days: int = 7


RULES = {
    "glucose": Rule("Glucose readings", 20, 800, " mg/dL"),
    "boluses": Rule("Boluses", 0, 100, " U", single=False, echo_seconds=59),
    "basal": Rule("Basal rates", 0, 35, " U/h"),
    "temp_basal": Rule("Temporary basal rates", 0, 35, " U/h", single=False),
    "temp_percent": Rule("Temporary basal percentages", 0, 1000, "%", single=False),
    "basal_schedule": Rule("Scheduled basal rates", 0, 35, " U/h", single=False, most_days=1),
    "basal_pulses": Rule("Basal pulses", 0, 10, " U", single=False),
    "long_acting": Rule("Long-acting doses", 0, 300, " U", single=False, echo_seconds=59),
    "meals": Rule("Meals", 0, 500, " g", single=False, echo_seconds=59),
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
    events = report.drop("impossible values", events, outside, problem)
    endless = ~((events["minutes"] >= 0) & (events["minutes"] <= rule.most_days * 24 * 60))
    problem = f"{rule.label} last under zero or over {rule.most_days} days."
    events = report.drop("impossible values", events, endless, problem)
    if (np.diff(seconds(events)) > rule.echo_seconds).all():
        return events
    events = _drop_repeats(events, rule, report)
    return _average_rivals(events, rule, report) if rule.single else events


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
    kept = report.drop("conflicting values", events, later, problem, "Each time has their average.")
    kept["value"] = np.bincount(group, events["value"]) / np.bincount(group)
    return kept
