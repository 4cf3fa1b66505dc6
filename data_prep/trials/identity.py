"""Works out who each row is about where no column is named as the subject."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from data_prep.errors import Question
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.parsing.times import parse_stamps
from data_prep.trials.questions import question

ROW_NUMBERS = ("column1", "unnamed0", "index", "row", "rownumber", "rownames", "x", "obs")
_FEWEST_PEOPLE = 5
SITE = "^(study|trial)?(site|cent(er|re)|clinic|hospital|country|region)(id|no|code|number)?$"
_LIKE_A_LABEL = re.compile(
    r"(?i:(^|[\W_])(id|code|no|nr|num|number|key|name|mrn)$|^id[\W_]|^(subj|patient|particip|person)[a-z]{0,4}(id|code)?$)"
    r"|[a-z](ID|Id|No|Code|Number)$"
)


def holds_each_once(table: Table, column: str) -> bool:
    cells = table.columns[column].drop_null()
    return len(cells.unique()) == len(cells) > 0


def is_label(table: Table, column: str) -> bool:
    """Whether the column only names or numbers the rows, and so says nothing about them."""
    if not holds_each_once(table, column) or not table.filled(column).all():
        return False
    values = parse_numbers(table.columns[column]).values
    if squash(column) == "x":  # What R calls the row names of a file that it wrote itself.
        return bool((np.diff(values) == 1).all())
    return squash(column) in ROW_NUMBERS or (bool(_LIKE_A_LABEL.search(column)) and not (values % 1 > 0).any())


def find_subject(
    table: Table, mapping: dict[str, str], chosen: Mapping[str, str], file: str, guided: bool
) -> Iterator[Question]:
    """Add the subject to the mapping if a column plainly names each row's person; ask if that stays open."""
    if "subject" in {**mapping, **chosen} or "episode" in mapping or _is_one_sequence(table, mapping):
        return
    free = [column for column in table.columns if column not in mapping.values()]
    repeating = [column for column in free if _could_group(table, column)]
    unique = [column for column in free if is_label(table, column) or _is_unique_text(table, column)]
    named = [column for column in unique if squash(column) not in ROW_NUMBERS and _LIKE_A_LABEL.search(column)]
    if named and not any(map(_LIKE_A_LABEL.search, repeating)):
        mapping["subject"] = named[0]
    elif repeating or "stage" in mapping or not (guided or unique) or _remembers(table, mapping):
        doubt = f"{quote(repeating[0])} could tell people apart" if repeating else "no column tells people apart"
        labels = [column for column in free if len(table.columns[column].unique()) >= _FEWEST_PEOPLE]
        whole = [column for column in labels if not (parse_numbers(table.sample(column)).values % 1 > 0).any()]
        choices = dict.fromkeys([*repeating, *unique, *whole])
        yield question(file, f"{doubt}. Who is each row about?", "columns", choices, "subject")
    else:
        mapping["subject"] = ""


def _is_one_sequence(table: Table, mapping: Mapping[str, str]) -> bool:
    """Whether the rows are one person's decisions: numbered, or timed, one after another."""
    column = mapping.get("stage") or mapping.get("time")
    if column is None:
        return False
    if "stage" in mapping and table.named("^(study)?day(instudy|index|number)?$|^date$"):
        return not any(_LIKE_A_LABEL.search(other) and _could_group(table, other) for other in table.columns)
    if not holds_each_once(table, column):
        return False
    cells = table.columns[column].drop_null()
    values = parse_numbers(cells).values
    if np.isnan(values).any():
        return any(":" in cell for cell in cells[:5].to_pylist()) or _evenly_dated(table, column)
    return "stage" in mapping or bool((np.diff(values) > 0).all())


def _evenly_dated(table: Table, column: str) -> bool:
    steps = (np.diff(np.sort(times)) for times in parse_stamps(table.columns[column].drop_null()).readings.values())
    return any(len(step) and np.mean(step == step.min()) > 0.8 for step in steps)


def _is_unique_text(table: Table, column: str) -> bool:
    return holds_each_once(table, column) and bool(parse_numbers(table.sample(column)).unreadable.all())


def _could_group(table: Table, column: str) -> bool:
    """Whether the column's values repeat as a person's label would: it is named like one, comes in many runs, or
    is text with many values."""
    words, index = distinct(table.columns[column])
    if not 2 <= len(words) <= 0.9 * len(index) or re.search(SITE, squash(column)):
        return False
    if _LIKE_A_LABEL.search(column):
        return True
    counts = np.bincount(index)
    in_runs = np.count_nonzero(np.diff(index)) < len(words)
    if len(words) >= _FEWEST_PEOPLE and (in_runs or counts.min() == counts.max()):
        return True
    return len(words) > max(20, len(index) / 50) and bool(parse_numbers(words[:50]).unreadable.mean() > 0.9)


def _remembers(table: Table, mapping: Mapping[str, str]) -> bool:
    """Whether other columns mostly repeat the row above, as one person's age does from visit to visit."""
    for column in table.columns.keys() - mapping.values():
        words, index = distinct(table.columns[column])
        by_chance = ((np.bincount(index) / len(index)) ** 2).sum()
        if len(words) >= 2 * _FEWEST_PEOPLE and np.mean(np.diff(index) == 0) > by_chance + 0.4:
            return True
    return False
