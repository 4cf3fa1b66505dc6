"""What people do about highs, in sentences and tables. Tables can hold subjects' names, to be escaped where shown."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import data_prep
from data_prep import Highs
from mstp_app.pipeline.labels import Units

TITLE = "What people do about highs"
DESCRIPTION_ONLY = (
    "These figures do not show what a correction does, because people correct the highs that look worst and leave "
    "those that pass quickly."
)
# Nothing is called usual or typical on fewer.
FEWEST_HIGHS = 5
_UNKNOWN = "–"
_OBSTACLES = {
    **dict.fromkeys(("no_reading", "old_reading"), "there are no glucose readings"),
    "no_boluses": "no boluses are logged in the day before them",
    "no_meals": "no meals are logged in the day before them, so a correction cannot be told from a meal bolus",
}


def definition(highs: Highs, units: Units) -> str:
    """Which highs are counted."""
    moments = data_prep.describe_moments(highs.settings, units.text)
    return f"A high counts once, from its first moment of g{moments[1:]}"


def sentences(highs: Highs, units: Units) -> list[str]:
    """How many highs and what was done; then what followed with a correction, and without."""
    found = highs.summary(fewest=FEWEST_HIGHS)
    if not found["highs"]:
        return [_why_none(highs, units)]
    n_people = highs.table["subject"].nunique()
    people = f" in {n_people:,} {'simulated ' * highs.simulated}people" if n_people > 1 else ""
    counted = f"{found['highs']:,} high{'s' * (found['highs'] != 1)} away from meals{people}"
    first = f"{counted}; no correction was logged."
    if found["corrected"]:
        dose = "" if np.isnan(found["dose"]) else f" and with {_dose(found['dose'])}"
        usual = "" if np.isnan(found["wait"]) else f", typically after {_minutes(found['wait'])}{dose}"
        first = f"{counted}; {found['corrected']:,} corrected ({found['share_corrected']:.0%}){usual}."
        if pumped := int((highs.table["corrected"] & highs.table["subject"].isin(highs.unmarked)).sum()):
            which = "These" if pumped == found["corrected"] else f"{pumped:,} of these"
            first += f" {which} may be an automated pump's own boluses, which the files do not mark."
    starts = {"with": "Four hours after a correction", "without": "Four hours into an uncorrected high"}
    return [
        first,
        *(_followed(start, found, group, units) for group, start in starts.items() if found[f"seen_{group}"]),
    ]


def headlines(highs: Highs) -> list[tuple[str, str, str]]:
    """The label, value and detail of four figures; none if there is no high."""
    found = highs.summary(fewest=FEWEST_HIGHS)
    if not found["highs"]:
        return []
    return [
        ("Highs", f"{found['highs']:,}", "away from meals"),
        ("Corrected", f"{found['share_corrected']:.0%}", f"{found['corrected']:,} of them"),
        ("Usual wait", _minutes(found["wait"]), "needs 5 corrections" if np.isnan(found["wait"]) else "median"),
        ("Usual dose", _dose(found["dose"]), "needs 5 known doses" if np.isnan(found["dose"]) else "median"),
    ]


def people_table(highs: Highs, units: Units) -> pd.DataFrame:
    """One row of text for each person, after one for everyone."""
    rows = [{"subject": "Everyone", **highs.summary(fewest=FEWEST_HIGHS)}] * (len(highs.subjects) > 1)
    return pd.DataFrame(
        {
            "Person": row["subject"],
            "Highs": row["highs"],
            "Corrected": f"{row['share_corrected']:.0%}" if row["highs"] else _UNKNOWN,
            "Usual wait": _minutes(row["wait"]),
            "Usual dose": _dose(row["dose"]),
            f"4 h later, corrected ({units.name})": _change(row["change_with"], units),
            f"4 h later, uncorrected ({units.name})": _change(row["change_without"], units),
            "Lows, corrected": _lows(row, "with"),
            "Lows, uncorrected": _lows(row, "without"),
        }
        for row in [*rows, *highs.by_person(fewest=FEWEST_HIGHS).to_dict("records")]
    )


def highs_table(highs: Highs, units: Units) -> pd.DataFrame:
    """One row for each high, the latest first, with the index of `highs.table`."""
    table = highs.table.sort_values("start", ascending=False, kind="stable")
    columns = {
        "Person": table["subject"],
        "Start": table["start"],
        f"Glucose ({units.name})": (table["glucose"] * units.factor).round(int(units.mmol)),
        f"Peak ({units.name})": (table["peak"] * units.factor).round(int(units.mmol)),
        "Lasted (min)": table["minutes"],
        "Correction": [
            f"{'A bolus' if np.isnan(dose) else _dose(dose)} after {_minutes(wait)}" if wait > 0 else "None"
            for dose, wait in zip(table["dose"], table["wait"], strict=True)
        ],
        "Low within 4 h": table["low_after"].map({1.0: "Yes", 0.0: "No"}).fillna("Unknown"),
    }
    return pd.DataFrame(columns).drop(columns=["Person"] * (len(highs.subjects) == 1))


def _why_none(highs: Highs, units: Units) -> str:
    codes = Counter(highs.obstacles.get(subject) for subject in highs.subjects)
    for code, _ in codes.most_common():
        if code in _OBSTACLES:
            return f"No highs can be judged: {_OBSTACLES[code]}."
    return f"No highs above {units.text(highs.settings.high_glucose)} away from meals and boluses."


def _followed(start: str, found: Mapping[str, Any], group: str, units: Units) -> str:
    change, lows = found[f"change_{group}"], f"low had followed in {_lows(found, group)}."
    if np.isnan(change):
        return f"{start}, a {lows}"
    moved = f"{units.text(abs(change))} {'higher' if change > 0 else 'lower'}"
    return f"{start}, glucose was typically {moved if float(units.number(change)) else 'unchanged'}; a {lows}"


def _lows(found: Mapping[str, Any], group: str) -> str:
    return f"{found[f'lows_{group}']:,} of {found[f'seen_{group}']:,}" if found[f"seen_{group}"] else _UNKNOWN


def _change(mgdl: float, units: Units) -> str:
    if np.isnan(mgdl):
        return _UNKNOWN
    size = units.number(abs(mgdl))
    return ("+" if mgdl > 0 else "−") + size if float(size) else size


def _minutes(minutes: float) -> str:
    return _UNKNOWN if np.isnan(minutes) else f"{minutes:.0f} min"


def _dose(units: float) -> str:
    return _UNKNOWN if np.isnan(units) else f"{round(units, 1 if units >= 1 else 2):g} U"
