"""The six steps of the guided example. Each returns its picture, and a sentence that reads it."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

import mstp
from mstp_app.figures import style
from mstp_app.figures.style import GREEN, GREY, ORANGE, PURPLE, RED, TEAL
from mstp_app.lessons import example
from mstp_app.lessons.example import BEST, STAGES, TARGET_MGDL, UNIT_MGDL, shared
from mstp_app.pipeline.labels import Units

EPISODES_DRAWN, EPISODES, TRIALS = 12, 400, 100
THRESHOLDS = range(100, 181, 10)
MISTAKES = {"Nothing": (0.5, 1.0), "The model Q": (0.5, 0.75), "The probabilities": (0.65, 1.0), "Both": (0.65, 0.75)}
"""The probability of a correction that the analyst assumes, and the factor by which their Q is off."""


def episode(number: int, seed: int, units: Units) -> tuple[go.Figure, str]:
    data, z = example.simulate(EPISODES_DRAWN, STAGES, seed)
    glucose, times = (TARGET_MGDL + UNIT_MGDL * z) * units.factor, np.arange(1, STAGES + 2)
    own, treated, rewards = glucose[number - 1], data.actions[number - 1].astype(bool), data.rewards[number - 1]
    figure = style.blank("Decision", f"Glucose ({units.name})")
    for at, path in enumerate(glucose):
        style.add_line(figure, times, path, "Other episodes", style.faint(GREY), showlegend=not at, hoverinfo="skip")
    labels = {"text": ["", *(f"reward {reward:z.1f}<br> " for reward in rewards)], "textposition": "top center"}
    style.add_line(figure, times, own, "This episode", TEAL, mode="lines+text", cliponaxis=False, **labels)
    actions = ((treated, "Correction", PURPLE, "triangle-down"), (~treated, "No correction", GREY, "circle"))
    for chosen, name, colour, symbol in actions:
        _dots(figure, times[:-1][chosen], own[:-1][chosen], name, colour, symbol=symbol, size=15)
    style.add_line(figure, times[[0, -1]], [TARGET_MGDL * units.factor] * 2, "Target", GREEN, "dash")
    return figure.update_xaxes(tickvals=times, ticktext=[*map(str, times[:-1]), "End"]), (
        f"In episode {number}, the coin chose a correction at {treated.sum()} of {STAGES} decisions. "
        f"The rewards add up to {rewards.round(1).sum():z.1f}."
    )


def policy(threshold: int, seed: int, units: Units) -> tuple[go.Figure, str]:
    mgdl = np.linspace(THRESHOLDS[0], THRESHOLDS[-1], 41)
    z, own = (mgdl - TARGET_MGDL) / UNIT_MGDL, (threshold - TARGET_MGDL) / UNIT_MGDL
    values, value, coin = [example.true_value(at) for at in z], example.true_value(own), example.true_value(None)
    figure = style.styled(make_subplots(1, 2, horizontal_spacing=0.14))
    style.add_line(figure, mgdl * units.factor, 100 * example.treats(z, own), "This policy", TEAL, row=1, col=1)
    style.add_line(figure, mgdl * units.factor, values, "Other thresholds", GREY, row=1, col=2)
    figure.add_scatter(x=[threshold * units.factor], y=[value], marker={"color": TEAL, "size": 15}, row=1, col=2)
    style.add_guide(figure, y=coin, row=1, col=2)
    figure.add_annotation(
        x=TARGET_MGDL * units.factor, y=coin, text="coin flip", yshift=10, showarrow=False, row=1, col=2
    )
    figure.update_layout(xaxis_title_text=f"Glucose ({units.name})", yaxis_title_text="Probability of a correction (%)")
    figure.update_layout(xaxis2_title_text=f"Threshold ({units.name})", yaxis2_title_text="Value (total reward)")
    return figure.update_layout(showlegend=False), (
        f"Correcting above {units.text(threshold)} has a value of {value:.1f}, against {coin:.1f} for the coin flip. "
        f"The best threshold, {units.text(mgdl[np.argmax(values)])}, has a value of {max(values):.1f}."
    )


def weighting(stages: int, seed: int, units: Units) -> tuple[go.Figure, str]:
    data = example.simulate(EPISODES, stages, seed)[0]
    weights, totals = example.weights(data)[:, -1], data.rewards.sum(axis=1)
    terms, truth = example.estimates(data)[0], example.true_value(0, stages)
    figure = style.blank("Total reward of the episode", "Importance weight at the last decision")
    _dots(figure, totals, weights, "One episode", TEAL, opacity=0.5)
    style.add_line(figure, [totals.min(), totals.max()], [1, 1], "Weight in a plain average", GREY, "dot")
    return figure, (
        f"The episodes earned {totals.mean():.1f} on average. IPW estimates the policy's value as {terms.mean():.1f} "
        f"(standard error {terms.std() / EPISODES**0.5:.1f}), and the truth is {truth:.1f}. The {EPISODES} episodes "
        f"have an effective sample size of {mstp.effective_sizes(weights[None])[0]:.0f}."
    )


def augmentation(mistake: str, seed: int, units: Units) -> tuple[go.Figure, str]:
    terms = example.estimates(example.simulate(TRIALS * EPISODES, STAGES, seed)[0], *MISTAKES[mistake])
    (ipw, model, aipw), truth = terms.reshape(3, TRIALS, EPISODES).mean(axis=2), example.true_value(0)
    figure = _strips({"IPW": ipw, "The model Q alone": model, "AIPW": aipw}, truth, "Estimated value in each trial")
    return figure.update_xaxes(range=[truth - 3, truth + 5]), (
        f"The true value is {truth:.1f}. Over {TRIALS} trials, IPW averages {ipw.mean():.1f} (SD {ipw.std():.2f}), the "
        f"model alone {model.mean():.1f}, and AIPW {aipw.mean():.1f} (SD {aipw.std():.2f})."
    )


def sparsity(penalty: float, seed: int, units: Units) -> tuple[go.Figure, str]:
    theta = example.learner(penalty).fit(example.simulate(EPISODES, STAGES, seed)[0]).theta_
    figure, kept, real = style.rows(example.NAMES, "Coefficient in the policy"), theta[1:] != 0, BEST != 0
    figure.add_bar(x=theta[1:], orientation="h", name="Learned policy", marker_color=TEAL)
    _dots(figure, BEST, np.arange(len(BEST)), "Best policy", ORANGE, symbol="diamond", size=11)
    value, best = (example.simulated_value(own) for own in (theta, np.r_[0, BEST]))
    return figure.update_xaxes(range=[-0.2, 1]), (
        f"The policy keeps {(kept & real).sum()} of the {real.sum()} features that matter, and {(kept & ~real).sum()} "
        f"of the {(~real).sum()} that are noise. Its value is {value:.1f}, and the best policy's is {best:.1f}."
    )


def one_step(size: float, seed: int, units: Units) -> tuple[go.Figure, str]:
    sparse, corrected, lower, upper = repeated_fits(seed)[..., list(BEST).index(size)]
    figure = _strips({"Sparse": sparse, "One-step": corrected}, size, "Estimated coefficient in each trial")
    missed, heights = (lower > size) | (upper < size), np.array(figure.data[1].y)
    for own, name, colour in ((~missed, "95% interval", style.faint(TEAL, 0.25)), (missed, "Misses the truth", RED)):
        ends = np.column_stack([lower, upper, np.full(len(own), np.nan)])[own].ravel()
        figure.add_scatter(
            x=ends, y=heights[own].repeat(3), mode="lines", line={"color": colour, "width": 1}, name=name
        )
    return figure.update_xaxes(range=[-0.35, 0.65]), (
        f"The truth is {size:g}. The sparse estimate is zero in {(sparse == 0).sum()} of {TRIALS} trials, and averages "
        f"{sparse.mean():z.2f}. The one-step estimate averages {corrected.mean():z.2f}, and {(~missed).sum()} of its "
        f"{TRIALS} intervals contain the truth."
    )


@shared
def repeated_fits(seed: int) -> np.ndarray:
    """The sparse and one-step estimates and the one-step interval's limits, as (4, TRIALS, features)."""
    trials = (example.simulate(EPISODES, 1, seed * TRIALS + trial)[0] for trial in range(TRIALS))
    fits = [example.learner().fit(data).estimates_ for data in trials]
    return np.array([(fit.sparse, fit.one_step, *fit.intervals(0.95)) for fit in fits]).swapaxes(0, 1)[..., 1:]


def _strips(estimates: dict[str, np.ndarray], truth: float, axis: str) -> go.Figure:
    """A row of dots for each estimator, one dot for each trial."""
    figure = style.rows(estimates, axis)
    for row, values in enumerate(estimates.values()):
        colour = TEAL if row == len(estimates) - 1 else ORANGE
        _dots(figure, values, row + np.linspace(-0.33, 0.33, len(values)), "", colour, size=6, opacity=0.75)
    means = np.mean(list(estimates.values()), axis=1)
    _dots(figure, means, np.arange(len(means)), "Average", PURPLE, symbol="diamond", size=17)
    style.add_guide(figure, x=truth, label="the truth")
    return figure


def _dots(figure: go.Figure, x: np.ndarray, y: np.ndarray, name: str, colour: str, **marker: object) -> None:
    figure.add_scatter(x=x, y=y, mode="markers", marker={"color": colour, **marker}, name=name, showlegend=bool(name))
