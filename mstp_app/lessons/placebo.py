"""A lesson on how importance weights can find a benefit in a placebo."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go

import mstp
from mstp_app.figures import style
from mstp_app.lessons.sharing import shared
from mstp_app.pipeline.labels import Units


def trap(rate: float, seed: int, units: Units) -> tuple[go.Figure, str]:
    paper, result = trial(rate, seed)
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
def trial(rate: float, seed: int) -> tuple[mstp.PaperEstimate, mstp.Evaluation]:
    """A slowly drifting illness score that the actions never touch."""
    rng = np.random.default_rng(seed)
    illness = rng.standard_normal((600, 1)) + np.cumsum(0.1 * rng.standard_normal((600, 5)), axis=1)
    actions, rewards = rng.random((600, 4)) < rate, -(np.maximum(illness[:, 1:], 0) ** 1.35)
    data = mstp.Trajectories(illness[:, :-1, None], actions, rewards, rate, ["illness"])
    model = mstp.PolicyLearner("published", "logistic", "none", sparsity=0.5, n_bootstrap=0)
    checked = mstp.PolicyLearner(policy="logistic", n_bootstrap=0, basis="linear")
    return mstp.paper_estimate(model, data, n_splits=4), mstp.evaluate(checked, data)
