"""What an evaluation is given, and what it returns. These are data; `wording` makes the sentences from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd

from mstp.clustered import Interval

VERDICTS = ("supported", "inconclusive", "worse", "unreliable")


@dataclass(frozen=True)
class KnownEffect:
    """Treatment is known to move `outcome` up (`sign` +1) or down (-1), by `at_least` this much.

    Data that do not show it contradict it if they rule out both `at_least` and the `usual` size. Otherwise they are
    too few to tell.
    """

    outcome: str
    sign: int
    at_least: float = 0.0
    usual: float = 0.0


@dataclass(frozen=True)
class Knowledge:
    """What is known before looking at the data.

    Attributes:
        effects: Effects that the data must reproduce.
        signs: By feature, +1 if a sound rule never treats less as it rises, or -1 if never more.
        harms: Secondary outcomes in which a clear rise bars `supported`.
        labels: Plain names of features and outcomes, for the reasons.
        margins: By harm, the largest acceptable rise per stage. `supported` then needs the rise's upper limit to be
            within it, and a smaller rise is no bar.
    """

    effects: tuple[KnownEffect, ...] = ()
    signs: Mapping[str, int] = field(default_factory=dict)
    harms: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    def label(self, name: str) -> str:
        return self.labels.get(name, f'"{name}"')


@dataclass(frozen=True)
class Check:
    """One check of the data or the rule. docs/verdict.md lists the kinds.

    Attributes:
        name: The feature or outcome that was checked, if there is one.
        effect: What was measured.
        unclear: It did not pass for want of data, rather than because the data speak against it.
        finding: Which of its kind's cases was found. With `figures` and `features`, it fixes the `message`.
            Without one, the check is the caller's own: its `name` is its title, and its `message` is used as it is.
    """

    kind: str
    name: str
    passed: bool
    message: str = ""
    effect: Interval | None = None
    unclear: bool = False
    _: KW_ONLY
    finding: str = ""
    figures: Mapping[str, float] = field(default_factory=dict, hash=False)
    features: tuple[str, ...] = ()

    @property
    def failed(self) -> bool:
        return not self.passed and not self.unclear


@dataclass(frozen=True, eq=False)
class Overlap:
    """Diagnostics of one rule's importance weights.

    Attributes:
        by_stage: `mean_weight`, `effective_size`, `largest_weight`, `largest_share` and `largest_imbalance`.
        balance: For each feature, how many standard deviations the weights move its starting value, at the stage
            where they move it most.
        unsupported: The share of decisions that the rule moves to an action with a logged probability under 2%.
        problems: A plain sentence for each of the `failures`.
    """

    by_stage: pd.DataFrame
    balance: dict[str, float]
    rule_rate: float
    logged_rate: float
    unsupported: float
    problems: tuple[str, ...]
    failures: tuple[Check, ...] = field(default=(), kw_only=True)

    @property
    def ok(self) -> bool:
        return not self.problems and not self.failures


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The gain if something unrecorded changes the odds of treatment by up to `odds_ratio`, in the worst way.

    Attributes:
        curve: `odds_ratio`, and the worst-case `gain` and `lower` limit.
        erases_gain, erases_lower: The odds ratios at which each reaches 0; 1 if it starts there, infinite beyond 20.
    """

    curve: pd.DataFrame
    erases_gain: float
    erases_lower: float


@dataclass(frozen=True)
class Design:
    """How an evaluation was made.

    Attributes:
        n_subjects: 0 if the data name none.
        unit: "subjects", "periods" or "episodes": the `n_units` that folds and standard errors take as independent.
        tailored: Whether the rule treats different decisions differently at all.
        inflation: The factor κ on the variance of the learned rule's gain.
        policy, tau, memory: As the learner had them.
    """

    n_episodes: int
    n_decisions: int
    n_subjects: int
    unit: str
    n_units: int
    n_folds: int
    n_splits: int
    policy: str
    tailored: bool
    inflation: float
    tau: float = 1.0
    memory: int | None = None


@dataclass(frozen=True)
class Remedy:
    """What might help. `settings` are `PolicyLearner` parameters to try; empty when only other data would do.

    `kind` fixes the `text`: it is "more_data" for the remedy that restates `Evaluation.more_data`. Without a kind, the
    text is the caller's own.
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
        comparisons: "learned"; "yes_no", which treats exactly where the learned rule's score is above zero; "never";
            "always"; and, if one was given, "threshold".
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
            highest, from none to all. Until the details are asked for, it is None and `by_stage` is empty.
        harms: For each harm, whether its rise allows `supported`.
        knowledge, design: What the evaluation was given, and how it was made. None if an older release saved it.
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
    _: KW_ONLY
    harms: tuple[Check, ...] = ()
    knowledge: Knowledge | None = None
    design: Design | None = None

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
