"""What to do about a verdict that is not `supported`."""

from __future__ import annotations

import math

from scipy import stats

from mstp.core.settings import Settings
from mstp.evaluation.clustered import margin
from mstp.evaluation.overlap import FEWEST_EFFECTIVE
from mstp.evaluation.result import Remedy
from mstp.evaluation.verdict import Evidence
from mstp.options import DEFAULT_TAU

POWER = 0.8
# A gain that takes more than this many times the data cannot be told from none.
MOST_DATA = 100.0
_CONFOUNDED = (
    "No setting repairs a failed known-effect or known-sign check. Record what drives the treatment decisions and add "
    "it as a feature, or use data in which chance assigned the treatment."
)
_FOR_FAILED = {
    "effect": _CONFOUNDED,
    "sign": _CONFOUNDED,
    "probabilities": "Correct the treatment probabilities, or leave them out to have them estimated.",
    "balance": "Add what is unbalanced as a feature of its own, or use a more flexible model of treatment.",
    "positivity": (
        "Leave out any feature that was recorded after the decision, and mark decisions at which only one action was "
        "possible as unavailable."
    ),
    "history": (
        "Add what drives the decisions as a feature named adjust_...: the subject's share treated and mean reward so "
        "far, the last reward, or the stage."
    ),
    "missing": "Record the harm after both actions, at most stages.",
    "lost": "Recover the missing outcomes, or fill them with a cautious value, such as the worst, and fit again.",
    "q": "Look for extreme or rarely non-zero features and leave them out, or use fewer, longer stages.",
    "folds": "Add subjects in whom both actions occur.",
    "memory": "Add a feature that carries the late effect, such as treatments so far, or use shorter episodes.",
}
_NO_GAIN = (
    "No gain is in sight, so more of the same data is unlikely to help. Keep to logged practice, or record features "
    "that might tell who benefits."
)


def more_data(evidence: Evidence) -> float | None:
    """How many times the present data would make an inconclusive gain of this size clear four times in five."""
    gain = evidence.learned.gain
    if evidence.verdict != "inconclusive" or evidence.harms or not gain.estimate > 0:
        return None
    needs = [margin(gain) / gain.estimate]
    for check in evidence.doubts:
        if check.effect is None:
            return None
        # A late effect must be told from half the gain, and a known effect from none.
        size = gain.estimate / 2
        if check.kind == "effect":
            known = next(known for known in evidence.knowledge.effects if known.outcome == check.name)
            size = max(known.usual, known.at_least, known.sign * check.effect.estimate)
        needs.append(max(margin(check.effect) / size, 1.0) if size > 0 else math.inf)
    times = float(max(needs) * (1 + stats.norm.ppf(POWER) / stats.norm.ppf((1 + evidence.level) / 2))) ** 2
    return times if times <= MOST_DATA else None


def remedies(evidence: Evidence, settings: Settings) -> tuple[Remedy, ...]:
    """At least one for every verdict but `supported`."""
    verdict = evidence.verdict
    if verdict == "supported":
        return ()
    if verdict == "unreliable":
        failed = dict.fromkeys(_FOR_FAILED[c.kind] for c in evidence.checks if not c.passed and not c.unclear)
        return (*_for_overlap(evidence, settings), *map(Remedy, failed))
    if verdict == "worse":
        keep = Remedy("Keep to logged practice, which uses something that this rule cannot express.")
        return (keep, _closer(settings)) if settings.policy.kind == "logistic" else (keep,)
    if evidence.harms:
        return Remedy("Count the harm in the reward, or put a cost on treating, and fit again."), _closer(settings)
    if (times := more_data(evidence)) is not None:
        text = f"Collect more data: about {float(f'{times:.2g}'):g} times as much would probably settle it."
        return (Remedy(text, kind="more_data"),)
    if any(check.kind == "effect" for check in evidence.doubts):
        return (Remedy("Collect more treated decisions, with the outcome that the known effect is checked on."),)
    return (Remedy(_FOR_FAILED[evidence.doubts[0].kind] if evidence.doubts else _NO_GAIN),)


def _for_overlap(evidence: Evidence, settings: Settings) -> list[Remedy]:
    overlap = evidence.learned.overlap
    if overlap.ok:
        return []
    usable = int((overlap.by_stage["effective_size"] >= 2 * FEWEST_EFFECTIVE).cummin().sum())
    if settings.memory is not None and 0 < usable < min(settings.memory, len(overlap.by_stage)):
        return [Remedy(f"Weight only the last {usable} actions.", {"memory": usable}), _closer(settings)]
    return [_closer(settings)]


def _closer(settings: Settings) -> Remedy:
    if settings.policy.kind == "logistic":
        tilt = {"policy": "tilt", "tau": DEFAULT_TAU["tilt"]}
        return Remedy("Learn a nudge to logged practice (a tilt), which stays close to the logs.", tilt)
    return Remedy("Make the nudge gentler.", {"tau": 2 * settings.policy.tau})
