"""A fitted rule summed up: whom and when it is about, what it changes, and how often it treats."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

import data_prep
from mstp_app.pipeline import domain
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.variables import in_rule, variables
from mstp_app.trials.prepare import is_by_stage
from mstp_app.wording import checks, data, value
from mstp_app.wording.numbers import Figure
from mstp_app.wording.rule import rule_sentence

FEWEST_MOMENTS = 20
TOO_FEW = "too few records"


@dataclass(frozen=True, eq=False)
class Table:
    caption: str
    cells: pd.DataFrame


@dataclass(frozen=True, eq=False)
class RuleCard:
    """The `card` of the JSON summary.

    Attributes:
        about: Who and when.
        figures: Each outcome as recorded and under the rule; `period` says over what.
        summary: The rule in a sentence; `tables` say how often it treats, and `footnote` what they leave out.
        tailoring: Whether the rule does better than treating everyone or no one.
        fragility: How strong an unrecorded factor would have to be to explain the gain.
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
    if analysis.evaluation.verdict == "unreliable":
        return None
    words, rule, counts = checks.explanation(analysis, labels), analysis.model.rule_, analysis.cell_counts
    tables = _tables(analysis, labels)
    shown = (counts.lead, counts.rows) if counts.lead else (counts.rows, counts.columns)
    others = [variable.title for variable in in_rule(rule, labels) if variable.name not in shown]
    return RuleCard(
        about=about(labels),
        figures=value.figures(analysis.evaluation, labels),
        period=period(analysis, labels),
        summary=rule_sentence(rule, labels),
        tables=tables,
        footnote=f"The rule also uses: {'; '.join(others)}." * bool(others and tables),
        tailoring=words.tailoring,
        fragility=words.sensitivity or "Treatment was randomised, so no unrecorded factor can explain the difference.",
    )


def about(labels: Labels) -> str:
    """Who the data are from, and at which moments a rule applies."""
    card = labels.card
    if not card.diabetes:
        return data.data_sentence(card)
    who = f"The rule was fitted to {card.n_episodes:,} episodes from {data.people(card)}."
    if card.settings is not None and card.everyday_highs:
        return f"{who} {data_prep.describe_moments(card.settings, labels.units.text)}"
    apart = f", {data_prep.duration_text(card.stage_minutes)} apart," if card.stage_minutes else ""
    floor = labels.units.text(domain.lowest_glucose(card) or 0)
    marked = " where the table marks treatment as available" * (card.settings is None and card.everyday_highs)
    return f"{who} The rule is about decisions{apart} with glucose at {floor} or above{marked}."


def period(analysis: Analysis, labels: Labels) -> str:
    """What the figures compare, and over how long."""
    card, settings = labels.card, labels.card.settings
    if settings is not None:
        over = f"over episodes of {data_prep.duration_text(settings.window_minutes)}, not whole days"
    elif card.final_outcome or card.n_stages == 1:
        over = "on average"
    else:
        over = f"over episodes of up to {card.n_stages} decisions"
    cost = f" Each treatment is charged a cost of {analysis.settings.cost:g}." * bool(analysis.settings.cost)
    return f"The figures compare {labels.comparator} with the rule, {over}.{cost}"


def _tables(analysis: Analysis, labels: Labels) -> list[Table]:
    """The share of decisions treated, by the rule's two leading variables."""
    counts, known = analysis.cell_counts, variables(labels)
    lead, rows, columns = (known[name] if name else None for name in (counts.lead, counts.rows, counts.columns))
    cells = counts.merged(["row", "band" if lead else "column"])
    cells = cells[cells["moments"] >= FEWEST_MOMENTS]
    if cells.empty or not (lead or rows) or analysis.over_all_arms or is_by_stage(labels.card):
        return []
    bands = counts.merged(["band"])

    def heading(place: float) -> str:
        if lead is not None:
            lowest, highest = bands.loc[place, ["lowest", "highest"]]
            return f"{lead.title} {labels.number(lead.name, lowest)} to {lead.text(highest)}"
        return "Treated" if columns is None else f"{columns.title}: {columns.group_text(place)}"

    shares = cells["logged"].map("{:.0%}".format) + " → " + cells["under_rule"].map("{:.0%}".format)
    table = shares.unstack().fillna(TOO_FEW).rename(columns=heading)
    if rows is not None:
        table.insert(0, rows.title, table.index.map(rows.group_text), allow_duplicates=True)
    caption = f"Share of decisions with {labels.treatment}: as recorded → under the rule"
    return [Table(caption, table.reset_index(drop=True).rename_axis(columns=None))]
