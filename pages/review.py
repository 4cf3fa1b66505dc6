"""How is each person doing?"""

import streamlit as st

from mstp_app.analysis import review
from mstp_app.analysis.wording import Figure
from mstp_app.figures import glucose
from mstp_app.ui.frame import show
from mstp_app.ui.parts import chart, grid, headline_figures, needs, small_table, tabs
from mstp_app.ui.people import pick_day, pick_person
from mstp_app.ui.workspace import Workspace

MOST_BARS = 50


def body(work: Workspace) -> None:
    cohort, units = work.cohort, work.units
    if cohort is None:
        needs("This page needs glucose logs. Load some, or use the simulated trial.", "data", "Go to Data")
        return
    metrics = work.remember("metrics", work.data_number, lambda: review.metrics_of(cohort))
    simulated = " The people are simulated." * cohort.simulated

    def everyone() -> None:
        st.markdown(review.cohort_sentence(metrics) + simulated)
        chart(glucose.time_in_ranges(metrics.head(MOST_BARS), units), "cohort")
        if len(metrics) > MOST_BARS:
            st.caption(f"The chart shows the first {MOST_BARS}; the table has everyone.")
        grid(review.cohort_table(metrics, units))
        st.caption(review.GLOSSARY)

    def one_person() -> None:
        left, right = st.columns([1, 3], vertical_alignment="bottom")
        with left:
            person = pick_person(cohort, "review")
        own = metrics.loc[person.subject]
        right.markdown(review.person_sentence(own, units) + simulated)
        if not own["sufficient"]:
            st.warning("Under 14 days or under 70% wear: these figures may not be typical.", icon=":material/warning:")
        chart(glucose.time_in_ranges(metrics.loc[[person.subject]], units), "ranges")
        left, right = st.columns([3, 2], gap="medium")
        with left:
            st.markdown("**A typical day** (AGP-style; dashed lines mark the target range)")
            chart(work.remember("profile", (id(person), units), lambda: glucose.day_profile(person, units)), "profile")
        with right:
            st.markdown("**Consensus goals**")
            small_table(review.goal_table(own))
        headline_figures(
            [
                Figure("Glucose management indicator", f"{own['gmi']:.1f}%", f"mean {units.text(own['mean'])}"),
                Figure("Glycemia risk index", f"{own['gri']:.0f}", f"IGC {own['igc']:.2f}"),
                Figure("Low events", str(own["low_events"]), f"LBGI {own['lbgi']:.1f}"),
                Figure("High events", str(own["high_events"]), f"HBGI {own['hbgi']:.1f}"),
            ]
        )
        st.caption(review.GLOSSARY)
        with st.expander("Each low and high event"):
            grid(review.event_table(person, units))

    def one_day() -> None:
        left, right = st.columns([1, 3], gap="medium")
        with left:
            person = pick_person(cohort, "review")
        with right:
            day = pick_day(person, "review")
        chart(glucose.timeline(person, day, units), "timeline")

    sections = {"Everyone": everyone} if len(metrics) > 1 else {}
    tabs("review-tabs", {**sections, "One person": one_person, "Day by day": one_day})


show("review", body)
