"""Trials with several arms, censored times or stages: simulations with a known truth, and peers on a real trial.

    python benchmarks/trials.py contrasts|survival|tailoring|regret|stages [--runs N] [--keep FILE]
    python benchmarks/trials.py actg175 ACTG175_CSV [--repeats 3]

`regret` and `actg175` need the `peers` extra. Each simulated run draws new coefficients as well as new people.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoLarsIC, LinearRegression, LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import data_prep
import mstp
from mstp_app.analysis import analyse_table

BASELINE = ["age", "wtkg", "hemo", "homo", "drugs", "karnof", "race", "gender", "str2", "symptom", "cd40", "cd80"]
PAIRS = ((1, 2), (1, 3), (2, 3))
Array = np.ndarray
Method = Callable[[Array, Array, Array, Array, int], Array]
"""From training features, actions and outcomes, held-out features and a seed, to held-out chances of the first arm."""

Row = dict[str, Any]
Run = Callable[[Any, np.random.Generator], Row]
N_FEATURES, HORIZON = 8, 2


@click.group()
def main() -> None:
    warnings.filterwarnings("ignore", module="econml|doubleml|sklearn")


def study(scenarios: dict[str, Any]) -> Callable[[Run], None]:
    """Add a command that runs a simulation in each scenario and prints the means of its results, in percent."""

    def add(one_run: Run) -> None:
        @main.command(one_run.__name__, help=one_run.__doc__)
        @click.option("--runs", type=click.IntRange(1), default=100)
        @click.option("--seed", type=click.IntRange(0), default=1000)
        @click.option("--only", default="", help="Run the scenarios whose names hold this text.")
        @click.option("--keep", type=click.Path(path_type=Path), help="Keep the runs in this file, and resume from it.")
        def command(runs: int, seed: int, only: str, keep: Path | None) -> None:
            done = json.loads(keep.read_text()) if keep and keep.exists() else {}
            for k in range(runs):
                for number, (name, scenario) in enumerate(scenarios.items()):
                    if only in name and len(done.setdefault(name, [])) <= k:
                        row = one_run(scenario, np.random.default_rng([seed, number, k]))
                        done[name].append({key: float(value) for key, value in row.items()})
                if keep:
                    keep.write_text(json.dumps(done))
            table = pd.concat({name: pd.DataFrame(rows) for name, rows in done.items()}).groupby(level=0, sort=False)
            click.echo((100 * table.agg(["mean", "sem"])).round(1).to_string())
            click.echo(f"Runs in each scenario: {table.size().min()}")

    return add


@dataclass(frozen=True)
class Scenario:
    """A trial of one decision. `effects` is "none", "constant", "harmless" (their size varies, but not the best arm),
    "linear", "weak" or "steps"."""

    n: int
    shares: tuple[float, ...]
    effects: str
    outcome: str = "normal"
    confounded: bool = False

    def draw(self, rng: np.random.Generator) -> tuple[mstp.Trajectories, Array, Array, Array]:
        """The trial and its arms; and 20,000 further people with their true mean outcome under each arm."""
        count, x = len(self.shares), rng.normal(size=(self.n + 20_000, N_FEATURES))
        x[:, -2:] = x[:, -2:] > 0
        level, own = rng.normal(0, 0.2, count), x[:, rng.choice(N_FEATURES - 2, count)] * rng.choice([-1, 1], count)
        effects = {
            "none": 0 * own,
            "constant": level + 0 * own,
            "harmless": np.abs(level) * 2 * expit(2 * x[:, :1]),
            "linear": level + 0.4 * own,
            "weak": level + x @ rng.normal(0, 0.08, (N_FEATURES, count)),
            "steps": level + 0.8 * ((own > 0.5) - 0.3),
        }[self.effects]
        means = (x @ rng.normal(0, 0.3, N_FEATURES) + 0.3 * x[:, 1] ** 2)[:, None] + effects
        means = expit(means - 3) if self.outcome == "rare" else means
        leaning = x[: self.n, :3] @ rng.normal(0, 0.4, (3, count)) * self.confounded
        arm = (softmax(np.log(self.shares) + leaning, axis=1).cumsum(axis=1) < rng.random((self.n, 1))).sum(axis=1)
        mean = means[np.arange(self.n), arm]
        y = {
            "normal": mean + rng.normal(size=self.n),
            "skewed": mean + (rng.exponential(size=self.n) - 1) * (1 + arm / 2),
            "rare": rng.random(self.n) < mean,
        }[self.outcome]
        data = mstp.Trajectories(x[: self.n, None], arm[:, None] > 0, y[:, None], None if self.confounded else 0.5)
        return data, arm, x[self.n :], means[self.n :]


THREE, FIVE, UNEQUAL = (1 / 3,) * 3, (0.2,) * 5, (0.55, 0.3, 0.15)


@study(
    {
        "3 arms, n = 600": Scenario(600, THREE, "linear"),
        "5 arms, n = 150": Scenario(150, FIVE, "constant"),
        "unequal arms, skewed": Scenario(300, UNEQUAL, "steps", "skewed"),
        "rare events": Scenario(900, THREE, "constant", "rare"),
        "confounded": Scenario(600, THREE, "linear", confounded=True),
    }
)
def contrasts(scenario: Scenario, rng: np.random.Generator) -> Row:
    """How often all the contrasts' intervals hold the truth at once, and each arm's interval its own."""
    data, arm, _, means = scenario.draw(rng)
    compared, truth = mstp.Arms(data, arm), means.mean(axis=0)
    pairs, own = compared.contrasts(), compared.means()
    true = truth[pairs["first"].astype(int)] - truth[pairs["second"].astype(int)]
    return {
        "all contrasts": ((pairs["lower"] <= true) & (true <= pairs["upper"])).all(),
        "each mean": ((own["lower"] <= truth) & (truth <= own["upper"])).mean(),
        "disagree": compared.unadjusted("0", "1")["p_agree"] < 0.01,
    }


@dataclass(frozen=True)
class Censored:
    """Two arms with log-normal or Weibull times. People leave one arm 3.3 times as fast as the other, and `by` a
    feature that also predicts the event: "none", "linear", "one arm" or "curved"."""

    n: int
    by: str
    visits: bool = False
    effect: float = 0.3

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
        """The trial, and each arm's true restricted mean."""
        n, x, arm = self.n, rng.normal(size=(self.n + 50_000, 5)), rng.integers(2, size=self.n)
        noise = rng.normal(size=len(x)) if rng.random() < 0.5 else 0.8 * np.log(rng.exponential(size=len(x))) + 0.4
        risk = 0.6 * x[:, 0] + x[:, 1:] @ rng.normal(0, 0.2, 4) + 0.4 * (x[:, 1] ** 2 - 1) * (self.by == "curved")
        times = np.exp((noise - risk + 0.4)[:, None] + np.outer(1 + 0.5 * x[:, 2], [0, rng.normal(0, self.effect)]))
        linear, curved = 0.9 * x[:n, 0].clip(-2, 2), np.abs(x[:n, 1]).clip(0, 2) - 0.8
        hurry = {"none": 0, "linear": linear, "one arm": linear * arm, "curved": curved}[self.by]
        left = rng.exponential(1 / (np.where(arm, 0.5, 0.15) * np.exp(hurry)))
        if self.visits:
            times, left = np.ceil(6 * times) / 6, np.ceil(6 * left) / 6
        time = times[np.arange(n), arm]
        table = pd.DataFrame(x[:n]).add_prefix("x").assign(arm=arm, y=np.minimum(time, left), event=1 * (time <= left))
        return table, times[n:].clip(0, HORIZON).mean(axis=0)


@study(
    {
        "by arm": Censored(600, "none"),
        "by arm, n = 120": Censored(120, "none"),
        "by arm and a feature": Censored(600, "linear"),
        "by a feature in one arm": Censored(600, "one arm"),
        "by a curved feature": Censored(600, "curved"),
        "tied times": Censored(600, "linear", visits=True),
    }
)
def survival(scenario: Censored, rng: np.random.Generator) -> Row:
    """Coverage of the difference in restricted means and of each arm's, beside Kaplan–Meier's difference."""
    table, truth = scenario.draw(rng)
    x, arm = table.filter(like="x").to_numpy(), table[["arm"]].to_numpy()
    row = {"censored": ((table["event"] == 0) & (table["y"] < HORIZON)).mean()}
    for method, features in (("Kaplan-Meier", None), ("difference", x)):
        try:
            y = mstp.restricted_times(table["y"], table["event"], HORIZON, arm[:, 0], features)[["outcome"]]
        except mstp.InputError:
            return {"refused": True}
        compared = mstp.Arms(mstp.Trajectories(x[:, None], arm, y.to_numpy(), 0.5))
        found = compared.unadjusted("1", "0") if features is None else compared.contrasts().iloc[0]
        true = (truth[1] - truth[0]) * (-1 if found.get("first") == "0" else 1)
        row[method] = found["lower"] <= true <= found["upper"]
    own = compared.means()
    return {**row, "each mean": ((own["lower"] <= truth) & (truth <= own["upper"])).mean(), "refused": False}


@study(
    {
        "3 equal arms": Scenario(450, THREE, "none"),
        "5 equal arms": Scenario(450, FIVE, "none"),
        "equal arms, unequal shares, rare events": Scenario(900, UNEQUAL, "none", "rare"),
        "2 equal arms, censored by a feature in one": Censored(450, "one arm", effect=0),
        "one arm is best for all": Scenario(450, THREE, "harmless", "skewed"),
        "tailoring is useful": Scenario(900, THREE, "linear"),
    }
)
def tailoring(scenario: Scenario | Censored, rng: np.random.Generator) -> Row:
    """How often `analyse_table` calls tailoring helpful, and how often its verdict is "supported"."""
    how: dict[str, Any]
    if isinstance(scenario, Censored):
        table, how = scenario.draw(rng)[0], {"event": "event", "horizon": HORIZON, "treated": 1, "probability": 0.5}
    else:
        data, arm, *_ = scenario.draw(rng)
        table = pd.DataFrame(data.features[:, 0]).add_prefix("x").assign(arm=arm, y=data.rewards[:, 0])
        how = {"all_arms": True, "assigned": "by-chance"}
    how |= {"before": list(table.filter(like="x")), "lower_is_better": False, "n_bootstrap": 0}
    found = analyse_table(table, subject="", action="arm", reward="y", **how).evaluation
    return {"helps": found.tailoring == "helps", "supported": found.verdict == "supported"}


@study(
    {
        "constant effects": Scenario(1200, THREE, "constant"),
        "linear, 3 arms": Scenario(1200, THREE, "linear"),
        "linear, 5 arms": Scenario(1200, FIVE, "linear"),
        "many weak modifiers": Scenario(1200, THREE, "weak"),
        "steps": Scenario(1200, THREE, "steps"),
        "confounded": Scenario(1200, THREE, "linear", confounded=True),
    }
)
def regret(scenario: Scenario, rng: np.random.Generator) -> Row:
    """The share of the way from a random arm to the best rule that is left untaken."""
    from econml.dml import CausalForestDML
    from econml.policy import DRPolicyForest

    data, arm, people, means = scenario.draw(rng)
    x, y, people, means = data.features[:, 0], data.rewards[:, 0], people[:2000], means[:2000]
    chances, mean = LogisticRegression() if scenario.confounded else DummyClassifier(), LassoLarsIC("bic")
    causal = CausalForestDML(model_y=mean, model_t=chances, discrete_treatment=True, n_jobs=1, random_state=0)
    policy = DRPolicyForest(model_regression=mean, model_propensity=chances, n_jobs=1, random_state=0)
    effects = causal.fit(y, arm, X=x).const_marginal_effect(people)
    rule = mstp.Arms(data, arm).learn(mstp.PolicyLearner())
    chosen = {
        "mstp": rule.choose(pd.DataFrame(people, columns=data.feature_names)).to_numpy(int),
        "causal forest": np.column_stack([0 * means[:, 0], effects]).argmax(axis=1),
        "policy forest": policy.fit(y, arm, X=x).predict(people),
    }
    best = means.max(axis=1).mean()
    lost = {key: (best - means[np.arange(len(own)), own].mean()) / (best - means.mean()) for key, own in chosen.items()}
    return {**lost, **{f"less the {key}": lost["mstp"] - lost[key] for key in list(lost)[1:]}}


@study({"the same rule": (200, 0), "another feature, n = 200": (200, 1), "another feature, n = 400": (400, 1)})
def stages(scenario: tuple[int, int], rng: np.random.Generator) -> Row:
    """How often two stages with one final outcome are said to differ. The second has the same modifier, or another."""
    n, second = scenario
    x, a = rng.normal(size=(n, 1, 5)).repeat(2, axis=1), rng.integers(2, size=(n, 2))
    y = x[:, 0] @ rng.normal(0, 0.3, 5) + ((a - 0.5) * (0.3 + 0.6 * x[:, 0, [0, second]])).sum(axis=1)
    data = mstp.Trajectories(x, a, np.outer(y + rng.normal(size=n), [0, 1]), 0.5)
    return {"differ": mstp.stage_differences(data)["p_holm"].min() < 0.05}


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


@main.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--repeats", type=click.IntRange(1), default=3, help="Splits into five folds to average over.")
def actg175(file: Path, repeats: int) -> None:
    """Every method is trained on the same folds and scored on the same doubly robust scores. Nothing is tuned."""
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
