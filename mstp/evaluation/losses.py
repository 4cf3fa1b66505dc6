"""Checks that rewards and harms are recorded alike after both actions."""

from __future__ import annotations

import numpy as np
from scipy import stats

from mstp.core.stages import Stages
from mstp.core.types import Floats
from mstp.evaluation.checks import Check
from mstp.evaluation.clustered import Interval
from mstp.evaluation.scores import Scores, to_come

# docs/verdict.md gives the reason for each threshold.
MOST_MISSING = 0.5
MOST_MISSING_GAP = 0.1
MOST_LOST_GAP = 0.02
FALSE_ALARM = 0.003
# How many standard deviations from the rest the lost rewards are feared to lie.
FEARED = 4.0


def check_recorded(name: str, label: str, values: Floats, stages: Stages) -> list[Check]:
    """A harm cannot be ruled out if it is mostly unknown, or is recorded after one action more than the other."""
    missing = np.isnan(values)
    treated, untreated = missing[stages.action], missing[stages.available & ~stages.action]
    first, second, differ = _shares((treated.sum(), untreated.sum()), (len(treated), len(untreated)))
    if missing[stages.observed].mean() <= MOST_MISSING and not (differ and abs(first - second) > MOST_MISSING_GAP):
        return []
    message = (
        f"A rise in {label} cannot be ruled out: it is unknown at {first:.0%} of treated and {second:.0%} of untreated "
        "stages."
    )
    return [Check("missing", name, False, message)]


def check_lost(
    lost: tuple[int, int] | None, stages: Stages, scores: Scores, gain: Interval, scale: float
) -> list[Check]:
    """Whether rewards are unknown more often after one action, by enough to matter."""
    if lost is None or not sum(lost):
        return []
    kept = (stages.action.sum(), (stages.available & ~stages.action).sum())
    first, second, differ = _shares(lost, (kept[0] + lost[0], kept[1] + lost[1]))
    gap = abs(first - second)
    failed = differ and (gap > MOST_LOST_GAP or _could_explain(gap, stages, scores, gain, scale))
    finding = f"The reward is missing after {first:.1%} of treated and {second:.1%} of untreated decisions"
    meaning = "so what remains may flatter one action" if failed else "a difference that is small or within chance"
    return [Check("lost", "", not failed, f"{finding}, {meaning}.")]


def check_endings(stages: Stages, scores: Scores, gain: Interval, scale: float) -> list[Check]:
    """Whether episodes stop short more often after one action, which hides the rewards that would have followed.

    It does not apply where only an episode's last reward varies, since that one is the whole outcome.
    """
    ended, going = ~stages.observed[1:], stages.available[:-1]
    earlier = stages.reward[:-1][~ended]
    if not (ended & going).any() or len(earlier) == 0 or np.ptp(earlier) == 0:
        return []
    # Weighting compares like with like: those who are treated may be those who would have left anyway.
    nudge = (stages.action - stages.propensity)[:-1]
    rates = (ended * going).sum(axis=1, keepdims=True) / np.maximum(going.sum(axis=1, keepdims=True), 1)
    pulls = (nudge * (ended - rates))[going]
    gap = pulls.sum() / (nudge[going] ** 2).sum()
    differ = abs(pulls.sum()) > stats.norm.isf(FALSE_ALARM / 2) * np.linalg.norm(pulls)
    if not (differ and _could_explain(abs(gap), stages, scores, gain, scale)):
        return []
    message = (
        f"Episodes stop short {100 * abs(gap):.0f} in 100 times {'more' if gap > 0 else 'less'} often after treatment "
        "than after none, and the rewards that this hides could explain the gain."
    )
    return [Check("lost", "", False, message)]


def _shares(counts: tuple[int, int], totals: tuple[int, int]) -> tuple[float, float, bool]:
    """Two shares, and whether they differ beyond chance by Fisher's exact test."""
    table = [[count, total - count] for count, total in zip(counts, totals, strict=True)]
    return counts[0] / totals[0], counts[1] / totals[1], bool(stats.fisher_exact(table).pvalue < FALSE_ALARM)


def _could_explain(gap: float, stages: Stages, scores: Scores, gain: Interval, scale: float) -> bool:
    """Whether a clear gain or loss would cease to be one if a share `gap` of one action's rewards were extreme."""
    unexplained = to_come(scores.surprise[:, 0])[stages.available].std()
    changed = np.abs(scores.treat - stages.propensity).sum() / stages.observed.sum()
    return bool(0 < max(gain.lower, -gain.upper) < FEARED * gap * unexplained * changed * scale)
