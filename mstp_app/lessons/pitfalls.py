"""Two lessons on what misleads: logs in which people chose the action, and importance weights on a placebo."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

import data_prep
import mstp
from mstp_app.figures import style
from mstp_app.lessons.example import shared
from mstp_app.pipeline.dataset import allowed_rows
from mstp_app.pipeline.diabetes import GLUCOSE_CHANGE
from mstp_app.pipeline.labels import Units

PEOPLE, DAYS = 12, 28
ADJUSTMENTS: dict[str, tuple[str, ...] | None] = {
    "Nothing": (),
    "Glucose": ("glucose",),
    "Glucose and its trend": ("glucose", "glucose_trend"),
    "Also insulin and food on board": ("glucose", "glucose_trend", "insulin_on_board", "carbs_on_board"),
    "All that was logged": None,
}
_ROWS = {
    "hourly": ("Hourly question", style.ORANGE, "diamond"),
    "correction": ("Correction question", style.TEAL, "circle"),
}


def two_questions(adjustment: str, seed: int, units: Units) -> tuple[go.Figure, str]:
    truth, effects = _effects(seed)
    axis = f"Apparent effect of a bolus on glucose 2 hours later ({units.name})"
    figure = style.rows([name for name, _, _ in _ROWS.values()], axis, 90)
    for row, (preset, (name, colour, symbol)) in enumerate(_ROWS.items()):
        middle, lower, upper = units.factor * effects[preset][adjustment][:, None]
        style.add_intervals(figure, [row], (middle, lower, upper), name, colour, symbol)
    style.add_guide(figure, x=truth * units.factor, label="true effect of a correction")
    everything = np.r_[0, truth, *(effect for own in effects.values() for effect in own.values())]
    figure.update_xaxes(range=units.factor * (np.array([everything.min(), everything.max()]) + np.array([-10, 10])))

    def moves(change: float) -> str:
        return f"{'raise' if change > 0 else 'lower'} glucose by {units.text(abs(change))}"

    return figure.update_layout(showlegend=False), (
        f"In the same logs of {PEOPLE} simulated people, a bolus seems to {moves(effects['hourly'][adjustment][0])} "
        f"under the hourly question, and to {moves(effects['correction'][adjustment][0])} under the correction "
        f"question. In truth, corrections {moves(truth)}."
    )


def apparent_effect(rows: pd.DataFrame, controls: list[str]) -> np.ndarray:
    """The action's least-squares slope, and its 95% limits with people as clusters."""
    design = np.column_stack([np.ones(len(rows)), rows[controls].to_numpy(float)])
    both = rows[["action", GLUCOSE_CHANGE]].to_numpy(float)
    action, change = (both - design @ np.linalg.lstsq(design, both)[0]).T
    return np.array(astuple(mstp.clustered_ratio(action * change, action**2, pd.factorize(rows["subject"])[0], 0.95)))


@shared
def _effects(seed: int) -> tuple[float, dict[str, dict[str, np.ndarray]]]:
    """The truth, from running each eligible moment with and without a correction; and what the logs suggest."""
    simulation, effects = data_prep.EverydaySimulation(PEOPLE, DAYS, seed), {}
    for preset in _ROWS:
        episodes = data_prep.make_episodes(simulation.cohort, preset)
        rows, logged = (
            allowed_rows(episodes.table).dropna(subset=GLUCOSE_CHANGE),
            episodes.features + episodes.adjusters,
        )
        effects[preset] = {
            name: apparent_effect(rows, list(logged if controls is None else controls))
            for name, controls in ADJUSTMENTS.items()
        }
    return simulation.true_effect(), effects


def placebo(rate: float, seed: int, units: Units) -> tuple[go.Figure, str]:
    paper, result = placebo_trial(rate, seed)
    figure = style.rows(
        ["Unchecked, as in the paper", "This dashboard"], "Estimated gain from the policy (reward per decision)", 90
    )
    marker = {"color": style.ORANGE, "size": 16, "symbol": "diamond"}
    figure.add_scatter(x=[paper.gain], y=[0], mode="markers", marker=marker, hoverinfo="x")
    if result.verdict == "unreliable":
        figure.add_annotation(x=0.75, xref="paper", y=1, text="No gain is reported", showarrow=False)
    else:
        style.add_intervals(figure, [1], ([result.gain], [result.lower], [result.upper]), "", style.TEAL)
    style.add_guide(figure, x=0, label="the truth")
    figure.update_layout(showlegend=False).update_xaxes(range=[-0.6, 0.6])
    return figure, (
        f"The true gain is 0, and the unchecked estimate is {paper.gain:+.2f}. "
        f"The dashboard's verdict is {result.verdict}."
    )


@shared
def placebo_trial(rate: float, seed: int) -> tuple[mstp.PaperEstimate, mstp.Evaluation]:
    """A slowly drifting illness score that the actions never touch."""
    rng = np.random.default_rng(seed)
    illness = rng.standard_normal((600, 1)) + np.cumsum(0.1 * rng.standard_normal((600, 5)), axis=1)
    actions, rewards = rng.random((600, 4)) < rate, -(np.maximum(illness[:, 1:], 0) ** 1.35)
    data = mstp.Trajectories(illness[:, :-1, None], actions, rewards, rate, ["illness"])
    model = mstp.PolicyLearner("published", "logistic", "none", sparsity=0.5, n_bootstrap=0)
    checked = mstp.PolicyLearner(policy="logistic", n_bootstrap=0, basis="linear")
    return mstp.paper_estimate(model, data, n_splits=4), mstp.evaluate(checked, data)
