"""The user's answers about how files are to be read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

from data_prep.errors import DataError, Question

CHOICES = {
    "date_order": ("day-first", "month-first", "year-first"),
    "glucose_unit": ("mg/dL", "mmol/L"),
    "carb_unit": ("grams", "servings"),
    "decimal_mark": ("point", "comma"),
    "kind": ("log", "trial"),
    "better": ("higher", "lower"),
    "assigned": ("by-chance", "by-choice"),
    "probability_of": ("treatment", "received"),
}
_LISTS = (
    *("treated", "control", "ignore", "features", "before"),
    *("secondary", "categorical", "good_outcome", "missing_outcome"),
)
# The answer that no column tells events from censored times.
NOT_CENSORED = "none"


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. Whatever is None is worked out from the files, or asked.

    Attributes:
        date_order: `day-first`, `month-first` or `year-first`, for dates such as 03/04/24.
        glucose_unit: `mg/dL` or `mmol/L`.
        carb_unit: `grams` or `servings`.
        grams_per_serving: The carbohydrate in a serving; None is 10 g.
        decimal_mark: `point` or `comma`, for numbers such as 1,250.
        timezone: A name such as `Europe/Madrid`, to which times in UTC or with an offset are converted.
        columns: Column names by role. An empty name leaves the role unused.
        subject: The person that everything belongs to.
        files: Options for single files, by their name with or without its folders. They override the rest.
        kind: `log` or `trial`, where a table could be either. The attributes below are for a trial's table.
        treated: The values of the action column that count as treatment. Several are pooled.
        control: The values that treatment is compared with. Rows with any other value are left out.
        better: Whether a `higher` or a `lower` outcome is better.
        assigned: Whether treatment was assigned `by-chance` or `by-choice`, in which case its probability is estimated.
        probability: The constant chance of treatment, between the compared arms. It overrides a probability column.
        probability_of: Whether the probability column is the chance of `treatment` or of the action `received`.
        ignore: Columns that are neither features nor adjusters. One empty name says that there are none.
        features: Columns that were known before a decision. If others are in doubt, those are left out.
        secondary: Columns that hold further outcomes, apart from those named `outcome_*`.
        known_from: Where stages stand side by side, the first stage (from 1) at which a column was known.
        categorical: Columns whose numbers stand for categories.
        good_outcome: For an outcome in words, the values that count as 1. The others count as 0.
        before: The columns known before treatment. No other column is a feature or an adjuster.
        where: The value or values that a row must have to be kept, by column.
        table: The name of the table to read, in a file that holds several.
        missing_outcome: The values of the outcome that mean unknown.
        all_arms: Compare every arm. `control` may name the reference arm.
        event: For an outcome that is a time, the column that is 1 for an event. `status=2` or `status=1,2` names
            other values, and `none` says that no time is censored.
        censored: The same for a column that is 1 where the time is censored.
        horizon: The time up to which restricted means are taken.
        rename: New names for people in logs, by the name they would otherwise get. People given one name are merged.
    """

    date_order: str | None = None
    glucose_unit: str | None = None
    carb_unit: str | None = None
    grams_per_serving: float | None = None
    decimal_mark: str | None = None
    timezone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    subject: str | None = None
    files: Mapping[str, ReadOptions] = field(default_factory=dict)
    kind: str | None = None
    treated: Sequence[str] = ()
    control: Sequence[str] = ()
    better: str | None = None
    assigned: str | None = None
    probability: float | None = None
    probability_of: str | None = None
    ignore: Sequence[str] = ()
    features: Sequence[str] = ()
    secondary: Sequence[str] = ()
    known_from: Mapping[str, int] = field(default_factory=dict)
    categorical: Sequence[str] = ()
    good_outcome: Sequence[str] = ()
    _: KW_ONLY
    before: Sequence[str] = ()
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    table: str | None = None
    missing_outcome: Sequence[str] = ()
    all_arms: bool = False
    event: str | None = None
    censored: str | None = None
    horizon: float | None = None
    rename: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in _LISTS:
            object.__setattr__(self, name, _texts(getattr(self, name)))
        if not isinstance(self.where, Mapping):
            raise DataError(f"where must give values by column, as in {{'etype': 2}}; got {self.where!r}.")
        object.__setattr__(self, "where", {str(column): _texts(values) for column, values in self.where.items()})
        if self.event == "":
            object.__setattr__(self, "event", NOT_CENSORED)
        self._check_trial()
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise DataError(f"{name} must be one of {', '.join(choices)}; got {getattr(self, name)!r}.")
        if self.grams_per_serving is not None and not 1 <= self.grams_per_serving <= 100:
            raise DataError(f"grams_per_serving must be from 1 to 100; got {self.grams_per_serving!r}.")
        if self.timezone is not None and not known_zone(self.timezone):
            raise DataError(f"timezone must be a name such as Europe/Madrid; got {self.timezone!r}.")

    def _check_trial(self) -> None:
        if self.probability is not None and not (isinstance(self.probability, Real) and 0 < self.probability < 1):
            raise DataError(f"probability must lie strictly between 0 and 1; got {self.probability!r}.")
        if self.probability is not None and self.assigned == "by-choice":
            raise DataError("Treatment that was not assigned by chance has no known probability. Give only one.")
        if self.horizon is not None and not (isinstance(self.horizon, Real) and 0 < self.horizon <= 1e15):
            raise DataError(f"horizon must be a time above 0, and at most 1e15; got {self.horizon!r}.")
        if self.event and self.censored:
            raise DataError("Name the column either as event or as censored, but not both.")
        if self.all_arms and (self.treated or len(self.control) > 1):
            raise DataError("With all arms compared, give no treated values, and at most one control as the reference.")
        for column, stage in self.known_from.items():
            if not isinstance(stage, int) or stage < 1:
                raise DataError(f"known_from needs a stage of 1 or more for {column!r}; got {stage!r}.")

    def for_file(self, file: str) -> ReadOptions:
        """The options in force for one file."""
        options = replace(self, files={})
        for name in (file.rpartition("/")[2], file):
            if own := self.files.get(name):
                given = {item.name: value for item in fields(own) if (value := getattr(own, item.name))}
                merged = {"columns": {**options.columns, **own.columns}, "where": {**options.where, **own.where}}
                options = replace(options, **{**given, **merged, "files": {}})
        return options

    def answer(self, question: Question, choice: str) -> ReadOptions:
        """These options, with the answer recorded for the question's file."""
        if question.option == "rename":
            return replace(self, rename={**self.rename, question.role: choice})
        own, option = self.files.get(question.file, ReadOptions()), question.option
        value: Any = choice.split(",") if option in _LISTS else choice
        if question.role:
            value = {**own.columns, question.role: choice}
        elif option == "where":
            column, _, wanted = choice.partition("=")
            value = {**own.where, column: wanted.split(",")}
        elif option == "horizon":
            with suppress(ValueError):  # The check of the options names what is wrong.
                value = float(choice)
        return replace(self, files={**self.files, question.file: replace(own, **{option: value})})


def known_zone(name: str | None) -> str | None:
    try:
        return ZoneInfo(name).key if name else None
    except (KeyError, ValueError, OSError):
        return None


def _texts(values: object) -> tuple[str, ...]:
    """One value or several, as text."""
    if values is None:
        return ()
    if isinstance(values, Iterable) and not isinstance(values, str):
        return tuple(str(value).strip() for value in values)
    return (str(values).strip(),)
