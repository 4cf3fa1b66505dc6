"""An analysis as `mstp fit` prints it: plain text, or a JSON document."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd

from data_prep import Highs
from mstp_app.instruction import wording as instruction_words
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.trials.result import trial_json
from mstp_app.wording import checks
from mstp_app.wording.answer import answer
from mstp_app.wording.rule_card import about, rule_card
from mstp_app.wording.sections import sections

_EVALUATION = (
    *("gain", "lower", "upper", "verdict", "reasons", "headline"),
    *("tailoring", "tailoring_message", "borderline", "more_data"),
)


def as_text(analysis: Analysis, labels: Labels) -> str:
    """The answer in the order of Results, and then the sections of the report, without their charts."""
    found = answer(analysis, labels)
    lines = [f"Verdict: {found.verdict}. {found.headline}" + " The result is borderline." * found.borderline]
    lines += [*(f"Warning: {text}" for text in found.warnings), "", f"{found.sentence} {found.detail}".strip()]
    lines += [f"  {figure.label}: {figure.value}  {figure.bracketed}" for figure in found.figures]
    lines += ["", f"{found.source}. {found.footnote}".strip()]
    for remedy in found.remedies:
        flags = " ".join(f"--{name} {value}" for name, value in remedy.settings.items() if value is not None)
        lines.append(f"What to do next: {remedy.text} {flags}".rstrip())
    for section in sections(analysis, labels, found).values():
        lines += ["", section.title, "-" * len(section.title), *section.sentences]
        if section.table is not None:
            lines.append(section.table.to_string(index=False))
    return "\n".join(lines)


def as_json(analysis: Analysis, labels: Labels, highs: Highs | None = None) -> dict[str, Any]:
    result, model, card = analysis.evaluation, analysis.model, rule_card(analysis, labels)
    found, instruction = answer(analysis, labels), analysis.instruction
    document = {
        "answer": {name: value for name, value in asdict(found).items() if name != "remedies"},
        "instruction": instruction and instruction_words.to_json(instruction, labels.units),
        **trial_json(analysis.trial),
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
        "methods": checks.methods_paragraph(analysis, labels),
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


def _table(caption: str, cells: pd.DataFrame) -> dict[str, Any]:
    return {"caption": caption, "columns": list(cells.columns), "rows": cells.to_numpy().tolist()}
