"""Lessons on what a rule is."""

from __future__ import annotations

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.special import expit, logit

import mstp
from mstp.scenarios import OPTIMA, simulate, true_value
from mstp_app.figures import style
from mstp_app.figures.value import heat_map
from mstp_app.lessons.sharing import shared

STATES, TRIALS, EPISODES = 80, 3, 200


def softness(tau: float, seed: int) -> tuple[go.Figure, str]:
    score = np.linspace(-3, 3, 301)
    figure = style.blank(
        "The rule's score (standard deviations from its boundary)", "Probability of treatment (%)", 400
    )
    style.add_line(figure, score, 100.0 * (score > 0), "Yes or no", style.GREY, "dash")
    style.add_line(figure, score, 100 * expit(score / tau), f"Softness {tau:g}", style.TEAL)
    rng = np.random.default_rng(seed)
    states = rng.standard_normal(STATES).clip(-3, 3)
    treated = rng.random(STATES) < expit(states / tau)
    marker = {"color": style.ORANGE, "symbol": "line-ns-open", "size": 14, "line_width": 2}
    figure.add_scatter(x=states, y=100.0 * treated, name="Simulated decisions", mode="markers", marker=marker)
    return figure, (
        f"The rule is 90% sure once a state lies {tau * logit(0.9):.2g} standard deviations past its boundary. Of "
        f"{STATES} simulated decisions, {treated.sum()} were to treat, and {(treated != (states > 0)).sum()} went "
        "against the yes-or-no rule."
    )


def surface(cell: tuple[int, int], seed: int) -> tuple[go.Figure, str]:
    best = OPTIMA[cell]
    axes = ["First coefficient", "Second coefficient"]
    learned, value = _every_scenario(seed)[cell]
    figure = heat_map(_surfaces()[cell], axes, "Average<br>reward", best.theta[1:], "Best rule")
    marker = {"color": "white", "size": 10, "line": {"color": "black", "width": 1.5}}
    figure.add_scatter(x=learned[:, 1], y=learned[:, 2], name="Learned rules", mode="markers", marker=marker)
    figure.update_xaxes(constrain="domain").update_yaxes(scaleanchor="x", constrain="domain")
    return figure, (
        f"The best rule earns {best.best_reward:.2f} per stage and a coin flip {best.coin_flip_reward:.2f}. Rules "
        f"learned from {TRIALS} simulated trials of {EPISODES} episodes earn {value:.2f} on average. On the surface, "
        "the intercept is the negative number that gives the three coefficients unit length."
    )


@shared
def _every_scenario(seed: int) -> dict[tuple[int, int], tuple[np.ndarray, float]]:
    return {cell: _learned(*cell, seed) for cell in OPTIMA}


@shared
def _surfaces() -> dict[tuple[int, int], pd.DataFrame]:
    return {cell: _true_values(*cell) for cell in OPTIMA}


def _learned(scenario: int, n_stages: int, seed: int) -> tuple[np.ndarray, float]:
    """Each trial's rule, and their mean true value."""
    model = mstp.PolicyLearner(standardize=False, n_bootstrap=0, basis="linear")
    trials = (simulate(scenario, EPISODES, n_stages, 2, seed * TRIALS + trial) for trial in range(TRIALS))
    thetas = np.array([model.fit(data).theta_ for data in trials])
    # Paired with the best rule, as the shared random numbers make differences far more precise than levels.
    best = OPTIMA[scenario, n_stages]
    values = [true_value(scenario, theta, n_stages, n=4000) for theta in (best.theta, *thetas)]
    return thetas, best.best_reward + float(np.mean(values[1:])) - values[0]


def _true_values(scenario: int, n_stages: int) -> pd.DataFrame:
    axis = np.linspace(-1, 1, 21)
    values = np.full((len(axis), len(axis)), np.nan)
    for row, column in np.ndindex(values.shape):
        slopes = np.array([axis[column], axis[row]])
        # Points just past the rim are drawn back onto it, so that the contours reach the edge.
        if (length := float(np.linalg.norm(slopes))) < 1.07:
            theta = np.r_[-np.sqrt(max(1 - length**2, 0)), slopes / max(length, 1)]
            values[row, column] = true_value(scenario, theta, n_stages, n=400)
    return pd.DataFrame(values, index=axis, columns=axis)
