import numpy as np
import pandas as pd
import pytest

import mstp
from mstp.scenarios import OPTIMA, simulate, true_value
from mstp.study import StudyPlan, run_study, shipped_results
from mstp.study.summary import RUNS_FILE, read_runs
from tests.mstp_tests.examples import linear_effect

PLAN = StudyPlan((2,), (1,), (200,), ("adaptive", "pearl"), n_runs=3, n_features=4, n_bootstrap=10)


@pytest.mark.parametrize("cell", OPTIMA)
def test_simulators_reproduce_the_known_rewards(cell):
    best = OPTIMA[cell]
    # Ten stages vary so much between episodes that 0.02 takes a million of them to resolve.
    assert true_value(cell[0], best.theta, cell[1], n=100_000 * max(cell[1], 3)) == pytest.approx(
        best.best_reward, abs=0.02
    )
    assert simulate(cell[0], 100_000, cell[1], 2).rewards.mean() == pytest.approx(best.coin_flip_reward, abs=0.03)


@pytest.mark.parametrize("q_model", ["q_function", "min_variance", "none"])
def test_the_published_method_finds_the_rule(q_model):
    model = mstp.PolicyLearner("published", q_model=q_model, standardize=False, n_bootstrap=12).fit(
        simulate(2, 1500, 1, 4)
    )
    summary = model.summary(0.9)
    np.testing.assert_allclose(summary["one_step"], [*OPTIMA[2, 1].theta, 0, 0], atol=0.2)
    np.testing.assert_allclose(summary["lower"][:3], np.quantile(model.estimates_.draws, 0.05, axis=0)[:3])


def test_pearl_finds_a_linear_boundary():
    table = mstp.pearl(linear_effect(lambda x: 1.2 * x[..., 0] - 1.6 * x[..., 1], n=3000, n_stages=1))
    np.testing.assert_allclose(table["one_step"], [0, 0.6, -0.8, 0, 0, 0, 0], atol=0.1)
    with pytest.raises(mstp.InputError, match="single stage"):
        mstp.pearl(simulate(1, 50, 2))


def test_a_killed_study_resumes_to_the_same_table(tmp_path):
    whole = run_study(PLAN, tmp_path / "whole")
    with pytest.raises(mstp.Cancelled):
        run_study(PLAN, tmp_path, progress=lambda share, step: share < 0.5)
    kept = read_runs(tmp_path)
    with (tmp_path / RUNS_FILE).open("a") as file:
        file.write('\n{"run": {"scen')
    resumed = run_study(PLAN, tmp_path)
    assert len(kept) == 3 and read_runs(tmp_path)[:3] == kept
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), whole.drop(columns="seconds"))


def test_the_summary_is_what_the_runs_say(tmp_path):
    row = run_study(PLAN, tmp_path).set_index("method").loc["adaptive"]
    runs = [record["estimators"]["one_step"] for record in read_runs(tmp_path) if record["run"]["method"] == "adaptive"]
    limits = [(lower[1], upper[1]) for _, lower, upper, _ in runs]
    assert row["one_step_theta1_width"] == pytest.approx(np.mean([upper - lower for lower, upper in limits]))
    assert row["one_step_theta1_coverage"] == np.mean([lower <= 0.44 <= upper for lower, upper in limits])
    assert row["regret"] == pytest.approx(1 - row["reward"] / 0.791)


def test_the_shipped_table_has_every_cell_for_both_methods():
    table = shipped_results().query("n == 800 and q_model == 'q_function'")
    for method in ("adaptive", "published"):
        assert set(table[table["method"] == method].set_index(["scenario", "n_stages"]).index) == set(OPTIMA)
