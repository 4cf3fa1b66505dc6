"""What stored results must satisfy beyond their types: shapes that match, and figures that agree with each other.

In every record and table, limits must be in order around their estimate. Further conditions come from `_CONDITIONS`,
or from a record's own method `conditions()`. Both give a mapping from the name of a field to whether it is right.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mstp.core.inference import Estimates
from mstp.core.propensity_model import PropensityModel, Trees, flexible_design
from mstp.core.types import Floats, Ints
from mstp.evaluation.paper import PaperEstimate
from mstp.evaluation.path import SparsityPath
from mstp.evaluation.placebo import Placebo
from mstp.evaluation.result import VERDICTS, Comparison, Evaluation, Knowledge, Overlap, Remedy, Sensitivity
from mstp.evaluation.verdict import decide, tailoring
from mstp.evaluation.wording import explain
from mstp.learner import PolicyLearner
from mstp.rule import Rule

# Tables whose columns have the user's own names, which could be any.
_USERS_COLUMNS = ("coefficients", "advantages", "episodes")
_GAIN = ("gain", "lower", "upper")
_WEIGHTS = ("mean_weight", "effective_size", "largest_weight", "largest_share", "largest_imbalance")


def require_consistent(value: Any, place: str = "$") -> None:
    """Raise `ValueError` naming the first place in `value` that is wrong, looking at the innermost parts first."""
    parts: dict[Any, Any] = {}
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, PolicyLearner | Mapping):
        parts = dict(value if isinstance(value, Mapping) else vars(value))
    elif isinstance(value, tuple):
        parts = dict(enumerate(value))
    for name, part in parts.items():
        require_consistent(part, f"{place}.{name}")
    if is_dataclass(value):
        tables = {f".{k}": v for k, v in parts.items() if isinstance(v, pd.DataFrame) and k not in _USERS_COLUMNS}
        for name, named in {"": parts, **tables}.items():
            for prefix in (key.removesuffix("lower") for key in named if key.endswith("lower")):
                if f"{prefix}upper" in named and not _in_order(named, prefix):
                    raise ValueError(f"the limits at `{place}{name}` are not in order around their estimate")
    conditions = _CONDITIONS.get(type(value)) or getattr(type(value), "conditions", None)
    for name, holds in conditions(value).items() if callable(conditions) else ():
        if not holds:
            raise ValueError(f"`{place}.{name}` is impossible, or disagrees with the other results")


def _in_order(named: Any, prefix: str) -> bool:
    """Whether lower ≤ estimate ≤ upper. Limits may be unknown, but an unknown estimate has no finite limits.

    The limits of an estimate `x` are `x_lower` and `x_upper`. Plain `lower` and `upper` belong to the main estimate.
    """
    centres = (prefix.removesuffix("_"),) if prefix else ("estimate", "gain", "mean")
    names = f"{prefix}lower", next((name for name in centres if name in named), f"{prefix}lower"), f"{prefix}upper"
    lower, estimate, upper = (np.asarray(named[name], dtype=float) for name in names)
    unknown = np.isnan(lower) & np.isnan(upper) | np.isnan(estimate) & np.isinf(lower) & np.isinf(upper)
    return bool((unknown | (lower <= estimate) & (estimate <= upper)).all())


def _within(indices: Ints, size: int) -> bool:
    return bool(((indices >= 0) & (indices < size)).all())


def _finite(array: Floats, *shape: int) -> bool:
    return array.shape == shape and bool(np.isfinite(array).all())


def _table(table: pd.DataFrame, *numeric: str, may_be_empty: bool = False) -> bool:
    if not set(numeric) <= set(table.columns):
        return False
    return may_be_empty if len(table) == 0 else all(table[name].dtype.kind in "fib" for name in numeric)


def _numbered(table: pd.DataFrame) -> bool:
    return table.index.dtype.kind in "fi"


def _learner(model: PolicyLearner) -> dict[str, Any]:
    if not hasattr(model, "rule_"):
        return {}
    columns = model.columns_
    fits = columns.shape == model.estimates_.sparse.shape and _within(columns, len(model.theta_))
    return {
        "columns_": fits and columns[0] == 0 and (np.diff(columns) > 0).all(),
        "rule_": fits and np.array_equal(model.theta_[columns], model.estimates_.sparse),
    }


def _rule(rule: Rule) -> dict[str, Any]:
    d = len(rule.feature_names)
    arrays = {field.name: getattr(rule, field.name) for field in fields(rule)}
    return {
        **{k: _finite(v, d + (k == "theta")) for k, v in arrays.items() if isinstance(v, np.ndarray)},
        "feature_names": len(set(rule.feature_names)) == d > 0,
        "policy": rule.policy in ("logistic", "tilt"),
        "tau": 0 < rule.tau < np.inf,
        "scale": _finite(rule.scale, d) and (rule.scale > 0).all(),
        "logged": rule.logged is None or rule.logged.centre.shape == (d,),
    }


def _propensity(model: PropensityModel) -> dict[str, Any]:
    d, pairs = model.centre.size, model.pairs
    paired = pairs is None or (pairs.shape[1:] == (2,) and _within(pairs, d))
    return {
        "centre": _finite(model.centre, d),
        "spread": _finite(model.spread, d) and (model.spread > 0).all(),
        "pairs": paired,
        "coefficients": paired and _finite(model.coefficients, flexible_design(np.zeros((1, d)), pairs).size),
        "intercept": np.isfinite(model.intercept),
        "floor": 0 < model.floor <= 0.5,
        "trees": model.trees is None or _within(model.trees.feature, d),
    }


def _trees(trees: Trees) -> dict[str, Any]:
    size = trees.value.size
    return {
        **{name: _finite(getattr(trees, name), size) for name in ("feature", "threshold", "value")},
        **{k: _finite(getattr(trees, k), size) and _within(getattr(trees, k), size) for k in ("left", "right")},
        "roots": trees.roots.ndim == 1 and _within(trees.roots, size),
    }


def _estimates(estimates: Estimates) -> dict[str, Any]:
    p = estimates.sparse.size
    return {
        "sparse": p > 0 and _finite(estimates.sparse, p),
        **{name: getattr(estimates, name).shape == (p,) for name in ("one_step", "freedom")},
        "covariance": estimates.covariance.shape == (p, p) and not (estimates.covariance.diagonal() < -1e-9).any(),
        "draws": estimates.draws.shape[1:] == (p,),
        "sparse_draws": estimates.sparse_draws.shape == estimates.draws.shape,
    }


def _evaluation(result: Evaluation) -> dict[str, Any]:
    if not {"learned", "never", "always"} <= set(result.comparisons):
        return {"comparisons": False}
    return {
        "gain": np.isfinite(result.gain) and not np.isnan(result.lower),
        "verdict": _verdict_follows(result),
        "harms": _harms_follow(result),
        "tailoring": result.tailoring == "no_evidence"
        or result.tailoring == tailoring(replace(result, checks=()))[0] == "helps",
        "checks": explain(result),
        "level": 0 < result.level < 1,
        "logged_outcomes": all(set(c.outcomes) == set(result.logged_outcomes) for c in result.comparisons.values()),
        "by_stage": _table(result.by_stage, "logged", "rule", *_GAIN, may_be_empty=result.curve is None)
        and (result.by_stage.empty or _numbered(result.by_stage)),
        "by_subject": _table(result.by_subject, "episodes", "logged", *_GAIN, may_be_empty=True),
        "more_data": result.more_data is None or 0 < result.more_data < np.inf,
        "curve": result.curve is None
        or (_table(result.curve, "share", *_GAIN, "overlap_ok") and result.curve["overlap_ok"].dtype == bool),
    }


def _verdict_follows(result: Evaluation) -> bool:
    """Older releases did not store which outcomes were harms, so any that clearly rises may have been one."""
    verdict = decide(result.comparisons["learned"], result.checks, result.harms)
    vetoed = result.design is None and verdict == "supported" and any(x.lower > 0 for x in result.outcomes.values())
    return result.verdict in (verdict, "inconclusive" if vetoed else verdict)


def _harms_follow(result: Evaluation) -> bool:
    """Each harm that was named has its check, and none passes unless its stored interval allows that."""
    known = result.knowledge or Knowledge()
    return {harm.name for harm in result.harms} == {*known.harms, *known.margins} and all(
        result.outcomes[harm.name].upper <= known.margins[harm.name]
        if harm.name in known.margins
        else not result.outcomes[harm.name].lower > 0
        for harm in result.harms
        if harm.passed
    )


_CONDITIONS: dict[type, Callable[[Any], dict[str, Any]]] = {
    PolicyLearner: _learner,
    Rule: _rule,
    PropensityModel: _propensity,
    Trees: _trees,
    Estimates: _estimates,
    Evaluation: _evaluation,
    Comparison: lambda found: {"memory": found.memory is None or found.memory > 0},
    Overlap: lambda found: {"by_stage": _table(found.by_stage, *_WEIGHTS) and _numbered(found.by_stage)},
    Sensitivity: lambda found: {"curve": _table(found.curve, "odds_ratio", "gain", "lower")},
    Remedy: lambda found: {"settings": set(found.settings) <= set(PolicyLearner().get_params())},
    Placebo: lambda found: {"runs": _table(found.runs, *_GAIN) and found.runs["verdict"].isin(VERDICTS).all()},
    PaperEstimate: lambda found: {"splits": _table(found.splits, "logged", "rule")},
    SparsityPath: lambda found: {
        "coefficients": _table(found.coefficients, *found.coefficients.columns) and _numbered(found.coefficients),
        "curve": _table(found.curve, "n_selected", *_GAIN, "overlap_ok")
        and found.curve.index.equals(found.coefficients.index),
    },
}
