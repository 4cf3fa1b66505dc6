"""The five consensus glucose bands, and the one place where a reading is set against a threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from data_prep.records import MGDL_PER_MMOL

TARGET = (70, 180)
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Band:
    """A band's `key` among the metrics, its name, and its range as written in either unit."""

    key: str
    label: str
    mgdl: str
    mmol: str


def bands_around(target: tuple[int, int]) -> tuple[Band, ...]:
    """The five bands, from lowest to highest, for a target range in mg/dL."""
    low, high = target
    low_mmol, high_mmol = (round(limit / MGDL_PER_MMOL, 1) for limit in target)
    return (
        Band("time_very_low", "Very low", "< 54", "< 3.0"),
        Band("time_low", "Low", f"54–{low - 1}", f"3.0–{low_mmol - 0.1:.1f}"),
        Band("time_in_range", "In range", f"{low}–{high}", f"{low_mmol:.1f}–{high_mmol:.1f}"),
        Band("time_high", "High", f"{high + 1}–250", f"{high_mmol + 0.1:.1f}–13.9"),
        Band("time_very_high", "Very high", "> 250", "> 13.9"),
    )


BANDS = bands_around(TARGET)


def below(glucose: ArrayLike, threshold: float, mmol: ArrayLike = False) -> np.ndarray:
    """Which readings (mg/dL) lie below a threshold (mg/dL). `mmol` marks those that were recorded in mmol/L."""
    return np.asarray(glucose) < _in_own_unit(threshold, mmol) - _ROUNDING


def above(glucose: ArrayLike, threshold: float, mmol: ArrayLike = False) -> np.ndarray:
    """Which readings lie above a threshold; see `below`."""
    return np.asarray(glucose) > _in_own_unit(threshold, mmol) + _ROUNDING


def band_of(glucose: ArrayLike, mmol: ArrayLike = False, *, target: tuple[int, int] = TARGET) -> np.ndarray:
    """Each reading's position in `BANDS`, or among the bands around another `target` range."""
    lows = [~below(glucose, limit, mmol) for limit in (54, target[0])]
    return np.sum([*lows, *(above(glucose, limit, mmol) for limit in (target[1], 250))], axis=0)


def _in_own_unit(threshold: float, mmol: ArrayLike) -> np.ndarray:
    # Thresholds in mmol/L are rounded, not converted: 10.0 mmol/L is in range although it is 180.16 mg/dL.
    return np.where(mmol, round(threshold / MGDL_PER_MMOL, 1) * MGDL_PER_MMOL, threshold)
