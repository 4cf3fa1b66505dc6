"""What an evaluation returns."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval
from mstp.evaluation.overlap import Overlap
from mstp.evaluation.sensitivity import Sensitivity
from mstp.evaluation.verdict import Remedy


@dataclass(frozen=True)
class ThresholdRule:
    """Treat when `feature` is above `threshold` (or below it), in the feature's own units."""

    feature: str
    threshold: float
    above: bool = True


@dataclass(frozen=True, eq=False)
class Comparison:
    """One rule against logged practice, per stage and on the original scale.

    Attributes:
        value: Its average reward.
        gain: Its average reward minus that of logged practice.
        learned_lead: The learned rule's average reward minus this one's.
        outcomes: The same contrast as `gain`, for each secondary outcome.
        overlap: Unless `overlap.ok`, none of these figures may be trusted.
    """

    value: Interval
    gain: Interval
    learned_lead: Interval
    outcomes: dict[str, Interval]
    overlap: Overlap


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The verdict on a learned rule.

    Attributes:
        verdict: "supported", "inconclusive", "worse" or "unreliable".
        headline: The verdict in one sentence, without a number.
        reasons: Plain sentences.
        remedies: What might turn "unreliable" into an answer.
        randomised: Whether the treatment probabilities were known rather than estimated.
        logged: The average reward of logged practice.
        logged_outcomes: The average of each secondary outcome under logged practice.
        comparisons: "learned", "never", "always" and, if one was given, "threshold".
        by_stage: `logged` and `rule` rewards at each stage, and the `gain` with `lower` and `upper`.
        by_subject: `episodes`, `logged`, `gain`, `lower` and `upper` for each subject; empty without subjects.
        sensitivity: For observational data; otherwise None.
    """

    verdict: str
    headline: str
    reasons: tuple[str, ...]
    remedies: tuple[Remedy, ...]
    level: float
    randomised: bool
    logged: Interval
    logged_outcomes: dict[str, float]
    comparisons: dict[str, Comparison]
    checks: tuple[Check, ...]
    by_stage: pd.DataFrame
    by_subject: pd.DataFrame
    sensitivity: Sensitivity | None

    @property
    def gain(self) -> float:
        """The learned rule's average reward per stage minus that of logged practice."""
        return self.comparisons["learned"].gain.estimate

    @property
    def lower(self) -> float:
        return self.comparisons["learned"].gain.lower

    @property
    def upper(self) -> float:
        return self.comparisons["learned"].gain.upper

    @property
    def outcomes(self) -> dict[str, Interval]:
        return self.comparisons["learned"].outcomes

    @property
    def overlap(self) -> Overlap:
        return self.comparisons["learned"].overlap
