"""The cross-fitted, doubly robust, paired gain over logged practice."""

from __future__ import annotations

from dataclasses import astuple, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from mstp.core.cautions import few_subjects
from mstp.core.inference import check_level
from mstp.core.memo import Memo
from mstp.core.objective import QValues
from mstp.core.types import Floats
from mstp.core.work import Callback, Progress, one_blas_thread
from mstp.errors import InputError
from mstp.evaluation.assumptions import check_folds, check_memory, check_q
from mstp.evaluation.checks import Check, Knowledge, require_known_names, run_checks
from mstp.evaluation.clustered import Interval, clustered_ratio, margin
from mstp.evaluation.comparable import check_comparable
from mstp.evaluation.crossfit import CrossFit
from mstp.evaluation.curve import share_curve
from mstp.evaluation.history import check_history
from mstp.evaluation.losses import check_endings, check_lost, check_recorded
from mstp.evaluation.remedies import more_data, remedies
from mstp.evaluation.result import Comparison, Evaluation, ThresholdRule
from mstp.evaluation.scores import Scores
from mstp.evaluation.sensitivity import sensitivity
from mstp.evaluation.verdict import Evidence, tailoring
from mstp.learner import PolicyLearner
from mstp.problem import pose
from mstp.trajectories import INTERCEPT, Trajectories

# A gain this many half-widths from zero, about eight standard errors, is beyond the luck of any split.
DECISIVE = 4.0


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
    """Keeps the held-out fits, so that further rules, levels and checks need no refitting.

    Args:
        memo: The one that `model.fit` was given for these data, which saves estimating the probabilities again.
    """

    _quick = False

    def __init__(
        self, model: PolicyLearner, data: Trajectories, progress: Callback | None = None, *, memo: Memo | None = None
    ) -> None:
        report, memo = Progress(progress), memo or Memo()
        report(0.0, "Preparing the episodes")
        with one_blas_thread:
            problem = pose(model, data, memo)
            if not hasattr(model, "rule_"):
                model = clone(model).set_params(n_bootstrap=0, random_state=problem.seed).fit(data, memo=memo)
            if model.rule_.feature_names != data.feature_names:
                raise InputError("The model was fitted on other features than these data hold. Fit it again.")
            self._prepared, self._stages = problem.prepared, problem.prepared.stages
            self._data, self._rule = data.subset(self._prepared.order), model.rule_
            self._lengths = self._data.lengths.astype(float)
            self._outcomes, self._outcome_means = self._stack_outcomes()
            first = 0.05 + 0.85 / len(self._prepared.splits)
            self._crossfit = crossfit = CrossFit(problem, report.part(0.05, first), quick=self._quick)
            self._learned = crossfit.score(crossfit.learned, self._outcomes)
            if len(crossfit.splits) > 1 and self._in_doubt():
                crossfit.repeat(report.part(first, 0.9))
                self._learned = crossfit.score(crossfit.learned, self._outcomes)
            own = margin(crossfit.per_stage(crossfit.gains(self._learned), 0.95)) + 1e-300
            self._widening = float(np.hypot(crossfit.widening(), crossfit.q_margin(self._learned) / own))
        report(1.0, "Done")

    def evaluate(
        self, knowledge: Knowledge | None = None, threshold: ThresholdRule | None = None, level: float = 0.95
    ) -> Evaluation:
        """See `mstp.evaluate`."""
        with one_blas_thread:
            evidence = self._evidence(knowledge, level)
            rivals = self._compare_fixed(self._rivals(threshold), level)
            by_stage, curve = self._by_stage(level), share_curve(self._crossfit, level)
        tailored = self._rule.policy == "tilt" or bool(self._rule.theta[1:].any())
        helps, message = tailoring(evidence.verdict, rivals, tailored)
        return Evaluation(
            verdict=evidence.verdict,
            headline=evidence.headline,
            reasons=evidence.reasons,
            remedies=remedies(evidence, self._crossfit.problem.settings),
            level=level,
            randomised=self._data.propensity is not None,
            logged=self._crossfit.per_stage(self._data.rewards.sum(axis=1), level),
            logged_outcomes=self._outcome_means,
            comparisons={"learned": evidence.learned, **rivals},
            checks=evidence.checks,
            by_stage=by_stage,
            by_subject=self._by_subject(level),
            sensitivity=evidence.hidden,
            tailoring=helps,
            tailoring_message=message,
            borderline=evidence.borderline,
            caveats=evidence.caveats,
            more_data=more_data(evidence),
            curve=curve,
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
            return self._compare_fixed({"edited": self._probability(coefficients)}, level)["edited"]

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
            scores = self._crossfit.rescore([self._probability(theta / (np.linalg.norm(theta) or 1.0))], [q], reward)
            gain = self._crossfit.gains(scores).sum() / self._lengths.sum()
            rows.append((*point, gain, self._crossfit.overlap(scores).ok))
        return pd.DataFrame(rows, columns=["first", "second", "gain", "overlap_ok"])

    def probabilities(self) -> Floats:
        """The (n, T) probabilities of treatment in the logs, as given or as cross-fitted, in the data's own order."""
        return self._stages.propensity.T[np.argsort(self._prepared.order)]

    def _in_doubt(self) -> bool:
        """Whether further splits could change the verdict."""
        gain = self._crossfit.gain(self._learned, 0.95, self._crossfit.widening())
        if abs(gain.estimate) >= DECISIVE * margin(gain):
            return False
        checks = self._assumptions(Knowledge(), gain, 0.95)
        return all(check.passed or check.kind in ("q", "memory", "history") for check in checks)

    def _evidence(self, knowledge: Knowledge | None, level: float) -> Evidence:
        """What the verdict needs, without the rivals and the tables."""
        knowledge, data, stages = knowledge or Knowledge(), self._data, self._stages
        check_level(level)
        require_known_names(knowledge, data)
        learned = self._compare(self._learned, level, self._widening)
        checks = (
            *run_checks(knowledge, data, stages, self._rule, level),
            *self._assumptions(knowledge, learned.gain, level),
        )
        scale = self._prepared.reward_scale
        hidden = sensitivity(stages, self._learned, learned.gain, scale) if data.propensity is None else None
        return Evidence(learned, checks, knowledge, level, hidden, few_subjects(data))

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
        stages, scores, scale = self._stages, self._learned, self._prepared.reward_scale
        checks = check_comparable(self._prepared, knowledge)
        for name in knowledge.harms:
            checks += check_recorded(name, knowledge.label(name), self._data.outcomes[name].T, stages)
        if self._data.propensity is None:
            labels = self._data.subjects
            subject = np.arange(stages.n) if labels is None else pd.factorize(labels)[0]
            checks += check_history(stages, subject, scores, self._crossfit.gains(scores), gain, scale, level)
        return [
            *checks,
            *check_lost(self._data.lost, stages, scores, gain, scale),
            *check_endings(stages, scores, gain, scale),
            *check_folds(stages, self._crossfit.splits),
            *check_q(stages, scores),
            *check_memory(stages, scores, gain, scale, level),
        ]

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

    def _compare_fixed(self, rules: dict[str, Floats], level: float) -> dict[str, Comparison]:
        treats = np.stack(list(rules.values()), axis=1)
        scored = self._crossfit.score_many(lambda _: treats, len(rules), self._outcomes)
        return {name: self._compare_unchecked(scores, level) for name, scores in zip(rules, scored, strict=True)}

    def _compare_unchecked(self, scores: Scores, level: float) -> Comparison:
        """A fixed rule has no checks of its own, so a short memory that fails its check counts against its overlap."""
        found = self._compare(scores, level)
        checks = check_memory(self._stages, scores, found.gain, self._prepared.reward_scale, level)
        late = [check.message for check in checks if not (check.passed or check.unclear) and found.gain.lower > 0]
        return replace(found, overlap=replace(found.overlap, problems=(*found.overlap.problems, *late)))

    def _compare(self, scores: Scores, level: float, widening: float = 1.0) -> Comparison:
        data, crossfit = self._data, self._crossfit
        gains, others = crossfit.gains(scores), (scores.totals - self._outcomes.sum(axis=0))[1:]
        outcomes = {
            # Only the stages at which an outcome is known hold any of its contrast.
            name: clustered_ratio(other, (data.observed & ~np.isnan(values)).sum(axis=1), self._stages.cluster, level)
            for (name, values), other in zip(data.outcomes.items(), others, strict=True)
        }
        return Comparison(
            value=crossfit.per_stage(gains + data.rewards.sum(axis=1), level),
            gain=crossfit.gain(scores, level, widening),
            learned_lead=crossfit.gain(self._learned, level, self._widening, over=scores),
            outcomes=outcomes,
            overlap=crossfit.overlap(scores),
            memory=scores.memory,
        )

    def _by_stage(self, level: float) -> pd.DataFrame:
        """Each stage's reward is an outcome of its own, so the stages add up to the overall gain."""
        stages, rows = self._stages, []
        for block in np.array_split(np.arange(stages.horizon), -(-stages.horizon // 16)):
            shares = np.eye(stages.horizon)[:, block]
            alone = shares[..., None] * stages.reward[:, None]
            treats, qs = self._crossfit.predict(self._crossfit.learned, alone, shares)
            gains = self._crossfit.rescore(treats, qs, alone).totals - stages.reward[block]
            for t, gain in zip(block, gains * self._prepared.reward_scale, strict=True):
                seen = stages.observed[t]
                if seen.any():
                    logged = self._data.rewards[seen, t].mean()
                    interval = clustered_ratio(gain, seen * 1.0, stages.cluster, level)
                    rows.append((t + 1, logged, logged + interval.estimate, *astuple(interval)))
        return pd.DataFrame(rows, columns=["stage", "logged", "rule", "gain", "lower", "upper"]).set_index("stage")

    def _by_subject(self, level: float) -> pd.DataFrame:
        rows, gains, subjects = [], self._crossfit.gains(self._learned), self._data.subjects
        groups = {} if subjects is None else pd.Series(gains).groupby(subjects.astype(str)).indices
        for subject, own in sorted(groups.items(), key=lambda group: self._prepared.order[group[1]].min()):
            lengths = self._lengths[own]
            interval = clustered_ratio(gains[own], lengths, np.arange(len(own)), level)
            rows.append((subject, len(own), self._data.rewards[own].sum() / lengths.sum(), *astuple(interval)))
        return pd.DataFrame(rows, columns=["subject", "episodes", "logged", "gain", "lower", "upper"]).set_index(
            "subject"
        )
