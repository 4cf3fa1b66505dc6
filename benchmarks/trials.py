"""Is the rule as good as its peers' on a real trial? Needs the `peers` extra.

    python benchmarks/trials.py ACTG175_CSV [--repeats 3]

Every method is trained on the same folds and scored on the same held-out doubly robust scores, so differences are
paired. Nothing is tuned.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import data_prep
import mstp

BASELINE = ["age", "wtkg", "hemo", "homo", "drugs", "karnof", "race", "gender", "str2", "symptom", "cd40", "cd80"]
PAIRS = ((1, 2), (1, 3), (2, 3))
Array = np.ndarray
Method = Callable[[Array, Array, Array, Array, int], Array]
"""From training features, actions and outcomes, held-out features and a seed, to held-out chances of the first arm."""


def ours(x: Array, a: Array, y: Array, held: Array, seed: int) -> Array:
    data = mstp.Trajectories(x[:, None], a[:, None], y[:, None], 0.5)
    return mstp.PolicyLearner(n_bootstrap=0, random_state=seed).fit(data).rule_.probability(held)


def policy_tree(x: Array, a: Array, y: Array, held: Array, seed: int) -> Array:
    from econml.policy import DRPolicyTree

    return DRPolicyTree(max_depth=2, model_propensity=DummyClassifier(), random_state=seed).fit(y, a, X=x).predict(held)


def causal_forest(x: Array, a: Array, y: Array, held: Array, seed: int) -> Array:
    from econml.dml import CausalForestDML

    forest = CausalForestDML(model_t=DummyClassifier(), discrete_treatment=True, n_jobs=1, random_state=seed)
    return forest.fit(y, a, X=x).effect(held) > 0


def doubleml_tree(x: Array, a: Array, y: Array, held: Array, seed: int) -> Array:
    from doubleml import DoubleMLData, DoubleMLIRM

    np.random.seed(seed)  # noqa: NPY002 (DoubleML draws its folds from the global generator.)
    outcome = RandomForestRegressor(50, min_samples_leaf=10, max_features=0.5, random_state=seed)
    model = DoubleMLIRM(DoubleMLData.from_arrays(x, y, a), outcome, DummyClassifier()).fit()
    tree = model.policy_tree(pd.DataFrame(x, columns=BASELINE), depth=2)
    return tree.predict(pd.DataFrame(held, columns=BASELINE))["pred_treatment"].to_numpy()


PEERS: dict[str, Method] = {
    "DRPolicyTree": policy_tree,
    "CausalForestDML": causal_forest,
    "DoubleML tree": doubleml_tree,
}
METHODS: dict[str, Method] = {"mstp": ours, **PEERS, "Always the first": lambda x, a, y, held, seed: np.ones(len(held))}


def gains(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each person's share in each method's gain over a coin flip."""
    x, a, y = table[BASELINE].to_numpy(), table["action"].to_numpy(), table["reward"].to_numpy()
    folds = list(StratifiedKFold(5, shuffle=True, random_state=seed).split(x, a))
    # With a chance of one half, the doubly robust score needs only the outcome expected across both arms.
    effect = (4 * a - 2) * (y - cross_val_predict(LinearRegression(), x, y, cv=folds))
    chances: dict[str, Array] = {name: np.empty(len(y)) for name in METHODS}
    for train, held in folds:
        for name, method in METHODS.items():
            chances[name][held] = method(x[train], a[train], y[train], x[held], seed)
    chances["mstp's likelier arm"] = 1.0 * (chances["mstp"] > 0.5)
    return pd.DataFrame(chances).sub(0.5).mul(effect, axis=0)


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--repeats", type=click.IntRange(1), default=3, help="Splits into five folds to average over.")
def main(file: Path, repeats: int) -> None:
    warnings.filterwarnings("ignore", module="econml|doubleml|sklearn")
    rows = {}
    for first, second in PAIRS:
        options = data_prep.ReadOptions(treated=[str(first)], control=[str(second)], probability=0.5, features=BASELINE)
        table = data_prep.read_episode_table(file, {"action": "arms", "reward": "cd420"}, options=options).table
        scores = pd.concat(gains(table, seed) for seed in range(repeats)).groupby(level=0).mean()
        best = scores[list(PEERS)].mean().idxmax()
        scores["mstp less the best peer"] = scores["mstp"] - scores[best]
        rows[f"{first} against {second}"] = {
            name: f"{own.mean():.1f} ({own.sem():.1f})" for name, own in scores.items()
        }
    click.echo(f"Held-out gain over a coin flip, in CD4 cells (standard error)\n{pd.DataFrame(rows).T.to_string()}")


if __name__ == "__main__":
    main()
