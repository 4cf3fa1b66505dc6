"""An analysis as `mstp fit` prints it: plain text, or a JSON document."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from data_prep import Highs
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.wording import check_words, effects_wording, habits, rule_words, wording
from mstp_app.wording.rule_card import RuleCard, about, rule_card

_EVALUATION = (
    *("gain", "lower", "upper", "verdict", "reasons", "headline"),
    *("tailoring", "tailoring_message", "borderline", "more_data"),
)


def as_text(analysis: Analysis, labels: Labels, highs: Highs | None = None) -> str:
    """The verdict, the rule card and what to do next; then what people do about `highs`, and the details."""
    result = analysis.evaluation
    lines = [f"Verdict: {result.verdict}. {result.headline}", *(f"Warning: {text}" for text in labels.card.warnings)]
    card = rule_card(analysis, labels)
    lines += ["", *(_card(card) if card else [f"Who and when: {about(labels)}"]), ""]
    lines += [f"  - {caveat}" for caveat in check_words.caveats(result, labels)]
    for remedy in result.remedies:
        flags = " ".join(f"--{name} {value}" for name, value in remedy.settings.items() if value is not None)
        lines.append(f"  What might help: {remedy.text} {flags}".rstrip())
    if highs is not None:
        lines += ["", f"{habits.TITLE}. {habits.DESCRIPTION_ONLY}"]
        lines += [f"  {sentence}" for sentence in habits.sentences(highs, labels.units)]
    return "\n".join([*lines, "", "Details", *_details(analysis, labels)])


def as_json(analysis: Analysis, labels: Labels, highs: Highs | None = None) -> dict[str, Any]:
    result, model, card = analysis.evaluation, analysis.model, rule_card(analysis, labels)
    document = {
        "n_episodes": analysis.card.n_episodes,
        "simulated": analysis.card.simulated,
        "about": about(labels),
        "sentence": analysis.card.sentence,
        "warnings": analysis.card.warnings,
        "policy": model.rule_.policy,
        "tau": model.rule_.tau,
        "cost": analysis.settings.cost,
        "blanket": model.rule_.blanket,
        "coefficients": analysis.summary().reset_index().to_dict("records"),
        "evaluation": {
            **{name: getattr(result, name) for name in _EVALUATION},
            "outcomes": {name: asdict(interval) for name, interval in result.outcomes.items()},
            "remedies": [asdict(remedy) for remedy in result.remedies],
            "comparisons": {
                name: {**asdict(rule.gain), "overlap_problems": rule.overlap.problems}
                for name, rule in result.comparisons.items()
            },
            "curve": None if result.curve is None else result.curve.to_dict("records"),
        },
        "effects": None if analysis.effects is None else analysis.effects.to_dict("records"),
        "card": card and {**asdict(card), "tables": [_table(table.caption, table.cells) for table in card.tables]},
        "notes": [*analysis.card.notes, *model.notes_],
        "cautions": model.cautions_,
    }
    if highs is not None:
        document["highs"] = {**highs.summary(), "people": highs.by_person().to_dict("records")}
    if analysis.placebo is not None:
        document["placebo"] = {"p_value": analysis.placebo.p_value, "runs": analysis.placebo.runs.to_dict("records")}
    if analysis.paper is not None:
        document["paper_estimate"] = {name: getattr(analysis.paper, name) for name in ("logged", "rule", "gain")}
    return document


def _table(caption: str, cells: Any) -> dict[str, Any]:
    return {"caption": caption, "columns": list(cells.columns), "rows": cells.to_numpy().tolist()}


def _card(card: RuleCard) -> list[str]:
    lines = [f"Who and when: {card.about}"]
    lines += [f"  {figure.label}: {figure.value}, {figure.interval}" for figure in card.figures]
    lines += [f"  {card.period}", "", f"The rule: {card.summary}"]
    for table in card.tables:
        lines += ["", f"{table.caption}:", table.cells.to_string(index=False)]
    return [*lines, *["", card.footnote] * bool(card.footnote), "", f"How sure: {card.fragility} {card.tailoring}"]


def _details(analysis: Analysis, labels: Labels) -> list[str]:
    summary = analysis.summary()
    lines = [wording.data_sentence(analysis.card), *[rule_words.NO_GUIDE] * (not labels.trusted), ""]
    lines.append(rule_words.rule_opening(analysis.model, labels))
    lines += [
        f"  - {text} ({standing})" for text, standing in rule_words.rule_in_words(analysis.model, summary, labels)
    ]
    lines += ["", rule_words.coefficient_table(summary, labels).to_string(index=False)]
    if labels.trusted:
        lines += ["", wording.comparison_table(analysis, labels).to_string(index=False)]
    if labels.trusted and analysis.effects is not None:
        lines += ["", *effects_wording.effect_sentences(analysis.effects, labels)]
    if analysis.placebo is not None:
        lines += ["", check_words.placebo_sentence(analysis.placebo)]
    if analysis.paper is not None:
        lines += ["", check_words.paper_sentence(analysis.paper, analysis.evaluation), check_words.PAPER_WARNING]
    return lines
