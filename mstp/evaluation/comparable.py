"""Checks that treated and untreated decisions can stand in for each other once they are weighted."""

from __future__ import annotations

from itertools import combinations
from math import comb

import numpy as np
from scipy import stats

from mstp.core.prepare import Prepared
from mstp.core.propensity import interacting_pairs
from mstp.core.propensity_model import N_SHAPES, shapes, standardise
from mstp.core.types import Bools, Floats, Ints
from mstp.evaluation.checks import Check, Knowledge
from mstp.evaluation.overlap import FALSE_ALARM

# docs/verdict.md gives the reason for each threshold.
LARGEST_GAP = 0.1
FALSE_ALARM_BETWEEN_CLUSTERS = 0.05
MOST_CLIPPED = 0.2
GIVEAWAY = 0.9
LEAST_DOUBT = 0.25
MOST_ROWS = 50_000
PAIRS_TRIED = 3
MOST_IN_TRIOS = 25


def check_comparable(prepared: Prepared, knowledge: Knowledge) -> list[Check]:
    """Positivity, then balance. Stated probabilities get a check only where they fail."""
    if prepared.mismatch:
        return [Check("probabilities", "", False, prepared.mismatch)]
    stages, labels = prepared.stages, [knowledge.label(name) for name in prepared.names]
    t, episode = np.nonzero(stages.available)
    t, episode = (index[:: 1 + len(index) // MOST_ROWS] for index in (t, episode))
    treated, probability = stages.action[t, episode], stages.propensity[t, episode]
    if treated.all() or not treated.any():
        return []
    z = standardise(stages.x[t, episode, 1:])[0]
    terms, names = _terms(z, treated, probability, labels)
    if t.any():
        previous = stages.action[t - 1, episode]
        terms = np.column_stack([terms, (previous - previous[t > 0].mean()) * (t > 0)])
        names.append("the previous action")
    n_tests = terms.shape[1] + N_SHAPES**2 * comb(len(labels), 2) + comb(min(len(labels), MOST_IN_TRIOS), 3)
    if prepared.propensity_model is None:
        cluster = stages.cluster[episode] if stages.assigned_by_cluster else None
        worst, gap, failed = _imbalance(terms, treated, probability, cluster, n_tests)
        how = f"treatment depends on {names[worst]} in a way that they do not"
        message = f"The stated treatment probabilities do not fit the actions: {how}."
        return [Check("probabilities", "", False, message)] * failed
    worst, gap, failed = _imbalance(terms, treated, probability, stages.cluster[episode], n_tests)
    message = (
        f"After weighting, treated and untreated decisions still differ by {gap:.2f} standard deviations in "
        f"{names[worst]}, so the comparison is not like for like."
        if failed
        else "After weighting, treated and untreated decisions do not clearly differ in any feature or combination."
    )
    floor = prepared.propensity_model.floor
    return [_positivity(z, treated, probability, floor, labels), Check("balance", "", not failed, message)]


def _terms(z: Floats, treated: Bools, probability: Floats, labels: list[str]) -> tuple[Floats, list[str]]:
    """Each feature's shapes, and the products of those of the most suspect pairs and of one trio."""
    own, variance = shapes(z), probability * (1 - probability)
    own -= np.tensordot(variance / variance.sum(), own, 1)
    blocks, names = [own.reshape(len(z), -1)], [label for label in labels for _ in range(N_SHAPES)]
    for first, second in interacting_pairs(z, treated, probability, PAIRS_TRIED)[0]:
        blocks.append((own[:, first, :, None] * own[:, second, None]).reshape(len(z), -1))
        names += [f"the combination of {labels[first]} and {labels[second]}"] * blocks[-1].shape[1]
    if len(labels) > 2:
        trio = _suspect_trio(np.tanh(2 * z), treated - probability)
        blocks.append(np.tanh(2 * z[:, trio]).prod(axis=1, keepdims=True))
        names.append("the combination of {}, {} and {}".format(*(labels[j] for j in trio)))
    return np.hstack(blocks), names


def _suspect_trio(sides: Floats, surprise: Floats) -> Ints:
    """The three features whose product best predicts the surprise. Trees cannot find one that no pair hints at."""
    strongest = np.argsort(-np.abs(surprise @ sides), kind="stable")[:MOST_IN_TRIOS]
    sides = sides[:, strongest] - sides[:, strongest].mean(axis=0)
    scores = np.abs([sides.T @ (sides * (surprise * side)[:, None]) for side in sides.T])
    trios = np.array(list(combinations(range(len(strongest)), 3)))
    return strongest[trios[scores[tuple(trios.T)].argmax()]]


def _imbalance(
    terms: Floats, treated: Bools, probability: Floats, cluster: Ints | None, n_tests: int
) -> tuple[int, float, bool]:
    """The least balanced term, its gap in standard deviations, and whether that is both large and beyond chance.

    Each decision is weighted by the probability of the action that it did not get. Estimated probabilities may miss
    each subject's habits, which the gain's interval allows for, so their gap must also hold across `cluster`.
    """
    variance = probability * (1 - probability)
    terms = terms - variance @ terms / variance.sum()
    pulls, squares = (treated - probability)[:, None] * terms, variance @ terms**2
    total = np.abs(pulls.sum(axis=0))
    gaps = total / np.sqrt(variance.sum() * squares + 1e-12)
    noise = np.sqrt(np.maximum(squares, (pulls**2).sum(axis=0)) + 1)
    excess = np.minimum(gaps / LARGEST_GAP, total / noise / stats.norm.isf(FALSE_ALARM / (2 * n_tests)))
    if cluster is not None and (count := len(labels := np.unique(cluster))) > 1:
        sums = np.zeros((count, terms.shape[1]))
        np.add.at(sums, np.searchsorted(labels, cluster), pulls)
        chance = stats.t.isf(FALSE_ALARM_BETWEEN_CLUSTERS / (2 * n_tests), count - 1)
        excess = np.minimum(excess, total / (chance * np.sqrt(count) * sums.std(axis=0, ddof=1) + 1e-12))
    worst = int(excess.argmax())
    return worst, float(gaps[worst]), bool(excess[worst] > 1)


def _positivity(z: Floats, treated: Bools, probability: Floats, floor: float, labels: list[str]) -> Check:
    """Where the features settle the action, the logs hold nothing to compare it with."""
    separation = [_separation(column, treated) for column in z.T]
    clipped = np.mean(np.minimum(probability, 1 - probability) <= floor * (1 + 1e-9))
    doubt = np.mean(probability * (1 - probability)) / treated.var()
    if max(separation) > GIVEAWAY:
        cause = f"{labels[int(np.argmax(separation))]} alone nearly always tells which action was taken"
    elif clipped > MOST_CLIPPED:
        cause = f"at {clipped:.0%} of decisions the features make one action all but certain"
    elif doubt < LEAST_DOUBT:
        cause = "the features together nearly always tell which action was taken"
    else:
        return Check("positivity", "", True, "Both actions occur among decisions that look alike.")
    return Check("positivity", "", False, f"Treated decisions have too few untreated ones like them: {cause}.")


def _separation(values: Floats, treated: Bools) -> float:
    """The Kolmogorov-Smirnov distance between the two groups: 1 where some threshold parts them."""
    steps = np.where(treated, 1 / treated.sum(), -1 / (~treated).sum())
    return float(np.abs(np.bincount(np.unique(values, return_inverse=True)[1], steps).cumsum()).max())
