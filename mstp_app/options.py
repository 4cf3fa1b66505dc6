"""Every fit setting that has a flag and a widget: the learner's and the app's own. It imports nothing heavy."""

from __future__ import annotations

from collections.abc import Mapping

from mstp.options import OPTIONS, Option

_OWN = (
    Option(
        "level", "Confidence level", "The level of every confidence interval.", 0.95, float, low=0.001, high=0.999999
    ),
    Option(
        "cost",
        "Cost of treating",
        "Taken off the outcome for each treatment, in the outcome's units. The rule then treats only where the "
        "benefit is larger.",
        0.0,
        float,
        high=1e12,
    ),
    Option(
        "diabetes_checks",
        "Diabetes checks",
        "Require that treatment lowers glucose and adds no lows. Automatic applies them to data about boluses.",
        None,
        bool,
        unset="Automatic",
    ),
    Option(
        "by_stage",
        "A rule for each stage",
        "Let each stage have its own coefficients. Otherwise one rule serves every stage, as in the paper.",
        False,
        bool,
    ),
    Option(
        "wait_minutes",
        "Wait after any bolus (minutes)",
        "For the correction question: the instruction adds no correction until this long after any bolus.",
        120,
        int,
        high=720,
    ),
    Option(
        "extra_lows",
        "Most added time below range (minutes a day)",
        "For the correction question: the most minutes a day below range that the instruction may add.",
        15.0,
        float,
        high=1440,
    ),
)
FIT_OPTIONS: Mapping[str, Option] = {**OPTIONS, **{option.name: option for option in _OWN}}
INSTRUCTION_OPTIONS = ("wait_minutes", "extra_lows")
