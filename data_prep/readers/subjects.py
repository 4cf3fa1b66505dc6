"""Decides who is a person: which files and sheets belong together, and what each person is called.

Each table starts under the name in its data, or else under its file's name. `group_by_person` then joins them on
four kinds of evidence: one file, one name apart from words such as `CGM` and dates, one serial number, and one folder.
Tables that name different people are never joined, and nor are tables whose glucose readings disagree.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Literal

import numpy as np

from data_prep.cleaning.events import Part, in_time_order, seconds
from data_prep.errors import DataError, Question
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote, quote_some, squash
from data_prep.readers.vocabulary import (
    DATE_IN_NAME,
    KIND_WORDS,
    METER_WORD,
    NO_NAME,
    SENSOR_WORD,
    SERIAL_COLUMN,
    STREAM_WORDS,
)

Group = list[Part]
# How two records' glucose compares at the times that they share. It is `unknown` if they share hardly any.
Readings = Literal["unknown", "copy", "repeated", "similar", "unclear", "different"]

_FEWEST_SHARED = 12
# Two sensors on one person rarely differ by more than this share.
_SENSORS_DIFFER = 0.22
_CAPTION = re.compile(r"[#\s]*(?:patient|subject|participant|person|name)(?:[ _]?id)?+[\s:=#]+(\S.*)", re.IGNORECASE)


def _without(words: str, name: str) -> str:
    rest = re.sub(f"(?<![a-z])({words})(data|log)?(?![a-z])", "", name, flags=re.IGNORECASE)
    return re.sub(r"([ _.-])[ _.-]+", r"\1", rest).strip(" _.-")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name))


def _personal(name: str) -> str:
    """What is left of a name without dates and words for a kind of data: `012`, for `Food_Log_012`."""
    undated = re.sub(DATE_IN_NAME, "", name, flags=re.IGNORECASE)
    parted = _without(KIND_WORDS, spaced := " ".join(_words(undated)))
    written = _without(KIND_WORDS, undated)
    return written if squash(written) == squash(parted) or parted == spaced else parted


def _key(name: str) -> tuple[str, ...]:
    """The same for `Ana Lopez` and `LopezAna`, and for `P_012` and `p12`."""
    words = [squash(word).lstrip("0") or "0" for word in _words(name)]
    return tuple(sorted(words) if all(map(str.isalpha, words)) else words)


def home_folder(file: File) -> PurePosixPath:
    """The folder of a person's export, above any such as `Insulin data` that hold one stream."""
    folder = PurePosixPath(file.folder)
    while folder.name and not _without(STREAM_WORDS, folder.name):
        folder = folder.parent
    return folder


def named_after_file(file: File, table: Table) -> tuple[str, str]:
    return file.stem, file.folder or "."


def named_without_stream(file: File, table: Table, words: str = "") -> tuple[str, str]:
    """`ana_cgm.csv` and `ana/bolus.csv` are about ana. `words` are a vendor's further ones that name nobody."""
    home = home_folder(file)
    return _without(STREAM_WORDS, _without(words, file.stem) if words else file.stem) or home.name or "Person", str(
        home
    )


def named_by_study(study: str, pattern: str) -> Callable[[File, Table], tuple[str, str]]:
    """A file that still has the study's own name is about that person wherever it lies."""
    return lambda file, table: (file.stem, study) if re.match(pattern, file.stem) else named_after_file(file, table)


def named(words: Iterable[str], otherwise: tuple[str, str]) -> tuple[str, str]:
    """The person of this name, who is the same in every export, unless the words are no name."""
    name = " ".join(" ".join(words).split())
    return otherwise if re.fullmatch(NO_NAME, squash(name)[:40]) else (name, "")


def cells_after(rows: Iterable[Sequence[str]], label: str) -> Sequence[str]:
    """The rest of the first title row that starts with the label."""
    return next((row[1:] for row in rows if row and re.search(label, squash(row[0]))), ())


def serial_numbers(table: Table) -> frozenset[str]:
    """The devices that the table names, without placeholders such as `XXXXX` or `000000`."""
    cells = (cell for name in table.named(SERIAL_COLUMN) for cell in table.columns[name].drop_null().unique()[:50])
    numbers = (squash(str(cell)) for cell in cells)
    return frozenset(n for n in numbers if len(n) >= 5 and len(set(n)) > 2 and re.search(r"\d", n))


def name_tables(tables: Sequence[tuple[Table, Part]]) -> None:
    """Tell apart the people in one file of no known format, by the captions above its tables or by its sheets."""
    sheets = {table.sheet for table, part in tables if "glucose" in part.streams}
    sensors = {sheet for sheet in sheets if re.search(SENSOR_WORD, squash(sheet))}
    # Beside a sheet that is only called "CGM", the other sheets of glucose come from a meter.
    meters = (
        sheets - sensors
        if not all(map(_personal, sensors))
        else {s for s in sheets if re.search(METER_WORD, squash(s))}
    )
    people = {_key(_personal(sheet)): sheet for sheet in sorted(sheets - meters) if _personal(sheet)}
    for table, part in tables:
        part.meter |= table.sheet in meters
        titles = (" ".join(row).strip() for row in table.title_rows if sum(map(bool, row)) <= 2)
        caption = next((found[1] for found in map(_CAPTION.fullmatch, titles) if found), "")
        sheet = people.get(_key(_personal(table.sheet))) if len(people) > 1 else None
        if part.named:
            continue
        if label := (caption if table.repeats else "") or sheet:
            part.subject, part.named = f"{part.subject} [{label}]", True
        elif table.has(SERIAL_COLUMN):  # A device's export, such as Diasend's, has its person's name in the title.
            part.alias = part.subject
            part.subject, part.origin = named([caption], (part.subject, part.origin))
            part.named = not part.origin


def group_by_person(parts: Iterable[Part]) -> dict[str, Group]:
    """Parts by the person's name, in natural order."""
    groups = _by_name(parts)
    groups = _join(groups, lambda part: [(part.home, part.stem)] * bool(part.home), _one_lacks_glucose)
    groups = _join(groups, _places, _one_person_by_file_name)
    groups = _join(groups, lambda part: part.serials, _one_person_by_device)
    # Where several folders each hold one person's glucose, there is a folder for each person.
    wearers = Counter(home for group in groups if _has_sensor(group) for home in {part.home for part in group} if home)
    own = {part.home for group in groups if not _has_sensor(group) for part in group if wearers[part.home] == 1}
    if len(own) > 1:
        groups = _join(groups, lambda part: {part.home} & own, lambda one, other: not _numbered_apart(one, other))
    groups = _join(groups, lambda part: [part.subject], _one_person_by_name)
    return _in_order(_under_aliases(_with_names(groups)))


def _by_name(parts: Iterable[Part]) -> list[Group]:
    """Exports that name one person are joined wherever they lie, unless their readings contradict each other."""
    namesakes: dict[Hashable, Group] = {}
    for part in parts:
        spelled = part.home and not part.origin and not re.search(r"\d", part.subject) and _key(part.subject)
        namesakes.setdefault((spelled or part.subject, part.origin), []).append(part)
    groups: dict[Hashable, Group] = {}
    for name, group in namesakes.items():
        exports = sorted((part for part in group if part.home and not part.origin and part.span), key=lambda p: p.span)
        rivals = [
            (one.home, other.home)
            for one, other in pairwise(exports)
            if (one.home, one.stem) != (other.home, other.stem) and _compare([one], [other]) == "different"
        ]
        for part in group:
            place = "" if not rivals else part.home if len(set(rivals[0])) > 1 else part.stem
            groups.setdefault((name, place), []).append(part)
    return list(groups.values())


def _join(
    groups: list[Group], clues: Callable[[Part], Iterable[Hashable]], one_person: Callable[[Group, Group], bool]
) -> list[Group]:
    """Merge the groups that share a clue and pass the test. Those without glucose need a single group to join."""
    owner = {part: group for group in groups for part in group}
    sharing: dict[Hashable, Group] = {}
    for part in owner:
        for clue in clues(part):
            sharing.setdefault(clue, []).append(part)
    for parts in sharing.values():
        found = list({id(owner[part]): owner[part] for part in parts}.values())
        if len(found) < 2 or len({_key(part.subject) for group in found for part in group if part.named}) > 1:
            continue
        found.sort(key=lambda group: (not _has_sensor(group), min((p.span for p in group if p.span), default=())))
        last, single = found[0], True
        for group in found[1:]:
            if (single or _has_sensor(group)) and one_person(last, group):
                owner.update(dict.fromkeys(group, last))
                last += group
                group.clear()
            elif _has_sensor(group):
                last, single = group, False
    return [group for group in groups if group]


def _has_sensor(group: Group) -> bool:
    return any(part.span and not part.meter for part in group)


def _place(part: Part) -> tuple[PurePosixPath, str]:
    """The nearest name on a file's path that could be a person's, and the folder that holds that name."""
    path, who = PurePosixPath(part.home, part.stem), ""
    while path.name and (not who or _key(_personal(path.name)) in ((), _key(who))):
        path, who = path.parent, who or _personal(path.name)
    return path, who


def _places(part: Part) -> list[Hashable]:
    folder, who = _place(part)
    return [(folder, _key(name)) for name in ([who, part.subject] if part.named else [who]) if part.home]


def _one_lacks_glucose(one: Group, other: Group) -> bool:
    return not (_has_sensor(one) and _has_sensor(other))


def _one_person_by_file_name(one: Group, other: Group) -> bool:
    """Two files of glucose need more than a name: readings that agree, or names that differ only in a date."""
    if _one_lacks_glucose(one, other):
        return True
    first, second = (re.sub(DATE_IN_NAME, "", group[0].stem, flags=re.IGNORECASE) for group in (one, other))
    dated = one[0].stem != other[0].stem and squash(first) == squash(second)
    personal = dated and not re.fullmatch(f"{NO_NAME}|[a-z]", squash(_personal(first))[:40])
    return _compare(one, other) in ("repeated", "similar", *("unknown", "copy") * personal)


def _one_person_by_device(one: Group, other: Group) -> bool:
    """Studies lend one device to several people in turn, whose files are then numbered or in their own folders."""
    together = one[0].home == other[0].home and not _numbered_apart(one, other)
    return _compare(one, other) in ("repeated", *("unknown",) * together)


def _one_person_by_name(one: Group, other: Group) -> bool:
    """Namesakes who both have glucose, in different folders or studies, are one person only if readings repeat."""
    if _one_lacks_glucose(one, other):
        return any(part.named or _personal(part.subject) for part in other)
    stated = any(not part.origin for part in one) != any(not part.origin for part in other)
    readings = _compare(one, other)
    return readings == "repeated" or (stated and readings != "different")


def _numbered_apart(one: Group, other: Group) -> bool:
    """Whether the names are two numbers of one series, such as `patient2` and `patient13`."""
    first, second = (_key(_personal(re.sub(r"\(\d+\)$", "", _name(group)))) for group in (one, other))
    changes = [(a, b) for a, b in zip(first, second, strict=False) if a != b]
    alike = all((a + b).isdigit() and abs(len(a) - len(b)) <= 1 for a, b in changes)
    return len(first) == len(second) and bool(changes) and alike


def _compare(one: Group, other: Group) -> Readings:
    pairs = [
        (a, b)
        for b in other
        for a in one
        if a.span and b.span and a.span[0] <= b.span[1] and b.span[0] <= a.span[1]
        if (a.offsets is None) == (b.offsets is None)
    ]
    if not pairs:
        return "unknown"
    first, second = (in_time_order(*(p.streams["glucose"] for p in set(side))) for side in zip(*pairs, strict=True))
    following = np.searchsorted(seconds(first), seconds(second)).clip(max=len(first) - 1)
    apart = np.abs(seconds(first)[following] - seconds(second))
    here, there, exact = first["value"][following], second["value"], apart == 0
    if exact.any() and np.mean(here[exact] == there[exact]) >= 0.95:
        if exact.sum() == len(first) == len(second):
            return "copy"  # More likely a made-up second person than a second export.
        if len(np.unique(here[exact])) >= _FEWEST_SHARED:
            return "repeated"
    far = (np.abs(here - there) > _SENSORS_DIFFER * (here + there) / 2)[apart <= 300]
    if len(far) < 2 * _FEWEST_SHARED:
        return "unclear" if 2 * far.sum() > len(far) else "unknown"
    return "different" if far.mean() > 0.5 else "similar" if far.mean() < 0.1 else "unclear"


def _name(group: Group) -> str:
    if stated := [part.subject for part in group if part.named]:
        return stated[0]
    if len({part.subject for part in group}) > 1 and len({_key(_place(part)[1]) for part in group}) == 1:
        return _place(group[0])[1] or "Person"
    return group[0].subject


def _with_names(groups: list[Group]) -> dict[str, Group]:
    """People who would share a name are told apart by their folders, or else by their files."""
    namesakes: dict[str, list[Part]] = {}
    for group in groups:
        namesakes.setdefault(_name(group), []).append(group[0])
    people: dict[str, Group] = {}
    for group in groups:
        name, first = _name(group), group[0]
        origins, homes = ({getattr(part, place) for part in namesakes[name]} for place in ("origin", "home"))
        if len(origins) > 1:
            name = "/".join(dict.fromkeys([*_unique_suffix(first.origin, origins), name]))
        elif len(namesakes[name]) > 1:
            name = f"{name} ({'/'.join(_unique_suffix(first.home, homes)) if len(homes) > 1 else first.stem})"
        people[f"{name} ({first.file})" if name in people else name] = group
    return people


def _unique_suffix(origin: str, origins: set[str]) -> tuple[str, ...]:
    """The fewest last folders that tell this origin from the others."""
    own = PurePosixPath(origin).parts
    others = [PurePosixPath(other).parts for other in origins - {origin}]
    return next((own[-n:] for n in range(1, len(own)) if all(other[-n:] != own[-n:] for other in others)), own)


def _under_aliases(people: dict[str, Group]) -> dict[str, Group]:
    """A person with a single export goes by its alias, unless that would confuse them with someone else."""
    aliases = {}
    for name, parts in people.items():
        own = {part.alias for part in [part for part in parts if part.span] or parts}
        aliases[name] = own.pop() if len(own) == 1 else ""
    uses = Counter([*people, *aliases.values()])
    return {aliases[name] if aliases[name] and uses[aliases[name]] == 1 else name: people[name] for name in people}


def renamed(people: Mapping[str, Group], names: Mapping[str, str]) -> dict[str, Group]:
    """The people under the names that the user gave them. Those given one name are merged."""
    for old, new in names.items():
        if old not in people:
            raise DataError(f"There is no person {quote(old)} to rename. The people are {quote_some(people)}.")
        if not new.strip():
            raise DataError(f"The new name for {quote(old)} is empty. Give a name.")
    merged: dict[str, Group] = {}
    for name, group in people.items():
        merged.setdefault(names.get(name, name).strip(), []).extend(group)
    return _in_order(merged)


def pairing_questions(people: Mapping[str, Group], names: Mapping[str, str]) -> Iterator[Question]:
    """Ask about boluses or meals without glucose, where someone whom they could belong to has glucose on these days."""
    held = {name: {stream for part in group for stream in part.streams} for name, group in people.items()}
    for name, group in people.items():
        stream = "boluses" if "boluses" in held[name] else "meals"
        if _has_sensor(group) or stream not in held[name] or name in (*names, *names.values()):
            continue
        owners = [
            other
            for other, own in people.items()
            if other != name and "glucose" in held[other]
            if stream not in held[other] or (len(people) == 2 and not _numbered_apart(group, own))
            if _could_pair(group, own, stream, only_two=len(people) == 2)
        ]
        if owners:
            message = (
                f"{quote(name)} has {stream} but no sensor glucose. On the same days, {quote_some(owners)} "
                f"{'has' if len(owners) == 1 else 'have'} glucose. Whose {stream} are these? "
                f"Choose {quote(name)} if this is a different person."
            )
            yield Question(group[0].file, message, "rename", (*(names.get(one, one) for one in owners), name), name)


def _could_pair(one: Group, other: Group, stream: str, only_two: bool) -> bool:
    if {part.file for part in one} & {part.file for part in other}:
        return False
    if _numbered_apart(one, other) and (not only_two or (one[0].named and other[0].named)):
        return False
    days, worn = (
        {day for part in group if name in part.streams for day in np.unique(seconds(part.streams[name]) // 86_400)}
        for group, name in ((one, stream), (other, "glucose"))
    )
    return 2 * len(days & worn) >= min(len(days), len(worn))


def _in_order(people: Mapping[str, Group]) -> dict[str, Group]:
    return {name: people[name] for name in sorted(people, key=natural_order)}


def natural_order(name: str) -> str:
    """A sort key under which `Subject 2` comes before `Subject 10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
