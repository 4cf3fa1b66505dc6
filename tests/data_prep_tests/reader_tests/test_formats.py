"""Each format's own conventions, on made-up files."""

import numpy as np
import pandas as pd
import pytest

from data_prep import DataError, ReadOptions, load
from tests.data_prep_tests.reader_tests import samples
from tests.data_prep_tests.reader_tests.samples import GLUCOSE, TIMES, as_json, counted, found, read, upload

OTHER_LANGUAGES = {
    "Clarity, German": samples.clarity(
        "Index,Zeitstempel (JJJJ-MM-TTThh:mm:ss),Ereignisart,Ereignisunterart,Patienteninfo,Geräteinfo,Quelle,"
        "Glukosewert (mg/dL),Insulinwert (E),Kohlenhydratwert (Gramm),Dauer (hh:mm:ss),Änderung (mg/dL/min),Zeit,ID",
        sensor="GGW",
        fast="Schnell wirkend",
        slow="Lang wirkend",
    ),
    "Clarity, unknown words": samples.clarity("a1,b1,c1,d1,e1,f1,g1,h (mg/dL),i1,j1,k1,l (mg/dL/min),m1,n1"),
    "LibreView, Spanish and shorter": [
        row[2:13]
        for row in samples.libreview(
            "Dispositivo,Serie,Sello de tiempo del dispositivo,Tipo de registro,Historial de glucosa mg/dL,"
            "Escaneo de glucosa mg/dL,Insulina de acción rápida no numérica,Insulina de acción rápida (unidades),"
            "Alimento no numérico,Carbohidratos (gramos),Carbohidratos (porciones),"
            "Insulina de acción larga no numérica,Insulina de acción larga (unidades)"
        )
    ],
    "LibreView, unknown words": samples.libreview(
        "a1,b1,c1,d1,e mg/dL,f mg/dL,g1,h1,i1,j1,k1,l1,m1,n1,o mg/dL,p mmol/L,q1,r1,s1"
    ),
}
LOGS = {name: samples.TABLES[name]() for name in ("Table", "AZT1D", "HUPA-UCM", "Dexcom Clarity", "LibreView")}


@pytest.mark.parametrize("rows", {**LOGS, **OTHER_LANGUAGES}.values(), ids=[*LOGS, *OTHER_LANGUAGES])
def test_readings_the_bolus_and_the_meal_are_read_and_nothing_else(rows):
    (person,) = read(rows).people
    assert person.glucose[["time", "value"]].values.tolist() == samples.series(GLUCOSE)[1:]
    assert person.boluses.values.tolist() == [[TIMES[samples.BOLUS_AT], 2.5, 0, False]]
    assert person.meals.values.tolist() == [[TIMES[samples.MEAL_AT], 40]]


@pytest.mark.parametrize("name", ["Readings (CGM / BGM)", "Sensor Glucose", "Messung"])
def test_azt1d_glucose_is_found_under_another_name(name):
    rows = samples.azt1d()
    rows[0][-1] = name
    cohort = read(rows)
    assert cohort.files[0].mapping["glucose"] == name
    assert cohort.people[0].glucose["value"].tolist() == GLUCOSE


def test_azt1d_quirks():
    rows = samples.azt1d()
    rows[3][3], rows[4][3], rows[5][3] = 825, None, 57
    rows[20][2], rows[20][5] = "Automatic Bolus/Correction", 0.4
    for row in rows[30:33]:
        row[1], row[2], row[5] = "sleep", "Extended 50.00%/6.00", 3
    cohort = read([*rows, rows[7]])
    (person,) = cohort.people
    assert person.basal.values.tolist() == [[TIMES[0], 0.8], [TIMES[2], 0.825], [TIMES[4], 0.057], [TIMES[5], 0.8]]
    assert person.boluses[["dose", "automatic"]].values.tolist() == [[2.5, False], [0.4, True], [3, False]]
    assert person.spans["sleep"].values.tolist() == [[TIMES[29], TIMES[32], 1]]
    assert (counted(cohort, "suspect units"), counted(cohort, "automatic boluses")) == (2, 1)


def test_hupa_interpolation_is_not_measured():
    corners = [*range(0, 22, 3), *range(39, 46, 3), 47]
    rows = samples.hupa()
    for row, value in zip(rows[1:], np.interp(range(48), corners, np.take(GLUCOSE, corners)), strict=True):
        row[1] = value
    (person,) = read(rows).people
    assert set(np.flatnonzero(person.glucose["measured"])) - {46} == set(corners)
    assert person.basal["rate"].tolist() == pytest.approx([0.6])


def test_hupa_flags_grams_and_negative_doses():
    rows = samples.hupa()
    for row in rows[1::4]:
        row[6], row[7] = 1, 45
    rows[7][6], rows[10][7] = -2, 0
    cohort = read(rows)
    assert cohort.people[0].boluses["dose"].isna().tolist() == [True] * 12
    assert set(cohort.people[0].meals["carbs"]) == {45}
    assert "Read as grams" in found(cohort, "carbohydrate unit")[0].action
    assert counted(cohort, "impossible values") == 1


def test_uom_streams_join_by_the_number_in_their_names():
    activity = "activity_ts,activity_type,step_count,active_time_s,intensity\n"
    activity += "04/03/2024 22:00,WALKING,300,600,ACTIVE\n04/03/2024 22:00,RUNNING,600,300,HIGHLY_ACTIVE\n"
    files = {
        "UoMGlucose9901.csv": samples.uom(),
        "UoMBolus9901.csv": "bolus_ts,bolus_dose\n04/03/2024 22:10,2\n04/03/2024 23:10,\n",
        "UoMBasal9901.csv": "basal_ts,basal_dose,insulin_kind\n04/03/2024 22:00,0.5,R\n04/03/2024 22:30,18,L\n",
        "UoMNutrition9901.csv": "meal_ts,carbs_g\n04/03/2024 22:15,5\n04/03/2024,30\n04/03/2034 08:00,50\n",
        "UoMActivity9901.csv": activity,
        "UoM9901sleeptime.csv": "start_date_ts,duration_in_sec\n04/03/2024 23:00,3600\n",
    }
    cohort = load([upload(content, name) for name, content in files.items()])
    (person,) = cohort.people
    assert person.subject == "9901" and person.glucose["mmol"].all()
    np.testing.assert_array_equal(person.boluses["dose"], [2, np.nan])
    assert person.basal.values.tolist() == [[TIMES[0], 0.5]]
    assert person.meals.values.tolist() == [[TIMES[3], 5]]
    assert person.signals["steps"].values.tolist() == [[time, 300] for time in TIMES[1:4]]
    assert person.spans["exercise"].values.tolist() == [[TIMES[0], TIMES[1], 1]]
    assert person.spans["sleep"].values.tolist() == [[TIMES[12], TIMES[24], 1]]
    assert [counted(cohort, kind) for kind in ("stray dates", "dates without a time", "long-acting insulin")] == [1] * 3


@pytest.mark.parametrize(("low", "high"), [("Low", "High"), ("LO", "HI"), ("Niedrig", "Hoch"), ("<40", "> 400")])
def test_low_and_high_count_as_the_ends_of_the_range(low, high):
    cohort = read(samples.series([low, 100, high]))
    assert cohort.people[0].glucose["value"].tolist() == [40, 100, 400]
    assert counted(cohort, "beyond the sensor's range") == 2


def test_a_glooko_zip_is_one_person():
    files = {
        "cgm_data_1.csv": "Timestamp,CGM Glucose Value (mg/dl)\n2024-03-04 22:00,1\n2024-03-04 22:05,90",
        "cgm_data_2.csv": "Timestamp,CGM Glucose Value (mg/dl)\n2024-03-04 22:10,2001",
        "bg_data_1.csv": "Timestamp,Glucose Value (mg/dl),Manual Reading\n2024-03-04 22:02,300,M",
        "Insulin data/bolus_data_1.csv": "Timestamp,Insulin Type,Blood Glucose Input (mg/dl),Carbs Input (g),"
        "Carbs Ratio,Insulin Delivered (U),Initial Delivery (U)\n2024-03-04 22:05,Normal,200,30,10,3.5,1",
        "Insulin data/basal_data_1.csv": "Timestamp,Insulin Type,Duration (minutes),Rate,Insulin Delivered (U)\n"
        "2024-03-04 22:00,Scheduled,30,0.8,0.4\n2024-03-04 22:30,Suspend,10,,",
        "Insulin data/insulin_data_1.csv": "Timestamp,Total Bolus (U),Total Basal (U)\n2024-03-04 23:59,20,18",
    }
    title = "Name:Made Up,Date Range:2024-03-04 - 2024-03-05\n"
    (person,) = load(samples.as_zip((name, title + text) for name, text in files.items())).people
    assert person.subject == "Made Up"
    assert person.glucose["value"].tolist() == [40, 90, 400]
    assert (person.boluses["dose"].tolist(), person.meals["carbs"].tolist()) == ([3.5], [30])
    np.testing.assert_array_equal(person.basal["rate"], [0.8, 0, np.nan])


def test_nightscout_treatments_follow_the_offset_of_the_entries():
    entries = [
        {"type": "sgv", "sgv": g, "date": t.timestamp() * 1000, "utcOffset": -300} for t, g, *_ in samples.steps()
    ]
    entries[1]["sgv"] = 5
    entries[2] = {"type": "mbg", "mbg": 300, "date": entries[2]["date"]}
    treatments = [
        {"eventType": "Meal Bolus", "insulin": 3, "carbs": "30"},
        {"eventType": "Correction Bolus", "insulin": 0.2, "isSMB": True, "carbs": None},
        {"eventType": "Combo Bolus", "insulin": 1, "relative": 2, "duration": 90},
        {"eventType": "Temp Basal", "absolute": 1.5, "duration": 30},
        {"eventType": "Temp Basal", "duration": 0},
        {"eventType": "Meal Bolus", "insulin": 9, "isValid": False},
    ]
    for record, time in zip(treatments, TIMES, strict=False):
        record.update(created_at=f"{time.isoformat()}Z", utcOffset=0)
    (person,) = load([as_json(entries, "entries.json"), as_json({"result": treatments}, "treatments.json")]).people
    local = TIMES - pd.Timedelta("5h")
    assert person.glucose["time"].tolist() == [local[0], *local[3:]]
    assert person.boluses.values.tolist() == [
        [local[0], 3, 0, False],
        [local[1], 0.2, 0, True],
        [local[2], 4, 90, False],
    ]
    assert person.meals.values.tolist() == [[local[0], 30]]
    assert person.basal["time"].tolist() == list(local[3:5])
    np.testing.assert_array_equal(person.basal["rate"], [1.5, np.nan])


def test_rows_of_type_and_value():
    rows = [["when", "type", "value"], *([time, "CGM", glucose] for time, glucose, *_ in samples.steps())]
    rows += [
        [TIMES[1], "bolus", 2],
        [TIMES[2], "carbs", 50],
        [TIMES[3], "finger glucose", 300],
        [TIMES[4], "note", "x"],
    ]
    (person,) = read(rows).people
    assert person.glucose["value"].tolist() == GLUCOSE
    assert (person.boluses["dose"].tolist(), person.meals["carbs"].tolist()) == ([2], [50])


@pytest.mark.parametrize("header", [[], [["päivä", "kello", "mittaus"]], [["Date", "Time", "BG"]]])
@pytest.mark.parametrize("day", [lambda time: time.date(), lambda time: (time - pd.Timestamp("1899-12-30")).days])
def test_columns_are_found_by_their_values_and_the_guess_is_stated(header, day):
    cohort = read([*header, *([day(time), time.strftime("%H:%M"), glucose] for time, glucose, *_ in samples.steps())])
    assert cohort.people[0].glucose[["time", "value"]].values.tolist() == samples.series(GLUCOSE)[1:]
    assert "glucose = " in found(cohort, "column mapping")[0].action


def test_a_file_named_after_another_quantity_is_not_taken_for_glucose():
    (person,) = load(upload(samples.series(GLUCOSE, name="value"), "heart_rate.csv")).people
    assert person.glucose.empty and person.signals["heart_rate"]["value"].tolist() == GLUCOSE


def test_the_users_mapping_overrides_the_guess():
    rows = [[*row, 100 if number else "Other"] for number, row in enumerate(samples.generic())]
    cohort = read(rows, columns={"glucose": "other", "bolus": ""})
    assert set(cohort.people[0].glucose["value"]) == {100} and cohort.people[0].boluses.empty
    assert cohort.files[0].columns == ("Time", "Glucose (mg/dL)", "Bolus", "Carbs", "Other")
    assert cohort.files[0].mapping == {"time": "Time", "glucose": "Other", "carbs": "Carbs"}


@pytest.mark.parametrize(("columns", "cause"), [({"glucose": "Typo"}, 'no column "Typo"'), ({"sugar": "Time"}, "role")])
def test_a_mapping_that_cannot_apply_is_refused(columns, cause):
    with pytest.raises(DataError, match=cause):
        load(upload(samples.generic()), ReadOptions(columns=columns))


MEALS_WITHOUT_AN_AMOUNT = {
    "Table": "time,type,value\n{},meal,\n{},meal,40",
    "Dexcom Clarity": "Timestamp,Event Type,Event Subtype,Carb Value (grams)\n{},Carbs,,\n{},Carbs,,40",
    "LibreView": "Device Timestamp,Record Type,Historic Glucose mg/dL,Non-numeric Food,Carbohydrates (grams)\n"
    "{},5,,1,\n{},5,,1,40",
    "Tidepool": "time,uploadId,type,nutrition.carbohydrate.net\n{},a,food,\n{},a,food,40",
    "Glooko": "Name:Ana,Date Range:2024-03-01 - 2024-03-31\nTimestamp,Name,Carbs (g)\n{},soup,\n{},rice,40",
    "OhioT1DM": '<patient id="1"><meal><event ts="{}" carbs=""/><event ts="{}" carbs="40"/></meal></patient>',
}


@pytest.mark.parametrize("name", MEALS_WITHOUT_AN_AMOUNT)
def test_a_meal_without_an_amount_is_still_a_meal(name):
    cohort = load(upload(MEALS_WITHOUT_AN_AMOUNT[name].format(TIMES[0], TIMES[20]), "food_data_1.csv"))
    assert cohort.files[0].format == name
    assert cohort.people[0].meals["carbs"].fillna(-1).tolist() == [-1, 40]
