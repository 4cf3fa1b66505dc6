"""A simulated trial in Stata, SPSS, SAS, R and Parquet files. Each opening starts a process, so there are few."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from data_prep import AmbiguityError, DataError, LimitError, ReadOptions, read_episode_table, survey_table

from .test_trial_shapes import parallel

TRIAL = parallel(60).assign(age=lambda frame: frame["age"].mask(frame.index == 3))


def assert_reads_as_trial(source, **answers):
    found = read_episode_table(source, options=ReadOptions(**answers))
    pd.testing.assert_frame_equal(found.table, read_episode_table(TRIAL).table)
    return found


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_shown_and_missing_codes_are_blank(tmp_path, kind):
    coded = TRIAL.assign(arm=TRIAL["arm"] + 1, sex=(TRIAL["sex"] == "m") + 1)
    labels = {"arm": {1: "Diet", 2: "Drug"}, "sex": {1: "f", 2: "m"}, "age": {18: "the youngest"}}
    if kind == "sav":
        coded, missing = coded.fillna({"age": 55.55}), {"missing_ranges": {"age": [55.55]}}
    else:
        coded, missing = coded.astype({"age": object}).fillna({"age": "a"}), {"missing_user_values": {"age": ["a"]}}
    getattr(pyreadstat, f"write_{kind}")(coded, tmp_path / "renamed.bin", variable_value_labels=labels, **missing)
    seen = survey_table(tmp_path / "renamed.bin")
    assert list(seen.arms) == ["Diet", "Drug"]
    for treated in ("Drug", 2):
        assert assert_reads_as_trial(seen, treated=treated).arms == ("Drug", "Diet")


def test_a_labelled_code_among_measurements_is_not_a_score(tmp_path):
    scores = TRIAL.assign(reward=np.resize([*range(11), 98], 60))
    labels = {"reward": {0: "No pain", 10: "Worst pain", 98: "Refused"}}
    pyreadstat.write_dta(scores, tmp_path / "trial.dta", variable_value_labels=labels)
    found = read_episode_table(tmp_path / "trial.dta")
    assert found.table["reward"].tolist() == [*range(11)] * 5 and '5 values such as "Refused"' in found.warnings[0]


def test_parquet_keeps_its_index_and_categories():
    assert_reads_as_trial(("trial.parquet", TRIAL.astype({"sex": "category"}).set_index("id").to_parquet()))


@pytest.mark.parametrize("kind", ["xpt", "rda"])
def test_a_file_with_several_tables_asks_which(tmp_path, kind):
    path, tables = tmp_path / f"study.{kind}", {"VISITS": pd.DataFrame({"n": np.arange(99.0)}), "TRIAL": TRIAL}
    if kind == "rda":
        rdata.write_rda(path, {**tables, "TRIAL": TRIAL.astype({"sex": object}).astype({"sex": "category"}), "k": 3})
    else:
        members = []
        for name, frame in tables.items():
            pyreadstat.write_xport(frame, path, table_name=name, file_format_version=5)
            members.append(path.read_bytes())
        path.write_bytes(members[0] + members[1][240:])
    seen = survey_table(path)
    with pytest.raises(AmbiguityError, match=r"VISITS, TRIAL.*--table"):
        read_episode_table(seen)
    with pytest.raises(DataError, match='no table "other"'):
        read_episode_table(seen, options=ReadOptions(table="other"))
    assert_reads_as_trial(seen, table="trial")


def test_a_file_that_is_cut_short_is_named(tmp_path):
    pyreadstat.write_sav(TRIAL, tmp_path / "trial.sav")
    with pytest.raises(DataError, match=r"cut\.sav: it cannot be read as an SPSS file"):
        read_episode_table(("cut.sav", (tmp_path / "trial.sav").read_bytes()[:-500]))


def test_a_small_file_that_swells_is_refused():
    swollen = pd.DataFrame({"note": pd.Categorical.from_codes(np.zeros(30_000, int), ["x" * 1000])})
    with pytest.raises(LimitError, match=r"swollen\.parquet"):
        read_episode_table(("swollen.parquet", swollen.to_parquet()))
