"""Tries each feature in turn as a moderator of the effect, and allows for having tried them all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mstp.core.types import Floats
from mstp.effects.contrast import Contrast, Decisions
from mstp.effects.regression import orthonormal
from mstp.trajectories import INTERCEPT, Trajectories, is_adjuster

COLUMNS = ("outcome", "term", "moderator", "level", "value", "estimate", "se", "lower", "upper", "p_value", "p_holm")
# A level with fewer of either action says too little to be compared with the others.
FEWEST_IN_LEVEL = 5
# Multiplications that the exact correction may take for one outcome's moderators.
_EXACT_WORK = 1e9
Row = dict[str, Any]


def moderation(
    data: Trajectories,
    *,
    moderators: Sequence[str] | None = None,
    categories: Mapping[str, Mapping[str, str]] | None = None,
    level: float = 0.95,
    estimated: Floats | None = None,
) -> pd.DataFrame:
    """`effect` for the reward and each outcome: on average, and by one moderator at a time.

    Args:
        data: The episodes. Every feature is a control.
        moderators: The features to try. None is all but those named `adjust_*`.
        categories: For each category, its levels' 0/1 features, with an empty name for the reference level. A
            category is one moderator.
        level: The intervals' confidence level.
        estimated: For data without probabilities, `Evaluator.probabilities()`, which saves estimating them again.

    Returns:
        Rows for each `outcome`, whose `term` is `average`; `test`, for whether the effect depends on `moderator`
        (with its slope, if it has one, and `p_holm`, the p-value after Holm's correction for that outcome's
        moderators); or `at`, the effect at a category's `level` or at a feature's `value`: its only two, or its 10th
        and 90th percentiles. Outcomes and moderators that do not vary enough are left out.
    """
    decisions = Decisions(data, level, estimated)
    if moderators is None:
        moderators = [name for name in data.feature_names if not is_adjuster(name)]
    owner = {name: column for column, levels in (categories or {}).items() for name in levels.values()}
    names = [data.feature_names[j] for j in decisions.columns(moderators, "moderators")]
    tried = list(dict.fromkeys(owner.get(name, name) for name in names))
    rows: list[Row] = []
    for outcome in ("reward", *data.outcomes):
        if not decisions.has_both_actions(outcome) or not np.nanstd(decisions.values(outcome)):
            continue
        contrast = decisions.contrast(outcome, range(data.n_features))
        if (fit := contrast.fit(contrast.features[:, :0])) is None:
            continue
        found = [{"term": "average", **fit.test(np.ones(1), level, fit.residual_freedom)}]
        exact = contrast.controls.size * contrast.controls.shape[1] * len(tried) < _EXACT_WORK
        for name in tried:
            if name in (categories or {}):
                places, x = _levels(contrast, decisions, (categories or {})[name])
            else:
                places, x = _values(contrast, decisions.columns(name, "moderators")[0])
            found += ({"moderator": name, **row} for row in _by(contrast, places, x, exact, level))
        tests = [row for row in found if row["term"] == "test"]
        for row, corrected in zip(tests, holm(np.array([row["p_value"] for row in tests])), strict=True):
            row["p_holm"] = corrected
        rows += ({"outcome": outcome, "moderator": "", "level": "", **row} for row in found)
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[4:], float))


def stage_differences(data: Trajectories, *, estimated: Floats | None = None) -> pd.DataFrame:
    """Test whether the effect of treatment, or the way that a feature changes it, differs between the stages.

    For each feature x the effect at stage s is modelled as a_s + b_s x, and the b_s are tested for equality over the
    stages at which x varies. The row `intercept` tests the stages' average effects for equality.

    Returns:
        `p_value` and Holm's `p_holm` by `feature`. It is empty for a single stage.
    """
    decisions = Decisions(data, 0.95, estimated)
    stage, found = np.nonzero(data.available)[1], {}
    contrast = decisions.contrast(None, range(data.n_features))
    at = np.eye(data.n_stages, dtype=bool)[stage][:, [_enough(contrast, stage == s) for s in range(data.n_stages)]]
    tried = {INTERCEPT: (at[:, :0], at[:, 1:] * 1.0)}
    for name, x in zip(data.feature_names, contrast.features.T, strict=True):
        own = [np.where(rows, x - x[rows].mean(), 0.0) for rows in at.T if np.ptp(x[rows])]
        if len(own) > 1 and not is_adjuster(name):
            tried[name] = np.column_stack([at[:, 1:], sum(own)]), np.column_stack(own[1:])
    for name, (shared, tested) in tried.items() if at.shape[1] > 1 else ():
        terms = np.hstack([shared, tested])
        controls = orthonormal(np.hstack([contrast.controls, terms])) if data.propensity is not None else at[:, :0]
        fit = replace(contrast, controls=controls).fit(
            terms, exact=controls.size * controls.shape[1] < _EXACT_WORK / 50
        )
        if fit is not None and not fit.fragile and np.diag(fit.covariance).all():
            found[name] = fit.joint_p(tested.shape[1])
    p_values = np.array(list(found.values()))
    return pd.DataFrame({"p_value": p_values, "p_holm": holm(p_values)}, pd.Index(list(found), name="feature"))


def holm(p_values: Floats) -> Floats:
    """The k-th smallest of m p-values becomes the largest of (m − j + 1) p_(j) for j ≤ k, and at most 1."""
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1.0)


def _enough(contrast: Contrast, rows: np.ndarray) -> bool:
    treated = contrast.treated[rows].sum()
    return bool(min(treated, rows.sum() - treated) >= FEWEST_IN_LEVEL)


def _levels(
    contrast: Contrast, decisions: Decisions, levels: Mapping[str, str]
) -> tuple[list[tuple[Row, Floats]], Floats]:
    """Where to give the effect, and the moderator's columns. Rare levels are counted with the commonest."""
    inside = {
        label: contrast.features[:, decisions.columns(name, "categories")[0]] > 0
        for label, name in levels.items()
        if name
    }
    rest = ~np.any([*inside.values()], axis=0)
    inside = {label: inside.get(label, rest) for label in levels}
    common = [label for label, rows in inside.items() if _enough(contrast, rows)]
    if len(common) < 2:
        return [], contrast.features[:, :0]
    base = max(common, key=lambda label: inside[label].sum())
    others = [label for label in common if label != base]
    named = {base: f"{base}, with rare ones"} if len(common) < len(inside) else {}
    places = [
        ({"level": named.get(label, label)}, np.array([label == other for other in others], float)) for label in common
    ]
    return places, np.column_stack([inside[label] for label in others]).astype(float)


def _values(contrast: Contrast, column: int) -> tuple[list[tuple[Row, Floats]], Floats]:
    x = contrast.features[:, column]
    low, high = np.quantile(x, [0.1, 0.9], method="nearest")
    if low == high:  # Nearly always one value: the other point is a typical one of the rest.
        rest = x[x != low]
        low, high = sorted([low, np.quantile(rest, 0.5, method="nearest") if len(rest) else low])
    if low == high or not (_enough(contrast, x < high) and _enough(contrast, x > low)):
        return [], contrast.features[:, :0]
    return [({"value": value}, np.array([value - x.mean()])) for value in (low, high)], (x - x.mean())[:, None]


def _by(contrast: Contrast, places: list[tuple[Row, Floats]], x: Floats, exact: bool, level: float) -> Iterator[Row]:
    fit = contrast.fit(x, exact) if places else None
    if fit is None or fit.fragile or not np.diag(fit.covariance).all():
        return
    slope = fit.test(np.array([0.0, 1.0]), level) if x.shape[1] == 1 else {"p_value": fit.joint_p(x.shape[1])}
    yield {"term": "test", **slope}
    for place, at in places:
        yield {"term": "at", **place, **fit.test(np.r_[1.0, at], level)}
