"""A program that turns a workbook on its standard input into rows of text on its standard output.

The workbook library lays each sheet out as a full rectangle, copies every repeated text, and aborts when memory
runs out. So it runs in a process of its own, with a limit. This file imports nothing from the package, to start fast.

Arguments: the folder that holds the library, the bytes of memory and the seconds of CPU time that it may take.
"""

from __future__ import annotations

import gc
import io
import marshal
import sys
from datetime import timedelta

Sheet = tuple[list[int], list[list[str]]]


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _rows(cells: list[list[object]]) -> Sheet:
    """Each row's number and its cells. Of blank rows that follow each other, only the first is kept."""
    numbers, rows, after_blank = [], [], False
    for number, row in enumerate(cells, 1):
        blank = row.count("") == len(row)
        if not (blank and after_blank):
            numbers.append(number)
            rows.append([cell.strip() if isinstance(cell, str) else _text(cell) for cell in row])
        after_blank = blank
    return numbers, rows


def _limit(memory: int, seconds: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    # No core dump: it would put a person's data on disk.
    for kind, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, memory), (resource.RLIMIT_CPU, seconds)):
        try:  # noqa: SIM105
            # At the hard limit on CPU time, the process would end without a signal that names the cause.
            resource.setrlimit(kind, (most, most + (kind == resource.RLIMIT_CPU)))
        except (ValueError, OSError):
            pass  # A lower limit is in force already, or the system has none of this kind.


def main() -> None:
    """Write the sheets by name, or the reason why the workbook cannot be opened."""
    sys.path.append(sys.argv[1])
    from python_calamine import CalamineWorkbook

    _limit(int(sys.argv[2]), int(sys.argv[3]))
    gc.disable()  # Nothing here is garbage.
    result: dict[str, Sheet] | str
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        sheets = ((name, book.get_sheet_by_name(name)) for name in book.sheet_names)
        result = {name: _rows(sheet.to_python(skip_empty_area=False)) for name, sheet in sheets}  # type: ignore[arg-type]
    except MemoryError:
        raise
    except BaseException as error:  # The library's panics are not `Exception`s.
        if "PyObject pointer is null" in str(error):  # Its way of saying that Python had no memory left.
            raise MemoryError from None
        result = str(error)[:200]
    sys.stdout.buffer.write(marshal.dumps(result))


if __name__ == "__main__":
    main()
