"""Columns that put people in groups, such as hospitals, and trials that assigned whole groups to an arm."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.parsing.text import squash
from data_prep.trials.features import MOST_LEVELS
from data_prep.trials.identity import SITE

_GROUP = (
    f"{SITE}|^(cluster|practice|gp|ward|facility|hosp|provider|physician|doctor|clinician|surgeon|nurse|therapist|team|"
    "school|class(room)?|teacher|village|community|district|county|city|town|household|family|zip|post(al)?code)"
    "(id|no|nr|num|code|number|name)?$"
)
_FEWEST_IN_AN_ARM = 2
_MOST_CROSSING_OVER = 0.02


def is_named_as_group(column: str) -> bool:
    return bool(re.search(_GROUP, squash(column)))


def assigned_group(table: Table, columns: Collection[str], rows: np.ndarray, action: np.ndarray) -> str:
    """The coarsest of the columns whose groups each have one arm; empty if there is none.

    `rows` are the table's rows that are used, one for each person, and `action` is theirs.
    """
    found: dict[str, int] = {}
    for column in columns:
        level, levels = pd.factorize(distinct(table.columns[column])[1][rows])
        if not (2 * _FEWEST_IN_AN_ARM <= len(levels) <= len(rows) / 1.5 and table.filled(column)[rows].all()):
            continue
        many_words = len(levels) > MOST_LEVELS and parse_numbers(table.sample(column)).unreadable.all()
        if not (many_words or is_named_as_group(column)):
            continue
        size, treated = np.bincount(level), np.bincount(level, action)
        shared = size > 1
        n_treated = int((2 * treated > size)[shared].sum())
        if min(n_treated, shared.sum() - n_treated) < _FEWEST_IN_AN_ARM:
            continue
        # A rare treatment leaves most small groups with one arm by chance, so the yardstick is the rarer arm.
        rarer = min(treated[shared].sum(), (size - treated)[shared].sum())
        if np.minimum(treated, size - treated).sum() <= _MOST_CROSSING_OVER * rarer:
            found[column] = len(levels)
    return min(found, key=found.__getitem__, default="")
