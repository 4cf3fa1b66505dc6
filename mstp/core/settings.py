"""The learner's settings once they are checked and every automatic choice is made."""

from __future__ import annotations

from dataclasses import dataclass

from mstp.core.stages import PolicyClass


@dataclass(frozen=True)
class Settings:
    """See `PolicyLearner` for each field."""

    policy: PolicyClass
    q_model: str = "q_function"
    basis: str = "spline"
    penalty: str = "adaptive_l1"
    sparsity: float | None = None
    decorrelation: str = "support"
    memory: int | None = None
    n_bootstrap: int = 100
    n_jobs: int | None = None
