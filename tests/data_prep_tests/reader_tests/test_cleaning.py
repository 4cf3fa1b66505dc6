"""Whatever is dropped or repaired is counted and shown."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_prep import load, simulate_cohort, write_ohio_xml
from data_prep.cleaning.basal import basal_rates, fold_basal
from data_prep.cleaning.events import make_events
from data_prep.readers.parsing.numbers import parse_numbers, shown_decimal_mark
from data_prep.readers.parsing.table import text_cells
from tests.data_prep_tests.reader_tests.samples import (
    GLUCOSE,
    TIMES,
    as_csv,
    counted,
    found,
    read,
    series,
    steps,
    upload,
)

CELLS = st.one_of(st.integers(40, 45), st.sampled_from([0, -5, 1e308, "error", "inf"]))


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.integers(0, 5), CELLS), max_size=20))
def test_every_row_is_a_reading_or_is_counted(extra):
    rows = series(GLUCOSE) + [[TIMES[step], cell] for step, cell in extra]
    cohort = read(rows)
    kinds = ("duplicates", "conflicting values", "impossible values", "unreadable values")
    assert cohort.people[0].glucose["time"].tolist() == list(TIMES)
    assert sum(counted(cohort, kind) for kind in kinds) == len(extra)


def test_two_readings_at_one_time_are_averaged():
    cohort = read(series([100, 110, 110], [TIMES[0]] * 3))
    assert cohort.people[0].glucose["value"].tolist() == [105]
    assert found(cohort, "duplicates")[0].examples == ("2024-03-04 22:00:00: 110",)


@pytest.mark.parametrize(("minutes", "late", "differ"), [(5, 4, 0), (5, 4, 1), (5, 110, 0), (1, 20, 0)])
def test_two_uploaders_give_each_reading_once(minutes, late, differ):
    times = pd.date_range(TIMES[0], periods=len(GLUCOSE), freq=f"{minutes}min")
    cohort = read(series(GLUCOSE, times) + series(np.add(GLUCOSE, differ), times + pd.Timedelta(seconds=late))[1:])
    assert cohort.people[0].glucose[["time", "value"]].values.tolist() == series(GLUCOSE, times)[1:]
    assert counted(cohort, "duplicates") == len(GLUCOSE)


@pytest.mark.parametrize("step", ["10s", "30s", "1min"])
def test_a_fast_sensor_keeps_every_reading(step):
    values = np.repeat(GLUCOSE[:12], 4)
    assert len(read(series(values, pd.date_range(TIMES[0], periods=48, freq=step))).people[0].glucose) == 48


def test_a_pattern_repeats_daily_and_percentages_and_pulses_override_it():
    def events(hours, values, **fields):
        return make_events(
            np.datetime64("2024-03-04", "s") + (3600 * np.array(hours)).astype("m8[s]"), values, **fields
        )

    rates = basal_rates(
        {
            "glucose": events([3, 40], 100),
            "basal_schedule": events([-9000, -9000], [0.5, 1], minutes=[0, 360]),
            "temp_percent": events([5], 50, minutes=120),
            "basal_pulses": events([10, 10.5], [0.25, 0.5]),
        }
    )
    hours = (rates["time"] - np.datetime64("2024-03-04")) / np.timedelta64(1, "h")
    assert hours == pytest.approx([3, 5, 6, 7, 10, 10 + 1 / 12, 10.5, 10.5 + 1 / 12, 24, 30])
    assert rates["value"].tolist() == [0.5, 0.25, 0.5, 1, 3, 0, 6, 1, 0.5, 1]


def test_overlapping_exports_of_one_person_count_once():
    rows = [["subject", "time", "glucose", "bolus", "lantus"]]
    rows += [["Ana", time, value, dose, carbs] for time, value, dose, carbs in steps()]
    (person,) = load([upload(rows[:30], "march/a.csv"), upload(rows[:1] + rows[5:], "april/b.csv")]).people
    assert (len(person.glucose), person.boluses["dose"].sum(), person.long_acting["dose"].sum()) == (48, 2.5, 40)


def test_simulated_people_are_known_as_such_when_read_again(tmp_path):
    assert load(write_ohio_xml(simulate_cohort(1, 2), tmp_path)).simulated
    assert not read(series(GLUCOSE)).simulated


def test_a_meal_stored_twice_seconds_apart_is_one_but_a_second_helping_is_another():
    times = TIMES[0] + pd.to_timedelta([0, 4, 600], unit="s")
    assert read(series([40, 40, 40], times, "carbs")).people[0].meals["time"].tolist() == [times[0], times[2]]


@pytest.mark.parametrize(("dose", "total"), [(4, 4), (0.25, 1)])
def test_an_extended_bolus_on_many_rows_is_one(dose, total):
    rows = [["time", "bolus", "bolus type"], *([time, dose, "square"] for time in TIMES[:4])]
    assert read(rows).people[0].boluses[["time", "dose"]].values.tolist() == [[TIMES[0], total]]


@pytest.mark.parametrize("stray", ["2204-03-04 10:00", "9999-12-31 10:00", "1970-01-01 10:00", "2025-03-04 10:00"])
def test_a_stray_date_is_left_out(stray):
    cohort = read([*series(GLUCOSE), [stray, 100]])
    assert cohort.people[0].glucose["time"].tolist() == list(TIMES)
    assert found(cohort, "stray dates")[0].examples == (f"{stray}:00: 100",)


def test_a_second_sensor_years_later_is_kept_and_the_gap_is_reported():
    cohort = read(series(GLUCOSE * 2, [*TIMES, *(TIMES + pd.Timedelta(days=900))]))
    assert len(cohort.people[0].glucose) == 2 * len(TIMES)
    assert counted(cohort, "gaps") == 1


def test_a_line_drawn_across_a_gap_is_not_measured():
    values = [*GLUCOSE, *np.linspace(GLUCOSE[-1], 100, 32)[1:]]
    cohort = read(series(values, pd.date_range(TIMES[0], periods=len(values), freq="5min")))
    assert cohort.people[0].glucose["measured"].tolist() == [True] * 48 + [False] * 30 + [True]


@pytest.mark.parametrize("start", ["2024-03-31 00:00", "2024-10-27 00:00"])
def test_no_reading_is_lost_when_the_clocks_change(start):
    instants = pd.date_range(start, periods=len(GLUCOSE), freq="5min", tz="UTC")
    local = instants.tz_convert("Europe/Madrid")
    by_offset = read(series(GLUCOSE, local)).people[0].glucose
    by_zone = read(series(GLUCOSE, instants), timezone="Europe/Madrid").people[0].glucose
    pd.testing.assert_frame_equal(by_offset, by_zone)
    assert by_zone["time"].dt.floor("min").tolist() == sorted(local.tz_localize(None))
    assert sorted(by_zone["value"]) == sorted(GLUCOSE)


def test_utc_without_a_zone_is_stated():
    assert "--timezone" in found(read(series([100], [1709589600])), "time zone")[0].action


def test_a_row_that_is_cut_off_or_too_long_is_left_out():
    rows = [[*row, "x"] for row in series(GLUCOSE)]
    rows[5].append("extra")
    cohort = read(as_csv(rows)[:-4])
    assert cohort.people[0].glucose["value"].tolist() == GLUCOSE[:4] + GLUCOSE[5:-1]
    assert found(cohort, "malformed rows")[0].examples == ("row 6",)
    assert found(cohort, "truncated file")[0].examples == ("row 49",)


def test_daily_injections_in_a_basal_column_are_not_rates():
    cohort = read([[*row, {0: "basal", 3: 22}.get(number)] for number, row in enumerate(series(GLUCOSE))])
    assert cohort.people[0].basal.empty and counted(cohort, "long-acting insulin") == 1


@given(st.sets(st.integers(0, 50), max_size=5), st.dictionaries(st.integers(0, 50), st.integers(0, 20), max_size=5))
def test_folded_basal_agrees_with_a_walk_through_every_minute(changes, temporary):
    changes, starts = sorted(changes), sorted(temporary)
    folded = fold_basal(
        make_events(np.array(changes, "M8[m]"), changes),
        make_events(np.array(starts, "M8[m]"), np.add(starts, 100), minutes=[temporary[start] for start in starts]),
    )
    scheduled, override, until = np.nan, np.nan, 0
    for minute in range(75):
        scheduled = minute if minute in changes else scheduled
        if minute in temporary:
            override, until = minute + 100, minute + temporary[minute]
        in_force = [np.nan, *folded["value"][folded["time"] <= np.datetime64(minute, "m")]][-1]
        np.testing.assert_equal(in_force, override if minute < until else scheduled)


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_survive_any_pair_of_marks(cents, marks):
    cells = text_cells([f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents])
    assert shown_decimal_mark([cells]) in (marks[1], None)
    assert parse_numbers(cells, marks[1]).values.tolist() == [cent / 100 for cent in cents]
