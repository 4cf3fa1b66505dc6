"""What a reopened analysis must satisfy, so that an edited file fails when it is opened and not on a page."""

from __future__ import annotations

import types
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

import data_prep
from mstp.options import OPTIONS
from mstp_app.pipeline import census
from mstp_app.pipeline.data_card import QUANTILES, DataCard
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.selection import Selection
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import DESIGNS, FINDING_FIELDS
from mstp_app.wording import effects_wording, rule_words, wording
from mstp_app.wording.rule_card import about, rule_card

_ORIGIN = {
    "demo": bool,
    "files": tuple[str, ...],
    "options": Mapping[str, Any],
    "episode_length": int | None,
    "design": str | None,
    "selection": Mapping[str, Any] | None,
}


def require_sound(analysis: Analysis) -> None:
    """Raise a `ValueError`, `TypeError` or `LookupError` about the first part that is wrong."""
    for record in (analysis, analysis.card, analysis.counts):
        _require_types(record)
    analysis.settings.check()
    FitSettings(**{name: getattr(analysis.model, name) for name in (*OPTIONS, "features")}).check()
    _require_card(analysis.card)
    _require_origin(analysis.card.origin)
    named = [*(analysis.settings.features or ()), *filter(None, [getattr(analysis.settings.threshold, "feature", "")])]
    known = set(analysis.model.rule_.feature_names)
    if unknown := {*named, *known} - set(analysis.card.ranges.index):
        raise ValueError(f"it names the feature {min(unknown)!r}, which its data lack")
    if analysis.counts is not None:
        _require_numbers("counts", analysis.counts.cells, census.COLUMNS)
    if analysis.effects is not None and len(analysis.effects) and analysis.effects["clear"].dtype != bool:
        raise TypeError("its effects are of the wrong kind")
    if analysis.path is not None and "intercept" not in analysis.path.coefficients:
        raise ValueError("its sparsity path has no intercept")
    if analysis.episodes is not None and set(analysis.trajectories().feature_names) != known:
        raise ValueError("its episodes and its rule have different features")
    _put_into_words(analysis)


def _put_into_words(analysis: Analysis) -> None:
    """Use the parts once, which shows whether they fit together."""
    labels, summary = analysis.labels(), analysis.summary()
    about(labels)
    rule_card(analysis, labels)
    rule_words.rule_in_words(analysis.model, summary, labels)
    wording.comparison_table(analysis, labels)
    if analysis.effects is not None:
        effects_wording.effect_sentences(analysis.effects, labels)
        effects_wording.effect_table(analysis.effects, labels)


def _require_card(card: DataCard) -> None:
    _require_numbers("ranges", card.ranges, (*QUANTILES, "mean"))
    if list(card.ranges.index) != [*card.features, *card.adjusters] or not np.isfinite(card.ranges).all(axis=None):
        raise ValueError("its ranges are not those of its features")
    if not set(card.expand(card.categories)) <= set(card.ranges.index):
        raise ValueError("its categories are not among its features")
    if list(card.findings) != list(FINDING_FIELDS):
        raise ValueError("its quality report has other columns")
    if min(card.n_subjects, card.n_episodes, card.n_stages) < 1 or not 0 <= card.treated_share <= 1:
        raise ValueError("its counts are impossible")
    data_prep.EpisodeSettings.from_dict(card.episode_settings or {})


def _require_origin(origin: Mapping[str, Any]) -> None:
    for name, kind in _ORIGIN.items():
        if not _matches(origin.get(name), kind):
            raise TypeError(f"the {name} of its origin is of the wrong kind")
    if origin.get("design") not in (None, *DESIGNS):
        raise ValueError("its demo is unknown")
    _require_types(Selection(**origin.get("selection") or {}))
    _read_options(origin["options"])


def _read_options(values: Mapping[str, Any]) -> data_prep.ReadOptions:
    files = {name: _read_options(own) for name, own in values.get("files", {}).items()}
    options = data_prep.ReadOptions(**{**values, "files": files})
    _require_types(options)
    return options


def _require_numbers(name: str, table: pd.DataFrame, columns: tuple[str, ...]) -> None:
    if tuple(table) != columns or any(kind.kind not in "if" for kind in table.dtypes):
        raise ValueError(f"its {name} must be numbers under {', '.join(columns)}")


def _require_types(record: Any) -> None:
    """Each field of a dataclass holds what its annotation says."""
    hints = get_type_hints(type(record))
    for field in fields(record) if record is not None else ():
        if not _matches(getattr(record, field.name), hints[field.name]):
            raise TypeError(f"its {field.name} is of the wrong kind")


def _matches(value: Any, hint: Any) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind is types.UnionType:
        return any(_matches(value, part) for part in parts)
    if kind is Any:
        return True
    accepted: Any = int | float if kind is float else kind
    if not (fits := isinstance(value, accepted)) or not parts:
        return fits
    if isinstance(value, Mapping):
        return all(_matches(item, parts[1]) for item in value.values())
    if kind is tuple and parts[-1] is not ...:
        return len(value) == len(parts) and all(map(_matches, value, parts))
    return all(_matches(item, parts[0]) for item in value)
