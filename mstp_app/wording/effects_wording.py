"""The effect of treatment in words and tables. What is returned can hold the user's own text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mstp import Interval
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.diabetes import GLUCOSE_CHANGE
from mstp_app.pipeline.labels import Labels
from mstp_app.wording.numbers import decimals, fixed, level_text, with_span

MOST_MODERATORS, MOST_SPELLED_OUT = 8, 3
AVERAGE = "Everyone"
EXPLANATION = (
    "Each feature is tested on its own, as a straight-line change in the effect. The effect is shown at the feature's "
    "10th and 90th percentiles, or at each of its levels. The p-values are corrected for the number of features tested "
    "(Holm's method), but the intervals are not. A feature can change the size of the effect without changing which "
    "treatment is better, and then it has no place in the rule."
)
_YES_OR_NO = {"1", "0", "true", "false", "yes", "no", "y", "n"}


def arm_name(card: DataCard, arm: str) -> str:
    """An arm as a sentence names it: a bare code needs its column, or the word "arm"."""
    arms = {own.lower() for own in card.all_arms or card.arms}
    if arms <= _YES_OR_NO and card.action_name and "," not in card.action_name:
        return f"{card.action_name}={arm}"
    return (
        f"arm {arm}" if arms <= _YES_OR_NO or len(arm) == 1 or not any(map(str.isalpha, arm)) or " or " in arm else arm
    )


def outcome_measure(card: DataCard) -> str:
    """What the arms are compared on."""
    if card.horizon is not None:
        return f"restricted mean {card.outcome_name} up to {card.horizon:,g}"
    return f"{'the rate of' if card.binary_outcome else 'mean'} {card.outcome_name}"


def comparison(labels: Labels) -> str:
    """What is compared with what."""
    if labels.card.diabetes:
        return f"{labels.treatment} against none"
    return " against ".join(arm_name(labels.card, arm) for arm in labels.card.arms)


def outcome_names(effects: pd.DataFrame, labels: Labels) -> dict[str, str]:
    """What each outcome in the table is called, with its unit."""
    card, present = labels.card, list(dict.fromkeys(effects["outcome"]))
    names = {key: f"{name} ({unit})" if unit else name for key, (name, unit) in labels.outcomes(present).items()}
    if card.diabetes:
        names |= {"reward": f"Reward ({labels.reward_unit})", GLUCOSE_CHANGE: f"Later glucose ({labels.units.name})"}
    else:
        measure = outcome_measure(card).removeprefix("the ")
        names["reward"] = f"{measure[0].upper()}{measure[1:]}{' (percentage points)' * card.binary_outcome}"
    return {key: names[key] for key in present}


def shown_rows(effects: pd.DataFrame, outcome: str, labels: Labels, most: int | None = MOST_MODERATORS) -> pd.DataFrame:
    """One outcome's average and its likeliest moderators, in the unit on show, with a `group` name for each row."""
    own = effects[effects["outcome"] == outcome]
    tests = own[own["term"] == "test"].sort_values("p_value", kind="stable").iloc[:most]
    at = tests[["moderator", "p_holm"]].merge(own[own["term"] == "at"].drop(columns="p_holm"), on="moderator")
    rows = pd.concat([own[own["term"] == "average"], at], ignore_index=True)
    factor = 100.0 if outcome == "reward" and labels.card.binary_outcome else 1.0
    factor = labels.units.factor if labels.card.diabetes and outcome == GLUCOSE_CHANGE else factor
    return rows.assign(
        group=[_group(row, labels) for row in rows.itertuples()],
        **{name: rows[name] * factor for name in ("estimate", "lower", "upper")},
    )


def p_text(value: float, sentence: bool = False) -> str:
    text = "" if np.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.{3 if value < 0.1 else 2}f}"
    return f"p {'' if value < 0.001 else '= '}{text}" if sentence else text


def outcome_sentences(effects: pd.DataFrame, outcome: str, labels: Labels) -> list[str]:
    """One outcome's average effect, and for whom it differs."""
    rows, name = shown_rows(effects, outcome, labels, None), outcome_names(effects, labels)[outcome]
    average = next(rows.itertuples())
    said = f"{name}, {comparison(labels)}: the average difference is {_with_interval(average)}"
    if not labels.trusted:
        return [f"{said}. These data cannot show that treatment caused this."]
    lower = float(rows["estimate"].iloc[0]) < 0
    if not average.clear:
        said += ", which could be chance."
    elif outcome == "reward":
        said += f", which is clearly {'better' if lower == labels.card.lower_is_better else 'worse'}."
    else:
        said += f", which is clearly {'lower' if lower else 'higher'}."
    groups = [group for _, group in rows[1:].groupby("moderator", sort=False)]
    clear = [group for group in groups if group["clear"].all()]
    sentences = [said, *(_difference(group, len(groups), labels) for group in clear[:MOST_SPELLED_OUT])]
    if rest := [labels.name(group["moderator"].iloc[0]) for group in clear[MOST_SPELLED_OUT:]]:
        sentences.append(f"The effect also depends on {', '.join(rest)}. Related features may show the same thing.")
    if groups and not clear:
        tested = "the one feature" if len(groups) == 1 else f"any of the {len(groups)} features"
        sentences.append(f"The effect does not clearly depend on {tested} tested. Small differences could be missed.")
    return sentences


def basis(labels: Labels) -> str:
    """What the effect is the effect of, and what it rests on."""
    card = labels.card
    judged = "the final outcome" if card.final_outcome else "the outcome that follows it"
    one = f"This is the effect of one decision on {judged}, with the other decisions as they were. " * (
        card.n_stages > 1
    )
    if card.randomised:
        method = "weighted and centred least squares" if card.n_stages > 1 else "analysis of covariance"
        return f"{one}The effect is adjusted for the features by {method}. It leaves out any cost of treating."
    return (
        f"{one}Treatment was not known to be randomised, so this doubly robust estimate holds only if the recorded "
        "features explain who was treated."
    )


def effect_sentences(effects: pd.DataFrame, labels: Labels) -> list[str]:
    """The sentences of every outcome, and then what they rest on."""
    said = [text for outcome in outcome_names(effects, labels) for text in outcome_sentences(effects, outcome, labels)]
    return [*said, basis(labels)] if said else ["There are too few decisions to estimate the effect of treatment."]


def effect_table(
    effects: pd.DataFrame, labels: Labels, outcome: str | None = None, most: int | None = MOST_MODERATORS
) -> pd.DataFrame:
    """The effect in each group, for one outcome or for all."""
    names, records = outcome_names(effects, labels), []
    for key in names if outcome is None else [outcome]:
        rows = shown_rows(effects, key, labels, most)
        for row, first in zip(rows.itertuples(), ~rows["moderator"].duplicated(), strict=True):
            differs = p_text(row.p_holm) + " (clear)" * bool(row.clear and labels.trusted)
            records.append((names[key], row.group, _with_interval(row), differs if first and row.moderator else ""))
    interval = f"Effect ({level_text(effects['confidence'].iloc[0])})" if len(effects) else "Effect"
    table = pd.DataFrame(records, columns=["Outcome", "Group", interval, "Corrected p for a difference"])
    return table if outcome is None and len(names) > 1 else table.drop(columns="Outcome")


def _group(row: Any, labels: Labels) -> str:
    if not row.moderator:
        return AVERAGE
    return f"{row.moderator if row.level else labels.name(row.moderator)}: {_place(row, labels)}"


def _place(row: Any, labels: Labels) -> str:
    return str(row.level or labels.amount(row.moderator, row.value))


def _with_interval(row: Any) -> str:
    if not np.isfinite(row.lower):
        return f"{fixed(row.estimate, 2, True)} (too few people for an interval)"
    return with_span(Interval(row.estimate, row.lower, row.upper))


def _difference(group: pd.DataFrame, tested: int, labels: Labels) -> str:
    ends: list[Any] = list(group.sort_values("estimate").iloc[[0, -1]].sort_index().itertuples())
    places = [
        f"{fixed(row.estimate, decimals(Interval(row.estimate, row.lower, row.upper)), True)} at {_place(row, labels)}"
        for row in ends
    ]
    p = p_text(ends[0].p_holm, sentence=True) + f", allowing for {tested} features tested" * (tested > 1)
    return f"The effect depends on {labels.name(ends[0].moderator)}: {' and '.join(places)} ({p})."
