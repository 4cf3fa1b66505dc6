"""What is the rule, how sure are we, and is it better than what was done?"""

from functools import partial

import streamlit as st

from mstp_app.ui import results_tabs
from mstp_app.ui.answer import finished_run, first_screen
from mstp_app.ui.frame import progress, show
from mstp_app.ui.parts import plain, tabs
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.answer import answer


def body(work: Workspace) -> None:
    if "analysis" in work.jobs.running:
        progress(work.jobs, ["analysis"])
        st.caption("You can look at other pages while this runs.")
        return
    if ended := work.jobs.ended.pop("analysis", None):
        st.warning(plain(ended[1]), icon=":material/cancel:")
    if run := finished_run(work):
        labels = run.analysis.labels(work.units)
        first_screen(work, run, labels, answer(run.analysis, labels))
        sections = results_tabs.sections(run.analysis)
        tabs("results-tabs", {title: partial(draw, work, run, labels) for title, draw in sections.items()})


show("results", body)
