"""Lessons on what a rule is."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.special import expit, logit

from mstp.scenarios import OPTIMA, true_value
from mstp_app.figures import style
from mstp_app.figures.value import heat_map


def softness(tau: float) -> tuple[go.Figure, str]:
    score = np.linspace(-3, 3, 301)
    figure = style.blank(
        "The rule's score (standard deviations from its boundary)", "Probability of treatment (%)", 400
    )
    style.add_line(figure, score, 100.0 * (score > 0), "Yes or no", style.GREY, "dash")
    style.add_line(figure, score, 100 * expit(score / tau), f"Softness {tau:g}", style.TEAL)
    return (
        figure,
        f"The rule is 90% sure once a state lies {tau * logit(0.9):.2g} standard deviations past its boundary.",
    )


def surface(cell: tuple[int, int]) -> tuple[go.Figure, str]:
    best = OPTIMA[cell]
    axes = ["First coefficient", "Second coefficient"]
    figure = heat_map(_true_values(*cell), axes, "Average<br>reward", best.theta[1:], "Best rule")
    figure.update_xaxes(constrain="domain").update_yaxes(scaleanchor="x", constrain="domain")
    return figure, (
        f"The best rule earns {best.best_reward:.2f} per stage and a coin flip {best.coin_flip_reward:.2f}. The "
        "intercept is the negative number that gives the three coefficients unit length."
    )


@cache
def _true_values(scenario: int, n_stages: int) -> pd.DataFrame:
    axis = np.linspace(-1, 1, 27)
    values = np.full((len(axis), len(axis)), np.nan)
    for row, column in np.ndindex(values.shape):
        slopes = np.array([axis[column], axis[row]])
        # Points just past the rim are drawn back onto it, so that the contours reach the edge.
        if (length := float(np.linalg.norm(slopes))) < 1.05:
            theta = np.r_[-np.sqrt(max(1 - length**2, 0)), slopes / max(length, 1)]
            values[row, column] = true_value(scenario, theta, n_stages, n=1000)
    return pd.DataFrame(values, index=axis, columns=axis)
