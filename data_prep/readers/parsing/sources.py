"""Files, folders, zips and uploads as one flat list of files. Nothing is ever unpacked to disk."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath

from data_prep.errors import DataError
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.budget import Budget

Source = str | os.PathLike[str] | tuple[str, bytes]
Sources = Source | Iterable[Source]


@dataclass(frozen=True)
class File:
    """A file that has not been read yet.

    Attributes:
        name: What messages and options call it; no two files share one.
        folder: The folder or zip that holds it; empty for a loose upload.
        found: It was met in a folder or a zip rather than named by the user.
        read: Gives its bytes, or raises `DataError`.
        budget: The limit that it shares with the files it is loaded with.
    """

    name: str
    folder: str
    found: bool
    read: Callable[[], bytes]
    budget: Budget = field(default_factory=Budget)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem


def list_files(sources: Sources) -> list[File]:
    """Every file in the sources. A path or an upload that is given twice is listed once."""
    files: list[File] = []
    budget = Budget()
    for source in dict.fromkeys(_each(sources)):
        for file in _upload(*source, budget) if isinstance(source, tuple) else _path(source, budget):
            files.append(file)
            limits.FILES.check(len(files), file.name)
    return _with_unique_names(files)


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


def _upload(name: str, data: bytes, budget: Budget) -> Iterator[File]:
    path = _plain(name)
    budget.given += len(data)
    yield from _opened(File(str(path), "/".join(path.parts[:-1]), False, lambda: data, budget))


def _path(path: Path, budget: Budget) -> Iterator[File]:
    if not path.is_dir():
        yield from _on_disk(path, path.name, False, budget)
        return
    for root, folders, names in os.walk(path):
        folders[:] = sorted(folder for folder in folders if not _hidden(folder))
        for inner in (Path(root, name) for name in sorted(names) if not _hidden(name)):
            yield from _on_disk(inner, inner.relative_to(path.parent).as_posix(), True, budget)


def _on_disk(path: Path, name: str, found: bool, budget: Budget) -> list[File]:
    with suppress(OSError):  # Reading it will say what is wrong.
        budget.given += path.stat().st_size
    return _opened(File(name, path.parent.as_posix(), found, partial(_read_path, path, name), budget))


def _read_path(path: Path, name: str) -> bytes:
    try:
        limits.FILE_BYTES.check(path.stat().st_size, name)
        if not path.is_file():
            raise DataError(f"{name}: this is not an ordinary file.")
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"{name}: it cannot be opened ({error.strerror}). Check the path {path}.") from None


def _opened(file: File) -> list[File]:
    """The file itself, or the members of a zip. A zip that swells too far is refused whole, with all inside it."""
    try:
        return list(_unzip(file))
    except limits.LimitError as error:
        file.budget.forget(file.name)
        return [replace(file, read=partial(_fail, error))]


def _unzip(file: File, depth: int = 1) -> Iterator[File]:
    """A zip that cannot be used stands as a file that says why."""
    if not file.name.lower().endswith(".zip"):
        yield file
        return
    budget = file.budget
    try:
        limits.ZIP_DEPTH.check(depth, file.name)
        archive = budget.open_zip(file.read(), file.name, again=True)
    except DataError as error:
        if isinstance(error, limits.LimitError) and depth <= limits.ZIP_DEPTH.most:
            raise
        yield replace(file, read=partial(_fail, error))
        return
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        path = _plain(member.filename)
        if path.parts and not member.is_dir() and not any(map(_hidden, path.parts)):
            name = f"{file.name}/{path}"
            folder = str(PurePosixPath(file.folder, file.stem, path.parent))
            read = partial(budget.read_member, archive, member, name)
            yield from _unzip(File(name, folder, True, read, budget), depth + 1)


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
