"""Inference for the best rule under a linear model of the advantage, alpha_t + beta'x.

The model is fitted by least squares on every offered feature, so nothing is selected or shrunk. The best rule is a
smooth function of the model's coefficients, and the delta method carries their estimate and its variance over to it.
Where the data contradict the model, it only serves as the working model of a doubly robust one-step estimate.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.special import expit, ndtr

from mstp.adaptive.effect import Decisions, Effect, after, score_statistics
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


class AdvantageModel:
    """The regression of Y = R + V(X') - E[R + V(X') | X] on D = (A - mu) (stage indicators, features).

    V is itself estimated, and its error at X' is the expected sum F of the later temporal-difference errors, each
    times its importance ratio. With P the projection on the next state's features, the estimating equation is

        D'(Y - D b) + (P D)' F = 0,

    whose second term removes the first-order bias from that error and adds its variance. If the state is not
    `markov`, the later errors are instead part of Y.

    Args:
        augmented: Do not trust the model. It gains curves, and the value's gradient gains its weighted residuals.
        weights: (T, n) normalised importance weights before each action, if the rule meets other states than logged
            practice does. The later errors are then part of Y, each times the product of the ratios that lead to it.

    Attributes:
        p_value: For the hypothesis that the effect is linear: the largest score test of a curve, after Bonferroni.
    """

    def __init__(
        self,
        decisions: Decisions,
        held_out: HeldOut,
        policy: PolicyClass,
        theta: Floats,
        markov: bool,
        augmented: bool = False,
        weights: Floats | None = None,
    ) -> None:
        self._decisions, self._policy, self._theta, self._augmented = decisions, policy, theta, augmented
        stages, rows = decisions.stages, decisions.rows
        self._visits = 1.0 if weights is None else weights[rows] * stages.n
        treat, logged = policy.probability(stages, theta), stages.propensity
        ratio = np.where(stages.action, treat, 1 - treat) / np.where(stages.action, logged, 1 - logged)
        later = (not markov) * after(held_out.td_error)
        if weights is not None:
            for t in reversed(range(stages.horizon - 1)):
                later[t] = ratio[t + 1] * (held_out.td_error[t + 1] + later[t + 1])
        target = (held_out.reward_residual + held_out.value_residual + later)[rows]

        levels, curves = min(stages.horizon, MOST_STAGE_LEVELS), _curves(decisions, theta)
        terms = np.hstack([np.eye(levels)[decisions.stage * levels // stages.horizon], decisions.z, curves])
        width = terms.shape[1] - (not augmented) * curves.shape[1]
        self._terms, self._support = terms[:, :width], np.ones(width, dtype=bool)
        self._support[levels : levels + stages.p - 1] = theta[1:] != 0
        both = decisions.weight[:, None] * terms
        both, target, _ = decisions.allow_for_subjects(both, target, target - _fitted(both[:, :width], target))
        self._design = design = both[:, :width]
        self._gram, self._moments = design.T @ design, target @ design
        self._inverse = _inverse(self._gram)
        self._residual = target - design @ (self._inverse @ self._moments)
        # A row of leverage h keeps 1 - h of its variance. The rest is put back at the pooled variance, so that a
        # feature which is seldom other than 0 cannot seem precise by luck.
        lost = np.vecdot(design @ self._inverse, design) * np.mean(self._residual**2)
        self._errors = np.copysign(np.sqrt(self._residual**2 + lost), self._residual)
        self._scores = decisions.by_episode(design, self._errors)

        departures = self._unexplained(both[:, width:])
        variances = (decisions.by_episode(departures, self._errors) ** 2).sum(axis=0) + 1e-10 * (target @ target)
        largest = np.max(np.abs(target @ departures) / np.sqrt(variances), initial=0.0)
        self.p_value = 2 * curves.shape[1] * float(ndtr(-largest))
        if markov and weights is None and stages.horizon > 1:
            projected = _fitted(decisions.next_state(), design)
            correction = decisions.by_episode(projected, after(ratio * held_out.td_error)[rows])
            self._moments, self._scores = self._moments + correction.sum(axis=0), self._scores + correction

    def best_rule(self) -> tuple[Floats, Floats]:
        """The estimate of the best rule, (p,), and each episode's influence on it, (n, p).

        The rule maximises v(theta) = sum w pi(x; theta) advantage(x) on the sphere, with w the `weights`. The expansion
        is about t, the best rule for the fit on the selected features alone: t + H⁻¹ grad v(t), with H the negative
        Hessian on the sphere. If `augmented`, the advantage in the gradient is the doubly robust one,

            fitted advantage + (A - mu) / (mu (1 - mu)) × residual.
        """
        decisions, policy, support = self._decisions, self._policy, self._support
        stages, rows, advantage = decisions.stages, decisions.rows, np.zeros(decisions.rows.shape)
        sparse = self._terms[:, support] @ (_inverse(self._gram[np.ix_(support, support)]) @ self._moments[support])
        advantage[rows] = self._visits * sparse
        start = maximise(PlugInValue(stages, policy, advantage), self._theta[None])[0]
        x = stages.x[rows] / policy.tau
        treat = expit(policy.offset(stages)[rows] + x @ start)
        slope, tangent = (self._visits * treat * (1 - treat))[:, None] * x, np.linalg.svd(start[None])[2][1:]
        hessian = (sparse @ slope @ start) * np.eye(stages.p) - slope.T @ (((1 - 2 * treat) * sparse)[:, None] * x)
        sizes, axes = np.linalg.eigh(tangent @ hessian @ tangent.T)
        step = tangent.T @ (axes / (np.abs(sizes) + 1e-100)) @ axes.T @ tangent
        response = slope.T @ self._terms @ self._inverse
        gradient, influence = response @ self._moments, self._scores @ response.T + decisions.by_episode(slope, sparse)
        if self._augmented:
            logged = stages.propensity[rows]
            factors = self._unexplained(slope * (decisions.weight / (logged * (1 - logged)))[:, None])
            gradient += self._residual @ factors
            influence += decisions.by_episode(factors, self._errors)
        return start + step @ gradient, influence @ step

    def _unexplained(self, columns: Floats) -> Floats:
        return columns - self._design @ (self._inverse @ (self._design.T @ columns))


def relative_slopes(stages: Stages, effect: Effect) -> Debiased:
    """For a rule without features: the average effect a and each feature's own slope b, as shares of their length,
    sqrt(a² + max(0, |b|² - tr V)). One divisor serves estimates and errors, so each test is the slope's own."""
    covariance, freedom = sandwich(stages, effect.influence)
    squares, variances = effect.simple**2, np.diag(covariance)
    squared_length = max(squares[0], variances[0], 1e-200) + max(np.sum(squares[1:] - variances[1:]), 0.0)
    return Debiased(effect.simple / np.sqrt(squared_length), covariance / squared_length, freedom)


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


def _curves(decisions: Decisions, theta: Floats) -> Floats:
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
