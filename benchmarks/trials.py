"""Trials with several arms, censored times or stages: simulations with a known truth, and peers on a real trial.

    python benchmarks/trials.py contrasts|survival|tailoring|regret|stages [--runs N] [--seed S]
    python benchmarks/trials.py actg175 ACTG175_CSV [--repeats 3]

`regret` and `actg175` need the `peers` extra. Each simulated run draws new coefficients as well as new people.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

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

BASELINE = ["age", "wtkg", "hemo", "homo", "drugs", "karnof", "race", "gender", "str2", "symptom", "cd40", "cd80"]
PAIRS = ((1, 2), (1, 3), (2, 3))
Array = np.ndarray
Method = Callable[[Array, Array, Array, Array, int], Array]
"""From training features, actions and outcomes, held-out features and a seed, to held-out chances of the first arm."""


Row = dict[str, float | str]
N_FEATURES = 8


@click.group()
def main() -> None:
    warnings.filterwarnings("ignore", module="econml|doubleml|sklearn")


def study(one_run: Callable[[np.random.Generator], Iterator[Row]]) -> None:
    """Add a command that averages a simulation's rows by scenario, in percent."""

    @main.command(one_run.__name__, help=one_run.__doc__)
    @click.option("--runs", type=click.IntRange(1), default=100)
    @click.option("--seed", type=click.IntRange(0), default=1000)
    def command(runs: int, seed: int) -> None:
        rows = pd.DataFrame(row for k in range(runs) for row in one_run(np.random.default_rng([seed, k])))
        table = rows.set_index("scenario").astype(float).groupby(level=0, sort=False).agg(["mean", "sem"])
        click.echo((100 * table).round(1).to_string())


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


@study
def contrasts(rng: np.random.Generator) -> Iterator[Row]:
    """How often all the contrasts' intervals hold the truth at once, and each arm's interval its own."""
    for name, scenario in {
        "3 arms, n = 600": Scenario(600, THREE, "linear"),
        "5 arms, n = 150": Scenario(150, FIVE, "constant"),
        "unequal arms, skewed": Scenario(300, UNEQUAL, "steps", "skewed"),
        "rare events": Scenario(900, THREE, "constant", "rare"),
        "confounded": Scenario(600, THREE, "linear", confounded=True),
    }.items():
        data, arm, _, means = scenario.draw(rng)
        compared, truth = mstp.Arms(data, arm), means.mean(axis=0)
        pairs, own = compared.contrasts(), compared.means()
        true = truth[pairs["first"].astype(int)] - truth[pairs["second"].astype(int)]
        covered = (pairs["lower"] <= true) & (true <= pairs["upper"])
        each = ((own["lower"] <= truth) & (truth <= own["upper"])).mean()
        warned = compared.unadjusted("0", "1")["p_agree"] < 0.01
        yield {"scenario": name, "all contrasts": covered.all(), "each mean": each, "disagree": warned}


@study
def survival(rng: np.random.Generator) -> Iterator[Row]:
    """Coverage of the difference in restricted means up to 2, beside Kaplan–Meier's. Times are log-normal or Weibull."""
    for name in ("by arm", "by arm, n = 120", "by a feature, in one arm", "by a curved feature", "at monthly visits"):
        n = 120 if "120" in name else 600
        x, arm = rng.normal(size=(n + 50_000, 5)), rng.integers(2, size=n)
        noise = rng.normal(size=len(x)) if rng.random() < 0.5 else 0.8 * np.log(rng.exponential(size=len(x))) + 0.4
        risk = 0.6 * x[:, 0] + x[:, 1:] @ rng.normal(0, 0.2, 4) + 0.4 * (x[:, 1] ** 2 - 1) * ("curved" in name)
        times = np.exp((noise - risk + 0.4)[:, None] + np.outer(1 + 0.5 * x[:, 2], [0, rng.normal(0, 0.3)]))
        leaving = np.where(arm, 0.5, 0.15)
        if "curved" in name:
            leaving = leaving * np.exp(np.abs(x[:n, 1]).clip(0, 2) - 0.8)
        elif "by arm" not in name:
            leaving = leaving * np.exp(0.9 * x[:n, 0].clip(-2, 2) * (arm if "one arm" in name else 1))
        left = rng.exponential(1 / leaving)
        if "monthly" in name:
            times, left = np.ceil(6 * times) / 6, np.ceil(6 * left) / 6
        truth, time = np.diff(times[n:].clip(0, 2).mean(axis=0))[0], times[np.arange(n), arm]
        row: Row = {"scenario": name, "censored": (left < time.clip(0, 2)).mean()}
        for method, features in (("adjusted", x[:n]), ("Kaplan-Meier", None)):
            y = mstp.restricted_times(np.minimum(time, left), time <= left, 2, arm, features)["outcome"].to_numpy()
            data = mstp.Trajectories(x[:n, None], arm[:, None], y[:, None], 0.5)
            found = mstp.effect(data, controls=() if features is None else None).iloc[0]
            row[method] = found["lower"] <= truth <= found["upper"]
        yield row


@study
def tailoring(rng: np.random.Generator) -> Iterator[Row]:
    """How often tailoring is called helpful, and how often some choice of arm is called better than the trial's."""
    for name, scenario in {
        "3 equal arms": Scenario(450, THREE, "none"),
        "5 equal arms": Scenario(450, FIVE, "none"),
        "equal arms, unequal shares, rare events": Scenario(900, UNEQUAL, "none", "rare"),
        "one arm is best for all": Scenario(450, THREE, "harmless", "skewed"),
        "tailoring is useful": Scenario(900, THREE, "linear"),
    }.items():
        data, arm, _, means = scenario.draw(rng)
        compared = mstp.Arms(data, arm)
        rule, pairs = compared.learn(mstp.PolicyLearner()), compared.contrasts()
        clear = rule.helps or (pairs["lower"][pairs["first"] == pairs["first"].iloc[0]] > 0).any()
        yield {"scenario": name, "helps": rule.helps, "supported": clear and rule.gain.lower > 0}


@study
def regret(rng: np.random.Generator) -> Iterator[Row]:
    """The share of the way from a random arm to the best rule that is left untaken."""
    from econml.dml import CausalForestDML
    from econml.policy import DRPolicyForest

    for name, scenario in {
        "constant effects": Scenario(1200, THREE, "constant"),
        "linear, 3 arms": Scenario(1200, THREE, "linear"),
        "linear, 5 arms": Scenario(1200, FIVE, "linear"),
        "many weak modifiers": Scenario(1200, THREE, "weak"),
        "steps": Scenario(1200, THREE, "steps"),
        "confounded": Scenario(1200, THREE, "linear", confounded=True),
    }.items():
        data, arm, people, means = scenario.draw(rng)
        x, y, people, means = data.features[:, 0], data.rewards[:, 0], people[:2000], means[:2000]
        chances, mean = LogisticRegression() if scenario.confounded else DummyClassifier(), LassoLarsIC("bic")
        causal = CausalForestDML(model_y=mean, model_t=chances, discrete_treatment=True, n_jobs=1, random_state=0)
        policy = DRPolicyForest(model_regression=mean, model_propensity=chances, n_jobs=1, random_state=0)
        effects, rule = (
            causal.fit(y, arm, X=x).const_marginal_effect(people),
            mstp.Arms(data, arm).learn(mstp.PolicyLearner()),
        )
        chosen = {
            "mstp": rule.choose(pd.DataFrame(people, columns=data.feature_names)).to_numpy(int),
            "causal forest": np.column_stack([0 * means[:, 0], effects]).argmax(axis=1),
            "policy forest": policy.fit(y, arm, X=x).predict(people),
        }
        best = means.max(axis=1).mean()
        lost = {
            key: (best - means[np.arange(len(own)), own].mean()) / (best - means.mean()) for key, own in chosen.items()
        }
        yield {"scenario": name, **lost, "less the causal forest": lost["mstp"] - lost["causal forest"]}


@study
def stages(rng: np.random.Generator) -> Iterator[Row]:
    """How often two stages with one final outcome are said to differ, among 200 people."""
    for name, second in (("the same rule", 0), ("another feature at the second stage", 1)):
        x, a = rng.normal(size=(200, 1, 5)).repeat(2, axis=1), rng.integers(2, size=(200, 2))
        y = x[:, 0] @ rng.normal(0, 0.3, 5) + ((a - 0.5) * (0.3 + 0.6 * x[:, 0, [0, second]])).sum(axis=1)
        data = mstp.Trajectories(x, a, np.outer(y + rng.normal(size=200), [0, 1]), 0.5)
        yield {"scenario": name, "differ": mstp.stage_differences(data)["p_holm"].min() < 0.05}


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
