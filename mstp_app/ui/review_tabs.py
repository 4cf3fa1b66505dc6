"""The tabs of the glucose review."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import streamlit as st

from data_prep import Cohort
from data_prep.metrics import Period
from mstp_app.figures import days, glucose
from mstp_app.pipeline.selection import Selection
from mstp_app.review import review
from mstp_app.review.visit import EVERYTHING, GLUCOSE, INSULIN_AND_FOOD, NOTABLE_FALL, Visit, by_attention
from mstp_app.summary import PAPERS
from mstp_app.ui.habits import habits_section
from mstp_app.ui.parts import chart, headline_figures, kept, plain, small_table
from mstp_app.ui.people import pick_day
from mstp_app.ui.totals import data_warnings, figures_grid, warn
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.wording import Figure

TABS_KEY = "review-tabs"
MOST_BARS = 50
MOST_ROWS_IN_VIEW = 20
_PERSON, _DAY = "review-person", "review-day"
_HEADLINES = {
    "time_in_range": "Time in range",
    "time_below_range": "Time below range",
    "mean": "Mean glucose",
    "gmi": "GMI",
}
_ORDER = (
    "First come doubtful data, then missed goals for lows, then other missed goals or a fall of "
    f"{NOTABLE_FALL} points in range, then too little data; within each, the highest glycemia risk index. "
    "A change is against as many days before."
)


@dataclass(frozen=True)
class ReviewTabs:
    """`visits` holds everyone in the `cohort`, over the `chosen` dates."""

    work: Workspace
    cohort: Cohort
    chosen: Selection
    visits: list[Visit]

    def sections(self) -> dict[str, Callable[[], None]]:
        everyone = {"Everyone": self.everyone} if len(self.visits) > 1 else {}
        own = {"One person": self.one_person, "Patterns": self.patterns, "Insulin": self.insulin, "Highs": self.highs}
        return {**everyone, **own, "Day by day": self.one_day}

    def shown_days(self) -> Period | None:
        """The dates of the person on view; None while everyone is."""
        tab = st.session_state.get(TABS_KEY) or self.work.open_tabs.get(TABS_KEY, "Everyone")
        if len(self.visits) > 1 and tab == "Everyone":
            return None
        return next((v for v in self.visits if v.subject == self.work.view.get(_PERSON)), self.visits[0]).period

    def everyone(self) -> None:
        ordered, units = by_attention(self.visits), self.work.units
        periods, dates = [visit.period for visit in ordered if visit.period], self.chosen.dates
        if periods and not self.chosen.start:
            dates = f"{dates.capitalize()} ({Period(min(p.first for p in periods), max(p.last for p in periods))})"
        simulated = " The people are simulated." * self.cohort.simulated
        st.markdown(f"**{dates}.** {review.cohort_sentence(ordered)}{simulated}")
        data_warnings(self.cohort, GLUCOSE)
        table = review.cohort_table(ordered, units)
        table.insert(0, "Open", "Open")

        def open_person() -> None:
            self.work.view[_PERSON] = ordered[st.session_state["review-open"]["row"]].subject
            st.session_state[TABS_KEY] = "One person"

        button = st.column_config.ButtonColumn("", width=64, pinned=True, key="review-open", on_click=open_person)
        figures_grid(table, {"Open": button}, height="content" if len(table) <= MOST_ROWS_IN_VIEW else 700)
        st.caption(f"{_ORDER} {review.GLOSSARY}")
        rows = {visit.subject: visit.metrics for visit in ordered if visit.metrics}
        if rows:
            chart(glucose.time_in_ranges(dict(list(rows.items())[:MOST_BARS]), units), "cohort")
        if len(rows) > MOST_BARS:
            st.caption(f"The chart shows the first {MOST_BARS}; the table has everyone.")

    def one_person(self) -> None:
        visit, units = self._visit(GLUCOSE), self.work.units
        if not self._has_readings(visit):
            return
        assert visit.metrics is not None
        warn(review.cautions(visit))
        self._figures(visit, _HEADLINES)
        rows, before = {"This period": visit.metrics}, visit.before
        if before and before.metrics:
            rows["Before"] = before.metrics
            st.caption(f"Changes are against the period before: {review.dates_sentence(before)}.")
        chart(glucose.time_in_ranges(rows, units), "ranges")
        left, right = st.columns([6, 5], gap="medium")
        with left:
            st.markdown("**A typical day** (AGP-style; dashed lines mark the target range)")
            chart(glucose.day_profile(visit.person, units, before.person if before else None), "profile")
        with right:
            st.markdown("**Consensus goals**")
            small_table(review.goal_table(visit))
        more = {"low_events": "Low events", "high_events": "High events", "gri": "Glycemia risk index"}
        self._figures(visit, more)
        indices = ", ".join(f"{key.upper()} {review.text(visit, key, units)}" for key in ("igc", "lbgi", "hbgi"))
        st.caption(f"{indices}. {review.GLOSSARY} {review.TIME_WEIGHTED * visit.metrics['time_weighted']}")
        with st.expander("Each low and high event"):
            events = review.event_table(visit.person, units)
            figures_grid(events if units.mmol else events.astype({events.columns[-1]: int}))

    def patterns(self) -> None:
        visit, units = self._visit(GLUCOSE), self.work.units
        if not self._has_readings(visit):
            return
        assert visit.period is not None
        ends = [visit.period.last - timedelta(back) for back in range(0, visit.period.days, 14)]
        with st.container(horizontal=True, vertical_alignment="bottom", horizontal_alignment="distribute"):
            heading, last = st.empty(), ends[0]
            if len(ends) > 1:
                options = {"options": ends, "format_func": lambda day: str(visit.fortnight(day)), "width": 260}
                last = kept(st.selectbox, "Two weeks", "review-fortnight", last, **options)
        heading.markdown(f"**{visit.fortnight(last)}**: each day's time in range, in brackets for a part day")
        chart(days.grid_of_days(visit.person, visit.fortnight(last), units), "days")
        st.markdown("**Hour by hour**: the mean glucose of each hour; blank where there are no readings")
        chart(days.heat_map(visit.person, units), "hours")

    def insulin(self) -> None:
        visit = self._visit(INSULIN_AND_FOOD)
        logged = review.amounts(visit)
        if not logged:
            st.info(review.no_amounts(visit), icon=":material/info:")
            return
        self._figures(visit, {key: f"{review.AMOUNTS[key].label} a day" for key in logged})
        compared = f"Changes are against {visit.before.period}." if visit.before else ""
        st.caption(" ".join([*review.insulin_notes(visit), compared, review.AS_LOGGED]))
        if visit.days[["insulin", "carbs"]].notna().any(axis=None):
            chart(days.daily_amounts(visit.days), "amounts")

    def highs(self) -> None:
        visit = self._visit(EVERYTHING)
        if self._has_readings(visit):
            habits_section(visit.highs, self.cohort, self.work.units, "review-highs")

    def one_day(self) -> None:
        left, right = st.columns([1, 3], gap="medium")
        with left:
            visit = self._pick()
        all_days = review.days_of(visit.record)
        if not all_days:
            st.info("This person has no glucose, insulin or meals.", icon=":material/info:")
            return
        with right:
            day = pick_day(visit.record, "review", visit.period.last if visit.period else all_days[-1])
        with st.container(horizontal=True, vertical_alignment="center"):
            for label, icon, step in (("Day before", "chevron_left", -1), ("Day after", "chevron_right", 1)):
                at = all_days.index(day) + step
                move = {_DAY: all_days[at % len(all_days)]}
                options: dict[str, Any] = {"icon": f":material/{icon}:", "disabled": not 0 <= at < len(all_days)}
                st.button(label, on_click=self.work.view.update, args=(move,), **options)
            st.markdown(review.day_sentence(visit.record, day, self.work.units) + " Simulated." * visit.simulated)
        warn(visit.warnings_about(EVERYTHING))
        chart(glucose.timeline(visit.record, day, self.work.units), "timeline")

    def _pick(self, **options: int | str) -> Visit:
        named = {visit.subject: visit for visit in self.visits}
        return named[kept(st.selectbox, "Person", _PERSON, next(iter(named)), options=list(named), **options)]

    def _visit(self, about: Collection[str]) -> Visit:
        """The person on view, with their dates and the warnings about what is to be shown."""
        with st.container(horizontal=True, vertical_alignment="center"):
            visit = self._pick(width=240, label_visibility="collapsed")
            st.markdown(f"**{plain(review.dates_sentence(visit))}**" + "  \nA simulated person" * visit.simulated)
            if visit.metrics is not None:
                self._printing(visit)
        warn(visit.warnings_about(about))
        return visit

    def _printing(self, visit: Visit) -> None:
        units, name = self.work.units, re.sub(r"\W+", "-", visit.subject).strip("-")[:60]

        def pdf(paper: str) -> bytes:
            from mstp_app.summary.page import summary_pdf

            return summary_pdf(visit, units, paper)

        with st.popover("Summary PDF", icon=":material/print:"):
            st.caption("One page about this person, for these dates.")
            for paper in PAPERS:
                file = f"glucose-summary-{name}-{visit.fortnight().last}.pdf"
                options: dict[str, Any] = {"on_click": "ignore", "icon": ":material/download:", "width": "stretch"}
                st.download_button(f"Download on {paper}", partial(pdf, paper), file, "application/pdf", **options)

    def _has_readings(self, visit: Visit) -> bool:
        if visit.metrics is None:
            st.info(review.no_readings(visit), icon=":material/info:")
        return visit.metrics is not None

    def _figures(self, visit: Visit, labels: dict[str, str]) -> None:
        units = self.work.units
        headline_figures(
            [
                Figure(label, review.text(visit, key, units), review.change_text(visit, key, units))
                for key, label in labels.items()
            ]
        )
