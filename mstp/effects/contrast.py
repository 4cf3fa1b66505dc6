"""The effect of treatment, as the coefficients of a regression on the decisions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mstp.core.propensity import estimate_propensity
from mstp.core.propensity_model import flexible_design, standardise
from mstp.core.stages import assign_folds, clusters
from mstp.core.types import Bools, Floats, Ints
from mstp.effects.regression import Clusters, Fit, orthonormal, regress
from mstp.errors import InputError
from mstp.trajectories import INTERCEPT, Trajectories, require_trajectories

_N_FOLDS = 5
_RIDGES = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_FEWEST_OF_EACH_ACTION = 2


def effect(
    data: Trajectories,
    *,
    moderators: Sequence[str] = (),
    controls: Sequence[str] | None = None,
    outcome: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The effect of treating at a decision where that is allowed, with the other decisions left as they were logged.

    With known probabilities this is weighted and centred least squares (Boruvka et al. 2018): β minimises
    Σ w (y − αᵀ controls − (A − p̄) βᵀ moderators)², with w = p̄ / p if treated and (1 − p̄) / (1 − p) if not. Otherwise
    doubly robust scores are regressed on the moderators. Errors are clustered by subject, as by Mancl and DeRouen.

    Args:
        data: The episodes. If they have an outcome only at their last stage, every decision is judged by it.
        moderators: Features on which the effect may depend, in their own units.
        controls: Features that explain the outcome, and so narrow the intervals. None is all of them.
        outcome: One of `data.outcomes`; None is the reward. Stages where it is unknown are left out.
        level: The intervals' confidence level.

    Returns:
        `estimate`, `se`, `lower`, `upper` and `p_value`, for the `intercept` and then each moderator. Without
        moderators the intercept is the average effect; with them it is the effect where they are all 0.

    Raises:
        InputError: A name is unknown, or the data cannot tell the moderators apart.
    """
    decisions = Decisions(data, level)
    by = decisions.columns(moderators, "moderators")
    adjust = range(data.n_features) if controls is None else decisions.columns(controls, "controls")
    if not decisions.has_both_actions(outcome):
        raise InputError(f"The {outcome or 'reward'} must be known at least twice after each action to compare them.")
    contrast, names = decisions.contrast(outcome, adjust), [data.feature_names[j] for j in by]
    centre = contrast.features[:, by].mean(axis=0)
    fit = contrast.fit(contrast.features[:, by] - centre)
    if fit is None:
        raise InputError(
            f"The effect cannot be estimated with the moderators {names} and {len(adjust)} controls: one is constant, "
            "repeats another or gives the action away, or there are too few decisions. Use fewer."
        )
    terms = np.eye(len(by) + 1)
    terms[0, 1:] = -centre
    rows = [fit.test(c, level, fit.residual_freedom) for c in terms]
    return pd.DataFrame(rows, index=pd.Index([INTERCEPT, *names], name="term"))


@dataclass(frozen=True, eq=False)
class Contrast:
    """`response` is `exposure` times the effect at `features`, plus what `controls` explain, plus noise."""

    response: Floats
    exposure: Floats
    controls: Floats
    features: Floats
    treated: Bools
    clusters: Clusters

    def fit(self, moderators: Floats, exact: bool = True) -> Fit | None:
        """The effect as an intercept and a slope for each of the (N, m) moderators."""
        terms = self.exposure[:, None] * np.column_stack([np.ones(len(moderators)), moderators])
        return regress(self.response, terms, self.controls, self.clusters, exact)


class Decisions:
    """The stages at which treatment was allowed, one row each."""

    def __init__(self, data: Trajectories, level: float, estimated: Floats | None = None) -> None:
        require_trajectories(data)
        if not 0 < level < 1:
            raise InputError(f"level must lie strictly between 0 and 1; got {level!r}.")
        self.data, self.features = data, data.features[data.available]
        self.treated = data.actions[data.available]
        self.cluster = clusters(data)[np.nonzero(data.available)[0]]
        if estimated is not None:
            if np.shape(estimated) != data.actions.shape:
                raise InputError(f"estimated must have the shape {data.actions.shape}; got {np.shape(estimated)}.")
            estimated = np.asarray(estimated, dtype=float)[data.available]
            if not ((estimated > 0) & (estimated < 1)).all():
                raise InputError("estimated must lie strictly between 0 and 1 wherever treatment is allowed.")
        self._given = estimated if data.propensity is None else data.propensity[data.available]

    def columns(self, names: Sequence[str], argument: str) -> list[int]:
        known = self.data.feature_names
        names = [names] if isinstance(names, str) else list(names)
        if unknown := [name for name in names if name not in known]:
            raise InputError(f'{argument}: there is no feature "{unknown[0]}". There are: {", ".join(known)}.')
        return [known.index(name) for name in dict.fromkeys(names)]

    def values(self, outcome: str | None) -> Floats:
        """Each decision's outcome: its own stage's or, where episodes have one only at their end, that one."""
        data = self.data
        if outcome not in (None, "reward", *data.outcomes):
            raise InputError(f'outcome: there is no "{outcome}". There are: {", ".join(["reward", *data.outcomes])}.')
        values = data.outcomes.get(outcome or "", data.rewards)
        early = values[np.arange(data.n_stages) < data.lengths[:, None] - 1]
        if len(early) and (np.isnan(early).all() or (values is data.rewards and not early.any())):
            values = np.broadcast_to(values[np.arange(data.n_episodes), data.lengths - 1, None], values.shape)
        return values[data.available]

    def has_both_actions(self, outcome: str | None) -> bool:
        return bool(
            np.bincount(self.treated[~np.isnan(self.values(outcome))], minlength=2).min() >= _FEWEST_OF_EACH_ACTION
        )

    def contrast(self, outcome: str | None, controls: Sequence[int]) -> Contrast:
        y = self.values(outcome)
        rows = ~np.isnan(y)
        y, x, treated, groups = y[rows], self.features[rows], self.treated[rows], Clusters(self.cluster[rows])
        known = x[:, list(controls)] - x[:, list(controls)].mean(axis=0)
        if self.data.propensity is None:
            chances = np.column_stack([1 - self.chance, self.chance])[rows]
            scores = doubly_robust(y, known, treated * 1, chances, self.fold[rows])
            return Contrast(scores[:, 1] - scores[:, 0], np.ones(len(y)), np.empty((len(y), 0)), x, treated, groups)
        # Boruvka et al. (2018): weight to one constant chance and centre on it, so that wrong controls do no harm.
        chance = self.chance[rows]
        centre = chance.mean()
        root = np.sqrt(np.where(treated, centre / chance, (1 - centre) / (1 - chance)))
        basis = orthonormal(root[:, None] * np.column_stack([np.ones(len(y)), known]))
        return Contrast(root * (y - y.mean()), root * (treated - centre), basis, x, treated, groups)

    @cached_property
    def fold(self) -> Ints:
        return assign_folds(np.unique(self.cluster, return_inverse=True)[1], _N_FOLDS, np.random.default_rng(0))

    @cached_property
    def chance(self) -> Floats:
        """Each decision's probability of treatment, known or cross-fitted."""
        return estimate_propensity(self.features, self.treated, self.fold)[0] if self._given is None else self._given


def doubly_robust(y: Floats, controls: Floats, arm: Ints, chances: Floats, fold: Ints) -> Floats:
    """Cross-fitted (N, K) scores m_k(x) + 1{A = k} (y − m_k(x)) / p_k(x), from (N, K) probabilities of the arms.

    Column k averages to the mean outcome under arm k if either the probabilities p or the outcome models m are right.
    """
    design = flexible_design(standardise(controls)[0], None) if controls.shape[1] else controls
    design = np.column_stack([np.ones(len(y)), design])
    shared = _held_out(design, y, np.ones(len(y), bool), fold)
    given = np.eye(chances.shape[1], dtype=bool)[arm]
    expected = np.column_stack([shared + _held_out(design, y - shared, rows, fold) for rows in given.T])
    return expected + given * (y[:, None] - expected) / chances


def _held_out(design: Floats, y: Floats, rows: Bools, fold: Ints) -> Floats:
    """Ridge predictions at every row, from the other folds' `rows`, with the penalty that predicts those best."""
    held = [fold == label for label in np.unique(fold)]
    parts = ((design[own & rows], y[own & rows]) for own in held)
    grams, sums = map(np.array, zip(*((x.T @ x, values @ x) for x, values in parts), strict=True))
    predictions = np.empty((len(y), len(_RIDGES)))
    penalties = np.array([np.diag(np.r_[1e-8, np.full(design.shape[1] - 1, ridge)]) for ridge in _RIDGES])
    for own, gram, total in zip(held, grams, sums, strict=True):
        slopes = np.linalg.solve(grams.sum(axis=0) - gram + penalties, (sums.sum(axis=0) - total)[None, :, None])
        predictions[own] = design[own] @ slopes[..., 0].T
    return predictions[:, ((predictions[rows] - y[rows, None]) ** 2).sum(axis=0).argmin()]
