"""The questions that a trial's table can raise."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from data_prep.errors import Question

_MOST_LISTED = 20
_HOW = {
    "treated": "Use --treated A[,B] and --control C[,D]; several values are pooled.",
    "control": "Use --control C[,D]; several values are pooled.",
    "better": "Use --higher-is-better or --lower-is-better.",
    "good_outcome": "Use --good-outcome A[,B].",
    "assigned": "Use --probability P, or --randomised to take the share treated, or --not-randomised to estimate it.",
    "probability_of": "Use --probability-of treatment or --probability-of received.",
    "ignore": 'Leave out those that were not with --ignore A,B (--ignore "" for none), or name those that were with '
    "--features A,B.",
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


def question(file: str, doubt: str, option: str, choices: Iterable[str], role: str = "") -> TrialQuestion:
    return TrialQuestion(file, f"{file}: {doubt}", option, tuple(choices), role)


def listing(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Names separated by commas; a long list ends with how many more there are."""
    every = list(names)
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)
