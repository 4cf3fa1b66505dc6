"""Typed access to a table's columns by role, reporting what cannot be read and asking what cannot be settled."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from data_prep.cleaning.report import LEFT_OUT, Report
from data_prep.errors import DataError, Question
from data_prep.readers.options import CHOICES, ReadOptions
from data_prep.readers.parsing.numbers import MARKS, Numbers, doubtful_number, parse_words, shown_decimal_mark
from data_prep.readers.parsing.table import TEXT, Table, containing, matching
from data_prep.readers.parsing.text import quote
from data_prep.readers.parsing.times import (
    Stamps,
    is_clock,
    join_date_and_clock,
    likeliest_orders,
    parse_stamps,
    readable_orders,
)

YES, NO = "^(true|t|yes|y|ja|si|oui|wahr|vrai|on)$", "^(false|f|no|n|nein|non|falsch|faux|off)$"

# A flag that went through a spreadsheet may be 1 or 1.0.
FLAGGED = f"{YES}|^10?$"


def _by_row(found: np.ndarray, index: np.ndarray) -> np.ndarray:
    return found.take(index) if found.any() else np.zeros(len(index), bool)


def from_json(text: str) -> Any:
    """The value that the text holds, or None if it is blank or damaged."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


@dataclass(eq=False)
class Cells:
    """A table whose columns have roles. A role without a column reads as blank throughout.

    Attributes:
        likely_order: A date order and the reason for it, for use if the table cannot settle its own.
        settled_order: The date order that the table did settle.
        tables: All the tables of its file.
        scales: What the numbers for a role are multiplied by.
    """

    table: Table
    mapping: dict[str, str]
    options: ReadOptions
    report: Report
    likely_order: tuple[str, str] | None = None
    settled_order: str | None = None
    questions: list[Question] = field(default_factory=list)
    tables: Sequence[Table] = ()
    scales: dict[str, float] = field(default_factory=dict)

    @cached_property
    def explained(self) -> np.ndarray:
        """The rows about which a finding says why they, or a value in them, were left out."""
        return np.zeros(len(self.table), bool)

    def place(self, role: str) -> str:
        return f"{self.report.file}, column {quote(self.mapping[role])}"

    def label(self, role: str) -> str:
        return self.table.label(self.mapping[role]) if role in self.mapping else ""

    def text(self, role: str) -> pa.Array:
        return self.table.columns[self.mapping[role]] if role in self.mapping else pa.nulls(len(self.table), TEXT)

    def filled(self, role: str) -> np.ndarray:
        return self.table.filled(self.mapping[role]) if role in self.mapping else np.zeros(len(self.table), bool)

    def says(self, role: str, pattern: str) -> np.ndarray:
        """Which rows' cells, squashed, match the pattern."""
        words, index = self.distinct(role)
        return _by_row(matching(words, pattern), index)

    def holds(self, role: str, pattern: str) -> np.ndarray:
        """Which rows' cells, as they are written, match the pattern in either letter case."""
        words, index = self.distinct(role)
        return _by_row(containing(words, pattern), index)

    def distinct(self, role: str) -> tuple[pa.Array, np.ndarray]:
        if role in self.mapping:
            return self.table.distinct(self.mapping[role])
        return pa.array([""], TEXT), np.zeros(len(self.table), np.int32)

    def json(self, role: str) -> list[Any]:
        """Each row's cell read as JSON; None where it is blank or damaged."""
        words, index = self.distinct(role)
        values = [from_json(word) for word in words.to_pylist()]
        return [values[at] for at in index]

    def labels(self, role: str) -> tuple[list[str], np.ndarray]:
        """The different labels and each row's index into them. Spellings such as `Ann` and `ann.` are one label."""
        words, index = self.distinct(role)
        spellings = [" ".join(unicodedata.normalize("NFC", word).split()) for word in words.to_pylist()]
        keys = [unicodedata.normalize("NFKC", word).casefold().rstrip(".") for word in spellings]
        commonest = {keys[at]: spellings[at] for at in np.argsort(np.bincount(index), kind="stable")}
        number = {key: at for at, key in enumerate(commonest)}
        respelled = np.array([commonest[key] != word for key, word in zip(keys, spellings, strict=True)])[index]
        problem = "Labels differ from others only in letter case or a full stop."
        self.note_rows("spelling", respelled, role, problem, "Read as the commonest spelling.")
        return list(commonest.values()), np.array([number[key] for key in keys])[index]

    def note_rows(
        self,
        kind: str,
        rows: np.ndarray,
        role: str,
        problem: str,
        action: str = LEFT_OUT,
        affects: tuple[str, ...] = (),
    ) -> None:
        """Report the rows, with their cells for the role as examples."""
        if not rows.any():
            return
        if action.startswith(LEFT_OUT):
            self.explained[rows] = True
        cells = self.text(role)
        examples = (f"row {self.table.rows[at]}: {quote(cells[at].as_py() or '')}" for at in np.flatnonzero(rows))
        self.report.note(kind, rows.sum(), problem, action, examples, affects=affects)

    def leave_out(self, rows: np.ndarray, role: str, problem: str, kind: str = "unused records") -> None:
        """State why the rows are not used."""
        self.note_rows(kind, rows, role, problem)

    def ask(self, role: str, doubt: str, option: str, choices: Iterable[str] = ()) -> None:
        """Record a question. Reading goes on, so that all of a file's questions are asked at once."""
        if all(question.option != option for question in self.questions):
            message = f"{self.place(role)}: {doubt}"
            self.questions.append(Question(self.report.file, message, option, tuple(choices) or CHOICES[option]))

    def parse(self, role: str, whole: bool = False) -> Numbers:
        """The role's numbers, with nothing reported about unreadable cells. `whole` says that they are counts."""
        if role not in self.mapping:
            return Numbers(np.full(len(self.table), np.nan), np.zeros(len(self.table), bool))
        words, index = self.distinct(role)
        numbers = parse_words(words, self._decimal_mark(role, words, whole))
        if role in self.scales:
            numbers = replace(numbers, values=(numbers.values * self.scales[role]).round(9))
        return numbers.at(index)

    def numbers(self, role: str, whole: bool = False, expected: np.ndarray | bool = True) -> np.ndarray:
        """The role's numbers, or NaN. Unreadable cells are reported in the rows where a number is `expected`."""
        numbers = self.parse(role, whole)
        self.note_unreadable(role, numbers.unreadable & expected)
        return numbers.values

    def numbers_or_flags(self, role: str) -> np.ndarray:
        """As `numbers`, with words for yes and no read as 1 and 0."""
        numbers = self.parse(role)
        if not numbers.unreadable.any():
            return numbers.values
        yes, no = self.says(role, YES), self.says(role, NO)
        self.note_unreadable(role, numbers.unreadable & ~yes & ~no)
        return np.select([yes, no], [1.0, 0.0], numbers.values)

    def note_unreadable(self, role: str, rows: np.ndarray) -> None:
        if rows.any():
            problem = f"Cells in column {quote(self.mapping[role])} are not usable numbers."
            self.note_rows("unreadable values", rows, role, problem, "Treated as blank.")
            self.explained[rows] = True

    def stamps(self, role: str) -> tuple[np.ndarray, Stamps]:
        """The role's times as written, NaT where unreadable. A `date` column completes times of day."""
        cells = self.text(role)
        if "date" in self.mapping and is_clock(cells.drop_null()[:50]):
            cells = join_date_and_clock(self.text("date"), cells)
        stamps = parse_stamps(cells)
        return stamps.readings["" if "" in stamps.readings else self._date_order(role, cells, stamps)], stamps

    def _decimal_mark(self, role: str, words: pa.Array, whole: bool) -> str:
        if not re.search(r",|\.\d{3}", " ".join(words.to_pylist())):
            return "."
        doubtful = doubtful_number(words)
        if shown := shown_decimal_mark([words]):
            return shown
        if doubtful is None:
            return "."
        if self.options.decimal_mark:
            return MARKS[self.options.decimal_mark]
        if whole:
            return "." if "," in doubtful else ","
        if shown := shown_decimal_mark(
            table.sample(name, 5000) for table in self.tables or [self.table] for name in table.columns
        ):
            return shown
        doubt = f"{quote(doubtful)} could have a decimal mark or a thousands mark."
        if "," in doubtful:
            self.ask(role, f"{doubt} Choose the decimal mark.", "decimal_mark")
        else:
            action = "Read as a decimal point. Change that on the Data page or with --decimal-mark."
            self.report.note("decimal mark", 1, doubt, action)
        return "."

    def _date_order(self, role: str, cells: pa.Array, stamps: Stamps) -> str:
        readings, chosen = stamps.readings, self.options.date_order
        orders = readable_orders(readings)
        if chosen and (chosen in orders or not orders):
            return chosen
        day_first, month_first = readings["day-first"], readings["month-first"]
        if not orders:
            rows = [
                np.argmax(np.isnat(one) & ~np.isnat(two))
                for one, two in [(day_first, month_first), (month_first, day_first)]
            ]
            examples = " and ".join(f"row {self.table.rows[row]} has {quote(cells[row])}" for row in rows)
            raise DataError(f"{self.place(role)}: the dates mix day-first and month-first: {examples}. Use one order.")
        row = np.argmax(~np.isnat(readings[orders[0]]) & (day_first != month_first))
        orders, reason = likeliest_orders(readings, orders)
        if reason:
            self.settled_order = orders[0]
        elif re.match(r"\d+\.\s?\d+\.", cells[row].as_py() or ""):
            orders, reason = ["day-first"], "dates with dots have the day first"
        elif self.likely_order:
            orders, reason = [self.likely_order[0]], self.likely_order[1]
        else:
            one, two = (np.datetime_as_string(times[row], "D") for times in (day_first, month_first))
            self.ask(role, f"{quote(cells[row])} could be {one} or {two}. Choose the date order.", "date_order", orders)
            return orders[0]
        action = f"Read as {orders[0]}{f', not {chosen}' if chosen else ''}, because {reason}."
        self.report.note("date order", 1, "Dates could have the day or the month first.", action, [str(cells[row])])
        return orders[0]
