"""Everything that is said about an instruction. People's names are not escaped here."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd

import mstp
from data_prep import duration_text
from mstp_app.instruction.forecast import FEWEST_CORRECTIONS, FEWEST_EVENTS
from mstp_app.instruction.result import Instruction, interval
from mstp_app.pipeline.diabetes import USUAL_FALL
from mstp_app.pipeline.labels import Units
from mstp_app.wording.numbers import Figure, fixed, level_text, scaled, span

TRENDS = ("falling", "steady", "rising")
CAVEAT = "This is an estimate from logs, not a trial."
NO_LOGS = (
    "There is no forecast for whole days, because that needs the original logs and this analysis has only a table."
)
# The consensus goal for time below 70 mg/dL (Battelino et al., 2019).
LOW_GOAL = 0.04
_UNKNOWN = "–"
_HEADLINES = {
    "supported": "In these logs, adding these corrections to the usual ones would probably have helped.",
    "too_few": "There are too few corrections to tell whether more would help.",
    "checks_failed": "These logs failed a check, so they cannot show what more corrections would do.",
    "no_clear_fall": "These logs do not clearly show that corrections lower glucose.",
    "checks_unclear": "A check of these logs was unclear, so the forecast cannot be relied on.",
    "less_in_range": "In these logs, correcting more often would probably have reduced time in range.",
    "no_clear_benefit": "These logs do not clearly show that correcting more often would add time in range.",
    "too_many_lows": "Time in range would rise, but lows would probably rise by over {limit:g} minutes a day.",
    "lows_not_bounded": "Time in range would rise, but we cannot rule out over {limit:g} more minutes low a day.",
}
_NO_EFFECT = "These logs do not show corrections lowering glucose, so they cannot support an instruction."


def headline(found: Instruction) -> str:
    """The verdict in a sentence, after a warning if lows are already too common."""
    who = "This person is" if found.n_people == 1 else "These people are"
    warning = f"{who} already low {found.low_now:.1%} of the day (goal: under 4%). " * (found.low_now > LOW_GOAL)
    no_effect = found.reason == "checks_failed" and "effect" in found.failed_checks
    return warning + (_NO_EFFECT if no_effect else _HEADLINES[found.reason].format(limit=found.extra_lows))


def sentence(found: Instruction, units: Units) -> str:
    """At most 30 words. It is worded as an instruction only if the verdict is `supported`."""
    if found.reason == "too_few":
        return (
            f"Too few corrections: at least {FEWEST_CORRECTIONS} are needed, away from meals and on {FEWEST_EVENTS} or "
            f"more days, and the logs hold {found.n_corrections}."
        )
    if found.reason == "checks_failed":
        return "No instruction can be given from these logs."
    if not any(found.above):
        return "Tested: adding no correction."
    food, bolus = duration_text(found.after_carbs_minutes), duration_text(found.wait_minutes)
    when = f"once {bolus} {'has' if found.wait_minutes == 60 else 'have'} passed since"
    when += " food and any bolus" if found.after_carbs_minutes else " any bolus"
    if found.after_carbs_minutes and food != bolus:
        when = f"at least {food} after food and {bolus} after any bolus"
    verb = "Correct" if found.verdict == "supported" else "Tested: correcting"
    return f"{verb} {thresholds(found, units)}, {when}, unless about to eat."


def thresholds(found: Instruction, units: Units) -> str:
    """Such as "above 12 mmol/L", or "above 180 mg/dL if rising or steady, 220 if falling"."""
    trends: dict[str, list[str]] = {}
    for trend, above in sorted(zip(TRENDS[::-1], found.above[::-1], strict=True), key=lambda pair: pair[1] is None):
        trends.setdefault("never" if above is None else glucose_number(above, units), []).append(trend)
    first, *others = trends
    if not others:
        return f"above {first} {units.name}"
    parts = (f"{number}{f' {units.name}' * (number == first)} if {' or '.join(own)}" for number, own in trends.items())
    return f"above {', '.join(parts)}"


def glucose_number(mgdl: float, units: Units) -> str:
    return units.number(mgdl).removesuffix(".0")


def finding(found: Instruction, units: Units) -> str:
    """The forecast in one sentence, for where the figures are not shown; empty without one."""
    gain, lows = found.minutes_in_range, found.minutes_below_range
    if not found.has_forecast or gain is None or lows is None or not any(found.above):
        return ""
    return f"In these logs, correcting {thresholds(found, units)} would have {_added(gain, lows)}."


def _added(gain: mstp.Interval, lows: mstp.Interval) -> str:
    first, second = (fixed(change.estimate, 0) for change in (gain, lows))
    if "−" in first + second:
        return (
            f"changed time in range by about {fixed(gain.estimate, 0, True)} minutes a day ({span(gain, 0)}), and time "
            f"below range by {fixed(lows.estimate, 0, True)} ({span(lows, 0)})"
        )
    return (
        f"added about {first} minute{'s' * (first != '1')} a day in range ({span(gain, 0)}), and {second} "
        f"minute{'s' * (second != '1')} below range ({span(lows, 0)})"
    )


def figures(found: Instruction) -> list[Figure]:
    """The change for each person and day; empty without a forecast."""
    rows = (
        ("Time in range", found.minutes_in_range, "min a day", 0),
        ("Time below range", found.minutes_below_range, "min a day", 0),
        ("Corrections", found.corrections_per_day, "a day", 1),
    )
    return [
        Figure(label, f"{fixed(change.estimate, digits, True)} {unit}", span(change, digits))
        for label, change, unit, digits in rows
        if change is not None and found.has_forecast
    ]


def comparison(instructions: dict[str, Instruction], units: Units) -> pd.DataFrame:
    """A row of text for each of some named instructions."""
    return pd.DataFrame(
        {"": name, "Rule": sentence(found, units), **{f.label: f"{f.value} ({f.interval})" for f in figures(found)}}
        for name, found in instructions.items()
    )


def caveats(found: Instruction, units: Units) -> list[str]:
    """What the forecast rests on, and what to do about an unclear one."""
    if not found.has_forecast:
        return []
    whose = "this person" if found.n_people == 1 else "these people"
    notes = [
        "People chose when to correct. The forecast assumes that nothing unrecorded, such as a meal, decided that.",
        f"The forecast rests on {found.n_corrections:,} corrections in {found.days:,.0f} logged days, "
        f"{found.low_now:.1%} of which were spent below range.",
        "The corrections are added to people's own, at the doses that they chose. Nothing here says how much to give.",
        f"Each {level_text(found.level)} allows for having compared many thresholds.",
    ]
    if not found.own:
        notes.append(
            f"Of the thresholds that keep added lows within {found.extra_lows:g} minutes a day, this one has the "
            "largest gain at the bottom of its interval. Another may gain more, but less certainly. You set the limit."
        )
    if len(set(found.above)) > 1:
        notes.append(f"Steady means a change of at most {units.text(30)} in the past 30 minutes.")
    if not found.by_person:
        notes.append(f"These results apply only to {whose}.")
    if found.reason in ("no_clear_fall", "no_clear_benefit", "lows_not_bounded"):
        notes.append("More weeks of logs, with meals and boluses recorded, would narrow the intervals.")
    return notes


def fall_check(found: Instruction, units: Units) -> list[mstp.CheckRow]:
    """The forecast's own test that corrections lower glucose; empty without a forecast."""
    if not found.has_forecast or found.one_correction is None:
        return []
    said = _two_hours_later(found.one_correction.iloc[0], units)
    return [mstp.CheckRow("Corrections lower glucose", "Passed" if found.clear_fall else "Unclear", said)]


def methods(found: Instruction) -> str:
    """How the forecast was made, as for a journal; empty without one. It leads into the fitted rule's paragraph."""
    if not found.has_forecast:
        return ""
    chosen = (
        f" Among the thresholds whose upper limit for added time below range was at most {found.extra_lows:g} minutes "
        "a day, we sought the one with the highest lower limit for time in range."
    )
    return (
        f"We estimated the causal excursion effect of one correction on the next eight hours from "
        f"{found.n_corrections:,} corrections in {found.days:,.0f} person-days, by an R-learner with spline adjustment "
        "for the recorded state and an intercept for each person, assuming no unmeasured confounding. Each log was "
        "then replayed under the instruction, and the effects of the added corrections were summed and divided by the "
        f"logged days. Variances came from the jackknife over {'people' if found.by_person else 'days'}, and the "
        f"critical value of the {level_text(found.level)}s from the largest t statistic over the range of thresholds."
        f"{chosen * (not found.own)} A stochastic rule was also fitted and evaluated, as follows."
    )


def to_json(found: Instruction, units: Units) -> dict[str, Any] | None:
    """None if the checks fail. With too few corrections, every figure is None."""
    if found.verdict == "unreliable":
        return None

    def limits(change: mstp.Interval | None) -> dict[str, float | None]:
        return dict.fromkeys(("estimate", "lower", "upper")) if change is None else asdict(change)

    above = (None if one is None else round(one, 3) for one in found.above)
    return {
        "sentence": sentence(found, units),
        "verdict": found.verdict,
        "above": dict(zip(TRENDS, above, strict=True)),
        "wait_minutes": found.wait_minutes,
        "corrections_per_day": limits(found.corrections_per_day)["estimate"],
        "minutes_in_range": limits(found.minutes_in_range),
        "minutes_below_range": limits(found.minutes_below_range),
        "corrections_per_day_interval": limits(found.corrections_per_day),
        "headline": headline(found),
        "finding": finding(found, units),
        "reason": found.reason,
        "borderline": found.borderline,
        "extra_lows": found.extra_lows,
        "people": found.n_people,
        "days": found.days,
        "corrections_logged": found.n_corrections,
        "share_below_range": found.low_now,
    }


def group_names(units: Units) -> dict[str, str]:
    """The groups of `Instruction.one_correction`."""
    bands = {"high": f"Up to {units.text(250)}", "very_high": f"Above {units.text(250)}"}
    return {"all": "All corrections", **bands, **{trend: f"Glucose {trend}" for trend in TRENDS}}


def one_correction(found: Instruction, units: Units) -> str:
    """What the average logged correction did, against giving none at that moment."""
    assert found.one_correction is not None
    row = found.one_correction.iloc[0]
    return (
        f"{_two_hours_later(row, units)} Over five hours, one correction changed time in range by "
        f"{_minutes(row, 'in_range', ' minutes')}, and time below range by "
        f"{_minutes(row, 'below_range', ' minutes')}."
    )


def one_correction_table(found: Instruction, units: Units) -> pd.DataFrame:
    assert found.one_correction is not None
    return pd.DataFrame(
        {
            "Given when": group_names(units)[row["group"]],
            "Corrections": f"{row['n_corrections']:,}",
            f"Glucose at 2 hours ({units.name})": _glucose(row, units),
            "Minutes in range": _minutes(row, "in_range"),
            "Minutes below range": _minutes(row, "below_range"),
        }
        for _, row in found.one_correction.iterrows()
    )


def people_table(found: Instruction, units: Units) -> pd.DataFrame:
    """A row of text for each person; empty with too few corrections. Forecasts are left out if the checks failed."""
    rows = []
    for _, row in found.people.iterrows() if found.people is not None else ():
        enough = row["n_corrections"] >= FEWEST_EVENTS
        rows.append(
            {
                "Person": row["subject"],
                "Corrections": row["n_corrections"],
                "Their corrections": _OWN_EFFECTS[_own_effect(row)][0],
                f"Glucose at 2 hours ({units.name})": _glucose(row, units) if enough else _UNKNOWN,
                "Minutes in range from one": _minutes(row, "one_in_range") if _may_forecast(row) else _UNKNOWN,
                "Low now": f"{row['low_now']:.1%}",
            }
        )
        if found.has_forecast:
            for label, name in (("In range", "in_range"), ("Below range", "below_range")):
                added = _minutes(row, name) if row["in_range"] else "Never applies"
                rows[-1][f"{label}, added a day"] = added if _may_forecast(row) else _UNKNOWN
    return pd.DataFrame(rows)


def person_lines(found: Instruction, subject: str, units: Units) -> list[str]:
    """A few sentences for one person's review page and PDF."""
    if found.people is None:
        return [sentence(found, units)]
    if (own := found.people[found.people["subject"] == subject]).empty:
        return ["Corrections cannot be assessed, because no day has glucose, boluses and meals all logged."]
    row = own.iloc[0]
    lines = [_OWN_EFFECTS[_own_effect(row)][1].format(n=row["n_corrections"], fall=_two_hours_later(row, units))]
    if row["low_now"] > LOW_GOAL:
        lines.insert(0, f"This person is already low {row['low_now']:.1%} of the day (goal: under 4%).")
    if not (found.has_forecast and any(found.above) and _may_forecast(row)):
        return lines
    if not row["in_range"]:
        return [*lines, f"Correcting {thresholds(found, units)} would never have applied in their logs."]
    lows = interval(row, "below_range")
    doubt = f" Over {found.extra_lows:g} more minutes low cannot be ruled out." * (lows.upper > found.extra_lows)
    return [
        *lines,
        f"{'Drawing also on the others’ logs, correcting' if found.n_people > 1 else 'Correcting'} "
        f"{thresholds(found, units)} would have {_added(interval(row, 'in_range'), lows)}.{doubt} This is an estimate "
        "from logs, not dosing advice.",
    ]


_OWN_EFFECTS = {
    "too_few": (
        "Too few to tell",
        f"There are too few corrections to tell what they do. At least {FEWEST_EVENTS} are needed away from meals, "
        "and the log holds {n}.",
    ),
    "lowers": ("Lower glucose", "Their {n} corrections lowered glucose. {fall}"),
    "none": (
        "Show no effect",
        "Their {n} corrections show no glucose-lowering effect. An automated pump or unlogged food can hide one.",
    ),
    "unclear": ("Unclear", "It is unclear what their {n} corrections did. {fall}"),
}


def _own_effect(row: pd.Series) -> str:
    """No effect is claimed only where the fall that even a small correction usually gives is ruled out."""
    if row["n_corrections"] < FEWEST_EVENTS:
        return "too_few"
    return "lowers" if row["fall_upper"] < 0 else "none" if row["fall_lower"] > -USUAL_FALL else "unclear"


def _may_forecast(row: pd.Series) -> bool:
    """Borrowing from the cohort must not promise a benefit that the person's own logs contradict or say nothing of."""
    return _own_effect(row) not in ("none", "too_few")


def _minutes(row: pd.Series, name: str, unit: str = "") -> str:
    return f"{fixed(row[name], 0, True)}{unit} ({span(interval(row, name), 0)})"


def _glucose(row: pd.Series, units: Units) -> str:
    change, digits = scaled(interval(row, "fall"), units.factor), int(units.mmol)
    return f"{fixed(change.estimate, digits, True)} ({span(change, digits)})"


def _two_hours_later(row: pd.Series, units: Units) -> str:
    """A rise is not put down to the correction, since insulin cannot cause one."""
    sign, side = (-1, "lower") if row["fall"] <= 0 else (1, "higher")
    against = "it would have been without one" if row["fall"] <= 0 else "after similar highs without one"
    size, digits = scaled(interval(row, "fall"), sign * units.factor), int(units.mmol)
    return (
        f"Two hours after a correction, glucose was {fixed(size.estimate, digits)} {units.name} {side} "
        f"({span(size, digits)}) than {against}."
    )
