"""Logbooks, sensors' exports and studies with injections, on made-up files."""

import re
from importlib.resources import files

import numpy as np
import pytest

from data_prep import load
from data_prep.readers.format import load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.table import Table
from data_prep.readers.rows import nearest
from tests.data_prep_tests.reader_tests import samples
from tests.data_prep_tests.reader_tests.samples import as_csv, counted, found, upload
from tests.data_prep_tests.reader_tests.vendor_samples import at, events, one_person, table

MYSUGR = {
    "English": (
        "Date|Time|Tags|Blood Sugar Measurement (mg/dL)|Insulin Injection Units (Pen)|Basal Injection Units"
        "|Insulin Injection Units (pump)|Insulin (Meal)|Insulin (Correction)|Temporary Basal Percentage"
        "|Temporary Basal Duration (Minutes)|Meal Carbohydrates (Grams, Factor 1)",
        "Mar 14, 2024",
        1,
    ),
    "translated, in servings": (
        "Dato|Klokken|Mærker|Måling (mg/dL)|Insulin (pen)|Basal|Insulin (pumpe)|Insulin (mad)|Insulin (rettelse)"
        "|Procent|Minutter|Mad (portioner, faktor 12)",
        "14. mar. 2024",
        12,
    ),
}


@pytest.mark.parametrize(("header", "day", "grams"), MYSUGR.values(), ids=MYSUGR)
def test_mysugr(header, day, grams):
    rows = [
        [day, "07:00:00", "Breakfast", 140, 5, "", "", 4, 1, "", "", 48 / grams],
        [day, "12:00:00", "", "", 2, "", "", "", "", "", "", ""],
        [day, "22:00:00", "", 110, "", 17, "", "", "", "", "", ""],
    ]
    cohort, person = one_person(upload([header.split("|"), *rows]))
    assert events(person.boluses) == [("07:00", 5), ("12:00", 2)] and events(person.long_acting) == [("22:00", 17)]
    assert events(person.meals) == [("07:00", 48)] and counted(cohort, "meter readings") == len(person.glucose) == 2


def test_xdrip_with_line_breaks_in_its_remarks():
    text = """DAY;TIME;UDT_CGMS;BG_LEVEL;CH_GR;BOLUS;REMARK
04.03.2024;07:00;120;;;;
04.03.2024;07:02;;180;;;
04.03.2024;07:10;;;8;1.5;Wizard used.
On board: 2.25
Aim, low 100
04.03.2024;22:00;;;;14;Toujeo
"""
    _, person = one_person(upload(text))
    assert person.glucose[["time", "value"]].values.tolist() == [[at("07:00", -10), 120]]
    assert events(person.boluses) == [("07:10", 1.5)] and events(person.meals) == [("07:10", 8)]
    assert events(person.long_acting) == [("22:00", 14)]


def test_mylife_goes_by_the_unit():
    rows = [
        ["Glucides", "40", "g glucides"],
        ["Bolus prolongé", "3,25", "U"],
        ["Remplissage", "9,00", "U"],
        ["Glycémie", "130", "mg/dL"],
        ["Boost", "40 min.", ""],
    ]
    header = ["Jour", "Date", "Heure", "Genre", "Quantité", "Mesure", "Information", "Note"]
    rows = [["jeu.", "14.03.24", f"07:{10 * n:02}", *row, "", ""] for n, row in enumerate(rows)]
    _, person = one_person(upload(as_csv([header, *rows], ";")))
    assert events(person.meals) == [("07:00", 40)] and events(person.boluses) == [("07:10", 3.25)]
    assert person.glucose.empty and person.long_acting.empty


def test_dexcom_studios_tables_keep_their_own_times():
    header = (
        "PatientInfoField|PatientInfoValue|GlucoseInternalTime|GlucoseDisplayTime|GlucoseValue|MeterDisplayTime"
        "|MeterValue|EventLoggedDisplayTime|EventTime|EventType|EventDescription"
    )
    rows = [
        ["FirstName", "Robin", at("15:00"), at("07:00"), "Low", at("09:00"), 200, at("13:00"), at("12:00")],
        ["LastName", "Vale", at("15:05"), at("07:05"), 48, "", "", at("13:00"), at("12:10")],
    ]
    rows[0] += ["Carbs", "Carbs 35 grams"]
    rows[1] += ["Insulin", "Insulin 3.50 units"]
    _, person = one_person(upload(as_csv([header.split("|"), *rows], "\t")))
    assert person.subject == "Robin Vale" and events(person.glucose) == [("07:00", 40), ("07:05", 48)]
    assert events(person.meals) == [("12:00", 35)] and events(person.boluses) == [("12:10", 3.5)]


def test_shanghai_periods_are_one_person():
    header = "Date|CGM (mg / dl)|CBG (mg / dl)|Dietary intake|Insulin dose - s.c.|CSII - bolus|CSII - basal"
    pump = [
        {"Date": at("07:00"), "CGM": 126, "CBG": 150, "CSII - bo": 4, "CSII - ba": 0.6, "Diet": "data not available"},
        {"Date": at("07:15"), "CGM": 135, "CSII - ba": "temporarily suspend insulin delivery"},
    ]
    pens = [
        {"Date": at("08:00", 30), "CGM": 144, "Insulin": "Humulin R, 5 IU; insulin glargine, 12 IU"},
        {"Date": at("08:15", 30), "CGM": 153, "Insulin": "Novolin 30R, 10 IU"},
    ]
    cohort, person = one_person(
        upload(table(header, pump), "1950_0_20240314.csv"), upload(table(header, pens), "1950_1_20240413.csv")
    )
    assert person.subject == "1950" and person.glucose["value"].tolist() == [126, 135, 144, 153]
    assert events(person.boluses) == [("07:00", 4), ("08:00", 5), ("08:15", 10)]
    assert events(person.long_acting) == [("08:00", 12)] and events(person.meals) == [("07:00", None)]
    assert events(person.basal) == [("07:00", 0.6), ("07:15", 0), ("07:30", None)]
    assert found(cohort, "premixed insulin")[0].affects == ("boluses",)


@pytest.mark.parametrize(("insulin", "doses"), [([0.02, 0.82, 0.02, 0.02], [4]), ([0.01, 0.02, 0.04, 0.07], [])])
def test_simglucose_gives_amounts_per_minute(insulin, doses):
    rows = [[at(f"07:{5 * n:02}"), 150, 140 + n, 8 * (n == 1), rate, 1] for n, rate in enumerate(insulin)]
    cohort, person = one_person(upload([["Time", "BG", "CGM", "CHO", "insulin", "Risk"], *rows]))
    assert cohort.simulated and person.glucose["value"].tolist() == [140, 141, 142, 143]
    assert person.boluses["dose"].tolist() == pytest.approx(doses) and events(person.meals) == [("07:05", 40)]
    assert events(person.basal)[0] == ("07:00", 60 * insulin[0])
    assert bool(found(cohort, "unlabelled insulin")) != bool(doses)


def test_libreview_leaves_out_air_shots():
    doses = [("07:00", 6), ("07:00", 2), ("09:00", 1), ("12:00", 2), ("12:01", 1.5), ("12:02", 5)]
    rows = [{"Device T": at(clock), "Rapid": dose} for clock, dose in doses]
    rows += [{"Device T": at("22:00"), "Long": dose} for dose in (2, 19)]
    cohort, person = one_person(upload(table(samples.LIBREVIEW.replace(",", "|"), rows)))
    assert events(person.boluses) == [("07:00", 6), ("09:00", 1), ("12:02", 5)]
    assert events(person.long_acting) == [("22:00", 19)] and counted(cohort, "air shots") == 4


@pytest.mark.parametrize(
    ("first", "second", "subject"),
    [
        ("Glucose Data", [], "Sam Reed"),
        ("Patient report", [["Robin Vale", "02-03-1980"]], "Robin Vale"),
        ("Patient report", [], "made-up"),
    ],
)
def test_libreview_is_never_about_the_clinics_staff(first, second, subject):
    title = [first, "Generated on", "14-03-2024 09:00 UTC", "Generated by", "Sam Reed"]
    rows = [title, *second, *samples.libreview()]
    subjects = [person.subject for person in load([upload(rows), upload(rows, "later.csv")]).people]
    assert subjects == (["later", "made-up"] if subject == "made-up" else [subject])


@pytest.mark.parametrize(("name", "people"), [("Robin", ["Robin"]), ("Anonymous", ["a", "b"]), ("XXX", ["a", "b"])])
def test_claritys_exports_join_by_a_real_name(name, people):
    rows = samples.clarity()
    rows[1][4] = name
    assert [person.subject for person in load([upload(rows, "a.csv"), upload(rows, "b.csv")]).people] == people


def test_clarity_keeps_long_acting_insulin_and_reports_a_blank_dose():
    rows = samples.clarity()
    rows.append([99, at("07:00", -9), "Insulin", "Fast-Acting", *[None] * 10])
    cohort, person = one_person(upload(rows))
    assert person.long_acting["dose"].tolist() == [20] and counted(cohort, "boluses without a dose") == 1


@pytest.mark.parametrize("before", [False, True])
def test_the_nearest_row_is_the_one_that_a_search_finds(before):
    rng = np.random.default_rng(5)
    minute, group = rng.integers(0, 200, 80), rng.integers(0, 3, 80)
    rows, targets = rng.random((2, 80)) < 0.4
    log = LogTable(Table({}, np.arange(80)), {}, None, None, file=None)
    log.times = (60 * minute).astype("M8[s]")
    _, minutes = nearest(log, rows, targets, before=before, groups=group)
    for row in np.flatnonzero(rows):
        apart = (minute[targets & (group == group[row])] - minute[row]) * (-1 if before else 1)
        assert minutes[row] == min(apart[apart >= 0], default=np.inf)


def test_every_layout_holds_valid_patterns():
    names = [file.name.removesuffix(".toml") for file in (files("data_prep.readers") / "formats" / "layouts").iterdir()]
    assert "carelink" in names
    for layout in (load_format(name, print) for name in names):
        ranked = [pattern for known in layout.columns.values() for pattern in (*known.ranked, known.never)]
        signatures = [pattern for each in (*layout.signatures, *layout.skipped.values()) for pattern in each]
        for pattern in (*ranked, *signatures, *layout.ignored, *layout.words.values()):
            assert re.compile(pattern) and not re.search(r"\$[A-Z]", pattern)


@pytest.mark.parametrize(
    "header",
    [
        "Time|Note|Tag|Glucose (mg/dL)|Bolus|Bolus type|Insulin on board|Mood|Place|Basal|Pump|Carbs (g)",
        "RecID|PtID|Time|Glucose (mg/dL)",
        "Time|Device ID|Timezone Offset|Glucose (mg/dL)",
    ],
)
def test_a_table_that_only_resembles_a_vendors_is_left_to_the_general_reader(header):
    rows = [{"Time": at(f"07:{minute:02}"), "Glucose": 100 + minute} for minute in (0, 5, 10)]
    assert one_person(upload(table(header, rows)))[0].files[0].format == "Table"


def test_a_separator_in_xdrips_remark_does_not_cost_the_dose():
    text = "DAY;TIME;UDT_CGMS;BG_LEVEL;CH_GR;BOLUS;REMARK\n14.03.2024;09:00;99;;;;\n14.03.2024;09:01;;;40;3.5;a;b;c\n"
    _, person = one_person(upload(text))
    assert (person.boluses["dose"].tolist(), person.meals["carbs"].tolist()) == ([3.5], [40])
