"""What an instruction would have added to the logged days: the effect of one correction, summed over a replay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import data_prep
import mstp

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# In mg/dL, for falling, steady and rising glucose. None adds no correction.
Thresholds = tuple[float | None, ...]

USUAL_WAIT, USUAL_EXTRA_LOWS = 120, 15.0
# No figure rests on fewer events than the first. Below the second, the intervals were not tested.
FEWEST_EVENTS, FEWEST_CORRECTIONS = 5, 20
# Added corrections come above their threshold and after their wait, so these may lie this far under the logged ones.
_MGDL_MARGIN, _WAIT_MARGIN = 40, 60
_HIGHEST_THRESHOLD, _VERY_HIGH, _LONGEST_WAIT, _ON_BOARD_MINUTES = 350, 250, 720, 240
_OUTCOMES = ("in_range", "below_range", "boluses", "in_range_soon", "below_range_soon")
_ADJUSTERS = ("time_of_day_sin", "time_of_day_cos", "carbs_on_board", "adjust_short_trend", "adjust_recent_mean")
_IN_RANGE, _BELOW, _BOLUSES, _IN_RANGE_SOON, _BELOW_SOON, _CURVE = range(6)
_TWO_HOURS, _FIVE_HOURS = _CURVE + 3, _CURVE + 9
_ROW_MINUTES, _HALF_HOUR_ROWS = 5, 6


@dataclass(frozen=True, eq=False)
class Replay:
    """The corrections that some instructions add: the `moment`, `instruction` and effect's `basis` of each."""

    n_instructions: int
    moment: Ints
    instruction: Ints
    basis: Floats


class Forecaster:
    """The effect of one correction, fitted to a cohort's logs, and the logs in which to replay instructions.

    Tables hold an estimate under a name, and its limits under that name with `_lower` and `_upper`.

    Attributes:
        n_corrections: The logged corrections whose next hours were seen.
        days: Each person's logged days.
        below_range: Each person's share of those days below range.
        enough: Whether there are enough corrections for any estimate. No method may be called otherwise.
    """

    def __init__(
        self, cohort: data_prep.Cohort, settings: data_prep.EpisodeSettings | None = None, level: float = 0.95
    ) -> None:
        self.settings, self.level = settings or data_prep.PRESETS["correction"], level
        self.subjects = tuple(person.subject for person in cohort.people)
        self.recorded_in_mmol = bool(np.concatenate([[0], *(p.glucose["mmol"] for p in cohort.people)]).mean() > 0.5)
        followed = data_prep.follow_moments(cohort, self.settings)
        moments, days, n_people = followed.moments, followed.days, len(self.subjects)
        self.days = np.bincount(days["person"], days["logged"], n_people)
        self.below_range = np.bincount(days["person"], days["below_range"], n_people) / np.maximum(self.days, 1e-9)

        self._person, self._time = moments["person"].to_numpy(), moments["time"].to_numpy()
        self._row, self._corrected = _rows(self._person, self._time), moments["corrected"].to_numpy()
        self._day = np.searchsorted(_rows(days["person"], days["date"]), self._row, "right") - 1
        self._logged = days["logged"].to_numpy()
        self._glucose, self._trend, self._since = (
            moments[["glucose", "glucose_trend", "minutes_since_bolus"]].to_numpy().T
        )
        # Doses differ several-fold between people, so insulin on board is relative to the person's own average.
        on_board = moments["insulin_on_board"]
        self._on_board = np.sqrt(on_board / on_board.groupby(self._person).transform("mean")).fillna(0).to_numpy()

        seen = moments[list(_OUTCOMES)].notna().all(axis=1).to_numpy()
        self._given = np.flatnonzero(seen & self._corrected)
        self.n_corrections = len(self._given)
        spread_out = len(set(self._day[self._given])) >= FEWEST_EVENTS
        self.enough = bool(spread_out and FEWEST_CORRECTIONS <= self.n_corrections < seen.sum())
        if self.enough:
            trend = self._trend.clip(-3, 3)
            state = [self._glucose, trend, self._glucose * trend, self._since.clip(max=2 * _ON_BOARD_MINUTES)]
            adjusters = moments[list(_ADJUSTERS)]
            self.effect = mstp.ExcursionEffect(
                self._corrected[seen],
                np.hstack([moments[list(_OUTCOMES)][seen], followed.change[seen]], dtype=np.float32),
                np.column_stack([*state, self._on_board, adjusters])[seen],
                _modifiers(self._glucose, self._trend, self._since, self._on_board)[seen],
                self._person[seen],
                self._day[seen],
                rare=(_BELOW, _BELOW_SOON),
                n_subjects=n_people,
            )
            self._curve_rows = _HALF_HOUR_ROWS * followed.change.shape[1]

    @cached_property
    def threshold_range(self) -> tuple[float, float]:
        """The thresholds, in mg/dL, with at least five logged corrections near them and five above them."""
        lowest, highest = _inner_range(self._glucose[self._given])
        lowest = max(self.settings.high_glucose, lowest - _MGDL_MARGIN)
        return lowest, max(lowest, min(highest, _HIGHEST_THRESHOLD))

    @cached_property
    def wait_range(self) -> tuple[int, int]:
        """The same for the minutes since any bolus."""
        shortest, longest = _inner_range(self._since[self._given].clip(max=_LONGEST_WAIT))
        shortest = max(self.settings.after_bolus_minutes, shortest - _WAIT_MARGIN, _ROW_MINUTES)
        return int(shortest), int(max(shortest, longest))

    def round_thresholds(self, mmol: bool) -> Floats:
        """Those of `threshold_range` that a clinic would write down, in mg/dL."""
        step, (lowest, highest) = threshold_step(mmol), self.threshold_range
        first = int(np.ceil(lowest / step - 1e-9))
        return step * np.arange(first, max(first, int(highest / step + 1e-9)) + 1, dtype=float)

    def replay(self, instructions: Sequence[Thresholds], wait_minutes: float) -> Replay:
        """Walk through the logs, adding a correction wherever an instruction asks for one that was not given.

        Each added correction shifts the next hours of glucose by the person's estimated curve, so that a high which it
        would have mended is not corrected again. Stretches of moments too far apart to affect each other are walked
        side by side, the longest first.
        """
        limits = np.array([[np.inf if one is None else one + 1e-6 for one in above] for above in instructions])
        rows, reach, every = self._row, self._curve_rows, np.arange(len(limits))
        starts = np.flatnonzero(np.diff(rows, prepend=-np.inf) > max(reach, wait_minutes / _ROW_MINUTES))
        lengths = np.diff(starts, append=len(rows))
        starts, lengths = starts[np.argsort(-lengths)], np.sort(lengths)[::-1]
        glucose, trend = (np.repeat(values[:, None], len(limits), axis=1) for values in (self._glucose, self._trend))
        last_added, (to_glucose, to_trend) = np.full((len(starts), len(limits)), -np.inf), _interpolators(reach)
        added = [(starts[:0], starts[:0], self._basis_at(starts[:0]))]
        for step, n_active in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
            now = starts[:n_active] + step
            since = np.minimum(self._since[now, None], _ROW_MINUTES * (rows[now, None] - last_added[:n_active]))
            due = (glucose[now] > limits[every, data_prep.trend_class(trend[now])]) & (since >= wait_minutes)
            stretch, which = np.nonzero(due & ~self._corrected[now, None])
            if not len(stretch):
                continue
            at = now[stretch]
            last_added[stretch, which] = rows[at]
            state = _modifiers(glucose[at, which], trend[at, which], since[stretch, which], self._on_board[at])
            added.append((at, which, basis := self.effect.basis(state)))
            # An estimated rise is noise, and would call for a correction at a reading under the threshold.
            curves = self.effect.predict(basis, self._person[at])[:, _CURVE:].clip(max=0)
            later = at[:, None] + np.arange(1, reach)
            lags = rows.take(later, mode="clip") - rows[at, None]
            hit = np.nonzero((lags <= reach) & (later < len(rows)))
            glucose[later[hit], which[hit[0]]] += (curves @ to_glucose)[hit[0], lags[hit]]
            trend[later[hit], which[hit[0]]] += (curves @ to_trend)[hit[0], lags[hit]]
        return Replay(len(limits), *map(np.concatenate, zip(*added, strict=True)))

    def forecast(self, replay: Replay) -> pd.DataFrame:
        """The change per person and day in minutes `in_range` and `below_range` and in `corrections`, by instruction.

        The intervals are wide enough to hold at every threshold at once, so that choosing one does not spoil them.
        """
        return _per_day(self._rate(replay), self._critical_values)

    def added(self, replay: Replay) -> pd.DataFrame:
        """The `subject`, `time` and logged `glucose` of each added correction."""
        at = np.sort(replay.moment)
        subjects = np.array(self.subjects, dtype=object)[self._person[at]]
        return pd.DataFrame({"subject": subjects, "time": self._time[at], "glucose": self._glucose[at]})

    def people(self, replay: Replay, instruction: int) -> pd.DataFrame:
        """For each `subject` with a logged day: their `days`, share `low_now` and `n_corrections`; the `fall` two hours
        after their own corrections, from their logs alone; then, borrowing from the cohort, the minutes `one_in_range`
        in the five hours after one correction, and the `forecast` of one instruction."""
        effect, days, chosen = self.effect, np.maximum(self.days, 1e-9), replay.instruction == instruction
        critical, own = effect.critical_value(self.level), effect.n_treated
        totals = _totals(replay.basis[chosen], self._person[replay.moment[chosen]], len(days))
        logged = _totals(self._basis_at(self._given), self._person[self._given], len(days))
        # A person with no correction of their own is described at the cohort's average one.
        logged = np.where(own[:, None] > 0, logged / np.maximum(own, 1)[:, None], logged.sum(axis=0) / own.sum())
        one, (alone, own_critical) = effect.for_subjects(logged), effect.alone(self.level)
        table = pd.DataFrame(
            {
                "subject": self.subjects,
                "days": self.days,
                "low_now": self.below_range,
                "n_corrections": own.astype(int),
                **_columns("fall", alone, _TWO_HOURS, own_critical),
                **_columns("one_in_range", one, _IN_RANGE_SOON, critical),
                **_per_day(effect.for_subjects(totals / days[:, None], days), np.full(_CURVE, critical)),
            }
        )[self.days > 0].reset_index(drop=True)
        return table if len(table) > 1 else table.assign(**self.forecast(replay).iloc[instruction])

    def one_correction(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """What one logged correction did within five hours, for "all" and for each `group` by glucose and by trend.

        Returns:
            By group: `n_corrections`, the `fall` (negative) after two hours, and minutes `in_range` and `below_range`.
            By group and `minutes`: the `change` in glucose.
        """
        glucose, trend = self._glucose[self._given], data_prep.trend_class(self._trend[self._given])
        groups = {"all": glucose > 0, "high": glucose <= _VERY_HIGH + 0.5, "very_high": glucose > _VERY_HIGH + 0.5}
        groups |= {name: trend == place for place, name in enumerate(("falling", "steady", "rising"))}
        groups = {name: members for name, members in groups.items() if members.sum() >= FEWEST_EVENTS}
        basis, critical = self._basis_at(self._given), self.effect.critical_value(self.level)
        found = self.effect.at(np.array([basis[members].mean(axis=0) for members in groups.values()]))
        table = {"group": list(groups), "n_corrections": [int(members.sum()) for members in groups.values()]}
        for name, outcome in (("fall", _TWO_HOURS), ("in_range", _IN_RANGE_SOON), ("below_range", _BELOW_SOON)):
            table |= _columns(name, found, outcome, critical)
        curves = (
            pd.DataFrame({"group": list(groups), "minutes": 30 * k, **_columns("change", found, outcome, critical)})
            for k, outcome in enumerate(range(_CURVE, _FIVE_HOURS + 1), start=1)
        )
        return pd.DataFrame(table), pd.concat(curves, ignore_index=True)

    def _basis_at(self, at: Ints) -> Floats:
        return self.effect.basis(_modifiers(self._glucose[at], self._trend[at], self._since[at], self._on_board[at]))

    def _rate(self, replay: Replay) -> mstp.EffectEstimates:
        cluster, exposure = (self._person, self.days) if self.effect.by_subject else (self._day, self._logged)
        n = replay.n_instructions
        totals = _totals(replay.basis, cluster[replay.moment] * n + replay.instruction, len(exposure) * n)
        return self.effect.rate(totals.reshape(len(exposure), n, -1), exposure.astype(float))

    @cached_property
    def _critical_values(self) -> Floats:
        """One set for every instruction, so that the same instruction always gets the same interval."""
        thresholds = np.linspace(*self.threshold_range, 8)
        family = self._rate(self.replay([(one,) * 3 for one in thresholds], np.clip(USUAL_WAIT, *self.wait_range)))
        return np.array([self.effect.critical_value(self.level, family, outcome) for outcome in range(_CURVE)])


def threshold_step(mmol: bool) -> float:
    """10 mg/dL or 0.5 mmol/L, in mg/dL."""
    return data_prep.MGDL_PER_MMOL / 2 if mmol else 10.0


def _modifiers(glucose: Floats, trend: Floats, minutes_since_bolus: Floats, on_board: Floats) -> Floats:
    """What the effect of a correction may depend on. It is curved in glucose, since time in range is gained by
    crossing 180 mg/dL, which neither a slight high nor a very great one gains much from."""
    level, recency = np.log(glucose), np.maximum(1 - minutes_since_bolus / _ON_BOARD_MINUTES, 0)
    return np.column_stack([level, (level - np.log(180)) ** 2, trend.clip(-3, 3), recency, on_board])


def _per_day(found: mstp.EffectEstimates, critical: Floats) -> pd.DataFrame:
    """Lows are the worse of those within five and within eight hours. The longer count includes late lows, but takes
    credit for lows that are avoided later, which an instruction that is followed all day may not avoid."""
    soon, late = (_columns("below_range", found, outcome, critical[outcome]) for outcome in (_BELOW_SOON, _BELOW))
    return pd.DataFrame(
        {
            **_columns("in_range", found, _IN_RANGE, critical[_IN_RANGE]),
            **{name: (np.minimum if "lower" in name else np.maximum)(soon[name], late[name]) for name in soon},
            **_columns("corrections", found, _BOLUSES, critical[_BOLUSES]),
        }
    )


def _columns(name: str, found: mstp.EffectEstimates, outcome: int, critical: ArrayLike) -> dict[str, Floats]:
    lower, upper = found.limits(np.reshape(critical, (-1, 1)))
    return {name: found.value[:, outcome], f"{name}_lower": lower[:, outcome], f"{name}_upper": upper[:, outcome]}


def _totals(basis: Floats, group: Ints, n_groups: int) -> Floats:
    return np.column_stack([np.bincount(group, column, n_groups) for column in basis.T])


def _rows(person: ArrayLike, time: ArrayLike) -> Ints:
    """5-minute row numbers that rise through the cohort, with each person's far from the next one's."""
    return np.asarray(person) * 10**9 + np.asarray(time, "datetime64[m]").astype(np.int64) // _ROW_MINUTES


def _inner_range(values: Floats) -> tuple[float, float]:
    ordered = np.sort(values)
    return float(ordered[FEWEST_EVENTS - 1]), float(ordered[-FEWEST_EVENTS])


def _interpolators(n_rows: int) -> tuple[Floats, Floats]:
    """Matrices from a curve at each half hour to its value, and to its 30-minute trend, at each row from 0."""
    distance = np.arange(n_rows + 1) / _HALF_HOUR_ROWS - np.arange(1, n_rows // _HALF_HOUR_ROWS + 1)[:, None]
    value, earlier = (np.maximum(1 - np.abs(distance - lag), 0) for lag in (0, 1))
    return value, (value - earlier) / 30
