"""What did I load, and what was wrong with it?"""

import streamlit as st

from mstp_app.analysis import review, wording
from mstp_app.ui import loading
from mstp_app.ui.frame import show
from mstp_app.ui.parts import grid, plain, small_table, tabs
from mstp_app.ui.workspace import Workspace

MOST_WRAPPED_ROWS = 60


def body(work: Workspace) -> None:
    loading.uploader(work)
    reading, source = work.reading, work.source
    if reading.questions:
        loading.questions(work)
    elif reading.error:
        st.error(plain(reading.error), icon=":material/error:")
        with st.expander("Say how to read the files"):
            loading.files_and_columns(work)
    if source is None:
        st.markdown(
            "Formats are recognised by their content: OhioT1DM, AZT1D, HUPA-UCM, T1D-UOM, Dexcom Clarity, LibreView, "
            "Nightscout, Glooko and iglu, or any CSV, TSV or Excel table. Glucose alone is enough for a review; "
            "learning a rule also takes boluses."
        )
        return
    waiting = bool(reading.questions or reading.error)
    if waiting:
        st.caption("The data below were loaded earlier, and stay in use.")
    findings = source.findings
    with st.container(horizontal=True, vertical_alignment="center"):
        st.success(wording.loaded_sentence(source), icon=":material/check_circle:")
        if work.cohort is not None:
            st.page_link("pages/review.py", label="Review glucose", icon=":material/arrow_forward:")
        st.page_link("pages/fit.py", label="Fit a rule", icon=":material/arrow_forward:")

    def contents() -> None:
        grid(review.people_table(work.cohort) if work.cohort else work.dataset().table.head(500))

    def quality() -> None:
        places = sorted({subject or file for subject, file in findings[["subject", "file"]].to_numpy()})
        place = st.selectbox("Examples for one subject or file", places, None, placeholder="Everyone", width=320)
        table = wording.findings_table(findings, place)
        (small_table if len(table) <= MOST_WRAPPED_ROWS else grid)(table)

    sections = {"What was loaded": contents}
    if len(findings):
        sections["Data quality"] = quality
    if reading.uploads and not waiting:
        sections["Files and columns"] = lambda: loading.files_and_columns(work)
    tabs("data-tabs", sections)


show("data", body)
