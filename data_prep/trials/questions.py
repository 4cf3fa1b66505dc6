"""The questions that a trial's table can raise."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from data_prep.errors import AmbiguityError, Question

_MOST_LISTED = 20
_BEFORE = "Use --before A,B. No other column is then used."
_HOW = {
    "treated": "Use --treated A[,B] and --control C[,D], where several values are pooled; or --all-arms.",
    "control": "Use --control C[,D], where several values are pooled.",
    "better": "Use --higher-is-better or --lower-is-better.",
    "good_outcome": "Use --good-outcome A[,B], and --missing-outcome C[,D] for any that mean unknown.",
    "assigned": "Use --probability P, or --randomised to estimate the ratio from the data, or --not-randomised.",
    "probability_of": "Use --probability-of treatment or --probability-of received.",
    "before": _BEFORE,
    "ignore": f'{_BEFORE} Or leave the others out with --ignore A,B (--ignore "" for none).',
    "where": "Use --where COLUMN=VALUE.",
    "event": "Use --event COLUMN if it is 1 for an event (COLUMN=VALUE for another value) or --censored COLUMN if it "
    "is 1 for censoring, with --horizon T. If no time is censored, use --event none.",
    "horizon": "Use --horizon T.",
    "table": "Use --table NAME.",
}


@dataclass(frozen=True)
class TrialQuestion(Question):
    """A question whose answer is not simply one of its choices after its flag.

    `reasons` says, for the question of what was known before the decision, why its choices are in doubt.
    """

    reasons: str = ""

    @property
    def flag(self) -> str:
        return {"better": "--lower-is-better", "assigned": "--probability"}.get(self.option) or super().flag

    def __str__(self) -> str:
        if self.role == "subject":
            among = f" with one of: {listing(self.choices, 40)}" * bool(self.choices)
            return f"{self.message} Use {self.flag}{among}; or --one-row-each if every row is another person."
        return f"{self.message} {_HOW[self.option]}"


class OpenQuestions(AmbiguityError):
    """The `questions` that stop the reading, and the `further` ones that are best answered in the same round."""

    def __init__(self, questions: Iterable[Question], further: Iterable[Question] = ()) -> None:
        super().__init__(questions)
        self.further = tuple(further)

    def __str__(self) -> str:
        more = ["Please answer these at the same time:", *map(str, self.further)] * bool(self.further)
        return "\n".join([super().__str__(), *more])


def question(file: str, doubt: str, option: str, choices: Iterable[str], role: str = "") -> TrialQuestion:
    return TrialQuestion(file, f"{file}: {doubt}", option, tuple(choices), role)


def direction_question(file: str, outcome: str) -> TrialQuestion:
    return question(file, f"is a higher or a lower {outcome} better?", "better", ("higher", "lower"))


def listing(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Names separated by commas; a long list ends with how many more there are."""
    every = list(names)
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)
