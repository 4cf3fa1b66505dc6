"""How much input is accepted. A hundred people for a year are about 10 million rows, or 0.4 to 1 GB of CSV."""

from __future__ import annotations

import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from data_prep.errors import DataError


class LimitError(DataError):
    """The input is larger than a stated limit."""


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    advice: str = "Load it in smaller parts."

    def check(self, amount: float, place: str) -> None:
        if amount > self.most:
            raise LimitError(f"{place}: {amount:,.0f} {self.unit} is over the limit of {self.most:,}. {self.advice}")


@contextmanager
def memory_guard(place: str) -> Iterator[None]:
    """Turn running out of memory into a refusal."""
    try:
        yield
    except MemoryError:
        raise LimitError(f"{place}: reading takes more memory than the limit. Load it in smaller parts.") from None


def run_reader(arguments: list[str], data: bytes, file: str, memory: int, seconds: int, advice: str) -> bytes:
    """What a Python program writes when it is given the data. It is stopped after `seconds` on the clock.

    `memory` is the limit that the program sets itself, and `advice` is for a file that passes either limit.
    """
    retry = "The file itself may be fine. Try again, or save it as CSV."
    start = time.monotonic()
    try:
        process = subprocess.run([sys.executable, *arguments], input=data, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        process = None
    except OSError as error:
        raise DataError(f"{file}: its reader could not start ({error.strerror}). {retry}") from None
    if process is None or -process.returncode == getattr(signal, "SIGXCPU", None):
        stopped = f"was stopped after {time.monotonic() - start:,.0f} seconds"
        raise LimitError(f"{file}: reading took longer than the time limit, and {stopped}. {advice}")
    if not (code := process.returncode):
        return process.stdout
    if b"MemoryError" in process.stderr or b"memory allocation" in process.stderr:
        raise LimitError(f"{file}: reading takes more memory than its limit of {memory / 1e6:,.0f} MB. {advice}")
    last_line = process.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    cause = f"it was stopped by signal {-code}" if code < 0 else last_line or f"exit status {code}"
    raise DataError(f"{file}: its reader failed ({cause}). {retry}")


FILE_BYTES = Limit(4_000_000_000, "bytes")
UNZIPPED_BYTES = Limit(20_000_000_000, "bytes when unzipped")
ZIP_DEPTH = Limit(3, "zips inside each other", "Unzip it first.")
FILES = Limit(20_000, "files")
TABLES = Limit(5_000, "tables in one file", "Put the rows under one header.")
ROWS = Limit(50_000_000, "rows")
TOTAL_ROWS = Limit(300_000_000, "rows and events over all files")
COLUMNS = Limit(2_000, "columns", "Keep only the columns that you need.")
CELLS = Limit(1_000_000_000, "cells")
SHEET_CELLS = Limit(50_000_000, "cells in a sheet", "Save the table as CSV.")
XML_DEPTH = Limit(20, "levels of XML nesting", "An OhioT1DM file has four.")
PEOPLE = Limit(10_000, "people", "Check which column names the person.")
SPAN_DAYS = Limit(7_305, "days from first to last event", "Check the dates.")
TOTAL_DAYS = Limit(365_250, "days over all people")
