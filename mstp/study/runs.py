"""Running the study. Each run is saved as it finishes, so a killed study loses only the runs under way."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mstp.core.prepare import FEWEST_EPISODES
from mstp.core.work import Callback, Progress, run_all
from mstp.errors import InputError
from mstp.learner import PolicyLearner
from mstp.options import OPTIONS, Option
from mstp.published.pearl import pearl
from mstp.scenarios import OPTIMA, simulate, true_value
from mstp.study.summary import RUNS_FILE, read_runs, summarise

METHODS = (*OPTIONS["method"].choices, "pearl")
Q_MODELS = tuple(OPTIONS["q_model"].choices)
TAU = 0.2
FEWEST_FEATURES, MOST_FEATURES = 3, 10_000
MOST_RUNS = 100_000
# In one data set's features, which then take 2 GB.
MOST_NUMBERS = 250_000_000
LEVEL = 0.95
# Rules are scored on shared random numbers, so their differences need far fewer episodes than their levels would.
TEST_EPISODES = 40_000
YES_OR_NO = 1e-6


@dataclass(frozen=True)
class Run:
    """One simulated data set and one way to analyse it. Runs that share the first six fields share the data."""

    scenario: int
    n_stages: int
    n: int
    n_features: int
    number: int
    seed: int
    method: str
    q_model: str
    n_bootstrap: int


@dataclass(frozen=True)
class StudyPlan:
    """Every combination of these is run `n_runs` times, at tau = 0.2 on unstandardised features.

    "pearl" runs only where there is one stage, and has no Q model or draws.
    """

    scenarios: tuple[int, ...] = (1, 2)
    horizons: tuple[int, ...] = (1, 5, 10)
    sizes: tuple[int, ...] = (800,)
    methods: tuple[str, ...] = ("adaptive",)
    q_models: tuple[str, ...] = ("q_function",)
    n_runs: int = 100
    n_features: int = 50
    n_bootstrap: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        if unknown := set(product(self.scenarios, self.horizons)) - set(OPTIMA):
            raise InputError(f"The truth is known for scenarios 1 and 2 with 1, 5 or 10 stages; got {min(unknown)}.")
        if not (set(self.methods) <= set(METHODS) and set(self.q_models) <= set(Q_MODELS)):
            raise InputError(f"Choose methods among {METHODS} and Q models among {Q_MODELS}.")
        ranges = [
            ("n_runs", self.n_runs, 1, MOST_RUNS),
            ("n_features", self.n_features, FEWEST_FEATURES, MOST_FEATURES),
        ]
        for name, value, low, high in ranges:
            Option(name, name, "", None, int, low=low, high=high).check(value)
        OPTIONS["n_bootstrap"].check(self.n_bootstrap)
        replace(OPTIONS["random_state"], name="seed", unset="").check(self.seed)
        most = MOST_NUMBERS // (self.n_features * max(self.horizons, default=1))
        for size in self.sizes:
            Option("sizes", "sizes", "", None, int, low=FEWEST_EPISODES, high=most).check(size)

    def runs(self) -> Iterator[Run]:
        """Run numbers change slowest, so a study that is cut short is still balanced."""
        grid = product(range(self.n_runs), self.scenarios, self.horizons, self.sizes, self.methods)
        for number, scenario, horizon, n, method in grid:
            run = partial(
                Run,
                scenario=scenario,
                n_stages=horizon,
                n=n,
                n_features=self.n_features,
                number=number,
                seed=self.seed,
                method=method,
            )
            if method != "pearl":
                yield from (run(q_model=q_model, n_bootstrap=self.n_bootstrap) for q_model in self.q_models)
            elif horizon == 1:
                yield run(q_model="own", n_bootstrap=0)


def run_study(
    plan: StudyPlan, folder: str | Path, n_jobs: int | None = None, progress: Callback | None = None
) -> pd.DataFrame:
    """Do the runs of `plan` that `folder` does not hold yet, and summarise all that it then holds."""
    path = Path(folder) / RUNS_FILE
    path.parent.mkdir(parents=True, exist_ok=True)
    done = {Run(**record["run"]) for record in read_runs(folder)}
    pending = [run for run in dict.fromkeys(plan.runs()) if run not in done]
    with path.open("a", encoding="utf-8") as file:
        for record in run_all(perform, pending, n_jobs, Progress(progress), "Study runs", "processes"):
            # The newline comes first, which also closes a line that a kill left unfinished.
            file.write("\n" + json.dumps(record))
            file.flush()
    return summarise(folder)


def perform(run: Run) -> dict[str, Any]:
    """One run's value and, for each estimator, its estimates, limits and estimated median absolute deviations."""
    seed = int(np.random.SeedSequence([run.seed, run.scenario, run.n_stages, run.n, run.number]).generate_state(1)[0])
    data = simulate(run.scenario, run.n, run.n_stages, run.n_features, seed)
    began = time.process_time()
    estimators, thin = {}, False
    if run.method == "pearl":
        table = pearl(data, LEVEL, seed)
    else:
        model = PolicyLearner(
            method=run.method,
            policy="logistic",
            q_model=run.q_model,
            tau=TAU,
            standardize=False,
            n_bootstrap=run.n_bootstrap,
            random_state=seed,
            n_jobs=1,
        ).fit(data)
        table, thin = model.summary(LEVEL), bool(model.cautions_)
        estimators["wald"] = _from_table(model.summary(LEVEL, "wald"))
    seconds = time.process_time() - began
    estimators["one_step"] = _from_table(table)
    if run.n_bootstrap > 1:
        if model.estimates_.debiased is None:
            estimators["one_step"][3] = stats.median_abs_deviation(model.estimates_.draws)
        draws = model.estimates_.sparse_draws
        limits = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        estimators["sparse"] = np.vstack([model.theta_, limits, stats.median_abs_deviation(draws)])
    theta = table["sparse"].to_numpy()
    value = true_value(run.scenario, theta, run.n_stages, YES_OR_NO if run.method == "pearl" else TAU, TEST_EPISODES)
    return {
        "run": asdict(run),
        "shortfall": _best_value(run.scenario, run.n_stages) - value,
        "noise_kept": int(np.count_nonzero(theta[3:])),
        "thin": thin,
        "seconds": seconds,
        "estimators": {name: values.round(5).tolist() for name, values in estimators.items()},
    }


def _from_table(table: pd.DataFrame) -> np.ndarray:
    estimate = table.get("debiased", table["one_step"])
    return np.vstack([estimate, table["lower"], table["upper"], table["se"] * stats.norm.ppf(0.75)])


@cache
def _best_value(scenario: int, n_stages: int) -> float:
    return true_value(scenario, OPTIMA[scenario, n_stages].theta, n_stages, n=TEST_EPISODES)
