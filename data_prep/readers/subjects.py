"""Decides which files are about the same person, and what each person is called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np

from data_prep.cleaning.events import Part, in_time_order, seconds
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import squash

_FEWEST_SHARED = 12
_SENSORS_DIFFER = 0.22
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
    """Parts by subject, in natural order.

    Namesakes with glucose in different places are kept apart, unless they share readings. Exports that name one
    person are joined wherever they lie, unless their readings contradict each other.
    """
    people: dict[str, list[Part]] = {}
    for subject, group in _namesakes(list(parts)).items():
        origins = {part.origin for part in group}
        apart = len({part.origin for part in group if "glucose" in part.streams} - {""}) > 1 and not _overlap(group)
        rivals = _contradiction(group)
        homes = {part.home for part in group}
        for part in group:
            name = "/".join(dict.fromkeys([*_telling_end(part.origin, origins), subject])) if apart else subject
            if rivals and not apart:
                by_home = rivals[0].home != rivals[1].home
                name = f"{subject} ({'/'.join(_telling_end(part.home, homes)) if by_home else part.stem})"
            people.setdefault(name, []).append(part)
    return dict(sorted(_under_aliases(people).items(), key=lambda item: natural_order(item[0])))


def _under_aliases(people: dict[str, list[Part]]) -> dict[str, list[Part]]:
    """A person with a single export goes by its alias, unless that would confuse them with someone else."""
    aliases = {}
    for name, parts in people.items():
        own = {part.alias for part in _by_first_reading(parts) or parts}
        aliases[name] = own.pop() if len(own) == 1 else ""
    uses = Counter([*people, *aliases.values()])
    return {aliases[name] if aliases[name] and uses[aliases[name]] == 1 else name: people[name] for name in people}


def _namesakes(parts: list[Part]) -> dict[str, list[Part]]:
    """`Ana Lopez` and `LopezAna` are one name. And if that is who `ana.csv` names, `ana_bolus.csv` is about her."""
    spellings: dict[tuple[str, ...], str] = {}
    in_file: dict[tuple[str, str], set[str]] = {}
    names = {}
    for part in parts:
        names[part] = part.subject
        if part.home and not part.origin:
            words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", part.subject))
            if words and all(word.isalpha() for word in words):
                names[part] = spellings.setdefault(tuple(sorted(map(squash, words))), part.subject)
            in_file.setdefault((part.home, _without_stream_words(part.stem)), set()).add(names[part])
    groups: dict[str, list[Part]] = {}
    for part in parts:
        stem = _without_stream_words(part.stem)
        owners = set() if part.named or "glucose" in part.streams else in_file.get((part.home, stem), set())
        groups.setdefault(min(owners) if len(owners) == 1 else names[part], []).append(part)
    return groups


def _by_first_reading(group: Iterable[Part]) -> list[Part]:
    return sorted(
        (part for part in group if "glucose" in part.streams), key=lambda p: p.streams["glucose"]["time"].min()
    )


def _contradiction(group: list[Part]) -> tuple[Part, Part] | None:
    """Two exports under one name whose glucose differs at the same times by more than two sensors' would."""
    for one, other in pairwise(_by_first_reading(part for part in group if part.home and not part.origin)):
        if (one.home, one.stem) == (other.home, other.stem) or (one.offsets is None) != (other.offsets is None):
            continue
        first, second = (in_time_order(part.streams["glucose"]) for part in (one, other))
        following = np.searchsorted(seconds(first), seconds(second)).clip(max=len(first) - 1)
        near = np.abs(seconds(first)[following] - seconds(second)) <= 300
        here, there = first["value"][following[near]], second["value"][near]
        if (
            len(here) >= 2 * _FEWEST_SHARED
            and np.mean(np.abs(here - there) > _SENSORS_DIFFER * (here + there) / 2) > 0.5
        ):
            return one, other
    return None


def _overlap(group: list[Part]) -> bool:
    """Whether namesakes in different places are one person's exports: each repeats readings of another."""
    for one, other in pairwise(part.streams["glucose"] for part in _by_first_reading(group)):
        _, here, there = np.intersect1d(one["time"], other["time"], return_indices=True)
        values = one["value"][here]
        # A copy of a whole file is more likely a made-up second person than a second export.
        copy = len(here) == len(one) == len(other)
        if copy or len(np.unique(values)) < _FEWEST_SHARED or np.mean(values == other["value"][there]) < 0.95:
            return False
    return True


def _telling_end(origin: str, origins: set[str]) -> tuple[str, ...]:
    """The fewest last folders that tell this origin from the others."""
    own = PurePosixPath(origin).parts
    others = [PurePosixPath(other).parts for other in origins - {origin}]
    return next((own[-n:] for n in range(1, len(own)) if all(other[-n:] != own[-n:] for other in others)), own)


def natural_order(name: str) -> str:
    """A sort key under which `Subject 2` comes before `Subject 10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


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
