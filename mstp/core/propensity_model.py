"""Logged treatment probabilities as a function of the features, held in plain arrays so that it can be saved."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np
from scipy.special import expit, logit

from mstp.core.types import Floats, Ints
from mstp.core.work import one_openmp_thread
from mstp.errors import InputError

KNOTS = (-0.75, 0.0, 0.75, 1.75)
MOST_FEATURES_WITH_CURVES = 30
FARTHEST = 6.0
N_SHAPES = 4
MOST_DESCRIBED = 20_000
ROWS_AT_ONCE = 2000
DEPTH = 5
# Splines that miss the log-odds by less than this, in root mean square, need no trees.
CLOSE_ENOUGH = 0.05


@dataclass(frozen=True, eq=False)
class Trees:
    """A sum of regression trees. `roots` index the other arrays, which hold all nodes; a leaf is its own child."""

    roots: Ints
    feature: Ints
    threshold: Floats
    left: Ints
    right: Ints
    value: Floats

    @classmethod
    def fit(cls, z: Floats, target: Floats) -> Trees:
        """Histogram boosting of a target whose mean is 0."""
        from sklearn.ensemble import HistGradientBoostingRegressor  # Slow to import, and a trial never needs it.

        boosting = HistGradientBoostingRegressor(
            learning_rate=0.25, max_iter=40, max_depth=DEPTH, min_samples_leaf=10, early_stopping=False, random_state=0
        )
        with one_openmp_thread():
            expected = boosting.fit(z, target).predict(z[:ROWS_AT_ONCE]) - target.mean()
        # scikit-learn has no public way to read these trees, so what is read is checked against its own predictions.
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            trees = cls._joined([step[0].nodes for step in boosting._predictors])
            if np.allclose(trees.predict(z[:ROWS_AT_ONCE]), expected, atol=1e-6):
                return trees
        raise InputError(
            f"The trees of scikit-learn {version('scikit-learn')} cannot be read, and they are needed to describe "
            "logged practice. Install an earlier scikit-learn, or report this."
        )

    @classmethod
    def _joined(cls, trees: list[np.ndarray]) -> Trees:
        sizes = [len(tree) for tree in trees]
        nodes, roots = np.concatenate(trees), np.cumsum([0, *sizes[:-1]])
        leaf, own, start = nodes["is_leaf"] == 1, np.arange(len(nodes)), np.repeat(roots, sizes)
        left, right = (np.where(leaf, own, start + nodes[side]) for side in ("left", "right"))
        return cls(
            roots, nodes["feature_idx"].astype(int), nodes["num_threshold"].copy(), left, right, nodes["value"].copy()
        )

    def predict(self, z: Floats) -> Floats:
        sums = []
        for rows in np.array_split(z, 1 + len(z) // ROWS_AT_ONCE):
            node = np.tile(self.roots, (len(rows), 1))
            for _ in range(DEPTH):
                low = np.take_along_axis(rows, self.feature[node], axis=1) <= self.threshold[node]
                node = np.where(low, self.left[node], self.right[node])
            sums.append(self.value[node].sum(axis=1))
        return np.concatenate(sums)


@dataclass(frozen=True, eq=False)
class PropensityModel:
    """P(treat) under logged practice as a function of raw features, kept within `floor` of 0 and 1.

    The log-odds are splines in each feature, plus products within `pairs` of features, (k, 2), plus `trees`.
    """

    centre: Floats
    spread: Floats
    coefficients: Floats
    intercept: float
    floor: float
    pairs: Ints | None = None
    trees: Trees | None = None

    def predict(self, features: Floats) -> Floats:
        z = (features.reshape(-1, features.shape[-1]) - self.centre) / self.spread
        blocks = np.array_split(z, 1 + len(z) // ROWS_AT_ONCE)
        log_odds = np.concatenate([flexible_design(rows, self.pairs) @ self.coefficients for rows in blocks])
        log_odds += self.intercept
        if self.trees is not None:
            log_odds += self.trees.predict(z)
        return np.clip(expit(log_odds), self.floor, 1 - self.floor).reshape(features.shape[:-1])


def flexible_design(z: Floats, pairs: Ints | None = None) -> Floats:
    """Standardised features, with linear splines unless there are many, then the products of each pair's shapes."""
    z = np.clip(z, -FARTHEST, FARTHEST)
    knots = KNOTS if z.shape[1] <= MOST_FEATURES_WITH_CURVES else ()
    (n, d), paired = z.shape, () if pairs is None else pairs
    design = np.empty((n, d * (1 + len(knots)) + N_SHAPES**2 * len(paired)))
    design[:, :d] = z
    for k, knot in enumerate(knots, start=1):
        np.maximum(z - knot, 0, out=design[:, k * d : (k + 1) * d])
    for k, (first, second) in enumerate(paired):
        at = d * (1 + len(knots)) + k * N_SHAPES**2
        products = shapes(z[:, first])[:, :, None] * shapes(z[:, second])[:, None]
        design[:, at : at + N_SHAPES**2] = products.reshape(n, N_SHAPES**2)
    return design


def shapes(z: Floats) -> Floats:
    """How a standardised feature may interact, in a last axis: along its range, or when high, low or middling."""
    return np.stack(
        [np.clip(z, -3, 3), 2 * expit(5 * (z - 0.5)), 2 * expit(-5 * (z + 0.5)), 2 * np.exp(-(z**2))], axis=-1
    )


def standardise(features: Floats) -> tuple[Floats, Floats, Floats]:
    """The standardised rows, their centre and their spread."""
    centre, spread = features.mean(axis=0), features.std(axis=0)
    spread = np.where(spread > 1e-10 * np.abs(centre), spread, 1.0)
    return (features - centre) / spread, centre, spread


def describe_propensity(features: Floats, probability: Floats, pairs: Ints | None = None) -> PropensityModel:
    """A model of given probabilities, so that a tilt of them can be applied to new states. Exact if they are equal."""
    floor = float(min(probability.min(), 1 - probability.max()))
    # Rows are taken by what they hold, so that their order does not matter.
    rows = np.lexsort((probability, features.sum(axis=1)))[:: 1 + len(features) // MOST_DESCRIBED]
    z, centre, spread = standardise(features[rows])
    design, target = flexible_design(z, pairs), logit(probability[rows])
    means = design.mean(axis=0)
    design -= means
    slopes = np.linalg.solve(design.T @ design + 1e-3 * np.eye(len(means)), (target - target.mean()) @ design)
    model = PropensityModel(centre, spread, slopes, float(target.mean() - means @ slopes), floor, pairs)
    missed = target - target.mean() - design @ slopes
    return model if missed.std() < CLOSE_ENOUGH else replace(model, trees=Trees.fit(z, missed))
