"""Everything that one browser tab holds, and the steps that change it. Nothing here calls Streamlit."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

import data_prep
import mstp
from mstp_app.errors import USER_ERRORS
from mstp_app.pipeline.dataset import Dataset
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis, analyse_and_keep, dataset_for, trajectories_for
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import Source
from mstp_app.saving.saved import open_analysis
from mstp_app.ui.inputs import NUMBERS, Inputs, Reading
from mstp_app.ui.jobs import Jobs
from mstp_app.ui.previews import Previews

MOST_PINS = 5
# Settings that mean nothing for other data.
_ABOUT_THE_DATA = ("features", "threshold", "standardize", "cost", "diabetes_checks", "by_stage", "correct_above")


@dataclass(eq=False)
class Run:
    """A finished analysis. `data_key` identifies the data behind it."""

    analysis: Analysis
    data_key: Hashable
    cohort: data_prep.Cohort | None = None
    evaluator: mstp.Evaluator | None = None
    closed_loop: Any = None
    number: int = field(default_factory=lambda: next(NUMBERS))

    @property
    def key(self) -> Hashable:
        return (self.data_key, self.analysis.settings)

    @property
    def path_key(self) -> Hashable:
        return _path_key(self.data_key, self.analysis.settings)


@dataclass(frozen=True, eq=False)
class Pin:
    """A run kept for comparison. `summary` is indexed by plain names."""

    description: dict[str, str]
    summary: pd.DataFrame


class Workspace(Inputs):
    def __init__(self) -> None:
        super().__init__()
        self.settings = FitSettings()
        self.run: Run | None = None
        self.pins: list[Pin] = []
        self.jobs = Jobs()
        self.refusal = ""
        self.open_tabs: dict[str, str] = {}

    @property
    def key(self) -> Hashable:
        return (self.data_key, self.settings)

    @property
    def out_of_date(self) -> bool:
        return self.run is not None and self.run.key != self.key

    @property
    def has_own_work(self) -> bool:
        """Whether the data or the result come from the user's own files, and not from a demo."""
        origins = [part.origin for part in (self.source, self.run and self.run.analysis.card) if part]
        return not all(origin.get("demo") for origin in origins)

    @property
    def shows_glucose(self) -> bool:
        """Whether the glucose unit matters to anything on show, or may to what is loaded next."""
        if self.cohort is not None or (self.run is not None and self.run.analysis.card.diabetes):
            return True
        try:
            return self.dataset().card.diabetes if self.has_data else self.run is None
        except USER_ERRORS:
            return False

    def labels(self) -> Labels:
        card = self.remember("labelled", self._rows_key, lambda: dataset_for(self.dataset(), self.settings).card)
        return Labels(card, self.units)

    def run_demo(self, design: str = "trial") -> None:
        self.use_demo(design)
        self.settings, self.run = FitSettings(), None
        self.start_analysis()

    def open_saved(self, name: str, content: bytes) -> None:
        self.reopen(open_analysis((name, content)))

    def reopen(self, analysis: Analysis) -> None:
        self.reading = Reading()
        self._use(None)
        self._reopened = None if analysis.episodes is None else Dataset(analysis.card, analysis.episodes)
        self.settings = analysis.settings
        if analysis.settings.mmol:
            self.choose_units(mmol=True)
        self.episode_settings = data_prep.EpisodeSettings.from_dict(analysis.card.episode_settings or {})
        self.run = Run(analysis, self.data_key)

    def change(self, **settings: Any) -> None:
        self.settings = replace(self.settings, **settings)

    def trajectories(self) -> mstp.Trajectories:
        return self.remember("trajectories", self._rows_key, lambda: trajectories_for(self.dataset(), self.settings))

    def preview(self) -> mstp.PolicyLearner:
        """The rule under the current settings, with Wald intervals."""
        return self.previews().fit(self.settings)

    def previews(self) -> Previews:
        return self.remember("previews", self._rows_key, lambda: Previews(self.trajectories(), self.labels().card))

    def start_analysis(self) -> None:
        dataset, data_key = self.dataset(), self.data_key
        cohort = self.selected().cohort if self.source else None

        def finish(result: tuple[Analysis, mstp.Evaluator]) -> None:
            self.jobs.cancel_all()
            self.run = Run(result[0], data_key, cohort, result[1])
            self._share_path()

        self.jobs.cancel_all()
        demo = self._untouched_demo() if self.settings == FitSettings() else None
        if demo is not None and demo.ready:
            self.jobs.ended.pop("analysis", None)
            finish(demo.analysis())
        else:
            previews = self.recall("previews", self._rows_key)
            begun, settings = previews and (previews.data, previews.steps), replace(self.settings, mmol=self.units.mmol)
            work = demo.analysis if demo else partial(analyse_and_keep, dataset, settings, 1, begun=begun)
            self.jobs.start("analysis", "Full analysis", self.key, work, finish)

    def extend(self, kind: str, title: str, work: Callable[[Analysis, mstp.Callback], Any]) -> None:
        """Compute one more part of the current run in the background: the `Analysis` or `Run` field `kind`."""
        run = self.run
        assert run is not None

        def finish(result: Any) -> None:
            if hasattr(run, kind):
                setattr(run, kind, result)
            else:
                run.analysis = replace(run.analysis, **{kind: result})

        if kind != "path" or not self._path_under_way(run):
            self.jobs.start(kind, title, run.number, lambda report: work(run.analysis, report), finish)

    def tuning_path(self, start: bool) -> mstp.SparsityPath | None:
        """The path for the current settings, if it is ready. With `start`, it is begun if it has not been tried.

        Results shows the same path, so whichever page asks first computes it for both.
        """
        settings, run = self.settings, self.run
        key = _path_key(self.data_key, settings)
        if run is not None and run.path_key == key and (run.analysis.path or "path" in self.jobs.running):
            return run.analysis.path
        path = self.recall("tuning", key)
        if path is None and start and not self.jobs.tried("tuning", key):

            def finish(result: mstp.SparsityPath) -> None:
                self.remember("tuning", key, lambda: result)
                self._share_path()

            work = partial(mstp.sparsity_path, settings.learner(), self.trajectories(), None, settings.level)
            self.jobs.start("tuning", "Tuning curve", key, work, finish)
        return path

    def pin(self, pin: Pin) -> None:
        self.pins = [*self.pins, pin][-MOST_PINS:]

    def copy(self) -> Workspace:
        """A workspace that starts as this one stands and then goes its own way. The frozen parts are shared."""
        twin = copy(self)
        mstp.Memo.__init__(twin)
        twin.reading, twin.view, twin.pins, twin.run = copy(self.reading), dict(self.view), [*self.pins], copy(self.run)
        twin.jobs, twin.open_tabs = Jobs(), dict(self.open_tabs)
        if (job := self.jobs.running.get("analysis")) and job.key == self.key:
            twin.start_analysis()
        return twin

    def shed(self) -> None:
        """Let go of what can be computed again. Data, settings and results stay."""
        self.forget()
        if self.run is not None:
            self.run.evaluator = None

    def clear(self) -> None:
        """Let go of everything, in place, so that whoever still holds this workspace holds no data."""
        self.jobs.cancel_all()
        self.jobs.ended.clear()
        vars(self).update(vars(Workspace()))

    @property
    def _rows_key(self) -> Hashable:
        return (self.data_key, self.settings.cost, self.settings.diabetes_checks)

    def _share_path(self) -> None:
        run = self.run
        if run is not None and (path := self.recall("tuning", run.path_key)):
            run.analysis = replace(run.analysis, path=path)

    def _path_under_way(self, run: Run) -> bool:
        job = self.jobs.running.get("tuning")
        return job is not None and job.key == run.path_key

    def _use(self, source: Source | None) -> None:
        self.jobs.cancel_all("cancelled because the data changed.")
        super()._use(source)
        defaults = FitSettings()
        self.change(**{name: getattr(defaults, name) for name in _ABOUT_THE_DATA})

    def _episodes_changed(self) -> None:
        """Settings that name a feature let go of it when the episodes no longer have it."""
        chosen, threshold = self.settings.features, self.settings.threshold
        if chosen is None and threshold is None:
            return
        try:
            offered = self.dataset().card.features
        except USER_ERRORS:
            return  # The page says why there are no episodes, and the next change comes here again.
        features = tuple(name for name in chosen or () if name in offered) or None
        self.change(features=features, threshold=threshold if threshold and threshold.feature in offered else None)


def _path_key(data_key: Hashable, settings: FitSettings) -> Hashable:
    return (data_key, replace(settings, sparsity=None, n_bootstrap=0, threshold=None))
