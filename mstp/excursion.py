"""The causal excursion effect: what one treatment does, against none at that moment and usual practice afterwards.

The estimand is τ(s) = E[Y(1) − Y(0) | S = s] at the moments when treatment is possible (Boruvka et al., 2018). It is
identified if the recorded state holds all that drives both the treatment and the outcome.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax, stdtrit

from mstp.clustered import degrees_of_freedom, jackknife
from mstp.core.propensity import ridge_logistic
from mstp.core.types import Bools, Floats, Ints
from mstp.errors import InputError

# With fewer subjects' worth of treatments than this, a variance between subjects is too rough to use.
FEWEST_SUBJECTS = 5
_KNOTS = (0.1, 0.35, 0.65, 0.9)
# The propensity score is fitted to this many untreated moments for each treated one: 10/11 of the information.
_CONTROLS = 10
_DRAWS = 4000
# Ridge penalties, as normal priors. One SD of a spline moves the outcome by a third of the outcome's own SD. One SD of
# a modifier, or a change of subject, moves the effect by a fifth of it: effects vary less than outcomes do.
_RIDGE, _EFFECT_RIDGE = 3.0**2, 5.0**2


@dataclass(frozen=True, eq=False)
class EffectEstimates:
    """Several estimates, each for every outcome: arrays of shape (estimates, outcomes).

    Attributes:
        skew: κ of `limits`, by which the variance grows with the true value.
        shifts: (clusters, estimates, outcomes): how far each estimate moves when a cluster is left out.
        count_shifts: The part of `shifts` that is due to the number of treatments, and not to their effect.
    """

    value: Floats
    variance: Floats
    skew: Floats
    shifts: Floats | None = None
    count_shifts: Floats | None = None

    def limits(self, critical: Floats | float) -> tuple[Floats, Floats]:
        """The θ on either side with (θ − estimate)² = c² V(θ), where V(θ) is the variance if θ were the truth.

        Above the estimate, V(θ) = variance + κ (θ − estimate), as in Wilson's interval for a proportion. A rare outcome
        that happens to be missed after treatment would otherwise lower the estimate and its variance together. For a
        sum Σ w Y of compound Poisson outcomes κ = (Σ w² / Σ w) E[Y²] / E[Y], and for other outcomes it is 0.

        Below a positive estimate, the count's shifts are scaled by θ / estimate, as in Fieller's interval for a ratio.
        Doubt about how often a treatment is given thus casts none on whether it helps.
        """
        lean = critical**2 * self.skew / 2
        upper = self.value + lean + np.sqrt(critical**2 * self.variance + lean**2)
        if self.shifts is None or self.count_shifts is None:
            return self.value - critical * np.sqrt(self.variance), upper
        of_count, cross = _covariance(self.count_shifts, self.count_shifts), _covariance(self.shifts, self.count_shifts)
        of_count, cross = (np.where(self.value > 0, part, 0) for part in (of_count, cross))
        at_zero = np.maximum(self.variance - 2 * cross + of_count, 0)
        # With θ = r × estimate, the limit is the smaller root of a r² − 2 b r + k.
        a, b, k = (self.value**2 - critical**2 * part for part in (of_count, of_count - cross, at_zero))
        share = k / np.maximum(b + np.sqrt(np.maximum(b**2 - a * k, 0)), 1e-300)
        return np.where((self.value > 0) & (k > 0), share * self.value, self.value - critical * np.sqrt(at_zero)), upper


class ExcursionEffect:
    """The effect τ(s) = φ(s)ᵀβ of a treatment on several outcomes, by an R-learner.

    β comes from the least-squares fit of Y = a_subject + b(S)ᵀγ + (A − p(S)) (φ(S)ᵀβ + u_subject), where b holds linear
    splines of the state and the propensity score p is a logistic regression on b and the subject. It is consistent if
    either that or the model of the outcome is right. Errors come from refitting without each cluster in turn.

    The random effect u is there if the clusters are subjects. It keeps those who treat often from outweighing the rest,
    and differences between subjects from passing for an effect of the modifiers.

    Args:
        treated: (n,) whether treatment followed each moment.
        outcomes: (n, k) what followed it.
        state: (n, q) all that may drive both.
        modifiers: (n, m) the columns on which the effect may depend. φ is 1 and these, standardised.
        subject: (n,) numbers from 0.
        period: (n,) numbers from 0 of stretches of one subject's time, such as days, which are nearly independent.
        rare: The positions of the outcomes that are usually 0 and never negative.
        n_subjects: How many there are, if the last of them have no moments.

    Attributes:
        by_subject: Whether the clusters are subjects. With too few of them they are periods, and the results then
            describe these subjects only.
        n_treated: The treatments of each subject.
    """

    def __init__(
        self,
        treated: Bools,
        outcomes: Floats,
        state: Floats,
        modifiers: Floats,
        subject: Ints,
        period: Ints,
        rare: tuple[int, ...] = (),
        n_subjects: int = 0,
    ) -> None:
        if not all(np.isfinite(values).all() for values in (outcomes, state, modifiers)):
            raise InputError("The outcomes, state and modifiers of an excursion effect must all be finite.")
        if len(np.unique(period[treated])) < 2 or treated.all():
            raise InputError("An excursion effect needs untreated moments, and treatments in at least two periods.")
        self.n_treated = np.bincount(subject, treated, n_subjects)
        self.by_subject = bool(degrees_of_freedom(self.n_treated) + 1 >= FEWEST_SUBJECTS)
        self._centre, spread = modifiers[treated].mean(axis=0), modifiers.std(axis=0)
        self._spread = np.where(spread > 1e-9, spread, np.inf)

        splines = _Splines(state)
        residual = treated - _propensity(splines, treated, subject)
        terms = residual[:, None] * self.basis(modifiers)
        self._own_basis = _sums(residual[:, None] * terms, subject, n_subjects)
        self._own_basis /= np.maximum(self._own_basis[:, :1], 1e-12)
        m, p = terms.shape[1], terms.shape[1] + len(splines.knots)
        cluster, width = subject if self.by_subject else period, p + outcomes.shape[1]
        products, scores = np.zeros((cluster.max() + 1, p, width)), np.zeros((period.max() + 1, width))
        # Only sums are kept, so that no more than one subject's design matrix exists at a time.
        for rows in _groups(subject):
            columns = np.hstack([terms[rows], splines.at(rows), outcomes[rows]])
            columns -= columns.mean(axis=0)
            for part in _groups(cluster[rows]):
                products[cluster[rows[part[0]]]] = columns[part, :p].T @ columns[part]
            if self.by_subject:
                with_u = columns[:, 0] @ columns
                products[subject[rows[0]]] -= np.outer(with_u[:p], with_u) / (with_u[0] + _EFFECT_RIDGE)
            periods, place = np.unique(period[rows], return_inverse=True)
            scores[periods] = _sums(residual[rows, None] * columns, place)
        # A period's moments count as one observation of the splines' coefficients, since they share their outcomes.
        rows_a_period = len(period) / len(np.unique(period))
        ridge = np.r_[1e-9, np.full(m - 1, _EFFECT_RIDGE), np.full(width - m, rows_a_period * _RIDGE)]
        total = products.sum(axis=0) + np.diag(ridge)[:p]
        fit = np.linalg.solve(total[:, :p], total[:, p:])
        self._coefficients = fit[:m]
        self._left_out = np.linalg.solve((total - products)[..., :p], (total - products)[..., p:])[:, :m]
        self._inverse = np.linalg.inv(terms.T @ terms + np.diag(ridge[:m]))
        self.freedom = float(degrees_of_freedom(np.bincount(cluster, treated)))

        # E[Y²] / E[Y] is the size of the event that a random minute of the outcome belongs to.
        self._event_size = np.zeros(outcomes.shape[1])
        for k in rare:
            self._event_size[k] = (outcomes[:, k] ** 2).sum(dtype=float) / max(outcomes[:, k].sum(dtype=float), 1e-9)
        weights = np.bincount(period, residual**2).astype(float)
        self._compare_subjects(scores[:, p:] - scores[:, :p] @ fit, weights, subject, period)

    def basis(self, modifiers: Floats) -> Floats:
        """φ at each row of `modifiers`."""
        return np.column_stack([np.ones(len(modifiers)), (modifiers - self._centre) / self._spread])

    def predict(self, basis: Floats, subject: Ints | None = None) -> Floats:
        """The effect on each outcome at each row of `basis`: for the cohort, or for each row's own subject."""
        return basis @ self._coefficients + (0 if subject is None else basis[:, :1] * self._deviation[subject])

    def at(self, weights: Floats) -> EffectEstimates:
        """The effect wᵀβ for each row of `weights`, a sum or mean of φ over some moments."""
        return self._effects(weights, weights @ (self._left_out - self._coefficients))

    def rate(self, totals: Floats, exposure: Floats) -> EffectEstimates:
        """The summed effect of some treatments for each unit of exposure, such as a day.

        θ = Σ_g T_gᵀβ / Σ_g D_g. The jackknife leaves a cluster out of T, D and β together, so that it includes the
        error in how many treatments there are. Where the result describes these subjects only, the variance also holds
        the chance variation in what each of those treatments would have done, taken to be that of the outcome.

        Args:
            totals: (clusters, estimates, m) T, the sums of φ over the treatments. A cluster without moments may follow
                those that have some.
            exposure: (clusters,) D.
        """
        missing = (len(totals) - len(self._left_out), *self._coefficients.shape)
        left_out = np.concatenate([self._left_out, np.broadcast_to(self._coefficients, missing)])
        weights = totals.sum(axis=0) / exposure.sum()
        without = (totals.sum(axis=0) - totals) / (exposure.sum() - exposure)[:, None, None]
        found = self._effects(weights, (without @ left_out - weights @ self._coefficients)[exposure > 0])
        chance = 0.0 if self.by_subject else weights[:, :1] * self._noise / exposure.sum()
        count_shifts = ((without - weights) @ self._coefficients)[exposure > 0]
        return replace(found, variance=found.variance + chance, count_shifts=count_shifts)

    def for_subjects(self, weights: Floats, exposure: Floats | float = np.inf) -> EffectEstimates:
        """`at` each subject's own row of `weights`, with their departure from the cohort shrunk toward it.

        With their `exposure`, the variance also holds the chance in a Poisson number of treatments and their effects.
        """
        count, subjects = weights[:, :1], np.arange(len(weights))
        value = self.predict(weights, subjects)
        # The subject's deviation holds the error of the average effect. That of the modifiers' slopes is added.
        variance = count**2 * self._deviation_variance + self.at(np.c_[0 * count, weights[:, 1:]]).variance
        variance += (count * self._noise + value**2 / np.maximum(count, 1e-12)) / np.reshape(exposure, (-1, 1))
        return EffectEstimates(value, variance, count * self._own_share * self._event_size)

    def alone(self, level: float) -> tuple[EffectEstimates, Floats]:
        """The average effect of each subject's own treatments, borrowing nothing, and each one's critical value."""
        n = np.maximum(self.n_treated, 2)
        found = EffectEstimates(
            self.predict(self._own_basis) + self._own, self._own_variance, np.outer(1 / n, self._event_size)
        )
        return found, stdtrit(n - 1, (1 + level) / 2)

    def critical_value(self, level: float, family: EffectEstimates | None = None, outcome: int = 0) -> float:
        """The two-sided t quantile; with a `family`, large enough that one outcome's lower limits all hold at once.

        The same then goes for its upper limits. A choice by either limit can mislead only on that side, so this is the
        `level` quantile of max_k T_k, where T is multivariate t with the jackknife's correlations.
        """
        single = float(stdtrit(self.freedom, (1 + level) / 2))
        if family is None or family.shifts is None:
            return single
        shifts, rng = family.shifts[..., outcome], np.random.default_rng(0)
        draws = rng.standard_normal((_DRAWS, len(shifts))) @ (
            shifts / np.maximum(np.linalg.norm(shifts, axis=0), 1e-12)
        )
        largest = draws.max(axis=1) / np.sqrt(rng.chisquare(self.freedom, _DRAWS) / self.freedom)
        return max(single, float(np.quantile(largest, level)))

    def _effects(self, weights: Floats, shifts: Floats) -> EffectEstimates:
        squares = np.einsum("km,mn,kn->k", weights, self._inverse, weights)
        skew = np.outer(squares / np.maximum(weights[:, 0], 1e-12), self._event_size)
        return EffectEstimates(weights @ self._coefficients, _covariance(shifts, shifts), skew, shifts)

    def _compare_subjects(self, scores: Floats, weights: Floats, subject: Ints, period: Ints) -> None:
        """Each subject's departure from the cohort's effect, u = Σ (A − p) e / Σ (A − p)², alone and shrunk.

        `scores` and `weights` are those two sums in each period.
        """
        owner = np.zeros(period.max() + 1, dtype=int)
        owner[period] = subject
        weight = np.maximum(np.bincount(owner, weights, len(self.n_treated)), 1e-12)[:, None]
        some, n = self.n_treated[:, None] > 0, self.n_treated[:, None]
        self._own = some * _sums(scores, owner, len(n)) / weight
        squares = _sums((scores - weights[:, None] * self._own[owner]) ** 2, owner, len(n)) * n / np.maximum(n - 1, 1)
        noise = self._noise = (squares * (n > 1)).sum(axis=0) / max((weight * (n > 1)).sum(), 1e-12) + 1e-12
        # A subject's own variance is too rough to weight by, or to believe when it is below the cohort's.
        excess = np.maximum(squares / weight / noise, 1)
        self._own_variance = np.where(some, excess * noise / weight, np.inf)
        self._deviation, variance, kept = _shrink(self._own, noise / np.where(some, weight, 1e-9), np.sqrt(noise))
        self._deviation_variance = variance * np.where(some, excess, 1)
        self._own_share = kept**2 / np.maximum(n, 1) + (1 - kept**2) / n.sum()


def _shrink(found: Floats, variance: Floats, widest: Floats) -> tuple[Floats, Floats, Floats]:
    """The posterior mean and variance of each u_j, and the weight on its own estimate, column by column.

    The model is found_j ~ N(u_j, variance_j) and u_j ~ N(μ, σ²), with flat priors on μ and on σ up to `widest`
    (Gelman et al., Bayesian Data Analysis, section 5.4). Averaging over σ keeps the intervals from collapsing where
    the subjects happen to look alike.
    """
    precision = 1 / (variance + (np.linspace(0.0025, 0.9975, 200)[:, None, None] * widest) ** 2)
    total = precision.sum(axis=1, keepdims=True)
    mean = (precision * found).sum(axis=1, keepdims=True) / total
    log_density = ((np.log(precision) - precision * (found - mean) ** 2).sum(axis=1, keepdims=True) - np.log(total)) / 2
    posterior, pulled = softmax(log_density, axis=0), variance * precision
    given = pulled * mean + (1 - pulled) * found
    estimate = (posterior * given).sum(axis=0)
    spread = (1 - pulled) * variance + pulled**2 / total + (given - estimate) ** 2
    return estimate, (posterior * spread).sum(axis=0), 1 - (posterior * pulled).sum(axis=0)


def _covariance(first: Floats, second: Floats) -> Floats:
    """The jackknife covariance of each estimate and outcome in two arrays of shifts."""
    pairs = np.concatenate([first, second], axis=2).swapaxes(0, 1)
    return np.array([np.diag(jackknife(pair), first.shape[2]) for pair in pairs])


class _Splines:
    """Each column of the state, and its excess over each of some quantiles, standardised."""

    def __init__(self, state: Floats) -> None:
        self._state, knots = state, np.quantile(state, (0, *_KNOTS, 1), axis=0).T
        self._column, place = np.nonzero(np.diff(knots, axis=1) > 0)
        self.knots = knots[self._column, place]
        excesses = (np.maximum(state[:, k] - knot, 0) for k, knot in zip(self._column, self.knots, strict=True))
        self._mean, self._spread = np.reshape([(own.mean(), own.std()) for own in excesses], (-1, 2)).T

    def at(self, rows: Ints) -> Floats:
        return (np.maximum(self._state[rows][:, self._column] - self.knots, 0) - self._mean) / self._spread


def _propensity(splines: _Splines, treated: Bools, subject: Ints) -> Floats:
    """P(treated), with each subject's ratio of observed to expected treatments as a further feature."""
    untreated = np.flatnonzero(~treated)
    n_controls = min(len(untreated), _CONTROLS * max(int(treated.sum()), 1000))
    rows = np.r_[np.flatnonzero(treated), np.random.default_rng(0).choice(untreated, n_controls, replace=False)]
    design, blocks = splines.at(rows), np.array_split(np.arange(len(treated)), 1 + len(treated) // 4096)

    def log_odds(fit: Floats) -> Floats:
        return fit[0] + np.log(n_controls / len(untreated)) + np.concatenate([splines.at(b) @ fit[1:] for b in blocks])

    fit = np.r_[np.log(treated.sum() / n_controls), np.zeros(design.shape[1])]
    fit = ridge_logistic(design, treated[rows], 1.0, fit)
    habit = np.log((np.bincount(subject, treated) + 0.5) / (np.bincount(subject, expit(log_odds(fit))) + 0.5))[subject]
    fit = ridge_logistic(np.column_stack([design, habit[rows]]), treated[rows], 1.0, np.r_[fit, 1.0])
    return expit(log_odds(fit[:-1]) + fit[-1] * habit)


def _sums(values: Floats, group: Ints, n_groups: int = 0) -> Floats:
    return np.column_stack([np.bincount(group, column, n_groups) for column in values.T])


def _groups(group: Ints) -> list[Ints]:
    """The positions of each value that occurs."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
