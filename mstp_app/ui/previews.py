"""Quick fits that follow the sliders. Nothing here calls Streamlit."""

from __future__ import annotations

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import mstp
from mstp.options import OPTIONS
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.run import settings_for
from mstp_app.pipeline.settings import FitSettings
from mstp_app.ui.warming import idle

MOST_KEPT = 16
_PAUSE_SECONDS = 0.1
_AHEAD = ThreadPoolExecutor(1, thread_name_prefix="mstp-ahead")


class Previews:
    """Rules with Wald intervals for one set of episodes, by their settings."""

    def __init__(self, data: mstp.Trajectories, card: DataCard) -> None:
        self.data, self.card, self.steps = data, card, mstp.Memo()
        self._models: dict[FitSettings, mstp.PolicyLearner] = {}
        self._next: Sequence[FitSettings] = ()

    def fit(self, settings: FitSettings, progress: mstp.Callback | None = None) -> mstp.PolicyLearner:
        quick = FitSettings(**{name: getattr(settings, name) for name in OPTIONS}, features=settings.features)
        quick = settings_for(self.card, replace(quick, n_bootstrap=0))
        model = self._models.get(quick)
        if model is None:
            model = quick.learner().fit(self.data, progress, memo=self.steps)
            self._models = dict([*self._models.items(), (quick, model)][-MOST_KEPT:])
        return model

    def look_ahead(self, likely: Sequence[FitSettings]) -> Future[None]:
        """Fit what may be asked for next, for as long as nobody is waiting for anything."""
        self._next = likely

        def work() -> None:
            time.sleep(_PAUSE_SECONDS)  # For the page that asked to finish.
            for settings in likely:
                with suppress(mstp.Cancelled, mstp.InputError):
                    self.fit(settings, lambda share, step: share == 1 or (self._next is likely and idle()))

        return _AHEAD.submit(work)
