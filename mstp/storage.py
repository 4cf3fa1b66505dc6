"""Fitted models and results as plain JSON values, so that they can be saved without pickle.

A record is a dataclass. Its annotations are its schema, which msgspec enforces when it is read; a field that a file
lacks takes its default. Field names are part of the stored format, so a renamed field needs a migration.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from mstp.clustered import Interval
from mstp.consistency import require_consistent
from mstp.core.inference import Estimates, JointTest
from mstp.core.propensity_model import PropensityModel, Trees
from mstp.core.types import Bools, Floats, Ints
from mstp.errors import InputError
from mstp.evaluation.paper import PaperEstimate
from mstp.evaluation.path import SparsityPath
from mstp.evaluation.placebo import Placebo
from mstp.evaluation.result import (
    Check,
    Comparison,
    Evaluation,
    Knowledge,
    KnownEffect,
    Overlap,
    Remedy,
    Sensitivity,
    ThresholdRule,
)
from mstp.learner import PolicyLearner
from mstp.rule import Rule

# The records that can be read on their own. One that is a field of another is known from that field's annotation.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Rule, PropensityModel, Estimates, JointTest, Evaluation, Comparison, Interval, Overlap, Sensitivity),
        *(Check, Knowledge, KnownEffect, Remedy, ThresholdRule, Placebo, PaperEstimate, SparsityPath, Trees),
    )
}
_FITTED: dict[str, Any] = {
    "rule_": Rule,
    "estimates_": Estimates,
    "columns_": Ints,
    "notes_": tuple[str, ...],
    "cautions_": tuple[str, ...],
}
_DTYPES = {"f": float, "i": int, "b": bool}
_DTYPE_KINDS: dict[Any, str] = {Floats: "f", Ints: "i", Bools: "b"}


def to_plain(value: Any) -> Any:
    """A learner, a dataclass such as a result, or tables, arrays and containers of them, as strict JSON values.

    A learner's `propensity_model` and `outcome_model` are stored as None: its rule predicts without them.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": _plain_items(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in _DTYPES:
        values = to_plain(value.ravel().tolist())
        return {"type": "array", "kind": value.dtype.kind, "shape": list(value.shape), "values": values}
    if isinstance(value, pd.DataFrame):
        columns = _plain_items({name: column.tolist() for name, column in value.items()})
        return {
            "type": "table",
            "index_name": value.index.name,
            "index": to_plain(value.index.tolist()),
            "columns": columns,
        }
    if isinstance(value, PolicyLearner):
        fitted = {name: getattr(value, name) for name in _FITTED if hasattr(value, name)}
        parameters = {k: None if isinstance(v, BaseEstimator) else v for k, v in value.get_params(deep=False).items()}
        return {"type": "PolicyLearner", "parameters": _plain_items(parameters), "fitted": _plain_items(fitted)}
    if is_dataclass(value):
        return {
            "type": type(value).__name__,
            "fields": _plain_items({f.name: getattr(value, f.name) for f in fields(value)}),
        }
    raise InputError(f"A {type(value).__name__} cannot be stored.")


def from_plain(plain: Any, *, kind: Any = None) -> Any:
    """The inverse of `to_plain`; lists come back as tuples. Nothing that `plain` names is imported or run.

    Args:
        kind: The type to expect, such as a dataclass of your own. Without it, only this package's types are built.

    Raises:
        InputError: A field is missing or has the wrong type or shape, or the results contradict each other.
    """
    try:
        value = _restore(plain, build=True) if kind is None else _convert(plain, kind)
        require_consistent(value)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"The stored result is damaged or from a newer version: {cause}.") from error
    return value


def _plain_items(items: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): to_plain(item) for name, item in items.items()}


def _restore(plain: Any, build: bool = False) -> Any:
    """Undo the JSON encoding. Unless `build`, a record stays a dictionary of its fields, for `_convert` to check."""
    if isinstance(plain, list):
        return tuple(_restore(item, build) for item in plain)
    if not isinstance(plain, dict):
        return plain
    match plain["type"]:
        case "float":
            return float(plain["value"])
        case "mapping":
            return _restore_items(plain["items"], build)
        case "array":
            return np.array(_restore(plain["values"]), dtype=_DTYPES[plain["kind"]]).reshape(plain["shape"])
        case "table":
            index = pd.Index(list(_restore(plain["index"])), name=plain["index_name"])
            return pd.DataFrame(_restore_items(plain["columns"]), index=index)
        case "PolicyLearner":
            model = PolicyLearner(**_restore_items(plain["parameters"]))
            for name in _FITTED if plain["fitted"] else ():
                setattr(model, name, _convert(plain["fitted"][name], _FITTED[name]))
            return model
        case name:
            return _convert(plain, _RECORDS[name]) if build else _restore_items(plain["fields"])


def _restore_items(items: dict[str, Any], build: bool = False) -> dict[str, Any]:
    return {name: _restore(item, build) for name, item in items.items()}


def _convert(plain: Any, kind: Any) -> Any:
    import msgspec

    try:
        return msgspec.convert(_restore(plain), kind, str_keys=True, dec_hook=_check_dtype)
    except msgspec.ValidationError as error:  # It is not a ValueError in every version that we support.
        raise ValueError(str(error)) from error


def _check_dtype(kind: Any, value: Any) -> Any:
    """msgspec checks the class of an array, a table or a learner, but cannot see what an array holds."""
    if kind in _DTYPE_KINDS and isinstance(value, np.ndarray) and value.dtype.kind != _DTYPE_KINDS[kind]:
        raise TypeError(f"Expected an array of {_DTYPES[_DTYPE_KINDS[kind]].__name__}, got {value.dtype}")
    return value
