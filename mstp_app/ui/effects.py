"""The Results tabs that ask whether treatment works and for whom, and that describe a trial's data."""

from __future__ import annotations

import pandas as pd
import streamlit as st

from mstp_app.figures.effects import forest, survival_curves
from mstp_app.pipeline.labels import Labels
from mstp_app.trials.wording import Section, TrialWords
from mstp_app.ui.parts import bullets, chart, grid, kept, plain, small_table
from mstp_app.wording import effects_wording as words

MOST_ROWS_SHOWN = 30


def effects_section(effects: pd.DataFrame, labels: Labels, trial: TrialWords | None = None) -> None:
    if names := words.outcome_names(effects, labels):
        outcome = next(iter(names))
        if len(names) > 1:
            outcome = kept(
                st.selectbox, "Outcome", "effect-outcome", outcome, options=list(names), format_func=names.get
            )
        bullets(words.outcome_sentences(effects, outcome, labels))
        chart(forest(effects, outcome, labels), "effects")
        st.caption(plain(words.basis(labels)))
        with st.expander("The effect by every feature, as a table"):
            grid(words.effect_table(effects, labels, outcome, most=None))
            st.caption(words.EXPLANATION)
    else:
        bullets(words.effect_sentences(effects, labels))
    for section in trial.effect_sections() if trial else ():
        _show(section)


def trial_data_section(trial: TrialWords) -> None:
    if trial.trial.curves is not None:
        st.markdown("##### Kaplan–Meier curves")
        chart(survival_curves(trial), "survival")
    for section in trial.data_sections():
        _show(section)


def _show(section: Section) -> None:
    st.markdown(f"##### {section.title}\n{plain(' '.join(section.sentences))}")
    if section.table is not None:
        (small_table if len(section.table) <= MOST_ROWS_SHOWN else grid)(section.table)
