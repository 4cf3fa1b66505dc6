"""An ambiguity is settled and stated, or asked. It is never guessed in silence."""

import pickle

import pandas as pd
import pytest

from data_prep import AmbiguityError, DataError, ReadOptions, load
from tests.data_prep_tests.reader_tests.samples import GLUCOSE, TIMES, found, read, series, upload

UNCLEAR_DATE = "time,bolus\n04/03/2024 22:10,2\n"


def questions(*uploads):
    with pytest.raises(AmbiguityError) as caught:
        load(uploads)
    return caught.value.questions


@pytest.mark.parametrize(
    ("content", "flag", "choice", "stream", "expected"),
    [
        (UNCLEAR_DATE, "--date-order", "month-first", "boluses", [pd.Timestamp("2024-04-03 22:10"), 2]),
        (series([35, 36, 37]), "--glucose-unit", "mg/dL", "glucose", [TIMES[0], 35]),
        (series([5, 6, 7], name="Glucose mg/dL"), "--glucose-unit", "mmol/L", "glucose", [TIMES[0], 5 * 18.016]),
        (series([3, 4, 6], name="carbs"), "--carb-unit", "servings", "meals", [TIMES[0], 30]),
        (series(["1,250"], name="bolus"), "--decimal-mark", "comma", "boluses", [TIMES[0], 1.25]),
        ("time,cgm_a,cgm_b\n2024-03-04 22:00,90,95", "--column glucose=NAME", "cgm_b", "glucose", [TIMES[0], 95]),
        (series([90], name="xyz"), "--column glucose=NAME", "xyz", "glucose", [TIMES[0], 90]),
    ],
)
def test_a_question_names_its_flag_and_its_answer_is_used(content, flag, choice, stream, expected):
    (question,) = questions(upload(content))
    assert question.flag == flag and choice in question.choices
    assert "made-up.csv" in str(question) and flag in str(question)
    (person,) = load(upload(content), ReadOptions().answer(question, choice)).people
    assert getattr(person, stream).iloc[0, :2].tolist() == expected


def test_all_open_questions_come_at_once_and_can_be_answered_for_all_files_or_for_one():
    files = upload("time,carbs\n04/03/2024 22:10,2\n", "a.csv"), upload(UNCLEAR_DATE, "b.csv")
    asked = questions(*files)
    assert {(q.file, q.option) for q in asked} == {
        ("a.csv", "date_order"),
        ("a.csv", "carb_unit"),
        ("b.csv", "date_order"),
    }
    assert pickle.loads(pickle.dumps(AmbiguityError(asked))).questions == asked
    own = {"b.csv": ReadOptions(date_order="month-first")}
    a, b = load(
        files, ReadOptions(date_order="day-first", carb_unit="servings", grams_per_serving=12, files=own)
    ).people
    assert a.meals.values.tolist() == [[pd.Timestamp("2024-03-04 22:10"), 24]]
    assert b.boluses["time"].tolist() == [pd.Timestamp("2024-04-03 22:10")]


def test_the_same_persons_other_file_settles_the_date_order():
    glucose = upload(series(GLUCOSE, TIMES.strftime("%d/%m/%Y %H:%M")), "ana_cgm.csv")
    cohort = load([upload(UNCLEAR_DATE, "ana_bolus.csv"), glucose])
    assert cohort.people[0].boluses["time"].tolist() == [TIMES[2]]
    assert "ana_cgm.csv" in found(cohort, "date order")[0].action
    assert questions(upload(UNCLEAR_DATE, "ben_bolus.csv"), glucose)[0].file == "ben_bolus.csv"


def test_monthly_visits_are_not_taken_for_days_in_a_row():
    (question,) = questions(upload(series(GLUCOSE, [f"01/0{month}/2024 09:00" for month in (2, 3, 4)])))
    assert question.option == "date_order"


def test_mixed_date_orders_are_refused_with_an_example_of_each():
    with pytest.raises(DataError, match=r'row 3 has "03/25/2024 10:00" and row 2 has "25/03/2024 09:00"'):
        read(series(GLUCOSE, ["25/03/2024 09:00", "03/25/2024 10:00"]))


def test_an_answer_that_a_file_rules_out_does_not_spoil_it():
    cohort = read(series([150], ["25/03/2024 09:00"]), date_order="month-first", glucose_unit="mmol/L")
    assert cohort.people[0].glucose.iloc[0, :2].tolist() == [pd.Timestamp("2024-03-25 09:00"), 150]
    assert "not month-first" in found(cohort, "date order")[0].action
    assert "does not fit" in found(cohort, "glucose unit")[0].problem


def test_very_high_mmol_values_are_not_taken_for_lows():
    cohort = read(series([20, 24.5, 28]))
    assert cohort.people[0].glucose["value"].tolist() == pytest.approx([360.32, 441.392, 504.448])
    assert "mmol/L" in found(cohort, "glucose unit")[0].action


def test_each_person_in_a_table_has_their_own_unit_but_one_person_with_both_is_a_question():
    rows = [["subject", "time", "glucose"], *([who, t, g] for who, g in (("a", 5.0), ("b", 90)) for t in TIMES[:9])]
    assert [person.glucose["mmol"].all() for person in read(rows).people] == [True, False]
    assert questions(upload(series([5, 6, 7, 8, 90, 100, 110, 120])))[0].option == "glucose_unit"


@pytest.mark.parametrize(
    "options", [{"date_order": "dmy"}, {"timezone": "Mars/Olympus"}, {"timezone": "../x"}, {"grams_per_serving": 0}]
)
def test_wrong_options_are_refused_by_name(options):
    with pytest.raises(DataError, match=next(iter(options))):
        ReadOptions(**options)
