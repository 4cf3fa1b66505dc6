"""The logged decisions counted into the cells of a small table, so that a saved rule can be tabulated without them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import mstp
from mstp_app.pipeline import domain
from mstp_app.pipeline.diabetes import GLUCOSE_BANDS
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.variables import Variable, leading, states

COLUMNS = ("row", "column", "band", "moments", "lowest", "highest", "treated", "baseline", "rule")


@dataclass(frozen=True, eq=False)
class CellCounts:
    """Which variables lay out a rule's table, and what the logs hold in each cell.

    Attributes:
        lead: The amount that is cut into bands across the table; None if the rule uses none.
        rows, columns: The variable down the table, and the one across it where there is no `lead`; or None.
        cells: For each `row` value, `column` value and `band` of the lead: the number of `moments`, the lead's
            `lowest` and `highest`, and the sums of the actions (`treated`), of the probabilities that the rule starts
            from (`baseline`) and of its own (`rule`). Counts and sums are NaN where the episodes were not at hand.
    """

    lead: str | None
    rows: str | None
    columns: str | None
    cells: pd.DataFrame

    def merged(self, by: list[str]) -> pd.DataFrame:
        """The cells added up over what is not in `by`, with the shares treated, `logged` and `under_rule`."""
        groups = self.cells.groupby(by)
        table = groups[["moments", "treated", "baseline", "rule"]].sum(min_count=1)
        logged, baseline, rule = (table[name] / table["moments"] for name in ("treated", "baseline", "rule"))
        # A tilt moves the odds of what people really did in a cell, which its model of them only approximates.
        moved = expit(logit(rule) + logit(logged) - logit(baseline)).where(baseline.notna(), rule)
        return table.assign(
            lowest=groups["lowest"].min(), highest=groups["highest"].max(), logged=logged, under_rule=moved
        )


def count_cells(model: mstp.PolicyLearner, labels: Labels, episodes: pd.DataFrame | None) -> CellCounts:
    used = leading(model.rule_, labels)
    lead = next((variable for variable in used if not variable.choices), None)
    rows, columns, *_ = [*(variable for variable in used if variable != lead), None, None]
    laid_out = [variable for variable in (lead, rows, columns) if variable]
    moments = _grid(laid_out, labels) if episodes is None else domain.moments(episodes, labels.card)
    amounts = lead.decode(moments) if lead else np.zeros(len(moments))
    table = pd.DataFrame(
        {
            "row": rows.group(rows.decode(moments)) if rows else 0.0,
            "column": columns.group(columns.decode(moments)) if columns else 0.0,
            "band": _bands(lead, amounts),
            "lowest": amounts,
            "highest": amounts,
            **dict.fromkeys(("moments", "treated", "baseline", "rule"), np.nan),
        }
    )
    if episodes is not None:
        x, known = moments[list(model.rule_.feature_names)], moments.get("probability")
        table["moments"], table["treated"] = 1.0, moments["action"].to_numpy(dtype=float)
        if model.rule_.policy == "tilt":
            table["baseline"] = known = model.rule_.baseline(x) if known is None else known.to_numpy()
        table["rule"] = model.predict_proba(x, None, known)
    groups = table.groupby(["row", "column", "band"])
    cells = groups.sum(min_count=1).assign(lowest=groups["lowest"].min(), highest=groups["highest"].max())
    names = (variable.name if variable else None for variable in (lead, rows, columns))
    return CellCounts(*names, cells=cells.reset_index()[list(COLUMNS)])  # type: ignore[misc]


def _bands(lead: Variable | None, amounts: np.ndarray) -> np.ndarray:
    clinical = lead is not None and lead.labels.card.diabetes and lead.name == "glucose"
    edges = np.array(GLUCOSE_BANDS) if clinical else np.quantile(amounts, (1 / 3, 2 / 3))
    return np.searchsorted(edges, amounts) * 1.0


def _grid(laid_out: list[Variable], labels: Labels) -> pd.DataFrame:
    """Every combination over the usual ranges, for an analysis that has only those."""
    axes = [list(variable.choices) or np.linspace(*variable.span, 25) for variable in laid_out]
    grid = states(labels, dict(zip(laid_out, np.meshgrid(*axes), strict=True)))
    return domain.moments(grid, labels.card)
