"""Fitted models and results as plain JSON values, so that they can be saved without pickle.

Field names are part of the stored format: rename one only with a migration here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from mstp.core.inference import Estimates, JointTest
from mstp.core.propensity_model import PropensityModel, Trees
from mstp.errors import InputError
from mstp.evaluation.checks import Check, Knowledge, KnownEffect
from mstp.evaluation.clustered import Interval
from mstp.evaluation.overlap import Overlap
from mstp.evaluation.paper import PaperEstimate
from mstp.evaluation.path import SparsityPath
from mstp.evaluation.placebo import Placebo
from mstp.evaluation.result import Comparison, Evaluation, Remedy, ThresholdRule
from mstp.evaluation.sensitivity import Sensitivity
from mstp.evaluation.soundness import require_sound, require_sound_fit
from mstp.learner import PolicyLearner
from mstp.rule import Rule

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Rule, PropensityModel, Estimates, JointTest, Evaluation, Comparison, Interval, Overlap, Sensitivity),
        *(Check, Knowledge, KnownEffect, Remedy, ThresholdRule, Placebo, PaperEstimate, SparsityPath, Trees),
    )
}
_FITTED = ("rule_", "estimates_", "columns_", "notes_", "cautions_")
_ARRAY_KINDS = {"f": float, "i": int, "b": bool}


def to_plain(value: Any) -> Any:
    """A learner, any result of this package, or tables, arrays and containers of them, as strict JSON values.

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
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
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
    if type(value) in _RECORDS.values():
        return {
            "type": type(value).__name__,
            "fields": _plain_items({f.name: getattr(value, f.name) for f in fields(value)}),
        }
    raise InputError(f"A {type(value).__name__} cannot be stored.")


def from_plain(plain: Any) -> Any:
    """The inverse of `to_plain`; lists come back as tuples. It builds only this package's own types.

    Raises:
        InputError: A field is missing, or of the wrong type or shape.
    """
    try:
        return _restore(plain)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"The stored result is damaged or from a newer version ({error!r}).") from error


def _plain_items(items: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): to_plain(item) for name, item in items.items()}


def _restore_items(items: dict[str, Any]) -> dict[str, Any]:
    return {name: _restore(item) for name, item in items.items()}


def _restore(plain: Any) -> Any:
    if isinstance(plain, list):
        return tuple(_restore(item) for item in plain)
    if not isinstance(plain, dict):
        return plain
    match plain["type"]:
        case "float":
            return float(plain["value"])
        case "mapping":
            return _restore_items(plain["items"])
        case "array":
            return np.array(_restore(plain["values"]), dtype=_ARRAY_KINDS[plain["kind"]]).reshape(plain["shape"])
        case "table":
            index = pd.Index(list(_restore(plain["index"])), name=plain["index_name"])
            return pd.DataFrame(_restore_items(plain["columns"]), index=index)
        case "PolicyLearner":
            model = PolicyLearner(**_restore_items(plain["parameters"]))
            for name in _FITTED if plain["fitted"] else ():
                setattr(model, name, _restore(plain["fitted"][name]))
            if plain["fitted"]:
                require_sound_fit(model)
            return model
        case name:
            record = _RECORDS[name](**_restore_items(plain["fields"]))
            require_sound(record)
            return record
