"""The simulated demos, computed once in the server's life for every visitor. Nothing here calls Streamlit.

Only simulated data and default settings come here, and every visitor is handed a copy. The exception is the
evaluator, which is hundreds of megabytes, has no public attribute, and is not changed by its methods. The originals
are only ever copied: using one may cache something in it while another thread is copying it.
"""

from __future__ import annotations

import threading
from concurrent.futures import Future, wait
from copy import deepcopy
from typing import Any

import data_prep
import mstp
from mstp_app.pipeline.dataset import from_episodes
from mstp_app.pipeline.run import Analysis, analyse_and_keep
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import Source, demo_source
from mstp_app.ui.warming import give_way

_Result = Future[tuple[Analysis, mstp.Evaluator]]


class Demo:
    """A simulated cohort, and the question that suits it."""

    def __init__(self, design: str, preset: str) -> None:
        self.design, self.preset = design, preset
        self._lock = threading.RLock()
        self._made: dict[str, Any] = {}
        self._result: _Result | None = None
        self._claiming = threading.Lock()
        self._wanted = threading.Event()
        self._status = (0.0, "Preparing the episodes")

    @property
    def episode_settings(self) -> data_prep.EpisodeSettings:
        return data_prep.PRESETS[self.preset]

    @property
    def ready(self) -> bool:
        result = self._result
        return result is not None and result.done() and result.exception() is None

    def source(self) -> Source:
        return deepcopy(self._source())

    def episodes(self) -> data_prep.Episodes:
        return deepcopy(self._episodes())

    def analysis(self, progress: mstp.Callback | None = None) -> tuple[Analysis, mstp.Evaluator]:
        """Wait for the shared analysis. Cancelling ends this wait, not the others'."""
        self._wanted.set()
        result, mine = self._claim()
        if mine:
            threading.Thread(target=self._compute, args=(result,), name="mstp-demo", daemon=True).start()
        while not wait([result], timeout=0.1).done:
            mstp.Progress(progress)(*self._status)
        analysis, evaluator = result.result()
        return deepcopy(analysis), evaluator

    def prepare(self) -> None:
        """Compute the analysis, unless another thread has begun to."""
        result, mine = self._claim()
        if mine:
            self._compute(result)

    def _claim(self) -> tuple[_Result, bool]:
        """The result to wait for, and whether it falls to the caller to compute it."""
        with self._claiming:
            if self._result is not None:
                return self._result, False
            self._result = Future()
            return self._result, True

    def _compute(self, result: _Result) -> None:
        try:
            give_way(self._wanted.is_set)
            dataset = from_episodes(self.source(), self.episodes())
            analysis, evaluator = analyse_and_keep(dataset, FitSettings(), 1, self._report)
            result.set_result((deepcopy(analysis), evaluator))
        except Exception as error:
            # The next visitor tries again, in case it was only memory that was short.
            with self._claiming:
                self._result = None
            result.set_exception(error)

    def _report(self, share: float, step: str) -> None:
        self._status = (share, step)
        give_way(self._wanted.is_set)

    def _source(self) -> Source:
        with self._lock:
            if "source" not in self._made:
                self._made["source"] = demo_source(self.design)
        return self._made["source"]

    def _episodes(self) -> data_prep.Episodes:
        with self._lock:
            if "episodes" not in self._made:
                cohort = self.source().cohort
                assert cohort is not None
                self._made["episodes"] = data_prep.make_episodes(cohort, self.episode_settings)
        return self._made["episodes"]


DEMOS = {"trial": Demo("trial", "hourly"), "everyday": Demo("everyday", "correction")}
