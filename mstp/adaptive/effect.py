"""What treating adds, as a linear function of the features, from the decisions of all stages together.

It is a regression of what the state did not foresee on (action - probability) × features. The reward now and the
value of the next state are regressed apart and then added: the second is much the noisier, and often has no slopes.
Where treatment acts through something that the state lacks, Q's later errors are a third part.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse import csr_array

from mstp.adaptive.shrinkage import Posterior, posterior
from mstp.core.lasso import plug_in_lasso
from mstp.core.q_function import HeldOut
from mstp.core.stages import Stages
from mstp.core.types import Bools, Floats, Ints

# Bounds on the chance that any feature is admitted when none modifies the effect. Less evidence is asked for when
# the average effect is unclear, as a rule without features then has nothing to stand on either.
FALSE_ALARM, FALSE_ALARM_WITHOUT_AVERAGE = 0.06, 0.12
CLEAR_AVERAGE = 2.5
UNSEEN_LEVEL = 0.005
MOST_ROWS, FEWEST_OF_RARER_ACTION = 200_000, 20_000
MOST_ROWS_FOR_LIMITS = 2_000
MOST_CANDIDATES = 100
# A feature with less of its variance than this within stages is a clock.
CLOCK = 0.2
FEWEST_ROWS_FOR_OWN_LEVEL = 20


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
        p_value: For the hypothesis that no feature modifies the effect.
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

    @property
    def noise(self) -> Floats:
        """The standard deviation of each entry of `gram @ slopes`, in the least noisy part."""
        return np.min([part.noise for part in self.parts], axis=0)

    @property
    def found(self) -> bool:
        """Whether any effect of treatment stands out from the noise."""
        return self.p_value < FALSE_ALARM or self.clear_average

    @property
    def clear_average(self) -> bool:
        return bool(abs(self.simple[0]) > CLEAR_AVERAGE * np.linalg.norm(self.influence[:, 0]))

    def modified(self, sparsity: float) -> bool:
        """Whether some feature modifies the effect, on evidence that must be stronger for a larger `sparsity`."""
        level = FALSE_ALARM if self.clear_average else FALSE_ALARM_WITHOUT_AVERAGE
        return bool(stats.norm.isf(self.p_value / 2) >= stats.norm.isf(level / 2) * np.sqrt(sparsity))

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


def estimate_effect(stages: Stages, held_out: HeldOut) -> Effect:
    rows = _enough_rows(stages)
    stage, episode = np.nonzero(rows)
    nudge, limits = (stages.action - stages.propensity)[rows], _limits(stages)
    x = stages.x[rows].clip(*limits)[:, 1:]
    spread = np.where(np.isinf(limits[0, 1:]), stages.spread[1:], x.std(axis=0) if len(x) else 1.0)
    weight = max(float(nudge @ nudge), 1e-12)
    centre = nudge**2 @ x / weight
    z = (x - centre) / spread
    # The effect may differ by stage, as when a cost has no time left to fall due. A feature that differs by stage too,
    # such as the previous action, gets no credit for that, unless it is a clock.
    within = z - _group_means(z, nudge**2, stage)[stage]
    if (nudge**2 @ within**2 < CLOCK * (nudge**2 @ z**2)).any():
        within, stage = z, np.zeros_like(stage)
    design = within * nudge[:, None]
    outcomes = [held_out.now[rows], held_out.later[rows]][: stages.horizon]
    if stages.horizon > 1 and _acts_unseen(np.column_stack([nudge, design]), held_out.afterwards[rows]):
        outcomes.append(held_out.afterwards[rows])
    averages = [float(nudge @ outcome / weight) for outcome in outcomes]
    targets = [y - nudge * _group_means(nudge * y, nudge**2, stage, summed=True)[stage] for y in outcomes]
    residuals = [y - design @ plug_in_lasso(design, y, 2 * stages.p) for y in targets]
    chosen = _candidates(design, targets, residuals)

    parts: list[_Part] = []
    for target, residual in zip(targets, residuals, strict=True):
        cleaned = _allow_for_subjects(design[:, chosen], target, residual, nudge, stages.cluster[episode])
        # The next state's value is itself estimated, from the rewards, so it is never surer than they are.
        floor = parts[0].noise ** 2 if parts else 0.0
        parts.append(_regress(*cleaned, floor, episode, stages.n, stages.p - 1))

    average = averages[0]
    for later, residual in zip(averages[1:], residuals[1:], strict=True):
        average += later * max(0.0, 1 - np.sum((nudge * residual / weight) ** 2) / (later**2 + 1e-300))
    both = np.column_stack([nudge, design * spread])
    sizes = np.maximum(np.einsum("ij,ij->j", both, both), 1e-12)
    p_values = [p for part in parts for p in part.p_values]
    return Effect(
        columns=1 + chosen,
        centre=centre[chosen],
        spread=spread[chosen],
        limits=limits,
        gram=design[:, chosen].T @ design[:, chosen] + 1e-8 * weight * np.eye(len(chosen)),
        average=average,
        parts=tuple(parts),
        simple=np.r_[sum(averages), (sum(targets) @ both / sizes)[1:]],
        influence=_sums(both * np.sum(targets, axis=0)[:, None] / sizes, episode, stages.n),
        p_value=min(1.0, len(p_values) * min(p_values)),
    )


def _enough_rows(stages: Stages) -> Bools:
    """The decisions, or on very large data those of every so many episodes. The later steps still use them all."""
    allowed, treated = int(stages.available.sum()), int(stages.action.sum())
    every = max(1, min(-(-allowed // MOST_ROWS), min(treated, allowed - treated) // FEWEST_OF_RARER_ACTION))
    return stages.available & (np.arange(stages.n) % every == 0)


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


def _acts_unseen(design: Floats, afterwards: Floats) -> bool:
    """Whether treatment predicts Q's later errors, as it does if it acts through something that the state lacks."""
    scores = np.abs(afterwards @ design) / np.sqrt(afterwards**2 @ design**2 + 1e-200)
    tests = np.r_[2, np.full(len(scores) - 1, 2 * (len(scores) - 1))]
    return bool((2 * stats.norm.sf(scores) * tests).min() < UNSEEN_LEVEL)


def _candidates(design: Floats, targets: list[Floats], residuals: list[Floats]) -> Ints:
    """All the columns; or of very many, those that come closest to mattering alone or beside a lasso's choice."""
    if design.shape[1] <= MOST_CANDIDATES:
        return np.arange(design.shape[1])
    scores = [np.abs(y @ design) / np.sqrt(y**2 @ design**2 + 1e-300) for y in (*targets, *residuals)]
    return np.sort(np.argsort(-np.max(scores, axis=0))[:MOST_CANDIDATES])


def _allow_for_subjects(
    design: Floats, target: Floats, residual: Floats, nudge: Floats, subject: Ints
) -> tuple[Floats, Floats, Floats]:
    """The regression with each subject's own level removed, and their own response as a random effect.

    Otherwise a feature that tells subjects apart would seem to modify the effect whenever they respond differently.
    """
    rows = np.bincount(subject, minlength=1)
    if len(subject) == 0 or np.mean(rows[subject]) < 2:
        return design, target, residual
    level = (np.bincount(subject, residual) / np.maximum(rows, 1) * (rows >= FEWEST_ROWS_FOR_OWN_LEVEL))[subject]
    stacked, weights = np.column_stack([design, target - level, residual - level]), np.bincount(subject, nudge**2)
    scores = nudge * stacked[:, -1]
    excess = np.sum(np.bincount(subject, scores) ** 2) - scores @ scores
    between = max(excess, 0) / max(float(weights @ weights - np.sum(nudge**4)), 1e-12)
    removed = 1 - 1 / np.sqrt(1 + weights * between / (np.mean(stacked[:, -1] ** 2) + 1e-300))
    stacked -= (nudge * removed[subject])[:, None] * _group_means(
        nudge[:, None] * stacked, nudge**2, subject, summed=True
    )[subject]
    return stacked[:, :-2], stacked[:, -2], stacked[:, -1]


def _regress(
    design: Floats, target: Floats, residual: Floats, floor: Floats | float, episode: Ints, n: int, n_tests: int
) -> _Part:
    gram, score, squares = design.T @ design, target @ design, design**2
    sizes = np.diag(gram) + 1e-12
    influence = _sums(design * residual[:, None], episode, n)
    # What a line misses of the effect recurs within an episode, so its scores may add up to more than chance.
    robust = (
        np.maximum(residual**2 @ squares, (influence**2).sum(axis=0)) + floor + 1e-10 * (target**2 @ squares) + 1e-200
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
        p_values=_tests(score / np.sqrt(target**2 @ squares + floor + 1e-200), scaled_gram, n_tests),
    )


def _tests(scores: Floats, correlation: Floats, n_tests: int) -> tuple[float, float]:
    """P-values of the largest normal score, for a few strong features, and of their sum of squares, for many weak."""
    largest = n_tests * 2 * float(stats.norm.sf(np.abs(scores).max()))
    if n_tests > len(scores):
        return largest, 1.0
    # A chi-squared variable with the sum's first three cumulants (Pearson's approximation).
    first, second, third = (float(np.sum(np.linalg.eigvalsh(correlation) ** power)) + 1e-12 for power in (1, 2, 3))
    freedom = second**3 / third**2
    return largest, float(stats.chi2.sf((scores @ scores - first) * second / third + freedom, freedom))


def _sums(values: Floats, group: Ints, count: int) -> Floats:
    return csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(count, len(group))) @ values


def _group_means(values: Floats, weights: Floats, group: Ints, summed: bool = False) -> Floats:
    """Weighted means within groups; with `summed`, of values that hold their weights already."""
    totals = np.maximum(np.bincount(group, weights, minlength=1), 1e-12)
    return (_sums(values if summed else (values.T * weights).T, group, len(totals)).T / totals).T
