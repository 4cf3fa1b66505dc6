"""Files, folders, zips and uploads as one flat list of files. Nothing is ever unpacked to disk."""

from __future__ import annotations

import io
import lzma
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

from data_prep.errors import DataError
from data_prep.readers.parsing import limits

Source = str | os.PathLike[str] | tuple[str, bytes]
Sources = Source | Iterable[Source]

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError)
_RATIO_CHECKED_FROM = 20_000_000


@dataclass(frozen=True)
class File:
    """A file that has not been read yet.

    Attributes:
        name: What messages and options call it; no two files share one.
        folder: The folder or zip that holds it; empty for a loose upload.
        found: It was met in a folder or a zip rather than named by the user.
        read: Gives its bytes, or raises `DataError`.
    """

    name: str
    folder: str
    found: bool
    read: Callable[[], bytes]

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem


def list_files(sources: Sources) -> list[File]:
    """Every file in the sources. A path or an upload that is given twice is listed once."""
    files: list[File] = []
    for source in dict.fromkeys(_each(sources)):
        for file in _upload(*source) if isinstance(source, tuple) else _path(source):
            files.append(file)
            limits.FILES.check(len(files), file.name)
    return _with_unique_names(files)


def check_unzipped_size(archive: zipfile.ZipFile, place: str) -> None:
    """Refuse an archive by the sizes it declares, which also bound what is ever read from it."""
    size = sum(member.file_size for member in archive.infolist())
    limits.FILES.check(len(archive.infolist()), place)
    limits.UNZIPPED_BYTES.check(size, place)
    if size > _RATIO_CHECKED_FROM:
        limits.ZIP_RATIO.check(size / max(1, sum(member.compress_size for member in archive.infolist())), place)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: str) -> bytes:
    limits.FILE_BYTES.check(member.file_size, place)
    if member.flag_bits & 1:
        raise DataError(f"{place}: the zip is protected by a password. Unzip it first.")
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size)
    except ZIP_ERRORS as error:
        raise DataError(f"{place}: it cannot be unzipped ({error}). Unzip it yourself, or export it again.") from None


def _each(sources: Sources) -> Iterator[Path | tuple[str, bytes]]:
    if isinstance(sources, str | os.PathLike):
        yield Path(os.path.normpath(Path(sources).absolute()))
    elif isinstance(sources, tuple) and len(sources) == 2 and isinstance(sources[1], bytes | bytearray | memoryview):
        yield str(sources[0]), bytes(sources[1])
    elif isinstance(sources, Iterable):
        for source in sources:
            yield from _each(source)
    else:
        raise DataError(f"A source must be a path or a (name, bytes) pair; got {type(sources).__name__}.")


def _plain(name: str) -> PurePosixPath:
    return PurePosixPath(*(part for part in re.split(r"[/\\]", name) if part not in ("", ".", "..")))


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _upload(name: str, data: bytes) -> Iterator[File]:
    path = _plain(name)
    yield from _unzip(File(str(path), "/".join(path.parts[:-1]), False, lambda: data))


def _path(path: Path) -> Iterator[File]:
    if not path.is_dir():
        yield from _unzip(File(path.name, path.parent.as_posix(), False, partial(_read_path, path, path.name)))
        return
    for root, folders, names in os.walk(path):
        folders[:] = sorted(folder for folder in folders if not _hidden(folder))
        for inner in (Path(root, name) for name in sorted(names) if not _hidden(name)):
            name = inner.relative_to(path.parent).as_posix()
            yield from _unzip(File(name, inner.parent.as_posix(), True, partial(_read_path, inner, name)))


def _read_path(path: Path, name: str) -> bytes:
    try:
        limits.FILE_BYTES.check(path.stat().st_size, name)
        if not path.is_file():
            raise DataError(f"{name}: this is not an ordinary file.")
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"{name}: it cannot be opened ({error.strerror}). Check the path {path}.") from None


def _unzip(file: File, depth: int = 1) -> Iterator[File]:
    """The file itself, or the members of a zip. A zip that cannot be used stands as a file that says why."""
    if not file.name.lower().endswith(".zip"):
        yield file
        return
    try:
        limits.ZIP_DEPTH.check(depth, file.name)
        archive = zipfile.ZipFile(io.BytesIO(file.read()))
        check_unzipped_size(archive, file.name)
    except ZIP_ERRORS as error:
        damaged = DataError(f"{file.name}: the zip is damaged or cut short. Export or download it again.")
        yield replace(file, read=partial(_fail, error if isinstance(error, DataError) else damaged))
        return
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        path = _plain(member.filename)
        if not member.is_dir() and not any(map(_hidden, path.parts)):
            name = f"{file.name}/{path}"
            folder = str(PurePosixPath(file.folder, file.stem, path.parent))
            yield from _unzip(File(name, folder, True, partial(read_member, archive, member, name)), depth + 1)


def _fail(error: DataError) -> bytes:
    raise error


def _with_unique_names(files: list[File]) -> list[File]:
    """Namesakes get their folder's name in front, and a number if that is not enough."""
    uses = Counter(file.name for file in files)
    seen: Counter[PurePosixPath] = Counter()
    named = []
    for file in files:
        prefix = PurePosixPath(file.folder).name if uses[file.name] > 1 and "/" not in file.name else ""
        path = PurePosixPath(prefix, file.name)
        seen[path] += 1
        number = f" ({seen[path]})" if seen[path] > 1 else ""
        named.append(replace(file, name=str(path.parent / f"{path.stem}{number}{path.suffix}")))
    return named
