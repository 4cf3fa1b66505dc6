"""A fitted rule as one sentence, as a sentence for each feature, and as a table of coefficients."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

import mstp
from mstp_app.pipeline import domain
from mstp_app.pipeline.labels import Labels, significant
from mstp_app.pipeline.variables import Category, Clock, Switch, Trend, Variable, in_rule, leading, states
from mstp_app.trials.prepare import is_by_stage, is_stage

CLEAR, SELECTED, DROPPED = "Matters", "Unclear", "Left out"
NO_GUIDE = "The verdict is unreliable, so these figures are no guide to treatment. They only help to find out why."
_MODEL_FREE = (
    "A straight-line model of the treatment's effect does not suit these data or settings, so the intervals are "
    "one-step intervals, which assume no model and are wider."
)
_STRETCHED = (
    "An interval that ends at exactly 0 was stretched to reach the rule's own coefficient. Its p-value was not, and "
    "can be small."
)
MOST_WORDS = 30
_PRINTED = 1e3


def standing(summary: pd.DataFrame, trusted: bool = True) -> pd.Series:
    """Whether each coefficient's interval excludes zero as printed, it is only selected, or it is neither."""
    selected, (lower, upper) = summary["sparse"] != 0, _printed_limits(summary)
    status = pd.Series(DROPPED, index=summary.index).mask(selected, SELECTED)
    return status.mask(selected & (lower * upper > 0) & trusted, CLEAR)


def intervals_hold(model: mstp.PolicyLearner, labels: Labels) -> bool:
    """Whether a coefficient may be called clear: not under an unreliable verdict, nor beside a caution."""
    return labels.trusted and not model.cautions_


def rule_sentence(rule: mstp.Rule, labels: Labels, most_words: int = MOST_WORDS) -> str:
    """The rule's boundary along its leading feature, with the others at their medians, and which way they move it."""
    if rule.blanket is not None:
        return _blanket_sentence(rule, labels)
    give = f"Give {labels.treatment}" + " more often than now" * (rule.policy == "tilt")
    used, first = in_rule(rule, labels), leading(rule, labels)[:1]
    if is_by_stage(labels.card):  # No one boundary holds at every stage.
        used, first = [variable for variable in used if not is_stage(variable.name)] or used, []
    if boundary := _boundary(rule, first[0]) if first else "":
        opening, others = f"{give} when {boundary}, and", [variable for variable in used if variable != first[0]]
        if not others:
            return f"{give} when {boundary}."
    else:
        floor = domain.lowest_glucose(labels.card)
        opening = f"Give {labels.treatment}"
        opening, others = opening if floor is None else f"Above {labels.units.text(floor)}, g{opening[1:]}", used
    for shown in (3, 2, 1):
        *clauses, last = [_favouring(rule, variable) for variable in others[:shown]]
        rest = ", among other factors" * (len(others) > shown)
        sentence = f"{opening} more readily when {', '.join(clauses)}{' or ' * bool(clauses)}{last}{rest}."
        if len(sentence.split()) <= most_words:
            return sentence
    return f"{give} when {boundary}; other factors shift this." if boundary else sentence


def feature_sentences(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> list[tuple[str, str]]:
    """A sentence and a standing for each part of the rule, the strongest first."""
    status, found = standing(summary, intervals_hold(model, labels)), []
    slopes = pd.Series(model.rule_.per_unit, model.rule_.feature_names)
    for variable in in_rule(model.rule_, labels):
        used = [name for name in variable.features if slopes[name]]
        if isinstance(variable, Clock):
            clear = CLEAR in status[used].to_numpy()
            found.append((_clock_sentence(variable, slopes), CLEAR if clear else status[used[0]]))
        else:
            found += [(_odds_sentence(variable, name, slopes[name]), status[name]) for name in used]
    return found


def coefficient_table(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "Feature": summary.index.map(labels.name),
            "Coefficient": summary["sparse"].map(_three_places),
            "Interval": _interval_texts(summary),
            "p-value": ["< 0.001" if p < 0.001 else f"{p:.3f}" for p in summary["p_value"]],
            "Finding": standing(summary, intervals_hold(model, labels)),
        }
    )
    if summary["selected_share"].notna().any():
        table["Selected in bootstrap draws"] = summary["selected_share"].map("{:.0%}".format)
    return table.reset_index(drop=True)


def one_step_table(summary: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """The paper's model-free estimates."""
    limits = summary.assign(lower=summary["one_step_lower"], upper=summary["one_step_upper"])
    columns = {"One-step estimate": summary["one_step"].map(_three_places), "Interval": _interval_texts(limits)}
    return pd.DataFrame({"Feature": summary.index.map(labels.name), **columns}).reset_index(drop=True)


def interval_remarks(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> list[str]:
    """Whatever stops the intervals from being taken at their word."""
    said = [_MODEL_FREE] * (model.method == "adaptive" and model.interval_method_ == "one_step")
    said += [_STRETCHED] * bool((summary["lower"] * summary["upper"] == 0).any())
    said += [
        f"{' and '.join(map(labels.name, group.features))} are too strongly correlated to tell apart "
        f"(r = {group.correlation:.2f}). Tested together, p {p_text(group.p_value)}."
        for group in model.correlated_groups().itertuples()
    ]
    return [*said, *model.cautions_]


def p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"= {p_value:.3f}"


def _blanket_sentence(rule: mstp.Rule, labels: Labels) -> str:
    """A rule without features says nothing of when, so it is never worded as an order to give insulin."""
    more = rule.blanket == "everyone"
    if rule.policy == "tilt" or labels.card.diabetes:
        often = "more" if more else "less"
        return f"The data lean toward giving {labels.treatment} {often} often. They cannot say when."
    return f"The rule is {labels.blanket(more)}. No feature clearly changes the choice."


def _boundary(rule: mstp.Rule, lead: Variable) -> str:
    """Where the log-odds cross zero along an amount; empty if they do not within the range that was learned on."""
    if lead.choices:
        return ""
    low, high = domain.learned_range(lead)
    if lead.labels.knows(lead.name) and lead.name == "glucose":
        low = max(low, domain.lowest_glucose(lead.labels.card) or low)
    at_low, at_high = rule.contributions(states(lead.labels, {lead: [low, high]})).sum(axis=1)
    if at_low * at_high >= 0:
        return ""
    cut = low + (high - low) * at_low / (at_low - at_high)
    return f"{lead.in_sentence} is {'above' if at_high > 0 else 'below'} about {lead.text(cut)}"


def _favouring(rule: mstp.Rule, variable: Variable) -> str:
    """The values of one variable at which the rule treats more."""
    values = list(variable.choices) or list(variable.span)
    scores = rule.contributions(states(variable.labels, {variable: values})).sum(axis=1)
    best, rises = values[int(scores.argmax())], scores[-1] > scores[0]
    if isinstance(variable, Clock):
        return f"it is around {variable.text(best)}"
    if isinstance(variable, Trend):
        return f"glucose is {'rising' if rises else 'falling'}"
    subject = f"{variable.in_sentence} {'are' if variable.in_sentence.startswith('carbohydrates') else 'is'}"
    return f"{subject} {variable.text(best) if variable.choices else 'higher' if rises else 'lower'}"


def _three_places(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}".replace("-", "−")


def _interval_texts(summary: pd.DataFrame) -> list[str]:
    return [f"{_three_places(a)} to {_three_places(b)}" for a, b in zip(*_printed_limits(summary), strict=True)]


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


def _odds_sentence(variable: Variable, name: str, slope: float) -> str:
    """A doubling distance where an amount has room for one; otherwise the odds ratio between two values."""
    labels = variable.labels
    odds, side = f"the odds of {labels.treatment}", "higher" if slope > 0 else "lower"
    if isinstance(variable, Category) or is_stage(name):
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
