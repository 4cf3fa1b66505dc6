"""Short live lessons on simulated data: each has one control and one picture.

A slow simulation covers every stop of its lesson's control at once, so that moving the control only redraws.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import plotly.graph_objects as go

from mstp.scenarios import OPTIMA
from mstp_app.lessons import confounding, intervals, rules, sparsity, weights


@dataclass(frozen=True)
class Lesson:
    """`draw` returns the picture with a sentence that reads it.

    It takes the control's value, a seed and, if the lesson `shows_glucose`, the units.
    """

    idea: str
    control: str
    options: Sequence[Any]
    start: Any
    show: Callable[[Any], str]
    draw: Callable[..., tuple[go.Figure, str]]
    shows_glucose: bool = False


LESSONS = {
    "Softness": Lesson(
        "A rule gives a probability, not an order. Softness (tau) sets how quickly it turns from no to yes. A sharper "
        "rule can gain more, but fewer logged episodes follow it.",
        "Softness (tau)",
        (0.05, 0.1, 0.2, 0.5, 1.0, 2.0),
        0.2,
        str,
        rules.softness,
    ),
    "Sparsity": Lesson(
        f"Of {sparsity.FEATURES} features here, {len(sparsity.MATTER)} matter. With too little sparsity the rule picks "
        "up noise, and with too much it drops what matters. Either costs some of the gain.",
        "Sparsity (1 is the automatic level)",
        (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0),
        1.0,
        "{:g}".format,
        sparsity.selection,
    ),
    "Confounding": Lesson(
        "People take insulin when they eat or see a rise coming, so in logs a bolus keeps bad company. The hourly "
        "question counts every bolus. The correction question compares only highs, away from meals, that were or "
        "were not corrected.",
        "The comparison allows for",
        tuple(confounding.ADJUSTMENTS),
        "Nothing",
        str,
        confounding.two_questions,
        shows_glucose=True,
    ),
    "Fading weights": Lesson(
        "A logged episode speaks for a rule only while its actions agree with the rule. Each coin flip halves the "
        "chance of that, so long episodes leave few witnesses.",
        "Decisions in an episode",
        tuple(range(1, 16)),
        8,
        str,
        weights.fading,
    ),
    "Augmentation": Lesson(
        "A model of future reward (Q) predicts most of what happens, so the weights only have to correct what it "
        "missed. The estimate aims at the same rule with far less noise.",
        "Episodes in each trial",
        intervals.TRIAL_SIZES,
        400,
        str,
        intervals.augmentation,
    ),
    "One-step correction": Lesson(
        "Selection sets a weak coefficient to exactly zero in many trials, and no honest interval can be built on "
        "that. One Newton step undoes the selection. A single estimate may land further off, but over many trials "
        "they centre on the truth.",
        "True size of the weak coefficient",
        intervals.WEAK_SIZES,
        0.15,
        str,
        intervals.one_step,
    ),
    "Coverage": Lesson(
        "The confidence level is a promise about repeated trials: that share of the intervals should hold the truth. "
        "Any single interval either does or does not.",
        "Confidence level",
        (0.5, 0.8, 0.9, 0.95, 0.99),
        0.8,
        "{:.0%}".format,
        intervals.coverage,
    ),
    "Value surface": Lesson(
        "In the paper's two scenarios only two features matter, so the true value of every rule can be drawn. The "
        "surface is not one smooth hill, which is why the search needs a good start.",
        "Scenario and stages",
        tuple(OPTIMA),
        (1, 5),
        lambda cell: f"Scenario {cell[0]}, T = {cell[1]}",
        rules.surface,
    ),
    "The placebo trap": Lesson(
        "Here the treatment does nothing. When it is rare, a rule that treats the unwell has no followers among them, "
        "so the paper's estimate averages over episodes that were well from the start.",
        "How often the placebo is given",
        weights.PLACEBO_RATES,
        0.02,
        "{:.0%}".format,
        weights.placebo_trap,
    ),
}
