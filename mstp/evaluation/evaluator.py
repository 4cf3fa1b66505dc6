"""Evaluates a learned rule, and its rivals, on episodes that they were not fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import clone

from mstp.clustered import clustered_ratio, t_interval
from mstp.core.inference import check_level
from mstp.core.stages import FEWEST_SUBJECTS
from mstp.core.types import Floats, Ints
from mstp.core.work import Callback, Memo, Progress, one_blas_thread
from mstp.errors import InputError
from mstp.evaluation import verdict
from mstp.evaluation.bias import late_effects, sensitivity
from mstp.evaluation.checks import Evidence, harms
from mstp.evaluation.crossfit import FoldRule
from mstp.evaluation.gain import Scorer, Scores
from mstp.evaluation.result import Check, Comparison, Design, Evaluation, Knowledge, ThresholdRule
from mstp.evaluation.wording import require_design, worded, worded_comparison
from mstp.learner import PolicyLearner
from mstp.problem import Fold, pose
from mstp.trajectories import INTERCEPT, Trajectories, require_trajectories

_SHARES = np.linspace(0, 1, 11)
_BY_STAGE = ["stage", "logged", "rule", "gain", "lower", "upper"]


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
    _require_valid(knowledge or Knowledge(), data, level)
    return Evaluator(model, data, progress).evaluate(knowledge, threshold, level)


def reassess(evaluation: Evaluation, *, checks: Sequence[Check] = (), **fields: Any) -> Evaluation:
    """The evaluation with further `checks` and other `fields`, and with all that follows from them worked out afresh.

    Raises:
        InputError: An older release saved the evaluation, and did not record how it was made.
    """
    result = replace(evaluation, **fields, checks=(*evaluation.checks, *checks))
    design = require_design(result)
    result = replace(result, verdict=verdict.decide(result.comparisons["learned"], result.checks, result.harms))
    helps = "helps" if verdict.tailoring(result)[0] == "helps" else "no_evidence"
    result = replace(
        result, tailoring=helps, borderline=verdict.is_borderline(result), more_data=verdict.more_data(result)
    )
    own = (remedy for remedy in result.remedies if not remedy.kind)
    return worded(replace(result, remedies=(*own, *verdict.remedies(result, design))))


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
            self._prepared, self._stages, self._settings = problem.prepared, problem.prepared.stages, problem.settings
            self._data, self._rule = data, model.rule_
            self._rewards = data.rewards.sum(axis=1)[self._prepared.order]
            self._outcomes, self._outcome_means = self._stack_outcomes()
            self._scorer = Scorer(problem, report.part(0.05, 0.9), self._outcomes, quick=self._quick)
            self._learned = self._scorer.learned[0]
        report(1.0, "Done")

    def evaluate(
        self,
        knowledge: Knowledge | None = None,
        threshold: ThresholdRule | None = None,
        level: float = 0.95,
        *,
        details: bool = True,
    ) -> Evaluation:
        """See `mstp.evaluate`. Without `details`, `by_stage` and `curve` are left for `with_details` to fill in."""
        with one_blas_thread:
            evidence, learned, checks, safety = self._judge(knowledge or Knowledge(), level)
            rivals = self._rivals(threshold, level)
        result = Evaluation(
            verdict="",
            headline="",
            reasons=(),
            remedies=(),
            level=level,
            randomised=self._data.propensity is not None,
            logged=t_interval(*self._scorer.moments(self._rewards[None]), level),
            logged_outcomes=self._outcome_means,
            comparisons={"learned": learned, **rivals},
            checks=checks,
            by_stage=pd.DataFrame(np.empty((0, len(_BY_STAGE))), columns=_BY_STAGE).set_index("stage"),
            by_subject=self._by_subject(level),
            sensitivity=sensitivity(evidence) if self._data.propensity is None else None,
            harms=safety,
            knowledge=evidence.knowledge,
            design=self._design(level),
        )
        result = reassess(result)
        return self.with_details(result) if details else result

    def with_details(self, evaluation: Evaluation) -> Evaluation:
        """An evaluation of this rule with its `by_stage` table and its `curve`, which no verdict needs."""
        if evaluation.curve is not None:
            return evaluation
        with one_blas_thread:
            return replace(evaluation, by_stage=self._by_stage(evaluation.level), curve=self._curve(evaluation.level))

    def compare(self, theta: ArrayLike, level: float = 0.95) -> Comparison:
        """A rule with other (d + 1,) coefficients, on the scale of `theta_`, against logged practice.

        The part of `theta` that lies along the learned rule is refitted in each fold, so `theta_` itself gets the
        verdict's figures. Other coefficients that were chosen by looking at these data get a flattering estimate.
        """
        check_level(level)
        coefficients = np.asarray(theta, dtype=float)
        if coefficients.shape != self._rule.theta.shape or not np.isfinite(coefficients).all():
            raise InputError(f"theta must hold {len(self._rule.theta)} finite numbers, intercept first; got {theta!r}.")
        with one_blas_thread:
            scores = self._scorer.score(partial(self._edited, coefficients), self._outcomes)
            return worded_comparison(self._compare_rival(scores, level))

    def surface(self, first: str, second: str, steps: int = 15) -> pd.DataFrame:
        """The gain as two coefficients (features, or "intercept") each run from -1 to 1, the others held.

        Each point is scored as by `compare`, but with the learned rule's Q.

        Returns:
            One row for each point: the `first` and `second` coefficient, the `gain`, and
            `overlap_ok`. The rule is rescaled to unit length at each point.
        """
        names = [INTERCEPT, *self._rule.feature_names]
        if first == second or not {first, second} <= set(names):
            raise InputError(f"Name two different coefficients among {', '.join(names)}; got {first!r}, {second!r}.")
        scorer, stages, policy = self._scorer, self._stages, self._settings.policy
        qs, offset = scorer.crossfit.predict(scorer.crossfit.learned, scorer.reward)[1], policy.offset(stages)
        held_out = [sum(stages.x @ fold.path[0] * fold.held for fold in folds) for folds in scorer.crossfit.repeats]
        rows, theta = [], self._rule.theta.copy()
        for point in np.linspace(-1, 1, steps)[np.indices((steps, steps)).reshape(2, -1).T]:
            theta[[names.index(first), names.index(second)]] = point
            along, rest = self._decompose(theta / (np.linalg.norm(theta) or 1.0))
            treats = [expit(offset + (along * score + stages.x @ rest) / policy.tau) for score in held_out]
            scores = scorer.from_predictions(treats, qs, scorer.reward)
            rows.append((*point, scorer.gain(scores, 0.95).estimate, scorer.overlap(scores).ok))
        return pd.DataFrame(rows, columns=["first", "second", "gain", "overlap_ok"])

    def probabilities(self) -> Floats:
        """The (n, T) probabilities of treatment in the logs, as given or as cross-fitted, in the data's own order."""
        return self._prepared.given_propensity

    def _judge(
        self, knowledge: Knowledge, level: float
    ) -> tuple[Evidence, Comparison, tuple[Check, ...], tuple[Check, ...]]:
        """What the verdict needs: the learned rule's figures, its checks and its harms."""
        _require_valid(knowledge, self._data, level)
        learned = self._compare(self._learned, level)
        evidence = Evidence(self._data, self._prepared, self._rule, knowledge, self._learned, learned.gain, level)
        checks = tuple(found for check in verdict.CHECKS for found in check(evidence))
        return evidence, learned, checks, tuple(harms(evidence, learned))

    def _decompose(self, theta: Floats) -> tuple[float, Floats]:
        """θ = along · learned θ + rest, over the columns of the stages."""
        theta, learned = theta[self._prepared.columns], self._rule.theta[self._prepared.columns]
        along = float(theta @ learned / (learned @ learned or 1.0))
        return along, theta - along * learned

    def _edited(self, theta: Floats, fold: Fold) -> Floats:
        along, rest = self._decompose(theta)
        return self._settings.policy.probability(self._stages, along * fold.path[0] + rest)

    def _stack_outcomes(self) -> tuple[Floats, dict[str, float]]:
        """The reward, then each secondary outcome, centred and with unknown values at its mean: (T, B, n)."""
        layers, means = [self._stages.reward], {}
        for name, values in self._data.outcomes.items():
            known = self._data.observed & ~np.isnan(values)
            means[name] = float(values[known].mean()) if known.any() else np.nan
            layers.append(
                np.where(known, values - means[name], 0.0)[self._prepared.order].T / self._prepared.reward_scale
            )
        return np.stack(layers, axis=1), means

    def _rivals(self, threshold: ThresholdRule | None, level: float) -> dict[str, Comparison]:
        stages, names, allowed = self._stages, self._data.feature_names, self._stages.available * 1.0
        fixed, order = {"never": 0 * allowed, "always": allowed}, self._prepared.order
        if threshold is not None:
            if threshold.feature not in names or not np.isfinite(threshold.threshold):
                raise InputError(f"A threshold rule needs a number and one of {', '.join(names)}; got {threshold}.")
            distance = self._data.features[order, :, names.index(threshold.feature)].T - threshold.threshold
            fixed["threshold"] = allowed * (distance > 0 if threshold.above else distance < 0)
        rules: dict[str, tuple[FoldRule, bool]] = {
            "yes_no": (lambda fold: allowed * (stages.x @ fold.path[0] > 0), False),
            **{name: (partial(lambda same, _: same, treat), True) for name, treat in fixed.items()},
        }
        scored = self._scorer.score_each(list(rules.values()), self._outcomes)
        return {name: self._compare_rival(scores, level) for name, scores in zip(rules, scored, strict=True)}

    def _compare_rival(self, scores: Scores, level: float) -> Comparison:
        """A rival has no checks of its own, so a late effect that undoes its gain counts against its overlap."""
        found = self._compare(scores, level)
        evidence = Evidence(self._data, self._prepared, self._rule, Knowledge(), scores, found.gain, level)
        late = [check for check in late_effects(evidence) if check.failed and found.gain.lower > 0]
        return replace(found, overlap=replace(found.overlap, failures=(*found.overlap.failures, *late)))

    def _compare(self, scores: Scores, level: float) -> Comparison:
        data, scorer, order = self._data, self._scorer, self._prepared.order
        outcomes = {
            # Only the stages at which an outcome is known hold any of its contrast.
            name: scorer.gain(scores, level, place, (data.observed & ~np.isnan(values)).sum(axis=1)[order])
            for place, (name, values) in enumerate(data.outcomes.items(), start=1)
        }
        return Comparison(
            value=scorer.value(scores, self._rewards, level),
            gain=scorer.gain(scores, level),
            learned_lead=scorer.lead(self._learned, scores, level),
            outcomes=outcomes,
            overlap=scorer.overlap(scores),
            memory=scores.memory,
        )

    def _design(self, level: float) -> Design:
        stages, rule, repeats = self._stages, self._rule, self._scorer.crossfit.repeats
        n_subjects = 0 if self._data.subjects is None else len(pd.unique(self._data.subjects))
        unit = "episodes" if stages.n_clusters == stages.n else "periods"
        return Design(
            n_episodes=stages.n,
            n_decisions=int(stages.available.sum()),
            n_subjects=n_subjects,
            unit="subjects" if n_subjects >= FEWEST_SUBJECTS else unit,
            n_units=stages.n_clusters,
            n_folds=len(repeats[0]),
            n_splits=len(repeats),
            policy=rule.policy,
            tailored=rule.policy == "tilt" or rule.blanket is None,
            inflation=self._learned.inflation(level),
            tau=rule.tau,
            memory=self._settings.memory,
        )

    def _by_stage(self, level: float) -> pd.DataFrame:
        """Each stage's reward is an outcome of its own, so the stages add up to the overall gain."""
        stages, scorer, rows = self._stages, self._scorer, []
        for block in np.array_split(np.arange(stages.horizon), -(-stages.horizon // 16)):
            shares = np.eye(stages.horizon)[:, block]
            alone = shares[..., None] * scorer.reward
            scores = scorer.from_predictions(*scorer.crossfit.predict(scorer.crossfit.learned, alone, shares), alone)
            scores = replace(scores, instability=self._learned.instability)
            for place, t in enumerate(block):
                if (seen := stages.observed[t]).any():
                    logged = self._data.rewards[self._data.observed[:, t], t].mean()
                    gain = scorer.gain(scores, level, place, seen * 1.0)
                    rows.append((t + 1, logged, logged + gain.estimate, *astuple(gain)))
        return pd.DataFrame(rows, columns=_BY_STAGE).set_index("stage")

    def _by_subject(self, level: float) -> pd.DataFrame:
        data, gains = self._data, self._learned.gains[:, 0].mean(axis=0)[np.argsort(self._prepared.order)]
        groups = {} if data.subjects is None else pd.Series(gains).groupby(data.subjects.astype(str)).indices
        rows = []
        for subject, own in sorted(groups.items(), key=lambda group: group[1][0]):
            lengths = data.lengths[own] * 1.0
            interval = clustered_ratio(gains[own] * self._scorer.scale, lengths, np.arange(len(own)), level)
            rows.append((subject, len(own), data.rewards[own].sum() / lengths.sum(), *astuple(interval)))
        columns = ["subject", "episodes", "logged", "gain", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns).set_index("subject")

    def _curve(self, level: float) -> pd.DataFrame:
        """The gain from treating each share of the decisions, those that a fold ranks highest first."""
        scorer, available, rows, ranks = self._scorer, self._stages.available, [], cache(self._ranks)

        def top(share: float, fold: Fold) -> Floats:
            (ahead, tied), treat = ranks(fold), np.zeros(available.shape)
            treat[available] = np.clip((share * len(ahead) - ahead) / tied, 0, 1)
            return treat

        scored = scorer.score_each([(partial(top, share), share in (0, 1)) for share in _SHARES])
        for share, scores in zip(_SHARES, scored, strict=True):
            rows.append((round(share, 6), *astuple(scorer.gain(scores, level)), scorer.overlap(scores).ok))
        return pd.DataFrame(rows, columns=["share", "gain", "lower", "upper", "overlap_ok"])

    def _ranks(self, fold: Fold) -> tuple[Ints, Ints]:
        """How many decisions rank above each, and how many tie with it: by the fold's rule or, if that kept no
        feature, by its Q model's effect of treatment."""
        stages = self._stages
        benefit = stages.x @ fold.path[0]
        if not fold.path[0, 1:].any():
            benefit = fold.q_function.predict(stages.propensity, self._scorer.reward, np.arange(stages.n)).effect[:, 0]
        _, group, sizes = np.unique(-benefit[stages.available], return_inverse=True, return_counts=True)
        return (np.cumsum(sizes) - sizes)[group], sizes[group]


def _require_valid(knowledge: Knowledge, data: Trajectories, level: float) -> None:
    check_level(level)
    require_trajectories(data)
    outcomes = [*knowledge.harms, *knowledge.margins, *(effect.outcome for effect in knowledge.effects)]
    for kind, names, held in (("outcome", outcomes, data.outcomes), ("feature", knowledge.signs, data.feature_names)):
        if unknown := [name for name in names if name not in held]:
            have = ", ".join(held) or "none"
            raise InputError(f'knowledge names the {kind} "{unknown[0]}", but the data have: {have}.')
    if not {*knowledge.signs.values(), *(effect.sign for effect in knowledge.effects)} <= {-1, 1}:
        raise InputError("Every sign in knowledge must be +1 or -1.")
    if not all(isinstance(margin, Real) and 0 <= float(margin) < np.inf for margin in knowledge.margins.values()):
        raise InputError(f"Every margin in knowledge must be a number from 0 up; got {dict(knowledge.margins)}.")
