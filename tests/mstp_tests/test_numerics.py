"""Each solver against an independent answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize
from sklearn.linear_model import Lasso, LogisticRegression

from mstp.adaptive.solver import maximise, normalise
from mstp.core.dantzig import decorrelate
from mstp.core.lasso import lasso
from mstp.core.objective import QValues, ValueObjective
from mstp.core.q_function import QFunction
from mstp.core.q_lasso import backward_q, min_variance_q
from mstp.core.stages import PolicyClass, Stages
from mstp.published import quotients
from mstp.published.descent import coordinate_descent, refit
from mstp.published.pearl import weighted_logistic_lasso
from mstp.scenarios import simulate
from tests.mstp_tests.examples import awkward, linear_effect

POLICY = PolicyClass("logistic", 0.5)


def objective_for(data):
    stages = Stages.of(data, data.propensity)
    return ValueObjective(stages, POLICY, QValues.zeros(stages))


def least_squares(design, target):
    return np.linalg.lstsq(design, target)[0]


@given(st.integers(0, 100), st.floats(0.05, 1))
def test_the_working_set_lasso_is_the_lasso(seed, penalty):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(60, 90))
    target = design[:, :3] @ [2, -1, 1] + rng.normal(size=60)
    reference = Lasso(penalty, fit_intercept=False, tol=1e-10, max_iter=10**5).fit(design, target).coef_
    np.testing.assert_allclose(lasso(design, target, penalty), reference, atol=0.02)


def test_the_logistic_lasso_without_penalty_is_logistic_regression():
    rng = np.random.default_rng(0)
    design, weight = rng.normal(size=(300, 3)), rng.random(300)
    label = design[:, 0] + rng.logistic(size=300) > 0
    reference = LogisticRegression(C=1e9, fit_intercept=False).fit(design, label, weight).coef_[0]
    np.testing.assert_allclose(
        weighted_logistic_lasso(design, label * 1.0, weight, np.full(3, 1e-8)), reference, atol=0.01
    )


def test_the_dantzig_selector_solves_each_linear_programme():
    root = np.random.default_rng(0).normal(size=(12, 6))
    hessian, bounds = root.T @ root, np.array([0.5, 1, 2, 0.1, 100, 1])
    for j, row in enumerate(decorrelate(hessian, bounds)):
        rest = np.arange(6) != j
        both = np.hstack([hessian[rest][:, rest], -hessian[rest][:, rest]])
        limits = np.r_[bounds[j] + hessian[j, rest], bounds[j] - hessian[j, rest]]
        assert np.abs(row[rest]).sum() == pytest.approx(
            linprog(np.ones(10), np.vstack([both, -both]), limits).fun, abs=1e-6
        )
        assert row[j] == 1 and np.abs(row @ hessian)[rest].max() <= bounds[j] + 1e-6


def test_both_optimisers_reach_the_maximum_that_scipy_finds():
    objective, start = objective_for(simulate(2, 2000, 1, 2)), normalise(np.array([-1.0, 1, 1]))
    best = normalise(minimize(lambda theta: -objective.value(normalise(theta)[None])[0], start, method="Nelder-Mead").x)
    np.testing.assert_allclose(maximise(objective, start[None], tolerance=1e-6)[0], best, atol=1e-3)
    np.testing.assert_allclose(refit(objective, coordinate_descent(objective, np.zeros(3), 0.05)), best, atol=5e-3)


@given(st.integers(0, 100))
def test_no_nearby_rule_beats_the_maximum(seed):
    objective, free = objective_for(simulate(2, 300, 2, 4, seed)), np.arange(5) < 4
    theta = maximise(objective, normalise(np.array([[-1.0, 1, 1, 0, 0]])), free, tolerance=1e-7)
    nearby = normalise(theta + 1e-3 * free * np.random.default_rng(0).normal(size=(50, 5)))
    assert theta[0, 4] == 0 and objective.value(theta)[0] >= objective.value(nearby).max() - 1e-8


@pytest.mark.parametrize("intercept", [0.6, -0.6])
def test_symmetric_quotients_match_the_exact_derivatives_in_the_chart(intercept):
    objective, theta = objective_for(simulate(2, 20_000, 2, 3)), np.array([intercept, 0.64, 0.48, 0.0])
    exact, chart = objective.derivatives(theta), np.vstack([-theta[1:] / theta[0], np.eye(3)])
    hessian = chart.T @ (exact.hessian - exact.gradient[0] / theta[0] * np.eye(4)) @ chart
    np.testing.assert_allclose(
        quotients.episode_gradients(objective, theta).sum(axis=0), -2 * exact.gradient @ chart, atol=2e-3
    )
    np.testing.assert_allclose(quotients.hessian(objective, theta), -2 * hessian, atol=2e-2)


def test_quotients_at_a_zero_intercept_follow_the_papers_cases():
    objective, h = objective_for(simulate(2, 200, 2, 4)), 1 / 20

    def loss(slopes, *moves):
        moved = np.array(slopes) + sum(size * np.eye(4)[j] for j, size in moves)
        return -2 * objective.value(np.r_[-np.sqrt(round(1 - moved @ moved, 14)), moved][None])[0]

    def second(slopes, one, other):
        corners = loss(slopes, one, other) - loss(slopes, one) - loss(slopes, other) + loss(slopes)
        return corners / (one[1] * other[1])

    theta = np.array([0, 0.6, -0.8, 0, 0])
    lifted, twice = theta[1:] * np.sqrt(1 - h**2) + [0, 0, h, 0], theta[1:] * np.sqrt(1 - 2 * h**2) + [0, 0, h, h]
    gradient, hessian = quotients.episode_gradients(objective, theta).sum(axis=0), quotients.hessian(objective, theta)
    assert gradient[1] == pytest.approx((loss(theta[1:], (1, h)) - loss(theta[1:])) / h)
    assert gradient[2] == pytest.approx((loss(lifted, (2, -h)) - loss(lifted)) / -h)
    assert hessian[0, 0] == pytest.approx(second(theta[1:], (0, -h), (0, -h)))
    assert hessian[0, 1] == pytest.approx(second(theta[1:], (0, -h), (1, h)))
    assert hessian[0, 2] == pytest.approx(second(lifted, (0, -h), (2, -h)))
    assert hessian[2, 3] == pytest.approx(second(twice, (2, -h), (3, -h)))


def test_q_recovers_a_known_effect_and_the_rules_future_reward():
    data = linear_effect(lambda x: 1 + x[..., 0], n=4000, d=3)
    stages, always = Stages.of(data, data.propensity), np.ones((2, 4000))
    ridge = QFunction.of(stages, "spline").tuned(always).held_out(always).q
    for q in (ridge, backward_q(stages, lambda t: stages.x[t], always, least_squares)):
        assert np.abs(q.effect - 1 - stages.x[..., 1]).mean() < 0.12
        assert q.untreated.mean(axis=1) == pytest.approx([0, -0.5], abs=0.07)


def slow_q(model, train, treat):
    """Q's levels and effects, (2, T, n), by ridge regressions on the rows of the training episodes."""
    stages, design = model.stages, model.design
    phi = np.array([design.basis.terms(stages, t)[0] for t in range(stages.horizon)])

    def regressors(factor):
        return np.concatenate([phi, factor[..., None] * phi[..., : design.n_effect]], axis=-1)

    def ridge(x, y, penalty):
        return np.linalg.solve(x.T @ x + np.diag(penalty), y @ x)

    def corrected(pooled, t, target, penalties):
        rows, total = seen[t], pooled.copy()
        residual = target[rows] - psi[t, rows] @ pooled
        total[design.linear] += ridge(psi[t, rows][:, design.linear], residual, penalties.by_stage[t])
        return total

    reached = stages.observed[:, model.training].sum(axis=1)
    psi, seen, fits = regressors(stages.action - stages.propensity), stages.observed & train, {}
    for t in reversed(range(stages.horizon)):
        pool = seen & (design.pool == design.pool[t])[:, None]
        pooled = ridge(psi[pool], stages.reward[pool], model.now.pooled[design.pool[t]])
        fits[t] = corrected(pooled, t, stages.reward[t], model.now)
        if t + 1 < stages.horizon:
            value = (regressors(treat - stages.propensity) @ fits[t + 1])[1:]
            pooled = ridge(psi[:-1][seen[1:]], value[seen[1:]], model.later.pooled[0])
            fits[t] += corrected(pooled * reached[t + 1] / reached[t], t, value[t], model.later)
    level, treated = ([psi[t] @ fits[t] for t in range(len(fits))] for psi in map(regressors, (0 * treat, treat**0)))
    return np.array([level, np.subtract(treated, level)])


@pytest.fixture(scope="module")
def awkward_q():
    data = awkward(0, n=203)[0]
    data.features[:, 1:, 0] += data.actions[:, :-1] + data.features[:, :-1, 0] / 2
    rewards = (data.rewards + data.features[..., 0] * (1 + data.actions)) * [1, 1, 1, 9]
    stages = Stages.of(data.replace(rewards=rewards), data.propensity)
    treat = POLICY.probability(stages, np.array([0.3, 0.8, 0, -0.5]))
    return QFunction.of(stages, "spline").tuned(treat), treat, np.arange(203) % 7 < 2


def test_q_from_cross_products_is_q_from_the_rows(awkward_q):
    (model, treat, held), everyone = awkward_q, np.arange(203)
    assert model.design.pool.max() == 1
    fit = model.without(held).fit()
    for rule in (treat, treat[:, None]):
        found = np.array(fit.at(fit.total(fit.reward, rule), everyone))[:, :, 0]
        np.testing.assert_allclose(found, slow_q(model.without(held), ~held, treat), atol=1e-5)
    crossed = model.without(held).cross_fit
    found = np.array(crossed.at(crossed.total(crossed.reward, treat), everyone))[:, :, 0]
    np.testing.assert_allclose(
        found[..., 3::5], slow_q(model.without(held), ~held & (everyone % 5 != 3), treat)[..., 3::5], atol=1e-5
    )


def test_a_folds_q_never_reads_the_outcomes_that_it_is_tested_on(awkward_q):
    model, treat, held = awkward_q
    fit, reward = model.without(held).fit(), model.stages.reward[:, None]
    plain, spoilt, others = (fit.predict(treat, reward + 99 * at, np.flatnonzero(held)) for at in (0, held, ~held))
    np.testing.assert_array_equal(plain, spoilt)
    assert np.abs(others.untreated - plain.untreated).max() > 50


def test_terms_that_are_not_kept_in_memory_give_the_same_q(monkeypatch):
    monkeypatch.setattr("mstp.core.design.MOST_Q_ROWS", 1000)
    data = linear_effect(lambda x: 1 + x[..., 0], n=1500, d=3)
    model = QFunction.of(Stages.of(data, data.propensity), "spline")
    everywhere, sampled = (model.held_out(model.stages.propensity, at).q for at in (None, model.design.sample))
    assert model.design.step == 3
    np.testing.assert_allclose(np.array(everywhere)[..., ::3], sampled, atol=1e-9)


def test_least_variance_q_has_the_least_mean_square():
    objective, theta = objective_for(simulate(1, 300, 1, 2)), np.array([-0.6, 0.8, 0])
    stages, treat = objective.stages, POLICY.probability(objective.stages, theta)
    least = min_variance_q(stages, lambda t: stages.x[t], treat, objective.weights(theta), least_squares)
    others = (objective.q, backward_q(stages, lambda t: stages.x[t], treat, least_squares))
    squares = [np.sum(ValueObjective(stages, POLICY, q).episode_values(theta[None]) ** 2) for q in (least, *others)]
    assert squares[0] < min(squares[1:])
