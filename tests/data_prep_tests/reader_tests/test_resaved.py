"""A file that was saved again, in another way, reads like the original."""

import csv

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_prep import DataError, load
from tests.data_prep_tests.reader_tests.samples import TABLES, as_csv, as_workbook, assert_same_person, upload


def each(rows, kind, change):
    return [[change(cell) if isinstance(cell, kind) else cell for cell in row] for row in rows]


def dates(spelling):
    return lambda rows: each(rows, pd.Timestamp, lambda time: time.strftime(spelling))


def comma_decimals(rows):
    return each(rows, float, lambda number: str(number).replace(".", ","))


FORMS = {
    "byte-order mark": lambda rows: as_csv(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: as_csv(rows, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: as_csv(rows).encode("utf-16-be"),
    "Windows code page": lambda rows: as_csv(rows).replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": lambda rows: as_csv(rows).replace("\n", "\r"),
    "no final line end": lambda rows: as_csv(rows).rstrip(),
    "semicolons and decimal commas": lambda rows: as_csv(comma_decimals(rows), ";"),
    "quoted decimal commas": comma_decimals,
    "all quoted, with spaces": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "separator line": lambda rows: "sep=|\n" + as_csv(rows, "|"),
    "code fence": lambda rows: f"```csv\n{as_csv(rows)}```\n",
    "title rows": lambda rows: [["Export"], [], ["Made by", "A clinic"], ["Date", "2024-05-01"], *rows],
    "empty rows": lambda rows: [*rows[:5], [], [" "], *rows[5:], [""] * len(rows[0])],
    "units row": lambda rows: [rows[0], ["unit"] * len(rows[0]), *rows[1:]],
    "totals row": lambda rows: [*rows, ["Total", *[999] * (len(rows[0]) - 1)]],
    "capitals": lambda rows: [[f"{name.upper()} " for name in rows[0]], *rows[1:]],
    "columns reversed": lambda rows: [row[::-1] for row in rows],
    "rows reversed": lambda rows: [rows[0], *rows[:0:-1]],
    "rows twice": lambda rows: [*rows, *rows[1:]],
    "trailing separator": lambda rows: [[*row, ""] for row in rows],
    "exponents": lambda rows: each(rows, float, "{:e}".format),
    "day first": dates("%d/%m/%Y %H:%M"),
    "month first, 12 hours": dates("%m-%d-%Y %I:%M %p"),
    "dots and a short year": dates("%d.%m.%y %H:%M:%S"),
    "month name": dates("%a, %d %b %Y %H:%M"),
    "month name first": dates("%B %d, %Y %I:%M:%S %p"),
    "year and slashes": dates("%Y/%m/%d %H:%M"),
    "UTC": dates("%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": dates("%Y-%m-%dT%H:%M:%S+05:30"),
    "bare midnight": lambda rows: as_csv(rows).replace(" 00:00:00", ""),
    "epoch seconds": lambda rows: each(rows, pd.Timestamp, lambda time: int(time.timestamp())),
    "epoch milliseconds": lambda rows: each(rows, pd.Timestamp, lambda time: int(time.timestamp()) * 1000),
    "serial dates": lambda rows: each(rows, pd.Timestamp, lambda time: round(time.timestamp() / 86400 + 25569, 6)),
    "workbook": lambda rows: as_workbook(Notes=[["Read me"]], Data=[["Export"], [], *rows])[1],
}


@pytest.fixture(scope="module", params=TABLES)
def original(request):
    rows = TABLES[request.param]()
    return request.param, rows, load(upload(rows)).people[0]


@pytest.mark.parametrize("form", FORMS)
def test_a_resaved_table_reads_like_the_original(original, form):
    name, rows, expected = original
    cohort = load(upload(FORMS[form](rows)))
    (person,) = cohort.people
    assert [summary.format for summary in cohort.files if summary.format] == [name]
    assert person.subject == expected.subject
    assert_same_person(person, expected)


@pytest.mark.filterwarnings("error")
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=6)), min_size=1, max_size=4))
def test_a_damaged_table_loads_or_is_refused_by_name(original, edits):
    data = upload(original[1])[1]
    for share, length, inserted in edits:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + length :]
    try:
        cohort = load(upload(data))
    except DataError as error:
        assert "made-up.csv" in str(error)
    else:
        for person in cohort.people:
            assert person.glucose["time"].is_monotonic_increasing and person.glucose["time"].is_unique
            assert person.glucose["value"].between(20, 800).all()
