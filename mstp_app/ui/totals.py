"""What was read, in figures that can be checked, and what in it looks wrong."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd
import streamlit as st

from data_prep import Cohort
from mstp_app.pipeline.selection import Selection
from mstp_app.review.tables import totals_table
from mstp_app.review.visit import EVERYTHING, visits_of, warning_text
from mstp_app.review.wording import AS_LOGGED
from mstp_app.ui.parts import grid, plain
from mstp_app.ui.workspace import Workspace

MOST_WARNINGS = 5


def warn(lines: Sequence[str]) -> None:
    """One box for all the lines, which may hold text from the user's files."""
    if lines:
        more = [f"{len(lines) - MOST_WARNINGS} more are under Data quality on the Data page."]
        shown = [*lines[:MOST_WARNINGS], *(more if len(lines) > MOST_WARNINGS else [])]
        st.warning("  \n".join(map(plain, shown)), icon=":material/warning:")


def data_warnings(cohort: Cohort | None, about: Collection[str] = EVERYTHING) -> None:
    """The implausible results that affect some of `glucose`, `boluses`, `basal` and `carbs`, if there are any."""
    found = [finding for finding in (cohort.warnings if cohort else ()) if set(finding.affects) & set(about)]
    warn([f"{finding.subject or finding.file}: {warning_text(finding)}".removeprefix(": ") for finding in found])


def totals(work: Workspace) -> None:
    """Each person's totals over everything that was loaded."""
    cohort = work.source.cohort if work.source else None
    if cohort is not None:
        table = work.remember(
            "totals",
            (work.data_number, work.units),
            lambda: totals_table(visits_of(cohort, Selection()), work.units),
        )
        figures_grid(table)
        st.caption(f"Compare these figures with the report from the device's own software. {AS_LOGGED}")


def figures_grid(table: pd.DataFrame) -> None:
    """A sortable table in which 7.0 keeps its decimal, and the names stay in view."""
    formats = dict.fromkeys(table.select_dtypes(float), st.column_config.NumberColumn(format="%.1f"))
    grid(table, column_config={**formats, "Person": st.column_config.TextColumn(pinned=True)}, placeholder="–")
