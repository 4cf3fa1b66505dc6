"""Q as the expected reward still to come under a rule (the paper's Q(1)), using the stationarity of the process.

Q at a stage is the reward now plus the value of the next state. How rewards and next states follow from a state is
much the same at every stage, so both parts are fitted to the decisions of all stages together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mstp.core.objective import QValues
from mstp.core.pooled import Departures, Ridge, Sample
from mstp.core.reward_model import RewardModel
from mstp.core.stages import Stages
from mstp.core.types import Floats


class HeldOut(NamedTuple):
    """Q at episodes that were left out of its fit, and what the state alone did not foresee: of the reward `now`, and
    of the next state's value, `later`. `afterwards` sums Q's errors at the stages that follow. Each is (T, n)."""

    q: QValues
    now: Floats
    later: Floats
    afterwards: Floats


class QFunction:
    """Adds the value of the next state to a model of the reward, by ridge regression on the same terms.

    The shrinkage is chosen for the reward, and for the rule given as (T, n) probabilities of treatment; Q for any
    other rule, outcome or bootstrap draw then takes a few matrix products. Q never leaves the outcome's range.
    """

    def __init__(self, reward: RewardModel, treat: Floats) -> None:
        self.reward, observed = reward, reward.train.observed
        self._transition = Ridge(reward.design.at(slice(-1)), observed[1:])
        self._departures = Departures(reward.design, observed[:-1])
        self.tune(treat)

    def tune(self, treat: Floats) -> None:
        """Choose the shrinkage of the next state's value afresh, for another rule."""
        self._total(self.reward.coefficients, treat, Sample(), tune=True)

    def held_out(self, treat: Floats) -> HeldOut:
        """At the training episodes, each predicted from the folds that do not hold it."""
        reward, stages = self.reward, self.reward.stages
        level, effect = reward.at_own_fold(self._total(reward.by_fold, treat, Sample(folds=True)))
        q = QValues(*(part[:, 0] for part in _bounded(level[:, None], effect[:, None], stages, stages.reward[:, None])))
        now, following = reward.held_out[0], np.zeros(level.shape)
        following[:-1] = (q.untreated + treat * q.effect)[1:]
        errors = stages.reward + following - q.untreated - stages.action * q.effect
        return HeldOut(
            q=q,
            now=stages.reward - now.clip(stages.reward.min(), stages.reward.max()),
            later=following - (level - now),
            afterwards=errors.sum(axis=0) - errors.cumsum(axis=0),
        )

    def redrawn(self, q: QValues, treat: Floats, counts: Floats) -> QValues:
        """`q`, the held-out Q of this rule, as each bootstrap draw would change it: (T, B, n) for (B, n) counts."""
        reward = self.reward
        if reward.train is not reward.stages:
            return q  # With data to spare, Q's own noise adds next to nothing.
        sample = Sample(counts=np.vstack([np.ones(reward.train.n), counts]))
        total = self._total(reward.solve(reward.train.reward[:, None], sample), treat, sample)
        level, effect = reward.at(total[:, 1:] - total[:, :1], reward.stages)
        untreated = level - reward.stages.propensity[:, None] * effect
        return QValues(q.untreated[:, None] + untreated, q.effect[:, None] + effect)

    def predict(self, treat: Floats, outcomes: Floats, other: Stages, shares: Floats | None = None) -> QValues:
        """Q at other episodes, (T, B, n_other), for (T, B, n) outcomes at the training episodes.

        Args:
            treat: The rule at the training episodes: (T, n), or (T, B, n) for one rule to each outcome.
            shares: (T, B), if each outcome is at each stage that multiple of the reward.
        """
        reward = self.reward
        if shares is None or treat.ndim == 3:
            now = reward.solve(outcomes[..., reward.rows], Sample())
            return _bounded(*reward.at(self._total(now, treat, Sample()), other), other, outcomes)
        # Bound the whole reward's Q and share out the change, so that the parts still add up to the whole.
        now = np.c_[np.ones(len(shares)), shares][..., None] * reward.coefficients
        level, effect = reward.at(self._total(now, treat, Sample()), other)
        free = (level - other.propensity[:, None] * effect, effect)
        whole = _bounded(level[:, :1], effect[:, :1], other, reward.stages.reward[:, None])
        to_come = (np.cumsum(shares[::-1], axis=0) / np.arange(1, len(shares) + 1)[:, None])[::-1, :, None]
        return QValues(*(part[:, 1:] + to_come * (held - part[:, :1]) for part, held in zip(free, whole, strict=True)))

    def _total(self, now: Floats, treat: Floats, sample: Sample, tune: bool = False) -> Floats:
        """Q's (T, B, m) coefficients from those of each stage's own outcome, last stage first.

        The value of having some number of stages to go can be read at the next state of every stage, so each step
        back learns from all the transitions.
        """
        train, following = self.reward.train, self.reward.design.at(slice(1, None))
        treat = treat.reshape(len(treat), -1, treat.shape[-1])[..., self.reward.rows]
        departure, reached = (treat - train.propensity[:, None])[1:], train.observed.sum(axis=1)
        total, last = now.copy(), train.horizon - 1
        for t in reversed(range(last)):
            value, effect = following.parts(total[t + 1])
            effect *= departure
            value += effect
            if tune and t in (last - 1, last // 2):
                self._transition.tune(value[:, 0])
            pooled = self._transition.solve(value, sample) * (reached[t + 1] / max(reached[t], 1))
            total[t] += self._departures.correct(pooled, value[t], t, sample, tune)
        return total


def _bounded(level: Floats, effect: Floats, stages: Stages, outcomes: Floats) -> QValues:
    """Q of each action, held within what the (T, B, n) outcomes that are still to come could add up to."""
    untreated = level - stages.propensity[:, None] * effect
    lowest, highest = (np.cumsum(end[::-1], axis=0)[::-1, :, None] for end in (outcomes.min(2), outcomes.max(2)))
    untreated, treated = (q.clip(lowest, highest) * stages.observed[:, None] for q in (untreated, untreated + effect))
    return QValues(untreated, treated - untreated)
