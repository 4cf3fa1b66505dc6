"""Weighs a table's other columns against its decisions: which are features or adjusters, and what must be asked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.text import squash
from data_prep.trials.adjusters import Compared, find_adjusters
from data_prep.trials.covariates import Covariates, read_covariates, settle_timing
from data_prep.trials.decisions import Decisions
from data_prep.trials.features import Features
from data_prep.trials.layout import Layout
from data_prep.trials.outcome import check_direction
from data_prep.trials.roles import TRIAL_COLUMNS
from data_prep.trials.sentence import name_in_file
from data_prep.trials.shapes import Shape
from data_prep.trials.timing import Evidence, is_censored


def settle_covariates(
    cells: Cells, layout: Layout, decisions: Decisions, shape: Shape, people: np.ndarray, group: str
) -> Covariates:
    """The features, adjusters and further outcomes, with the questions that their values raise."""
    name, mapping = name_in_file(cells, layout.unfolded, "reward"), cells.mapping
    found = read_covariates(cells, layout.unfolded, decisions.usable, layout.secondary, layout.categorical)
    found.features.pop(group, None)
    if shape.baseline is not None and np.isfinite(before := shape.baseline[decisions.usable]).mean() > 0.5:
        values = np.where(np.isnan(shape.baseline), np.nanmedian(before), shape.baseline)
        found.features[f"{name} at baseline"] = Features({f"{name} at baseline": values})
    # Written for this program, by it or by someone who knows what it takes.
    tidy = not layout.unfolded.sources and all(
        mapping.get(role) == role for role in ("episode", "stage", "action", "reward")
    )
    if tidy and decisions.chance.values is not None:
        return found
    rows, evidence = _evidence(cells, layout, decisions, shape, found)
    if not tidy:
        others = {key: values for features in evidence.features.values() for key, values in features.items()}
        named = "reward" in cells.options.columns
        found.warnings += filter(None, [check_direction(cells, name, named, evidence.reward, others)])
        if is_censored(name, [*cells.table.columns, *layout.ignored]):
            found.warnings.append(f"{name} is used as it stands: a time that was cut short is not told from an event.")
        # Arms that were assigned to whole groups differ by more than the chance of single people allows.
        settle_timing(cells, layout.unfolded, found, replace(evidence, chance=None) if group else evidence)
    if evidence.chance is None and not cells.questions:
        time = [mapping["time"]] if "time" in mapping and not tidy else []
        columns = [column for column in (*found.offered, *time) if column not in (*found.left_out, group)]
        known = {column: layout.unfolded.known(column) for column in columns}
        compared = Compared(evidence, rows, pd.factorize(people)[0])
        found.adjusters, warnings = find_adjusters(cells, known, found.features, compared, tidy)
        found.warnings += warnings
    return found


def _evidence(
    cells: Cells, layout: Layout, decisions: Decisions, shape: Shape, found: Covariates
) -> tuple[np.ndarray, Evidence]:
    """The table's rows at which treatment was allowed, and what they show."""
    name, mapping, outcome_row = name_in_file(cells, layout.unfolded, "reward"), cells.mapping, shape.outcome_row
    if shape.final:
        outcome_row = pd.Series(outcome_row).groupby(shape.episodes["episode"].to_numpy()).transform("max").to_numpy()
    row = shape.episodes.index.to_numpy()
    allowed = (decisions.available[row] == 1) & ~shape.padding
    row, chance = row[allowed], decisions.chance.values
    by_name = all(TRIAL_COLUMNS[role].rank(mapping[role]) in (0, 1, 2) for role in ("action", "reward"))
    plain = by_name and not (cells.options.treated or layout.unfolded.sources)
    single = not shape.episodes["stage"].any()
    return row, Evidence(
        {column: {key: values[row] for key, values in made.values.items()} for column, made in found.features.items()},
        decisions.action[row],
        decisions.reward[outcome_row[allowed] if shape.final else row],
        None if chance is None else chance[row],
        mapping["action"],
        name,
        familiar=plain and (not single or squash(name) == "reward"),
        single=single,
    )
