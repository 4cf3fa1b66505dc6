"""What did I load, and what was wrong with it?"""

import streamlit as st

from mstp_app.pipeline.source import Source
from mstp_app.ui import loading, totals
from mstp_app.ui.frame import show
from mstp_app.ui.mapper import mapper
from mstp_app.ui.parts import grid, plain, small_table, tabs
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.data import findings_table, loaded_sentence

MOST_WRAPPED_ROWS = 60


def body(work: Workspace) -> None:
    loading.uploader(work)
    waiting = bool(work.reading.questions or work.reading.error)
    if waiting:
        unread(work)
    if work.source is not None:
        if waiting:
            st.caption("The data below were loaded earlier, and stay in use.")
        loaded(work, work.source, waiting)
    elif not waiting:
        loading.formats()


def unread(work: Workspace) -> None:
    reading = work.reading
    if reading.error:
        st.error(plain(reading.error), icon=":material/error:")
    if loading.holds_a_trial(work):
        st.subheader("Tell us about this table", anchor=False)
        mapper(work)
        return
    if reading.questions:
        loading.questions(work)
    else:
        with st.expander("Say how to read the files"):
            loading.files_and_columns(work)
    loading.undo_renaming(work)
    loading.trial_switch(work)


def loaded(work: Workspace, source: Source, waiting: bool) -> None:
    findings, table = source.findings, source.table
    totals.data_warnings(work.cohort)
    totals.warn(table.warnings if table else ())
    with st.container(horizontal=True, vertical_alignment="center"):
        st.success(loaded_sentence(source), icon=":material/check_circle:")
        if work.cohort is not None:
            st.page_link("pages/review.py", label="Review glucose", icon=":material/arrow_forward:")
        st.page_link("pages/fit.py", label="Fit a rule", icon=":material/arrow_forward:")
    if table is not None:
        st.markdown(plain(table.sentence))

    def contents() -> None:
        if table is None:
            totals.totals(work)
        else:
            grid(work.dataset().table.head(500))

    def quality() -> None:
        places = sorted({subject or file for subject, file in findings[["subject", "file"]].to_numpy()})
        place = st.selectbox("Show the details for one person or file", places, None, placeholder="Everyone", width=320)
        entries = findings_table(findings, place)
        (small_table if len(entries) <= MOST_WRAPPED_ROWS else grid)(entries)

    sections = {"What was loaded": contents}
    if len(findings):
        sections["Data quality"] = quality
    if work.reading.uploads and not waiting:
        if table is None:
            sections["Merge or rename people"] = lambda: loading.people_and_names(work)
        columns = {"Files and columns": lambda: (mapper if table else loading.files_and_columns)(work)}
        # A table that was read by guessing opens on the questions, so that the guesses are seen.
        guessed = table is not None and work.reading.options.kind is None and table.outcome_name != "reward"
        sections = columns | sections if guessed else sections | columns
    tabs("data-tabs", sections)


show("data", body)
