"""Tandem, Tidepool, DiaTrend, Jaeb, YourLoops and Glooko, on made-up exports."""

import json

import pytest

from data_prep import load
from tests.data_prep_tests.reader_tests.samples import as_csv, as_json, as_workbook, as_zip, counted, found, upload
from tests.data_prep_tests.reader_tests.vendor_samples import DAY, at, boluses, events, one_person, table

TANDEM_BOLUS = (
    "Type|Bolus Type|Bolus Delivery Method|BG (mg/dL)|Completion Date Time|Insulin Delivered|Food Delivered"
    "|Bolex Start Date Time|Bolex Insulin Delivered|Standard Percent|Duration (mins)|Carb Size"
)


@pytest.mark.parametrize("included", [0, 1])
def test_tandem_source(included):
    bolus_rows = [
        {"Bolus Type": "Auto", "BG": 220, "Completion": at("06:00"), "Insulin": 0.8, "Standard": 100},
        {"Completion": at("07:00"), "Insulin": 0, "Carb": 60},
        {"Completion": at("07:03"), "Insulin": 4 + included, "Bolex I": 1, "Standard": 80, "Dur": 60, "Carb": 60},
        {"Bolex Start": at("12:00"), "Insulin": 2 * included, "Bolex I": 2, "Standard": 0, "Dur": 120},
    ]
    start = "Device Type|Serial Number|Description|Event Date Time|"
    doses = [{"Event": at(clock), "Comm": 0.1} for clock in ("06:00", "06:05:02", "08:00")]
    files = {
        "CGM": table(start + "Readings (mmol/L)", [{"Desc": "EGV", "Event": at("06:00"), "Read": 10.0}]),
        "BG": table(start + "BG (mmol/L)", [{"Desc": "BG", "Event": at("06:02"), "BG": 14.2}]),
        "Basal-doses": table(start + "Commanded Basal Dose (units of insulin)", doses),
        "Hourly-basal-delivery": [["Serial Number", "Event Date", "12 AM", "1 AM"], [1234567, DAY, 1.2, 1.2]],
        "Bolus": table(TANDEM_BOLUS, bolus_rows),
    }
    _, person = one_person(as_zip((f"RobinVale_1234567_1May2024_0900-{k}.csv", as_csv(v)) for k, v in files.items()))
    assert person.subject == "RobinVale" and events(person.glucose) == [("06:00", 180.16)]
    assert boluses(person) == [("06:00", 0.8, 0, True), ("07:03", 5, 60, False), ("12:00", 2, 120, False)]
    assert events(person.meals) == [("07:03", 60)]
    assert events(person.basal) == [("06:00", 1.2), ("06:10", None), ("08:00", 1.2), ("08:05", None)]


def test_tconnect():
    text = f"""Tandem Diabetes Care Inc.
Patient Name, Robin Vale

DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)
pump,1,EGV,{DAY}T06:00:00,150,
pump,1,BG,{DAY}T06:02:00,300,

Type,EventID,EventDateTime,IOB
IOB,81,{DAY}T06:00:00,4.4

Type,EventDateTime,BasalRate
Basal,{DAY}T06:00:00,0.7

Type,Description,BG,BolusRequestID,CompletionDateTime,InsulinDelivered,EventDateTime,CarbSize,ActualTotalBolusRequested
Bolus,Standard,140,71,{DAY}T07:02:00,1.5,{DAY}T07:00:00,30,3
Bolus,Automatic Bolus/Correction,,72,{DAY}T09:01:00,0.6,{DAY}T09:00:00,0,0.6
"""
    _, person = one_person(upload(text))
    assert person.subject == "Robin Vale" and events(person.glucose) == [("06:00", 150)]
    assert boluses(person) == [("07:00", 1.5, 0, False), ("09:00", 0.6, 0, True)]
    assert events(person.basal) == [("06:00", 0.7)] and events(person.meals) == [("07:00", 30)]


def tidepool(minute=60_000):
    records = [
        ("06:00", "cbg", {"value": 70 / 18.01559, "units": "mmol/L"}),
        ("06:02", "smbg", {"value": 15.0, "units": "mmol/L"}),
        ("06:03", "deviceEvent", {"subType": "calibration", "value": 16.0, "units": "mmol/L"}),
        ("06:00", "basal", {"deliveryType": "automated", "rate": 0.9, "duration": 30 * minute}),
        ("06:30", "basal", {"deliveryType": "suspend", "duration": 20 * minute}),
        ("07:00", "wizard", {"carbInput": 40, "bolus": "12345", "bgInput": 9.0}),
        ("07:00", "bolus", {"normal": 1, "extended": 2, "expectedNormal": 3, "duration": 90 * minute}),
        ("08:00", "bolus", {"subType": "automated", "normal": 0.4}),
        ("08:30", "bolus", {"normal": 0.3, "payload": {"MetadataKeyAutomaticallyIssued": 1}}),
        ("09:00", "food", {"nutrition": {"carbohydrate": {"net": 15, "units": "grams"}}}),
        ("10:00", "insulin", {"dose": {"total": 18}, "formulation": {"simple": {"actingType": "long"}}}),
        ("11:00", "insulin", {"dose": {"total": 2}, "formulation": {"simple": {"actingType": "rapid"}}}),
    ]
    common = {"timezoneOffset": 120, "uploadId": "u1"}
    return [{"type": kind, "time": f"{DAY}T{clock}:00Z", **common, **fields} for clock, kind, fields in records]


def flat(records):
    names = list(dict.fromkeys(name for record in records for name in record))
    cells = ([record.get(name) for name in names] for record in records)
    return [names, *([json.dumps(cell) if isinstance(cell, dict) else cell for cell in row] for row in cells)]


def tidepool_workbook():
    """Times in UTC are not marked as such in a sheet's cells."""
    names = {"time": "Zulu Time", "duration": "Duration (mins)"}
    titles, sheets = {"cbg": "CGM", "wizard": "Bolus Calculator"}, {}
    for record in tidepool(minute=1):
        kind, record["time"] = record.pop("type"), at(record["time"][11:16])
        sheets.setdefault(titles.get(kind, kind), []).append({names.get(k, k): v for k, v in record.items()})
    return as_workbook(**{name: flat(records) for name, records in sheets.items()})


TIDEPOOL = {
    "JSON": lambda: as_json(tidepool(), "export.json"),
    "JSON in minutes": lambda: as_json(tidepool(minute=1), "export.json"),
    "CSV": lambda: upload(flat(tidepool())),
    "workbook": tidepool_workbook,
}


@pytest.mark.parametrize("make", TIDEPOOL.values(), ids=TIDEPOOL)
def test_tidepool(make):
    _, person = one_person(make())
    assert events(person.glucose, "value", "mmol") == [("08:00", 70, False)]
    assert boluses(person) == [
        ("09:00", 3, 90, False),
        ("10:00", 0.4, 0, True),
        ("10:30", 0.3, 0, True),
        ("13:00", 2, 0, False),
    ]
    assert events(person.basal) == [("08:00", 0.9), ("08:30", 0), ("08:50", None)]
    assert events(person.meals) == [("09:00", 40), ("11:00", 15)]
    assert events(person.long_acting) == [("12:00", 18)]


def test_tidepool_without_offsets_follows_the_devices_clock_and_counts_an_embedded_bolus_once():
    times = {"time": f"{DAY}T12:00:00Z", "deviceTime": f"{DAY}T07:00:20"}
    bolus = {"type": "bolus", "normal": 2, **times}
    later = {"type": "wizard", "time": f"{DAY}T15:00:00Z", "bolus": {"normal": 1}}
    _, person = one_person(as_json([bolus, {"type": "wizard", "bolus": bolus, **times}, later], "export.json"))
    assert events(person.boluses) == [("07:00", 2), ("10:00", 1)]


def test_diatrend():
    _, person = one_person(
        as_workbook(
            CGM=[["date", "mg/dl"], [at("06:00"), 120]],
            Bolus=[["date", "normal", "carbInput", "bgInput"], [at("07:00"), 3.5, 35, 200], [at("09:00"), 1, 0, 0]],
            Basal=[["date", "duration", "rate"], [at("06:00"), 3_600_000, 0.75]],
        )
    )
    assert events(person.glucose) == [("06:00", 120)] and events(person.meals) == [("07:00", 35)]
    assert events(person.boluses) == [("07:00", 3.5), ("09:00", 1)]
    assert events(person.basal) == [("06:00", 0.75), ("07:00", None)]


def test_replace_bg():
    start = "RecID|PtID|DeviceDtTmDaysFromEnroll|DeviceTm|"
    files = {
        "HDeviceCGM.txt": f"{start}DexInternalTm|RecordType|GlucoseValue\n1|7|-1|23:55:00|05:00:00|CGM|39\n"
        "2|7|0|00:00:00|05:05:00|CGM|401\n3|7|0|00:02:00|05:07:00|Calibration|99\n4|8|3|10:00:00|15:00:00|CGM|88\n",
        "HDeviceBGM.txt": f"{start}RecordType|GlucoseValue\n1|7|0|00:01:00|BGM|222\n",
        "HDeviceBolus.txt": f"{start}BolusType|Normal|Extended|Duration\n1|7|0|07:00:00|Combination|1|2|120\n"
        "2|7|0|09:00:00|square||2|1800000\n",
        "HDeviceBasal.txt": f"{start}BasalType|Duration|Rate|SuprRate\n1|7|0|06:00:00|suspend|600000||0.9\n",
        "HDeviceWizard.txt": f"{start.replace('PtID', 'PtId')}BgInput|CarbInput\n1|7|0|07:00:00|9.1|55\n",
        "HScreening.txt": "RecID|PtID|CGMUseDuration|CGMGlucoseChecks|Weight\n1|7|120|130|80\n",
    }
    cohort = load(as_zip(files.items()))
    first, second = cohort.people
    assert events(first.glucose) == [("23:55", 40), ("00:00", 400)] and events(second.glucose) == [("10:00", 88)]
    assert boluses(first) == [("07:00", 3, 120, False), ("09:00", 2, 30, False)]
    assert events(first.basal) == [("06:00", 0), ("06:10", None)] and events(first.meals) == [("07:00", 55)]
    assert counted(cohort, "skipped file") == 2 and found(cohort, "relative dates")


def test_jaeb_tables_from_tandem_pumps():
    start = "RecID|PtID|DataDtTm|DataDtTm_adjusted|"
    files = {
        "Pump_CGM.txt": f"{start}CGMValue|HighLowIndicator\n1|7|{at('05:00')}|{at('06:00')}|0|2\n"
        f"2|7|{at('06:05')}||52|0\n",
        "Pump_Bolus.txt": f"{start}BolusAmount|BolusType\n1|7|{at('07:00')}||2|Standard\n"
        f"2|7|{at('08:00')}||1|Extended\n",
    }
    cohort, person = one_person(as_zip(files.items()))
    assert events(person.glucose) == [("06:00", 40), ("06:05", 52)] and boluses(person) == [("07:00", 3, 60, False)]
    assert found(cohort, "unlabelled insulin")[0].affects == ("boluses",)


def test_jaeb_times_in_utc_follow_the_roster():
    files = {
        "LOOPDeviceCGM1.txt": f"PtID|RecID|UTCDtTm|RecordType|CGMVal|Units\n7|1|{at('12:00')}|CGM|5.55075|mmol/L\n",
        "PtRoster.txt": "RecID|PtID|PtTimezoneOffset\n1|7|-5\n2|8|1\n",
    }
    assert events(one_person(as_zip(files.items()))[1].glucose) == [("07:00", 100)]


@pytest.mark.parametrize("with_boluses", [True, False])
def test_yourloops_counts_a_meals_bolus_once(with_boluses):
    def file(header, clock, cells):
        return f"timestamp,timezoneOffSet,{header}\n{DAY}T{clock}:00Z,60,{cells}\n"

    files = {
        "cbg.csv": file("value,units,cgmModel", "06:00", "130,mg/dL,G6"),
        "meals.csv": file("carbsValue,bolus.delivered,bolus.prescriptor", "07:00", "50,4,manual"),
        "rescuecarbs.csv": file("confirmedCarbs,prescriptor,recommendedCarbs", "10:00", "10,auto,20"),
        "basal.csv": file("duration_in_milliseconds,rate,deliveryType", "06:00", "600000,1.1,automated"),
        "bolus.csv": file("type,delivered,required,prescriptor", "07:04", "normal,4,5,manual"),
    }
    _, person = one_person(as_zip(list(files.items())[: 4 + with_boluses]))
    assert events(person.boluses) == [("08:04" if with_boluses else "08:00", 4)]
    assert events(person.meals) == [("08:00", 50), ("11:00", 10)]
    assert events(person.basal) == [("07:00", 1.1), ("07:10", None)] and events(person.glucose) == [("07:00", 130)]


GLOOKO = {
    "bolus_data_1.csv": (
        "Timestamp|Insulin Type|Blood Glucose Input (mg/dl)|Carbs Input (g)|Carbs Ratio|Insulin Delivered (U)"
        "|Initial Delivery (U)|Extended Delivery (U)|Serial Number",
        [
            [at("07:01"), "Verlängert", 150, 42, 10, 4, 1, 3, "S"],
            [at("07:00"), "Normal", 150, 420, 10, 0, None, None, "S"],
            [at("05:00"), "Normal", 60, 12, 10, 0, None, None, "S"],
        ],
    ),
    "basal_data_1.csv": (
        "Timestamp|Insulin Type|Duration (minutes)|Percentage (%)|Rate|Insulin Delivered (U)|Serial Number",
        [[at("06:00"), "Scheduled", 30, None, None, 0.4, "S"], [at("06:30"), "Temporary", 30, 50, None, None, "S"]],
    ),
    "manual_insulin_data_1.csv": (
        "Timestamp|Name|Value|Insulin Type",
        [[at("21:00"), "Tresiba", 16, None], [at("22:00"), "Fiasp", 1, None]],
    ),
}


@pytest.mark.parametrize("translate", [str, str.swapcase, lambda name: name[::-1]])
def test_glooko_in_any_language(translate):
    title = [f"{translate('Name')}:Robin Vale", f"{translate('Date Range')}:{DAY} - {DAY}"]
    files = [(name, as_csv([title, map(translate, head.split("|")), *rows])) for name, (head, rows) in GLOOKO.items()]
    cohort, person = one_person(as_zip(files, "a.zip"), as_zip(files[:1], "b.zip"))
    assert person.subject == "Robin Vale" and events(person.boluses) == [("07:01", 4), ("22:00", 1)]
    assert events(person.meals) == [("05:00", 12), ("07:01", 42)] and found(cohort, "suspect meals")
    assert events(person.long_acting) == [("21:00", 16)]
    assert events(person.basal) == [("06:00", 0.8), ("06:30", None)]


@pytest.mark.parametrize("alarm", ["tandem_controliq_low", "Pod expired"])
def test_glooko_tells_control_iqs_corrections_from_the_persons(alarm):
    doses = [[at(clock), "Normal", 210, 0, None, 0.8, None, None, "S"] for clock in ("05:00", "07:00")]
    rates = [[at("00:00"), "Suspend", 30, None, 0, None, "S"], [at("00:00"), "Scheduled", 1, None, 0.9, None, "S"]]
    files = {
        "Insulin data/bolus_data_1.csv": [GLOOKO["bolus_data_1.csv"][0].split("|"), *doses],
        "Insulin data/basal_data_1.csv": [GLOOKO["basal_data_1.csv"][0].split("|"), *rates],
        "bg_data_1.csv": [["Timestamp", "Glucose Value (mg/dl)", "Serial Number"], [at("07:00"), 210, "S"]],
        "alarms_data_1.csv": [["Timestamp", "Alarm/Event", "Serial Number"], [at("03:00"), alarm, "S"]],
    }
    cohort, person = one_person(as_zip((name, as_csv(rows)) for name, rows in files.items()))
    assert person.boluses["automatic"].tolist() == ["controliq" in alarm, False]
    assert counted(cohort, "unlabelled insulin") == ("controliq" in alarm)
    assert events(person.basal) == [("00:00", 0), ("00:30", None)]


def test_tidepool_in_mgdl_with_a_sensor_typed_as_a_meter():
    common = {"units": "mg/dL", "uploadId": "u1"}
    records = [
        {"type": "smbg", "time": f"{DAY}T{hour:02}:{minute:02}:00Z", "value": 99, **common}
        for hour in (1, 2, 3)
        for minute in range(0, 60, 5)
    ]
    records.append({"type": "cbg", "time": f"{DAY}T09:00:00Z", "value": 69.99997, **common})
    cohort, person = one_person(as_json(records, "export.json"))
    assert person.glucose["value"].tolist() == [70] and found(cohort, "meter readings")[0].affects == ("glucose",)
