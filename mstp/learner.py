"""The estimator that users call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit, stdtrit
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mstp.core.cautions import interval_cautions, interval_notes
from mstp.core.inference import Estimates, JointTest, check_level, correlated_groups
from mstp.core.prepare import Prepared
from mstp.core.propensity_model import describe_propensity
from mstp.core.stages import PolicyClass
from mstp.core.types import Floats, Ints
from mstp.core.work import Callback, Memo, Progress, one_blas_thread
from mstp.errors import InputError
from mstp.options import DEFAULT_TAU, OPTIONS
from mstp.problem import Problem, pose
from mstp.rule import Rule
from mstp.trajectories import INTERCEPT, Trajectories

__all__ = ["DEFAULT_TAU", "PolicyLearner", "Problem", "pose"]


class PolicyLearner(BaseEstimator):
    """Learns a sparse treatment rule, with confidence intervals for its coefficients.

    These of scikit-learn's conventions hold: the constructor only stores; `get_params`, `set_params` and `clone` work;
    `fit` returns the learner; fitted attributes end in an underscore; use before `fit` raises `NotFittedError`.
    These do not: `fit` takes `Trajectories` rather than X and y, and `predict_proba` gives P(treat) alone, so the
    learner does not go into a `Pipeline` or a grid search.

    Args:
        method: "adaptive", or "published" for the paper's algorithms as written.
        policy: "logistic" (the paper's class), "tilt" (which multiplies the logged odds), or "auto": a tilt when
            treatment probabilities are estimated or one action is rare.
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
        features: Names of the features that the rule may use; None offers all but those named `adjust_*`. The rest
            still adjust the estimated probabilities, Q and the evaluation, so narrowing the rule does not bring
            confounding back.
        propensity_model: A scikit-learn classifier for unknown treatment probabilities; None chooses one.
        outcome_model: A scikit-learn regressor of the reward on the features, whose held-out prediction enters Q;
            None chooses between splines alone and splines with histogram boosting.

    Attributes:
        theta_: (d + 1,) sparse coefficients of unit norm, intercept first.
        rule_: The fitted `Rule`, with the policy class, tau and scaling that were used.
        feature_names_in_, n_features_in_: The features seen in `fit`, adjusters included.
        interval_method_: What the intervals of `summary` rest on: "effect_model", a linear model of the treatment's
            effect, or "one_step", which assumes no such model.
        fallback_reason_: Empty for "effect_model". Otherwise "nonlinear" or "disagreement", if the data contradict
            the model; "too_many_features" to fit it; another "q_model"; the "published" method; or
            "not_stored", for a fit saved by an earlier version.
        notes_: What was estimated, clipped or left out, and how the intervals were made.
        cautions_: Why the intervals may not hold; empty when there is no such sign.
    """

    def __init__(
        self,
        method: str = OPTIONS["method"].default,
        policy: str = OPTIONS["policy"].default,
        q_model: str = OPTIONS["q_model"].default,
        tau: float | None = OPTIONS["tau"].default,
        standardize: bool = OPTIONS["standardize"].default,
        n_bootstrap: int = OPTIONS["n_bootstrap"].default,
        random_state: int | None = OPTIONS["random_state"].default,
        n_jobs: int | None = None,
        sparsity: float | None = OPTIONS["sparsity"].default,
        basis: str = OPTIONS["basis"].default,
        penalty: str = OPTIONS["penalty"].default,
        decorrelation: str = OPTIONS["decorrelation"].default,
        memory: int | None = OPTIONS["memory"].default,
        features: Sequence[str] | None = None,
        *,
        propensity_model: Any = None,
        outcome_model: Any = None,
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
        self.propensity_model = propensity_model
        self.outcome_model = outcome_model

    def fit(self, data: Trajectories, progress: Callback | None = None, *, memo: Memo | None = None) -> PolicyLearner:
        """Fit the rule.

        Args:
            progress: Called as `progress(share, step)` between steps; returning False raises `Cancelled`.
            memo: Keeps the steps that a changed parameter does not touch, for later fits of the same `data` object.
                The result is the same as without it, provided that the data's arrays are not changed in place.
        """
        report, memo = Progress(progress), memo or Memo()
        report(0.0, "Preparing the episodes")
        with one_blas_thread:
            problem = pose(self, data, memo)
            prepared, settings = problem.prepared, problem.settings
            stages, columns = prepared.stages.columns(problem.offered), prepared.columns[problem.offered]
            estimates = problem.fit(report.part(0.3, 1))
            groups = correlated_groups(stages)
            estimates = replace(estimates, groups=tuple(groups), correlations=tuple(groups.values()))
            cautions = interval_cautions(data, stages, settings, estimates)
            theta = np.zeros(data.n_features + 1)
            theta[columns] = estimates.sparse
            rule = _rule(data, prepared, settings.policy, theta, memo)
        report(1.0, "Done")
        self.rule_: Rule = rule
        self.estimates_: Estimates = estimates
        self.columns_: Ints = columns
        self.notes_: tuple[str, ...] = (*prepared.notes, *interval_notes(estimates, self.correlated_groups()))
        self.cautions_: tuple[str, ...] = cautions
        return self

    @property
    def theta_(self) -> Floats:
        return self._fitted().theta

    @property
    def feature_names_in_(self) -> np.ndarray:
        return np.array(self._fitted().feature_names, dtype=object)

    @property
    def n_features_in_(self) -> int:
        return len(self._fitted().feature_names)

    @property
    def interval_method_(self) -> str:
        return "one_step" if self.fallback_reason_ else "effect_model"

    @property
    def fallback_reason_(self) -> str:
        self._fitted()
        return self.estimates_.fallback

    def summary(self, level: float = 0.95, interval: str = "auto", simultaneous: bool = False) -> pd.DataFrame:
        """One row for the intercept and for each feature.

        Args:
            level: The confidence level.
            interval: How the one-step estimate's variance is found: "wald", "bootstrap", or "auto", the bootstrap if
                there are at least 10 draws. "bootstrap" also makes its interval the reported one.
            simultaneous: Make intervals and p-values hold for all coefficients at once.

        Returns:
            `sparse`, the rule's coefficient, and `lower` and `upper`, its interval. That rests on the `debiased`
            estimate, as `se` and `p_value` do, and under the default method is stretched to reach `sparse` if need be.
            `per_unit`, `per_unit_lower` and `per_unit_upper` are `debiased` and the interval as log-odds of treatment
            per raw unit of the feature. `one_step`, `one_step_lower` and `one_step_upper` are the paper's estimate and
            interval, and `selected_share` is the share of bootstrap draws that keep the feature. A feature that was
            left out has 0 and no interval.
        """
        rule, estimates = self._fitted(), self.estimates_
        names, unit = pd.Index([INTERCEPT, *rule.feature_names], name="feature"), np.r_[1.0, rule.scale] * rule.tau
        debiased, error, lower, upper = estimates.reported(level, interval, simultaneous)
        one_step_lower, one_step_upper = estimates.intervals(level, interval, simultaneous)
        columns = {
            "sparse": estimates.sparse,
            "one_step": estimates.one_step,
            "se": error,
            "lower": lower,
            "upper": upper,
            "p_value": estimates.pivot(interval).p_values(simultaneous),
            "selected_share": (estimates.sparse_draws != 0).mean(axis=0) if len(estimates.draws) else np.nan,
            "per_unit": debiased / unit[self.columns_],
            "per_unit_lower": lower / unit[self.columns_],
            "per_unit_upper": upper / unit[self.columns_],
            "debiased": debiased,
            "one_step_lower": one_step_lower,
            "one_step_upper": one_step_upper,
        }
        table = pd.DataFrame(columns, index=names[self.columns_]).reindex(names)
        return table.fillna(dict.fromkeys(("sparse", "one_step", "per_unit", "debiased"), 0))

    def joint_test(self, features: Sequence[str], interval: str = "auto") -> JointTest:
        """Test that none of the named features belongs in the rule."""
        used, group = self._used(), [features] if isinstance(features, str) else list(dict.fromkeys(features))
        if not group or not set(group) <= set(used):
            raise InputError(f"features must name some of {', '.join(used)}; got {group}.")
        return self.estimates_.pivot(interval).joint_test(np.array([used.index(name) for name in group]))

    def correlated_groups(self) -> pd.DataFrame:
        """One row for each group of features that are too correlated to tell apart.

        Returns:
            The `features`, their largest absolute `correlation`, and the `p_value` of their `joint_test`.
        """
        used, estimates = self._used(), self.estimates_
        groups = [tuple(used[place] for place in group) for group in estimates.groups]
        p_values = [self.joint_test(group).p_value for group in groups]
        return pd.DataFrame({"features": groups, "correlation": estimates.correlations, "p_value": p_values})

    def _used(self) -> list[str]:
        names = [INTERCEPT, *self._fitted().feature_names]
        return [names[column] for column in self.columns_]

    def predict_proba(
        self, x: ArrayLike, available: ArrayLike | None = None, propensity: ArrayLike | None = None
    ) -> Floats:
        """P(treat) for raw features (..., d). See `Rule.probability`."""
        return self._fitted().probability(x, available, propensity)

    def predict_interval(self, x: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
        """Limits for `predict_proba` from the uncertainty of the selected coefficients."""
        check_level(level)
        rule, estimates = self._fitted(), self.estimates_
        pivot, log_odds = estimates.pivot(), logit(rule.baseline(x)) + rule.contributions(x).sum(axis=-1)
        terms = rule.terms(x)[..., self.columns_]
        if np.count_nonzero(estimates.sparse) > 1:
            terms = terms * (estimates.sparse != 0)
        error = np.sqrt(np.maximum(np.vecdot(terms @ pivot.covariance, terms), 0))
        margin = stdtrit(np.median(pivot.freedom), (1 + level) / 2) * error
        return expit(log_odds - margin), expit(log_odds + margin)

    def _fitted(self) -> Rule:
        check_is_fitted(self, "rule_")
        return self.rule_


def _rule(data: Trajectories, prepared: Prepared, policy: PolicyClass, theta: Floats, memo: Memo) -> Rule:
    logged = prepared.propensity_model if policy.kind == "tilt" else None
    if policy.kind == "tilt" and data.propensity is not None:
        rows, stated = data.available, data.propensity
        logged = memo.remember("logged", data, lambda: describe_propensity(data.features[rows], stated[rows]))
    typical = np.median(data.features[data.available], axis=0) if data.adjusters else None
    return Rule(data.feature_names, theta, policy.kind, policy.tau, prepared.centre, prepared.scale, logged, typical)
