"""The effect of treatment as a linear function of the features, from the decisions of all stages together.

It is an R-learner (Robinson 1988; Nie and Wager 2021) for the advantage function:

    Y - E[Y | X] = (A - mu) (alpha_t + beta'X) + error,    Y = R_t + V_{t+1}(X_{t+1}).

The two parts of Y are regressed and shrunk apart, since the second is much the noisier and often has no slopes. Where
treatment acts through something that the state lacks, the later temporal-difference errors are a third part. A single
final outcome has no such parts: its residual is regressed whole.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc, ndtr, ndtri

from mstp.adaptive.shrinkage import Posterior, posterior
from mstp.core.lasso import plug_in_lasso, sums_of_squares
from mstp.core.q_function import HeldOut
from mstp.core.settings import Training
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints

# Levels of the test that some feature modifies the effect. Less evidence is asked for when the average effect is not
# significant either, as a rule without features then has nothing to stand on.
MODIFIER_LEVEL, MODIFIER_LEVEL_WITHOUT_AVERAGE = 0.05, 0.10
AVERAGE_LEVEL = 0.01
# The level of the test that the state carries all of the effect. It is strict, as a false alarm adds much noise.
MARKOV_LEVEL = 0.005
MOST_ROWS_FOR_LIMITS = 2_000
MOST_CANDIDATES = 100
# A feature with less of its variance than this within stages is a clock.
CLOCK = 0.2
FEWEST_ROWS_FOR_OWN_LEVEL = 20


class Decisions:
    """The stages at which treatment was allowed, as the N rows of a regression.

    Attributes:
        weight: (N,) treatment residuals, A - mu.
        limits: (2, p), beyond which a column has no further effect.
        z: (N, p - 1) features, as (x - centre) / spread.
        design: (N, p - 1) regressors of the slopes: `weight` times the features less their mean in the row's `stratum`.
    """

    def __init__(self, training: Training) -> None:
        stages, self._training = training.stages, training
        self.stages, self.rows, self.limits = stages, stages.available, _limits(stages)
        self.stage, self.episode = np.nonzero(self.rows)
        self.weight = (stages.action - stages.propensity)[self.rows]
        self.size, squares = max(float(self.weight @ self.weight), 1e-12), self.weight**2
        x = stages.x[self.rows, 1:]
        x.clip(*self.limits[:, 1:], out=x)
        self.spread = np.where(np.isinf(self.limits[0, 1:]), stages.spread[1:], x.std(axis=0) if len(x) else 1.0)
        self.centre = squares @ x / self.size
        self.z = np.divide(np.subtract(x, self.centre, out=x), self.spread, out=x)
        self._by_episode = _indicator(training.episodes[self.episode], training.q_function.stages.n)
        self.stratum = self.stage
        # The effect may differ by stage, as when a cost has no time left to fall due. A feature that differs by stage
        # too, such as the previous action, gets no credit for that, unless it is a clock.
        self.design = self.without_averages(self.weight[:, None] * self.z, self.stratum)
        if (sums_of_squares(self.design) < CLOCK * sums_of_squares(self.z, squares)).any():
            self.design, self.stratum = self.weight[:, None] * self.z, 0 * self.stage

    def next_state(self) -> Floats:
        """(N, c) a constant, the offered features and those in Q at the next stage; zeros where there is none."""
        columns = np.union1d(self._training.offered, self._training.q_function.design.basis.columns)
        x = self._training.wide.columns(columns).x
        following = x[np.minimum(self.stage + 1, len(x) - 1), self.episode]
        return following * (self.stage + 1 < len(x))[:, None]

    def by_episode(self, columns: Floats, factor: Floats) -> Floats:
        """(n, c) sums of (N, c) columns times an (N,) factor, within each episode of the whole data."""
        sums = self._by_episode
        return csr_array((factor[sums.indices], sums.indices, sums.indptr), shape=sums.shape) @ columns

    def without_averages(self, columns: Floats, group: Ints, share: Floats | float = 1.0) -> Floats:
        """(N, c) columns less a `share` of their regression on `weight` within each group."""
        sizes = np.maximum(np.bincount(group, self.weight**2, minlength=1), 1e-12)
        sums = _indicator(group, len(sizes), self.weight)
        fitted = sums.T @ ((sums @ columns) * (share / sizes)[:, None])
        return np.subtract(columns, fitted, out=fitted)

    def allow_for_subjects(self, design: Floats, target: Floats, residual: Floats) -> tuple[Floats, Floats, Floats]:
        """The regression with each subject's own level removed, and their own response as a random effect.

        Otherwise a feature that tells subjects apart would seem to modify the effect whenever they respond
        differently. This is generalised least squares by partial demeaning, with a moment estimate of the variance.
        """
        subject = self.stages.cluster[self.episode]
        rows = np.bincount(subject, minlength=1)
        if rows @ rows < 2 * len(subject) or len(subject) == 0:
            return design, target, residual
        level = (np.bincount(subject, residual) / np.maximum(rows, 1) * (rows >= FEWEST_ROWS_FOR_OWN_LEVEL))[subject]
        target, residual, squares = target - level, residual - level, self.weight**2
        scores, sizes = self.weight * residual, np.bincount(subject, squares)
        excess = np.sum(np.bincount(subject, scores) ** 2) - scores @ scores
        between = max(float(excess), 0) / max(float(sizes @ sizes - squares @ squares), 1e-12)
        share = 1 - 1 / np.sqrt(1 + sizes * between / (np.mean(residual**2) + 1e-300))
        both = self.without_averages(np.column_stack([target, residual]), subject, share)
        return self.without_averages(design, subject, share) if between else design, both[:, 0], both[:, 1]


@dataclass(frozen=True, eq=False)
class _Part:
    """One regression. Its slopes are `unit` times the posterior's; `influence` (n, k) holds each episode's scores."""

    posterior: Posterior
    unshrunk: Floats
    unit: Floats
    noise: Floats
    influence: Floats
    p_values: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Effect:
    """The effect is `average + slopes · (x[columns] - centre) / spread`.

    Attributes:
        columns: The candidates among the columns of the stages.
        limits: (2, p), beyond which a column has no further effect.
        gram: (k, k), of the standardised candidates, with decisions weighted by how uncertain their action was.
        simple: (p,) the average effect, then each column's slope alone; `influence` (n, p) is each episode's share.
        p_value: For the hypothesis that no feature modifies the effect: the harmonic mean of each part's two
            p-values, which allows for their dependence (Wilson 2019).
        markov: Whether the next state is taken to carry all of a treatment's later effect.
    """

    columns: Ints
    centre: Floats
    spread: Floats
    limits: Floats
    gram: Floats
    average: float
    parts: tuple[_Part, ...]
    simple: Floats
    influence: Floats
    p_value: float
    markov: bool

    @property
    def noise(self) -> Floats:
        """The standard deviation of each entry of `gram @ slopes`, in the least noisy part."""
        return np.min([part.noise for part in self.parts], axis=0)

    @property
    def found(self) -> bool:
        """Whether any effect of treatment is statistically significant."""
        return self.p_value < MODIFIER_LEVEL or self.clear_average

    @property
    def clear_average(self) -> bool:
        return bool(abs(self.simple[0]) > -ndtri(AVERAGE_LEVEL / 2) * np.linalg.norm(self.influence[:, 0]))

    def modified(self, sparsity: float) -> bool:
        """Whether some feature modifies the effect, on evidence that must be stronger for a larger `sparsity`."""
        level = MODIFIER_LEVEL if self.clear_average else MODIFIER_LEVEL_WITHOUT_AVERAGE
        return bool(ndtri(self.p_value / 2) <= ndtri(level / 2) * np.sqrt(sparsity))

    def slopes(self, sparsity: float, counts: Floats | None = None) -> Floats:
        """(B, k) shrunken slopes, for the data or for each draw. A `sparsity` under 1 shrinks them less."""
        total, shrinking = np.zeros((1, len(self.columns))), min(np.sqrt(sparsity), 1.0)
        for part in self.parts:
            shrunk = part.posterior.mean if counts is None else part.posterior.moved((counts - 1) @ part.influence)
            total = total + part.unit * (shrunk + (1 - shrinking) * (part.unshrunk - part.posterior.mean))
        return total

    def line(self, slopes: Floats, counts: Floats | None = None) -> Floats:
        """(B, p) coefficients of the stages' columns, for (B, k) slopes."""
        line = np.zeros((len(slopes), len(self.simple)))
        line[:, self.columns] = slopes / self.spread
        line[:, 0] = self.average - line[:, self.columns] @ self.centre
        if counts is not None:
            line[:, 0] += (counts - 1) @ self.influence[:, 0]
        line[~line.any(axis=1), 0] = -1.0  # With no sign of any effect, lean toward not treating.
        return line + 0.0  # which turns -0.0 into 0.0


def estimate_effect(decisions: Decisions, held_out: HeldOut) -> Effect:
    stages, rows, weight, design = decisions.stages, decisions.rows, decisions.weight, decisions.design
    outcomes = [held_out.reward_residual[rows], held_out.value_residual[rows]][: stages.horizon]
    later, markov = after(held_out.td_error)[rows], True
    if stages.horizon > 1 and _final_outcome_only(stages):
        outcomes, markov = [np.sum([*outcomes, later], axis=0)], False
    elif stages.horizon > 1 and _markov_p_value(decisions, later) < MARKOV_LEVEL:
        outcomes, markov = [*outcomes, later], False
    targets = list(decisions.without_averages(np.array(outcomes).T, decisions.stratum).T)
    residuals = [y - design @ plug_in_lasso(design, y, 2 * stages.p) for y in targets]
    chosen = _candidates(design, targets, residuals)
    candidates = design if len(chosen) == design.shape[1] else design[:, chosen]

    parts: list[_Part] = []
    for target, residual in zip(targets, residuals, strict=True):
        # The next state's value is itself estimated, from the rewards, so it is never surer than they are.
        floor = parts[0].noise ** 2 if parts else 0.0
        parts.append(_regress(*decisions.allow_for_subjects(candidates, target, residual), floor, decisions))

    averages = np.array(outcomes) @ weight / decisions.size
    variances = np.array(residuals) ** 2 @ weight**2 / decisions.size**2
    # The later parts' averages are shrunk by the non-negative garrote.
    average = averages[0] + averages[1:] @ np.maximum(0.0, 1 - variances[1:] / (averages[1:] ** 2 + 1e-300))
    total, sizes = np.sum(targets, axis=0), np.maximum(sums_of_squares(design), 1e-12) * decisions.spread
    shares = decisions.by_episode(weight[:, None], total) / decisions.size, decisions.by_episode(design, total) / sizes
    p_values = [p for part in parts for p in part.p_values]
    return Effect(
        columns=1 + chosen,
        centre=decisions.centre[chosen],
        spread=decisions.spread[chosen],
        limits=decisions.limits,
        gram=candidates.T @ candidates + 1e-8 * decisions.size * np.eye(len(chosen)),
        average=float(average),
        parts=tuple(parts),
        simple=np.r_[averages.sum(), shares[1].sum(axis=0)],
        influence=np.hstack(shares),
        p_value=float(1 / np.mean(1 / np.clip(p_values, 1e-300, 1))),
        markov=markov,
    )


def after(values: Floats) -> Floats:
    """For each stage, the sum of (T, n) values over the stages that follow it."""
    return values.sum(axis=0) - values.cumsum(axis=0)


def _limits(stages: Stages) -> Floats:
    """(2, p) limits for the columns whose spread is mostly a few extreme values, which would hide all evidence."""
    sample = stages.thinned(MOST_ROWS_FOR_LIMITS)
    x, limits = sample.x[sample.available], np.tile([[-np.inf], [np.inf]], stages.p)
    if len(x):
        low, high = np.quantile(x, [0.1, 0.9], axis=0)
        fences = np.array([2 * low - high, 2 * high - low])
        wild = (high > low) & (x.std(axis=0) > 2 * x.clip(*fences).std(axis=0))
        limits[:, wild] = fences[:, wild]
    return limits


def score_statistics(design: Floats, target: Floats) -> Floats:
    """|sum z y| / sqrt(sum z² y²) for each column z: a robust score statistic."""
    return np.abs(target @ design) / np.sqrt(target**2 @ design**2 + 1e-200)


def _final_outcome_only(stages: Stages) -> bool:
    """Whether no reward comes before an episode's end, apart from a cost of treating. All of an early decision's
    effect is then a later one, and to assume that the state carries it would leave that effect unmeasured."""
    going_on = stages.observed[1:]
    rewards, treated = stages.reward[:-1][going_on], stages.action[:-1][going_on]
    return all(np.ptp(own) < 1e-9 for own in (rewards[treated], rewards[~treated]) if len(own))


def _markov_p_value(decisions: Decisions, later_errors: Floats) -> float:
    """For the hypothesis that treatment does not predict Q's later errors. Bonferroni's correction gives half of the
    level to the average and half to the slopes."""
    average, slopes = (score_statistics(z, later_errors) for z in (decisions.weight[:, None], decisions.design))
    return float(4 * min(ndtr(-average[0]), len(slopes) * ndtr(-slopes.max())))


def _candidates(design: Floats, targets: list[Floats], residuals: list[Floats]) -> Ints:
    """All the columns; or of very many, those that come closest to mattering alone or beside a lasso's choice."""
    if design.shape[1] <= MOST_CANDIDATES:
        return np.arange(design.shape[1])
    scores = [score_statistics(design, y) for y in (*targets, *residuals)]
    return np.sort(np.argsort(-np.max(scores, axis=0))[:MOST_CANDIDATES])


def _regress(design: Floats, target: Floats, residual: Floats, floor: Floats | float, decisions: Decisions) -> _Part:
    gram, score, n_tests = design.T @ design, target @ design, decisions.stages.p - 1
    sizes, null = np.diag(gram) + 1e-12, sums_of_squares(design, target**2)
    influence = decisions.by_episode(design, residual)
    # What a line misses of the effect recurs within an episode, so its scores may add up to more than chance.
    robust = (
        np.maximum(sums_of_squares(design, residual**2), sums_of_squares(influence)) + floor + 1e-10 * null + 1e-200
    )
    typical = np.median(robust / sizes)
    # A feature that is seldom other than 0 has few residuals of its own, which may be small by luck.
    variance = np.maximum(robust, typical * sizes)
    unit = np.sqrt(typical / sizes)
    scaled_gram, scaled_score = gram * np.outer(unit, unit) / typical, score * unit / typical
    return _Part(
        posterior=posterior(scaled_gram, scaled_score, variance / (typical * sizes), n_tests - len(score)),
        unshrunk=np.linalg.solve(scaled_gram + 0.05 * np.eye(len(score)), scaled_score),
        unit=unit,
        noise=np.sqrt(variance),
        influence=influence * unit / typical,
        p_values=_tests(score / np.sqrt(null + floor + 1e-200), scaled_gram, n_tests),
    )


def _tests(scores: Floats, correlation: Floats, n_tests: int) -> tuple[float, float]:
    """P-values of the largest normal score, for a few strong features, and of their sum of squares, for many weak."""
    largest = n_tests * 2 * float(ndtr(-np.abs(scores).max()))
    if n_tests > len(scores):
        return largest, 1.0
    # A chi-squared variable with the sum's first three cumulants (Pearson's approximation).
    roots = np.linalg.eigvalsh(correlation)
    first, second, third = (float(np.sum(roots**power)) + 1e-12 for power in (1, 2, 3))
    freedom = second**3 / third**2
    return largest, float(chdtrc(freedom, max((scores @ scores - first) * second / third + freedom, 0.0)))


def _indicator(group: Ints, count: int, weight: Floats | None = None) -> csr_array:
    """The (count, N) matrix that takes weighted sums of rows within groups."""
    values = np.ones(len(group)) if weight is None else weight
    return csr_array((values, (group, np.arange(len(group)))), shape=(count, len(group)))
