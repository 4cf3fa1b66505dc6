"""Results as sentences and small tables, shared by the pages, the report and the commands. Nothing here is escaped."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

import mstp
from data_prep import Episodes
from mstp.options import Option
from mstp_app.options import FIT_OPTIONS
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.labels import Labels, significant
from mstp_app.pipeline.run import Analysis, threshold_for
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import Source
from mstp_app.wording.numbers import Figure, span, with_span

FINDING_COLUMNS = {
    "subject": "Subject",
    "count": "Count",
    "problem": "What was found",
    "action": "What was done",
    "examples": "Examples",
}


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


def rule_names(analysis: Analysis, labels: Labels) -> dict[str, str]:
    names = {
        "learned": "Learned rule",
        "yes_no": "Yes-or-no rule",
        "never": "Treat no one",
        "always": "Treat everyone",
    }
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
