"""A vendor's column names and words, read from its file in `formats/layouts`.

Patterns are regular expressions for squashed text (see `squash`). `$NAME` stands for that pattern in `vocabulary`.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np

from data_prep.readers import vocabulary
from data_prep.readers.columns import Names, fill_by_position, names
from data_prep.readers.log_table import Format, LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import squash


@dataclass(frozen=True)
class Layout:
    """The sections of a layout file.

    Attributes:
        name: The format's name.
        columns: For each role, patterns for its column, best first. A table of `names` and `never` also excludes
            some, and `"usual"` takes the names that any table may have.
        signatures: A table is of this format if it has a column for every pattern in one of these lists.
        skipped: Signatures of the tables that are left out, by the reason.
        ignored: Why columns are not used, by a pattern for their names.
        words: Patterns for cells, titles and file names, by their meaning.
        positions: For languages that are not known, each role's place in each of the vendor's fixed layouts.
    """

    name: str
    columns: Mapping[str, Names]
    signatures: Sequence[Sequence[str]] = ()
    skipped: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignored: Mapping[str, str] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    positions: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    def fits(self, file: File, table: Table) -> bool:
        return any(table.has(*signature) for signature in (*self.signatures, *self.skipped.values()))

    def why_skipped(self, file: File, table: Table) -> str:
        return next((reason for reason, signature in self.skipped.items() if table.has(*signature)), "")

    def find(self, table: Table, role: str) -> list[str]:
        """The table's columns that could have the role, best first."""
        ranks = {column: rank for column in table.columns if (rank := self.columns[role].rank(column)) is not None}
        return sorted(ranks, key=ranks.__getitem__)

    def says(self, log: LogTable, role: str, meaning: str) -> np.ndarray:
        """Which rows' cells for the role have the meaning."""
        return log.says(role, self.words[meaning])

    def means(self, text: str, meaning: str) -> bool:
        return bool(re.search(self.words[meaning], squash(text)))

    def place(self, table: Table, mapping: dict[str, str], layout: str, start: int = 0) -> None:
        """Give the roles that are still open the columns at their places, counted from `start`."""
        places = {role: start + at for role, at in self.positions[layout].items()}
        fill_by_position(table, mapping, {role: at for role, at in places.items() if 0 <= at < len(table.columns)})

    def format(self, read: Callable[[LogTable], None], **own: Any) -> Format:
        """The format with these names. `own` gives its other fields, or replaces `detect` and `skip`."""
        given: dict[str, Any] = {"detect": self.fits, "skip": self.why_skipped, "ignored": self.ignored, **own}
        return Format(self.name, columns=self.columns, read=read, **given)


def load_layout(name: str) -> Layout:
    text = (files("data_prep.readers") / "formats" / "layouts" / f"{name}.toml").read_text(encoding="utf-8")
    content = tomllib.loads(re.sub(r"\$([A-Z_]+)", lambda word: _shared_pattern(word[1]), text))
    return Layout(**{**content, "columns": {role: _names(role, given) for role, given in content["columns"].items()}})


def _shared_pattern(name: str) -> str:
    return f"(?:{getattr(vocabulary, name)})".replace("\\", "\\\\")


def _names(role: str, given: Any) -> Names:
    if given == "usual":
        return vocabulary.SUBJECT if role == "subject" else vocabulary.LOG_COLUMNS[role]
    return names(*given["names"], never=given["never"]) if isinstance(given, dict) else names(*given)
