"""Q's regressors, and the sums of their cross-products from which every fit of Q is solved.

With phi(x) the basis, the regressors are psi = (phi, (A - mu) phi_e), where phi_e are its first terms and mu is the
propensity score. The coefficients are thus those of a level under logged practice, and then of a treatment effect.
Cross-products are additive over episodes, so a fit without some of the episodes needs only a subtraction.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mstp.core.basis import LINEAR, Basis
from mstp.core.stages import Stages
from mstp.core.types import Bools, Floats, Ints

N_BLOCKS = 5
"""Episodes are dealt into this many blocks, and Q is cross-fitted by leaving out one block at a time."""
# A limit on time and memory: with a few hundred regressors, more decisions than this hardly improve Q.
MOST_Q_ROWS = 40_000
# Stages whose rewards spread this many times more, or less, than the typical stage's are pooled apart from the rest.
UNLIKE = 3.0


class Moments(NamedTuple):
    """Products of psi with c columns. The axis of length F runs over blocks, or over fits.

    Attributes:
        pooled: (pools, F, M, c), summed over each pool of stages.
        by_stage: (T, F, L, c), at each stage, for the L constant and linear regressors.
    """

    pooled: Floats
    by_stage: Floats


class CrossProducts(NamedTuple):
    """Everything about a set of episodes that Q needs and that depends on no rule.

    Attributes:
        gram, reward: psi_t psi_t' and psi_t R_t.
        onward: psi_t phi_{t+1}', with all transitions in one pool.
        last: psi psi' at each episode's last stage, which has no transition.
    """

    gram: Moments
    reward: Moments
    onward: Moments
    last: Moments


class Design:
    """The regressors at every `step`-th episode, the `sample`, held as (T, blocks, episodes in a block, M).

    Attributes:
        groups: (M,) labels of the regressors that share a ridge penalty.
        linear: The places of the constant and linear regressors.
        pool: (T,) labels of the stages that share a model of the reward.
    """

    def __init__(self, stages: Stages, basis: Basis) -> None:
        self.stages, self.basis, self.step = stages, basis, stages.stride(MOST_Q_ROWS)
        self.sample, sample = np.arange(0, stages.n, self.step), stages.thinned(MOST_Q_ROWS)
        groups = basis.terms(sample, 0, np.arange(1))[1]
        self.n_level, self.n_effect, self.pool = len(groups), basis.n_effect, reward_pools(sample)
        self.groups = np.r_[groups, groups[: self.n_effect] + groups.max() + 1]
        self.linear = np.flatnonzero(np.r_[groups, groups[: self.n_effect]] <= LINEAR)
        self._size = -(-sample.n // N_BLOCKS)
        self._psi = np.zeros((stages.horizon, N_BLOCKS, self._size, len(self.groups)))
        place, block = np.divmod(np.arange(sample.n), N_BLOCKS)
        for t, treatment_residual in enumerate(sample.action - sample.propensity):
            phi = basis.terms(sample, t)[0]
            self._psi[t, block, place] = np.hstack([phi, treatment_residual[:, None] * phi[:, : self.n_effect]])

    def blocked(self, values: np.ndarray) -> np.ndarray:
        """(..., n) values at all the episodes, as (..., blocks, episodes in a block) at those of the design."""
        sampled = values[..., :: self.step]
        padded = np.zeros((*values.shape[:-1], self._size * N_BLOCKS), dtype=values.dtype)
        padded[..., : sampled.shape[-1]] = sampled
        return padded.reshape(*values.shape[:-1], self._size, N_BLOCKS).swapaxes(-1, -2)

    def block_of(self, episodes: Ints) -> Ints:
        return episodes // self.step % N_BLOCKS

    def cross_products(self, episodes: Bools | None = None) -> CrossProducts:
        """The sums over the given episodes, or over all, in each block."""
        psi, reward = self._psi, self.blocked(self.stages.reward)
        length = self.blocked(self.stages.observed.sum(axis=0))
        if episodes is not None:
            wanted = self.blocked(episodes)
            places = np.argsort(~wanted, axis=1, kind="stable")[:, : wanted.sum(axis=1).max()]
            chosen = (..., np.arange(N_BLOCKS)[:, None], places)
            psi, reward, length = psi[:, chosen[1], places] * wanted[chosen][..., None], reward[chosen], length[chosen]
        last = np.take_along_axis(psi, np.maximum(length - 1, 0)[None, ..., None], axis=0)
        return CrossProducts(
            gram=self._moments(psi, psi, len(self.groups), self.pool),
            reward=self._moments(psi, reward[..., None], 1, self.pool),
            onward=self._moments(psi[:-1], psi[1:, ..., : self.n_level], self.n_level),
            last=self._moments(last, last, len(self.groups)),
        )

    def outcome_moments(self, outcomes: Floats) -> Moments:
        """psi_t Y_t, for (T, B, n) outcomes."""
        columns = np.ascontiguousarray(np.moveaxis(self.blocked(outcomes), 1, -1))
        return self._moments(self._psi, columns, outcomes.shape[1], self.pool)

    def rule_moments(self, shift: Floats, effect: Floats | None = None) -> Moments:
        """psi_t (pi - mu)_{t+1} phi_e(X_{t+1})' for one rule, or its product with each rule's (e, B) `effect`.

        `shift` holds pi - mu, blocked, for each of B rules: (T, B, blocks, episodes in a block).
        """
        following = (phi if effect is None else phi @ effect for phi in self._psi[1:, ..., : self.n_effect])
        shifted = (values * own.transpose(1, 2, 0) for values, own in zip(following, shift[1:], strict=True))
        return self._moments(self._psi[:-1], shifted, self.n_effect if effect is None else effect.shape[1])

    def evaluate(self, coefficients: Floats, t: int, episodes: Ints) -> tuple[Floats, Floats]:
        """Levels and effects at stage t of some episodes, each (B, episodes), for (M, B) coefficients."""
        level, effect = coefficients[: self.n_level], coefficients[self.n_level :]
        both = np.hstack([level, np.vstack([effect, np.zeros((self.n_level - self.n_effect, effect.shape[1]))])])
        if (episodes % self.step).any():
            values = self.basis.terms(self.stages, t, episodes)[0] @ both
        else:
            phi = self._psi[t].reshape(-1, len(self.groups))[:, : self.n_level]
            rows = self.block_of(episodes) * self._size + episodes // self.step // N_BLOCKS
            values = phi[rows] @ both if 2 * len(rows) < len(phi) else (phi @ both)[rows]
        return values.T[: level.shape[1]], values.T[level.shape[1] :]

    def _moments(self, psi: Floats, columns: Iterable[Floats], width: int, pool: Ints | None = None) -> Moments:
        pool = np.zeros(len(psi), dtype=int) if pool is None else pool
        pooled = np.zeros((pool.max(initial=0) + 1, N_BLOCKS, len(self.groups), width))
        by_stage = np.empty((len(psi), N_BLOCKS, len(self.linear), width))
        for t, right in enumerate(columns):
            product = psi[t].mT @ right
            pooled[pool[t]] += product
            by_stage[t] = product[:, self.linear]
        return Moments(pooled, by_stage)


def reward_pools(stages: Stages) -> Ints:
    """(T,) labels of stages whose rewards are on one scale, since a last stage may stand for a much longer time."""
    spread = np.ma.masked_array(stages.reward, ~stages.observed).std(axis=1).filled(0.0) + 1e-9
    typical = np.quantile(spread, 0.5, method="lower")
    return np.unique(np.digitize(spread, [typical / UNLIKE, typical * UNLIKE]), return_inverse=True)[1]
