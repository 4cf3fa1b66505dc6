"""Files, folders, zips and uploads: who they are about, what a bad one does, and the limits."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from data_prep import DataError, ReadOptions, load
from data_prep.cleaning.events import Part, make_events
from data_prep.readers.parsing import limits
from data_prep.readers.subjects import group_by_person
from tests.data_prep_tests.reader_tests import samples
from tests.data_prep_tests.reader_tests.samples import GLUCOSE, TIMES, as_csv, as_zip, counted, found, series, upload

CGM, BOLUS = as_csv(series(GLUCOSE)), as_csv(series([2], name="bolus"))
NESTED_ENTITIES = '<!DOCTYPE p [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><patient id="&b;"/>'
BAD = {
    "empty": ("", "is empty"),
    "header only": ("time,glucose\n", "no data rows"),
    "binary": (bytes(range(256)) * 4, "not a text file"),
    "cut XML": ('<patient id="1"><glucose_level><event ts="01-', "line 1: the XML is damaged or cut short"),
    "other XML": ("<HealthData/>", "Only OhioT1DM"),
    "entities": (NESTED_ENTITIES, "declares entities"),
    "deep XML": ("<patient>" + "<a>" * 5000, "levels of XML nesting"),
    "cut JSON": ('[{"sgv": 100, "da', "line 1, column 15"),
    "deep JSON": ("[" * 100_000, "nested too deeply"),
    "cut workbook": (samples.as_workbook(Data=series(GLUCOSE))[1][:900], "cannot be opened as a workbook"),
    "open quote": (CGM.replace("22:10:00,", '22:10:00,"'), "row 4: a quotation mark is not closed"),
    "no times": ("time,glucose\n2024-03-04,100\n2024-03-05,110\n", "no time of day"),
    "only impossible values": (series([5000, 6000]), "possible range, 20 to 800"),
    "two centuries": (series([100, 110], ["1990-01-01 10:00", "2150-01-01 10:00"]), "limit of 7,305"),
    "too wide": (",".join(f"c{n}" for n in range(3000)) + "\n" + "1," * 2999 + "1\n", "3,000 columns"),
}


def subjects(sources, **options):
    return [person.subject for person in load(sources, ReadOptions(**options)).people]


@pytest.mark.parametrize(("content", "cause"), BAD.values(), ids=BAD)
def test_a_bad_file_is_refused_alone_and_reported_among_others(content, cause):
    bad = upload(content, "bad.dat")
    with pytest.raises(DataError, match=f"bad.dat.*{cause}"):
        load(bad)
    cohort = load([bad, upload(CGM, "good.csv")])
    assert [person.subject for person in cohort.people] == ["good"]
    (finding,) = found(cohort, "unreadable file")
    assert finding.file == "bad.dat" and cause in finding.problem


def test_paths_folders_zips_and_uploads_mix(tmp_path):
    (tmp_path / "study").mkdir()
    for name, text in {"p1.csv": CGM, "study/p2.txt": CGM, "study/LICENSE": "Free", "study/.hidden": "x"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "study" / "more.zip").write_bytes(as_zip([("p10.csv", CGM), as_zip([("p3.csv", CGM)])])[1])
    cohort = load([str(tmp_path / "p1.csv"), tmp_path / "study", upload(CGM, "p4.csv"), tmp_path / "missing.csv"])
    assert [person.subject for person in cohort.people] == ["p1", "p2", "p3", "p4", "p10"]
    assert [finding.file for finding in found(cohort, "skipped file")] == ["study/LICENSE"]
    assert [finding.file for finding in found(cohort, "unreadable file")] == ["missing.csv"]


def test_an_empty_folder_and_a_damaged_zip_say_so(tmp_path):
    with pytest.raises(DataError, match="no files to read"):
        load(tmp_path)
    with pytest.raises(DataError, match=r"a\.zip: the zip is damaged"):
        load(("a.zip", as_zip([("a.csv", CGM)])[1][:50]))


def test_files_are_joined_or_kept_apart_by_their_names_and_folders():
    folders = as_zip((f"{who}/{name}", text) for who in "ab" for name, text in [("cgm.csv", CGM), ("bolus.csv", BOLUS)])
    assert [(person.subject, len(person.boluses)) for person in load(folders).people] == [("a", 1), ("b", 1)]
    assert subjects(as_zip([("glucose/7.csv", CGM), ("insulin/7.csv", BOLUS)])) == ["7"]
    assert subjects(as_zip([("north/7.csv", CGM), ("south/7.csv", CGM)])) == ["north/7", "south/7"]
    assert subjects([upload(CGM, "x.csv"), upload(CGM + "\n", "x.csv")]) == ["x", "x (2)"]
    assert subjects([upload(CGM, "x.csv"), upload(BOLUS, "y.csv")], subject="Ana") == ["Ana"]
    assert subjects(samples.as_workbook(Ana=series(GLUCOSE), Ben=series(GLUCOSE))) == ["made-up [Ana]", "made-up [Ben]"]


def part(subject, stem, values=GLUCOSE, times=TIMES, stream="glucose", origin=""):
    events = make_events(times.to_numpy()[: len(values)], values)
    return Part(subject, f"{stem}.csv", {stream: events}, origin, named=not origin, home=".", stem=stem)


def test_exports_that_name_one_person_are_joined_unless_they_contradict_each_other():
    later, doses = TIMES + pd.Timedelta(days=9), part("ana", "ana_bolus", [2], stream="boluses", origin=".")
    assert list(group_by_person([part("Ana Lopez", "ana"), part("LopezAna", "b", times=later), doses])) == ["Ana Lopez"]
    assert list(group_by_person([part("Ana", "a"), part("Ana", "b", np.multiply(GLUCOSE, 1.1))])) == ["Ana"]
    assert list(group_by_person([part("Ana", "a"), part("Ana", "b", np.add(GLUCOSE, 70))])) == ["Ana (a)", "Ana (b)"]
    assert list(group_by_person([part("1 2", "a"), part("2 1", "b", times=later)])) == ["1 2", "2 1"]


def test_people_in_one_table_are_told_apart_whatever_the_column_is_called():
    rows = [["time", "glucose", "kürzel"], *([time, 100 + len(who), who] for who in ("Al", "Bea") for time in TIMES)]
    rows[3][2] = "al."
    cohort = load(upload(rows))
    assert [(person.subject, len(person.glucose)) for person in cohort.people] == [("Al", 48), ("Bea", 48)]
    assert counted(cohort, "spelling") == 1


def test_a_file_without_glucose_loads_and_says_what_is_missing():
    assert counted(load(upload(BOLUS)), "no glucose") == 1


def test_zip_paths_lead_nowhere(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    cohort = load(as_zip([("../a.csv", CGM), (f"{tmp_path}/b.csv", CGM)]))
    assert len(cohort.people) == 2 and not any(".." in summary.file for summary in cohort.files)
    assert [path.name for path in tmp_path.rglob("*")] == ["work"]


def test_a_zip_that_swells_is_refused_unread():
    with pytest.raises(DataError, match="times its zipped size"):
        load(as_zip([("a.csv", bytes(30_000_000))]))


@pytest.mark.parametrize(
    "name", ["FILE_BYTES", "UNZIPPED_BYTES", "ROWS", "TOTAL_ROWS", "FILES", "PEOPLE", "TOTAL_DAYS"]
)
def test_each_limit_is_enforced(name, monkeypatch):
    limit = getattr(limits, name)
    monkeypatch.setattr(limits, name, dataclasses.replace(limit, most=1))
    with pytest.raises(DataError, match=f"{limit.unit} is over the limit of 1"):
        load(as_zip([("a.csv", CGM), ("b.csv", CGM)]))


def test_the_limits_are_well_above_a_hundred_people_for_a_year():
    rows = 100 * (pd.Timedelta(days=365) // pd.Timedelta(minutes=5))
    assert min(limits.ROWS.most, limits.FILE_BYTES.most / 90, limits.TOTAL_DAYS.most * 288) > 4 * rows
