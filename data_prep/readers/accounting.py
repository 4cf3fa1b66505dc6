"""Says what a reader did not use, so that nothing in a table is passed over in silence."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote_some, squash
from data_prep.readers.vocabulary import LOOKS_LIKE, NOT_AN_AMOUNT


def account_for_rows(log: LogTable) -> tuple[int, int]:
    """Report the rows that were neither used nor left out for a reason, and count those used and those left out."""
    role = next((role for role in ("event_type", "time") if role in log.mapping), "")
    log.leave_out(~log.used & ~log.explained, role, "Rows hold no reading, dose, meal or activity that is used.")
    return int(log.used.sum()), int((~log.used).sum())


def name_unused_columns(log: LogTable, ignored: Mapping[str, str]) -> frozenset[str]:
    """Name each filled column without a role that seems to hold insulin, food or glucose.

    Returns:
        Which of those three the columns may hold that the format has no reason for.
    """
    reasons: dict[tuple[str, str], list[str]] = {}
    for column in log.table.columns:
        name = squash(column)
        if column in log.mapping.values() or re.search(NOT_AN_AMOUNT, name):
            continue
        quantity = next((quantity for quantity, words in LOOKS_LIKE.items() if re.search(words, name)), None)
        if quantity and _holds_something(log.table, column):
            reason = next((reason for pattern, reason in ignored.items() if re.search(pattern, name)), "")
            reasons.setdefault((reason, "" if reason else quantity), []).append(column)
    for (reason, quantity), columns in reasons.items():
        listed = quote_some(columns)
        if reason:
            log.report.note("other columns", len(columns), f"{listed}: {reason}", "Not used.")
        else:
            action = "Not used. If one should be, give it its role (--column ROLE=NAME)."
            log.report.note("unused columns", len(columns), f"Columns may hold {quantity}: {listed}.", action)
    return frozenset(quantity for _, quantity in reasons if quantity)


def _holds_something(table: Table, column: str) -> bool:
    numbers = parse_numbers(table.columns[column].drop_null().unique()[:200])
    return bool(numbers.unreadable.any() or np.nan_to_num(numbers.values).any())
