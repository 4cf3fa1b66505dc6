"""Whether the parts of a reopened analysis belong together, so that an edited file fails on opening, not on a page.

`mstp.from_plain` has already checked every field against its annotation, and each result against itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

import data_prep
import mstp
from mstp.options import OPTIONS
from mstp_app.pipeline.data_card import QUANTILES, DataCard
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.selection import Selection
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import DESIGNS, FINDING_FIELDS
from mstp_app.pipeline.variables import variables

_CELLS = ("row", "column", "band", "moments", "lowest", "highest", "treated", "baseline", "rule")
_EFFECT_NUMBERS = ("value", "estimate", "se", "lower", "upper", "p_value", "p_holm", "confidence")
_EFFECT_TEXTS = ("outcome", "term", "moderator", "level")


@dataclass(frozen=True)
class _Origin:
    """The schema of `DataCard.origin`."""

    demo: bool
    files: tuple[str, ...]
    options: data_prep.ReadOptions
    episode_length: int | None = None
    design: str | None = None
    selection: Selection | None = None


def validate(analysis: Analysis) -> None:
    """Raise a `ValueError`, `TypeError` or `LookupError` about the first part that is wrong."""
    card, settings, model = analysis.card, analysis.settings, analysis.model
    settings.check()
    FitSettings(**{name: getattr(model, name) for name in (*OPTIONS, "features")}).check()
    _validate_card(card)
    known = set(model.rule_.feature_names)
    named = {*known, *(settings.features or ()), *([settings.threshold.feature] if settings.threshold else ())}
    if unknown := named - set(card.ranges.index):
        raise ValueError(f"it names the feature {min(unknown)!r}, which its data lack")
    if analysis.episodes is not None and set(analysis.trajectories().feature_names) != known:
        raise ValueError("its episodes and its rule have different features")
    counts, effects, path = analysis.counts, analysis.effects, analysis.path
    shown = {None, *variables(analysis.labels())}
    _require(
        {
            "features": set(card.features) <= known,
            "confidence level": settings.level == analysis.evaluation.level,
            "counts": counts is None
            or (_numbers(counts.cells, _CELLS) and {counts.lead, counts.rows, counts.columns} <= shown),
            "effects": effects is None or effects.empty or _is_effect_table(effects),
            "sparsity path": path is None or "intercept" in path.coefficients,
        }
    )


def _validate_card(card: DataCard) -> None:
    origin = mstp.from_plain(mstp.to_plain(card.origin), kind=_Origin)
    data_prep.EpisodeSettings.from_dict(card.episode_settings or {})
    _require(
        {
            "demo": origin.design in (None, *DESIGNS),
            "ranges": _numbers(card.ranges, (*QUANTILES, "mean"))
            and list(card.ranges.index) == [*card.features, *card.adjusters]
            and np.isfinite(card.ranges).all(axis=None),
            "categories": set(card.expand(card.categories)) <= set(card.ranges.index),
            "quality report": list(card.findings) == list(FINDING_FIELDS),
            "numbers of subjects and episodes": min(card.n_subjects, card.n_episodes, card.n_stages) >= 1,
            "share treated": 0 <= card.treated_share <= 1,
        }
    )


def _is_effect_table(table: pd.DataFrame) -> bool:
    texts = all(isinstance(cell, str) for name in _EFFECT_TEXTS for cell in table[name])
    return texts and table["clear"].dtype == bool and _numbers(table, _EFFECT_NUMBERS)


def _numbers(table: pd.DataFrame, columns: tuple[str, ...]) -> bool:
    return all(name in table and table[name].dtype.kind in "if" for name in columns)


def _require(conditions: Mapping[str, object]) -> None:
    for part, holds in conditions.items():
        if not holds:
            raise ValueError(f"its {part} and the rest of the file disagree")
