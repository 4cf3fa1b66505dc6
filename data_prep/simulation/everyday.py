"""The simulated everyday cohort, and the truth about it: what a correction does, and what a rule would gain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from data_prep.episodes.designs import DESIGNS
from data_prep.episodes.designs.base import stage_slots
from data_prep.episodes.eligibility import facts_at, is_eligible
from data_prep.episodes.features import states_at
from data_prep.episodes.presets import resolve_settings
from data_prep.episodes.reward import EFFECT_ROWS, window_means
from data_prep.episodes.settings import EpisodeSettings
from data_prep.episodes.timeline import Timeline
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES, ROWS_PER_HOUR, Flags, Floats, Slots, time_of
from data_prep.records import Cohort
from data_prep.simulation.asking import Rule, ask, carried, history_rows
from data_prep.simulation.habits import LOOK_BACK_ROWS, Circumstances, Lanes
from data_prep.simulation.hovorka import Hovorka
from data_prep.simulation.recording import FIRST_SLOT, record_person
from data_prep.simulation.trial import Scenario, draw_scenario

# Without the trial's frequent corrections, the basal rate must hold fasting glucose this much lower, in mg/dL.
BETTER_BASAL = 35.0
# Meals that are dosed and logged in full but barely eaten. They cause lows that are no correction's doing.
UNFINISHED_MEALS, SHARE_EATEN = 0.1, 0.15
_HABITS, _COINS, _MEALS, _BRANCHES = range(4)


@dataclass(frozen=True, eq=False)
class EverydaySimulation:
    """Simulated people who correct by their own habits, often late or not at all.

    Attributes:
        unlogged_meals: The share of meals left out of the diary. Their boluses are still logged.
        inert_corrections: Corrections are logged but do nothing, so no rule gains anything.
        pump: The pump raises the basal rate for a high, and cuts it for insulin on board.
    """

    n_people: int = 12
    days: int = 56
    seed: int = 0
    unlogged_meals: float = 0.0
    inert_corrections: bool = False
    pump: bool = False

    def __post_init__(self) -> None:
        share = self.unlogged_meals
        if isinstance(share, bool) or not isinstance(share, int | float | np.floating) or not 0 <= share <= 1:
            raise DataError(f"The simulation's unlogged_meals must be a share from 0 to 1; got {share!r}.")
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

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1, *purpose])

    @cached_property
    def _scenario(self) -> Scenario:
        scenario = draw_scenario(self.n_people, self.days, self.seed)
        rng, lives = self._rng(_MEALS), []
        for life in scenario.lives:
            logged, finished = rng.random((2, len(life.carbs_eaten))) >= [[self.unlogged_meals], [UNFINISHED_MEALS]]
            eaten = life.carbs_eaten * np.where(finished, 1, SHARE_EATEN)
            lives.append(replace(life, carbs_eaten=eaten, carbs_logged=life.carbs_logged * logged))
        people = replace(scenario.people, fasting_glucose=scenario.people.fasting_glucose - BETTER_BASAL)
        return replace(scenario, people=people, lives=tuple(lives))

    def _start(self) -> Lanes:
        people, given = self._scenario.people, Circumstances.draw(self._scenario, self._rng(_HABITS))
        body = Hovorka(people.physiology, people.fasting_glucose)
        return Lanes(given, body, people.correction, self._rng(_COINS), self.inert_corrections, self.pump)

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


def _checked(settings: EpisodeSettings | str) -> EpisodeSettings:
    settings = resolve_settings(settings)
    if settings.design != "moments":
        raise DataError("The everyday simulation follows rules for eligible moments. Use the correction preset.")
    return settings


def _logged(timeline: Timeline, slots: Slots) -> tuple[Floats, dict[str, Floats]]:
    return np.column_stack(list(states_at(timeline, slots).values.values())), facts_at(timeline, slots)


def _eligible(lanes: Lanes, logged: Mapping[str, Floats], settings: EpisodeSettings) -> Flags:
    minutes = ROW_MINUTES * (lanes.now - lanes.last_bolus)
    live = {"minutes_since_bolus": minutes, "minutes_since_own_bolus": minutes}
    return is_eligible({**logged, **live, "glucose": carried(lanes.readings, lanes.now, settings)}, settings)


def _decide(rule: Rule, lanes: Lanes, asked: Flags, states: Floats, settings: EpisodeSettings) -> None:
    if asked.any():
        probability = ask(rule, states, lanes, lanes.now, asked, settings)
        lanes.settle(asked, probability, settings.stage_minutes // ROW_MINUTES)
