"""Choosing an instruction, and the verdict on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import data_prep
import mstp
from mstp_app.instruction.forecast import USUAL_EXTRA_LOWS, USUAL_WAIT, Forecaster, Thresholds, threshold_step
from mstp_app.pipeline.diabetes import LEAST_FALL
from mstp_app.pipeline.labels import Units

# These checks are about the fitted rule or its own weights, Q model and harms, none of which the instruction uses.
_ONLY_ABOUT_THE_RULE = ("sign", "q", "folds", "memory", "overlap", "unadjusted", "harm", "missing")
# These count only if they fail. The forecast tests the fall in glucose itself, and gives each person an intercept.
_ONLY_IF_FAILED = ("effect", "history")
# A typical falling or rising trend in mg/dL a minute, and the most that it may move a threshold: its next 40 minutes.
_TYPICAL_TREND, _LARGEST_OFFSET = 1.5, 60.0
_VERDICTS = {"supported": "supported", "less_in_range": "worse", "checks_failed": "unreliable"}


@dataclass(frozen=True, eq=False)
class Instruction:
    """When to correct, and what that would have added to the logged days. Without enough corrections it has no figures.

    Attributes:
        above: The thresholds in mg/dL for falling, steady and rising glucose. None adds no correction.
        wait_minutes, after_carbs_minutes: The time that must have passed since any bolus, and since food.
        extra_lows: The most minutes a day below range that may be added.
        own: Whether the thresholds are the user's.
        days: The logged days of all the people.
        low_now: The share of those days that was below range.
        failed_checks: The kinds of the evaluation's checks that failed and bear on the instruction.
        unclear_checks: The same for those that were unclear.
        by_person: Whether errors are clustered by person. Otherwise the results describe these people only.
        fall: The change in glucose two hours after one correction, in mg/dL.
        minutes_in_range, minutes_below_range, corrections_per_day: The change for each person and day.
        curve: `Forecaster.forecast` for each threshold that was compared, with the threshold `above` when steady.
        one_correction, response: The two tables of `Forecaster.one_correction`.
        people: `Forecaster.people`.
    """

    above: Thresholds
    wait_minutes: int
    after_carbs_minutes: int
    extra_lows: float
    level: float
    own: bool
    n_people: int
    days: float
    n_corrections: int
    low_now: float
    failed_checks: tuple[str, ...] = ()
    by_person: bool = False
    borderline: bool = False
    fall: mstp.Interval | None = None
    minutes_in_range: mstp.Interval | None = None
    minutes_below_range: mstp.Interval | None = None
    corrections_per_day: mstp.Interval | None = None
    curve: pd.DataFrame | None = None
    one_correction: pd.DataFrame | None = None
    response: pd.DataFrame | None = None
    people: pd.DataFrame | None = None
    unclear_checks: tuple[str, ...] = ()

    @property
    def clear_fall(self) -> bool:
        return self.fall is not None and self.fall.upper < 0 and self.fall.estimate <= -LEAST_FALL

    @property
    def reason(self) -> str:
        """The first condition of `supported` that is not met, or "supported"."""
        fall, gain, lows = self.fall, self.minutes_in_range, self.minutes_below_range
        if fall is None or gain is None or lows is None:
            return "too_few"
        unmet = {
            "checks_failed": bool(self.failed_checks),
            "no_clear_fall": not self.clear_fall,
            "checks_unclear": bool(self.unclear_checks),
            "less_in_range": gain.upper < 0,
            "no_clear_benefit": not gain.lower > 0,
            "too_many_lows": lows.estimate > self.extra_lows,
            "lows_not_bounded": not lows.upper <= self.extra_lows,
        }
        return next((reason for reason, holds in unmet.items() if holds), "supported")

    @property
    def verdict(self) -> str:
        return _VERDICTS.get(self.reason, "inconclusive")

    @property
    def has_forecast(self) -> bool:
        """Whether there are figures that may be shown."""
        return self.reason not in ("too_few", "checks_failed")


def instruct(
    forecaster: Forecaster,
    evaluation: mstp.Evaluation | None = None,
    model: mstp.PolicyLearner | None = None,
    *,
    above: Thresholds | None = None,
    wait_minutes: int = USUAL_WAIT,
    extra_lows: float = USUAL_EXTRA_LOWS,
    mmol: bool | None = None,
) -> Instruction:
    """The user's instruction, or else the one with the best assured benefit among those whose lows stay in the limit.

    Args:
        evaluation: Gives the checks of the data.
        model: The learned rule, whose boundary sets how far the threshold moves with the trend.
        mmol: Whether thresholds are round in mmol/L. None follows the unit in which the logs were recorded.

    Raises:
        mstp.InputError: The user's thresholds or wait lie outside what the logs show.
    """
    days, mmol = float(forecaster.days.sum()), forecaster.recorded_in_mmol if mmol is None else mmol
    result = Instruction(
        above=above or (None,) * 3,
        wait_minutes=wait_minutes,
        after_carbs_minutes=forecaster.settings.after_carbs_minutes,
        extra_lows=extra_lows,
        level=forecaster.level,
        own=above is not None,
        n_people=int((forecaster.days > 0).sum()),
        days=days,
        n_corrections=forecaster.n_corrections,
        low_now=float(forecaster.below_range @ forecaster.days / max(days, 1e-9)),
        failed_checks=objections(evaluation, "Failed") if evaluation else (),
        unclear_checks=objections(evaluation, "Unclear") if evaluation else (),
    )
    if not forecaster.enough:
        return result
    if wait_minutes == USUAL_WAIT and above is None:
        wait_minutes = int(np.clip(wait_minutes, *forecaster.wait_range))
    require_shown(forecaster, above or (), wait_minutes, Units(mmol))

    levels = forecaster.round_thresholds(mmol)
    offsets = _trend_offsets(model, forecaster.level, mmol) if above is None else _own_offsets(above)
    family = [_along(one, offsets, levels) for one in levels]
    replay = forecaster.replay(family + [above] * (above is not None), wait_minutes)  # type: ignore[list-item]
    table = forecaster.forecast(replay)
    chosen = _best(table, extra_lows) if above is None else len(family)
    one_correction, response = forecaster.one_correction()
    result = replace(
        result,
        above=above or family[chosen],
        wait_minutes=wait_minutes,
        by_person=forecaster.effect.by_subject,
        fall=interval(one_correction.iloc[0], "fall"),
        curve=table[: len(family)].assign(above=levels),
        one_correction=one_correction,
        response=response,
        people=forecaster.people(replay, chosen),
    )
    return _with_forecast(result, table, chosen)


def bears_on_instruction(kind: str, status: str) -> bool:
    """Whether a check that is "Passed", "Unclear" or "Failed" counts toward an instruction's verdict."""
    return kind not in _ONLY_ABOUT_THE_RULE and (status == "Failed" or kind not in _ONLY_IF_FAILED)


def objections(evaluation: mstp.Evaluation, status: str) -> tuple[str, ...]:
    """The kinds of the checks that bear on an instruction and "Failed", or else were "Unclear"."""
    kinds = (check.kind for check in evaluation.checks if (check.failed if status == "Failed" else check.unclear))
    return tuple(dict.fromkeys(kind for kind in kinds if bears_on_instruction(kind, status)))


def try_rule(
    forecaster: Forecaster, learned: Instruction, above: Thresholds, wait_minutes: int, units: Units
) -> tuple[Instruction, pd.DataFrame]:
    """An instruction, judged as `learned` was but without the tables if it differs, and the corrections it adds."""
    require_shown(forecaster, above, wait_minutes, units)
    replay = forecaster.replay([above], wait_minutes)
    if (above, wait_minutes) == (learned.above, learned.wait_minutes):
        return learned, forecaster.added(replay)
    other = replace(learned, above=above, wait_minutes=wait_minutes, own=True, curve=None, people=None)
    return _with_forecast(other, forecaster.forecast(replay), 0), forecaster.added(replay)


def require_shown(forecaster: Forecaster, above: Thresholds, wait_minutes: float, units: Units) -> None:
    """Refuse thresholds or a wait for which the logs hold too few corrections."""
    (lowest, highest), (shortest, longest) = forecaster.threshold_range, forecaster.wait_range
    # The message rounds the limits, so a threshold that rounds to one of them is accepted.
    slack = 0.05 * data_prep.MGDL_PER_MMOL if units.mmol else 0.5
    highest = max(highest, forecaster.round_thresholds(units.mmol)[-1])
    for one in above:
        if one is not None and not lowest - slack <= one <= highest + slack:
            raise mstp.InputError(
                f"These logs cannot show what correcting above {units.text(one)} would do, because too few of the "
                f"corrections analysed were given there. Choose from {units.number(lowest)} to {units.text(highest)}."
            )
    if not shortest <= wait_minutes <= longest:
        raise mstp.InputError(
            f"These logs cannot show what a wait of {wait_minutes:g} minutes would do, because too few of the "
            f"corrections analysed came at that time after a bolus. Choose from {shortest} to {longest} minutes."
        )


def interval(row: pd.Series, name: str) -> mstp.Interval:
    """One estimate from a row of an instruction's tables."""
    return mstp.Interval(float(row[name]), float(row[f"{name}_lower"]), float(row[f"{name}_upper"]))


def _with_forecast(result: Instruction, table: pd.DataFrame, chosen: int) -> Instruction:
    """A learned instruction is borderline only if no threshold at all is comfortably supported."""
    row, fall = table.iloc[chosen], result.fall
    assert fall is not None
    leads = np.minimum(*_leads(table, result.extra_lows))
    lead = min(leads[chosen] if result.own else leads.max(), -fall.upper / max(fall.upper - fall.estimate, 1e-9))
    return replace(
        result,
        borderline=bool(abs(lead) < mstp.BORDERLINE and row["in_range"] != 0 and not result.failed_checks),
        minutes_in_range=interval(row, "in_range"),
        minutes_below_range=interval(row, "below_range"),
        corrections_per_day=interval(row, "corrections"),
    )


def _leads(table: pd.DataFrame, extra_lows: float) -> tuple[np.ndarray, np.ndarray]:
    """How far the benefit's lower limit clears 0, and the lows' upper limit the user's, in lengths of that arm."""
    lower, upper = table["in_range_lower"].to_numpy(), table["below_range_upper"].to_numpy()
    benefit = np.where(table["in_range"] != 0, lower / np.maximum(table["in_range"].to_numpy() - lower, 1e-9), -np.inf)
    return benefit, (extra_lows - upper) / np.maximum(upper - table["below_range"].to_numpy(), 1e-9)


def _best(table: pd.DataFrame, extra_lows: float) -> int:
    """Where no threshold is both clearly helpful and within the limit, the one that comes nearest to it."""
    benefit, lows = _leads(table, extra_lows)
    if (good := (benefit > 0) & (lows >= 0)).any():
        return int(np.argmax(np.where(good, table["in_range_lower"], -np.inf)))
    return int(np.argmax(np.where(benefit > 0, lows, -np.inf) if (benefit > 0).any() else benefit))


def _trend_offsets(model: mstp.PolicyLearner | None, level: float, mmol: bool) -> Thresholds:
    """Along the rule's boundary, θ_glucose × Δglucose + θ_trend × Δtrend = 0. Zero unless the trend clearly matters."""
    slopes = {} if model is None else dict(zip(model.rule_.feature_names, model.rule_.per_unit, strict=True))
    if (
        model is None
        or not slopes.get("glucose_trend", 0) > 0
        or not model.summary(level)["lower"]["glucose_trend"] > 0
    ):
        return (0.0, 0.0, 0.0)
    offset = _TYPICAL_TREND * slopes["glucose_trend"] / max(slopes.get("glucose", 0), 1e-12)
    offset = threshold_step(mmol) * round(min(offset, _LARGEST_OFFSET) / threshold_step(mmol))
    return (offset, 0.0, -offset)


def _own_offsets(above: Thresholds) -> Thresholds:
    centre = steady_threshold(above)
    return tuple(None if one is None or centre is None else one - centre for one in above)


def steady_threshold(above: Thresholds) -> float | None:
    """The threshold by which an instruction is placed on the curve: that for steady glucose, if it has one."""
    return next((above[k] for k in (1, 2, 0) if above[k] is not None), None)


def _along(steady: float, offsets: Thresholds, levels: np.ndarray) -> Thresholds:
    """A threshold under those that the logs show is raised to them, and one over them adds no correction."""
    moved = (None if offset is None else max(steady + offset, levels[0]) for offset in offsets)
    return tuple(None if one is None or one > levels[-1] + 1e-6 else float(one) for one in moved)
