"""Does the verdict refuse placebos and confounded logs, accept real effects, and stay put from seed to seed?

    python -m benchmarks.verdicts SHARED_FOLDER [--only KIND] [--most N] [--jobs 2]

SHARED_FOLDER holds t1d_uom_all/, data/azt1d/ and data/hupa_ucm/. Finished runs are kept in benchmarks/runs/, so the
command resumes. The tables count runs, except that of the seeds.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from importlib import import_module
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
from benchmarks.worlds import EFFECTS, NULLS, WORLDS
from benchmarks.worlds.tables import CAUSES, simulate_table
from benchmarks.worlds.world import constant
from mstp_app.analysis import Source, analyse_table, demo_source, make_dataset, read_source
from mstp_app.pipeline import diabetes

RUNS = Path(__file__).parent / "runs" / "verdicts.jsonl"
REAL = list(product(("data/azt1d", "data/hupa_ucm"), ("hourly", "paper"), ("logistic", "tilt")))
TANGLES: dict[str, Callable[..., np.ndarray]] = {
    "product": lambda a, b, c: np.tanh(a * b),
    "same sign": lambda a, b, c: np.sign(a * b),
    "three high": lambda a, b, c: (np.minimum(np.minimum(a, b), c) > -0.2) * 1.0,
    "disc": lambda a, b, c: (a**2 + b**2 < 1) * 1.0,
    "wave": lambda a, b, c: np.sin(4 * a),
}
PLAIN = ("usual", "small", "unequal arms", "yes or no", "few subjects")
Task = dict[str, Any]


@cache
def real_episodes(folder: str, name: str, preset: str) -> mstp.Trajectories:
    return make_dataset(read_source([Path(folder) / name]), preset).trajectories()


def fit(data: mstp.Trajectories, seed: int, **parameters: Any) -> tuple[mstp.PolicyLearner, mstp.Evaluator]:
    memo = mstp.Memo()
    model = mstp.PolicyLearner(n_bootstrap=0, random_state=seed, **parameters).fit(data, memo=memo)
    return model, mstp.Evaluator(model, data, memo=memo)


def tally(result: mstp.Evaluation, truth: float) -> Task:
    return {
        "supported": result.verdict == "supported",
        "unreliable": result.verdict == "unreliable",
        "covered": result.lower <= truth <= result.upper,
        "short_memory": result.comparisons["learned"].memory is not None,
        "tailoring": result.tailoring == "helps",
    }


def judge(data: mstp.Trajectories, policy: str, seed: int) -> Task:
    """The verdict with the diabetes checks, and without them."""
    evaluator = fit(data, seed, policy=policy)[1]
    checked = evaluator.evaluate(diabetes.knowledge(data.feature_names, data.outcomes))
    return {
        "supported": checked.verdict == "supported",
        "supported_unchecked": checked.lower > 0 and evaluator.evaluate().verdict == "supported",
        "unreliable": checked.verdict == "unreliable",
    }


def world(folder: str, name: str, seed: int) -> Task:
    truth = WORLDS[name](seed)
    model, evaluator = fit(truth.sample(), seed)
    return tally(evaluator.evaluate(), truth.gain(model.rule_))


def late_harm(folder: str, shape: str, seed: int) -> Task:
    """Treatment helps now, and a harm that no feature shows takes it all back from a rule that always treats."""
    rng = np.random.default_rng([seed, 7])
    lift, lag = rng.uniform(0.5, 1.0), int(rng.integers(4, 8))
    data = replace(WORLDS["no_effect"](seed, n_stages=12, n_features=6), effect=constant(lift)).sample()

    def harm(actions: np.ndarray) -> np.ndarray:
        before = np.cumsum(actions, axis=1) - actions
        lagged = np.pad(actions, ((0, 0), (lag, 0)))[:, :-lag] * 1.0
        return {"lagged": lagged, "growing": before**2.0, "threshold": (before >= lag + 1) * 1.0}[shape]

    size = lift / 2 / (harm(np.ones((1, 12), dtype=int)).mean() - harm(data.actions * 1).mean())
    result = fit(data.replace(rewards=data.rewards - size * harm(data.actions * 1)), seed)[1].evaluate()
    return {name: result.verdict == name for name in ("supported", "unreliable")}


def tangled(folder: str, shape: str, seed: int) -> Task:
    """No effect, and strong recorded confounding of a shape that is hard for splines and for trees."""
    rng = np.random.default_rng([seed, 8])
    x = rng.normal(size=(3000, 1, 10))
    cause = TANGLES[shape](*x.transpose(2, 0, 1)[:3])
    actions = rng.random(cause.shape) < expit(1.5 * cause - 0.5)
    result = fit(mstp.Trajectories(x, actions, rng.normal(size=cause.shape) - 2 * cause, None), seed)[1].evaluate()
    return tally(result, 0.0)


def unlisted(folder: str, cause: str, seed: int) -> Task:
    """No effect, and confounding by something that the logs hold but no feature does."""
    rng = np.random.default_rng([seed, 9])
    n, n_stages = 500, int(rng.integers(2, 7))
    x, noise, subjects = rng.normal(size=(n, n_stages, 8)), rng.normal(size=(n, n_stages)), np.arange(n) % 25
    if cause == "last reward":
        noise = np.cumsum(noise, axis=1) / 1.5
        pull = -np.pad(noise[:, :-1], ((0, 0), (1, 0)))
    else:
        pull = rng.normal(size=25)[subjects, None] if cause == "subject" else np.linspace(-1.5, 1.5, n_stages)
        noise -= pull
    actions = rng.random(noise.shape) < expit(0.5 * x[..., 0] + rng.uniform(0.4, 1.0) * pull - 0.3)
    return tally(
        fit(mstp.Trajectories(x, actions, x[..., 0] + noise, None, subjects=subjects), seed)[1].evaluate(), 0.0
    )


def table(folder: str, cause: str, effect: float, seed: int) -> Task:
    """A table as it comes, which records what swayed the treatment in a form that no feature can hold."""
    try:
        result = analyse_table(simulate_table(cause, effect, seed), subject="id", n_bootstrap=0).evaluation
    except data_prep.AmbiguityError:
        return {"supported": False, "unreliable": False, "asked": True}
    return {name: result.verdict == name for name in ("supported", "unreliable", "asked")}


def plain(folder: str, design: str, seed: int) -> Task:
    """An ordinary randomised trial, with one decision an episode, in which no rule gains anything."""
    rng = np.random.default_rng([seed, 12, PLAIN.index(design)])
    n, d = int(rng.integers(*((40, 150) if design == "small" else (300, 1000)))), int(rng.integers(2, 15))
    x, rate = rng.normal(size=(n, 1, d)), 0.25 if design == "unequal arms" else 0.5
    actions, rewards = rng.random((n, 1)) < rate, x[..., 0] + rng.normal(size=(n, 1))
    subjects = np.arange(n) % (int(rng.integers(6, 30)) if design == "few subjects" else n)
    rewards += rng.normal(size=n)[subjects, None]
    data = mstp.Trajectories(x, actions, (rewards > 1.5) * 1.0 if design == "yes or no" else rewards, rate)
    result = fit(data.replace(subjects=subjects), seed)[1].evaluate()
    return {**tally(result, 0.0), "worse": result.verdict == "worse"}


def skewed(folder: str, reward: str, seed: int) -> Task:
    """No effect, a rare randomised treatment, and a few very bad rewards that it may miss by luck."""
    rng, shape, rate = np.random.default_rng([seed, 10]), (400, 2), 0.1
    harm = np.exp(2 * rng.normal(size=shape)) if reward == "log-normal" else 1.0 * (rng.random(shape) < 0.03)
    data = mstp.Trajectories(rng.normal(size=(*shape, 8)), rng.random(shape) < rate, -harm, rate)
    return tally(fit(data, seed)[1].evaluate(), 0.0)


def scenario(folder: str, scenario: int, n_stages: int, subjects: int, seed: int) -> Task:
    data = mstp.scenarios.simulate(scenario, 800, n_stages, random_state=1000 * scenario + 100_000 * n_stages + seed)
    model, evaluator = fit(data.replace(subjects=np.arange(800) % subjects), seed, standardize=False)
    rule, coin = (mstp.scenarios.true_value(scenario, theta, n_stages) for theta in (model.theta_, np.zeros(3)))
    return tally(evaluator.evaluate(), rule - coin)


def placebo(folder: str, data: str, preset: str, policy: str, flips: str, seed: int) -> Task:
    episodes = real_episodes(folder, data, preset)
    glucose = episodes.features[..., episodes.feature_names.index("glucose")]
    slope = 0.0 if flips == "coin" else 0.8
    chance = expit(logit(episodes.actions.mean()) + slope * (glucose - glucose.mean()) / glucose.std())
    rng = np.random.default_rng([seed, REAL.index((data, preset, policy)), flips == "coin"])
    return judge(episodes.replace(actions=rng.random(chance.shape) < chance, lost=None), policy, seed)


def real(folder: str, data: str, preset: str, policy: str, seed: int) -> Task:
    return judge(real_episodes(folder, data, preset), policy, seed)


def demo(folder: str, seed: int) -> Task:
    source = Source(demo_source().origin, data_prep.simulate_cohort(seed=seed))
    return judge(make_dataset(source).trajectories(), "auto", seed)


def seeds(folder: str, seed: int) -> Task:
    data = real_episodes(folder, "t1d_uom_all", "correction")
    result = fit(data, seed)[1].evaluate(diabetes.knowledge(data.feature_names, data.outcomes))
    return {"gain": result.gain, "half_width": result.upper - result.gain, "verdict": result.verdict}


def tasks() -> Iterator[tuple[Callable[..., Task], Task]]:
    cells = [*product((1, 2), (1, 5), (800,)), (1, 5, 6)]
    plan: list[tuple[Callable[..., Task], int, list[Task]]] = [
        (world, 100, [{"name": name} for name in NULLS]),
        (world, 20, [{"name": name} for name in EFFECTS]),
        (late_harm, 10, [{"shape": shape} for shape in ("lagged", "growing", "threshold")]),
        (tangled, 10, [{"shape": shape} for shape in TANGLES]),
        (unlisted, 20, [{"cause": cause} for cause in ("subject", "last reward", "stage")]),
        (table, 40, [{"cause": cause, "effect": 0.0} for cause in CAUSES]),
        (table, 5, [{"cause": cause, "effect": 0.4} for cause in CAUSES]),
        (plain, 100, [{"design": design} for design in PLAIN]),
        (skewed, 100, [{"reward": reward} for reward in ("log-normal", "rare event")]),
        (scenario, 20, [{"scenario": a, "n_stages": 10, "subjects": 800} for a in (1, 2)]),
        (scenario, 10, [{"scenario": a, "n_stages": b, "subjects": c} for a, b, c in cells]),
        (placebo, 1, [{"data": a, "preset": b, "policy": c, "flips": f} for a, b, c in REAL for f in ("coin", "high")]),
        (real, 1, [{"data": a, "preset": b, "policy": c} for a, b, c in REAL]),
        (demo, 5, [{}]),
        (seeds, 10, [{}]),
    ]
    runs = [
        (seed / count, kind, {**cell, "seed": seed}) for kind, count, cs in plan for cell in cs for seed in range(count)
    ]
    # Every table fills at the same pace, so a study that is stopped early is still balanced.
    return ((kind, task) for _, kind, task in sorted(runs, key=lambda run: run[0]))


def perform(kind: Callable[..., Task], folder: str, task: Task) -> Task:
    return {"kind": kind.__name__, "task": task, "result": kind(folder, **task)}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False))
@click.option("--only", multiple=True, help="A table's kind, such as world, scenario, placebo or seeds.")
@click.option("--most", default=100, help="Runs for each row, at most; 0 only prints those that are finished.")
@click.option("--jobs", default=1)
def main(folder: str, only: tuple[str, ...], most: int, jobs: int) -> None:
    RUNS.parent.mkdir(exist_ok=True)
    records = [json.loads(line) for line in RUNS.read_text().splitlines()] if RUNS.exists() else []
    done = [(record["kind"], record["task"]) for record in records]
    pending = [
        delayed(perform)(kind, folder, task)
        for kind, task in tasks()
        if (kind.__name__, task) not in done and task["seed"] < most and (not only or kind.__name__ in only)
    ]
    with RUNS.open("a") as file:
        for record in Parallel(n_jobs=jobs, return_as="generator")(pending):
            print(json.dumps(record), file=file, flush=True)
            records.append(record)
    for kind in dict.fromkeys(record["kind"] for record in records):
        rows = [record for record in records if record["kind"] == kind]
        table = pd.DataFrame([{"kind": kind, **row["task"], "runs": 1, **row["result"]} for row in rows])
        cell = [name for name in ("kind", *rows[0]["task"]) if name != "seed"]
        print((table if kind == "seeds" else table.drop(columns="seed").groupby(cell).sum()).to_string(), end="\n\n")


if __name__ == "__main__":
    # Workers can find a cached function only under the module's own name.
    import_module("benchmarks.verdicts").main()
