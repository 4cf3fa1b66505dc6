"""The open data sets load with no options."""

import pandas as pd
import pytest

from data_prep import is_episode_table, load
from tests.data_prep_tests.reader_tests.samples import found


@pytest.fixture(scope="module")
def everything(shared_data):
    return load(shared_data)


@pytest.fixture(scope="module")
def people(everything):
    return {person.subject: person for person in everything.people}


def test_the_whole_folder_loads_and_the_rest_is_skipped(everything, shared_data):
    assert not is_episode_table(shared_data) and not found(everything, "unreadable file")
    assert {summary.format for summary in everything.files} == {
        *("", "AZT1D", "HUPA-UCM", "T1D-UOM", "Dexcom Clarity", "LibreView", "iglu")
    }
    skipped = {finding.file.rpartition("/")[2] for finding in found(everything, "skipped file")}
    assert {"LICENSE", "expected_events.csv", "expected_metrics.csv", "value_vectors.json"} <= skipped
    assert len(everything.people) == 12 + 12 + 3 + 2 + 5


def test_each_file_of_a_study_with_several_loads_alone(shared_data):
    for path in (shared_data / "t1d_uom").glob("*.csv"):
        (person,) = load(path).people
        assert person.glucose.empty == ("Glucose" not in path.name)
        if path.name == "UoMBasal2302.csv":
            assert len(person.long_acting) and person.basal.empty and person.boluses.empty


def test_azt1d_insulin_is_counted_once_and_basal_is_plausible(shared_data):
    for person in load(shared_data / "azt1d").people:
        rows = pd.read_csv(shared_data / "azt1d" / f"{person.subject}.csv")
        doses = rows[["EventDateTime", "TotalBolusInsulinDelivered"]].drop_duplicates().iloc[:, 1]
        assert person.boluses["dose"].sum() == pytest.approx(doses.sum())
        assert len(person.glucose) == rows["EventDateTime"].nunique()
        assert person.basal["rate"].max() < 7


def test_hupa_units_and_flags(people):
    medians = {number: people[f"HUPA00{number:02}P"].meals["carbs"].median() for number in (1, 2, 11)}
    assert medians == {1: 30, 2: 55, 11: 15}
    assert people["HUPA0011P"].boluses.empty and people["HUPA0019P"].boluses["dose"].isna().all()
    assert people["HUPA0017P"].boluses["dose"].min() > 0
    assert people["HUPA0023P"].glucose["measured"].mean() == pytest.approx(1 / 3, abs=0.01)


def test_a_single_export_of_a_sensor_is_called_after_its_file(everything):
    assert {"Clarity_Export_synthetic", "FreeStyle_Libre_3_synthetic"} <= {p.subject for p in everything.people}
