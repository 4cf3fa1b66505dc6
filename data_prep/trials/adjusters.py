"""Makes adjusters of what a table records but no feature can show: blanks, dates and groups with many levels.

Where people chose the treatment, any of these may have swayed them. A lab test that was ordered only for the sick, or
a hospital that both treats more and does better, would otherwise pass for an effect.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.parsing.times import parse_stamps
from data_prep.trials.roles import SITE
from data_prep.trials.table import TrialCells
from data_prep.trials.timing import (
    COPIES_OUTCOME,
    TELLS_ARM,
    Evidence,
    anova_p_value,
    copies,
    doubted_by_name,
    gives_arm_away,
    separates,
    words_of,
)
from data_prep.trials.values import MOST_LEVELS, bounded_numbers, holds_text, is_text

# The chance of adjusting for something that has no bearing, and of taking a measurement's values for codes.
_NEEDLESS, _MISTAKEN_FOR_CODES = 0.01, 1e-4
# A group with fewer people would all but tell a person's own action, so such groups are taken as one.
_FEWEST_PEOPLE = 4
_PERIODS, _SMOOTH_DEGREE = 5, 5
# The ridge only keeps the intercept of a group with one arm finite.
_RIDGE, _MOST_FEATURES = 0.1, 50
_LATE_DATE = re.compile(r"\b(last|stop\w*|exit|off|out|left)\b")
_GROUP = (
    f"{SITE}|^(cluster|practice|gp|ward|facility|hosp|provider|physician|doctor|clinician|surgeon|nurse|therapist|team|"
    "school|class(room)?|teacher|village|community|district|county|city|town|household|family|zip|post(al)?code)"
    "(id|no|nr|num|code|number|name)?$"
)
# Groups in each arm. Numbers that are not named as groups need more, as they may be a few doses or regimens.
_FEWEST_IN_AN_ARM, _FEWEST_UNNAMED = 2, 4
_MOST_CROSSING_OVER = 0.02


def find_adjusters(
    cells: TrialCells, columns: Iterable[str], evidence: Evidence
) -> tuple[dict[str, np.ndarray], list[str]]:
    """What the columns give: each adjuster's values at the table's rows, by its wording; and warnings."""
    found: dict[str, np.ndarray] = {}
    warnings, ranks = [], pd.Series(evidence.outcomes[0]).rank().to_numpy()
    results = pd.DataFrame({"action": evidence.action, "reward": ranks}, evidence.person[evidence.rows])
    for column in columns:
        made = evidence.features.get(column)
        if (made and made.levels) or (doubted_by_name(column, evidence) and column not in cells.options.before):
            continue
        try:
            found |= dict(_candidates(cells, column, evidence, results))
        except _CameLater as error:
            warnings.append(f"{error}, so it is taken to have come later and is not adjusted for.")
    return found, warnings


class _CameLater(Exception):
    """Most often a dose, a drug's name or a date of death, which must not be adjusted for."""


def _candidates(
    trial: TrialCells, column: str, evidence: Evidence, results: pd.DataFrame
) -> Iterator[tuple[str, np.ndarray]]:
    """`results` has the action and the outcome's rank at each row of the evidence, indexed by person."""
    cells, known, rows, action = trial.peek(column), trial.known(column), evidence.rows, evidence.action
    numbers, in_words = bounded_numbers(cells, "value"), is_text(cells, "value")
    days = _days(cells) if in_words else None
    if days is not None and _LATE_DATE.search(words_of(column)) and column not in cells.options.before:
        return
    values = numbers if days is None else days
    grouped = in_words and days is None
    blank = (~cells.filled("value") if grouped else np.isnan(values)) | ~known
    asked, seen = known[rows], ~blank[rows]
    if not seen.any():
        return
    if any(copies(blank[rows] * 1.0, each) for each in evidence.outcomes):
        raise _CameLater(f"Whether {quote(column)} is blank {COPIES_OUTCOME}")
    if anova_p_value(action[asked], blank[rows][asked]) < _NEEDLESS:
        if _has_one_arm(action[asked], blank[rows][asked]):
            raise _CameLater(f"Whether {quote(column)} is blank {TELLS_ARM}")
        yield f"whether {column} is blank", (blank & known).astype(float)
    if grouped or (days is None and _are_codes(column, values[rows][seen], results[seen], trial.tidy)):
        level = _groups(np.where(blank, -1, cells.labels("value")[1]), evidence)
        if min(anova_p_value(each, level[rows]) for each in results.to_numpy().T) < _NEEDLESS:
            if gives_arm_away(level[rows], action):
                raise _CameLater(f"Column {quote(column)} {TELLS_ARM}")
            yield f"each {column}'s leaning to treat", _group_intercepts(level, evidence)
    elif column not in evidence.features:
        period = (pd.Series(values[rows][seen]).rank(pct=True) * _PERIODS).to_numpy().clip(0, _PERIODS - 1).astype(int)
        if anova_p_value(action[seen], period) < _NEEDLESS:
            yield column, np.where(blank, np.median(values[rows][seen]), values)


def _days(cells: Cells) -> np.ndarray | None:
    """Days since the first date, if the column holds dates."""
    readings = parse_stamps(cells.text("value")).readings.values()
    times = min(readings, key=lambda each: np.isnat(each).sum())
    dated = ~np.isnat(times)
    if dated.sum() <= 0.9 * cells.filled("value").sum():
        return None
    return (times - times[dated].min()) / np.timedelta64(1, "D")


def _are_codes(column: str, values: np.ndarray, results: pd.DataFrame, tidy: bool) -> bool:
    """Whether whole numbers name groups: the column is named so, or one of the `results` jumps about between them.

    A person's rows count once, since they go together. In a `tidy` table only the name counts.
    """
    if (values % 1).any():
        return False
    if _is_named_as_group(column):
        return True
    if tidy:
        return False
    means = results.groupby([values, results.index]).mean()
    level, levels = pd.factorize(means.index.get_level_values(0))
    if not MOST_LEVELS < len(levels) <= len(means) / _FEWEST_PEOPLE:
        return False
    return any(_is_unordered(each, level) for each in means.to_numpy().T)


def _is_unordered(values: np.ndarray, level: np.ndarray) -> bool:
    """Whether the levels' means differ, and their order tells nothing, as it would for a measurement.

    The second is an F test of a polynomial in the level against the spread of the means around it.
    """
    from scipy.special import fdtrc

    smooth = np.polynomial.Chebyshev.fit(level, values, _SMOOTH_DEGREE)(level)
    if anova_p_value(values - smooth, level) >= _MISTAKEN_FOR_CODES:
        return False
    rough, free = (np.bincount(level, values - smooth) / np.bincount(level))[level], level.max() - _SMOOTH_DEGREE
    return fdtrc(_SMOOTH_DEGREE, free, (smooth.var() / _SMOOTH_DEGREE) / (rough.var() / free)) > _NEEDLESS


def _groups(level: np.ndarray, evidence: Evidence) -> np.ndarray:
    """Each row's group, from 0, with the small ones as one."""
    rows = evidence.rows
    people = pd.Series(evidence.person[rows]).groupby(level[rows]).nunique()
    return pd.factorize(np.where(np.isin(level, people.index[people >= _FEWEST_PEOPLE]), level, -1))[0]


def _group_intercepts(level: np.ndarray, evidence: Evidence) -> np.ndarray:
    """How much more each row's group treats than its people's features explain, in log-odds.

    It is the group's own intercept in a logistic regression. The row's action counts in it, so that adjusting for it
    compares people within their group however small that is.
    """
    from scipy import sparse
    from sklearn.linear_model import LogisticRegression

    own, seen = pd.factorize(level[evidence.rows])
    x = sparse.hstack([sparse.eye(len(seen), format="csr")[own], _strongest_features(evidence)], format="csr")
    fit = LogisticRegression(C=1 / _RIDGE, solver="newton-cg", tol=1e-10).fit(x, evidence.action)
    return pd.Series(fit.coef_[0, : len(seen)], seen).reindex(level, fill_value=0.0).to_numpy()


def _strongest_features(evidence: Evidence) -> np.ndarray:
    """Those that bear most on the action, standardised."""
    columns = [values for values in evidence.columns() if values.std() > 0]
    z = np.array([(values - values.mean()) / values.std() for values in columns]).reshape(-1, len(evidence.action)).T
    strongest = np.argsort(-np.abs((evidence.action - evidence.action.mean()) @ z), kind="stable")
    return z[:, strongest[:_MOST_FEATURES]].clip(-4, 4)


def _has_one_arm(action: np.ndarray, flag: np.ndarray) -> bool:
    """Whether an arm is all but absent from the rows with the flag, or from those without."""
    return any(arm[side].mean() < 0.1 * arm.mean() for side in (flag, ~flag) for arm in (action, 1 - action))


def _is_named_as_group(column: str) -> bool:
    return bool(re.search(_GROUP, squash(column)))


def assigned_group(cells: TrialCells, rows: np.ndarray, action: np.ndarray) -> str:
    """The coarsest column without a role whose groups each have one arm; empty if there is none.

    `rows` are the table's rows that are used, one for each person, and `action` is theirs.
    """
    table, found = cells.whole, dict[str, int]()
    for column in (column for column in table.columns if column not in cells.mapping.values()):
        level, levels = pd.factorize(table.distinct(column)[1][rows])
        if not (2 * _FEWEST_IN_AN_ARM <= len(levels) <= len(rows) / 1.5 and table.filled(column)[rows].all()):
            continue
        plainly = _is_named_as_group(column) or (len(levels) > MOST_LEVELS and holds_text(table, column))
        numbers = parse_numbers(table.columns[column]).values[rows]
        if not plainly and np.isfinite(numbers).all() and separates(numbers, action == 1):
            continue  # It may be a score on which treatment was decided.
        size, treated = np.bincount(level), np.bincount(level, action)
        shared = size > 1
        n_treated = int((2 * treated > size)[shared].sum())
        if min(n_treated, shared.sum() - n_treated) < (_FEWEST_IN_AN_ARM if plainly else _FEWEST_UNNAMED):
            continue
        # A rare treatment leaves most small groups with one arm by chance, so the yardstick is the rarer arm.
        rarer = min(treated[shared].sum(), (size - treated)[shared].sum())
        if np.minimum(treated, size - treated).sum() <= _MOST_CROSSING_OVER * rarer:
            found[column] = len(levels)
    return min(found, key=found.__getitem__, default="")
