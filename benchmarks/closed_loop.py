"""Learn a rule from each simulated trial, then run it in closed loop to find what it truly does.

Usage: python benchmarks/closed_loop.py [--seeds N]
"""

from __future__ import annotations

import argparse
import time

import numpy as np
import pandas as pd

import data_prep
import mstp

LOWS = "outcome_time_below_range"


def glucose_summary(cohort: data_prep.Cohort, name: str) -> dict[str, float]:
    glucose = pd.concat([person.glucose["value"] for person in cohort.people])
    return {
        f"{name}: time in range, %": 100 * glucose.between(70, 180).mean(),
        f"{name}: time below range, %": 100 * (glucose < 70).mean(),
        f"{name}: mean glucose, mg/dL": glucose.mean(),
        f"{name}: coefficient of variation, %": 100 * glucose.std() / glucose.mean(),
    }


def run(seed: int) -> dict[str, float]:
    started = time.perf_counter()
    trial = data_prep.simulate_cohort(seed=seed)
    simulated = time.perf_counter()
    episodes = data_prep.make_episodes(trial)
    prepared = time.perf_counter()

    features = list(episodes.features)
    data = mstp.Trajectories.from_frame(
        episodes.table,
        features=features,
        propensity="probability",
        available="available",
        subject="subject",
        outcomes=[LOWS],
    )
    model = mstp.PolicyLearner(n_bootstrap=0).fit(data)
    evaluation = mstp.evaluate(model, data, mstp.Knowledge(harms=(LOWS,)))
    theta = dict(zip(features, model.theta_[1:], strict=True))

    fitted = time.perf_counter()
    looped = data_prep.run_closed_loop(lambda states: model.predict_proba(states[features].to_numpy()), seed=seed)
    finished = time.perf_counter()

    before, after = glucose_summary(trial, "Trial"), glucose_summary(looped, "Rule")
    range_change, lows_change, *_ = np.subtract(list(after.values()), list(before.values()))
    return {
        **before,
        **after,
        "Change in time in range, points": range_change,
        "Change in time below range, points": lows_change,
        "Coefficient of glucose": theta["glucose"],
        "Coefficient of insulin on board": theta["insulin_on_board"],
        "Pure-noise channels selected": sum(theta[n] != 0 for n in ("gsr", "skin_temperature", "air_temperature")),
        "Estimated change in time below range, points": evaluation.outcomes[LOWS].estimate,
        "Verdict is supported": evaluation.verdict == "supported",
        "Episodes": episodes.n_episodes,
        "Seconds to simulate": simulated - started,
        "Seconds to make episodes": prepared - simulated,
        "Seconds in closed loop": finished - fitted,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="the number of trials, with seeds from 0")
    runs = pd.DataFrame([run(seed) for seed in range(parser.parse_args().seeds)], dtype=float)
    print(runs.agg(["mean", "min", "max"]).T.assign(demo=runs.iloc[0]).round(2).to_string())


if __name__ == "__main__":
    main()
