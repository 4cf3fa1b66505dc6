"""One limit on how far the input may swell, over all its zips, workbooks, JSON and tables together."""

from __future__ import annotations

import bz2
import copy
import io
import lzma
import os
import sys
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from data_prep.errors import DataError
from data_prep.readers.parsing import limits

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError)

_ALWAYS_ALLOWED = 20_000_000
_MOST_GROWTH = 250
# What each thing counts for, and the memory that reading it takes, in bytes.
_MEMBER_SIZE, _TABLE_SIZE = 1_000, 40_000
_CELL_SIZE, _CELL_MEMORY = 4, 20
_VALUE_SIZE, _VALUE_MEMORY = 32, 100
_MEMORY_PER_BYTE = 4
_MEMORY_CHECKED_FROM = 100_000_000
_PIECE = 1 << 20


class Budget:
    """Lets input unpack to 20 MB plus 250 times its own size, and no further than memory allows.

    Every method raises `DataError` before the memory is taken. `place` names the file in that message; the same
    place is counted once, however often it is read.

    Args:
        given: The size of the input as it came, in bytes.
    """

    def __init__(self, given: int = 0) -> None:
        self.given = given
        self._counted: dict[tuple[str, str], int] = {}
        self._total = 0

    @property
    def left(self) -> int:
        """How many more bytes the input may unpack to."""
        return _ALWAYS_ALLOWED + _MOST_GROWTH * self.given - self._total

    def count(self, size: int, place: str, what: str = "unpacked", memory: int = 0) -> None:
        """Count `size` bytes, of which reading needs `memory` at once."""
        more = max(0, size - self._counted.get((place, what), 0))
        if more > self.left:
            raise limits.LimitError(
                f"{place}: {what}, the input grows to {(self._total + more) / 1e6:,.0f} MB, over {_MOST_GROWTH} times "
                "its zipped size or its size on disk. If it really is data, unzip it or save it as plain CSV."
            )
        limits.UNZIPPED_BYTES.check(self._total + more, place)
        if memory > _MEMORY_CHECKED_FROM and memory > (free := free_memory()):
            raise limits.LimitError(
                f"{place}: reading it takes about {memory / 1e6:,.0f} MB of memory, and the limit leaves "
                f"{free / 1e6:,.0f} MB. Load it in smaller parts."
            )
        self._counted[place, what] = self._counted.get((place, what), 0) + more
        self._total += more

    def forget(self, place: str) -> None:
        """Take back what was counted for a refused zip and all inside it, so that other files can still be read."""
        for key in [key for key in self._counted if f"{key[0]}/".startswith(f"{place}/")]:
            self._total -= self._counted.pop(key)

    def open_zip(self, data: bytes, place: str, *, again: bool = False) -> zipfile.ZipFile:
        """The archive, counted by the sizes that it declares. `read_member` never gives more than those.

        With `again` it is counted even if a zip of the same name was.
        """
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
        except ZIP_ERRORS:
            raise DataError(f"{place}: the zip is damaged or cut short. Export or download it again.") from None
        limits.FILES.check(len(archive.infolist()), place)
        size = sum(member.file_size + _MEMBER_SIZE for member in archive.infolist())
        self.count(size + again * self._counted.get((place, "unzipped"), 0), place, "unzipped")
        return archive

    def read_member(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo | str, place: str) -> bytes:
        """A member of an archive from `open_zip`. A name that it lacks is a `KeyError`."""
        info = archive.getinfo(member) if isinstance(member, str) else member
        limits.FILE_BYTES.check(info.file_size, place)
        self.count(0, place, memory=_MEMORY_PER_BYTE * info.file_size)
        if info.flag_bits & 1:
            raise DataError(f"{place}: the zip is protected by a password. Unzip it first.")
        # Python unpacks the other methods without regard to the declared size.
        plain = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        try:
            if not plain:
                _check_true_size(archive, info)
            with archive.open(info) as stream:
                return stream.read(info.file_size)
        except ZIP_ERRORS as error:
            advice = "Unzip it yourself, or export it again."
            raise DataError(f"{place}: it cannot be unzipped ({error}). {advice}") from None

    def count_json(self, text: bytes, place: str) -> None:
        """Count JSON before it is parsed: a value of two characters becomes an object of up to a hundred bytes."""
        self.count_values(text.count(b",") + text.count(b"[") + 2 * text.count(b"{"), len(text), place, "read as JSON")

    def count_values(self, values: int, size: int, place: str, what: str) -> None:
        """Count the lines, elements or values in a text of `size` bytes."""
        self.count(_VALUE_SIZE * values, place, what, _VALUE_MEMORY * values + 2 * size)

    def count_tables(self, tables: int, place: str) -> None:
        """Count a file's tables, each of which takes time however small it is."""
        self.count(_TABLE_SIZE * (tables - 1), place, "split into tables")

    def count_cells(self, cells: int, place: str) -> None:
        """Count a table's rows times its columns before it is built, as blank cells take memory too."""
        limits.CELLS.check(cells, place)
        self.count(_CELL_SIZE * cells, place, "laid out as a table", _CELL_MEMORY * cells)


def _check_true_size(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
    """Refuse a bzip2 or LZMA member that holds more than it declares, without keeping what it holds."""
    packed = copy.copy(info)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, info.compress_size
    del packed.CRC
    with archive.open(packed) as stream:
        data = stream.read()
    unpacker: bz2.BZ2Decompressor | lzma.LZMADecompressor = bz2.BZ2Decompressor()
    if info.compress_type == zipfile.ZIP_LZMA:
        # A zip's LZMA header, rewritten as that of a .lzma file of unknown length.
        unpacker, data = lzma.LZMADecompressor(lzma.FORMAT_ALONE), data[4:9] + b"\xff" * 8 + data[9:]
    elif info.compress_type != zipfile.ZIP_BZIP2:
        raise ValueError("its compression method is not supported")
    size = len(unpacker.decompress(data, _PIECE))
    while not (unpacker.eof or unpacker.needs_input) and size <= info.file_size:
        size += len(unpacker.decompress(b"", _PIECE))
    if size > info.file_size:
        raise ValueError("it holds more than it declares")


def free_memory() -> int:
    """The bytes that this process may still take: the least that the machine, its container and `ulimit` allow."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    page, resident = os.sysconf("SC_PAGE_SIZE"), 0
    with suppress(OSError):
        resident = page * int(Path("/proc/self/statm").read_text().split()[1])
    most = [page * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):
        most.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return max(0, min([*most, *(cap for cap in caps if cap != resource.RLIM_INFINITY)]) - resident)
