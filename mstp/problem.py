"""From a learner's parameters and its data to a problem in which every automatic choice is made."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier, is_regressor

from mstp.adaptive import fit as adaptive
from mstp.adaptive.effect import Effect
from mstp.core.design import MOST_Q_ROWS
from mstp.core.inference import Estimates
from mstp.core.outcome_model import with_boosting, with_regressor
from mstp.core.prepare import Prepared, prepare
from mstp.core.q_function import QFit, QFunction
from mstp.core.settings import Settings, Training
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Bools, Floats, Ints
from mstp.core.work import Memo, Progress
from mstp.errors import InputError
from mstp.options import DEFAULT_TAU, OPTIONS
from mstp.published import fit as published
from mstp.trajectories import Trajectories, is_adjuster, require_trajectories

# `policy="auto"` tilts when the less likely action has less than this probability, on average.
POOR_OVERLAP = 0.1
# On large data a fold's rule is learned from a sample of the episodes, which keeps this many of each action.
FEWEST_IN_FOLD = 4000


@dataclass(frozen=True, eq=False)
class Fold:
    """The held-out episodes, and what was fitted to the `train` ones: a rule for each sparsity, and a Q model."""

    held: Bools
    train: Ints
    path: Floats
    q_function: QFit


@dataclass(frozen=True, eq=False)
class Problem:
    """Prepared data, with the settings and the method that will be applied to them.

    Attributes:
        offered: The columns of the stages that the rule may use. Propensity scores, Q and evaluation use them all.
        q_function, effect: The steps of a fit that come before the softness and the penalty matter.
    """

    prepared: Prepared
    q_function: QFunction
    effect: Effect
    settings: Settings
    offered: Ints
    method_name: str
    seed: int

    def fit(self, progress: Progress) -> Estimates:
        """The rule and its uncertainty over the offered columns, from all the episodes."""
        training = Training(self.q_function, np.arange(self.prepared.stages.n), self.offered)
        if self.method_name == "published":
            return published.fit(training, self.settings, self.seed, progress)
        return adaptive.fit(training, self.effect, self.settings, self.seed, progress)

    def sparse_path(self, sparsities: Sequence[float | None]) -> Floats:
        """The sparse rule at each sparsity, (K, p), from all the episodes."""
        return self._path(
            Training(self.q_function, np.arange(self.prepared.stages.n), self.offered), sparsities, self.effect
        )

    def fit_fold(self, held: Bools, sparsities: Sequence[float | None]) -> Fold:
        """`sparse_path` without the `held` episodes, and a flexible Q for judging rules, whatever the learner's is.

        Q keeps the terms and the penalties that were chosen on all the episodes. Every coefficient is fitted afresh.
        """
        stages, own = self.prepared.stages, self.q_function.without(held)
        train = np.flatnonzero(~held & (np.arange(stages.n) % stages.stride(MOST_Q_ROWS, FEWEST_IN_FOLD) == 0))
        flexible = own if self._flexible is self.q_function else self._flexible.without(held)
        return Fold(held, train, self._path(Training(own, train, self.offered), sparsities), flexible.fit())

    @cached_property
    def _flexible(self) -> QFunction:
        if self.q_function.design.basis.kind == "spline":
            return self.q_function
        splines = QFunction.of(self.prepared.stages, "spline")
        return adaptive.pilot(splines, self.offered, self.settings.policy.kind)[0]

    def _path(self, training: Training, sparsities: Sequence[float | None], effect: Effect | None = None) -> Floats:
        path = np.zeros((len(sparsities), self.prepared.stages.p))
        if self.method_name == "published":
            path[:, self.offered] = published.sparse_path(training, self.settings, self.seed, sparsities)
        else:
            path[:, self.offered] = adaptive.sparse_path(training, self.settings, sparsities, effect)
        return path


def pose(model: Any, data: Trajectories, memo: Memo | None = None) -> Problem:
    """Check a `PolicyLearner`'s parameters and settle its automatic choices for these data."""
    _check_parameters(model)
    require_trajectories(data)
    memo, as_published = memo or Memo(), model.method == "published"
    seed = int(np.random.default_rng().integers(2**32) if model.random_state is None else model.random_state)
    key = (data, model.standardize, seed, as_published, _fingerprint(model.propensity_model))
    plain = memo.remember("prepared", key, lambda: _prepare(model, data, seed))
    offered, choices = _offered(model.features, data, plain), (plain, model.basis, _fingerprint(model.outcome_model))
    prepared, untuned = memo.remember("reward", choices, lambda: _model_reward(model, data, plain))
    given = {field.name: getattr(model, field.name) for field in fields(Settings)}
    given["policy"] = _policy(model, data, prepared.stages)
    if model.basis == "auto":
        given["basis"] = "linear" if as_published else "spline"
    kind = given["policy"].kind
    pilot = memo.remember("pilot", (untuned, tuple(offered), kind), lambda: adaptive.pilot(untuned, offered, kind))
    return Problem(prepared, *pilot, Settings(**given), offered, model.method, seed)


def _prepare(model: Any, data: Trajectories, seed: int) -> Prepared:
    as_published = model.method == "published"
    return prepare(
        data,
        model.standardize,
        seed,
        # The authors' grids of penalties are in the reward's own units unless everything is standardised.
        scale_rewards=model.standardize or not as_published,
        propensity_model=model.propensity_model,
        keep_order=as_published and data.subjects is None,
    )


def _model_reward(model: Any, data: Trajectories, prepared: Prepared) -> tuple[Prepared, QFunction]:
    """The model of reward, and the data with any held-out prediction that it builds on."""
    kind = "spline" if model.basis == "auto" else model.basis
    if model.outcome_model is not None:
        features, rewards = data.features[prepared.order].swapaxes(0, 1), data.rewards[prepared.order].T
        reward = with_regressor(prepared.stages, kind, model.outcome_model, features, rewards)
        helper = type(model.outcome_model).__name__
    else:
        reward, helper = QFunction.of(prepared.stages, kind), "boosted trees, which lowered its held-out error"
        if model.basis == "auto":
            reward = with_boosting(reward)
    notes = () if reward.stages.prediction is None else (f"The model of reward builds on {helper}.",)
    return replace(prepared, stages=reward.stages, notes=(*prepared.notes, *notes)), reward


def _fingerprint(estimator: Any) -> Hashable:
    return None if estimator is None else (estimator, repr(estimator.get_params()))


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
    for name, kind, suits in (
        ("propensity_model", "classifier", is_classifier),
        ("outcome_model", "regressor", is_regressor),
    ):
        given = getattr(model, name)
        if given is not None and not (isinstance(given, BaseEstimator) and suits(given)):
            raise InputError(f"{name} must be a scikit-learn {kind} or None; got {given!r}.")
