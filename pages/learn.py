"""Why does the method work, and where does it fail?"""

from functools import partial

import streamlit as st

from mstp_app.figures.study import FIGURES, shipped_figure
from mstp_app.lessons import LESSONS, Lesson
from mstp_app.ui.frame import show
from mstp_app.ui.parts import chart, tabs
from mstp_app.ui.workspace import Workspace


def teach(lesson: Lesson) -> None:
    words, picture = st.columns([1, 2], gap="large")
    words.markdown(f"##### {lesson.idea}", anchors=False)
    value = words.select_slider(
        lesson.control,
        range(len(lesson.options)),
        lesson.options.index(lesson.start),
        lambda k: lesson.show(lesson.options[k]),
    )
    with picture:
        with st.spinner("Simulating"):
            figure, reading = lesson.draw(lesson.options[value])
        st.markdown(f"**{reading}**")
        chart(figure.update_layout(height=500), "lesson")


def study() -> None:
    choice, words = st.columns([2, 3], gap="large", vertical_alignment="bottom")
    title = choice.selectbox("Figure", list(FIGURES), 1)
    words.caption(
        "The paper's two simulated scenarios with 50 features, 2 of which matter. Regret is the share of the way from "
        "a coin flip to the best rule that is left untaken. Q(0), Q(1) and Q(2) are the three reward models."
    )
    chart(shipped_figure(title), "study")


def body(work: Workspace) -> None:
    tabs("lessons", {**{title: partial(teach, lesson) for title, lesson in LESSONS.items()}, "The study": study})


show("learn", body)
