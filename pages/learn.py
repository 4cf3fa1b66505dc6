"""Why does the method work, and where does it fail?"""

from functools import partial

import streamlit as st

from mstp_app.figures.study import FIGURES, shipped_figure
from mstp_app.lessons import LESSONS
from mstp_app.ui.frame import live, show
from mstp_app.ui.parts import chart, kept, tabs
from mstp_app.ui.workspace import Workspace


@live
def teach(work: Workspace, title: str) -> None:
    lesson, draw = LESSONS[title], f"draw-{title}"
    seed = work.view.get(draw, 0)
    words, picture = st.columns([1, 2], gap="large")
    with words:
        st.markdown(f"##### {lesson.idea}", anchors=False)
        stop = kept(
            st.select_slider,
            lesson.control,
            f"lesson-{title}",
            lesson.options.index(lesson.start),
            options=range(len(lesson.options)),
            format_func=lambda k: lesson.show(lesson.options[k]),
        )
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Draw again", on_click=work.view.update, args=({draw: seed + 1},), icon=":material/casino:")
            st.caption(f"Simulated data, draw {seed + 1}")
    with picture:
        with st.spinner("Simulating"):
            figure, reading = lesson.draw(lesson.options[stop], seed, *[work.units] * lesson.shows_glucose)
        st.markdown(f"**{reading}**")
        chart(figure.update_layout(height=480), "lesson")


def study() -> None:
    choice, words = st.columns([2, 3], gap="large", vertical_alignment="bottom")
    title = choice.selectbox("Figure", list(FIGURES), 1)
    words.caption(
        "The paper's two simulated scenarios with 50 features, 2 of which matter. Regret is the share of the way from "
        "a coin flip to the best rule that is left untaken. Q(0), Q(1) and Q(2) are the three reward models."
    )
    chart(shipped_figure(title), "study")


def body(work: Workspace) -> None:
    tabs("lessons", {**{title: partial(teach, work, title) for title in LESSONS}, "The study": study})


show("learn", body)
