"""Reads the tables in a Stata, SPSS, SAS, R or Parquet file, with their value labels."""

from __future__ import annotations

import marshal
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from data_prep.errors import DataError
from data_prep.readers.parsing import limits, statistical_process
from data_prep.readers.parsing.budget import Budget, free_memory
from data_prep.readers.parsing.table import Table, text_cells

# How each format begins, and its name. R compresses its files as any program might, so their extension counts too.
_FORMATS = {
    "dta": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00-\x1f]", "a Stata file"),
    "sav": (rb"\$FL[23]", "an SPSS file"),
    "por": (rb".{40}ASCII SPSS PORT FILE", "an SPSS file"),
    "sas7bdat": (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file"),
    "xport": (rb"HEADER RECORD\*{7}LIB", "a SAS transport file"),
    "parquet": (rb"PAR1.\x04|PAR1.\x00", "a Parquet file"),
    "r": (rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]", "an R file"),
}
_EXTENSIONS = {"xpt": "xport", "zsav": "sav", "rda": "r", "rdata": "r", "rds": "r"}
# Enough for the libraries and a small table.
_BASE_MEMORY = 500_000_000
_BASE_SECONDS, _BYTES_A_SECOND = 60, 20_000
_MEMORY_PER_BYTE = 4


@dataclass(eq=False)
class LabelledTable(Table):
    """A table in which some cells hold value labels. `codes` has the number behind each, by column."""

    codes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


def value_codes(table: Table, column: str) -> Mapping[str, float]:
    return table.codes.get(column, {}) if isinstance(table, LabelledTable) else {}


def statistical_format(data: bytes, file: str) -> str:
    """The format that the content shows or, if that is not text, the extension; empty for any other file."""
    extension = file.rpartition(".")[2].lower()
    named = _EXTENSIONS.get(extension, extension) if re.search(rb"[\x00-\x08]", data[:1000]) else ""
    shown = (kind for kind, (start, _) in _FORMATS.items() if re.match(start, data, re.DOTALL))
    return next(shown, named if named in _FORMATS else "")


def read_statistical(data: bytes, kind: str, file: str, budget: Budget) -> list[Table]:
    """The file's tables, named if there are several. Rows are numbered from 1."""
    memory = min(_BASE_MEMORY + _MEMORY_PER_BYTE * budget.left, max(_BASE_MEMORY, free_memory()))
    seconds = _BASE_SECONDS + len(data) // _BYTES_A_SECOND
    arguments = ["-P", statistical_process.__file__, kind, str(memory)]
    output = limits.run_reader(arguments, data, file, memory, seconds, "It may be damaged. Save it as CSV.")
    budget.count(len(output), file, "read as text", _MEMORY_PER_BYTE * len(output))
    found = marshal.loads(output)
    if isinstance(found, str) or not found:
        cause = found or "it holds no table with rows"
        raise DataError(f"{file}: it cannot be read as {_FORMATS[kind][1]} ({cause}). Export it again, or as CSV.")
    tables: list[Table] = []
    for name, packed, codes in found:
        cells = pa.ipc.open_stream(packed).read_all()
        limits.COLUMNS.check(cells.num_columns, file)
        limits.ROWS.check(cells.num_rows, file)
        if len(set(cells.column_names)) < cells.num_columns:
            raise DataError(f"{file}: several columns have the same name. Rename them.")
        columns = {column: text_cells(cells[column].combine_chunks()) for column in cells.column_names}
        tables.append(LabelledTable(columns, np.arange(len(cells)) + 1, sheet=name * (len(found) > 1), codes=codes))
    return tables
