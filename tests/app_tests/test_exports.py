import csv
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from data_prep import EpisodeSettings, ReadOptions
from mstp import ThresholdRule
from mstp_app.analysis import FitSettings, analyse, explore, make_dataset, read_source, wording
from mstp_app.analysis.labels import Labels, Units
from mstp_app.exports.script import reproduction_script
from mstp_app.exports.tables import result_tables, to_csv


@pytest.fixture(scope="module")
def logs_analysis(small_logs):
    options = ReadOptions(
        files={path.name: ReadOptions(subject=f"it's {path.name[:12]}") for path in small_logs.iterdir()}
    )
    dataset = make_dataset(
        read_source([small_logs], options),
        EpisodeSettings(n_stages=3, meal_decay=0.8, features=("glucose", "meal", "insulin_on_board")),
    )
    features = ("glucose", "meal")
    return analyse(
        dataset, FitSettings(n_bootstrap=10, sparsity=0.0, features=features, threshold=ThresholdRule("meal", 5))
    )


@pytest.mark.parametrize("name", ["trial_analysis", "logs_analysis"])
def test_the_script_gives_the_same_numbers(request, name):
    original, scope = request.getfixturevalue(name), {}
    exec(reproduction_script(original), scope)
    pd.testing.assert_frame_equal(scope["analysis"].summary(), original.summary(), check_exact=True)
    pd.testing.assert_frame_equal(
        result_tables(scope["analysis"])["comparisons"], result_tables(original)["comparisons"]
    )


def test_no_csv_cell_is_a_formula(trial_analysis):
    cells = {
        cell
        for table in result_tables(trial_analysis).values()
        for row in csv.reader(io.StringIO(to_csv(table).decode()))
        for cell in row
    }
    assert {"'=1+1", "'@sum"} <= cells
    assert all(re.fullmatch(r"-[\d.e+-]+", cell) for cell in cells if cell.startswith(("=", "+", "-", "@")))


@pytest.mark.parametrize("units", [Units(), Units(mmol=True)])
def test_the_doubling_distance_doubles_the_odds(logs_analysis, units):
    rule = replace(logs_analysis.model.rule_, theta=np.array([0, 1.0, 0, 0]), tau=0.2, logged=None)
    sentence = wording._sentence("glucose", rule.per_unit[0], Labels(logs_analysis.card, units))
    step = float(re.search(rf"double for each ([\d.]+) {units.name} more", sentence)[1]) / units.factor
    low, high = rule.probability([[150, 0, 1], [150 + step, 0, 1]])
    assert (high / (1 - high)) / (low / (1 - low)) == pytest.approx(2, rel=0.1)


def test_selected_and_clearly_not_zero_are_told_apart():
    summary = pd.DataFrame({"sparse": [0.5, 0.1, 0], "lower": [0.2, -0.1, 0.1], "upper": [0.7, 0.3, 0.2]})
    assert wording.standing(summary).tolist() == [wording.CLEAR, wording.SELECTED, wording.DROPPED]


def test_a_state_gives_the_same_answer_in_either_unit_and_warns_when_odd(logs_analysis):
    mgdl, mmol = (Labels(logs_analysis.card, Units(on)) for on in (False, True))
    usual = explore.answer(logs_analysis, {"glucose": 180.16}, mgdl)
    assert usual.probability == pytest.approx(explore.answer(logs_analysis, {"glucose": 10}, mmol).probability)
    assert usual.warnings == []
    assert "outside the range" in explore.answer(logs_analysis, {"glucose": 900}, mgdl).warnings[0]
    extremes = logs_analysis.card.ranges.loc[["glucose", "meal"], "high"].to_dict()
    assert "combines" in explore.answer(logs_analysis, extremes, mgdl).warnings[0]
