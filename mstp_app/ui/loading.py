"""The Data page's controls: uploads, open questions and column mappings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from data_prep import CHOICES, FORMAT_NAMES, DataError, ReadOptions, is_episode_table, survey_table
from mstp_app.ui.mapper import template_button
from mstp_app.ui.parts import grid, guarded, plain
from mstp_app.ui.workspace import Workspace

_OPTION_NAMES = {
    "date_order": "Date order",
    "glucose_unit": "Glucose unit",
    "carb_unit": "Carbohydrate unit",
    "decimal_mark": "Decimal mark",
}
_UNUSED = "(not used)"


def uploader(work: Workspace) -> None:
    """Takes the files at once, then empties itself, so that the next drop starts afresh."""
    turn = st.session_state.setdefault("upload-turn", 0)
    files = st.file_uploader(
        "Drop files here: device exports, study files, spreadsheets, zips, or a trial's own table",
        accept_multiple_files=True,
        key=f"upload-{turn}",
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Use the simulated trial", on_click=work.use_demo, icon=":material/science:")
        st.button("Use simulated everyday logs", on_click=work.use_demo, args=("everyday",), icon=":material/science:")
        template_button()
        add = bool(work.reading.uploads) and st.toggle("Add new files to the ones already read")
    if files:
        with st.spinner("Reading the files"):
            work.upload([(file.name, file.getvalue()) for file in files], add)
            st.session_state["upload-turn"] = turn + 1
        st.rerun()


def formats() -> None:
    st.markdown(
        f"Logs are recognised by their content: {plain(', '.join(FORMAT_NAMES))}, or any CSV, TSV or Excel table. "
        "Glucose alone is enough for a review; learning a rule also takes boluses. For a trial's own table, of any "
        "kind, you are asked five questions."
    )


def holds_a_trial(work: Workspace) -> bool:
    """Whether the uploads are a table for the mapper, even if it cannot be read yet."""
    uploads, options = work.reading.uploads, work.reading.options

    def look() -> bool:
        try:
            return is_episode_table(uploads, options) and survey_table(uploads, options).n_rows > 0
        except DataError:
            return False

    return work.remember("is-trial", (hash(tuple(uploads)), repr(options)), look)


def trial_switch(work: Workspace) -> None:
    """For one table that was taken for a log."""
    if len(work.reading.uploads) == 1 and work.reading.options.kind != "trial":
        as_trial = guarded(work.read, options=ReadOptions(kind="trial"))
        st.button("It is a trial's table, not a log", on_click=as_trial, type="tertiary", icon=":material/table:")


def questions(work: Workspace) -> None:
    """What the files could not settle. No answer is chosen in advance."""
    reading = work.reading
    with st.form("questions"):
        st.warning(
            "The files leave something open. Nothing is read from them until you answer.", icon=":material/help:"
        )
        answers = [
            st.selectbox(plain(question.message), question.choices, None, key=f"answer-{k}-{hash(question)}")
            for k, question in enumerate(reading.questions)
        ]
        if st.form_submit_button("Read with these answers", type="primary"):
            options = reading.options
            for question, answer in zip(reading.questions, answers, strict=True):
                options = options if answer is None else options.answer(question, answer)
            work.read(options=options)
            st.rerun()


def files_and_columns(work: Workspace) -> None:
    """How each file was read, and a form to correct it."""
    files = {file.file: file for file in work.cohort.files} if work.cohort and not work.reading.error else {}
    if not files:
        _correction_form(work, "", (), (), {})
        return
    rows = [(file.file, file.format or "not used", file.rows, ", ".join(file.subjects[:5])) for file in files.values()]
    grid(pd.DataFrame(rows, columns=["File", "Read as", "Rows", "People"]), height=min(38 + 35 * len(rows), 215))
    file = files[st.selectbox("Correct a file", list(files))]
    _correction_form(work, file.file, file.roles, file.columns, file.mapping)


def _correction_form(
    work: Workspace, file: str, roles: Sequence[str], columns: Sequence[str], mapping: Mapping[str, str]
) -> None:
    options, key = work.reading.options, f"{work.data_number}-{file}"
    own = options.for_file(file)
    with st.form(f"correct-{key}"):
        cells, chosen = st.columns(4), {}
        changes: dict[str, Any] = {}
        for k, role in enumerate(roles):
            offered = [_UNUSED, *columns]
            now = offered.index(mapping[role]) if mapping.get(role) in columns else 0
            picked = cells[k % 4].selectbox(
                f"Column for {role.replace('_', ' ')}", offered, now, key=f"column-{role}-{key}"
            )
            if picked != offered[now]:
                chosen[role] = "" if picked == _UNUSED else picked
        for cell, name in zip(st.columns(4), _OPTION_NAMES, strict=True):
            values = [None, *CHOICES[name]]
            changes[name] = cell.selectbox(
                _OPTION_NAMES[name],
                values,
                values.index(getattr(own, name)),
                lambda v: v or "Detect",
                key=f"{name}-{key}",
            )
        cells = st.columns(4)
        changes["timezone"] = cells[0].text_input("Time zone", own.timezone, placeholder="Europe/Madrid") or None
        changes["subject"] = cells[1].text_input("Whose file", own.subject, placeholder="Detect") or None
        changes["grams_per_serving"] = cells[2].number_input(
            "Grams in a serving", 1.0, 100.0, own.grams_per_serving, placeholder="10"
        )
        everywhere = not file or st.checkbox("Apply to every file")
        if st.form_submit_button("Read again"):

            def read() -> None:
                corrected = ReadOptions(**changes, columns={**own.columns, **chosen})
                merged = corrected if everywhere else replace(options, files={**options.files, file: corrected})
                work.read(options=replace(merged, kind=options.kind))

            guarded(read)()
            st.rerun()
