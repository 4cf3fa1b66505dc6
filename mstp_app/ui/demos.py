"""The simulated demos, computed once in the server's life for every visitor. Nothing here calls Streamlit.

Only simulated data and default settings come here, and every visitor is handed a copy. The exception is the
evaluator, which is large, has no public attribute, and is not changed by its methods. The originals are only ever
copied: using one may cache something in it while another thread is copying it.
"""

from __future__ import annotations

import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from copy import deepcopy

import data_prep
import mstp
from mstp_app.pipeline.dataset import from_episodes
from mstp_app.pipeline.run import Analysis, analyse_and_keep
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import Source, demo_source
from mstp_app.ui.warming import give_way

Fitted = tuple[Analysis, mstp.Evaluator]


class Demo:
    """A simulated cohort, and the question that suits it."""

    def __init__(self, design: str, preset: str) -> None:
        self.design, self.episode_settings = design, data_prep.PRESETS[preset]
        self._made, self._making, self._starting = mstp.Memo(), threading.RLock(), threading.Lock()
        self._result: Future[Fitted] | None = None
        self._wanted = threading.Event()
        self._status = (0.0, "Preparing the episodes")

    @property
    def ready(self) -> bool:
        return self._result is not None and self._result.done() and self._result.exception() is None

    def source(self) -> Source:
        with self._making:
            return deepcopy(self._made.remember("source", (), lambda: demo_source(self.design)))

    def episodes(self) -> data_prep.Episodes:
        def make() -> data_prep.Episodes:
            cohort = self.source().cohort
            assert cohort is not None
            return data_prep.make_episodes(cohort, self.episode_settings)

        with self._making:
            return deepcopy(self._made.remember("episodes", (), make))

    def start(self) -> Future[Fitted]:
        """Begin the analysis, unless it has begun. One that failed is tried again, in case memory was short."""
        with self._starting:
            if self._result is None or (self._result.done() and not self.ready):
                self._result = ThreadPoolExecutor(1, "mstp-demo").submit(self._compute)
            return self._result

    def analysis(self, progress: mstp.Callback | None = None) -> Fitted:
        """Wait for the shared analysis. Cancelling ends this wait, not the others'."""
        self._wanted.set()
        result = self.start()
        while not wait([result], timeout=0.1).done:
            mstp.Progress(progress)(*self._status)
        analysis, evaluator = result.result()
        return deepcopy(analysis), evaluator

    def _compute(self) -> Fitted:
        give_way(self._wanted.is_set)
        dataset = from_episodes(self.source(), self.episodes())
        analysis, evaluator = analyse_and_keep(dataset, FitSettings(), 1, self._report)
        return deepcopy(analysis), evaluator

    def _report(self, share: float, step: str) -> bool:
        self._status = (share, step)
        give_way(self._wanted.is_set)
        return threading.main_thread().is_alive()


DEMOS = {"trial": Demo("trial", "hourly"), "everyday": Demo("everyday", "correction")}
