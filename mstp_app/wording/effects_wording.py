"""The effect of treatment in words and tables. What is returned can hold the user's own text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mstp_app.pipeline.diabetes import GLUCOSE_CHANGE
from mstp_app.pipeline.labels import Labels, significant

MOST_MODERATORS, MOST_SPELLED_OUT = 8, 3
AVERAGE = "Everyone"
EXPLANATION = (
    "Each feature is tried on its own, along a straight line, and the effect is shown at its 10th and 90th "
    "percentiles, or at each of its levels. Among many features some differ by chance, so the p-values of the "
    "differences are corrected for the number tried (Holm); the intervals are not. A feature can change the size of "
    "the effect without changing which action is better, and then has no place in the rule."
)


def outcome_names(effects: pd.DataFrame, labels: Labels) -> dict[str, str]:
    """What each outcome in the table is called, with its unit."""
    present = list(dict.fromkeys(effects["outcome"]))
    names = {key: f"{name} ({unit})" if unit else name for key, (name, unit) in labels.outcomes(present).items()}
    names["reward"] = f"Reward ({labels.reward_unit})" if labels.card.diabetes else labels.card.outcome_name
    if labels.card.diabetes:
        names[GLUCOSE_CHANGE] = f"Later glucose ({labels.units.name})"
    return {key: names[key] for key in present}


def shown_rows(effects: pd.DataFrame, outcome: str, labels: Labels, most: int | None = MOST_MODERATORS) -> pd.DataFrame:
    """One outcome's average and its likeliest moderators, in the unit on show, with a `group` name for each row."""
    own = effects[effects["outcome"] == outcome]
    tests = own[own["term"] == "test"].sort_values("p_value", kind="stable").iloc[:most]
    at = tests[["moderator", "p_holm"]].merge(own[own["term"] == "at"].drop(columns="p_holm"), on="moderator")
    rows = pd.concat([own[own["term"] == "average"], at], ignore_index=True)
    factor = labels.units.factor if labels.card.diabetes and outcome == GLUCOSE_CHANGE else 1.0
    return rows.assign(
        group=[_group(row, labels) for row in rows.itertuples()],
        **{name: rows[name] * factor for name in ("estimate", "lower", "upper")},
    )


def _group(row: Any, labels: Labels) -> str:
    if not row.moderator:
        return AVERAGE
    if row.level:
        return f"{row.moderator}: {row.level}"
    return f"{labels.name(row.moderator)}: {labels.amount(row.moderator, row.value)}"


def _with_interval(row: Any) -> str:
    if not np.isfinite(row.lower):
        return f"{significant(row.estimate, 3, True)} (too few subjects for an interval)"
    return f"{significant(row.estimate, 3, True)} ({significant(row.lower, 3)} to {significant(row.upper, 3)})"


def _p(value: float) -> str:
    return "" if np.isnan(value) else "under 0.001" if value < 0.001 else f"{value:.{3 if value < 0.1 else 2}f}"


def comparison(labels: Labels) -> str:
    """What is compared with what."""
    if labels.card.diabetes or not labels.named_arms:
        return f"{labels.treatment} against none"
    return f"arm {labels.card.arms[0]} against arm {labels.card.arms[1]}"


def outcome_sentences(effects: pd.DataFrame, outcome: str, labels: Labels) -> list[str]:
    """One outcome's average effect, and for whom it differs."""
    rows, name = shown_rows(effects, outcome, labels, None), outcome_names(effects, labels)[outcome]
    average = next(rows.itertuples())
    said = f"{name}, {comparison(labels)}: {_with_interval(average)} on average"
    if not labels.trusted:
        return [f"{said}. These data cannot show that treatment caused this."]
    if not average.clear:
        said += ", which could be chance."
    elif outcome == "reward":
        better = (float(rows["estimate"].iloc[0]) < 0) == labels.card.lower_is_better
        said += f", which is clearly {'better' if better else 'worse'}."
    else:
        said += f", which is clearly {'lower' if rows['estimate'].iloc[0] < 0 else 'higher'}."
    groups = [group for _, group in rows[1:].groupby("moderator", sort=False)]
    clear = [group for group in groups if group["clear"].all()]
    sentences = [said, *(_difference(group, len(groups), labels) for group in clear[:MOST_SPELLED_OUT])]
    if rest := [labels.name(group["moderator"].iloc[0]) for group in clear[MOST_SPELLED_OUT:]]:
        sentences.append(f"It also differs by {', '.join(rest)}. Related features can tell the same story.")
    if groups and not clear:
        tried = (
            "The one feature tried does not clearly change"
            if len(groups) == 1
            else f"None of {len(groups)} features clearly changes"
        )
        sentences[0] += f" {tried} it, though small differences cannot be ruled out."
    return sentences


def _difference(group: pd.DataFrame, tried: int, labels: Labels) -> str:
    ends = group.sort_values("estimate").iloc[[0, -1]].sort_index()
    places = [
        f"{significant(row['estimate'], 3, True)} at {row['level'] or labels.amount(row['moderator'], row['value'])}"
        for _, row in ends.iterrows()
    ]
    allowing = f", allowing for {tried} features tried" * (tried > 1)
    name, p = labels.name(group["moderator"].iloc[0]), _p(group["p_holm"].iloc[0])
    return f"The effect depends on {name}: {' and '.join(places)} (p {'= ' * p[0].isdigit()}{p}{allowing})."


def basis(labels: Labels) -> str:
    """What the effect is the effect of, and what it rests on."""
    card = labels.card
    judged = "the final outcome" if card.final_outcome else "the outcome of its own stage"
    one = f"This is the effect of one decision on {judged}, with the others left as they were. " * (card.n_stages > 1)
    if card.randomised:
        return f"{one}The effect is estimated by weighted and centred least squares, before any cost of treating."
    return (
        f"{one}Treatment was not known to be assigned by chance, so this doubly robust estimate holds only if the "
        "recorded features explain who was treated."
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
            differs = (
                _p(row.p_holm) + " (clear)" * bool(row.clear and labels.trusted) if first and row.moderator else ""
            )
            records.append((names[key], row.group, _with_interval(row), differs))
    interval = f"Effect ({100 * effects['confidence'].iloc[0]:g}% interval)" if len(effects) else "Effect"
    table = pd.DataFrame(records, columns=["Outcome", "For", interval, "Do they differ? Corrected p"])
    return table if outcome is None and len(names) > 1 else table.drop(columns="Outcome")
