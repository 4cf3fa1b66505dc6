"""From files, or the simulated cohort, to a table of episodes with its description."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import data_prep
import mstp
from data_prep.records import Finding
from mstp_app.analysis.diabetes import OUTCOME_PREFIX, complete_table, is_diabetes_table

File = str | Path | tuple[str, bytes]
_QUANTILES = {"lowest": 0.0, "low": 0.005, "median": 0.5, "high": 0.995, "highest": 1.0}
_TAKEN_AS_RANDOMISED = (
    "The table gives treatment probabilities, so treatment is taken to have been assigned by chance. If they are "
    "fitted scores, remove that column."
)
_DEMO_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Source:
    """What was loaded: diabetes logs (`cohort`) or a ready episode `table`.

    `origin` says how, in plain values: `demo`, `files`, `options` and `episode_length`.
    """

    origin: Mapping[str, Any]
    cohort: data_prep.Cohort | None = None
    table: data_prep.EpisodeTable | None = None

    @property
    def findings(self) -> pd.DataFrame:
        """The data-quality report, one row for each entry."""
        loaded = self.cohort or self.table
        entries: Sequence[Finding] = loaded.findings if loaded else ()
        rows = [{**asdict(entry), "examples": "; ".join(entry.examples)} for entry in entries]
        return pd.DataFrame(rows, columns=["subject", "kind", "count", "problem", "action", "examples", "file"])


@dataclass(frozen=True, eq=False)
class DataCard:
    """What is said about the episodes in results and reports. It holds none of their rows.

    Attributes:
        episode_settings: Those of `data_prep.EpisodeSettings`; None for a ready table.
        ranges: Quantiles and the mean of each feature over the stages where treatment was allowed.
    """

    origin: Mapping[str, Any]
    episode_settings: Mapping[str, Any] | None
    diabetes: bool
    simulated: bool
    randomised: bool
    n_subjects: int
    n_episodes: int
    n_stages: int
    treated_share: float
    features: tuple[str, ...]
    notes: tuple[str, ...]
    findings: pd.DataFrame
    ranges: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Dataset:
    """Episodes ready to fit: one row of `table` for each stage."""

    card: DataCard
    table: pd.DataFrame

    def trajectories(self) -> mstp.Trajectories:
        """The episodes as `mstp` takes them."""
        return mstp.Trajectories.from_frame(
            self.table,
            features=self.card.features,
            propensity="probability" if self.card.randomised else None,
            subject="subject",
            available="available" if "available" in self.table else None,
            outcomes=[name for name in self.table if name.startswith(OUTCOME_PREFIX)],
        )


def demo_source(design: str = "trial") -> Source:
    """The simulated "trial", or simulated people's "everyday" logs.

    They hold no patient data, so one copy serves every browser session.
    """
    with _DEMO_LOCK:
        return _demo(design)


@cache
def warm_demo() -> None:
    """Start simulating, once, while the visitor reads the first page."""
    threading.Thread(target=demo_source, daemon=True).start()


@cache
def _demo(design: str) -> Source:
    origin = {"demo": True, "design": design, "files": (), "options": {}, "episode_length": None}
    return Source(origin, data_prep.simulate_cohort(**({} if design == "trial" else {"design": design})))


def read_source(
    files: Sequence[File], options: data_prep.ReadOptions | None = None, episode_length: int | None = None
) -> Source:
    """Read logs or an episode table, whichever the paths or `(name, bytes)` uploads hold."""
    options = options or data_prep.ReadOptions()
    names = tuple(file[0] if isinstance(file, tuple) else str(file) for file in files)
    origin = {"demo": False, "files": names, "options": asdict(options), "episode_length": episode_length}
    if data_prep.is_episode_table(files, options):
        return Source(origin, table=data_prep.read_episode_table(files, episode_length=episode_length, options=options))
    cohort = data_prep.load(files, options)
    return Source(origin, replace(cohort, simulated=_all_simulated(person.subject for person in cohort.people)))


def make_dataset(source: Source, settings: data_prep.EpisodeSettings | str = "hourly") -> Dataset:
    """Episodes under some settings, or a preset's name. A ready table is taken as it is."""
    if source.cohort is not None:
        return from_episodes(source, data_prep.make_episodes(source.cohort, settings))
    assert source.table is not None
    table, features = source.table.table, source.table.features
    notes: tuple[str, ...] = ()
    if diabetes := is_diabetes_table(features, source.table.outcomes):
        table, notes = complete_table(table)
    if "probability" in table:
        notes += (_TAKEN_AS_RANDOMISED,)
    return _describe(source, table, features, notes, None, diabetes, _all_simulated(table["subject"].unique()))


def from_episodes(source: Source, episodes: data_prep.Episodes) -> Dataset:
    settings = episodes.settings.to_dict()
    return _describe(source, episodes.table, episodes.features, episodes.notes, settings, True, episodes.simulated)


def allowed_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The stages at which treatment was allowed."""
    return table[table["available"].astype(bool)] if "available" in table else table


def _all_simulated(subjects: Iterable[str]) -> bool:
    """The simulator's people keep their names when they are written to files and read back."""
    return all(subject.startswith("simulated-") for subject in subjects)


def _describe(
    source: Source,
    table: pd.DataFrame,
    features: tuple[str, ...],
    notes: tuple[str, ...],
    settings: Mapping[str, Any] | None,
    diabetes: bool,
    simulated: bool,
) -> Dataset:
    allowed = allowed_rows(table)
    values = allowed[list(features)].astype(float)
    ranges = values.quantile(list(_QUANTILES.values())).set_axis(list(_QUANTILES)).T.assign(mean=values.mean())
    card = DataCard(
        origin=source.origin,
        episode_settings=settings,
        diabetes=diabetes,
        simulated=simulated,
        randomised="probability" in table,
        n_subjects=table["subject"].nunique(),
        n_episodes=table["episode"].nunique(),
        n_stages=int(table["stage"].max()) + 1,
        treated_share=float(allowed["action"].mean()),
        features=features,
        notes=notes,
        findings=source.findings,
        ranges=ranges,
    )
    return Dataset(card, table)
