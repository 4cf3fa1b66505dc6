import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstp
from mstp.core.objective import QValues, ValueObjective
from mstp.core.stages import PolicyClass, Stages
from tests.mstp_tests.examples import awkward, slow_value

cases = given(st.integers(0, 1000), st.sampled_from(["logistic", "tilt"]), st.sampled_from([None, 1, 2, 3]))


def objective_of(data, q, policy, memory, counts=None):
    values = QValues(q[..., 0].T, (q[..., 1] - q[..., 0]).T)
    return ValueObjective(Stages.of(data, data.propensity), PolicyClass(policy, 0.7), values, memory, counts)


def test_matches_the_authors_values(shared_data):
    known = json.loads((shared_data / "value_vectors.json").read_text())
    data = mstp.Trajectories(known["features"], known["actions"], known["rewards"], known["propensity"])
    for case in known["cases"]:
        for q, expected in ((None, case["value_without_q"]), (known["q"], case["value_with_q"])):
            assert mstp.policy_value(data, case["theta"], case["tau"], q) == pytest.approx(expected, abs=1e-9)


@cases
def test_matches_a_slow_version(seed, policy, memory):
    data, theta, q = awkward(seed)
    fast = mstp.policy_value(data, theta, 0.7, q, policy, memory)
    assert fast == pytest.approx(slow_value(data, theta, 0.7, q, policy, memory), abs=1e-12)


@cases
def test_derivatives_match_finite_differences(seed, policy, memory):
    data, theta, q = awkward(seed)
    objective, steps = objective_of(data, q, policy, memory), 1e-5 * np.eye(4)
    (up, up_slope), (down, down_slope) = (objective.value_and_gradient(theta + sign * steps) for sign in (1, -1))
    exact = objective.derivatives(theta)
    np.testing.assert_allclose(exact.gradient, (up - down) / 2e-5, atol=1e-8)
    np.testing.assert_allclose(exact.gradient, objective.value_and_gradient(theta[None])[1][0], atol=1e-12)
    np.testing.assert_allclose(exact.hessian, (up_slope - down_slope) / 2e-5, atol=1e-7)


@cases
def test_influence_is_what_leaving_an_episode_out_does(seed, policy, memory):
    data, theta, q = awkward(seed)
    exact = objective_of(data, q, policy, memory).derivatives(theta)
    without = objective_of(data, q, policy, memory, 1 - np.eye(30)).value_and_gradient(np.tile(theta, (30, 1)))[1]
    np.testing.assert_allclose(exact.influence, exact.gradient - without, atol=1e-10)


def test_counts_stand_for_repeated_episodes():
    data, theta, q = awkward(1)
    data = data.replace(lengths=None, available=data.available)
    drawn = np.random.default_rng(0).integers(30, size=30)
    counted = objective_of(data, q, "logistic", None, np.bincount(drawn, minlength=30)[None] * 1.0)
    assert counted.value(theta[None])[0] == pytest.approx(slow_value(data.subset(drawn), theta, 0.7, q[drawn]))


@pytest.mark.parametrize("memory", [None, 5])
def test_long_horizons_and_sharp_rules_stay_finite(memory):
    data = mstp.scenarios.simulate(2, 20, 400, 2)
    value = mstp.policy_value(data, [5, 50, -50], tau=0.01, memory=memory)
    assert data.rewards.min() <= value <= data.rewards.max()


def test_a_tilt_of_zero_is_logged_practice():
    data, _, _ = awkward(2)
    assert mstp.policy_value(data, np.zeros(4), policy="tilt") == pytest.approx(data.rewards[data.observed].mean())


@pytest.mark.parametrize("bad", [{"theta": [1, 2]}, {"theta": [0, 0, 0, np.nan]}, {"tau": 0}, {"q": np.zeros((30, 4))}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(mstp.InputError, match=next(iter(bad))):
        mstp.policy_value(awkward(0)[0], **{"theta": np.zeros(4), **bad})
