"""How a log becomes episodes: every number that can be changed, and the two presets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, NoReturn

from data_prep.episodes.catalogue import FEATURES
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES

_PAPER_FEATURES = (
    *("basal", "glucose", "meal", "sleep", "work", "hypo_event", "exercise"),
    *("heart_rate", "gsr", "skin_temperature", "air_temperature", "steps"),
)
_HOURLY_FEATURES = (
    *_PAPER_FEATURES,
    *("glucose_trend", "insulin_on_board", "carbs_on_board", "time_of_day_sin", "time_of_day_cos", "carbs_announced"),
)


class Limits(NamedTuple):
    """A number's allowed range, ends included. With `multiple_of`, it is a whole number."""

    low: float
    high: float
    multiple_of: int | None = None


@dataclass(frozen=True)
class EpisodeSettings:
    """The defaults are the `hourly` preset. Change a preset with `dataclasses.replace`.

    Attributes:
        stage_minutes: Time between decisions. The action is any bolus in that time.
        n_stages: Decisions in an episode, which fills the start of a block.
        block_minutes: Time between the starts of episodes.
        block_start_minutes: Minutes after midnight at which the first block starts.
        action_in_state_row: Start the action's window with the state's own row, as the paper does, not after it.
        count_automatic_boluses: Whether a bolus given by the pump on its own counts as the action.
        follow_up_minutes: Extra time in the last stage's reward window.
        reward_low, reward_high: The glucose range without penalty, in mg/dL.
        low_exponent, high_exponent, reward_scale: The penalty is distance ** exponent / scale.
        features: Names from `FEATURES`.
        meal_decay, meal_rows: A meal counts as carbohydrates × decay ** k, for k = 0 … rows − 1.
        hypo_decay, hypo_rows: The same for a reported low.
        trend_minutes: How far back the glucose trend looks.
        insulin_action_minutes, carb_absorption_minutes: The time in which an amount on board falls to zero.
        announce_minutes: How far ahead a meal is taken to be known.
        gap_fill: "carry" repeats the last reading; "interpolate" also uses the next one.
        max_gap_minutes: The oldest reading to carry, or the longest time between readings to interpolate.
        wearable_carry_minutes: The oldest wearable reading to carry.
        assumed_dose: Units added to insulin on board for a bolus logged without a dose.
        bolus_silence_days: A longer stretch without any bolus is taken as not logged, and left out.
    """

    stage_minutes: int = 60
    n_stages: int = 4
    block_minutes: int = 240
    block_start_minutes: int = 0
    action_in_state_row: bool = False
    count_automatic_boluses: bool = True
    follow_up_minutes: int = 180
    reward_low: float = 80.0
    reward_high: float = 140.0
    low_exponent: float = 2.0
    high_exponent: float = 1.35
    reward_scale: float = 30.0
    features: tuple[str, ...] = _HOURLY_FEATURES
    meal_decay: float = 0.9
    meal_rows: int = 12
    hypo_decay: float = 0.8
    hypo_rows: int = 3
    trend_minutes: int = 30
    insulin_action_minutes: int = 240
    carb_absorption_minutes: int = 180
    announce_minutes: int = 60
    gap_fill: str = "carry"
    max_gap_minutes: int = 15
    wearable_carry_minutes: int = 30
    assumed_dose: float = 4.0
    bolus_silence_days: int = 7

    LIMITS: ClassVar[Mapping[str, Limits]] = MappingProxyType(
        {
            "stage_minutes": Limits(5, 1440, ROW_MINUTES),
            "n_stages": Limits(1, 288, 1),
            "block_minutes": Limits(5, 10080, ROW_MINUTES),
            "block_start_minutes": Limits(0, 1435, ROW_MINUTES),
            "follow_up_minutes": Limits(0, 720, ROW_MINUTES),
            "reward_low": Limits(40, 400),
            "reward_high": Limits(40, 400),
            "low_exponent": Limits(0.5, 4),
            "high_exponent": Limits(0.5, 4),
            "reward_scale": Limits(0.01, 10000),
            "meal_decay": Limits(0, 1),
            "meal_rows": Limits(1, 96, 1),
            "hypo_decay": Limits(0, 1),
            "hypo_rows": Limits(1, 96, 1),
            "trend_minutes": Limits(5, 180, ROW_MINUTES),
            "insulin_action_minutes": Limits(30, 600, ROW_MINUTES),
            "carb_absorption_minutes": Limits(30, 600, ROW_MINUTES),
            "announce_minutes": Limits(5, 240, ROW_MINUTES),
            "max_gap_minutes": Limits(0, 10080, ROW_MINUTES),
            "wearable_carry_minutes": Limits(0, 1440, ROW_MINUTES),
            "assumed_dose": Limits(0, 50),
            "bolus_silence_days": Limits(1, 3650, 1),
        }
    )

    def __post_init__(self) -> None:
        # Values are stored as plain Python ones, whatever a slider, NumPy or JSON handed over.
        for name, limits in self.LIMITS.items():
            object.__setattr__(self, name, _checked_number(name, getattr(self, name), limits))
        object.__setattr__(self, "features", _checked_features(self.features))
        for name in ("action_in_state_row", "count_automatic_boluses"):
            if not isinstance(getattr(self, name), bool):
                _refuse(name, "be true or false", getattr(self, name))
        if self.gap_fill not in ("carry", "interpolate"):
            _refuse("gap_fill", 'be "carry" or "interpolate"', self.gap_fill)
        if self.reward_high < self.reward_low:
            _refuse("reward_high", f"be at least reward_low ({self.reward_low:g})", self.reward_high)
        if self.block_minutes < (needed := self.n_stages * self.stage_minutes):
            rule = f"be at least {needed}, to hold {self.n_stages} stages of {self.stage_minutes} minutes"
            _refuse("block_minutes", rule, self.block_minutes)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON would hold them."""
        return {**asdict(self), "features": list(self.features)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> EpisodeSettings:
        """The inverse of `to_dict`. Settings that are not named keep their defaults."""
        names = [field.name for field in fields(cls)]
        for name in values:
            if name not in names:
                raise DataError(f"There is no episode setting {name!r}. The settings are: {', '.join(names)}.")
        return cls(**values)


def _refuse(name: str, rule: str, value: object) -> NoReturn:
    raise DataError(f"The episode setting {name} must {rule}; got {value!r}.")


def _checked_number(name: str, value: Any, limits: Limits) -> float:
    low, high, multiple_of = limits
    kind = {None: "a number", 1: "a whole number"}.get(multiple_of, f"a multiple of {multiple_of}")
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or (multiple_of and value % multiple_of):
        _refuse(name, f"be {kind} from {low:g} to {high:g}", value)
    return int(value) if multiple_of else float(value)


def _checked_features(names: object) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not names:
        _refuse("features", "be a list of one or more feature names", names)
    for name in names:
        if not isinstance(name, str) or name not in FEATURES:
            _refuse("features", f"hold only names among {', '.join(FEATURES)}", name)
    if len(set(names)) < len(names):
        _refuse("features", "name each feature once", names)
    return tuple(names)


PRESETS: Mapping[str, EpisodeSettings] = MappingProxyType(
    {
        "paper": EpisodeSettings(
            stage_minutes=5,
            n_stages=12,
            block_start_minutes=5,
            action_in_state_row=True,
            follow_up_minutes=0,
            features=_PAPER_FEATURES,
            gap_fill="interpolate",
            max_gap_minutes=30,
        ),
        "hourly": EpisodeSettings(),
    }
)


def resolve_settings(settings: EpisodeSettings | str) -> EpisodeSettings:
    """Settings as given, or those of the named preset."""
    if isinstance(settings, EpisodeSettings):
        return settings
    if not isinstance(settings, str) or settings not in PRESETS:
        raise DataError(f"settings must be an EpisodeSettings or a preset ({', '.join(PRESETS)}); got {settings!r}.")
    return PRESETS[settings]
