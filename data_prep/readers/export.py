"""The files that are loaded together, so that a reader can look at those beside its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.parsing.content import open_file
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.subjects import home_folder


@dataclass(eq=False)
class Export:
    files: Sequence[File] = ()
    _opened: dict[str, list[Table]] = field(default_factory=dict)

    def beside(self, file: File, pattern: str) -> list[Table]:
        """The tables of the other files in this one's folder or zip whose names match."""
        named = (other for other in self.files if re.search(pattern, other.name.rpartition("/")[2], re.IGNORECASE))
        others = [other for other in named if other is not file and home_folder(other) == home_folder(file)]
        return [table for other in others for table in self._tables(other)]

    def _tables(self, file: File) -> list[Table]:
        if file.name not in self._opened:
            self._opened[file.name] = []
            with suppress(DataError):  # It is reported when its own turn comes.
                content = open_file(file, Report(file=file.name))
                self._opened[file.name] = [] if isinstance(content, bytes) else content
        return self._opened[file.name]
