"""Finds which column of a trial's table plays which role and who each row is about, and asks where that is in doubt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from data_prep.errors import DataError, Question
from data_prep.readers.columns import chosen_columns, find_columns, names
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import Table
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.parsing.times import parse_stamps
from data_prep.trials.questions import listing, question
from data_prep.trials.values import holds_text

MOST_ARMS = 12
_INDEX = "(id|index|number|no|num|nr)?"
_ARM = "^((study|trial|treatment|planned|assigned)?arms?|(treat(ment)?|trt)(group|grp)|allocation|trt(01)?p|rx)$"
TRIAL_COLUMNS = {
    "subject": names(
        f"^(subject|participant|user|person|patient|student|usubj){_INDEX}$|^pid$",
        f"^subj{_INDEX}$",
        "^id$|^(pid|pt|pat|record|case|child)(id|no|num|nr)$",
    ),
    "episode": names(f"^(episode|trajectory){_INDEX}$"),
    "stage": names(
        f"^stage{_INDEX}$", f"^decision(point|time)?{_INDEX}$", f"^(step|timepoint|timestep|occasion){_INDEX}$|^t$"
    ),
    "time": names("^(time|timestamp|datetime)$", "^(decisiontime|date)$"),
    "action": names(
        "^action$",
        "^(treatment|treated|treat|trt|intervention|a)$",
        "^(sen[dt]|prompt(ed)?|notifi(ed|cation))$",
        _ARM,
    ),
    "probability": names(
        "^(probability|propensity)(score)?$",
        "^(rand(omi[sz]ation)?|treat(ment)?|action|send|trt)?prob(ability)?(of)?(a|treat(ment)?|action)?$",
        "^p(rob(ability)?)?(of)?(action|arm|treatment)?(received|taken|observed|obs|assigned|chosen)$",
        "^(p|pi|pt|ptreat)$",
    ),
    "available": names("^(is)?avail(able|ability)?$", "^(is)?eligib(le|ility)$"),
    "reward": names("^reward$", "^(proximal|primary|final)?(outcome|response)$|^y$", "^r$"),
}
ROLES = tuple(TRIAL_COLUMNS)
_PLAIN = {"action": "treatment", "reward": "outcome", "probability": "probability of treatment"}
_DAY = "^(study)?day(instudy|index|number)?$|^date$"
_VISIT = f"^a?(visit|week|month|day|period|session|wave|cycle|round)({_INDEX}|n)$"
ROW_NUMBERS = ("column1", "unnamed0", "index", "row", "rownumber", "rownames", "x", "obs")
_FEWEST_PEOPLE, _FEWEST_NUMBERED = 5, 30
SITE = "^(study|trial)?(site|cent(er|re)|clinic|hospital|country|region)(id|no|code|number)?$"
_LIKE_A_LABEL = re.compile(
    r"(?i:(^|[\W_])(id|code|no|nr|num|number|key|name|mrn)$|^id[\W_]|^(subj|patient|particip|person)[a-z]{0,4}(id|code)?$)"
    r"|[a-z](ID|Id|No|Code|Number)$"
)


def is_trial(table: Table) -> bool:
    """Whether the names speak of decisions: an action with a reward, or at least two signs of a trial's design."""
    found = {role for role, known in TRIAL_COLUMNS.items() if known.best(table.columns)}
    design = found & {"episode", "stage", "probability", "available"}
    return {"action", "reward"} <= found or (len(design) >= 2 and bool(found & {"action", "reward", "stage"}))


def is_secondary_outcome(column: str) -> bool:
    return column.lower().startswith(("outcome_", "outcome ", "outcome.", "outcome-"))


def could_be_action(table: Table, column: str) -> bool:
    return 2 <= len(table.columns[column].drop_null().unique()) <= min(MOST_ARMS, max(2, len(table) // 2))


def spelled(table: Table, wanted: Iterable[str], purpose: str, file: str) -> list[str]:
    """The columns that the user named, spelled as in the header."""
    found = []
    for name in filter(None, wanted):
        if not (column := chosen_columns(table, {"": name}).get("")):
            known = ", ".join(map(quote, list(table.columns)[:30]))
            raise DataError(f"{file}: there is no column {quote(name)} {purpose}. There are: {known}.")
        found.append(column)
    return found


def map_roles(
    table: Table, chosen: Mapping[str, str], file: str, guided: bool, one_sequence: bool
) -> tuple[dict[str, str], list[Question]]:
    """The user's choices completed by names, and a question for each role that is missing or doubtful.

    `guided` says that the user has described the trial, and so has seen that nothing tells its people apart.
    """
    mapping = find_columns(table, TRIAL_COLUMNS, chosen)
    _drop_lookalikes(table, mapping, chosen)
    questions = [] if one_sequence else [*find_subject(table, mapping, chosen, file, guided)]
    _find_order(table, mapping, chosen)
    for role in ("action", "reward", "probability"):
        if not chosen.get(role) and (doubt := _doubt(table, mapping, role)):
            mapping.pop(role, None)
            if not (choices := _candidates(table, mapping, role)):
                raise DataError(f"{file}: no column can be the {_PLAIN[role]}. A trial's table needs one.")
            if role == "action":  # Their values let the arms be chosen in the same round.
                shown = (f"{name} ({listing(_values(table, name), 5)})" for name in choices)
                doubt += f" These have few values: {listing(shown, 12)}."
            questions.append(Question(file, f"{file}: {doubt}", "columns", tuple(choices), role))
    return mapping, questions


def _values(table: Table, column: str) -> list[str]:
    return sorted(table.columns[column].drop_null().unique().to_pylist())


def _drop_lookalikes(table: Table, mapping: dict[str, str], chosen: Mapping[str, str]) -> None:
    """`T` may be the treatment, and `pt` a patient or a clotting time."""
    guessed = {role: column for role, column in mapping.items() if role not in chosen}
    if squash(guessed.get("stage", "")) == "t" and "action" not in mapping:
        del mapping["stage"]
    if len(squash(guessed.get("probability", "long"))) <= 2:
        values = parse_numbers(table.columns[guessed["probability"]].drop_null().unique()).values
        shares = ((values > 0) & (values < 1)).any() and not ((values < 0) | (values > 1)).any()
        if not shares and len(values) > 1:
            del mapping["probability"]


def _find_order(table: Table, mapping: dict[str, str], chosen: Mapping[str, str]) -> None:
    subject = {**chosen, **mapping}.get("subject")
    ordered = "stage" in mapping and holds_each_once(table, mapping["stage"])
    once = holds_each_once(table, subject) if subject else subject == "" and not ordered
    if once and "episode" not in mapping:
        # With one row a person, a `stage` is that of a disease and a `time` is how long someone was followed.
        for role in {"stage", "time"} & (mapping.keys() - chosen.keys()):
            del mapping[role]
        return
    if "stage" not in {**mapping, **chosen} and "time" in mapping and _counts_decisions(table, mapping["time"]):
        mapping["stage"] = mapping.pop("time")
    if "episode" not in {**mapping, **chosen} and (day := _day_that_restarts_stages(table, mapping)):
        mapping["episode"] = day
    if subject and not {"stage", "time", "episode"} & {*mapping, *filter(chosen.get, chosen)}:
        visits = [column for column in table.named(_VISIT) if column not in mapping.values()]
        visits = [column for column in visits if not codes(table, subject, column).duplicated().any()]
        if visits and "stage" not in chosen:
            mapping["stage"] = max(visits, key=lambda column: _counts_decisions(table, column))


def describes_design(column: str) -> bool:
    """Whether the name is that of a role other than the treatment and the outcome."""
    roles = TRIAL_COLUMNS.keys() - {"action", "reward"}
    return is_visit(column) or any(TRIAL_COLUMNS[role].rank(column) is not None for role in roles)


def is_visit(column: str) -> bool:
    """Whether the column tells how far into the study a decision was, which a rule may use."""
    return bool(re.search(_VISIT, squash(column)))


def _doubt(table: Table, mapping: Mapping[str, str], role: str) -> str:
    if role not in mapping:
        return "" if role == "probability" else f"which column is the {_PLAIN[role]}?"
    guess, known = mapping[role], TRIAL_COLUMNS[role]
    free = [column for column in table.columns if column not in mapping.values() and table.filled(column).any()]
    rivals = [column for column in free if known.rank(column) == known.rank(guess)]
    if rivals := [column for column in rivals if not table.columns[column].equals(table.columns[guess])]:
        return f"{' and '.join(map(quote, [guess, *rivals]))} could each be the {_PLAIN[role]}."
    if role == "action" and squash(guess) != "action":
        arms = [column for column in free if re.search(_ARM, squash(column)) and could_be_action(table, column)]
        if finer := [
            column for column in arms if not codes(table, column, guess).drop_duplicates()[0].duplicated().any()
        ]:
            return f"{quote(guess)} and {quote(finer[0])} both tell which treatment was given."
    textbook = squash(mapping.get("action", "")) in ("a", "action") or {"stage", "episode", "probability"} & {*mapping}
    if role == "reward" and squash(guess) == "r" and not textbook and _candidates(table, mapping, role):
        return f"{quote(guess)} is only a letter, and other columns could be the outcome."
    return ""


def _candidates(table: Table, mapping: Mapping[str, str], role: str) -> list[str]:
    """The columns that could play the role, the likeliest first."""
    # A column that was taken for the time or the stage may be the time to an event.
    taken = [column for own, column in mapping.items() if role != "reward" or own not in ("time", "stage")]
    free = [column for column in table.columns if column not in taken]
    few = [column for column in free if could_be_action(table, column)]
    numeric = [column for column in free if not holds_text(table, column)]
    fitting = {"action": few, "reward": [column for column in free if column in {*numeric, *few}]}.get(role, numeric)
    return sorted(fitting, key=lambda column: TRIAL_COLUMNS[role].rank(column) is None)


def codes(table: Table, *columns: str) -> pd.DataFrame:
    return pd.DataFrame({at: table.distinct(column)[1] for at, column in enumerate(columns)})


def _counts_decisions(table: Table, column: str) -> bool:
    values = parse_numbers(table.sample(column)).values
    return bool(len(values) and np.all(np.abs(values) < 20_000))


def _day_that_restarts_stages(table: Table, mapping: Mapping[str, str]) -> str | None:
    """Where decisions are numbered within each day, the day is the episode."""
    days = [column for column in table.named(_DAY) if column != mapping.get("stage")]
    if not days or "stage" not in mapping:
        return None
    keys = codes(table, *(mapping[role] for role in ("subject", "stage") if mapping.get(role)))
    return days[0] if keys.duplicated().mean() > 0.3 else None


def holds_each_once(table: Table, column: str) -> bool:
    cells = table.columns[column].drop_null()
    return len(cells.unique()) == len(cells) > 0


def is_label(table: Table, column: str) -> bool:
    """Whether the column only names or numbers the rows, and so says nothing about them."""
    if not holds_each_once(table, column) or not table.filled(column).all():
        return False
    values = parse_numbers(table.columns[column]).values
    if squash(column) == "x":  # What R calls the row names of a file that it wrote itself.
        return bool((np.diff(values) == 1).all())
    return squash(column) in ROW_NUMBERS or (bool(_LIKE_A_LABEL.search(column)) and not (values % 1 > 0).any())


def numbers_people(values: np.ndarray, person: np.ndarray) -> bool:
    """Whether whole numbers only tell people apart, whatever the column is called.

    Each person has their own, and they run in order or lie so close that a measurement would have had ties: n values
    spread over a range r have at least n (n − 1) / 2r, on average.
    """
    if (values % 1 != 0).any():
        return False
    own = pd.DataFrame({"person": person, "value": values}).drop_duplicates()
    if len(own) < _FEWEST_NUMBERED or not (own["person"].is_unique and own["value"].is_unique):
        return False
    return own["value"].is_monotonic_increasing or len(own) * (len(own) - 1) / (2 * np.ptp(values)) > 10


def find_subject(
    table: Table, mapping: dict[str, str], chosen: Mapping[str, str], file: str, guided: bool
) -> Iterator[Question]:
    """Add the subject to the mapping if a column plainly names each row's person; ask if that stays open."""
    if "subject" in {**mapping, **chosen} or "episode" in mapping or _is_one_sequence(table, mapping):
        return
    free = [column for column in table.columns if column not in mapping.values()]
    repeating = [column for column in free if _could_group(table, column)]
    unique = [column for column in free if holds_each_once(table, column)]
    unique = [column for column in unique if is_label(table, column) or holds_text(table, column)]
    named = [column for column in unique if squash(column) not in ROW_NUMBERS and _LIKE_A_LABEL.search(column)]
    if named and not any(map(_LIKE_A_LABEL.search, repeating)):
        mapping["subject"] = named[0]
    elif repeating or "stage" in mapping or not (guided or unique) or _repeats_row_above(table, mapping):
        doubt = f"{quote(repeating[0])} could tell people apart" if repeating else "no column tells people apart"
        labels = [column for column in free if len(table.columns[column].unique()) >= _FEWEST_PEOPLE]
        whole = [column for column in labels if not (parse_numbers(table.sample(column)).values % 1 > 0).any()]
        choices = dict.fromkeys([*repeating, *unique, *whole])
        yield question(file, f"{doubt}. Who is each row about?", "columns", choices, "subject")
    else:
        mapping["subject"] = ""


def _is_one_sequence(table: Table, mapping: Mapping[str, str]) -> bool:
    """Whether the rows are one person's decisions: numbered, or timed, one after another."""
    column = mapping.get("stage") or mapping.get("time")
    if column is None:
        return False
    if "stage" in mapping and table.named(_DAY):
        return not any(_LIKE_A_LABEL.search(other) and _could_group(table, other) for other in table.columns)
    if not holds_each_once(table, column):
        return False
    cells = table.columns[column].drop_null()
    values = parse_numbers(cells).values
    if np.isnan(values).any():
        return any(":" in cell for cell in cells[:5].to_pylist()) or _evenly_dated(table, column)
    return "stage" in mapping or bool((np.diff(values) > 0).all())


def _evenly_dated(table: Table, column: str) -> bool:
    steps = (np.diff(np.sort(times)) for times in parse_stamps(table.columns[column].drop_null()).readings.values())
    return any(len(step) and np.mean(step == step.min()) > 0.8 for step in steps)


def _could_group(table: Table, column: str) -> bool:
    """Whether the column's values repeat as a person's label would: it is named like one, comes in many runs, or
    is text with many values."""
    words, index = table.distinct(column)
    if not 2 <= len(words) <= 0.9 * len(index) or re.search(SITE, squash(column)):
        return False
    if _LIKE_A_LABEL.search(column):
        return True
    counts = np.bincount(index)
    in_runs = np.count_nonzero(np.diff(index)) < len(words)
    if len(words) >= _FEWEST_PEOPLE and (in_runs or counts.min() == counts.max()):
        return True
    return len(words) > max(20, len(index) / 50) and holds_text(table, column)


def _repeats_row_above(table: Table, mapping: Mapping[str, str]) -> bool:
    """Whether other columns mostly repeat the row above, as one person's age does from visit to visit."""
    for column in table.columns.keys() - mapping.values():
        words, index = table.distinct(column)
        by_chance = ((np.bincount(index) / len(index)) ** 2).sum()
        if len(words) >= 2 * _FEWEST_PEOPLE and np.mean(np.diff(index) == 0) > by_chance + 0.4:
            return True
    return False
