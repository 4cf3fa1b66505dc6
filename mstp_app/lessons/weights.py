"""Lessons on importance weights."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go
from scipy.special import expit

import mstp
from mstp.scenarios import OPTIMA, simulate
from mstp_app.figures import style
from mstp_app.lessons.sharing import shared

EPISODES = 800
PLACEBO_RATES = (0.01, 0.02, 0.1, 0.5)


def fading(n_stages: int, seed: int) -> tuple[go.Figure, str]:
    data, theta = simulate(2, EPISODES, n_stages, n_features=2, random_state=seed), np.array(OPTIMA[2, 5].theta)
    figure = style.blank("Decisions so far", "Episodes that follow the rule (effective number)", 400)
    for tau, name, colour, dash in ((3.0, "Gentle rule", style.GREY, "dash"), (0.2, "Sharp rule", style.TEAL, "solid")):
        treat = expit((theta[0] + data.features @ theta[1:]) / tau)
        sizes = mstp.effective_sizes(np.cumprod(np.where(data.actions, treat, 1 - treat), axis=1).T)
        style.add_line(
            figure, np.arange(n_stages + 1), np.r_[EPISODES, sizes], name, colour, dash, mode="lines+markers"
        )
    style.add_guide(figure, y=mstp.FEWEST_EFFECTIVE, label="too few to judge")
    figure.update_xaxes(dtick=1).update_yaxes(rangemode="tozero")
    return (
        figure,
        f"At decision {n_stages}, about {sizes[-1]:.0f} of {EPISODES} episodes still follow the sharp rule.",
    )


def placebo_trap(rate: float, seed: int) -> tuple[go.Figure, str]:
    paper, result = _placebo_trials(seed)[rate]
    figure = style.rows(["The paper's estimate", "The checked estimate"], "Gain per decision (reward units)", 90)
    marker = {"color": style.ORANGE, "size": 16, "symbol": "diamond"}
    figure.add_scatter(x=[paper.gain], y=[0], mode="markers", marker=marker, hoverinfo="x")
    if result.verdict == "unreliable":
        figure.add_annotation(x=0.75, xref="paper", y=1, text="Unreliable: no gain is reported", showarrow=False)
    else:
        style.add_intervals(figure, [1], ([result.gain], [result.lower], [result.upper]), "", style.TEAL)
    style.add_guide(figure, x=0, label="the truth")
    figure.update_layout(showlegend=False).update_xaxes(range=[-0.6, 0.6])
    return figure, (
        f"The paper's estimate changes the reward by {paper.gain / abs(paper.logged):+.0%}. Our verdict is "
        f"{result.verdict}. {result.reasons[0]}"
    )


@shared
def _placebo_trials(seed: int) -> dict[float, tuple[mstp.PaperEstimate, mstp.Evaluation]]:
    return {rate: _placebo_trial(rate, seed) for rate in PLACEBO_RATES}


def _placebo_trial(rate: float, seed: int) -> tuple[mstp.PaperEstimate, mstp.Evaluation]:
    """A slowly drifting illness score that the actions never touch."""
    rng = np.random.default_rng(seed)
    illness = rng.standard_normal((600, 1)) + np.cumsum(0.1 * rng.standard_normal((600, 5)), axis=1)
    actions, rewards = rng.random((600, 4)) < rate, -(np.maximum(illness[:, 1:], 0) ** 1.35)
    data = mstp.Trajectories(illness[:, :-1, None], actions, rewards, rate, ["illness"])
    model = mstp.PolicyLearner("published", "logistic", "none", sparsity=0.5, n_bootstrap=0)
    checked = mstp.PolicyLearner(policy="logistic", n_bootstrap=0, basis="linear")
    return mstp.paper_estimate(model, data, n_splits=4), mstp.evaluate(checked, data)
