"""The Results section that asks whether treatment works, and for whom."""

from __future__ import annotations

import pandas as pd
import streamlit as st

from mstp_app.figures.effects import forest
from mstp_app.pipeline.labels import Labels
from mstp_app.ui.parts import bullets, chart, grid, kept, plain
from mstp_app.wording import effects_wording as words


def effects_section(effects: pd.DataFrame, labels: Labels) -> None:
    names = words.outcome_names(effects, labels)
    if not names:
        bullets(words.effect_sentences(effects, labels))
        return
    outcome = next(iter(names))
    if len(names) > 1:
        outcome = kept(st.selectbox, "Outcome", "effect-outcome", outcome, options=list(names), format_func=names.get)
    bullets(words.outcome_sentences(effects, outcome, labels))
    chart(forest(effects, outcome, labels), "effects")
    st.caption(plain(words.basis(labels)))
    with st.expander("The effect by every feature, as a table"):
        grid(words.effect_table(effects, labels, outcome, most=None))
        st.caption(words.EXPLANATION)
