"""The answer that Results, the report and `mstp fit` all open with."""

from __future__ import annotations

from dataclasses import dataclass, replace

import mstp
from mstp_app.instruction import wording as instruction_words
from mstp_app.instruction.result import Instruction
from mstp_app.pipeline import advice
from mstp_app.pipeline.labels import Labels, outcome_measure
from mstp_app.pipeline.run import Analysis
from mstp_app.trials.wording import TrialWords
from mstp_app.wording import checks, data, value
from mstp_app.wording.numbers import Figure, level_text
from mstp_app.wording.rule import rule_sentence

_NOT_A_TRIAL = "Treatment was not randomised, so something unrecorded could explain the result."
_WORDS_AFTER_THE_ARMS = 18


@dataclass(frozen=True, eq=False)
class Answer:
    """Its parts, in the order in which they are shown. The verdict is about the `sentence`.

    Attributes:
        source: Whose data these are, in a few words.
        warnings: What is wrong or doubtful about the data.
        sentence: The instruction, the better arm or the rule. `detail` may follow it.
        footnote: What the figures mean, and the one caveat that matters most.
        caveats: The other caveats.
    """

    source: str
    verdict: str
    borderline: bool
    headline: str
    warnings: tuple[str, ...]
    sentence: str
    detail: str
    figures: list[Figure]
    footnote: str
    caveats: tuple[str, ...]
    remedies: tuple[mstp.Remedy, ...]

    @property
    def title(self) -> str:
        return self.verdict.capitalize() + ", but borderline" * self.borderline

    @property
    def tone(self) -> str:
        """Green is kept for a result that is supported with room to spare."""
        if self.verdict == "supported":
            return "amber" if self.borderline else "green"
        return {"inconclusive": "amber" if self.borderline else "blue", "worse": "red"}.get(self.verdict, "amber")


def answer(analysis: Analysis, labels: Labels) -> Answer:
    found = _about_the_rule(analysis, labels)
    if analysis.instruction is not None:
        found = _about_the_instruction(found, analysis.instruction, labels)
    elif trial := trial_words(analysis):
        found = _about_the_arms(found, trial, analysis, labels)
    card = labels.card
    if card.origin["demo"]:
        found = replace(found, headline=f"{found.headline} The data are simulated.")
    if not card.direction_stated:
        condition = f"if a {'lower' if card.lower_is_better else 'higher'} {card.outcome_name} is better"
        found = replace(found, headline=f"{found.headline.removesuffix('.')}, {condition}.")
    return found


def trial_words(analysis: Analysis) -> TrialWords | None:
    trial, evaluation = analysis.trial, analysis.evaluation
    return None if trial is None else TrialWords(trial, analysis.card, evaluation.verdict, evaluation.tailoring)


def _about_the_rule(analysis: Analysis, labels: Labels) -> Answer:
    card, evaluation, words = labels.card, analysis.evaluation, checks.explanation(analysis, labels)
    switched_off = card.diabetes and analysis.settings.diabetes_checks is False
    sentence = rule_sentence(analysis.model.rule_, labels)
    if evaluation.verdict != "supported" and analysis.model.rule_.blanket is None:
        sentence = f"Tested: {sentence[0].lower()}{sentence[1:]}"
    compared = f"Figures go from {labels.comparator} to the rule. " * labels.trusted
    doubt = _NOT_A_TRIAL * (not card.randomised)
    return Answer(
        source=data.people(card) + f" · {card.n_episodes:,} episodes" * (card.n_episodes > card.n_subjects),
        verdict=evaluation.verdict,
        borderline=evaluation.borderline,
        headline=words.headline,
        warnings=(*card.warnings, *[advice.SWITCHED_OFF] * switched_off),
        sentence=sentence if labels.trusted else "No rule can be recommended from these data.",
        detail="",
        figures=value.figures(evaluation, labels) if labels.trusted else [],
        footnote=(compared + (instruction_words.NO_LOGS if card.everyday_highs else doubt)).strip(),
        caveats=(*words.caveats, *[doubt] * bool(doubt and card.everyday_highs)),
        remedies=words.remedies,
    )


def _about_the_instruction(rule: Answer, found: Instruction, labels: Labels) -> Answer:
    remedies = [*advice.pump_advice(labels.card)] if found.verdict != "supported" else []
    failed = found.reason == "checks_failed"
    return replace(
        rule,
        source=f"{data.people(labels.card, found.n_people)} · {found.days:,.0f} days",
        verdict=found.verdict,
        borderline=found.borderline,
        headline=instruction_words.headline(found),
        sentence=instruction_words.sentence(found, labels.units),
        figures=instruction_words.figures(found),
        footnote=f"Brackets give the {level_text(found.level)}. {instruction_words.CAVEAT}" * found.has_forecast,
        caveats=rule.caveats if failed else tuple(instruction_words.caveats(found, labels.units)),
        remedies=rule.remedies if failed else tuple(map(mstp.Remedy, remedies)),
    )


def _about_the_arms(rule: Answer, words: TrialWords, analysis: Analysis, labels: Labels) -> Answer:
    card, evaluation = labels.card, analysis.evaluation
    detail, headline, borderline = words.tailoring_sentence(), rule.headline, rule.borderline
    if evaluation.tailoring == "helps" and not analysis.over_all_arms:
        detail += f" {rule_sentence(analysis.model.rule_, labels, _WORDS_AFTER_THE_ARMS)}"
    held_back = any(not check.passed for check in (*evaluation.checks, *evaluation.harms))
    if evaluation.verdict == "supported":
        finding = "The choice of treatment" if words.trial.beaten else "Tailoring treatment to the person"
        headline = f"{finding} {'made' if card.randomised else 'probably made'} a difference."
        if not words.trial.beaten and (lead := words.trial.lead) is not None:  # The headline then rests on this alone.
            borderline |= abs(lead.estimate) < (1 + mstp.BORDERLINE) * (lead.upper - lead.lower) / 2
    elif evaluation.verdict == "inconclusive" and words.trial.beaten and not held_back:
        headline = "The arms appear to differ, but the stricter test on held-out people did not confirm it."
    elif evaluation.verdict == "inconclusive" and not held_back:
        headline = "These data do not show that the choice of treatment matters."
    several = f" The difference allows for comparing {len(card.all_arms)} arms." * (len(card.all_arms) > 2)
    figures = f"Figures give {outcome_measure(card)} and its {level_text(evaluation.level)}.{several} "
    return replace(
        rule,
        headline=headline,
        borderline=borderline,
        warnings=(*rule.warnings, *words.warnings()),
        sentence=words.sentence(),
        detail=detail,
        figures=words.figures() if labels.trusted else [],
        footnote=figures * labels.trusted + ("Treatment was randomised." if card.randomised else _NOT_A_TRIAL),
    )
