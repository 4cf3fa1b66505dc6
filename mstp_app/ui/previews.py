"""Quick fits that follow the sliders. Nothing here calls Streamlit."""

from __future__ import annotations

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

import mstp
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.run import rule_settings, settings_for
from mstp_app.pipeline.settings import FitSettings
from mstp_app.ui.warming import idle

MOST_KEPT = 16
_PAUSE_SECONDS, _LONGEST_WAIT_SECONDS = 0.1, 1.0
_AHEAD = ThreadPoolExecutor(1, thread_name_prefix="mstp-ahead")


class Previews:
    """Rules with Wald intervals for one set of episodes, by their settings."""

    def __init__(self, data: mstp.Trajectories, card: DataCard) -> None:
        self.data, self.card, self.steps = data, card, mstp.Memo()
        self._models: dict[FitSettings, mstp.Memo] = {}
        self._next: Sequence[FitSettings] = ()
        self._ahead: list[Future[None]] = []

    def fit(self, settings: FitSettings, progress: mstp.Callback | None = None) -> mstp.PolicyLearner:
        quick = settings_for(self.card, rule_settings(settings))
        # With a memo for each, a page that asks for the fit under way waits for it and does not begin it again.
        own = self._models.get(quick) or mstp.Memo()
        self._models = dict([*self._models.items(), (quick, own)][-MOST_KEPT:])
        return own.remember("model", (), lambda: quick.learner().fit(self.data, progress, memo=self.steps))

    def look_ahead(self, likely: Sequence[FitSettings]) -> Future[None]:
        """Fit what may be asked for next, for as long as nobody is waiting for anything."""
        self._next = likely

        def work() -> None:
            deadline = time.monotonic() + _PAUSE_SECONDS
            while not idle() and time.monotonic() < deadline:  # For the page that asked to finish.
                time.sleep(_PAUSE_SECONDS / 10)
            for settings in likely:
                with suppress(mstp.Cancelled, mstp.InputError):
                    self.fit(settings, lambda share, step: share == 1 or (self._next is likely and idle()))

        self._ahead = [_AHEAD.submit(work)]
        return self._ahead[0]

    def wait_for_look_ahead(self) -> None:
        """Threads slow each other, so longer work lets the likely next fits go first."""
        time.sleep(_PAUSE_SECONDS)
        wait(self._ahead, _LONGEST_WAIT_SECONDS)
