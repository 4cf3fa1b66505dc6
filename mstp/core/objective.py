"""The self-normalised AIPW estimate of average reward, with exact derivatives.

With w_t the normalised importance weights after stage t, U_t = Q_t(0) + pi_t * (Q_t(1) - Q_t(0)) and the
temporal-difference error e_t = R_t + U_{t+1} - Q_t(A_t), the summed reward is mean(U_0) + sum_t sum_i w_ti e_ti.
The paper's loss is its negative. Many rules, or many bootstrap draws, are evaluated in one call: arrays are then
(T, B, n), and a draw is a row of episode counts.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Bools, Floats, Ints

# Keeps exp finite; the probabilities it cuts off are below 1e-130.
LARGEST_LOG_ODDS = 300.0


class QValues(NamedTuple):
    """Q without treatment, and what treatment adds to it. Each is (T, n), or (T, B, n) with one Q per draw."""

    untreated: Floats
    effect: Floats

    @classmethod
    def zeros(cls, stages: Stages) -> QValues:
        return cls(np.zeros(stages.reward.shape), np.zeros(stages.reward.shape))


class _Pass(NamedTuple):
    agreement: Floats  # the rule's probability of the logged action
    weights: Floats  # (T + 1, B, n): row 0 holds the weights before any action
    td_error: Floats
    stage_means: Floats
    value: Floats


class ValueObjective:
    """Average reward per stage as a function of the coefficients.

    Args:
        memory: Weight only this many of the latest actions; None weights them all.
        counts: (B, n) times that each episode occurs in each draw.
    """

    def __init__(
        self,
        stages: Stages,
        policy: PolicyClass,
        q: QValues,
        memory: int | None = None,
        counts: Floats | None = None,
    ) -> None:
        self.stages, self.policy, self.q, self.counts = stages, policy, q, counts
        self.memory = min(memory or stages.horizon, stages.horizon)
        self._sign = np.where(stages.action, 1.0, -1.0)[:, None]
        self._score_factor = -self._sign / policy.tau
        self._slope_factor = self._sign / (policy.tau * stages.mean_length)
        offset = -self._sign * policy.offset(stages)[:, None]
        self._offset = offset if offset.any() else None
        self._inverse_propensity = 1 / np.where(stages.action, stages.propensity, 1 - stages.propensity)[:, None]
        self._start = np.full((1, stages.n), 1 / stages.n) if counts is None else counts / counts.sum(1, keepdims=True)
        untreated, effect = (part.reshape(stages.horizon, -1, stages.n) for part in q)
        treated = stages.action[:, None]
        # U_t is the other action's Q plus `agreement` times `_advantage`, the logged action's lead over it.
        self._advantage = self._sign * effect
        other = untreated + ~treated * effect
        self._first = other[0]
        self._base = stages.reward[:, None] - untreated - treated * effect
        self._base[:-1] += other[1:]

    def restricted(self, columns: Ints) -> ValueObjective:
        """The same objective over some of the coefficients, the others being 0."""
        return ValueObjective(self.stages.columns(columns), self.policy, self.q, self.memory, self.counts)

    def take(self, episodes: Bools, counts: Floats | None = None) -> ValueObjective:
        """The same objective on some of the episodes."""
        q = QValues(*(part[..., episodes] for part in self.q))
        return ValueObjective(self.stages.take(episodes), self.policy, q, self.memory, counts)

    def value(self, theta: Floats) -> Floats:
        """The value of each row of (B, p) coefficients."""
        return self._forward(self._scores(theta), slice(None)).value

    def episode_values(self, theta: Floats) -> Floats:
        """Each episode's share of the value, (B, n), for each row of (B, p) coefficients."""
        state = self._forward(self._scores(theta), slice(None))
        opening = state.weights[0] * (state.agreement[0] * self._advantage[0] + self._first)
        return (opening + (state.weights[1:] * state.td_error).sum(axis=0)) / self.stages.mean_length

    def weights(self, theta: Floats) -> Floats:
        """Normalised weights of one rule, (T + 1, n): before any action, then after each stage."""
        return self._forward(self._scores(theta[None]), slice(None)).weights[:, 0]

    def value_and_gradient(self, theta: Floats, draws: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Values (B,) and gradients (B, p). `draws` says which draws the rows of `theta` belong to."""
        value, slope = self.value_and_slope(self._scores(theta), draws)
        return value, (slope @ self.stages.x).sum(axis=0)

    def value_and_slope(self, scores: Floats, draws: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Values, and their derivatives in (T, B, n) products of features and coefficients, which it overwrites."""
        state = self._forward(scores, draws)
        slope = _pick(self._advantage, draws) * state.agreement
        slope *= state.weights[:-1]
        slope += self._credit(state)
        slope *= 1 - state.agreement
        slope *= self._slope_factor
        return state.value, slope

    def derivatives(self, theta: Floats) -> Derivatives:
        return Derivatives(self, theta)

    def _scores(self, theta: Floats) -> Floats:
        return theta @ self.stages.x.transpose(0, 2, 1)

    def _forward(self, scores: Floats, draws: Ints | slice) -> _Pass:
        scores *= self._score_factor
        if self._offset is not None:
            scores += self._offset
        agreement = np.exp(scores.clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS, out=scores), out=scores)
        agreement += 1
        np.reciprocal(agreement, out=agreement)
        weights = self._normalised(agreement * self._inverse_propensity, _pick(self._start, draws))
        expected = agreement * _pick(self._advantage, draws)
        opening = (weights[0] * (expected[0] + _pick(self._first, draws))).sum(axis=-1)
        td_error, base = np.empty_like(expected), _pick(self._base, draws)
        np.add(base[:-1], expected[1:], out=td_error[:-1])
        td_error[-1] = base[-1]
        stage_means = np.vecdot(weights[1:], td_error)
        value = (opening + stage_means.sum(axis=0)) / self.stages.mean_length
        return _Pass(agreement, weights, td_error, stage_means, value)

    def _normalised(self, ratios: Floats, start: Floats) -> Floats:
        # Rescaling at every stage keeps a long product from overflowing, at a fraction of the cost of logarithms.
        weights = np.empty((len(ratios) + 1, *ratios.shape[1:]))
        weights[0] = start
        for t, current in enumerate(weights[1:]):
            np.multiply(weights[t] if t < self.memory else start, ratios[t], out=current)
            if t >= self.memory:
                for earlier in ratios[t - self.memory + 1 : t]:
                    current *= earlier
                    current += 1e-300 * start
            current *= 1 / current.sum(axis=-1, keepdims=True)
        return weights

    def _credit(self, state: _Pass) -> Floats:
        """For each action, the weighted, centred temporal-difference errors whose weights it enters."""
        credit = state.td_error - state.stage_means[..., None]
        credit *= state.weights[1:]
        for t in range(len(credit) - 2, -1, -1):
            credit[t] += credit[t + 1]
        if self.memory < len(credit):
            credit[: -self.memory] -= credit[self.memory :].copy()
        return credit


class Derivatives:
    """Exact derivatives of the value at one rule, the weights' normalisation included. Each is found on first use.

    With s_t = d log pi(A_t | X_t), the weight w_t has the logarithmic derivative h_t - sum_i w_ti h_ti, where h_t sums
    s over the actions in that weight.
    """

    def __init__(self, objective: ValueObjective, theta: Floats) -> None:
        stages, tau = objective.stages, objective.policy.tau
        state = objective._forward(objective._scores(theta[None]), slice(None))
        agreement, sign = state.agreement[:, 0], objective._sign[:, 0]
        self._x, self._memory, self._weights = stages.x, objective.memory, state.weights[:, 0]
        self._centred = self._weights[1:] * (state.td_error[:, 0] - state.stage_means)
        self._score, self._variance = sign * (1 - agreement), agreement * (1 - agreement)
        self._slope = self._weights[:-1] * self._variance * sign * objective._advantage[:, 0]
        credit = objective._credit(state)[:, 0]
        self._bend = self._slope * sign * (1 - 2 * agreement) - self._variance * credit
        self._first, self._second = tau * stages.mean_length, tau**2 * stages.mean_length
        self.gradient: Floats = np.tensordot(self._slope + self._score * credit, stages.x, 2) / self._first

    @cached_property
    def influence(self) -> Floats:
        """(n, p), what the gradient loses when each episode is left out. Unlike the usual linear influence, this does
        not shrink toward 0 for an episode that carries much of the weight."""
        x, weights, rest = self._x, self._weights, np.maximum(1 - self._weights, 1e-6)
        own, errors = self._slope / rest[:-1], self._centred / rest[1:] ** 2
        means, gradients = np.zeros((2, len(weights), x.shape[2]))
        for t, score in enumerate(self._score):
            later = slice(t, t + self._memory)
            own[t] += score * errors[later].sum(axis=0)
            means[1:][later] += (weights[1:][later] * score) @ x[t]
            gradients[1:][later] += (self._centred[later] * score) @ x[t]
            gradients[t] += self._slope[t] @ x[t]
        return (np.einsum("tn,tnp->np", own, x) - errors.T @ means[1:] - (weights / rest).T @ gradients) / self._first

    @cached_property
    def hessian(self) -> Floats:
        x, hessian, history = self._x, np.zeros(2 * self.gradient.shape), np.zeros(self._x.shape[1:])
        for t, score in enumerate(self._score):
            history += score[:, None] * x[t]
            if t >= self._memory:
                history -= self._score[t - self._memory, :, None] * x[t - self._memory]
            weight_slope = history - self._weights[t + 1] @ history
            half = self._centred[t, :, None] / 2 * weight_slope
            if t + 1 < len(x):
                half += self._slope[t + 1, :, None] * x[t + 1]
            cross = weight_slope.T @ half
            hessian += cross + cross.T + x[t].T @ (self._bend[t, :, None] * x[t])
        return hessian / self._second

    @cached_property
    def information(self) -> Floats:
        """(p, p), the rule's Fisher information: a positive definite guide to the Hessian's shape."""
        roots = np.sqrt(self._weights[:-1] * self._variance)
        rooted = (root[:, None] * x for root, x in zip(roots, self._x, strict=True))
        return np.sum([x.T @ x for x in rooted], axis=0) / self._second


def _pick(array: Floats, draws: Ints | slice) -> Floats:
    return array if array.shape[-2] == 1 else array[..., draws, :]
