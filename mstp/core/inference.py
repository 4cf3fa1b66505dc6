"""Intervals and tests from one-step estimates, their covariance and their bootstrap draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints
from mstp.errors import InputError

# Fewer draws than this say less about the spread than the Wald formula does.
FEWEST_DRAWS = 10


@dataclass(frozen=True)
class JointTest:
    """A test that a group of coefficients are all 0. `method` is "hotelling", or "bonferroni" where the data cannot
    estimate the group's covariance."""

    statistic: float
    p_value: float
    method: str


@dataclass(frozen=True, eq=False)
class Estimates:
    """What both methods return, over the intercept and the features that were used.

    Attributes:
        sparse, one_step: (p,).
        covariance: (p, p), the Wald covariance of the one-step estimates.
        freedom: (p,) degrees of freedom of each variance.
        draws, sparse_draws: (B, p) bootstrap estimates.
        as_published: Use percentile and plain Wald intervals. Otherwise intervals are t intervals for arcsin(theta),
            which stay within ±1 and keep their width at the sphere's poles.
        effect_found: False if no effect of treatment stood out from the noise, so that no rule is the best.
        unsolved: How many coefficients the Dantzig selector could not decorrelate.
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

    def uses_bootstrap(self, kind: str) -> bool:
        if kind not in ("auto", "wald", "bootstrap"):
            raise InputError(f'interval must be "auto", "wald" or "bootstrap"; got {kind!r}.')
        if kind == "bootstrap" and len(self.draws) < 2:
            raise InputError("Bootstrap intervals need draws: fit with n_bootstrap of 2 or more.")
        return kind == "bootstrap" or (kind == "auto" and len(self.draws) >= FEWEST_DRAWS)

    def intervals(self, level: float, kind: str = "auto", simultaneous: bool = False) -> tuple[Floats, Floats]:
        check_level(level)
        if simultaneous:
            level **= 1 / len(self.sparse)  # Šidák's bound, which holds for any correlation between normal estimates.
        centre, error, freedom = self._scaled(kind)
        margin = stats.t.ppf((1 + level) / 2, freedom) * error
        lower, upper = centre - margin, centre + margin
        if not self.as_published:
            clear = (self.sparse != 0) & (lower * upper > 0)
            if clear.sum() == 1 and clear[np.abs(self.sparse).argmax()]:
                # If every other selected coefficient could be 0, this one could be ±1.
                lower, upper = np.where(clear & (centre < 0), -2, lower), np.where(clear & (centre > 0), 2, upper)
            return np.sin(np.maximum(lower, -np.pi / 2)), np.sin(np.minimum(upper, np.pi / 2))
        if self.uses_bootstrap(kind) and not simultaneous:
            low, high = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0).clip(-1, 1)
            # Where every draw is the same number, as a thresholded intercept can be, the Wald interval stays.
            lower, upper = np.where(high - low > 1e-9, [low, high], [lower, upper])
        return lower.clip(-1, 1), upper.clip(-1, 1)

    def standard_errors(self, kind: str = "auto") -> Floats:
        centre, error, _ = self._scaled(kind)
        if self.as_published:
            return error
        error = np.minimum(error, np.pi / 2)
        return np.sqrt((np.cos(centre) * np.sin(error)) ** 2 + (np.sin(centre) * (1 - np.cos(error))) ** 2)

    def p_values(self, kind: str = "auto", simultaneous: bool = False) -> Floats:
        centre, error, freedom = self._scaled(kind)
        single = 2 * stats.t.sf(np.abs(centre) / error, freedom)
        return -np.expm1(len(single) * np.log1p(-np.minimum(single, 1 - 1e-16))) if simultaneous else single

    def best_covariance(self, kind: str = "auto") -> Floats:
        return np.atleast_2d(np.cov(self.draws.T)) if self.uses_bootstrap(kind) else self.covariance

    def joint_test(self, group: Ints, kind: str = "auto") -> JointTest:
        centre, error, freedom = (part[group] for part in self._scaled(kind))
        size, scores = len(group), centre / error
        spare = min(float(np.median(freedom)), 1e9) - size + 1
        covariance = self.best_covariance(kind)[np.ix_(group, group)]
        scale = np.sqrt(np.diag(covariance))
        if spare <= size or scale.min() < 1e-12 or np.linalg.cond(covariance / np.outer(scale, scale)) > 1e8:
            p_value = min(1.0, size * float(self.p_values(kind)[group].min()))
            return JointTest(float(np.abs(scores).max()), p_value, "bonferroni")
        statistic = float(scores @ np.linalg.solve(covariance / np.outer(scale, scale), scores))
        p_value = stats.f.sf(statistic * spare / (size * (spare + size - 1)), size, spare)
        return JointTest(statistic, float(p_value), "hotelling")

    def _scaled(self, kind: str) -> tuple[Floats, Floats, Floats]:
        """The estimate, its standard error and its degrees of freedom, on the scale that intervals are built on."""
        error, freedom = np.sqrt(np.diag(self.covariance)), self.freedom
        centre, draws = self.one_step, self.draws
        if not self.as_published:
            centre, draws = np.arcsin(np.clip(centre, -1, 1)), np.arcsin(np.clip(draws, -1, 1))
            error = error / np.sqrt(np.maximum(1 - self.sparse**2, 1e-24))
        # A lone coefficient sits at ±1 and cannot move by itself: it is as uncertain as all the others together.
        lone = (np.abs(self.sparse) > 1 - 1e-12) | (error < 1e-12)
        error = np.where(lone, np.linalg.norm(error[~lone]) or 1.0, error)
        if self.uses_bootstrap(kind):
            spread = draws.std(axis=0, ddof=1)
            error = np.where(lone | (spread < 1e-9), np.maximum(spread, error), spread)
            freedom = 1 / (1 / freedom + 1 / (len(draws) - 1))
        return centre, error, freedom


def sandwich(stages: Stages, influence: Floats) -> tuple[Floats, Floats]:
    """Covariance and degrees of freedom from (n, p) influences, summed within clusters.

    A variance that rests on a few influential clusters is itself uncertain. Satterthwaite's approximation turns the
    spread of the squared influences into the degrees of freedom of a t interval.
    """
    totals, count = stages.by_cluster(influence), stages.n_clusters
    totals -= totals.mean(axis=0)
    shares = totals**2 / np.maximum((totals**2).sum(axis=0), 1e-300)
    freedom = 2 / np.maximum((shares**2).sum(axis=0) - 1 / count, 1e-12)
    return totals.T @ totals * count / (count - 1), np.minimum(freedom, count - 1)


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
