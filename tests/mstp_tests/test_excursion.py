import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import mstp


def confounded(n_subjects=12, n=1500, seed=0, departures=0.0):
    """Treatment follows a high state, which raises the outcome. The effect is −2 − modifier, and 0 on a second one."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n_subjects), n)
    state, modifier = rng.normal(size=(2, len(subject)))
    habit = rng.normal(size=n_subjects)[subject]
    treated = rng.random(len(subject)) < expit(-2 + state + 0.5 * habit)
    effect = -2 - modifier + np.broadcast_to(departures, n_subjects)[subject]
    outcomes = (3 * state + state**2 + 2 * habit)[:, None] + rng.normal(size=(len(subject), 2))
    outcomes[:, 0] += treated * effect
    return {
        "treated": treated,
        "outcomes": outcomes,
        "state": np.c_[state, modifier],
        "modifiers": modifier[:, None],
        "subject": subject,
        "period": np.arange(len(subject)) // 50,
    }


@pytest.fixture(scope="module")
def data():
    return confounded()


@pytest.fixture(scope="module")
def effect(data):
    return mstp.ExcursionEffect(**data)


def test_the_true_effect_is_found_where_the_plain_difference_has_the_wrong_sign(data, effect):
    treated, outcome = data["treated"], data["outcomes"][:, 0]
    assert outcome[treated].mean() > outcome[~treated].mean()
    found = effect.at(effect.basis(np.array([[-1.0], [0.0], [1.0]])))
    assert_allclose(found.value, [[-1, 0], [-2, 0], [-3, 0]], atol=0.1)
    assert effect.by_subject and (found.variance < 0.06**2).all()


def test_the_jackknife_agrees_with_refitting_without_each_subject(data, effect):
    point, refits = np.array([[0.5]]), []
    for subject in range(12):
        other = mstp.ExcursionEffect(**{name: values[data["subject"] != subject] for name, values in data.items()})
        refits.append(other.predict(other.basis(point))[0])
    assert_allclose(effect.at(effect.basis(point)).variance[0], 11 * np.var(refits, axis=0), rtol=0.3)


def test_neither_the_order_of_the_rows_nor_the_units_matter():
    data, point = confounded(6, 300), np.array([[1.0]])
    order = np.random.default_rng(1).permutation(len(data["subject"]))
    moved = {name: values[order] for name, values in data.items()}
    moved |= {"outcomes": 18 * moved["outcomes"] + 7, "state": moved["state"] / 60, "modifiers": 5 * moved["modifiers"]}
    first, second = mstp.ExcursionEffect(**data), mstp.ExcursionEffect(**moved)
    first, second = first.at(first.basis(point)), second.at(second.basis(5 * point))
    assert_allclose(second.value, 18 * first.value, rtol=1e-3)
    assert_allclose(second.variance, 18**2 * first.variance, rtol=1e-2)


def test_a_rate_includes_the_doubt_about_how_many_treatments_there_are(effect):
    counts, exposure = np.arange(12.0) + 1, np.full(12, 2.0)
    found = effect.rate(counts[:, None, None] * effect.basis(np.zeros((1, 1))), exposure)
    assert found.value[0, 0] == pytest.approx(-2 * counts.mean() / 2, rel=0.05)
    assert np.sqrt(found.variance[0, 0]) == pytest.approx(2 * stats.sem(counts / 2), rel=0.15)


def test_doubt_about_the_count_alone_cannot_put_zero_in_the_interval(data):
    effect = mstp.ExcursionEffect(**{**data, "outcomes": -data["outcomes"]})
    only_one = np.eye(12)[0][:, None, None] * effect.basis(np.zeros((1, 1)))
    found = effect.rate(only_one, np.ones(12))
    assert found.value[0, 0] - 2.2 * np.sqrt(found.variance[0, 0]) < 0 < found.limits(2.2)[0][0, 0]


def test_a_rare_outcome_gets_the_score_limit_of_a_poisson_count():
    count = mstp.EffectEstimates(np.array([[4.0]]), np.array([[4.0]]), np.array([[1.0]]))
    upper = count.limits(1.96)[1][0, 0]
    assert stats.norm.cdf(4, upper, np.sqrt(upper)) == pytest.approx(0.025, abs=1e-4)


def test_a_family_needs_a_critical_value_between_one_test_and_bonferroni(effect):
    single = effect.critical_value(0.95)
    assert single == pytest.approx(stats.t.ppf(0.975, effect.freedom))
    same, different = (effect.at(effect.basis(np.array(rows)[:, None])) for rows in ([1.0] * 9, range(-8, 9, 2)))
    assert effect.critical_value(0.95, same) == single
    assert 1.05 * single < effect.critical_value(0.95, different) < stats.t.ppf(1 - 0.05 / 9, effect.freedom)


def test_a_subject_keeps_a_clear_departure_and_one_without_moments_gets_the_cohorts_effect():
    departures = np.r_[2.0, np.zeros(7)]
    effect = mstp.ExcursionEffect(**confounded(8, 1000, departures=departures), n_subjects=9)
    found = effect.for_subjects(effect.basis(np.zeros((9, 1))))
    assert_allclose(found.value[:, 0], [0, *[-2] * 7, -1.75], atol=0.3)
    assert found.variance[8, 0] > 10 * found.variance[:8, 0].max()
    alone, _ = effect.alone(0.95)
    assert_allclose(alone.value[:8, 0], departures - 2, atol=0.4)
    # Where subjects are alike, borrowing draws them together.
    assert found.value[:8, 1].std() < 0.8 * alone.value[:8, 1].std()


def test_few_subjects_are_clustered_by_period():
    effect = mstp.ExcursionEffect(**confounded(2, 1500))
    assert not effect.by_subject and effect.freedom > 30
    lower, upper = effect.at(effect.basis(np.zeros((1, 1)))).limits(effect.critical_value(0.95))
    assert lower[0, 0] < -2 < upper[0, 0] < -1.5


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("state", lambda state: np.where(state > 2, np.nan, state), "finite"),
        ("treated", np.zeros_like, "at least two periods"),
        ("treated", np.ones_like, "untreated moments"),
    ],
)
def test_data_without_a_comparison_are_refused(data, name, change, message):
    with pytest.raises(mstp.InputError, match=message):
        mstp.ExcursionEffect(**{**data, name: change(data[name])})
