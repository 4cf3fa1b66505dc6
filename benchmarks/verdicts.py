"""Does the verdict refuse placebos and confounded logs, and accept real effects?

    python benchmarks/verdicts.py DATA_FOLDER [--jobs 2]

DATA_FOLDER holds azt1d/ and hupa_ucm/. Finished runs are kept in benchmarks/runs/, so the command resumes.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit, logit

import data_prep
import mstp
from mstp_app.analysis import Source, demo_source, diabetes, make_dataset, read_source

RUNS = Path(__file__).parent / "runs" / "verdicts.jsonl"
REAL = list(product(("azt1d", "hupa_ucm"), ("hourly", "paper"), ("logistic", "tilt")))
Task = dict[str, Any]


@cache
def real_episodes(folder: str, name: str, preset: str) -> mstp.Trajectories:
    return make_dataset(read_source([Path(folder) / name]), preset).trajectories()


def judge(data: mstp.Trajectories, policy: str, seed: int) -> Task:
    """The verdict with the diabetes checks, and without them."""
    model = mstp.PolicyLearner(policy=policy, n_bootstrap=0, random_state=seed).fit(data)
    evaluator = mstp.Evaluator(model, data)
    checked = evaluator.evaluate(diabetes.knowledge(data.feature_names, data.outcomes))
    return {
        "supported": checked.verdict == "supported",
        "supported_unchecked": checked.lower > 0 and evaluator.evaluate().verdict == "supported",
        "overlap_failed": not checked.overlap.ok,
        "less_at_high_glucose": bool(model.summary().loc["glucose", "sparse"] < 0),
    }


def placebo(folder: str, data: str, preset: str, policy: str, flips: str, seed: int) -> Task:
    episodes = real_episodes(folder, data, preset)
    glucose = episodes.features[..., episodes.feature_names.index("glucose")]
    slope = 0.0 if flips == "coin" else 0.8
    chance = expit(logit(episodes.actions.mean()) + slope * (glucose - glucose.mean()) / glucose.std())
    rng = np.random.default_rng([seed, REAL.index((data, preset, policy)), flips == "coin"])
    return judge(episodes.replace(actions=rng.random(chance.shape) < chance), policy, seed)


def real(folder: str, data: str, preset: str, policy: str, seed: int) -> Task:
    return judge(real_episodes(folder, data, preset), policy, seed)


def demo(folder: str, seed: int) -> Task:
    source = Source(demo_source().origin, data_prep.simulate_cohort(seed=seed))
    return judge(make_dataset(source).trajectories(), "auto", seed)


def scenario(folder: str, scenario: int, n_stages: int, subjects: int, seed: int) -> Task:
    data = mstp.scenarios.simulate(scenario, 800, n_stages, random_state=1000 * scenario + 100_000 * n_stages + seed)
    data = data.replace(subjects=np.arange(800) % subjects)
    model = mstp.PolicyLearner(standardize=False, n_bootstrap=0, random_state=seed).fit(data)
    result = mstp.evaluate(model, data)
    rule, coin = (mstp.scenarios.true_value(scenario, theta, n_stages) for theta in (model.theta_, np.zeros(3)))
    return {
        "supported": result.verdict == "supported",
        "overlap_failed": not result.overlap.ok,
        "covered": result.lower <= rule - coin <= result.upper,
    }


def tasks() -> Iterator[tuple[Callable[..., Task], Task]]:
    for seed, (number, n_stages, subjects) in product(range(100), [*product((1, 2), (1, 5, 10), (800,)), (1, 5, 6)]):
        yield scenario, {"scenario": number, "n_stages": n_stages, "subjects": subjects, "seed": seed}
    for seed, (data, preset, policy), flips in product(range(13), REAL, ("coin", "glucose")):
        yield placebo, {"data": data, "preset": preset, "policy": policy, "flips": flips, "seed": seed}
    for seed, (data, preset, policy) in product(range(5), REAL):
        yield real, {"data": data, "preset": preset, "policy": policy, "seed": seed}
    for seed in range(20):
        yield demo, {"seed": seed}


def perform(kind: Callable[..., Task], folder: str, task: Task) -> Task:
    return {"kind": kind.__name__, "task": task, "result": kind(folder, **task)}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False))
@click.option("--jobs", default=1)
def main(folder: str, jobs: int) -> None:
    RUNS.parent.mkdir(exist_ok=True)
    records = [json.loads(line) for line in RUNS.read_text().splitlines()] if RUNS.exists() else []
    done = [(record["kind"], record["task"]) for record in records]
    pending = [delayed(perform)(kind, folder, task) for kind, task in tasks() if (kind.__name__, task) not in done]
    with RUNS.open("a") as file:
        for record in Parallel(n_jobs=jobs, return_as="generator")(pending):
            print(json.dumps(record), file=file, flush=True)
            records.append(record)
    for kind in ("scenario", "placebo", "real", "demo"):
        rows = [record for record in records if record["kind"] == kind]
        table = pd.DataFrame([{"kind": kind, **row["task"], "runs": 1, **row["result"]} for row in rows])
        cell = [name for name in ("kind", *rows[0]["task"]) if name != "seed"]
        print(table.drop(columns="seed").groupby(cell).sum().to_string(), end="\n\n")


if __name__ == "__main__":
    main()
