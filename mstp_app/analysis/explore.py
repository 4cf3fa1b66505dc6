"""Applying a rule to chosen states, logged days and the simulated cohort."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import data_prep
import mstp
from data_prep.metrics import cohort_metrics, daily_profile
from mstp.core.work import Callback, Progress
from mstp_app.analysis.dataset import allowed_rows, demo_source
from mstp_app.analysis.labels import Labels
from mstp_app.analysis.run import Analysis

MOST_POINTS = 700


@dataclass(frozen=True, eq=False)
class Answer:
    """What the rule does in one state. `contributions` are log-odds by selected feature, against the average state."""

    probability: float
    lower: float
    upper: float
    logged: float | None
    contributions: pd.Series
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """Mean metrics (one row each for the trial and the rule) and the day profiles, averaged over people."""

    metrics: pd.DataFrame
    profiles: dict[str, pd.DataFrame]


def by_importance(analysis: Analysis) -> list[str]:
    """The features, those with the largest coefficients first."""
    return list(analysis.summary()["sparse"].drop("intercept").abs().sort_values(ascending=False, kind="stable").index)


def selected(analysis: Analysis) -> list[str]:
    return by_importance(analysis)[: np.count_nonzero(analysis.model.theta_[1:])]


def typical_state(analysis: Analysis) -> pd.Series:
    return analysis.card.ranges.loc[list(analysis.model.rule_.feature_names), "median"].copy()


def answer(analysis: Analysis, shown_values: Mapping[str, float], labels: Labels) -> Answer:
    """`shown_values` are in the units on show; other features take their medians."""
    model, typical = analysis.model, typical_state(analysis)
    entered = {name: value / labels.factor(name) for name, value in shown_values.items()}
    state = pd.Series({**typical, **entered})
    x = state.to_numpy()
    lower, upper = model.predict_interval(x, analysis.settings.level)
    logged = float(model.rule_.baseline(x)) if model.rule_.policy == "tilt" else None
    contributions = ((state - analysis.card.ranges.loc[state.index, "mean"]) * model.rule_.per_unit)[selected(analysis)]
    warnings = _unlike_data(analysis, entered, labels)
    return Answer(float(model.predict_proba(x)), float(lower), float(upper), logged, contributions, warnings)


def _unlike_data(analysis: Analysis, state: dict[str, float], labels: Labels) -> list[str]:
    ranges, warnings = analysis.card.ranges, []
    for name, value in state.items():
        low, high = ranges.loc[name, ["low", "high"]]
        # The margin allows for the rounding of an entry field.
        if not low - 0.01 * (high - low) <= value <= high + 0.01 * (high - low):
            usual = f"{labels.amount(name, low)} to {labels.amount(name, high)}"
            warnings.append(f"{labels.name(name)} is outside the range in which the rule was learned ({usual}).")
    if not warnings and analysis.episodes is not None and len(state) > 1:
        logged = _thinned(allowed_rows(analysis.episodes), 20_000)[list(state)].to_numpy(dtype=float)
        scale = np.where(logged.std(axis=0) > 0, logged.std(axis=0), 1.0)
        tree = KDTree(logged / scale)
        usual_gap = np.quantile(tree.query(tree.data[:: 1 + len(logged) // 500], k=2)[0][:, 1], 0.99)
        if tree.query(np.array(list(state.values())) / scale)[0] > max(usual_gap, 0.5):
            warnings.append("Each value is usual by itself, but no logged decision combines them like this.")
    return warnings


def decision_map(analysis: Analysis, across: str, up: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """P(treat) over a grid of two features, the others typical, and a sample of the logged decisions."""
    typical, ranges = typical_state(analysis), analysis.card.ranges
    axes = []
    for name in (across, up):
        limits = ranges.loc[
            name, ["low", "high"] if ranges.at[name, "low"] < ranges.at[name, "high"] else ["lowest", "highest"]
        ]
        axes.append(np.linspace(limits.iloc[0], limits.iloc[1], 60))
    states = np.tile(typical.to_numpy(), (60, 60, 1))
    states[..., typical.index.get_loc(across)], states[..., typical.index.get_loc(up)] = np.meshgrid(*axes)
    grid = pd.DataFrame(analysis.model.predict_proba(states), index=axes[1], columns=axes[0])
    return grid, None if analysis.episodes is None else _thinned(allowed_rows(analysis.episodes), MOST_POINTS)


def replay(analysis: Analysis, person: data_prep.Person, day: date) -> pd.DataFrame:
    """`time`, `action` and the rule's `chance` of treating at each decision of a day."""
    states = data_prep.day_states(
        person, day, data_prep.EpisodeSettings.from_dict(analysis.card.episode_settings or {})
    )
    if states.empty:
        return pd.DataFrame(columns=["time", "action", "chance"])
    available = states["available"].fillna(0).astype(bool) if "available" in states else None
    return states.assign(chance=analysis.model.predict_proba(states, available))


def replay_episode(analysis: Analysis, episode: int) -> pd.DataFrame:
    """The same for one episode of a ready table, with its stages for times."""
    assert analysis.episodes is not None
    rows = analysis.episodes[analysis.episodes["episode"] == episode]
    chance = analysis.model.predict_proba(rows, rows.get("available"), rows.get("probability"))
    return pd.DataFrame({"time": rows["stage"] + 1, "action": rows["action"], "chance": chance})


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

    settings = data_prep.EpisodeSettings.from_dict(analysis.card.episode_settings or {})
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
