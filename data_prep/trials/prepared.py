"""The column in which a prepared table carries what the verdict needs beside its rows.

It is text, so programs that take every numeric column as a feature pass it over. Each cell is a query string, as in
`row=7&rows=4000&lost_treated=12&lost_untreated=30&automated=0&outcome_time_below_range=0`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, urlencode

import pandas as pd
import pyarrow as pa

from data_prep.errors import DataError
from data_prep.readers.parsing.table import TEXT, Table

COLUMN = "mstp_checks"
_COUNTS = ["rows", "lost_treated", "lost_untreated", "automated"]


@dataclass(frozen=True)
class Carried:
    """What the column says of the whole table. `unstated` names an outcome whose direction nobody gave."""

    lost: tuple[int, int] = (0, 0)
    n_automated: int = 0
    warnings: tuple[str, ...] = ()
    unstated: str = ""


def prepared_table(
    table: pd.DataFrame,
    *,
    outcomes: bool = False,
    lost: tuple[int, int] | None = None,
    n_automated: int = 0,
    warnings: Sequence[str] = (),
    unstated: str = "",
) -> pd.DataFrame:
    """An episode table with one more column, from which `read_episode_table` recovers the other arguments.

    Args:
        outcomes: Keep the `outcome_*` columns. Otherwise their values move into the added column.
        lost: The treated and the untreated decisions that were left out for want of a reward.
        n_automated: How many of the people use an automated pump.
        warnings: What a reader of the verdict has to know about the data.
        unstated: The outcome's name, if nobody said that higher is better.
    """
    moved = [] if outcomes else [name for name in table if name.startswith("outcome_")]
    facts: dict[str, object] = dict(zip(_COUNTS, (len(table), *(lost or (0, 0)), n_automated), strict=True))
    shared = urlencode(facts | ({"unstated": unstated} if unstated else {}))
    cells = [
        f"row={at}&{shared}" + "".join(f"&{urlencode([pair])}" for pair in zip(moved, own, strict=True))
        for at, own in enumerate(table[moved].to_numpy(float).tolist(), 1)
    ]
    cells[0] += f"&{urlencode({'warnings': chr(10).join(warnings)})}" * bool(warnings)
    return table.drop(columns=moved).assign(**{COLUMN: cells})


def take_carried(table: Table, file: str) -> tuple[Table, Carried | None]:
    """The table with its outcomes as columns again, and what else it carries; None if it has no such column."""
    if COLUMN not in table.columns:
        return table, None
    columns = dict(table.columns)
    cells = pd.DataFrame([dict(parse_qsl(cell or "")) for cell in columns.pop(COLUMN).to_pylist()])
    counts = cells.reindex(columns=_COUNTS).apply(pd.to_numeric, errors="coerce")
    if not (sound := counts.ge(0).all(axis=1) & counts.lt(1e12).all(axis=1) & counts["rows"].gt(0)).all():
        raise DataError(
            f'{file}, column "{COLUMN}", row {table.rows[sound.argmin()]}: the cell is not as `mstp prepare` wrote it. '
            "Prepare the table again, or delete the column."
        )
    for name in cells.columns[cells.columns.str.startswith("outcome_")]:
        columns.setdefault(name, pa.array(cells[name].to_numpy(object), TEXT, from_pandas=True))
    # Each row bears its share of the counts, so that they stay right when tables are joined or people removed.
    _, treated, untreated, automated = map(round, counts.div(counts["rows"], axis=0).sum())
    warnings, unstated = ("\n".join(cells.get(key, pd.Series()).dropna().unique()) for key in ("warnings", "unstated"))
    carried = Carried((treated, untreated), automated, tuple(warnings.splitlines()), unstated)
    return replace(table, columns=columns), carried
