"""The learner's settings: the one home of their names, values, defaults, labels and help.

It imports nothing heavy, so that a command line can be built from it at once.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from mstp.errors import InputError

__all__ = ["DEFAULT_TAU", "OPTIONS", "Option"]

DEFAULT_TAU = {"logistic": 0.2, "tilt": 1.5}


@dataclass(frozen=True)
class Option:
    """A parameter of `PolicyLearner`.

    Attributes:
        kind: `str` for one of `choices`, `bool`, or `int` or `float` for a number from `low` to `high`.
        choices: Each value with its label.
        unset: What None stands for, as a label; empty where None is not allowed.
    """

    name: str
    label: str
    help: str
    default: Any
    kind: type = str
    choices: Mapping[str, str] = field(default_factory=dict)
    low: float = 0
    high: float = 0
    unset: str = ""

    def check(self, value: Any) -> None:
        """Raise `InputError`, naming the setting, its rule and the value, unless the value is allowed."""
        if value is None and self.unset:
            return
        if self.kind is str:
            allowed = isinstance(value, str) and value in self.choices
            rule = f"one of {', '.join(map(repr, self.choices))}"
        elif self.kind is bool:
            allowed, rule = value in (True, False), "True or False"
        else:
            allowed = isinstance(value, Integral if self.kind is int else Real) and self.low <= value <= self.high  # type: ignore[operator]
            rule = f"a {'whole ' * (self.kind is int)}number from {self.low:g} to {self.high:g}"
        if not allowed:
            raise InputError(f"{self.name} must be {rule}; got {value!r}.")


_ALL = (
    Option(
        "method",
        "Method",
        "Ours, or the paper's algorithms as written.",
        "adaptive",
        choices={"adaptive": "Adaptive (default)", "published": "As published (slow)"},
    ),
    Option(
        "policy",
        "Kind of rule",
        "Automatic adjusts logged practice when treatment probabilities are estimated or one action is rare.",
        "auto",
        choices={"auto": "Automatic", "logistic": "Free rule (logistic)", "tilt": "Adjust logged practice (tilt)"},
    ),
    Option(
        "q_model",
        "Reward model (Q)",
        "A model of reward that takes noise out of the estimate. The paper calls these Q(1), Q(2) and Q(0).",
        "q_function",
        choices={"q_function": "Future reward", "min_variance": "Least variance", "none": "None"},
    ),
    Option(
        "basis",
        "Terms of the reward model",
        "Automatic takes splines, and adds boosted trees where they predict held-out rewards better.",
        "auto",
        choices={"auto": "Automatic", "linear": "Linear", "polynomial": "Polynomial", "spline": "Spline"},
    ),
    Option(
        "penalty",
        "Penalty",
        "What selects the rule's features.",
        "adaptive_l1",
        choices={"adaptive_l1": "Adaptive L1", "mcp": "MCP", "scad": "SCAD"},
    ),
    Option(
        "decorrelation",
        "One-step correction",
        "What each coefficient's one-step estimate (the paper's) is made independent of.",
        "support",
        choices={"support": "Against selected features", "dantzig": "Dantzig selector"},
    ),
    Option(
        "sparsity",
        "Sparsity",
        "Larger keeps fewer features. Automatic tunes the penalty to the noise in the data.",
        None,
        float,
        high=1e6,
        unset="Automatic",
    ),
    Option(
        "tau",
        "Softness (tau)",
        "Smaller is closer to a yes-or-no rule. Automatic is {logistic}, or {tilt} for a rule that adjusts logged "
        "practice.".format(**DEFAULT_TAU),
        None,
        float,
        low=1e-3,
        high=1e3,
        unset="Automatic",
    ),
    Option(
        "memory",
        "Latest actions weighted",
        "For long episodes: weight only this many of the latest actions. Less noise, at the price of some bias.",
        None,
        int,
        low=1,
        high=10**9,
        unset="Automatic",
    ),
    Option("standardize", "Standardise features", "Whether coefficients are for standardised features.", True, bool),
    Option(
        "n_bootstrap",
        "Bootstrap draws",
        "For how often each feature is selected, and for the paper's one-step intervals. With none, those come from a "
        "formula (Wald).",
        100,
        int,
        high=10**6,
    ),
    Option("random_state", "Seed", "For folds and draws.", 0, int, high=2**63, unset="Fresh"),
)

OPTIONS: Mapping[str, Option] = {option.name: option for option in _ALL}
"""By parameter name."""
