"""The moments that a rule applies to. Whatever shows a rule's chance of treating gets it from `chances`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

import data_prep
import mstp
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.dataset import allowed_rows
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.variables import Clock, Variable, in_rule, variables

MOST_NEIGHBOURS = 50_000
# Standard deviations within which a logged decision always counts as like the one asked about.
NEAR = 0.5
_ROUNDING = 1e-9


def chances(
    model: mstp.PolicyLearner,
    states: pd.DataFrame,
    labels: Labels,
    episodes: pd.DataFrame | None = None,
    varied: Iterable[Variable] = (),
) -> pd.DataFrame:
    """For each state, the rule's `chance` of treating; or NaN, and `why_not` in a sentence.

    With the `episodes`, a combination is refused too if no logged decision is like it, in the rule's variables and
    those that are `varied`.
    """
    why = np.full(len(states), "", dtype=object)
    for refused, reason in _refusals(model.rule_, states, labels, episodes, varied):
        why = np.where((why == "") & refused, reason, why)
    speaks, chance = states[why == ""], np.full(len(states), np.nan)
    if len(speaks):
        chance[why == ""] = model.predict_proba(
            speaks[list(model.rule_.feature_names)], None, speaks.get("probability")
        )
    return pd.DataFrame({"chance": chance, "why_not": why}, index=states.index)


def lowest_glucose(card: DataCard) -> float | None:
    """The glucose below which a rule about insulin says nothing; None for other rules."""
    if not card.diabetes:
        return None
    if card.settings is not None and card.settings.design == "moments":
        return card.settings.high_glucose
    return max(data_prep.LOW_GLUCOSE, float(card.ranges["lowest"].get("glucose", 0)))


def learned_range(amount: Variable) -> tuple[float, float]:
    """Of an amount that the rule leans on. A stray logged value must not stretch it."""
    own, (start, end) = amount.labels.card.range_of[amount.name], amount.span
    return max(own["lowest"], start - 0.1 * (end - start)), min(own["highest"], end + 0.1 * (end - start))


def moments(episodes: pd.DataFrame, card: DataCard) -> pd.DataFrame:
    """The logged decisions about which the rule may speak."""
    allowed = allowed_rows(episodes)
    return allowed[allowed["glucose"] >= data_prep.LOW_GLUCOSE] if card.diabetes and "glucose" in allowed else allowed


def _refusals(
    rule: mstp.Rule, states: pd.DataFrame, labels: Labels, episodes: pd.DataFrame | None, varied: Iterable[Variable]
) -> Iterator[tuple[ArrayLike, ArrayLike]]:
    """Where the rule is silent and why, the most telling reason first."""
    card, floor = labels.card, lowest_glucose(labels.card)
    if floor is not None and "glucose" in states:
        yield states["glucose"] < floor - _ROUNDING, f"No {labels.noun} below {labels.units.text(floor)}."
    elif floor is not None and not card.corrections and "reason" not in states:
        yield True, "No advice: glucose is not among the features, so this moment could be a low."
    if (settings := card.settings) is not None:
        codes = states["reason"] if "reason" in states else data_prep.ineligible(settings, states)
        words = {code: data_prep.explain_ineligible(code, settings, labels.units.text) for code in set(codes) - {""}}
        yield (codes != "").to_numpy(), codes.map(words).to_numpy()
    if "available" in states:
        yield ~(states["available"] > 0), f"{labels.treatment.capitalize()} was not allowed at this moment."
    used = in_rule(rule, labels)
    for variable in variables(labels).values():
        yield _outside(variable, states, variable in used)
    compared = list(dict.fromkeys(name for variable in (*used, *varied) for name in variable.features))
    if episodes is not None and len(compared) > 1:
        far = _far(moments(episodes, card)[compared].to_numpy(float), states[compared].to_numpy(float))
        yield far, "Each value is usual by itself, but no logged decision combines them like this."


def _outside(variable: Variable, states: pd.DataFrame, used: bool) -> tuple[ArrayLike, str]:
    labels, outside, usual = variable.labels, np.zeros(len(states), dtype=bool), ""
    for name in variable.features:
        low, high = (labels.card.range_of[name][end] for end in ("lowest", "highest"))
        if used and not variable.choices:
            low, high = learned_range(variable)
        # Decisions fall on a grid of times, so a clock's waves need not reach those of each full hour.
        slack = 0.15 if isinstance(variable, Clock) else _ROUNDING * (1 + abs(high))
        values = states[name].to_numpy(dtype=float)
        outside |= ~((values >= low - slack) & (values <= high + slack))
        if outside.any() and not variable.choices:
            usual = f" ({labels.number(name, low)} to {labels.amount(name, high)})"
    return outside, f"{variable.title} is outside the range in which the rule was learned{usual}."


def _far(logged: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Whether each asked point lies further from the logged ones than 99% of those lie from each other."""
    logged = logged[:: 1 + len(logged) // MOST_NEIGHBOURS]
    scale = np.where(logged.std(axis=0) > 0, logged.std(axis=0), 1.0)
    tree = KDTree(np.unique(logged / scale, axis=0))
    gaps = tree.query(logged[:: 1 + len(logged) // 500] / scale, k=2)[0][:, 1]
    # Where there are few distinct points, as with categories, their distance from each other says nothing.
    usual = np.quantile(gaps, 0.99) if tree.n > len(logged) / 2 else 0.0
    return tree.query(np.nan_to_num(asked / scale))[0] > max(usual, NEAR)
