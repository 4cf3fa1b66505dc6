"""Getting ready while the visitor reads Start. Importing this module costs nothing."""

from __future__ import annotations

import gc
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from mstp_app import ui

_IMPORTING = threading.Lock()
_POLL_SECONDS = 0.1
_awaited: set[object] = set()
_busy_until = 0.0


@cache
def warm_up(then: Callable[[], None]) -> None:
    """Import the libraries and `then` do more, in the background, once in the server's life."""
    threading.Thread(target=_warm, args=(then,), name="mstp-warm-up", daemon=True).start()


def wait_for_imports() -> None:
    """Two threads that import one package from different ends can be handed half of it."""
    with _IMPORTING:
        pass


@contextmanager
def foreground(linger: float = 0.0) -> Iterator[None]:
    """Marks work that someone is waiting for, and is likely to follow with more within `linger` seconds."""
    global _busy_until
    mark = object()
    _awaited.add(mark)
    try:
        yield
    finally:
        _busy_until = max(_busy_until, time.monotonic() + linger)
        _awaited.remove(mark)


def idle() -> bool:
    return not _awaited


def give_way(wanted: Callable[[], bool]) -> None:
    """Hold up work that nobody has asked for yet, since threads share the interpreter and would slow each other."""
    while (_awaited or time.monotonic() < _busy_until) and not wanted():
        time.sleep(_POLL_SECONDS)


def _warm(then: Callable[[], None]) -> None:
    with _IMPORTING:
        # Imports make many objects and little garbage.
        gc.disable()
        try:
            for module in pkgutil.iter_modules(ui.__path__):
                import_module(f"{ui.__name__}.{module.name}")
        finally:
            gc.enable()
    then()
