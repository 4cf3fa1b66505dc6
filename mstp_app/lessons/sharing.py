"""One simulation for a whole class."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import TypeVar
from weakref import WeakValueDictionary

Result = TypeVar("Result")
_MOST_KEPT = 32


def shared(simulate: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the latest results. Visitors who ask for one that is under way wait for it, and do not repeat it."""
    kept = lru_cache(_MOST_KEPT)(simulate)
    # A lock lasts as long as someone holds or awaits it. The guard makes finding or making it one step.
    locks: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()
    guard = threading.Lock()

    @wraps(simulate)
    def once(*arguments: Hashable) -> Result:
        with guard:
            lock = locks.setdefault(arguments, threading.Lock())
        with lock:
            return kept(*arguments)

    return once
