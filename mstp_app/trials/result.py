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

# The level of the tests behind warnings, which should seldom be false alarms.
WARNING_LEVEL = 0.01
FIXED = ("always", "never")
CURVE_STEPS = 200
MOST_LEVELS = 12
_KAPLAN_MEIER = "outcome_restricted time without features"


@dataclass(frozen=True, eq=False)
class Trial:
    """A table's arms compared, in the outcome's own units and direction. Differences are `first` minus `second`.

    With several stages, an arm's figures are for giving it at one decision and leaving the others as they were.

    Attributes:
        first, second: The arms that the rule's coefficients and `Analysis.effects` compare.
        arms: By arm, the best first: `n`, `missing`, the adjusted `mean` with `lower` and `upper`, and the `raw` mean
            with `raw_lower` and `raw_upper`, which is Kaplan–Meier's for a censored time; any `events`, and how many
            were `censored` before the horizon; and the shares that rest on a model alone, being `closed` to the arm or
            `extrapolated` beyond follow-up.
        contrasts: `mstp.Arms.contrasts`.
        effect: The adjusted difference.
        unadjusted: The plain difference.
        disagree: Whether they differ beyond chance, and by half a standard error, although the arms were randomised.
        risk_ratio: Of the raw rates, for a yes-or-no outcome.
        bounds: The plain difference if the missing outcomes were the worst possible for `first`, and the best.
        rules: The held-out mean outcome of the `learned` rule and, with several stages, of `always` giving `first` and
            `never` giving it. A final outcome is for the whole episode.
        lead: The learned rule's held-out lead over the best of those, or over the best arm.
        arm_rule: With more than two arms, the rule over all of them, in rewards.
        baseline: For each `column`, `level` and `arm`: the `mean` and `sd`, or the `count` and its share as `mean`.
        curves: `mstp.kaplan_meier` for each `arm`.
        uneven_censoring: Whether follow-up clearly ended sooner in one of the two compared arms.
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
    lead: Interval | None = None
    uneven_censoring: bool = False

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
        pairs = ("unadjusted", "contrasts", "risk_ratio", "missing_bounds", "tailoring_lead", "stage_differences")
        return dict.fromkeys(("arms", "best_arm", *pairs))
    return {
        "arms": trial.arms.reset_index(names="arm")[["arm", "n", "mean", "lower", "upper", "raw"]].to_dict("records"),
        "best_arm": trial.best_arm,
        "unadjusted": asdict(trial.unadjusted),
        "contrasts": trial.contrasts.to_dict("records"),
        "risk_ratio": trial.risk_ratio and asdict(trial.risk_ratio),
        "missing_bounds": trial.bounds and dict(zip(("worst", "best"), map(asdict, trial.bounds), strict=True)),
        "tailoring_lead": trial.lead and asdict(trial.lead),
        "stage_differences": None if trial.stages is None else trial.stages.reset_index().to_dict("records"),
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
    (first, second), raw = card.arms, None
    pair, names = (card.arms, {}) if many else (("1", "0"), {"1": first, "0": second})
    rows = rows if many else rows.assign(arm=np.where(rows["action"], first, second))
    if card.horizon is not None:
        times = mstp.restricted_times(rows[TIME], rows["event"], card.horizon, rows["arm"])["outcome"]
        table = dataset.table.assign(**{(raw := _KAPLAN_MEIER): sign(card) * times.set_axis(rows.index)})
        dataset = replace(dataset, table=table)
    compared = compare_arms(dataset, level, estimated)
    contrasts = _own_direction(compared.contrasts(), card).replace({"first": names, "second": names})
    between = _between(contrasts, first, second)
    effect = interval_of(between, factor=1 if between["first"] == first else -1)
    plain, raw_means = compared.unadjusted(*pair, raw), compared.raw_means(raw).rename(names)
    unadjusted = interval_of(plain, factor=sign(card))
    apart = plain["p_agree"] < WARNING_LEVEL and abs(unadjusted.estimate - effect.estimate) > plain["se"] / 2
    arm_rule = compared.learn(model, progress) if many else None
    arms = _arms(compared.means().rename(names), raw_means, rows, card, level)
    rules, lead = ({}, None) if settings.cost else _rules(evaluation, arm_rule, dataset, arms)
    trial = Trial(
        level=level,
        first=first,
        second=second,
        arms=arms,
        contrasts=contrasts,
        effect=effect,
        unadjusted=unadjusted,
        baseline=_baseline(dataset, rows),
        rules=rules,
        lead=lead,
        disagree=bool(apart and card.randomised and np.ptp(rows["probability"]) < 1e-9),
        risk_ratio=_risk_ratio(raw_means.loc[[first, second]], plain["se"], level) if card.binary_outcome else None,
        bounds=_bounds(compared, pair, card, rows, raw),
        arm_rule=arm_rule,
        stages=mstp.stage_differences(dataset.trajectories(), estimated=estimated) if card.n_stages > 1 else None,
    )
    return trial if card.horizon is None else _with_curves(trial, rows, card.horizon)


def with_contrast(effects: pd.DataFrame, trial: Trial | None) -> pd.DataFrame:
    """`effects` with the trial's own contrast as its average, so that it is the same number everywhere."""
    if trial is None:
        return effects
    own, effects = _between(trial.contrasts, trial.first, trial.second), effects.copy()
    found = {**asdict(trial.effect), "se": own["se"], "p_value": own["p_value"], "clear": bool(trial.beaten)}
    effects.loc[(effects["outcome"] == "reward") & (effects["term"] == "average"), list(found)] = list(found.values())
    return effects


def interval_of(row: Any, estimate: str = "estimate", prefix: str = "", factor: float = 1.0) -> Interval:
    """The interval in a table's row, a mapping or an `Interval`, times a factor."""
    row = asdict(row) if isinstance(row, Interval) else row
    middle, *limits = (float(factor * row[name]) + 0.0 for name in (estimate, f"{prefix}lower", f"{prefix}upper"))
    return Interval(middle, *sorted(limits))


def _own_direction(table: pd.DataFrame, card: DataCard) -> pd.DataFrame:
    if not card.lower_is_better:
        return table
    return table.assign(estimate=0.0 - table["estimate"], lower=0.0 - table["upper"], upper=0.0 - table["lower"])


def _between(contrasts: pd.DataFrame, *arms: str) -> pd.Series:
    return contrasts[contrasts["first"].isin(arms) & contrasts["second"].isin(arms)].iloc[0]


def _arms(means: pd.DataFrame, raw: pd.DataFrame, rows: pd.DataFrame, card: DataCard, level: float) -> pd.DataFrame:
    table = _own_direction(means.sort_values("estimate", ascending=False, kind="stable"), card)
    raw = _own_direction(raw.loc[table.index], card)
    if card.binary_outcome:
        table["events"] = (raw["estimate"] * table["n"]).round().astype(int)
        spread = (raw["estimate"] * (1 - raw["estimate"])).where(table["events"] % table["n"] > 0)
        for own in (table, raw):
            own["lower"], own["upper"] = _wilson(own["estimate"], (spread / own["se"] ** 2).fillna(table["n"]), level)
    if card.horizon is not None:
        table["events"] = (rows["event"].astype(bool) & (rows[TIME] <= card.horizon)).groupby(rows["arm"]).sum()
        table["censored"] = (~rows["event"].astype(bool) & (rows[TIME] < card.horizon)).groupby(rows["arm"]).sum()
        table["extrapolated"] = rows.groupby("arm")[EXTRAPOLATED].mean()
    table[["raw", "raw_lower", "raw_upper"]] = raw[["estimate", "lower", "upper"]]
    table["missing"] = [card.missing.get(arm, 0) for arm in table.index]
    return table.drop(columns="se").rename(columns={"estimate": "mean"})


def _wilson(rate: pd.Series, n: pd.Series, level: float) -> tuple[pd.Series, pd.Series]:
    """(p + k/2 ± √(k p (1 − p) + k²/4)) / (1 + k), with k = z² / n for an effective size n. No event is not no risk."""
    p, k = rate.clip(0, 1), stats.norm.ppf((1 + level) / 2) ** 2 / n
    half = np.sqrt(k * p * (1 - p) + k**2 / 4)
    return np.minimum((p + k / 2 - half) / (1 + k), rate), np.maximum((p + k / 2 + half) / (1 + k), rate)


def _rules(
    evaluation: mstp.Evaluation, arm_rule: mstp.ArmRule | None, dataset: Dataset, arms: pd.DataFrame
) -> tuple[dict[str, Interval], Interval | None]:
    """`Trial.rules` and `Trial.lead`."""
    card, best = dataset.card, interval_of(arms.iloc[0], "mean")
    factor = sign(card) * (len(dataset.table) / card.n_episodes if card.final_outcome else 1)
    if arm_rule is not None:
        value, lead = (interval_of(own, factor=factor) for own in (arm_rule.value, arm_rule.leads[arms.index[0]]))
        return {"learned": value if max(arm_rule.shares.values()) < 1 else best}, lead
    found = {name: own for name, own in evaluation.comparisons.items() if own.overlap.ok}
    rules = {name: interval_of(found[name].value, factor=factor) for name in found if name in (*FIXED, "learned")}
    fixed = [name for name in FIXED if name in found]
    if "learned" not in found or not fixed:
        return rules, None
    if card.n_stages > 1 or len(allowed_rows(dataset.table)) < len(dataset.table):
        rival = max(fixed, key=lambda name: found[name].value.estimate)
        return rules, interval_of(found[rival].learned_lead, factor=factor)
    # The rule is placed by its paired lead over the best arm, so one that gives everyone that arm lies level with it.
    lead = interval_of(evaluation.comparisons[FIXED[card.arms.index(arms.index[0])]].learned_lead, factor=factor)
    shift = best.estimate + lead.estimate - rules["learned"].estimate
    return {"learned": Interval(*(value + shift for value in astuple(rules["learned"])))}, lead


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


def _with_curves(trial: Trial, rows: pd.DataFrame, horizon: float) -> Trial:
    """The Kaplan–Meier curves, and a log-rank test of whether people left the two compared arms at the same rate."""
    at, curves, leaving = np.linspace(0, horizon, CURVE_STEPS + 1), [], []
    for arm, own in rows.groupby("arm"):
        curves.append(mstp.kaplan_meier(own[TIME], own["event"], at, trial.level).assign(arm=arm))
        if arm in (trial.first, trial.second):
            stayed = own["event"].astype(bool) | (own[TIME] >= horizon)
            leaving.append(stats.CensoredData.right_censored(own[TIME].clip(upper=horizon), stayed))
    some = trial.arms.loc[[trial.first, trial.second], "censored"].sum() > 1
    uneven = bool(some and stats.logrank(*leaving).pvalue < WARNING_LEVEL)
    return replace(trial, curves=pd.concat(curves, ignore_index=True), uneven_censoring=uneven)


def _baseline(dataset: Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """The file's own columns where they are at hand, else the features. A final outcome goes by the first decision."""
    columns = dataset.table[list(dataset.card.features)] if dataset.baseline is None else dataset.baseline
    rows = rows[rows["stage"] == rows["stage"].min()] if dataset.card.final_outcome else rows
    arm, parts = rows["arm"], {}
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
