"""Glucose metrics and daily totals laid out for reading, rounded as a clinic rounds them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from data_prep import Person
from data_prep.metrics import Period, consensus_goals, cut, daily_totals, glucose_events, period_of
from mstp_app.pipeline.labels import Units
from mstp_app.review.visit import Visit

GLOSSARY = (
    "CV: coefficient of variation. GMI: glucose management indicator. GRI: glycemia risk index. IGC: index of "
    "glycemic control. LBGI and HBGI: low and high blood glucose indices. Lows and highs are events of 15 minutes or "
    "more. Enough data: at least 14 days and 70% wear."
)
AS_LOGGED = (
    "Daily amounts are as logged, and are means over the days on which each was being logged. Insulin adds up "
    "boluses, basal and long-acting insulin, as far as the files hold them."
)
TIME_WEIGHTED = "The interval between readings varies, so each counts for the time that it covers."
INSULINS = {"bolus": "Bolus insulin", "automatic": "Automatic boluses", "basal": "Basal", "long_acting": "Long-acting"}


class Measure(NamedTuple):
    label: str
    unit: str
    decimals: int


MEASURES = {
    "time_in_range": Measure("In range", "%", 0),
    "time_below_range": Measure("Below", "%", 1),
    "time_above_range": Measure("Above", "%", 0),
    "mean": Measure("Mean", "glucose", 0),
    "cv": Measure("CV", "%", 1),
    "gmi": Measure("GMI", "%", 1),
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
_TOTALS = {
    "boluses_per_day": "Boluses/day",
    "insulin_per_day": "Insulin U/day",
    "carbs_per_day": "Carbs g/day",
    **{f"{name}_per_day": f"{label.split()[0]} U/day" for name, label in INSULINS.items()},
}


def shown(mgdl: Any, units: Units) -> Any:
    """Glucose as a meter shows it: whole mg/dL, or mmol/L to one decimal."""
    return np.round(mgdl * units.factor, int(units.mmol))


def number(visit: Visit | None, key: str, units: Units) -> float:
    """One of `MEASURES` or `AMOUNTS`, rounded and in the unit on show; NaN if it is unknown."""
    value = None if visit is None else (visit.means if key in AMOUNTS else visit.metrics or {}).get(key)
    return (
        np.nan
        if value is None
        else round(value * (units.factor if key == "mean" else 1), _measure(key, units).decimals)
    )


def text(visit: Visit | None, key: str, units: Units) -> str:
    """`number` with its unit, or a dash."""
    value, (_, unit, decimals) = number(visit, key, units), _measure(key, units)
    return "–" if np.isnan(value) else f"{value:.{decimals}f}{unit if unit in '%' else ' ' + unit}"


def change(visit: Visit, key: str, units: Units) -> float:
    """The difference of the rounded figures, so that what is shown adds up."""
    if key.endswith("_events") and number(visit, "days", units) != number(visit.before, "days", units):
        return np.nan  # Counts over periods of different lengths do not compare.
    if key == "insulin_per_day" and visit.before and _kinds(visit) != _kinds(visit.before):
        return np.nan  # Nor do totals of different parts.
    return round(number(visit, key, units) - number(visit.before, key, units), _measure(key, units).decimals)


def step_text(visit: Visit, key: str, units: Units) -> str:
    return signed(change(visit, key, units), _measure(key, units).decimals)


def change_text(visit: Visit, key: str, units: Units) -> str:
    """Such as `+3, was 68%`; empty with nothing to compare."""
    step = change(visit, key, units)
    if np.isnan(step):
        return ""
    return f"{step_text(visit, key, units)}, was {text(visit.before, key, units)}" if step else "unchanged"


def signed(step: float, decimals: int) -> str:
    if np.isnan(step):
        return ""
    return f"{step:+.{decimals}f}".replace("-", "−") if round(step, decimals) else f"{0:.{decimals}f}"


def cohort_table(visits: Sequence[Visit], units: Units) -> pd.DataFrame:
    """A row of metrics for each visit, with the changes if anyone has a period before."""
    compared = ("time_in_range", "time_below_range", "mean") if any(visit.before for visit in visits) else ()
    columns: dict[str, Any] = {"Person": [v.subject for v in visits], "Attention": [v.attention for v in visits]}
    for key in MEASURES:
        label, unit, decimals = _measure(key, units)
        columns[f"{label} {unit}".strip()] = _column([number(visit, key, units) for visit in visits], decimals)
        if key in compared:
            columns[f"{label} change"] = _column([change(visit, key, units) for visit in visits], decimals)
        if key == "mean":
            columns |= _dates(visits)
    columns["Enough data"] = ["Yes" if visit.metrics and visit.metrics["sufficient"] else "No" for visit in visits]
    return pd.DataFrame(columns)


def totals_table(visits: Sequence[Visit], units: Units) -> pd.DataFrame:
    """What can be checked against a vendor's report. Amounts that nobody has get no column."""
    columns: dict[str, Any] = {"Person": [visit.subject for visit in visits]}
    if any(visit.warnings for visit in visits):
        columns["Doubtful"] = [", ".join(sorted({kind for w in v.warnings for kind in w.affects})) for v in visits]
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
        columns["Also"] = more
    return pd.DataFrame(columns)


def cohort_sentence(visits: Sequence[Visit]) -> str:
    met = [consensus_goals(visit.metrics).set_index("metric")["met"] for visit in visits if visit.metrics]
    absent = f" {len(visits) - len(met)} more had no readings." * (len(met) < len(visits))
    if not met:
        return "Nobody has glucose readings on these days."
    return (
        f"{sum(goals['time_in_range'] for goals in met)} of {len(met)} meet the goal of over 70% time in range, and "
        f"{sum(goals['time_below_range'] for goals in met)} the goal of under 4% below it.{absent}"
    )


def dates_sentence(visit: Visit) -> str:
    """The dates, and how much of them the sensor covers."""
    if visit.period is None:
        return "No data on the chosen days"
    wear = f", {visit.metrics['wear']:.0f}% sensor wear" if visit.metrics else ""
    times, length = visit.record.glucose["time"], f"{visit.period.days} day{'s' * (visit.period.days > 1)}"
    if visit.metrics and (hours := (times.max() - times.min()) / pd.Timedelta(hours=1)) < 23:
        length = f"{hours:.1f} hours"
    return f"{visit.period} ({length}{wear})"


def no_readings(visit: Visit) -> str:
    if not visit.record.glucose["measured"].any():
        return "This person's files hold no glucose readings."
    return f"There are no glucose readings on the chosen days. The readings run from {period_of(visit.record)}."


def day_sentence(person: Person, day: date, units: Units) -> str:
    today = Visit(person, Period(day, day), False, (), False)
    words = {
        "time_in_range": "{} in range",
        "time_below_range": "{} below it",
        "mean": "mean {}",
        "insulin_per_day": "logged insulin {}",
        "carbs_per_day": "carbohydrates {}",
    }
    known = [
        form.format(text(today, key, units)) for key, form in words.items() if not np.isnan(number(today, key, units))
    ]
    return f"**{day:%A} {today.period}**: {', '.join(known) or 'no measured readings'}."


def cautions(visit: Visit) -> list[str]:
    """Why the glucose figures, or their changes, may not be typical."""
    if visit.metrics and not visit.metrics["sufficient"]:
        lack = "The sensor was worn under 70% of the time" if visit.metrics["wear"] < 70 else "There are under 14 days"
        return [f"{lack}, so these figures may not be typical."]
    if visit.before and visit.before.metrics and not visit.before.metrics["sufficient"]:
        return ["The period before has under 14 days or under 70% wear, so the changes are uncertain."]
    return []


def goal_table(visit: Visit) -> pd.DataFrame:
    """The consensus goals, and the period before if there is one."""
    assert visit.metrics is not None
    goals = consensus_goals(visit.metrics)
    now = goals["value"].astype(float).round(1)
    table = pd.DataFrame({"Measure": goals["label"], "Goal": goals["goal"], "Actual": now.map(_percent)})
    table["Met"] = goals["met"].map({True: "✓ Yes", False: "✗ No"}).where(now.notna(), "")
    if visit.before and visit.before.metrics:
        then = consensus_goals(visit.before.metrics)["value"].astype(float).round(1)
        table["Before"] = then.map(_percent)
        table["Change"] = [signed(step, 1) for step in now - then]
    return table


def amounts(visit: Visit) -> list[str]:
    """The keys of `AMOUNTS` that were logged. One kind of insulin makes no total."""
    total = len(_kinds(visit)) > 1
    return [key for key in AMOUNTS if visit.means[key] is not None and (total or key != "insulin_per_day")]


def no_amounts(visit: Visit) -> str:
    logged = _logged(daily_totals(visit.record))
    if logged is None:
        return "This person's files hold no insulin or carbohydrates."
    return f"No insulin or carbohydrates are logged on these days. The log runs from {logged}."


def insulin_notes(visit: Visit) -> list[str]:
    """What to know when reading the daily insulin."""
    means, notes = visit.means, []
    if means["insulin_per_day"] is not None:
        if means["basal_per_day"] is None and means["long_acting_per_day"] is None:
            notes.append("No basal or long-acting insulin is logged on these days.")
        elif means["bolus_per_day"] is None:
            notes.append("No bolus doses are logged on these days.")
    if means["long_acting_per_day"] is not None and len(doses := visit.person.long_acting["dose"].dropna()):
        # Injections that were not logged lower the daily mean, which is easily taken for the dose.
        notes.append(f"The usual long-acting injection is {round(doses.median(), 1):g} U.")
    span = _logged(visit.days)
    if visit.period and span and (span.first < visit.period.first or span.last > visit.period.last):
        notes.append(f"The log reaches beyond the readings, and all of it counts: {span}.")
    for name in ("bolus", "basal", "long_acting", "carbs"):
        logged = int(visit.days[name].count())
        if 0 < logged < 0.7 * len(visit.days):
            notes.append(f"{AMOUNTS[f'{name}_per_day'].label}: logged on only {logged} of {len(visit.days)} days.")
    if unknown := means["unknown_doses"]:
        notes.append(f"{unknown} {'doses have' if unknown > 1 else 'dose has'} no amount, and cannot be added.")
    return notes


def event_table(person: Person, units: Units) -> pd.DataFrame:
    events = glucose_events(person)
    return pd.DataFrame(
        {
            "Event": [kind.replace("_", " ").capitalize() for kind in events["kind"]],
            "Day": events["start"].dt.date,
            "Start": events["start"].dt.strftime("%H:%M"),
            "Minutes": events["minutes"],
            f"Extreme {units.name}": shown(events["extreme"], units),
        }
    )


def days_of(person: Person) -> list[date]:
    """The days with glucose, or for someone without any, those with other entries."""
    days = np.unique(person.glucose["time"].to_numpy("M8[D]")).tolist()
    return days or list(daily_totals(person).index.date)


def one_day(person: Person, day: date) -> Person:
    """The events of one calendar day, with the basal rate from midnight to midnight."""
    period = Period(day, day)
    today = cut(person, period)
    known = daily_totals(person, period=period)["basal"].notna().any()
    basal = pd.concat([today.basal, today.basal.tail(1).assign(time=period.stop)])
    return replace(today, basal=basal if known else basal.head(0))


def _logged(totals: pd.DataFrame) -> Period | None:
    days = totals[["boluses", "insulin", "carbs"]].dropna(how="all").index.date
    return Period(days[0], days[-1]) if len(days) else None


def _kinds(visit: Visit) -> list[str]:
    return [name for name in INSULINS if visit.means[f"{name}_per_day"] is not None]


def _measure(key: str, units: Units) -> Measure:
    measure = MEASURES.get(key) or AMOUNTS[key]
    return Measure(measure.label, units.name, int(units.mmol)) if key == "mean" else measure


def _column(values: list[float], decimals: int) -> Any:
    return values if decimals else pd.array(values, dtype="Float64").astype("Int64")


def _dates(visits: Sequence[Visit]) -> dict[str, list[str]]:
    return {
        "From": [str(visit.period.first) if visit.period else "" for visit in visits],
        "To": [str(visit.period.last) if visit.period else "" for visit in visits],
    }


def _percent(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.1f}%"
