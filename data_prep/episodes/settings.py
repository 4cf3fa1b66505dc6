"""How a log becomes episodes: every setting with its range, label and help, and the presets.

A setting is declared once. Its check, its widget and its help are made from that declaration.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, NoReturn

from data_prep.episodes.catalogue import ADJUSTERS, FEATURES
from data_prep.errors import DataError
from data_prep.log import ROW_MINUTES


class Limits(NamedTuple):
    """A number's allowed range, ends included. With `multiple_of`, it is a whole number."""

    low: float
    high: float
    multiple_of: int | None = None


@dataclass(frozen=True)
class Setting:
    """One field of `EpisodeSettings`.

    Attributes:
        group: The heading that it stands under.
        label, help: Its name and meaning in plain words.
        limits: The range of a number.
        choices: The values of a choice, each with its label.
        stops: The usual values of a number that suits a slider.
        glucose: Whether it is in mg/dL.
        design: The only design that reads it; empty if all do.
    """

    group: str
    label: str
    help: str
    limits: Limits | None = None
    choices: Mapping[str, str] | None = None
    stops: tuple[int, ...] = ()
    glucose: bool = False
    design: str = ""

    def checked(self, name: str, value: Any, default: object) -> Any:
        """The value as a plain Python one, whatever a slider, NumPy or JSON handed over."""
        if self.limits:
            return _checked_number(name, value, self.limits)
        if self.choices:
            check_choice(name, value, self.choices)
        elif isinstance(default, bool) and not isinstance(value, bool):
            refuse(name, "be true or false", value)
        return value


def setting(default: Any, *description: Any, **details: Any) -> Any:
    """A dataclass field that carries its `Setting`."""
    return field(default=default, metadata={"setting": Setting(*description, **details)})


def refuse(name: str, rule: str, value: object) -> NoReturn:
    raise DataError(f"The episode setting {name} must {rule}; got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        refuse(name, "be " + " or ".join(f'"{choice}"' for choice in choices), value)


def checked_names(name: str, names: object, known: Collection[str], may_be_empty: bool = False) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not (names or may_be_empty):
        refuse(name, "be a list of names" if may_be_empty else "be a list of one or more feature names", names)
    for entry in names:
        if not isinstance(entry, str) or entry not in known:
            refuse(name, f"hold only names among {', '.join(known)}", entry)
    if len(set(names)) < len(names):
        refuse(name, "name each feature once", names)
    return tuple(names)


def _checked_number(name: str, value: Any, limits: Limits) -> float:
    low, high, multiple_of = limits
    kind = {None: "a number", 1: "a whole number"}.get(multiple_of, f"a multiple of {multiple_of}")
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or (multiple_of and value % multiple_of):
        refuse(name, f"be {kind} from {low:g} to {high:g}", value)
    return int(value) if multiple_of else float(value)


PAPER_FEATURES = (
    *("basal", "glucose", "meal", "sleep", "work", "hypo_event", "exercise"),
    *("heart_rate", "gsr", "skin_temperature", "air_temperature", "steps"),
)
_HOURLY_FEATURES = (
    *PAPER_FEATURES,
    *("glucose_trend", "insulin_on_board", "carbs_on_board", "time_of_day_sin", "time_of_day_cos", "carbs_announced"),
)
_MOMENTS, _STAGES, _REWARD = "Which highs count", "Decisions", "How glucose is scored"
_ON_BOARD, _GAPS = "Meals and insulin", "Timing and gaps"


def _minutes(low: int, high: int) -> Limits:
    return Limits(low, high, ROW_MINUTES)


@dataclass(frozen=True)
class EpisodeSettings:
    """The defaults are the `hourly` preset. Change a preset with `dataclasses.replace`.

    `SETTINGS` describes each number, switch and choice. The others:

    Attributes:
        design: Which moments become episodes; a name from `DESIGNS`.
        features: Names from `FEATURES`, which the rule may use.
        adjusters: Names from `ADJUSTERS`, which make the comparison fair and never enter the rule.
    """

    # fmt: off
    stage_minutes: int = setting(
        60, _STAGES, "Minutes between decisions", "A bolus within this time counts as treatment at that decision.",
        _minutes(5, 1440), stops=(5, 10, 15, 30, 60, 120, 180, 240))
    n_stages: int = setting(
        4, _STAGES, "Decisions in an episode", "The rule is judged on this many decisions in a row.",
        Limits(1, 288, 1), stops=tuple(range(1, 25)))
    block_minutes: int = setting(
        240, _STAGES, "Minutes between episodes", "Each block of this length begins with an episode.",
        _minutes(5, 10080), stops=(30, 60, 120, 180, 240, 360, 480, 720, 1440), design="blocks")
    block_start_minutes: int = setting(
        0, _GAPS, "First block starts (minutes after midnight)", "Later blocks follow without a break.",
        _minutes(0, 1435), design="blocks")
    action_in_state_row: bool = setting(
        False, _GAPS, "A state and its action share a row",
        "Start the action's window with the state's own row, as the paper does, not after it.", design="blocks")
    count_automatic_boluses: bool = setting(
        True, _STAGES, "Automatic boluses count", "Whether a bolus that the pump gives on its own counts as treatment.",
        design="blocks")
    follow_up_minutes: int = setting(
        180, _STAGES, "Follow-up after the last decision (minutes)",
        "The last decision's outcomes run this much longer, since insulin acts late.",
        _minutes(0, 720), stops=tuple(range(0, 361, 30)))
    reward_low: float = setting(
        80.0, _REWARD, "Target range starts at", "Glucose below this is penalised.", Limits(40, 400), glucose=True)
    reward_high: float = setting(
        140.0, _REWARD, "Target range ends at", "Glucose above this is penalised.", Limits(40, 400), glucose=True)
    low_exponent: float = setting(
        2.0, _REWARD, "Steepness for lows (exponent)", "The distance below the range is raised to this power.",
        Limits(0.5, 4))
    high_exponent: float = setting(
        1.35, _REWARD, "Steepness for highs (exponent)", "The distance above the range is raised to this power.",
        Limits(0.5, 4))
    reward_scale: float = setting(
        30.0, _REWARD, "Divide the penalty by", "It changes the reward's size, not the best rule.",
        Limits(0.01, 10000))
    features: tuple[str, ...] = _HOURLY_FEATURES
    meal_decay: float = setting(
        0.9, _ON_BOARD, "Share of a meal left after each 5 minutes", "How fast a recent meal fades.", Limits(0, 1))
    meal_rows: int = setting(
        12, _ON_BOARD, "5-minute rows that a meal lasts", "After these, a meal is no longer recent.",
        Limits(1, 96, 1))
    hypo_decay: float = setting(
        0.8, _ON_BOARD, "Share of a reported low left after each 5 minutes", "How fast a reported low fades.",
        Limits(0, 1))
    hypo_rows: int = setting(
        3, _ON_BOARD, "5-minute rows that a reported low lasts", "After these, a low is no longer recent.",
        Limits(1, 96, 1))
    trend_minutes: int = setting(
        30, _GAPS, "The glucose trend looks back (minutes)", "The trend is the slope over this time.",
        _minutes(5, 180))
    insulin_action_minutes: int = setting(
        240, _ON_BOARD, "Insulin acts for (minutes)", "Insulin on board falls to zero in a straight line.",
        _minutes(30, 600))
    carb_absorption_minutes: int = setting(
        180, _ON_BOARD, "Carbohydrates act for (minutes)", "Carbohydrates on board fall to zero in a straight line.",
        _minutes(30, 600))
    announce_minutes: int = setting(
        60, _ON_BOARD, "Meals are known ahead by (minutes)", "A meal within this time counts as announced.",
        _minutes(5, 240))
    gap_fill: str = setting(
        "carry", _GAPS, "Fill gaps", "How a short gap in glucose is filled.", design="blocks",
        choices={"carry": "Carry the last reading", "interpolate": "Interpolate (uses the next reading)"})
    max_gap_minutes: int = setting(
        15, _GAPS, "Longest glucose gap to fill (minutes)", "An episode with a longer gap is left out.",
        _minutes(0, 10080))
    wearable_carry_minutes: int = setting(
        30, _GAPS, "Carry wearable readings for (minutes)", "An older reading counts as unknown.", _minutes(0, 1440))
    assumed_dose: float = setting(
        4.0, _ON_BOARD, "Dose of a bolus logged without one (U)", "It is used only in insulin on board.",
        Limits(0, 50))
    bolus_silence_days: int = setting(
        7, _GAPS, "Most days without a bolus", "A longer stretch is taken to be unlogged, and is left out.",
        Limits(1, 3650, 1), design="blocks")
    design: str = "blocks"
    adjusters: tuple[str, ...] = ()
    high_glucose: float = setting(
        180.0, _MOMENTS, "Glucose above", "A correction is considered only above this.",
        Limits(100, 350), glucose=True, design="moments")
    reading_age_minutes: int = setting(
        15, _GAPS, "Oldest reading to decide on (minutes)", "No decision is made on an older reading.",
        _minutes(0, 60), design="moments")
    after_carbs_minutes: int = setting(
        120, _MOMENTS, "No carbohydrates in the past (minutes)", "A high soon after eating is usually due to the meal.",
        _minutes(0, 480), design="moments")
    before_carbs_minutes: int = setting(
        25, _MOMENTS, "No carbohydrates in the next (minutes)",
        "This tells a correction from an early meal bolus. Keep it longer than the time between decisions.",
        _minutes(0, 240), design="moments")
    after_bolus_minutes: int = setting(
        60, _MOMENTS, "No bolus of their own in the past (minutes)", "A recent bolus has not yet had time to act.",
        _minutes(0, 480), design="moments")
    bolus_logged_hours: int = setting(
        24, _MOMENTS, "A bolus logged in the past (hours)",
        "It shows that boluses are being logged. 0 drops this condition.", Limits(0, 720, 1), design="moments")
    meal_logged_hours: int = setting(
        24, _MOMENTS, "A meal logged in the past (hours)",
        "It shows that meals are being logged. 0 drops this condition, and meal boluses may then pass as corrections.",
        Limits(0, 720, 1), design="moments")
    short_trend_minutes: int = setting(
        15, _GAPS, "The short trend looks back (minutes)", "It adjusts the comparison and never enters the rule.",
        _minutes(5, 180))
    recent_mean_hours: int = setting(
        24, _GAPS, "Recent mean glucose looks back (hours)", "It adjusts the comparison and never enters the rule.",
        Limits(1, 720, 1))
    # fmt: on

    SETTINGS: ClassVar[Mapping[str, Setting]]
    LIMITS: ClassVar[Mapping[str, Limits]]

    def __post_init__(self) -> None:
        for name, declared in self.SETTINGS.items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name), getattr(EpisodeSettings, name)))
        object.__setattr__(self, "features", checked_names("features", self.features, FEATURES))
        object.__setattr__(self, "adjusters", checked_names("adjusters", self.adjusters, ADJUSTERS, may_be_empty=True))
        if self.reward_high < self.reward_low:
            refuse("reward_high", f"be at least reward_low ({self.reward_low:g})", self.reward_high)
        check_choice("design", self.design, ("blocks", "moments"))
        if self.design == "blocks" and self.block_minutes < (needed := self.n_stages * self.stage_minutes):
            rule = f"be at least {needed}, to hold {self.n_stages} stages of {self.stage_minutes} minutes"
            refuse("block_minutes", rule, self.block_minutes)
        if self.design == "moments" and self.gap_fill != "carry":
            refuse("gap_fill", 'be "carry" for eligible moments, which may not use a later reading', self.gap_fill)
        if self.design == "moments" and self.action_in_state_row:
            refuse("action_in_state_row", "be false for eligible moments, whose bolus follows the reading", True)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The features, then the adjusters."""
        return self.features + self.adjusters

    @property
    def window_minutes(self) -> int:
        """The time over which an episode's outcomes are counted."""
        return self.n_stages * self.stage_minutes + self.follow_up_minutes

    def in_use(self) -> dict[str, Setting]:
        """The entries of `SETTINGS` that can change these episodes."""
        return {
            name: declared
            for name, declared in self.SETTINGS.items()
            if declared.design in ("", self.design) and _READ_BY.get(name, "") in ("", *self.state_names)
        }

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON would hold them."""
        return {**asdict(self), "features": list(self.features), "adjusters": list(self.adjusters)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> EpisodeSettings:
        """The inverse of `to_dict`. Settings that are not named keep their defaults."""
        names = [field.name for field in fields(cls)]
        for name in values:
            if name not in names:
                raise DataError(f"There is no episode setting {name!r}. The settings are: {', '.join(names)}.")
        return cls(**values)


EpisodeSettings.SETTINGS = MappingProxyType(
    {field.name: field.metadata["setting"] for field in fields(EpisodeSettings) if field.metadata}
)
EpisodeSettings.LIMITS = MappingProxyType(
    {name: declared.limits for name, declared in EpisodeSettings.SETTINGS.items() if declared.limits}
)
# Settings that matter only while one feature is in the state.
_READ_BY = {
    "meal_decay": "meal",
    "meal_rows": "meal",
    "hypo_decay": "hypo_event",
    "hypo_rows": "hypo_event",
    "announce_minutes": "carbs_announced",
    "wearable_carry_minutes": "heart_rate",
    "short_trend_minutes": "adjust_short_trend",
    "recent_mean_hours": "adjust_recent_mean",
}


PRESETS: Mapping[str, EpisodeSettings] = MappingProxyType(
    {
        "paper": EpisodeSettings(
            stage_minutes=5,
            n_stages=12,
            block_start_minutes=5,
            action_in_state_row=True,
            follow_up_minutes=0,
            features=PAPER_FEATURES,
            gap_fill="interpolate",
            max_gap_minutes=30,
        ),
        "hourly": EpisodeSettings(),
        "correction": EpisodeSettings(
            design="moments",
            stage_minutes=15,
            n_stages=6,
            count_automatic_boluses=False,
            announce_minutes=25,
            features=(
                *("glucose", "glucose_trend", "insulin_on_board", "carbs_on_board"),
                *("time_of_day_sin", "time_of_day_cos"),
            ),
            adjusters=tuple(ADJUSTERS),
        ),
    }
)
QUESTIONS: Mapping[str, str] = MappingProxyType(
    {
        "correction": "When should a high be corrected?",
        "hourly": "Should a bolus be given this hour?",
        "paper": "Should a bolus be given now?",
    }
)


def resolve_settings(settings: EpisodeSettings | str) -> EpisodeSettings:
    """Settings as given, or those of the named preset."""
    if isinstance(settings, EpisodeSettings):
        return settings
    if not isinstance(settings, str) or settings not in PRESETS:
        raise DataError(f"settings must be an EpisodeSettings or a preset ({', '.join(PRESETS)}); got {settings!r}.")
    return PRESETS[settings]


def nearest_preset(settings: EpisodeSettings) -> str:
    """The preset whose question some settings ask: of those with their design, the one that differs least."""
    values = settings.to_dict()

    def distance(name: str) -> tuple[bool, int]:
        preset = PRESETS[name].to_dict()
        return preset["design"] != settings.design, sum(preset[key] != value for key, value in values.items())

    return min(QUESTIONS, key=distance)
