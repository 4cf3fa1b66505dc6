"""Sorts the columns without a role into features and further outcomes, keeping out what came after the decision."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.features import Features, bounded_numbers, column_cells, make_features
from data_prep.trials.identity import is_label
from data_prep.trials.questions import listing, question
from data_prep.trials.roles import ROLES, is_secondary_outcome, is_visit
from data_prep.trials.timing import Evidence, doubtful_columns
from data_prep.trials.wide import Unfolded

ADJUSTER_PREFIX = "adjust_"


@dataclass(eq=False)
class Covariates:
    """`features` by column, `outcomes` by name, and why any column may not have been known before the decision.

    `offered` are the columns that were tried as features. `adjusters` holds what was made of the rest of what they
    record, by its wording.
    """

    features: dict[str, Features] = field(default_factory=dict)
    outcomes: dict[str, np.ndarray] = field(default_factory=dict)
    offered: list[str] = field(default_factory=list)
    adjusters: dict[str, np.ndarray] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def values(self) -> dict[str, np.ndarray]:
        own = {name: values for made in self.features.values() for name, values in made.values.items()}
        added = {ADJUSTER_PREFIX + wording: values for wording, values in self.adjusters.items()}
        return own | {name: values for name, values in added.items() if name not in own}


def read_covariates(
    cells: Cells, layout: Unfolded, used: np.ndarray, secondary: Collection[str], categorical: Collection[str]
) -> Covariates:
    found, stage = Covariates(), cells.mapping.get("stage")
    spare = [column for column in cells.table.columns if column not in cells.mapping.values()]
    for column in cells.table.columns:
        in_file = set(layout.in_file(column))
        if column not in spare and not (column == stage and (is_visit(column) or not spare)):
            continue
        if is_secondary_outcome(column) or in_file & {*secondary}:
            name = re.sub(r"[ .-]", "_", column.lower()) if is_secondary_outcome(column) else f"outcome_{column}"
            found.outcomes[name] = bounded_numbers(column_cells(cells, column), "value")
            continue
        known = used & layout.known(column)
        made = make_features(cells, column, known, bool(in_file & {*categorical}))
        if column.lower() in (*ROLES, "intercept") and column in made.values:
            made = replace(made, values={f"{column} (column)": made.values[column]})
        if column.lower() in (*ROLES, "intercept") and column.lower() in (*cells.mapping, "probability", "available"):
            cells.report.note(
                "unused columns", 1, f"Column {quote(column)} has a role's name.", "Not used as a feature."
            )
            continue
        if made.values:
            found.features[column] = made
        if layout.in_file(column) and not is_label(cells.table, column):
            found.offered.append(column)
    return found


def settle_timing(cells: Cells, layout: Unfolded, found: Covariates, evidence: Evidence) -> None:
    """Ask about doubtful columns. Once the user has said which were known, leave the others out, or warn."""
    options, settled = (
        cells.options,
        layout.placed | {column for column in found.features if not layout.in_file(column)},
    )
    found.doubts = doubtful_columns(evidence, settled)
    named = {squash(name) for name in options.features}
    vouched = {
        column
        for column, made in found.features.items()
        if named & {*map(squash, (column, *made.values, *layout.in_file(column)))} or not layout.in_file(column)
    }
    vouched |= {column for column in found.features.keys() - found.doubts.keys() if column.startswith(ADJUSTER_PREFIX)}
    doubts = {column: reason for column, reason in found.doubts.items() if column not in vouched}
    if not doubts:
        if evidence.single and not (evidence.familiar or options.features or options.ignore):
            found.warnings += _after_the_outcome(cells, found.features)
        return
    if options.features:
        # A randomised comparison needs no adjusters, so only what the user vouched for is kept.
        unsure = found.features.keys() - vouched if evidence.chance is not None else doubts.keys()
        found.left_out = [column for column in found.features if column in unsure]
        for column in found.left_out:
            del found.features[column]
        problem = "Columns are not among the features named, and may have come after the decision."
        cells.report.note("unused columns", len(found.left_out), problem, "Left out.", found.left_out)
    elif options.ignore:
        found.warnings.append(f"Columns are used as if known before the decision, although {_reasons(doubts.items())}.")
    else:
        doubt = f"which columns were known before the decision? There is doubt, as {_reasons(doubts.items())}."
        if rest := [column for column in found.features if column not in doubts and layout.in_file(column)]:
            doubt += f" Check the others too: {listing(rest, 40)}."
        if layout.stage is not None:
            doubt += " One that was measured between two stages can be placed with --known-from COLUMN=STAGE."
        choices = (name for column in doubts for name in layout.in_file(column))
        asked = question(cells.report.file, doubt, "ignore", choices)
        cells.questions.append(replace(asked, reasons=_reasons(doubts.items())))


def _after_the_outcome(cells: Cells, features: Collection[str]) -> list[str]:
    """Tables tend to run in the order of events, if anything stands before the outcome."""
    order = list(cells.table.columns)
    later = [
        column
        for column in order[max(order.index(cells.mapping[role]) for role in ("action", "reward")) :]
        if column in features
    ]
    if not 0 < len(later) < len(features):
        return []
    return [f"These columns stand after the outcome, but are taken as known before treatment: {listing(later)}."]


def _reasons(doubts: Iterable[tuple[str, str]]) -> str:
    by_reason: dict[str, list[str]] = {}
    for column, reason in doubts:
        by_reason.setdefault(reason, []).append(quote(column))
    return "; ".join(
        f"{'each of ' * (len(columns) > 1)}{listing(columns)} {reason}" for reason, columns in by_reason.items()
    )
