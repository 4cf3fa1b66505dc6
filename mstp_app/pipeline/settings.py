"""The settings of a fit."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import mstp
from mstp.options import OPTIONS
from mstp_app.options import FIT_OPTIONS

_DEFAULT = {name: option.default for name, option in FIT_OPTIONS.items()}


@dataclass(frozen=True)
class FitSettings:
    """`mstp.PolicyLearner`'s parameters, and what an analysis adds to them.

    Attributes:
        level: The confidence level.
        features: Those offered to the rule, where a category's name stands for all its levels; None offers all.
        threshold: A rule to compare with. None: glucose above 180 mg/dL for diabetes data, otherwise no such rule.
        cost: Taken off the reward for each treatment.
        diabetes_checks: Whether to check insulin's effect and lows. None does so if the data are about boluses.
        by_stage: Whether each stage may have its own coefficients.
        correct_above: The user's own instruction for the correction question, in mg/dL: one threshold, or one each
            for falling, steady and rising glucose, where None adds no correction. None has the thresholds learned.
        wait_minutes: The time since any bolus before the instruction adds a correction.
        extra_lows: The most minutes a day below range that the instruction may add.
        mmol: Whether learned thresholds are round in mmol/L, or in mg/dL. None follows the unit of the logs. Settings
            that differ only in this are equal, so that a change of the unit on show does not outdate a result.
    """

    method: str = _DEFAULT["method"]
    policy: str = _DEFAULT["policy"]
    q_model: str = _DEFAULT["q_model"]
    basis: str = _DEFAULT["basis"]
    penalty: str = _DEFAULT["penalty"]
    decorrelation: str = _DEFAULT["decorrelation"]
    sparsity: float | None = _DEFAULT["sparsity"]
    tau: float | None = _DEFAULT["tau"]
    memory: int | None = _DEFAULT["memory"]
    standardize: bool = _DEFAULT["standardize"]
    n_bootstrap: int = _DEFAULT["n_bootstrap"]
    random_state: int = _DEFAULT["random_state"]
    level: float = _DEFAULT["level"]
    features: tuple[str, ...] | None = None
    threshold: mstp.ThresholdRule | None = None
    _: KW_ONLY
    cost: float = _DEFAULT["cost"]
    diabetes_checks: bool | None = _DEFAULT["diabetes_checks"]
    by_stage: bool = _DEFAULT["by_stage"]
    correct_above: float | tuple[float | None, float | None, float | None] | None = None
    wait_minutes: int = _DEFAULT["wait_minutes"]
    extra_lows: float = _DEFAULT["extra_lows"]
    mmol: bool | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.correct_above, list):  # Settings are keys of caches, so they must be hashable.
            object.__setattr__(self, "correct_above", tuple(self.correct_above))

    @property
    def own_thresholds(self) -> tuple[float | None, ...] | None:
        """`correct_above` for falling, steady and rising glucose."""
        above = self.correct_above
        return above if above is None or isinstance(above, tuple) else (above,) * 3

    def learner(self, n_jobs: int | None = None) -> mstp.PolicyLearner:
        parameters = {name: getattr(self, name) for name in OPTIONS}
        return mstp.PolicyLearner(**parameters, features=self.features, n_jobs=n_jobs)

    def check(self) -> None:
        """Raise `mstp.InputError` for the first setting that is of the wrong type or out of its range."""
        for name, option in FIT_OPTIONS.items():
            option.check(getattr(self, name))
        names, rule = self.features, self.threshold
        if names is not None and not (isinstance(names, str | list | tuple) and all(isinstance(n, str) for n in names)):
            raise mstp.InputError(f"features must be names; got {names!r}.")
        if rule is not None and not _is_threshold(rule):
            raise mstp.InputError(f"threshold must be a ThresholdRule with a feature and a number; got {rule!r}.")
        own = self.own_thresholds
        if own is not None and not (len(own) == 3 and all(one is None or _is_number(one) for one in own)):
            raise mstp.InputError(
                "correct_above must be one glucose level, or three for falling, steady and rising glucose; "
                f"got {self.correct_above!r}."
            )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_threshold(rule: object) -> bool:
    return (
        isinstance(rule, mstp.ThresholdRule)
        and isinstance(rule.feature, str)
        and _is_number(rule.threshold)
        and rule.above in (True, False)
    )
