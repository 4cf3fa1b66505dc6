"""Estimated treatment probabilities, and the plain model that a saved tilt predicts with."""

import json

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier

import mstp
from mstp.core.propensity import estimate_propensity, ridge_logistic
from mstp.core.propensity_model import DEPTH, Trees

X = np.random.default_rng(0).normal(size=(3000, 4))
LUCK, FOLD = np.random.default_rng(1).random(3000), np.arange(3000) % 5
CHANCES = {
    "splines": expit(X[:, 0] - np.abs(X[:, 1]) + X[:, 2] * X[:, 3]),
    "boosted trees": np.where((X[:, :3] > -0.3).all(axis=1), 0.9, 0.15),
}


@pytest.mark.parametrize("method", CHANCES)
def test_the_better_model_is_chosen_and_saved_faithfully(method):
    found = estimate_propensity(X, CHANCES[method] > LUCK, FOLD)
    assert found.method == method
    for probability in (found.probability, found.model.predict(X)):
        assert np.abs(probability - CHANCES[method]).mean() < 0.05


def test_newtons_method_matches_scikit_learn():
    treated = CHANCES["splines"] > LUCK
    reference = LogisticRegression(C=1 / 20, tol=1e-10).fit(X, treated)
    expected = np.r_[reference.intercept_, reference.coef_[0]]
    np.testing.assert_allclose(ridge_logistic(X, treated, 20, start=np.full(5, 3.0)), expected, atol=1e-4)


def test_plain_trees_predict_as_the_boosting_that_made_them():
    target = CHANCES["boosted trees"] + LUCK
    target -= target.mean()
    boosting = HistGradientBoostingRegressor(learning_rate=0.25, max_iter=40, max_depth=DEPTH, min_samples_leaf=10)
    np.testing.assert_allclose(Trees.fit(X, target).predict(2 * X), boosting.fit(X, target).predict(2 * X), atol=1e-9)


def test_trees_that_cannot_be_read_are_refused_clearly(monkeypatch):
    monkeypatch.setattr(Trees, "_joined", lambda trees: trees[0].renamed)
    with pytest.raises(mstp.InputError, match="cannot be read"):
        Trees.fit(X[:100], LUCK[:100] - LUCK[:100].mean())


def test_a_classifier_never_sees_the_rows_that_it_predicts():
    found = estimate_propensity(X[:500], LUCK[:500] < 0.5, FOLD[:500], RandomForestClassifier(10))
    assert abs(np.corrcoef(found.probability, LUCK[:500] < 0.5)[0, 1]) < 0.15


def test_a_classifier_without_probabilities_is_calibrated_and_a_regressor_refused():
    found = estimate_propensity(X, expit(X[:, 0]) > LUCK, FOLD, RidgeClassifier())
    assert np.abs(found.probability - expit(X[:, 0])).mean() < 0.03
    with pytest.raises(mstp.InputError, match="classifier"):
        estimate_propensity(X, LUCK < 0.5, FOLD, LinearRegression())


@pytest.fixture(scope="module")
def tilt():
    x, actions = X[:600, None], (CHANCES["boosted trees"] > LUCK)[:600, None]
    data = mstp.Trajectories(x, actions, actions * x[..., 0] + x[..., 3], None)
    models = {"propensity_model": RandomForestClassifier(10, min_samples_leaf=10), "outcome_model": LinearRegression()}
    return mstp.PolicyLearner(n_bootstrap=0, **models).fit(data)


def test_a_tilt_of_the_users_classifier_predicts_the_same_when_reopened(tilt):
    again = mstp.from_plain(json.loads(json.dumps(mstp.to_plain(tilt), allow_nan=False)))
    assert "RandomForestClassifier" in again.notes_[0] and again.rule_.logged.trees is not None
    assert (again.predict_proba(X) == tilt.predict_proba(X)).all()


@pytest.mark.parametrize("path", ["theta", "scale", "logged.coefficients", "logged.trees.left", "logged.trees.value"])
def test_a_stored_rule_with_a_shortened_array_is_refused(tilt, path):
    place = plain = mstp.to_plain(tilt.rule_)
    for step in path.split("."):
        place = place["fields"][step]
    place.update(shape=[place["shape"][0] - 1], values=place["values"][1:])
    with pytest.raises(mstp.InputError, match="damaged"):
        mstp.from_plain(plain)
