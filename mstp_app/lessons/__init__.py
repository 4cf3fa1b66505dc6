"""Live lessons on simulated data. Each has one slider and one picture; what it says is in `words.toml`."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from mstp_app.lessons import example, pitfalls, steps
from mstp_app.pipeline.labels import Units


@dataclass(frozen=True)
class Lesson:
    """`draw` takes one of the slider's `stops`, a seed and the units. It returns a picture and what that shows."""

    draw: Callable[[Any, int, Units], tuple[go.Figure, str]]
    stops: Sequence[Any]
    start: Any
    show: Callable[[Any, Units], str] = lambda stop, units: str(stop)
    random: bool = True


WORDS = tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))
STEPS = {
    "State, action, reward": Lesson(steps.episode, range(1, steps.EPISODES_DRAWN + 1), 1),
    "A policy and its value": Lesson(
        steps.policy, steps.THRESHOLDS, 160, lambda mgdl, units: units.text(mgdl), random=False
    ),
    "Weighting": Lesson(steps.weighting, range(1, 13), example.STAGES),
    "Augmentation": Lesson(steps.augmentation, tuple(steps.MISTAKES), "The model Q"),
    "Sparsity": Lesson(steps.sparsity, (0.01, 0.1, 0.3, 1, 3, 10, 30), 1),
    "The one-step interval": Lesson(steps.one_step, (0.0, *example.WEAK.values()), 0.15),
}
PITFALLS = {
    "Confounding": Lesson(pitfalls.two_questions, tuple(pitfalls.ADJUSTMENTS), "Nothing"),
    "The placebo trap": Lesson(pitfalls.placebo, (0.01, 0.02, 0.1, 0.5), 0.02, lambda rate, units: f"{rate:.0%}"),
}
