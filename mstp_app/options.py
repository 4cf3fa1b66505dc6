"""Every fit setting that has a flag and a widget: the learner's and the app's own. It imports nothing heavy."""

from __future__ import annotations

from collections.abc import Mapping

from mstp.options import OPTIONS, Option

_OWN = (
    Option("level", "Confidence level", "Of every interval.", 0.95, float, low=0.001, high=0.999999),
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
        "Require that treatment lowers glucose and adds no lows. Automatic makes them if the data are about boluses.",
        None,
        bool,
        unset="Automatic",
    ),
)
FIT_OPTIONS: Mapping[str, Option] = {**OPTIONS, **{option.name: option for option in _OWN}}
