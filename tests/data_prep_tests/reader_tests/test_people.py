"""Which files are one person, when that is asked, and how people are renamed and merged."""

import pandas as pd
import pytest

from data_prep import AmbiguityError, DataError, ReadOptions, load
from tests.data_prep_tests.reader_tests.samples import (
    GLUCOSE,
    TIMES,
    as_workbook,
    as_zip,
    clarity,
    libreview,
    series,
    upload,
)

WEEK = pd.Timedelta(days=7)
SENSOR, LATER, OTHER = series(GLUCOSE), series(GLUCOSE[::-1], TIMES + WEEK), series([380 - g for g in GLUCOSE])
DOSES, FOOD = series([3, 2], TIMES[3::20], "bolus"), series([40], TIMES[3:], "carbs (g)")
CLARITY = [row for row in clarity() if row[2] in ("Event Type", "EGV")]
LIBRE = [row for row in libreview() if row[3] in ("Record Type", 0)]


def tandem(rows, serial=7654321):
    header = ["DeviceType", "SerialNumber", "Description", "EventDateTime", "Readings (mg/dL)"]
    return [header, *(["t:slim X2", serial, "EGV", time.isoformat(), value] for time, value in rows[1:])]


def people(files, **options):
    members = [upload(rows, name) for name, rows in files.items()]
    return {person.subject: person for person in load(as_zip(members), ReadOptions(**options)).people}


ONE_PERSON = {
    "kind first": {"CGM_patient2.csv": CLARITY, "Insulin_patient2.csv": DOSES},
    "a vendor's name": {"Dexcom_012.csv": CLARITY, "Food_Log_012.csv": FOOD},
    "no separators": {"LibreP07.csv": LIBRE, "BolusP7.csv": DOSES},
    "a folder for each kind": {"cgm/p3.csv": CLARITY, "insulin/p3.csv": DOSES},
    "kinds in German": {"Blutzucker_Anna.csv": SENSOR, "Insulin_Anna.csv": DOSES, "Mahlzeiten_Anna.csv": FOOD},
    "kinds run together": {"CGMdata_ID12.csv": CLARITY, "InsulinData_ID12.csv": DOSES},
    "devices": {"Guardian_P1.csv": SENSOR, "NovoPen_P1.csv": DOSES},
    "only kinds": {"libre export.csv": LIBRE, "insulin diary.csv": DOSES, "food log.csv": FOOD},
    "dated exports": {"ana_2024-03-05.csv": SENSOR, "ana_2024-03-12.csv": LATER},
    "Tandem's names": {
        "CSV_Quill-RossMara_7654321_05Mar2024_0914.csv": tandem(SENSOR),
        "CSV_Quill-RossMara_1234567_12Mar2024_1802.csv": tandem(LATER, 1234567),
    },
    "one pump": {"spring.csv": tandem(SENSOR), "download (2).csv": tandem(LATER)},
    "one pump, numbered downloads": {"export1.csv": tandem(SENSOR[:30]), "export2.csv": tandem(SENSOR[10:])},
}
TWO_PEOPLE = {
    "numbers": {f"{k}_patient{n}.csv": rows for n in (1, 2) for k, rows in (("CGM", CLARITY), ("Insulin", DOSES))},
    "one has no glucose": {"CGM_p1.csv": SENSOR, "Insulin_p1.csv": DOSES, "Insulin_p2.csv": DOSES},
    "folders": {"ana/a.csv": SENSOR, "ana/b.csv": DOSES, "bo/c.csv": OTHER, "bo/d.csv": DOSES},
    "a lent pump": {"patient1.csv": tandem(SENSOR), "patient2.csv": tandem(LATER)},
    "a lent pump, by name": {
        "CSV_QuillMara_7654321_05Mar2024_0914.csv": tandem(SENSOR),
        "CSV_ValeRobin_7654321_12Mar2024_1802.csv": tandem(LATER),
    },
    "one made-up serial number": {"ana.csv": tandem(SENSOR), "bo.csv": tandem(OTHER)},
    "months as names": {"april_cgm.csv": SENSOR, "june_cgm.csv": OTHER},
    "different weeks": {"ana.csv": LATER, "bo.csv": DOSES},
}


@pytest.mark.parametrize("files", ONE_PERSON.values(), ids=ONE_PERSON)
def test_files_of_one_person_are_joined(files):
    (person,) = people(files).values()
    assert len(person.glucose) >= len(GLUCOSE)


@pytest.mark.parametrize("files", TWO_PEOPLE.values(), ids=TWO_PEOPLE)
def test_files_of_two_people_stay_apart(files):
    assert len(people(files)) == 2


def diasend(name, meter="Name and glucose", unit="mg/dL", scale=1):
    def sheet(rows, serial):
        title = [["Patient ID"], ["Name", name], [], ["04/03/2024 to 14/03/2024"]]
        body = ([f"{time:%d/%m/%Y %H:%M}", round(value / scale, 1), None, serial] for time, value in rows)
        return [*title, ["Time", unit, None, "Serial number"], *body]

    doses = [["Time", "Basal Amount (U/h)", "Bolus Type", "Bolus Volume (U)", "Carbs(g)", "Serial number"]]
    doses += [["04/03/2024 22:30", None, "Normal", 4.5, 40, "P55501"], ["14/03/2024 08:00", 0.8]]
    sheets = {meter: sheet([(TIMES[1] + pd.Timedelta("2min"), 300), (TIMES[40], 310)], "M12345")}
    return as_workbook(**sheets, CGM=sheet(SENSOR[1:], "S98765"), **{"Insulin use and carbs": doses})[1]


@pytest.mark.parametrize("arguments", [("Ana Vale",), ("", "Namn och glukos", "mmol/L", 18.016)])
def test_a_diasend_workbook_is_one_person_without_the_meter(arguments):
    (person,) = load(("download.xlsx", diasend(*arguments))).people
    assert person.glucose["value"].tolist() == pytest.approx(GLUCOSE, abs=1)
    assert person.boluses["dose"].tolist() == [4.5] and person.meals["carbs"].tolist() == [40]


def test_diasend_workbooks_of_two_people_stay_apart():
    cohort = load([("a.xlsx", diasend("Ana Vale")), ("b.xlsx", diasend("Bo Quill"))])
    assert [len(person.boluses) for person in cohort.people] == [1, 1]


def test_sheets_named_after_people_are_people():
    book = as_workbook(**{"Ana CGM": SENSOR, "Bo CGM": OTHER, "Bo insulin": DOSES})
    assert [len(person.boluses) for person in load(book).people] == [0, 2]


@pytest.mark.parametrize(("answer", "expected"), [("receiver", ["receiver"]), ("t-slim", ["receiver", "t-slim"])])
def test_glucose_and_insulin_under_two_names_on_the_same_days_are_a_question(answer, expected):
    files = [upload(SENSOR, "receiver.csv"), upload(DOSES, "t-slim.csv")]
    with pytest.raises(AmbiguityError) as raised:
        load(files)
    (question,) = raised.value.questions
    assert question.choices == ("receiver", "t-slim") and question.flag == "--rename t-slim=NAME"
    cohort = load(files, ReadOptions().answer(question, answer))
    assert [person.subject for person in cohort.people] == expected
    assert len(cohort.people[-1].boluses) == 2


def test_a_pump_beside_a_sensor_export_that_has_doses_of_its_own_is_a_question_too():
    with pytest.raises(AmbiguityError, match="Whose boluses"):
        load([upload(clarity(), "ana.csv"), upload(DOSES, "t-slim.csv")])


def test_people_given_one_name_are_merged():
    files = {"ana.csv": SENSOR, "bo.csv": LATER, "cy.csv": OTHER}
    found = people(files, rename={"bo": "ana", "cy": "Patient 3"})
    assert {name: len(person.glucose) for name, person in found.items()} == {"ana": 96, "Patient 3": 48}
    with pytest.raises(DataError, match=r'no person "di".*"ana", "bo", "cy"'):
        people(files, rename={"di": "ana"})


def test_merging_people_whose_glucose_disagrees_gives_a_warning():
    cohort = load([upload(SENSOR, "ana.csv"), upload(OTHER, "bo.csv")], ReadOptions(rename={"bo": "ana"}))
    assert "several people" in cohort.warnings[0].problem
