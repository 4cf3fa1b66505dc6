"""Applying a rule to chosen states, logged days and the simulated cohort."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import data_prep
import mstp
from data_prep.metrics import cohort_metrics, daily_profile
from mstp import Callback, Progress
from mstp_app.pipeline import domain
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.source import demo_source
from mstp_app.pipeline.variables import Variable, in_rule, states, variables

MOST_POINTS = 700
MAP_STEPS = 48


@dataclass(frozen=True, eq=False)
class Answer:
    """What the rule does in one state; or `why_not`, and no figures.

    `contributions` are log-odds for each variable of the rule, by its title, against the average state.
    """

    why_not: str = ""
    probability: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    logged: float | None = None
    contributions: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class DecisionMap:
    """The rule's chance over two variables (`across` in columns), NaN where it is silent, and some logged decisions."""

    across: Variable
    up: Variable
    chances: pd.DataFrame
    logged: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """Mean metrics (one row each for the log and the rule) and the day profiles, averaged over people."""

    metrics: pd.DataFrame
    profiles: dict[str, pd.DataFrame]


def answer(analysis: Analysis, values: Mapping[Variable, float], labels: Labels) -> Answer:
    """The rule at one state. The variables without a value stand at typical ones."""
    model, rule, state = analysis.model, analysis.model.rule_, states(labels, {**_typical(labels), **values})
    chance, why_not = domain.chances(model, state, labels, analysis.episodes).iloc[0]
    if why_not:
        return Answer(why_not)
    lower, upper = model.predict_interval(state, analysis.settings.level)
    logged = float(rule.baseline(state)[0]) if rule.policy == "tilt" else None
    shifts = (state.iloc[0] - analysis.card.ranges["mean"]) * pd.Series(rule.per_unit, rule.feature_names)
    contributions = {variable.title: shifts[list(variable.features)].sum() for variable in in_rule(rule, labels)}
    return Answer("", chance, float(lower[0]), float(upper[0]), logged, contributions)


def decision_map(analysis: Analysis, across: Variable, up: Variable, labels: Labels) -> DecisionMap:
    """The other variables stand at typical values."""
    x, y = (np.array(list(v.choices)) if v.discrete else np.linspace(*v.span, MAP_STEPS) for v in (across, up))
    grid = states(labels, {**_typical(labels), across: x[None, :], up: y[:, None]})
    chances = domain.chances(analysis.model, grid, labels, analysis.episodes, (across, up))["chance"].to_numpy()
    logged = (
        None if analysis.episodes is None else _thinned(domain.moments(analysis.episodes, analysis.card), MOST_POINTS)
    )
    return DecisionMap(across, up, pd.DataFrame(chances.reshape(len(y), len(x)), index=y, columns=x), logged)


def _typical(labels: Labels) -> dict[Variable, ArrayLike]:
    return {variable: variable.typical for variable in variables(labels).values()}


def telling_day(analysis: Analysis, subject: str | None = None) -> tuple[str, date] | None:
    """A person and a day with a middling number of decisions at which the rule applies; None if there is none."""
    if analysis.episodes is None:
        return None
    rows = domain.moments(analysis.episodes, analysis.card)
    rows = rows if subject is None else rows[rows["subject"] == subject]
    counts = rows.groupby(["subject", rows["time"].dt.normalize()]).size().sort_values(kind="stable")
    if counts.empty:
        return None
    who, midnight = counts.index[len(counts) // 2]
    return who, midnight.date()


def replay(analysis: Analysis, person: data_prep.Person, day: date, labels: Labels) -> pd.DataFrame:
    """`time`, `action`, and the rule's `chance` of treating or `why_not`, at each decision of a day."""
    assert analysis.card.settings is not None
    decisions = data_prep.day_states(person, day, analysis.card.settings)
    return decisions[["time", "action"]].join(domain.chances(analysis.model, decisions, labels, analysis.episodes))


def replay_episode(analysis: Analysis, episode: int, labels: Labels) -> pd.DataFrame:
    """The same for one episode of a ready table, with its stages for times."""
    assert analysis.episodes is not None
    rows = analysis.episodes[analysis.episodes["episode"] == episode]
    decisions = pd.DataFrame({"time": rows["stage"] + 1, "action": rows["action"]})
    return decisions.join(domain.chances(analysis.model, rows, labels))


def silences(decisions: pd.DataFrame) -> list[str]:
    """Each reason for which a replay shows no chance, with how often it holds."""
    counts = decisions["why_not"][decisions["why_not"] != ""].value_counts()
    return [f"{count} of {len(decisions)} moments: {reason}" for reason, count in counts.items()]


def score_edit(analysis: Analysis, evaluator: mstp.Evaluator, edits: Mapping[str, float]) -> mstp.Comparison:
    """The rule with some coefficients changed, rescaled to unit length, against logged practice."""
    names = ["intercept", *analysis.model.rule_.feature_names]
    theta = np.array([edits.get(name, value) for name, value in zip(names, analysis.model.theta_, strict=True)])
    return evaluator.compare(theta / (np.linalg.norm(theta) or 1.0), analysis.settings.level)


def closed_loop(analysis: Analysis, progress: Callback | None = None) -> ClosedLoop:
    """Run the rule on the simulated people, with the same meals and sensor errors as in their trial."""
    trial, report, hours = demo_source().cohort, Progress(progress), 0
    assert trial is not None
    expected = len(trial.people[0].decisions)  # type: ignore[arg-type]

    def rule(states: pd.DataFrame) -> np.ndarray:
        nonlocal hours
        hours += 1
        report(0.9 * min(hours / expected, 1), "Simulating")
        return analysis.model.predict_proba(states)

    settings = analysis.card.settings
    assert settings is not None
    cohorts = {"Simulated trial": trial, "Under the rule": data_prep.run_closed_loop(rule, settings)}
    columns = ["time_in_range", "time_below_range", "mean"]
    metrics = pd.DataFrame({name: cohort_metrics(cohort)[columns].mean() for name, cohort in cohorts.items()}).T
    profiles = {
        name: pd.concat([daily_profile(person) for person in cohort.people]).groupby("hour", as_index=False).mean()
        for name, cohort in cohorts.items()
    }
    return ClosedLoop(metrics, profiles)


def _thinned(table: pd.DataFrame, most: int) -> pd.DataFrame:
    return table.sample(most, random_state=0) if len(table) > most else table
