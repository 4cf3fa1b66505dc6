"""Results as sentences and small tables, shared by the pages, the report and the commands. Nothing here is escaped."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import mstp
from data_prep import Episodes
from mstp.options import Option
from mstp_app.analysis.data_card import DataCard
from mstp_app.analysis.diabetes import GLUCOSE_CHANGE, USUAL_FALL
from mstp_app.analysis.labels import Labels, significant
from mstp_app.analysis.run import Analysis, threshold_for
from mstp_app.analysis.settings import FitSettings
from mstp_app.analysis.source import Source
from mstp_app.options import FIT_OPTIONS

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
    episodes = "single decisions" if card.n_stages == 1 else f"episodes of up to {card.n_stages} decisions"
    design = "assigned by chance" if card.randomised else "chosen, not assigned by chance"
    return (
        f"{card.n_episodes:,} {episodes}{people * (card.n_subjects < card.n_episodes)}. Treatment was "
        f"{design}, and given at {card.treated_share:.0%} of the decisions where it was allowed."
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
    if check.unclear:
        few = "corrections" if labels.card.corrections else "boluses"
        return f"There are too few {few} to check insulin's effect: {finding}."
    return (
        f"The data contradict insulin's effect: {finding}, where a clear fall of about "
        f"{labels.units.text(USUAL_FALL)} or more is usual. Something unrecorded may drive both boluses and glucose."
    )


def check_standing(check: mstp.Check) -> str:
    return "Passed" if check.passed else "Unclear" if check.unclear else "Failed"


def reasons(evaluation: mstp.Evaluation, labels: Labels) -> list[str]:
    return _reworded(evaluation.reasons, evaluation, labels)


def caveats(evaluation: mstp.Evaluation, labels: Labels) -> list[str]:
    """The reasons that do not repeat the figures."""
    return _reworded(evaluation.caveats, evaluation, labels)


def _reworded(sentences: tuple[str, ...], evaluation: mstp.Evaluation, labels: Labels) -> list[str]:
    reworded = {check.message: check_message(check, labels) for check in evaluation.checks}
    return [reworded.get(sentence, sentence) for sentence in sentences]


def rule_names(analysis: Analysis, labels: Labels) -> dict[str, str]:
    names = {"learned": "Learned rule", "never": "Treat no one", "always": "Treat everyone"}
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


def sensitivity_sentence(sensitivity: mstp.Sensitivity, labels: Labels) -> str:
    if sensitivity.erases_gain <= 1:
        return "There is no estimated gain for an unrecorded cause to erase."
    digits = 1 if sensitivity.erases_gain >= 1.25 else 2
    strength = "more than 20" if math.isinf(sensitivity.erases_gain) else f"{sensitivity.erases_gain:.{digits}f}"
    example = ", such as an unlogged snack," * labels.card.diabetes
    return (
        f"An unrecorded cause{example} could erase all of the estimated gain if it changed the odds of "
        f"{labels.treatment} {strength}-fold and also moved the outcome."
    )


def settings_table(settings: FitSettings, rule: mstp.Rule) -> pd.DataFrame:
    """Each setting in words, with the kind of rule and the softness that were in fact used."""
    used = replace(settings, policy=rule.policy, tau=rule.tau)
    if settings.method == "published":
        used = replace(used, decorrelation="dantzig")
    rows = {option.label: setting_text(option, getattr(used, name)) for name, option in FIT_OPTIONS.items()}
    if settings.method == "published":
        rows[FIT_OPTIONS["penalty"].label] = "Soft threshold"
    rows["Features offered"] = ", ".join(settings.features or ["All"])
    return pd.DataFrame({"Setting": list(rows), "Value": list(rows.values())})


def setting_text(option: Option, value: Any) -> str:
    if value is None:
        return option.unset
    if option.kind is float:
        return f"{100 * value:g}%" if option.name == "level" else f"{value:g}"
    return ("Yes" if value else "No") if option.kind is bool else option.choices.get(value, str(value))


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
