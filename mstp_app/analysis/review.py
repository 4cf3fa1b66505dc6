"""Glucose metrics laid out for reading."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import pandas as pd

from data_prep import Cohort, Person
from data_prep.metrics import cohort_metrics, consensus_goals, glucose_events
from mstp_app.analysis.labels import Units

_COLUMNS = {
    "subject": "Person",
    "time_in_range": "In range %",
    "time_below_range": "Below %",
    "time_above_range": "Above %",
    "mean": "Mean",
    "cv": "CV %",
    "gmi": "GMI %",
    "gri": "GRI",
    "igc": "IGC",
    "lbgi": "LBGI",
    "hbgi": "HBGI",
    "low_events": "Lows",
    "high_events": "Highs",
    "days": "Days",
    "wear": "Wear %",
    "sufficient": "Enough data",
}
GLOSSARY = (
    "CV: coefficient of variation. GMI: glucose management indicator. GRI: glycemia risk index. IGC: index of "
    "glycemic control. LBGI and HBGI: low and high blood glucose indices. Lows and highs are events of 15 minutes or "
    "more. Enough data: at least 14 days and 70% wear."
)


def metrics_of(cohort: Cohort) -> pd.DataFrame:
    """One row of metrics for each person, indexed by their name."""
    return cohort_metrics(cohort).set_index("subject", drop=False)


def cohort_table(metrics: pd.DataFrame, units: Units) -> pd.DataFrame:
    table = metrics[list(_COLUMNS)].assign(
        mean=metrics["mean"] * units.factor, sufficient=metrics["sufficient"].map({True: "Yes", False: "No"})
    )
    return table.round(1).rename(columns={**_COLUMNS, "mean": f"Mean {units.name}"})


def people_table(cohort: Cohort) -> pd.DataFrame:
    """What each person's files hold."""
    rows = [
        {
            "Person": person.subject,
            "From": str(person.glucose["time"].min().date()) if len(person.glucose) else "",
            "To": str(person.glucose["time"].max().date()) if len(person.glucose) else "",
            "Readings": int(person.glucose["measured"].sum()),
            "Boluses": len(person.boluses),
            "Automatic": int(person.boluses["automatic"].sum()),
            "Meals": len(person.meals),
            "Also": ", ".join(["basal"] * bool(len(person.basal)) + [*person.signals, *person.spans]).replace("_", " "),
        }
        for person in cohort.people
    ]
    return pd.DataFrame(rows)


def cohort_sentence(metrics: pd.DataFrame) -> str:
    return (
        f"{(metrics['time_in_range'] > 70).sum()} of {len(metrics)} meet the goal of over 70% time in range, and "
        f"{(metrics['time_below_range'] < 4).sum()} the goal of under 4% below it."
    )


def person_sentence(metrics: Mapping[str, Any], units: Units) -> str:
    return (
        f"In range {metrics['time_in_range']:.0f}% of the time and below it {metrics['time_below_range']:.1f}%, with a "
        f"mean of {units.text(metrics['mean'])}, over {metrics['days']:.0f} days at {metrics['wear']:.0f}% wear."
    )


def goal_table(metrics: Mapping[str, Any]) -> pd.DataFrame:
    goals = consensus_goals(metrics)
    return pd.DataFrame(
        {
            "Measure": goals["label"],
            "Goal": goals["goal"],
            "Actual": ["" if pd.isna(value) else f"{value:.1f}%" for value in goals["value"]],
            "Met": goals["met"].map({True: "✓ Yes", False: "✗ No"}),
        }
    )


def event_table(person: Person, units: Units) -> pd.DataFrame:
    events = glucose_events(person)
    return pd.DataFrame(
        {
            "Event": [kind.replace("_", " ").capitalize() for kind in events["kind"]],
            "Start": events["start"],
            "Minutes": events["minutes"].round(),
            f"Extreme {units.name}": (events["extreme"] * units.factor).round(1),
        }
    )


def days_of(person: Person) -> list[date]:
    return list(person.glucose["time"].dt.normalize().drop_duplicates().dt.date)


def one_day(person: Person, day: date) -> Person:
    """The events of one calendar day, with the basal rate that was running at midnight."""
    start = pd.Timestamp(day)
    end = start + pd.Timedelta(days=1)

    def within(events: pd.DataFrame) -> pd.DataFrame:
        return events[events["time"].between(start, end)]

    basal = pd.concat([person.basal[person.basal["time"] < start].tail(1).assign(time=start), within(person.basal)])
    return replace(
        person,
        glucose=within(person.glucose),
        boluses=within(person.boluses),
        meals=within(person.meals),
        basal=pd.concat([basal, basal.tail(1).assign(time=end)]),
        spans={name: spans[(spans["end"] > start) & (spans["start"] < end)] for name, spans in person.spans.items()},
    )
