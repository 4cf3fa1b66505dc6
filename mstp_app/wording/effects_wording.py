"""The effect of treatment in words and tables. What is returned can hold the user's own text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mstp import Interval
from mstp_app.pipeline.diabetes import GLUCOSE_CHANGE
from mstp_app.pipeline.labels import Labels, arm_name, capital
from mstp_app.wording.numbers import decimals, fixed, level_text, with_span

MOST_MODERATORS, MOST_SPELLED_OUT = 8, 3
AVERAGE = "Everyone"
EXPLANATION = (
    "Each feature is tested on its own. The effect is shown at a low and a high value of the feature (its 10th and "
    "90th percentiles), or at each of its levels. The p-values allow for the number of features tested, by Holm's "
    "method. The intervals do not. A feature can change the size of the effect without changing which treatment is "
    "better. The rule does not need such a feature."
)


def comparison(labels: Labels) -> str:
    """What is compared with what."""
    return f"{labels.treatment} instead of {_control(labels)}"


def outcome_names(effects: pd.DataFrame, labels: Labels) -> dict[str, str]:
    """What each outcome in the table is called, with its unit."""
    card, present = labels.card, list(dict.fromkeys(effects["outcome"]))
    names = {key: f"{name} ({unit})" if unit else name for key, (name, unit) in labels.outcomes(present).items()}
    if card.diabetes:
        names |= {
            "reward": capital(labels.outcome.removeprefix("the ")),
            GLUCOSE_CHANGE: f"Later glucose ({labels.units.name})",
        }
    else:
        names["reward"] = capital(labels.outcome.removeprefix("the ")) + " (percentage points)" * card.binary_outcome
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
    average, card = next(rows.itertuples()), labels.card
    lower = float(rows["estimate"].iloc[0]) < 0
    said = f"{name}: with {comparison(labels)}, the average difference is {_with_interval(average)}."
    if not labels.trusted:
        return [f"{said} These data cannot show that treatment caused it."]
    if not average.clear:
        said += " This could be chance."
    elif outcome == "reward":
        better = lower == card.lower_is_better
        said += f" This favours {labels.treatment if better else _control(labels)}."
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
    card, said = labels.card, []
    if card.n_stages > 1:
        judged = "the final outcome" if card.final_outcome else "the outcome that follows it"
        said.append(f"This is the effect of one decision on {judged}. The other decisions stay as they were.")
    if card.randomised:
        method = "weighted and centred least squares" if card.n_stages > 1 else "analysis of covariance"
        said.append(f"The effect is adjusted for the features, by {method}.")
    else:
        said.append("This doubly robust estimate holds only if the recorded features explain who was treated.")
    if card.horizon is not None:
        said.append(
            f"The restricted mean is the average time without the event, counted up to {card.horizon:,g}. People whose "
            "follow-up ended early are assumed to have fared like similar people who stayed."
        )
    return " ".join([*said, "Any cost of treating is left out."])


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
    table = pd.DataFrame(records, columns=["Outcome", "Group", interval, "Do the groups differ? (p)"])
    return table if outcome is None and len(names) > 1 else table.drop(columns="Outcome")


def _control(labels: Labels) -> str:
    return f"no {labels.noun}" if labels.card.diabetes else arm_name(labels.card, labels.card.arms[1])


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
    digits = min(decimals(Interval(row.estimate, row.lower, row.upper)) for row in ends)
    places = [f"{fixed(row.estimate, digits, True)} at {_place(row, labels)}" for row in ends]
    p = p_text(ends[0].p_holm, sentence=True) + f", allowing for {tested} features tested" * (tested > 1)
    return f"The effect depends on {labels.name(ends[0].moderator)}: {' and '.join(places)} ({p})."
