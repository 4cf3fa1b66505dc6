"""The top of Results: the verdict, the sentence that it is about, its figures, two charts and what to do next."""

from __future__ import annotations

import streamlit as st

import mstp
from data_prep import QUESTIONS
from mstp_app.figures.answer import answer_charts
from mstp_app.pipeline.advice import WHY_CORRECTIONS, needs_other_question
from mstp_app.pipeline.labels import Labels
from mstp_app.ui.parts import bullets, chart, guarded, needs, plain
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording.answer import Answer
from mstp_app.wording.numbers import Figure

_BOXES = {"green": st.success, "amber": st.warning, "blue": st.info, "red": st.error}
_ICONS = {"supported": "check_circle", "inconclusive": "help", "worse": "trending_down", "unreliable": "block"}
# A warning of more words than this waits inside its box, so that the answer still fits on one screen.
LONGEST_WARNING = 22


def finished_run(work: Workspace) -> Run | None:
    """The run to show, after saying so if there is none or it is out of date."""
    if work.run is None:
        if work.has_data:
            needs("No rule has been fitted yet.", "fit", "Go to Fit")
        else:
            needs("There is no result yet. Run the demo, or load your own data.", "start", "Go to Start")
    elif work.out_of_date and "analysis" not in work.jobs.running:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.warning(
                "**Out of date.** The data or settings have changed since this was run.", icon=":material/history:"
            )
            st.button("Run again", type="primary", on_click=guarded(work.start_analysis))
    return work.run


def first_screen(work: Workspace, run: Run, labels: Labels, found: Answer) -> None:
    with st.container(key="answer", gap="xsmall"):
        verdict_box(found)
        _warnings(found.warnings)
        st.subheader(plain(found.sentence), anchor=False)
        if found.detail:
            st.markdown(plain(found.detail))
        figure_row(found.figures)
        if not found.figures:
            _next_steps(work, run, found.remedies[:1])
        charts = work.remember("answer-charts", (run.number, labels.units), lambda: answer_charts(run.analysis, labels))
        for column, (key, figure) in zip(st.columns(2, gap="medium"), charts.items(), strict=False):
            with column:
                chart(figure, key)
        with st.container(horizontal=True, horizontal_alignment="distribute"):
            st.caption(plain(found.footnote), width="content")
            st.caption(plain(found.source), width="content")
        rest = found.remedies[0 if found.figures else 1 :]
        if rest or found.caveats or labels.card.sentence:
            with st.expander("Limits and next steps" if rest else "Limits of this answer"):
                if labels.card.sentence:
                    st.markdown(f"**How the table was read.** {plain(labels.card.sentence)}")
                bullets(found.caveats)
                _next_steps(work, run, rest)


def verdict_box(found: Answer) -> None:
    icon = "error" if found.borderline else _ICONS[found.verdict]
    _BOXES[found.tone](f"**{found.title}.** {plain(found.headline)}", icon=f":material/{icon}:")


def figure_row(figures: list[Figure]) -> None:
    for column, figure in zip(st.columns(3), figures, strict=False):
        column.metric(plain(figure.label), plain(figure.value), plain(figure.bracketed), "off", delta_arrow="off")


def _warnings(warnings: tuple[str, ...]) -> None:
    if not warnings:
        return
    title = f"{len(warnings)} warning{'s' * (len(warnings) > 1)} about the data"
    if len((first := warnings[0].split(". ")[0].removesuffix(".")).split()) <= LONGEST_WARNING:
        title = f"{first}." + f" (And {len(warnings) - 1} more.)" * (len(warnings) > 1)
    with st.expander(f":orange[{plain(title)}]", icon=":material/report:"):
        bullets(warnings)


def _next_steps(work: Workspace, run: Run, remedies: tuple[mstp.Remedy, ...]) -> None:
    """A step that the dashboard can take is a button."""
    live, evaluation = work.has_data and not work.out_of_date, run.analysis.evaluation
    other_question = live and work.cohort is not None and needs_other_question(evaluation, run.analysis.card)
    for remedy in remedies:
        if other_question and remedy == evaluation.remedies[0]:
            st.markdown(f"**What to do next.** {WHY_CORRECTIONS}")
            st.button(f"Ask instead: {QUESTIONS['correction']}", type="primary", on_click=guarded(_ask_anew, work))
        elif remedy.settings and live:
            st.button(f"Try: {plain(remedy.text)}", key=f"remedy-{remedy.kind}", on_click=guarded(_try, work, remedy))
        else:
            st.markdown(f"**What to do next.** {plain(remedy.text)}")


def _try(work: Workspace, remedy: mstp.Remedy) -> None:
    work.change(**remedy.settings)
    work.start_analysis()


def _ask_anew(work: Workspace) -> None:
    work.change_episodes("correction")
    work.start_analysis()
