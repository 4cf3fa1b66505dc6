"""A table of no known format is read on good evidence, or asked about. Nothing in it is passed over in silence."""

import numpy as np
import pandas as pd
import pytest

from data_prep import AmbiguityError, DataError, ReadOptions, load
from tests.data_prep_tests.reader_tests.samples import GLUCOSE, TIMES, as_csv, as_workbook, found, read, series, upload


def at(**cells):
    """A column that is blank but for some rows, as in `at(r6=2.5)`."""
    return [cells.get(f"r{row}") for row in range(len(TIMES))]


def table(columns):
    return [["time", *columns], *map(list, zip(TIMES, *columns.values(), strict=True))]


def beside_glucose(columns):
    return table({"glucose": GLUCOSE, **columns})


def totals(cohort):
    (person,) = cohort.people
    doses = (person.boluses["dose"], person.long_acting["dose"], person.meals["carbs"])
    return len(person.glucose), *(round(column.sum(), 6) for column in doses)


DOSE, SLOW, MEAL = at(r6=2.5, r30=4), at(r2=20), at(r9=40)
KINDS = {"dose": at(r2=20, r6=2.5, r30=4)}
READ = {
    "meal and correction": ({"Meal insulin": at(r6=2, r30=4), "Correction insulin": at(r6=0.5)}, (6.5, 0, 0)),
    "parts and their total": ({"food bolus": at(r6=2, r30=4), "correction": at(r6=0.5), "bolus": DOSE}, (6.5, 0, 0)),
    "a correction on its own row": ({"Bolus (U)": at(r30=4), "Correction (U)": at(r6=2.5)}, (6.5, 0, 0)),
    "a column a meal": ({"Breakfast insulin": at(r6=2), "Lunch insulin": at(r30=4), "Corr": at(r6=0.5)}, (6.5, 0, 0)),
    "three parts": ({"carb_bolus": at(r6=2), "correction_bolus": at(r6=0.5), "extended_bolus": at(r30=4)}, (6.5, 0, 0)),
    "two brands in turn": ({"Humalog": at(r6=2.5), "Fiasp": at(r30=4)}, (6.5, 0, 0)),
    "priming": ({**KINDS, "type": at(r2="Prime", r6="Bolus", r30="Bolus")}, (6.5, 0, 0)),
    "a cancelled dose": ({**KINDS, "status": at(r2="Cancelled", r6="ok", r30="ok")}, (6.5, 0, 0)),
    "basal as a kind": ({**KINDS, "msg_type": at(r2="DOSE_BASAL_INSULIN", r6="DOSE_INSULIN")}, (6.5, 20, 0)),
    "pump rates as a kind": (
        {"insulin": [dose or 0.9 for dose in DOSE], "type": ["bolus" if dose else "basal" for dose in DOSE]},
        (6.5, 0, 0),
    ),
    "the sensor's own time": ({"bg_date": TIMES, "bolus": DOSE}, (6.5, 0, 0)),
    "an identifier": ({"BolusRequestID": at(r6=5, r30=6), "InsulinDelivered": DOSE}, (6.5, 0, 0)),
    "a word column": ({"bolus": at(r6="a1f", r30="b2e"), "insulin": DOSE}, (6.5, 0, 0)),
    "selected and delivered": ({"Bolus selected": at(r6=9), "Bolus delivered": DOSE}, (6.5, 0, 0)),
    "fast and slow": ({"fast_insulin": DOSE, "slow_insulin": SLOW}, (6.5, 20, 0)),
    "brands as columns": ({"Humalog": DOSE, "Lantus (units)": SLOW, "CHO": MEAL}, (6.5, 20, 40)),
    "a child's injection under basal": ({"basal": at(r2=3)}, (0, 3, 0)),
    "brands in a column": ({**KINDS, "what": at(r2="Tresiba", r6="Fiasp", r30="Fiasp")}, (6.5, 20, 0)),
    "kinds as events": ({**KINDS, "event": at(r2="Long-acting", r6="Bolus", r30="Bolus")}, (6.5, 20, 0)),
    "a brand in the cell": ({"insulin": at(r2="20 Lantus", r6="2.5 U", r30="4")}, (6.5, 20, 0)),
    "settings": ({"Target (mg/dL)": [110] * 48, "Carb ratio": [10] * 48, "Insulin on board": DOSE}, (0, 0, 0)),
    "calories": ({"Food (kcal)": at(r9=650), "Total carbs": MEAL}, (0, 0, 40)),
    "the other unit": ({"glucose (mmol/L)": np.round(np.divide(GLUCOSE, 18), 1)}, (0, 0, 0)),
}


@pytest.mark.parametrize(("columns", "expected"), READ.values(), ids=READ)
def test_doses_and_meals_come_from_the_right_columns(columns, expected):
    cohort = read(beside_glucose(columns))
    assert totals(cohort) == (48, *expected)
    assert cohort.people[0].glucose["value"].tolist() == GLUCOSE


ASKED = {
    "values that could be a pulse": (table({"mittaus": np.subtract(GLUCOSE, 39) // 2 + 40}), "glucose", "mittaus"),
    "values beside others": (table({"mittaus": GLUCOSE, "annos": DOSE}), "glucose", "mittaus"),
    "a unit without a name": (table({"Analyte (mg/dL)": GLUCOSE}), "glucose", "Analyte (mg/dL)"),
    "two sensors": (table({"Libre GL": GLUCOSE, "Dexcom GL": np.add(GLUCOSE, 9)}), "glucose", "Dexcom GL"),
    "a meter beside a fuller column": (table({"BG": at(r3=99), "XCGMS": GLUCOSE}), "glucose", "XCGMS"),
    "an unknown word": (beside_glucose({"insulin_effect": DOSE}), "bolus", "insulin_effect"),
    "too large for doses": (beside_glucose({"bolus": at(r6=52, r30=64)}), "bolus", "bolus"),
    "a part or an extra": (beside_glucose({"bolus": DOSE, "correction": at(r6=1)}), "correction_bolus", "correction"),
    "doses in other rows": (beside_glucose({"bolus": DOSE, "insulin": SLOW}), "correction_bolus", "insulin"),
    "two times": (table({"glucose": GLUCOSE, "timestamp": TIMES + pd.Timedelta("5h")}), "time", "timestamp"),
}


@pytest.mark.parametrize(("rows", "role", "column"), ASKED.values(), ids=ASKED)
def test_a_doubtful_column_is_a_question_and_the_answer_is_used(rows, role, column):
    with pytest.raises(AmbiguityError) as caught:
        read(rows)
    (question,) = caught.value.questions
    assert question.role == role and column in question.choices
    assert load(upload(rows), ReadOptions().answer(question, column)).files[0].mapping[role] == column


def test_a_declined_column_is_named_as_unused():
    cohort = read(beside_glucose({"insulin_effect": DOSE}), columns={"bolus": "none"})
    assert totals(cohort) == (48, 0, 0, 0)
    assert '"insulin_effect"' in found(cohort, "unused columns")[0].problem


def test_doses_in_words_are_not_called_no_boluses():
    cohort = read(beside_glucose({"Insulin": at(r6="two of the usual"), "Diet": at(r9="rice")}))
    assert [finding.problem for finding in found(cohort, "unused columns")] == [
        'Columns may hold insulin: "Insulin".',
        'Columns may hold food: "Diet".',
    ]
    assert [(warning.kind, warning.affects) for warning in cohort.warnings] == [("no boluses", ("boluses",))]


def test_an_empty_sensor_column_means_no_glucose():
    cohort = read(table({"Sensor glucose": at(), "BG (mg/dL)": at(r6=190, r30=210), "bolus": DOSE}))
    assert totals(cohort) == (0, 6.5, 0, 0) and found(cohort, "no glucose")


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("ana_cgm.csv", "mittaus", (48, 0, 0, 0)),
        ("lantus.csv", "dose", (0, 0, 20, 0)),
        ("basal_insulin.csv", "value", (0, 0, 20, 0)),
    ],
)
def test_the_files_name_is_evidence(name, column, expected):
    assert totals(load(upload(table({column: GLUCOSE if expected[0] else SLOW}), name))) == expected


@pytest.mark.parametrize(("column", "word"), [("type", "manual"), ("Source", "Glucometer"), ("RecordType", "BG")])
def test_finger_sticks_among_sensor_readings_are_left_out(column, word):
    rows = [*beside_glucose({column: ["sensor"] * 48}), [TIMES[3] + pd.Timedelta("2min"), 300, word]]
    cohort = read(rows)
    assert cohort.people[0].glucose["value"].tolist() == GLUCOSE
    assert (cohort.files[0].used_rows, cohort.files[0].left_out_rows) == (48, 1)


def test_rows_of_type_and_value_keep_settings_and_long_acting_apart():
    events = {"Insulin sensitivity": 45, "Target glucose": 110, "BG": 300, "Lantus": 20, "Meal bolus": 3, "Carbs": 40}
    rows = [["time", "type", "value"], *([time, "CGM", value] for time, value in series(GLUCOSE)[1:])]
    cohort = read(rows + [[TIMES[1] + pd.Timedelta("2min"), *event] for event in events.items()])
    assert totals(cohort) == (48, 3, 20, 40)
    assert sum(finding.count for finding in found(cohort, "unused records")) == cohort.files[0].left_out_rows == 3


def test_basal_and_boluses_in_one_column_are_parted_with_a_warning():
    cohort = read(beside_glucose({"insulin": [0.05 + (dose or 0) for dose in DOSE]}))
    assert cohort.people[0].boluses["dose"].tolist() == [2.5, 4]
    assert cohort.people[0].basal["rate"].to_numpy() == pytest.approx(0.6)
    assert cohort.warnings[0].affects == ("boluses", "basal")


def test_doses_under_an_unknown_type_are_not_called_no_boluses():
    rows = [["time", "type", "value", "name"], [TIMES[0], "BG", 100, None], [TIMES[1], "M", 5, "Humalog"]]
    assert [warning.kind for warning in read(rows).warnings] == ["no boluses"]


def test_a_bolus_without_a_dose_beside_a_long_acting_injection_is_that_injection():
    cohort = read(beside_glucose({"bolus": at(r2="yes", r6="yes"), "Lantus": SLOW}))
    assert cohort.people[0].boluses["time"].tolist() == [TIMES[6]]


def test_glucose_in_grams_a_litre():
    assert read(series(np.divide(GLUCOSE, 100), name="Glycémie (g/L)")).people[0].glucose["value"].tolist() == GLUCOSE


def test_times_of_day_without_a_date_are_refused():
    with pytest.raises(DataError, match="no date"):
        read(series([98, 103], ["01:01:07", "01:06:07"]))


TREATMENTS = [["time", "bolus", "carbs (g)"], [TIMES[6], 2.5, None], [TIMES[9], None, 40]]
READINGS = series(GLUCOSE)
SEVERAL = {
    "a blank line": [*READINGS, [], *TREATMENTS],
    "nothing between": [*READINGS, *TREATMENTS],
    "the short one first": [*TREATMENTS, [], *READINGS],
    "captions": [["Export of", "2024-03-05"], [], ["# Doses"], *TREATMENTS, [], ["--- Sensor", 4711], *READINGS],
    "an empty table between": [*TREATMENTS, [], ["time", "ketones"], [], *READINGS],
    "a summary below": [*READINGS, [], *TREATMENTS, [], ["Metric", "Result"], ["Mean", 140], ["Days", 2]],
    "the header on each page": [*READINGS[:20], READINGS[0], *READINGS[20:], [], *TREATMENTS],
    "a remark among the rows": [*READINGS[:20], [], ["new sensor"], *READINGS[20:], [], *TREATMENTS],
    "side by side": [[*row, None, *more] for row, more in zip(READINGS, TREATMENTS + [[None] * 3] * 46, strict=True)],
}


@pytest.mark.parametrize("save", [upload, lambda rows: as_workbook(Data=rows)], ids=["text", "workbook"])
@pytest.mark.parametrize("rows", SEVERAL.values(), ids=SEVERAL)
def test_several_tables_in_one_file_are_all_read(rows, save):
    cohort = load(save(rows))
    assert totals(cohort) == (48, 2.5, 0, 40)
    assert cohort.people[0].meals["time"].tolist() == [TIMES[9]]


def test_rows_keep_their_numbers_in_later_tables():
    cohort = read([*TREATMENTS, [], *READINGS, [TIMES[0], "oops"]])
    assert found(cohort, "unreadable values")[0].examples == ('row 54: "oops"',)


def test_a_table_for_each_person_is_a_person_each():
    cohort = read([["Patient: A"], *READINGS, [], ["Patient: B"], *series(np.add(GLUCOSE, 50))])
    assert [(person.subject, person.glucose["value"][0]) for person in cohort.people] == [
        ("made-up [A]", GLUCOSE[0]),
        ("made-up [B]", GLUCOSE[0] + 50),
    ]


def test_a_remark_of_several_lines_does_not_start_a_table():
    text = as_csv(beside_glucose({"note": at(r5="dinner\n\ndate night,time flew\n")}))
    assert len(read(text).files) == 1


IMPLAUSIBLE = {
    "constant glucose": (series([45] * 48), "glucose"),
    "two people at the same times": (READINGS + series(np.add(GLUCOSE, 90))[1:], "glucose"),
    "two people in turn": (series(np.add(GLUCOSE, [0, 90] * 24)), "glucose"),
    "standard scores": (series(np.round((np.array(GLUCOSE) - 100) / 40, 2)), "glucose"),
    "a diary of finger sticks": (series(GLUCOSE, pd.date_range(TIMES[0], periods=9, freq="5h")), "glucose"),
    "a bolus on every row": (beside_glucose({"bolus": [0.1] * 48}), "boluses"),
    "a bolus every hour": (series([0.8] * 48, pd.date_range(TIMES[0], periods=48, freq="h"), "insulin"), "boluses"),
    "impossible daily insulin": (
        series([39] * 9, pd.date_range("2024-03-04", periods=9, freq="h"), "bolus"),
        "boluses",
    ),
    "a brand in a remark": (
        beside_glucose({"bolus": at(r2=20, r6=2, r9=3), "note": at(r2="Lantus", r6="x", r9="y")}),
        "boluses",
    ),
    "carbohydrates carried forward": (beside_glucose({"carbs (g)": [40] * 48}), "carbs"),
    "basal per row": (beside_glucose({"basal": [0.06] * 48}), "basal"),
}


@pytest.mark.parametrize(("rows", "affects"), IMPLAUSIBLE.values(), ids=IMPLAUSIBLE)
def test_an_implausible_result_is_a_warning(rows, affects):
    assert {name for warning in read(rows).warnings for name in warning.affects} == {affects}


def test_a_usual_log_has_no_warning():
    assert read(beside_glucose({"bolus": DOSE, "basal (U/h)": [0.8] * 48, "carbs (g)": MEAL})).warnings == ()


@pytest.mark.parametrize("top", ["# Made up, for a test\ntime;glucose", "# time;glucose", "#when;bg"])
def test_a_comment_is_no_header_unless_it_heads_the_rows(top):
    text = top + "\n" + as_csv([[time, f"{value},0"] for time, value in READINGS[1:]], ";")
    assert read(text).people[0].glucose["value"].tolist() == GLUCOSE


@pytest.mark.parametrize(
    ("column", "own", "pumps", "marked"),
    [
        ("isSMB", "false", "true", True),
        ("automatic", 0, 1, True),
        ("type", "NORMAL", "SMB", True),
        ("origin", "user", "auto", True),
        ("origin", "auto", "auto", False),
        ("device mode", "open", "auto", False),
    ],
)
def test_a_column_marks_the_pumps_own_boluses(column, own, pumps, marked):
    cohort = read(beside_glucose({"bolus": DOSE, column: at(r6=own, r30=pumps)}))
    assert cohort.people[0].boluses["automatic"].tolist() == [False, marked]


def test_rows_of_type_and_value_have_automatic_boluses():
    rows = [["time", "type", "value"], [TIMES[0], "bolus", 3], [TIMES[9], "SMB", 0.3], [TIMES[20], "Auto bolus", 0.2]]
    assert read(rows).people[0].boluses["automatic"].tolist() == [False, True, True]


@pytest.mark.parametrize("column", ["SMB", "Delivered (U)"])
def test_doses_under_a_name_without_insulin_are_not_called_no_boluses(column):
    assert [warning.kind for warning in read(beside_glucose({column: DOSE})).warnings] == ["no boluses"]


def test_a_lone_column_that_only_glucose_fits_is_read_with_a_warning_until_it_is_chosen():
    rows = table({"mittaus": GLUCOSE})
    assert [warning.kind for warning in read(rows).warnings] == ["unnamed glucose"]
    assert not read(rows, columns={"glucose": "mittaus"}).warnings and not load(upload(rows, "cgm.csv")).warnings


def test_invisible_marks_of_direction_are_ignored():
    rows = [[f"\u2066{cell}\u2069" for cell in row] for row in READINGS]
    assert read(rows).people[0].glucose[["time", "value"]].values.tolist() == READINGS[1:]


def test_a_date_in_an_unknown_language_is_quoted_in_the_refusal():
    with pytest.raises(DataError, match="14 paź 2024 20:05"):
        read([["date", "time", "glucose"], ["14 paź 2024", "20:05", 100]])
