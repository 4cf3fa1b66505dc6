"""Logged treatment probabilities, estimated by cross-fitted penalised logistic regression."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from mstp.core.types import Bools, Floats, Ints

warnings.filterwarnings("ignore", module=r"sklearn\.linear_model\._glm\._newton_solver")

INVERSE_PENALTIES = (0.003, 0.05, 1.0)
KNOTS = (-0.75, 0.0, 0.75, 1.75)
MOST_FEATURES_WITH_CURVES = 30
MOST_ROWS = 100_000
FARTHEST = 6.0


@dataclass(frozen=True, eq=False)
class PropensityModel:
    """P(treat) under logged practice as a function of raw features, kept within `floor` of 0 and 1."""

    centre: Floats
    spread: Floats
    coefficients: Floats
    intercept: float
    floor: float

    def predict(self, features: Floats) -> Floats:
        rows = features.reshape(-1, features.shape[-1])
        log_odds = flexible_design((rows - self.centre) / self.spread) @ self.coefficients + self.intercept
        return np.clip(expit(log_odds), self.floor, 1 - self.floor).reshape(features.shape[:-1])


def flexible_design(z: Floats) -> Floats:
    """Standardised features, with linear splines unless there are many."""
    z = np.clip(z, -FARTHEST, FARTHEST)
    knots = KNOTS if z.shape[1] <= MOST_FEATURES_WITH_CURVES else ()
    return np.hstack([z, *(np.maximum(z - knot, 0) for knot in knots)])


def estimate_propensity(features: Floats, treated: Bools, fold: Ints) -> tuple[Floats, PropensityModel, int]:
    """For rows of features: out-of-fold probabilities, the folds' average model, and how many were clipped."""
    rate = treated.mean()
    # A fixed floor of 1% would overwrite most probabilities of an action taken at 1% of stages.
    model, design = _blank_model(features, floor=min(0.01, rate / 10, (1 - rate) / 10))
    folds = np.unique(fold)
    log_odds = np.empty((len(INVERSE_PENALTIES), len(design)))
    fits = np.zeros((len(INVERSE_PENALTIES), len(folds), design.shape[1] + 1))
    for k, label in enumerate(folds):
        held, train = fold == label, np.flatnonzero(fold != label)
        train = train[:: 1 + len(train) // MOST_ROWS]
        fits[:, k] = _logistic_path(design[train], treated[train], fallback=float(logit(rate)))
        log_odds[:, held] = fits[:, k, :1] + fits[:, k, 1:] @ design[held].T
    best = int(np.logaddexp(0, np.where(treated, -log_odds, log_odds)).sum(axis=1).argmin())
    probability, average = expit(log_odds[best]), fits[best].mean(axis=0)
    clipped = np.clip(probability, model.floor, 1 - model.floor)
    model = replace(model, coefficients=average[1:], intercept=float(average[0]))
    return clipped, model, int((clipped != probability).sum())


def describe_propensity(features: Floats, probability: Floats) -> PropensityModel:
    """A model of known probabilities, so that a tilt of them can be applied to new states. Exact if they are equal."""
    every = 1 + len(features) // MOST_ROWS
    model, design = _blank_model(features[::every], floor=float(min(probability.min(), 1 - probability.max())))
    target, means = logit(probability[::every]), design.mean(axis=0)
    design -= means
    slopes = np.linalg.solve(design.T @ design + 1e-3 * np.eye(len(means)), (target - target.mean()) @ design)
    return replace(model, coefficients=slopes, intercept=float(target.mean() - means @ slopes))


def _blank_model(features: Floats, floor: float) -> tuple[PropensityModel, Floats]:
    centre, spread = features.mean(axis=0), features.std(axis=0)
    spread = np.where(spread > 1e-10 * np.abs(centre), spread, 1.0)
    design = flexible_design((features - centre) / spread)
    return PropensityModel(centre, spread, np.zeros(design.shape[1]), 0.0, floor), design


def _logistic_path(design: Floats, treated: Bools, fallback: float) -> Floats:
    """Intercept and slopes for each penalty, each fit starting from the last."""
    path = np.zeros((len(INVERSE_PENALTIES), design.shape[1] + 1))
    if treated.all() or not treated.any():
        path[:, 0] = fallback
        return path
    regression = LogisticRegression(solver="newton-cholesky", warm_start=True)
    for row, inverse_penalty in zip(path, INVERSE_PENALTIES, strict=True):
        regression.set_params(C=inverse_penalty).fit(design, treated)
        row[0], row[1:] = regression.intercept_[0], regression.coef_[0]
    return path
