"""Works out from a whole column whether day or month comes first."""

from __future__ import annotations

import numpy as np

_NIGHT_STEP = np.timedelta64(2, "h")
# A few mistyped dates must not outvote, or be outvoted by, the rest.
_TYPOS = 0.02


def readable_orders(readings: dict[str, np.ndarray]) -> list[str]:
    """The orders under which nearly all the dates exist; none if the column mixes orders."""
    readable = {order: ~np.isnat(times) for order, times in readings.items()}
    dates = np.logical_or.reduce(list(readable.values())).sum()
    return [order for order, valid in readable.items() if dates - valid.sum() <= max(_TYPOS * dates, dates > 10)]


def likeliest_orders(readings: dict[str, np.ndarray], orders: list[str]) -> tuple[list[str], str]:
    """The orders that remain when the evidence is weighed, and the reason if only one does."""
    if len(orders) == 1:
        return orders, "the dates do not exist otherwise"
    nights = {order: _nights_crossed(readings[order]) for order in orders}
    best = [order for order in orders if nights[order] == max(nights.values())]
    if len(best) == 1:
        return best, "only then does each day run on into the next"
    best = [order for order in best if order != "year-first"]
    if len(best) == 1 or readings[best[0]].tobytes() == readings[best[1]].tobytes():
        return best[:1], "no other usual order gives other dates"
    return best, ""


def _nights_crossed(times: np.ndarray) -> int:
    times = np.sort(times[~np.isnat(times)])
    return int(((np.diff(times.astype("M8[D]")) > np.timedelta64(0)) & (np.diff(times) <= _NIGHT_STEP)).sum())
