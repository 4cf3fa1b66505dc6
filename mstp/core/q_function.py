"""Q, the expected reward still to come under a rule (the paper's Q(1)), by fitted Q-evaluation.

    Q_t(x, a) = E[R_t | x, a] + E[V_{t+1}(X_{t+1}) | x, a],    V_t(x) = Q_t(x, 0) + pi(x) (Q_t(x, 1) - Q_t(x, 0)).

Each expectation is a ridge regression on the decisions of all stages together, followed by a linear correction at each
stage. The recursion runs on cross-products alone, and so never returns to the rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mstp.core.basis import choose_basis
from mstp.core.design import CrossProducts, Design, Moments
from mstp.core.objective import QValues
from mstp.core.stages import Stages, chunks
from mstp.core.types import Bools, Floats, Ints

EVIDENCE_ROUNDS = 5
LIGHTEST_RIDGE, HEAVIEST_RIDGE = 1e-4, 1e8
# A stage departs from the pool only where the signal is about as large as the noise in fitting it.
LEAST_SHARE_TO_DEPART = 0.4


class HeldOut(NamedTuple):
    """Q at episodes that were left out of its fit, and three residuals. Each is (T, episodes).

    Attributes:
        reward_residual: R_t - E[R_t | X_t], the expectation being under logged practice.
        value_residual: V_{t+1}(X_{t+1}) - E[V_{t+1}(X_{t+1}) | X_t].
        td_error: The temporal-difference error, R_t + V_{t+1}(X_{t+1}) - Q_t(X_t, A_t).
    """

    q: QValues
    reward_residual: Floats
    value_residual: Floats
    td_error: Floats

    def take(self, places: Ints) -> HeldOut:
        return HeldOut(QValues(*(part[:, places] for part in self.q)), *(part[:, places] for part in self[1:]))


class Penalties(NamedTuple):
    """Ridge penalties of one expectation: (pools, M) for the pooled regressions, and (T, L) for the corrections."""

    pooled: Floats
    by_stage: Floats


class _Regression:
    """A pooled ridge regression with its corrections, ready to be solved for any outcome, for each of F fits."""

    def __init__(self, gram: Moments, penalties: Penalties, linear: Ints) -> None:
        self._linear, self._stage_gram = linear, gram.by_stage
        self._pooled = _inverse_roots(gram.pooled, penalties.pooled)
        self._by_stage = _inverse_roots(gram.by_stage[..., linear], penalties.by_stage)

    def pooled(self, moments: Floats) -> Floats:
        """(pools, F, M, B) coefficients, for moments of that shape."""
        return self._pooled.mT @ (self._pooled @ moments)

    def corrected(self, pooled: Floats, moments: Floats, t: int | slice) -> Floats:
        """Pooled coefficients plus a linear fit to their residuals at stage t, given that stage's moments."""
        root, coefficients = self._by_stage[t], pooled.copy()
        coefficients[..., self._linear, :] += root.mT @ (root @ (moments - self._stage_gram[t] @ pooled))
        return coefficients


@dataclass(frozen=True, eq=False)
class QFit:
    """Q fitted to the `training` episodes: once, or if `cross_fitted` once without each block of them.

    Coefficients are (T, F, M, B), for F fits and B outcomes.
    """

    design: Design
    training: Bools
    cross_fitted: bool
    now: _Regression
    later: _Regression
    onward: Moments
    reward: Floats

    def predict(self, treat: Floats, outcomes: Floats, episodes: Ints, shares: Floats | None = None) -> QValues:
        """Q at some episodes, (T, B, episodes). Only the training episodes' outcomes are read.

        Args:
            treat: The rule at all the episodes: (T, n), or (T, B, n) for one rule to each outcome.
            outcomes: (T, B, n).
            shares: (T, B), if each outcome is at each stage that multiple of the reward.
        """
        if shares is None or treat.ndim == 3:
            moments = _fits(self.design.outcome_moments(outcomes * self.training), self.cross_fitted)
            now = _solve(self.now, moments, self.design.pool)
            return self.bounded(*self.at(self.total(now, treat), episodes), episodes, outcomes, beyond=True)
        # Bound the whole reward's Q and share out the change, so that the parts still add up to the whole.
        stages, now = self.design.stages, self.reward * np.c_[np.ones(len(shares)), shares][:, None, None]
        level, effect = self.at(self.total(now, treat), episodes)
        free = (level - stages.propensity[:, None, episodes] * effect, effect)
        whole = self.bounded(level[:, :1], effect[:, :1], episodes, stages.reward[:, None], beyond=True)
        to_come = (np.cumsum(shares[::-1], axis=0) / np.arange(1, len(shares) + 1)[:, None])[::-1, :, None]
        return QValues(*(part[:, 1:] + to_come * (held - part[:, :1]) for part, held in zip(free, whole, strict=True)))

    def total(self, now: Floats, treat: Floats) -> Floats:
        """Q's coefficients from those of each stage's own outcome, last stage first.

        The value of having k stages to go can be read at the next state of every stage, so each step back learns from
        all the transitions.
        """
        total, next_value = now.copy(), self.next_value(treat)
        for t in reversed(range(len(now) - 1)):
            moments = next_value(total[t + 1])
            pooled = self.later.pooled(moments.pooled)[0] * self.continuing[t]
            total[t] += self.later.corrected(pooled, moments.by_stage[t], t)
        return total

    def next_value(self, treat: Floats) -> Callable[[Floats], Moments]:
        """From Q's (F, M, B) coefficients to the products of psi with V(X') = phi' level + (pi - mu) phi_e' effect.

        One rule has its own cross-products, which serve every step. Many rules at once take a pass at each step.
        """
        design, stages, split = self.design, self.design.stages, self.design.n_level
        shift = design.blocked(
            (treat.reshape(stages.horizon, -1, stages.n) - stages.propensity[:, None]) * self.training
        )
        shared = _fits(design.rule_moments(shift), self.cross_fitted) if treat.ndim == 2 and shift[1:].any() else None

        def moments(coefficients: Floats) -> Moments:
            level, effect = (part @ coefficients[:, :split] for part in self.onward), coefficients[:, split:]
            if treat.ndim == 3:
                return Moments(*map(np.add, level, _fits(design.rule_moments(shift, effect[0]))))
            return Moments(*(map(np.add, level, (part @ effect for part in shared)) if shared else level))

        return moments

    @cached_property
    def continuing(self) -> Floats:
        """The share of the episodes at each stage that go on to the next."""
        reached = self.design.stages.observed[:, self.training].sum(axis=1)
        return reached[1:] / np.maximum(reached[:-1], 1)

    def at(self, coefficients: Floats, episodes: Ints) -> tuple[Floats, Floats]:
        """Levels and effects, (T, B, episodes); if cross-fitted, each from the fit that left the episode out."""
        horizon, n_fits, size, width = coefficients.shape
        values, own = np.empty((2, horizon, width, len(episodes))), self.design.block_of(episodes) % n_fits
        for (t, stage), run in product(enumerate(coefficients), chunks(len(episodes), self.design.n_level)):
            parts = self.design.evaluate(stage.transpose(1, 2, 0).reshape(size, -1), t, episodes[run])
            picked = (slice(None), own[run], np.arange(len(own[run])))
            values[:, t, :, run] = [part.reshape(width, n_fits, -1)[picked] for part in parts]
        return values[0], values[1]

    def bounded(self, level: Floats, effect: Floats, episodes: Ints, outcomes: Floats, beyond: bool = False) -> QValues:
        """Q of each action, held within what the training episodes' outcomes still to come could add up to.

        A rule can lead to later outcomes `beyond` the logged ones. Those may then pass a logged extreme by a whole
        range, which only stops a runaway. An extreme that recurs, such as 0 or 100%, is the end of the scale.
        """
        stages, seen = self.design.stages, outcomes[..., self.training]
        untreated, observed = level - stages.propensity[:, None, episodes] * effect, stages.observed[:, None, episodes]
        ends = np.array([seen.min(axis=2, keepdims=True), seen.max(axis=2, keepdims=True)])
        slack = (ends - ends[::-1]) * ((seen == ends).sum(axis=3, keepdims=True) == 1) if beyond else 0.0
        lowest, highest = np.cumsum((ends + slack)[:, ::-1], axis=1)[:, ::-1] - slack
        untreated, treated = (q.clip(lowest, highest) * observed for q in (untreated, untreated + effect))
        return QValues(untreated, treated - untreated)


@dataclass(frozen=True, eq=False)
class QFunction:
    """The cross-products of some `training` episodes, and the penalties for the reward `now` and the value `later`."""

    design: Design
    training: Bools
    products: CrossProducts
    now: Penalties
    later: Penalties

    @classmethod
    def of(cls, stages: Stages, kind: str) -> QFunction:
        """For all the episodes, on a basis of some `kind`, with penalties that suit logged practice."""
        design = Design(stages, choose_basis(stages, kind))
        products, sample = design.cross_products(), design.sample
        gram, moments = _only(_fits(products.gram)), _only(_fits(products.reward))
        rewards = stages.reward[:, sample]
        squares = np.bincount(design.pool, (rewards**2).sum(axis=1))
        pooled = [_evidence(*parts, design.groups) for parts in zip(gram.pooled, moments.pooled, squares, strict=True)]
        by_stage = [
            _tune_correction(design, t, gram.by_stage[t], moments.by_stage[t], pooled[pool][1], rewards[t])[0]
            for t, pool in enumerate(design.pool)
        ]
        now = Penalties(np.array([penalty for penalty, _ in pooled]), np.array(by_stage))
        untuned = cls(design, np.ones(stages.n, dtype=bool), products, now, Penalties(now.pooled[:1], now.by_stage))
        return untuned.tuned(stages.propensity)

    @property
    def stages(self) -> Stages:
        return self.design.stages

    def without(self, held: Bools) -> QFunction:
        """The same model, with every coefficient fitted to the episodes that are not `held` out."""
        pairs = zip(self.products, self.design.cross_products(held), strict=True)
        products = CrossProducts(*(Moments(*map(np.subtract, whole, part)) for whole, part in pairs))
        return replace(self, training=self.training & ~held, products=products)

    def tuned(self, treat: Floats) -> QFunction:
        """The same model, with the penalties of the next state's value chosen for a (T, n) rule."""
        design, last = self.design, self.stages.horizon - 1
        if last == 0:
            return self
        fit, sample = self.fit(), design.sample
        gram, next_value = _only(self._gram()), fit.next_value(treat)
        shift, total = (treat - self.stages.propensity)[:, sample], fit.reward[:, 0].copy()
        by_stage = self.later.by_stage.copy()

        def value(coefficients: Floats, t: int) -> Floats:
            level, effect = design.evaluate(coefficients, t, sample)
            return level[0] + shift[t] * effect[0]

        for t in reversed(range(last)):
            moments = _only(next_value(total[t + 1, None]))
            if t in (last - 1, last // 2):
                squares = sum(float(np.sum(value(total[t + 1], s + 1) ** 2)) for s in range(last))
                penalty = _evidence(gram.pooled[0], moments.pooled[0], squares, design.groups)[0]
                root = _inverse_root(gram.pooled[0], penalty)
            pooled = root.T @ (root @ moments.pooled[0]) * fit.continuing[t]
            by_stage[t], correction = _tune_correction(
                design, t, gram.by_stage[t], moments.by_stage[t], pooled, value(total[t + 1], t + 1)
            )
            total[t] += pooled
            total[t, design.linear] += correction
        return replace(self, later=Penalties(penalty[None], by_stage))

    def fit(self, cross_fitted: bool = False) -> QFit:
        design, products = self.design, self.products
        now = _Regression(_fits(products.gram, cross_fitted), self.now, design.linear)
        later = _Regression(self._gram(cross_fitted), self.later, design.linear) if self.stages.horizon > 1 else now
        reward = _solve(now, _fits(products.reward, cross_fitted), design.pool)
        return QFit(design, self.training, cross_fitted, now, later, _fits(products.onward, cross_fitted), reward)

    @cached_property
    def cross_fit(self) -> QFit:
        return self.fit(cross_fitted=True)

    def held_out(self, treat: Floats, episodes: Ints | None = None) -> HeldOut:
        """For a (T, n) rule, at all the episodes or at some, each predicted from the blocks that do not hold it."""
        stages, fit = self.stages, self.cross_fit
        episodes = np.arange(stages.n) if episodes is None else episodes
        level, effect = fit.at(np.concatenate([fit.total(fit.reward, treat), fit.reward], axis=-1), episodes)
        q = QValues(
            *(part[:, 0] for part in fit.bounded(level[:, :1], effect[:, :1], episodes, stages.reward[:, None]))
        )
        reward, expected, following = stages.reward[:, episodes], level[:, 1], np.zeros(q.effect.shape)
        following[:-1] = (q.untreated + treat[:, episodes] * q.effect)[1:]
        return HeldOut(
            q=q,
            reward_residual=reward - expected.clip(reward.min(), reward.max()),
            value_residual=following - (level[:, 0] - expected),
            td_error=reward + following - q.untreated - stages.action[:, episodes] * q.effect,
        )

    def reward_errors(self, episodes: Ints) -> Floats:
        """The cross-fitted R - E[R | X, A], (T, episodes)."""
        stages, (level, effect) = self.stages, self.cross_fit.at(self.cross_fit.reward, episodes)
        expected = level[:, 0] + (stages.action - stages.propensity)[:, episodes] * effect[:, 0]
        return stages.reward[:, episodes] - expected

    def _gram(self, cross_fitted: bool = False) -> Moments:
        """psi psi' over the decisions that have a next state."""
        gram, last = self.products.gram, self.products.last
        return _fits(Moments(gram.pooled.sum(axis=0) - last.pooled, gram.by_stage), cross_fitted)


def _fits(blocks: Moments, cross_fitted: bool = False) -> Moments:
    """From sums in each block to their total, or to the total without each block."""
    totals = (part.sum(axis=1, keepdims=True) for part in blocks)
    return Moments(*map(np.subtract, totals, blocks)) if cross_fitted else Moments(*totals)


def _only(fit: Moments) -> Moments:
    return Moments(fit.pooled[:, 0], fit.by_stage[:, 0])


def _solve(regression: _Regression, moments: Moments, pool: Ints) -> Floats:
    return regression.corrected(regression.pooled(moments.pooled)[pool], moments.by_stage, slice(None))


def _tune_correction(
    design: Design, t: int, gram: Floats, moments: Floats, pooled: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """The penalties and coefficients of stage t's linear correction, for a target at the design's episodes."""
    stages, sample = design.stages, design.sample
    if stages.horizon == 1:
        return np.full(len(gram), 1e100), 0 * moments
    level, effect = design.evaluate(pooled, t, sample)
    residual = target - level[0] - (stages.action[t, sample] - stages.propensity[t, sample]) * effect[0]
    own, groups = gram[:, design.linear], design.groups[design.linear]
    return _evidence(own, moments - gram @ pooled, float(residual @ residual), groups, LEAST_SHARE_TO_DEPART)


def _evidence(
    gram: Floats, moments: Floats, squares: float, groups: Ints, least_share: float = 0.0
) -> tuple[Floats, Floats]:
    """Ridge penalties that maximise the marginal likelihood (MacKay 1992), and the coefficients under them.

    Each round sets a group's penalty to sigma² df / |b|², from its effective degrees of freedom df and coefficients
    b. The constant is free. A group is dropped if its df per term is under `least_share`.
    """
    penalty, moment = np.r_[LIGHTEST_RIDGE, np.ones(len(groups) - 1)], moments[:, 0]
    for _ in range(EVIDENCE_ROUNDS):
        root = _inverse_root(gram, penalty)
        coefficients = root.T @ (root @ moment)
        freedom = np.maximum(1 - penalty * np.einsum("ij,ij->j", root, root), 0)
        error = max(float(squares - 2 * coefficients @ moment + coefficients @ gram @ coefficients), 0.0)
        noise = error / max(float(gram[0, 0] - freedom.sum()), 1.0)
        wanted = (noise * np.bincount(groups, freedom) + 1e-200) / (np.bincount(groups, coefficients**2) + 1e-300)
        penalty[1:] = np.clip(wanted[groups[1:]], 0.01, HEAVIEST_RIDGE)
    penalty[1:][(np.bincount(groups, freedom) < least_share * np.bincount(groups))[groups[1:]]] = HEAVIEST_RIDGE
    root = _inverse_root(gram, penalty)
    return penalty, root.T @ (root @ moments)


def _inverse_roots(grams: Floats, penalties: Floats) -> Floats:
    return np.array([[_inverse_root(gram, own) for gram in fits] for fits, own in zip(grams, penalties, strict=True)])


def _inverse_root(gram: Floats, penalty: Floats) -> Floats:
    """The R for which R'R is the inverse of gram + diag(penalty)."""
    matrix = gram + np.diag(penalty + 1e-11 * np.diag(gram))
    root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("A ridge regression's matrix is not positive definite.")
    return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
