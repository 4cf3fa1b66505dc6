"""What a program that uses the learner relies on."""

import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pandas as pd
import pytest

import mstp
from mstp.core.dantzig import solve_dantzig
from mstp.core.stages import clusters
from mstp.options import OPTIONS
from mstp.study import StudyPlan, shipped_results, with_other_methods
from tests.mstp_tests.examples import linear_effect

DATA = linear_effect(lambda x: x[..., 0] + x[..., 2], n=300, d=3, feature_names=["age", "dose", "adjust_mean"])
STATE = {"age": 1.0, "dose": -2.0, "adjust_mean": 0.3}


@pytest.fixture(scope="module")
def model():
    return mstp.PolicyLearner(n_bootstrap=0).fit(DATA)


def test_options_load_without_numpy():
    code = "import sys; from mstp import InputError, options; assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_options_hold_the_learners_defaults():
    assert {
        name: option.default for name, option in OPTIONS.items()
    }.items() <= mstp.PolicyLearner().get_params().items()


def test_fitting_leaves_the_warning_filters_alone():
    before = list(warnings.filters)
    mstp.PolicyLearner(n_bootstrap=0, basis="linear").fit(DATA)
    assert warnings.filters == before
    assert not [entry for entry in before if entry[0] == "ignore" and "linear_model" in str(entry[3])]


def test_an_adjuster_never_enters_the_rule(model):
    assert model.theta_[1] > 0.9 and model.theta_[3] == 0
    assert list(model.feature_names_in_) == list(STATE) and model.n_features_in_ == 3
    with pytest.raises(mstp.InputError, match="only adjusts"):
        mstp.PolicyLearner(features=["age", "adjust_mean"]).fit(DATA)


def test_a_table_brings_its_adjusters_and_periods_along():
    table = pd.DataFrame({"episode": [0, 0, 1], "stage": [2, 1, 1], "action": 1, "reward": 0.0, "day": [8, 7, 9]})
    data = mstp.Trajectories.from_frame(table.assign(a=1, b=2, adjust_c=3), features=["a"], period="day")
    assert data.feature_names == ("a", "adjust_c") and data.periods.tolist() == [7, 9]


def test_periods_are_the_units_only_when_subjects_are_few():
    days = np.arange(300) // 30
    counts = [clusters(DATA.replace(subjects=np.arange(300) % k, periods=days)).max() + 1 for k in (1, 2, 5)]
    assert counts == [10, 20, 5]


def test_named_features_are_matched_by_name(model):
    backwards, expected = dict(reversed(STATE.items())), model.predict_proba(list(STATE.values()))
    record = pd.DataFrame([backwards]).to_records(index=False)
    for x in (backwards, pd.Series(backwards), pd.DataFrame([backwards]).assign(note="a"), [backwards], record):
        assert model.predict_proba(x) == pytest.approx(expected)
    assert model.predict_proba({"dose": -2, "age": [1, 1]}) == pytest.approx([expected] * 2)
    assert model.predict_proba(pd.DataFrame([list(STATE.values())])) == pytest.approx(expected)


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda row: pd.DataFrame([row])])
def test_a_misspelt_name_is_refused(model, kind):
    with pytest.raises(mstp.InputError, match=r"lacks the feature\(s\) age\. It has Age"):
        model.predict_proba(kind({"Age": 1.0, "dose": -2.0, "adjust_mean": 0.3}))


def test_one_memo_serves_any_data_and_settings():
    memo, other = mstp.Memo(), DATA.replace(rewards=-DATA.rewards)
    changes = ({}, {"tau": 1.0}, {"features": ["dose"]}, {"policy": "tilt"}, {"basis": "linear"})
    for data, change in [*((DATA, change) for change in changes), (other, changes[-1])]:
        kept, fresh = (mstp.PolicyLearner(n_bootstrap=3, **change).fit(data, memo=each) for each in (memo, None))
        pd.testing.assert_frame_equal(kept.summary(), fresh.summary(), check_exact=True)


def test_order_and_spelling_change_no_draw():
    data, order = DATA.replace(subjects=np.arange(300) % 12), np.random.default_rng(0).permutation(300)
    moved = data.replace(subjects=[f"p{11 - label}" for label in data.subjects]).subset(order)
    pd.testing.assert_frame_equal(*(mstp.PolicyLearner(n_bootstrap=10).fit(each).summary() for each in (data, moved)))


def test_an_infeasible_dantzig_row_is_counted_and_spares_the_others():
    rows, unsolved = solve_dantzig(np.array([[2.0, 1.0], [1.0, 0.0]]), np.full(2, 0.5))
    assert unsolved == 1
    np.testing.assert_allclose(rows, [[1, 0], [-0.25, 1]], atol=1e-9)


@pytest.mark.parametrize("bad", [{"n_bootstrap": -1}, {"seed": -1}, {"sizes": (10**9,)}, {"n_features": 10**6}])
def test_a_studys_numbers_are_checked(bad):
    with pytest.raises(mstp.InputError, match=next(iter(bad))):
        StudyPlan(**bad)


def test_a_study_keeps_only_the_methods_that_it_did_not_run():
    shipped = shipped_results()
    merged = with_other_methods(shipped[shipped["method"] == "adaptive"].head(1), shipped)
    assert merged["method"].value_counts().to_dict() == shipped["method"].value_counts().to_dict() | {"adaptive": 1}


def test_threads_that_ask_a_memo_at_once_share_one_computation():
    memo, begun, release, calls = mstp.Memo(), threading.Event(), threading.Event(), []

    def slow():
        calls.append(begun.set())
        release.wait(30)
        return object()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(memo.remember, "slot", 1, slow)
        begun.wait(30)
        second = pool.submit(memo.remember, "slot", 1, slow)
        assert memo.recall("slot", 1) is None and not wait([second], 0.1).done
        release.set()
    assert first.result() is second.result() and len(calls) == 1


def test_a_memo_forgets_a_failure_and_can_be_pickled():
    memo = mstp.Memo()
    with pytest.raises(ZeroDivisionError):
        memo.remember("slot", 1, lambda: 1 / 0)
    assert memo.remember("slot", 1, lambda: 0) == 0
    assert pickle.loads(pickle.dumps(memo)).remember("slot", 1, lambda: 7) == 0
