"""Lessons that repeat a small simulated trial many times."""

from __future__ import annotations

from functools import cache

import numpy as np
import plotly.graph_objects as go

import mstp
from mstp.scenarios import OPTIMA, simulate
from mstp_app.figures import style

TRIALS = 30
TRUTH = OPTIMA[2, 1].theta[1]


def augmentation(n: int) -> tuple[go.Figure, str]:
    plain, augmented = ([model.theta_[1] for model in _scenario_fits(n, q_model)] for q_model in ("none", "q_function"))
    figure = _strips({"Weights alone": plain, "Weights and Q": augmented}, TRUTH)
    return figure, (
        f"Over {TRIALS} simulated trials the estimate's standard deviation is {np.std(plain):.3f} with weights alone "
        f"and {np.std(augmented):.3f} with Q."
    )


def one_step(size: float) -> tuple[go.Figure, str]:
    sparse, corrected = _weak_fits(size).T
    figure = _strips({"Sparse estimate": list(sparse), "One-step estimate": list(corrected)}, size)
    return figure, (
        f"The sparse estimate is exactly zero in {(sparse == 0).sum()} of {TRIALS} simulated trials and averages "
        f"{sparse.mean():.2f}. The one-step estimate averages {corrected.mean():.2f}; the truth is {size:g}."
    )


def coverage(level: float) -> tuple[go.Figure, str]:
    fits = [model.estimates_ for model in _scenario_fits(400, "q_function")]
    middle, lower, upper = np.array([(fit.one_step, *fit.intervals(level)) for fit in fits])[..., 1].T
    hit, figure = (lower <= TRUTH) & (upper >= TRUTH), style.blank("Simulated trial", "First coefficient", 400)
    for own, name, colour, symbol in ((hit, "Holds the truth", style.TEAL, "circle"), (~hit, "Misses", style.RED, "x")):
        estimates = (middle[own], lower[own], upper[own])
        style.add_intervals(figure, 1 + np.flatnonzero(own), estimates, name, colour, symbol, upright=True)
    style.add_guide(figure, y=TRUTH)
    return figure, f"{hit.sum()} of {TRIALS} intervals hold the truth; about {level * TRIALS:.0f} are expected to."


def _strips(estimates: dict[str, list[float]], truth: float) -> go.Figure:
    figure = style.rows(estimates, "The coefficient's estimate in each trial", row_height=130)
    for row, (values, colour) in enumerate(zip(estimates.values(), (style.ORANGE, style.TEAL), strict=True)):
        spread = row + np.linspace(-0.3, 0.3, len(values))
        figure.add_scatter(x=values, y=spread, mode="markers", marker={"color": colour, "size": 9}, hoverinfo="x")
    style.add_guide(figure, x=truth, label="the truth")
    return figure.update_layout(showlegend=False)


def _fit(data: mstp.Trajectories, q_model: str = "q_function") -> mstp.PolicyLearner:
    return mstp.PolicyLearner(q_model=q_model, standardize=False, n_bootstrap=0, basis="linear").fit(data)


@cache
def _scenario_fits(n: int, q_model: str) -> list[mstp.PolicyLearner]:
    return [_fit(simulate(2, n, 1, n_features=3, random_state=trial), q_model) for trial in range(TRIALS)]


@cache
def _weak_fits(size: float) -> np.ndarray:
    """Sparse and one-step estimates of the second coefficient, where the best rule is (0, strong, `size`)."""
    rows = []
    for trial in range(TRIALS):
        rng = np.random.default_rng(trial)
        x, actions = rng.standard_normal((600, 1, 10)), rng.random((600, 1)) < 0.5
        effect = np.sqrt(1 - size**2) * x[..., 0] + size * x[..., 1]
        fit = _fit(
            mstp.Trajectories(x, actions, (actions - 0.5) * effect + 0.7 * rng.standard_normal((600, 1)))
        ).estimates_
        rows.append((fit.sparse[2], fit.one_step[2]))
    return np.array(rows)
