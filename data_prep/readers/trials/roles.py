"""Recognises an episode table, and which of its columns plays which role."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.columns import check_roles, chosen_columns, column_question, find_columns, names
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.parsing.text import quote

_INDEX = "(id|index|number|no|num|nr)?"
TRIAL_COLUMNS = {
    "subject": names(f"^(subject|participant|user|person|patient|student|subj){_INDEX}$|^pid$", "^id$"),
    "episode": names(f"^(episode|trajectory){_INDEX}$"),
    "stage": names(
        f"^stage{_INDEX}$", f"^decision(point|time)?{_INDEX}$", f"^(step|timepoint|timestep|occasion){_INDEX}$|^t$"
    ),
    "time": names("^(time|timestamp|datetime)$", "^(decisiontime|date)$"),
    "action": names(
        "^action$", "^(treatment|treated|treat|trt|intervention|a)$", "^(sen[dt]|prompt(ed)?|notifi(ed|cation))$"
    ),
    "probability": names(
        "^(probability|propensity)(score)?$",
        "^(rand(omi[sz]ation)?|treat(ment)?|action|send|trt)?prob(ability)?(of)?(a|treat(ment)?|action)?$",
        "^(p|pi|pt|ptreat)$",
    ),
    "available": names("^(is)?avail(able|ability)?$", "^(is)?eligib(le|ility)$"),
    "reward": names("^reward$", "^(proximal|primary)?(outcome|response)$|^y$", "^r$"),
}
ROLES = tuple(TRIAL_COLUMNS)


def is_trial(table: Table) -> bool:
    """Whether the names speak of decisions: an action with a reward, or at least two signs of a trial's design."""
    found = {role for role, known in TRIAL_COLUMNS.items() if known.best(table.columns)}
    design = found & {"episode", "stage", "probability", "available"}
    return {"action", "reward"} <= found or (len(design) >= 2 and bool(found & {"action", "reward", "stage"}))


def is_secondary_outcome(column: str) -> bool:
    return column.lower().startswith(("outcome_", "outcome ", "outcome.", "outcome-"))


def map_roles(table: Table, wanted: Mapping[str, str], file: str) -> dict[str, str]:
    """The user's choices, completed by names. A missing action or reward is a question."""
    check_roles(wanted, ROLES)
    chosen = chosen_columns(table, wanted)
    for role in wanted.keys() - chosen.keys():
        known = ", ".join(map(quote, list(table.columns)[:30]))
        raise DataError(f"{file}: there is no column {quote(wanted[role])} for the role {role}. There are: {known}.")
    mapping = find_columns(table, TRIAL_COLUMNS, chosen, file, must_ask=("action", "reward", "probability"))
    if "stage" not in {**mapping, **chosen} and "time" in mapping and _counts_decisions(table, mapping["time"]):
        mapping["stage"] = mapping.pop("time")
    if "episode" not in {**mapping, **chosen} and (day := _day_that_restarts_stages(table, mapping)):
        mapping["episode"] = day
    free = [column for column in table.columns if column not in mapping.values()]
    choices = {
        "action": [column for column in free if len(table.columns[column].drop_null().unique()) == 2],
        "reward": [column for column in free if not parse_numbers(table.sample(column)).unreadable.all()],
    }
    missing = [role for role in choices if role not in mapping]
    for role in missing:
        if not choices[role]:
            raise DataError(f"{file}: no column can be the {role}. An episode table needs a 0/1 action and a reward.")
    if missing:
        asked = [column_question(file, role, f"no column is named as the {role}.", choices[role]) for role in missing]
        raise AmbiguityError(question for error in asked for question in error.questions)
    return mapping


def _counts_decisions(table: Table, column: str) -> bool:
    values = parse_numbers(table.sample(column)).values
    return bool(len(values) and np.all(np.abs(values) < 20_000))


def _day_that_restarts_stages(table: Table, mapping: Mapping[str, str]) -> str | None:
    """Where decisions are numbered within each day, the day is the episode."""
    days = [
        column
        for column in table.named("^(study)?day(instudy|index|number)?$|^date$")
        if column != mapping.get("stage")
    ]
    if not days or "stage" not in mapping:
        return None
    keys = pd.DataFrame({role: distinct(table.columns[mapping[role]])[1] for role in {"subject", "stage"} & {*mapping}})
    return days[0] if keys.duplicated().mean() > 0.3 else None
