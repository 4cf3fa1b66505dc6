"""From episodes in the user's units to what the estimators work on, with every repair stated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from mstp.core.propensity import by_stage, estimate_propensity
from mstp.core.propensity_model import PropensityModel
from mstp.core.stages import Stages, assign_splits, canonical_order
from mstp.core.types import Bools, Floats, Ints
from mstp.errors import InputError
from mstp.trajectories import Trajectories, require_trajectories

FEWEST_EPISODES = 20
FEWEST_OF_EACH_ACTION = 5
# A value this large, and this many times beyond nearly all the others, is a code or a fault, not a measurement.
ABSURD = 1e6
# Standard deviations by which the actions must depart from their stated probabilities to contradict them.
CONTRADICTION = 5.0
# The share treated is a single test, and the one that shows rows dropped after one action.
WRONG_SHARE = 3.5
# So many decisions reveal a share that is off by half a point.
MOST_ROWS_TESTED = 200_000
_BY_STAGE = (
    "Treatment was more common at some stages than the features explain, so the comparison allows for the stage. The "
    "rule's own chances are the same at every stage."
)


@dataclass(frozen=True, eq=False)
class Prepared:
    """`stages` holds the intercept and the `kept` features (`names`) as (x - centre) / scale, and scaled rewards.

    Its episodes are those of the data at the positions `order`. `splits` holds their folds, (repeats, n).
    """

    stages: Stages
    kept: Bools
    names: list[str]
    centre: Floats
    scale: Floats
    reward_centre: float
    reward_scale: float
    order: Ints
    splits: Ints
    propensity_model: PropensityModel | None
    notes: tuple[str, ...]

    @property
    def columns(self) -> Ints:
        """Where the columns of `stages` stand among the intercept and all d features."""
        return np.flatnonzero(np.r_[True, self.kept])

    @property
    def given_propensity(self) -> Floats:
        """P(treat) under logged practice, (n, T), with the episodes in the data's own order."""
        return self.stages.propensity.T[np.argsort(self.order)]

    def widen(self, values: Floats, fill: float = 0.0) -> Floats:
        """(..., p) values as (..., d + 1), with `fill` for the features that were left out."""
        wide = np.full((*values.shape[:-1], len(self.kept) + 1), fill)
        wide[..., self.columns] = values
        return wide


def prepare(
    data: Trajectories,
    standardize: bool,
    seed: int,
    scale_rewards: bool = True,
    *,
    propensity_model: Any = None,
    keep_order: bool = False,
) -> Prepared:
    """Unless `keep_order`, the episodes are put in an order that depends only on what they hold."""
    _require_contrast(data)
    kept = _varying(data)
    order = np.arange(data.n_episodes) if keep_order else canonical_order(data)
    splits = assign_splits(data, order, seed)
    propensity, model, notes = _propensities(data, order, splits, propensity_model)
    raw = Stages.of(data, propensity, order)
    if not kept.all():
        constant = ", ".join(f'"{name}"' for name, keep in zip(data.feature_names, kept, strict=True) if not keep)
        notes.append(
            f"Left out {(~kept).sum()} feature(s) that are constant wherever treatment is allowed: {constant}."
        )
    if data.propensity is not None and (mismatch := _mismatch(raw.thinned(MOST_ROWS_TESTED), data.feature_names)):
        notes.append(mismatch)
    d = data.n_features
    centre, scale = np.zeros(d), np.ones(d)
    if standardize:
        # Over the stages where the rule acts: elsewhere a feature's values say nothing about the decision.
        centre, scale = (moment[1:] for moment in raw.moments(raw.available))
        raw.x[..., 1:] -= centre
        raw.x[..., 1:] /= scale
    rewards = data.rewards[data.observed]
    reward_centre, reward_scale = (float(rewards.mean()), float(rewards.std())) if scale_rewards else (0.0, 1.0)
    raw.x[~raw.observed] = 0.0
    raw.reward[:] = (raw.reward - reward_centre) / reward_scale * raw.observed
    stages, names = raw.columns(np.r_[True, kept]), list(compress(data.feature_names, kept))
    return Prepared(stages, kept, names, centre, scale, reward_centre, reward_scale, order, splits, model, tuple(notes))


def _require_contrast(data: Trajectories) -> None:
    require_trajectories(data)
    if data.n_episodes < FEWEST_EPISODES:
        raise InputError(
            f"Too few episodes: {data.n_episodes}. Learning a rule takes at least {FEWEST_EPISODES}, and usually "
            "hundreds. Add data, or cut long records into shorter episodes."
        )
    treated, allowed = int(data.actions.sum()), int(data.available.sum())
    if min(treated, allowed - treated) < FEWEST_OF_EACH_ACTION:
        raise InputError(
            f"Treatment was given at {treated} of the {allowed} stages where it was allowed. Each action must occur at "
            f"least {FEWEST_OF_EACH_ACTION} times for the two to be compared. Check the action column."
        )
    rewards = data.rewards[data.observed]
    if rewards.std() <= 1e-12 * abs(rewards.mean()):
        raise InputError(f"Every reward is {rewards[0]:g}, so no rule can beat another. Check the reward column.")
    _refuse_absurd("rewards", data.rewards, data.observed)


def _varying(data: Trajectories) -> Bools:
    seen = data.available[..., None]
    lowest = data.features.min(axis=(0, 1), where=seen, initial=np.inf)
    highest = data.features.max(axis=(0, 1), where=seen, initial=-np.inf)
    size = np.maximum(np.abs(lowest), np.abs(highest))
    for j in np.flatnonzero(size > ABSURD):
        _refuse_absurd(f'feature "{data.feature_names[j]}"', data.features[..., j], data.observed)
    kept = highest - lowest > 1e-9 * size
    if not kept.any():
        raise InputError("Every feature is constant, so a rule has nothing to depend on. Add a feature that varies.")
    return kept


def _refuse_absurd(name: str, values: Floats, observed: Bools) -> None:
    middle = np.median(values[observed])
    distance = np.abs(values - middle) * observed
    if distance.max() > ABSURD and distance.max() > ABSURD * np.quantile(distance[distance > 0], 0.75):
        episode, stage = np.unravel_index(distance.argmax(), distance.shape)
        raise InputError(
            f"{name}, episode {episode}, stage {stage} (counting from 0): {values[episode, stage]:g} is huge beside "
            f"the typical {middle:g} and would swamp every other value. Correct or remove that episode."
        )


def _propensities(
    data: Trajectories, order: Ints, splits: Ints, classifier: Any
) -> tuple[Floats, PropensityModel | None, list[str]]:
    if data.propensity is not None:
        return data.propensity, None, []
    propensity, (place, stage) = np.zeros(data.available.shape), np.nonzero(data.available[order])
    rows = order[place], stage
    propensity[rows], model, clipped, method = estimate_propensity(
        data.features[rows], data.actions[rows], splits[:, place], classifier
    )
    note = (
        f"Treatment probabilities were estimated from the features by {method}; {clipped:,} of {len(stage):,} were "
        f"clipped to lie between {model.floor:.2%} and {1 - model.floor:.2%}."
    )
    staged = by_stage(propensity[rows], data.actions[rows], stage, model.floor)
    if staged is None:
        return propensity, model, [note]
    propensity[rows] = staged
    return propensity, model, [note, _BY_STAGE]


def _mismatch(stages: Stages, names: Sequence[str]) -> str:
    """Under the right probabilities, nothing that is known before an action predicts A - mu: a score test."""
    residual, variance = stages.action - stages.propensity, stages.propensity * (1 - stages.propensity)
    scores, variances = np.zeros((2, stages.p + 1))
    if stages.assigned_by_cluster:
        variance *= np.bincount(stages.cluster)[stages.cluster]
    known = np.empty((stages.n, stages.p + 1))
    for t in range(stages.horizon):
        z = np.subtract(stages.x[t], stages.centre, out=known[:, :-1])
        np.divide(z, stages.spread, out=z).clip(-2, 2, out=z)
        known[:, -1] = residual[t - 1] * (t > 0)
        scores += residual[t] @ known
        variances += variance[t] @ np.square(known, out=known)
    # The added 1 keeps a handful of treatments at a rare feature from passing for a normal score.
    sizes = np.abs(scores) / np.sqrt(variances + 1)
    if sizes.max() <= CONTRADICTION and sizes[0] <= WRONG_SHARE:
        return ""
    rows = stages.available
    if sizes[0] > WRONG_SHARE:
        how = f"they average {stages.propensity[rows].mean():.1%}, but {stages.action[rows].mean():.1%} were treated"
    else:
        clue = ["", *(f'"{name}"' for name in names), "the previous action"][sizes.argmax()]
        how = f"treatment depends on {clue} in a way that they do not"
    return f"The stated treatment probabilities do not fit the actions: {how}."
