"""Where each row of a table stands among the episodes and their stages."""

from __future__ import annotations

import pandas as pd

from mstp.core.types import Ints
from mstp.errors import InputError


def positions(table: pd.DataFrame, keys: list[str], stage: str, needed: list[str]) -> tuple[Ints, Ints]:
    """Each row's episode and its place within it."""
    for column in needed:
        if (found := list(table.columns).count(column)) != 1:
            listing = ", ".join(map(str, table.columns))
            raise InputError(f'The table needs one column "{column}" and has {found}. Its columns: {listing}.')
    if table.empty:
        raise InputError("The table has no rows.")
    order = table[[*keys, stage]]
    if (blank := order.isna().any(axis=1)).any():
        raise InputError(f"Row {blank.idxmax()}: {' or '.join(order.columns)} is missing. Fill it or remove the row.")
    if (repeated := order.duplicated()).any():
        raise InputError(
            f'Row {repeated.idxmax()}: its "{stage}" occurs twice in one episode. Remove the repeat, or name the '
            "subject column if episode labels restart for each subject."
        )
    order = order.assign(**{stage: _sortable(order[stage])})
    groups = order.groupby(keys, sort=True, observed=True)
    return groups.ngroup().to_numpy(), groups[stage].rank(method="first").to_numpy(dtype=int) - 1


def _sortable(stages: pd.Series) -> pd.Series:
    """Stage labels in their natural order: as text, "t10" would come before "t2"."""
    if stages.dtype.kind in "biufMm" or getattr(stages.dtype, "ordered", False):
        return stages
    text = stages.astype(str)
    if (numbers := pd.to_numeric(text, errors="coerce")).notna().all():
        return numbers
    parts = text.str.extract(r"^(\D*)(\d+)$")
    if parts[1].notna().all() and parts[0].nunique() == 1:
        return pd.to_numeric(parts[1])
    if (times := pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)).notna().all():
        return times
    raise InputError(f'Column "{stages.name}": labels such as "{text.iloc[0]}" have no clear order. Number the stages.')
