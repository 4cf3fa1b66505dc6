"""The five consensus glucose bands, and the one place where a reading is set against a threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from data_prep.records import MGDL_PER_MMOL

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Band:
    """A band's `key` among the metrics, its name, and its range as written in either unit."""

    key: str
    label: str
    mgdl: str
    mmol: str


BANDS = (
    Band("time_very_low", "Very low", "< 54", "< 3.0"),
    Band("time_low", "Low", "54–69", "3.0–3.8"),
    Band("time_in_range", "In range", "70–180", "3.9–10.0"),
    Band("time_high", "High", "181–250", "10.1–13.9"),
    Band("time_very_high", "Very high", "> 250", "> 13.9"),
)


def below(glucose: ArrayLike, threshold: float, mmol: ArrayLike = False) -> np.ndarray:
    """Which readings (mg/dL) lie below a threshold (mg/dL). `mmol` marks those that were recorded in mmol/L."""
    return np.asarray(glucose) < _in_own_unit(threshold, mmol) - _ROUNDING


def above(glucose: ArrayLike, threshold: float, mmol: ArrayLike = False) -> np.ndarray:
    """Which readings lie above a threshold; see `below`."""
    return np.asarray(glucose) > _in_own_unit(threshold, mmol) + _ROUNDING


def band_of(glucose: ArrayLike, mmol: ArrayLike = False) -> np.ndarray:
    """Each reading's position in `BANDS`."""
    lows, highs = (~below(glucose, limit, mmol) for limit in (54, 70)), (above(glucose, x, mmol) for x in (180, 250))
    return np.sum([*lows, *highs], axis=0)


def _in_own_unit(threshold: float, mmol: ArrayLike) -> np.ndarray:
    # Thresholds in mmol/L are rounded, not converted: 10.0 mmol/L is in range although it is 180.16 mg/dL.
    return np.where(mmol, round(threshold / MGDL_PER_MMOL, 1) * MGDL_PER_MMOL, threshold)
