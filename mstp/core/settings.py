"""What a method is given: the settings, with every automatic choice made, and the episodes to learn from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mstp.core.q_function import QFunction
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Floats, Ints


@dataclass(frozen=True)
class Settings:
    """See `PolicyLearner` for each field."""

    policy: PolicyClass
    q_model: str
    basis: str
    penalty: str
    sparsity: float | None
    decorrelation: str
    memory: int | None
    standardize: bool
    n_bootstrap: int
    n_jobs: int | None

    @property
    def strictness(self) -> float:
        """The multiple of the tuned penalty."""
        return 1.0 if self.sparsity is None else float(self.sparsity)


@dataclass(frozen=True, eq=False)
class Training:
    """The `episodes` that a rule is learned from, the columns `offered` to it, and a Q that has seen no others."""

    q_function: QFunction
    episodes: Ints
    offered: Ints

    @cached_property
    def wide(self) -> Stages:
        """The episodes with every column, adjusters included."""
        return self.q_function.stages.take(self.episodes)

    @cached_property
    def stages(self) -> Stages:
        """The episodes with the offered columns alone."""
        return self.wide.columns(self.offered)

    def treat(self, policy: PolicyClass, theta: Floats) -> Floats:
        """A rule's probabilities of treatment at all the episodes of the data, (T, n), as Q needs them."""
        everything, used = self.q_function.stages, np.flatnonzero(theta)
        return policy.probability(everything.columns(self.offered[used]), theta[used])
