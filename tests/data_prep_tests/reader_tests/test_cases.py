"""Small exports of each kind give the values that are known to be right."""

import json
from pathlib import Path

import pytest

from data_prep import DataError, load
from data_prep.metrics import cohort_metrics

SHARED = Path(__file__).resolve().parents[4] / "shared"
EXPECTED = {
    f"{path.parent.name}/{name}": values
    for path in sorted(SHARED.glob("*cases/expected.json"))
    for name, values in json.loads(path.read_text()).items()
}

MEASURES = {
    "people": lambda cohort, person: len(cohort.people),
    "glucose_count": lambda cohort, person: len(person.glucose),
    "glucose_mean_mgdl": lambda cohort, person: person.glucose["value"].mean(),
    "last_time": lambda cohort, person: str(person.glucose["time"].max()),
    "bolus_count": lambda cohort, person: len(person.boluses),
    "automatic_count": lambda cohort, person: person.boluses["automatic"].sum(),
    "bolus_total": lambda cohort, person: person.boluses["dose"].sum(),
    "carbs_total": lambda cohort, person: person.meals["carbs"].sum(),
    "basal_rate": lambda cohort, person: person.basal["rate"].median(),
    "time_in_range": lambda cohort, person: cohort_metrics(cohort)["time_in_range"].iloc[0],
    "metrics_mean_mgdl": lambda cohort, person: cohort_metrics(cohort)["mean"].iloc[0],
}
# Weighting by time leaves open how long the readings at the ends and at a change of interval count.
TOLERANCES = {"glucose_mean_mgdl": 0.02, "time_in_range": 1, "metrics_mean_mgdl": 1}


@pytest.mark.skipif(not EXPECTED, reason="../shared/cases is absent")
@pytest.mark.parametrize("name", EXPECTED or ["absent"])
def test_a_case_gives_its_expected_values(name):
    expected = {key: value for key, value in EXPECTED[name].items() if key not in ("kind", "note", "also_acceptable")}
    if "message_names" in expected:
        with pytest.raises(DataError, match=expected["message_names"]):
            load(SHARED / name)
        return
    cohort = load(SHARED / name)
    (person,) = cohort.people
    kinds = {finding.kind for finding in cohort.findings}
    assert expected.pop("no_finding", "unreadable file") not in kinds
    assert ("no glucose" in kinds) == person.glucose.empty
    for key, value in expected.items():
        assert MEASURES[key](cohort, person) == pytest.approx(value, abs=TOLERANCES.get(key, 1e-6)), key
    assert all(summary.used_rows + summary.left_out_rows == summary.rows for summary in cohort.files)
