"""Reusing the steps that a changed setting does not touch."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """One value for each slot, which keeps memory bounded."""

    def __init__(self) -> None:
        self._slots: dict[str, tuple[Hashable, Any]] = {}

    def remember(self, slot: str, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The slot's value, computed again only when its key changes."""
        held = self._slots.get(slot)
        if held is None or held[0] != key:
            held = self._slots[slot] = (key, compute())
        return held[1]

    def recall(self, slot: str, key: Hashable) -> Any:
        """The slot's value if it has this key; otherwise None."""
        held = self._slots.get(slot)
        return held[1] if held and held[0] == key else None

    def forget(self) -> None:
        self._slots.clear()
