"""The learner's settings once they are checked and every automatic choice is made."""

from __future__ import annotations

from dataclasses import dataclass

from mstp.core.stages import PolicyClass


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
    n_bootstrap: int
    n_jobs: int | None

    @property
    def strictness(self) -> float:
        """The multiple of the tuned penalty."""
        return 1.0 if self.sparsity is None else float(self.sparsity)
