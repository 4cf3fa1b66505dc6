"""Logged episodes, checked once at the door."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mstp.core.types import Bools, Floats, Ints
from mstp.errors import InputError

# Far above any measurement, even a time in milliseconds, and far below where squares overflow.
LARGEST_VALUE = 1e15
INTERCEPT = "intercept"
ADJUSTER_PREFIX = "adjust_"
_NEVER_FEATURES = re.compile(r"(subject|probability|available)$|outcome_")


class Trajectories:
    """`n` episodes of up to `T` stages with `d` features.

    Args:
        features: (n, T, d), without an intercept column.
        actions: (n, T), coded 0/1, -1/+1 or as booleans.
        rewards: (n, T); larger is better.
        propensity: P(treat) as a number or (n, T), or None to have it estimated.
        feature_names: d distinct names; `x1`, `x2`, ... by default. Features named `adjust_*` adjust the comparison
            of treated with untreated, and never enter a rule.
        subjects: (n,) labels. Folds, bootstrap draws and standard errors keep a subject's episodes together.
        available: (n, T), false where treatment was not allowed.
        lengths: (n,) stages in each episode. Whatever stands beyond an episode's end is ignored.
        outcomes: Secondary outcomes by name, each (n, T), NaN where unknown.
        periods: (n,) labels such as the day. Where there are too few subjects to be the independent units, each
            subject's periods are.
        lost: How many treated and how many untreated decisions are absent because their reward was unknown.

    Raises:
        InputError: Naming the array, the first bad place and the cause.
    """

    def __init__(
        self,
        features: ArrayLike,
        actions: ArrayLike,
        rewards: ArrayLike,
        propensity: ArrayLike | None = 0.5,
        feature_names: Sequence[str] | None = None,
        subjects: ArrayLike | None = None,
        available: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        outcomes: Mapping[str, ArrayLike] | None = None,
        *,
        periods: ArrayLike | None = None,
        lost: tuple[int, int] | None = None,
    ) -> None:
        self.features = _numbers("features", features)
        if self.features.ndim != 3 or 0 in self.features.shape:
            raise InputError(
                f"features must have shape (episodes, stages, features), none of them 0; got {self.features.shape}."
            )
        n, horizon, d = self.features.shape
        self.feature_names = _names(feature_names, d)
        self.lengths = _lengths(lengths, n, horizon)
        self.observed: Bools = np.arange(horizon) < self.lengths[:, None]
        self.features[~self.observed] = 0.0
        self._require_finite("features", self.features)
        self.rewards = self._by_stage("rewards", rewards)
        self.actions = self._binary("actions", actions)
        self.available = self.observed if available is None else self._binary("available", available)
        _refuse(self.actions & ~self.available, "actions", "treatment was given although it is marked unavailable")
        self.propensity = None if propensity is None else self._probabilities(propensity)
        self.subjects = None if subjects is None else _labels("subjects", subjects, n)
        self.periods = None if periods is None else _labels("periods", periods, n)
        self.lost = None if lost is None else _lost(lost)
        self.outcomes = {name: self._by_stage(name, values, gaps=True) for name, values in (outcomes or {}).items()}

    @classmethod
    def from_frame(
        cls,
        table: pd.DataFrame,
        episode: str = "episode",
        stage: str = "stage",
        action: str = "action",
        reward: str = "reward",
        features: Sequence[str] | None = None,
        propensity: str | float | None = None,
        subject: str | None = None,
        available: str | None = None,
        outcomes: Sequence[str] = (),
        *,
        period: str | None = None,
        lost: tuple[int, int] | None = None,
    ) -> Trajectories:
        """Build episodes from a table with one row per stage, in any order. Arguments name its columns.

        `propensity` may also be a number. Episode labels may restart for each subject, and episodes may differ in
        length. Without `features`, every numeric column without a role is a feature, except `subject`,
        `probability`, `available` and `outcome_*`. Episodes are grouped by subject only if `subject` names a column.
        Columns named `adjust_*` come along as adjusters whatever `features` says. An episode's `period` is that of its
        first stage.
        """
        keys = [episode] if subject in (None, episode) else [str(subject), episode]
        roles = [
            *keys,
            stage,
            action,
            reward,
            *outcomes,
            *(c for c in (propensity, available, period) if isinstance(c, str)),
        ]
        if features is None:
            numeric = table.select_dtypes(["number", "bool"]).columns
            features = [name for name in numeric if name not in roles and not _NEVER_FEATURES.match(str(name))]
        features = [features] if isinstance(features, str) else list(features)
        features += [name for name in table.columns if is_adjuster(name) and name not in (*features, *roles)]
        episode_of, stage_of = _positions(table, keys, stage, needed=[*roles, *features])
        lengths = np.bincount(episode_of)

        def spread(column: str, gaps: bool = False) -> Floats:
            values = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
            bad = ~(np.abs(values) <= LARGEST_VALUE) & ~(gaps & table[column].isna().to_numpy())
            if bad.any():
                row = int(bad.argmax())
                raise InputError(
                    f'Column "{column}", row {table.index[row]}: {table[column].iloc[row]} is not a usable number '
                    f"({bad.sum()} such rows). Correct or remove them."
                )
            grid = np.zeros((len(lengths), lengths.max()))
            grid[episode_of, stage_of] = values
            return grid

        if len(features) == 0:
            raise InputError("The table has no feature columns. Name at least one numeric column in `features`.")
        first_rows = np.flatnonzero(stage_of == 0)[np.argsort(episode_of[stage_of == 0])]
        return cls(
            np.stack([spread(name) for name in features], axis=-1),
            spread(action),
            spread(reward),
            propensity=spread(propensity, gaps=True) if isinstance(propensity, str) else propensity,
            feature_names=features,
            subjects=None if subject is None else table[subject].to_numpy()[first_rows],
            available=None if available is None else spread(available),
            lengths=lengths,
            outcomes={name: spread(name, gaps=True) for name in outcomes},
            periods=None if period is None else table[period].to_numpy()[first_rows],
            lost=lost,
        )

    @property
    def n_episodes(self) -> int:
        return self.features.shape[0]

    @property
    def n_stages(self) -> int:
        return self.features.shape[1]

    @property
    def n_features(self) -> int:
        return self.features.shape[2]

    @property
    def adjusters(self) -> tuple[str, ...]:
        """The features that never enter a rule."""
        return tuple(filter(is_adjuster, self.feature_names))

    def subset(self, episodes: ArrayLike) -> Trajectories:
        """The episodes at the given positions, or where a mask is true."""
        rows = np.asarray(episodes)
        parts = {name: value[rows] for name, value in self._arguments().items() if isinstance(value, np.ndarray)}
        return self.replace(**parts, outcomes={name: values[rows] for name, values in self.outcomes.items()})

    def replace(self, **changes: Any) -> Trajectories:
        """A copy with some constructor arguments changed."""
        return Trajectories(**{**self._arguments(), **changes})

    def __repr__(self) -> str:
        return f"Trajectories({self.n_episodes} episodes, {self.n_stages} stages, {self.n_features} features)"

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "observed"}

    def _shaped(self, name: str, values: ArrayLike) -> Floats:
        array = _numbers(name, values)
        if array.shape != self.observed.shape:
            raise InputError(f"{name} must have shape {self.observed.shape}, as features does; got {array.shape}.")
        array[~self.observed] = 0.0
        return array

    def _by_stage(self, name: str, values: ArrayLike, gaps: bool = False) -> Floats:
        array = self._shaped(name, values)
        self._require_finite(name, np.where(np.isnan(array), 0.0, array) if gaps else array)
        return array

    def _require_finite(self, name: str, array: Floats) -> None:
        if array.min() >= -LARGEST_VALUE and array.max() <= LARGEST_VALUE:
            return
        bad = ~(np.abs(array) <= LARGEST_VALUE)
        place = np.argwhere(bad)[0]
        if array.ndim == 3:
            name, bad = f'feature "{self.feature_names[place[2]]}"', bad[..., place[2]]
        _refuse(bad, name, f"{array[tuple(place)]:g} is missing, infinite or beyond ±{LARGEST_VALUE:g}")

    def _binary(self, name: str, values: ArrayLike) -> Bools:
        array = self._by_stage(name, values)
        codes = set(np.unique(array[self.observed]).tolist())
        if not (codes <= {0, 1} or codes <= {-1, 1}):
            raise InputError(f"{name} must be coded 0/1, -1/+1 or as booleans; found {sorted(codes)[:6]}.")
        return array > 0

    def _probabilities(self, propensity: ArrayLike) -> Floats:
        given = _numbers("propensity", propensity)
        array = self._shaped("propensity", np.full(self.observed.shape, given) if given.ndim == 0 else given)
        bad = self.available & ~((array > 0) & (array < 1))
        if bad.any():
            cause = f"{array[bad][0]:g} is not a probability strictly between 0 and 1"
            _refuse(bad, "propensity", cause, "Mark stages where treatment was not allowed as unavailable")
        return np.where(self.available, array, 0.0)


def is_adjuster(name: object) -> bool:
    return str(name).startswith(ADJUSTER_PREFIX)


def require_trajectories(data: object) -> None:
    if not isinstance(data, Trajectories):
        raise InputError(f"data must be mstp.Trajectories; got {type(data).__name__}. See Trajectories.from_frame.")


def _positions(table: pd.DataFrame, keys: list[str], stage: str, needed: list[str]) -> tuple[Ints, Ints]:
    """Each row's episode and its place within it."""
    for column in needed:
        if (found := list(table.columns).count(column)) != 1:
            listing = ", ".join(map(str, table.columns))
            raise InputError(f'The table needs one column "{column}" and has {found}. Its columns: {listing}.')
    if table.empty:
        raise InputError("The table has no rows.")
    order = table[[*keys, stage]]
    if (blank := order.isna().any(axis=1)).any():
        raise InputError(f"Row {blank.idxmax()}: {' or '.join(order.columns)} is missing. Fill it or remove the row.")
    if (repeated := order.duplicated()).any():
        raise InputError(
            f'Row {repeated.idxmax()}: its "{stage}" occurs twice in one episode. Remove the repeat, or name the '
            "subject column if episode labels restart for each subject."
        )
    order = order.assign(**{stage: _sortable(order[stage])})
    groups = order.groupby(keys, sort=True, observed=True)
    return groups.ngroup().to_numpy(), groups[stage].rank(method="first").to_numpy(dtype=int) - 1


def _sortable(stages: pd.Series) -> pd.Series:
    """Stage labels in their natural order: as text, "t10" would come before "t2"."""
    if stages.dtype.kind in "biufMm" or getattr(stages.dtype, "ordered", False):
        return stages
    text = stages.astype(str)
    if (numbers := pd.to_numeric(text, errors="coerce")).notna().all():
        return numbers
    parts = text.str.extract(r"^(\D*)(\d+)$")
    if parts[1].notna().all() and parts[0].nunique() == 1:
        return pd.to_numeric(parts[1])
    if (times := pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)).notna().all():
        return times
    raise InputError(f'Column "{stages.name}": labels such as "{text.iloc[0]}" have no clear order. Number the stages.')


def _refuse(bad: Bools, name: str, cause: str, remedy: str = "Correct or remove those episodes") -> None:
    if bad.any():
        episode, stage = np.argwhere(bad)[0]
        raise InputError(
            f"{name}, episode {episode}, stage {stage} (counting from 0): {cause} ({bad.sum()} in all). {remedy}."
        )


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of numbers ({error}). Pad short episodes and give `lengths`."
        ) from error


def _names(names: Sequence[str] | None, d: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x{j + 1}" for j in range(d))
    labels = tuple(str(name) for name in names)
    if len(labels) != d or len(set(labels)) != d:
        raise InputError(f"feature_names must hold {d} distinct names; got {len(set(labels))} in {len(labels)}.")
    if INTERCEPT in labels:
        raise InputError(f'A feature may not be named "{INTERCEPT}": the rule has its own. Rename or remove it.')
    return labels


def _lengths(lengths: ArrayLike | None, n: int, horizon: int) -> Ints:
    array = np.full(n, horizon) if lengths is None else _numbers("lengths", lengths)
    if array.shape != (n,) or not np.isin(array, np.arange(1, horizon + 1)).all():
        raise InputError(f"lengths must be {n} whole numbers from 1 to {horizon}, one for each episode.")
    return array.astype(int)


def _labels(name: str, labels: ArrayLike, n: int) -> np.ndarray:
    array = np.array(labels)
    if array.shape != (n,):
        raise InputError(f"{name} must have shape ({n},), one label for each episode; got {array.shape}.")
    if pd.isna(array).any():
        raise InputError(f"{name}, episode {pd.isna(array).argmax()} (counting from 0): the label is missing.")
    return array


def _lost(lost: tuple[int, int]) -> tuple[int, int]:
    counts = _numbers("lost", lost)
    if counts.shape != (2,) or not ((counts >= 0) & (counts < LARGEST_VALUE) & (counts == counts.round())).all():
        raise InputError(f"lost must be two counts, of treated and of untreated decisions; got {lost!r}.")
    return int(counts[0]), int(counts[1])
