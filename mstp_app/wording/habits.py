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
    "This comparison does not show what a correction does, because people correct the highs that look worst and leave "
    "those that pass quickly."
)
# Nothing is called usual or typical on fewer.
FEWEST_HIGHS = 5
_UNKNOWN = "–"
_GROUPS = {"with": "After a correction", "without": "Without a correction"}
_OBSTACLES = {
    **dict.fromkeys(("no_reading", "old_reading"), "there are no glucose readings"),
    "no_boluses": "no boluses are logged",
    "no_meals": "no meals are logged. Without them, a correction looks the same as a meal bolus",
}


def definition(highs: Highs, units: Units) -> str:
    """Which highs are counted."""
    moments = data_prep.describe_moments(highs.settings, units.text)
    return f"A high here means g{moments[1:]} Each high counts once, however long it lasts."


def sentences(highs: Highs, units: Units) -> list[str]:
    """How many highs and what was done; then what followed with a correction, and without."""
    found = highs.summary(fewest=FEWEST_HIGHS)
    if not found["highs"]:
        return [_why_none(highs, units)]
    n_people = highs.table["subject"].nunique()
    people = f" in {n_people:,} {'simulated ' * highs.simulated}people" if n_people > 1 else ""
    highs_were = f"{found['highs']:,} highs" if found["highs"] > 1 else "1 high"
    corrected = f"{found['corrected']:,} ({found['share_corrected']:.0%})" if found["corrected"] else "none"
    first = f"Of {highs_were} away from meals{people}, {corrected} got a correction."
    if not np.isnan(found["wait"]):
        dose = "" if np.isnan(found["dose"]) else f", and the usual dose was {_dose(found['dose'])}"
        first += f" The usual wait was {found['wait']:.0f} minutes{dose}."
    if pumped := int((highs.table["corrected"] & highs.table["subject"].isin(highs.unmarked)).sum()):
        first += f" An automated pump may have given {pumped:,} of the corrections; the files do not say."
    return [first, *(_followed(found, group, units) for group in _GROUPS if found[f"seen_{group}"])]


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
            f"4-hour change, corrected ({units.name})": _change(row["change_with"], units),
            f"4-hour change, uncorrected ({units.name})": _change(row["change_without"], units),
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
            return f"Highs and corrections cannot be counted for these days, because {_OBSTACLES[code]}."
    return f"There were no highs above {units.text(highs.settings.high_glucose)} away from meals and boluses."


def _followed(found: Mapping[str, Any], group: str, units: Units) -> str:
    change = found[f"change_{group}"]
    lows = f"{_GROUPS[group]}, a low came within four hours in {_lows(found, group)} cases with enough readings."
    if np.isnan(change):
        return lows
    moved = f"{units.text(abs(change))} {'higher' if change > 0 else 'lower'}"
    return f"{lows} By then, glucose was typically {moved if float(units.number(change)) else 'unchanged'}."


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
