"""What to do next when a verdict is not `supported`, in terms of the data at hand."""

from __future__ import annotations

import math
from dataclasses import replace

import mstp
from mstp_app.pipeline.data_card import DataCard

WHY_CORRECTIONS = "This question mixes meal boluses with corrections, which can make insulin seem to raise glucose."
ASK_ABOUT_CORRECTIONS = f"Ask the logs when a high should be corrected (--preset correction). {WHY_CORRECTIONS}"
_SWITCHED_OFF = "The diabetes checks are switched off, so confounding and a rise in lows can go unnoticed."
# Beyond this many times the data, a forecast of what would settle the gain means nothing.
MOST_GROWTH = 50


def with_advice(evaluation: mstp.Evaluation, card: DataCard, checked: bool) -> mstp.Evaluation:
    """The evaluation, led by the remedies that take knowledge of the data. `checked`: with the diabetes checks."""
    first = []
    if evaluation.verdict == "unreliable" and card.diabetes and not card.corrections:
        first.append(ASK_ABOUT_CORRECTIONS)
    if _pump_is_likely(evaluation, card):
        who = "This person uses" if card.n_subjects == 1 else f"{card.n_automated} of the {card.n_subjects} people use"
        first.append(
            f"{who} an automated pump, which is the likely reason: it makes up for a correction that is not given, and "
            "cuts basal insulin after one that is. Use logs from people or periods without automation."
        )
    growth = evaluation.more_data
    general = (
        replace(remedy, text=_more_data(growth, card)) if remedy.kind == "more_data" and growth else remedy
        for remedy in evaluation.remedies
    )
    warning = (_SWITCHED_OFF,) * (card.diabetes and not checked)
    return replace(
        evaluation,
        remedies=(*map(mstp.Remedy, first), *general),
        reasons=evaluation.reasons + warning,
        caveats=evaluation.caveats + warning,
    )


def _pump_is_likely(evaluation: mstp.Evaluation, card: DataCard) -> bool:
    no_effect = any(check.kind == "effect" and not check.passed for check in evaluation.checks)
    return no_effect and card.corrections and 2 * card.n_automated >= card.n_subjects


def _more_data(growth: float, card: DataCard) -> str:
    if growth > MOST_GROWTH:
        return f"A gain as small as this one would take over {MOST_GROWTH} times the data to settle."
    more = max(growth - 1, 0.1)
    ways = [f"{_roughly(more * card.n_subjects)} more {'people' if card.diabetes else 'subjects'} like these"]
    if card.weeks is not None and card.n_subjects < card.n_episodes:
        ways.append(f"{_roughly(more * card.weeks)} more weeks{' from each' * (card.n_subjects > 1)}")
    ways = ways[-1:] if card.n_subjects == 1 else ways
    return f"Roughly {', or '.join(ways)}{',' * (len(ways) > 1)} would settle a gain of this size."


def _roughly(count: float) -> str:
    """Rounded up to two significant digits, and to at least 2."""
    unit = 10 ** max(0, len(str(int(count))) - 2)
    return f"{max(2, math.ceil(count / unit) * unit):,}"
