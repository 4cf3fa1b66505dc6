"""Running work: progress, cancelling, reuse, threads and clusters."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from mstp.errors import Cancelled, InputError

Callback = Callable[[float, str], object]
"""Receives the share done, from 0 to 1, and the current step. Returning False cancels the work."""

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Progress:
    """Reports one part of a job as a stretch of the whole."""

    callback: Callback | None = None
    start: float = 0.0
    end: float = 1.0

    def __call__(self, share: float, step: str) -> None:
        if self.callback is not None and self.callback(self.start + share * (self.end - self.start), step) is False:
            raise Cancelled(f"Cancelled at: {step}")

    def part(self, start: float, end: float) -> Progress:
        width = self.end - self.start
        return Progress(self.callback, self.start + start * width, self.start + end * width)


@dataclass(eq=False)
class _Slot:
    """`value` is empty until it has been computed, which one thread does while holding the `lock`."""

    key: Hashable
    value: tuple[Any, ...] = ()
    lock: threading.RLock = field(default_factory=threading.RLock)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Slot, (self.key, self.value)  # A lock cannot be copied or pickled.


class Memo:
    """Keeps the steps that a changed setting does not touch: one value for each slot, which bounds the memory."""

    def __init__(self) -> None:
        self._slots: dict[str, _Slot] = {}

    def remember(self, slot: str, key: Hashable, compute: Callable[[], Result]) -> Result:
        """The slot's value, computed again only when its key changes. Threads that ask at once share the work."""
        held = self._slots.get(slot)
        if held is None or held.key != key:
            held = self._slots[slot] = _Slot(key)
        with held.lock:
            held.value = held.value or (compute(),)
        return held.value[0]

    def recall(self, slot: str, key: Hashable) -> Any:
        """The slot's value if it has this key; otherwise None."""
        held = self._slots.get(slot)
        return held.value[0] if held and held.value and held.key == key else None

    def forget(self) -> None:
        self._slots.clear()


class _Shared:
    """A process-wide setting for the length of a block. Blocks in several threads may overlap, so they count
    themselves in, and the last one out lifts it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._users, self._stack = setting, threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._stack.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._stack.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"sklearn\.linear_model\._coordinate_descent|scipy\.optimize\.")
        yield


one_blas_thread = _Shared(lambda: _controller().limit(limits=1, user_api="blas"))
"""The products here are too small to gain from BLAS threads, and one thread makes sums reproducible."""
quiet_solvers = _Shared(_quiet)
"""For calls to a solver whose last digits do not matter, so that its warnings about them would only alarm."""


def one_openmp_thread() -> AbstractContextManager[Any]:
    """Boosting on these sizes gains nothing from threads, and stalls when they outnumber the idle cores."""
    return _controller().limit(limits=1, user_api="openmp")


def seeded_clone(estimator: Any) -> Any:
    """An unfitted copy of a scikit-learn estimator, with every seed that was left open set to 0."""
    from sklearn.base import clone  # Slow to import, and `Progress` is used without it.

    unseeded = [
        name for name, value in estimator.get_params().items() if name.endswith("random_state") and value is None
    ]
    return clone(estimator).set_params(**dict.fromkeys(unseeded, 0))


def run_all(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    progress: Progress,
    step: str,
    prefer: str = "threads",
) -> Iterator[Result]:
    """Results in order, through joblib. Items carry their own seeds, so the workers' number changes nothing."""
    progress(0.0, step)
    results = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")(
        delayed(_run_one)(task, item) for item in items
    )
    for done, result in enumerate(results, start=1):
        yield result
        progress(done / len(items), step)


def _run_one(task: Callable[[Item], Result], item: Item) -> Result:
    with one_blas_thread:
        return task(item)


@contextmanager
def cluster(address: str, timeout: float = 10.0) -> Iterator[None]:
    """Send bootstrap draws, folds, placebo runs and study runs inside the block to a Dask scheduler.

    The episodes travel to the workers, which need this package installed.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A scheduler needs the cluster extra: pip install ".[cluster]".') from error
    try:
        client = Client(address, timeout=timeout)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answered at {address}: {error}") from error
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield
