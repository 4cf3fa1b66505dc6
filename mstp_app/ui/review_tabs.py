"""The tabs of the glucose review."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from data_prep import Cohort
from data_prep.metrics import GOAL_SETS, Period
from mstp_app.figures import days, glucose
from mstp_app.figures.clinic import GOAL_MARKS
from mstp_app.figures.style import GREEN, RED, faint
from mstp_app.instruction.forecast import Forecaster
from mstp_app.instruction.result import Instruction, instruct
from mstp_app.pipeline.selection import Selection
from mstp_app.review import measures, tables, wording
from mstp_app.review.visit import EVERYTHING, GLUCOSE, INSULIN_AND_FOOD, Visit, by_attention, days_of
from mstp_app.summary import PAPERS
from mstp_app.ui.frame import download
from mstp_app.ui.habits import habits_section
from mstp_app.ui.parts import bound, bullets, chart, grid, headline_figures, kept, plain
from mstp_app.ui.people import pick_day
from mstp_app.ui.totals import data_warnings, figures_grid, warn
from mstp_app.ui.workspace import Workspace
from mstp_app.wording.numbers import Figure

TABS_KEY, GOALS_KEY = "review-tabs", "review-goals"
MOST_BARS = 50
MOST_ROWS_IN_VIEW = 20
_PERSON, _DAY = "review-person", "review-day"
_ORDER = (
    "People whose data may be wrong come first, then those with too many lows, then those who miss another goal. "
    "✓ marks a goal that is met, and ✗ one that is missed. Each change is from the previous period of the same length."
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
        own = {"One person": self.one_person, "Day by day": self.all_days, "Insulin": self.insulin, "Highs": self.highs}
        return {**everyone, **own, "One day": self.one_day}

    def shown_days(self) -> Period | None:
        """The dates of the person on view; None while everyone is."""
        tab = st.session_state.get(TABS_KEY) or self.work.open_tabs.get(TABS_KEY, "Everyone")
        if len(self.visits) > 1 and tab == "Everyone":
            return None
        return next((v for v in self.visits if v.subject == self.work.view.get(_PERSON)), self.visits[0]).period

    def everyone(self) -> None:
        ordered, units = by_attention(self.visits), self.work.units
        dates = self.chosen.dates.replace("each record", "each person's record")
        simulated = " The people are simulated." * self.cohort.simulated
        with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
            st.markdown(f"**{dates[0].upper()}{dates[1:]}.**  \n{wording.cohort_sentence(ordered)}{simulated}")
            self._choose_goals(ordered, "Goals for everyone")
        data_warnings(self.cohort, GLUCOSE)
        self._table(ordered)
        st.caption(_ORDER)
        read = [visit for visit in ordered if visit.metrics]
        for target in dict.fromkeys(visit.goal_set.target for visit in read[:MOST_BARS]):
            rows = {visit.subject: visit.metrics or {} for visit in read[:MOST_BARS] if visit.goal_set.target == target}
            chart(glucose.time_in_ranges(rows, units), f"cohort-{target[0]}")
        if len(read) > MOST_BARS:
            st.caption(f"The chart shows the first {MOST_BARS} people. The table lists everyone.")
        with st.expander("What the terms mean"):
            bullets(wording.GLOSSARY)

    def _table(self, ordered: list[Visit]) -> None:
        """Everyone's metrics, which sort as numbers and show each goal by colour and mark."""
        units = self.work.units
        table = tables.cohort_table(ordered, units)
        table.insert(0, "Open", "Open")
        if len({visit.goals for visit in ordered}) > 1:
            table.insert(3, "Goals", [visit.goal_set.label for visit in ordered])
        styled, colours = table.style.format(precision=1, na_rep="–"), pd.DataFrame("", table.index, table.columns)
        for row, visit in enumerate(ordered):
            for key, met in visit.met.items():
                cell, words = (row, tables.heading(key, units)), measures.text(visit, key, units).rstrip("%")
                styled.format(f"{GOAL_MARKS[met]} {words}".format, subset=cell)
                colours.loc[cell] = f"background-color: {faint(GREEN, 0.13) if met else faint(RED, 0.22)}"

        def open_person() -> None:
            self.work.view[_PERSON] = ordered[st.session_state["review-open"]["row"]].subject
            st.session_state[TABS_KEY] = "One person"

        changes = [name for name in table if name.endswith("change")]
        columns = {
            "Open": st.column_config.ButtonColumn("", width=64, pinned=True, key="review-open", on_click=open_person),
            "Person": st.column_config.TextColumn(pinned=True),
            "Attention": "What needs attention",
            **dict.fromkeys(changes, "Change"),
        }
        styled.format("{:+}", subset=changes, na_rep="–").apply(lambda _: colours, axis=None)
        height = "content" if len(table) <= MOST_ROWS_IN_VIEW else 700
        grid(styled, column_config=columns, placeholder="–", height=height)

    def one_person(self) -> None:
        visit, units = self._visit(GLUCOSE), self.work.units
        if not self._has_readings(visit):
            return
        assert visit.metrics is not None
        warn(wording.cautions(visit))
        self._goals(visit)
        lines = [f"**{found}** {size}" if found else size for found, size in wording.patterns(visit)]
        st.markdown("  \n".join(lines))
        chart(glucose.day_profile(visit, units), "profile")
        previous = f" The previous period is {wording.dates_sentence(visit.before)}." if visit.before else ""
        st.caption(
            "All days are laid over one another, as in an ambulatory glucose profile (AGP). The dashed lines mark the "
            f"target range. Patterns count only the days with readings at that time.{previous}"
        )
        rows = {"This period": visit, "Previous period": visit.before}
        chart(glucose.time_in_ranges({name: v.metrics for name, v in rows.items() if v and v.metrics}, units), "ranges")
        self._corrections(visit)
        counts = {"low_events": "Number of lows", "high_events": "Number of highs", "gri": "Glycemia risk index (GRI)"}
        self._figures(visit, counts)
        indices = ", ".join(f"{key.upper()} {measures.text(visit, key, units)}" for key in ("igc", "lbgi", "hbgi"))
        with st.expander("Other indices, and what the terms mean"):
            bullets([f"{indices}.", *wording.GLOSSARY, *[wording.TIME_WEIGHTED] * visit.metrics["time_weighted"]])
        with st.expander("List each low and high"):
            figures_grid(tables.event_table(visit, units))

    def _goals(self, visit: Visit) -> None:
        """A tile for each goal, then mean glucose and GMI."""
        units = self.work.units
        tiles: list[dict[str, Any]] = [
            {
                "label": wording.goal_label(visit, key, units),
                "value": measures.text(visit, key, units),
                "delta": f"{GOAL_MARKS[met]} {'Met' if met else 'Missed'}",
                "delta_color": "green" if met else "red",
                "delta_description": f"goal {wording.goal_text(visit, key)}{self._was(visit, key, ' · was ')}",
            }
            for key, met in visit.met.items()
        ]
        for label, keys in {"Mean glucose": ["mean"], "GMI (estimated HbA1c)": ["gmi", "gmi_mmol_mol"]}.items():
            value = " · ".join(measures.text(visit, key, units) for key in keys)
            tiles.append({"label": label, "value": value, "delta_description": self._was(visit, keys[0])})
        for at in range(0, len(tiles), 4):
            for column, tile in zip(st.columns(4), tiles[at : at + 4], strict=False):
                column.metric(**tile, delta_arrow="off")

    def all_days(self) -> None:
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
        heading.markdown(f"**{visit.fortnight(last)}**: each day's time in range, in brackets if readings are missing")
        chart(days.grid_of_days(visit.person, visit.fortnight(last), units, visit.goals), "days")
        st.markdown("**Hour by hour**: the colour shows each hour's mean glucose. Blank hours have no readings.")
        chart(days.heat_map(visit.person, units, visit.goals), "hours")

    def insulin(self) -> None:
        visit = self._visit(INSULIN_AND_FOOD)
        logged = measures.amounts(visit)
        if not logged:
            st.info(wording.no_amounts(visit), icon=":material/info:")
            return
        self._figures(visit, {key: f"{measures.AMOUNTS[key].label} a day" for key in logged})
        compared = f"The previous period is {visit.before.period}." if visit.before else ""
        st.caption(" ".join([*wording.insulin_notes(visit), compared, wording.AS_LOGGED]))
        if visit.days[[*measures.INSULINS, "carbs"]].notna().any(axis=None):
            chart(days.daily_amounts(visit.days), "amounts")

    def highs(self) -> None:
        visit = self._visit(EVERYTHING)
        if self._has_readings(visit):
            self._corrections(visit)
            habits_section(visit.highs, self.cohort, self.work.units, "review-highs")

    def one_day(self) -> None:
        left, right = st.columns([1, 3], gap="medium")
        with left:
            visit = self._pick()
        all_days = days_of(visit.record)
        if not all_days:
            st.info("This person has no glucose, insulin or meals.", icon=":material/info:")
            return
        with right:
            day = pick_day(visit.record, "review", visit.period.last if visit.period else all_days[-1])
        with st.container(horizontal=True, vertical_alignment="center"):
            for label, icon, step in (("Previous day", "chevron_left", -1), ("Next day", "chevron_right", 1)):
                at = all_days.index(day) + step
                move = {_DAY: all_days[at % len(all_days)]}
                options: dict[str, Any] = {"icon": f":material/{icon}:", "disabled": not 0 <= at < len(all_days)}
                st.button(label, on_click=self.work.view.update, args=(move,), **options)
            st.markdown(wording.day_sentence(visit, day, self.work.units) + " Simulated." * visit.simulated)
        warn(visit.warnings_about(EVERYTHING))
        chart(glucose.timeline(visit.record, day, self.work.units, visit.goals), "timeline")

    def _pick(self, **options: int | str) -> Visit:
        named = {visit.subject: visit for visit in self.visits}
        return named[kept(st.selectbox, "Person", _PERSON, next(iter(named)), options=list(named), **options)]

    def _visit(self, about: Collection[str]) -> Visit:
        """The person on view, with their dates and the warnings about what is to be shown."""
        with st.container(horizontal=True, vertical_alignment="center"):
            visit = self._pick(width=190, label_visibility="collapsed")
            self._choose_goals([visit], "Goals for this person")
            st.markdown(f"**{plain(wording.dates_sentence(visit))}**" + "  \nA simulated person" * visit.simulated)
            if visit.metrics is not None:
                self._printing(visit)
        warn(visit.warnings_about(about))
        return visit

    def _choose_goals(self, visits: list[Visit], label: str) -> None:
        """Each person keeps their own goals. The box is empty when these people's differ."""

        def store(goals: str | None) -> None:
            new = {visit.subject: goals for visit in visits if goals}
            self.work.view[GOALS_KEY] = self.work.view.get(GOALS_KEY, {}) | new

        names = {key: f"Goals: {goals.label.lower()}" for key, goals in GOAL_SETS.items()}
        shared = visits[0].goals if len({visit.goals for visit in visits}) == 1 else None
        looks = {"placeholder": "Goals differ by person", "label_visibility": "collapsed", "width": 310}
        bound(
            st.selectbox,
            label,
            f"{GOALS_KEY}-{label}",
            shared,
            store,
            options=list(names),
            format_func=names.get,
            **looks,
        )

    def _instruction(self, visit: Visit) -> Instruction | None:
        """That of Results, if it is about the whole of these logs. None for someone without boluses."""
        work, run = self.work, self.work.run
        if visit.record.boluses.empty:
            return None
        if run and run.analysis.instruction and run.data_key == work.data_key and not work.selection:
            return run.analysis.instruction
        return work.remember("review-instruction", work.data_number, lambda: instruct(Forecaster(self.cohort)))

    def _corrections(self, visit: Visit) -> None:
        with st.spinner("Estimating what corrections do"):
            found = self._instruction(visit)
        if found is not None:
            title, finding, basis = map(plain, wording.corrections(visit, found, self.work.units))
            with st.container(border=True):
                st.markdown(f"**{title}**  \n{finding}")
                st.caption(basis)

    def _printing(self, visit: Visit) -> None:
        name = re.sub(r"\W+", "-", visit.subject).strip("-")[:60]

        def pdf(paper: str) -> bytes:
            from mstp_app.summary.page import summary_pdf

            return summary_pdf(visit, self.work.units, paper, self._instruction(visit))

        with st.popover("Summary PDF", icon=":material/print:"):
            st.caption("A one-page summary of this person, for these dates and goals.")
            for paper in PAPERS:
                file = f"glucose-summary-{name}-{visit.fortnight().last}.pdf"
                download(f"Download on {paper}", partial(pdf, paper), file, "application/pdf", width="stretch")

    def _has_readings(self, visit: Visit) -> bool:
        if visit.metrics is None:
            st.info(wording.no_readings(visit), icon=":material/info:")
        return visit.metrics is not None

    def _figures(self, visit: Visit, labels: dict[str, str]) -> None:
        units = self.work.units
        headline_figures(
            [Figure(name, measures.text(visit, k, units), self._was(visit, k)) for k, name in labels.items()]
        )

    def _was(self, visit: Visit, key: str, words: str = "was ") -> str:
        """The previous period's value, if the two can be compared."""
        units = self.work.units
        return words + measures.text(visit.before, key, units) if measures.change_text(visit, key, units) else ""
