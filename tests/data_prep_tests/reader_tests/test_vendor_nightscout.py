"""Nightscout's treatments and profiles, on made-up records."""

import json

import pytest

from tests.data_prep_tests.reader_tests.samples import as_csv, as_json, counted, upload
from tests.data_prep_tests.reader_tests.vendor_samples import DAY, at, boluses, events, one_person

READINGS = [{"type": "sgv", "sgv": 100, "date": at(clock).value // 10**6} for clock in ("05:00", "12:00")]
PATTERN = {"basal": [{"time": "00:00", "value": "0.5"}, {"timeAsSeconds": 8 * 3600, "value": 1}]}


def profile(zone="UTC", start="2020-01-01T00:00:00Z", pattern=PATTERN):
    store = {"Unused": {"basal": [{"time": "00:00", "value": 2}]}, "Usual": {**pattern, "timezone": zone}}
    return {"startDate": start, "defaultProfile": "Usual", "store": store}


def site(treatments=(), profiles=()):
    records = [{"created_at": f"{DAY}T{clock}:00Z", "eventType": kind, **rest} for clock, kind, rest in treatments]
    files = {"entries": READINGS, "treatments": records, "profile": profiles}
    return one_person(*(as_json(content, f"{name}.json") for name, content in files.items() if content))


def test_each_kind_of_insulin():
    pens = json.dumps([{"insulin": "Lantus", "units": 20}, {"insulin": "Humalog", "units": 3.1}])
    cohort, person = site(
        [
            ("06:00", "<none>", {"insulin": 23.1, "insulinInjections": pens}),
            ("06:30", "Meal Bolus", {"insulin": 0.7, "type": "PRIMING"}),
            ("07:00", "Correction Bolus", {"insulin": 12, "isBasalInsulin": True}),
            ("07:30", "Note", {"insulin": 9, "notes": "Levemir"}),
            ("08:00", "Correction Bolus", {"insulin": 2, "notes": "forgot the Levemir", "duration": 1.3}),
            ("08:30", "Correction Bolus", {"insulin": 3, "type": "square", "duration": 120}),
            ("09:00", "Combo Bolus", {"enteredinsulin": "5", "splitNow": 40, "splitExt": 60, "duration": 60}),
            ("09:30", "Combo Bolus", {"enteredinsulin": 4, "insulin": 2, "relative": 1, "duration": 120}),
            ("10:00", "Bolus", {"insulin": 0.2, "bolus": {"isSMB": True}}),
        ]
    )
    assert events(person.long_acting) == [("06:00", 20), ("07:00", 12), ("07:30", 9)]
    assert boluses(person) == [
        ("06:00", 3.1, 0, False),
        ("08:00", 2, 0, False),
        ("08:30", 3, 120, False),
        ("09:00", 5, 60, False),
        ("09:30", 4, 120, False),
        ("10:00", 0.2, 0, True),
    ]
    assert counted(cohort, "priming") == 1


def test_percentages_and_suspensions_change_the_profiles_pattern():
    treatments = [
        ("06:00", "Temp Basal", {"percent": 20, "duration": 30}),
        ("07:45", "Temp Basal", {"temp": "percent", "rate": 50, "duration": 30}),
        ("09:00", "Suspend Pump", {}),
        ("09:40", "Resume Pump", {}),
        ("10:00", "Temp Basal", {"percent": 100, "rate": 1.9, "durationInMilliseconds": 600_000}),
    ]
    assert events(site(treatments, [profile()])[1].basal) == [
        *[("05:00", 0.5), ("06:00", 0.6), ("06:30", 0.5), ("07:45", 0.25), ("08:00", 0.5), ("08:15", 1)],
        *[("09:00", 0), ("09:40", 1), ("10:00", 1.9), ("10:10", 1)],
    ]
    assert events(site(treatments[:4])[1].basal) == [("09:00", 0), ("09:40", None)]


@pytest.mark.parametrize(
    ("zone", "first"), [("Europe/Oslo", "06:00"), ("ETC/GMT-2", "07:00"), ("GMT+0130", "06:30"), ("../x", "05:00")]
)
def test_the_pattern_runs_on_the_profiles_clock(zone, first):
    _, person = site(profiles=[profile(zone)])
    assert events(person.glucose)[0] == (first, 100) and events(person.basal) == [(first, 0.5), ("08:00", 1)]


def test_loops_offset_changes_with_its_profiles():
    _, person = site(profiles=[profile("ETC/GMT+4", f"{DAY}T10:00:00Z"), profile("ETC/GMT+5")])
    assert events(person.glucose) == [("00:00", 100), ("08:00", 100)]


def test_a_switch_of_profile_holds_for_its_time():
    treatments = [
        ("06:00", "Profile Switch", {"profileJson": json.dumps(PATTERN), "percentage": 150, "duration": 60}),
        ("09:00", "Profile Switch", {"profile": "Unused"}),
        ("10:00", "Profile Switch", {"profile": "Lost", "duration": 30}),
    ]
    assert events(site(treatments, [profile()])[1].basal) == [
        *[("05:00", 0.5), ("06:00", 0.75), ("07:00", 0.5), ("08:00", 1), ("09:00", 2), ("10:00", None), ("10:30", 2)]
    ]


@pytest.mark.parametrize("basal", [[{"time": "00:00", "value": 0.1}], [{"time": "noon", "value": 1}], "none", [7]])
def test_an_unedited_or_damaged_pattern_gives_no_basal(basal):
    assert site(profiles=[profile(pattern={"basal": basal})])[1].basal.empty


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("above", ["", "# A site\n# entries, newest first\n# units: mg/dl, made up, on 2024-03-15\n"])
def test_entries_without_a_header(separator, above):
    rows = [[f"{DAY}T{clock}:00+0100", at(clock).value // 10**6 - 3_600_000, 90, "Flat", "x"] for clock in ("06:00",)]
    rows.append([f"{DAY}T06:05:00+0100", rows[0][1] + 300_000, 95, "NONE", "x"])
    assert events(one_person(upload(above + as_csv(rows, separator)))[1].glucose) == [("06:00", 90), ("06:05", 95)]


def test_a_sites_dated_files_are_one_person_and_its_device_status_is_skipped():
    status = [{"created_at": f"{DAY}T06:00:00Z", "device": "phone", "uploaderBattery": 80}]
    meal = [{"created_at": f"{DAY}T06:00:00Z", "enteredBy": "phone", "carbs": 30}]
    files = {"entries_2024-01-01_to_2024-04-01": READINGS, "treatments__to_2024-04-02": meal, "devicestatus": status}
    cohort, person = one_person(*(as_json(records, f"{name}.json") for name, records in files.items()))
    assert (len(person.glucose), len(person.meals), counted(cohort, "skipped file")) == (2, 1, 1)


@pytest.mark.parametrize("column", ["isSMB", "bolus.isSMB", "automatic"])
def test_a_flag_of_an_automatic_bolus_survives_a_spreadsheet(column):
    rows = [
        [f"{DAY}T0{hour}:00:00Z", "Correction Bolus", 0.3, flag] for hour, flag in enumerate(["1.0", "0.0", "TRUE"])
    ]
    _, person = one_person(upload([["created_at", "eventType", "insulin", column], *rows]))
    assert person.boluses["automatic"].tolist() == [True, False, True]


@pytest.mark.parametrize(("uploader", "warned"), [("openaps://medtronic/754", True), ("careportal", False)])
def test_a_loops_many_small_boluses_without_a_flag_are_a_warning(uploader, warned):
    cohort, _ = site([(f"{hour:02}:00", "Bolus", {"insulin": 0.3, "enteredBy": uploader}) for hour in range(8)])
    assert ("unlabelled insulin" in {warning.kind for warning in cohort.warnings}) == warned
