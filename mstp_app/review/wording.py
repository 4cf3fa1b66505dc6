"""Every sentence of the glucose review."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from data_prep.metrics import Pattern, Period, daily_totals, period_of
from mstp_app.instruction.result import Instruction
from mstp_app.instruction.wording import person_lines
from mstp_app.pipeline.labels import Units
from mstp_app.review.measures import amounts, change, number, text
from mstp_app.review.visit import Visit
from mstp_app.wording.numbers import level_text

GLOSSARY = (
    "CV, the coefficient of variation, measures how widely glucose swings.",
    "GMI, the glucose management indicator, estimates HbA1c from mean glucose.",
    "GRI is the glycemia risk index, IGC the index of glycemic control, and LBGI and HBGI the low and high blood "
    "glucose indices. For all four, lower is better.",
    "A low or a high is counted if it lasts at least 15 minutes.",
    "Enough data means at least 14 days, with the sensor worn 70% of the time.",
)
AS_LOGGED = (
    "Daily amounts are averages over the days on which they were logged. A day with no logged injection or meal is "
    "unknown, and is not counted as zero. Total insulin adds up the kinds of insulin that the files contain."
)
_LOGGED = {
    "bolus": "Boluses were logged",
    "basal": "Basal was logged",
    "long_acting": "Long-acting insulin was logged",
    "carbs": "Meals were logged",
}
TIME_WEIGHTED = "The interval between readings varies, so each reading is weighted by the time that it covers."


def goal_label(visit: Visit, key: str, units: Units) -> str:
    """A metric that has a goal, named by its thresholds."""
    low, high = visit.goal_set.target
    return {
        "time_in_range": f"In range, {units.number(low)}–{units.text(high)}",
        "time_below_range": f"Below {units.text(low)}",
        "time_very_low": f"Below {units.text(54)}",
        "time_above_range": f"Above {units.text(high)}",
        "time_very_high": f"Above {units.text(250)}",
        "cv": "Variability (CV)",
    }[key]


def goal_text(visit: Visit, key: str) -> str:
    side = {"time_in_range": "over", "cv": "at most"}.get(key, "under")
    return f"{side} {visit.goal_set.limits[key]}%"


def attention(visit: Visit, units: Units) -> str:
    """What is wrong, the most urgent first."""
    words = "; ".join(_reason(visit, reason, units) for reason in visit.reasons) or "all goals met"
    return words[0].upper() + words[1:]


def _reason(visit: Visit, reason: str, units: Units) -> str:
    match reason:
        case "doubtful":
            return "the glucose data may be wrong"
        case "absent":
            return "no readings"
        case "little" if number(visit, "days", units) < 14:
            return "less than 14 days of readings"
        case "little":
            return f"sensor worn only {text(visit, 'wear', units)} of the time"
        case "fell":
            return f"time in range fell by {-change(visit, 'time_in_range', units):.0f} points"
        case "time_in_range":
            return "too little time in range"
        case "cv":
            return "glucose varies widely"
    label = goal_label(visit, reason, units)
    return f"often {label[0].lower()}{label[1:]}"


def patterns(visit: Visit) -> list[tuple[str, str]]:
    """A headline for each pattern, and a sentence on its size; or else that there is none."""
    return [_pattern(found) for found in visit.patterns] or [("", "No time of day stands out for lows or highs.")]


def _pattern(found: Pattern) -> tuple[str, str]:
    middle = (found.start_hour + (found.end_hour - found.start_hour) % 24 / 2) % 24
    days = "days" if 6 <= middle < 22 else "nights"
    inside, outside = (f"{share:.{int(0 < share < 10)}f}%" for share in (found.time_inside, found.time_outside))
    return (
        f"{found.kind.capitalize()}s between {found.start_hour:02d}:00 and {found.end_hour or 24:02d}:00 "
        f"on {found.days} of {found.days_with_data} {days}.",
        f"Glucose was {found.kind} for {inside} of these hours, and {outside} of other hours."
        + " This may be chance." * (not found.clear),
    )


def corrections(visit: Visit, found: Instruction, units: Units) -> tuple[str, str, str]:
    """What corrections do for this person, whatever the period on view: a title, the finding and its basis."""
    basis = f"This uses the whole record, {period_of(visit.record)}."
    finding = " ".join(person_lines(found, visit.subject, units))
    if "(" in finding:
        basis += f" Brackets hold {level_text(found.level)}s. In range means {units.number(70)}–{units.text(180)}."
    return f"What corrections do for {visit.subject}", finding, basis


def cohort_sentence(visits: Sequence[Visit]) -> str:
    met = [visit.met for visit in visits if visit.metrics]
    absent = f" Another {len(visits) - len(met)} had no readings." * (len(met) < len(visits))
    if not met:
        return "Nobody has glucose readings on these days."
    return (
        f"The goal for time in range is met by {sum(goals['time_in_range'] for goals in met)} of {len(met)} people, "
        f"and the goal for time below range by {sum(goals['time_below_range'] for goals in met)}.{absent}"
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
        return "This person's files contain no glucose readings."
    return f"There are no glucose readings on the chosen days. The readings run from {period_of(visit.record)}."


def day_sentence(visit: Visit, day: date, units: Units) -> str:
    today = replace(visit, period=Period(day, day), whole=False)
    words = {
        "time_in_range": "{} in range",
        "time_below_range": "{} below range",
        "mean": "mean glucose {}",
        "bolus_per_day": "boluses {}",
        "basal_per_day": "basal {}",
        "long_acting_per_day": "long-acting insulin {}",
        "carbs_per_day": "carbohydrates {}",
    }
    known = [
        form.format(text(today, key, units)) for key, form in words.items() if not np.isnan(number(today, key, units))
    ]
    unlogged = " No insulin or meals are logged on this day." * (not amounts(today))
    return f"**{day:%A} {today.period}**: {', '.join(known) or 'no measured readings'}.{unlogged}"


def cautions(visit: Visit) -> list[str]:
    """Why the glucose figures, or their changes, may not be typical."""
    if visit.metrics and not visit.metrics["sufficient"]:
        worn = visit.metrics["wear"] >= 70
        lack = "The readings cover less than 14 days" if worn else "The sensor was worn less than 70% of the time"
        return [f"{lack}, so these figures may not be typical."]
    if visit.before and visit.before.metrics and not visit.before.metrics["sufficient"]:
        return ["The previous period has less than 14 days or 70% sensor wear, so the changes are uncertain."]
    return []


def no_amounts(visit: Visit) -> str:
    logged = _logged(daily_totals(visit.record))
    if logged is None:
        return "This person's files contain no insulin or carbohydrates."
    return f"No insulin or carbohydrates are logged on these days. The log runs from {logged}."


def insulin_notes(visit: Visit) -> list[str]:
    """What to know when reading the daily insulin."""
    means, notes = visit.means, []
    if means["insulin_per_day"] is not None:
        if means["basal_per_day"] is None and means["long_acting_per_day"] is None:
            notes.append("No basal or long-acting insulin is logged on these days.")
        elif means["bolus_per_day"] is None:
            notes.append("No bolus doses are logged on these days.")
    span = _logged(visit.days)
    if visit.period and span and (span.first < visit.period.first or span.last > visit.period.last):
        notes.append(f"These amounts cover {span}, which is longer than the glucose readings.")
    for name, words in _LOGGED.items():
        logged = int(visit.days[name].count())
        if 0 < logged < len(visit.days):
            notes.append(f"{words} on {logged} of {len(visit.days)} days.")
    if unknown := means["unknown_doses"]:
        notes.append(f"{unknown} {'doses have' if unknown > 1 else 'dose has'} no recorded amount.")
    return notes


def _logged(totals: pd.DataFrame) -> Period | None:
    days = totals[["boluses", "insulin", "carbs"]].dropna(how="all").index.date
    return Period(days[0], days[-1]) if len(days) else None
