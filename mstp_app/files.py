"""Writing files whole or not at all, and never over the data."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

_RESULT_SUFFIXES = (".mstp", ".html", ".pdf")


def write_atomically(path: str | Path, content: bytes) -> None:
    """Write beside the target, then rename. The file is readable by its owner only, as it may hold patient data."""
    target = Path(path)
    if target.exists() and not target.is_file():  # A pipe or a device cannot be renamed over.
        target.write_bytes(content)
        return
    target = target.resolve()
    handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        Path(name).replace(target)
    finally:
        Path(name).unlink(missing_ok=True)


def same_file(first: Path, second: Path) -> bool:
    """Whether writing one would replace the other, through any link or spelling. Neither need exist yet."""
    if first.exists() and second.exists():
        return first.is_file() and first.samefile(second)
    # Names that differ only in case are one file on the usual disks of Windows and macOS.
    return os.path.realpath(first).casefold() == os.path.realpath(second).casefold()


def would_be_read(target: Path, inputs: Iterable[Path]) -> bool:
    """Whether `target` is one of the `inputs`, or a file that could hold data in a folder among them."""
    for path in inputs if target.is_file() else ():
        inside = (file for file in path.rglob("*") if file.suffix.lower() not in _RESULT_SUFFIXES)
        if any(file.is_file() and file.samefile(target) for file in (path, *inside)):
            return True
    return False
