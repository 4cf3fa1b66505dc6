"""The section on what people do about highs."""

from __future__ import annotations

import streamlit as st

from data_prep import Cohort, Highs
from mstp_app.figures.episodes import after_highs
from mstp_app.figures.glucose import timeline
from mstp_app.pipeline.labels import Units
from mstp_app.ui.parts import bullets, chart, grid, kept, plain
from mstp_app.wording import habits

_WHEN = "ddd D MMM YYYY, HH:mm"


def habits_section(highs: Highs, cohort: Cohort, units: Units, key: str) -> None:
    """For everyone in `highs` or one of them. `cohort` holds the days that the list of highs opens."""
    everyone = highs
    if len(highs.subjects) > 1:
        choice = {"options": list(highs.subjects), "placeholder": "Everyone", "index": None, "width": 320}
        highs = highs.only(kept(st.selectbox, "Whose highs", f"{key}-whose", None, **choice))
    first, *followed = habits.sentences(highs, units)
    st.markdown(f"**{plain(first)}**")
    st.caption(plain(habits.definition(highs, units)))
    if len(highs.table):
        bullets(followed)
        st.info(habits.DESCRIPTION_ONLY, icon=":material/visibility:")
        if (figure := after_highs(highs, units)).data:
            chart(figure, f"{key}-after")
            st.caption("Each line is the median of at least five highs. The shading covers the middle half of them.")
        _list_of_highs(highs, cohort, units, key)
    if len(everyone.subjects) > 1 and len(everyone.table):
        st.markdown(
            "**Person by person.** A usual wait, dose or change is given only if it rests on five or more highs."
        )
        grid(habits.people_table(everyone, units))


def _list_of_highs(highs: Highs, cohort: Cohort, units: Units, key: str) -> None:
    st.markdown("**Each high.** Tick one to see its day.")
    table = habits.highs_table(highs, units)
    # A ticked row is kept by its position, so another list needs another key.
    which = hash((highs.subjects, len(table), table["Start"].iloc[0], table["Start"].iloc[-1]))
    numbers = st.column_config.NumberColumn(format=f"%.{int(units.mmol)}f")
    formats = {name: numbers for name in table if units.name in name}
    ticked = st.dataframe(
        table,
        hide_index=True,
        height=min(250, 38 + 35 * len(table)),
        column_config={"Start": st.column_config.DatetimeColumn(format=_WHEN), **formats},
        key=f"{key}-list-{which}",
        on_select="rerun",
        selection_mode="single-row",
    )
    for row in ticked.selection.rows:
        subject, start = highs.table.loc[table.index[row], ["subject", "start"]]
        person = next(person for person in cohort.people if person.subject == subject)
        st.markdown(plain(f"{subject}, {start:%a %d %b %Y}. The dotted line marks the high's start, at {start:%H:%M}."))
        day = timeline(person, start.date(), units)
        chart(day.add_vline(start, line={"dash": "dot", "width": 2, "color": "grey"}), f"{key}-day")
