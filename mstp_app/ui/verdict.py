"""The verdict, the rule card and the rule in words, as Fit, Results and Explore show them."""

from __future__ import annotations

import pandas as pd
import streamlit as st

import mstp
from data_prep import QUESTIONS
from mstp_app.pipeline.advice import ASK_ABOUT_CORRECTIONS, WHY_CORRECTIONS
from mstp_app.pipeline.labels import Labels
from mstp_app.ui.parts import bullets, guarded, headline_figures, needs, plain, small_table
from mstp_app.ui.workspace import Run, Workspace
from mstp_app.wording import check_words, rule_words
from mstp_app.wording.rule_card import RuleCard

_BOXES = {
    "supported": (st.success, "check_circle"),
    "inconclusive": (st.info, "help"),
    "worse": (st.error, "trending_down"),
    "unreliable": (st.warning, "warning"),
}
_BADGES = {rule_words.CLEAR: "green", rule_words.DROPPED: "gray"}


def finished_run(work: Workspace) -> Run | None:
    """The run to show, after saying so if there is none or it is out of date."""
    if work.run is None:
        if work.has_data:
            needs("No rule has been fitted yet.", "fit", "Go to Fit")
        else:
            needs("There is no result yet. Run the demo, or load your own data.", "start", "Go to Start")
    elif work.out_of_date and "analysis" not in work.jobs.running:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.warning("**Out of date.** The data or settings changed after this was made.", icon=":material/history:")
            st.button("Run again", type="primary", on_click=guarded(work.start_analysis))
    return work.run


def verdict(run: Run, labels: Labels) -> None:
    evaluation = run.analysis.evaluation
    box, icon = _BOXES[evaluation.verdict]
    edge = " The result is borderline." * evaluation.borderline
    simulated = " The data are simulated." * labels.card.simulated
    box(
        f"**{evaluation.verdict.capitalize()}.** {plain(evaluation.headline)}{edge}{simulated}",
        icon=f":material/{icon}:",
    )
    for warning in labels.card.warnings:
        st.warning(plain(warning), icon=":material/report:")
    if labels.card.sentence:
        st.markdown(f"**How the table was read.** {plain(labels.card.sentence)}")


def reasons_and_remedies(work: Workspace, run: Run, labels: Labels) -> None:
    evaluation = run.analysis.evaluation
    if caveats := check_words.caveats(evaluation, labels):
        bullets(caveats)
    live = work.has_data and not work.out_of_date
    for k, remedy in enumerate(evaluation.remedies):
        if remedy.text == ASK_ABOUT_CORRECTIONS and live and work.cohort is not None:
            st.markdown(f"**What to do next.** {WHY_CORRECTIONS}")
            st.button(f"Ask instead: {QUESTIONS['correction']}", type="primary", on_click=guarded(_ask_anew, work))
        elif remedy.settings and live:
            st.button(f"Try: {plain(remedy.text)}", key=f"remedy-{k}", on_click=guarded(_try, work, remedy))
        else:
            st.markdown(f"**{'Also' if k else 'What to do next'}.** {plain(remedy.text)}")


def rule_card(card: RuleCard) -> None:
    with st.container(border=True):
        st.markdown(f"**Who and when.** {plain(card.about)}")
        headline_figures(card.figures)
        st.caption(plain(card.period))
        st.markdown(f"**The rule.** {plain(card.summary)}")
        widths = [(table.cells.map(len).max().clip(lower=14) + 8).sum() for table in card.tables]
        for column, table in zip(st.columns(widths or 1, gap="large"), card.tables, strict=False):
            with column:
                st.caption(plain(table.caption))
                small_table(table.cells)
        if card.footnote:
            st.caption(plain(card.footnote))
        st.markdown(f"**How sure.** {plain(card.fragility)} {plain(card.tailoring)}")


def rule_in_words(model: mstp.PolicyLearner, summary: pd.DataFrame, labels: Labels) -> None:
    sentences = rule_words.rule_in_words(model, summary, labels)
    if not labels.trusted:
        st.markdown(f":orange-badge[For diagnosis only] {rule_words.NO_GUIDE}")
    lines = [f"- {plain(text)} :{_BADGES.get(status, 'orange')}-badge[{status}]" for text, status in sentences]
    st.markdown("\n".join([plain(rule_words.rule_opening(model, labels)), "", *lines]))


def cautions(model: mstp.PolicyLearner) -> None:
    for caution in model.cautions_:
        st.warning(plain(caution), icon=":material/warning:")


def _try(work: Workspace, remedy: mstp.Remedy) -> None:
    work.change(**remedy.settings)
    work.start_analysis()


def _ask_anew(work: Workspace) -> None:
    work.change_episodes("correction")
    work.start_analysis()
