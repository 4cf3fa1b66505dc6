import csv
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from data_prep import EpisodeSettings, ReadOptions
from mstp import ThresholdRule
from mstp_app.analysis import AnalysisError, FitSettings, analyse, make_dataset, read_source
from mstp_app.exports.script import reproduction_script
from mstp_app.exports.tables import result_tables, to_csv
from mstp_app.pipeline.labels import Labels, Units
from mstp_app.pipeline.variables import states, variables
from mstp_app.wording.rule import CLEAR, DROPPED, SELECTED, _odds_sentence, standing


@pytest.fixture(scope="module")
def logs_analysis(small_logs):
    options = ReadOptions(
        files={path.name: ReadOptions(subject=f"it's {path.name[:12]}") for path in small_logs.iterdir()}
    )
    dataset = make_dataset(
        read_source([small_logs], options).select(days=12),
        EpisodeSettings(n_stages=3, meal_decay=0.8, features=("glucose", "meal", "insulin_on_board")),
    )
    features = ("glucose", "meal")
    return analyse(
        dataset,
        FitSettings(n_bootstrap=10, sparsity=0.0, cost=0.1, features=features, threshold=ThresholdRule("meal", 5)),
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
    sentence = _odds_sentence(variables(Labels(logs_analysis.card, units))["glucose"], "glucose", rule.per_unit[0])
    step = float(re.search(rf"double for each ([\d.]+) {units.name} more", sentence)[1]) / units.factor
    low, high = rule.probability([[150, 0, 1], [150 + step, 0, 1]])
    assert (high / (1 - high)) / (low / (1 - low)) == pytest.approx(2, rel=0.1)


def test_clearly_not_zero_means_clear_as_printed():
    summary = pd.DataFrame(
        {"sparse": [0.5, 0.1, 0.1, 0], "lower": [0.2, -0.1, 0.0004, 0.1], "upper": [0.7, 0.3, 0.3, 0.2]}
    )
    assert standing(summary).tolist() == [CLEAR, SELECTED, SELECTED, DROPPED]
    assert CLEAR not in standing(summary, trusted=False).tolist()


def test_a_category_is_named_against_its_reference_and_entered_whole(trial_analysis):
    labels = trial_analysis.labels()
    place = variables(labels)["place"]
    (indicator,) = place.features
    assert sorted(place.choices.values()) == ["<b>home</b>", "<b>work</b>"]
    assert re.fullmatch(r"place: <b>\w+</b> against <b>\w+</b>", labels.name(indicator))
    assert place.decode(states(labels, {place: [1, 0]})).tolist() == [1, 0]


def test_the_script_refuses_what_is_not_a_plain_value(trial_analysis):
    table = pd.DataFrame({"print('ran')": [1]})
    with pytest.raises(AnalysisError, match="DataFrame"):
        reproduction_script(replace(trial_analysis, settings=replace(trial_analysis.settings, sparsity=table)))
