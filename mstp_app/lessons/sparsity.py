"""A lesson on keeping few features."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go
from scipy.special import expit

import mstp
from mstp_app.figures import style

FEATURES, EPISODES = 30, 500
MATTER = (0.7, -0.55, 0.45)


def selection(sparsity: float, seed: int) -> tuple[go.Figure, str]:
    best = np.r_[MATTER, np.zeros(FEATURES - len(MATTER))]
    best /= np.linalg.norm(best)
    rng = np.random.default_rng(seed)
    x, actions = rng.standard_normal((EPISODES, 1, FEATURES)), rng.random((EPISODES, 1)) < 0.5
    data = mstp.Trajectories(x, actions, (actions - 0.5) * (x @ best) + 0.6 * rng.standard_normal((EPISODES, 1)), 0.5)
    model = mstp.PolicyLearner(standardize=False, n_bootstrap=0, basis="linear", sparsity=sparsity).fit(data)
    theta, tau = model.theta_, model.rule_.tau

    number, matters, kept = np.arange(1, FEATURES + 1), best != 0, theta[1:] != 0
    figure = style.blank("Feature", "Weight in the rule", 400)
    for own, name, colour, shape in ((matters, "Matters", style.TEAL, ""), (~matters, "Noise", style.ORANGE, "/")):
        figure.add_bar(x=number[own], y=theta[1:][own], name=name, marker={"color": colour, "pattern_shape": shape})
    marker = {"color": style.PURPLE, "symbol": "line-ew-open", "size": 16, "line_width": 3}
    figure.add_scatter(x=number, y=best, name="The truth", mode="markers", marker=marker)
    share = true_gain(theta, best, tau) / true_gain(np.r_[0, best], best, tau)
    return figure.update_layout(barmode="overlay").update_yaxes(range=[-1.05, 1.05]), (
        f"The rule keeps {(kept & matters).sum()} of the {matters.sum()} features that matter and "
        f"{(kept & ~matters).sum()} of the {(~matters).sum()} that are noise. On new simulated people it earns "
        f"{share:.0%} of the best rule's gain."
    )


def true_gain(theta: np.ndarray, effect: np.ndarray, tau: float) -> float:
    """A rule's gain over a coin flip, when features are standard normal and treating adds `effect @ x`.

    By Stein's lemma it is `effect @ slopes` times the mean slope of the rule's probability along its score.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    treat = expit((theta[0] + np.linalg.norm(theta[1:]) * nodes) / tau)
    return float(effect @ theta[1:] * np.average(treat * (1 - treat), weights=weights) / tau)
