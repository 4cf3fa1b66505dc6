"""The error that bad input raises, and its special case: a question that only the user can answer."""

from __future__ import annotations

import shlex
from collections.abc import Iterable
from dataclasses import dataclass


class DataError(ValueError):
    """A file or a setting cannot be used. The message names the place, the cause and what to do."""


@dataclass(frozen=True)
class Question:
    """An ambiguity that the files cannot settle. `ReadOptions.answer(question, choice)` records the reply.

    Attributes:
        file: The file, as `ReadOptions.files` names it.
        message: The place, the doubt and what to choose, in plain words.
        option: The `ReadOptions` field that takes the answer.
        choices: The possible answers.
        role: For the option `columns`, the role that needs a column. For `rename`, the person who is asked about.
    """

    file: str
    message: str
    option: str
    choices: tuple[str, ...]
    role: str = ""

    @property
    def flag(self) -> str:
        """The command-line flag that takes the answer."""
        name = "column" if self.option == "columns" else self.option.replace("_", "-")
        return f"--{name} {shlex.quote(f'{self.role}=NAME')}" if self.role else f"--{name}"

    def __str__(self) -> str:
        return f"{self.message} Use {self.flag} with one of: {', '.join(self.choices)}."


class AmbiguityError(DataError):
    """Loading needs answers. `questions` holds every one that is open."""

    def __init__(self, questions: Iterable[Question]) -> None:
        self.questions = tuple(questions)
        super().__init__(self.questions)

    def __str__(self) -> str:
        return "\n".join(map(str, self.questions))
