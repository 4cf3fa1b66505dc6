"""Whether the parts of a reopened analysis belong together, so that an edited file fails on opening, not on a page.

`mstp.from_plain` has already checked every field against its annotation, and each result against itself.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

import data_prep
import mstp
from mstp.options import OPTIONS
from mstp_app.instruction.result import Instruction, interval, objections, steady_threshold
from mstp_app.pipeline.data_card import QUANTILES, DataCard
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.selection import Selection
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import DESIGNS, FINDING_FIELDS
from mstp_app.pipeline.variables import variables
from mstp_app.trials.result import Trial, interval_of

_CELLS = ("row", "column", "band", "moments", "lowest", "highest", "treated", "baseline", "rule")
_PERSON = ("subject", "days", "low_now", "n_corrections")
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
    if analysis.instruction is not None:
        _validate_instruction(analysis.instruction, analysis)
    if analysis.trial is not None:
        _validate_trial(analysis.trial, analysis)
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


def _validate_instruction(found: Instruction, analysis: Analysis) -> None:
    """Its verdict is not stored but follows from its figures, so these must be the ones in its tables and settings."""
    settings, curve = analysis.settings, found.curve
    stated = {
        "in_range": found.minutes_in_range,
        "below_range": found.minutes_below_range,
        "corrections": found.corrections_per_day,
    }
    parts = (*stated.values(), found.fall, curve, found.one_correction, found.response, found.people)
    _require(
        {
            "instruction's settings": (found.level, found.extra_lows) == (settings.level, settings.extra_lows)
            and (found.above if found.own else None) == settings.own_thresholds,
            "instruction's thresholds": len(found.above) == 3,
            "instruction's checks": (found.failed_checks, found.unclear_checks)
            == (objections(analysis.evaluation, "Failed"), objections(analysis.evaluation, "Unclear")),
            "instruction's days": 0 <= found.days < np.inf and 0 <= found.low_now <= 1,
            "instruction's counts": min(found.wait_minutes, found.n_people, found.n_corrections) >= 0,
            "instruction's tables": len({part is None for part in parts}) == 1,
        }
    )
    if curve is None or found.one_correction is None:
        return
    chosen = curve[curve["above"] == steady_threshold(found.above)]
    _require(
        {
            "instruction's columns": _has(curve, "above", intervals=stated)
            and _has(found.one_correction, "group", "n_corrections", intervals=("fall", "in_range", "below_range"))
            and _has(found.response, "group", "minutes", intervals=("change",))
            and _has(found.people, *_PERSON, intervals=("fall", "one_in_range", *stated)),
            "instruction's figures": _known([*stated.values(), found.fall]),
            "instruction's effect on glucose": _same(found.fall, interval(found.one_correction.iloc[0], "fall")),
            "instruction's forecast": found.own
            or (len(chosen) == 1 and all(_same(own, interval(chosen.iloc[0], name)) for name, own in stated.items())),
        }
    )


def _validate_trial(trial: Trial, analysis: Analysis) -> None:
    card, rule, pairs = analysis.card, trial.arm_rule, trial.contrasts.set_index(["first", "second"])
    means, forward = trial.arms["mean"], (trial.first, trial.second) in pairs.index
    judged = analysis.evaluation.comparisons["learned"].gain
    between = pairs.loc[(trial.first, trial.second) if forward else (trial.second, trial.first)]
    _require(
        {
            "trial's confidence level": trial.level == analysis.settings.level,
            "trial's arms": (trial.first, trial.second) == card.arms
            and (means if card.lower_is_better else -means).is_monotonic_increasing,
            "trial's columns": _has(trial.arms, "n", "missing", "lower", "upper", intervals=("raw",))
            and _has(trial.baseline, "column", "level", "arm", "mean", "sd", "count"),
            "trial's figures": _known([trial.effect, trial.unadjusted, *trial.rules.values()]),
            "trial's effect": _same(trial.effect, interval_of(between, factor=1 if forward else -1)),
            "trial's contrasts": np.allclose([means[a] - means[b] for a, b in pairs.index], pairs["estimate"]),
            "trial's rule": rule is None or _same(rule.gain if rule.helps else rule.gains[trial.best_arm], judged),
        }
    )


def _known(intervals: Iterable[mstp.Interval | None]) -> bool:
    return all(one and np.isfinite(one.estimate) and not np.isnan(one.lower) for one in intervals)


def _same(first: mstp.Interval | None, second: mstp.Interval) -> bool:
    return first is not None and np.allclose(astuple(first), astuple(second))


def _is_effect_table(table: pd.DataFrame) -> bool:
    texts = all(isinstance(cell, str) for name in _EFFECT_TEXTS for cell in table[name])
    return texts and table["clear"].dtype == bool and _numbers(table, _EFFECT_NUMBERS)


def _has(table: pd.DataFrame | None, *columns: str, intervals: Iterable[str] = ()) -> bool:
    figures = tuple(name + end for name in intervals for end in ("", "_lower", "_upper"))
    return table is not None and set(columns) <= set(table) and _numbers(table, figures)


def _numbers(table: pd.DataFrame, columns: tuple[str, ...]) -> bool:
    return all(name in table and table[name].dtype.kind in "if" for name in columns)


def _require(conditions: Mapping[str, object]) -> None:
    for part, holds in conditions.items():
        if not holds:
            raise ValueError(f"its {part} and the rest of the file disagree")
