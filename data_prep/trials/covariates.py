"""Sorts the columns without a role into features, adjusters and further outcomes, keeping out what came later."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.readers.parsing.text import quote, squash
from data_prep.trials.adjusters import find_adjusters
from data_prep.trials.decisions import Decisions
from data_prep.trials.questions import listing
from data_prep.trials.roles import ROLES, TRIAL_COLUMNS, is_label, is_secondary_outcome, is_visit, numbers_people
from data_prep.trials.shapes import Shape
from data_prep.trials.table import TrialCells
from data_prep.trials.timing import BY_NAME, Evidence, doubtful_columns
from data_prep.trials.values import Features, bounded_numbers, make_features, replaced, unused

ADJUSTER_PREFIX = "adjust_"


@dataclass(eq=False)
class Covariates:
    """`features` by column, and `outcomes` by name.

    `offered` are the columns that were tried as features. `adjusters` holds what was made of the rest of what they
    record, by its wording.
    """

    features: dict[str, Features] = field(default_factory=dict)
    outcomes: dict[str, np.ndarray] = field(default_factory=dict)
    offered: list[str] = field(default_factory=list)
    adjusters: dict[str, np.ndarray] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def values(self) -> dict[str, np.ndarray]:
        own = {name: values for made in self.features.values() for name, values in made.values.items()}
        added = {ADJUSTER_PREFIX + wording: values for wording, values in self.adjusters.items()}
        return own | {name: values for name, values in added.items() if name not in own}


def choose_covariates(
    cells: TrialCells, decisions: Decisions, shape: Shape, people: np.ndarray, group: str
) -> Covariates:
    """The features, adjusters and further outcomes, with the questions that their values raise."""
    name, before = cells.name("reward"), cells.options.before
    found = _read_columns(cells, decisions.usable, people)
    found.features.pop(group, None)
    if shape.baseline is not None and np.isfinite(seen := shape.baseline[decisions.usable]).mean() > 0.5:
        values = np.where(np.isnan(shape.baseline), np.nanmedian(seen), shape.baseline)
        found.features[f"{name} at baseline"] = Features({f"{name} at baseline": values}, {}, shape.baseline)
    if cells.tidy and decisions.probability is not None:
        return found
    evidence = _evidence(cells, decisions, shape, found, people)
    if not cells.tidy:
        # Arms that were assigned to whole groups differ by more than the chance of single people allows.
        _check_timing(cells, found, replace(evidence, chance=None) if group else evidence)
    if evidence.chance is None and not cells.questions:
        time = cells.mapping.get("time", "")
        columns = [*found.offered, *[time] * bool(time and not cells.tidy and (time in before or not before))]
        columns = [column for column in columns if column not in (*found.left_out, group)]
        found.adjusters, warnings = find_adjusters(cells, columns, evidence)
        found.warnings += warnings
    # Someone who calls the outcome `reward` has laid the table out for this program.
    unsorted = evidence.single and squash(name) != "reward" and not cells.options.ignore
    if (cells.options.features or unsorted) and not (before or cells.tidy):
        named = {*_named(cells, found), f"{name} at baseline"}
        others = [name for name in (*found.features, *found.adjusters) if name not in named]
        if others := [other for other in others if not other.startswith(ADJUSTER_PREFIX)]:
            found.warnings.append(
                f"The comparison {'also ' * bool(cells.options.features)}adjusts for {listing(others, 5)}. If any came "
                "after treatment, the result is wrong: use --before."
            )
    return found


def _read_columns(cells: TrialCells, used: np.ndarray, people: np.ndarray) -> Covariates:
    found, options, stage, spare = Covariates(), cells.options, cells.mapping.get("stage"), cells.spare
    # The names that the finished table has, or may come to have, for its own columns.
    reserved = {*ROLES, "intercept", *["arm"] * options.all_arms, *["event", "observed_time"] * bool(options.horizon)}
    for column in cells.table.columns:
        in_file, own = set(cells.in_file(column)), cells.column(column)
        if column not in spare and not (column == stage and (is_visit(column) or not spare)):
            continue
        if is_secondary_outcome(column) or in_file & {*options.secondary}:
            name = re.sub(r"[ .-]", "_", column.lower()) if is_secondary_outcome(column) else f"outcome_{column}"
            found.outcomes[name] = bounded_numbers(own, "value")
            found.warnings += filter(None, [replaced(own, "value", np.isnan(found.outcomes[name]), "taken as missing")])
            continue
        earlier_action = in_file and in_file <= {*cells.in_file(cells.mapping["action"])}
        if options.before and not in_file <= {*options.before} and not earlier_action:
            continue
        if is_label(cells.table, column) or numbers_people(own.parse("value").values[used], people[used]):
            unused(cells, column, "only tells people or rows apart")
            continue
        if column.lower() in ROLES and column.lower() in (*cells.mapping, "probability", "available"):
            unused(cells, column, "has a role's name")
            continue
        made = make_features(cells, column, used & cells.known(column), bool(in_file & {*options.categorical}))
        if column.lower() in reserved and column in made.values:
            made = replace(made, values={f"{column} (column)": made.values[column]})
        if made.values:
            found.features[column] = made
        found.offered += [column] * bool(in_file)
    return found


def _named(cells: TrialCells, found: Covariates) -> set[str]:
    """The features' columns that the user named, and those that the file does not have."""
    named = {squash(name) for name in cells.options.features}
    return {
        column
        for column, made in found.features.items()
        if named & {*map(squash, (column, *made.values, *cells.in_file(column)))} or not cells.in_file(column)
    }


def _check_timing(cells: TrialCells, found: Covariates, evidence: Evidence) -> None:
    """Ask about doubtful columns. Once the user has said which were known, leave the others out, or warn."""
    options, made = cells.options, {column for column in found.features if not cells.in_file(column)}
    doubts = doubtful_columns(evidence, cells.placed | made)
    vouched = {*found.features} if options.before else _named(cells, found)
    vouched |= {column for column in found.features.keys() - doubts.keys() if column.startswith(ADJUSTER_PREFIX)}
    # The user's word settles what a name suggests, but not what the values show.
    grave = {column: why for column, why in doubts.items() if column in vouched - made and why not in BY_NAME}
    doubts = {column: why for column, why in doubts.items() if column not in vouched}
    if doubts and options.features:
        # A randomised comparison needs no adjusters, so only what the user vouched for is kept.
        unsure = found.features.keys() - vouched if evidence.chance is not None else doubts.keys()
        found.left_out = [column for column in found.features if column in unsure]
        for column in found.left_out:
            del found.features[column]
        problem = "Columns are not among the features named, and may have come after the decision."
        cells.report.note("unused columns", len(found.left_out), problem, "Left out.", found.left_out)
    elif options.ignore:
        grave |= doubts
    elif doubts:
        doubt = f"which columns were known before treatment? Some may not have been: {_reasons(doubts, 20)}."
        if rest := [column for column in found.features if column not in doubts and cells.in_file(column)]:
            doubt += f" Check the others too: {listing(rest, 40)}."
        if cells.stage is not None:
            doubt += " One that was measured between two stages can be placed with --known-from COLUMN=STAGE."
        choices = (name for column in doubts for name in cells.in_file(column))
        cells.add_question(doubt, "ignore", choices, _reasons(doubts, 20))
    if grave:
        found.warnings.append(f"Check what was known before treatment: {_reasons(grave, 3)}.")


def _reasons(doubts: Mapping[str, str], most: int) -> str:
    by_reason: dict[str, list[str]] = {}
    for column, reason in doubts.items():
        by_reason.setdefault(reason, []).append(quote(column))
    return "; ".join(
        f"{'each of ' * (len(columns) > 1)}{listing(columns, most)} {reason}" for reason, columns in by_reason.items()
    )


def _evidence(cells: TrialCells, decisions: Decisions, shape: Shape, found: Covariates, people: np.ndarray) -> Evidence:
    name, outcome, outcome_row = cells.name("reward"), decisions.outcome, shape.outcome_row
    if shape.final:
        outcome_row = pd.Series(outcome_row).groupby(shape.episodes["episode"].to_numpy()).transform("max").to_numpy()
    allowed = (decisions.available[shape.rows] == 1) & ~shape.padding
    rows = shape.rows[allowed]
    by_name = all(TRIAL_COLUMNS[role].rank(cells.mapping[role]) in (0, 1, 2) for role in ("action", "reward"))
    plain = by_name and not (cells.options.treated or cells.sources)
    return Evidence(
        rows,
        found.features,
        pd.factorize(people)[0],
        decisions.action[rows],
        [each[outcome_row[allowed]] for each in (outcome.values, outcome.event) if each is not None],
        None if decisions.probability is None else decisions.probability[rows],
        cells.mapping["action"],
        name,
        familiar=plain and (not shape.single or squash(name) == "reward"),
        single=shape.single,
    )
