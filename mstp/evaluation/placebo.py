"""The placebo test: the same analysis on actions that cannot have done anything."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from mstp.core.prepare import FEWEST_OF_EACH_ACTION
from mstp.core.types import Bools, Floats
from mstp.core.work import Callback, Progress, one_blas_thread, run_all
from mstp.errors import InputError
from mstp.evaluation.evaluator import Evaluator
from mstp.evaluation.result import Knowledge
from mstp.evaluation.verdict import decide
from mstp.learner import PolicyLearner
from mstp.problem import pose
from mstp.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Placebo:
    """The real `gain`, and the `gain`, `lower`, `upper` and `verdict` of each of the placebo `runs`."""

    gain: float
    runs: pd.DataFrame

    @property
    def p_value(self) -> float:
        """The real gain's rank among all the gains, as a share; never below 1 / (runs + 1)."""
        return float((1 + (self.runs["gain"] >= self.gain).sum()) / (1 + len(self.runs)))

    @property
    def supported_share(self) -> float:
        return float((self.runs["verdict"] == "supported").mean())


class _QuickEvaluator(Evaluator):
    """One split is a little noisier than several, which can only make the real gain stand out less."""

    _quick = True


def placebo_test(
    model: PolicyLearner,
    data: Trajectories,
    n_runs: int = 20,
    knowledge: Knowledge | None = None,
    probability: ArrayLike | None = None,
    level: float = 0.95,
    progress: Callback | None = None,
) -> Placebo:
    """Redraw the actions, keep everything else, and repeat the analysis. Every placebo's true gain is 0.

    Args:
        knowledge: As for `evaluate`. Known effects are not checked, since every placebo would fail them.
        probability: The chance of a placebo treatment, a number or (n, T). By default that of logged practice, so
            that the placebo is as rare as the real action and goes to the same states.
    """
    if n_runs < 1:
        raise InputError(f"n_runs must be 1 or more; got {n_runs}.")
    with one_blas_thread:
        problem = pose(model, data)
    chance = problem.prepared.given_propensity
    if probability is not None:
        chance = np.asarray(data.replace(propensity=probability).propensity)
    data, chance = data.subset(problem.prepared.order), chance[problem.prepared.order]
    learner = clone(model).set_params(n_bootstrap=0, n_jobs=1, random_state=problem.seed)
    task = partial(_run, learner, data, replace(knowledge or Knowledge(), effects=()), chance, level)
    real, *runs = run_all(task, range(n_runs + 1), model.n_jobs, Progress(progress), "Placebo runs")
    return Placebo(real[0], pd.DataFrame(runs, columns=["gain", "lower", "upper", "verdict"]))


def _run(
    model: PolicyLearner, data: Trajectories, knowledge: Knowledge, chance: Floats, level: float, number: int
) -> tuple[float, float, float, str]:
    """Run 0 keeps the real actions."""
    if number > 0:
        actions = _redraw(chance, data.available, np.random.default_rng([model.random_state or 0, 2, number]))
        data = data.replace(actions=actions, lost=None, propensity=None if data.propensity is None else chance)
    _, learned, checks, harms = (_QuickEvaluator if number else Evaluator)(model, data)._judge(knowledge, level)
    return learned.gain.estimate, learned.gain.lower, learned.gain.upper, decide(learned, checks, harms)


def _redraw(chance: Floats, available: Bools, rng: np.random.Generator) -> Bools:
    """Actions among which both occur often enough to be analysed, as they did in the real data."""
    for _ in range(1000):
        actions = rng.random(chance.shape) < chance
        if min(actions.sum(), (available & ~actions).sum()) >= FEWEST_OF_EACH_ACTION:
            return actions
    raise InputError(f"A placebo probability of {chance[available].mean():.2g} hardly ever gives both actions.")
