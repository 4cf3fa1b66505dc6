import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mstp import InputError, Trajectories

GOOD = {"features": np.arange(12.0).reshape(3, 2, 2), "actions": [[0, 1], [1, 0], [0, 0]], "rewards": np.ones((3, 2))}
TABLE = pd.DataFrame(
    {
        "subject": ["a", "a", "a", "b", "b", "b"],
        "episode": [1, 1, 1, 1, 2, 2],
        "stage": ["1", "2", "10", "1", "1", "2"],
        "action": [1, 0, 1, 0, 0, 1],
        "reward": [1.0, 2, 3, 4, 5, 6],
        "x": [10.0, 20, 30, 40, 50, 60],
        "p": [0.3, np.nan, 0.3, 0.4, 0.5, 0.6],
        "allowed": [1, 0, 1, 1, 1, 1],
    }
)
ROLES = {"subject": "subject", "propensity": "p", "available": "allowed"}


def spoiled(name, place, value):
    array = np.array(GOOD[name], dtype=float)
    array[place] = value
    return {name: array}


@pytest.mark.parametrize("actions", [[[-1, 1], [1, -1], [-1, -1]], np.array(GOOD["actions"], dtype=bool)])
def test_action_codings_agree(actions):
    assert Trajectories(**{**GOOD, "actions": actions}).actions.tolist() == GOOD["actions"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (spoiled("features", (2, 1, 1), np.nan), 'feature "x2", episode 2, stage 1'),
        (spoiled("features", (0, 1, 0), 1e300), r"episode 0, stage 1.*1e\+300"),
        (spoiled("rewards", (1, 0), np.inf), "rewards, episode 1, stage 0"),
        (spoiled("actions", (0, 0), 2), "must be coded"),
        (spoiled("actions", (0, 0), -1), "must be coded"),
        ({"propensity": 0}, "strictly between 0 and 1"),
        ({"propensity": np.array([[0.5, 1], [0.5, 0.5], [0.5, 0.5]])}, "propensity, episode 0, stage 1"),
        ({"available": np.zeros((3, 2))}, "marked unavailable"),
        ({"rewards": np.ones(3)}, "rewards must have shape"),
        ({"features": np.zeros((0, 2, 2))}, "none of them 0"),
        ({"features": [[[1]], [[1], [2]]]}, "rectangular"),
        ({"feature_names": ["a", "a"]}, "distinct"),
        ({"feature_names": ["a", "intercept"]}, "intercept"),
        ({"subjects": ["a", None, "b"]}, "episode 1"),
        ({"lengths": [1, 2, 3]}, "lengths"),
    ],
)
def test_bad_arrays_are_refused_with_their_place(change, message):
    with pytest.raises(InputError, match=message):
        Trajectories(**{**GOOD, **change})


def test_what_follows_an_episodes_end_is_ignored_and_the_input_is_untouched():
    features = spoiled("features", (0, 1), np.nan)["features"]
    data = Trajectories(**{**GOOD, "features": features}, lengths=[1, 2, 2])
    assert not data.actions[0, 1] and not data.available[0, 1] and data.rewards[0, 1] == 0
    assert np.isnan(features[0, 1]).all()


@given(st.permutations(range(6)))
def test_a_table_in_any_order_gives_the_same_episodes(order):
    data = Trajectories.from_frame(TABLE.iloc[list(order)], **ROLES)
    assert data.feature_names == ("x",)
    assert data.features[..., 0].tolist() == [[10, 20, 30], [40, 0, 0], [50, 60, 0]]
    assert data.propensity.tolist() == [[0.3, 0, 0.3], [0.4, 0, 0], [0.5, 0.6, 0]]
    assert (data.lengths.tolist(), data.subjects.tolist()) == ([3, 1, 2], ["a", "b", "b"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(columns="reward"), 'one column "reward"'),
        (TABLE.head(0), "no rows"),
        (TABLE.assign(stage="1"), "Row 1.*twice"),
        (TABLE.assign(episode=[1, 1, None, 1, 2, 2]), "Row 2"),
        (TABLE.assign(reward=[1, 2, 3, "n/a", 5, 6]), 'Column "reward", row 3'),
    ],
)
def test_bad_tables_are_refused_with_their_row(table, message):
    with pytest.raises(InputError, match=message):
        Trajectories.from_frame(table, **ROLES)


def test_numbered_labels_sort_by_their_number_and_other_labels_are_refused():
    labelled = TABLE.assign(stage=pd.Categorical("t" + TABLE["stage"]))
    assert Trajectories.from_frame(labelled, **ROLES).features[0, :, 0].tolist() == [10, 20, 30]
    with pytest.raises(InputError, match="no clear order"):
        Trajectories.from_frame(TABLE.assign(stage=["am", "noon", "eve", "am", "am", "eve"]), **ROLES)


def test_later_outcomes_never_become_features_by_default():
    table = TABLE.assign(outcome_later=1.0, probability=0.5, available=1)
    assert Trajectories.from_frame(table, **ROLES).feature_names == ("x",)
