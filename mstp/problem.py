"""From a learner's parameters and its data to a problem in which every automatic choice is made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from mstp.adaptive import fit as adaptive
from mstp.core.basis import choose_basis
from mstp.core.inference import Estimates
from mstp.core.memo import Memo
from mstp.core.prepare import Prepared, prepare
from mstp.core.q_function import QFunction
from mstp.core.settings import Settings
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Floats, Ints
from mstp.core.work import Progress
from mstp.errors import InputError
from mstp.options import DEFAULT_TAU, OPTIONS
from mstp.published import fit as published
from mstp.trajectories import Trajectories, is_adjuster

# `policy="auto"` tilts when the less likely action has less than this probability, on average.
POOR_OVERLAP = 0.1


class Method(Protocol):
    """A way to learn a rule over the `offered` columns of the stages."""

    def fit(self, stages: Stages, settings: Settings, seed: int, progress: Progress, memo: Memo) -> Estimates: ...

    def sparse_path(
        self, stages: Stages, settings: Settings, seed: int, sparsities: Sequence[float | None]
    ) -> Floats: ...


METHODS: dict[str, Method] = {"adaptive": adaptive, "published": published}


@dataclass(frozen=True, eq=False)
class Problem:
    """Prepared data, with the settings and the method that will be applied to them.

    `offered` are the columns of the stages that the rule may use. Probabilities, Q and evaluation use them all.
    """

    prepared: Prepared
    settings: Settings
    offered: Ints
    method_name: str
    seed: int

    def fit(self, progress: Progress, memo: Memo) -> Estimates:
        """The rule and its uncertainty over the offered columns, from all the episodes."""
        steps = memo.remember("steps", (self.prepared, tuple(self.offered)), Memo)
        stages = self.prepared.stages.columns(self.offered)
        return METHODS[self.method_name].fit(stages, self.settings, self.seed, progress, steps)

    def sparse_path(self, stages: Stages, sparsities: Sequence[float | None]) -> Floats:
        """The sparse rule at each sparsity, (K, p), from some of the episodes."""
        path = np.zeros((len(sparsities), stages.p))
        path[:, self.offered] = METHODS[self.method_name].sparse_path(
            stages.columns(self.offered), self.settings, self.seed, sparsities
        )
        return path

    def fit_fold(self, stages: Stages, sparsities: Sequence[float | None]) -> tuple[Floats, QFunction]:
        """`sparse_path`, and a flexible Q for judging rules, whatever Q model the learner was given."""
        path = self.sparse_path(stages, sparsities)
        treat = self.settings.policy.probability(stages, path[len(path) // 2])
        return path, QFunction(stages, choose_basis(stages, "spline"), treat)


def pose(model: Any, data: Trajectories, memo: Memo | None = None) -> Problem:
    """Check a `PolicyLearner`'s parameters and settle its automatic choices for these data."""
    _check_parameters(model)
    seed = int(np.random.default_rng().integers(2**32) if model.random_state is None else model.random_state)
    as_published = model.method == "published"
    # The authors' grids of penalties are in the reward's own units unless everything is standardised.
    choices = (model.standardize, seed, model.standardize or not as_published)
    prepared = (memo or Memo()).remember("prepared", (id(data), choices), lambda: (data, prepare(data, *choices)))[1]
    given = {field.name: getattr(model, field.name) for field in fields(Settings)}
    given["policy"] = _policy(model, data, prepared.stages)
    if model.basis == "auto":
        given["basis"] = "linear" if as_published else "spline"
    return Problem(prepared, Settings(**given), _offered(model.features, data, prepared), model.method, seed)


def _policy(model: Any, data: Trajectories, stages: Stages) -> PolicyClass:
    kind = model.policy
    if kind == "auto":
        logged = stages.propensity[stages.available]
        doubtful = data.propensity is None or np.minimum(logged, 1 - logged).mean() < POOR_OVERLAP
        kind = "tilt" if doubtful else "logistic"
    return PolicyClass(kind, DEFAULT_TAU[kind] if model.tau is None else float(model.tau))


def _offered(features: Sequence[str] | None, data: Trajectories, prepared: Prepared) -> Ints:
    allowed = [name for name in data.feature_names if not is_adjuster(name)]
    names = allowed if features is None else [features] if isinstance(features, str) else list(features)
    if unknown := [name for name in names if name not in allowed]:
        cause = "only adjusts the comparison" if unknown[0] in data.feature_names else "does not exist"
        raise InputError(
            f'There is no feature "{unknown[0]}" for the rule: it {cause}. Choose among: {", ".join(allowed)}.'
        )
    offered = np.flatnonzero(np.r_[True, np.isin(data.feature_names, names)][prepared.columns])
    if len(offered) < 2:
        raise InputError(f"features must name at least one feature that varies and is no adjuster; got {names}.")
    return offered


def _check_parameters(model: Any) -> None:
    for name, option in OPTIONS.items():
        option.check(getattr(model, name))
    if model.n_jobs is not None and (not isinstance(model.n_jobs, Integral) or model.n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0; got {model.n_jobs!r}.")
    for name, kind, needs in (("propensity", "classifier", "predict_proba"), ("outcome", "regressor", "predict")):
        given = getattr(model, f"{name}_model")
        usable = not isinstance(given, type) and all(hasattr(given, each) for each in ("get_params", "fit", needs))
        if given is not None and not usable:
            raise InputError(f"{name}_model must be None or a scikit-learn {kind} with `{needs}`; got {given!r}.")
