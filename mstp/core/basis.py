"""The terms that Q is linear in: a lasso picks the features, and the most important ones get curves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from mstp.core.lasso import plug_in_lasso
from mstp.core.stages import Stages
from mstp.core.types import Floats, Ints

MOST_CURVED = 4
MOST_PAIRED = 3
# With at least this many episodes a feature, leaving one out saves less noise than a missed weak one costs.
EPISODES_TO_KEEP_ALL = 50
MOST_KEPT_UNSCREENED = 25
# Screening needs no more episodes than this. A feature too weak to show in them can still enter the rule.
MOST_SCREENED = 20_000
KNOT_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
PAIR_KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns of `Stages.x` that enter Q, and the curves in the first `n_curved` of them.

    Splines are linear, so Q stays sane beyond the data. They run along each feature and along the sum and the
    difference of each pair: `directions` (n_curved, m) and `knots` (m,).
    """

    kind: str
    columns: Ints
    centre: Floats
    spread: Floats
    n_curved: int
    directions: Floats
    knots: Floats

    def terms(self, stages: Stages, t: int) -> tuple[Floats, Ints]:
        """The (n, m) terms at stage t, and each one's group: 0 constant, 1 linear, 2 curve, 3 previous stage."""
        now = self._standardised(stages, t)
        blocks = [np.ones((stages.n, 1)), now, self._curves(now[:, : self.n_curved])]
        if t > 0 and self.kind != "linear":
            # The state need not be Markov: where it came from often says where it is going.
            previous = self._standardised(stages, t - 1)[:, : self.n_curved]
            blocks.append(np.column_stack([now[:, : self.n_curved] - previous, stages.action[t - 1]]))
        groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return np.hstack(blocks) * stages.observed[t, :, None], groups

    def without_curves(self) -> Basis:
        return replace(self, kind="linear", n_curved=0, directions=np.zeros((0, 0)), knots=np.zeros(0))

    def _standardised(self, stages: Stages, t: int) -> Floats:
        return (stages.x[t][:, self.columns] - self.centre) / self.spread

    def _curves(self, z: Floats) -> Floats:
        if self.kind == "polynomial":
            pairs = np.array(list(combinations_with_replacement(range(self.n_curved), 2)), dtype=int).reshape(-1, 2)
            return np.hstack([z[:, pairs[:, 0]] * z[:, pairs[:, 1]], z**3 / 3])
        return np.abs(z @ self.directions - self.knots)


def choose_basis(stages: Stages, kind: str) -> Basis:
    every = -(-stages.n // MOST_SCREENED)
    importance = _importance(stages if every == 1 else stages.take(np.arange(0, stages.n, every)))
    ranked = np.argsort(-importance, kind="stable")
    n_found = int(np.count_nonzero(importance))
    keep_all = stages.p - 1 <= min(stages.n / EPISODES_TO_KEEP_ALL, MOST_KEPT_UNSCREENED)
    columns = 1 + (ranked if keep_all else ranked[:n_found])
    # A feature with under a hundredth of the leader's variance share has no curvature worth its terms.
    strong = int(np.count_nonzero(importance > 0.01 * importance.max()))
    n_curved = 0 if kind == "linear" else min(strong, MOST_CURVED)
    centre, spread = stages.centre[columns], stages.spread[columns]
    z = (stages.x[..., columns[:n_curved]][stages.observed] - centre[:n_curved]) / spread[:n_curved]
    return Basis(kind, columns, centre, spread, n_curved, *_spline_knots(z))


def _importance(stages: Stages) -> Floats:
    """How much of Q under logged practice each feature explains, by a stagewise lasso; 0 if never selected."""
    d = stages.p - 1
    importance, future = np.zeros(d), np.zeros(stages.n)
    for t in reversed(range(stages.horizon)):
        rows = stages.observed[t]
        if not rows.any():
            continue
        z = (stages.x[t, rows, 1:] - stages.centre[1:]) / stages.spread[1:]
        main = np.hstack([z, np.abs(z)])  # the absolute value finds U-shaped effects
        main -= main.mean(axis=0)
        nudge = (stages.action[t] - stages.propensity[t])[rows, None]
        design = np.hstack([main, nudge * main, nudge])
        target = (stages.reward[t] + future)[rows]
        coefficients = plug_in_lasso(design, target - target.mean(), n_tests=design.shape[1] * stages.horizon)
        importance += (coefficients**2 * np.einsum("ij,ij->j", design, design))[:-1].reshape(4, d).sum(axis=0)
        future = np.zeros(stages.n)
        future[rows] = target.mean() + main @ coefficients[: 2 * d]
    return importance


def _spline_knots(z: Floats) -> tuple[Floats, Floats]:
    axes = np.eye(z.shape[1])
    lines: list[tuple[Floats, tuple[float, ...]]] = [(axis, KNOT_QUANTILES) for axis in axes]
    for first, second in combinations(axes[:MOST_PAIRED], 2):
        lines += [((first + sign * second) / np.sqrt(2), PAIR_KNOT_QUANTILES) for sign in (1, -1)]
    directions, knots = [], []
    for direction, quantiles in lines:
        along = z @ direction
        places = np.unique(np.quantile(along, quantiles))
        for knot in places[(places > along.min()) & (places < along.max())]:
            directions.append(direction)
            knots.append(knot)
    return np.array(directions).reshape(len(knots), z.shape[1]).T, np.array(knots)
