"""Finds the column for each role by its name, and applies the user's own mapping."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from data_prep.errors import AmbiguityError, DataError, Question
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote, squash

# The answer that leaves a role unused.
NO_COLUMN = "none"


@dataclass(frozen=True)
class Names:
    """Patterns for the squashed names of a role's column, best first, and one for names that only look right."""

    ranked: tuple[str, ...]
    never: str = "$^"

    @lru_cache(maxsize=8192)  # noqa: B019  # Instances are small, and compared by value.
    def rank(self, column: str) -> int | None:
        """The first pattern that the name matches, with its unit or without: "BG (mg/dL)" is also "bg"."""
        if re.search(self.never, squash(column)):
            return None
        forms = {squash(column), squash(re.sub(r"[(\[].*", "", column))} - {""}
        return next((at for at, pattern in enumerate(self.ranked) if any(re.search(pattern, f) for f in forms)), None)

    def best(self, columns: Iterable[str]) -> list[str]:
        """The columns that fit best; several if they tie."""
        ranks = {column: rank for column in columns if (rank := self.rank(column)) is not None}
        return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def names(*ranked: str, never: str = "$^") -> Names:
    return Names(ranked, never)


def column_question(file: str, role: str, doubt: str, choices: Iterable[str]) -> AmbiguityError:
    message = f"{file}: {doubt} Choose the {role.replace('_', ' ')} column."
    return AmbiguityError([Question(file, message, "columns", tuple(choices), role)])


def chosen_columns(table: Table, wanted: Mapping[str, str]) -> dict[str, str]:
    """The entries of the user's mapping that this table can serve, spelled as in its header."""
    spellings = {squash(column): column for column in table.columns}
    found = {role: name if name in table.columns else spellings.get(squash(name)) for role, name in wanted.items()}
    return {role: column or "" for role, column in found.items() if column or wanted[role] in ("", NO_COLUMN)}


def check_roles(wanted: Iterable[str], roles: Iterable[str]) -> None:
    for role in wanted:
        if role not in roles:
            raise DataError(f"{quote(role)} is not a column role. The roles are: {', '.join(roles)}.")


def find_columns(table: Table, vocabulary: Mapping[str, Names], chosen: Mapping[str, str]) -> dict[str, str]:
    """A column for each role that has one. Of equally good names, the shortest is taken."""
    mapping = {role: column for role, column in chosen.items() if column}
    for role, known in vocabulary.items():
        if role in chosen:
            continue
        free = [column for column in table.columns if column not in mapping.values() and known.rank(column) is not None]
        best = known.best(column for column in free if table.filled(column).any()) or known.best(free)[:1]
        if best:
            mapping[role] = min(best, key=lambda column: (len(column), column))
    return mapping
