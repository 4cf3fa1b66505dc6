"""Regret of the default rule and of its peers, in percent, in scenarios other than the paper's.

    python -m benchmarks.scenarios stages|single|constant [--runs N]

`stages` has 500 episodes of 6 stages. `single` has 1,000 of one stage, judges every method as a yes-or-no rule, and
needs the `peers` extra. `constant` counts the runs that keep a feature when the effect is the same for everyone.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd

import mstp
from benchmarks.scenarios import EFFECTS, FAMILIES, peers

Row = dict[str, float | str]


def stages(seed: int) -> Iterator[Row]:
    for name in EFFECTS:
        scenario = FAMILIES[name](seed)
        data = scenario.sample(500)
        line, rules = peers.r_learner(data, scenario), {name: _learn(data)}
        if rules[name].policy == "tilt":
            rules[f"{name}, logistic"] = _learn(data, "logistic")
        for label, rule in rules.items():
            yield {
                "scenario": label,
                "default": 100 * scenario.regret(rule, rule.policy),
                "r_learner": 100 * scenario.regret(scenario.rule(line, rule.policy), rule.policy),
                "features": int(np.count_nonzero(rule.theta[1:])),
            }


def single(seed: int) -> Iterator[Row]:
    for name in EFFECTS:
        scenario = FAMILIES[name](seed, n_stages=1)
        data = scenario.sample(1000)
        rule = _learn(data, "logistic")
        rules = {
            "default": scenario.rule(np.r_[rule.contributions(0 * rule.centre).sum(), rule.per_unit], "yes_or_no"),
            "r_learner": scenario.rule(peers.r_learner(data, scenario), "yes_or_no"),
            "policy_tree": peers.policy_tree(data),
            "causal_forest": peers.causal_forest(data),
        }
        yield {"scenario": name, **{method: 100 * scenario.regret(each, "yes_or_no") for method, each in rules.items()}}


def constant(seed: int) -> Iterator[Row]:
    rule = _learn(FAMILIES["constant_effect"](seed).sample(500))
    yield {
        "scenario": "constant_effect",
        "any_feature": 100 * (rule.blanket is None),
        "previous": 100 * bool(rule.theta[-1]),
    }


def _learn(data: mstp.Trajectories, policy: str = "auto") -> mstp.Rule:
    return mstp.PolicyLearner(policy=policy, n_bootstrap=0).fit(data).rule_


STUDIES = {study.__name__: study for study in (stages, single, constant)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=list(STUDIES))
    parser.add_argument("--runs", type=int, default=20, help="Scenarios of each kind.")
    options = parser.parse_args()
    rows: list[Row] = []
    for seed in range(options.runs):
        rows += STUDIES[options.study](seed)
        if (seed + 1) % 5 == 0 or seed + 1 == options.runs:
            table = pd.DataFrame(rows).groupby("scenario", sort=False).agg(["mean", "sem"])
            print(f"After {seed + 1} runs:\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
