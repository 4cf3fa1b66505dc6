"""Files that could be misread without a sign: each is read rightly, or gives a warning that names the cause."""

import re

import numpy as np
import pandas as pd
import pytest

from data_prep import DataError, ReadOptions, load
from tests.data_prep_tests.reader_tests.samples import (
    GLUCOSE,
    TIMES,
    as_json,
    as_zip,
    clarity,
    counted,
    series,
    upload,
)
from tests.data_prep_tests.reader_tests.vendor_samples import one_person

MINUTE = pd.Timedelta("1min")
SIZES = [4.5, 2.0, 6.1, 1.2, 3.3]


def warned(cohort, affects):
    return " ".join(finding.problem for finding in cohort.warnings if affects in finding.affects)


def tidepool(*doses):
    records = [
        {"type": "bolus", "time": f"{TIMES[0] + at * MINUTE:%FT%TZ}", "normal": dose, "deviceId": device, "id": f"b{n}"}
        | {"uploadId": device, "timezoneOffset": 0, "subType": "normal"}
        for n, (at, dose, device) in enumerate(doses)
    ]
    return as_json(records, "tidepool.json")


def treatments(*rows):
    records = [{"created_at": f"{TIMES[0] + at * MINUTE:%FT%TZ}", "eventType": "Bolus", **row} for at, row in rows]
    return as_json(records, "treatments.json")


def diary(*doses):
    return upload([["time", "bolus"], *([TIMES[0] + at * MINUTE, dose] for at, dose, *_ in doses)])


def doubled(lag, sizes=SIZES):
    return [
        (60 * n + late, dose, device) for n, dose in enumerate(sizes) for late, device in ((0, "pump"), (lag, "app"))
    ]


@pytest.mark.parametrize("lag", [0.5, 1, 3])
@pytest.mark.parametrize(
    "make",
    [
        tidepool,
        diary,
        lambda *doses: treatments(*((at, {"insulin": dose, "enteredBy": by}) for at, dose, by in doses)),
        lambda *doses: treatments(*((at, {"insulin": dose, "_id": f"{at}"}) for at, dose, _ in doses)),
    ],
)
def test_doses_that_all_have_a_copy_count_once(make, lag):
    cohort, person = one_person(make(*doubled(lag)))
    assert person.boluses["dose"].tolist() == SIZES and counted(cohort, "duplicates") == len(SIZES)


@pytest.mark.parametrize("lags", [(0, 5), (0, 1.5, 3)])
def test_copies_from_other_devices_count_once_even_if_late_or_threefold(lags):
    doses = [(60 * n + lag, dose, f"device {lag}") for n, dose in enumerate(SIZES) for lag in lags]
    assert one_person(tidepool(*doses))[1].boluses["dose"].tolist() == SIZES


def test_an_app_that_copies_only_some_doses_is_known_by_its_name():
    _, person = one_person(tidepool(*doubled(2, SIZES[:2]), *((200 + 60 * n, 1 + n, "pump") for n in range(8))))
    assert len(person.boluses) == 10


def test_one_pair_among_many_doses_may_be_real_and_is_reported():
    cohort, person = one_person(diary(*((60 * n, dose) for n, dose in enumerate(SIZES)), (2, SIZES[0])))
    assert len(person.boluses) == 6 and counted(cohort, "possible duplicates") == 1


def test_a_bolus_listed_at_its_start_and_end_counts_once():
    sizes = np.arange(4.0, 14)
    doses = [(120 * n + late, dose) for n, dose in enumerate(sizes) for late in (0, round(dose / 1.5))]
    assert one_person(diary(*doses))[1].boluses["dose"].tolist() == sizes.tolist()


@pytest.mark.parametrize(
    "file",
    [
        tidepool((0, 1.5, "pump"), (0.8, 1.5, "pump")),
        treatments(*((at, {"insulin": 1.5, "pumpId": n, "pumpSerial": "A12345"}) for n, at in enumerate((0, 0.8)))),
        upload([["time", "bolus", "Bolus Number"], [TIMES[0], 1.5, 7], [TIMES[0] + 0.8 * MINUTE, 1.5, 8]]),
    ],
)
def test_equal_doses_with_their_own_numbers_are_two_however_often_they_are_uploaded(file):
    again = as_zip([(f"ana/{file[0]}", file[1]), (f"ana/data/{file[0]}", file[1])])
    assert [one_person(files)[1].boluses["dose"].sum() for files in (file, again)] == [3, 3]


def test_a_closed_loops_equal_small_doses_are_all_kept():
    rows = [(5 * n + n % 2, {"insulin": 0.1, "isSMB": True}) for n in range(20)]
    assert len(one_person(treatments(*rows))[1].boluses) == 20


def days_of_logs(days, meal_shift=0, bolus_shift=0, dosed_days=None, seed=0):
    """Three meals a day at varying times. Glucose wanders, and peaks an hour after each."""
    rng, start = np.random.default_rng(seed), pd.Timestamp("2024-03-14")
    meals = (24 * np.arange(days)[:, None] + [7.5, 12.5, 19] + rng.normal(0, 0.6, (days, 3))).ravel()
    hours = np.arange(0, 24 * days, 1 / 12)
    since = (hours[:, None] - meals).clip(0)
    drift = pd.Series(rng.normal(0, 90, len(hours))).ewm(span=24).mean().clip(-50, 50)
    glucose = 120 + drift + (since * np.exp(1 - since)) @ rng.uniform(30, 90, len(meals))

    def file(name, values, at):
        return upload(series(values, start + pd.to_timedelta(np.round(60 * at), "m"), name), f"ana_{name}.csv")

    doses = file("bolus", rng.uniform(2, 9, 3 * (dosed_days or days)).round(1), meals + bolus_shift)
    return file("glucose", glucose.round(), hours), doses, file("carbs", [50] * len(meals), meals + meal_shift)


@pytest.mark.parametrize(("shift", "words"), [(2, "2 hours before"), (-3, "3 hours after"), (5.5, "5.5 hours before")])
def test_glucose_on_another_clock_than_the_meals_gives_a_warning(shift, words):
    assert words in warned(one_person(*days_of_logs(14, shift, shift))[0], "boluses")


def test_boluses_on_another_clock_than_the_meals_give_a_warning():
    assert "1 hour after" in warned(one_person(*days_of_logs(7, bolus_shift=1))[0], "boluses")


def test_without_meals_glucose_on_another_clock_than_the_boluses_gives_a_warning():
    warning = warned(one_person(*days_of_logs(14, bolus_shift=4)[:2])[0], "boluses")
    assert float(re.search(r"([\d.]+) hours before", warning)[1]) == pytest.approx(4, abs=0.5)


def test_glucose_in_utc_beside_doses_in_local_time_gives_a_warning_until_the_zone_is_known():
    files = [
        upload(series(GLUCOSE, TIMES.strftime("%FT%TZ")), "cgm.csv"),
        upload(series([2], name="bolus"), "pump.csv"),
    ]
    assert "cgm.csv are in UTC" in warned(load(files), "boluses")
    assert not load(files, ReadOptions(timezone="Europe/Madrid")).warnings


@pytest.mark.parametrize("seed", range(4))
def test_streams_that_line_up_give_no_warning(seed):
    assert not one_person(*days_of_logs(4 + 6 * seed, meal_shift=0.3, seed=seed))[0].warnings


def test_a_month_of_glucose_with_four_days_of_boluses_gives_a_warning():
    assert "4 of the 30 days" in warned(one_person(*days_of_logs(30, dosed_days=4))[0], "boluses")


@pytest.mark.parametrize("local", ["%a %b %d %H:%M:%S GMT-05:00 %Y", "%FT%T.000-0500", "%a %b %d %T EST %Y", "%FT%TZ"])
@pytest.mark.parametrize("utc", ["%F %T.000000000", "%d.%m.%Y %H:%M"])
def test_nightscouts_date_is_utc_even_as_text(local, utc):
    ahead = pd.Timedelta("5h")
    rows = [[f"{t + ahead:{utc}}", f"{t + ahead * local.count('Z'):{local}}", g, "sgv"] for t, g in series(GLUCOSE)[1:]]
    entries = upload([["date", "dateString", "sgv", "type"], *rows], "entries.csv")
    doses = upload([["created_at", "eventType", "insulin"], [f"{TIMES[3]:%FT%T}-05:00", "Bolus", 2]], "treatments.csv")
    _, person = one_person(entries, doses)
    assert person.glucose["time"].tolist() == list(TIMES) and person.boluses["time"].tolist() == [TIMES[3]]


@pytest.mark.parametrize("spell", [str, lambda time: f"{1000 * time.timestamp():.5E}"])
def test_nightscouts_stated_offset_wins_over_a_date_that_was_made_local_or_rounded(spell):
    rows = [["date", "sgv", "dateString"], *([spell(t), g, f"{t:%FT%T}-05:00"] for t, g in series(GLUCOSE)[1:])]
    assert one_person(upload(rows))[1].glucose["time"].tolist() == list(TIMES)


def test_epoch_times_that_a_spreadsheet_rounded_are_refused():
    with pytest.raises(DataError, match=r"1.70959E\+12"):
        load(upload(series(GLUCOSE, [f"{1000 * time.timestamp():.5E}" for time in TIMES])))


def test_a_nightscout_treatment_with_an_offset_is_in_utc_even_without_a_zone():
    rows = [["created_at", "eventType", "insulin", "utcOffset"], [TIMES[3] + 300 * MINUTE, "Bolus", 2, -300]]
    assert one_person(upload(rows))[1].boluses["time"].tolist() == [TIMES[3]]


@pytest.mark.parametrize("as_table", [False, True])
def test_nightscouts_entries_and_treatments_may_share_a_list(as_table):
    records = [{"type": "sgv", "sgv": g, "date": int(t.timestamp()) * 1000} for t, g in series(GLUCOSE)[1:]]
    records.insert(0, {"eventType": "Meal Bolus", "insulin": 3, "carbs": 30, "created_at": f"{TIMES[5]:%FT%TZ}"})
    _, person = one_person(upload(pd.DataFrame(records).to_csv()) if as_table else as_json(records, "all.json"))
    assert len(person.glucose) == len(GLUCOSE) and person.boluses["time"].tolist() == [TIMES[5]]


@pytest.mark.parametrize(("note", "dose"), [("Extended 30.00%/5.00", 5), ("Extended Bolus", 1.5), ("", 1.5)])
def test_an_extended_bolus_is_read_whole_from_its_note_or_gives_a_warning(note, dose):
    cohort, person = one_person(treatments((0, {"eventType": "Combo Bolus", "insulin": 1.5, "notes": note})))
    assert person.boluses["dose"].tolist() == [dose] and bool(warned(cohort, "boluses")) == (dose < 5)


@pytest.mark.parametrize("zeros", [{}, {"fat": 0, "protein": 0}])
@pytest.mark.parametrize("meal", [{"fat": 20, "fpuID": "a"}, {"fpuID": "a"}, {}])
def test_equivalents_of_fat_and_protein_are_not_meals(meal, zeros):
    later = [(at, {"carbs": 6, "fpuID": "a", **zeros}) for at in (60, 90, 120)]
    cohort, person = one_person(treatments((0, {"carbs": 50, **meal}), *later, (200, {"carbs": 15, "fpuID": "b"})))
    assert person.meals["carbs"].tolist() == [50, 15] and counted(cohort, "fat and protein") == 3


@pytest.mark.parametrize(
    "header",
    [
        "time,food,amount,unit,calorie,total_carb,sugar",
        "Time,Food,Quantity,Unit,Energy (kcal),Carbs (g),Sugars (g)",
        "Zeit,Speise,Menge,Einheit,Kalorien,Kohlenhydrate (g),Zucker",
        "time,food,amount,unit,weight,carbs,Sugar",
    ],
)
def test_a_food_logs_sugar_is_not_glucose(header):
    meals = ([TIMES[n] + MINUTE, "oats", 1, "cup", 200, 20 + n, 3 + n / 2] for n in (2, 20, 40))
    _, person = one_person(upload(series(GLUCOSE), "cgm.csv"), upload([header.split(","), *meals], "food.csv"))
    assert person.glucose["value"].tolist() == GLUCOSE and person.meals["carbs"].tolist() == [22, 40, 60]


def test_a_diarys_sugar_beside_nutrients_is_still_glucose():
    rows = [[time, value, *((40, 300) if n == 3 else ("", ""))] for n, (time, value) in enumerate(series(GLUCOSE)[1:])]
    assert one_person(upload([["time", "sugar", "carbs", "calories"], *rows]))[1].glucose["value"].tolist() == GLUCOSE


def test_a_files_name_says_what_its_value_column_holds():
    files = {
        "Glucose": [["", "Value_interp (mg/dl)", "Value (mg/dl)"], *([t, g + 0.5, g] for t, g in series(GLUCOSE)[1:])],
        "Carbohidrates": [["", "Value (g)"], [TIMES[2], 45]],
        "Insulin": [["", "Value (U)"], [TIMES[2], 4]],
        "IGAR": [["", "Value (g)"], *([time, 0.3] for time in TIMES)],
    }
    cohort, person = one_person(as_zip(upload(rows, f"001/{name}.csv") for name, rows in files.items()))
    assert person.glucose["value"].tolist() == GLUCOSE
    assert person.meals["carbs"].tolist() == [45] and person.boluses["dose"].tolist() == [4]
    assert any('"Value (g)"' in finding.problem for finding in cohort.findings if finding.kind == "skipped file")


def rates(header):
    rows = ([t, g, 9 * (n == 4), 0.8 * (n == 4), 0.015, "", ""] for n, (t, g) in enumerate(series(GLUCOSE)[1:]))
    return upload([row[: header.count(",") + 1][::-1] for row in (header.split(","), *rows)])


@pytest.mark.parametrize(
    "header", ["t,glucose,cho,bolus,basal,bolus_label,cho_label", "t,glucose,CHO (g/min),bolus (U/min),basal [U/min]"]
)
def test_amounts_per_minute_are_multiplied_by_the_step(header):
    _, person = one_person(rates(header))
    assert [*person.meals["carbs"], *person.boluses["dose"], *person.basal["rate"]] == [45, 4, 0.9]


def test_a_tiny_basal_casts_doubt_on_doses_and_meals_too():
    cohort, _ = one_person(rates("t,glucose,carbs (g),bolus,basal"))
    assert warned(cohort, "boluses") and warned(cohort, "carbs")


@pytest.mark.parametrize(
    ("text", "bolus", "slow"),
    [
        ("Fast-acting Insulin (Bolus): 6 U,Long-acting Insulin (Basal): 15 U", [6], [15]),
        ("(Sensor) Rapid-acting insulin (4.0); Long-acting insulin (12.0)", [4], [12]),
        ("NovoRapid 3,5 IE", [3.5], []),
        ("took 4 units of Humalog before lunch", [], []),
        ("5u fiasp", [], []),
    ],
)
def test_doses_in_text_are_read_or_give_a_warning(text, bolus, slow):
    rows = [[*row, text if n == 5 else "walked 2 km" * (n == 9)] for n, row in enumerate(series(GLUCOSE)[1:])]
    cohort, person = one_person(upload([["time", "glucose", "Comment"], *rows]))
    assert (person.boluses["dose"].tolist(), person.long_acting["dose"].tolist()) == (bolus, slow)
    assert ('"Comment"' in warned(cohort, "boluses")) == (not bolus)


def test_of_two_columns_of_text_the_one_with_the_doses_is_read():
    rows = [[TIMES[0], 100, "Humalog 6 U", ""], [TIMES[30], 120, "Humalog 4 U", "bolus late by 10 min"]]
    assert one_person(upload([["time", "glucose", "Medication", "Notes"], *rows]))[1].boluses["dose"].sum() == 10


def test_a_dose_in_a_remark_beside_a_column_of_boluses_is_reported():
    cohort, person = one_person(
        upload([["time", "bolus", "Notes"], [TIMES[0], 3, "bolus 3"], [TIMES[30], "", "Fiasp 5u"]])
    )
    assert person.boluses["dose"].tolist() == [3] and counted(cohort, "doses in text") == 1


def test_clarity_in_japanese_is_read_by_its_names_in_any_order():
    header = "索引,タイムスタンプ (YYYY-MM-DDThh:mm:ss),イベント タイプ,イベント サブタイプ,"
    header += "患者情報,a,b,グルコース値 (mg/dL),"
    rows = clarity(header + "インスリン値 (単位),炭水化物値 (グラム)", fast="速効型", slow="持効型")
    _, person = one_person(upload([row[::-1] for row in rows]))
    assert [*person.boluses["dose"], *person.long_acting["dose"], *person.meals["carbs"]] == [2.5, 20, 40]


@pytest.mark.parametrize(("kinds", "doubtful"), [(("Gyors", "Hosszú"), True), (("Lunch", "Correction"), False)])
def test_unknown_types_of_dose_in_any_table_give_a_warning(kinds, doubtful):
    rows = [["time", "insulin", "type"], [TIMES[0], 4, kinds[0]], [TIMES[30], 12, kinds[1]]]
    assert bool(warned(one_person(upload(rows))[0], "boluses")) == doubtful


@pytest.mark.parametrize(("fast", "slow", "known"), [("速効型", "持効型", True), ("Gyors", "Hosszú", False)])
def test_two_kinds_of_insulin_are_told_apart_or_give_a_warning(fast, slow, known):
    cohort, person = one_person(upload(clarity(fast=fast, slow=slow)))
    assert (person.long_acting["dose"].tolist() == [20]) == known == (slow not in warned(cohort, "boluses"))


@pytest.mark.parametrize(
    ("column", "reading"), [("msg_type", ""), ("__typename", "Reading"), ("Record Type", "Glucose")]
)
def test_glucose_repeated_on_the_rows_of_events_is_not_a_reading(column, reading):
    rows = [[time, value, reading, ""] for time, value in series(GLUCOSE)[1:]]
    rows += [[TIMES[n] + 2 * MINUTE, GLUCOSE[n], "DOSE_INSULIN", 1 + n] for n in (3, 20)]
    _, person = one_person(upload([["date", "bgl", column, "dose_units"], *rows]))
    assert person.glucose["value"].tolist() == GLUCOSE and person.boluses["dose"].tolist() == [4, 21]


def test_a_gluroo_basal_dose_is_not_a_bolus():
    rows = [[time, value, "", ""] for time, value in series(GLUCOSE)[1:]]
    rows += [[TIMES[3] + MINUTE, 150, "DOSE_INSULIN", 4], [TIMES[9] + MINUTE, 150, "DOSE_BASAL_INSULIN", 18]]
    _, person = one_person(upload([["date", "bgl", "msg_type", "dose_units"], *rows]))
    assert (person.boluses["dose"].tolist(), person.long_acting["dose"].tolist()) == ([4], [18])


@pytest.mark.parametrize("columns", [("Local", "TZ"), ("Local",), ("TZ",)])
def test_local_time_is_found_beside_an_epoch_time(columns):
    table = pd.DataFrame({"Local": TIMES.strftime("%F-%T"), "TZ": -3.5})[list(columns)]
    table = table.assign(UnixTime=[int(time.timestamp() + 3.5 * 3600) for time in TIMES], **{"mg/dL": GLUCOSE})
    assert one_person(upload(table.to_csv(sep="\t", index=False)))[1].glucose["time"].tolist() == list(TIMES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_dexcom_studios_xml_is_read_at_its_display_times(encoding):
    readings = "".join(
        f'<Glucose InternalTime="{time + 500 * MINUTE}" DisplayTime="{time}" Value="{value}"/>'
        for time, value in series([*GLUCOSE[:-1], "High"])[1:]
    )
    meter = f'<MeterReadings><Meter DisplayTime="{TIMES[0] + MINUTE}" Value="99"/></MeterReadings>'
    xml = f'<?xml version="1.0"?><Patient Id="1">{meter}<GlucoseReadings>{readings}</GlucoseReadings></Patient>'
    (person,) = load(("a.xml", xml.encode(encoding))).people
    assert person.glucose["time"].tolist() == list(TIMES) and person.glucose["value"].tolist() == [*GLUCOSE[:-1], 400]


@pytest.mark.parametrize("column", ["Bolus Number", "Dose ID"])
@pytest.mark.parametrize("exports", [1, 2])
def test_numbered_doses_in_one_minute_are_two(column, exports):
    rows = [[column, "time", "bolus"], [7, TIMES[0], 1.5], [8, TIMES[0], 1.5], [7, TIMES[0], 1.5], [9, TIMES[12], 2]]
    cohort = load([upload(rows, f"{n}.csv") for n in range(exports)], ReadOptions(subject="ana"))
    assert cohort.people[0].boluses["dose"].tolist() == [1.5, 1.5, 2]


def test_a_few_doses_that_all_recur_on_the_next_row_of_a_grid_give_a_warning():
    assert "same size" in warned(load(diary(*doubled(5))), "boluses")


@pytest.mark.parametrize("header", [["carbs", "sugar", "energy"], ["carbs", "glucose", "fructose"]])
def test_sugar_that_stands_only_beside_meals_never_joins_a_sensors_readings(header):
    food = [["time", *header], [TIMES[1] + MINUTE, 48, 14, 3], [TIMES[3] + MINUTE, 26, 22, 1]]
    (person,) = load(as_zip([upload(series(GLUCOSE), "cgm.csv"), upload(food, "food.csv")])).people
    assert person.glucose["value"].tolist() == GLUCOSE and person.meals["carbs"].sum() == 74


def test_an_unknown_kind_of_insulin_beside_doses_of_no_kind_gives_a_warning():
    assert "Uzun" in warned(load(upload(clarity(fast="", slow="Uzun"))), "boluses")


@pytest.mark.parametrize(
    ("text", "dose", "warns"),
    [("Korrektur 2 IE", 2, False), ("инсулин 4 ед", 0, True), ("corrected 2 typos", 0, False)],
)
def test_a_dose_in_a_remark_in_other_words_is_read_or_gives_a_warning(text, dose, warns):
    rows = [["time", "glucose", "notes"], *([*row, text * (row[0] == TIMES[3])] for row in series(GLUCOSE)[1:])]
    cohort = load(upload(rows))
    assert cohort.people[0].boluses["dose"].sum() == dose and ("notes" in warned(cohort, "boluses")) == warns


def test_a_gluroo_finger_prick_is_not_a_reading():
    rows = [["date", "bgl", "msg_type"], *([*row, ""] for row in series(GLUCOSE)[1:])]
    (person,) = load(upload([*rows, [TIMES[5] + MINUTE, 99, "BGL_FP_READING"]])).people
    assert person.glucose["value"].tolist() == GLUCOSE


def test_nightscouts_treatments_without_any_zone_give_a_warning():
    rows = [["created_at", "eventType", "insulin"], [TIMES[6], "Bolus", 2]]
    assert "may be in UTC" in warned(load(upload(rows)), "boluses")
