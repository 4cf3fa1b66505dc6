"""Preparing a table and fitting it gives the verdict that the logs themselves get."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner

import data_prep
from mstp_app.cli import main


def mstp(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def with_gaps(person):
    """The sensor stops for an hour and a half after every fourth bolus."""
    since = person.glucose["time"].to_numpy()[:, None] - person.boluses["time"].to_numpy()[::4]
    gap = ((since > pd.Timedelta(minutes=10)) & (since < pd.Timedelta(minutes=100))).any(axis=1)
    return replace(person, glucose=person.glucose[~gap].reset_index(drop=True))


def test_sensor_gaps_after_boluses_fail_the_prepared_table_as_they_fail_the_logs(tmp_path):
    cohort, logs, table = data_prep.simulate_cohort(4, 14), tmp_path / "logs", tmp_path / "table.csv"
    data_prep.write_ohio_xml(replace(cohort, people=tuple(map(with_gaps, cohort.people))), logs)
    mstp("prepare", logs, "--preset", "hourly", "-o", table)
    direct, prepared = (
        json.loads(mstp("fit", *source, "--bootstrap", 0, "--json"))["evaluation"]
        for source in ((logs, "--preset", "hourly"), (table,))
    )
    assert direct["verdict"] == prepared["verdict"] == "unreliable"
    assert "Missing outcomes" in direct["headline"] and prepared["reasons"] == direct["reasons"]
    assert prepared["gain"] == pytest.approx(direct["gain"])
