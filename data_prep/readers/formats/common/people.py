"""Who an export is about."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import squash
from data_prep.readers.subjects import named_without_stream

# What stands in for a name that was taken out. Files that share it are not about one person.
_NO_NAME = re.compile(
    r"(x|0|anon(ym(ous|ized|ised|e)?)?|redacted|removed|deidentified|hidden|unknown|none|null|nan?"
    r"|(first|last|sur)?name|first|last|patient|participant|subject|user)*"
)


def named(words: Iterable[str], otherwise: tuple[str, str]) -> tuple[str, str]:
    """The person of this name, who is the same in every export, unless the words are no name."""
    name = " ".join(" ".join(words).split())
    return otherwise if _NO_NAME.fullmatch(squash(name)[:40]) else (name, "")


def cells_after(rows: Iterable[Sequence[str]], label: str) -> Sequence[str]:
    """The rest of the first title row that starts with the label."""
    return next((row[1:] for row in rows if row and re.search(label, squash(row[0]))), ())


def named_without(words: str) -> Callable[[File, Table], tuple[str, str]]:
    """As `named_without_stream`, for a vendor whose file names have these words too that name nobody."""

    def subject(file: File, table: Table) -> tuple[str, str]:
        stem = re.sub(f"(?<![a-z])({words})(?![a-z])", "data", file.stem, flags=re.IGNORECASE)
        return named_without_stream(replace(file, name=f"{stem}.csv"), table)

    return subject
