"""Makes adjusters of what a table records but no feature can show: blanks, dates and groups with many levels.

Where people chose the treatment, any of these may have swayed them. A lab test that was ordered only for the sick, or
a hospital that both treats more and does better, would otherwise pass for an effect.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from data_prep.cleaning.report import Report
from data_prep.readers.parsing.cells import Cells
from data_prep.readers.parsing.numbers import mixed_units
from data_prep.readers.parsing.text import quote
from data_prep.readers.parsing.times import parse_stamps
from data_prep.trials.features import MOST_LEVELS, Features, bounded_numbers, column_cells
from data_prep.trials.groups import is_named_as_group
from data_prep.trials.timing import Evidence, doubted_by_name, gives_arm_away, words_of

# The chance of adjusting for something that has no bearing, and of taking a measurement's values for codes.
_NEEDLESS, _MISTAKEN_FOR_CODES = 0.01, 1e-4
# A group with fewer people would all but tell a person's own action, so such groups are taken as one.
_FEWEST_PEOPLE = 4
_PERIODS, _SMOOTH_DEGREE = 5, 5
# The ridge only keeps the intercept of a group with one arm finite.
_RIDGE, _NEWTON_STEPS, _MOST_FEATURES = 0.1, 30, 50
_LATE_DATE = re.compile(r"\b(last|stop\w*|exit|off|out|left)\b")


@dataclass(frozen=True, eq=False)
class Compared:
    """The table's `rows` that the `evidence` is about, and a number for the `person` of each row of the table."""

    evidence: Evidence
    rows: np.ndarray
    person: np.ndarray

    @cached_property
    def results(self) -> pd.DataFrame:
        """The action and the reward's rank at each of the rows, indexed by person."""
        ranks = pd.Series(self.evidence.reward).rank().to_numpy()
        return pd.DataFrame({"action": self.evidence.action, "reward": ranks}, self.person[self.rows])


def find_adjusters(
    cells: Cells, known: Mapping[str, np.ndarray], features: Mapping[str, Features], compared: Compared, tidy: bool
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each adjuster's values at the table's rows, by its wording; and warnings.

    `known` holds the columns to look at, and the rows at which each is known. In a `tidy` table, numbers are codes
    only if their name says so.
    """
    found: dict[str, np.ndarray] = {}
    warnings, evidence = [], compared.evidence
    for column, rows in known.items():
        made = features.get(column)
        if (made and made.levels) or doubted_by_name(
            column, evidence.action_name, evidence.outcome_name, evidence.single
        ):
            continue
        own = column_cells(replace(cells, report=Report(), questions=[]), column)
        try:
            found |= dict(_candidates(own, rows, compared, made is not None, tidy))
        except _TellsTheArm as error:
            warnings.append(
                f"{error} all but tells the arm, so the comparison does not allow for it. That is right if it came "
                "after the decision; if it came before, the arms are not alike."
            )
    return found, warnings


class _TellsTheArm(Exception):
    """Most often a dose or a drug's name, which must not be adjusted for."""


def _candidates(
    cells: Cells, known: np.ndarray, compared: Compared, is_feature: bool, tidy: bool
) -> Iterator[tuple[str, np.ndarray]]:
    column, rows, action = cells.mapping["value"], compared.rows, compared.evidence.action
    numbers = bounded_numbers(cells, "value")
    in_words = 2 * np.isfinite(numbers).sum() < cells.parse("value").unreadable.sum() or mixed_units(
        cells.text("value")
    )
    days = _days(cells) if in_words else None
    if days is not None and _LATE_DATE.search(words_of(column)):
        return
    values = numbers if days is None else days
    grouped = in_words and days is None
    blank = (~cells.filled("value") if grouped else np.isnan(values)) | ~known
    asked, seen = known[rows], ~blank[rows]
    if not seen.any():
        return
    if _chance_of_spread(action[asked], blank[rows][asked]) < _NEEDLESS:
        if _has_one_arm(action[asked], blank[rows][asked]):
            raise _TellsTheArm(f"Whether {quote(column)} is blank")
        yield f"whether {column} is blank", (blank & known).astype(float)
    if grouped or (days is None and _are_codes(column, values[rows][seen], compared.results[seen], tidy)):
        level = _groups(np.where(blank, -1, cells.labels("value")[1]), compared)
        if min(_chance_of_spread(each, level[rows]) for each in compared.results.to_numpy().T) < _NEEDLESS:
            if gives_arm_away(level[rows], action):
                raise _TellsTheArm(f"Column {quote(column)}")
            yield f"each {column}'s leaning to treat", _leaning(level, compared)
    elif not is_feature:
        period = (pd.Series(values[rows][seen]).rank(pct=True) * _PERIODS).to_numpy().clip(0, _PERIODS - 1).astype(int)
        if _chance_of_spread(action[seen], period) < _NEEDLESS:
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

    `results` is indexed by person, whose rows count once since they go together.
    """
    if (values % 1).any():
        return False
    if is_named_as_group(column):
        return True
    if tidy:
        return False
    means = results.groupby([values, results.index]).mean()
    level, levels = pd.factorize(means.index.get_level_values(0))
    if not MOST_LEVELS < len(levels) <= len(means) / _FEWEST_PEOPLE:
        return False
    rough = (each - np.polynomial.Chebyshev.fit(level, each, _SMOOTH_DEGREE)(level) for each in means.to_numpy().T)
    return min(_chance_of_spread(each, level) for each in rough) < _MISTAKEN_FOR_CODES


def _groups(level: np.ndarray, compared: Compared) -> np.ndarray:
    """Each row's group, from 0, with the small ones as one."""
    rows = compared.rows
    people = pd.Series(compared.person[rows]).groupby(level[rows]).nunique()
    return pd.factorize(np.where(np.isin(level, people.index[people >= _FEWEST_PEOPLE]), level, -1))[0]


def _leaning(level: np.ndarray, compared: Compared) -> np.ndarray:
    """How much more each row's group treats than its people's features explain, in log-odds.

    It is the group's own intercept in a logistic regression. The row's action counts in it, so that adjusting for it
    compares people within their group however small that is.
    """
    action, (own, seen) = compared.evidence.action, pd.factorize(level[compared.rows])
    x = _strongest_features(compared.evidence)
    intercepts, slopes = np.zeros(len(seen)), np.zeros(x.shape[1])
    usual = np.log(action.mean() / (1 - action.mean()))
    for _ in range(_NEWTON_STEPS):
        chance = (1 + np.tanh((usual + intercepts[own] + x @ slopes) / 2)) / 2
        weight, surprise = chance * (1 - chance), action - chance
        sizes, pulls = np.bincount(own, weight) + _RIDGE, np.bincount(own, surprise) - _RIDGE * intercepts
        means = pd.DataFrame(x * weight[:, None]).groupby(own).sum().to_numpy() / sizes[:, None]
        within = x.T @ (x * weight[:, None]) - means.T @ (means * sizes[:, None]) + np.eye(len(slopes))
        step = np.linalg.solve(within, surprise @ x - slopes - pulls @ means)
        moves = np.r_[pulls / sizes - means @ step, step]
        moves /= max(1.0, np.abs(moves).max() / 2)
        intercepts, slopes = intercepts + moves[: len(seen)], slopes + moves[len(seen) :]
        if np.abs(moves).max() < 1e-6:
            break
    return pd.Series(intercepts, seen).reindex(level, fill_value=0.0).to_numpy()


def _strongest_features(evidence: Evidence) -> np.ndarray:
    """Those that bear most on the action, standardised."""
    columns = [values for features in evidence.features.values() for values in features.values() if values.std() > 0]
    z = np.array([(values - values.mean()) / values.std() for values in columns]).reshape(-1, len(evidence.action)).T
    strongest = np.argsort(-np.abs((evidence.action - evidence.action.mean()) @ z), kind="stable")
    return z[:, strongest[:_MOST_FEATURES]].clip(-4, 4)


def _has_one_arm(action: np.ndarray, flag: np.ndarray) -> bool:
    """Whether an arm is all but absent from the rows with the flag, or from those without."""
    return any(arm[side].mean() < 0.1 * arm.mean() for side in (flag, ~flag) for arm in (action, 1 - action))


def _chance_of_spread(values: np.ndarray, level: np.ndarray) -> float:
    """The p-value of all the levels having one mean."""
    from scipy.special import chdtrc  # Slow to import, and a randomised table never needs it.

    levels, level = np.unique(level, return_inverse=True)
    if len(levels) < 2 or values.var() < 1e-20:
        return 1.0
    means = np.bincount(level, values) / np.bincount(level)
    return float(chdtrc(len(levels) - 1, len(values) * means[level].var() / values.var()))
