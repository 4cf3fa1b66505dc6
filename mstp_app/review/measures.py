"""The review's numbers, named and rounded in one way for the page, the commands and the printed summary."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mstp_app.pipeline.labels import Units
from mstp_app.review.visit import Visit

INSULINS = {"bolus": "Bolus insulin", "automatic": "Automatic boluses", "basal": "Basal", "long_acting": "Long-acting"}


class Measure(NamedTuple):
    label: str
    unit: str
    decimals: int


MEASURES = {
    "time_in_range": Measure("In range", "%", 1),
    "time_below_range": Measure("Below range", "%", 1),
    "time_very_low": Measure("Very low", "%", 1),
    "time_above_range": Measure("Above range", "%", 1),
    "time_very_high": Measure("Very high", "%", 1),
    "cv": Measure("CV", "%", 1),
    "mean": Measure("Mean", "glucose", 0),
    "gmi": Measure("GMI", "%", 1),
    "gmi_mmol_mol": Measure("GMI", "mmol/mol", 0),
    "gri": Measure("GRI", "", 0),
    "igc": Measure("IGC", "", 1),
    "lbgi": Measure("LBGI", "", 1),
    "hbgi": Measure("HBGI", "", 1),
    "low_events": Measure("Lows", "", 0),
    "high_events": Measure("Highs", "", 0),
    "days": Measure("Days", "", 0),
    "wear": Measure("Wear", "%", 0),
}
AMOUNTS = {
    "insulin_per_day": Measure("Total insulin", "U", 1),
    **{f"{name}_per_day": Measure(label, "U", 1) for name, label in INSULINS.items()},
    "boluses_per_day": Measure("Number of boluses", "", 1),
    "carbs_per_day": Measure("Carbohydrates", "g", 0),
}


def shown(mgdl: Any, units: Units) -> Any:
    """Glucose as a meter shows it: whole mg/dL, or mmol/L to one decimal."""
    return np.round(mgdl * units.factor, int(units.mmol))


def measure(key: str, units: Units) -> Measure:
    """One of `MEASURES` or `AMOUNTS`, in the unit on show."""
    found = MEASURES.get(key) or AMOUNTS[key]
    return Measure(found.label, units.name, int(units.mmol)) if key == "mean" else found


def number(visit: Visit | None, key: str, units: Units) -> float:
    """A measure, rounded; NaN if it is unknown. It is never rounded onto its goal, where it could seem misjudged."""
    value = None if visit is None else (visit.means if key in AMOUNTS else visit.metrics or {}).get(key)
    if visit is None or value is None:
        return np.nan
    rounded = round(value * (units.factor if key == "mean" else 1), measure(key, units).decimals)
    return round(value, 2) if rounded == visit.goal_set.limits.get(key) else rounded


def text(visit: Visit | None, key: str, units: Units) -> str:
    """`number` with its unit, or a dash."""
    value, (_, unit, decimals) = number(visit, key, units), measure(key, units)
    digits = f"{value:.{decimals if round(value, decimals) == value else 2}f}"
    return "–" if np.isnan(value) else digits + (unit if unit in "%" else f" {unit}")


def change(visit: Visit, key: str, units: Units) -> float:
    """The difference of the rounded figures, so that what is shown adds up."""
    if key.endswith("_events") and number(visit, "days", units) != number(visit.before, "days", units):
        return np.nan  # Counts over periods of different lengths do not compare.
    if key == "insulin_per_day" and visit.before and insulin_kinds(visit) != insulin_kinds(visit.before):
        return np.nan  # Nor do totals of different parts.
    return round(number(visit, key, units) - number(visit.before, key, units), measure(key, units).decimals)


def change_text(visit: Visit, key: str, units: Units) -> str:
    """`change` with its sign; empty with nothing to compare."""
    step = change(visit, key, units)
    return "" if np.isnan(step) else f"{step:{'+' if step else 'z'}.{measure(key, units).decimals}f}".replace("-", "−")


def amounts(visit: Visit) -> list[str]:
    """The keys of `AMOUNTS` that were logged. One kind of insulin makes no total."""
    total = len(insulin_kinds(visit)) > 1
    return [key for key in AMOUNTS if visit.means[key] is not None and (total or key != "insulin_per_day")]


def insulin_kinds(visit: Visit) -> list[str]:
    return [name for name in INSULINS if visit.means[f"{name}_per_day"] is not None]
