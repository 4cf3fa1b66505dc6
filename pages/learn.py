"""Why does the method work, and where does it fail?"""

from functools import partial

import streamlit as st

from mstp_app.figures.study import FIGURES, shipped_figure
from mstp_app.lessons import PITFALLS, STEPS, WORDS
from mstp_app.ui.frame import live, show
from mstp_app.ui.parts import chart, kept, tabs
from mstp_app.ui.workspace import Workspace

PAPER = "Gao, Liu and Zeng, *Asymptotic Inference for Multi-Stage Stationary Treatment Policy with Variable Selection*"


@live
def teach(work: Workspace, title: str) -> None:
    lesson, words, seed = (STEPS | PITFALLS)[title], WORDS[title], work.view.get("lesson-seed", 0)
    left, right = st.columns([2, 3], gap="large")
    with left:
        st.markdown(words["text"])
        looks = {"options": lesson.stops, "format_func": lambda stop: lesson.show(stop, work.units)}
        stop = kept(st.select_slider, words["control"], f"lesson-{title}", lesson.start, **looks)
        if lesson.random:
            again = {"lesson-seed": seed + 1}
            st.button("Simulate again", on_click=work.view.update, args=(again,), icon=":material/casino:")
    with right:
        with st.spinner("Simulating"):
            figure, reading = lesson.draw(stop, seed, work.units)
        st.markdown(f"**{reading}**")
        chart(figure.update_layout(height=360), "lesson")
    if "formula" in words:
        st.latex(words["formula"])
    st.caption(f"{words.get('symbols', '')} **In the paper:** {words['paper']}.")


def guided_example(work: Workspace) -> None:
    st.markdown(
        "**MSTP** stands for **multi-stage stationary treatment policy**: one rule that is applied at each of several "
        "decisions. Six steps show how it is learned."
    )
    titles = list(STEPS)
    numbered = {title: f"{number}\\. {title}" for number, title in enumerate(titles, start=1)}
    looks = {"format_func": numbered.get, "required": True, "wrap": True, "label_visibility": "collapsed"}
    title = kept(st.segmented_control, "Step", "lesson-step", titles[0], options=titles, **looks)
    teach(work, title)
    if title != titles[-1]:
        following = titles[titles.index(title) + 1]
        st.button(
            f"Next: {following.lower()}", on_click=work.view.update, args=({"lesson-step": following},), type="primary"
        )


def study() -> None:
    choice, words = st.columns([2, 3], gap="large", vertical_alignment="bottom")
    title = choice.selectbox("Figure", list(FIGURES), 1)
    words.caption(
        "The paper's Section 4 has two simulation scenarios, each with 50 features of which 2 matter. **Regret** is "
        "the share of the best policy's gain over a coin flip that a method misses. **Default** is this dashboard's "
        "method, **Published** is the paper's, and **PEARL** is an earlier method for a single decision. Q(0) uses no "
        "reward model, Q(1) uses the Q-function, and Q(2) minimises the variance of the estimated value."
    )
    chart(shipped_figure(title), "study")


def body(work: Workspace) -> None:
    pitfalls = {title: partial(teach, work, title) for title in PITFALLS}
    tabs("lessons", {"Guided example": partial(guided_example, work), **pitfalls, "Simulation study": study})
    st.caption(f"All data on this page are simulated. The paper is {PAPER}.")


show("learn", body)
