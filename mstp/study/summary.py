"""From saved runs to one row for each cell of the study."""

from __future__ import annotations

import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mstp.scenarios import OPTIMA

RUNS_FILE = "runs.jsonl"
CELL = ("scenario", "n_stages", "n", "method", "q_model", "n_features", "n_bootstrap")
GROUPS = {"theta1": slice(1, 2), "theta2": slice(2, 3), "noise": slice(3, None)}


def read_runs(folder: str | Path) -> list[dict[str, Any]]:
    """The finished runs. A line that a kill cut short is not one, and its run is done again."""
    path, records = Path(folder) / RUNS_FILE, []
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        with suppress(json.JSONDecodeError):
            records.append(json.loads(line))
    return records


def summarise(folder: str | Path) -> pd.DataFrame:
    """One row for each cell.

    Beside `runs`, `reward`, `regret`, `noise_kept`, `thin_share` and CPU `seconds`, columns are named
    `<estimator>_<coefficient>_<measure>`: the estimator is `one_step` (the estimate and intervals that a fit
    reports), `wald` (the same without bootstrap draws) or `sparse`; the coefficient `theta1`, `theta2` or `noise`; and
    the measure `coverage`, `width`, `mad_estimated` or `mad_empirical`.
    """
    cells = defaultdict(list)
    for record in read_runs(folder):
        cells[tuple(record["run"][name] for name in CELL)].append(record)
    return pd.DataFrame([dict(zip(CELL, cell, strict=True)) | _measures(cells[cell]) for cell in sorted(cells)])


def shipped_results() -> pd.DataFrame:
    """The summary of the study that docs/benchmarks/coefficients.md describes."""
    return pd.read_csv(Path(__file__).with_name("results.csv"))


def with_other_methods(results: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """A summary, with an earlier one's rows for the methods that it lacks."""
    kept = earlier[~earlier["method"].isin(results["method"])]
    return pd.concat([results, kept]).sort_values(list(CELL), ignore_index=True)


def _measures(records: list[dict[str, Any]]) -> dict[str, float]:
    run, scalars = records[0]["run"], pd.DataFrame(records)
    optimum = OPTIMA[run["scenario"], run["n_stages"]]
    truth = np.r_[optimum.theta, np.zeros(run["n_features"] - 2)]
    row = {
        "runs": len(records),
        "reward": optimum.best_reward - scalars["shortfall"].mean(),
        "reward_se": scalars["shortfall"].sem(),
        "regret": scalars["shortfall"].mean() / (optimum.best_reward - optimum.coin_flip_reward),
        "noise_kept": scalars["noise_kept"].mean(),
        "thin_share": scalars["thin"].mean(),
        "seconds": scalars["seconds"].mean(),
    }
    for name in sorted(records[0]["estimators"]):
        estimate, lower, upper, mad = np.array([record["estimators"][name] for record in records]).transpose(1, 0, 2)
        measures = {
            "coverage": ((lower <= truth) & (truth <= upper)).mean(axis=0),
            "width": (upper - lower).mean(axis=0),
            "mad_estimated": mad.mean(axis=0),
            "mad_empirical": stats.median_abs_deviation(estimate),
        }
        for group, columns in GROUPS.items():
            row |= {f"{name}_{group}_{measure}": values[columns].mean() for measure, values in measures.items()}
    return row
