"""What is found about a trial's arms, as data that can be saved."""

from __future__ import annotations

from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mstp
from mstp import Interval
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.dataset import Dataset, allowed_rows
from mstp_app.pipeline.settings import FitSettings
from mstp_app.trials.prepare import EXTRAPOLATED, TIME, compare_arms, sign, stationary

# The adjusted and the plain difference are said to disagree at this level, if they are half a standard error apart.
DISAGREEMENT = 0.01
CURVE_STEPS = 200
MOST_LEVELS = 12
_KAPLAN_MEIER = "outcome_restricted time without features"
_LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Trial:
    """A table's arms compared, in the outcome's own units and direction. Differences are `first` minus `second`.

    With several stages, an arm's figures are for giving it at one decision and leaving the others as they were.

    Attributes:
        first, second: The arms that the rule's coefficients and `Analysis.effects` compare.
        arms: By arm, the best first: `n`, `missing`, the adjusted `mean` with `lower` and `upper`, and the `raw` mean
            with `raw_lower` and `raw_upper`, which is Kaplan–Meier's for a censored time; `events`, if there are any;
            and the shares that rest on extrapolation, `closed` to the arm or `extrapolated` beyond follow-up.
        contrasts: `estimate`, `lower`, `upper` and `p_value` by `first` and `second` arm, for all pairs at once.
        effect: The adjusted difference.
        unadjusted: The plain difference.
        disagree: Whether these two differ by more than chance although the arms were randomised.
        risk_ratio: Of the raw rates, for a yes-or-no outcome.
        bounds: The plain difference if the missing outcomes were the worst possible for `first`, and the best.
        rules: The held-out mean outcome of the `learned` rule and, with several stages, of `always` giving `first` and
            `never` giving it. A final outcome is for the whole episode.
        arm_rule: With more than two arms, the rule over all of them, in rewards.
        baseline: For each `column`, `level` and `arm`: the `mean` and `sd`, or the `count` and its share as `mean`.
        curves: `mstp.kaplan_meier` for each `arm`.
        stages: `mstp.stage_differences`.
    """

    level: float
    first: str
    second: str
    arms: pd.DataFrame
    contrasts: pd.DataFrame
    effect: Interval
    unadjusted: Interval
    baseline: pd.DataFrame
    rules: dict[str, Interval]
    disagree: bool = False
    risk_ratio: Interval | None = None
    bounds: tuple[Interval, Interval] | None = None
    arm_rule: mstp.ArmRule | None = None
    curves: pd.DataFrame | None = None
    stages: pd.DataFrame | None = None

    @property
    def best_arm(self) -> str:
        """The arm with the best adjusted mean, whether or not its lead is clear."""
        return str(self.arms.index[0])

    @property
    def beaten(self) -> list[str]:
        """The arms that the best one clearly beats."""
        own = self.contrasts[self.contrasts["first"] == self.best_arm]
        return list(own["second"][(own["lower"] > 0) | (own["upper"] < 0)])

    def conditions(self) -> dict[str, bool]:
        """What must hold in a saved file."""
        means, named = self.arms["mean"], {self.first, self.second, *self.contrasts["first"], *self.contrasts["second"]}
        return {
            "arms": named == set(means.index) and (means.is_monotonic_decreasing or means.is_monotonic_increasing),
            "effect": bool(np.isclose(means.get(self.first, 0) - means.get(self.second, 0), self.effect.estimate)),
        }


def trial_json(trial: Trial | None) -> dict[str, Any]:
    """The keys that a trial adds to the JSON summary; all are null for diabetes logs."""
    if trial is None:
        return dict.fromkeys(("arms", "best_arm", "unadjusted", "contrasts", "risk_ratio", "missing_bounds"))
    return {
        "arms": trial.arms.reset_index(names="arm")[["arm", "n", "mean", "lower", "upper", "raw"]].to_dict("records"),
        "best_arm": trial.best_arm,
        "unadjusted": asdict(trial.unadjusted),
        "contrasts": trial.contrasts.to_dict("records"),
        "risk_ratio": trial.risk_ratio and asdict(trial.risk_ratio),
        "missing_bounds": trial.bounds and dict(zip(("worst", "best"), map(asdict, trial.bounds), strict=True)),
    }


def summarise(
    dataset: Dataset,
    settings: FitSettings,
    model: mstp.PolicyLearner,
    evaluation: mstp.Evaluation,
    estimated: np.ndarray | None = None,
    progress: mstp.Callback | None = None,
) -> Trial | None:
    """Compare the arms of a prepared dataset; None for diabetes logs, or where an arm has fewer than two outcomes.

    Args:
        estimated: `Evaluator.probabilities()`, for data without probabilities.
    """
    dataset, level = stationary(dataset), settings.level
    card, many = dataset.card, len(dataset.card.all_arms) > 2
    rows = dataset.table if many else allowed_rows(dataset.table)
    if card.diabetes or np.bincount(rows["action"], minlength=2).min() < 2:
        return None
    first, second = card.arms
    pair, names = (card.arms, {}) if many else (("1", "0"), {"1": first, "0": second})
    arm, raw = rows["arm"] if many else rows["action"].map({1: first, 0: second}), None
    if card.horizon is not None:
        plain_times = mstp.restricted_times(rows[TIME], rows["event"], card.horizon, arm)["outcome"].set_axis(
            rows.index
        )
        dataset = replace(dataset, table=dataset.table.assign(**{(raw := _KAPLAN_MEIER): sign(card) * plain_times}))
    compared = compare_arms(dataset, level, estimated)
    contrasts = _own_direction(compared.contrasts(), card).replace({"first": names, "second": names})
    between = contrasts[contrasts["first"].isin(card.arms) & contrasts["second"].isin(card.arms)].iloc[0]
    effect = interval_of(between, factor=1 if between["first"] == first else -1)
    plain = compared.unadjusted(*pair, raw)
    unadjusted, raw_means = interval_of(plain, factor=sign(card)), compared.raw_means(raw).rename(names)
    apart = plain["p_agree"] < DISAGREEMENT and abs(unadjusted.estimate - effect.estimate) > plain["se"] / 2
    arm_rule = compared.learn(model, progress) if many else None
    arms = _arms(compared.means().rename(names), raw_means, rows.groupby(arm), card)
    return Trial(
        level,
        first,
        second,
        arms,
        contrasts.drop(columns="se"),
        effect,
        unadjusted,
        _baseline(dataset, rows, arm),
        {"learned": interval_of(asdict(arm_rule.value), factor=sign(card))}
        if arm_rule
        else {}
        if settings.cost
        else _rules(evaluation, dataset, arms),
        disagree=bool(apart and card.randomised and np.ptp(rows["probability"]) < 1e-9),
        risk_ratio=_risk_ratio(raw_means.loc[[first, second]], plain["se"], level) if card.binary_outcome else None,
        bounds=_bounds(compared, pair, card, rows, raw),
        arm_rule=arm_rule,
        curves=None if card.horizon is None else _curves(rows, arm, card.horizon, level),
        stages=mstp.stage_differences(dataset.trajectories(), estimated=estimated) if card.n_stages > 1 else None,
    )


def with_contrast(effects: pd.DataFrame, trial: Trial | None) -> pd.DataFrame:
    """`effects` with the average taken from all the arms at once, so that it is the same number everywhere."""
    if trial is None or trial.arm_rule is None:
        return effects
    own, effects = trial.contrasts.set_index(["first", "second"]).loc[trial.first, trial.second], effects.copy()
    average = (effects["outcome"] == "reward") & (effects["term"] == "average")
    effects.loc[average, own.index] = own.to_numpy(float)
    effects.loc[average, "clear"] = trial.second in trial.beaten
    return effects


def interval_of(row: Any, estimate: str = "estimate", prefix: str = "", factor: float = 1.0) -> Interval:
    """The interval in a table's row or a mapping, times a factor."""
    middle, *limits = (float(factor * row[name]) + 0.0 for name in (estimate, f"{prefix}lower", f"{prefix}upper"))
    return Interval(middle, *sorted(limits))


def _own_direction(table: pd.DataFrame, card: DataCard) -> pd.DataFrame:
    if not card.lower_is_better:
        return table
    return table.assign(estimate=0.0 - table["estimate"], lower=0.0 - table["upper"], upper=0.0 - table["lower"])


def _arms(means: pd.DataFrame, raw: pd.DataFrame, people: Any, card: DataCard) -> pd.DataFrame:
    table = _own_direction(means.sort_values("estimate", ascending=False, kind="stable"), card)
    table[["raw", "raw_lower", "raw_upper"]] = _own_direction(raw, card)[_LIMITS]
    table["missing"] = [card.missing.get(arm, 0) for arm in table.index]
    if card.binary_outcome:
        table["events"] = (table["raw"] * table["n"]).round().astype(int)
    if card.horizon is not None:
        table["events"] = people.apply(lambda own: int(own["event"][own[TIME] <= card.horizon].sum()))
        table["extrapolated"] = people[EXTRAPOLATED].mean()
    return table.drop(columns="se").rename(columns={"estimate": "mean"})


def _rules(evaluation: mstp.Evaluation, dataset: Dataset, arms: pd.DataFrame) -> dict[str, Interval]:
    card, found = dataset.card, {name: own for name, own in evaluation.comparisons.items() if own.overlap.ok}
    factor = sign(card) * (len(dataset.table) / card.n_episodes if card.final_outcome else 1)
    names = ("learned", "always", "never") if card.n_stages > 1 else ("learned",)
    rules = {name: interval_of(asdict(found[name].value), factor=factor) for name in names if name in found}
    if card.n_stages > 1 or not rules or len(allowed_rows(dataset.table)) < len(dataset.table):
        return rules
    # The rule is placed by its paired lead over the best arm, so one that gives everyone that arm lies level with it.
    lead = evaluation.comparisons["always" if arms.index[0] == card.arms[0] else "never"].learned_lead.estimate
    shift = arms["mean"].iloc[0] + factor * lead - rules["learned"].estimate
    return {"learned": Interval(*(float(value + shift) for value in astuple(rules["learned"])))}


def _risk_ratio(rates: pd.DataFrame, se_of_difference: float, level: float) -> Interval | None:
    """p₁/p₀, with limits from Var(log ratio) = v₁/p₁² + v₀/p₀² − 2c/(p₁p₀), where c is the rates' covariance."""
    p, v = rates["estimate"].abs().to_numpy(), rates["se"].to_numpy() ** 2
    if p.min() < 1e-12:
        return None
    variance = (v / p**2).sum() - (v.sum() - se_of_difference**2) / p.prod()
    spread = np.exp(stats.norm.ppf((1 + level) / 2) * np.sqrt(max(variance, 0.0)))
    return Interval(*(float(p[0] / p[1] * factor) for factor in (1, 1 / spread, spread)))


def _bounds(
    compared: mstp.Arms, pair: tuple[str, str], card: DataCard, rows: pd.DataFrame, raw: str | None
) -> tuple[Interval, Interval] | None:
    """Manski's bounds: each missing outcome takes the worst or the best value that was seen."""
    counts = [card.missing.get(arm, 0) for arm in card.arms]
    if not any(counts) or (card.final_outcome and card.n_stages > 1):
        return None
    ends = sorted(rows["reward"].agg(["min", "max"]) if card.horizon is None else (0, sign(card) * card.horizon))
    worst, best = (
        interval_of(compared.unadjusted(*pair, raw, list(map(np.full, counts, order))), factor=sign(card))
        for order in (ends, ends[::-1])
    )
    return worst, best


def _curves(rows: pd.DataFrame, arm: pd.Series, horizon: float, level: float) -> pd.DataFrame:
    at = np.linspace(0, horizon, CURVE_STEPS + 1)
    curves = [mstp.kaplan_meier(own[TIME], own["event"], at, level).assign(arm=name) for name, own in rows.groupby(arm)]
    return pd.concat(curves, ignore_index=True)


def _baseline(dataset: Dataset, rows: pd.DataFrame, arm: pd.Series) -> pd.DataFrame:
    """The file's own columns where they are at hand, else the features. A final outcome goes by the first decision."""
    columns = dataset.table[list(dataset.card.features)] if dataset.baseline is None else dataset.baseline
    rows = rows[rows["stage"] == rows["stage"].min()] if dataset.card.final_outcome else rows
    arm, parts = arm[rows.index], {}
    for column, values in columns.set_axis(dataset.table.index).loc[rows.index].items():
        levels = values.value_counts().index
        if len(levels) > 2 and pd.api.types.is_numeric_dtype(values):
            parts[column, ""] = values.groupby(arm).agg(mean="mean", sd="std")
            levels = levels[:0]
        flags = {
            f"{level:g}" if isinstance(level, float) else str(level): values == level
            for level in sorted(levels[:MOST_LEVELS])
        }
        flags = dict(list(flags.items())[len(flags) == 2 :]) | {"missing": values.isna()}
        for level, flag in flags.items() if values.notna().any() else ():
            if 0 < flag.mean() < 1:
                parts[column, level] = flag.groupby(arm).agg(mean="mean", sd="std", count="sum")
    table = pd.concat(parts, names=["column", "level", "arm"]).reset_index() if parts else pd.DataFrame()
    return table.reindex(columns=["column", "level", "arm", "mean", "sd", "count"])
