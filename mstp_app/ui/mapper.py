"""The guided import of a trial's table: five questions, and the answers read back before they are used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

import data_prep
from data_prep import CHOICES, DataError, EpisodeTable, ReadOptions, TableSurvey
from mstp_app.ui.frame import download, live
from mstp_app.ui.parts import bullets, grid, plain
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
_MOST_ARMS, _MOST_CLASSES = 50, 10
_ONE_EACH, _DETECT, _UNUSED = "Each row is a different person", "Detect", "(not used)"
_CONSTANT, _COLUMN, _SHARE, _CHOICE = _WAYS = (
    "Yes, with one probability",
    "Yes, and a column has the probability",
    "Yes; estimate the ratio from the data",
    "No, or I do not know",
)
_NO_EVENTS = "No: it is not a time, or none is censored"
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
        uploads = hash(tuple(self.work.reading.uploads))
        return f"map-{uploads}-{self.work.data_number}-{hash((self.options.table, *parts))}"

    def set(self, **answers: Any) -> None:
        self.options = replace(self.options, **answers)

    def name(self, role: str, columns: Sequence[str]) -> None:
        self.set(columns={**self.options.columns, role: ",".join(columns)})

    def need(self, what: str, answer: object) -> None:
        self.missing += [] if answer else [what]

    def survey(self, slot: str) -> TableSurvey:
        seen, options = self.seen, self.options
        return self.work.remember(slot, self.key(repr(options)), lambda: data_prep.survey_table(seen, options))

    def attempt(self, slot: str) -> EpisodeTable | DataError:
        seen, options, length = self.seen, self.options, self.length

        def read() -> EpisodeTable | DataError:
            try:
                return data_prep.read_episode_table(seen, episode_length=length, options=options)
            except DataError as error:
                return error.with_traceback(None)

        return self.work.remember(slot, self.key(repr(options), length), read)


def template_button() -> None:
    download("Template for a trial", TEMPLATE, "trial-template.csv", "text/csv", help=TEMPLATE_HELP, type="tertiary")


@live
def mapper(work: Workspace) -> None:
    uploads, options = work.reading.uploads, work.reading.options
    key = (hash(tuple(uploads)), repr(options))
    seen = work.remember("survey", key, lambda: data_prep.survey_table(uploads, options))
    draft = _Draft(work, options.for_file(seen.file), seen, ReadOptions(kind="trial"), work.reading.episode_length, [])
    if seen.tables and not _table(draft):
        return
    st.caption(f"{plain(seen.file)} has {draft.seen.n_rows:,} rows and {len(draft.columns):,} columns. It begins:")
    grid(draft.seen.preview, height=180)
    who, treatment, outcome, chance, before = (st.container(border=True) for _ in range(5))
    more = st.expander("More: repeated decisions, further outcomes, categories and formats")
    with who:
        staged = _who(draft)
        _rows(draft)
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


def _table(draft: _Draft) -> bool:
    """Whether it is settled which of the file's tables to read. Sheets that were read already need no choice."""
    names, label = draft.seen.tables, "This file holds several tables. Which one is to be read?"
    at = names.index(draft.given.table) if draft.given.table in names else None
    if picked := st.selectbox(label, names, at, key=draft.key("table"), placeholder="Choose a table"):
        draft.set(table=picked)
        draft.seen = draft.seen if picked == draft.given.table else draft.survey("survey-table")
    return bool(picked or "action" in draft.seen.mapping)


def _rows(draft: _Draft) -> None:
    pairs = {f"{column} = {value}": (column, value) for column, own in draft.seen.values.items() for value in own}
    now = [label for label, (column, value) in pairs.items() if value in draft.given.where.get(column, ())]
    label = "Keep only some rows, such as one endpoint or one parameter"
    picked = [pairs[own] for own in st.multiselect(label, pairs, now, key=draft.key("where"), placeholder="All rows")]
    draft.set(where={column: [value for own, value in picked if own == column] for column, _ in picked})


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
    several = len(seen.arms) > 2 and not staged
    if several and first.toggle("Compare all arms", draft.given.all_arms, key=draft.key("all")):
        draft.set(all_arms=True)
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
    first, second, third = st.columns(3)
    if not (picked := _pick(draft, first, "Outcome column", "reward", staged)):
        return
    given = draft.given if tuple(picked) == draft.seen.mapping.get("reward") else ReadOptions()
    words, values = draft.survey("survey-outcome").outcome_values, draft.seen.values.get(picked[0], ())

    def some_values(where: Any, label: str, name: str) -> None:
        now = [value for value in getattr(given, name) if value in (words or values)]
        draft.set(**{name: where.multiselect(label, words or values, now, key=draft.key(name, *picked))})

    left, right = st.columns(2)
    if words or 2 < len(values) <= _MOST_CLASSES:
        some_values(left, "Good outcomes" + ", to count it as yes or no" * (not words), "good_outcome")
    elif len(values) != 2 and not staged:
        _censoring(draft, third, given, picked[0])
    if words or len(values) > 2:
        some_values(right, "Values that mean unknown", "missing_outcome")
    if not draft.options.good_outcome:
        ways, key = CHOICES["better"], draft.key("better", *picked)
        at = ways.index(given.better) if given.better else None
        draft.set(better=second.radio("Which is better?", ways, at, "A {} value".format, key=key, horizontal=True))
        draft.need("good outcomes" if words else "whether a higher or a lower outcome is better", draft.options.better)


def _censoring(draft: _Draft, where: Any, given: ReadOptions, outcome: str) -> None:
    offered = [_NO_EVENTS, *(column for column, own in draft.seen.values.items() if 1 <= len(own) <= _MOST_CLASSES)]
    named, _, marked = (given.event or "").partition("=")
    at = offered.index(named) if named in offered else 0 if named else None
    label, key = "Is it a time, with a column that marks events?", draft.key("event", outcome)
    if (column := where.selectbox(label, offered, at, key=key, placeholder="Choose the column")) in (None, _NO_EVENTS):
        draft.set(event=column and "none")
        return
    (left, right), values = st.columns(2), draft.seen.values[column]
    now = [value for value in marked.split(",") if value in values and column == named]
    label = f"Values of {plain(column)} that mean the event happened"
    events = left.multiselect(label, values, now, key=draft.key("events", column), help="The others mean censored.")
    label, key = f"Horizon: compare mean {plain(outcome)} up to", draft.key("horizon", outcome)
    horizon = right.number_input(label, 0.0, None, given.horizon, 1.0, "%g", key=key, placeholder="In the same unit")
    draft.set(event=f"{column}={','.join(events)}", horizon=horizon or None)
    draft.need("the values that mean an event", events)
    draft.need("the horizon", horizon)


def _chance(draft: _Draft, staged: bool) -> None:
    question = "Was treatment randomised?"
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
    ways = _WAYS[2:] if draft.options.all_arms else _WAYS
    at = ways.index(now) if now in ways else None
    way = left.radio(question, ways, at, key=draft.key("way", len(ways)), horizontal=True, label_visibility="collapsed")
    draft.need("whether treatment was randomised", way)
    if way == _CONSTANT:
        treated, control = len(draft.options.treated), len(draft.options.control)
        usual = given.probability or (treated / (treated + control) if treated and control else 0.5)
        label, key = "Probability of treatment, between these arms", draft.key("chance", treated, control)
        draft.set(probability=right.number_input(label, 0.001, 0.999, float(usual), 0.05, "%.3f", key=key))
    elif way == _COLUMN:
        _pick(draft, right, "Probability column", "probability", staged)
    elif way:
        draft.set(assigned="by-chance" if way == _SHARE else "by-choice")


def _before(draft: _Draft, staged: bool) -> None:
    st.markdown("**5. Which columns were known before treatment?**")
    if draft.missing:
        st.caption("This opens once the questions above are answered.")
        return
    st.caption("No other column is used. One that was measured later can hide a real effect, or invent one.")
    seen, first = draft.survey("survey-roles"), draft.attempt("attempt-doubts")
    spoken_for = {*draft.options.secondary, *(column for columns in seen.mapping.values() for column in columns)}
    spoken_for -= {*seen.mapping.get("stage", ()), *seen.mapping.get("time", ())}
    spoken_for |= {column for column, kept in draft.options.where.items() if len(kept) == 1}
    offered = [column for column in draft.columns if column not in spoken_for and not column.startswith("outcome_")]
    doubts = [asked for asked in getattr(first, "questions", ()) if asked.option == "ignore"]
    doubted = {column for asked in doubts for column in asked.choices}
    most = st.toggle("Start from all the columns that show no sign of coming later", key=draft.key("most"))
    now = [column for column in offered if (column not in doubted if most else column in draft.given.before)]
    known = st.multiselect(
        "Known before treatment", offered, now, key=draft.key(most, *offered, *now), label_visibility="collapsed"
    )
    if doubts:
        st.caption(plain(f"Take care with these: {doubts[0].reasons}."))
    draft.set(before=known)
    draft.need("the columns known before treatment", known)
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
        st.caption(f"Still to choose: {', '.join(draft.missing)}.")
    elif isinstance(result, EpisodeTable):
        st.info(plain(result.sentence), icon=":material/record_voice_over:")
        if result.left_out:
            st.markdown(f"Of the {result.n_rows:,} rows, {sum(result.left_out.values()):,} are left out:")
            bullets(f"{count:,}: {reason}" for reason, count in result.left_out.items())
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
