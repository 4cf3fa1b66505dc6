"""Lessons that repeat a small simulated trial many times."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

import mstp
from mstp.scenarios import OPTIMA, simulate
from mstp_app.figures import style
from mstp_app.lessons.sharing import shared

PAIRS, TRIALS, MANY_TRIALS = 20, 30, 100
TRIAL_SIZES = (100, 200, 400, 800)
WEAK_SIZES = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3)
TRUTH = OPTIMA[2, 1].theta[1]


def augmentation(n: int, seed: int) -> tuple[go.Figure, str]:
    plain, augmented = _paired_fits(seed)[n]
    figure = _strips({"Weights alone": plain, "Weights and Q": augmented}, TRUTH)
    return figure, (
        f"Over {PAIRS} simulated trials the estimate's standard deviation is {np.std(plain):.3f} with weights alone "
        f"and {np.std(augmented):.3f} with Q."
    )


def one_step(size: float, seed: int) -> tuple[go.Figure, str]:
    sparse, corrected, lower, upper = _weak_fits(seed)[..., WEAK_SIZES.index(size)]
    figure = _strips({"Sparse estimate": sparse, "One-step estimate": corrected}, size)
    return figure.update_xaxes(range=[-0.35, 0.65]), (
        f"The truth is {size:g}. The sparse estimate is exactly zero in {(sparse == 0).sum()} of {MANY_TRIALS} "
        f"simulated trials and averages {sparse.mean():z.2f}. The one-step estimate averages {corrected.mean():z.2f}, "
        f"and its 95% interval holds the truth in {((lower <= size) & (size <= upper)).sum()}."
    )


def coverage(level: float, seed: int) -> tuple[go.Figure, str]:
    fits = [model.estimates_ for model in _scenario_fits(seed)]
    middle, lower, upper = np.array([(fit.one_step, *fit.intervals(level)) for fit in fits])[..., 1].T
    hit, figure = (lower <= TRUTH) & (upper >= TRUTH), style.blank("Simulated trial", "First coefficient", 400)
    for own, name, colour, symbol in ((hit, "Holds the truth", style.TEAL, "circle"), (~hit, "Misses", style.RED, "x")):
        estimates = (middle[own], lower[own], upper[own])
        style.add_intervals(figure, 1 + np.flatnonzero(own), estimates, name, colour, symbol, upright=True)
    style.add_guide(figure, y=TRUTH)
    return figure, f"{hit.sum()} of {TRIALS} intervals hold the truth; about {level * TRIALS:.0f} are expected to."


def _strips(estimates: dict[str, np.ndarray], truth: float) -> go.Figure:
    figure = style.rows(estimates, "The coefficient's estimate in each trial", row_height=130)
    for row, (values, colour) in enumerate(zip(estimates.values(), (style.ORANGE, style.TEAL), strict=True)):
        spread = row + np.linspace(-0.3, 0.3, len(values))
        marker = {"color": colour, "size": 8, "opacity": 0.75}
        figure.add_scatter(x=values, y=spread, mode="markers", marker=marker, hoverinfo="x", showlegend=False)
    means = [values.mean() for values in estimates.values()]
    marker = {"color": style.PURPLE, "symbol": "diamond", "size": 18, "line": {"color": "white", "width": 1.5}}
    figure.add_scatter(x=means, y=[0, 1], mode="markers", marker=marker, name="Average", hoverinfo="x")
    style.add_guide(figure, x=truth, label="the truth")
    return figure.update_layout(showlegend=True)


def _learner(q_model: str = "q_function") -> mstp.PolicyLearner:
    return mstp.PolicyLearner(q_model=q_model, standardize=False, n_bootstrap=0, basis="linear")


def _trials(n: int, count: int, seed: int) -> Iterator[mstp.Trajectories]:
    return (simulate(2, n, 1, n_features=3, random_state=seed * count + trial) for trial in range(count))


@shared
def _paired_fits(seed: int) -> dict[int, np.ndarray]:
    """For each size of trial, the first coefficient without and with Q, (2, PAIRS)."""

    def pair(data: mstp.Trajectories) -> list[float]:
        memo = mstp.Memo()
        return [_learner(q_model).fit(data, memo=memo).theta_[1] for q_model in ("none", "q_function")]

    return {n: np.array([pair(data) for data in _trials(n, PAIRS, seed)]).T for n in TRIAL_SIZES}


@shared
def _scenario_fits(seed: int) -> list[mstp.PolicyLearner]:
    return [_learner().fit(data) for data in _trials(400, TRIALS, seed)]


@shared
def _weak_fits(seed: int) -> np.ndarray:
    """Sparse and one-step estimates, and the interval's limits: (4, MANY_TRIALS, sizes).

    Each trial has one strong feature and a weak one of every size, so the slider needs no new fits.
    """
    weak = np.array(WEAK_SIZES)
    best, rows = np.r_[np.sqrt(1 - weak @ weak), weak], []
    for rng in np.random.default_rng(seed).spawn(MANY_TRIALS):
        x, actions = rng.standard_normal((500, 1, len(best))), rng.random((500, 1)) < 0.5
        rewards = (actions - 0.5) * (x @ best) + 0.7 * rng.standard_normal((500, 1))
        fit = _learner().fit(mstp.Trajectories(x, actions, rewards, 0.5)).estimates_
        rows.append((fit.sparse, fit.one_step, *fit.intervals(0.95)))
    return np.array(rows).swapaxes(0, 1)[..., 2:]
