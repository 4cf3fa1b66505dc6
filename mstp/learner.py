"""The estimator that users call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, logit
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mstp.adaptive.one_step import DECORRELATIONS
from mstp.adaptive.penalty import PENALTIES
from mstp.core.basis import BASES
from mstp.core.cautions import few_subjects, interval_cautions
from mstp.core.inference import Estimates, JointTest, check_level
from mstp.core.memo import Memo
from mstp.core.prepare import Prepared, prepare
from mstp.core.propensity import describe_propensity
from mstp.core.settings import Settings
from mstp.core.stages import PolicyClass, Stages
from mstp.core.types import Floats, Ints
from mstp.core.work import Callback, Progress, one_blas_thread
from mstp.errors import InputError
from mstp.rule import Rule
from mstp.trajectories import INTERCEPT, Trajectories

DEFAULT_TAU = {"logistic": 0.2, "tilt": 1.5}
# `policy="auto"` tilts when the less likely action has less than this probability, on average.
POOR_OVERLAP = 0.1
_CHOICES = {
    "method": ("adaptive", "published"),
    "policy": ("auto", "logistic", "tilt"),
    "q_model": ("q_function", "min_variance", "none"),
    "basis": ("auto", *BASES),
    "penalty": PENALTIES,
    "decorrelation": DECORRELATIONS,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """Prepared data, with the settings and the method that will be applied to them.

    `offered` are the columns of the stages that the rule may use. Probabilities and evaluation use them all.
    """

    prepared: Prepared
    settings: Settings
    offered: Ints
    method_name: str
    seed: int

    @property
    def method(self) -> ModuleType:
        """A module with `fit` and `sparse_path`, imported on first use."""
        return import_module(f"mstp.{self.method_name}.fit")

    def sparse_path(self, stages: Stages, sparsities: Sequence[float | None]) -> Floats:
        """The sparse rule at each sparsity, (K, p), from some of the episodes."""
        path = np.zeros((len(sparsities), stages.p))
        path[:, self.offered] = self.method.sparse_path(
            stages.columns(self.offered), self.settings, self.seed, sparsities
        )
        return path


class PolicyLearner(BaseEstimator):
    """Learns a sparse treatment rule, with confidence intervals for its coefficients.

    Args:
        method: "adaptive", or "published" for the paper's algorithms as written.
        policy: "logistic" (the paper's class), "tilt" (a nudge to logged practice), or "auto": a tilt when treatment
            probabilities are estimated or one action is rare.
        q_model: "q_function" (the paper's Q(1)), "min_variance" (Q(2)) or "none" (Q(0)).
        tau: Softness; smaller is closer to yes-or-no. None: 0.2 for "logistic" and 1.5 for "tilt".
        standardize: Whether `theta_` applies to standardised features, or to the features as given.
        n_bootstrap: Draws; 0 gives Wald intervals only.
        random_state: The seed of folds and draws; None takes a fresh one.
        n_jobs: Workers, as in joblib. The result does not depend on it.
        sparsity: None tunes the penalty. A number multiplies the tuned level ("adaptive") or a soft threshold of
            0.1 ("published"); larger keeps fewer features.
        basis: Q's terms: "linear", "polynomial", "spline", or "auto" (splines; linear for "published").
        penalty: "adaptive_l1", "mcp" or "scad", for "adaptive".
        decorrelation: "support", or "dantzig" for a large support, for "adaptive".
        memory: For long horizons, weight only this many of the latest actions. It trades variance for some bias.
        features: Names of the features that the rule may use; None offers all. The rest still adjust the estimated
            probabilities and the evaluation, so narrowing the rule does not bring confounding back.

    Attributes:
        theta_: (d + 1,) sparse coefficients of unit norm, intercept first.
        rule_: The fitted `Rule`, with the policy class, tau and scaling that were used.
        notes_: What was estimated, clipped or left out.
        cautions_: Why the intervals may not hold; empty when there is no such sign.
    """

    def __init__(
        self,
        method: str = "adaptive",
        policy: str = "auto",
        q_model: str = "q_function",
        tau: float | None = None,
        standardize: bool = True,
        n_bootstrap: int = 100,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        sparsity: float | None = None,
        basis: str = "auto",
        penalty: str = "adaptive_l1",
        decorrelation: str = "support",
        memory: int | None = None,
        features: Sequence[str] | None = None,
    ) -> None:
        self.method = method
        self.policy = policy
        self.q_model = q_model
        self.tau = tau
        self.standardize = standardize
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.sparsity = sparsity
        self.basis = basis
        self.penalty = penalty
        self.decorrelation = decorrelation
        self.memory = memory
        self.features = features

    def fit(self, data: Trajectories, progress: Callback | None = None) -> PolicyLearner:
        """Fit the rule. `progress(share, step)` is called between steps; returning False raises `Cancelled`."""
        return self._fit(data, progress, Memo())

    def _fit(self, data: Trajectories, progress: Callback | None, memo: Memo) -> PolicyLearner:
        """Fits that share their data, features, seed, scaling and method may share a `memo` of earlier steps."""
        report = Progress(progress)
        report(0.0, "Preparing the episodes")
        with one_blas_thread:
            problem = pose(self, data, memo)
            prepared, settings = problem.prepared, problem.settings
            stages, columns = prepared.stages.columns(problem.offered), prepared.columns[problem.offered]
            estimates: Estimates = problem.method.fit(stages, settings, problem.seed, report.part(0.02, 1), memo)
            cautions = (*interval_cautions(stages, settings, estimates), *few_subjects(data))
            theta = np.zeros(data.n_features + 1)
            theta[columns] = estimates.sparse
            rule = _rule(data, prepared, settings.policy, theta)
        report(1.0, "Done")
        self.rule_: Rule = rule
        self.estimates_: Estimates = estimates
        self.columns_: Ints = columns
        self.notes_: tuple[str, ...] = prepared.notes
        self.cautions_: tuple[str, ...] = cautions
        return self

    @property
    def theta_(self) -> Floats:
        return self._fitted().theta

    def summary(self, level: float = 0.95, interval: str = "auto", simultaneous: bool = False) -> pd.DataFrame:
        """One row for the intercept and for each feature.

        Args:
            level: The confidence level.
            interval: "wald", "bootstrap", or "auto": the bootstrap if there are at least 10 draws.
            simultaneous: Make intervals and p-values hold for all coefficients at once.

        Returns:
            `sparse`, `one_step`, `se`, `lower`, `upper` and `p_value`; `selected_share` of bootstrap draws; and
            `per_unit`, `per_unit_lower` and `per_unit_upper`: the one-step estimate and its interval as log-odds of
            treatment per raw unit of the feature. A feature that was left out has 0 and no interval.
        """
        rule, estimates = self._fitted(), self.estimates_
        names = pd.Index([INTERCEPT, *rule.feature_names], name="feature")
        lower, upper = estimates.intervals(level, interval, simultaneous)
        columns = {
            "sparse": estimates.sparse,
            "one_step": estimates.one_step,
            "se": estimates.standard_errors(interval),
            "lower": lower,
            "upper": upper,
            "p_value": estimates.p_values(interval, simultaneous),
            "selected_share": (estimates.sparse_draws != 0).mean(axis=0) if len(estimates.draws) else np.nan,
        }
        table = pd.DataFrame(columns, index=names[self.columns_]).reindex(names).fillna({"sparse": 0, "one_step": 0})
        unit = np.r_[1.0, rule.scale] * rule.tau
        return table.assign(
            per_unit=table["one_step"] / unit,
            per_unit_lower=table["lower"] / unit,
            per_unit_upper=table["upper"] / unit,
        )

    def joint_test(self, features: Sequence[str], interval: str = "auto") -> JointTest:
        """Test that none of the named features belongs in the rule."""
        used = [[INTERCEPT, *self._fitted().feature_names][column] for column in self.columns_]
        group = [features] if isinstance(features, str) else list(dict.fromkeys(features))
        if not group or not set(group) <= set(used):
            raise InputError(f"features must name some of {', '.join(used)}; got {group}.")
        return self.estimates_.joint_test(np.array([used.index(name) for name in group]), interval)

    def predict_proba(
        self, x: ArrayLike, available: ArrayLike | None = None, propensity: ArrayLike | None = None
    ) -> Floats:
        """P(treat) for raw features (..., d). See `Rule.probability`."""
        return self._fitted().probability(x, available, propensity)

    def predict_interval(self, x: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
        """Limits for `predict_proba` from the uncertainty of the selected coefficients."""
        check_level(level)
        rule, estimates = self._fitted(), self.estimates_
        log_odds = logit(rule.baseline(x)) + rule.contributions(x).sum(axis=-1)
        terms = rule.terms(x)[..., self.columns_]
        if np.count_nonzero(estimates.sparse) > 1:
            terms = terms * (estimates.sparse != 0)
        error = np.sqrt(np.maximum(np.vecdot(terms @ estimates.best_covariance(), terms), 0))
        margin = stats.t.ppf((1 + level) / 2, np.median(estimates.freedom)) * error
        return expit(log_odds - margin), expit(log_odds + margin)

    def _fitted(self) -> Rule:
        check_is_fitted(self, "rule_")
        return self.rule_


def pose(model: PolicyLearner, data: Trajectories, memo: Memo | None = None) -> Problem:
    """Check a learner's parameters and settle its automatic choices for these data."""
    _check_parameters(model)
    seed = int(np.random.default_rng().integers(2**32) if model.random_state is None else model.random_state)
    published = model.method == "published"
    # The authors' grids of penalties are in the reward's own units unless everything is standardised.
    choices = (model.standardize, seed, model.standardize or not published)
    prepared = (memo or Memo()).remember("prepared", choices, lambda: prepare(data, *choices))
    kind = model.policy
    if kind == "auto":
        logged = prepared.stages.propensity[prepared.stages.available]
        doubtful = data.propensity is None or np.minimum(logged, 1 - logged).mean() < POOR_OVERLAP
        kind = "tilt" if doubtful else "logistic"
    settings = Settings(
        policy=PolicyClass(kind, DEFAULT_TAU[kind] if model.tau is None else float(model.tau)),
        q_model=model.q_model,
        basis=("linear" if published else "spline") if model.basis == "auto" else model.basis,
        penalty=model.penalty,
        sparsity=model.sparsity,
        decorrelation=model.decorrelation,
        memory=model.memory,
        n_bootstrap=model.n_bootstrap,
        n_jobs=model.n_jobs,
    )
    return Problem(prepared, settings, _offered(model.features, data, prepared), model.method, seed)


def _offered(features: Sequence[str] | None, data: Trajectories, prepared: Prepared) -> Ints:
    names = data.feature_names if features is None else [features] if isinstance(features, str) else features
    if unknown := [name for name in names if name not in data.feature_names]:
        raise InputError(f'There is no feature "{unknown[0]}". Choose among: {", ".join(data.feature_names)}.')
    offered = np.flatnonzero(np.r_[True, np.isin(data.feature_names, list(names))][prepared.columns])
    if len(offered) < 2:
        raise InputError(f"features must name at least one feature that varies; got {list(names)}.")
    return offered


def _rule(data: Trajectories, prepared: Prepared, policy: PolicyClass, theta: Floats) -> Rule:
    logged = prepared.propensity_model if policy.kind == "tilt" else None
    if policy.kind == "tilt" and data.propensity is not None:
        logged = describe_propensity(data.features[data.available], data.propensity[data.available])
    return Rule(data.feature_names, theta, policy.kind, policy.tau, prepared.centre, prepared.scale, logged)


def _check_parameters(model: PolicyLearner) -> None:
    for name, choices in _CHOICES.items():
        if (value := getattr(model, name)) not in choices:
            raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    ranges: tuple[tuple[str, Any, float, float], ...] = (
        ("tau", Real, 1e-3, 1e3),
        ("sparsity", Real, 0, 1e6),
        ("n_bootstrap", Integral, 0, 10**6),
        ("memory", Integral, 1, 10**9),
        ("random_state", Integral, 0, 2**63),
    )
    for name, kind, low, high in ranges:
        value = getattr(model, name)
        if (value is not None or name == "n_bootstrap") and not (isinstance(value, kind) and low <= value <= high):
            noun = "a number" if kind is Real else "a whole number"
            raise InputError(f"{name} must be {noun} from {low:g} to {high:g}; got {value!r}.")
    if model.n_jobs is not None and (not isinstance(model.n_jobs, Integral) or model.n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0; got {model.n_jobs!r}.")
