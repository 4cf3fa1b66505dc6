import numpy as np
import pytest

from mstp import PolicyLearner
from mstp.core.inference import draw_counts
from mstp.core.stages import Stages, assign_folds
from mstp.scenarios import simulate
from tests.mstp_tests.examples import linear_effect


@pytest.fixture(scope="module")
def model():
    return PolicyLearner(standardize=False).fit(simulate(2, 800, 1, 10))


def test_bootstrap_and_wald_errors_of_the_one_step_estimate_agree(model):
    wald, drawn = (model.summary(interval=kind).eval("one_step_upper - one_step_lower") for kind in ("wald", "auto"))
    np.testing.assert_allclose(drawn, wald, rtol=0.4)


def test_draws_that_are_sums_agree_with_draws_from_the_rows(monkeypatch):
    data = simulate(2, 3000, 2, 6)
    from_rows = PolicyLearner(standardize=False).fit(data).estimates_
    monkeypatch.setattr("mstp.adaptive.fit.MOST_REDRAWN_ROWS", 0)
    summed = PolicyLearner(standardize=False).fit(data).estimates_
    assert not np.allclose(summed.draws, from_rows.draws, atol=1e-6)
    assert np.diag(np.corrcoef(summed.draws.T, from_rows.draws.T), 7).min() > 0.9
    np.testing.assert_allclose(summed.draws.std(axis=0), from_rows.draws.std(axis=0), rtol=0.2)
    assert np.array_equal(summed.sparse_draws != 0, from_rows.sparse_draws != 0)


@pytest.mark.parametrize("method", ["adaptive", "published"])
@pytest.mark.parametrize(
    ("effect", "n", "d", "truth"),
    [
        (lambda x: 1.2 * x[..., 0] - 1.6 * x[..., 1], 500, 5, [0, 0.6, -0.8]),
        (lambda x: 2 * x[..., 0], 500, 5, [0, 1, 0]),
        (lambda x: 2.0, 500, 5, [1, 0, 0]),
        (lambda x: 4 * x[..., 0] + 3, 60, 64, [0.6, 0.8, 0]),
    ],
    ids=["zero intercept", "one feature", "no feature", "d > n"],
)
def test_edge_cases_give_finite_sensible_intervals(method, effect, n, d, truth):
    data = linear_effect(effect, n, d)
    fitted = PolicyLearner(method, standardize=False, n_bootstrap=10, sparsity=1.0).fit(data)
    for interval in ("wald", "bootstrap"):
        summary = fitted.summary(interval=interval)
        assert np.isfinite(summary).all().all()
        assert (summary["upper"] > summary["lower"]).all()
        assert summary[["one_step", "lower", "upper"]].abs().max().max() <= 1
    if method == "adaptive":
        np.testing.assert_allclose(summary["one_step"][:3], truth, atol=0.3)
    elif d < n:
        np.testing.assert_allclose(summary["sparse"][:3], truth, atol=0.3)
        assert any("singular" in caution for caution in fitted.cautions_) == (fitted.theta_[0] == 0)


def test_p_values_agree_with_the_intervals(model):
    for level in (0.5, 0.8, 0.95):
        for simultaneous in (False, True):
            summary = model.summary(level, simultaneous=simultaneous)
            assert ((summary["p_value"] < 1 - level) == (summary["lower"] * summary["upper"] >= 0)).all()
            assert summary["sparse"].between(summary["lower"], summary["upper"]).all()


def test_simultaneous_intervals_contain_the_single_ones(model):
    single, together = model.summary(), model.summary(simultaneous=True)
    assert (together["lower"] < single["lower"]).all() and (together["upper"] > single["upper"]).all()


def test_a_joint_test_of_one_feature_is_its_own_test(model):
    assert model.joint_test(["x5"]).p_value == pytest.approx(model.summary().loc["x5", "p_value"])
    assert model.joint_test(["x1", "x5"]).p_value < 1e-6


def test_the_joint_test_of_noise_is_calibrated():
    fits = (PolicyLearner(n_bootstrap=0).fit(simulate(2, 500, 1, 5, seed)) for seed in range(60))
    assert 0.4 < np.mean([fit.joint_test(["x3", "x4", "x5"]).p_value for fit in fits]) < 0.65


def test_the_probability_lies_inside_its_interval(model):
    x = np.random.default_rng(0).normal(size=(20, 10))
    lower, upper = model.predict_interval(x)
    assert (lower < model.predict_proba(x)).all() and (model.predict_proba(x) < upper).all()


def test_subjects_who_differ_widen_the_intervals():
    subjects = np.arange(1600) % 8
    data = linear_effect(lambda x: x[..., 0] + np.linspace(-1, 1, 8)[subjects, None], n=1600, d=3)
    for draws in (0, 40):
        apart, together = (
            PolicyLearner(n_bootstrap=draws).fit(data.replace(subjects=labels)).summary().loc["intercept", "se"]
            for labels in (None, subjects)
        )
        assert together > 2 * apart


def test_folds_and_draws_keep_subjects_whole():
    data = linear_effect(lambda x: 1, n=70, subjects=np.arange(70) % 7)
    stages = Stages.of(data, data.propensity)
    for labels in (assign_folds(stages.cluster, 5, np.random.default_rng(0)), *draw_counts(stages, 0, range(3))):
        assert (labels.reshape(10, 7) == labels[:7]).all() and len(set(labels)) > 1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (linear_effect(lambda x: x[..., 0], subjects=np.arange(500) % 4), "only 4 subjects"),
        (simulate(2, 60, 10, 3), "follow the rule"),
    ],
)
def test_thin_data_are_called_thin(data, cause):
    assert any(cause in caution for caution in PolicyLearner(n_bootstrap=0).fit(data).cautions_)


def test_a_treatment_that_does_nothing_is_called_so():
    fits = [PolicyLearner(n_bootstrap=0).fit(linear_effect(lambda x: 0, n=200, seed=seed)) for seed in range(8)]
    # The tests behind the caution have a joint level of 6%, so that three misses in eight have a chance under 1%.
    assert sum(any("no clear effect" in caution for caution in fit.cautions_) for fit in fits) >= 6


def test_ample_data_raise_no_caution(model):
    assert model.cautions_ == ()
