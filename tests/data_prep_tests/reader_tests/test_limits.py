"""Input that swells is refused with its name, and input that only looks large is read."""

import sys
import zipfile
from io import BytesIO

import pytest

from data_prep import Budget, DataError, load
from data_prep.readers import loading
from data_prep.readers.parsing import budget, workbook
from tests.data_prep_tests.reader_tests import swollen
from tests.data_prep_tests.reader_tests.samples import GLUCOSE, as_csv, found, series, upload

GOOD = upload(series(GLUCOSE), "good.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits a process's memory.")
@pytest.mark.parametrize("kind", swollen.SWOLLEN)
def test_a_file_that_swells_is_refused_and_the_others_are_read(kind):
    bad = swollen.SWOLLEN[kind]()
    cohort = load([bad, GOOD])
    assert [person.subject for person in cohort.people] == ["good"]
    (finding,) = found(cohort, "unreadable file")
    assert finding.problem.startswith(bad[0]) and ("limit" in finding.problem or "250 times" in finding.problem)


@pytest.mark.parametrize(
    "make",
    [
        lambda: swollen.xlsx('<row r="1048576"><c r="XFD1048576" s="1"/></row>'),
        lambda: swollen.xlsx('<row r="60000"><c r="Z60000" t="inlineStr"><is><t>note</t></is></c></row>'),
        lambda: swollen.ods(swollen.ods_row(swollen.ods_blank(16_384), 1_048_000)),
    ],
)
def test_empty_styled_cells_and_a_stray_note_do_no_harm(make):
    assert load(make()).people[0].glucose["value"].tolist() == GLUCOSE


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_member_may_not_hold_more_than_it_declares(method):
    with pytest.raises(DataError, match="Bad CRC" if method == zipfile.ZIP_DEFLATED else "more than it declares"):
        load(swollen.understated(method))
    data = BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        archive.writestr("a.csv", as_csv(series(GLUCOSE)))
    assert len(load(("a.zip", data.getvalue())).people[0].glucose) == len(GLUCOSE)


def test_the_limit_adds_up_over_places_but_not_over_readings_of_one():
    limit = Budget(1000)
    for place in ("a", "a", "a", "b"):
        limit.count(9_000_000, place)
    with pytest.raises(DataError, match=r"c: .*27 MB"):
        limit.count(9_000_000, "c")


def test_what_will_not_fit_in_memory_is_refused_beforehand(monkeypatch):
    monkeypatch.setattr(budget, "free_memory", lambda: 150_000_000)
    with pytest.raises(DataError, match="200 MB of memory"):
        Budget(10**7).count_cells(10**7, "a.csv")


def test_running_out_of_memory_is_a_refusal(monkeypatch):
    monkeypatch.setattr(loading, "clean_streams", lambda *_: bytes(2**62))
    with pytest.raises(DataError, match="more memory"):
        load(GOOD)


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("import time; time.sleep(60)", "longer than the time limit"),
        ("raise MemoryError", "more memory than"),
        ("import absent_library", r"failed \(ModuleNotFoundError"),
        ("import os; os._exit(3)", r"failed \(exit status 3"),
    ],
)
def test_each_failure_of_the_workbook_process_is_named(program, cause, monkeypatch, tmp_path):
    (tmp_path / "process.py").write_text(program)
    monkeypatch.setattr(workbook.sheet_process, "__file__", str(tmp_path / "process.py"))
    if "sleep" in program:
        monkeypatch.setattr(workbook, "_BASE_SECONDS", 0.05)
    with pytest.raises(DataError, match=cause):
        load(swollen.xlsx())
