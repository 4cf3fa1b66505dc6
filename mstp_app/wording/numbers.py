"""Estimates and their intervals as text, rounded in one way wherever they are shown."""

from __future__ import annotations

import math
from dataclasses import dataclass

import mstp


@dataclass(frozen=True)
class Figure:
    """A headline number with its interval."""

    label: str
    value: str
    interval: str

    @property
    def bracketed(self) -> str:
        """The interval in brackets, unless it already has some."""
        return self.interval if "(" in self.interval else f"({self.interval})"


def decimals(interval: mstp.Interval) -> int:
    """The decimal places that give the interval's half-width two significant digits."""
    margin = (interval.upper - interval.lower) / 2
    return max(0, 1 - math.floor(math.log10(margin))) if 1e-12 < margin < math.inf else 2


def fixed(value: float, digits: int, signed: bool = False) -> str:
    if not math.isfinite(value):
        return "unknown"
    return f"{round(value, digits) + 0.0:{'+' * signed},.{digits}f}".replace("-", "−")


def span(interval: mstp.Interval, digits: int | None = None) -> str:
    """The two limits. One that is not 0 never prints as 0, since its side of 0 may decide the verdict."""
    digits = decimals(interval) if digits is None else digits
    lower, upper = (
        fixed(limit, -math.floor(math.log10(abs(limit))) if 1e-9 < abs(limit) <= 0.5 / 10**digits else digits)
        for limit in (interval.lower, interval.upper)
    )
    return f"{lower} to {upper}"


def with_span(interval: mstp.Interval, signed: bool = True) -> str:
    return f"{fixed(interval.estimate, decimals(interval), signed)} ({span(interval)})"


def scaled(interval: mstp.Interval, factor: float) -> mstp.Interval:
    return mstp.Interval(factor * interval.estimate, *sorted((factor * interval.lower, factor * interval.upper)))


def level_text(level: float) -> str:
    return f"{100 * level:g}% interval"
