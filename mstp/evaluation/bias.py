"""How far the gain could be biased: by the Q model, by truncated weights, and by confounding."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from mstp.clustered import Interval, clustered_ratio, half_width
from mstp.core.propensity import ridge_logistic
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.evaluation import thresholds as limit
from mstp.evaluation.checks import Evidence, report
from mstp.evaluation.gain import earlier_weights, to_come
from mstp.evaluation.overlap import action_ratios, chance_limit, importance_weights
from mstp.evaluation.result import Check, Sensitivity

_ONE_STANDARD_ERROR = 0.68
_ODDS_RATIOS = np.geomspace(1, 20, 121)


def q_model(evidence: Evidence) -> Iterator[Check]:
    """The Q model's held-out residuals should be no larger than the spread of an episode's rewards."""
    stages = evidence.stages
    rewards = (stages.reward - stages.reward[stages.observed].mean()) * stages.observed
    spread = max((rewards.sum(axis=0) ** 2).sum(), (rewards**2).sum())
    if (ratio := np.sqrt((evidence.scores.residuals**2).sum() / spread)) > limit.RUNAWAY:
        yield report("q", "failed", "failed", ratio=ratio)


def late_effects(evidence: Evidence) -> Iterator[Check]:
    """Whether actions older than the weighted ones still move rewards in a way that Q misses.

    For the rule μ + λ (π − μ), with λ small enough to bound the variance, the late effect is
    Σ (full weight − truncated weight) · e / λ.
    """
    stages, scores, gain = evidence.stages, evidence.scores, evidence.gain
    if (memory := scores.memory) is None:
        return
    departures = action_ratios(stages, scores.treat) - 1
    part = min(1.0, np.sqrt(limit.OLDER_VARIANCE / max((departures[:-memory] ** 2).mean(axis=1).sum(), 1e-12)))
    older = importance_weights(1 + part * departures, None) - importance_weights(1 + part * departures, memory)
    totals = (older * scores.residuals).sum(axis=0) / part
    late, strict = _per_stage(evidence, totals, evidence.level), _per_stage(evidence, totals, limit.CLEAR_LEVEL)
    # A late benefit may level off where the gain extrapolates it in a straight line, so a clear one is no safer.
    clear = strict.upper < 0 or (strict.lower > 0 and gain.lower > 0)
    feared = abs(late.estimate) if clear else -late.estimate
    passed = gain.lower > limit.BIAS_MULTIPLE * feared or not (clear or gain.lower > 0)
    status = "passed" if passed else "failed" if clear else "unclear"
    yield report("memory", status, status, effect=late, memory=memory)


def history(evidence: Evidence) -> Iterator[Check]:
    """Confounding by what the logs hold beside the features: whose episode it is, and how it has gone so far.

    With ê_t the residuals to come as predicted from either, the bias is Σ (W_t − W_t / ρ_t) ê_t. Its mean is zero
    where treatment does not depend on the predictor. Stated probabilities are taken to rule that out, unless subjects
    differ in how often they are treated by more than those allow.
    """
    stages, scores, gain, subject = evidence.stages, evidence.scores, evidence.gain, evidence.subject
    if evidence.data.propensity is not None and (stages.assigned_by_cluster or not _overdispersed(stages, subject)):
        return
    ratios, residuals = action_ratios(stages, scores.treat), scores.residuals * stages.observed
    steps, side = earlier_weights(ratios, scores.memory) * (ratios - 1), (gain.lower > 0) - (gain.upper < 0)
    predictions = {"subjects": _by_subject(stages, subject, residuals), "past": _by_past(stages, residuals)}
    found = []
    for name, predicted in predictions.items():
        totals = (steps * predicted).sum(axis=0)
        hint, bias = (_per_stage(evidence, totals, level) for level in (_ONE_STANDARD_ERROR, limit.CLEAR_LEVEL))
        rest = _per_stage(evidence, scores.gains[:, 0].mean(axis=0) - totals, evidence.level)
        size, shift = abs(bias.estimate), side * bias.estimate
        if evidence.clear_by > limit.BIAS_MULTIPLE * (size + half_width(hint)):
            continue
        undone = shift > half_width(hint) and side * rest.estimate <= half_width(rest)
        if size > max(half_width(bias), half_width(gain)):
            found.append(report("history", name, "failed", name, rest))
        elif undone or (shift > half_width(bias) and limit.BIAS_MULTIPLE * shift >= evidence.clear_by):
            found.append(report("history", name, "unclear", name, rest))
    yield from found or [report("history", "passed", "passed")]


def unadjusted_confounding(evidence: Evidence) -> Iterator[Check]:
    """A doubly robust gain is off by the product of its two models' errors, which its scores cannot show.

    Both models underfit the same non-linearities, so the confounding that they did remove beyond linear terms is a
    yardstick for what is left: Σ (π − μ) / (μ (1 − μ)) · (μ − linear μ) · (untreated reward − its linear fit).
    """
    stages, scores, rows = evidence.stages, evidence.scores, evidence.stages.available
    if evidence.data.propensity is not None or evidence.clear_by <= 0:
        return
    z, logged = (stages.x[rows] - stages.centre) / stages.spread, stages.propensity[rows]
    linear = expit(z @ ridge_logistic(z[:, 1:], stages.action[rows], 1.0, np.zeros(stages.p)))
    untreated = _less_stage_means(scores.q.untreated + scores.residuals, rows)[rows]
    untreated -= z @ np.linalg.solve(z.T @ z + 1e-6 * np.eye(stages.p), untreated @ z)
    removed = ((scores.treat[rows] - logged) / (logged * (1 - logged)) * (logged - linear)) @ untreated
    removed *= evidence.prepared.reward_scale / stages.observed.sum() * np.sign(evidence.gain.estimate)
    if limit.UNADJUSTED_SHARE * removed >= evidence.clear_by:
        yield report("unadjusted", "unclear", "unclear", share=evidence.clear_by / removed)
    else:
        yield report("unadjusted", "passed", "passed")


def sensitivity(evidence: Evidence) -> Sensitivity:
    """A first-order bound under Tan's (2006) marginal sensitivity model.

    At each decision that the rule changes, those who did not get its action may differ from those who did. The
    residuals to come are then reweighted by 1/Γ to Γ: at worst, by Γ on the lowest 1/(1 + Γ) of them.
    """
    stages, scores, gain = evidence.stages, evidence.scores, evidence.gain
    residuals = to_come(scores.residuals).ravel()
    changed = (np.vstack([np.ones(stages.n), scores.weights[:-1]]) * np.abs(scores.treat - stages.propensity)).ravel()
    order = np.argsort(residuals)
    shares = changed[order] / max(changed.sum(), 1e-300)
    centred = residuals[order] - shares @ residuals[order]
    tail = np.interp(1 / (1 + _ODDS_RATIOS), np.r_[0, np.cumsum(shares)], np.r_[0, np.cumsum(shares * centred)])
    scale = changed.sum() / stages.observed.sum() * evidence.prepared.reward_scale
    bias = -(_ODDS_RATIOS - 1 / _ODDS_RATIOS) * tail * scale
    curve = pd.DataFrame({"odds_ratio": _ODDS_RATIOS, "gain": gain.estimate - bias, "lower": gain.lower - bias})
    erases = (float(np.interp(size, bias, _ODDS_RATIOS, right=np.inf)) for size in (gain.estimate, gain.lower))
    return Sensitivity(curve, *erases)


def _per_stage(evidence: Evidence, totals: Floats, level: float) -> Interval:
    scaled, lengths = totals * evidence.prepared.reward_scale, evidence.stages.observed.sum(axis=0, dtype=float)
    return clustered_ratio(scaled, lengths, evidence.stages.cluster, level)


def _overdispersed(stages: Stages, subject: Ints) -> bool:
    """Whether Σ (A − μ)(A′ − μ′), over the pairs of episodes within each subject, is above zero beyond chance."""
    parts = (stages.action - stages.propensity).sum(axis=0), (stages.propensity * (1 - stages.propensity)).sum(axis=0)
    pairs, variance = (np.sum(np.bincount(subject, part) ** 2) - part @ part for part in parts)
    return bool(pairs > chance_limit(1) * np.sqrt(2 * variance + 1))


def _by_subject(stages: Stages, subject: Ints, residuals: Floats) -> Floats:
    """(T, n): each subject's mean residual, apart from what their actions explain, times the stages to come."""
    rows = np.bincount(subject, stages.observed.sum(axis=0))[subject]
    action, residuals = (_less_stage_means(x, stages.observed) for x in (stages.action - stages.propensity, residuals))
    habit, level = (np.bincount(subject, values.sum(axis=0))[subject] / rows for values in (action, residuals))
    within = (action - habit) * stages.observed
    missed_effect = np.sum(within * residuals) / max(float(np.sum(within**2)), 1e-12)
    return (level - missed_effect * habit) * (rows > 1) * to_come(stages.observed)


def _by_past(stages: Stages, residuals: Floats) -> Floats:
    """(T, n): the residuals to come, regressed at each stage on the last reward and on the residuals so far."""
    predicted, left, action = np.zeros(residuals.shape), to_come(residuals), stages.action - stages.propensity
    for t in range(stages.horizon) if stages.horizon > 1 else ():
        rows = stages.available[t]
        if rows.sum() >= limit.FEWEST_AT_A_STAGE:
            earlier = [stages.reward[t - 1], action[t - 1], residuals[t - 1], left[0] - left[t]] if t else []
            known = np.column_stack([np.ones(stages.n), *earlier])[rows]
            slopes = np.linalg.lstsq(np.c_[known, action[t, rows]], left[t, rows], rcond=1e-8)[0]
            predicted[t, rows] = known @ slopes[:-1]
    return predicted


def _less_stage_means(values: Floats, rows: np.ndarray) -> Floats:
    return (values - (values * rows).sum(axis=1, keepdims=True) / rows.sum(axis=1, keepdims=True).clip(1)) * rows
