"""What is the rule, how sure are we, and is it better than logged practice?"""

from functools import partial

import streamlit as st

from mstp_app.ui import results_tabs, verdict
from mstp_app.ui.frame import progress, show
from mstp_app.ui.parts import plain, tabs
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.rule_card import about, rule_card

SECTIONS = {
    "The rule": results_tabs.the_rule,
    "Does it work, and for whom?": results_tabs.its_effect,
    "Its value": results_tabs.its_value,
    "Across subjects": results_tabs.across_people,
    "Checks": results_tabs.checks,
    "Settings and limits": results_tabs.how_it_was_made,
    "Report and save": results_tabs.downloads,
}


def body(work: Workspace) -> None:
    if "analysis" in work.jobs.running:
        progress(work.jobs, ["analysis"])
        st.caption("You can look at other pages while this runs.")
        return
    if ended := work.jobs.ended.pop("analysis", None):
        st.warning(plain(ended[1]), icon=":material/cancel:")
    if run := verdict.finished_run(work):
        labels = run.analysis.labels(work.units)
        verdict.verdict(run, labels)
        if card := work.remember("card", (run.number, labels.units), lambda: rule_card(run.analysis, labels)):
            verdict.rule_card(card)
        else:
            st.caption(plain(about(labels)))
        verdict.reasons_and_remedies(work, run, labels)
        st.subheader("Details", anchor=False)
        everyday = run.cohort is not None and labels.card.everyday_highs
        sections = {"What people do now": results_tabs.what_people_do, **SECTIONS} if everyday else SECTIONS
        tabs("results-tabs", {title: partial(draw, work, run, labels) for title, draw in sections.items()})


show("results", body)
