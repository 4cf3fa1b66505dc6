"""Chooses the columns of a table of no known format: on good evidence from name and values, or else by asking."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pyarrow as pa

from data_prep.errors import AmbiguityError, Question
from data_prep.readers.columns import NO_COLUMN, column_question, find_columns, names
from data_prep.readers.formats import guessing
from data_prep.readers.formats.guessing import BASAL, BOLUS, CARBS, GLUCOSE, LONG, QUANTITIES, Quantity, quantity_named
from data_prep.readers.parsing.cells import NO, YES
from data_prep.readers.parsing.numbers import parse_words
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, containing, is_dated, matching
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.parsing.times import parse_stamps
from data_prep.readers.vocabulary import (
    AUTOMATIC_BOLUS,
    CARB_WORD,
    GLUCOSE_WORD,
    INSULIN_KIND,
    LOG_COLUMNS,
    NOT_SENSOR,
    RAPID_BRAND,
    SENSOR_WORD,
)
from data_prep.records import MGDL_PER_MMOL

# Further columns of doses, which are added to `bolus`.
ADDED_DOSES = ("correction_bolus", "bolus_2", "bolus_3", "bolus_4")

_DOSE_RANKS = (
    "total.*bolus|bolus.*total",
    "^(?!total).*bolus",
    f"rapid|(?<!break)fast|short|{RAPID_BRAND}",
    "insul",
    "",
)
_FEWEST_ROWS_OF_BASAL, _LARGEST_BASAL_DOSE = 12, 0.5
_BY_VALUES = ("local_time", "utc_offset", "glucose_type", "dose_text", "automatic", "total_insulin", "long_acting")
ROLES = {**LOG_COLUMNS, **dict.fromkeys((*_BY_VALUES, *ADDED_DOSES), names())}

_BY_NAME = {role: known for role, known in LOG_COLUMNS.items() if role not in QUANTITIES}
_GLUCOSE_RANKS = (SENSOR_WORD, f"{GLUCOSE_WORD}|sugar|^(gl|cbg)", "bg|bz|bs", "")
_CARB_RANKS = (f"({CARB_WORD}|cho|kh).*(g|gr|gram+[eso]*)$", f"{CARB_WORD}|cho|kh", "")
NOT_A_READING = f"{NOT_SENSOR}|^bg$"
KIND_COLUMN = "type|kind|source|method|device|origin|event|category"


@dataclass(eq=False)
class Choice:
    """The mapping while it is made. `settled` holds the roles that the user chose or that are being asked about.

    `nutrients` are the columns that no role may take.
    """

    table: Table
    place: str
    mapping: dict[str, str]
    settled: set[str]
    nutrients: list[str]
    questions: list[Question] = field(default_factory=list)

    def free(self) -> list[str]:
        return [column for column in self.table.columns if column not in (*self.mapping.values(), *self.nutrients)]

    def is_open(self, *roles: str) -> bool:
        """Whether none of the roles has a column or is settled."""
        return not {*roles} & {*self.mapping, *self.settled}

    def count(self, column: str) -> int:
        return len(self.table) - self.table.columns[column].null_count

    def numbers(self, column: str) -> np.ndarray:
        words, index = self.table.distinct(column)
        return np.nan_to_num(parse_words(words, ".").values).take(index)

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
                values = guessing.amounts(self.table, column, flags=quantity is BOLUS)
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
            doubt = f"{' or '.join(map(quote, some))} may be {what}, but the name and the values leave that unclear."
            self.ask(role, doubt, some)

    def same(self, one: str, other: str) -> bool:
        """Whether two columns hold the same amounts, perhaps in the two units of glucose."""
        if self.table.columns[one].equals(self.table.columns[other]):
            return True
        first, second = self.numbers(one), self.numbers(other)
        return np.array_equal(first, second) or np.allclose(first, second * MGDL_PER_MMOL, rtol=0.01, atol=1.5)


def choose_columns(file: File, table: Table, chosen: Mapping[str, str], place: str) -> dict[str, str]:
    """A column for each role that has one, starting from those that the user chose."""
    mapping = find_columns(table, _BY_NAME, chosen)
    subject = mapping.get("subject", "")
    if "subject" not in chosen and subject in table.named("^id$") and _numbers_the_rows(table, subject):
        del mapping["subject"]
    choice = Choice(table, place, mapping, set(chosen), guessing.nutrient_columns(table))
    _settle_value(choice, quantity := guessing.quantity_of_table(file, table))
    _choose_glucose(choice)
    choice.take("long_acting", *choice.candidates(LONG), ("",))
    choice.take("basal", *choice.candidates(BASAL), ("rate|uh", ""))
    _choose_doses(choice)
    choice.take("carbs", *choice.candidates(CARBS), _CARB_RANKS)
    plain_dose = "bolus" in mapping.keys() - choice.settled and mapping["bolus"] not in table.named("bolus|rapid|fast")
    if plain_dose and quantity in ("long_acting", "basal") and choice.is_open(quantity):
        mapping[quantity] = mapping.pop("bolus")
    try:
        guessing.complete_time(file, table, mapping, ask_if_tied="time" not in chosen)
    except AmbiguityError as error:
        choice.questions += error.questions
    if "time" in mapping:
        if choice.is_open("glucose", "value"):
            _glucose_without_a_name(choice, file)
        if choice.questions:
            raise AmbiguityError(choice.questions)
    elif timing := [question for question in choice.questions if question.role == "time"]:
        raise AmbiguityError(timing)
    _find_kinds(choice)
    _find_local_time(choice)
    if not mapping.keys() & {"glucose", "value"}:
        mapping.pop("glucose_unit", None)  # A food log's unit is a cup or an ounce.
    if choice.is_open("bolus", "total_insulin", "dose_text"):
        counts = {column: containing(table.columns[column], guessing.DOSE_IN_TEXT).sum() for column in choice.free()}
        if any(counts.values()):
            mapping["dose_text"] = max(counts, key=counts.__getitem__)
    if "subject" not in chosen:
        guessing.complete_subject(table, mapping)
    return mapping


def _numbers_the_rows(table: Table, column: str) -> bool:
    return (len(table) > 1 or bool(table.section)) and len(table.columns[column].unique()) > 0.9 * len(table)


def _find_local_time(choice: Choice) -> None:
    """Beside times in UTC, find the same times on the local clock, or the offset in hours or minutes."""
    table, mapping = choice.table, choice.mapping
    if "time" not in mapping or not choice.free():
        return
    if not (stamps := parse_stamps(table.columns[mapping["time"]][:100])).utc.any():
        return
    for column in choice.free():
        if re.fullmatch("tz|(tz|utc|gmt)offset(h|hours?|min|minutes)?", squash(column)):
            mapping.setdefault("utc_offset", column)
        elif any(map(is_dated, table.sample(column, 1).to_pylist())):
            for local in parse_stamps(table.columns[column][:100]).readings.values():
                ahead = (local - next(iter(stamps.readings.values()))) / np.timedelta64(15, "m")
                if np.mean((np.abs(ahead - ahead.round()) < 0.07) & (np.abs(ahead) > 1) & (np.abs(ahead) < 57)) > 0.9:
                    mapping.setdefault("local_time", column)


def _choose_glucose(choice: Choice) -> None:
    good, some = choice.candidates(GLUCOSE)
    named = [column for column in choice.free() if GLUCOSE.clear(column)]
    sensors = names(SENSOR_WORD).best(named)
    if sensors and not any(map(choice.count, sensors)):
        # The sensor's own column is empty, so whatever else is in mg/dL comes from somewhere else.
        dense = [column for column in [*good, *some] if guessing.wanders_like_glucose(choice.table, column)]
        good, some = [], dense
    elif not good and len(some) == 1 and re.search(f"{GLUCOSE_WORD}|cgm", squash(some[0])):
        meter = re.search(NOT_SENSOR, squash(some[0]))
        good = some if not meter and guessing.wanders_like_glucose(choice.table, some[0]) else []
    choice.take("glucose", good, some, _GLUCOSE_RANKS)
    words = [column for column in sensors or named if choice.count(column)]
    if words and choice.is_open("glucose"):
        choice.mapping["glucose"] = words[0]  # Its cells say Low or High, or are reported as unreadable.


def _glucose_without_a_name(choice: Choice, file: File) -> None:
    hinted = [name for name in choice.free() if any(quantity.suggested_by(name) for quantity in QUANTITIES.values())]
    open_columns = (name for name in choice.free() if name not in hinted or GLUCOSE.doubtful(name))
    likely = guessing.unnamed_glucose(file, choice.table, open_columns)
    if len(likely) == 1 and (guessing.quantity_of_table(file, choice.table) == "glucose" or _only_glucose_fits(choice)):
        choice.mapping["glucose"] = likely[0]
    elif likely:
        doubt = f"no column is named as glucose, but {' or '.join(map(quote, likely))} has values like it."
        choice.ask("glucose", doubt, likely)


def _only_glucose_fits(choice: Choice) -> bool:
    """Whether the table is times and one column with no telling name, whose values are too high for a pulse."""
    column, *others = choice.free()
    if others or choice.mapping.keys() - {"time", "date", "subject"} or GLUCOSE.suggested_by(column):
        return False
    values = choice.numbers(column)
    return bool(np.median(values) >= 110 and values.max() >= 180)


def _settle_value(choice: Choice, named: str | None) -> None:
    """A column called `value` holds what the rows' types say, or else what the table is named after."""
    mapping, table = choice.mapping, choice.table
    if "value" not in mapping or "value" in choice.settled:
        return
    types = table.columns[mapping["event_type"]].drop_null().unique()[:100] if "event_type" in mapping else []
    typed = {quantity_named(str(name)) for name in types} - {None}
    if typed and not (typed == {"glucose"} and ("glucose" in mapping or choice.candidates(GLUCOSE)[0])):
        return
    value = mapping["value"]
    named = quantity_named(value + table.units.get(value, "")) or named
    # In a food log, the amount is that of the food. Only a clearly named column comes before this one.
    rival = named in QUANTITIES and choice.candidates(QUANTITIES[named])[0]
    del mapping["value"]
    if named and named not in choice.settled and not rival and not table.named(guessing.OTHER_NUTRIENT):
        mapping.setdefault(named, value)
        choice.settled.add(named)


def _find_kinds(choice: Choice) -> None:
    """Find by their cells the columns that tell finger sticks from sensor readings, and insulins apart."""
    mapping = choice.mapping
    texts = [name for name in choice.table.columns if name not in mapping.values() or name == mapping.get("event_type")]
    for role, about, marks in (
        ("glucose_type", "glucose", _marks_meter),
        ("bolus_type", "bolus", _marks_insulin),
        ("automatic", "bolus", _marks_automatic),
    ):
        if about in mapping and choice.is_open(role) and (found := [name for name in texts if marks(choice, name)]):
            mapping[role] = found[0]


def _marks_meter(choice: Choice, column: str) -> bool:
    return bool(re.search(KIND_COLUMN, squash(column))) and _share(choice, column, "glucose", NOT_A_READING) > 0


def _marks_insulin(choice: Choice, column: str) -> bool:
    return _share(choice, column, "bolus", INSULIN_KIND) > (0 if re.search(KIND_COLUMN, squash(column)) else 0.5)


def _marks_automatic(choice: Choice, column: str) -> bool:
    """Whether a flag or a kind tells the pump's own boluses. `Auto` on every dose, or as a mode, does not."""
    name = squash(column)
    if re.fullmatch("(bolus)?(is)?(smb|auto(matic|mated)?)(bolus)?", name):
        return bool(matching(choice.table.sample(column), f"{YES}|{NO}|^[01]0?$").all())
    if not re.search(KIND_COLUMN, name) or "mode" in name:
        return False
    return _share(choice, column, "bolus", AUTOMATIC_BOLUS) > 0 or 0 < _share(choice, column, "bolus", "^auto") < 1


def _share(choice: Choice, column: str, role: str, pattern: str) -> float:
    """Of the column's filled cells beside the role's amounts, the share that match."""
    cells = choice.table.columns[column].filter(pa.array(choice.numbers(choice.mapping[role]) != 0)).drop_null()
    return float(matching(cells, pattern).mean()) if len(cells) and len(cells[:500].unique()) <= 50 else 0


def _choose_doses(choice: Choice) -> None:
    """Give `bolus` and the added doses their columns, or `total_insulin` the one that also holds basal."""
    if "total_insulin" in choice.mapping:
        return
    good, some = choice.candidates(BOLUS)
    good = [column for column in good if choice.numbers(column).any()] or good
    meal = [column for column in good if guessing.share_of_dose(column) == "meal"]
    extra = [column for column in good if guessing.share_of_dose(column) == "extra"]
    whole = [column for column in good if column not in meal + extra]
    if meal and extra and not any(_covers(choice, column, meal[0]) for column in whole):
        whole = []
    peers = whole or meal or extra
    # A column for each meal, brand or device: only one of them is filled at a time.
    alike = all(re.search(f"{RAPID_BRAND}|pen|pump", squash(column)) for column in whole)
    apart = not any(_overlap(choice, *pair) for pair in combinations(peers, 2))
    others = peers[1:] if alike and apart and "bolus" not in choice.settled else []
    choice.take("bolus", peers[:1] if others else peers, some, _DOSE_RANKS)
    if "bolus" not in choice.mapping or choice.settled.intersection(ADDED_DOSES):
        return
    bolus = choice.mapping["bolus"]
    on_top = [column for column in extra if bolus in meal or not _covers(choice, bolus, column)]
    if added := [column for column in dict.fromkeys(on_top + others) if column != bolus]:
        choice.mapping.update(zip(ADDED_DOSES, added, strict=False))
        return
    unclear = [] if meal or "total" in squash(bolus) else extra
    if "bolus" not in choice.settled:
        unclear = unclear + [column for column in good if not _overlap(choice, bolus, column)]
    if unclear := [column for column in dict.fromkeys(unclear) if column != bolus and choice.numbers(column).any()]:
        doubt = f"the doses in {quote(unclear[0])} may or may not come on top of those in {quote(bolus)}."
        choice.ask("correction_bolus", doubt, unclear)
    elif not choice.settled & {"bolus", "total_insulin"} and _includes_basal(choice, bolus):
        choice.mapping["total_insulin"] = choice.mapping.pop("bolus")


def _overlap(choice: Choice, one: str, other: str) -> bool:
    return bool(np.any(choice.numbers(one) * choice.numbers(other)))


def _covers(choice: Choice, whole: str, share: str) -> bool:
    """Whether one column's doses are large enough to include the other's."""
    shares = choice.numbers(share)
    return bool(np.sum(choice.numbers(whole) < shares - 0.01) <= 0.1 * np.count_nonzero(shares))


def _includes_basal(choice: Choice, column: str) -> bool:
    """Whether a column that is only called insulin has a small dose on most rows."""
    if "basal" in choice.mapping or "bolus" in squash(column):
        return False
    doses = choice.numbers(column)
    given = doses[doses > 0]
    return len(given) >= max(_FEWEST_ROWS_OF_BASAL, len(doses) / 3) and bool(np.median(given) < _LARGEST_BASAL_DOSE)
