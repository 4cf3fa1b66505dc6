"""The Data page's controls: uploads, open questions and column mappings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from data_prep import ReadOptions
from data_prep.readers.options import CHOICES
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
        "Drop files here: device exports, study files, spreadsheets, zips, or a trial's episode table",
        accept_multiple_files=True,
        key=f"upload-{turn}",
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Use the simulated trial", on_click=work.use_demo, icon=":material/science:")
        add = bool(work.reading.uploads) and st.toggle("Add new files to the ones already read")
    if files:
        with st.spinner("Reading the files"):
            work.upload([(file.name, file.getvalue()) for file in files], add)
            st.session_state["upload-turn"] = turn + 1
        st.rerun()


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
    source = work.source
    if source is not None and source.table is not None and not work.reading.error:
        table = source.table
        _correction_form(work, table.file, table.roles, table.columns, table.mapping, logs=False)
        return
    files = {file.file: file for file in work.cohort.files} if work.cohort and not work.reading.error else {}
    if not files:
        _correction_form(work, "", (), (), {}, logs=True)
        return
    rows = [(file.file, file.format or "not used", file.rows, ", ".join(file.subjects[:5])) for file in files.values()]
    grid(pd.DataFrame(rows, columns=["File", "Read as", "Rows", "People"]), height=min(38 + 35 * len(rows), 215))
    file = files[st.selectbox("Correct a file", list(files))]
    _correction_form(work, file.file, file.roles, file.columns, file.mapping, logs=True)


def _correction_form(
    work: Workspace, file: str, roles: Sequence[str], columns: Sequence[str], mapping: Mapping[str, str], logs: bool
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
        for cell, name in zip(st.columns(4), _OPTION_NAMES if logs else ("date_order", "decimal_mark"), strict=False):
            values = [None, *CHOICES[name]]
            changes[name] = cell.selectbox(
                _OPTION_NAMES[name],
                values,
                values.index(getattr(own, name)),
                lambda v: v or "Detect",
                key=f"{name}-{key}",
            )
        cells, length = st.columns(4), work.reading.episode_length
        if logs:
            changes["timezone"] = cells[0].text_input("Time zone", own.timezone, placeholder="Europe/Madrid") or None
            changes["subject"] = cells[1].text_input("Whose file", own.subject, placeholder="Detect") or None
            changes["grams_per_serving"] = cells[2].number_input(
                "Grams in a serving", 1.0, 100.0, own.grams_per_serving, placeholder="10"
            )
        else:
            length = cells[0].number_input("Decisions in an episode", 1, 1000, length, placeholder="As in the table")
        everywhere = not file or (logs and st.checkbox("Apply to every file"))
        if st.form_submit_button("Read again"):

            def read() -> None:
                corrected = ReadOptions(**changes, columns={**own.columns, **chosen})
                merged = corrected if everywhere else replace(options, files={**options.files, file: corrected})
                work.read(options=merged, episode_length=length)

            guarded(read)()
            st.rerun()
