"""The correction question, on simulated everyday cohorts whose truth is known and on open data sets.

Usage:
    python benchmarks/correction.py simulated [--cohorts N] [--worlds NAME ...] [--first-seed N] [--keep FILE]
    python benchmarks/correction.py real FOLDER ... [--placebos N] [--keep FILE]

With --keep, each finished run is appended to FILE, and a second call runs only what is missing.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import data_prep
from mstp_app.analysis import Analysis, FitSettings, Source, analyse, make_dataset, read_source

IN_RANGE, LOWS = "outcome_time_in_range", "outcome_time_below_range"
WORLDS: dict[str, dict[str, Any]] = {
    "plain": {},
    # Highs that nothing brings down give twice as many episodes a day.
    "inert": {"inert_corrections": True, "days": 28},
    "unlogged": {"unlogged_meals": 0.3},
    "pump": {"pump": True},
}
THRESHOLDS = (160, 180, 200)
# The bootstrap gives the coefficients' intervals, and plays no part in the gain or the verdict.
QUICK = FitSettings(n_bootstrap=0)
Run = dict[str, Any]


def figures(analysis: Analysis) -> Run:
    result = analysis.evaluation
    found = {
        "verdict": result.verdict,
        "episodes": analysis.card.n_episodes,
        "reasons": list(result.reasons),
        "rule": analysis.summary()["sparse"].loc[lambda values: values != 0].round(2).to_dict(),
    }
    for name, interval in (
        ("gain", result.comparisons["learned"].gain),
        ("range", result.outcomes[IN_RANGE]),
        ("lows", result.outcomes[LOWS]),
    ):
        found |= {name: interval.estimate, f"{name}_lower": interval.lower, f"{name}_upper": interval.upper}
    return found


def simulated_run(world: str, seed: int) -> Run:
    simulation = data_prep.EverydaySimulation(seed=seed, **WORLDS[world])
    dataset = make_dataset(Source({"demo": True}, simulation.cohort), "correction")
    # Inert corrections must be seen through without knowing that insulin lowers glucose.
    analysis = analyse(dataset, replace(QUICK, diabetes_checks=world != "inert"), n_jobs=1)
    truth = simulation.true_gain(analysis.model.predict_proba, repeats=1 if world == "inert" else 4)["gain"]
    return {**figures(analysis), "true_gain": truth["reward"], "true_range": truth[IN_RANGE], "true_lows": truth[LOWS]}


def real_run(source: Source, threshold: int, n_placebos: int) -> Run:
    dataset = make_dataset(source, replace(data_prep.PRESETS["correction"], high_glucose=threshold))
    analysis = analyse(dataset, QUICK, n_jobs=1)
    found = {**figures(analysis), "people": dataset.card.n_subjects, "corrections": int(dataset.table["action"].sum())}
    if n_placebos:
        runs = analysis.with_placebo(n_placebos).placebo.runs  # type: ignore[union-attr]
        found["placebos"] = f"{(runs['verdict'] == 'supported').sum()} of {len(runs)}"
    return found


def planned(options: argparse.Namespace) -> Iterator[tuple[tuple[str, int], Callable[[], Run]]]:
    if options.kind == "simulated":
        for seed in range(options.first_seed, options.first_seed + options.cohorts):
            for world in options.worlds:
                yield (world, seed), partial(simulated_run, world, seed)
    for folder in options.folders:
        source = read_source([folder])
        for threshold in THRESHOLDS:
            yield (folder.name, threshold), partial(real_run, source, threshold, options.placebos * (threshold == 180))


def run_all(options: argparse.Namespace) -> pd.DataFrame:
    lines = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    done, runs = {(run["data"], run["number"]): run for run in map(json.loads, lines)}, []
    for key, work in planned(options):
        if key not in done:
            started = time.process_time()
            done[key] = {"data": key[0], "number": key[1], **work(), "cpu_seconds": time.process_time() - started}
            if options.keep:
                with options.keep.open("a") as file:
                    print(json.dumps(done[key]), file=file)
        runs.append(done[key])
    return pd.DataFrame(runs)


def summary(runs: pd.DataFrame) -> pd.Series:
    found = {"cohorts": len(runs), **runs["verdict"].value_counts()}
    for name in ("gain", "range", "lows"):
        truth = runs[f"true_{name}"]
        found[f"{name}: interval holds the truth"] = truth.between(runs[f"{name}_lower"], runs[f"{name}_upper"]).sum()
        found[f"{name}: estimated"], found[f"{name}: true"] = runs[name].mean(), truth.mean()
    return pd.Series({**found, "CPU seconds a cohort": runs["cpu_seconds"].mean()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=["simulated", "real"])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--cohorts", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--worlds", nargs="+", choices=list(WORLDS), default=list(WORLDS))
    parser.add_argument("--placebos", type=int, default=10)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    if (options.kind == "real") != bool(options.folders):
        parser.error("folders go with `real`, which needs at least one")
    runs = run_all(options)
    if options.kind == "simulated":
        table = pd.DataFrame({world: summary(own) for world, own in runs.groupby("data", sort=False)})
        print(table.fillna(0).round(2).to_string())
    else:
        print(runs.drop(columns=["reasons", "rule"]).round(2).to_string(index=False))
        for run in runs.itertuples():
            print(f"\n{run.data}, above {run.number} mg/dL: {run.rule}", *run.reasons, sep="\n  ")


if __name__ == "__main__":
    main()
