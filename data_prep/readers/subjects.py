"""Decides which files are about the same person, and what each person is called."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from data_prep.cleaning.events import Part
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table

_STREAM_WORD = re.compile(
    r"(?<![a-z])(glucose|cgm|sgv|bg|sensor|pump|bolus(es)?|basal|insulin|carbs?|meals?|food|nutrition|activity|steps"
    r"|heart[ _-]?rate|hr|sleep|entries|treatments|readings|manual|data)(?![a-z])",
    re.IGNORECASE,
)


def _without_stream_words(name: str) -> str:
    return re.sub(r"([ _.-])[ _.-]+", r"\1", _STREAM_WORD.sub("", name)).strip(" _.-")


def home_folder(file: File) -> PurePosixPath:
    """The folder of a person's export, above any such as `Insulin data` that hold one stream."""
    folder = PurePosixPath(file.folder)
    while folder.name and not _without_stream_words(folder.name):
        folder = folder.parent
    return folder


def named_without_stream(file: File, table: Table) -> tuple[str, str]:
    """`ana_cgm.csv` and `ana_bolus.csv` are about ana, and so are `ana/cgm.csv` and `ana/bolus.csv`."""
    home = home_folder(file)
    return _without_stream_words(file.stem) or home.name or "Person", str(home)


def group_by_person(parts: Iterable[Part]) -> dict[str, list[Part]]:
    """Parts by subject, in natural order. Namesakes with glucose in different places are kept apart."""
    namesakes: dict[str, list[Part]] = {}
    for part in parts:
        namesakes.setdefault(part.subject, []).append(part)
    people: dict[str, list[Part]] = {}
    for subject, group in namesakes.items():
        apart = len({part.origin for part in group if "glucose" in part.streams} - {""}) > 1
        origins = {part.origin for part in group}
        for part in group:
            name = "/".join(dict.fromkeys([*_telling_end(part.origin, origins), subject])) if apart else subject
            people.setdefault(name, []).append(part)
    return dict(sorted(people.items(), key=lambda item: natural_order(item[0])))


def _telling_end(origin: str, origins: set[str]) -> tuple[str, ...]:
    """The fewest last folders that tell this origin from the others."""
    own = PurePosixPath(origin).parts
    others = [PurePosixPath(other).parts for other in origins - {origin}]
    return next((own[-n:] for n in range(1, len(own)) if all(other[-n:] != own[-n:] for other in others)), own)


def natural_order(name: str) -> str:
    """A sort key under which `Subject 2` comes before `Subject 10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
