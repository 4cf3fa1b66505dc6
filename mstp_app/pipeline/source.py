"""What was loaded: files, or a simulated cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import data_prep
from mstp_app.pipeline.selection import Selection

File = str | Path | tuple[str, bytes]
FINDING_FIELDS = ("subject", "kind", "count", "problem", "action", "examples", "file")
DESIGNS = ("trial", "everyday")
# What an origin means by leaving something out, as that of a `Source` made in a program may.
NO_ORIGIN: Mapping[str, Any] = {"demo": False, "files": (), "options": {}, "episode_length": None}


@dataclass(frozen=True, eq=False)
class Source:
    """What was loaded: diabetes logs (`cohort`) or a ready episode `table`.

    `origin` says how, in plain values: `demo`, `files`, `options` and `episode_length`; for a demo its `design`; and
    the `selection` of people and dates, if one was made.
    """

    origin: Mapping[str, Any]
    cohort: data_prep.Cohort | None = None
    table: data_prep.EpisodeTable | None = None

    @cached_property
    def findings(self) -> pd.DataFrame:
        """The data-quality report, one row for each entry."""
        loaded = self.cohort or self.table
        entries = loaded.findings if loaded else ()
        rows = [{**asdict(entry), "examples": "; ".join(entry.examples)} for entry in entries]
        return pd.DataFrame(rows, columns=list(FINDING_FIELDS))

    def with_direction(self) -> Source:
        """This source, for someone who can be asked. It raises the question if nobody gave the outcome's direction."""
        if self.table is not None:
            self.table.require_direction()
        return self

    def select(
        self,
        subjects: Sequence[str] | None = None,
        start: str | None = None,
        end: str | None = None,
        days: int | None = None,
    ) -> Source:
        """Only some people and dates of the logs. The arguments are those of `data_prep.metrics.select`."""
        first, last = (None if day is None else str(day) for day in (start, end))
        chosen = Selection(None if subjects is None else tuple(subjects), first, last, days)
        if not chosen:
            return self
        if self.cohort is None:
            raise data_prep.DataError("People and dates can be chosen from logs. For a table, remove the other rows.")
        return replace(self, origin={**self.origin, "selection": asdict(chosen)}, cohort=chosen.apply(self.cohort))


@cache
def demo_source(design: str = "trial") -> Source:
    """The simulated "trial", or simulated people's "everyday" logs.

    They hold no patient data, so one copy serves every browser session.
    """
    origin = {**NO_ORIGIN, "demo": True, "design": design}
    if design == "everyday":
        return Source(origin, data_prep.simulate_cohort(20, 28, design="everyday", boldness=1.0))
    return Source(origin, data_prep.simulate_cohort(design=design))


def read_source(
    files: Sequence[File] | pd.DataFrame,
    options: data_prep.ReadOptions | None = None,
    episode_length: int | None = None,
) -> Source:
    """Read logs or an episode table, whichever the paths or `(name, bytes)` uploads hold, or a table's frame."""
    options = options or data_prep.ReadOptions()
    listed = () if isinstance(files, pd.DataFrame) else files
    names = tuple(file[0] if isinstance(file, tuple) else str(file) for file in listed)
    origin = {"demo": False, "files": names, "options": asdict(options), "episode_length": episode_length}
    if isinstance(files, pd.DataFrame) or data_prep.is_episode_table(files, options):
        return Source(origin, table=data_prep.read_episode_table(files, episode_length=episode_length, options=options))
    return Source(origin, data_prep.load(files, options))
