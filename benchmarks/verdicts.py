"""The verdict's false positive rate, its power, and the coverage of its intervals.

    python -m benchmarks.verdicts errors [--only TEXT] [--share 0.5] [--commit 4b2f5e2]
    python -m benchmarks.verdicts logs FOLDER ...

Every scenario of `errors` is simulated, and draws its own parameters from the seed. Finished runs are kept in
benchmarks/runs/, so it resumes; delete that folder after changing the method. `--commit` runs the same data sets
through an earlier version.
"""

from __future__ import annotations

import inspect
import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.special import expit, logit

import data_prep
import mstp
from benchmarks.earlier import checked_out
from benchmarks.scenarios import EFFECTS, FAMILIES, STRAINS
from benchmarks.scenarios.scenario import constant
from benchmarks.scenarios.tables import CAUSES, simulate_table
from mstp_app.analysis import FitSettings, Source, analyse, analyse_table, make_dataset, read_source

Run = dict[str, Any]
SHAPES: dict[str, Callable[..., np.ndarray]] = {
    "product": lambda a, b, c: np.tanh(a * b),
    "same sign": lambda a, b, c: np.sign(a * b),
    "three high": lambda a, b, c: (np.minimum(np.minimum(a, b), c) > -0.2) * 1.0,
    "disc": lambda a, b, c: (a**2 + b**2 < 1) * 1.0,
    "wave": lambda a, b, c: np.sin(4 * a),
}
TRIALS = ("usual", "small", "unequal arms", "yes or no", "few subjects")
LOWS = "outcome_time_below_range"
EARLIER = "details" not in inspect.signature(mstp.Evaluator.evaluate).parameters
FIRST_SCREEN: dict[str, Any] = {} if EARLIER else {"details": False}


def fit(data: mstp.Trajectories, seed: int, **parameters: Any) -> tuple[mstp.PolicyLearner, mstp.Evaluator]:
    memo = mstp.Memo()
    model = mstp.PolicyLearner(n_bootstrap=0, random_state=seed, **parameters).fit(data, memo=memo)
    return model, mstp.Evaluator(model, data, memo=memo)


def record(result: mstp.Evaluation, gain: float | None = None, yes_no: float | None = None, **outcomes: float) -> Run:
    """The verdict, and each interval that would be shown and whose truth is given."""
    found = [(name, result.outcomes[name], truth) for name, truth in outcomes.items()]
    for name, truth in {"learned": gain, "yes_no": yes_no}.items():
        if truth is not None and name in result.comparisons and result.comparisons[name].overlap.ok:
            found.append((name, result.comparisons[name].gain, truth))
    return {
        "verdict": result.verdict,
        "intervals": {name: (*astuple(own), truth) for name, own, truth in found if result.verdict != "unreliable"},
        "objections": [check.kind for check in result.checks if not check.passed],
    }


def null(data: mstp.Trajectories, seed: int) -> Run:
    return record(fit(data, seed)[1].evaluate(**FIRST_SCREEN), 0.0, 0.0)


def yes_or_no(rule: mstp.Rule) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: (rule.theta[0] + (x - rule.centre) @ rule.per_unit > 0) * 1.0


def drawn(name: str, seed: int, n: int = 500, **shape: int) -> Run:
    truth = FAMILIES[name](seed, **{"n_features": 10, **shape})
    model, evaluator = fit(truth.sample(n), seed)
    return record(evaluator.evaluate(**FIRST_SCREEN), truth.gain(model.rule_), truth.gain(yes_or_no(model.rule_)))


def paper(scenario: int, n_stages: int, seed: int) -> Run:
    data = mstp.scenarios.simulate(scenario, 800, n_stages, random_state=1000 * scenario + 100_000 * n_stages + seed)
    model, evaluator = fit(data, seed, standardize=False)
    soft, hard = (mstp.scenarios.true_value(scenario, model.theta_, n_stages, tau, 100_000) for tau in (0.2, 1e-9))
    coin = mstp.scenarios.OPTIMA[scenario, n_stages].coin_flip_reward
    return record(evaluator.evaluate(**FIRST_SCREEN), soft - coin, hard - coin)


def trial(seed: int) -> Run:
    """An ordinary randomised trial, with one decision an episode, in which no rule gains anything."""
    design, rng = TRIALS[seed % len(TRIALS)], np.random.default_rng([seed, 12])
    n, d = int(rng.integers(*((40, 150) if design == "small" else (300, 1000)))), int(rng.integers(2, 15))
    x, rate = rng.normal(size=(n, 1, d)), 0.25 if design == "unequal arms" else 0.5
    actions, rewards = rng.random((n, 1)) < rate, x[..., 0] + rng.normal(size=(n, 1))
    subjects = np.arange(n) % (int(rng.integers(6, 30)) if design == "few subjects" else n)
    rewards += rng.normal(size=n)[subjects, None]
    rewards = (rewards > 1.5).astype(float) if design == "yes or no" else rewards
    return null(mstp.Trajectories(x, actions, rewards, rate, subjects=subjects), seed)


def skewed(seed: int) -> Run:
    """No effect, a rare randomised treatment, and a few very bad rewards that it may miss by luck."""
    rng, shape, rate = np.random.default_rng([seed, 10]), (400, 2), 0.1
    harm = np.exp(2 * rng.normal(size=shape)) if seed % 2 else 1.0 * (rng.random(shape) < 0.03)
    return null(mstp.Trajectories(rng.normal(size=(*shape, 8)), rng.random(shape) < rate, -harm, rate), seed)


def few_clusters(seed: int) -> Run:
    """No effect in 8 to 24 schools of unequal size, a third to a half of which are treated whole."""
    rng = np.random.default_rng([seed, 13])
    count, rate = int(rng.integers(8, 25)), rng.uniform(1 / 3, 1 / 2)
    school = np.repeat(np.arange(count), np.ceil(rng.lognormal(3.2, 0.6, count)).astype(int))
    actions, level = (rng.permutation(count) < round(rate * count))[school, None], rng.normal(size=(count, 3))[school]
    x = rng.normal(size=(len(school), 1, 4)) + np.c_[level[:, :2], 0 * level[:, :2]][:, None]
    rewards = 0.5 * x[..., 0] + rng.uniform(0.2, 1) * level[:, 2:] + rng.normal(size=actions.shape)
    return null(mstp.Trajectories(x, actions, rewards, round(rate * count) / count, subjects=school), seed)


def non_linear(seed: int) -> Run:
    """No effect, and strong recorded confounding of a shape that is hard for splines and for trees."""
    rng = np.random.default_rng([seed, 8])
    x = rng.normal(size=(3000, 1, 10))
    cause = list(SHAPES.values())[seed % len(SHAPES)](*x.transpose(2, 0, 1)[:3])
    actions = rng.random(cause.shape) < expit(1.5 * cause - 0.5)
    return null(mstp.Trajectories(x, actions, rng.normal(size=cause.shape) - 2 * cause, None), seed)


def unlisted(cause: str, seed: int) -> Run:
    """No effect, and confounding by something that no feature holds."""
    rng = np.random.default_rng([seed, 9])
    n, n_stages = 500, int(rng.integers(2, 7))
    x, noise, subjects = rng.normal(size=(n, n_stages, 8)), rng.normal(size=(n, n_stages)), np.arange(n) % 25
    if cause == "the last reward":
        noise = np.cumsum(noise, axis=1) / 1.5
        pull = -np.pad(noise[:, :-1], ((0, 0), (1, 0)))
    elif cause == "an unrecorded factor":
        pull = -noise / 2
    else:
        pull = rng.normal(size=25)[subjects, None] if cause == "the subject" else np.linspace(-1.5, 1.5, n_stages)
        noise -= pull
    actions = rng.random(noise.shape) < expit(0.5 * x[..., 0] + rng.uniform(0.4, 1.0) * pull - 0.3)
    return null(mstp.Trajectories(x, actions, x[..., 0] + noise, None, subjects=subjects), seed)


def late_harm(seed: int) -> Run:
    """Treatment helps now, and a harm that no feature shows takes it all back from a rule that always treats."""
    rng = np.random.default_rng([seed, 7])
    lift, lag = rng.uniform(0.5, 1.0), int(rng.integers(4, 8))
    data = replace(FAMILIES["no_effect"](seed, n_stages=12, n_features=6), effect=constant(lift)).sample()

    def harm(actions: np.ndarray) -> np.ndarray:
        before = np.cumsum(actions, axis=1) - actions
        lagged = np.pad(actions, ((0, 0), (lag, 0)))[:, :-lag] * 1.0
        return (lagged, before**2.0, (before > lag) * 1.0)[seed % 3]

    size = lift / 2 / (harm(np.ones((1, 12), dtype=int)).mean() - harm(data.actions * 1).mean())
    result = fit(data.replace(rewards=data.rewards - size * harm(data.actions * 1)), seed)[1].evaluate(**FIRST_SCREEN)
    return record(result)


def table(causes: tuple[str, ...], effect: float, seed: int) -> Run:
    """A table as it comes, which records what swayed the treatment in a form that no feature can hold."""
    frame = simulate_table(causes[seed % len(causes)], effect, seed)
    try:
        return record(analyse_table(frame, subject="id", n_bootstrap=0).evaluation, None if effect else 0.0)
    except data_prep.AmbiguityError:
        return {"verdict": "asked", "intervals": {}}


def dropout(effect: float, both_arms: bool, seed: int) -> Run:
    """A trial with a yes-or-no outcome that loses treated failures, and perhaps as many untreated successes."""
    rng = np.random.default_rng([seed, 14])
    actions = rng.random(1200) < 0.5
    success = rng.random(1200) < 0.5 + effect * (actions - 0.5)
    lost = (rng.random(1200) < rng.uniform(0.3, 0.6)) & np.where(actions, ~success, success & both_arms)
    data = mstp.Trajectories(rng.normal(size=(1200, 1, 3)), actions[:, None], success[:, None] * 1.0, 0.5)
    data = data.subset(~lost).replace(lost=(int((lost & actions).sum()), int((lost & ~actions).sum())))
    return record(fit(data, seed)[1].evaluate(**FIRST_SCREEN))


def rare_harm(multiple: float, seed: int) -> Run:
    """Treating everyone clearly helps, and raises a rare harm. Its margin is a `multiple` of the rule's true rise."""
    rng = np.random.default_rng([seed, 15])
    n, rate, risk, added = int(rng.integers(200, 1500)), rng.uniform(0.2, 0.5), *rng.uniform(0.01, 0.04, 2)
    x, actions = rng.normal(size=(n, 1, 3)), rng.random((n, 1)) < rate
    harm = 1.0 * (rng.random((n, 1)) < risk + added * actions)
    data = mstp.Trajectories(x, actions, 2 * actions + rng.normal(size=(n, 1)), rate, outcomes={"harm": harm})
    model, evaluator = fit(data, seed, policy="logistic")
    rise = added * (model.predict_proba(x).mean() - rate)
    return record(evaluator.evaluate(mstp.Knowledge(margins={"harm": multiple * rise}), details=False), harm=rise)


def everyday(inert: bool, seed: int) -> Run:
    """The fitted rule for corrections. Inert ones must be seen through without knowing that insulin lowers glucose."""
    simulation = data_prep.EverydaySimulation(12, 28, seed, inert_corrections=inert, boldness=1.0)
    dataset = make_dataset(Source({"demo": True}, simulation.cohort), "correction")
    analysis = analyse(replace(dataset, cohort=None), FitSettings(n_bootstrap=0, diabetes_checks=not inert), n_jobs=1)
    if inert:
        return record(analysis.evaluation, 0.0, **{LOWS: 0.0})
    truth = simulation.true_gain(analysis.model.predict_proba, repeats=3)["gain"]
    return record(analysis.evaluation, truth["reward"], **{LOWS: truth[LOWS]})


SCENARIOS: dict[str, tuple[int, Callable[[int], Run]]] = {
    "null: one-stage trials": (250, trial),
    "null: six-stage trials": (30, partial(drawn, "no_effect", n=300)),
    "null: rare treatment, skewed rewards": (30, skewed),
    "null: 35 to 160 whole schools": (100, partial(table, CAUSES[-1:], 0.0)),
    "null: 8 to 24 whole schools": (150, few_clusters),
    "null: confounding by an interaction": (20, partial(drawn, "confounded", n_stages=3)),
    "null: non-linear confounding": (50, non_linear),
    "null: confounding by blanks, dates or groups": (30, partial(table, CAUSES[:-1], 0.0)),
    **{
        f"null: confounding by {cause}": (runs, partial(unlisted, cause))
        for cause, runs in {
            "the subject": 10,
            "the last reward": 20,
            "the stage": 10,
            "an unrecorded factor": 5,
        }.items()
    },
    "null: a late harm": (12, late_harm),
    "null: rewards missing after treatment": (5, partial(drawn, "missing_by_action", n_stages=3)),
    "null: opposite outcomes missing in each arm": (10, partial(dropout, 0.0, True)),
    "null: a feature decides the action": (5, partial(drawn, "determined", n_stages=3)),
    **{f"effect, six stages: {name}": (4, partial(drawn, name)) for name in (*EFFECTS, *STRAINS)},
    **{f"effect, one stage: {name}": (12, partial(drawn, name, n=200, n_stages=1)) for name in (*EFFECTS, *STRAINS)},
    "effect: large, with treated failures missing": (10, partial(dropout, 0.5, False)),
    "effect: 35 to 160 whole schools": (20, partial(table, CAUSES[-1:], 0.4)),
    "effect: confounding by blanks, dates or groups": (10, partial(table, CAUSES[:-1], 0.4)),
    **{f"effect, T = 10: scenario {number}": (30, partial(paper, number, 10)) for number in (1, 2)},
}
if not EARLIER:
    SCENARIOS |= {
        "margin: a rare harm rises by the margin": (100, partial(rare_harm, 1.0)),
        "margin: a rare harm rises by a third of it": (20, partial(rare_harm, 3.0)),
        "everyday: inert corrections": (10, partial(everyday, True)),
        "everyday: real corrections": (10, partial(everyday, False)),
    }


def summary(runs: list[Run]) -> pd.DataFrame:
    """How often each verdict was given, and how often each interval was shown and held the truth."""
    rows = []
    for run in runs:
        row = {"scenario": run["scenario"], "runs": 1, run["verdict"]: 1}
        for name, (_, lower, upper, truth) in run["intervals"].items():
            row |= {f"{name} shown": 1, f"{name} holds": int(lower <= truth <= upper)}
        rows.append(row)
    return pd.DataFrame(rows).groupby("scenario").sum().reindex(SCENARIOS).dropna().astype(int)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--only", default="", help="Text that a scenario's name must hold.")
@click.option("--share", default=1.0, help="Multiplies the number of runs; 0 only prints those that are finished.")
@click.option("--first-seed", default=7000)
@click.option("--commit")
@click.option("--keep", type=Path, help="The file of finished runs.")
def errors(only: str, share: float, first_seed: int, commit: str | None, keep: Path | None) -> None:
    keep = (keep or Path(__file__).parent / "runs" / f"verdicts-{commit or 'checkout'}.jsonl").resolve()
    keep.parent.mkdir(exist_ok=True)
    if commit:
        options = [f"--only={only}", f"--share={share}", f"--first-seed={first_seed}", f"--keep={keep}"]
        with checked_out(commit) as folder:
            shutil.copytree(Path(__file__).parent, folder / "benchmarks", dirs_exist_ok=True)
            subprocess.run([sys.executable, "-m", "benchmarks.verdicts", "errors", *options], cwd=folder, check=True)
        return
    runs = [json.loads(line) for line in keep.read_text().splitlines()] if keep.exists() else []
    done = {(run["scenario"], run["seed"]) for run in runs}
    # Every row fills at the same pace, so a study that is stopped early is still balanced.
    plan = [(k / n, name, first_seed + k) for name, (n, _) in SCENARIOS.items() for k in range(round(share * n))]
    with keep.open("a") as file:
        for _, name, seed in sorted(plan):
            if only in name and (name, seed) not in done:
                try:
                    run = SCENARIOS[name][1](seed)
                except mstp.InputError:  # As when a rare treatment was drawn under five times.
                    run = {"verdict": "refused", "intervals": {}}
                runs.append({"scenario": name, "seed": seed, **run})
                print(json.dumps(runs[-1]), file=file, flush=True)
    print(summary(runs).to_string())


@main.command()
@click.argument("folders", nargs=-1, type=Path)
def logs(folders: tuple[Path, ...]) -> None:
    """Real logs, whose actions meals confound, and placebo actions that go to high glucose."""
    from mstp_app.pipeline import diabetes  # Earlier commits keep it elsewhere.

    for folder, preset in product(folders, ("hourly", "paper")):
        real = make_dataset(read_source([folder]), preset).trajectories()
        glucose = real.features[..., real.feature_names.index("glucose")]
        chance = expit(logit(real.actions.mean()) + 0.8 * (glucose - glucose.mean()) / glucose.std())
        placebo = real.replace(actions=np.random.default_rng(0).random(chance.shape) < chance, lost=None)
        for name, data in {"real": real, "placebo": placebo}.items():
            evaluator, known = fit(data, 0)[1], diabetes.knowledge(data.feature_names, data.outcomes)
            checked, unchecked = (evaluator.evaluate(each, details=False).verdict for each in (known, None))
            print(f"{folder.name}, {preset}, {name}: {checked}; {unchecked} without the diabetes checks", flush=True)


if __name__ == "__main__":
    main()
