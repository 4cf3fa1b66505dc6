"""The data half of a workspace: files, people and dates, and episodes. Nothing here calls Streamlit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import data_prep
import mstp
from mstp_app.errors import USER_ERRORS
from mstp_app.pipeline.dataset import Dataset, from_episodes, make_dataset
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.selection import Selection
from mstp_app.pipeline.source import Source, read_source
from mstp_app.ui.demos import DEMOS, Demo

NUMBERS = count(1)


@dataclass(eq=False)
class Reading:
    """The uploads, kept because Streamlit forgets them, and how far reading them has got."""

    uploads: list[tuple[str, bytes]] = field(default_factory=list)
    options: data_prep.ReadOptions = field(default_factory=data_prep.ReadOptions)
    episode_length: int | None = None
    questions: tuple[data_prep.Question, ...] = ()
    error: str = ""
    loaded: bool = False


class Inputs(mstp.Memo):
    """What was loaded, and how it becomes episodes.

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
                self._begin_with(self.cohort)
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

    def _episodes_changed(self) -> None:
        """For what depends on the episodes."""

    def _use(self, source: Source | None) -> None:
        self.source, self.selection, self.data_number = source, Selection(), next(NUMBERS)
        self._reopened = self._demo = None
        self.forget()
        self.view.clear()
        if self.cohort is not None and not self.cohort.simulated and not self._units_chosen:
            recorded = [person.glucose["mmol"] for person in self.cohort.people]
            self.units = Units(bool(2 * sum(flags.sum() for flags in recorded) > sum(map(len, recorded))))

    def _begin_with(self, cohort: data_prep.Cohort) -> None:
        """New logs start on the question that they can answer."""
        randomised = all(person.decisions is not None for person in cohort.people)
        self.episode_settings = data_prep.PRESETS["hourly" if randomised else "correction"]

    def _untouched_demo(self) -> Demo | None:
        demo = self._demo
        return demo if demo and not self.selection and self.episode_settings == demo.episode_settings else None
