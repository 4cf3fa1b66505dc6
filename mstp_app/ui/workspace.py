"""Everything that one browser tab holds, and the steps that change it. Nothing here calls Streamlit."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Any

import pandas as pd

import data_prep
import mstp
from mstp_app.errors import USER_ERRORS
from mstp_app.pipeline.dataset import Dataset, from_episodes, make_dataset
from mstp_app.pipeline.labels import Labels, Units
from mstp_app.pipeline.run import Analysis, analyse_and_keep, dataset_for, settings_for, trajectories_for
from mstp_app.pipeline.selection import Selection
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import Source, read_source
from mstp_app.saving.saved import open_analysis
from mstp_app.ui.demos import DEMOS, Demo, Fitted
from mstp_app.ui.jobs import Jobs
from mstp_app.ui.previews import Previews

MOST_PINS = 5
_NUMBERS = count(1)
# Settings that mean nothing for other data, and settings that the sparsity path does not depend on.
_ABOUT_THE_DATA = ("features", "threshold", "standardize", "cost", "diabetes_checks", "by_stage", "correct_above")
_NOT_IN_THE_PATH = ("sparsity", "n_bootstrap", "threshold", "correct_above", "wait_minutes", "extra_lows")


@dataclass(eq=False)
class Reading:
    """The uploads, kept because Streamlit forgets them, and how far reading them has got."""

    uploads: list[tuple[str, bytes]] = field(default_factory=list)
    options: data_prep.ReadOptions = field(default_factory=data_prep.ReadOptions)
    episode_length: int | None = None
    questions: tuple[data_prep.Question, ...] = ()
    error: str = ""
    loaded: bool = False


@dataclass(eq=False)
class Run:
    """A finished analysis, with the key of its data and its settings as they were asked for.

    The analysis's own settings may differ from those, since they spell out each category and each stage's features.
    """

    analysis: Analysis
    data_key: Hashable
    settings: FitSettings
    cohort: data_prep.Cohort | None = None
    evaluator: mstp.Evaluator | None = None
    closed_loop: Any = None
    number: int = field(default_factory=lambda: next(_NUMBERS))

    @property
    def path_key(self) -> Hashable:
        return (self.data_key, _reset(self.settings, _NOT_IN_THE_PATH))


@dataclass(frozen=True, eq=False)
class Pin:
    """A run kept for comparison. `summary` is indexed by plain names."""

    description: dict[str, str]
    summary: pd.DataFrame


class Workspace(mstp.Memo):
    """What was loaded, how it becomes episodes, the settings of the fit, and its result.

    Attributes:
        source: All that was loaded, which is what Data and Glucose review show.
        selection: The people and dates that go into the analysis.
        view: What is on view, such as a person or a day, by the key of its widget.
    """

    def __init__(self) -> None:
        super().__init__()
        self.units = Units()
        self.reading = Reading()
        self.source: Source | None = None
        self.data_number = 0
        self.selection = Selection()
        self.episode_settings = data_prep.PRESETS["hourly"]
        self.view: dict[str, Any] = {}
        self.settings = FitSettings()
        self.run: Run | None = None
        self.pins: list[Pin] = []
        self.jobs = Jobs()
        self.refusal = ""
        self.open_tabs: dict[str, str] = {}
        self._units_chosen = False
        self._reopened: Dataset | None = None
        self._demo: Demo | None = None

    @property
    def cohort(self) -> data_prep.Cohort | None:
        return self.source.cohort if self.source else None

    @property
    def has_data(self) -> bool:
        return self.source is not None or self._reopened is not None

    @property
    def has_episodes(self) -> bool:
        return any(self.recall(slot, self.data_key) is not None for slot in ("episodes", "dataset"))

    @property
    def data_key(self) -> Hashable:
        return (self.data_number, self.selection, self.episode_settings if self.cohort else None)

    @property
    def out_of_date(self) -> bool:
        return self.run is not None and (self.run.data_key, self.run.settings) != (self.data_key, self.settings)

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

    def selected(self) -> Source:
        """The source, cut to the people and dates of the analysis."""
        source, chosen = self.source, self.selection
        assert source is not None
        if not chosen:
            return source
        return self.remember("selected", (self.data_number, chosen), lambda: source.select(**vars(chosen)))

    def episodes(self) -> data_prep.Episodes:
        def make() -> data_prep.Episodes:
            if demo := self._untouched_demo():
                return demo.episodes()
            cohort = self.selected().cohort
            assert cohort is not None
            return data_prep.make_episodes(cohort, self.episode_settings)

        return self.remember("episodes", self.data_key, make)

    def dataset(self) -> Dataset:
        if self._reopened is not None:
            return self._reopened
        return self.remember(
            "dataset",
            self.data_key,
            lambda: from_episodes(self.selected(), self.episodes()) if self.cohort else make_dataset(self.selected()),
        )

    def use_demo(self, design: str = "trial") -> None:
        demo = DEMOS[design]
        self._use(demo.source())
        self.reading, self._demo, self.episode_settings = Reading(), demo, demo.episode_settings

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
            self._use(read_source(reading.uploads, reading.options, reading.episode_length).with_direction())
        except data_prep.AmbiguityError as error:
            reading.questions = error.questions
        except USER_ERRORS as error:
            reading.error = str(error)
        else:
            if self.cohort is not None and not reading.loaded:
                # New logs start on the question that they can answer.
                randomised = all(person.decisions is not None for person in self.cohort.people)
                self.episode_settings = data_prep.PRESETS["hourly" if randomised else "correction"]
            reading.loaded = True

    def choose_units(self, mmol: bool) -> None:
        """The user's own choice, which files loaded later do not override."""
        self.units, self._units_chosen = Units(mmol), True

    def select(self, selection: Selection) -> None:
        self.selection = selection
        self._episodes_changed()

    def change_episodes(self, preset: str | None = None, **changes: Any) -> None:
        """Blocks grow to hold their stages, so that no order of moving the sliders is refused."""
        values = {**(data_prep.PRESETS[preset] if preset else self.episode_settings).to_dict(), **changes}
        values["block_minutes"] = max(values["block_minutes"], values["n_stages"] * values["stage_minutes"])
        self.episode_settings = data_prep.EpisodeSettings.from_dict(values)
        self._episodes_changed()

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
        self.run = Run(analysis, self.data_key, self.settings)

    def change(self, **settings: Any) -> None:
        self.settings = replace(self.settings, **settings)
        self.jobs.cancel("value")

    def trajectories(self) -> mstp.Trajectories:
        return self.remember("trajectories", self._rows_key, lambda: trajectories_for(self.dataset(), self.settings))

    def preview(self) -> mstp.PolicyLearner:
        """The rule under the current settings, with Wald intervals."""
        return self.previews().fit(self.settings)

    def previews(self) -> Previews:
        return self.remember("previews", self._rows_key, lambda: Previews(self.trajectories(), self.labels().card))

    def held_out(self) -> Analysis | None:
        """The analysis that Results would show for the current settings; None while it is made in the background."""
        if self.run is not None and not self.out_of_date:
            return self.run.analysis
        key, fitted = self._key, self._fitted()
        if fitted is None and not self.jobs.tried("value", key):

            def finish(result: Fitted) -> None:
                self.remember("value", key, lambda: result)

            self.jobs.start("value", "Value", key, self._task(), finish, self.previews().wait_for_look_ahead)
        return fitted and fitted[0]

    def start_analysis(self) -> None:
        """Make the current settings' analysis the run. One that `held_out` has made or begun is not made again."""
        data_key, settings, task = self.data_key, self.settings, self._task()
        cohort = self.selected().cohort if self.source else None

        def finish(result: Fitted) -> None:
            self.jobs.cancel_all()
            self.run = Run(result[0], data_key, settings, cohort, result[1])
            self._share_path()

        self.jobs.ended.pop("analysis", None)
        if fitted := self._fitted():
            finish(fitted)
        else:
            self.jobs.take_over("analysis", "Full analysis", self._key, task, finish)

    def extend(self, kind: str, title: str, work: Callable[[Analysis, mstp.Callback], Any]) -> None:
        """Compute one more part of the current run in the background: the `Analysis` or `Run` field `kind`."""
        run = self.run
        assert run is not None

        def finish(result: Any) -> None:
            if hasattr(run, kind):
                setattr(run, kind, result)
            else:
                run.analysis = replace(run.analysis, **{kind: result})

        tuning = self.jobs.running.get("tuning")
        if kind != "path" or tuning is None or tuning.key != run.path_key:
            self.jobs.start(kind, title, run.number, lambda report: work(run.analysis, report), finish)

    def tuning_path(self, start: bool) -> mstp.SparsityPath | None:
        """The path for the current settings, if it is ready. With `start`, it is begun if it has not been tried.

        Results shows the same path, so whichever page asks first computes it for both.
        """
        settings, run = self.settings, self.run
        key = (self.data_key, _reset(settings, _NOT_IN_THE_PATH))
        if run is not None and run.path_key == key and (run.analysis.path or "path" in self.jobs.running):
            return run.analysis.path
        path = self.recall("tuning", key)
        if path is None and start and not self.jobs.tried("tuning", key):

            def finish(result: mstp.SparsityPath) -> None:
                self.remember("tuning", key, lambda: result)
                self._share_path()

            learner = settings_for(self.labels().card, settings).learner()
            work = partial(mstp.sparsity_path, learner, self.trajectories(), None, settings.level)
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
        if (job := self.jobs.running.get("analysis")) and job.key == self._key:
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
    def _key(self) -> Hashable:
        """All that an analysis depends on. The unit decides how an instruction's thresholds are rounded."""
        return (self.data_key, self.settings, self.units.mmol)

    @property
    def _rows_key(self) -> Hashable:
        """All that the episodes to fit depend on. Among several arms, the level decides which two are compared."""
        settings = self.settings
        level = settings.level if len(self.dataset().card.all_arms) > 2 else None
        return (self.data_key, settings.cost, settings.diabetes_checks, settings.by_stage, level)

    def _shared_demo(self) -> Demo | None:
        """The demo whose analysis, shared by all visitors, is the one that these settings ask for."""
        other_rounding = self.units.mmol and self._demo is DEMOS["everyday"]
        return self._untouched_demo() if self.settings == FitSettings() and not other_rounding else None

    def _fitted(self) -> Fitted | None:
        demo = self._shared_demo()
        return demo.analysis() if demo and demo.ready else self.recall("value", self._key)

    def _task(self) -> Callable[[mstp.Callback], Fitted]:
        if demo := self._shared_demo():
            return demo.analysis
        previews, settings = self.previews(), replace(self.settings, mmol=self.units.mmol)
        return partial(analyse_and_keep, self.dataset(), settings, 1, begun=(previews.data, previews.steps))

    def _share_path(self) -> None:
        run = self.run
        if run is not None and (path := self.recall("tuning", run.path_key)):
            run.analysis = replace(run.analysis, path=path)

    def _use(self, source: Source | None) -> None:
        self.jobs.cancel_all("cancelled because the data changed.")
        self.settings = _reset(self.settings, _ABOUT_THE_DATA)
        self.source, self.selection, self.data_number = source, Selection(), next(_NUMBERS)
        self._reopened = self._demo = None
        self.forget()
        self.view.clear()
        if self.cohort is not None and not self.cohort.simulated and not self._units_chosen:
            recorded = [person.glucose["mmol"] for person in self.cohort.people]
            self.units = Units(bool(2 * sum(flags.sum() for flags in recorded) > sum(map(len, recorded))))

    def _untouched_demo(self) -> Demo | None:
        demo = self._demo
        return demo if demo and not self.selection and self.episode_settings == demo.episode_settings else None

    def _episodes_changed(self) -> None:
        """Drop the settings that the new episodes cannot have: a feature that they lack, or another question's."""
        settings = self.settings
        if settings == _reset(settings, ("features", "threshold", "correct_above")):
            return
        try:
            card = self.dataset().card
        except USER_ERRORS:
            return  # The page says why there are no episodes, and the next change comes here again.
        self.change(
            features=tuple(name for name in settings.features or () if name in card.features) or None,
            threshold=rule if (rule := settings.threshold) and rule.feature in card.features else None,
            correct_above=settings.correct_above if card.everyday_highs else None,
        )


def _reset(settings: FitSettings, names: tuple[str, ...]) -> FitSettings:
    return replace(settings, **{name: getattr(FitSettings, name) for name in names})
