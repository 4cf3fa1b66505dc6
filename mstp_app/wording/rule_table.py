"""A rule as small tables that can be read aloud."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mstp_app.pipeline import domain
from mstp_app.pipeline.labels import Labels, percent
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.variables import Variable, states, variables

FEWEST_MOMENTS = 20
TOO_FEW = "too few logged"
_STEPS = 400


@dataclass(frozen=True, eq=False)
class Table:
    caption: str
    cells: pd.DataFrame


def rule_tables(analysis: Analysis, labels: Labels) -> list[Table]:
    """Where the rule treats and, for a tilt, how often beside logged practice. None for a rule without features."""
    census, known = analysis.census, variables(labels)
    assert census is not None
    lead, rows, columns = (known[name] if name else None for name in (census.lead, census.rows, census.columns))
    tilt, tables = analysis.model.rule_.policy == "tilt", []
    cells = census.merged(["row", "column"])
    counted = cells["moments"].notna().all()
    if lead is not None:
        acts = f"gives {labels.treatment}" + " more often than logged practice did" * tilt
        caption = (
            f"{labels.axis(lead.name)} at which the rule {acts}, with {100 * analysis.settings.level:g}% intervals"
        )
        cell = partial(_threshold, analysis, labels, lead, (rows, columns))
        tables.append(Table(caption, _spread(cells, cell, rows, partial(_heading, columns, "Threshold"))))
    elif rows is not None and not (tilt and counted):
        caption = f"The chance that the rule gives {labels.treatment}"
        cell = partial(_chance, analysis, labels, (rows, columns))
        tables.append(Table(caption, _spread(cells, cell, rows, partial(_heading, columns, "Chance"))))
    if tilt and counted and (lead or rows):
        caption = f"Of 100 such {labels.moments}, how many got {labels.treatment}: as logged → under the rule"
        heading = partial(_heading, columns, "Of 100")
        if lead is not None:
            cells, heading = census.merged(["row", "band"]), partial(_band, lead, census.merged(["band"]))
        tables.append(Table(caption, _spread(cells, _rates, rows, heading)))
    return tables


def _spread(
    cells: pd.DataFrame, cell: Callable[[pd.Series], str], rows: Variable | None, heading: Callable[[float], str]
) -> pd.DataFrame:
    """Each cell's text, in its row and column. Rows and columns without a cell that may speak are left out."""
    enough = cells[~(cells["moments"] < FEWEST_MOMENTS)]
    if enough.empty:
        return pd.DataFrame({"Rule": [TOO_FEW]})
    table = enough.apply(cell, axis=1).unstack().fillna(TOO_FEW).rename(columns=heading)
    if rows is not None:
        table.insert(0, rows.title, table.index.map(rows.group_text), allow_duplicates=True)
    return table.reset_index(drop=True).rename_axis(columns=None)


def _heading(columns: Variable | None, alone: str, value: float) -> str:
    return alone if columns is None else f"{columns.title}: {columns.group_text(value)}"


def _band(lead: Variable, bands: pd.DataFrame, band: float) -> str:
    lowest, highest = bands.loc[band, ["lowest", "highest"]]
    return f"{lead.title} {lead.labels.number(lead.name, lowest)} to {lead.text(highest)}"


def _rates(cell: pd.Series) -> str:
    return " → ".join(per_hundred(cell[name]) for name in ("logged", "under_rule"))


def per_hundred(share: float) -> str:
    return f"{100 * share:.{int(0 < share < 0.0095)}f}"


def _place(axes: tuple[Variable | None, ...], cell: pd.Series) -> dict[Variable, float]:
    return {variable: value for variable, value in zip(axes, cell.name, strict=True) if variable}


def _chance(analysis: Analysis, labels: Labels, axes: tuple[Variable | None, ...], cell: pd.Series) -> str:
    state = states(labels, _place(axes, cell))
    if np.isnan(chance := domain.chances(analysis.model, state, labels)["chance"].iloc[0]):
        return "does not apply"
    lower, upper = analysis.model.predict_interval(state, analysis.settings.level)
    return f"{percent(chance)} ({percent(lower[0])} to {percent(upper[0])})"


def _threshold(
    analysis: Analysis, labels: Labels, lead: Variable, axes: tuple[Variable | None, ...], cell: pd.Series
) -> str:
    """Where the rule starts to lean toward treating. The interval is where its band holds the starting chance."""
    model, number = analysis.model, partial(labels.number, lead.name)
    lowest, highest = np.clip([cell["lowest"], cell["highest"]], *domain.learned_range(lead))
    values = np.linspace(lowest, highest, _STEPS)
    grid = states(labels, {**_place(axes, cell), lead: values})
    if not (speaks := domain.chances(model, grid, labels)["chance"].notna().to_numpy()).any():
        return TOO_FEW
    values, grid, start = values[speaks], grid[speaks], model.rule_.baseline(grid[speaks])
    log_odds = model.rule_.contributions(grid).sum(axis=1)
    leans = log_odds > 0
    lower, upper = model.predict_interval(grid, analysis.settings.level)
    doubt = values[(lower <= start) & (start <= upper)]
    if leans.all() or not leans.any():
        span = f"{'from' if leans.all() else 'nowhere from'} {number(values[0])} to {number(values[-1])}"
        return f"{span} ({_unsure(doubt, values, number)})" if len(doubt) else span
    cut = values[0] + (values[-1] - values[0]) * log_odds[0] / (log_odds[0] - log_odds[-1])
    first, last = (doubt[0], doubt[-1]) if len(doubt) else (cut, cut)
    interval = (
        f"{number(min(first, cut))}{' or less' * bool(first == values[0])} to "
        f"{number(max(last, cut))}{' or more' * bool(last == values[-1])}"
    )
    return f"{'below' if leans[0] else 'above'} {number(cut)} ({interval})"


def _unsure(doubt: np.ndarray, values: np.ndarray, number: Callable[[float], str]) -> str:
    at_foot, at_top = doubt[0] == values[0], doubt[-1] == values[-1]
    if at_foot:
        return "unsure" if at_top else f"unsure below {number(doubt[-1])}"
    return f"unsure above {number(doubt[0])}" if at_top else f"unsure {number(doubt[0])} to {number(doubt[-1])}"
