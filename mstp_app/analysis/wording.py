"""Results as sentences and small tables, shared by the pages, the report and the commands. Nothing here is escaped."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd

import mstp
from data_prep import Episodes
from mstp_app.analysis.dataset import DataCard, Source
from mstp_app.analysis.diabetes import GLUCOSE_CHANGE, LEAST_FALL
from mstp_app.analysis.labels import CHOICES, Labels, significant
from mstp_app.analysis.run import Analysis, FitSettings, threshold_for

CLEAR, SELECTED, DROPPED = "Clearly not zero", "Selected, but could be zero", "Not selected"
_CLOCK_ENDS = {"time_of_day_sin": ["18:00", "06:00"], "time_of_day_cos": ["noon", "midnight"]}
FINDING_COLUMNS = {
    "subject": "Subject",
    "count": "Count",
    "problem": "What was found",
    "action": "What was done",
    "examples": "Examples",
}
PAPER_WARNING = (
    "The paper's estimate has no checks. Where few episodes follow a rule, it reports large gains even for a "
    "treatment that does nothing."
)


@dataclass(frozen=True)
class Figure:
    """A headline number with its interval."""

    label: str
    value: str
    interval: str


def data_sentence(card: DataCard) -> str:
    nouns = ("person", "people") if card.diabetes else ("subject", "subjects")
    people = f" from {card.n_subjects:,} {'simulated ' * card.simulated}{nouns[card.n_subjects != 1]}"
    design = "assigned by chance" if card.randomised else "chosen, not assigned by chance"
    return (
        f"{card.n_episodes:,} episodes of up to {card.n_stages} decisions"
        f"{people * (card.n_subjects < card.n_episodes)}. Treatment was {design}, and given at "
        f"{card.treated_share:.0%} of the decisions where it was allowed."
    )


def loaded_sentence(source: Source) -> str:
    entries = f"The quality report has {len(source.findings):,} entries." if len(source.findings) else ""
    if source.table is not None:
        table = source.table.table
        return f"An episode table: {len(table):,} decisions from {table['subject'].nunique():,} subjects. {entries}"
    assert source.cohort is not None
    people, unused = source.cohort.people, sum(not file.format for file in source.cohort.files)
    return (
        f"{len(people):,} {'simulated ' * source.cohort.simulated}{'person' if len(people) == 1 else 'people'}, with "
        f"{sum(int(person.glucose['measured'].sum()) for person in people):,} glucose readings and "
        f"{sum(len(person.boluses) for person in people):,} boluses. "
        + f"{unused} of the files could not be used. " * bool(unused)
        + entries
    )


def findings_table(findings: pd.DataFrame, subject: str | None) -> pd.DataFrame:
    """One subject's entries with their examples, or each kind of entry added up over everyone."""
    if subject is not None:
        own = findings[(findings["subject"] == subject) | ((findings["subject"] == "") & (findings["file"] == subject))]
        return own[["problem", "count", "action", "examples"]].rename(columns=FINDING_COLUMNS)
    places = findings.assign(subject=findings["subject"].where(findings["subject"] != "", findings["file"]))
    totals = places.groupby(["problem", "action"], sort=False, as_index=False).agg({"count": "sum", "subject": _few})
    return totals[["problem", "count", "action", "subject"]].rename(columns={**FINDING_COLUMNS, "subject": "Where"})


def _few(names: pd.Series) -> str:
    distinct = names.unique()
    return ", ".join(distinct[:2]) + f" and {len(distinct) - 2} more" * (len(distinct) > 2)


def episodes_sentence(episodes: Episodes) -> str:
    totals = episodes.counts.drop(columns="subject").sum()
    why = "; ".join(f"{reason}: {count:,}" for reason, count in totals.drop(["kept", "dropped"]).items() if count)
    return f"{totals['kept']:,} episodes kept and {totals['dropped']:,} dropped" + (f" ({why})." if why else ".")


def span(interval: mstp.Interval) -> str:
    return f"{significant(interval.lower, 2, True)} to {significant(interval.upper, 2, True)}"


def with_span(interval: mstp.Interval) -> str:
    return f"{significant(interval.estimate, 2, True)} ({span(interval)})"


def figures(evaluation: mstp.Evaluation, labels: Labels, comparison: mstp.Comparison | None = None) -> list[Figure]:
    """The gain of the learned rule, or of another, and the secondary outcomes that always stand beside it."""
    comparison = comparison or evaluation.comparisons["learned"]
    rows = [(f"Reward per decision (logged: {significant(evaluation.logged.estimate, 2)})", "", comparison.gain)]
    for name, (label, unit) in labels.outcomes(list(comparison.outcomes)).items():
        logged = significant(evaluation.logged_outcomes[name], 2) + "%" * (unit == "points")
        rows.append((f"{label} (logged: {logged})", unit, comparison.outcomes[name]))
    level = f"{100 * evaluation.level:g}% interval"
    return [
        Figure(name, f"{significant(found.estimate, 2, True)} {unit}".strip(), f"{level} {span(found)}")
        for name, unit, found in rows
    ]


def check_message(check: mstp.Check, labels: Labels) -> str:
    """A check's sentence, with the known effect of insulin in the glucose unit on show."""
    if not labels.card.diabetes or check.name != GLUCOSE_CHANGE or check.effect is None:
        return check.message
    factor, unit = labels.units.factor, labels.units.name
    effect = mstp.Interval(
        *(factor * value for value in (check.effect.estimate, check.effect.lower, check.effect.upper))
    )
    finding = f"{labels.treatment} goes with a change of {with_span(effect)} {unit} in later glucose"
    if check.passed:
        return f"Insulin clearly lowers glucose in these data: {finding}."
    return (
        f"Insulin does not clearly lower glucose in these data: {finding}, where a fall of at least "
        f"{labels.units.text(LEAST_FALL)} is expected. Something unrecorded may drive both boluses and glucose."
    )


def reasons(evaluation: mstp.Evaluation, labels: Labels) -> list[str]:
    reworded = {check.message: check_message(check, labels) for check in evaluation.checks}
    return [reworded.get(reason, reason) for reason in evaluation.reasons]


def standing(summary: pd.DataFrame) -> pd.Series:
    """For each coefficient, whether it is clearly not zero, only selected, or neither."""
    selected, clear = summary["sparse"] != 0, summary["lower"] * summary["upper"] > 0
    return pd.Series(DROPPED, index=summary.index).mask(selected, SELECTED).mask(selected & clear, CLEAR)


def rule_opening(rule: mstp.Rule, labels: Labels) -> str:
    typical = labels.card.ranges.loc[list(rule.feature_names), "median"].to_numpy()
    chance = (
        f"In a typical state, the rule gives {labels.treatment} with probability {percent(rule.probability(typical))}"
    )
    if rule.policy == "tilt":
        return f"{chance}, against {percent(rule.baseline(typical))} in logged practice. Compared with logged practice:"
    return f"{chance}. From there:"


def rule_in_words(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> list[tuple[str, str]]:
    """A sentence and a standing for each selected feature, the strongest first."""
    rule, status, sentences = model.rule_, standing(summary), []
    slopes = dict(zip(rule.feature_names, rule.per_unit, strict=True))
    for name in summary["sparse"].drop("intercept").abs().sort_values(ascending=False).index:
        if slopes[name] == 0:
            continue
        sentences.append((_sentence(name, slopes[name], labels), status[name]))
    return sentences or [("No feature was selected, so nothing changes these odds.", DROPPED)]


def _sentence(name: str, slope: float, labels: Labels) -> str:
    """A doubling distance where the feature has room for one; otherwise the odds ratio between its ends."""
    low, high = labels.card.ranges.loc[name, ["lowest", "highest"]]
    title, odds, step = labels.name(name), f"the odds of {labels.treatment}", math.log(2) / abs(slope)
    ends = [labels.amount(name, low), labels.amount(name, high)]
    if labels.card.diabetes and name in _CLOCK_ENDS:
        title, (low, high), ends = "Time of day", (-1, 1), _CLOCK_ENDS[name]
    elif (low, high) != (0, 1) and step < (high - low) / 2:
        amount = f"{significant(step * labels.factor(name), 2)} {labels.unit(name)}".strip()
        return f"{title}: {odds} {'double' if slope > 0 else 'halve'} for each {amount} more."
    ratio = math.exp(min(abs(slope) * (high - low), 10))
    lesser, greater = ends if slope > 0 else ends[::-1]
    times = "over 1,000" if ratio > 1000 else significant(ratio, 2)
    return f"{title}: {odds} are {times} times as high at {greater} as at {lesser}."


def percent(probability: object) -> str:
    value = float(probability)  # type: ignore[arg-type]
    return "under 1%" if value < 0.005 else "over 99%" if value > 0.995 else f"{value:.0%}"


def coefficient_table(summary: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    # Limits are rounded outward, so that a narrow interval is never printed as a point.
    limits = zip(summary["lower"], summary["upper"], strict=True)
    table = pd.DataFrame(
        {
            "Feature": summary.index.map(labels.name),
            "Standing": standing(summary),
            "Sparse": summary["sparse"].round(3) + 0.0,
            "One-step": summary["one_step"].round(3) + 0.0,
            "Interval": [f"{math.floor(1e3 * a) / 1e3:.3f} to {math.ceil(1e3 * b) / 1e3:.3f}" for a, b in limits],
            "p-value": ["< 0.001" if p < 0.001 else f"{p:.3f}" for p in summary["p_value"]],
        }
    )
    if summary["selected_share"].notna().any():
        table["Selected in draws"] = summary["selected_share"].map("{:.0%}".format)
    return table.reset_index(drop=True)


def rule_names(analysis: Analysis, labels: Labels) -> dict[str, str]:
    names = {"learned": "Learned rule", "never": "Never treat", "always": "Always treat"}
    if rule := threshold_for(analysis.card, analysis.settings):
        side = "above" if rule.above else "below"
        names["threshold"] = f"{labels.name(rule.feature)} {side} {labels.amount(rule.feature, rule.threshold)}"
    return names


def comparison_table(analysis: Analysis, labels: Labels) -> pd.DataFrame:
    """Each rule against logged practice. One that fails its overlap check gets no figures."""
    rows, names = [], rule_names(analysis, labels)
    for key, comparison in analysis.evaluation.comparisons.items():
        cells = {"Reward per decision": comparison.gain}
        for name, (label, unit) in labels.outcomes(list(comparison.outcomes)).items():
            cells[f"{label} ({unit or 'change'})"] = comparison.outcomes[name]
        ok = comparison.overlap.ok
        shown = {name: with_span(interval) if ok else "cannot be estimated" for name, interval in cells.items()}
        both = ok and analysis.evaluation.overlap.ok and key != "learned"
        shown["The learned rule's lead"] = with_span(comparison.learned_lead) if both else ""
        overlap = "Enough" if ok else comparison.overlap.problems[0]
        rows.append({"Rule": names[key], "Treats": f"{comparison.overlap.rule_rate:.0%}", **shown, "Overlap": overlap})
    return pd.DataFrame(rows)


def consistency_sentence(evaluation: mstp.Evaluation) -> str:
    people = evaluation.by_subject
    return (
        f"The estimated gain is positive for {(people['gain'] > 0).sum()} of {len(people)}, clearly positive for "
        f"{(people['lower'] > 0).sum()} and clearly negative for {(people['upper'] < 0).sum()}."
    )


def balance_sentence(overlap: mstp.Overlap, labels: Labels) -> str:
    largest = sorted(overlap.balance.items(), key=lambda item: -abs(item[1]))[:3]
    shifts = "; ".join(f"{labels.name(name)} {shift:+.2f}" for name, shift in largest)
    return f"The weights move these starting features most, in standard deviations: {shifts}."


def placebo_sentence(placebo: mstp.Placebo) -> str:
    runs = placebo.runs
    return (
        f"{(runs['gain'] >= placebo.gain).sum()} of {len(runs)} placebo runs matched or beat the real gain "
        f"(p = {placebo.p_value:.2f}), and {(runs['verdict'] == 'supported').sum()} were called supported."
    )


def paper_sentence(paper: mstp.PaperEstimate, evaluation: mstp.Evaluation) -> str:
    ours = (
        "withheld as unreliable"
        if evaluation.verdict == "unreliable"
        else with_span(evaluation.comparisons["learned"].gain)
    )
    return (
        f"The paper's estimate (normalised importance weighting over {len(paper.splits)} random 80/20 splits) is a "
        f"gain of {significant(paper.gain, 2, True)}, from {significant(paper.logged)} to {significant(paper.rule)}. "
        f"The checked estimate is {ours}."
    )


def sensitivity_sentence(sensitivity: mstp.Sensitivity) -> str:
    if sensitivity.erases_gain <= 1:
        return "There is no estimated gain for hidden confounding to erase."
    strength = "more than 20" if math.isinf(sensitivity.erases_gain) else f"{sensitivity.erases_gain:.2f}"
    return f"Something unrecorded that multiplies the odds of treatment by {strength} could erase the estimated gain."


def settings_table(settings: FitSettings, rule: mstp.Rule) -> pd.DataFrame:
    rows = {
        "Method": CHOICES["method"][settings.method],
        "Kind of rule": CHOICES["policy"][rule.policy],
        "Softness (tau)": f"{rule.tau:g}",
        "Sparsity": "Automatic" if settings.sparsity is None else f"{settings.sparsity:g}",
        "Penalty": CHOICES["penalty"][settings.penalty] if settings.method == "adaptive" else "Soft threshold",
        "Reward model (Q)": f"{CHOICES['q_model'][settings.q_model]}, {CHOICES['basis'][settings.basis].lower()} terms",
        "Actions weighted": "All" if settings.memory is None else f"Last {settings.memory}",
        "One-step correction": CHOICES["decorrelation"][
            settings.decorrelation if settings.method == "adaptive" else "dantzig"
        ],
        "Features offered": ", ".join(settings.features or [f"All {len(rule.feature_names)}"])
        + ", not standardised" * (not settings.standardize),
        "Bootstrap draws": str(settings.n_bootstrap),
        "Confidence level": f"{100 * settings.level:g}%",
        "Seed": str(settings.random_state),
    }
    return pd.DataFrame({"Setting": list(rows), "Value": list(rows.values())})


def limits(analysis: Analysis) -> list[str]:
    found = [
        "The gain counts rewards within an episode, from the states that logged practice led to. It is not a forecast "
        "of long-term outcomes.",
        "The rule says whether to treat, not how much. It was judged at the amounts that the logs hold.",
        "A coefficient describes the best rule of this kind. It is not the feature's own effect on the outcome.",
    ]
    if not analysis.card.randomised:
        found.append(
            "Treatment was not assigned by chance, so anything unrecorded that drove it can bias every figure."
        )
    if analysis.card.simulated:
        found.append("The data are simulated. They say nothing about any real patient.")
    return found
