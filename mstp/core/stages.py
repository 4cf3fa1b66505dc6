"""Episodes laid out stage by stage, the form that every estimator works on, and their folds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from mstp.core.types import Bools, Floats, Ints
from mstp.trajectories import Trajectories

# With fewer subjects than this, folds and standard errors take periods or episodes as their units.
FEWEST_SUBJECTS = 4
N_FOLDS = 5
# Up to this many stages in all: the repeats, and the most clusters that are instead left out one at a time.
EFFORT = ((40_000, 3, 20), (100_000, 2, 10))
FEWEST_THINNED = 500
CACHED_NUMBERS = 100_000
MOST_CROSSING_OVER = 0.02
# Log-odds that make treatment impossible: an unavailable stage then has probability 0 and weight ratio 1.
NEVER = -1e30


@dataclass(frozen=True, eq=False)
class Stages:
    """`x` is (T, n, p) with the intercept first; `cluster` is (n,); the rest are (T, n).

    Stages beyond an episode's end are unavailable and hold zeros. `prediction` is an outcome model's cross-fitted
    estimate of the reward, if there is one.
    """

    x: Floats
    action: Bools
    reward: Floats
    propensity: Floats
    available: Bools
    observed: Bools
    cluster: Ints
    prediction: Floats | None = None

    @classmethod
    def of(cls, data: Trajectories, propensity: Floats, order: Ints | None = None) -> Stages:
        """The data with their (n, T) treatment probabilities, and with the episodes in some `order` or as given."""
        order = np.arange(data.n_episodes) if order is None else order
        x = np.empty((data.n_stages, data.n_episodes, data.n_features + 1))
        for part in chunks(data.n_episodes, x.shape[0] * x.shape[2]):
            x[:, part, 0], x[:, part, 1:] = data.observed[order[part]].T, data.features[order[part]].swapaxes(0, 1)
        action, available, observed = (flags[order].T.copy() for flags in (data.actions, data.available, data.observed))
        reward, logged = (values[order].T.copy() for values in (data.rewards, propensity))
        return cls(x, action, reward, logged, available, observed, pd.factorize(clusters(data)[order])[0])

    @property
    def horizon(self) -> int:
        return self.x.shape[0]

    @property
    def n(self) -> int:
        return self.x.shape[1]

    @property
    def p(self) -> int:
        return self.x.shape[2]

    @property
    def n_clusters(self) -> int:
        return int(self.cluster.max()) + 1

    @property
    def assigned_by_cluster(self) -> bool:
        """Whether episodes are single decisions and each cluster has one action, as when schools are randomised."""
        treated, untreated = (np.bincount(self.cluster, arm) for arm in (self.action[0], ~self.action[0]))
        crossing = np.minimum(treated, untreated).sum() / max(min(treated.sum(), untreated.sum()), 1)
        return self.horizon == 1 and len(treated) < self.n and bool(crossing <= MOST_CROSSING_OVER)

    @cached_property
    def mean_length(self) -> float:
        return float(self.observed.sum() / self.n)

    @cached_property
    def logged_log_odds(self) -> Floats:
        return logit(np.where(self.available, self.propensity, 0.5))

    @property
    def centre(self) -> Floats:
        return self._moments[0]

    @property
    def spread(self) -> Floats:
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.moments(self.observed)

    def moments(self, rows: Bools) -> tuple[Floats, Floats]:
        """Each column's mean and standard deviation over some (T, n) rows; 0 and 1 for the intercept."""
        shares, x = rows.ravel() / rows.sum(), self.x.reshape(-1, self.p)
        centre = shares @ x
        centre[0] = 0.0
        spread = np.sqrt(sum(shares[part] @ (x[part] - centre) ** 2 for part in chunks(*x.shape)))
        return centre, np.where(spread > 1e-10 * np.abs(centre), spread, 1.0)

    def take(self, episodes: Ints | Bools) -> Stages:
        if np.array_equal(episodes, np.arange(self.n)):
            return self
        places = np.arange(self.n)[episodes]
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "cluster"}
        parts = {name: array.take(places, axis=1) for name, array in arrays.items() if array is not None}
        return Stages(**parts, cluster=pd.factorize(self.cluster[episodes])[0])

    def stride(self, most_rows: int, fewest_of_each_action: int = 0) -> int:
        """The step between episodes that leaves about `most_rows` stages, unless too few of an action would remain."""
        stride = min(-(-self.reward.size // most_rows), self.n // FEWEST_THINNED)
        if fewest_of_each_action:
            treated = int(self.action.sum())
            stride = min(stride, min(treated, int(self.available.sum()) - treated) // fewest_of_each_action)
        return max(stride, 1)

    def thinned(self, most_rows: int) -> Stages:
        """Evenly spaced episodes with about `most_rows` stages between them, or all if they have fewer."""
        return self.take(np.arange(0, self.n, self.stride(most_rows)))

    def columns(self, keep: Ints | Bools) -> Stages:
        chosen = np.arange(self.p)[keep]
        return replace(self, x=self.x if len(chosen) == self.p else self.x.take(chosen, axis=2))


@dataclass(frozen=True)
class PolicyClass:
    """How coefficients become probabilities: `logistic` starts from even odds, `tilt` from logged practice."""

    kind: str
    tau: float

    def offset(self, stages: Stages) -> Floats:
        return np.where(stages.available, stages.logged_log_odds if self.kind == "tilt" else 0.0, NEVER)

    def probability(self, stages: Stages, theta: Floats) -> Floats:
        """P(treat), (T, n)."""
        return expit(self.offset(stages) + stages.x @ theta / self.tau)


def chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that fit in the processor's cache, where a chain of array operations is several times quicker."""
    size = max(1, CACHED_NUMBERS // width)
    return (slice(at, at + size) for at in range(0, n_rows, size))


def clusters(data: Trajectories) -> Ints:
    """The independent unit of each episode, numbered from 0: its subject, where there are enough of them; failing
    that its subject's period; failing that itself."""
    subject = np.zeros(data.n_episodes, dtype=int) if data.subjects is None else pd.factorize(data.subjects)[0]
    if subject.max() + 1 >= FEWEST_SUBJECTS:
        return subject
    if data.periods is not None:
        period = pd.factorize(pd.factorize(data.periods)[0] * FEWEST_SUBJECTS + subject)[0]
        if period.max() + 1 >= FEWEST_SUBJECTS:
            return period
    return np.arange(data.n_episodes)


def assign_folds(cluster: Ints, n_folds: int, rng: np.random.Generator) -> Ints:
    """A fold for each episode that keeps clusters whole."""
    return (rng.permutation(int(cluster.max()) + 1) % n_folds)[cluster]


def canonical_order(data: Trajectories) -> Ints:
    """A shuffle of the episodes that is the same however the rows were ordered and the labels spelt."""
    n, cluster = data.n_episodes, clusters(data)
    rank = np.zeros(n, dtype=np.int64)
    for column in _columns(data):
        rank = np.unique(rank * n + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
        if rank.max() == n - 1:
            break
    # Identical episodes are told apart by the company they keep.
    company = [np.bincount(cluster, (rank + 1.0) ** power)[cluster] for power in (1, 2)]
    return np.lexsort((*company, rank))[np.random.default_rng(0).permutation(n)]


def assign_splits(data: Trajectories, order: Ints, seed: int) -> Ints:
    """Each episode's fold in each repeat, (R, n), with the episodes in some `order`.

    Estimated probabilities vary most with the subjects that they are fitted on. There, a few clusters get a fold each,
    which leaves nothing to chance.
    """
    cluster, n_rows = pd.factorize(clusters(data)[order])[0], data.lengths.sum()
    repeats, most_alone = next(((r, alone) for most, r, alone in EFFORT if n_rows <= most), (1, N_FOLDS))
    if cluster.max() < (most_alone if data.propensity is None else N_FOLDS):
        return cluster[None]
    rng = np.random.default_rng([seed, 0])
    return np.array([assign_folds(cluster, N_FOLDS, rng) for _ in range(repeats)])


def _columns(data: Trajectories) -> Iterator[Floats]:
    """Features come first, so that a placebo or a cost leaves the order alone."""
    for t in range(data.n_stages):
        yield from data.features[:, t].T
    for values in (data.observed, data.available, data.actions, data.rewards, data.propensity, *data.outcomes.values()):
        if values is not None:
            yield from values.T
