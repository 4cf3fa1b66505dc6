"""Any number of arms: each one's mean, their contrasts, and a rule that chooses among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import clone

from mstp.clustered import Interval, cluster_sums, clustered_ratio, half_width, jackknife
from mstp.core.propensity import estimate_propensity
from mstp.core.types import Floats, Ints
from mstp.core.work import Callback, Progress, one_blas_thread
from mstp.effects.contrast import Decisions, doubly_robust
from mstp.effects.regression import Clusters, Fit, orthonormal, regress
from mstp.errors import InputError
from mstp.learner import PolicyLearner
from mstp.trajectories import INTERCEPT, Trajectories

_DRAWS = 50_000
# An arm is all but closed to someone whose chance of it is under this fraction of the arm's share.
_ALL_BUT_CLOSED = 0.1


@dataclass(frozen=True, eq=False)
class ArmRule:
    """A rule over several arms, and how it did on people whom it had not seen.

    Attributes:
        advantages: For each arm (a row), the intercept and slopes of its estimated advantage over the best single arm,
            in the features' own units. The rule gives the arm with the largest.
        shares: The share of people to whom it gives each arm.
        value: Its held-out mean reward.
        gain: That, minus the mean reward of the arms as they were given.
        leads: That, minus the mean reward from giving each arm to everyone.
        gains: What giving each arm to everyone would gain over the arms as they were given. By Bonferroni's
            correction these intervals hold for all the arms at once, and so for whichever looks best.
    """

    advantages: pd.DataFrame
    shares: dict[str, float]
    value: Interval
    gain: Interval
    leads: dict[str, Interval]
    gains: dict[str, Interval]

    @property
    def helps(self) -> bool:
        """Whether the rule clearly beats every single arm, which needs no allowance for which of them looks best."""
        return max(self.shares.values()) < 1 and all(lead.lower > 0 for lead in self.leads.values())

    def choose(self, features: pd.DataFrame) -> pd.Series:
        """The arm for each row. Columns are matched by name."""
        slopes = self.advantages.drop(columns=INTERCEPT)
        return (features[slopes.columns] @ slopes.T + self.advantages[INTERCEPT]).idxmax(axis=1)


class Arms:
    """Compares the arms' rewards, adjusted for all the features, with errors clustered by subject.

    With known probabilities this is analysis of covariance, weighted where they vary. Otherwise it is the mean of
    cross-fitted doubly robust scores. For two arms the estimate and its error are those of `mstp.effect`.

    Args:
        data: The episodes.
        arms: (n,) labels in the order of `data`'s episodes, which must be single decisions. They replace the actions.
            If `data` has probabilities, the arms are taken to be randomised, each with its share as its probability.
            None compares treatment, "1", with none, "0".
        level: The intervals' confidence level.
        estimated: As in `mstp.moderation`, for two arms without labels.
    """

    def __init__(
        self, data: Trajectories, arms: ArrayLike | None = None, *, level: float = 0.95, estimated: Floats | None = None
    ) -> None:
        self._rows = rows = Decisions(data, level, estimated)
        self._y, self._clusters, self.level = rows.values(None), Clusters(rows.cluster), level
        if arms is not None and (data.n_stages > 1 or np.shape(arms) != self._y.shape):
            raise InputError("arms must hold one label for each episode, and each episode must be a single decision.")
        labels, self._arm = np.unique(rows.treated * 1 if arms is None else np.asarray(arms, str), return_inverse=True)
        self.labels = [str(label) for label in labels]
        self._given = np.eye(len(labels))[self._arm]
        if len(labels) < 2 or self._given.sum(axis=0).min() < 2:
            counts = ", ".join(f"{label}: {n:g}" for label, n in zip(labels, self._given.sum(axis=0), strict=True))
            raise InputError(f"A comparison needs at least two arms, each with two outcomes or more; found {counts}.")
        with one_blas_thread:
            self._chances = np.column_stack([1 - rows.chance, rows.chance]) if arms is None else self._arm_chances()
            self._fit = self._adjusted()

    def means(self) -> pd.DataFrame:
        """By `arm`: `n`; the adjusted mean's `estimate`, `se`, `lower` and `upper`; and the share of people to whom the
        arm was all but `closed`, for whom its mean is a guess."""
        closed = self._chances < _ALL_BUT_CLOSED * self._given.mean(axis=0)
        return self._means(self._fit).assign(n=np.bincount(self._arm), closed=closed.mean(axis=0))

    def raw_means(self, outcome: str | None = None) -> pd.DataFrame:
        """By `arm`: the plain mean of the reward or of another outcome without gaps, with its interval."""
        return self._means(self._plain(self._rows.values(outcome), self._arm, self._clusters))

    def contrasts(self) -> pd.DataFrame:
        """`first` minus `second` for every pair, the better first. Limits and p-values hold for all pairs at once.

        The critical value is the quantile of the largest |t| among the pairs, simulated from their covariance.
        """
        fit = self._fit
        pairs = [[self.labels[k] for k in pair] for pair in combinations(np.argsort(-fit.estimate, kind="stable"), 2)]
        weights = np.array([self._between(*pair) for pair in pairs])
        freedom = min(map(fit.freedom, weights))
        table = pd.DataFrame([fit.test(c, self.level, freedom) for c in weights])
        if len(pairs) > 1 and (table["se"] > 0).all():
            rng, se = np.random.default_rng(0), table["se"].to_numpy()
            draws = rng.multivariate_normal(0 * fit.estimate, fit.covariance, _DRAWS, check_valid="ignore")
            largest = np.abs(draws @ (weights.T / se)).max(axis=1) / np.sqrt(rng.chisquare(freedom, _DRAWS) / freedom)
            half, t = np.quantile(largest, self.level) * se, (table["estimate"].abs() / se).to_numpy()
            p_value = np.maximum((largest[:, None] >= t).mean(axis=0), table["p_value"])
            table = table.assign(lower=table["estimate"] - half, upper=table["estimate"] + half, p_value=p_value)
        return pd.DataFrame(pairs, columns=["first", "second"]).join(table)

    def unadjusted(
        self, first: str, second: str, outcome: str | None = None, added: Sequence[ArrayLike] = ((), ())
    ) -> dict[str, float]:
        """The plain difference in the reward or another outcome without gaps, as a row of `mstp.effect`'s table.

        `added` holds the outcomes of further people in the first and in the second arm, such as guesses for those who
        were lost. Without any, `p_agree` is Hausman's test, z = (plain − adjusted) / SE(plain − adjusted).
        """
        c, fit, more = self._between(first, second), self._fit, list(map(np.size, added))
        arm = np.r_[self._arm, np.repeat([self.labels.index(first), self.labels.index(second)], more)]
        clusters = Clusters(np.r_[self._clusters.number, self._clusters.count + np.arange(sum(more))])
        plain = self._plain(np.r_[self._rows.values(outcome), *added], arm, clusters)
        if any(more):
            return plain.test(c, self.level)
        z = abs(c @ (plain.estimate - fit.estimate)) / np.sqrt(jackknife((plain.shifts - fit.shifts) @ c) + 1e-300)
        return {**plain.test(c, self.level), "p_agree": float(2 * stats.t.sf(z, fit.freedom(c)))}

    def learn(self, model: PolicyLearner, progress: Callback | None = None) -> ArmRule:
        """Learn a rule over the arms from `model`'s rule for each arm against the best, and score it in five folds.

        The best arm is chosen afresh within each training set. The rule's value is the best arm's adjusted mean plus
        the mean of Γ(rule's arm) − Γ(best arm) over held-out people, where Γ are doubly robust scores.
        """
        rows, report = self._rows, Progress(progress)
        if rows.data.n_stages > 1:
            raise InputError("A rule over several arms needs one decision for each episode.")
        x, everyone = np.column_stack([np.ones(len(self._y)), rows.features]), np.arange(len(self._y))
        learner, chosen = clone(model).set_params(n_bootstrap=0, policy="logistic", n_jobs=None), 0 * everyone
        with one_blas_thread:
            scores = self._scores()
            for k in range(n_folds := rows.fold.max() + 1):
                report(k / (n_folds + 1), "Learning a rule over all the arms")
                held = rows.fold == k
                chosen[held] = (x[held] @ self._advantages(learner, x, scores, everyone[~held]).T).argmax(axis=1)
            advantages = self._advantages(learner, x, scores, everyone)

        def mean(values: Floats, centre: float, n_tried: int = 1) -> Interval:
            level = 1 - (1 - self.level) / n_tried
            half = half_width(clustered_ratio(values, np.ones(len(values)), self._clusters.number, level))
            return Interval(centre, centre - half, centre + half)

        own, best = scores[everyone, chosen], self._fit.estimate.argmax()
        means, logged = self._fit.estimate.tolist(), float(self._y.mean())
        value = means[best] + float((own - scores[:, best]).mean())
        shares = np.bincount((x @ advantages.T).argmax(axis=1), minlength=len(self.labels)) / len(x)
        table = pd.DataFrame(advantages, pd.Index(self.labels, name="arm"), [INTERCEPT, *rows.data.feature_names])
        return ArmRule(
            table.loc[:, table.any() | (table.columns == INTERCEPT)],
            dict(zip(self.labels, shares.tolist(), strict=True)),
            mean(own, value),
            mean(own - self._y, value - logged),
            {arm: mean(own - scores[:, k], value - means[k]) for k, arm in enumerate(self.labels)},
            {arm: mean(scores[:, k] - self._y, means[k] - logged, len(means)) for k, arm in enumerate(self.labels)},
        )

    def _advantages(self, learner: PolicyLearner, x: Floats, scores: Floats, train: Ints) -> Floats:
        """(K, d + 1) coefficients. A two-arm rule fixes only a direction, so each is scaled by least squares to predict
        its arm's advantage Γ(arm) − Γ(best), which lets the arms be compared with each other."""
        best, advantages = scores[train].mean(axis=0).argmax(), np.zeros((len(self.labels), x.shape[1]))
        for k in set(range(len(self.labels))) - {best}:
            own = train[np.isin(self._arm[train], (k, best))]
            chance = self._chances[own, k] / self._chances[own][:, [k, best]].sum(axis=1)
            pair = self._rows.data.subset(own).replace(actions=self._arm[own, None] == k, propensity=chance[:, None])
            advantages[k, 0] = -np.ptp(self._y)
            try:
                rule = clone(learner).fit(pair).rule_
            except InputError:  # Too few people in this arm to learn for whom it is better.
                continue
            if rule.blanket is None:
                line = np.r_[rule.contributions(0 * rule.centre).sum(), rule.per_unit]
                index = x[train] @ line
                if (scale := index @ (scores[train, k] - scores[train, best]) / (index @ index)) > 0:
                    advantages[k] = scale * line
        return advantages

    def _arm_chances(self) -> Floats:
        rows = self._rows
        if rows.data.propensity is not None:
            return np.tile(self._given.mean(axis=0), (len(self._y), 1))
        chances = np.column_stack([estimate_propensity(rows.features, own > 0, rows.fold)[0] for own in self._given.T])
        return chances / chances.sum(axis=1, keepdims=True)

    def _scores(self) -> Floats:
        x = self._rows.features
        return doubly_robust(self._y, x - x.mean(axis=0), self._arm, self._chances, self._rows.fold)

    def _adjusted(self) -> Fit:
        """The arms' means with each cluster's shift in them."""
        y, x, clusters = self._y, self._rows.features - self._rows.features.mean(axis=0), self._clusters
        plain, others = self._plain(y, self._arm, clusters), (len(y) - np.bincount(clusters.number)).clip(1)[:, None]
        if self._rows.data.propensity is None:
            means = (scores := self._scores()).mean(axis=0)
            shifts = cluster_sums(scores - means, clusters.number) / others
            return replace(plain, estimate=means, shifts=shifts, influence=self._given / self._chances / len(y))
        root = np.sqrt((self._given * self._chances.mean(axis=0) / self._chances).sum(axis=1, keepdims=True))
        controls = orthonormal(root * x)
        fit = regress(root[:, 0] * y, root * self._given, controls, clusters)
        if fit is None:  # The features are too many or give the arm away. Randomised arms do not need them.
            return plain
        # The means are taken at the features' averages, which vary from sample to sample too.
        explained = controls @ (controls.T @ (root[:, 0] * (y - fit.estimate[self._arm])))
        return replace(fit, shifts=fit.shifts + cluster_sums(explained[:, None] / root, clusters.number) / others)

    def _plain(self, y: ArrayLike, arm: Ints, clusters: Clusters) -> Fit:
        fit = regress(np.asarray(y, dtype=float), np.eye(len(self.labels))[arm], np.empty((len(arm), 0)), clusters)
        assert fit is not None
        return fit

    def _between(self, first: str, second: str) -> Floats:
        return np.array([(label == first) - (label == second) for label in self.labels], dtype=float)

    def _means(self, fit: Fit) -> pd.DataFrame:
        rows = [fit.test(c, self.level) for c in np.eye(len(self.labels))]
        return pd.DataFrame(rows, pd.Index(self.labels, name="arm")).drop(columns="p_value")
