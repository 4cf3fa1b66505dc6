"""From the gain and its checks to one word, and to what might be done about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from scipy.special import ndtri

from mstp.clustered import Interval, half_width
from mstp.evaluation import bias, checks
from mstp.evaluation import thresholds as limit
from mstp.evaluation.result import Check, Comparison, Design, Evaluation, Remedy
from mstp.options import DEFAULT_TAU

CHECKS: tuple[Callable[[checks.Evidence], Iterator[Check]], ...] = (
    checks.known_effects,
    checks.known_signs,
    checks.positivity,
    checks.balance,
    checks.copies,
    checks.missing_rewards,
    bias.history,
    bias.unadjusted_confounding,
    bias.q_model,
    bias.late_effects,
)


def decide(learned: Comparison, found: Sequence[Check], harms: Sequence[Check]) -> str:
    if not learned.overlap.ok or any(check.failed for check in found):
        return "unreliable"
    if any(check.unclear for check in found):
        return "inconclusive"
    if learned.gain.upper < 0:
        return "worse"
    return "supported" if learned.gain.lower > 0 and all(harm.passed for harm in harms) else "inconclusive"


def is_borderline(result: Evaluation) -> bool:
    """Whether the verdict would change if the limits that are at the edge fell on the other side."""
    gain, leads = result.comparisons["learned"].gain, []
    for check in (*result.checks, *result.harms):
        if check.effect is not None and "sign" in check.figures:
            lead = _lead(check.effect, check.figures["sign"])
        elif check.effect is not None and check.kind == "harm":
            margin = check.figures.get("margin")
            lead = -_lead(check.effect, 1) if margin is None else _lead(check.effect, -1, margin)
        else:
            lead = math.inf if check.passed else -math.inf
        leads.append(lead if check.passed or lead < 0 else -math.inf)
    nearly_worse = abs(_lead(gain, -1)) < limit.BORDERLINE and not any(check.unclear for check in result.checks)
    return result.verdict != "unreliable" and (abs(min([_lead(gain, 1), *leads])) < limit.BORDERLINE or nearly_worse)


def tailoring(result: Evaluation) -> tuple[str, list[str]]:
    """What is found about tailoring ("helps", or why not), and the blanket rules that the finding is about."""
    if result.verdict == "unreliable" or any(check.unclear for check in result.checks):
        return "unchecked", []
    if result.design is not None and not result.design.tailored:
        return "no_feature", []
    rivals = {name: result.comparisons[name] for name in ("always", "never")}
    cases = {
        "beaten": [name for name, rival in rivals.items() if rival.overlap.ok and rival.learned_lead.upper < 0],
        "equalled": [name for name, rival in rivals.items() if rival.overlap.ok and not rival.learned_lead.lower > 0],
        "unseen": [name for name, rival in rivals.items() if not rival.overlap.ok],
    }
    return next(((finding, names) for finding, names in cases.items() if names), ("helps", list(rivals)))


def more_data(result: Evaluation) -> float | None:
    """How many times the data would settle an inconclusive result: (half-width / size)² · (1 + z_power / z_{α/2})²."""
    gain = result.comparisons["learned"].gain
    if result.verdict != "inconclusive" or any(harm.failed for harm in result.harms) or not gain.estimate > 0:
        return None
    needs = [half_width(gain) / gain.estimate]
    for check in (check for check in (*result.checks, *result.harms) if check.unclear):
        if check.effect is None or check.kind not in ("effect", "harm", "memory"):
            return None
        # A known effect must be told from none, a harm from its margin, and a late effect from part of the gain.
        size = gain.estimate / limit.BIAS_MULTIPLE
        if check.kind == "effect":
            size = max(check.figures["size"], check.figures["sign"] * check.effect.estimate)
        elif check.kind == "harm":
            size = (check.figures["margin"] - check.effect.estimate) * (check.finding != "rare")
        needs.append(max(half_width(check.effect) / size, 1.0) if size > 0 else math.inf)
    times = float(max(needs) * (1 + ndtri(limit.POWER) / ndtri((1 + result.level) / 2))) ** 2
    return times if times <= limit.MOST_DATA else None


def remedies(result: Evaluation, design: Design) -> Iterator[Remedy]:
    """At least one for every verdict but `supported`, as yet without its text."""
    logistic = design.policy == "logistic"
    closer = Remedy("", {"tau": 2 * design.tau}, "gentler")
    closer = Remedy("", {"policy": "tilt", "tau": DEFAULT_TAU["tilt"]}, "tilt") if logistic else closer
    if result.verdict == "unreliable":
        if not result.overlap.ok:
            enough = result.overlap.by_stage["effective_size"] >= 2 * limit.FEWEST_EFFECTIVE
            if 0 < (usable := int(enough.cummin().sum())) < min(design.memory or 0, len(enough)):
                yield Remedy("", {"memory": usable}, "shorter")
            yield closer
        yield from (Remedy("", kind=kind) for kind in dict.fromkeys(c.kind for c in result.checks if c.failed))
    elif result.verdict == "worse":
        yield from (Remedy("", kind="keep"), *[closer] * logistic)
    elif any(harm.failed for harm in result.harms):
        yield from (Remedy("", kind="harm"), closer)
    elif result.verdict == "inconclusive":
        doubts = [check.kind for check in (*result.checks, *result.harms * (result.gain > 0)) if check.unclear]
        kind = "more_data" if result.more_data else doubts[0] if doubts else "no_gain"
        yield Remedy("", kind="more_treated" if kind == "effect" else kind)


def _lead(interval: Interval, sign: float, mark: float = 0.0) -> float:
    """By how many half-widths an interval clears `mark` on the side of `sign`; negative if it does not."""
    return sign * (interval.estimate - mark) / max(half_width(interval), 1e-300) - 1
