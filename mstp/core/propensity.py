"""Cross-fitted treatment probabilities: splines or boosting, whichever predicts better, or the user's classifier."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, expit, logit
from sklearn.base import BaseEstimator, clone, is_classifier

from mstp.core.propensity_model import (
    N_SHAPES,
    PropensityModel,
    describe_propensity,
    flexible_design,
    shapes,
    standardise,
)
from mstp.core.stages import N_FOLDS
from mstp.core.types import Bools, Floats, Ints
from mstp.core.work import one_openmp_thread, seeded_clone
from mstp.errors import InputError

RIDGES = (5000.0, 333.0, 20.0, 1.0)
MOST_ROWS = 60_000
# The models are compared on fewer folds and rows than the winner is then fitted on.
CHOICE_FOLDS, MOST_CHOICE_ROWS = 3, 20_000
MOST_PAIRS, MOST_PAIRED_FEATURES = 4, 50
MOST_TREES = 60
# With fewer of the rarer action than this, trees have nothing to split.
FEWEST_FOR_BOOSTING = 50
STAGE_LEVEL, MOST_STAGE_LEVELS = 0.001, 24


class Estimated(NamedTuple):
    """Out-of-fold probabilities, a model of them for new states, how many were clipped, and what estimated them."""

    probability: Floats
    model: PropensityModel
    clipped: int
    method: str


def estimate_propensity(features: Floats, treated: Bools, fold: Ints, classifier: Any = None) -> Estimated:
    """For rows of features and their folds; with (R, rows) folds, the average of R cross-fittings."""
    splits, rate = np.atleast_2d(fold), treated.mean()
    # A fixed floor of 1% would overwrite most probabilities of an action taken at 1% of stages.
    floor = float(min(0.01, rate / 10, (1 - rate) / 10))
    pairs, model = None, None
    if classifier is None:
        z, centre, spread = standardise(features)
        every = 1 + len(z) // MOST_CHOICE_ROWS
        pairs, ridge, n_trees = _choose(z[::every], treated[::every], splits[0, ::every] % CHOICE_FOLDS)
        classifier, method = (_boosting(n_trees), "boosted trees") if n_trees else (None, "splines")
    else:
        classifier, method = _checked(classifier), type(classifier).__name__
    if classifier is None:
        log_odds, fit = _cross_fit_splines(flexible_design(z, pairs), treated, splits, ridge)
        probability, model = expit(log_odds), PropensityModel(centre, spread, fit[1:], float(fit[0]), floor, pairs)
    else:
        probability = _cross_fit(partial(_classify, classifier, features, treated), treated, splits % N_FOLDS)
    clipped = np.clip(probability, floor, 1 - floor)
    model = model or describe_propensity(features, clipped, pairs)
    return Estimated(clipped, model, int((clipped != probability).sum()), method)


def by_stage(probability: Floats, treated: Bools, stage: Ints, floor: float) -> Floats | None:
    """The probabilities with a level for each stage, if the stages clearly differ beyond what the features explain."""
    stage = np.unique(stage, return_inverse=True)[1]
    if (count := stage.max() + 1) == 1:
        return None
    # The added 1 keeps a handful of treatments at a thin stage from passing for a normal score.
    scores = np.bincount(stage, treated - probability) ** 2 / (np.bincount(stage, probability * (1 - probability)) + 1)
    if chdtrc(count - 1, scores.sum()) > STAGE_LEVEL:
        return None
    levels = np.eye(min(count, MOST_STAGE_LEVELS))[stage * min(count, MOST_STAGE_LEVELS) // count]
    design, every = np.column_stack([logit(probability), levels]), 1 + len(stage) // MOST_ROWS
    rows = np.random.default_rng(0).permutation(len(stage))[::every]
    fit = ridge_logistic(design[rows], treated[rows], 0.5, np.r_[0.0, 1.0, np.zeros(levels.shape[1])])
    return expit(fit[0] + design @ fit[1:]).clip(floor, 1 - floor)


def interacting_pairs(z: Floats, treated: Bools, probability: Floats, most: int) -> tuple[Ints, Floats]:
    """The pairs of features, (k, 2), whose products best predict what `probability` misses, and their normal scores.

    The scores are in units of the largest that chance would give among so many products.
    """
    strongest = np.argsort(-np.abs((treated - treated.mean()) @ z), kind="stable")[:MOST_PAIRED_FEATURES]
    d, variance = len(strongest), probability * (1 - probability)
    terms = shapes(z[:, strongest]).reshape(len(z), -1)
    terms -= variance @ terms / variance.sum()
    scores = terms.T @ (terms * (treated - probability)[:, None])
    terms **= 2
    # The added 1 keeps a handful of treatments at a rare feature from passing for a normal score.
    sizes = np.abs(scores) / np.sqrt(terms.T @ (terms * variance[:, None]) + 1)
    first, second = np.triu_indices(d, 1)
    sizes = sizes.reshape(d, N_SHAPES, d, N_SHAPES).max(axis=(1, 3))[first, second] / np.sqrt(
        2 * np.log(max(sizes.size / 2, 50))
    )
    best = np.argsort(-sizes, kind="stable")[:most]
    return strongest[np.column_stack([first[best], second[best]])], sizes[best]


def _choose(z: Floats, treated: Bools, fold: Ints) -> tuple[Ints | None, float, int]:
    """By held-out loss: the splines' pairs and ridge, and a number of trees that is 0 unless boosting beats them."""

    def losses(log_odds: Floats) -> Floats:
        return np.logaddexp(0, np.where(treated, -log_odds, log_odds))

    def best_ridge(pairs: Ints | None, ridges: tuple[float, ...]) -> tuple[Ints | None, float, Floats]:
        design = flexible_design(z, pairs)
        tried = [(pairs, ridge, _cross_fit_splines(design, treated, fold[None], ridge)[0]) for ridge in ridges]
        return min(tried, key=lambda found: losses(found[2]).sum())

    pairs, ridge, log_odds = additive = best_ridge(None, RIDGES)
    found, sizes = interacting_pairs(z, treated, expit(log_odds), MOST_PAIRS)
    if (sizes > 1).any():
        pairs, ridge, log_odds = min(
            additive, best_ridge(found[sizes > 1], RIDGES[1:]), key=lambda found: losses(found[2]).sum()
        )
    if min(treated.sum(), (~treated).sum()) < FEWEST_FOR_BOOSTING:
        return pairs, ridge, 0
    staged = np.tile(log_odds, (MOST_TREES, 1))
    with one_openmp_thread():
        for train, held in _folds(treated, fold):
            boosting = _boosting(MOST_TREES).fit(z[train], treated[train])
            staged[:, held] = np.reshape(list(boosting.staged_decision_function(z[held])), (MOST_TREES, -1))
    best = int(losses(staged).sum(axis=1).argmin())
    # The best of many stopping points must win by a standard error, or it would win by luck.
    lead = losses(log_odds) - losses(staged[best])
    return pairs, ridge, best + 1 if lead.sum() > np.linalg.norm(lead) else 0


def _boosting(n_trees: int) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier  # Slow to import, and a trial never needs it.

    return HistGradientBoostingClassifier(
        learning_rate=0.15, max_iter=n_trees, max_depth=3, l2_regularization=5.0, early_stopping=False, random_state=0
    )


def _checked(classifier: Any) -> Any:
    """A seeded copy that gives probabilities."""
    from sklearn.calibration import CalibratedClassifierCV

    if not isinstance(classifier, BaseEstimator) or not is_classifier(classifier):
        raise InputError(f"propensity_model must be a scikit-learn classifier or None; got {classifier!r}.")
    classifier = seeded_clone(classifier)
    return classifier if hasattr(classifier, "predict_proba") else CalibratedClassifierCV(classifier, cv=3)


def _classify(classifier: Any, features: Floats, treated: Bools, train: Ints, held: Bools) -> Floats:
    try:
        with one_openmp_thread():
            fitted = clone(classifier).fit(features[train], treated[train].astype(int))
            probability = fitted.predict_proba(features[held])[:, 1]
    except (ValueError, TypeError) as error:
        raise InputError(f"propensity_model could not be fitted to these features: {error}") from error
    if not np.isfinite(probability).all():
        raise InputError("propensity_model gave a probability that is not a number. Use another classifier.")
    return probability


def _folds(treated: Bools, fold: Ints) -> Iterator[tuple[Ints, Bools]]:
    """The training and held-out rows of each fold whose training rows hold both actions."""
    for label in np.unique(fold):
        train = np.flatnonzero(fold != label)
        train = train[:: 1 + len(train) // MOST_ROWS]
        if treated[train].any() and not treated[train].all():
            yield train, fold == label


def _cross_fit(
    predict: Callable[[Ints, Bools], Floats], treated: Bools, splits: Ints, blind: float | None = None
) -> Floats:
    """Average held-out predictions. A fold that cannot be fitted gets `blind`, by default the share treated."""
    predictions = np.full(splits.shape, treated.mean() if blind is None else blind)
    for row, fold in zip(predictions, splits, strict=True):
        for train, held in _folds(treated, fold):
            row[held] = predict(train, held)
    return predictions.mean(axis=0)


def _cross_fit_splines(design: Floats, treated: Bools, splits: Ints, ridge: float) -> tuple[Floats, Floats]:
    """Held-out log-odds, and the folds' average intercept and slopes. Each fold starts where the last one ended."""
    blind = float(logit(np.clip(treated.mean(), 1e-9, 1 - 1e-9)))
    fits, inverse = [np.r_[blind, np.zeros(design.shape[1])]], None
    ones = np.column_stack([np.ones(len(design)), design])

    def predict(train: Ints, held: Bools) -> Floats:
        nonlocal inverse
        fit, inverse = _newton(ones[train], treated[train], ridge, fits[-1], 1e-2, inverse)
        fits.append(fit)
        return ones[held] @ fit

    return _cross_fit(predict, treated, splits, blind), np.mean(fits[1:] or fits, axis=0)


def ridge_logistic(design: Floats, treated: Bools, ridge: float, start: Floats) -> Floats:
    """The intercept and slopes that minimise the negative log-likelihood plus ridge |slopes|² / 2.

    scikit-learn's solver warns where its line search merely stalls, and cannot be given a start.
    """
    return _newton(np.column_stack([np.ones(len(design)), design]), treated, ridge, start, 1e-6)[0]


def _newton(
    design: Floats, treated: Bools, ridge: float, fit: Floats, tolerance: float, inverse: Floats | None = None
) -> tuple[Floats, Floats]:
    """Newton's method, keeping an `inverse` Hessian for as long as each step cuts the decrement fourfold."""
    penalty, sign = np.r_[1e-8, np.full(design.shape[1] - 1, ridge)], np.where(treated, -1.0, 1.0)

    def assess(coefficients: Floats) -> tuple[float, Floats]:
        log_odds = design @ coefficients
        return float(np.logaddexp(0, sign * log_odds).sum() + penalty @ coefficients**2 / 2), log_odds

    (loss, log_odds), decrement = assess(fit), np.inf
    for _ in range(100):
        fitted = expit(log_odds)
        slope = (treated - fitted) @ design - penalty * fit
        if inverse is None or slope @ inverse @ slope > decrement / 4:
            rooted = design * np.sqrt(fitted * (1 - fitted))[:, None]
            inverse = np.linalg.inv(rooted.T @ rooted + np.diag(penalty))
        step = inverse @ slope
        if (decrement := slope @ step) < tolerance:
            return fit + step, inverse
        while (trial := assess(fit + step))[0] > loss:
            step /= 2
        fit, (loss, log_odds) = fit + step, trial
    assert inverse is not None
    return fit, inverse
