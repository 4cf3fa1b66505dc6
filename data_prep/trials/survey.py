"""A first look at a trial's table, for asking about it before it can be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.sources import Sources
from data_prep.trials.arms import levels_of, read_arms
from data_prep.trials.layout import lay_out
from data_prep.trials.opening import open_table
from data_prep.trials.outcome import in_words

_PREVIEW_ROWS = 50


@dataclass(frozen=True, eq=False)
class TableSurvey:
    """What can be said of a table under the answers given so far.

    Attributes:
        preview: Its first rows, as text.
        mapping: The columns for each role that is beyond doubt: one, or one for each stage. An empty `subject` says
            that every row is another person.
        arms: The rows with each value of the action column.
        treated: The values that count as treatment, if that is settled; `control` likewise.
        outcome_values: The outcome's values, if it is in words.
        known_from: Where stages stand side by side, the first at which each single column is taken as known.
    """

    file: str
    n_rows: int
    preview: pd.DataFrame
    mapping: Mapping[str, tuple[str, ...]]
    arms: Mapping[str, int]
    treated: tuple[str, ...]
    control: tuple[str, ...]
    outcome_values: tuple[str, ...]
    known_from: Mapping[str, int]


def survey_table(source: Sources | pd.DataFrame, options: ReadOptions | None = None) -> TableSurvey:
    """Look at a table without asking anything. Answers that do not fit it are passed over.

    Raises:
        DataError: The source holds no table.
    """
    report = Report()
    table = open_table(source, report)
    options = (options or ReadOptions()).for_file(report.file)
    preview = pd.DataFrame(
        {name: cells[:_PREVIEW_ROWS].fill_null("").to_pylist() for name, cells in table.columns.items()}
    )
    try:
        layout = lay_out(table, options, report.file)
    except DataError:
        return TableSurvey(report.file, len(table), preview, {}, {}, (), (), (), {})
    cells = Cells(layout.unfolded.table, layout.mapping, options, report)
    mapping = {role: names for role, column in layout.mapping.items() if (names := layout.unfolded.in_file(column))}
    if layout.one_row_each or layout.unfolded.sources:
        mapping.setdefault("subject", ())
    levels, level = levels_of(cells, "action")
    arms = dict(zip(levels, np.bincount(level[level >= 0]).tolist(), strict=True))
    words = tuple(levels_of(cells, "reward")[0]) if "reward" in mapping and in_words(cells) else ()
    return TableSurvey(
        report.file, len(table), preview, mapping, arms, *_compared(cells), words, layout.unfolded.known_from
    )


def _compared(cells: Cells) -> tuple[tuple[str, ...], tuple[str, ...]]:
    try:
        arms = read_arms(cells) if "action" in cells.mapping else None
    except DataError:
        arms = None
    return (arms.treated, arms.control) if arms else ((), ())
