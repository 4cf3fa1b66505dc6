"""The checks behind a verdict, as sentences. Nothing here is escaped."""

from __future__ import annotations

import math

import mstp
from mstp_app.pipeline.diabetes import GLUCOSE_CHANGE, USUAL_FALL
from mstp_app.pipeline.labels import Labels, significant
from mstp_app.wording.wording import with_span

PAPER_WARNING = (
    "The paper's estimate has no checks. Where few episodes follow a rule, it reports large gains even for a "
    "treatment that does nothing."
)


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


def consistency_sentence(evaluation: mstp.Evaluation) -> str:
    people = evaluation.by_subject
    if (people["episodes"] == 1).all():
        return "Each subject has only one episode, so their own gains are mostly noise and have no intervals."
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
