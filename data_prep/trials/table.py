"""A trial's table while it is being read: its cells, what its columns are for, and the questions that it raises."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from data_prep.cleaning.report import Report
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.table import Table
from data_prep.trials.prepared import Carried
from data_prep.trials.questions import TrialQuestion


@dataclass(eq=False, kw_only=True)
class TrialCells(Cells):
    """`table` has one row for each stage, `mapping` the roles that are beyond doubt, and `questions` the rest.

    Attributes:
        whole: The chosen rows as the file has them, with the columns that the user leaves out.
        n_rows, left_out: The file's rows, and how many of them each reason has taken out.
        sources: Where stages stand side by side, the file's columns behind each column that joins several.
        stage: Each row's stage there, from 1.
        known_from: The first stage, from 1, at which a column that stands alone is known.
        placed: The columns whose stage is settled, so that their names raise no doubt.
    """

    whole: Table
    n_rows: int
    carried: Carried | None
    left_out: Counter[str] = field(default_factory=Counter)
    sources: dict[str, tuple[str, ...]] = field(default_factory=dict)
    stage: np.ndarray | None = None
    known_from: dict[str, int] = field(default_factory=dict)
    placed: frozenset[str] = frozenset()
    one_row_each: bool = False

    @property
    def spare(self) -> list[str]:
        """The columns without a role."""
        return [column for column in self.table.columns if column not in self.mapping.values()]

    @property
    def file_row(self) -> np.ndarray:
        """The row of `whole`, from 0, that each row comes from. Stages that stand side by side share one."""
        return np.arange(len(self.table)) // (1 if self.stage is None else self.stage.max())

    @property
    def tidy(self) -> bool:
        """Whether the table was written for this program, by it or by someone who knows what it takes."""
        roles = ("episode", "stage", "action", "reward")
        return not self.sources and all(self.mapping.get(role) == role for role in roles)

    def column(self, name: str) -> Cells:
        """The same table with one column in the role `value`."""
        return Cells(self.table, {"value": name}, self.options, self.report, questions=self.questions)

    def peek(self, name: str) -> Cells:
        """As `column`, for one that is only looked at and may have been left out: nothing is reported or asked."""
        return Cells(self.table if name in self.table.columns else self.whole, {"value": name}, self.options, Report())

    def known(self, column: str) -> np.ndarray:
        """The rows at which the column is known."""
        return np.ones(len(self.table), bool) if self.stage is None else self.stage >= self.known_from.get(column, 1)

    def in_file(self, column: str) -> tuple[str, ...]:
        return self.sources.get(column, (column,))

    def name(self, role: str) -> str:
        """What the file calls the role's column; empty if it has none."""
        return ", ".join(self.in_file(self.mapping.get(role, "")))

    def add_question(self, doubt: str, option: str, choices: Iterable[str], reasons: str = "") -> None:
        file = self.report.file
        self.questions.append(TrialQuestion(file, f"{file}: {doubt}", option, tuple(choices), reasons=reasons))
