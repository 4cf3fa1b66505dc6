from dataclasses import replace

import pandas as pd
import pytest

from data_prep import Person, find_highs
from mstp_app.figures.episodes import after_highs
from mstp_app.pipeline.labels import Units
from mstp_app.wording import habits
from tests.data_prep_tests.made_up import cohort_of
from tests.data_prep_tests.test_correction import high_person, two_highs

MMOL = Units(mmol=True)


def test_habits_are_told_in_the_readers_unit():
    highs = find_highs(
        cohort_of(*(replace(two_highs(), subject=name) for name in "acdef"), high_person("b", glucose=100))
    )
    assert habits.sentences(highs, MMOL) == [
        "Of 10 highs away from meals in 5 people, 5 (50%) got a correction. "
        "The usual wait was 60 minutes, and the usual dose was 2.5 U.",
        "After a correction, a low came within four hours in 5 of 5 cases with enough readings. "
        "By then, glucose was typically 5.6 mmol/L lower.",
        "Without a correction, a low came within four hours in 0 of 5 cases with enough readings. "
        "By then, glucose was typically 4.4 mmol/L lower.",
    ]
    assert list(habits.people_table(highs, MMOL)["Corrected"]) == ["50%"] * 6 + ["–"]
    listed = habits.highs_table(highs.only("a"), MMOL)
    assert list(listed["Correction"]) == ["None", "2.5 U after 60 min"] and list(listed.index) == [1, 0]
    assert [round(trace.y[0], 1) for trace in after_highs(highs, MMOL).data[1::2]] == [12.2, 11.1]


def test_nothing_is_called_usual_on_fewer_than_five_highs():
    highs = find_highs(cohort_of(*(replace(two_highs(), subject=name) for name in "abcd")))
    text = " ".join(habits.sentences(highs, MMOL))
    assert "4 (50%) got a correction" in text and "typically" not in text and "usual" not in text
    assert not after_highs(highs, MMOL).data
    assert set(habits.people_table(highs, MMOL)["Usual dose"]) == {"–"}


@pytest.mark.parametrize(
    ("person", "words"),
    [
        (high_person(glucose=100), "no highs above 10.0 mmol/L"),
        (high_person(meals=Person("").meals), "no meals are logged"),
        (high_person(boluses=Person("").boluses), "no boluses are logged"),
        (Person("a"), "no glucose readings"),
    ],
)
def test_without_highs_the_reason_is_given(person, words):
    (sentence,) = habits.sentences(find_highs(cohort_of(person)), MMOL)
    assert words in sentence


@pytest.mark.parametrize("marked", [False, True])
def test_corrections_that_may_be_a_pumps_own_are_said_to_be(marked):
    person = two_highs()
    times = person.glucose["time"]
    boluses = person.boluses.assign(automatic=marked & (person.boluses.index == 0))
    looping = replace(person, basal=pd.DataFrame({"time": times, "rate": times.dt.minute / 50}), boluses=boluses)
    assert ("An automated pump may have" in habits.sentences(find_highs(cohort_of(looping)), MMOL)[0]) != marked
