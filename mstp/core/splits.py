"""An order of episodes that depends only on what they hold, and the folds of repeated cross-fitting."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mstp.core.stages import assign_folds, clusters
from mstp.core.types import Floats, Ints
from mstp.trajectories import Trajectories

N_FOLDS = 5
# Up to this many stages in all: the repeats, and the most clusters that are instead left out one at a time.
EFFORT = ((40_000, 3, 20), (100_000, 2, 10))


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


def assign_splits(data: Trajectories, seed: int) -> Ints:
    """Each episode's fold in each repeat, (R, n).

    Estimated probabilities vary most with the subjects that they are fitted on. There, a few clusters get a fold each,
    which leaves nothing to chance.
    """
    cluster, n_rows = clusters(data), data.lengths.sum()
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
