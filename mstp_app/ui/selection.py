"""Choosing the people and dates of the analysis."""

from __future__ import annotations

import streamlit as st

from mstp_app.ui.parts import plain
from mstp_app.ui.people import choose_people_and_dates
from mstp_app.ui.workspace import Workspace


def selection_control(work: Workspace) -> None:
    """Draw this before the episodes are made, so that a choice which leaves none can be undone."""
    cohort, chosen = work.cohort, work.selection
    assert cohort is not None
    with st.expander("People and dates", key="selection"):
        choose_people_and_dates(cohort, chosen, work.select, f"analysis-{work.data_number}")
    if chosen:
        who = f"{len(chosen.subjects)} of {len(cohort.people)} people" if chosen.subjects else "everyone"
        st.caption(plain(f"The analysis uses {who}" + (f", for {chosen.dates}." if chosen.dated else ".")))
