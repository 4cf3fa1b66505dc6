"""The cross-fitted, doubly robust, paired gain over logged practice."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from mstp.core.cautions import few_subjects
from mstp.core.inference import check_level
from mstp.core.objective import QValues
from mstp.core.types import Floats
from mstp.core.work import Callback, Progress, one_blas_thread
from mstp.errors import InputError
from mstp.evaluation.assumptions import check_folds, check_memory, check_recorded
from mstp.evaluation.checks import Check, Knowledge, require_known_names, run_checks
from mstp.evaluation.clustered import Interval, clustered_ratio
from mstp.evaluation.crossfit import CrossFit, Scores
from mstp.evaluation.result import Comparison, Evaluation, ThresholdRule
from mstp.evaluation.sensitivity import sensitivity
from mstp.evaluation.verdict import caveats, decide, remedies
from mstp.learner import PolicyLearner, pose
from mstp.trajectories import INTERCEPT, Trajectories


def evaluate(
    model: PolicyLearner,
    data: Trajectories,
    knowledge: Knowledge | None = None,
    threshold: ThresholdRule | None = None,
    level: float = 0.95,
    progress: Callback | None = None,
) -> Evaluation:
    """Say whether the rule that `model` learns beats logged practice, by refitting it on held-out folds.

    Args:
        knowledge: Known effects and signs that the data and the rule must agree with, and outcomes that are harms.
        threshold: A simple rule to compare with, beside never and always treating.
    """
    check_level(level)
    require_known_names(knowledge or Knowledge(), data)
    return Evaluator(model, data, progress).evaluate(knowledge, threshold, level)


class Evaluator:
    """Keeps the held-out fits, so that further rules, levels and checks cost a fraction of a second each."""

    def __init__(self, model: PolicyLearner, data: Trajectories, progress: Callback | None = None) -> None:
        report = Progress(progress)
        report(0.0, "Preparing the episodes")
        with one_blas_thread:
            self._crossfit = CrossFit(pose(model, data), report.part(0.05, 0.9))
            if not hasattr(model, "rule_"):
                model = clone(model).set_params(n_bootstrap=0).fit(data)
            if model.rule_.feature_names != data.feature_names:
                raise InputError("The model was fitted on other features than these data hold. Fit it again.")
            self._data, self._rule = data, model.rule_
            self._prepared, self._stages = self._crossfit.problem.prepared, self._crossfit.stages
            self._lengths = data.lengths.astype(float)
            self._outcomes, self._outcome_means = self._stack_outcomes()
            self._learned = self._crossfit.score(self._crossfit.learned, self._outcomes)
        report(1.0, "Done")

    def evaluate(
        self, knowledge: Knowledge | None = None, threshold: ThresholdRule | None = None, level: float = 0.95
    ) -> Evaluation:
        """See `mstp.evaluate`."""
        knowledge, data, stages = knowledge or Knowledge(), self._data, self._stages
        check_level(level)
        require_known_names(knowledge, data)
        randomised = data.propensity is not None
        with one_blas_thread:
            learned = self._compare(self._learned, level, self._crossfit.widening())
            rivals = {name: self._compare_fixed(treat, level) for name, treat in self._rivals(threshold).items()}
            checks = (
                *run_checks(knowledge, data, stages, self._rule, level),
                *self._assumptions(knowledge, learned.gain, level),
            )
            by_stage = self._by_stage(level)
        problems = [*learned.overlap.problems, *(check.message for check in checks if not check.passed)]
        verdict, headline, reasons = decide(learned.gain, problems, learned.outcomes, knowledge, randomised, level)
        hidden = None if randomised else sensitivity(stages, self._learned, learned.gain, self._prepared.reward_scale)
        memory = self._crossfit.problem.settings.memory if any(check.kind == "memory" for check in checks) else None
        headline, further = caveats(verdict, headline, hidden, memory, few_subjects(data))
        return Evaluation(
            verdict=verdict,
            headline=headline,
            reasons=(*reasons, *further),
            remedies=remedies(learned.overlap, checks, self._crossfit.problem.settings, randomised),
            level=level,
            randomised=randomised,
            logged=self._mean(data.rewards.sum(axis=1), level),
            logged_outcomes=self._outcome_means,
            comparisons={"learned": learned, **rivals},
            checks=checks,
            by_stage=by_stage,
            by_subject=self._by_subject(level),
            sensitivity=hidden,
        )

    def compare(self, theta: ArrayLike, level: float = 0.95) -> Comparison:
        """A rule with other (d + 1,) coefficients, on the scale of `theta_`, against logged practice.

        Coefficients that were chosen by looking at these data get a flattering estimate.
        """
        check_level(level)
        coefficients = np.asarray(theta, dtype=float)
        if coefficients.shape != self._rule.theta.shape or not np.isfinite(coefficients).all():
            raise InputError(f"theta must hold {len(self._rule.theta)} finite numbers, intercept first; got {theta!r}.")
        with one_blas_thread:
            return self._compare_fixed(self._probability(coefficients), level)

    def surface(self, first: str, second: str, steps: int = 15) -> pd.DataFrame:
        """The gain as two coefficients (features, or "intercept") each run from -1 to 1, the others held.

        Returns:
            One row for each point: the `first` and `second` coefficient, the `gain`, and
            `overlap_ok`. The rule is rescaled to unit length at each point.
        """
        names = [INTERCEPT, *self._rule.feature_names]
        if first == second or not {first, second} <= set(names):
            raise InputError(f"Name two different coefficients among {', '.join(names)}; got {first!r}, {second!r}.")
        q, reward = QValues(*(part[:, :1] for part in self._learned.q)), self._outcomes[:, :1]
        rows, theta = [], self._rule.theta.copy()
        for point in np.linspace(-1, 1, steps)[np.indices((steps, steps)).reshape(2, -1).T]:
            theta[[names.index(first), names.index(second)]] = point
            scores = self._crossfit.rescore(self._probability(theta / (np.linalg.norm(theta) or 1.0)), q, reward)
            rows.append((*point, self._gains(scores)[0].sum() / self._lengths.sum(), self._crossfit.overlap(scores).ok))
        return pd.DataFrame(rows, columns=["first", "second", "gain", "overlap_ok"])

    def _probability(self, theta: Floats) -> Floats:
        return self._crossfit.problem.settings.policy.probability(self._stages, theta[self._prepared.columns])

    def _stack_outcomes(self) -> tuple[Floats, dict[str, float]]:
        """The reward, then each secondary outcome, centred and with unknown values at its mean: (T, B, n)."""
        layers, means = [self._stages.reward], {}
        for name, values in self._data.outcomes.items():
            known = self._data.observed & ~np.isnan(values)
            means[name] = float(values[known].mean()) if known.any() else np.nan
            layers.append(np.where(known, values - means[name], 0.0).T)
        return np.stack(layers, axis=1), means

    def _assumptions(self, knowledge: Knowledge, gain: Interval, level: float) -> list[Check]:
        prepared, stages, memory = self._prepared, self._stages, self._crossfit.problem.settings.memory
        checks = [Check("probabilities", "", False, prepared.mismatch)] if prepared.mismatch else []
        for name in knowledge.harms:
            checks += check_recorded(name, knowledge.label(name), self._data.outcomes[name].T, stages)
        checks += check_folds(stages, prepared.fold)
        return checks + check_memory(stages, self._learned, memory, gain, prepared.reward_scale, level)

    def _rivals(self, threshold: ThresholdRule | None) -> dict[str, Floats]:
        allowed = self._stages.available * 1.0
        rivals = {"never": 0 * allowed, "always": allowed}
        if threshold is not None:
            names = self._data.feature_names
            if threshold.feature not in names or not np.isfinite(threshold.threshold):
                raise InputError(f"A threshold rule needs a number and one of {', '.join(names)}; got {threshold}.")
            values = self._data.features[..., names.index(threshold.feature)].T
            rivals["threshold"] = allowed * (
                values > threshold.threshold if threshold.above else values < threshold.threshold
            )
        return rivals

    def _gains(self, scores: Scores) -> Floats:
        """Each episode's paired difference from its logged outcomes, (B, n), on the original scales."""
        gains = scores.totals - self._outcomes[:, : len(scores.totals)].sum(axis=0)
        gains[0] *= self._prepared.reward_scale
        return gains

    def _mean(self, totals: Floats, level: float, widening: float = 1.0) -> Interval:
        return clustered_ratio(totals, self._lengths, self._stages.cluster, level, widening)

    def _compare_fixed(self, treat: Floats, level: float) -> Comparison:
        return self._compare(self._crossfit.score(lambda _: treat, self._outcomes), level)

    def _compare(self, scores: Scores, level: float, widening: float = 1.0) -> Comparison:
        data, (gain, *others) = self._data, self._gains(scores)
        outcomes = {
            # Only the stages at which an outcome is known hold any of its contrast.
            name: clustered_ratio(other, (data.observed & ~np.isnan(values)).sum(axis=1), self._stages.cluster, level)
            for (name, values), other in zip(data.outcomes.items(), others, strict=True)
        }
        return Comparison(
            value=self._mean(gain + data.rewards.sum(axis=1), level),
            gain=self._mean(gain, level, widening),
            learned_lead=self._mean(self._gains(self._learned)[0] - gain, level),
            outcomes=outcomes,
            overlap=self._crossfit.overlap(scores),
        )

    def _by_stage(self, level: float) -> pd.DataFrame:
        """Each stage's reward is an outcome of its own, so the stages add up to the overall gain."""
        stages, rows = self._stages, []
        for block in np.array_split(np.arange(stages.horizon), -(-stages.horizon // 16)):
            alone = np.eye(stages.horizon)[:, block, None] * stages.reward[:, None]
            gains = self._crossfit.score(self._crossfit.learned, alone).totals - stages.reward[block]
            for t, gain in zip(block, gains * self._prepared.reward_scale, strict=True):
                seen = stages.observed[t]
                if seen.any():
                    logged = self._data.rewards[seen, t].mean()
                    interval = clustered_ratio(gain, seen * 1.0, stages.cluster, level)
                    rows.append((t + 1, logged, logged + interval.estimate, *astuple(interval)))
        return pd.DataFrame(rows, columns=["stage", "logged", "rule", "gain", "lower", "upper"]).set_index("stage")

    def _by_subject(self, level: float) -> pd.DataFrame:
        rows, gains, subjects = [], self._gains(self._learned)[0], self._data.subjects
        groups = {} if subjects is None else pd.Series(gains).groupby(subjects.astype(str), sort=False).indices
        for subject, own in groups.items():
            lengths = self._lengths[own]
            interval = clustered_ratio(gains[own], lengths, np.arange(len(own)), level)
            rows.append((subject, len(own), self._data.rewards[own].sum() / lengths.sum(), *astuple(interval)))
        return pd.DataFrame(rows, columns=["subject", "episodes", "logged", "gain", "lower", "upper"]).set_index(
            "subject"
        )
