"""What to do next when a verdict is not `supported`, in terms of the data at hand."""

from __future__ import annotations

import math
from dataclasses import replace

import mstp
from mstp_app.pipeline.data_card import DataCard

WHY_CORRECTIONS = "This question mixes meal boluses with corrections, which can make insulin seem to raise glucose."
SWITCHED_OFF = "The diabetes checks are switched off, so confounding and a rise in lows can go unnoticed."


def with_advice(evaluation: mstp.Evaluation, card: DataCard, checked: bool) -> mstp.Evaluation:
    """The evaluation, led by the remedies that take knowledge of the data. `checked`: with the diabetes checks."""
    first = []
    if needs_other_question(evaluation, card):
        first.append(f"Ask when a high should be corrected (--preset correction). {WHY_CORRECTIONS}")
    if any(check.kind == "effect" and not check.passed for check in evaluation.checks):
        first += pump_advice(card)
    warning = (SWITCHED_OFF,) * (card.diabetes and not checked)
    return replace(
        evaluation,
        remedies=(*map(mstp.Remedy, first), *in_people(evaluation.remedies, evaluation.more_data, card)),
        reasons=evaluation.reasons + warning,
        caveats=evaluation.caveats + warning,
    )


def needs_other_question(evaluation: mstp.Evaluation, card: DataCard) -> bool:
    return evaluation.verdict == "unreliable" and card.diabetes and not card.corrections


def pump_advice(card: DataCard) -> list[str]:
    """Why corrections may show no effect, if most of the people use an automated pump."""
    if not card.corrections or 2 * card.n_automated < card.n_subjects:
        return []
    who = "This person uses" if card.n_subjects == 1 else f"{card.n_automated} of the {card.n_subjects} people use"
    return [
        f"Use logs from people or periods without automation. {who} an automated pump, which makes up for a "
        "correction that is not given, and cuts basal insulin after one that is."
    ]


def in_people(remedies: tuple[mstp.Remedy, ...], growth: float | None, card: DataCard) -> tuple[mstp.Remedy, ...]:
    """The remedies, with the call for `growth` times the data given in people and weeks."""
    if not growth:
        return remedies
    more = max(growth - 1, 0.1)
    ways = [f"{_roughly(more * card.n_subjects)} more people like these"]
    if card.weeks is not None and card.n_subjects < card.n_episodes:
        ways.append(f"{_roughly(more * card.weeks)} more weeks{' from each' * (card.n_subjects > 1)}")
    ways = ways[-1:] if card.n_subjects == 1 else ways
    text = f"Collect more data: roughly {', or '.join(ways)}{',' * (len(ways) > 1)} would probably settle the question."
    return tuple(replace(remedy, text=text) if remedy.kind == "more_data" else remedy for remedy in remedies)


def _roughly(count: float) -> str:
    """Rounded up to two significant digits, and to at least 2."""
    unit = 10 ** max(0, len(str(int(count))) - 2)
    return f"{max(2, math.ceil(count / unit) * unit):,}"
