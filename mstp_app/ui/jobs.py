"""Work that runs in the background. Nothing here calls Streamlit."""

from __future__ import annotations

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mstp import Cancelled
from mstp.core.work import Callback
from mstp_app.errors import USER_ERRORS

# One pool for all browser sessions, so that a full classroom queues instead of exhausting the machine.
WORKERS = min(4, max(2, os.cpu_count() or 2))
_POOL = ThreadPoolExecutor(WORKERS, thread_name_prefix="mstp-job")
# NumPy gives up the interpreter lock at each call. At the default 5 ms, a busy page would make a job wait that long
# thousands of times a second.
sys.setswitchinterval(0.0005)
UNEXPECTED = "Something unexpected went wrong ({}). Nothing was lost; the terminal has the details."


class Job:
    """`work` gets a progress callback. `finish` gets its result, later, on the session's own thread."""

    def __init__(
        self, title: str, key: Hashable, work: Callable[[Callback], Any], finish: Callable[[Any], object]
    ) -> None:
        self.title, self.key, self.finish = title, key, finish
        self.share, self.step = 0.0, "Waiting for a free worker"
        self._cancelled = threading.Event()
        self._began: float | None = None
        self.future = _POOL.submit(self._run, work)

    @property
    def seconds_left(self) -> float | None:
        if self._began is None or self.share < 0.05:
            return None
        return (time.monotonic() - self._began) * (1 - self.share) / self.share

    def cancel(self) -> None:
        self._cancelled.set()
        self.future.cancel()

    def _run(self, work: Callable[[Callback], Any]) -> Any:
        self._began, self.step = time.monotonic(), "Starting"
        return work(self._report)

    def _report(self, share: float, step: str) -> bool:
        self.share, self.step = min(share, 1.0), step
        # The main thread ends when the server is stopped, and a long job must not hold up the exit.
        return not self._cancelled.is_set() and threading.main_thread().is_alive()


class Jobs:
    """One session's jobs: at most one of each kind.

    Attributes:
        ended: For each kind that last ended without a result, its key and why.
    """

    def __init__(self) -> None:
        self.running: dict[str, Job] = {}
        self.ended: dict[str, tuple[Hashable, str]] = {}

    def start(
        self, kind: str, title: str, key: Hashable, work: Callable[[Callback], Any], finish: Callable[[Any], object]
    ) -> None:
        self.cancel(kind)
        self.ended.pop(kind, None)
        self.running[kind] = Job(title, key, work, finish)

    def tried(self, kind: str, key: Hashable) -> bool:
        """Whether this work is under way, or was cancelled or failed, and so should not start by itself."""
        job = self.running.get(kind)
        return (job is not None and job.key == key) or self.ended.get(kind, (None, ""))[0] == key

    def cancel(self, kind: str, why: str = "") -> None:
        if job := self.running.pop(kind, None):
            job.cancel()
            if why:
                self.ended[kind] = (job.key, f"{job.title}: {why}")

    def cancel_all(self, why: str = "") -> None:
        for kind in list(self.running):
            self.cancel(kind, why)

    def collect(self) -> None:
        """Hand over the results of finished jobs."""
        for kind, job in list(self.running.items()):
            if not job.future.done() or self.running.pop(kind, None) is None:
                continue
            try:
                job.finish(job.future.result())
            except (*USER_ERRORS, Cancelled) as error:
                self.ended[kind] = (job.key, str(error))
            except Exception as error:
                logging.getLogger(__name__).exception("%s failed", job.title)
                self.ended[kind] = (job.key, UNEXPECTED.format(type(error).__name__))
