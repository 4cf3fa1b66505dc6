"""Inference for the best rule under a linear model of the advantage, alpha_t + beta'x.

The model is fitted by least squares on every offered feature, so nothing is selected or shrunk. The best rule is a
smooth function of (alpha, beta), and the delta method carries their estimate and its variance over to it.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.special import expit, ndtr

from mstp.adaptive.effect import Decisions, after, score_statistics
from mstp.adaptive.solver import maximise
from mstp.adaptive.sparse import PlugInValue
from mstp.core.inference import Debiased, sandwich
from mstp.core.q_function import HeldOut
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Floats

# Longer episodes are cut into this many runs of stages, each with one alpha.
MOST_STAGE_LEVELS = 8
# Curvature is looked for in this many of the rule's leading features, as a rule is biased most by those.
MOST_TESTED = 4
# Least squares needs several decisions for each coefficient, and its time grows with the square of their number.
ROWS_PER_TERM, MOST_TERMS = 4, 400


def estimable(decisions: Decisions) -> bool:
    return decisions.stages.p <= min(len(decisions.weight) / ROWS_PER_TERM, MOST_TERMS)


class LinearAdvantage:
    """The regression of Y = R + V(X') - E[R + V(X') | X] on D = (A - mu) (stage indicators, features).

    V is itself estimated, and its error at X' is the expected sum F of the later temporal-difference errors, each
    times its importance ratio. With P the projection on the next state's features, the estimating equation is

        D'(Y - D b) + (P D)' F = 0,

    whose second term removes the first-order bias from that error and adds its variance. If the state is not
    `markov`, the later errors are instead part of Y.

    Attributes:
        p_value: For the hypothesis that the model holds: the largest of several score tests, after Bonferroni.
    """

    def __init__(self, decisions: Decisions, held_out: HeldOut, policy: PolicyClass, theta: Floats, markov: bool):
        self._decisions, self._policy, self._theta = decisions, policy, theta
        stages, rows, weight = decisions.stages, decisions.rows, decisions.weight[:, None]
        levels = min(stages.horizon, MOST_STAGE_LEVELS)
        self._terms = np.hstack([np.eye(levels)[decisions.stage * levels // stages.horizon], decisions.z])
        self._support, width = np.r_[np.ones(levels, dtype=bool), theta[1:] != 0], self._terms.shape[1]
        target = (held_out.reward_residual + held_out.value_residual + (not markov) * after(held_out.td_error))[rows]
        both = weight * np.hstack([self._terms, _departures(decisions, theta)])
        both, target, _ = decisions.allow_for_subjects(both, target, target - _fitted(both[:, :width], target))
        design, departures = both[:, :width], both[:, width:]
        self._gram, self._moments = design.T @ design, target @ design
        self._inverse = _inverse(self._gram)
        residual = target - design @ (self._inverse @ self._moments)
        # A row of leverage h keeps 1 - h of its variance. The rest is put back at the pooled variance, so that a
        # feature which is seldom other than 0 cannot seem precise by luck.
        leverage = np.vecdot(design @ self._inverse, design)
        residual = np.copysign(np.sqrt(residual**2 + leverage * np.mean(residual**2)), residual)
        self._scores = decisions.by_episode(design, residual)
        departures = departures - design @ (self._inverse @ (design.T @ departures))
        sums = decisions.by_episode(departures, residual)
        statistics = np.abs(target @ departures) / np.sqrt((sums**2).sum(axis=0) + 1e-10 * (target @ target))
        self.p_value = 2 * len(statistics) * float(ndtr(-statistics.max()))
        if markov and stages.horizon > 1:
            treat, logged = policy.probability(stages, theta), stages.propensity
            ratio = np.where(stages.action, treat, 1 - treat) / np.where(stages.action, logged, 1 - logged)
            projected = _fitted(decisions.next_state(), design)
            correction = decisions.by_episode(projected, after(ratio * held_out.td_error)[rows])
            self._moments, self._scores = self._moments + correction.sum(axis=0), self._scores + correction

    def best_rule(self) -> tuple[Floats, Floats]:
        """The estimate of the best rule, (p,), and each episode's influence on it, (n, p).

        The rule maximises v(theta) = sum pi(x; theta) advantage(x) on the sphere. The expansion is about t, the best
        rule for the fit on the selected features alone: t + H⁻¹ grad v(t), with H the negative Hessian on the sphere.
        """
        decisions, policy, support = self._decisions, self._policy, self._support
        stages, rows, advantage = decisions.stages, decisions.rows, np.zeros(decisions.rows.shape)
        sparse = self._terms[:, support] @ (_inverse(self._gram[np.ix_(support, support)]) @ self._moments[support])
        advantage[rows] = sparse
        start = maximise(PlugInValue(stages, policy, advantage), self._theta[None])[0]
        x = stages.x[rows] / policy.tau
        treat = expit(policy.offset(stages)[rows] + x @ start)
        slope, tangent = (treat * (1 - treat))[:, None] * x, np.linalg.svd(start[None])[2][1:]
        hessian = (sparse @ slope @ start) * np.eye(stages.p) - slope.T @ (((1 - 2 * treat) * sparse)[:, None] * x)
        sizes, axes = np.linalg.eigh(tangent @ hessian @ tangent.T)
        step = tangent.T @ (axes / (np.abs(sizes) + 1e-100)) @ axes.T @ tangent
        response = slope.T @ self._terms @ self._inverse
        influence = self._scores @ response.T + decisions.by_episode(slope, sparse)
        return start + step @ response @ self._moments, influence @ step


def on_the_sphere(stages: Stages, theta: Floats, estimate: Floats, influence: Floats, standardised: bool) -> Debiased:
    """An estimate that was linearised about the rule `theta`, brought back to unit length.

    Noise adds tr(V) to the squared length of the unselected coefficients, which is taken off. It also makes the length
    itself uncertain, by the second-order term theta theta' tr(V²) / 2: all the variance that a coefficient of ±1 has.
    """
    if standardised:
        # A coefficient is per standard deviation, and the intercept is at the mean, both of which are estimated.
        used = np.flatnonzero(theta[1:]) + 1
        x, moved = stages.x[..., used], np.zeros(influence.shape)
        shares = stages.available[..., None] * theta[used] / stages.available.sum()
        moved[:, 0], moved[:, used] = (x * shares).sum(axis=(0, 2)), ((x**2 - 1) / 2 * shares).sum(axis=0)
        influence = influence + moved - np.outer(moved @ theta, theta)
    covariance, freedom = sandwich(stages, influence)
    unselected = np.r_[False, theta[1:] == 0]
    noise = min(np.diag(covariance)[unselected].sum(), np.sum(estimate[unselected] ** 2))
    estimate = estimate / np.sqrt(estimate @ estimate - noise)
    first, second = np.diag(covariance), estimate**2 * np.sum(covariance**2) / 2
    freedom = (first + second + 1e-100) / ((first + 1e-100) / freedom + second / np.median(freedom))
    return Debiased(estimate, covariance + np.outer(estimate, estimate) * np.sum(covariance**2) / 2, freedom)


def moves_the_state(decisions: Decisions, theta: Floats) -> float:
    """A p-value for the hypothesis that treatment leaves the next state alone, and so that a rule meets the same
    states as logged practice. Score tests of A - mu and its products with the rule's features, after Bonferroni."""
    x, following = decisions.stages.x[decisions.rows], decisions.next_state()
    going_on = following[:, 0] > 0
    design = (decisions.weight[:, None] * x[:, np.r_[True, theta[1:] != 0]])[going_on]
    following = following[going_on, 1:]
    statistics = score_statistics(design, (following - _fitted(x[going_on], following)).T.round(8))
    return 2 * statistics.size * float(ndtr(-statistics.max()))


def _departures(decisions: Decisions, theta: Floats) -> Floats:
    """(N, q) ways in which the advantage may depart from the model: curves in the rule's score and in its leading
    features, products of those features, and trends in their slopes over the stages."""
    sizes = np.abs(theta[1:] * decisions.spread)
    leading = decisions.z[:, np.argsort(-sizes)[: min(MOST_TESTED, np.count_nonzero(sizes))]].clip(-3, 3).T
    score = decisions.stages.x[decisions.rows] @ theta
    score = (score - score.mean()) / (score.std() + 1e-100)
    terms = [np.abs(score), np.tanh(2 * score), *np.abs(leading), *(a * b for a, b in combinations(leading, 2))]
    if decisions.stages.horizon > 1:
        terms += [decisions.stage / decisions.stages.horizon * values for values in (score, *leading)]
    return np.array(terms).T


def _fitted(design: Floats, target: Floats) -> Floats:
    return design @ (_inverse(design.T @ design) @ (design.T @ target))


def _inverse(gram: Floats) -> Floats:
    """A generalised inverse, since features may be exactly collinear with each other or with the stage."""
    scale = np.sqrt(np.diag(gram))
    scale = np.outer(*[np.where(scale > 1e-8 * scale.max(), scale, np.inf)] * 2)
    return np.linalg.pinv(gram / scale, rcond=1e-10, hermitian=True) / scale
