"""The guided import of a trial's table: five questions, and the answers read back before they are used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

import data_prep
from data_prep import CHOICES, DataError, EpisodeTable, ReadOptions, TableSurvey
from mstp_app.ui.frame import live
from mstp_app.ui.parts import grid, plain
from mstp_app.ui.workspace import Workspace

TEMPLATE = """\
subject,stage,action,probability,available,reward,age,site,outcome_side_effects
example-1,1,1,0.5,1,7.5,54,north,0
example-1,2,0,0.5,1,6.0,54,north,1
example-2,1,0,0.5,1,4.5,61,east,0
example-2,2,0,0.5,0,5.0,61,east,
"""
TEMPLATE_HELP = (
    "One row for each decision, with made-up values. `action` is 1 for treatment; a higher `reward` is better; "
    "`outcome_*` are further outcomes; every other column must be known before the decision. With one decision a "
    "person, leave `stage` and `available` out."
)
_MOST_ARMS = 50
_ONE_EACH, _DETECT, _UNUSED = "Each row is another person", "Detect", "(not used)"
_CONSTANT, _COLUMN, _SHARE, _CHOICE = _WAYS = (
    "Yes, with one probability",
    "Yes, and a column has the probability",
    "Yes; take the share treated",
    "No, or I do not know",
)
_OTHER_ROLES = {
    "stage": "Column that orders decisions",
    "episode": "Column that groups them into episodes",
    "time": "Column with their date and time",
    "available": "Column that says if treatment was allowed",
}
_FORMATS = {"probability_of": "The probability is that of", "date_order": "Date order", "decimal_mark": "Decimal mark"}


@dataclass(eq=False)
class _Draft:
    """The answers so far. Widgets start from the answers `given` earlier and from what is `seen` in the table."""

    work: Workspace
    given: ReadOptions
    seen: TableSurvey
    options: ReadOptions
    length: int | None
    missing: list[str]

    @property
    def columns(self) -> list[str]:
        return list(self.seen.preview)

    def key(self, *parts: object) -> str:
        return f"map-{hash(tuple(self.work.reading.uploads))}-{self.work.data_number}-{hash(parts)}"

    def set(self, **answers: Any) -> None:
        self.options = replace(self.options, **answers)

    def name(self, role: str, columns: Sequence[str]) -> None:
        self.set(columns={**self.options.columns, role: ",".join(columns)})

    def need(self, what: str, answer: object) -> None:
        self.missing += [] if answer else [what]

    def survey(self, slot: str) -> TableSurvey:
        return _survey(self.work, slot, self.options)

    def attempt(self, slot: str) -> EpisodeTable | DataError:
        uploads, options, length = self.work.reading.uploads, self.options, self.length

        def read() -> EpisodeTable | DataError:
            try:
                return data_prep.read_episode_table(uploads, episode_length=length, options=options)
            except DataError as error:
                return error.with_traceback(None)

        return self.work.remember(slot, (hash(tuple(uploads)), repr(options), length), read)


def _survey(work: Workspace, slot: str, options: ReadOptions) -> TableSurvey:
    uploads = work.reading.uploads
    return work.remember(slot, (hash(tuple(uploads)), repr(options)), lambda: data_prep.survey_table(uploads, options))


def template_button() -> None:
    st.download_button(
        "Template for a trial",
        TEMPLATE,
        "trial-template.csv",
        "text/csv",
        help=TEMPLATE_HELP,
        icon=":material/download:",
        type="tertiary",
    )


@live
def mapper(work: Workspace) -> None:
    seen = _survey(work, "survey", work.reading.options)
    given = work.reading.options.for_file(seen.file)
    draft = _Draft(work, given, seen, ReadOptions(kind="trial"), work.reading.episode_length, [])
    st.caption(f"{plain(seen.file)}: {seen.n_rows:,} rows and {len(draft.columns):,} columns. The first rows:")
    grid(seen.preview, height=180)
    who, treatment, outcome, chance, before = (st.container(border=True) for _ in range(5))
    more = st.expander("More: repeated decisions, further outcomes, categories and formats")
    with who:
        staged = _who(draft)
    with more:
        _more(draft)
    with treatment:
        _treatment(draft, staged)
    with outcome:
        _outcome(draft, staged)
    with chance:
        _chance(draft, staged)
    with before:
        _before(draft, staged)
    _read_back(draft)


def _pick(draft: _Draft, where: Any, label: str, role: str, staged: bool) -> list[str]:
    """One column for the role or, with stages side by side, one for each."""
    now, key = list(draft.seen.mapping.get(role, ())), draft.key(role, staged)
    if staged:
        picked = where.multiselect(f"{label}, in the stages' order", draft.columns, now, key=key)
    else:
        at = draft.columns.index(now[0]) if now else None
        picked = list(filter(None, [where.selectbox(label, draft.columns, at, key=key, placeholder="Choose a column")]))
    if picked:
        draft.name(role, picked)
    draft.need(label.lower(), picked)
    return picked


def _who(draft: _Draft) -> bool:
    st.markdown("**1. Who is each row about?**")
    left, right = st.columns([1, 2], vertical_alignment="bottom")
    offered, now = [_ONE_EACH, *draft.columns], draft.seen.mapping.get("subject")
    at = None if now is None else offered.index(now[0]) if now else 0
    picked = left.selectbox("Person column", offered, at, key=draft.key("subject"), placeholder="Choose a column")
    if picked:
        draft.name("subject", [] if picked == _ONE_EACH else [picked])
    draft.need("person column", picked or draft.seen.mapping.keys() & {"episode", "stage", "time"})
    several = len(draft.seen.mapping.get("action", ())) > 1
    return right.toggle("A row holds several stages side by side, such as A1 and A2", several, key=draft.key("staged"))


def _treatment(draft: _Draft, staged: bool) -> None:
    st.markdown("**2. Which treatments are compared?**")
    first, *others = st.columns(3)
    if not (picked := _pick(draft, first, "Treatment column", "action", staged)):
        return
    seen, same = draft.survey("survey-arms"), tuple(picked) == draft.seen.mapping.get("action")
    if len(seen.arms) > _MOST_ARMS:
        others[0].warning(f"This column has {len(seen.arms):,} different values. Choose the one that names the arm.")
        draft.need("values to compare", False)
        return
    for where, label, arm in zip(others, ("Counts as treated", "Compared with"), ("treated", "control"), strict=True):
        values = where.multiselect(
            label,
            list(seen.arms),
            [value for value in getattr(draft.seen if same else seen, arm) if value in seen.arms],
            lambda value: f"{value} ({seen.arms[value]:,} rows)",
            key=draft.key(arm, *picked),
            placeholder="One value, or several to pool",
        )
        draft.set(**{arm: values})
    draft.need("values to compare", draft.options.treated and draft.options.control)


def _outcome(draft: _Draft, staged: bool) -> None:
    st.markdown("**3. What is the outcome?**")
    left, right = st.columns([1, 2])
    picked = _pick(draft, left, "Outcome column", "reward", staged)
    if picked and (words := draft.survey("survey-outcome").outcome_values):
        before = [word for word in draft.given.good_outcome if word in words]
        draft.set(good_outcome=right.multiselect("Good outcomes", words, before, key=draft.key("good", *picked)))
        draft.need("good outcomes", draft.options.good_outcome)
        return
    same, ways = tuple(picked) == draft.seen.mapping.get("reward"), CHOICES["better"]
    now = (draft.given.better if same else None) or ("higher" if picked == ["reward"] else None)
    at, key = ways.index(now) if now else None, draft.key("better", *picked)
    draft.set(better=right.radio("Which is better?", ways, at, "A {} value".format, key=key, horizontal=True))
    draft.need("whether higher is better", draft.options.better)


def _chance(draft: _Draft, staged: bool) -> None:
    question = "Was treatment assigned by chance?"
    st.markdown(f"**4. {question}**")
    given, (left, right) = draft.given, st.columns([2, 1], vertical_alignment="bottom")
    in_column = "probability" in draft.seen.mapping and given.assigned != "by-choice"
    now = (
        _CONSTANT
        if given.probability
        else _COLUMN
        if in_column
        else {"by-chance": _SHARE, "by-choice": _CHOICE}.get(given.assigned or "")
    )
    at = _WAYS.index(now) if now else None
    way = left.radio(question, _WAYS, at, key=draft.key("way"), horizontal=True, label_visibility="collapsed")
    draft.need("how treatment was assigned", way)
    if way == _CONSTANT:
        treated, control = len(draft.options.treated), len(draft.options.control)
        usual = given.probability or (treated / (treated + control) if treated and control else 0.5)
        label, key = "Chance of treatment, between these arms", draft.key("chance", treated, control)
        draft.set(probability=right.number_input(label, 0.001, 0.999, float(usual), 0.05, "%.3f", key=key))
    elif way == _COLUMN:
        _pick(draft, right, "Probability column", "probability", staged)
    elif way:
        draft.set(assigned="by-chance" if way == _SHARE else "by-choice")


def _before(draft: _Draft, staged: bool) -> None:
    st.markdown("**5. Which columns were known before the decision?**")
    if draft.missing:
        st.caption("This opens once the questions above are answered.")
        return
    seen, first = draft.survey("survey-roles"), draft.attempt("attempt-doubts")
    spoken_for = {*draft.options.secondary, *(column for columns in seen.mapping.values() for column in columns)}
    offered = [column for column in draft.columns if column not in spoken_for and not column.startswith("outcome_")]
    doubts = [asked for asked in getattr(first, "questions", ()) if asked.option == "ignore"]
    doubted = {column for asked in doubts for column in asked.choices} - {*draft.given.features}
    usual = [column for column in offered if column not in {*doubted, *draft.given.ignore}]
    known = st.multiselect(
        "Known before the decision", offered, usual, key=draft.key(*offered, *usual), label_visibility="collapsed"
    )
    st.caption("Remove anything measured after treatment began: a rule built on it looks good and cannot be followed.")
    if doubts:
        st.caption(plain(f"Left out to begin with, as {doubts[0].reasons}. Add any that were known."))
    draft.set(features=known, ignore=[column for column in offered if column not in known])
    if staged:
        _known_from(draft, seen, [column for column in known if column in seen.known_from])


def _known_from(draft: _Draft, seen: TableSurvey, columns: list[str]) -> None:
    """Each column goes to the latest stage that it is listed at."""
    stages, placed = seen.mapping.get("action", ()), dict.fromkeys(columns, 1)
    for stage, action in enumerate(stages[1:], 2):
        now = [column for column in columns if {**seen.known_from, **draft.given.known_from}[column] == stage]
        label = f"Of those, measured after {plain(stages[stage - 2])} and before {plain(action)}"
        placed |= dict.fromkeys(st.multiselect(label, columns, now, key=draft.key(stage, *columns)), stage)
    draft.set(known_from=placed if len(stages) > 1 else {})


def _more(draft: _Draft) -> None:
    given, offered = draft.given, [_DETECT, _UNUSED, *draft.columns]
    for where, (role, label) in zip([*st.columns(2), *st.columns(2)], _OTHER_ROLES.items(), strict=True):
        now = given.columns.get(role)
        at = offered.index(now) if now in offered else int(now == "")
        if (picked := where.selectbox(label, offered, at, key=draft.key(role))) != _DETECT:
            draft.name(role, [] if picked == _UNUSED else [picked])
    lists = {"secondary": "Further outcomes to report", "categorical": "Numbers that stand for categories"}
    for where, (name, label) in zip(st.columns(2), lists.items(), strict=True):
        before = [column for column in getattr(given, name) if column in draft.columns]
        draft.set(**{name: where.multiselect(label, draft.columns, before, key=draft.key(name))})
    first, *others = st.columns(4)
    draft.length = first.number_input(
        "Decisions in an episode", 1, 1000, draft.length, placeholder="As in the table", key=draft.key("length")
    )
    for where, (name, label) in zip(others, _FORMATS.items(), strict=True):
        values = [None, *CHOICES[name]]
        at = values.index(getattr(given, name))
        draft.set(**{name: where.selectbox(label, values, at, lambda value: value or _DETECT, key=draft.key(name))})


def _read_back(draft: _Draft) -> None:
    result = None if draft.missing else draft.attempt("attempt")
    if result is None:
        st.caption(f"Still to answer: {', '.join(draft.missing)}.")
    elif isinstance(result, EpisodeTable):
        st.info(plain(result.sentence), icon=":material/record_voice_over:")
        for warning in result.warnings:
            st.warning(plain(warning), icon=":material/warning:")
    else:
        asked = [f"{one.message} Answer above, or under More." for one in getattr(result, "questions", ())]
        st.error(plain(" ".join(asked) or result), icon=":material/error:")
    with st.container(horizontal=True):
        if st.button("Use this table", type="primary", disabled=not isinstance(result, EpisodeTable)):
            draft.work.read(options=draft.options, episode_length=draft.length)
            st.rerun()
        if st.button("It is a device's log, not a trial", type="tertiary"):
            draft.work.read(options=ReadOptions(kind="log"), episode_length=None)
            st.rerun()
