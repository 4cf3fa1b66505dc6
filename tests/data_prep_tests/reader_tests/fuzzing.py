"""Damages files at random. Loading must give a sound result or a `DataError`, and nothing else.

For a long run: `python -m tests.data_prep_tests.reader_tests.fuzzing ROUNDS FILE...`.
"""

import io
import json
import random
import re
import sys
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np

from data_prep import AmbiguityError, DataError, ReadOptions, load
from tests.data_prep_tests.reader_tests.samples import as_zip

CELLS = [
    *(
        "",
        " ",
        "0",
        "-1",
        "1e308",
        "-1e99",
        "9" * 30,
        "nan",
        "inf",
        "1,250",
        "0x10",
        "٣",
        "²",
        "true",
        "Low",
        "x" * 300,
    ),
    *("0001-01-01 00:00", "9999-12-31T23:59:59Z", "2024-02-30 10:00", "2024-03-04T10:00+99:99", "03/04/24", "25:61"),
    *('"', "[", "{}", "[{}]", "null", "\n", "\n\n", "-------", "\0", "\ufeff", "time", "glucose", "Lantus", "../x"),
]
VALUES = [*CELLS, None, True, -1, 1e308, 10**30, [], {}, [None], [[]], [{"value": "x"}], {"a": {"b": 1}}, "\ud800"]
_CELL = re.compile(rb'[^,;\t|\n"<>]+')


def damage(name, data, chance):
    """The file with one thing changed: a member of a zip, a JSON value, a cell, a column, a line or some bytes."""
    if zipfile.is_zipfile(io.BytesIO(data)) and chance.random() < 0.95:
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = {member: archive.read(member) for member in archive.namelist()}
        member = chance.choice([member for member in members if "sheet" in member] or list(members))
        members[member] = damage(member, members[member], chance)
        return as_zip(members.items())[1]
    if name.endswith(".json") and chance.random() < 0.9:
        try:
            return json.dumps(_damage_value(json.loads(data), chance)).encode()
        except ValueError:
            pass
    return _damage_text(data, chance)


def _damage_value(value, chance):
    if not (value and isinstance(value, list | dict)) or chance.random() < 0.08:
        return chance.choice(VALUES)
    value = value.copy()
    key = chance.choice(list(value)) if isinstance(value, dict) else _towards_the_ends(len(value), chance)
    value[key] = _damage_value(value[key], chance)
    if chance.random() < 0.1:
        del value[key]
    return value


def _towards_the_ends(size, chance):
    """Headers and the rarer kinds of row stand first or last."""
    return min(size - 1, int(chance.betavariate(0.4, 0.4) * size))


def _damage_text(data, chance):
    lines, new = data.split(b"\n"), chance.choice(CELLS).encode()
    at, kind = _towards_the_ends(len(lines), chance), chance.randrange(8)
    if kind < 3 and (cells := list(_CELL.finditer(lines[at]))):
        cell = chance.choice(cells)
        lines[at] = lines[at][: cell.start()] + new + lines[at][cell.end() :]
    elif kind == 3:
        separator = max((b",", b";", b"\t", b"|"), key=lines[at].count)
        column, start = chance.randrange(lines[at].count(separator) + 1), chance.choice([0, 1, at])
        replacement = chance.choice([[], [b""], [new]])
        rows = (line.split(separator) for line in lines[start:])
        lines[start:] = [separator.join(row[:column] + replacement + row[column + 1 :]) for row in rows]
    elif kind == 4:
        del lines[at : at + chance.choice([1, 3, 1000])]
    elif kind == 5:
        lines.insert(chance.randrange(len(lines)), chance.choice([lines[at], new]))
    else:
        cut = chance.randrange(len(data) + 1)
        return data[:cut] + (chance.randbytes(3) + data[cut + chance.randrange(9) :] if kind == 6 else b"")
    return b"\n".join(lines)


def damaged(name, data, seed):
    chance = random.Random(f"{name} {seed}")
    for _ in range(chance.randint(1, 3)):
        try:
            data = damage(name, data, chance)
        except (zipfile.BadZipFile, zipfile.zlib.error, EOFError, ValueError, NotImplementedError, RuntimeError):
            break  # It is no longer a zip that could be damaged further.
    return name, data


def check(upload):
    """Load the file, giving the first choice for each question."""
    options = ReadOptions()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(4):
            try:
                return _check_result(load(upload, options))
            except AmbiguityError as error:
                for question in error.questions:
                    options = options.answer(question, question.choices[0])
            except DataError:
                return None
    raise AssertionError(f"The answers do not settle the questions: {options.files}")


def _check_result(cohort):
    assert all(summary.used_rows + summary.left_out_rows == summary.rows for summary in cohort.files)
    for person in cohort.people:
        assert person.glucose["time"].is_unique and person.glucose["value"].between(20, 800).all()
        for events in (person.glucose, person.boluses, person.meals, person.basal, person.long_acting):
            assert events["time"].is_monotonic_increasing and events["time"].notna().all()
            assert not np.isinf(events.iloc[:, 1]).any() and not (events.iloc[:, 1] < 0).any()


if __name__ == "__main__":
    failures = {}
    for path in map(Path, sys.argv[2:]):
        for seed in range(int(sys.argv[1])):
            try:
                check(damaged(path.name, path.read_bytes(), seed))
            except Exception as error:
                frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "data_prep" in frame.filename]
                place = " < ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames[:-3:-1])
                if failures.setdefault(place, error) is error:
                    print(f"{path.name}, seed {seed}, {place}: {error!r:.200}", flush=True)
    sys.exit(bool(failures))
