"""The verdict on a fitted rule, its checks and what to do next, in the terms of the data at hand."""

from __future__ import annotations

from dataclasses import replace

import mstp
from mstp_app.instruction import wording as instruction_words
from mstp_app.instruction.result import bears_on_instruction
from mstp_app.pipeline.advice import in_people
from mstp_app.pipeline.diabetes import GLUCOSE_CHANGE
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.wording.numbers import decimals, fixed, scaled, with_span

PAPER_WARNING = (
    "The paper's estimate has no checks. Where few episodes follow a rule, it reports large gains even for a "
    "treatment that does nothing."
)
_ASIDE = "The next checks are about the fitted rule. They do not decide the verdict, which is about the thresholds."


def terms(analysis: Analysis, labels: Labels) -> mstp.Terms:
    card = labels.card
    names = {name: labels.name(name) for name in (*card.features, *card.adjusters)}
    units = {"reward": (labels.gain_factor, "points" * card.binary_outcome)}
    for name, (label, unit) in labels.outcomes(list(analysis.evaluation.outcomes)).items():
        names[name], units[name] = label, (1.0, unit)
    if card.diabetes:
        names = {name: label.lower() for name, label in names.items()} | {GLUCOSE_CHANGE: "glucose"}
        units[GLUCOSE_CHANGE] = (labels.units.factor, labels.units.name)
    return mstp.Terms(
        treatment=labels.treatment,
        comparator=labels.comparator,
        always=labels.blanket(True),
        never=labels.blanket(False),
        names=names | {"reward": labels.outcome},
        units=units,
    )


def explanation(analysis: Analysis, labels: Labels) -> mstp.Explanation:
    words = mstp.explain(analysis.evaluation, terms(analysis, labels))
    return replace(words, remedies=in_people(words.remedies, analysis.evaluation.more_data, labels.card))


def check_lists(analysis: Analysis, labels: Labels) -> dict[str, list[mstp.CheckRow]]:
    """The checks by the sentence that introduces them. Those that decide the verdict come first, and need none."""
    found = analysis.instruction
    lists = {"": [] if found is None else instruction_words.fall_check(found, labels.units)}
    for row in explanation(analysis, labels).checks:
        aside = found is not None and not bears_on_instruction(row.kind, row.status)
        lists.setdefault(_ASIDE * aside, []).append(row)
    return lists


def methods_paragraph(analysis: Analysis, labels: Labels) -> str:
    """How the answer was reached, and then the fitted rule's gain. Empty if an older release saved the analysis."""
    if analysis.evaluation.design is None:
        return ""
    first = instruction_words.methods(analysis.instruction) if analysis.instruction is not None else ""
    return f"{first} {mstp.methods_paragraph(analysis.evaluation, terms(analysis, labels))}".strip()


def consistency_sentence(evaluation: mstp.Evaluation) -> str:
    people = evaluation.by_subject
    if (people["episodes"] == 1).all():
        return "Each person has only one episode, so their own results are mostly chance and have no intervals."
    return (
        f"The rule seems to help {(people['gain'] > 0).sum()} of the {len(people)} people. It clearly helps "
        f"{(people['lower'] > 0).sum()} and clearly harms {(people['upper'] < 0).sum()}."
    )


def balance_sentence(overlap: mstp.Overlap, labels: Labels) -> str:
    largest = sorted(overlap.balance.items(), key=lambda item: -abs(item[1]))[:3]
    shifts = "; ".join(f"{labels.name(name)} {fixed(shift, 2, True)}" for name, shift in largest)
    return f"The importance weights shift these starting features most, in standard deviations: {shifts}."


def placebo_sentence(placebo: mstp.Placebo) -> str:
    runs = placebo.runs
    return (
        f"{(runs['gain'] >= placebo.gain).sum()} of {len(runs)} placebo runs matched or beat the real gain "
        f"(p = {placebo.p_value:.2f}), and {(runs['verdict'] == 'supported').sum()} were called supported."
    )


def paper_sentence(paper: mstp.PaperEstimate, evaluation: mstp.Evaluation, labels: Labels) -> str:
    gain = scaled(evaluation.comparisons["learned"].gain, labels.gain_factor)
    ours = "is withheld, because a check failed" if evaluation.verdict == "unreliable" else f"is {with_span(gain)}"
    return (
        f"The paper's estimate of the change in {labels.outcome} is "
        f"{fixed(labels.gain_factor * paper.gain, decimals(gain), True)}, by normalised importance weighting over "
        f"{len(paper.splits)} random 80/20 splits. Our estimate {ours}."
    )
