"""Chooses the columns of a table of no known format: on good evidence from name and values, or else by asking."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pyarrow as pa

from data_prep.cleaning.events import SIGNALS
from data_prep.errors import AmbiguityError, Question
from data_prep.readers import evidence
from data_prep.readers.columns import NO_COLUMN, column_question, find_columns, names
from data_prep.readers.evidence import BASAL, BOLUS, CARBS, GLUCOSE, LONG, Quantity, amounts
from data_prep.readers.formats.guessing import complete_subject, complete_time, unnamed_glucose
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, matching
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.vocabulary import CARB_WORD, GLUCOSE_WORD, INSULIN_KIND, LOG_COLUMNS, NOT_SENSOR, RAPID_BRAND
from data_prep.records import MGDL_PER_MMOL

QUANTITIES = {"long_acting": LONG, "basal": BASAL, "glucose": GLUCOSE, "carbs": CARBS, "bolus": BOLUS}
# Further columns of doses, which are added to `bolus`.
ADDED_DOSES = ("correction_bolus", "bolus_2", "bolus_3", "bolus_4")
ROLES = {**LOG_COLUMNS, **dict.fromkeys(("glucose_type", *ADDED_DOSES, "total_insulin", "long_acting"), names())}

_BY_NAME = {role: known for role, known in LOG_COLUMNS.items() if role not in QUANTITIES}
_GLUCOSE_RANKS = (evidence.SENSOR_WORD, f"{GLUCOSE_WORD}|sugar|^(gl|cbg)", "bg|bz|bs", "")
_BOLUS_RANKS = (
    "total.*bolus|bolus.*total",
    "^(?!total).*bolus",
    f"rapid|(?<!break)fast|short|{RAPID_BRAND}",
    "insul",
    "",
)
_CARB_RANKS = (f"({CARB_WORD}|cho|kh).*(g|gr|gram+[eso]*)$", f"{CARB_WORD}|cho|kh", "")
KIND_COLUMN = "type|kind|source|method|device|origin|event|category"
_FEWEST_ROWS_OF_BASAL, _LARGEST_BASAL_DOSE = 12, 0.5


def quantity_named(name: str) -> str | None:
    """The quantity that a type of row is clearly named after."""
    name = re.sub(r"(?i)^HK\w*Identifier|\b(meal|snack|correction) (?=bolus)", "", name)
    if re.search(NOT_SENSOR, squash(name)):
        return None
    signal = next((signal for signal in SIGNALS if LOG_COLUMNS[signal].rank(name) is not None), None)
    return next((role for role, quantity in QUANTITIES.items() if quantity.clear(name)), signal)


def _quantity_of_table(file: File, table: Table) -> str | None:
    """The quantity that a table's sheet, caption or file is named after, as `ana_cgm.csv` is."""
    for name in (table.sheet, *table.title[-1:], file.stem):
        words = [name, *re.split(r"[ _.-]+", name)]
        if any(quantity.doubtful(name) for quantity in QUANTITIES.values()) or quantity_named(name):
            named = {quantity_named(word) for word in words} - {None}
        else:
            named = {quantity for word in words if (quantity := quantity_named(word)) in SIGNALS}
        # "basal_insulin" has a word for boluses too.
        named = next(({role} for role in ("long_acting", "basal") if role in named and named <= {role, "bolus"}), named)
        if len(named) == 1 and not re.search(NOT_SENSOR, squash(name)):
            return named.pop()
    return None


def choose_columns(file: File, table: Table, chosen: Mapping[str, str], place: str) -> dict[str, str]:
    """A column for each role that has one, starting from those that the user chose."""
    mapping = find_columns(table, _BY_NAME, chosen)
    subject = mapping.get("subject", "")
    if "subject" not in chosen and subject in table.named("^id$") and _numbers_the_rows(table, subject):
        del mapping["subject"]
    choice = _Choice(table, place, mapping, set(chosen))
    choice.glucose()
    choice.single("long_acting", LONG, ("",))
    choice.single("basal", BASAL, ("rate|uh", ""))
    choice.boluses()
    choice.single("carbs", CARBS, _CARB_RANKS)
    choice.value(_quantity_of_table(file, table))
    try:
        complete_time(file, table, mapping, ask_if_tied="time" not in chosen)
    except AmbiguityError as error:
        choice.questions += error.questions
    if "time" in mapping:
        if not {"glucose", "value"} & {*mapping, *choice.settled}:
            choice.glucose_without_a_name(file)
        if choice.questions:
            raise AmbiguityError(choice.questions)
    elif timing := [question for question in choice.questions if question.role == "time"]:
        raise AmbiguityError(timing)
    choice.kinds()
    if "subject" not in chosen:
        complete_subject(table, mapping)
    return mapping


def _numbers_the_rows(table: Table, column: str) -> bool:
    return (len(table) > 1 or bool(table.section)) and len(table.columns[column].unique()) > 0.9 * len(table)


@dataclass(eq=False)
class _Choice:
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
        good, some = [], []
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

    def glucose(self) -> None:
        good, some = self.candidates(GLUCOSE)
        named = [column for column in self.free() if GLUCOSE.clear(column)]
        sensors = names(evidence.SENSOR_WORD).best(named)
        if sensors and not any(map(self.count, sensors)):
            # The sensor's own column is empty, so whatever else is in mg/dL comes from somewhere else.
            dense = [column for column in [*good, *some] if evidence.wanders_like_glucose(self.table, column)]
            good, some = [], dense
        elif not good and len(some) == 1 and re.search(f"{GLUCOSE_WORD}|cgm", squash(some[0])):
            meter = re.search(NOT_SENSOR, squash(some[0]))
            good = some if not meter and evidence.wanders_like_glucose(self.table, some[0]) else []
        self.take("glucose", good, some, _GLUCOSE_RANKS)
        words = [column for column in sensors or named if self.count(column)]
        if words and "glucose" not in {*self.mapping, *self.settled}:
            self.mapping["glucose"] = words[0]  # Its cells say Low or High, or are reported as unreadable.

    def glucose_without_a_name(self, file: File) -> None:
        likely = [
            column for column in unnamed_glucose(file, self.table, self.free()) if not self.named_otherwise(column)
        ]
        if len(likely) == 1 and _quantity_of_table(file, self.table) == "glucose":
            self.mapping["glucose"] = likely[0]
        elif likely:
            doubt = f"no column is named as glucose, but {' or '.join(map(quote, likely))} has values like it."
            self.ask("glucose", doubt, likely)

    def named_otherwise(self, column: str) -> bool:
        if GLUCOSE.suggested_by(column):
            return not GLUCOSE.doubtful(column)
        return any(quantity.suggested_by(column) for quantity in QUANTITIES.values())

    def boluses(self) -> None:
        """A column of whole doses, or several that add up: for meals and corrections, or for each meal or brand."""
        if "total_insulin" in self.mapping:
            return
        good, some = self.candidates(BOLUS)
        good = [column for column in good if self.numbers(column).any()] or good
        shares = {column: evidence.is_part_of_dose(column) for column in good}
        meal = [column for column in good if shares[column] == (True, False)]
        extra = [column for column in good if shares[column] == (False, True)]
        whole = [column for column in good if column not in meal + extra]
        if meal and extra and not any(self.covers(column, meal[0]) for column in whole):
            whole = []
        peers = whole or meal or extra
        alike = not whole or all(re.search(f"{RAPID_BRAND}|pen|pump", squash(column)) for column in whole)
        in_turn = (
            alike and "bolus" not in self.settled and not any(self.overlap(*pair) for pair in combinations(peers, 2))
        )
        self.take("bolus", peers[:1] if in_turn else peers, some, _BOLUS_RANKS)
        if bolus := self.mapping.get("bolus"):
            self.added_doses(bolus, peers[1:] if in_turn else [], extra, good)
            if not (
                self.settled & {"bolus", "total_insulin"} or self.mapping.keys() & ADDED_DOSES
            ) and self.includes_basal(bolus):
                self.mapping["total_insulin"] = self.mapping.pop("bolus")

    def added_doses(self, bolus: str, peers: Sequence[str], extra: Sequence[str], good: Sequence[str]) -> None:
        if self.settled & {*ADDED_DOSES}:
            return
        meals_only = evidence.is_part_of_dose(bolus) == (True, False)
        added = [
            c
            for c in dict.fromkeys([*extra, *peers])
            if c != bolus and (c in peers or meals_only or not self.covers(bolus, c))
        ]
        self.mapping.update(zip(ADDED_DOSES, added, strict=False))
        rest = [column for column in good if column in self.free() and self.numbers(column).any()]
        has_parts = "total" in squash(bolus) or any(evidence.is_part_of_dose(column)[0] for column in rest)
        unclear = [c for c in rest if (c in extra and not has_parts) or not self.overlap(bolus, c)]
        if unclear and not added and (unclear[0] in extra or "bolus" not in self.settled):
            doubt = f"the doses in {quote(unclear[0])} may or may not come on top of those in {quote(bolus)}."
            self.ask("correction_bolus", doubt, unclear)

    def overlap(self, one: str, other: str) -> bool:
        return bool(np.any(self.numbers(one) * self.numbers(other)))

    def covers(self, whole: str, share: str) -> bool:
        """Whether one column's doses are large enough to include the other's."""
        shares = self.numbers(share)
        return bool(np.sum(self.numbers(whole) < shares - 0.01) <= 0.1 * np.count_nonzero(shares))

    def includes_basal(self, column: str) -> bool:
        """Whether a column that is only called insulin has a small dose on most rows."""
        if "basal" in self.mapping or "bolus" in squash(column):
            return False
        doses = self.numbers(column)
        given = doses[doses > 0]
        return len(given) >= max(_FEWEST_ROWS_OF_BASAL, len(doses) / 3) and np.median(given) < _LARGEST_BASAL_DOSE

    def value(self, named: str | None) -> None:
        """A column called `value` holds what the rows' types say, or else what the table is named after."""
        mapping, table = self.mapping, self.table
        plain_dose = "bolus" in mapping.keys() - self.settled and not re.search(
            "bolus|rapid|fast", squash(mapping["bolus"])
        )
        if plain_dose and named in ("long_acting", "basal") and named not in {*mapping, *self.settled}:
            mapping[named] = mapping.pop("bolus")
        if "value" not in mapping or "value" in self.settled:
            return
        types = table.columns[mapping["event_type"]].drop_null().unique()[:100] if "event_type" in mapping else []
        typed = {quantity_named(str(name)) for name in types} - {None}
        if typed and not ("glucose" in mapping and typed == {"glucose"}):
            return
        value = mapping.pop("value")
        named = quantity_named(value + table.units.get(value, "")) or named
        if named and named not in self.settled:
            mapping.setdefault(named, value)

    def kinds(self) -> None:
        """Find by their cells the columns that tell finger sticks from sensor readings, and insulins apart."""
        texts = [
            column
            for column in self.table.columns
            if column not in self.mapping.values() or column == self.mapping.get("event_type")
        ]
        if "glucose" in self.mapping and "glucose_type" not in self.settled:
            for column in texts:
                if re.search(KIND_COLUMN, squash(column)) and self.share(column, "glucose", f"{NOT_SENSOR}|^bg$") > 0:
                    self.mapping.setdefault("glucose_type", column)
        if "bolus" in self.mapping and "bolus_type" not in {*self.mapping, *self.settled}:
            for column in texts:
                enough = 0 if re.search(KIND_COLUMN, squash(column)) else 0.5
                if self.count(column) and self.share(column, "bolus", INSULIN_KIND) > enough:
                    self.mapping.setdefault("bolus_type", column)

    def share(self, column: str, role: str, pattern: str) -> float:
        """Of the column's filled cells beside the role's amounts, the share that match."""
        cells = self.table.columns[column].filter(pa.array(self.numbers(self.mapping[role]) != 0)).drop_null()
        return float(matching(cells, pattern).mean()) if len(cells) and len(cells[:500].unique()) <= 50 else 0
