"""A simulated scenario: its logs, any rule's true gain in it, and its best rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

import mstp
from mstp.core.types import Floats
from mstp.options import DEFAULT_TAU

OfState = Callable[[Floats], Floats]
"""From (..., d) features to a number for each state."""
Noise = Callable[[Floats, np.random.Generator], Floats]
"""Rewards, from their means."""
TEST_DECISIONS = 60_000


def constant(value: float) -> OfState:
    return lambda x: np.full(x.shape[:-1], value)


def normal_noise(mean: Floats, rng: np.random.Generator) -> Floats:
    return mean + rng.standard_normal(mean.shape)


@dataclass(frozen=True, eq=False)
class Scenario:
    """Features are correlated, standard normal and autoregressive, and treatment may push them.

    The mean reward is `untreated(x) + action * (effect(x) + a subject's own response)`.

    Attributes:
        root: (d, d) Cholesky factor of the features' correlation.
        persistence: (d,) how much of each feature carries over to the next stage.
        push: (d,) what a treatment adds to the next stage's features.
        logging, allowed: The probability of treatment in the logs where it is allowed, and where that is.
        known: Whether the analyst is given those probabilities.
        n_subjects: 0 for episodes that stand alone. Subjects differ in level, in response and in their usual features.
        previous_action: Whether the last feature is the previous action.
        lost_share: The share of episodes, those with the worst rewards after treatment, that the logs lose.
    """

    seed: int
    n_stages: int
    root: Floats
    persistence: Floats
    untreated: OfState
    effect: OfState
    push: Floats
    logging: OfState
    allowed: OfState
    noise: Noise = normal_noise
    known: bool = True
    n_subjects: int = 0
    response_spread: float = 0.0
    previous_action: bool = False
    lost_share: float = 0.0

    def sample(self, n: int = 500, number: int = 0) -> mstp.Trajectories:
        """Logs of `n` episodes, less any that are lost. Each `number` gives fresh ones."""
        rng = np.random.default_rng([self.seed, 1, number])
        subjects = np.arange(n) % (self.n_subjects or n)
        x, treat, actions = self._roll(self.logging, self._unpushed(subjects, rng), rng.random((self.n_stages, n)))
        level, response = rng.standard_normal((2, n))[:, subjects] * bool(self.n_subjects)
        mean = self.untreated(x) + level + actions * (self.effect(x) + self.response_spread * response)
        rewards = self.noise(mean, rng)
        data = mstp.Trajectories(
            x.transpose(1, 0, 2),
            actions.T,
            rewards.T,
            treat.T if self.known else None,
            subjects=subjects if self.n_subjects else None,
            available=self.allowed(x).T,
        )
        if not self.lost_share:
            return data
        worst = np.where(actions, rewards, np.inf).min(axis=0)
        lost = worst < np.quantile(worst, self.lost_share)
        return data.subset(~lost).replace(lost=(int(lost.sum()), 0))

    def value(self, rule: mstp.Rule | OfState) -> float:
        """The true average reward of a rule, or of a function that gives P(treat). All share their random numbers."""
        x, treat, _ = self._roll(rule.probability if isinstance(rule, mstp.Rule) else rule, *self._test)
        return float(np.mean(self.untreated(x) + treat * self.effect(x)))

    def gain(self, rule: mstp.Rule | OfState) -> float:
        """The true gain in average reward over logged practice."""
        return self.value(rule) - self.value(self.logging)

    def regret(self, rule: mstp.Rule | OfState, kind: str, best: Floats | None = None) -> float:
        """The share that a rule leaves untaken of the way to the best of a `kind`, from a coin flip (for a tilt,
        from logged practice). That `best` rule's line is found unless it is given."""
        if kind not in self._ends:
            start = self.logging if kind == "tilt" else constant(0.5)
            self._ends[kind] = self.value(start), self.value(self.rule(self.best(kind) if best is None else best, kind))
        lowest, highest = self._ends[kind]
        return (highest - self.value(rule)) / (highest - lowest)

    def rule(self, line: Floats, kind: str) -> OfState:
        """The "logistic", "tilt" or "yes_or_no" rule along an intercept and slopes of the raw features."""
        if kind == "yes_or_no":
            return lambda x: (line[0] + x @ line[1:] > 0) * 1.0
        centre, scale = self._moments
        size = DEFAULT_TAU[kind] * np.linalg.norm(np.r_[line[0] + centre @ line[1:], scale * line[1:]]) + 1e-300
        return lambda x: expit((logit(self.logging(x)) if kind == "tilt" else 0) + (line[0] + x @ line[1:]) / size)

    def standardised(self, line: Floats) -> Floats:
        """An intercept and slopes of the raw features as a unit vector for the standardised ones."""
        centre, scale = self._moments
        theta = np.r_[line[0] + centre @ line[1:], scale * line[1:]]
        return theta / np.linalg.norm(theta)

    def best(self, kind: str) -> Floats:
        """The line of the best rule of a kind, over all features.

        It maximises the rule's mean advantage over the states that it leads to, by policy iteration. A yes-or-no rule
        is found as a nearly hard logistic one.
        """
        (centre, scale), tau = self._moments, DEFAULT_TAU.get(kind, 0.03)
        policy, theta = self.logging, None
        for _ in range(3 if self._remembers else 1):
            x = self._roll(policy, *self._test)[0]
            rows = self.allowed(x) > 0
            z = np.column_stack([np.ones(rows.sum()), (x[rows] - centre) / scale])
            advantage = self._advantage(policy, x)[rows]
            offset = logit(self.logging(x[rows])) if kind == "tilt" else 0.0
            start = np.linalg.lstsq(z.T @ z, advantage @ z)[0] if theta is None else theta
            theta = _climb(z / tau, offset, advantage, start)
            line = np.r_[theta[0] - centre @ (theta[1:] / scale), theta[1:] / scale]
            policy = self.rule(line, kind)
        return line

    def _advantage(self, policy: OfState, x: Floats) -> Floats:
        """What treating adds to the reward now and, if the policy is followed afterwards, later: (T, n)."""
        advantage = self.effect(x)
        for t in range(self.n_stages - 1) if self._remembers else ():
            for action, sign in ((True, 1), (False, -1)):
                later, treat, _ = self._roll(policy, *self._test, forced=(t, action))
                advantage[t] += sign * (self.untreated(later) + treat * self.effect(later))[t + 1 :].sum(axis=0)
        return advantage

    def _unpushed(self, subjects: np.ndarray, rng: np.random.Generator) -> Floats:
        """(T, n, d) features as they would be without any treatment."""
        x = rng.standard_normal((self.n_stages + 1, len(subjects), len(self.root))) @ self.root.T
        for t in range(1, self.n_stages):
            x[t] = self.persistence * x[t - 1] + np.sqrt(1 - self.persistence**2) * x[t]
        return 0.8 * x[:-1] + 0.6 * x[-1, subjects] if self.n_subjects else x[:-1]

    def _roll(
        self, policy: OfState, unpushed: Floats, luck: Floats, forced: tuple[int, bool] | None = None
    ) -> tuple[Floats, Floats, np.ndarray]:
        """Features, probabilities of treatment and actions, stage first."""
        x, treat, actions = unpushed.copy(), np.zeros(luck.shape), np.zeros(luck.shape, dtype=bool)
        moved = np.flatnonzero(self.push)
        pushed = np.zeros((luck.shape[1], len(moved)))
        for t in range(self.n_stages):
            x[t][:, moved] += pushed
            if self.previous_action:
                x[t, :, -1] = actions[t - 1] if t else 0.0
            treat[t] = policy(x[t]) * self.allowed(x[t])
            actions[t] = forced[1] if forced and forced[0] == t else luck[t] < treat[t]
            pushed = self.persistence[moved] * pushed + actions[t, :, None] * self.push[moved]
        return x, treat, actions

    @property
    def _remembers(self) -> bool:
        return bool(self.push.any() or self.previous_action)

    @cached_property
    def _test(self) -> tuple[Floats, Floats]:
        rng, n = np.random.default_rng([self.seed, 2]), TEST_DECISIONS // self.n_stages
        return self._unpushed(np.arange(n), rng), rng.random((self.n_stages, n))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        x = self._roll(self.logging, *self._test)[0]
        x = x[self.allowed(x) > 0]
        return x.mean(axis=0), np.where(x.std(axis=0) > 0, x.std(axis=0), 1.0)

    @cached_property
    def _ends(self) -> dict[str, tuple[float, float]]:
        return {}


def _climb(z: Floats, offset: Floats | float, advantage: Floats, start: Floats) -> Floats:
    """The unit vector that maximises the mean of expit(offset + z · theta) × advantage."""
    advantage = advantage / (np.abs(advantage).sum() or 1.0)

    def loss(free: Floats) -> tuple[float, Floats]:
        length = np.linalg.norm(free)
        theta = free / length
        treat = expit(offset + z @ theta)
        gradient = (treat * (1 - treat) * advantage) @ z
        return -float(treat @ advantage), (theta * (theta @ gradient) - gradient) / length

    start = start / np.linalg.norm(start) if start.any() else np.eye(len(start))[0]
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 40}).x
    return found / np.linalg.norm(found)
