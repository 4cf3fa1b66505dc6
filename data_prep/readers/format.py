"""A kind of table: its column names and words, from a file in `formats/layouts`, and the functions that read it.

Patterns are regular expressions for squashed text (see `squash`). `$NAME` stands for that pattern in `vocabulary`.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np

from data_prep.readers import vocabulary
from data_prep.readers.columns import Names, find_columns, names
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import squash
from data_prep.readers.subjects import named_after_file, named_without_stream


@dataclass(frozen=True)
class Format:
    """The functions come from the format's module, and the rest from its layout file.

    Attributes:
        columns: For each role, patterns for its column, best first. A table of `names` and `never` also excludes
            some, and `"usual"` takes the names that any table may have.
        read: Adds the table's events.
        signatures: A table is of this format if it has a column for every pattern in one of these lists.
        skipped: Signatures of the tables that are left out, by the reason.
        ignored: Why columns are not used, by a pattern for their names.
        words: Patterns for cells, titles and file names, by their meaning. `file_words` in a file's name name nobody.
        positions: For languages that are not known, each role's place in each of the vendor's fixed layouts.
        date_order: The order that the format writes, for dates that cannot be settled otherwise.
        mostly_empty: Its tables share a header, so a column that holds nothing has no role.
        called_after_file: The name in the export only joins it to others: alone, its person has the file's name.
        resembles: Recognises a table that has no signature. Its columns then stand as in `positions["export"]`, if any.
        skip: A further reason to leave a table out; empty if there is none.
        prepare: Gives the table to read in place of the one detected, such as one with derived columns.
        choose: Finds all the columns, given the user's choices and the table's place, in place of `columns`.
        complete: Adds to a mapping the columns that names did not find; the user's choices are there already.
        subject: Who a table without a subject column is about, and its `Part.origin`.
    """

    name: str
    columns: Mapping[str, Names]
    read: Callable[[LogTable], None]
    signatures: Sequence[Sequence[str]] = ()
    skipped: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignored: Mapping[str, str] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    positions: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    date_order: str | None = None
    mostly_empty: bool = False
    called_after_file: bool = False
    resembles: Callable[[File, Table], bool] = lambda file, table: False
    skip: Callable[[File, Table], str] = lambda file, table: ""
    prepare: Callable[[File, Table], Table] = lambda file, table: table
    choose: Callable[[File, Table, Mapping[str, str], str], dict[str, str]] | None = None
    complete: Callable[[File, Table, dict[str, str]], None] = lambda file, table, mapping: None
    subject: Callable[[File, Table], tuple[str, str]] = named_after_file

    def has_signature(self, table: Table) -> bool:
        return any(table.has(*signature) for signature in (*self.signatures, *self.skipped.values()))

    def detect(self, file: File, table: Table) -> bool:
        return self.has_signature(table) or self.resembles(file, table)

    def why_skipped(self, file: File, table: Table) -> str:
        reasons = (reason for reason, signature in self.skipped.items() if table.has(*signature))
        return next(reasons, "") or self.skip(file, table)

    def map_columns(
        self, file: File, table: Table, chosen: Mapping[str, str], place: str = ""
    ) -> tuple[dict[str, str], list[str]]:
        """The column for each role, and the roles that were inferred. What the user chose overrides the rest."""
        mapping = self.choose(file, table, chosen, place) if self.choose else find_columns(table, self.columns, chosen)
        certain = {*chosen} if self.choose else {*chosen, *mapping}
        if "export" in self.positions and self.resembles(file, table):
            self.place(table, mapping, "export")
        self.complete(file, table, mapping)
        if self.mostly_empty:
            mapping = {role: column for role, column in mapping.items() if table.filled(column).any()}
        if "time" in chosen and mapping.get("date") == chosen["time"]:
            # The user named the dates, and their times of day were found beside them.
            chosen = {role: column for role, column in chosen.items() if role != "time"}
            certain.remove("time")
        mapping = {role: column for role, column in {**mapping, **chosen}.items() if column}
        return mapping, [role for role in mapping if role not in certain]

    def find(self, table: Table, role: str) -> list[str]:
        """The table's columns that could have the role, best first."""
        ranks = {column: rank for column in table.columns if (rank := self.columns[role].rank(column)) is not None}
        return sorted(ranks, key=ranks.__getitem__)

    def place(self, table: Table, mapping: dict[str, str], layout: str, start: int = 0) -> None:
        """Give the roles that are still open the columns at their places, counted from `start`."""
        columns = list(table.columns)
        for role, at in self.positions[layout].items():
            if 0 <= start + at < len(columns) and columns[start + at] not in mapping.values():
                mapping.setdefault(role, columns[start + at])

    def says(self, log: LogTable, role: str, meaning: str) -> np.ndarray:
        """Which rows' cells for the role have the meaning."""
        return log.says(role, self.words[meaning])

    def means(self, text: str, meaning: str) -> bool:
        return bool(re.search(self.words[meaning], squash(text)))


def load_format(layout: str, read: Callable[[LogTable], None], **functions: Any) -> Format:
    """The format that a layout file describes."""
    text = (files("data_prep.readers") / "formats" / "layouts" / f"{layout}.toml").read_text(encoding="utf-8")
    content = tomllib.loads(re.sub(r"\$([A-Z_]+)", _shared_pattern, text))
    content["columns"] = {role: _names(role, given) for role, given in content["columns"].items()}
    if words := content.get("words", {}).get("file_words"):
        content["subject"] = partial(named_without_stream, words=words)
    return Format(read=read, **content, **functions)


def _shared_pattern(name: re.Match[str]) -> str:
    return f"(?:{getattr(vocabulary, name[1])})".replace("\\", "\\\\")


def _names(role: str, given: Any) -> Names:
    if given == "usual":
        return vocabulary.SUBJECT if role == "subject" else vocabulary.LOG_COLUMNS[role]
    return names(*given["names"], never=given["never"]) if isinstance(given, dict) else names(*given)
