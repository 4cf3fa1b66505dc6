"""A rule's cross-fitted, doubly robust gain over logged practice, and the one formula for its interval.

With residuals e_t = R_t + V_{t+1} − Q_t(A_t), where V_t is Q_t averaged over the rule's action, an episode's score is

    ψ = V_1 + Σ_t W_t e_t − Σ_t R_t,

and the gain is Σ ψ over the number of stages. Its interval is gain ± t_ν · √(κ · max(V_J, V_R)). docs/verdict.md
derives each term.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from mstp.clustered import Interval, cluster_sums, half_width, ratio_variance, t_interval
from mstp.core.objective import QValues
from mstp.core.types import Floats
from mstp.core.work import Progress
from mstp.evaluation.crossfit import CrossFit, FoldRule
from mstp.evaluation.overlap import action_ratios, check_overlap, choose_memory, importance_weights
from mstp.evaluation.result import Overlap
from mstp.evaluation.thresholds import DECISIVE
from mstp.problem import Problem


@dataclass(frozen=True, eq=False)
class Scores:
    """A rule at the held-out episodes, for B outcomes of which the reward is the first, over S splits into folds.

    Outcomes are in the units of the stages' rewards, which `Scorer.scale` turns into the user's.

    Attributes:
        gains: (S, B, n), each episode's score ψ.
        random_variance: (B,), the variance V_R of Σ ψ.
        treat, weights: (T, n) probabilities of treatment and importance weights, averaged over the splits.
        q, residuals: (T, n) for the first outcome, averaged likewise.
        memory: How many of the latest actions the weights hold; None for all.
        instability: The share r of a learned rule that changes from fold to fold; None for a fixed rule.
    """

    gains: Floats
    random_variance: Floats
    treat: Floats
    weights: Floats
    q: QValues
    residuals: Floats
    memory: int | None
    instability: float | None = None

    def inflation(self, level: float) -> float:
        """κ = max(1 + r, (z_{α/4} / z_{α/2})²) for a learned rule, and 1 for a fixed one.

        Each fold's rule is trained on the other folds' noise, which counts the variance of its unstable part twice.
        A rule that is the same in every fold was still chosen over its opposite, hence Bonferroni's bound for two.
        """
        if self.instability is None:
            return 1.0
        return max(1 + self.instability, float(ndtri((1 - level) / 4) / ndtri((1 - level) / 2)) ** 2)


class Scorer:
    """Scores rules on the folds that did not train them.

    Attributes:
        learned: The scores of each fold's own rule for the `outcomes`, at each of `sparsities` or else at the
            learner's own. A gain that is decisive after one split keeps to it. A `quick` scorer has no other.
    """

    def __init__(
        self,
        problem: Problem,
        progress: Progress,
        outcomes: Floats | None = None,
        sparsities: Sequence[float | None] = (),
        quick: bool = False,
    ) -> None:
        self.problem, self.stages = problem, problem.prepared.stages
        self.reward, self.scale = self.stages.reward[:, None], problem.prepared.reward_scale
        first = 1 / len(problem.prepared.splits)
        self.crossfit = CrossFit(problem, progress.part(0, first), sparsities, quick)
        rules = [partial(self.crossfit.learned, which=which) for which in range(len(sparsities) or 1)]
        self.learned = [self.score(rule, outcomes) for rule in rules]
        for which, rule in enumerate(rules):
            gain = self.gain(self.learned[which], 0.95)
            if len(self.crossfit.splits) > 1 and abs(gain.estimate) < DECISIVE * half_width(gain):
                self.crossfit.repeat(progress.part(first, 1))
                self.learned[which] = self.score(rule, outcomes)

    def score(self, rule: FoldRule, outcomes: Floats | None = None, fixed: bool = False) -> Scores:
        """A rule that each fold learns, unless it is `fixed`, for (T, B, n) outcomes; the reward alone by default."""
        return next(self.score_each([(rule, fixed)], outcomes))

    def score_each(self, rules: Sequence[tuple[FoldRule, bool]], outcomes: Floats | None = None) -> Iterator[Scores]:
        """`score` for each pair of a rule and whether it is fixed, which is quicker than one call for each."""
        outcomes = self.reward if outcomes is None else outcomes
        predictions = self.crossfit.predict_each([rule for rule, _ in rules], outcomes)
        for (rule, fixed), predicted in zip(rules, predictions, strict=True):
            scores = self.from_predictions(*predicted, outcomes)
            yield scores if fixed else replace(scores, instability=self._instability(rule))

    def from_predictions(self, treats: Sequence[Floats], qs: Sequence[QValues], outcomes: Floats) -> Scores:
        """Scores from each split's held-out rule and Q. Under full weights, any Q leaves them unbiased.

        Weights truncated to m actions leave older ones to Q. The term ρ_t Σ_{s ≤ t−m} (ρ_s − 1) is then added to W_t:
        the first-order effect of each older action, at a variance that grows linearly rather than exponentially.

        V_R = Σ [(W_t / ρ_t)² (π − μ)² / (μ (1 − μ)) + (W_t / ρ_t − 1)²] e_t² is the variance when each action is
        drawn afresh and its residual is held fixed. Where whole clusters are assigned, each one's terms are summed
        before they are squared.
        """
        stages, ratios = self.stages, [action_ratios(self.stages, treat) for treat in treats]
        memory = self.problem.settings.memory or choose_memory(ratios)
        memory = None if memory is None or memory >= stages.horizon else memory
        coin = np.where(stages.available, stages.propensity * (1 - stages.propensity), 1.0)
        gains, variances, weights, weighted = [], [], [], []
        for treat, ratio, q in zip(treats, ratios, qs, strict=True):
            value = q.untreated + treat[:, None] * q.effect
            residuals = outcomes - q.untreated - stages.action[:, None] * q.effect
            residuals[:-1] += value[1:]
            own = importance_weights(ratio, memory)
            corrected, earlier = own.copy(), earlier_weights(ratio, memory)
            if memory is not None:
                corrected[memory:] += np.cumsum(ratio - 1, axis=0)[:-memory] * ratio[memory:]
            departure = (treat - stages.propensity) / np.sqrt(coin)
            spread = ((earlier * departure) ** 2 + (earlier - 1) ** 2) * stages.observed
            gains.append(value[0] + np.einsum("tn,tbn->bn", corrected, residuals) - outcomes.sum(axis=0))
            if stages.assigned_by_cluster:
                variances.append((cluster_sums((departure * residuals[0]).T, stages.cluster) ** 2).sum(axis=0))
            else:
                variances.append(np.einsum("tn,tbn,tbn->b", spread, residuals, residuals))
            weights.append(own)
            weighted.append(own * residuals[:, 0])
        mean_q = QValues(*np.mean([[part[:, 0] for part in q] for q in qs], axis=0))
        mean_treat, mean_weights = np.mean(treats, axis=0), np.mean(weights, axis=0)
        residual = np.mean(weighted, axis=0) / mean_weights
        return Scores(np.array(gains), np.mean(variances, axis=0), mean_treat, mean_weights, mean_q, residual, memory)

    def gain(self, scores: Scores, level: float, outcome: int = 0, counts: Floats | None = None) -> Interval:
        """The gain per stage in the reward, or in another outcome that is known at (n,) `counts` of stages."""
        gains, floor = scores.gains[:, outcome] * self.scale, scores.random_variance[outcome] * self.scale**2
        return t_interval(*self.moments(gains, scores.inflation(level), floor, counts), level)

    def lead(self, learned: Scores, other: Scores, level: float) -> Interval:
        """The learned rule's average reward minus another's."""
        gains = (learned.gains[:, 0] - other.gains[:, 0]) * self.scale
        return t_interval(*self.moments(gains, learned.inflation(level)), level)

    def value(self, scores: Scores, rewards: Floats, level: float) -> Interval:
        """The gain plus the (n,) logged `rewards`, with all that the gain's formula adds to its jackknife variance."""
        gains = scores.gains[:, 0] * self.scale
        full = self.moments(gains, scores.inflation(level), scores.random_variance[0] * self.scale**2)[1]
        estimate, variance, freedom = self.moments(gains + rewards)
        return t_interval(estimate, variance + full - self.moments(gains)[1], freedom, level)

    def moments(
        self, totals: Floats, inflation: float = 1.0, floor: float = 0.0, counts: Floats | None = None
    ) -> tuple[float, float, float]:
        """The mean per stage of (S, n) totals, its variance κ · max(V_J, V_R), and the degrees of freedom.

        V_J is the splits' mean jackknife variance, which is no less than the variance of their mean.
        """
        counts = self.stages.observed.sum(axis=0) * 1.0 if counts is None else counts
        estimate, variance, freedom = np.mean([ratio_variance(each, counts, self.stages.cluster) for each in totals], 0)
        return estimate, inflation * np.maximum(variance, floor / max(counts.sum(), 1) ** 2), freedom

    def overlap(self, scores: Scores) -> Overlap:
        return check_overlap(self.stages, scores.treat, scores.weights, self.problem.prepared.names, scores.memory)

    def _instability(self, rule: FoldRule) -> float:
        """r = min(1, jackknife variance of π over the folds / mean of (π − μ)²), averaged over the decisions."""
        noise = size = 0.0
        for folds in self.crossfit.repeats:
            moves = np.array([rule(fold) - self.stages.propensity for fold in folds])
            noise += (len(moves) - 1) * moves.var(axis=0).mean()
            size += np.mean(moves**2)
        return float(min(1.0, noise / (size + 1e-300)))


def earlier_weights(ratios: Floats, memory: int | None) -> Floats:
    """W_t / ρ_t: each stage's weight without its own action."""
    weights = np.ones(ratios.shape)
    if memory != 1:
        weights[1:] = importance_weights(ratios[:-1], memory and memory - 1)
    return weights


def to_come(values: np.ndarray) -> Floats:
    """Sums of (T, n) values from each stage to the last."""
    return np.cumsum(values[::-1], axis=0, dtype=float)[::-1]
