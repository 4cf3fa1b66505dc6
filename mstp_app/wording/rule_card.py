"""The rule card: whom and when a rule is about, what it changes, the rule itself, and how fragile that is.

Results, the report and `mstp fit` all lead with it. Nothing here is escaped.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import data_prep
import mstp
from mstp_app.pipeline import domain
from mstp_app.pipeline.diabetes import BELOW_RANGE, IN_RANGE
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.variables import in_rule
from mstp_app.wording import check_words, wording
from mstp_app.wording.rule_table import Table, per_hundred, rule_tables
from mstp_app.wording.rule_words import blanket_sentence
from mstp_app.wording.wording import Figure


@dataclass(frozen=True, eq=False)
class RuleCard:
    """Its parts, in the order in which they are shown.

    Attributes:
        about: Who and when.
        figures: Each outcome as logged and under the rule; `period` says over what.
        summary: The rule in a sentence; `tables` spell it out, and `footnote` says what they hold still.
        tailoring: Whether the rule does better than treating everyone or no one.
        fragility: How strong an unrecorded cause would erase the gain.
    """

    about: str
    figures: list[Figure]
    period: str
    summary: str
    tables: list[Table]
    footnote: str
    tailoring: str
    fragility: str


def rule_card(analysis: Analysis, labels: Labels) -> RuleCard | None:
    """None under an unreliable verdict, where a rule is no guide to anything."""
    evaluation = analysis.evaluation
    if evaluation.verdict == "unreliable":
        return None
    return RuleCard(
        about=about(labels),
        figures=_figures(analysis, labels),
        period=_period(analysis, labels),
        summary=_summary(analysis, labels),
        tables=rule_tables(analysis, labels),
        footnote=_footnote(analysis, labels),
        tailoring=evaluation.tailoring_message,
        fragility=_fragility(evaluation, labels),
    )


def about(labels: Labels) -> str:
    """Who the data are from, and at which moments a rule applies."""
    card = labels.card
    if not card.diabetes:
        return wording.data_sentence(card)
    people = f"{card.n_subjects:,} {'simulated ' * card.simulated}{'person' if card.n_subjects == 1 else 'people'}"
    who = f"{people}, in {card.n_episodes:,} episodes."
    if card.settings is not None and card.everyday_highs:
        return f"{who} {data_prep.describe_moments(card.settings, labels.units.text)}"
    every = (
        f" every {data_prep.duration_text(card.stage_minutes)}".replace("every 1 ", "every ")
        if card.stage_minutes
        else ""
    )
    floor = labels.units.text(domain.lowest_glucose(card) or 0)
    how = f"chance decided on {labels.treatment}" if card.randomised else f"did they give {labels.treatment}"
    marked = ", where the table marks it as available" * (card.settings is None and card.everyday_highs)
    return f"{who} A decision{every}, with glucose at {floor} or above{marked}: {how}{'.' if card.randomised else '?'}"


def _figures(analysis: Analysis, labels: Labels) -> list[Figure]:
    evaluation, card = analysis.evaluation, analysis.card
    level, figures = f"{100 * evaluation.level:g}% interval", []
    if not {IN_RANGE, BELOW_RANGE} <= set(evaluation.outcomes) or not card.glucose_score:
        scale = (card.n_stages if card.final_outcome else 1) * (-1 if card.lower_is_better else 1)
        gain = evaluation.comparisons["learned"].gain
        change = mstp.Interval(scale * gain.estimate, *sorted((scale * gain.lower, scale * gain.upper)))
        name = "Glucose-control score" if card.glucose_score else card.outcome_name
        notes = ["lower is better"] * card.lower_is_better + ["with the cost"] * bool(analysis.settings.cost)
        label = name + f" ({', '.join(notes)})" * bool(notes)
        figures.append(_amount(label, scale * evaluation.logged.estimate, change, level))
    for name, (label, unit) in labels.outcomes(list(evaluation.outcomes)).items():
        logged, change = evaluation.logged_outcomes[name], evaluation.outcomes[name]
        figures.append((_share if unit == "points" else _amount)(label, logged, change, level))
    return figures


def _share(label: str, logged: float, change: mstp.Interval, level: str) -> Figure:
    digits = 1 if change.upper - change.lower >= 1 else 2
    before, after = (_fixed(min(max(value, 0.0), 100.0), digits) for value in _adding_up(logged, change, digits))
    return Figure(label, f"{before}% → {after}%", _change(change, digits, " points", level))


def _amount(label: str, logged: float, change: mstp.Interval, level: str) -> Figure:
    margin = (change.upper - change.lower) / 2
    digits = max(0, 1 - math.floor(math.log10(margin))) if 1e-12 < margin < math.inf else 2
    before, after = (_fixed(value, digits) for value in _adding_up(logged, change, digits))
    return Figure(label, f"{before} → {after}", _change(change, digits, "", level))


def _adding_up(logged: float, change: mstp.Interval, digits: int) -> tuple[float, float]:
    """As logged and under the rule, so that they differ by the change as it is printed."""
    return round(logged, digits), round(logged, digits) + round(change.estimate, digits)


def _change(change: mstp.Interval, digits: int, unit: str, level: str) -> str:
    """A limit that is not 0 never prints as 0, since its side of 0 may decide the verdict."""
    lower, upper = (
        f"just {'above' if limit > 0 else 'below'} 0"
        if limit and not round(limit, digits)
        else _fixed(limit, digits, "+")
        for limit in (change.lower, change.upper)
    )
    return f"{_fixed(change.estimate, digits, '+')}{unit} ({level} {lower} to {upper})"


def _fixed(value: float, digits: int, sign: str = "") -> str:
    return f"{round(value, digits) + 0.0:{sign},.{digits}f}".replace("-", "−")


def _period(analysis: Analysis, labels: Labels) -> str:
    card, settings = labels.card, labels.card.settings
    if settings is not None:
        whole = data_prep.duration_text(settings.window_minutes)
        start = "the first such high" if card.everyday_highs else "an episode's first decision"
        over = f"over the {whole} from {start}, not over the whole day"
    elif card.diabetes:
        apart = f", {data_prep.duration_text(card.stage_minutes)} apart," if card.stage_minutes else ""
        over = f"over an episode's {card.n_stages} decisions{apart} and any follow-up that the table holds"
    else:
        over = "on average for each " + ("subject" if card.final_outcome or card.n_stages == 1 else "decision")
        over = over.replace("subject", "episode") if card.n_subjects < card.n_episodes else over
    cost = f" Each treatment is charged a cost of {analysis.settings.cost:g}." * bool(analysis.settings.cost)
    score = " The verdict weighs how far glucose strays, as well as for how long." * card.glucose_score
    return f"As logged → under the rule, {over}.{cost}{score}"


def _summary(analysis: Analysis, labels: Labels) -> str:
    rule, overlap, card = analysis.model.rule_, analysis.evaluation.overlap, analysis.card
    within = f" within {data_prep.duration_text(card.stage_minutes)}" if card.diabetes and card.stage_minutes else ""
    rates = (
        f"Of 100 such {labels.moments}, {per_hundred(overlap.logged_rate)} got {labels.treatment}{within}; under the "
        f"rule, {per_hundred(overlap.rule_rate)} would."
    )
    if rule.blanket is not None and rule.policy != "tilt":
        return blanket_sentence(rule, labels)
    return f"{blanket_sentence(rule, labels)} {rates}".strip()


def _footnote(analysis: Analysis, labels: Labels) -> str:
    census = analysis.census
    shown = (census.lead, census.rows, census.columns)
    others = [variable.title for variable in in_rule(analysis.model.rule_, labels) if variable.name not in shown]
    sentences = []
    if others:
        sentences.append(f"The rule also weighs: {'; '.join(others)}. The table holds these at typical values.")
    if census.lead and analysis.model.rule_.policy != "tilt":
        sentences.append("At a threshold the rule's chance is one half.")
    if (floor := domain.lowest_glucose(analysis.card)) is not None:
        sentences.append(f"No {labels.noun} below {labels.units.text(floor)}. The rule says whether, never how much.")
    return " ".join(sentences)


def _fragility(evaluation: mstp.Evaluation, labels: Labels) -> str:
    if evaluation.sensitivity is None:
        return "Chance assigned the treatment, so no unrecorded cause can account for the difference."
    return check_words.sensitivity_sentence(evaluation.sensitivity, labels)
