"""The coefficients' 95% intervals and the rule's regret, beside an earlier release on the same data.

    python -m benchmarks.scenarios.coefficients FOLDER [--first SEED] [--draws N] [--samples N] [--against COMMIT]

Each draw is a new scenario of every kind, and each sample a new data set from it. Finished runs are kept in FOLDER.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import mstp
from benchmarks.earlier import ROOT, checked_out
from benchmarks.scenarios.family import EFFECTS, FAMILIES, STRAINS
from benchmarks.scenarios.scenario import Scenario

# The kind of scenario, its episodes, its stages and its features.
CASES = [
    *((kind, 500, 6, 20) for kind in (*EFFECTS, *STRAINS)),
    ("twin_features", 200, 1, 20),
    ("twin_features", 100, 1, 8),
    ("bent_effect", 500, 1, 20),
    ("saturating_effect", 500, 1, 20),
]
# A coefficient of the best rule is real above the first size. Under the second, which is the truth's own precision,
# it is noise. Those in between count toward the coverage of all.
REAL, NOISE = 0.1, 0.02


def best_of(scenario: Scenario, kind: str, path: Path) -> np.ndarray:
    """The best rule's line, which takes longer to find than a fit does."""
    if not path.exists():
        np.save(path, scenario.best(kind))
    return np.load(path)


def measure(options: argparse.Namespace) -> None:
    path = options.folder / f"{options.label}.jsonl"
    done = {(run["case"], run["seed"], run["sample"]) for run in read(path)}
    for seed, (kind, n, stages, features) in product(range(options.first, options.first + options.draws), CASES):
        case, scenario = f"{kind}, {n} x {stages} x {features}", FAMILIES[kind](seed, stages, features)
        for sample in range(options.samples):
            if (case, seed, sample) in done or options.only not in case:
                continue
            model = mstp.PolicyLearner(n_bootstrap=options.bootstrap).fit(scenario.sample(n, sample))
            best = best_of(scenario, model.rule_.policy, options.folder / f"{case} {seed} {model.rule_.policy}.npy")
            run = {
                "case": case,
                "seed": seed,
                "sample": sample,
                "fallback": getattr(model, "fallback_reason_", "release"),
                "truth": scenario.standardised(best).tolist(),
                "regret": scenario.regret(model.rule_, model.rule_.policy, best),
                **model.summary()[["lower", "upper", "p_value"]].to_dict("list"),
            }
            with path.open("a") as file:
                print(json.dumps(run), file=file)


def read(path: Path) -> list[dict]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def summarise(runs: pd.DataFrame) -> pd.Series:
    """Percentages and mean widths over the features, without the intercept."""
    truth, lower, upper, p_value = (
        np.concatenate([values[1:] for values in runs[name]]) for name in ("truth", "lower", "upper", "p_value")
    )
    covered, real = (lower <= truth) & (truth <= upper), np.abs(truth) > REAL
    measures = {
        "real": (100 * covered, real),
        "noise": (100 * covered, np.abs(truth) < NOISE),
        "noise p < 0.05": (100 * (p_value < 0.05), np.abs(truth) < NOISE),
        "all": (100 * covered, np.isfinite(truth)),
        "real width": (upper - lower, real),
        "width": (upper - lower, np.isfinite(truth)),
        "found": (100 * ((lower * truth > 0) & (upper * truth > 0)), real),
    }
    means = {name: values[among].mean() if among.any() else np.nan for name, (values, among) in measures.items()}
    regret = {"regret": 100 * runs["regret"].mean(), "regret se": 100 * runs["regret"].sem()}
    return pd.Series({"runs": len(runs), **means, "fallback": 100 * (runs["fallback"] != "").mean(), **regret})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("--first", type=int, default=1000, help="The first draw's seed.")
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--samples", type=int, default=2)
    parser.add_argument("--bootstrap", type=int, default=100)
    parser.add_argument("--only", default="", help="Only the cases whose names hold this text.")
    parser.add_argument("--against", help="An earlier commit to run on the same data.")
    parser.add_argument("--label", default="current", help="The name under which the runs are kept.")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    if options.against:
        with checked_out(options.against) as earlier:
            # The earlier packages, with this checkout's scenarios.
            (earlier / "benchmarks").rename(earlier / "unused")
            command = [sys.executable, "-m", __spec__.name, options.folder, *sys.argv[2:], "--against="]
            environment = os.environ | {"PYTHONPATH": f"{earlier}{os.pathsep}{ROOT}"}
            subprocess.run([*command, "--label", options.against], cwd=earlier, env=environment, check=True)
    measure(options)
    runs = pd.DataFrame(read(options.folder / f"{options.label}.jsonl"))
    table = runs.groupby("case", sort=False).apply(summarise)
    for one_stage, group in runs.groupby(runs["case"].str.contains(" x 1 x ")):
        table.loc["all of one stage" if one_stage else "all of several stages"] = summarise(group)
    print(f"{options.label}\n{table.round(2).to_string()}")


if __name__ == "__main__":
    main()
