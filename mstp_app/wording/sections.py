"""What follows the answer in the report and in `mstp fit`, as titled sentences and tables."""

from __future__ import annotations

from mstp_app.instruction import wording as instruction_words
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.trials.wording import Section
from mstp_app.wording import checks, effects_wording, rule, value
from mstp_app.wording.answer import Answer, trial_words
from mstp_app.wording.rule_card import about, period


def sections(analysis: Analysis, labels: Labels, found: Answer) -> dict[str, Section]:
    """In the order of Results: the coefficients, the value, and then its tabs."""
    read = [f"How the table was read: {labels.card.sentence}"] * bool(labels.card.sentence)
    return {
        "coefficients": _coefficients(analysis, labels),
        **(_corrections(analysis, labels) if analysis.instruction is not None else _effect(analysis, labels)),
        "checks": _checks(analysis, labels),
        "limits": Section("Scope and limits", [about(labels), *read, *found.caveats, *value.limits(analysis)]),
    }


def _coefficients(analysis: Analysis, labels: Labels) -> Section:
    model, summary = analysis.model, analysis.summary()
    said = [rule.NO_GUIDE] * (not labels.trusted) + [value.scope(analysis, labels)]
    said += [text for text, _ in rule.feature_sentences(model, summary, labels)]
    said += rule.interval_remarks(model, summary, labels)
    table = rule.coefficient_table(model, summary, labels)
    table = table.sort_values("Finding", key=lambda finding: finding == rule.DROPPED, kind="stable")
    return Section("What matters in the rule", list(filter(None, said)), table)


def _corrections(analysis: Analysis, labels: Labels) -> dict[str, Section]:
    found, units = analysis.instruction, labels.units
    if found is None or found.one_correction is None:
        return {}
    said = [rule.NO_GUIDE] * (not found.has_forecast) + [instruction_words.one_correction(found, units)]
    return {
        "one_correction": Section("One correction", said, instruction_words.one_correction_table(found, units)),
        "people": Section("Each person", [], instruction_words.people_table(found, units)),
    }


def _effect(analysis: Analysis, labels: Labels) -> dict[str, Section]:
    found, trial = {}, trial_words(analysis)
    if labels.trusted:
        table = value.comparison_table(analysis, labels)
        found["value"] = Section("What the rule is worth", [period(analysis, labels)], table)
        if analysis.effects is not None:
            said = effects_wording.effect_sentences(analysis.effects, labels)
            found["effect"] = Section("Does it work, and for whom?", said)
    parts = [*trial.effect_sections(), *trial.data_sections()] if trial else []
    return found | {part.title: part for part in parts}


def _checks(analysis: Analysis, labels: Labels) -> Section:
    words, said = checks.explanation(analysis, labels), []
    for opening, rows in checks.check_lists(analysis, labels).items():
        said += [opening] * bool(opening) + [f"{row.status}: {row.title}. {row.message}" for row in rows]
    said += [words.sensitivity] * bool(words.sensitivity and labels.trusted)
    if analysis.placebo is not None:
        said.append(checks.placebo_sentence(analysis.placebo))
    if analysis.paper is not None:
        said.append(f"{checks.paper_sentence(analysis.paper, analysis.evaluation, labels)} {checks.PAPER_WARNING}")
    return Section("Checks", said)
