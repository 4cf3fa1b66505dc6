"""PEARL (Liang et al., JMLR 23(262), 2022), the paper's comparator for a single stage."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from mstp.core.inference import check_level
from mstp.core.lasso import lasso, plug_in_lasso
from mstp.core.prepare import prepare
from mstp.core.stages import Stages, assign_folds
from mstp.core.types import Bools, Floats
from mstp.core.work import one_blas_thread
from mstp.errors import InputError
from mstp.trajectories import INTERCEPT, Trajectories

PENALTY_MULTIPLES = (2.0, 1.0, 0.5, 0.25)


def pearl(data: Trajectories, level: float = 0.95, random_state: int = 0) -> pd.DataFrame:
    """A yes-or-no rule, "treat when the score is positive", by doubly robust weighted classification.

    Returns:
        `sparse`, `one_step`, `se`, `lower`, `upper` and `p_value` for the raw features, intercept first. The method's
        scale is arbitrary, so all are divided by the length that the one-step estimate has on the rule's support.
    """
    check_level(level)
    if data.n_stages != 1:
        raise InputError(f"PEARL handles a single stage; these episodes have {data.n_stages}.")
    with one_blas_thread:
        prepared = prepare(
            data, standardize=False, seed=random_state, scale_rewards=False, keep_order=data.subjects is None
        )
        stages = prepared.stages.take(prepared.stages.available[0])
        half = assign_folds(stages.cluster, 2, np.random.default_rng([random_state, 5])) == 0
        splits = [_fit_split(stages.x[0, rows], _class_weights(stages, rows)) for rows in (half, ~half)]
    sparse, one_step, variance = np.mean(splits, axis=0)
    if not sparse.any():
        sparse[0] = -1.0
    length = np.linalg.norm(one_step[sparse != 0])
    one_step, se = one_step / length, np.sqrt(variance / 2) / length
    margin = ndtri((1 + level) / 2) * se
    columns = {
        "sparse": prepared.widen(sparse / np.linalg.norm(sparse)),
        "one_step": prepared.widen(one_step),
        "se": prepared.widen(se, np.nan),
        "lower": prepared.widen(one_step - margin, np.nan),
        "upper": prepared.widen(one_step + margin, np.nan),
        "p_value": prepared.widen(2 * ndtr(-np.abs(one_step) / se), np.nan),
    }
    return pd.DataFrame(columns, index=pd.Index([INTERCEPT, *data.feature_names], name="feature"))


def _class_weights(stages: Stages, rows: Bools) -> Floats:
    """(2, m) weights of the labels "do not treat" and "treat", from outcome models fitted to the other rows."""
    x, reward, outcomes = stages.x[0], stages.reward[0], []
    for took, chance in ((~stages.action[0], 1 - stages.propensity[0]), (stages.action[0], stages.propensity[0])):
        train = took & ~rows
        fitted = x @ plug_in_lasso(x[train], reward[train], stages.p) if train.any() else np.zeros(stages.n)
        outcomes.append((fitted + took * (reward - fitted) / chance)[rows])
    # A good outcome speaks for its own arm, and a bad one for the other.
    return np.maximum(outcomes, 0) + np.maximum(np.negative(outcomes[::-1]), 0)


def _fit_split(x: Floats, weights: Floats) -> Floats:
    """Sparse estimate, one-step estimate and its variance, (3, p)."""
    n, p = x.shape
    total = weights.sum(axis=0)
    share = weights[1] / np.maximum(total, 1e-300)
    level = np.sqrt((total * (share - 0.5)) ** 2 @ x**2 * 2 * np.log(p)) / n
    level[0] *= 1e-3

    def held_out_loss(multiple: float) -> float:
        loss = 0.0
        for held in np.arange(n) % 5 == np.arange(5)[:, None]:
            score = x[held] @ weighted_logistic_lasso(x[~held], share[~held], total[~held], multiple * level)
            loss += total[held] @ (np.logaddexp(0, score) - share[held] * score)
        return loss

    sparse = weighted_logistic_lasso(x, share, total, min(PENALTY_MULTIPLES, key=held_out_loss) * level)
    fitted = expit(x @ sparse)
    residual, curvature = total * (share - fitted), total * fitted * (1 - fitted)
    rooted, steps = np.sqrt(curvature)[:, None] * x, np.empty((n, p))
    for j in range(p):
        others = np.arange(p) != j
        direction = x[:, j] - x[:, others] @ plug_in_lasso(rooted[:, others], rooted[:, j], p)
        steps[:, j] = residual * direction / (curvature @ (direction * x[:, j]))
    return np.stack([sparse, sparse + steps.sum(axis=0), n * steps.var(axis=0)])


def weighted_logistic_lasso(design: Floats, share: Floats, weight: Floats, penalty: Floats) -> Floats:
    """Penalised logistic regression of shares of successes, by iteratively reweighted lassos."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(25):
        score = design @ coefficients
        fitted = expit(score)
        variance = np.maximum(fitted * (1 - fitted), 1e-3)
        root, previous = np.sqrt(weight * variance), coefficients
        coefficients = lasso(root[:, None] * design, root * (score + (share - fitted) / variance), penalty)
        if np.abs(design @ (coefficients - previous)).max() < 1e-2:
            break
    return coefficients
