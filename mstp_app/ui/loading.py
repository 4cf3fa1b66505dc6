"""The Data page's controls: uploads, open questions, people's names and column mappings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from data_prep import CHOICES, FORMAT_NAMES, DataError, ReadOptions, is_episode_table, survey_table
from mstp_app.ui.frame import replace_data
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
_DEMOS = {"trial": "Use the simulated trial", "everyday": "Use simulated everyday logs"}


def uploader(work: Workspace) -> None:
    """Takes the files at once, then empties itself, so that the next drop starts afresh."""
    turn = st.session_state.setdefault("upload-turn", 0)
    files = st.file_uploader(
        "Drop files here: device exports, study files, spreadsheets, zips, or a trial's own table",
        accept_multiple_files=True,
        key=f"upload-{turn}",
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        for design, label in _DEMOS.items():
            if st.button(label, icon=":material/science:"):
                replace_data("the simulated data", partial(work.use_demo, design))
        template_button()
        add = bool(work.reading.uploads) and st.toggle("Add new files to the ones already read")
    if files:
        st.session_state["upload-turn"] = turn + 1
        upload = partial(work.upload, [(file.name, file.getvalue()) for file in files], add)
        answered = work.reading.loaded and work.reading.options != ReadOptions()
        if not add and (answered or work.run is not None):
            replace_data("the new files", upload)
            return
        with st.spinner("Reading the files"):
            upload()
        st.rerun()


def formats() -> None:
    st.markdown(
        "Glucose readings are enough for a review. To learn a rule, the files must also hold boluses. If you load a "
        "table from a trial, on any subject, we ask you what its columns mean.\n\n"
        f"These formats are recognised: {plain(', '.join(FORMAT_NAMES))}, and most other CSV or Excel tables."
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
        st.warning("We need your help to read these files. Nothing is loaded until you answer.", icon=":material/help:")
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


def people_and_names(work: Workspace) -> None:
    """Whose files are whose, and a form that renames one person or merges several."""
    cohort, options = work.cohort, work.reading.options
    assert cohort is not None
    files: dict[str, list[str]] = {person.subject: [] for person in cohort.people}
    for file in cohort.files:
        for subject in files.keys() & file.subjects:
            files[subject].append(file.file)
    with st.form(f"rename-{work.data_number}"):
        st.markdown("Choose one person to rename them. If one person appears under several names, choose them all.")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            chosen = st.multiselect("People to rename or merge", list(files), placeholder="Choose people")
            name = st.text_input("New name", placeholder="Keep the first name", width=240).strip()
            submitted = st.form_submit_button("Rename or merge", type="primary")
    if submitted and len(chosen) < (1 if name else 2):
        st.error("Choose one person and type a new name, or choose several people to merge.")
    elif submitted and name in files.keys() - chosen:
        st.error(f"Someone else is called {plain(name)}. To merge with that person, choose them too.")
    elif submitted:
        new = {old: name or chosen[0] for old, now in cohort.names.items() if now in chosen}
        work.read(options=replace(options, rename={**options.rename, **new}))
        st.rerun()
    undo_renaming(work)
    grid(pd.DataFrame({"Person": list(files), "Files": [", ".join(own) for own in files.values()]}))


def undo_renaming(work: Workspace) -> None:
    if (options := work.reading.options).rename:
        undo = guarded(work.read, options=replace(options, rename={}))
        st.button("Undo all renaming and merging", on_click=undo, icon=":material/undo:")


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
        changes["subject"] = cells[1].text_input("Person's name", own.subject, placeholder="Detect") or None
        changes["grams_per_serving"] = cells[2].number_input(
            "Grams in a serving", 1.0, 100.0, own.grams_per_serving, placeholder="10"
        )
        everywhere = not file or st.checkbox("Apply to every file")
        if st.form_submit_button("Read again"):

            def read() -> None:
                corrected = ReadOptions(**changes, columns={**own.columns, **chosen})
                merged = corrected if everywhere else replace(options, files={**options.files, file: corrected})
                work.read(options=replace(merged, kind=options.kind, rename=options.rename))

            guarded(read)()
            st.rerun()
