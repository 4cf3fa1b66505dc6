"""The five consensus glucose bands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.metrics.readings import Readings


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


def band_percentages(readings: Readings) -> dict[str, float]:
    """The share of readings in each band, each reading judged in the unit it was recorded in."""
    position = np.sum([~readings.below(54), ~readings.below(70), readings.above(180), readings.above(250)], axis=0)
    shares = 100 * np.bincount(position, minlength=len(BANDS)) / len(position)
    return {band.key: float(share) for band, share in zip(BANDS, shares, strict=True)}
