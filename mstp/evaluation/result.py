"""What an evaluation returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval
from mstp.evaluation.overlap import Overlap
from mstp.evaluation.sensitivity import Sensitivity

VERDICTS = ("supported", "inconclusive", "worse", "unreliable")


@dataclass(frozen=True)
class Remedy:
    """What might help. `settings` are `PolicyLearner` parameters to try; empty when only other data would do.

    `kind` is "more_data" for the remedy that restates `Evaluation.more_data`, and otherwise empty.
    """

    text: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    kind: str = ""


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
        memory: How many of the latest actions were weighted; None for all of them.
    """

    value: Interval
    gain: Interval
    learned_lead: Interval
    outcomes: dict[str, Interval]
    overlap: Overlap
    memory: int | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The verdict on a learned rule.

    Attributes:
        verdict: "supported", "inconclusive", "worse" or "unreliable".
        headline: The verdict in one sentence, without a number.
        reasons: Plain sentences.
        remedies: What to do next; empty only for "supported".
        randomised: Whether the treatment probabilities were known rather than estimated.
        logged: The average reward of logged practice.
        logged_outcomes: The average of each secondary outcome under logged practice.
        comparisons: "learned", "never", "always" and, if one was given, "threshold".
        by_stage: `logged` and `rule` rewards at each stage, and the `gain` with `lower` and `upper`.
        by_subject: `episodes`, `logged`, `gain`, `lower` and `upper` for each subject; empty without subjects.
        sensitivity: For observational data; otherwise None.
        tailoring: "helps" where the rule clearly beats both treating everyone and treating no one; else "no_evidence".
        tailoring_message: The same in a sentence.
        borderline: Whether a slightly different sample could well have had another verdict.
        caveats: The reasons that do not merely repeat the figures.
        more_data: For "inconclusive", about how many times the present data would settle it; None if no gain is in
            sight.
        curve: The `gain`, with `lower`, `upper` and `overlap_ok`, from treating the `share` of decisions that rank
            highest, from none to all.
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
    tailoring: str = "no_evidence"
    tailoring_message: str = ""
    borderline: bool = False
    caveats: tuple[str, ...] = ()
    more_data: float | None = None
    curve: pd.DataFrame | None = None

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
