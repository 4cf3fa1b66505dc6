"""The review's tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from data_prep.metrics import glucose_events
from mstp_app.pipeline.labels import Units
from mstp_app.review.measures import AMOUNTS, INSULINS, MEASURES, change, measure, number, shown
from mstp_app.review.visit import Visit, days_of
from mstp_app.review.wording import attention

_TOTALS = {
    "boluses_per_day": "Boluses/day",
    "insulin_per_day": "Insulin U/day",
    "carbs_per_day": "Carbs g/day",
    **{f"{name}_per_day": f"{label.split()[0]} U/day" for name, label in INSULINS.items()},
}


def heading(key: str, units: Units) -> str:
    """A measure's column in `cohort_table`."""
    return " ".join(measure(key, units)[:2]).strip()


def cohort_table(visits: Sequence[Visit], units: Units) -> pd.DataFrame:
    """A row of metrics for each visit, with the changes if anyone has a period before."""
    compared = ("time_in_range", "time_below_range", "mean") if any(visit.before for visit in visits) else ()
    columns: dict[str, Any] = {
        "Person": [v.subject for v in visits],
        "Attention": [attention(v, units) for v in visits],
    }
    for key in MEASURES:
        label, _, decimals = measure(key, units)
        columns[heading(key, units)] = _column([number(visit, key, units) for visit in visits], decimals)
        if key in compared:
            columns[f"{label} change"] = _column([change(visit, key, units) for visit in visits], decimals)
    columns |= _dates(visits)
    columns["Enough data"] = ["Yes" if visit.metrics and visit.metrics["sufficient"] else "No" for visit in visits]
    return pd.DataFrame(columns)


def totals_table(visits: Sequence[Visit], units: Units) -> pd.DataFrame:
    """What can be checked against a vendor's report. Amounts that nobody has get no column."""
    columns: dict[str, Any] = {"Person": [visit.subject for visit in visits]}
    if any(visit.warnings for visit in visits):
        columns["May be wrong"] = [", ".join(sorted({kind for w in v.warnings for kind in w.affects})) for v in visits]
    columns |= {
        **_dates(visits),
        "Days": [len(days_of(visit.person)) for visit in visits],
        "Readings": [visit.metrics["n_readings"] if visit.metrics else 0 for visit in visits],
        f"Mean {units.name}": _column([number(visit, "mean", units) for visit in visits], int(units.mmol)),
    }
    for key, title in _TOTALS.items():
        if not np.isnan(values := [number(visit, key, units) for visit in visits]).all():
            columns[title] = _column(values, AMOUNTS[key].decimals)
    if any(unknown := [visit.means["unknown_doses"] for visit in visits]):
        columns["Doses without amount"] = unknown
    if any(more := [", ".join([*v.person.signals, *v.person.spans]).replace("_", " ") for v in visits]):
        columns["Other data"] = more
    return pd.DataFrame(columns)


def event_table(visit: Visit, units: Units) -> pd.DataFrame:
    events = glucose_events(visit.person, goals=visit.goals)
    return pd.DataFrame(
        {
            "Event": [kind.replace("_", " ").capitalize() for kind in events["kind"]],
            "Day": events["start"].dt.date,
            "Start": events["start"].dt.strftime("%H:%M"),
            "Minutes": events["minutes"],
            f"Lowest or highest ({units.name})": _column(shown(events["extreme"], units).tolist(), int(units.mmol)),
        }
    )


def _column(values: list[float], decimals: int) -> Any:
    return values if decimals else pd.array(values, dtype="Float64").astype("Int64")


def _dates(visits: Sequence[Visit]) -> dict[str, list[str]]:
    return {
        "From": [str(visit.period.first) if visit.period else "" for visit in visits],
        "To": [str(visit.period.last) if visit.period else "" for visit in visits],
    }
