"""The terms that Q is linear in. They are chosen once for all stages: lines, curves and products of features."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mstp.core.lasso import plug_in_lasso, sums_of_squares
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints

CONSTANT, LINEAR, PREVIOUS, PAIRS, PRODUCTS, LOGGING, PREDICTION, FIRST_CURVE = range(8)
"""Groups of terms, which share their shrinkage. Each curved feature is a group of its own."""
MOST_CURVED = 8
MOST_PAIRED = 3
MOST_PRODUCTS = 8
# With at least this many decisions a feature, leaving one out saves less noise than a missed weak one costs.
ROWS_TO_KEEP_ALL = 20
MOST_KEPT_UNSCREENED = 30
MOST_SEARCHED_FOR_PRODUCTS = 100
# Screening needs no more decisions than this. A feature too weak to show in them can still enter the rule.
MOST_SCREENED = 10_000
KNOT_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
PAIR_KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True, eq=False)
class Curves:
    """Terms |z · direction - knot|, linear splines that stay sane beyond the data; for "polynomial", powers."""

    directions: Floats
    knots: Floats
    groups: Ints
    powers: Floats | None = None

    def __call__(self, z: Floats) -> Floats:
        along = z[:, : len(self.directions)] @ self.directions
        along -= self.knots
        return np.abs(along, out=along) if self.powers is None else along**self.powers / self.powers


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns of `Stages.x` that enter Q, most important first, and the terms that are built from them.

    Attributes:
        lowest, highest: The range of each standardised column, beyond which Q is flat.
        leading, trailing: Curves in the first `n_leading` columns, which also shape the effect, and in the next ones.
        products: (2, m) places among `columns` of pairs that act together.
        logging: The mean logged probability, if it varies.
    """

    kind: str
    columns: Ints
    centre: Floats
    spread: Floats
    lowest: Floats
    highest: Floats
    n_leading: int
    leading: Curves
    trailing: Curves
    products: Ints
    logging: float | None

    def terms(self, stages: Stages, t: int, episodes: Ints | slice = slice(None)) -> tuple[Floats, Ints]:
        """The (episodes, m) terms at stage t, and each one's group. The first `n_effect` also multiply the action."""
        now, lead = self._standardised(stages.x[t, episodes]), self.n_leading
        line = np.column_stack([np.ones(len(now)), now])
        blocks: list[tuple[Floats, int | Ints]] = [(line[:, :1], CONSTANT), (now, LINEAR)]
        blocks.append((self.leading(now), self.leading.groups))
        if lead:
            # The state need not be Markov: where it came from often says where it is going.
            change = now[:, :lead] - self._standardised(stages.x[max(t - 1, 0), episodes])[:, :lead]
            blocks.append((np.column_stack([change, stages.action[t - 1, episodes] & (t > 0)]), PREVIOUS))
        blocks.append((self.trailing(now), self.trailing.groups))
        blocks.append((now[:, self.products[0]] * now[:, self.products[1]], PRODUCTS))
        if self.logging is not None:
            # The reward under logged practice holds the propensity score times the effect.
            blocks.append(((stages.propensity[t, episodes, None] - self.logging) * line, LOGGING))
        if stages.prediction is not None:
            blocks.append((stages.prediction[t, episodes, None], PREDICTION))
        groups = np.concatenate([np.broadcast_to(group, block.shape[1]) for block, group in blocks])
        terms = np.hstack([block for block, _ in blocks])
        terms[~stages.observed[t, episodes]] = 0.0
        return terms, groups

    @property
    def n_effect(self) -> int:
        return 1 + len(self.columns) + len(self.leading.knots) + self.n_leading + bool(self.n_leading)

    def _standardised(self, x: Floats) -> Floats:
        return ((x[:, self.columns] - self.centre) / self.spread).clip(self.lowest, self.highest)


def choose_basis(stages: Stages, kind: str) -> Basis:
    sample = stages.thinned(MOST_SCREENED)
    z = (sample.x[sample.observed][:, 1:] - stages.centre[1:]) / stages.spread[1:]
    importance, residual = _importance(sample, z)
    ranked = np.argsort(-importance, kind="stable")
    searched = ranked[: 0 if kind == "linear" else MOST_SEARCHED_FOR_PRODUCTS]
    products = searched[_products(z[:, searched], residual)]
    keep_all = len(ranked) <= min(len(z) / ROWS_TO_KEEP_ALL, MOST_KEPT_UNSCREENED)
    kept = ranked[keep_all | (importance[ranked] > 0) | np.isin(ranked, products)]
    # A feature with under a hundredth of the leader's variance share has no curvature worth its terms.
    n_curved = 0 if kind == "linear" else min(int((importance > 0.01 * importance.max()).sum()), MOST_CURVED)
    n_leading, axes, curved = min(n_curved, MOST_PAIRED), np.eye(n_curved), z[:, kept[:n_curved]]
    alone = [(axis, FIRST_CURVE + j) for j, axis in enumerate(axes)]
    pairs = [((a + sign * b) / np.sqrt(2), PAIRS) for a, b in combinations(axes[:n_leading], 2) for sign in (1, -1)]
    columns, logged = 1 + kept, stages.propensity[stages.observed]
    centre, spread, seen = stages.centre[columns], stages.spread[columns], stages.x.take(columns, 2)[stages.observed]
    return Basis(
        kind=kind,
        columns=columns,
        centre=centre,
        spread=spread,
        lowest=(seen.min(axis=0) - centre) / spread,
        highest=(seen.max(axis=0) - centre) / spread,
        n_leading=n_leading,
        leading=_curves(curved, alone[:n_leading] + pairs, kind),
        trailing=_curves(curved, alone[n_leading:], kind),
        products=(products[..., None] == kept).nonzero()[2].reshape(2, -1),
        logging=float(logged.mean()) if logged.std() > 0.01 else None,
    )


def _importance(stages: Stages, z: Floats) -> tuple[Floats, Floats]:
    """How much each feature explains of the reward now and of the reward to come, 0 if a lasso selects it for
    neither; and what is left unexplained of the reward now."""
    main = np.hstack([z, np.abs(z)])  # the absolute value finds U-shaped effects
    main -= main.mean(axis=0)
    treatment_residual = (stages.action - stages.propensity)[stages.observed, None]
    design = np.hstack([main, treatment_residual * main, treatment_residual])
    to_come = stages.reward.sum(axis=0) - stages.reward.cumsum(axis=0)
    importance, sizes = np.zeros(z.shape[1]), sums_of_squares(design)
    for rewards in (to_come[:-1], stages.reward) if stages.horizon > 1 else (stages.reward,):
        scaled = np.zeros(stages.reward.shape)
        for t, (reward, seen) in enumerate(zip(rewards, stages.observed, strict=False)):
            if seen.any() and reward[seen].std() > 1e-9:
                scaled[t] = (reward - reward[seen].mean()) / reward[seen].std()
        target = scaled[stages.observed]
        coefficients = plug_in_lasso(design, target, n_tests=design.shape[1])
        importance += (coefficients**2 * sizes)[:-1].reshape(4, -1).sum(axis=0)
    return importance, target - design @ coefficients


def _products(z: Floats, residual: Floats) -> Ints:
    """(2, m) pairs of columns whose product explains the residual by more than chance would allow any."""
    weighted = z * residual[:, None]
    scores = np.triu(np.abs(weighted.T @ z) / np.sqrt((weighted**2).T @ z**2 + 1e-12))
    best = np.argsort(-scores, axis=None)[:MOST_PRODUCTS]
    clear = best[scores.flat[best] > np.sqrt(2 * np.log(scores.size + 10))]
    return np.array(np.divmod(clear, max(len(scores), 1)))


def _curves(z: Floats, lines: list[tuple[Floats, int]], kind: str) -> Curves:
    terms: list[tuple[Floats, float, int, float]] = []
    for direction, group in lines:
        if kind == "polynomial":
            terms += [(direction, 0.0, group, power) for power in ((2,) if group == PAIRS else (2, 3))]
            continue
        along = z @ direction
        places = np.unique(np.quantile(along, PAIR_KNOT_QUANTILES if group == PAIRS else KNOT_QUANTILES))
        inner = places[(places > along.min() + 1e-9) & (places < along.max() - 1e-9)]
        terms += [(direction, knot, group, 1) for knot in inner]
    directions, knots, groups, powers = (np.array([term[k] for term in terms]) for k in range(4))
    directions = directions.reshape(len(terms), z.shape[1]).T
    return Curves(directions, knots, groups.astype(int), powers if kind == "polynomial" else None)
