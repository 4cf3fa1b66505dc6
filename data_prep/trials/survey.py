"""A first look at a trial's table, for asking about it before it can be read."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.sources import Sources
from data_prep.trials.decisions import read_arms
from data_prep.trials.layout import lay_out
from data_prep.trials.opening import Content, choose_rows, read_tables
from data_prep.trials.outcome import in_words
from data_prep.trials.values import levels_of

_PREVIEW_ROWS, _MOST_VALUES = 50, 50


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
        tables: The names of the file's tables, if it has several.
        values: The values of each column that has few, before any rows are chosen.
        content: The opened files. A survey can stand in for its source, so that they are not opened again.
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
    _: KW_ONLY
    tables: tuple[str, ...] = ()
    values: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    content: Content | None = field(default=None, repr=False)


def content_of(source: Sources | pd.DataFrame | TableSurvey) -> Content:
    if not isinstance(source, TableSurvey):
        return read_tables(source)
    assert source.content is not None
    return source.content


def survey_table(source: Sources | pd.DataFrame | TableSurvey, options: ReadOptions | None = None) -> TableSurvey:
    """Look at a table without asking anything. Answers that do not fit it are passed over.

    Raises:
        DataError: The source holds no table.
    """
    tables, _ = content = content_of(source)
    names = tuple(table.place for _, table in tables) if len(dict(tables)) == 1 < len(tables) else ()
    options = (options or ReadOptions()).for_file(tables[0][0])
    try:
        cells = choose_rows(content, replace(options, where={}))
    except AmbiguityError:
        cells = choose_rows(content, replace(options, where={}, table=names[0] if names else None))
    table, file = cells.table, cells.report.file
    preview = pd.DataFrame({name: own[:_PREVIEW_ROWS].fill_null("").to_pylist() for name, own in table.columns.items()})
    few = [column for column, own in table.columns.items() if len(own.unique()) <= _MOST_VALUES]
    values = {column: tuple(levels_of(cells.peek(column), "value")[0]) for column in few}
    seen = TableSurvey(file, len(table), preview, {}, {}, (), (), (), {}, tables=names, values=values, content=content)
    with suppress(DataError):
        cells = lay_out(choose_rows(content, options))
        mapping = {role: own for role, column in cells.mapping.items() if (own := cells.in_file(column))}
        if cells.one_row_each or cells.sources:
            mapping.setdefault("subject", ())
        levels, level = levels_of(cells, "action")
        counts = dict(zip(levels, np.bincount(level[level >= 0]).tolist(), strict=True))
        words = tuple(levels_of(cells, "reward")[0]) if "reward" in mapping and in_words(cells) else ()
        seen = replace(seen, mapping=mapping, arms=counts, outcome_values=words, known_from=cells.known_from)
        if "action" in mapping:
            arms = read_arms(cells)
            seen = replace(seen, treated=arms.treated, control=arms.control)
    return seen
