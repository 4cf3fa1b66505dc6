"""The instruction and its forecast, against the truth from following it in simulated cohorts.

Usage: python -m benchmarks.instruction [--scenarios NAME ...] [--cohorts N] [--first-seed N] [--keep FILE]

Each cohort goes through the whole analysis with default settings. Inert cohorts skip the fitted rule and its checks,
which could only take `supported` away. With --keep, each finished cohort is appended to FILE, and a second call runs
only what is missing.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import data_prep
from benchmarks import second_body
from mstp_app.analysis import Source, analyse, make_dataset
from mstp_app.instruction.forecast import USUAL_EXTRA_LOWS, USUAL_WAIT, Forecaster
from mstp_app.instruction.result import Instruction, instruct, try_rule
from mstp_app.pipeline.labels import Units

DAYS = 56
BOLDNESS = (0.6, 1.0, 1.6, 2.2)
THRESHOLDS = np.arange(180.0, 251.0, 10)
# The number of cohorts and of people in each, and the simulator's arguments. `uneven` is the second body model's.
SCENARIOS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "plain": (40, 12, {}),
    "second body": (20, 12, {"uneven": False}),
    "sparse": (20, 15, {"uneven": True}),
    "inert": (40, 12, {"inert_corrections": True}),
    "unlogged meals": (8, 12, {"unlogged_meals": 0.3}),
    "pump": (8, 12, {"pump": True}),
}
Row = dict[str, Any]
Truth = Callable[[np.ndarray], np.ndarray]


def simulate(scenario: str, seed: int, boldness: float) -> tuple[data_prep.Cohort, Truth]:
    """The logs, and a function from (instructions, 3) thresholds to the true (instructions, people, outcomes)."""
    _, n, options = SCENARIOS[scenario]
    if "uneven" in options:
        cohort, _ = second_body.simulate(n, DAYS, seed, boldness, np.empty((0, 3)), **options)
        return cohort, lambda above: second_body.simulate(n, DAYS, seed, boldness, above, **options)[1]
    simulation = data_prep.EverydaySimulation(n, DAYS, seed, boldness=boldness, **options)
    if simulation.inert_corrections:
        return simulation.cohort, lambda above: np.zeros((len(above), n, 3))
    return simulation.cohort, lambda above: simulation.true_forecast(above).to_numpy().reshape(len(above), n, 3)


def scored(kind: str, found: Instruction, truth: np.ndarray) -> Row:
    row: Row = {"kind": kind, "above": found.above[1], "reason": found.reason, "low_now": found.low_now}
    row |= {"by_trend": len(set(found.above)) > 1, "failed_checks": found.failed_checks}
    changes = (found.minutes_in_range, found.minutes_below_range, found.corrections_per_day)
    for name, change, true in zip(("in_range", "below_range", "corrections"), changes, truth, strict=True):
        row[f"true_{name}"] = true
        if change is not None:
            row |= {name: change.estimate, f"{name}_lower": change.lower, f"{name}_upper": change.upper}
    return row


def compare(cohort: data_prep.Cohort, forecaster: Forecaster, learned: Instruction, truth: np.ndarray) -> list[Row]:
    """The truth holds each of `THRESHOLDS`, and then the learned instruction."""
    rows, means = [scored("learned", learned, truth[-1].mean(axis=0))], truth.mean(axis=1)
    for above, true in zip(THRESHOLDS, means, strict=False):
        rows.append(scored("threshold", try_rule(forecaster, learned, (above,) * 3, USUAL_WAIT, Units())[0], true))
    assert learned.people is not None
    for index, (person, row) in enumerate(zip(cohort.people, learned.people.to_dict("records"), strict=True)):
        if row["n_corrections"] < 30:
            continue
        in_range, below_range, _ = truth[-1, index]
        rows.append({**row, "kind": "person", "true_in_range": in_range, "true_below_range": below_range})
        alone = instruct(Forecaster(replace(cohort, people=(person,))))
        if alone.above[1] in THRESHOLDS and alone.wait_minutes == USUAL_WAIT:
            rows.append(scored("alone", alone, truth[list(THRESHOLDS).index(alone.above[1]), index]))
    return rows


def run(scenario: str, seed: int) -> list[Row]:
    boldness = BOLDNESS[seed % len(BOLDNESS)]
    cohort, truth = simulate(scenario, seed, boldness)
    forecaster, source = Forecaster(cohort), Source({"demo": True}, cohort)
    inert = scenario == "inert"
    learned = instruct(forecaster) if inert else analyse(make_dataset(source, "correction"), n_jobs=1).instruction
    assert learned is not None
    above = np.array([*zip(THRESHOLDS, THRESHOLDS, THRESHOLDS, strict=True), [one or np.inf for one in learned.above]])
    rows = compare(cohort, forecaster, learned, truth(above))
    return [{"scenario": scenario, "seed": seed, "boldness": boldness, **row} for row in rows]


def summary(rows: pd.DataFrame) -> pd.Series:
    def count(flags: pd.Series) -> str:
        return f"{flags.sum()} of {len(flags)} ({flags.mean():.0%})" if len(flags) else "-"

    rows = rows.assign(
        holds=rows["true_in_range"].between(rows["in_range_lower"], rows["in_range_upper"]),
        lows_held=rows["true_below_range"].between(rows["below_range_lower"], rows["below_range_upper"]),
        bounded=rows["true_below_range"] <= rows["below_range_upper"],
        safe=rows["true_below_range"] <= USUAL_EXTRA_LOWS,
        supported=rows["reason"] == "supported",
    )
    learned, each, person, alone = (rows[rows["kind"] == kind] for kind in ("learned", "threshold", "person", "alone"))
    means = each.groupby("above")[["in_range", "true_in_range"]].mean()
    bias = (means["in_range"] / means["true_in_range"] - 1).replace([np.inf, -np.inf], np.nan)
    worthwhile = learned["seed"].isin(each["seed"][each["safe"] & (each["true_in_range"] >= 60)])
    error = (each["in_range"] - each["true_in_range"]).abs().sum() / (each["true_in_range"].abs().sum() or np.nan)
    found = {
        "Cohorts": len(learned),
        "Day below range now": f"{learned['low_now'].mean():.1%}",
        "In range: forecast, true": "{:.0f}, {:.0f}".format(*means.mean()),
        "In range: mean error, by threshold": f"{bias.min():+.0%} to {bias.max():+.0%}",
        "In range: mean absolute error": f"{error:.0%}",
        "In range: interval holds": count(each["holds"]),
        "Below range: forecast, true": f"{each['below_range'].mean():.1f}, {each['true_below_range'].mean():.1f}",
        "Below range: upper limit holds": count(each["bounded"]),
        "Corrections: forecast, true": f"{each['corrections'].mean():.2f}, {each['true_corrections'].mean():.2f}",
        "Chosen: interval holds": count(learned["holds"]),
        "Chosen: upper limit holds": count(learned["bounded"]),
        "Supported": count(learned["supported"]),
        "Supported, if a safe hour can be gained": count(learned["supported"][worthwhile]),
        "Supported, with the chosen lows over the limit": count(learned["supported"] & ~learned["safe"]),
        "Supported, of thresholds with lows over the limit": count(each["supported"][~each["safe"]]),
    }
    for name, own in (("Person in a cohort", person), ("Person alone", alone)):
        found |= {f"{name}: in range holds": count(own["holds"]), f"{name}: lows hold": count(own["lows_held"])}
    found["Person alone: supported"] = count(alone["supported"])
    found["Person alone: supported with lows over the limit"] = count(alone["supported"] & ~alone["safe"])
    return pd.Series(found)


def report(rows: pd.DataFrame) -> None:
    for column, own in (("scenario", rows), ("boldness", rows[rows["scenario"] == rows["scenario"].iloc[0]])):
        print(pd.DataFrame({name: summary(part) for name, part in own.groupby(column, sort=False)}).to_string(), "\n")
    print(pd.crosstab(rows["reason"][rows["kind"] == "learned"], rows["scenario"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenarios", nargs="+", choices=list(SCENARIOS), default=list(SCENARIOS))
    parser.add_argument("--cohorts", type=int, help="of each scenario, in place of its own number")
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    lines = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    done, rows = {(kept[0]["scenario"], kept[0]["seed"]): kept for kept in map(json.loads, lines)}, []
    for scenario in options.scenarios:
        for seed in range(options.first_seed, options.first_seed + (options.cohorts or SCENARIOS[scenario][0])):
            if (key := (scenario, seed)) not in done:
                done[key] = run(*key)
                if options.keep:
                    with options.keep.open("a") as file:
                        print(json.dumps(done[key]), file=file)
            rows += done[key]
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
