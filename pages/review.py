"""How is each person doing?"""

import streamlit as st

from mstp_app.pipeline.selection import Selection
from mstp_app.review.visit import USUAL_DAYS, visits_of
from mstp_app.ui.frame import show
from mstp_app.ui.parts import needs, tabs
from mstp_app.ui.people import choose_dates
from mstp_app.ui.review_tabs import GOALS_KEY, TABS_KEY, ReviewTabs
from mstp_app.ui.workspace import Workspace


def body(work: Workspace) -> None:
    cohort = work.source.cohort if work.source else None
    if cohort is None:
        needs("This page needs glucose logs. Load your own files or the simulated example.", "data", "Go to Data")
        return
    chosen = work.view.get("review-dates", Selection(days=USUAL_DAYS[0]))
    goals = work.view.get(GOALS_KEY, {})
    visits = work.remember(
        "visits", (work.data_number, chosen, *goals.items()), lambda: visits_of(cohort, chosen, goals)
    )
    review = ReviewTabs(work, cohort, chosen, visits)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        choose_dates(cohort, chosen, lambda new: work.view.update({"review-dates": new}), "review", review.shown_days())
    tabs(TABS_KEY, review.sections())


show("review", body)
