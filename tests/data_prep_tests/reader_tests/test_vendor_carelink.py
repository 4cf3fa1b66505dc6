"""Medtronic CareLink, on made-up exports."""

import re

import pytest

from data_prep import load
from tests.data_prep_tests.reader_tests.samples import counted, found, upload
from tests.data_prep_tests.reader_tests.vendor_samples import at, boluses, carelink, events, one_person, table
from tests.data_prep_tests.reader_tests.vendor_samples import carelink_bolus as bolus

SENSOR = ("-------", [(at("07:00"), {"Sensor G": 110}), (at("07:05"), {"Sensor G": 114, "Sensor Cal": 160})])
PUMP = [
    (at("06:00"), {"Basal R": 1.0}),
    (at("06:30"), {"Temp Basal A": 50.0, "Temp Basal T": "Percent", "Temp Basal D": "0:30:00"}),
    (at("07:10"), {"BWZ Carb I": 48.0, "BWZ Carb R": 12.0, "BWZ Insulin": 45, "BG Reading": 190}),
    (at("07:11"), bolus(4.0, Bolus_Number=7)),
    (at("07:13"), bolus(4.0, 3.0, Bolus_Number=7)),
    (at("08:00"), {"Suspend": "USER_SUSPEND"}),
    (at("08:05"), {"Prime T": "Tubing Fill", "Prime V": 11.0}),
    (at("08:20"), {"Suspend": "NORMAL_PUMPING"}),
    (at("09:00"), bolus(2.0, None, "Dual (normal part)", Bolus_Number=8)),
    (at("09:00"), bolus(3.0, None, "Dual (square part)", Bolus_Number=8, Bolus_Duration="2:00:00")),
    (at("09:01"), bolus(2.0, 2.0, "Dual (normal part)", Bolus_Number=8)),
    (at("10:00"), bolus(1.0, 1.0, source="CLOSED_LOOP_AUTO_BOLUS")),
    (at("11:01"), bolus(3.0, 3.0, "Dual (square part)", Bolus_Number=8, Bolus_Duration="2:00:00")),
]


def unknown_language(name):
    """Only units and the vendor's abbreviation stay as they are."""
    words, unit = re.fullmatch(r"([^(]*)(.*)", name).groups()
    return name if "ISIG" in name else words[::-1] + unit


@pytest.mark.parametrize("layout", [{}, {"separator": ","}, {"rename": unknown_language}])
def test_a_pump_and_its_sensor(layout):
    cohort, person = one_person(carelink(("-------", PUMP), SENSOR, **layout))
    assert person.subject == "Robin Vale"
    assert events(person.glucose) == [("07:00", 110), ("07:05", 114)]
    assert boluses(person) == [("07:11", 3, 0, False), ("09:00", 5, 120, False), ("10:00", 1, 0, True)]
    assert events(person.meals) == [("07:10", 48)]
    assert events(person.basal) == [("06:00", 1), ("06:30", 0.5), ("07:00", 1), ("08:00", 0), ("08:20", 1)]
    assert not found(cohort, "unused columns") or "rename" in layout


@pytest.mark.parametrize("source", ["CLOSED_LOOP_MICRO_BOLUS", "CLOSED_LOOP_AUTO_BASAL"])
def test_pulses_are_basal_and_the_days_total_is_nothing(source):
    pulses = [(at(f"07:{minute:02}"), bolus(0.05, 0.05, source=source)) for minute in (0, 5, 10)]
    total = ("Aggregated Auto Insulin Data", [(at("00:00"), bolus(19.0, 19.0, source="CLOSED_LOOP_AUTO_INSULIN"))])
    cohort, person = one_person(carelink(("-------", [(at("06:00"), {"Basal R": 1.0}), *pulses]), total, SENSOR))
    assert person.boluses.empty and not found(cohort, "automatic basal")[0].affects
    assert events(person.basal) == [("06:00", 1), ("07:00", 0.6), ("07:15", 1)]


def test_basal_is_unknown_on_a_day_with_only_a_total():
    rates = [(at("06:00", day), {"Basal R": 1.0}) for day in range(3)]
    total = ("Aggregated Auto Insulin Data", [(at("00:00", 1), bolus(19.0, 19.0, source=None))])
    cohort, person = one_person(carelink(("-------", rates), total, SENSOR))
    assert person.basal["time"].tolist() == [at("06:00"), at("00:00", 1), at("06:00", 2)]
    assert person.basal["rate"].isna().tolist() == [False, True, False] and person.boluses.empty
    assert found(cohort, "automatic basal")[0].affects == ("basal",)


def test_a_meal_entered_again_counts_once_and_a_bolus_never_delivered_not_at_all():
    rows = [
        (at("07:00"), {"BWZ Carb I": 70, "BWZ Status": "Not Delivered"}),
        (at("07:02"), {"BWZ Carb I": 40, "BWZ Status": "Delivered"}),
        (at("10:00"), {"BWZ Carb I": 10, "BWZ Status": "Not Delivered"}),
        (at("11:00"), bolus(6.0)),
    ]
    cohort, person = one_person(carelink(("-------", rows), ("-------", [(at("00:00"), {"Event M": "Start of day"})])))
    assert events(person.meals) == [("07:02", 40), ("10:00", 10)]
    assert person.boluses.empty and person.glucose.empty and counted(cohort, "suspect meals") == 2


@pytest.mark.parametrize(("daily", "long_acting", "warned"), [(26, 4, True), (8, 0, True), (5, 0, False)])
def test_a_pen_users_daily_dose_is_long_acting_only_if_it_dwarfs_the_others(daily, long_acting, warned):
    markers = {"07:30": "Insulin: 4,50", "07:35": "Meal: 45,00grams", "12:00": "Insulin: 6,00"}
    markers["22:00"] = f"Insulin: {daily},00"
    rows = [(at(clock, day), {"Event M": text}) for day in range(4) for clock, text in markers.items()]
    cohort, person = one_person(carelink(("-------", rows + rows[:2])))
    assert person.long_acting["dose"].tolist() == [daily] * long_acting
    assert person.boluses["dose"].sum() == 4 * 10.5 + daily * (4 - long_acting)
    assert person.meals["carbs"].tolist() == [45] * 4
    assert any(finding.affects for finding in found(cohort, "unlabelled insulin")) == warned


def test_overlapping_exports_are_one_record():
    _, person = one_person(carelink(("-------", PUMP[:6]), name="a.csv"), carelink(("-------", PUMP), name="b.csv"))
    assert person.boluses["dose"].tolist() == [3, 5, 1] and len(person.meals) == 1
    assert events(person.basal)[-2:] == [("08:00", 0), ("08:20", 1)]


def test_the_old_layout_has_its_basal_among_the_raw_values():
    header = (
        "Index|Date|Time|Timestamp|Bolus Type|Bolus Volume Selected (U)|Bolus Volume Delivered (U)"
        "|Programmed Bolus Duration (hh:mm:ss)|BWZ Carb Ratio (grams)|BWZ Carb Input (exchanges)"
        "|Sensor Glucose (mmol/L)|Daily Insulin Total (U)|Raw-Type|Raw-Values"
    )
    cells = {
        "06:00": {"Raw-T": "BasalProfileStart", "Raw-V": "PATTERN_NAME=standard, RATE=0.65, START_TIME=0"},
        "06:10": {"Raw-T": "CurrentBasalProfile", "Raw-V": "PROFILE_INDEX=3, RATE=2.5"},
        "07:00": {"Bolus T": "Dual/Normal", "Bolus Volume D": 1.5, "BWZ Carb R": 9, "BWZ Carb I": 3},
        "07:02": {"Bolus T": "Dual/Square", "Bolus Volume D": 2, "Programmed": "01:30:00"},
        "09:00": {"Bolus T": "Square", "Bolus Volume D": 1, "Programmed": "00:30:00", "Sensor": 6.5},
        "23:59": {"Daily": 41.5},
    }
    rows = [{"Date": "3/14/24", "Time": f"{t}:00", "Timestamp": f"3/14/24 {t}:00", **row} for t, row in cells.items()]
    _, person = one_person(upload([["PATIENT INFO"], ["Name", "Robin Vale"], *table(header, rows)]))
    assert person.subject == "Robin Vale" and events(person.basal) == [("06:00", 0.65)]
    assert boluses(person) == [("07:00", 3.5, 90, False), ("09:00", 1, 30, False)]
    assert events(person.meals) == [("07:00", 30)] and events(person.glucose) == [("09:00", 117.104)]


def test_a_studys_copy_keeps_each_persons_pump_apart():
    header = "RecID|PtID|DataDtTm|BolusType|BolusDeliv|BolusSource|BasalRt|Suspend"
    rows = [
        {"PtID": 1, "Data": at("06:00"), "Basal": 0.8},
        {"PtID": 1, "Data": at("07:00"), "Suspend": "PLGM_PREDICTED_LOW_SG_SUSPEND"},
        {"PtID": 2, "Data": at("07:10"), "Suspend": "NORMAL_PUMPING", "BolusD": 0.1, "BolusS": "CL_MICRO_BOLUS"},
        {"PtID": 1, "Data": at("07:40"), "Suspend": "NORMAL_PUMPING", "BolusD": 2.5},
    ]
    first, second = load(upload(table(header, rows))).people
    assert events(first.basal) == [("06:00", 0.8), ("07:00", 0), ("07:40", 0.8)]
    assert events(first.boluses) == [("07:40", 2.5)] and second.boluses.empty


def test_hours_of_automatic_corrections_do_not_bring_back_the_programmed_rate():
    rows = [(at("05:00"), {"Basal R": 1.0}), (at("06:00"), bolus(0.1, 0.1, source="CLOSED_LOOP_AUTO_BASAL"))]
    rows += [(at(f"{hour:02}:30"), bolus(0.3, 0.3, source="CLOSED_LOOP_AUTO_BOLUS")) for hour in (6, 7, 8)]
    _, person = one_person(carelink(("-------", rows)))
    assert events(person.basal) == [("05:00", 1), ("06:00", 1.2), ("06:05", 0), ("08:35", 1)]
