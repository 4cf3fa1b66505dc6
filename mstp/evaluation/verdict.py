"""From the gain and its checks to one word, with reasons and what might help."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mstp.core.settings import Settings
from mstp.evaluation.checks import Check, Knowledge
from mstp.evaluation.clustered import Interval
from mstp.evaluation.overlap import FEWEST_EFFECTIVE, Overlap
from mstp.evaluation.sensitivity import Sensitivity
from mstp.learner import DEFAULT_TAU

_HEADLINES = {
    ("supported", True): "The rule beats logged practice on held-out data.",
    ("supported", False): "The rule goes with better outcomes than logged practice, if nothing unrecorded explains it.",
    ("worse", True): "The rule does worse than logged practice on held-out data.",
    ("worse", False): "The rule goes with worse outcomes than logged practice.",
}
_UNCLEAR = "These data do not show that the rule beats logged practice."
_HARMFUL = "The rule raises the reward, but it also clearly raises a harm."
_UNRELIABLE = "These data cannot say whether the rule is any good."
_CONFOUNDED = (
    "No setting repairs a failed known-effect or known-sign check. Record what drives the treatment decisions and add "
    "it as a feature, or use data in which chance assigned the treatment."
)
_FOR_FAILED = {
    "effect": _CONFOUNDED,
    "sign": _CONFOUNDED,
    "probabilities": "Correct the treatment probabilities, or leave them out to have them estimated.",
    "missing": "Record the harm after both actions, at most stages.",
    "folds": "Add subjects in whom both actions occur.",
    "memory": "Weight all the actions.",
}
OBSERVATIONAL = (
    "The treatments in these logs were chosen, not assigned by chance. The comparison adjusts for the recorded "
    "features only."
)


@dataclass(frozen=True)
class Remedy:
    """What might help. `settings` are `PolicyLearner` parameters to try; empty when only other data would do."""

    text: str
    settings: Mapping[str, Any] = field(default_factory=dict)


def decide(
    gain: Interval,
    problems: list[str],
    outcomes: Mapping[str, Interval],
    knowledge: Knowledge,
    randomised: bool,
    level: float,
) -> tuple[str, str, list[str]]:
    """The verdict, its one-sentence headline and the reasons."""
    if problems:
        return "unreliable", _UNRELIABLE, problems
    harms = [
        f"The rule clearly raises {knowledge.label(name)}: "
        f"by {rise.estimate:.3g} ({rise.lower:.3g} to {rise.upper:.3g})."
        for name in knowledge.harms
        if (rise := outcomes[name]).lower > 0
    ]
    verdict = "worse" if gain.upper < 0 else "supported" if gain.lower > 0 else "inconclusive"
    place = {"worse": "lies below", "supported": "lies above", "inconclusive": "includes"}[verdict]
    reasons = [
        f"Average reward per stage changes by {gain.estimate:+.3g}; its {100 * level:g}% interval, "
        f"{gain.lower:+.3g} to {gain.upper:+.3g}, {place} zero.",
        *harms,
        "Enough logged episodes follow the rule, and they began like the others.",
    ]
    if verdict == "supported" and harms:
        return "inconclusive", _HARMFUL, reasons
    return verdict, _HEADLINES.get((verdict, randomised), _UNCLEAR), reasons


def caveats(
    verdict: str, headline: str, hidden: Sensitivity | None, memory: int | None, few_subjects: tuple[str, ...]
) -> tuple[str, list[str]]:
    """The headline with the conditions that a `supported` rests on, and a sentence for each caveat."""
    conditions, sentences = [], [*few_subjects]
    if few_subjects:
        conditions.append("for these subjects only")
    if memory is not None:
        conditions.append(f"provided that the features carry any effect beyond {memory} stage{'s' * (memory > 1)}")
        sentences.append(
            f"Only the last {memory} actions are weighted, so earlier ones count through the Q model alone."
        )
    if hidden is not None:
        sentences.append(OBSERVATIONAL)
        if verdict == "supported" and math.isfinite(hidden.erases_lower):
            sentences.append(
                f"An unrecorded factor that changes the odds of treatment {hidden.erases_lower:.2f}-fold could bring "
                "the interval down to zero."
            )
    if verdict == "supported" and conditions:
        headline = f"{headline.removesuffix('.')}, {' and '.join(conditions)}."
    return headline, sentences


def remedies(overlap: Overlap, checks: tuple[Check, ...], settings: Settings, randomised: bool) -> tuple[Remedy, ...]:
    found = []
    if not overlap.ok:
        usable = int((overlap.by_stage["effective_size"] >= 2 * FEWEST_EFFECTIVE).cummin().sum())
        if randomised and 0 < usable < (settings.memory or len(overlap.by_stage)):
            found.append(Remedy(f"Weight only the last {usable} actions.", {"memory": usable}))
        if settings.policy.kind == "logistic":
            tilt = {"policy": "tilt", "tau": DEFAULT_TAU["tilt"]}
            found.append(Remedy("Learn a nudge to logged practice (a tilt), which stays close to the logs.", tilt))
        else:
            found.append(Remedy("Make the nudge gentler.", {"tau": 2 * settings.policy.tau}))
    failed = dict.fromkeys(_FOR_FAILED[check.kind] for check in checks if not check.passed)
    return (*found, *(Remedy(text, {"memory": None} if text == _FOR_FAILED["memory"] else {}) for text in failed))
