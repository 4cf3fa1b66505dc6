"""What the glucose charts on screen and on paper have in common."""

from __future__ import annotations

from datetime import date

import numpy as np

from data_prep import Person
from data_prep.metrics import Band, daily_glucose
from mstp_app.pipeline.labels import Units

BAND_COLOURS = ("#a31d1d", "#e8504a", "#2a9d5c", "#f5c242", "#ee8a2b")
GOAL_COLOURS = {True: "#1c6e40", False: "#b3261e"}
GOAL_MARKS = {True: "✓", False: "✗"}
HOURS = {hour: f"{hour:02d}:00" for hour in range(0, 25, 3)}
# Small charts of a day share one scale, which ends where sensors do.
SMALL_CHART_TOP = 400
_LONGEST_JOINED_GAP = np.timedelta64(35, "m")


def band_name(band: Band, units: Units) -> str:
    return f"{band.label} {band.mmol if units.mmol else band.mgdl}"


def days_in_range(person: Person, goals: str) -> dict[date, str]:
    """The time in range of each day with readings, in brackets if they cover under 70% of it."""
    if not person.glucose["measured"].any():
        return {}
    days = daily_glucose(person, goals=goals)
    return {
        day: f"{share:.0f}%" if hours >= 0.7 * 24 else f"({share:.0f}%)"
        for day, share, hours in zip(days.index.date, days["time_in_range"], days["hours"], strict=True)
    }


def trace(person: Person) -> tuple[np.ndarray, np.ndarray]:
    """The times and mg/dL of the measured readings, with a NaN in each gap so that no line bridges it."""
    readings = person.glucose[person.glucose["measured"]]
    times, values = readings["time"].to_numpy(), readings["value"].to_numpy(float)
    gaps = np.flatnonzero(np.diff(times) > _LONGEST_JOINED_GAP)
    return np.insert(times, gaps + 1, times[gaps]), np.insert(values, gaps + 1, np.nan)
