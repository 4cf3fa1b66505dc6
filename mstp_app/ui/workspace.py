"""Everything that one browser session holds, and the steps that change it. Nothing here calls Streamlit."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import pandas as pd

import data_prep
import mstp
from data_prep.errors import Question
from mstp.core.memo import Memo
from mstp.core.work import Callback
from mstp_app.analysis import Analysis, Dataset, FitSettings, Source, demo_source, make_dataset, read_source
from mstp_app.analysis.dataset import from_episodes
from mstp_app.analysis.labels import Labels, Units
from mstp_app.analysis.run import analyse_and_keep
from mstp_app.errors import USER_ERRORS
from mstp_app.ui.jobs import Jobs

MOST_PINS = 5
_NUMBERS = count(1)


@dataclass(eq=False)
class Run:
    """A finished analysis. `key` identifies the data and settings behind it."""

    analysis: Analysis
    key: Hashable
    cohort: data_prep.Cohort | None = None
    evaluator: mstp.Evaluator | None = None
    closed_loop: Any = None
    number: int = field(default_factory=lambda: next(_NUMBERS))


@dataclass(frozen=True, eq=False)
class Pin:
    """A run kept for comparison. `summary` is indexed by plain names."""

    description: dict[str, str]
    summary: pd.DataFrame


@dataclass(eq=False)
class Reading:
    """The uploads, kept because Streamlit forgets them, and how far reading them has got."""

    uploads: list[tuple[str, bytes]] = field(default_factory=list)
    options: data_prep.ReadOptions = field(default_factory=data_prep.ReadOptions)
    episode_length: int | None = None
    questions: tuple[Question, ...] = ()
    error: str = ""


class Workspace(Memo):
    def __init__(self) -> None:
        super().__init__()
        self.units = Units()
        self.reading = Reading()
        self.source: Source | None = None
        self.data_number = 0
        self.episode_settings = data_prep.PRESETS["hourly"]
        self.settings = FitSettings()
        self.run: Run | None = None
        self.pins: list[Pin] = []
        self.jobs = Jobs()
        self.refusal = ""
        self.view: dict[str, Any] = {}
        self._units_chosen = False
        self._reopened: Dataset | None = None

    @property
    def cohort(self) -> data_prep.Cohort | None:
        return self.source.cohort if self.source else None

    @property
    def has_data(self) -> bool:
        return self.source is not None or self._reopened is not None

    @property
    def data_key(self) -> Hashable:
        return (self.data_number, self.episode_settings if self.cohort else None)

    @property
    def key(self) -> Hashable:
        return (self.data_key, self.settings)

    @property
    def out_of_date(self) -> bool:
        return self.run is not None and self.run.key != self.key

    def labels(self) -> Labels:
        return Labels(self.dataset().card, self.units)

    def episodes(self) -> data_prep.Episodes:
        cohort = self.cohort
        assert cohort is not None
        return self.remember("episodes", self.data_key, lambda: data_prep.make_episodes(cohort, self.episode_settings))

    def dataset(self) -> Dataset:
        source = self.source
        if source is None:
            assert self._reopened is not None
            return self._reopened
        return self.remember(
            "dataset",
            self.data_key,
            lambda: from_episodes(source, self.episodes()) if self.cohort else make_dataset(source),
        )

    def use_demo(self) -> None:
        self.reading = Reading()
        self._use(demo_source())

    def run_demo(self) -> None:
        self.use_demo()
        self.episode_settings, self.settings, self.run = data_prep.PRESETS["hourly"], FitSettings(), None
        self.start_analysis()

    def upload(self, files: list[tuple[str, bytes]], add: bool = False) -> None:
        if add:
            self.read(uploads=list(dict([*self.reading.uploads, *files]).items()))
        else:
            self.reading = Reading(files)
            self.read()

    def read(self, **changes: Any) -> None:
        """Read the uploads again. If that fails, the data already loaded stay."""
        reading = self.reading = replace(self.reading, **changes, questions=(), error="")
        try:
            self._use(read_source(reading.uploads, reading.options, reading.episode_length))
        except data_prep.AmbiguityError as error:
            reading.questions = error.questions
        except USER_ERRORS as error:
            reading.error = str(error)

    def reopen(self, analysis: Analysis) -> None:
        self.reading = Reading()
        self._use(None)
        self._reopened = None if analysis.episodes is None else Dataset(analysis.card, analysis.episodes)
        self.settings = analysis.settings
        self.episode_settings = data_prep.EpisodeSettings.from_dict(analysis.card.episode_settings or {})
        self.run = Run(analysis, self.key)

    def choose_units(self, mmol: bool) -> None:
        """The user's own choice, which files loaded later do not override."""
        self.units, self._units_chosen = Units(mmol), True

    def change(self, **settings: Any) -> None:
        self.settings = replace(self.settings, **settings)

    def change_episodes(self, preset: str | None = None, **changes: Any) -> None:
        """Blocks grow to hold their stages, so that no order of moving the sliders is refused."""
        values = {**(data_prep.PRESETS[preset] if preset else self.episode_settings).to_dict(), **changes}
        values["block_minutes"] = max(values["block_minutes"], values["n_stages"] * values["stage_minutes"])
        self.episode_settings = data_prep.EpisodeSettings.from_dict(values)
        self._forget_missing_features()

    def preview(self) -> mstp.PolicyLearner:
        """The rule under the current settings, with Wald intervals."""
        data, quick = self.trajectories(), replace(self.settings, n_bootstrap=0, level=0.95, threshold=None)
        steps = self.remember("steps", (self.data_key, quick.features, quick.random_state, quick.standardize), Memo)
        return self.remember("preview", (self.data_key, quick), lambda: quick.learner()._fit(data, None, steps))

    def trajectories(self) -> mstp.Trajectories:
        return self.remember("trajectories", self.data_key, self.dataset().trajectories)

    def start_analysis(self) -> None:
        dataset = self.dataset()
        settings, key, cohort = self.settings, self.key, self.cohort

        def finish(result: tuple[Analysis, mstp.Evaluator]) -> None:
            self.jobs.cancel_all()
            self.run = Run(result[0], key, cohort, result[1])

        self.jobs.cancel_all()
        self.jobs.start(
            "analysis", "Full analysis", key, lambda report: analyse_and_keep(dataset, settings, 1, report), finish
        )

    def extend(self, kind: str, title: str, work: Callable[[Analysis, Callback], Any]) -> None:
        """Compute one more part of the current run in the background: the `Analysis` or `Run` field `kind`."""
        run = self.run
        assert run is not None

        def finish(result: Any) -> None:
            if hasattr(run, kind):
                setattr(run, kind, result)
            else:
                run.analysis = replace(run.analysis, **{kind: result})

        self.jobs.start(kind, title, run.number, lambda report: work(run.analysis, report), finish)

    def tuning_path(self, start: bool) -> mstp.SparsityPath | None:
        """The path for the current settings, if it is ready. With `start`, it is begun if it has not been tried."""
        data, settings = self.trajectories(), replace(self.settings, sparsity=None, n_bootstrap=0, threshold=None)
        key = (self.data_key, settings)
        path = self.recall("tuning", key)
        if path is None and start and not self.jobs.tried("tuning", key):
            self.jobs.start(
                "tuning",
                "Tuning curve",
                key,
                lambda report: mstp.sparsity_path(settings.learner(), data, level=settings.level, progress=report),
                lambda result: self.remember("tuning", key, lambda: result),
            )
        return path

    def pin(self, pin: Pin) -> None:
        self.pins = [*self.pins, pin][-MOST_PINS:]

    def _use(self, source: Source | None) -> None:
        self.jobs.cancel_all("cancelled, because the data changed.")
        self.source, self._reopened, self.data_number = source, None, next(_NUMBERS)
        self.forget()
        self.view.clear()
        if self.cohort is not None and not self.cohort.simulated and not self._units_chosen:
            self.units = Units(_mostly_mmol(self.cohort))
        self.change(features=None, threshold=None, standardize=True)

    def _forget_missing_features(self) -> None:
        chosen, threshold = self.settings.features, self.settings.threshold
        if chosen is None and threshold is None:
            return
        try:
            offered = self.dataset().card.features
        except USER_ERRORS:
            return  # The page says why there are no episodes, and the next change comes here again.
        features = tuple(name for name in chosen or () if name in offered) or None
        self.change(features=features, threshold=threshold if threshold and threshold.feature in offered else None)


def _mostly_mmol(cohort: data_prep.Cohort) -> bool:
    recorded = [person.glucose["mmol"] for person in cohort.people]
    return bool(2 * sum(flags.sum() for flags in recorded) > sum(map(len, recorded)))
