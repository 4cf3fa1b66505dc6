"""Reads back, in plain words, how a table was understood and what was lost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from data_prep.readers.parsing.cells import Cells
from data_prep.trials.covariates import Covariates
from data_prep.trials.decisions import Decisions
from data_prep.trials.questions import listing
from data_prep.trials.shapes import Shape
from data_prep.trials.wide import Unfolded

MOST_LOST = 0.1


def name_in_file(cells: Cells, layout: Unfolded, role: str) -> str:
    return ", ".join(layout.in_file(cells.mapping[role])) if role in cells.mapping else ""


def read_back(
    cells: Cells,
    layout: Unfolded,
    decisions: Decisions,
    shape: Shape,
    covariates: Covariates,
    tidy: pd.DataFrame,
    ignored: Sequence[str],
) -> str:
    arms, options = decisions.arms, cells.options
    other = len(np.unique(cells.table.rows[arms.other & ~decisions.usable]))
    outcome = name_in_file(cells, layout, "reward") + shape.wording
    direction = f"{options.better or 'higher'} is better"
    if options.good_outcome:
        outcome += f", counted as 1 where it is {' or '.join(options.good_outcome)}"
    parts = [
        _who(tidy, name_in_file(cells, layout, "subject")),
        f"Treated means {name_in_file(cells, layout, 'action')} = {' or '.join(arms.treated)}, compared with "
        + " or ".join(arms.control)
        + f"; {other:,} rows with other values are left out" * bool(other),
        f"The outcome is {outcome}, and {direction}",
        f"Treatment was {decisions.chance.wording}",
        *_known(layout, covariates),
    ]
    if covariates.adjusters:
        parts.append(f"The comparison also allows for: {listing(covariates.adjusters)}")
    if left_out := [*ignored, *covariates.left_out]:
        parts.append(f"Left out: {listing(left_out)}")
    return ". ".join(parts) + "."


def _who(tidy: pd.DataFrame, column: str) -> str:
    people, episodes, stages = tidy["subject"].nunique(), tidy["episode"].nunique(), tidy["stage"].max() + 1
    who = f"{people:,} {'person' if people == 1 else 'people'}" + f" ({column})" * bool(column)
    if len(tidy) == people:
        return f"The table has {who}, with one decision each"
    if episodes == people:
        return f"The table has {who}, with up to {stages:,} decisions each"
    return f"The table has {len(tidy):,} decisions of {who}" + f", in episodes of up to {stages:,}" * int(stages > 1)


def _known(layout: Unfolded, covariates: Covariates) -> Iterator[str]:
    by_stage: dict[int, list[str]] = {}
    for column in covariates.features:
        if names := layout.in_file(column):
            by_stage.setdefault(layout.known_from.get(column, 1), []).append(" then ".join(names))
    for stage, columns in sorted(by_stage.items()):
        when = "beforehand" if stage == 1 else f"only from decision {stage} on"
        yield f"Taken as known {when}: {listing(columns)}"


def losses(cells: Cells, decisions: Decisions) -> Iterator[str]:
    """A warning if more than a tenth of the rows that belong in the comparison could not be used."""
    lost, every = decisions.lost.sum(), (decisions.lost | decisions.usable).sum()
    if lost > MOST_LOST * every:
        causes = sorted(
            (found for found in cells.report.findings if found.kind == "unusable rows"), key=lambda f: -f.count
        )
        why = "; ".join(f"{found.problem[0].lower()}{found.problem[1:-1]} in {found.count:,}" for found in causes)
        yield (
            f"{lost:,} of {every:,} rows ({lost / every:.0%}) could not be used: {why}. The result holds for the rest, "
            "who may differ from them."
        )
    yield from (
        f"{found.problem} {found.count:,} were treated as blank."
        for found in cells.report.findings
        if found.kind == "missing codes"
    )
