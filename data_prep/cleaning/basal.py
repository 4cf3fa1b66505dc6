"""Folds temporary basal rates into the scheduled ones."""

from __future__ import annotations

import numpy as np

from data_prep.cleaning.events import ends, make_events


def fold_basal(scheduled: np.ndarray, temporary: np.ndarray) -> np.ndarray:
    """The rate in force from each change on; NaN where it is unknown.

    Both inputs are in time order. A temporary rate holds until it ends or the next one starts.
    """
    times = np.unique(np.concatenate([scheduled["time"], temporary["time"], ends(temporary)]))
    rates = np.r_[np.nan, scheduled["value"]][np.searchsorted(scheduled["time"], times, side="right")]
    if len(temporary):
        latest = np.searchsorted(temporary["time"], times, side="right") - 1
        running = (latest >= 0) & (times < ends(temporary)[latest])
        rates = np.where(running, temporary["value"][latest], rates)
    changed = np.diff(np.nan_to_num(rates, nan=-1), prepend=-1) != 0
    return make_events(times[changed], rates[changed])
