"""Weighs the columns that could take a role, and takes one or asks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from data_prep.errors import Question
from data_prep.readers.columns import NO_COLUMN, column_question, names
from data_prep.readers.evidence import BOLUS, GLUCOSE, Quantity, amounts
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote
from data_prep.records import MGDL_PER_MMOL


@dataclass(eq=False)
class Choice:
    """The mapping while it is made. `settled` holds the roles that the user chose or that are being asked about."""

    table: Table
    place: str
    mapping: dict[str, str]
    settled: set[str]
    questions: list[Question] = field(default_factory=list)
    _numbers: dict[str, np.ndarray] = field(default_factory=dict)

    def free(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.mapping.values()]

    def count(self, column: str) -> int:
        return len(self.table) - self.table.columns[column].null_count

    def numbers(self, column: str) -> np.ndarray:
        if column not in self._numbers:
            self._numbers[column] = np.nan_to_num(parse_numbers(self.table.columns[column]).values)
        return self._numbers[column]

    def ask(self, role: str, doubt: str, columns: Sequence[str]) -> None:
        self.settled.add(role)
        self.questions += column_question(self.place, role, doubt, [*columns, NO_COLUMN]).questions

    def candidates(self, quantity: Quantity) -> tuple[list[str], list[str]]:
        """The filled columns with good evidence, and those with some."""
        good: list[str] = []
        some: list[str] = []
        for column in self.free():
            clear = quantity.clear(column)
            if self.count(column) and (clear or quantity.doubtful(column)):
                values = amounts(self.table, column, flags=quantity is BOLUS)
                fits = values is not None and (not len(values) or quantity.fits(values))
                if clear and values is not None:
                    # Cleaning says better than a question what is wrong with impossible glucose.
                    (good if fits or quantity is GLUCOSE else some).append(column)
                elif fits and self.numbers(column).any():
                    some.append(column)
        return good, some

    def take(self, role: str, good: Sequence[str], some: Sequence[str], ranks: Sequence[str]) -> None:
        """Take the best of the good columns. A tie, or only doubtful columns, is a question."""
        if role in self.settled:
            return
        what = role.replace("_", "-") + (" insulin" if role in ("long_acting", "basal") else "")
        if len(good) > 1:
            good = [column for column in good if self.numbers(column).any()] or good
        if best := names(*ranks).best(good):
            best = sorted(best, key=lambda column: ("mmol" in column.lower(), len(column), column))
            rivals = best + [c for c in (*good, *some) if c not in best and self.count(c) > 2 * self.count(best[0])]
            if any(not self.same(best[0], column) for column in rivals):
                self.ask(role, f"{' and '.join(map(quote, rivals))} could each be {what}.", rivals)
            else:
                self.mapping[role] = best[0]
        elif some:
            self.ask(role, f"{' or '.join(map(quote, some))} may be {what}, but name and values do not show it.", some)

    def same(self, one: str, other: str) -> bool:
        """Whether two columns hold the same amounts, perhaps in the two units of glucose."""
        if self.table.columns[one].equals(self.table.columns[other]):
            return True
        first, second = self.numbers(one), self.numbers(other)
        return np.array_equal(first, second) or np.allclose(first, second * MGDL_PER_MMOL, rtol=0.01, atol=1.5)

    def single(self, role: str, quantity: Quantity, ranks: Sequence[str]) -> None:
        self.take(role, *self.candidates(quantity), ranks)
