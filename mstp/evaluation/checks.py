"""Checks of the data: against what is known, of comparability, and of missing outcomes.

A check takes the `Evidence` and yields `Check`s, without words. `verdict.CHECKS` lists them all.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
from scipy import stats

from mstp.clustered import Interval, cluster_sums, clustered_ratio
from mstp.core.prepare import Prepared
from mstp.core.propensity import interacting_pairs
from mstp.core.propensity_model import N_SHAPES, flexible_design, shapes, standardise
from mstp.core.stages import FEWEST_SUBJECTS, Stages
from mstp.core.types import Bools, Floats, Ints
from mstp.evaluation import thresholds as limit
from mstp.evaluation.gain import Scores, to_come
from mstp.evaluation.overlap import chance_limit
from mstp.evaluation.result import Check, Comparison, Knowledge
from mstp.rule import Rule
from mstp.trajectories import Trajectories

# These bound the time that the search for an imbalance takes.
_ROWS_SEARCHED, _PAIRS_SEARCHED, _FEATURES_IN_TRIOS = 50_000, 3, 25


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a check may look at. `data` is (n, T), as the user gave it. `stages` and `scores` are (T, n), with the
    episodes in `prepared.order`, and with centred rewards divided by `prepared.reward_scale`."""

    data: Trajectories
    prepared: Prepared
    rule: Rule
    knowledge: Knowledge
    scores: Scores
    gain: Interval
    level: float

    @property
    def stages(self) -> Stages:
        return self.prepared.stages

    @property
    def clear_by(self) -> float:
        """How far the gain's interval lies from zero; negative if it includes zero."""
        return max(self.gain.lower, -self.gain.upper)

    @property
    def subject(self) -> Ints:
        """Each episode's subject, numbered from 0 in the order of the stages. Without labels, each is its own."""
        labels = self.data.subjects
        return np.arange(self.stages.n) if labels is None else pd.factorize(labels[self.prepared.order])[0]

    def outcome(self, name: str) -> Floats:
        """A secondary outcome, (T, n) in the order of the stages."""
        return self.data.outcomes[name][self.prepared.order].T


def report(
    kind: str,
    finding: str,
    status: str,
    name: str = "",
    effect: Interval | None = None,
    features: Sequence[str] = (),
    **figures: float,
) -> Check:
    """A `Check` whose `status` is "passed", "unclear" or "failed"."""
    passed, unclear, numbers = status == "passed", status == "unclear", {k: float(v) for k, v in figures.items()}
    return Check(kind, name, passed, "", effect, unclear, finding=finding, figures=numbers, features=tuple(features))


def known_effects(evidence: Evidence) -> Iterator[Check]:
    """Robinson's estimate: the slope of the outcome on A − μ, both less their regression on splines of the features."""
    stages = evidence.stages
    for known in evidence.knowledge.effects:
        outcome = evidence.outcome(known.outcome)
        rows = stages.available & ~np.isnan(outcome)
        if len(np.unique(stages.action[rows])) < 2:
            yield report("effect", "unrecorded", "unclear", known.outcome)
            continue
        design = flexible_design((stages.x[rows][:, 1:] - stages.centre[1:]) / stages.spread[1:])
        design -= design.mean(axis=0)
        both = np.column_stack([outcome[rows], (stages.action - stages.propensity)[rows]])
        both -= both.mean(axis=0)
        y, a = (both - design @ np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ both)).T
        effect = clustered_ratio(a * y, a**2, np.broadcast_to(stages.cluster, rows.shape)[rows], evidence.level)
        least, most = sorted((known.sign * effect.lower, known.sign * effect.upper))
        size = max(known.at_least, known.usual)
        shown = least > 0 and known.sign * effect.estimate >= known.at_least
        status = "passed" if shown else "unclear" if most > size else "failed"
        yield report("effect", status, status, known.outcome, effect, sign=known.sign, size=size)


def known_signs(evidence: Evidence) -> Iterator[Check]:
    """The rule may not go against a known sign, by its own coefficient or through correlated features."""
    data, rule = evidence.data, evidence.rule
    for name, sign in evidence.knowledge.signs.items():
        j, features = data.feature_names.index(name), data.features[data.available]
        score, values = features @ rule.per_unit, features[:, j]
        trend = np.mean((score - score.mean()) * (values - values.mean()))
        wrong = sign * rule.theta[j + 1] < 0 or sign * trend < -limit.WRONG_WAY * score.std() * values.std() - 1e-12
        status = "failed" if wrong else "passed"
        yield report("sign", f"{status}_{'less' if sign > 0 else 'more'}", status, name)


def positivity(evidence: Evidence) -> Iterator[Check]:
    """Both actions must occur in every fold's training data and, unless chance chose, among similar decisions.

    Subjects who are too few to be the independent units must be compared with themselves.
    """
    stages, model, subject = evidence.stages, evidence.prepared.propensity_model, evidence.subject
    given, allowed = (np.bincount(subject, rows.sum(axis=0)) for rows in (stages.action, stages.available))
    within = given @ (1 - given / allowed.clip(1)) / (given.sum() * (1 - given.sum() / allowed.sum()))
    trained_on = (fold != label for fold in evidence.prepared.splits for label in np.unique(fold))
    if any(len(np.unique(stages.action[stages.available & train])) < 2 for train in trained_on):
        yield report("positivity", "subjects", "failed")
    elif len(given) < FEWEST_SUBJECTS and within < limit.LEAST_UNEXPLAINED:
        yield report("positivity", "between", "failed", count=len(given))
    elif model is not None:
        z, treated, probability = _decisions(stages)[2:]
        separation = [_separation(column, treated) for column in z.T]
        clipped = float(np.mean(np.minimum(probability, 1 - probability) <= model.floor * (1 + 1e-9)))
        if max(separation) > limit.GIVEAWAY:
            yield report("positivity", "feature", "failed", evidence.prepared.names[int(np.argmax(separation))])
        elif clipped > limit.MOST_CLIPPED:
            yield report("positivity", "certain", "failed", share=clipped)
        elif np.mean(probability * (1 - probability)) < limit.LEAST_UNEXPLAINED * treated.var():
            yield report("positivity", "features", "failed")
        else:
            yield report("positivity", "passed", "passed")


def balance(evidence: Evidence) -> Iterator[Check]:
    """Under the right probabilities μ, Σ (A − μ) h(X) has mean zero for any h of what was known beforehand.

    Stated probabilities claim to be exact, so any departure beyond chance contradicts them. Estimated ones fail only
    if the gap is also large, and recurs across subjects.
    """
    stages, names, stated = evidence.stages, evidence.prepared.names, evidence.data.propensity is not None
    kind, grouped = "probabilities" if stated else "balance", stages.assigned_by_cluster
    variance = stages.propensity * (1 - stages.propensity)
    variance = variance * np.bincount(stages.cluster)[stages.cluster] if grouped else variance
    # Decisions that lost their reward were assigned too. `missing_rewards` judges what their absence does.
    rows, lost = stages.available, evidence.data.lost or (0, 0)
    surplus = (stages.action - stages.propensity).sum() + np.array(
        [0, lost[0] - sum(lost) * stages.propensity[rows].mean()]
    )
    if stated and np.abs(surplus).min() > chance_limit(2) * np.sqrt(variance.sum() + 1):
        yield report(kind, "share", "failed", stated=stages.propensity[rows].mean(), share=stages.action[rows].mean())
        return
    t, episode, z, treated, probability = _decisions(stages)
    terms, involved = _terms(z, treated, probability)
    if t.any():
        previous = stages.action[t - 1, episode]
        terms = np.column_stack([terms, (previous - previous[t > 0].mean()) * (t > 0)])
        involved.append(())
    n_tests = len(involved) + N_SHAPES**2 * comb(len(names), 2) + comb(min(len(names), _FEATURES_IN_TRIOS), 3)
    variance = probability * (1 - probability)
    terms -= variance @ terms / variance.sum()
    products, squares = (treated - probability)[:, None] * terms, variance @ terms**2
    total = np.abs(products.sum(axis=0))
    gaps = total / np.sqrt(variance.sum() * squares + 1e-12)
    # The added 1 keeps a handful of treatments at a rare feature from passing for a normal score.
    excess = total / np.sqrt(np.maximum(squares, (products**2).sum(axis=0)) + 1) / chance_limit(n_tests)
    if not stated:
        excess = np.minimum(excess, gaps / limit.LARGEST_GAP)
    sums = cluster_sums(products, np.unique(stages.cluster[episode], return_inverse=True)[1])
    if (grouped or not stated) and (count := len(sums)) > 1:
        chance = stats.t.isf(limit.ACROSS_SUBJECTS / (2 * n_tests), count - 1)
        excess = np.minimum(excess, total / (chance * np.sqrt(count) * sums.std(axis=0, ddof=1) + 1e-12))
    worst = int(excess.argmax())
    status = "failed" if excess[worst] > 1 else "passed"
    yield report(kind, status, status, features=[names[j] for j in involved[worst]], gap=gaps[worst])


def copies(evidence: Evidence) -> Iterator[Check]:
    """Copies of an episode in different units put the same data on both sides of a fold, and count it twice.

    A set of m independent episodes with the same features gets the same actions with probability Π (μ^m + (1 − μ)^m).
    """
    stages = evidence.stages
    parts = {"x": stages.x[0], "rest": np.vstack([stages.action, stages.reward]).T}
    table = pd.DataFrame({k: pd.util.hash_pandas_object(pd.DataFrame(v), index=False) for k, v in parts.items()})
    table = table.assign(unit=stages.cluster).drop_duplicates(["x", "unit"]).reset_index()
    sets = table.groupby("x").agg(first=("index", "first"), m=("rest", "size"), kinds=("rest", "nunique"))
    first, m, kinds = sets[sets["m"] > 1].to_numpy().T
    logged, differ = stages.propensity[:, first], (kinds > 1).sum()
    expected = np.sum(1 - np.prod(logged**m + (1 - logged) ** m, axis=0))
    if (
        differ < limit.FEWEST_DIFFERING * expected
        and stats.binom.cdf(differ, len(m), expected / len(m)) < limit.FALSE_ALARM
    ):
        yield report("copies", "failed", "failed", count=(m - kinds).sum())


def missing_rewards(evidence: Evidence) -> Iterator[Check]:
    """Rewards that are lost more often after one action fail, unless the result survives their worst case.

    Where the gap is small, the losses that both actions share are taken to be random, and only the excess is not.
    """
    stages = evidence.stages
    kept = np.array([stages.action.sum(), (stages.available & ~stages.action).sum()])
    if (lost := np.array(evidence.data.lost or (0, 0))).any():
        shares = lost / (kept + lost)
        worst, excess = (_worst_case(evidence, each) for each in (lost, (shares - shares.min()) * (kept + lost)))
        slight = np.ptp(shares) <= limit.MOST_LOST_GAP and (evidence.clear_by <= 0 or _is_clear(excess))
        if slight or not _differ(lost, kept + lost):
            finding = "assumed" if evidence.clear_by > 0 and not _is_clear(worst) else "even"
        else:
            finding = "survives" if _is_clear(worst) else "failed"
        status = "failed" if finding == "failed" else "passed"
        yield report("lost", finding, status, effect=worst, treated=shares[0], untreated=shares[1])

    # Stopping early hides later rewards, unless only an episode's last reward varies and is its whole outcome.
    ended, going = ~stages.observed[1:], stages.available[:-1]
    if evidence.clear_by > 0 and (ended & going).any() and len(np.unique(stages.reward[:-1][~ended])) > 1:
        residual = (stages.action - stages.propensity)[:-1]
        rates = (ended * going).sum(axis=1, keepdims=True) / np.maximum(going.sum(axis=1, keepdims=True), 1)
        products = (residual * (ended - rates))[going]
        gap = products.sum() / (residual[going] ** 2).sum()
        worst = _worst_case(evidence, np.maximum([gap, -gap], 0) * kept)
        clear = abs(products.sum()) > stats.norm.ppf((1 + limit.CLEAR_LEVEL) / 2) * np.linalg.norm(products)
        if clear and not _is_clear(worst):
            yield report("lost", "more_endings" if gap > 0 else "fewer_endings", "failed", gap=100 * abs(gap))


def harms(evidence: Evidence, learned: Comparison) -> Iterator[Check]:
    """A harm with a margin must be shown to stay within it. One without must only not clearly rise.

    Neither can be shown for a harm that is mostly unknown, or is recorded after one action more than the other.
    """
    stages, knowledge = evidence.stages, evidence.knowledge
    arms = stages.action, stages.available & ~stages.action
    for name in dict.fromkeys([*knowledge.harms, *knowledge.margins]):
        rise, margin, values = learned.outcomes[name], knowledge.margins.get(name), evidence.outcome(name)
        counts, totals = np.array([(np.isnan(values[arm]).sum(), arm.sum()) for arm in arms]).T
        shares, known = counts / totals, stages.observed & ~np.isnan(values)
        uneven = np.ptp(shares) > limit.MOST_MISSING_GAP and _differ(counts, totals)
        if uneven or 1 - known.sum() / stages.observed.sum() > limit.MOST_MISSING:
            yield report("missing", "unclear", "unclear", name, treated=shares[0], untreated=shares[1])
        elif margin is None:
            yield report("harm", *(("rises", "failed") if rise.lower > 0 else ("no_rise", "passed")), name, rise)
        else:
            events = (known & (values > values[known].min())).any(axis=0).sum()
            if rise.lower > margin:
                finding, status = "exceeds", "failed"
            elif events < limit.FEWEST_EVENTS:
                finding, status = "rare", "unclear"
            else:
                finding, status = ("within", "passed") if rise.upper <= margin else ("unbounded", "unclear")
            yield report("harm", finding, status, name, rise, margin=margin, events=events)


def _decisions(stages: Stages) -> tuple[Ints, Ints, Floats, Bools, Floats]:
    """The stage, episode, standardised features, action and probability of evenly spaced decisions of each action."""
    arms = (np.argwhere(stages.available & (stages.action == action)) for action in (True, False))
    t, episode = np.vstack([rows[:: 1 + stages.available.sum() // _ROWS_SEARCHED] for rows in arms]).T
    z = standardise(stages.x[t, episode, 1:])[0]
    return t, episode, z, stages.action[t, episode], stages.propensity[t, episode]


def _separation(values: Floats, treated: Bools) -> float:
    """The Kolmogorov-Smirnov distance between the two groups: 1 where some threshold parts them."""
    steps = np.where(treated, 1 / treated.sum(), -1 / (~treated).sum())
    return float(np.abs(np.bincount(np.unique(values, return_inverse=True)[1], steps).cumsum()).max())


def _terms(z: Floats, treated: Bools, probability: Floats) -> tuple[Floats, list[tuple[int, ...]]]:
    """The functions h, and the features in each: every feature's shapes, and the most suspect products."""
    own, variance = shapes(z), probability * (1 - probability)
    own -= np.tensordot(variance / variance.sum(), own, 1)
    blocks: dict[tuple[int, ...], Floats] = {(j,): own[:, j] for j in range(z.shape[1])}
    for first, second in interacting_pairs(z, treated, probability, _PAIRS_SEARCHED)[0]:
        blocks[first, second] = (own[:, first, :, None] * own[:, second, None]).reshape(len(z), -1)
    if z.shape[1] > 2:
        # Trees cannot find three features that matter only together, so the trio that best predicts A − μ is tried.
        sides, residual = np.tanh(2 * z), treated - probability
        strongest = np.argsort(-np.abs(residual @ sides), kind="stable")[:_FEATURES_IN_TRIOS]
        centred = sides[:, strongest] - sides[:, strongest].mean(axis=0)
        sizes = np.abs([centred.T @ (centred * (residual * side)[:, None]) for side in centred.T])
        trios = np.array(list(combinations(range(len(strongest)), 3)))
        trio = strongest[trios[sizes[tuple(trios.T)].argmax()]]
        blocks[tuple(trio)] = sides[:, trio].prod(axis=1, keepdims=True)
    return np.hstack(list(blocks.values())), [key for key, block in blocks.items() for _ in block.T]


def _is_clear(interval: Interval) -> bool:
    return interval.lower > 0 or interval.upper < 0


def _differ(counts: Ints, totals: Ints) -> bool:
    """Whether two shares differ beyond chance, by Fisher's exact test."""
    return bool(stats.fisher_exact([counts, totals - counts]).pvalue < 1 - limit.CLEAR_LEVEL)


def _worst_case(evidence: Evidence, lost: Floats) -> Interval:
    """The gain's limits if so many treated and untreated decisions were added, each with the most extreme score.

    A decision with action a and reward to come y scores (π − μ)(Q(1) − Q(0)) + (π(a) / μ(a) − 1)(y − Q(a)). As in
    Manski's bounds, it may have any features and any y that the data hold.
    """
    stages, scores, gain = evidence.stages, evidence.scores, evidence.gain
    t, episode = rows = np.nonzero(stages.available)
    returns = np.ma.array(to_come(stages.reward), mask=~stages.observed)
    ends = np.array([returns.min(axis=1)[t], returns.max(axis=1)[t]])
    logged, untreated, effect = stages.propensity[rows], scores.q.untreated[rows], scores.q.effect[rows]
    move = scores.treat[t, episode] - logged
    added = move * effect + [move / logged * (ends - untreated - effect), move / (1 - logged) * (untreated - ends)]
    added = added.reshape(2, -1) * evidence.prepared.reward_scale
    count = stages.observed.sum()
    lower = (count * gain.lower + lost @ added.min(axis=1)) / (count + lost.sum())
    upper = (count * gain.upper + lost @ added.max(axis=1)) / (count + lost.sum())
    return Interval(gain.estimate, float(min(lower, gain.lower)), float(max(upper, gain.upper)))
