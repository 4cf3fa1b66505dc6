"""Work that runs in the background. Nothing here calls Streamlit."""

from __future__ import annotations

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from mstp_app.ui.warming import foreground

if TYPE_CHECKING:
    from mstp import Callback

Work = Callable[["Callback"], Any]
Finish = Callable[[Any], object]
Defer = Callable[[], object] | None

# One pool for all browser sessions, so that a full classroom queues instead of exhausting the machine.
WORKERS = min(4, max(2, os.cpu_count() or 2))
_POOL = ThreadPoolExecutor(WORKERS, thread_name_prefix="mstp-job")
# NumPy gives up the interpreter lock at each call. At the default 5 ms, a busy page would make a job wait that long
# thousands of times a second.
sys.setswitchinterval(0.0005)
UNEXPECTED = "Something unexpected went wrong ({}). Your data are still loaded. The server's terminal has the details."


def explain(error: Exception) -> str:
    """What to tell the user. An error that is not theirs to mend is logged."""
    from mstp import Cancelled
    from mstp_app.errors import USER_ERRORS

    if isinstance(error, (*USER_ERRORS, Cancelled)):
        return str(error)
    logging.getLogger(__name__).error("Unexpected failure", exc_info=error)
    return UNEXPECTED.format(type(error).__name__)


class Job:
    """`work` gets a progress callback. `finish` gets its result, later, on the session's own thread.

    `defer` is called first, and returns once more urgent work is done.
    """

    def __init__(self, title: str, key: Hashable, work: Work, finish: Finish, defer: Defer = None) -> None:
        self.title, self.key, self.work, self.finish = title, key, work, finish
        self.paused = False
        self.share, self.step = 0.0, "Waiting for other analyses to finish"
        self._cancelled = threading.Event()
        self._began: float | None = None
        self.future = _POOL.submit(self._run, defer)

    @property
    def seconds_left(self) -> float | None:
        if self._began is None or self.share < 0.05:
            return None
        return (time.monotonic() - self._began) * (1 - self.share) / self.share

    def cancel(self) -> None:
        self._cancelled.set()
        self.future.cancel()

    def _run(self, defer: Defer) -> Any:
        self.step = "Starting"
        if defer is not None:
            defer()
        self._began = time.monotonic()
        with foreground():
            return None if self._cancelled.is_set() else self.work(self._report)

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

    def start(self, kind: str, title: str, key: Hashable, work: Work, finish: Finish, defer: Defer = None) -> None:
        self.cancel(kind)
        self.ended.pop(kind, None)
        self.running[kind] = Job(title, key, work, finish, defer)

    def take_over(self, kind: str, title: str, key: Hashable, work: Work, finish: Finish) -> None:
        """Start a job in place of all the others. One that is already doing this work carries on under the new name."""
        same = next((name for name, job in self.running.items() if job.key == key), "")
        begun = self.running.pop(same, None)
        self.cancel_all()
        if begun is None:
            self.start(kind, title, key, work, finish)
        else:
            begun.title, begun.finish, self.running[kind] = title, finish, begun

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

    def pause(self) -> None:
        """Free the workers for others while nobody is watching."""
        for job in list(self.running.values()):
            if not job.future.done():
                job.paused = True
                job.cancel()

    def resume(self) -> None:
        """Begin paused jobs again. They are seeded, so the result is the same."""
        for kind, job in list(self.running.items()):
            if job.paused:
                self.start(kind, job.title, job.key, job.work, job.finish)

    def collect(self) -> None:
        """Hand over the results of finished jobs."""
        for kind, job in list(self.running.items()):
            if job.paused or not job.future.done() or self.running.pop(kind, None) is None:
                continue
            try:
                job.finish(job.future.result())
            except Exception as error:
                self.ended[kind] = (job.key, explain(error))
