"""Empirical Bayes for regression slopes: the data say whether a few are large or many are small."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mstp.core.types import Floats

# A slope is 0, or normal with one of these standard deviations, in standard errors.
SIZES = np.array([0.0, 2, 4, 8, 16, 32, 64, 256, 4096])
# Slopes of 0 that are counted beside the real ones, so that chance alone does not pass for many small slopes.
PRIOR_ZEROS = 2.0
ROUNDS = 20
DAMPING = 0.5


@dataclass(frozen=True, eq=False)
class Posterior:
    """Posterior means of slopes, in units of their standard errors, and what it takes to update them.

    Attributes:
        alone, variance: Each slope's estimate without its own prior, the others being shrunk, and its variance.
        response: (k, k), how those estimates follow the scores.
        weights: The estimated prior probability of each of `SIZES`.
    """

    mean: Floats
    alone: Floats
    variance: Floats
    response: Floats
    weights: Floats

    def moved(self, change: Floats) -> Floats:
        """Roughly the means if the scores changed by each row of `change`."""
        before, after = (
            _shrink(alone, self.variance, self.weights)[0]
            for alone in (self.alone, self.alone + change @ self.response.T)
        )
        return self.mean + after - before


def posterior(gram: Floats, score: Floats, inflation: Floats, n_unseen: int = 0) -> Posterior:
    """Expectation propagation for `score` ~ N(gram · slopes, gram), with the prior fitted by EM along the way.

    Args:
        inflation: How many times noisier each score is than that.
        n_unseen: Further slopes, which screening found to be 0.
    """
    weights = np.r_[0.5, np.full(len(SIZES) - 1, 0.5 / (len(SIZES) - 1))]
    # Each slope's prior is stood in for by a normal one with this precision, and this precision times its mean.
    precision, pull = np.full(len(score), 0.1), np.zeros(len(score))
    for _ in range(ROUNDS):
        covariance = np.linalg.inv(gram + np.diag(precision))
        mean, own = covariance @ (score + pull), np.diag(covariance)
        variance = 1 / np.maximum(1 / own - precision, 1e-6)
        alone = variance * (mean / own - pull)
        shrunk, slope, shares = _shrink(alone, variance * inflation, weights)
        counts = shares.sum(axis=0) + 1e-3
        counts[0] += PRIOR_ZEROS + n_unseen
        weights = counts / counts.sum()
        matched = variance * slope.clip(0.02, 0.999)
        precision += DAMPING * (1 / matched - 1 / variance - precision)
        pull += DAMPING * (shrunk / matched - alone / variance - pull)
    return Posterior(mean, alone, variance * inflation, covariance * (variance / own)[:, None], weights)


def _shrink(estimate: Floats, variance: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For normal estimates: posterior means, their derivatives in the estimates, and the chances of each size."""
    total = variance[:, None] + SIZES**2
    logs = np.log(weights) - (np.log(total) + estimate[..., None] ** 2 / total) / 2
    shares = np.exp(logs - logs.max(axis=-1, keepdims=True))
    shares /= shares.sum(axis=-1, keepdims=True)
    kept = SIZES**2 / total
    first, second = (shares * kept).sum(axis=-1), (shares * kept**2).sum(axis=-1)
    return first * estimate, first + (second - first**2) * estimate**2 / variance, shares
