"""The simulated everyday cohort, and the truth about it: what a correction does, and what a rule would gain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.episodes.catalogue import trend_class
from data_prep.episodes.designs import DESIGNS
from data_prep.episodes.designs.base import stage_slots
from data_prep.episodes.eligibility import LOW_GLUCOSE, is_eligible
from data_prep.episodes.features import glucose_trend, states_at
from data_prep.episodes.reward import EFFECT_ROWS, window_means
from data_prep.episodes.settings import EpisodeSettings, resolve_settings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, ROWS_PER_DAY, ROWS_PER_HOUR, Flags, Floats, Slots, time_of
from data_prep.records import Cohort
from data_prep.simulation.habits import LOOK_BACK_ROWS, TREND_ROWS, Circumstances, Dosing, Lanes
from data_prep.simulation.hovorka import Hovorka
from data_prep.simulation.live_state import Rule, carried, history_rows, treatment_probabilities
from data_prep.simulation.recording import FIRST_SLOT, record_person
from data_prep.simulation.trial import Scenario, draw_scenario

# Without the trial's frequent corrections, the basal rate must hold fasting glucose this much lower, in mg/dL.
BETTER_BASAL = 35.0
# Meals that are dosed and logged in full but barely eaten. They cause lows that are no correction's doing.
UNFINISHED_MEALS, SHARE_EATEN = 0.1, 0.15
# With a boldness: how far each person's doses are from the calculator's, either way, and a further error in counting
# carbohydrates, which brings the whole to 25%. Meal boluses are also larger than the trial's.
DOSE_ERROR, FURTHER_CARB_ERROR, FULLER_MEAL_BOLUS = 0.3, 0.15, 1.25
_HABITS, _COINS, _MEALS, _BRANCHES, _DOSES = range(5)


@dataclass(frozen=True, eq=False)
class EverydaySimulation:
    """Simulated people who correct by their own habits, often late or not at all.

    Attributes:
        unlogged_meals: The share of meals left out of the diary. Their boluses are still logged.
        inert_corrections: Corrections are logged but do nothing, so no rule gains anything.
        pump: The pump raises the basal rate for a high, and cuts it for insulin on board.
        boldness: Makes the people realistic, with 2 to 4% of the day below range. Their corrections are this multiple
            of a bolus calculator's dose: 0.6 is cautious and 1.6 is bold. Without it they seldom go low.
    """

    n_people: int = 12
    days: int = 56
    seed: int = 0
    unlogged_meals: float = 0.0
    inert_corrections: bool = False
    pump: bool = False
    _: KW_ONLY
    boldness: float | None = None

    def __post_init__(self) -> None:
        if not _is_between(self.unlogged_meals, 0, 1):
            raise DataError(
                f"The simulation's unlogged_meals must be a share from 0 to 1; got {self.unlogged_meals!r}."
            )
        if self.boldness is not None and not _is_between(self.boldness, 0.2, 3):
            raise DataError(f"The simulation's boldness must be a number from 0.2 to 3; got {self.boldness!r}.")
        for name in ("inert_corrections", "pump"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise DataError(f"The simulation's {name} must be true or false; got {getattr(self, name)!r}.")

    @cached_property
    def cohort(self) -> Cohort:
        """What devices and diaries recorded."""
        return self._record(self._lived[0])

    def true_effect(self, settings: EpisodeSettings | str = "correction") -> float:
        """What a correction at an eligible stage adds to glucose two hours later, in mg/dL, with habit after it."""
        settings = _checked(settings)
        people, starts, _, facts = self._episodes(settings)
        stage, episode = np.nonzero([is_eligible(at_stage, settings) for at_stage in facts])
        rows, later = stage_slots(starts, settings)[episode, stage], []
        for probability in (1.0, 0.0):
            lanes = self._branch(rows, people[episode], settings, EFFECT_ROWS, repeat=0)
            lanes.settle(np.ones(len(rows), dtype=bool), probability, settings.stage_minutes // ROW_MINUTES)
            lanes.advance(EFFECT_ROWS)
            later.append(lanes.body.glucose)
        return float(np.mean(later[0] - later[1]))

    def true_gain(self, rule: Rule, settings: EpisodeSettings | str = "correction", repeats: int = 4) -> pd.DataFrame:
        """Branch at the start of each episode of `make_episodes(self.cohort, settings)`: by habit, and under a rule.

        The rule decides the eligible stages; habit decides the others and the follow-up. Meals and sensor errors stay
        the same, and so do the adjusters that describe the person's usual ways.

        Args:
            rule: Takes a frame of states, as in the episode table, and returns P(treat) for each row.
            repeats: Pairs of branches for each episode.

        Returns:
            For `reward`, `outcome_time_in_range` and `outcome_time_below_range`, the mean over an episode's hours by
            `habit` and under the `rule`, the `gain`, and the `error` (one standard error) left by the branches' coins.
        """
        settings = _checked(settings)
        if not isinstance(repeats, int | np.integer) or repeats < 1:
            raise DataError(f"repeats must be a whole number of at least 1; got {repeats!r}.")
        people, starts, states, facts = self._episodes(settings)
        n_rows = settings.window_minutes // ROW_MINUTES

        def outcomes(repeat: int, n_ruled_stages: int) -> pd.DataFrame:
            lanes = self._branch(starts, people, settings, n_rows, repeat)
            start = lanes.now
            for stage in range(n_ruled_stages):
                _decide(rule, lanes, _eligible(lanes, facts[stage], settings), states[stage], settings)
                lanes.advance(settings.stage_minutes // ROW_MINUTES)
            lanes.advance(start + n_rows - lanes.now)
            glucose = np.column_stack([carried(lanes.readings, start + 1 + k, settings) for k in range(n_rows)])
            return pd.DataFrame(window_means(glucose, False, settings))

        habit, ruled = (pd.concat([outcomes(repeat, n) for repeat in range(repeats)]) for n in (0, settings.n_stages))
        gains = ruled - habit
        return pd.DataFrame({"habit": habit.mean(), "rule": ruled.mean(), "gain": gains.mean(), "error": gains.sem()})

    def under(self, rule: Rule, settings: EpisodeSettings | str = "correction") -> Cohort:
        """The same weeks with the rule deciding every eligible stage, and habit the rest."""
        settings = _checked(settings)
        lanes = self._start()
        slots, stage_rows = FIRST_SLOT + np.arange(len(lanes.readings)), settings.stage_minutes // ROW_MINUTES
        logged = [_logged(Timeline(person, settings), slots) for person in self.cohort.people]
        states = np.stack([state for state, _ in logged], axis=1)
        facts = {name: np.column_stack([fact[name] for _, fact in logged]) for name in logged[0][1]}
        opened = np.full(self.n_people, -len(slots) - settings.window_minutes)
        for now in range(len(slots) - 1):
            between = now - opened >= settings.n_stages * stage_rows
            due = between | ((now - opened) % stage_rows == 0)
            due &= _eligible(lanes, {name: values[now] for name, values in facts.items()}, settings)
            opened[due & between] = now
            _decide(rule, lanes, due, states[now], settings)
            lanes.advance()
        return self._record(lanes)

    def true_forecast(self, above: ArrayLike, wait_minutes: float = 120) -> pd.DataFrame:
        """Live the same weeks again under each of some instructions, which add corrections to the people's own.

        A correction is added at an eligible moment of the correction preset, if glucose is above the threshold for
        its trend and `wait_minutes` have passed since any bolus.

        Args:
            above: For each instruction, one threshold in mg/dL, or three for falling, steady and rising glucose.

        Returns:
            For each `instruction` (its position) and `subject`, the change per day in `minutes_in_range`,
            `minutes_below_range` and `corrections`.
        """
        limits, settings = np.asarray(above, dtype=float), resolve_settings("correction")
        if not limits.ndim or not limits.size or limits.shape[1:] not in ((), (3,)):
            raise DataError(f"above must hold one or three thresholds for each instruction; got {above!r}.")
        n, people = len(limits), np.tile(np.arange(self.n_people), len(limits))
        limits = np.repeat(np.broadcast_to(limits.reshape(n, -1), (n, 3)), self.n_people, axis=0)
        lanes, every = self._start(people), np.arange(len(people))
        slots = FIRST_SLOT + np.arange(len(lanes.readings))
        logged = [Timeline(person, settings).facts(slots) for person in self.cohort.people]
        # What corrections change is judged as the weeks are lived.
        live = {"glucose": np.full(len(slots), np.inf), "minutes_since_own_bolus": np.full(len(slots), np.inf)}
        allowed = np.column_stack([is_eligible({**facts, **live}, settings) for facts in logged])[:, people]
        wait_rows = max(wait_minutes, settings.after_bolus_minutes) / ROW_MINUTES
        for now in range(len(slots) - 1):
            due = allowed[now] & (now - lanes.last_bolus >= wait_rows)
            trend = np.nan_to_num(glucose_trend(lanes.readings[now::-1][: TREND_ROWS + 1].T))
            limit = np.maximum(limits[every, trend_class(trend)], settings.high_glucose)
            lanes.plan[now + 1, due & (carried(lanes.readings, now, settings) > limit)] = 1
            lanes.advance()
        change = _daily_totals(lanes) - _daily_totals(self._lived[0])[people]
        index = pd.MultiIndex.from_product([range(n), self._scenario.people.subjects], names=["instruction", "subject"])
        return pd.DataFrame(change, index, ["minutes_in_range", "minutes_below_range", "corrections"])

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1, *purpose])

    @cached_property
    def _scenario(self) -> Scenario:
        scenario = draw_scenario(self.n_people, self.days, self.seed)
        rng, lives = self._rng(_MEALS), []
        for life in scenario.lives:
            logged, finished = rng.random((2, len(life.carbs_eaten))) >= [[self.unlogged_meals], [UNFINISHED_MEALS]]
            eaten = life.carbs_eaten * np.where(finished, 1, SHARE_EATEN)
            if self.boldness is not None:
                eaten *= rng.lognormal(0, FURTHER_CARB_ERROR, len(eaten))
                # Squaring doubles the drift in sensitivity, to 20%.
                life = replace(life, sensitivity=life.sensitivity**2, meal_bolus=FULLER_MEAL_BOLUS * life.meal_bolus)
            lives.append(replace(life, carbs_eaten=eaten, carbs_logged=life.carbs_logged * logged))
        people = replace(scenario.people, fasting_glucose=scenario.people.fasting_glucose - BETTER_BASAL)
        return replace(scenario, people=people, lives=tuple(lives))

    def _start(self, lanes: Slots | None = None) -> Lanes:
        """A lane for each of some people, or for everyone. A person's lanes all have the same coins."""
        people, lanes = self._scenario.people, np.arange(self.n_people) if lanes is None else lanes
        given = Circumstances.draw(self._scenario, self._rng(_HABITS), slow_to_rescue=self.boldness is not None)
        coins, body = self._rng(_COINS).random(given.carbs.shape), Hovorka(people.physiology, people.fasting_glucose)
        if self.boldness is None:
            dosing = Dosing(people.correction, np.full(self.n_people, 0.7), allowance=1.0, largest=1.1)
        else:
            errors = self._rng(_DOSES).uniform(1 - DOSE_ERROR, 1 + DOSE_ERROR, self.n_people)
            dosing = Dosing(people.correction, self.boldness * errors, allowance=0.5, largest=np.inf)
        given, body = given.take(slice(None), lanes), body.resumed(lanes, body.state[lanes])
        return Lanes(given, body, dosing.take(lanes), coins[:, lanes], self.inert_corrections, self.pump)

    @cached_property
    def _lived(self) -> tuple[Lanes, Floats]:
        """The weeks by habit, and each body's state after each row."""
        lanes = self._start()
        bodies = np.empty((len(lanes.readings), *lanes.body.state.shape))
        bodies[0] = lanes.body.state
        for row in range(1, len(bodies)):
            lanes.advance()
            bodies[row] = lanes.body.state
        return lanes, bodies

    def _branch(self, rows: Slots, people: Slots, settings: EpisodeSettings, ahead: int, repeat: int) -> Lanes:
        lanes, bodies = self._lived
        back = max(history_rows(settings), LOOK_BACK_ROWS)
        return lanes.branch(rows, people, bodies[rows, people], back, ahead, self._rng(_BRANCHES, repeat))

    def _episodes(self, settings: EpisodeSettings) -> tuple[Slots, Slots, Floats, list[dict[str, Floats]]]:
        """Each kept episode's person and first row, then stage by stage its logged states and facts."""
        design, starts, logged = DESIGNS[settings.design], [], []
        for person in self.cohort.people:
            timeline = Timeline(person, settings)
            opened = design.starts(timeline)
            starts.append(opened[~np.any(list(design.faults(timeline, opened).values()), axis=0)])
            logged.append(_logged(timeline, stage_slots(starts[-1], settings).ravel()))
        people, n = np.repeat(np.arange(self.n_people), list(map(len, starts))), settings.n_stages
        if not len(people):
            raise DataError("These simulated weeks hold no episode under these settings. Simulate more days.")
        states = np.concatenate([state for state, _ in logged]).reshape(len(people), n, -1).swapaxes(0, 1)
        facts = {name: np.concatenate([fact[name] for _, fact in logged]) for name in logged[0][1]}
        by_stage = [{name: values[stage::n] for name, values in facts.items()} for stage in range(n)]
        return people, np.concatenate(starts) - FIRST_SLOT, states, by_stage

    def _record(self, lanes: Lanes) -> Cohort:
        people = [record_person(self._scenario, lanes, index) for index in range(self.n_people)]
        if self.pump:
            rates = (lanes.body.basal + ROWS_PER_HOUR * lanes.pumped[1:]).round(3).clip(0)
            times = time_of(FIRST_SLOT + np.arange(len(rates)))
            basals = (pd.DataFrame({"time": times, "rate": rate}) for rate in rates.T)
            people = [replace(person, basal=basal) for person, basal in zip(people, basals, strict=True)]
        return Cohort(tuple(people), simulated=True)


def _is_between(value: object, low: float, high: float) -> bool:
    return not isinstance(value, bool) and isinstance(value, int | float | np.floating) and bool(low <= value <= high)


def _daily_totals(lanes: Lanes) -> Floats:
    """Each lane's minutes in range, minutes below range and corrections, per day."""
    readings, n_seen = lanes.readings, np.isfinite(lanes.readings).sum(axis=0)
    low, not_high = (readings < LOW_GLUCOSE).sum(axis=0), (readings <= 180).sum(axis=0)
    corrections = (lanes.boluses > lanes.given.meal_bolus).mean(axis=0)
    return ROWS_PER_DAY * np.column_stack(
        [ROW_MINUTES * (not_high - low) / n_seen, ROW_MINUTES * low / n_seen, corrections]
    )


def _checked(settings: EpisodeSettings | str) -> EpisodeSettings:
    settings = resolve_settings(settings)
    if settings.design != "moments":
        raise DataError("The everyday simulation follows rules for eligible moments. Use the correction preset.")
    return settings


def _logged(timeline: Timeline, slots: Slots) -> tuple[Floats, dict[str, Floats]]:
    return np.column_stack(list(states_at(timeline, slots).values.values())), timeline.facts(slots)


def _eligible(lanes: Lanes, logged: Mapping[str, Floats], settings: EpisodeSettings) -> Flags:
    minutes = ROW_MINUTES * (lanes.now - lanes.last_bolus)
    live = {"minutes_since_bolus": minutes, "minutes_since_own_bolus": minutes}
    return is_eligible({**logged, **live, "glucose": carried(lanes.readings, lanes.now, settings)}, settings)


def _decide(rule: Rule, lanes: Lanes, asked: Flags, states: Floats, settings: EpisodeSettings) -> None:
    if asked.any():
        probability = treatment_probabilities(rule, states, lanes, lanes.now, asked, settings)
        lanes.settle(asked, probability, settings.stage_minutes // ROW_MINUTES)
