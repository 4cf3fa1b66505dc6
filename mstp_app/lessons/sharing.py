"""One simulation for a whole class."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import TypeVar

Result = TypeVar("Result")
_MOST_KEPT = 32


def shared(simulate: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the latest results. Visitors who ask for one that is under way wait for it, and do not repeat it."""
    kept = lru_cache(_MOST_KEPT)(simulate)
    lock_for = lru_cache(_MOST_KEPT)(lambda arguments: threading.Lock())

    @wraps(simulate)
    def once(*arguments: Hashable) -> Result:
        with lock_for(arguments):
            return kept(*arguments)

    return once
