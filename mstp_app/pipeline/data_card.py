"""What results and reports say about the episodes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from data_prep import EpisodeSettings

QUANTILES = {"lowest": 0.0, "low": 0.005, "median": 0.5, "high": 0.995, "highest": 1.0}
# In mg/dL. A ready table that allows a bolus at or below this is not about highs.
LOWEST_HIGH = 100.0


@dataclass(frozen=True, eq=False)
class DataCard:
    """What is said about the episodes in results and reports. It holds none of their rows.

    Attributes:
        episode_settings: Those of `data_prep.EpisodeSettings`; None for a ready table.
        ranges: Quantiles and the mean of each feature and adjuster over the stages where treatment was allowed.
        adjusters: The columns that adjust the comparison and never enter a rule.
        switches: The features that are always 0 or 1.
        warnings: What a reader of the verdict has to know about the data.
        lost: The decisions that were left out for want of a reward, after treatment and after none.
        stage_minutes: The usual time between decisions, if they have times.
        weeks: The length of a typical subject's record, if the decisions have times.
        n_automated: How many of the subjects use an automated pump.
        sentence and those after it: As in `data_prep.EpisodeTable`.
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
    _: KW_ONLY
    adjusters: tuple[str, ...] = ()
    switches: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    lost: tuple[int, int] | None = None
    stage_minutes: float | None = None
    weeks: float | None = None
    n_automated: int = 0
    sentence: str = ""
    categories: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    lower_is_better: bool = False
    final_outcome: bool = False
    outcome_name: str = "reward"
    arms: tuple[str, str] = ("1", "0")
    all_arms: tuple[str, ...] = ()
    horizon: float | None = None
    event_name: str = ""
    binary_outcome: bool = False
    direction_stated: bool = True
    missing: Mapping[str, int] = field(default_factory=dict)
    action_name: str = ""
    known_from: Mapping[str, int] = field(default_factory=dict)
    n_rows: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def settings(self) -> EpisodeSettings | None:
        """The episode settings as an object; None for a ready table."""
        return None if self.episode_settings is None else EpisodeSettings.from_dict(self.episode_settings)

    @cached_property
    def range_of(self) -> dict[str, dict[str, float]]:
        """The rows of `ranges` by feature, which are much quicker to look up."""
        return self.ranges.to_dict("index")

    @property
    def corrections(self) -> bool:
        """Whether the action is the correction of a high, and not a bolus of any kind."""
        return self.everyday_highs or (self.diabetes and self.randomised)

    @property
    def everyday_highs(self) -> bool:
        """Whether the decisions are highs that people corrected, or did not, by their own choice."""
        if not self.diabetes or self.randomised:
            return False
        if self.settings is not None:
            return self.settings.design == "moments"
        return bool(self.adjusters) and self.range_of["glucose"]["lowest"] > LOWEST_HIGH

    @property
    def glucose_score(self) -> bool:
        """Whether the reward is the glucose-control score, and not an outcome that the table names."""
        return self.diabetes and self.outcome_name == "reward"

    def span(self, feature: str) -> tuple[float, float]:
        """The values between which nearly all the logged ones lie."""
        own = self.range_of[feature]
        return (own["low"], own["high"]) if own["low"] < own["high"] else (own["lowest"], own["highest"])

    def expand(self, names: Iterable[str]) -> tuple[str, ...]:
        """Feature names, with each category's name replaced by its levels' features."""
        names = [names] if isinstance(names, str) else names
        return tuple(own for name in names for own in self.categories.get(name, {name: name}).values() if own)
