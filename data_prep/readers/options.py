"""The user's answers about how files are to be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any
from zoneinfo import ZoneInfo

from data_prep.errors import DataError, Question

CHOICES = {
    "date_order": ("day-first", "month-first", "year-first"),
    "glucose_unit": ("mg/dL", "mmol/L"),
    "carb_unit": ("grams", "servings"),
    "decimal_mark": ("point", "comma"),
}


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

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise DataError(f"{name} must be one of {', '.join(choices)}; got {getattr(self, name)!r}.")
        if self.grams_per_serving is not None and not 1 <= self.grams_per_serving <= 100:
            raise DataError(f"grams_per_serving must be from 1 to 100; got {self.grams_per_serving!r}.")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise DataError(f"timezone must be a name such as Europe/Madrid; got {self.timezone!r}.") from None

    def for_file(self, file: str) -> ReadOptions:
        """The options in force for one file."""
        options = replace(self, files={})
        for name in (file.rpartition("/")[2], file):
            if own := self.files.get(name):
                given = {item.name: value for item in fields(own) if (value := getattr(own, item.name))}
                options = replace(options, **{**given, "columns": {**options.columns, **own.columns}, "files": {}})
        return options

    def answer(self, question: Question, choice: str) -> ReadOptions:
        """These options, with the answer recorded for the question's file."""
        own = self.files.get(question.file, ReadOptions())
        value: Any = {**own.columns, question.role: choice} if question.role else choice
        return replace(self, files={**self.files, question.file: replace(own, **{question.option: value})})
