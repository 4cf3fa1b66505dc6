"""A rule's coefficients as sentences and as a table. Nothing here is escaped."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

import mstp
from mstp_app.pipeline import domain
from mstp_app.pipeline.labels import Labels, percent, significant
from mstp_app.pipeline.variables import Category, Clock, Switch, Trend, Variable, in_rule, states

CLEAR, SELECTED, DROPPED = "Clearly not zero", "Selected, but could be zero", "Not selected"
UNTRUSTED = "Selected, on unreliable data"
NO_GUIDE = "This is what the fit found. With an unreliable verdict it is no guide to treatment."
_PRINTED = 1e3


def standing(summary: pd.DataFrame, trusted: bool = True) -> pd.Series:
    """For each coefficient, whether it is clearly not zero, only selected, or neither. Clear means clear as printed."""
    selected, (lower, upper) = summary["sparse"] != 0, _printed_limits(summary)
    status = pd.Series(DROPPED, index=summary.index).mask(selected, SELECTED if trusted else UNTRUSTED)
    return status.mask(selected & (lower * upper > 0) & trusted, CLEAR)


def blanket_sentence(rule: mstp.Rule, labels: Labels) -> str:
    """The answer of a rule that uses no feature, in so many words; empty for any other rule."""
    if rule.blanket is None:
        return ""
    everyone = rule.blanket == "everyone"
    answer, why = "Treat everyone" if everyone else "Treat no one", "No feature clearly changes the choice"
    if rule.policy == "tilt":
        often = f"{'more' if everyone else 'less'} often than logged practice did, to all alike"
        return f"{answer}: that is the way the logs point. {why}, so the rule gives {labels.treatment} {often}."
    arm = f" (all get arm {labels.card.arms[not everyone]})" * labels.named_arms
    return f"{answer}{arm}. {why}."


def rule_opening(model: mstp.PolicyLearner, labels: Labels) -> str:
    rule, typical = model.rule_, states(labels, {})
    if rule.blanket is not None:
        return blanket_sentence(rule, labels) if labels.trusted else "The fit selected no feature."
    if not labels.trusted or np.isnan(chance := domain.chances(model, typical, labels)["chance"].iloc[0]):
        return "Where the rule applies, and with all else unchanged:"
    opening = (
        f"At a typical moment where it applies, the rule gives {labels.treatment} with probability {percent(chance)}"
    )
    if rule.policy == "tilt":
        logged = percent(rule.baseline(typical)[0])
        return f"{opening}, against {logged} in logged practice. Compared with logged practice:"
    return f"{opening}. From there:"


def rule_in_words(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> list[tuple[str, str]]:
    """A sentence and a standing for each part of the rule, the strongest first."""
    status, found = standing(summary, labels.trusted), []
    slopes = pd.Series(model.rule_.per_unit, model.rule_.feature_names)
    for variable in in_rule(model.rule_, labels):
        used = [name for name in variable.features if slopes[name]]
        if isinstance(variable, Clock):
            clear = CLEAR in status[used].to_numpy()
            found.append((_clock_sentence(variable, slopes), CLEAR if clear else status[used[0]]))
        else:
            found += [(_sentence(variable, name, slopes[name]), status[name]) for name in used]
    return found


def coefficient_table(summary: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "Feature": summary.index.map(labels.name),
            "Standing": standing(summary, labels.trusted),
            "Sparse": summary["sparse"].round(3) + 0.0,
            "One-step": summary["one_step"].round(3) + 0.0,
            "Interval": [f"{a:.3f} to {b:.3f}" for a, b in zip(*_printed_limits(summary), strict=True)],
            "p-value": ["< 0.001" if p < 0.001 else f"{p:.3f}" for p in summary["p_value"]],
        }
    )
    if summary["selected_share"].notna().any():
        table["Selected in draws"] = summary["selected_share"].map("{:.0%}".format)
    return table.reset_index(drop=True)


def _printed_limits(summary: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Rounded outward, so that a narrow interval is never printed as a point."""
    return np.floor(_PRINTED * summary["lower"]) / _PRINTED + 0.0, np.ceil(_PRINTED * summary["upper"]) / _PRINTED + 0.0


def _times(log_odds: float) -> str:
    ratio = math.exp(min(abs(log_odds), 10))
    return "over 1,000" if ratio > 1000 else significant(ratio, 2)


def _clock_sentence(clock: Clock, slopes: pd.Series) -> str:
    own = slopes[list(clock.features)]
    peak = round(clock.decode(own.to_frame().T)[0])
    hours = [clock.text(hour % 24) for hour in (peak, peak + 12)]
    odds = f"the odds of {clock.labels.treatment} are {_times(2 * math.hypot(*own))} times as high"
    return f"{clock.title}: {odds} around {hours[0]} as around {hours[1]}."


def _sentence(variable: Variable, name: str, slope: float) -> str:
    """A doubling distance where an amount has room for one; otherwise the odds ratio between two values."""
    labels = variable.labels
    odds, side = f"the odds of {labels.treatment}", "higher" if slope > 0 else "lower"
    if isinstance(variable, Category):
        return f"{labels.name(name)}: {odds} are {_times(slope)} times {side}."
    if isinstance(variable, Trend):  # Arrows lie 1 mg/dL a minute apart.
        return f"{variable.title}: {odds} are {_times(slope)} times {side} for each step up of the arrow."
    if isinstance(variable, Switch):
        step = slope * float(variable.encode(1)[name])
        return (
            f"{variable.title}, {variable.text(1)} against {variable.text(0)}: {odds} are {_times(step)} times {side}."
        )
    (low, high), step = variable.span, math.log(2) / abs(slope)
    if step < (high - low) / 2:
        amount = f"{significant(step * labels.factor(name), 2)} {labels.unit(name)}".strip()
        return f"{variable.title}: {odds} {'double' if slope > 0 else 'halve'} for each {amount} more."
    if labels.knows(name) and name == "glucose":
        low = max(low, domain.lowest_glucose(labels.card) or low)
    lesser, greater = (labels.amount(name, end) for end in ((low, high) if slope > 0 else (high, low)))
    return f"{variable.title}: {odds} are {_times(slope * (high - low))} times as high at {greater} as at {lesser}."
