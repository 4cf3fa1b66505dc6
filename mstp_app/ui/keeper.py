"""Keeps each tab's workspace in memory while its browser is away. Nothing here calls Streamlit."""

from __future__ import annotations

import logging
import os
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from mstp_app.ui.workspace import Workspace

RELOAD_SECONDS = 10.0
"""How long a tab may be away before its jobs are paused and it counts as closed."""
_SWEEP_SECONDS = 1.0
_SMALLEST_BYTES = 1e6
_FAIR_SHARE = 0.1


def new_token() -> str:
    return secrets.token_hex(16)


@dataclass(frozen=True)
class Ticket:
    """Who asks: the signed-in user, if any, and the secrets that their browser and this tab of it hold."""

    user: str
    browser: str
    tab: str = field(default_factory=new_token)


class Connection(NamedTuple):
    is_open: Callable[[], bool]
    forget_uploads: Callable[[], None]


@dataclass(eq=False)
class _Kept:
    ticket: Ticket
    work: Workspace
    connection: Connection
    used: float
    left: float | None = None
    size: float | None = None


class Keeper:
    """Every tab has a workspace of its own, so that nothing done in one tab changes what another shows.

    That of a closed tab is wiped after `minutes`, or sooner, oldest first, while closed tabs hold over `megabytes`.
    """

    def __init__(self, minutes: float, megabytes: float) -> None:
        self.minutes, self.megabytes = minutes, megabytes
        self._kept: dict[tuple[str, str], _Kept] = {}
        self._lock = threading.RLock()

    @classmethod
    def from_environment(cls) -> Keeper:
        return cls(_setting("MSTP_KEEP_MINUTES", 60), _setting("MSTP_KEEP_MEGABYTES", 1000))

    def restore(self, ticket: Ticket, held: str) -> tuple[Ticket, Workspace | None]:
        """The ticket and workspace for a page that has just loaded in a tab that `held` this token, or none.

        A reloaded tab gets its workspace back. A duplicated tab gets a copy of its original's, and a new tab a copy
        of the one that its browser used last.
        """
        with self._lock:
            if held:
                kept = self._kept.get((ticket.user, held))
                if kept is not None and not kept.connection.is_open():
                    kept.connection.forget_uploads()
                    return replace(ticket, tab=held), kept.work
            else:
                others = (kept for kept in self._of_browser(ticket) if kept.work.has_data or kept.work.run)
                kept = max(others, key=lambda kept: kept.used, default=None)
            return ticket, None if kept is None else kept.work.copy()

    def keep(self, ticket: Ticket, work: Workspace, connection: Connection) -> None:
        """Note that the tab is in use, which resumes its jobs."""
        with self._lock:
            self._kept[ticket.user, ticket.tab] = _Kept(ticket, work, connection, time.monotonic())
            work.jobs.resume()

    def clear(self, ticket: Ticket) -> None:
        """Wipe what every tab of this user's browser holds."""
        with self._lock:
            for kept in self._of_browser(ticket):
                self._drop(kept)

    def sweep(self, now: float) -> None:
        with self._lock:
            closed: list[tuple[float, _Kept]] = []
            for kept in self._kept.values():
                if kept.connection.is_open():
                    kept.left = kept.size = None
                elif kept.left is None:
                    kept.left = now
                elif now - kept.left >= RELOAD_SECONDS:
                    closed.append((kept.left, kept))
            room = self.megabytes * 1e6
            for left, kept in sorted(closed, key=lambda pair: pair[0], reverse=True):
                if kept.size is None:
                    kept.size = self._put_away(kept)
                if now - left >= 60 * self.minutes or kept.size > room:
                    self._drop(kept)
                else:
                    room -= kept.size

    def sweep_forever(self) -> None:
        while True:
            time.sleep(_SWEEP_SECONDS)
            try:
                self.sweep(time.monotonic())
            except Exception:
                logging.getLogger(__name__).exception("Could not remove the data of closed tabs")

    def _put_away(self, kept: _Kept) -> float:
        """Quieten the workspace of a tab that has closed, and return its size."""
        kept.work.jobs.pause()
        kept.connection.forget_uploads()
        if size_of(kept.work) > _FAIR_SHARE * self.megabytes * 1e6:
            kept.work.shed()
        return max(size_of(kept.work), _SMALLEST_BYTES)

    def _of_browser(self, ticket: Ticket) -> list[_Kept]:
        return [kept for kept in self._kept.values() if replace(kept.ticket, tab=ticket.tab) == ticket]

    def _drop(self, kept: _Kept) -> None:
        # Streamlit holds on to a session for a while, so letting go of the workspace would not be enough.
        kept.work.clear()
        kept.connection.forget_uploads()
        del self._kept[kept.ticket.user, kept.ticket.tab]


def size_of(root: object) -> int:
    """Roughly the bytes in the uploads, arrays and tables that can be reached from `root`."""
    total, seen = 0, set()
    waiting: list[Any] = [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or callable(item):
            continue
        seen.add(id(item))
        kind = type(item)
        if isinstance(item, bytes | str):
            total += len(item)
        elif hasattr(kind, "base") and hasattr(item.base, "nbytes"):
            waiting.append(item.base)
        elif hasattr(kind, "nbytes"):
            total += item.nbytes
        elif hasattr(kind, "memory_usage"):
            total += int(item.memory_usage().sum())
        elif isinstance(item, Mapping):
            waiting += item.values()
        elif isinstance(item, list | tuple):
            waiting += item
        elif kind.__module__.startswith(("mstp", "data_prep")):
            waiting += getattr(item, "__dict__", {}).values()
    return total


def _setting(name: str, default: float) -> float:
    text = os.environ.get(name) or default
    try:
        if 0 <= (value := float(text)) < float("inf"):
            return value
    except ValueError:
        pass
    logging.getLogger(__name__).warning("%s must be a number from 0 up; got %r. Using %g.", name, text, default)
    return default
