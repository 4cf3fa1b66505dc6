"""Whether a record that was read from a file has fields of the types and shapes that its users count on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from mstp.core.inference import Estimates
from mstp.core.propensity_model import PropensityModel, Trees, flexible_design
from mstp.core.types import Bools, Floats, Ints
from mstp.evaluation.overlap import Overlap
from mstp.evaluation.paper import PaperEstimate
from mstp.evaluation.path import SparsityPath
from mstp.evaluation.placebo import Placebo
from mstp.evaluation.result import VERDICTS, Comparison, Evaluation, Remedy
from mstp.evaluation.sensitivity import Sensitivity
from mstp.learner import PolicyLearner
from mstp.rule import Rule

_ARRAYS: dict[Any, str] = {Floats: "f", Ints: "i", Bools: "b"}
_GAIN = ("gain", "lower", "upper")
_WEIGHTS = ("mean_weight", "effective_size", "largest_weight", "largest_share", "largest_imbalance")
_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def require_sound(record: Any) -> None:
    """Raise ValueError naming the first field of a dataclass that is wrong."""
    kind = type(record)
    typed = {field.name: conforms(getattr(record, field.name), _hints(kind)[field.name]) for field in fields(record)}
    _require(kind.__name__, typed)
    if kind in _SHAPES:
        _require(kind.__name__, _SHAPES[kind](record))


def require_sound_fit(model: PolicyLearner) -> None:
    """The same for what a learner holds once it is fitted."""
    hints = {"rule_": Rule, "estimates_": Estimates, "columns_": Ints, "notes_": tuple[str, ...]}
    hints["cautions_"] = hints["notes_"]
    _require("PolicyLearner", {name: conforms(getattr(model, name), hint) for name, hint in hints.items()})
    columns = model.columns_
    fits = columns.shape == model.estimates_.sparse.shape and _within(columns, len(model.rule_.theta))
    _require("PolicyLearner", {"columns_": fits and columns[0] == 0 and (np.diff(columns) > 0).all()})


def conforms(value: Any, hint: Any) -> bool:
    """Whether a restored value is of an annotated type. Sequences are restored as tuples, and mappings as dicts."""
    origin, parts = get_origin(hint), get_args(hint)
    if hint in _ARRAYS:
        return isinstance(value, np.ndarray) and value.dtype.kind == _ARRAYS[hint]
    if origin in (Union, UnionType):
        return any(conforms(value, part) for part in parts)
    if origin is tuple:
        each = parts[:1] * len(value) if isinstance(value, tuple) and parts[-1] is ... else parts
        return isinstance(value, tuple) and len(value) == len(each) and all(map(conforms, value, each))
    if origin in (dict, Mapping):
        return isinstance(value, dict) and all(conforms(item, parts[1]) for item in value.values())
    if hint in (float, int):
        return type(value) is int or (type(value) is float and (hint is float or value.is_integer()))
    return hint is Any or isinstance(value, origin or hint)


def _require(kind: str, sound: Mapping[str, Any]) -> None:
    if wrong := [name for name, ok in sound.items() if not ok]:
        raise ValueError(f"{kind}.{wrong[0]} has the wrong type, shape or value")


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
        "covariance": estimates.covariance.shape == (p, p),
        "draws": estimates.draws.shape[1:] == (p,),
        "sparse_draws": estimates.sparse_draws.shape == estimates.draws.shape,
    }


def _evaluation(result: Evaluation) -> dict[str, Any]:
    names = set(result.comparisons)
    return {
        "verdict": result.verdict in VERDICTS,
        "tailoring": result.tailoring in ("helps", "no_evidence"),
        "level": 0 < result.level < 1,
        "comparisons": {"learned", "never", "always"} == names - {"threshold"},
        "logged_outcomes": all(set(c.outcomes) == set(result.logged_outcomes) for c in result.comparisons.values()),
        "by_stage": _table(result.by_stage, "logged", "rule", *_GAIN) and _numbered(result.by_stage),
        "by_subject": _table(result.by_subject, "episodes", "logged", *_GAIN, may_be_empty=True),
        "more_data": result.more_data is None or 0 < result.more_data < np.inf,
        "curve": result.curve is None
        or (_table(result.curve, "share", *_GAIN, "overlap_ok") and result.curve["overlap_ok"].dtype == bool),
    }


_SHAPES: dict[type, Callable[[Any], dict[str, Any]]] = {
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
