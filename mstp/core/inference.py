"""Intervals and tests for the rule's coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import fdtrc, stdtr, stdtrit

from mstp.clustered import cluster_sums, jackknife
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.errors import InputError

# Fewer draws than this say less about the spread than the Wald formula does.
FEWEST_DRAWS = 10
# Two features are too correlated to tell apart at this variance inflation factor, 1 / (1 - r²): the usual limit.
LARGEST_INFLATION = 5
MOST_ROWS_FOR_CORRELATIONS = 5000

Fallback = Literal["", "nonlinear", "disagreement", "too_many_features", "q_model", "published", "not_stored"]


@dataclass(frozen=True)
class JointTest:
    """A test that a group of coefficients are all 0. `method` is "hotelling", or "bonferroni" where the data cannot
    estimate the group's covariance."""

    statistic: float
    p_value: float
    method: str


@dataclass(frozen=True, eq=False)
class Debiased:
    """An estimate of the best rule that is more precise than the paper's one-step estimate: (p,), (p, p) and (p,)."""

    estimate: Floats
    covariance: Floats
    freedom: Floats


class Pivot(NamedTuple):
    """(centre - truth) / error has a t distribution with `freedom` degrees of freedom. Each is (p,).

    `covariance` gives the correlations between the coefficients.
    """

    centre: Floats
    error: Floats
    freedom: Floats
    covariance: Floats

    def limits(self, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        check_level(level)
        if simultaneous:
            level **= 1 / len(self.centre)  # Šidák's bound, which holds for any correlation between normal estimates.
        margin = stdtrit(self.freedom, (1 + level) / 2) * self.error
        return self.centre - margin, self.centre + margin

    def p_values(self, simultaneous: bool = False) -> Floats:
        single = 2 * stdtr(self.freedom, -np.abs(self.centre) / self.error)
        return -np.expm1(len(single) * np.log1p(-np.minimum(single, 1 - 1e-16))) if simultaneous else single

    def joint_test(self, group: Ints) -> JointTest:
        """Hotelling's T² = z' C⁻¹ z, for the group's t statistics z and their correlations C."""
        size, scores, covariance = len(group), (self.centre / self.error)[group], self.covariance[np.ix_(group, group)]
        spare, scale = min(float(np.median(self.freedom[group])), 1e9) - size + 1, np.sqrt(np.diag(covariance))
        if spare <= size or scale.min() < 1e-12 or np.linalg.cond(covariance / np.outer(scale, scale)) > 1e8:
            p_value = min(1.0, size * float(self.p_values()[group].min()))
            return JointTest(float(np.abs(scores).max()), p_value, "bonferroni")
        statistic = float(scores @ np.linalg.solve(covariance / np.outer(scale, scale), scores))
        p_value = fdtrc(size, spare, statistic * spare / (size * (spare + size - 1)))
        return JointTest(statistic, float(p_value), "hotelling")


@dataclass(frozen=True, eq=False)
class Estimates:
    """What both methods return, over the intercept and the features that were used.

    Attributes:
        sparse, one_step: (p,).
        covariance: (p, p), the Wald covariance of the one-step estimates.
        freedom: (p,) degrees of freedom of each variance.
        draws, sparse_draws: (B, p) bootstrap estimates.
        as_published: Use percentile and plain Wald intervals. Otherwise one-step intervals are t intervals for
            arcsin(theta), which stay within ±1 and keep their width at the sphere's poles.
        effect_found: False if no effect of treatment was statistically significant, so that no rule is the best.
        unsolved: How many coefficients the Dantzig selector could not decorrelate.
        debiased: What the reported intervals rest on, unless that is the one-step estimate.
        fallback: Why they do not come from the linear model of the effect; empty if they do.
        groups: The places of features that are too correlated to tell apart; `correlations` has each group's largest.
    """

    sparse: Floats
    one_step: Floats
    covariance: Floats
    freedom: Floats
    draws: Floats
    sparse_draws: Floats
    as_published: bool = False
    effect_found: bool = True
    unsolved: int = 0
    debiased: Debiased | None = None
    fallback: Fallback = "not_stored"
    groups: tuple[tuple[int, ...], ...] = ()
    correlations: tuple[float, ...] = ()

    def uses_bootstrap(self, kind: str) -> bool:
        if kind not in ("auto", "wald", "bootstrap"):
            raise InputError(f'interval must be "auto", "wald" or "bootstrap"; got {kind!r}.')
        if kind == "bootstrap" and len(self.draws) < 2:
            raise InputError("Bootstrap intervals need draws: fit with n_bootstrap of 2 or more.")
        return kind == "bootstrap" or (kind == "auto" and len(self.draws) >= FEWEST_DRAWS)

    def pivot(self, kind: str = "auto") -> Pivot:
        """That of the reported intervals. Only the one-step estimate has a bootstrap."""
        one_step = self._one_step_pivot(kind)
        if self.debiased is None or kind == "bootstrap":
            return one_step
        covariance = self.debiased.covariance
        return Pivot(self.debiased.estimate, np.sqrt(np.diag(covariance)) + 1e-12, self.debiased.freedom, covariance)

    def reported(self, level: float, kind: str = "auto", simultaneous: bool = False) -> tuple[Floats, ...]:
        """The estimate that the reported intervals rest on, its standard error, and their limits.

        The default method's are stretched, where they have to be, to reach the rule's own coefficient.
        """
        pivot, estimate = self.pivot(kind), self.one_step
        if self.debiased is not None and kind != "bootstrap":
            estimate, error, (lower, upper) = pivot.centre, pivot.error, pivot.limits(level, simultaneous)
        else:
            error, (lower, upper) = self._one_step_errors(pivot), self.intervals(level, kind, simultaneous)
        if not self.as_published and self.fallback != "not_stored":
            lower, upper = np.minimum(lower, self.sparse), np.maximum(upper, self.sparse)
        return estimate.clip(-1, 1), error, lower.clip(-1, 1), upper.clip(-1, 1)

    def intervals(self, level: float, kind: str = "auto", simultaneous: bool = False) -> tuple[Floats, Floats]:
        """The limits around the one-step estimates."""
        pivot = self._one_step_pivot(kind)
        lower, upper = pivot.limits(level, simultaneous)
        if not self.as_published:
            clear, centre = (self.sparse != 0) & (lower * upper > 0), pivot.centre
            if clear.sum() == 1 and clear[np.abs(self.sparse).argmax()]:
                # If every other selected coefficient could be 0, this one could be ±1.
                lower, upper = np.where(clear & (centre < 0), -2, lower), np.where(clear & (centre > 0), 2, upper)
            return np.sin(np.maximum(lower, -np.pi / 2)), np.sin(np.minimum(upper, np.pi / 2))
        if self.uses_bootstrap(kind) and not simultaneous:
            low, high = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0).clip(-1, 1)
            # Where every draw is the same number, as a thresholded intercept can be, the Wald interval stays.
            lower, upper = np.where(high - low > 1e-9, [low, high], [lower, upper])
        return lower.clip(-1, 1), upper.clip(-1, 1)

    def agreement(self, other: Debiased) -> float:
        """A p-value for the hypothesis that the one-step estimate and another have one target: the largest t statistic
        of their differences, after Bonferroni. The variances are added, as the two may even be uncorrelated."""
        pivot = self._one_step_pivot("wald")
        errors = np.sqrt(self._one_step_errors(pivot) ** 2 + np.diag(other.covariance))
        return len(errors) * float(pivot._replace(centre=self.one_step - other.estimate, error=errors).p_values().min())

    def efficiency(self, other: Debiased) -> float:
        """The one-step estimate's variance over another's, each summed over the rule's own coefficients."""
        used, errors = self.sparse != 0, self._one_step_errors(self._one_step_pivot("wald"))
        return float(np.sum(errors[used] ** 2) / (np.diag(other.covariance)[used].sum() + 1e-300))

    def _one_step_errors(self, pivot: Pivot) -> Floats:
        if self.as_published:
            return pivot.error
        error = np.minimum(pivot.error, np.pi / 2)
        return np.hypot(np.cos(pivot.centre) * np.sin(error), np.sin(pivot.centre) * (1 - np.cos(error)))

    def _one_step_pivot(self, kind: str) -> Pivot:
        """On the scale that its intervals are built on."""
        error, freedom = np.sqrt(np.diag(self.covariance)), self.freedom
        centre, draws = self.one_step, self.draws
        if not self.as_published:
            centre, draws = np.arcsin(np.clip(centre, -1, 1)), np.arcsin(np.clip(draws, -1, 1))
            error = error / np.sqrt(np.maximum(1 - self.sparse**2, 1e-24))
        # A lone coefficient sits at ±1 and cannot move by itself: it is as uncertain as all the others together.
        lone = (np.abs(self.sparse) > 1 - 1e-12) | (error < 1e-12)
        error = np.where(lone, np.linalg.norm(error[~lone]) or 1.0, error)
        if not self.uses_bootstrap(kind):
            return Pivot(centre, error, freedom, self.covariance)
        spread = draws.std(axis=0, ddof=1)
        error = np.where(lone | (spread < 1e-9), np.maximum(spread, error), spread)
        return Pivot(centre, error, 1 / (1 / freedom + 1 / (len(draws) - 1)), np.atleast_2d(np.cov(self.draws.T)))


def sandwich(stages: Stages, influence: Floats) -> tuple[Floats, Floats]:
    """The clustered covariance, and degrees of freedom, from (n, p) influences.

    A variance that rests on a few influential clusters is itself uncertain. With s_g each of G clusters' share in it,
    Satterthwaite's approximation gives 2 / (sum s_g² - 1 / G) degrees of freedom, and at most G - 1.
    """
    totals, count = cluster_sums(influence, stages.cluster), stages.n_clusters
    totals -= totals.mean(axis=0)
    shares = totals**2 / np.maximum((totals**2).sum(axis=0), 1e-300)
    freedom = 2 / np.maximum((shares**2).sum(axis=0) - 1 / count, 1e-12)
    return jackknife(totals * count / (count - 1)), np.minimum(freedom, count - 1)


def correlated_groups(stages: Stages) -> dict[tuple[int, ...], float]:
    """The places of columns that are linked by strong correlations, with each group's strongest."""
    stage, episode = (places[:: 1 + len(places) // MOST_ROWS_FOR_CORRELATIONS] for places in stages.available.nonzero())
    x = stages.x[stage, episode]
    x = x - x.mean(axis=0)
    x /= np.maximum(np.linalg.norm(x, axis=0), 1e-8)
    sizes = np.triu(np.abs(x.T @ x), 1)
    label = connected_components(sizes**2 >= 1 - 1 / LARGEST_INFLATION, directed=False)[1]
    groups = (np.flatnonzero(label == each) for each in np.flatnonzero(np.bincount(label) > 1))
    return {tuple(group.tolist()): min(float(sizes[np.ix_(group, group)].max()), 1.0) for group in groups}


def draw_counts(stages: Stages, seed: int, draws: range) -> Floats:
    """(B, n) episode counts from resampling whole clusters. A draw depends only on the seed and its number.

    Drawing one cluster fewer than there are removes the bootstrap's downward bias in variance (Rao and Wu), which
    matters with six subjects.
    """
    count = stages.n_clusters
    picks = [np.random.default_rng([seed, 1, draw]).integers(count, size=count - 1) for draw in draws]
    return np.array([np.bincount(pick, minlength=count)[stages.cluster] for pick in picks], dtype=float)


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95; got {level}.")
