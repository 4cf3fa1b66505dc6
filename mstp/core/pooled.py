"""Ridge regression that pools the stages, and lets each depart from the pool as far as its own data insist."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mstp.core.basis import LINEAR, Basis
from mstp.core.stages import Stages
from mstp.core.types import Bools, Floats, Ints

N_FOLDS = 5
EVIDENCE_ROUNDS = 5
LIGHTEST_RIDGE, HEAVIEST_RIDGE = 1e-4, 1e8
# A stage departs from the pool only where the signal is about as large as the noise in fitting it.
LEAST_SHARE_TO_DEPART = 0.4
FEWEST_TERMS_TO_FUSE = 40


@dataclass(frozen=True, eq=False)
class Design:
    """A regression on (S, m, n) `terms`, and on the first `n_effect` of them times the (S, n) `nudge`, which is the
    action less its probability. Coefficients are thus those of a level under logged practice, then of an effect."""

    terms: Floats
    groups: Ints
    n_effect: int
    nudge: Floats

    @classmethod
    def of(cls, stages: Stages, basis: Basis) -> Design:
        terms, groups = zip(*(basis.terms(stages, t) for t in range(stages.horizon)), strict=True)
        return cls(np.array([stage.T for stage in terms]), groups[0], basis.n_effect, stages.action - stages.propensity)

    def at(self, stages: slice) -> Design:
        return Design(self.terms[stages], self.groups, self.n_effect, self.nudge[stages])

    def linear(self) -> Design:
        """The constant and linear terms alone."""
        width = int((self.groups <= LINEAR).sum())
        return Design(self.terms[:, :width], self.groups[:width], width, self.nudge)

    def parts(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Levels and effects, (S, B, n), for (B, m + n_effect) coefficients or one such array for each stage."""
        terms, width = self.terms, self.n_effect
        if not self._fused(count := coefficients.shape[-2]):
            return coefficients[..., :-width] @ terms, coefficients[..., -width:] @ terms[:, :width]
        stacked = np.zeros((*coefficients.shape[:-2], 2 * count, terms.shape[1]))
        stacked[..., :count, :], stacked[..., count:, :width] = coefficients[..., :-width], coefficients[..., -width:]
        both = stacked @ terms
        return both[:, :count], both[:, count:]

    def residual(self, target: Floats, coefficients: Floats) -> Floats:
        level, effect = self.parts(coefficients)
        effect *= self.nudge[:, None]
        return target - level - effect

    def moments(self, target: Floats) -> Floats:
        """(B, m + n_effect) products of the regressors with (S, B, n) targets."""
        terms = self.terms.swapaxes(1, 2)
        nudged, count = target * self.nudge[:, None], target.shape[-2]
        if not self._fused(count):
            return np.hstack([(target @ terms).sum(axis=0), (nudged @ terms[..., : self.n_effect]).sum(axis=0)])
        both = (np.concatenate([np.broadcast_to(target, nudged.shape), nudged], axis=1) @ terms).sum(axis=0)
        return np.hstack([both[:count], both[count:, : self.n_effect]])

    def _fused(self, count: int) -> bool:
        """Whether one product beats two. With a few rows, the time goes on reading the terms and not on arithmetic."""
        return count > 1 and 2 * self.n_effect > self.terms.shape[1] >= FEWEST_TERMS_TO_FUSE

    def grams(self, rows: Bools) -> Floats:
        """The regressors' Gram matrix in each fold, over some (S, n) rows."""
        grams = np.zeros((N_FOLDS, *[len(self.groups) + self.n_effect] * 2))
        for k, gram in enumerate(grams):
            for terms, nudge, seen in zip(
                *(part[..., k::N_FOLDS] for part in (self.terms, self.nudge, rows)), strict=True
            ):
                if seen.any():
                    kept = terms * seen
                    both = np.vstack([kept, kept[: self.n_effect] * nudge])
                    gram += both @ both.T
        return grams


@dataclass(frozen=True, eq=False)
class Sample:
    """Which fit is wanted: to all the episodes; with `folds`, one without each fold; or one for each row of (B, n)
    `counts`, the times that each episode occurs in a bootstrap draw."""

    folds: bool = False
    counts: Floats | None = None


def folds(n: int) -> Ints:
    return np.arange(n) % N_FOLDS


class Ridge:
    """A regression at the (S, n) `rows` of a design. Once it is tuned, any target takes a few matrix products."""

    def __init__(self, design: Design, rows: Bools) -> None:
        self._design, self._rows = design, rows[:, None]
        self._kept = folds(rows.shape[1]) != np.arange(N_FOLDS)[:, None]
        self._grams = design.grams(rows)

    def tune(self, target: Floats, least_share: float = 0.0) -> None:
        """Set each group's penalty by MacKay's marginal likelihood, for an (S, n) target. The constant is free.

        A group is dropped if its terms keep less than `least_share` of their unpenalised fit, on average.
        """
        design, target = self._design, target[:, None] * self._rows
        gram, moment, total = self._grams.sum(axis=0), design.moments(target)[0], float((target**2).sum())
        groups = np.r_[design.groups, design.groups[: design.n_effect] + design.groups.max() + 1]
        ridge = np.r_[LIGHTEST_RIDGE, np.ones(len(groups) - 1)]
        for _ in range(EVIDENCE_ROUNDS):
            root = _inverse_root(gram + np.diag(ridge))
            coefficients = root.T @ (root @ moment)
            freedom = np.maximum(1 - ridge * np.einsum("ij,ij->j", root, root), 0)
            error = max(float(total - 2 * coefficients @ moment + coefficients @ gram @ coefficients), 0.0)
            noise = error / max(float(gram[0, 0] - freedom.sum()), 1.0)
            wanted = (noise * np.bincount(groups, freedom) + 1e-200) / (np.bincount(groups, coefficients**2) + 1e-300)
            ridge[1:] = np.clip(wanted[groups[1:]], 0.01, HEAVIEST_RIDGE)
        ridge[1:][(np.bincount(groups, freedom) < least_share * np.bincount(groups))[groups[1:]]] = HEAVIEST_RIDGE
        self._penalised = gram + np.diag(ridge)
        self._root = _inverse_root(self._penalised)
        self._fold_roots: Floats | None = None

    def solve(self, target: Floats, sample: Sample) -> Floats:
        """(B, m + n_effect) coefficients for (S, B, n) targets."""
        design = self._design
        if sample.folds:
            if self._fold_roots is None:
                self._fold_roots = np.array([_inverse_root(self._penalised - gram) for gram in self._grams])
            moments = design.moments(target * (self._rows & self._kept))
            return (moments[:, None] @ self._fold_roots.swapaxes(1, 2) @ self._fold_roots)[:, 0]
        if sample.counts is None:
            return design.moments(target * self._rows) @ self._root.T @ self._root
        # One Newton step stands in for a refit of each draw, from the full-data fit to the first draw's target.
        start = self.solve(target[:, :1], Sample())
        change = design.residual(target, start) * sample.counts - design.residual(target[:, :1], start)
        return start + self.solve(change, Sample())


class Departures:
    """For each stage, a linear correction to pooled coefficients, fitted to what they leave unexplained there."""

    def __init__(self, design: Design, rows: Bools) -> None:
        self._designs = [design.at(slice(t, t + 1)) for t in range(len(rows))]
        self._ridges = [Ridge(own.linear(), seen[None]) for own, seen in zip(self._designs, rows, strict=True)]
        linear = np.arange(design.linear().n_effect)
        self._places = np.r_[linear, linear + len(design.groups)]

    def correct(self, pooled: Floats, target: Floats, t: int, sample: Sample, tune: bool) -> Floats:
        """Stage t's coefficients, for its (B, n) targets."""
        residual = self._designs[t].residual(target, pooled)
        if tune:
            self._ridges[t].tune(residual[:, 0], LEAST_SHARE_TO_DEPART)
        coefficients = pooled.copy()
        coefficients[:, self._places] += self._ridges[t].solve(residual, sample)
        return coefficients


def _inverse_root(matrix: Floats) -> Floats:
    """R, with R'R the inverse of a positive definite matrix."""
    return lapack.dtrtri(np.linalg.cholesky(matrix + 1e-11 * np.diag(np.diag(matrix))), lower=True)[0]
