"""What a table records beside its features: blanks, dates and groups. All tables are simulated."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from benchmarks.scenarios.tables import simulate_table
from data_prep import DataError, read_episode_table

from .test_trial_shapes import parallel, read, smart, upload, visits

ID = {"subject": "id"}


@pytest.mark.parametrize(
    ("cause", "wording"),
    [
        ("blanks", "whether lactate is blank"),
        ("named groups", "each hospital's leaning to treat"),
        ("coded groups", "each unit's leaning to treat"),
        ("groups over visits", "each hospital's leaning to treat"),
        ("date", "admitted"),
    ],
)
def test_what_swayed_the_treatment_becomes_an_adjuster_and_is_read_back(cause, wording):
    frame = simulate_table(cause, 0.0, seed=0)
    result = read(frame, ID)
    assert result.adjusters == (f"adjust_{wording}",)
    assert all("blank cells" in warning for warning in result.warnings)
    assert f"The comparison also allows for: {wording}." in result.sentence
    assert read(frame, ID, assigned="by-chance", ignore=("",)).adjusters == ()


def test_adjusters_hold_the_blanks_and_the_days():
    frame = simulate_table("blanks", 0.0, seed=1)
    assert (read(frame, ID).table["adjust_whether lactate is blank"] == frame["lactate"].isna()).all()
    frame = simulate_table("date", 0.0, seed=1)
    dates = pd.to_datetime(frame["admitted"])
    for name, written in (("admitted", dates.dt.strftime("%d/%m/%Y")), ("date", dates)):
        table = read(frame.drop(columns="admitted").assign(**{name: written}), ID).table
        assert_allclose(table[f"adjust_{name}"], (dates - dates.min()).dt.days)


def test_a_groups_leaning_is_its_intercept_in_a_logistic_regression():
    frame = simulate_table("named groups", 0.0, seed=2, n=4000)
    x = frame[["age", "weight", "score"]]
    groups = pd.get_dummies(frame["hospital"], dtype=float)
    fit = LogisticRegression(C=10, tol=1e-8, max_iter=1000).fit(
        np.c_[groups, (x - x.mean()) / x.std()], frame.treatment
    )
    expected = groups @ fit.coef_[0, : groups.shape[1]]
    found = read(frame, ID).table["adjust_each hospital's leaning to treat"]
    assert_allclose(found - found.mean(), expected - expected.mean(), atol=0.03)


def test_the_order_of_rows_and_the_spelling_of_groups_change_no_adjuster():
    frame = simulate_table("groups over visits", 0.0, seed=3)
    wards = {name: f"{k // 2} {'West' if k % 2 else 'East'}" for k, name in enumerate(frame["hospital"].unique())}
    other = frame.sample(frac=1, random_state=0).replace({"hospital": wards})
    other.loc[other.index[::3], "hospital"] = other["hospital"].str.upper().str.replace(" ", "\N{NO-BREAK SPACE}")
    first, second = (read(each, ID).table.filter(like="adjust_") for each in (frame, other))
    assert first.shape[1] == 1
    assert_allclose(first, second, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_columns_without_a_bearing_add_nothing(seed):
    frame, rng = parallel(1500, seed=seed), np.random.default_rng([seed, 1])
    frame["age"] = frame["age"].round()
    frame["arm"] = (rng.random(1500) < frame["age"].rank(pct=True) * 0.8 + 0.1) * 1
    frame["remark"] = [f"note {k}" for k in range(1500)]
    frame["reward"] += np.exp(frame["age"] / 20)
    assert read(frame).adjusters == ()


@pytest.mark.parametrize("name", ["discharge date", "last contact"])
def test_a_date_that_came_later_is_not_adjusted_for(name):
    assert read(simulate_table("date", 0.0, seed=0).rename(columns={"admitted": name}), ID).adjusters == ()


def test_an_ignored_column_is_not_adjusted_for():
    assert read(simulate_table("named groups", 0.0, seed=0), ID, ignore=("hospital",)).adjusters == ()


def test_what_only_the_treated_have_is_a_warning_and_no_adjuster():
    frame, rng = parallel(1000), np.random.default_rng(1)
    treated = frame["arm"] == 1
    frame["rash"] = np.where(treated & (frame["reward"] < 0), rng.integers(1, 4, 1000), np.nan)
    frame["product"] = np.where(treated, [f"brand {k}" for k in rng.integers(30, size=1000)], "nothing")
    result = read(frame)
    assert result.adjusters == () and len(result.warnings) == 2
    assert result.warnings[0].startswith('Whether "rash" is blank gives the arm away')
    assert result.warnings[1].startswith('Column "product" gives the arm away')


def test_a_table_that_was_written_out_reads_back_with_the_same_adjusters():
    first = read(simulate_table("coded groups", 0.0, seed=0).rename(columns={"unit": "site"}), ID)
    second = read_episode_table(upload(first.table))
    assert second.adjusters == first.adjusters != ()
    assert_allclose(second.table[list(second.adjusters)], first.table[list(first.adjusters)])


@pytest.mark.parametrize("n_schools", [8, 60])
@pytest.mark.parametrize("ignore", [(), ("school",)])
def test_groups_that_were_assigned_as_wholes_are_the_subjects(n_schools, ignore):
    frame = parallel(600)
    frame["school"] = np.random.default_rng(1).integers(n_schools, size=600)
    frame["arm"] = frame["school"] % 2
    result = read(frame, probability=0.5, ignore=ignore)
    assert (result.table["subject"] == frame["school"].astype(str)).all() and "school" not in result.features
    assert "600 people" in result.sentence and f"its {n_schools} groups are the independent" in result.warnings[0]


def test_assigned_groups_are_found_whatever_their_name_but_a_score_that_decided_treatment_is_none():
    frame = parallel(600).assign(q7=np.random.default_rng(1).integers(14, size=600))
    assert read(frame.assign(arm=frame["q7"] % 2), probability=0.5, before="age").table["subject"].nunique() == 14
    by_score = read(frame.assign(arm=(frame["q7"] > 6) * 1), before=("age", "q7"))
    assert "q7" in by_score.features and "gives the arm away" in by_score.warnings[0]


@pytest.mark.parametrize("rate", [0.03, 0.5])
def test_people_who_were_assigned_one_by_one_stay_the_subjects(rate):
    frame, rng = parallel(600), np.random.default_rng(1)
    frame["household"], frame["arm"] = np.arange(600) // 2, (rng.random(600) < rate) * 1
    assert read(frame, ID, probability=rate).table["subject"].nunique() == 600


@given(st.sampled_from([parallel, visits, smart]), st.integers(0, 10_000))
def test_blanks_dates_and_groups_in_any_shape_give_finite_adjusters_or_a_data_error(shape, seed):
    frame, rng = shape(), np.random.default_rng(seed)
    frame = frame.head(rng.choice([3, 12, 60, 300]))
    action = next(frame[name] for name in ("arm", "action", "A1") if name in frame)
    n = len(frame)
    level = rng.integers(rng.choice([1, 3, 30, 300]), size=n) + rng.choice([0, 2, 500]) * (action == action.iloc[0])
    made = {"ward": level, "lab": level / 7, "unit": [f"Unit {k}" for k in level], "seen": level.to_numpy("M8[D]")}
    for name, values in made.items():
        frame[name] = pd.Series(values).mask(rng.random(n) * (level + 1) < rng.choice([0, 0.5, 20]))
    answers = {"treated": ("CD",), "columns": {"reward": frame.columns[-5]}} if shape is smart else {}
    with suppress(DataError):
        result = read(frame, ignore=("",), better="higher", **answers)
        assert np.isfinite(result.table[[*result.features, *result.adjusters]]).all(axis=None)
